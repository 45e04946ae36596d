"""The layouts of particular devices, apps and data sets."""
