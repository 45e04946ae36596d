"""TF: through tf2_ros where that is installed, else straight onto /tf, and without tf2_msgs not at all."""

from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from ins_aided.nodes.wire import pack_transform
from ins_aided.recordings.static_transforms import StaticTransforms
from ins_aided.strapdown.pose import Pose

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None
try:
    from tf2_ros import TransformBroadcaster
except ImportError:
    TransformBroadcaster = None

_MOVING = QoSProfile(depth=100)
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def warnings() -> list[str]:
    return [] if TFMessage else ["tf2_msgs is not installed, so there is no TF"]


def broadcaster(node: Any, static: bool = False) -> Callable[[int, str, str, Pose], None]:
    """A function that sends a stamp, a parent, a child and its pose."""
    if TFMessage is None:
        return lambda *_: None
    # tf2_ros's static broadcaster ignores a second transform for the same frame in some distributions.
    if TransformBroadcaster and not static:
        send = node.relay.sender(TransformBroadcaster(node).pub_tf)
    else:
        send = node.sender(TFMessage, "/tf_static" if static else "/tf", _STATIC if static else _MOVING)
    return lambda *transform: send(pack_transform(*transform))


def static_tree(node: Any, on_change: Callable[[], None]) -> StaticTransforms:
    """A tree that follows /tf_static."""
    tree = StaticTransforms()

    def receive(message: Any) -> None:
        for transform in message.transforms:
            tree.add(transform)
        on_change()

    if TFMessage:
        node.listen(TFMessage, "/tf_static", receive, _STATIC)
    return tree


def follow(node: Any, parent: str, child: str, callback: Callable[[Any], None]) -> Any:
    """Hears one transform on /tf. Returns the subscription, if there can be one."""

    def receive(message: Any) -> None:
        for transform in message.transforms:
            if (transform.header.frame_id.lstrip("/"), transform.child_frame_id.lstrip("/")) == (parent, child):
                callback(transform)

    return node.create_subscription(TFMessage, "/tf", receive, _MOVING) if TFMessage else None
