"""What is wrong with the sensors, and the settings that mend it."""
