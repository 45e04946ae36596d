"""The Earth model and rotations."""
