"""Integrating IMU samples into attitude, velocity and position."""
