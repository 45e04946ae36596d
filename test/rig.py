"""A robot's drivers and a user's subscribers around the real nodes. It shares no message code with them."""

import itertools
import math
import os
import signal
import time
from collections import defaultdict
from functools import partial

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TransformStamped, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import Bool
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from ins_aided.nodes.executor import make_executor
from ins_aided.replay.stack import Stack
from ins_aided.settings import Settings
from ins_aided.settings.files import NODE_NAMES, changed

ZERO_NS = 1_700_000_000 * 10**9  # the ROS time at which a drive starts
RELIABLE = QoSProfile(depth=2000)
BEST_EFFORT = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
FILTERED, LOCAL = "odometry/filtered", "odometry/local"
PATIENCE_S = 60.0
_EPOCH_NS = 50_000_000
_OWN_TOPICS = tuple(word for name in ("tf", "tf_static", "clock") for word in ("-r", f"/{name}:={name}"))
_numbers = itertools.count()


def seconds_of(message):
    return (message.header.stamp.sec * 10**9 + message.header.stamp.nanosec - ZERO_NS) / 1e9


def stamped(message, drive_ns, frame):
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(ZERO_NS + int(drive_ns), 10**9)
    message.header.frame_id = frame
    return message


def put(target, values):
    for name, value in zip("xyzw", values, strict=False):
        setattr(target, name, float(value))


def xyz(vector):
    return np.array((vector.x, vector.y, vector.z))


def rotation(quaternion):
    return Rotation.from_quat((quaternion.x, quaternion.y, quaternion.z, quaternion.w))


def track(odometries):
    """Seconds, positions and attitudes."""
    poses = [message.pose.pose for message in odometries]
    attitudes = Rotation.from_quat([(*xyz(pose.orientation), pose.orientation.w) for pose in poses])
    return np.array([seconds_of(m) for m in odometries]), np.array([xyz(pose.position) for pose in poses]), attitudes


def transform(parent, child, position_m, attitude, drive_ns=0):
    message = stamped(TransformStamped(child_frame_id=child), drive_ns, parent)
    put(message.transform.translation, position_m)
    put(message.transform.rotation, attitude.as_quat())
    return message


def driver_messages(
    recording, imu_frame="base_link", fix_frame="base_link", velocity_type=TwistStamped, late_s=0.0, wheel_type=Odometry
):
    """(when it is sent, topic, message), in that order. GNSS is sent `late_s` after its stamp."""
    sent, late_ns = [], round(late_s * 1e9)
    for fix in recording.fixes:
        message = stamped(NavSatFix(), fix.stamp_ns, fix_frame)
        message.latitude, message.longitude = map(math.degrees, fix.place[:2])
        message.altitude, message.status.status, message.position_covariance_type = fix.place.height_m, 0, 2
        message.position_covariance[::4] = fix.sigma_enu_m**2
        sent.append((fix.stamp_ns + late_ns, "gps/fix", message))
    for velocity in recording.gnss_velocities:
        message = stamped(velocity_type(), velocity.stamp_ns, fix_frame)
        put(getattr(message.twist, "twist", message.twist).linear, velocity.velocity_enu_m_s)
        sent.append((velocity.stamp_ns + late_ns, "gps/vel", message))
    for wheel in recording.wheel_speeds:
        message = stamped(wheel_type(), wheel.stamp_ns, "odom")
        twist = getattr(message.twist, "twist", message.twist)
        twist.linear.x, twist.angular.z = wheel.speed_m_s, wheel.yaw_rate_rad_s
        sent.append((wheel.stamp_ns, "wheel/odometry", message))
    for stamp_ns, gyro, accel in zip(recording.imu.stamps_ns, recording.imu.gyro, recording.imu.accel, strict=True):
        message = stamped(Imu(), stamp_ns, imu_frame)
        put(message.angular_velocity, gyro)
        put(message.linear_acceleration, accel)
        sent.append((int(stamp_ns), "imu/data_raw", message))
    return sorted(sent, key=lambda entry: entry[0])


def spin_until(executor, condition, what):
    """For nodes in this process. No count of spins would do: timers take their share, and more on a slow machine."""
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline_s, f"waited in vain for {what}"
        executor.spin_once(timeout_sec=0.01)


def samples_met(node):
    facts = node.report().facts
    return facts["imu_samples"] + facts["imu_samples_shed"]


class Rig:
    def __init__(self, parameters=None, messages=(), qos=RELIABLE):
        self.namespace = f"/test_{os.getpid()}_{next(_numbers)}"
        self.settings = changed(Settings(), parameters or {})
        self.stack = Stack(self.settings, self.namespace)
        self.node = rclpy.create_node("rig", namespace=self.namespace)
        self.heard = defaultdict(list)
        self.reports = defaultdict(list)  # each node's diagnostics
        self.paced_by_verdicts = True
        self.publishers = {}
        self._executor = make_executor()
        self._executor.add_node(self.node)
        self.load(messages, qos)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, RELIABLE)
        self.listen(Odometry, FILTERED)
        self.listen(Odometry, LOCAL)
        self.listen(Odometry, "ins/alignment")
        self.listen(Bool, "ins/stationary")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stack.__exit__()
        self._executor.shutdown()
        self.node.destroy_node()

    def load(self, messages, qos=RELIABLE):
        """What `play` sends next, from the start."""
        self._unsent, self.now_s = list(messages)[::-1], 0.0
        self._expected_from_s = {FILTERED: 0.0, LOCAL: 0.0}
        for _, topic, message in messages:
            self.publisher(type(message), topic, qos)

    def listen(self, kind, topic, qos=RELIABLE):
        self.node.create_subscription(kind, topic, partial(list.append, self.heard[topic]), qos)

    def publisher(self, kind, topic, qos=RELIABLE):
        if topic not in self.publishers:
            self.publishers[topic] = self.node.create_publisher(kind, topic, qos)
        return self.publishers[topic]

    def publish_static(self, *transforms):
        self.publisher(TFMessage, "tf_static", LATCHED).publish(TFMessage(transforms=transforms))

    def start(self, *executables, extra=(), through=()):
        self.stack.start(*executables, extra=_OWN_TOPICS + extra, through=through)

    def ready(self, *names):
        """Waits until these nodes have found the others and this one, and this one them.

        One more report follows, since no node says whether its publishers have found their subscribers.
        """
        needed = [f'/{topic}"' for topic in ("ins/imu", "ins/zupt", "ins/alignment", *self.publishers)]

        def connected(name):
            return not any(topic in self.last_facts(name)["unpublished_inputs"] for topic in needed)

        self._await_reports(names or NODE_NAMES)
        self.wait(lambda: all(map(connected, names or NODE_NAMES)), "the nodes to find each other")
        if not names:
            self.wait(lambda: all(each.get_subscription_count() for each in self.publishers.values()), "subscribers")
        self.match(*self.publishers)
        self._await_reports(names or NODE_NAMES)

    def match(self, *topics):
        """Waits until these publishers, and every subscription, have matched all their known peers, not just one."""
        node, publishers = self.node, [self.publishers[topic] for topic in topics]
        # Other robots come and go on /diagnostics, and Humble's subscriptions do not count their publishers.
        ours = (each for each in node.subscriptions if each.topic_name.startswith(self.namespace))
        subscriptions = [each for each in ours if hasattr(each, "get_publisher_count")]

        def matched():
            heard = all(each.get_subscription_count() >= node.count_subscribers(each.topic_name) for each in publishers)
            hears = all(each.get_publisher_count() >= node.count_publishers(each.topic_name) for each in subscriptions)
            return heard and hears

        self.wait(matched, "DDS to match the topics")

    def _await_reports(self, names):
        counts = {name: len(self.reports[name]) for name in names}
        self.wait(lambda: all(len(self.reports[name]) > count for name, count in counts.items()), "diagnostics")

    def kill(self, name):
        process = self.stack.processes.pop(name)
        process.send_signal(signal.SIGKILL)
        process.wait()

    def expect_silence(self, *topics):
        """Stops pacing by these outputs until they are heard again."""
        self._expected_from_s |= dict.fromkeys(topics, self.now_s + 0.1)

    def wait(self, condition, what, patience_s=PATIENCE_S):
        """Without a `what` to complain of, it merely gives up."""
        begun_s = time.monotonic()
        while not condition():
            waited_s = time.monotonic() - begun_s
            if waited_s > patience_s:
                states = {name: reports[-1].message for name, reports in self.reports.items() if reports}
                assert not what, f"waited in vain for {what} at {self.now_s} s: {states}"
                return
            if waited_s > 0.2:
                self.stack.check()
            self._executor.spin_once(timeout_sec=min(patience_s - waited_s, 0.1))

    def send(self, until_s):
        """All at once."""
        while self._unsent and self._unsent[-1][0] <= until_s * 1e9 + 1:
            _, topic, message = self._unsent.pop()
            self.publishers[topic].publish(message)
        self.now_s = until_s

    def play(self, until_s):
        """An epoch at a time, each once the nodes have answered the last, so that no machine is too slow."""
        while self.now_s < until_s - 1e-6:
            period = round(self.now_s * 1e9) // _EPOCH_NS
            ends = (
                ns for ns, topic, _ in reversed(self._unsent) if topic == "imu/data_raw" and ns // _EPOCH_NS > period
            )
            end_ns, verdicts = next(ends, None), len(self.heard["ins/stationary"])
            if end_ns is None:
                return
            after_gap = end_ns / 1e9 > self.now_s + 0.5  # imu_bridge believes a jump only once a few samples follow it
            self.send(end_ns / 1e9 + 0.2 * after_gap)
            if self.paced_by_verdicts:
                self.wait(lambda before=verdicts: len(self.heard["ins/stationary"]) > before, "", 0.5)
            self.catch_up(0.21)
            starting = self.latest_s(FILTERED) < self._expected_from_s[FILTERED]
            if starting and end_ns % 10**9 < _EPOCH_NS and self.now_s > 1.9 and self.paced_by_verdicts:
                self.wait(lambda: self.latest_s("ins/alignment") == self.now_s, "", 0.5)

    def catch_up(self, lag_s=0.0):
        for topic, from_s in self._expected_from_s.items():
            if self.latest_s(topic) >= from_s:
                self.wait(lambda topic=topic: self.latest_s(topic) >= self.now_s - lag_s - 1e-6, topic)

    def latest_s(self, topic):
        return seconds_of(self.heard[topic][-1]) if self.heard[topic] else -math.inf

    def warned(self, name, words):
        """Waits until a node's diagnostics say this, and returns all that they say."""

        def warns():
            return any(words in last.message and last.level == last.WARN for last in self.reports[name][-1:])

        self.wait(warns, f"{name} to warn {words!r}")
        return self.reports[name][-1].message

    def logged_once(self, executable, words):
        self.wait(lambda: words in self.stack.log_of(executable), f"{words!r} in the log")
        return self.stack.log_of(executable).count(words) == 1

    def facts(self, name):
        """From a report made after this call."""
        self.ready(name)
        return self.last_facts(name)

    def last_facts(self, name):
        return {entry.key: entry.value for entry in self.reports[name][-1].values}

    def call(self, service, kind=Trigger, **request):
        client = self.node.create_client(kind, service)
        self.wait(client.service_is_ready, service)
        future = client.call_async(kind.Request(**request))
        self.wait(future.done, service)
        return future.result()

    def _on_diagnostics(self, message):
        for status in message.status:
            namespace, _, name = f"/{status.name}".rpartition("/")
            if namespace == self.namespace:
                self.reports[name].append(status)
