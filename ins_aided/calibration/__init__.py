"""Sensor noise and magnetometer calibration."""
