"""Finding the attitude from which navigation starts."""
