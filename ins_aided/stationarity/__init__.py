"""Telling a standstill from motion."""
