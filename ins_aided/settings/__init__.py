"""Every parameter, once. The ROS declarations, the file loader and the reference page are made from these classes."""

from ins_aided.settings.description import flatten
from ins_aided.settings.navigation import AIDS, Settings

__all__ = ["AIDS", "Settings", "flatten"]
