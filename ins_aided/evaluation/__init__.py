"""Running the engine through a recording, and judging the result."""
