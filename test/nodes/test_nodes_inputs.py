"""Faulty inputs, live: each is mended or named on /diagnostics, and once in the log."""

import math
import re
import time

import numpy as np
import pytest
from rclpy.executors import SingleThreadedExecutor
from rig import (
    FILTERED,
    LOCAL,
    RELIABLE,
    Rig,
    driver_messages,
    put,
    rotation,
    samples_met,
    seconds_of,
    spin_until,
    stamped,
    track,
    transform,
    xyz,
)
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, MagneticField
from short_drives import standing, true_poses, winding
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from ins_aided.nodes.relay import Relay
from ins_aided.nodes.zupt_detector import ZuptDetector
from ins_aided.settings.files import NODE_NAMES
from ins_aided.simulation import Outage

pytestmark = pytest.mark.usefixtures("ros")


def test_each_node_says_which_topic_or_transform_it_waits_for():
    messages = driver_messages(standing(4.0).recording, "/imu_link")
    with Rig({"imu.mounting_source": "tf"}, messages) as rig:
        rig.publisher(String, "gps/vel")
        rig.listen(Imu, "ins/imu")
        rig.start("all_nodes")
        rig.wait(lambda: all(rig.reports[name] for name in NODE_NAMES), "the nodes")
        for name in NODE_NAMES:  # which in the first seconds is no warning
            first, topic = rig.reports[name][0], "imu/data_raw" if name == "imu_bridge" else "ins/imu"
            if name != "ekf_fusion":
                assert (first.level, first.message) == (first.OK, f"waiting for {rig.namespace}/{topic}")
        rig.warned("ekf_fusion", "gps/vel is std_msgs/msg/String, but must be geometry_msgs/msg/TwistStamped or")
        rig.match("imu/data_raw")
        rig.send(1.0)
        words = "waiting for the transform from base_link to imu_link on /tf_static"
        rig.warned("imu_bridge", words)
        assert rig.logged_once("all_nodes", words)
        assert not rig.heard["ins/imu"]
        rig.publish_static(transform("/base_link", "imu_link", (0, 0, 0), Rotation.from_euler("x", math.pi)))
        rig.wait(lambda: rig.last_facts("imu_bridge")["mounting_from"] == "tf", "the transform")
        rig.play(2.0)
        assert rig.heard["ins/imu"][-1].linear_acceleration.z == pytest.approx(-9.8, abs=0.2)


def test_another_broadcaster_of_odom_is_named():
    with Rig() as rig:
        rival = rig.publisher(TFMessage, "tf")
        rig.start("strapdown_ins")
        words = "another node also broadcasts odom→base_link"

        def named():
            rival.publish(TFMessage(transforms=[transform("odom", "base_link", (1, 2, 0), Rotation.identity())]))
            return any(words in report.message for report in rig.reports["strapdown_ins"])

        rig.wait(named, "the rival to be named")
        assert "odom.publish_tf" in rig.reports["strapdown_ins"][-1].message


def test_with_the_odom_broadcast_left_to_another_node_the_map_is_still_right():
    simulated = winding(15.0)
    messages = driver_messages(simulated.recording)
    # Wheel odometry at 25 Hz, in a frame of its own, that reads a tenth long.
    seconds = np.arange(376) * 0.04
    true_m, true_attitudes = true_poses(simulated, seconds)
    odom_from_enu = Rotation.from_euler("z", 1.0)
    odom_m, odom_attitudes = (
        odom_from_enu.apply(1.1 * true_m) + np.array((7.0, -3.0, 0.0)),
        odom_from_enu * true_attitudes,
    )
    for row, second in enumerate(seconds):
        link = transform("odom", "base_link", odom_m[row], odom_attitudes[row], round(second * 1e9))
        messages.append((round(second * 1e9), "tf", TFMessage(transforms=[link])))
    with Rig({"odom.publish_tf": False}, sorted(messages, key=lambda entry: entry[0])) as rig:
        rig.listen(TFMessage, "tf")
        rig.start("all_nodes")
        rig.ready()
        rig.play(15.0)
        rig.catch_up()
        links = [each for message in rig.heard["tf"] for each in message.transforms]
        assert sum(each.child_frame_id == "base_link" for each in links) <= len(seconds)
        filtered = {seconds_of(message): message.pose.pose.position for message in rig.heard[FILTERED]}
        ours = [each for each in links if each.child_frame_id == "odom"]
        assert len(ours) > 240
        for link in ours:
            between_m = [np.interp(seconds_of(link), seconds, axis) for axis in odom_m.T]
            composed_m = rotation(link.transform.rotation).apply(between_m) + xyz(link.transform.translation)
            assert composed_m == pytest.approx(xyz(filtered[seconds_of(link)]), abs=1e-6)


@pytest.mark.parametrize(
    ("assignment", "words"),
    [("imu.gyro_nois:=0.001", "imu.gyro_noise"), ("filter.rate_hz:=500", "must be from 5 to 100 Hz")],
)
def test_a_bad_parameter_is_refused(assignment, words):
    with Rig() as rig:
        rig.start("ekf_fusion", extra=("-p", assignment))
        assert rig.stack.processes["ekf_fusion"].wait(60.0) == 2
        assert words in rig.stack.log_of("ekf_fusion")
        assert "Traceback" not in rig.stack.log_of("ekf_fusion")


def test_overload_drops_the_oldest_samples_counts_them_and_says_so():
    node, executor = ZuptDetector(Relay()), SingleThreadedExecutor()
    executor.add_node(node)
    samples = [message for _, _, message in driver_messages(standing(4.0).recording)]
    publisher = node.create_publisher(Imu, "ins/imu", RELIABLE)
    try:
        spin_until(executor, publisher.get_subscription_count, "the match")
        for stall_s, first, last, shed in ((0.5, 0, 100, 0), (3.5, 100, 201, 100)):
            for message in samples[first:last]:
                publisher.publish(message)
            time.sleep(stall_s)
            spin_until(executor, lambda last=last: samples_met(node) >= last, "the samples")
            report = node.report()
            assert report.facts == {"imu_samples": 100 + bool(shed), "imu_samples_shed": shed}
        assert report.warnings[0].startswith("overloaded: dropped the oldest 100 samples of /ins/imu")
    finally:
        executor.shutdown()
        node.destroy_node()


def test_faulty_sensors_are_named():
    """An IMU upside down and in g, with NaN and repeated stamps; a field in µT, at times zero; GNSS 18 s ahead."""
    messages = []
    for row, (sent_ns, topic, message) in enumerate(driver_messages(winding(15.0).recording, "imu", "gps")):
        if topic == "imu/data_raw":
            put(message.linear_acceleration, xyz(message.linear_acceleration) * (1.0, -1.0, -1.0) / 9.80665)
            put(message.angular_velocity, xyz(message.angular_velocity) * (1.0, -1.0, -1.0))
            if sent_ns % 10**9 == 20_000_000:
                message.angular_velocity.x = math.nan
            if sent_ns % 10**9 == 500_000_000:
                messages.append((sent_ns, topic, message))
            if sent_ns % 200_000_000 == 0:
                field = stamped(MagneticField(), sent_ns, "imu")
                put(field.magnetic_field, np.multiply((20.0, 0.0, 43.0), row % 7 > 0))
                messages.append((sent_ns, "imu/mag", field))
        else:
            message.header.stamp.sec += 18
        messages.append((sent_ns, topic, message))
    with Rig({}, messages) as rig:
        rig.start("all_nodes")
        rig.ready()
        rig.play(15.0)
        for name, words in (
            ("imu_bridge", "the transform from base_link to imu on /tf_static is missing"),
            ("imu_bridge", "IMU values not finite"),
            ("imu_bridge", "repeated"),
            ("imu_bridge", "magnetic field zero"),
            ("ekf_fusion", "the transform from base_link to gps on /tf_static is missing"),
            ("ekf_fusion", "they are in g"),
            ("ekf_fusion", "it is in µT"),
            ("ekf_fusion", "imu.mounting_rpy_deg"),
            ("ekf_fusion", "on different clocks"),
        ):
            rig.warned(name, words)
            assert rig.logged_once("all_nodes", words), words
        warning = rig.warned("ekf_fusion", "gnss.time_offset_s to ")
        assert float(re.search(r"time_offset_s to (-[\d.]+)", warning)[1]) == pytest.approx(-18.0, abs=0.3)


def test_a_drive_with_bad_fixes_a_jump_a_gap_and_an_outage():
    simulated = winding(55.0, outages=[Outage(35.0, 12.0)])
    messages = []
    for sent_ns, topic, message in driver_messages(simulated.recording):
        second = sent_ns / 1e9
        if topic == "gps/fix" and second < 1.0:  # the receiver has no fix yet, and only at first says so
            message.status.status, message.latitude = (-1, 47.0) if second < 0.5 else (0, 0.0)
            message.longitude = 0.0
        elif topic == "gps/fix" and 15.0 <= second < 17.0:
            message.altitude, message.position_covariance[:] = math.nan, 0.0
        elif topic == "gps/fix" and 20.0 <= second < 23.0:
            message.latitude += 50.0 / 111_199
        elif topic == "gps/fix" and second > 40.0:  # as if dead reckoning had gone wrong by far more than its sigma
            message.latitude += 30.0 / 111_199
        if not (topic == "imu/data_raw" and 26.0 < second < 28.0):
            messages.append((sent_ns, topic, message))
    with Rig({}, messages) as rig:
        rig.start("all_nodes")
        rig.ready()
        rig.play(4.0)
        assert "relative" in rig.warned("ekf_fusion", "no heading source yet")
        assert rig.logged_once("all_nodes", "no heading source yet")
        rig.play(55.0)
        rig.catch_up()
        facts = rig.facts("ekf_fusion")
        seconds, positions_m, _ = track(rig.heard[FILTERED])
        # The map's origin is the first good fix, and no other.
        errors_m = (positions_m - true_poses(simulated, seconds)[0])[:, :2]
        assert np.linalg.norm(errors_m[(seconds > 14.0) & (seconds < 26.0)], axis=1).max() < 1.5
        assert np.linalg.norm(errors_m[(seconds > 33.0) & (seconds < 35.0)], axis=1).max() < 1.0
        assert np.linalg.norm(errors_m[seconds > 52.0] - (0.0, 30.0), axis=1).max() < 2.0
        assert facts["heading_known"] == "true"
        assert int(facts["aids.gnss_position.rejected"]) >= 15
        assert np.isfinite(track(rig.heard[LOCAL])[1]).all()
