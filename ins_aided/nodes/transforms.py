"""TF: through tf2_ros where that is installed, else straight on /tf, and without tf2_msgs not at all."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time

from ins_aided.nodes.messages import pose_of_transform
from ins_aided.nodes.wire import pack_transform
from ins_aided.recordings.messages import stamp_ns_of
from ins_aided.recordings.static_transforms import StaticTransforms
from ins_aided.strapdown.pose import ORIGIN, Pose

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None
try:
    import tf2_ros
except ImportError:
    tf2_ros = None

_MOVING = QoSProfile(depth=100)
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_RIVAL_CHECK_PERIOD_S = 5
STATIC_PATIENCE_S = 3.5  # /tf_static can take a DDS heartbeat, 3 s, to reach a new node


def warnings() -> list[str]:
    return [] if TFMessage else ["tf2_msgs is not installed, so there is no TF"]


def broadcaster(node: Any, static: bool = False) -> Callable[[int, str, str, Pose], None]:
    """A function that sends a stamp, a parent, a child and its pose."""
    if TFMessage is None:
        return lambda *_: None
    # tf2_ros's static broadcaster ignores a second transform for the same frame in some distributions.
    if tf2_ros and not static:
        send = node.relay.sender(tf2_ros.TransformBroadcaster(node).pub_tf)
    else:
        send = node.sender(TFMessage, "/tf_static" if static else "/tf", _STATIC if static else _MOVING)
    return lambda *transform: send(pack_transform(*transform))


def _frames_of(link: Any) -> tuple[str, str]:
    return link.header.frame_id.lstrip("/"), link.child_frame_id.lstrip("/")


class RobotTree:
    """The robot's frames, from /tf_static. Odom is the parent of their root, which need not be base_link."""

    def __init__(self, node: Any, on_change: Callable[[], None]) -> None:
        self._node, self._on_change, self._base = node, on_change, node.settings.base_link_frame
        self.root, self.root_from_base, self.base_from_root = self._base, ORIGIN, ORIGIN
        self._parents: dict[str, str] = {}
        self._patient_until_s = time.monotonic() + STATIC_PATIENCE_S
        self._links: Any = tf2_ros.Buffer() if tf2_ros else StaticTransforms()
        if TFMessage:
            node.listen(TFMessage, "/tf_static", self._on_static, _STATIC)

    def in_base(self, frame: str) -> Pose | None:
        if frame == self._base:  # which tf2 knows only once a link names it
            return ORIGIN
        if not tf2_ros:
            found = self._links.lookup(self._base, frame)
            return Pose(found[1], found[0]) if found else None
        try:
            return pose_of_transform(self._links.lookup_transform(self._base, frame, Time()).transform)
        except tf2_ros.TransformException:
            return None

    def knows_root(self) -> bool:
        """One broadcast to base_link would replace its static parent in every tf2 buffer, for good."""
        if self.root != self._base or time.monotonic() > self._patient_until_s:
            return True
        return bool(self._node.count_publishers(self._node.resolve_topic_name("/tf_static")) <= 1)  # imu_bridge's

    def root_of(self, base: Pose) -> Pose:
        return base if self.root == self._base else base.then(self.base_from_root)

    def shown(self, base: Pose) -> Pose:
        """base_link's pose as it is published. In two_d_mode it is the root that lies flat on the ground."""
        return self.root_of(base).flattened().then(self.root_from_base) if self._node.settings.two_d_mode else base

    def follow(self, parent: str, callback: Callable[[int, str, Pose], None]) -> Any:
        """Hears the stamp, child and pose of each link from `parent` on /tf. Returns the subscription, if any."""

        def receive(message: Any) -> None:
            for link in message.transforms:
                if _frames_of(link)[0] == parent:
                    callback(stamp_ns_of(link.header), _frames_of(link)[1], pose_of_transform(link.transform))

        return self._node.create_subscription(TFMessage, "/tf", receive, _MOVING) if TFMessage else None

    def _on_static(self, message: Any) -> None:
        settings = self._node.settings
        for link in message.transforms:
            parent, child = _frames_of(link)
            if parent in (settings.odom_frame, settings.map_frame):  # a stand-in for what these nodes give
                continue
            self._parents[child] = parent
            if tf2_ros:
                self._links.set_transform_static(link, "/tf_static")
            else:
                self._links.add(link)
        above = [self._base]
        while (higher := self._parents.get(above[-1])) and higher not in above:  # a faulty tree may hold a loop
            above.append(higher)
        if above[1:] and (found := self.in_base(above[-1])):
            self.root, self.base_from_root, self.root_from_base = above[-1], found, found.inverse()
        self._on_change()


class RivalWatch:
    """Finds another broadcaster of one of our links. /tf is busy, so it listens one second in five."""

    def __init__(self, node: Any, tree: RobotTree, parent: str, is_ours: Callable[[str], bool], switch: str) -> None:
        self.own_x: deque[float] = deque(maxlen=2000)  # what this node has sent, by which it knows its own
        self._node, self._tree, self._parent, self._is_ours, self._switch = node, tree, parent, is_ours, switch
        self._subscription: Any = None
        self._seconds, self._child = 0, ""

    def warnings(self) -> list[str]:
        """Call it once a second."""
        node = self._node
        if self._subscription:
            node.destroy_subscription(self._subscription)
            self._subscription = None
        if self._seconds % _RIVAL_CHECK_PERIOD_S == 0:
            publishers = node.get_publishers_info_by_topic(node.resolve_topic_name("/tf"))
            self._child = ""
            ours = {(node.get_namespace(), name) for name in (node.get_name(), "strapdown_ins", "ekf_fusion")}
            if any((info.node_namespace, info.node_name) not in ours for info in publishers):
                self._subscription = self._tree.follow(self._parent, self._hear)
        self._seconds += 1
        mend = f"turn that off, or set {self._switch} to false here"
        return [f"another node also broadcasts {self._parent}→{self._child}: {mend}"] if self._child else []

    def _hear(self, _: int, child: str, pose: Pose) -> None:
        if self._is_ours(child) and pose.position_m.item(0) not in self.own_x:
            self._child = child
