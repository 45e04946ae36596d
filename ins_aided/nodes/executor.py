"""The cheapest executor that this ROS distribution has."""

from typing import Any

from rclpy.executors import SingleThreadedExecutor


def make_executor() -> Any:
    """Spin it with a timeout: the events executor's own `spin` delivers nothing in some builds."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:  # Humble
        return SingleThreadedExecutor()
    return EventsExecutor()
