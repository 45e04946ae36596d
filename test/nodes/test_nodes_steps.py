"""A driving robot whose clock is set, whose inputs fall silent, and whose computer is too slow."""

import time
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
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
    xyz,
)
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu
from small_robot import CORNER, SIDE, drive
from std_msgs.msg import Bool
from tf2_msgs.msg import TFMessage

from ins_aided.nodes.executor import make_executor
from ins_aided.nodes.relay import Relay
from ins_aided.nodes.zupt_detector import ZuptDetector
from ins_aided.presets import preset_folder
from ins_aided.settings.files import read_parameters

pytestmark = pytest.mark.usefixtures("ros")
ROBOT = read_parameters(preset_folder() / "diff_drive.yaml")
STEPS = (14.01, -2.0), (18.01, 5.0), (22.01, 3600.0), (24.01, -0.5), (26.01, -1e8), (29.01, 0.4)  # 18 and 26 s in turns


def read_s(true_s):
    return true_s + sum(by_s * (true_s >= at_s) for at_s, by_s in STEPS)


@pytest.mark.parametrize("executables", [("all_nodes",), ()], ids=["one process", "five"])
def test_odom_and_the_filter_go_on_through_steps_of_the_clock(executables):
    driven = drive([(3.0, 0.0, 0.0), *[SIDE, CORNER] * 3, (6.1, 0.4, 0.0)], antenna_m=(0.0, 0.0, 0.0))
    messages = driver_messages(driven.recording)
    for true_ns, _, message in messages:
        stepped_ns = sum(round(by_s * 1e9) for at_s, by_s in STEPS if true_ns >= at_s * 1e9)
        stamped(message, true_ns + stepped_ns, message.header.frame_id)
    with Rig(ROBOT, messages) as rig:
        rig.listen(Bool, "ins/trusted")
        rig.listen(TFMessage, "tf")
        rig.start(*executables)
        rig.ready()
        rig.play(12.0)
        for true_s in np.arange(12.5, 33.1, 0.5):  # in bursts, so that readings overtake the IMU's samples
            rig.send(true_s)
            for topic in (FILTERED, LOCAL):
                rig.wait(lambda topic=topic: abs(rig.latest_s(topic) - read_s(rig.now_s)) < 0.07, topic)
        rig.warned("ekf_fusion", "the clock stepped 6 times, last by +0.4 s")

        seconds, positions_m, attitudes = track(rig.heard[LOCAL])
        jumps_s = np.diff(seconds)[np.abs(np.diff(seconds)) > 0.2]
        assert jumps_s == pytest.approx([by_s for _, by_s in STEPS], abs=0.06)
        moves_m = np.linalg.norm(np.diff(positions_m, axis=0), axis=1)
        turns_deg = np.degrees((attitudes[:-1].inv() * attitudes[1:]).magnitude())
        lost_m = np.linalg.norm(positions_m[-1, :2] - driven.at(33.0)[:2])
        print(f"largest move {moves_m.max():.3f} m, largest turn {turns_deg.max():.1f}°, lost {lost_m:.3f} m")
        assert (moves_m.max() < 0.1, turns_deg.max() < 3.0, lost_m < 0.3) == (True, True, True)

        assert xyz(rig.heard[FILTERED][-1].pose.pose.position)[:2] == pytest.approx(driven.at(33.0)[:2], abs=0.06)
        assert [each.data for each in rig.heard["ins/trusted"]][-1:] == [True]
        assert sum(each.data for each in rig.heard["ins/trusted"]) == 1
        filtered_s, filtered_m, _ = track(rig.heard[FILTERED])
        links = [link for each in rig.heard["tf"] for link in each.transforms if link.header.frame_id == "map"]
        assert seconds_of(links[-1]) == pytest.approx(read_s(33.0), abs=0.6)
        for link in links[-400:]:  # with odom→base_link of the same stamp, each gives the filter's pose
            at_s, moved = seconds_of(link) - rig.settings.transform_time_offset, link.transform
            odom_m = positions_m[np.abs(seconds - at_s) < 0.001]
            map_m = filtered_m[np.abs(filtered_s - at_s) < 0.001]
            misses_m = rotation(moved.rotation).apply(odom_m)[:, None] + xyz(moved.translation) - map_m
            assert np.linalg.norm(misses_m, axis=2).min() < 0.01
        said = " ".join(report.message for report in rig.reports["ekf_fusion"])
        assert "too late" not in said
        assert "time_offset_s" not in said


def test_wheels_that_fall_silent_are_warned_of_and_poses_only_once_the_robot_has_moved():
    driven = drive([(3.0, 0.0, 0.0), (5.0, 0.4, 0.0), (2.0, 0.0, 0.0), (6.0, 0.4, 0.0)])
    messages = driver_messages(driven.recording)
    for second in np.arange(3.0, 8.6, 0.5):  # as AMCL gives them
        pose = stamped(PoseStamped(), second * 1e9, "map")
        put(pose.pose.position, driven.at(second)[:2])
        put(pose.pose.orientation, Rotation.identity().as_quat())
        messages.append((round(second * 1e9), "external/pose", pose))
    messages = [each for each in messages if not (each[1] == "wheel/odometry" and 9.0 < each[0] / 1e9 < 10.0)]
    with Rig(ROBOT, sorted(messages, key=lambda entry: entry[0])) as rig:
        rig.start("all_nodes")
        rig.ready()
        rig.play(9.0)
        for name in ("strapdown_ins", "ekf_fusion"):
            rig.warned(name, f"waiting for {rig.namespace}/wheel/odometry")
        assert "external/pose" not in rig.reports["ekf_fusion"][-1].message
        rig.play(15.0)

        def says_only_the_poses():
            rig.play(rig.now_s + 0.05)
            rig.wait(lambda: False, "", 0.2)
            said = rig.reports["ekf_fusion"][-1].message
            return "external/pose" in said and "wheel/odometry" not in said

        rig.wait(says_only_the_poses, "the warnings to change")


def test_diagnostics_keep_their_pace_under_overload_and_the_warning_clears(monkeypatch):
    monkeypatch.setattr("ins_aided.nodes.imu_stream._NEWS_LASTS_S", 2.0)
    node, executor, reported_at = ZuptDetector(Relay()), make_executor(), []
    executor.add_node(node)
    samples = [each[2] for each in driver_messages(replace(drive([(20.0, 0.0, 0.0)]).recording, wheel_speeds=[]))]
    publisher, report = node.create_publisher(Imu, "ins/imu", RELIABLE), node.report
    node.report = lambda: reported_at.append(node._imu.facts()["imu_samples"]) or report()
    node._imu._takers.append(lambda _: time.sleep(0.1))  # so that the backlog is 40 s of work
    try:
        spin_until(executor, publisher.get_subscription_count, "the match")
        for message in samples:
            publisher.publish(message)
        spin_until(executor, lambda: node._imu.facts()["imu_samples_shed"], "the shedding")
        handled = node._imu.facts()["imu_samples"]
        assert any(0 < count < handled - 1 for count in reported_at)
        assert samples_met(node) == len(samples)
        assert report().warnings[0].startswith("overloaded")
        spin_until(executor, lambda: not any("overloaded" in text for text in report().warnings), "it to clear")
    finally:
        executor.shutdown()
        node.destroy_node()
