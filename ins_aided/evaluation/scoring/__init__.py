"""Scoring a trajectory against a reference."""
