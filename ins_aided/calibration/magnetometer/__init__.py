"""Hard and soft iron."""
