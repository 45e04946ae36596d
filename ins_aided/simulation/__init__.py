"""Synthetic drives with known truth."""
