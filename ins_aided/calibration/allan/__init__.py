"""Sensor noise from the Allan variance of a recording at rest."""
