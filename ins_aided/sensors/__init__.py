"""Sample types, and the conditioning of raw samples."""
