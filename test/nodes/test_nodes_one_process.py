"""all_nodes hands messages over in memory, and from outside must look like five processes."""

import time

import numpy as np
import pytest
from geometry_msgs.msg import TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rig import (
    FILTERED,
    LATCHED,
    LOCAL,
    RELIABLE,
    Rig,
    driver_messages,
    samples_met,
    seconds_of,
    spin_until,
    stamped,
    track,
)
from sensor_msgs.msg import Imu
from short_drives import standing, winding
from small_robot import drive

from ins_aided.nodes.coarse_alignment import CoarseAlignment
from ins_aided.nodes.ekf_fusion import EkfFusion
from ins_aided.nodes.executor import make_executor
from ins_aided.nodes.imu_bridge import ImuBridge
from ins_aided.nodes.relay import Relay
from ins_aided.nodes.zupt_detector import ZuptDetector
from ins_aided.settings.files import NODE_NAMES

pytestmark = pytest.mark.usefixtures("ros")


def test_one_process_gives_the_poses_of_five():
    messages, tracks = driver_messages(winding(15.0).recording), []
    for executables in (("all_nodes",), NODE_NAMES):
        with Rig({}, messages) as rig:
            rig.start(*executables)
            rig.ready()
            rig.play(15.0)
            rig.catch_up()
            tracks.append(
                [track([each for each in rig.heard[topic] if seconds_of(each) > 5.0]) for topic in (FILTERED, LOCAL)]
            )
    # Between processes a correction reaches odom a varying time late, and odom never makes up for that.
    for one, five, tolerance_m in zip(*tracks, (0.02, 0.5), strict=True):
        assert one[0].tolist() == five[0].tolist()
        assert np.linalg.norm(one[1][-1]) > 50.0
        assert np.median(np.linalg.norm(one[1] - five[1], axis=1)) < tolerance_m
        assert one[1][-1] == pytest.approx(five[1][-1], abs=2.0 * tolerance_m)


def test_listeners_come_and_go_on_remapped_inner_topics_and_nothing_is_lost_or_doubled():
    recording = standing(9.0).recording
    with Rig({}, driver_messages(recording)) as rig:
        rig.start("all_nodes", extra=("-r", "ins/imu:=clean", "-r", "zupt_detector:ins/zupt:=stops"))
        rig.wait(lambda: all(rig.reports[name] for name in NODE_NAMES), "the nodes")
        rig.ready("imu_bridge")
        rig.play(3.0)
        heard = []
        subscription = rig.node.create_subscription(Imu, "clean", lambda message: heard.append(message), RELIABLE)
        rig.ready("imu_bridge")
        rig.ready("imu_bridge")
        rig.play(6.0)
        rig.wait(lambda: heard and seconds_of(heard[-1]) == rig.now_s, "the samples")
        stamps_s = recording.imu.stamps_ns / 1e9
        assert list(map(seconds_of, heard)) == stamps_s[(stamps_s > 3.0) & (stamps_s <= 6.0)].tolist()
        rig.node.destroy_subscription(subscription)
        rig.play(9.0)
        rig.ready("imu_bridge")
        rig.ready("imu_bridge")
        assert {rig.last_facts(name)["imu_samples"] for name in NODE_NAMES} == {str(len(recording.imu))}
        assert not any("/clean" in rig.last_facts(name)["unpublished_inputs"] for name in NODE_NAMES)
        # One node's remapping parts it from the others, as it would between processes.
        assert "ins/zupt" in rig.last_facts("ekf_fusion")["unpublished_inputs"]
        assert rig.last_facts("ekf_fusion").get("aids.zvu.fused", "0") == "0"
        late = []
        rig.node.create_subscription(Odometry, "ins/alignment", lambda message: late.append(message), LATCHED)
        rig.wait(lambda: late, "the latched alignment")
        assert seconds_of(late[0]) == 9.0


@pytest.fixture
def pair():
    """Two nodes of one process, and a function that lets them work until a condition holds."""
    relay, executor = Relay(), SingleThreadedExecutor()
    nodes = ImuBridge(relay), ZuptDetector(relay)
    for node in nodes:
        executor.add_node(node)

    def spin(condition, what):
        spin_until(executor, condition, what)
        for _ in range(250):  # so that a message too many would show
            executor.spin_once(timeout_sec=0.002)

    yield *nodes, spin
    executor.shutdown()
    for node in nodes:
        node.destroy_node()


def test_dds_carries_a_topic_only_for_others_and_their_messages_come_once(pair):
    bridge, detector, spin = pair
    kind, heard, outside = TwistWithCovarianceStamped, [], []
    listener = bridge.listen(kind, "ins/zupt", lambda message: heard.append(seconds_of(message)), RELIABLE)
    send, other = detector.sender(kind, "ins/zupt", RELIABLE), detector.create_publisher(kind, "ins/zupt", RELIABLE)
    send(stamped(kind(), 1e9, ""))
    assert (heard, listener.take(), len(listener.echoes)) == ([1.0], None, 0)
    detector.create_subscription(kind, "ins/zupt", lambda message: outside.append(seconds_of(message)), RELIABLE)
    spin(lambda: other.get_subscription_count() == 2, "the match")
    for publish, second in ((send, 2), (other.publish, 2), (other.publish, 3), (send, 4), (send, 4)):
        publish(stamped(kind(), second * 1e9, ""))
    spin(lambda: len(heard) >= 6 and len(outside) >= 5, "the messages")
    assert (sorted(heard), sorted(outside)) == ([1, 2, 2, 3, 4, 4], [2, 2, 3, 4, 4])


def test_another_publisher_of_an_odometry_is_heard_from_the_next_report_on(pair):
    bridge, detector, spin = pair
    heard = []
    bridge.listen_to_odometry(LOCAL, heard.append)
    send = detector.sender(Odometry, LOCAL, RELIABLE)
    spin(lambda: not bridge.count_subscribers(f"/{LOCAL}"), "the bridge to leave DDS")
    send(Odometry())
    other = detector.create_publisher(Odometry, LOCAL, RELIABLE)
    spin(lambda: other.get_subscription_count() == 1, "the bridge to return")
    send(Odometry())
    other.publish(Odometry())
    spin(lambda: len(heard) >= 3, "the messages")
    assert len(heard) == 3


def test_overload_is_shed_and_reported_once_by_the_bridge_and_no_clock_is_blamed():
    relay, executor = Relay(), make_executor()
    nodes = bridge, fusion, _ = ImuBridge(relay), EkfFusion(relay), CoarseAlignment(relay)
    messages = driver_messages(drive([(3.0, 0.0, 0.0), (12.0, 0.4, 0.0)]).recording)
    drivers = {"imu/data_raw": Imu, "wheel/odometry": Odometry}
    drivers = {topic: bridge.create_publisher(kind, topic, RELIABLE) for topic, kind in drivers.items()}
    bridge.create_subscription(Imu, "ins/imu", lambda _: None, RELIABLE, raw=True)  # so that the samples echo
    for node in nodes:
        executor.add_node(node)

    def send(from_s, until_s):
        for sent_ns, topic, message in messages:
            if from_s <= sent_ns / 1e9 < until_s:
                drivers[topic].publish(message)

    def work_off(count):
        spin_until(executor, lambda: samples_met(bridge) >= count, f"{count} samples")

    try:
        spin_until(executor, lambda: all(each.get_subscription_count() for each in drivers.values()), "the match")
        for second in range(4):
            send(second, second + 1)
            work_off(50 * second + 40)
        work_off(200)
        send(4.0, 10.0)
        time.sleep(3.2)
        work_off(201)
        send(10.0, 15.0)
        work_off(750)
        assert any(text.startswith("overloaded: dropped the oldest 299 samples") for text in bridge.report().warnings)
        report = fusion.report()
        assert (report.facts["imu_samples"], report.facts["imu_samples_shed"]) == (451, 0)
        assert not any("clock" in text or "overloaded" in text for text in report.warnings)
    finally:
        executor.shutdown()
        for node in nodes:
            node.destroy_node()
