"""Aided inertial navigation for wheeled robots and cars."""
