"""The first attitude, place and heading."""
