"""Playing a recording to the five nodes."""
