"""What devices send, decoded piece by piece, so that a file and a serial port are read by the same code."""
