"""A small robot with a stock URDF around the nodes, as Nav2 would meet them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import Point, TwistStamped
from rig import (
    FILTERED,
    LATCHED,
    LOCAL,
    Rig,
    driver_messages,
    put,
    rotation,
    seconds_of,
    stamped,
    track,
    transform,
    xyz,
)
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, NavSatFix
from small_robot import CORNER, SIDE, drive
from std_msgs.msg import Bool
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from ins_aided.presets import preset_folder
from ins_aided.settings.files import NODE_NAMES, read_parameters

pytestmark = pytest.mark.usefixtures("ros")
ROBOT = read_parameters(preset_folder() / "diff_drive.yaml")
BASE_M, ANTENNA_M = 0.1, (-0.2, 0.0, 0.5)
START, PARK = (3.0, 0.0, 0.0), (3.0, 0.0, 0.0)


def started(rig, *executables):
    rig.listen(TFMessage, "tf")
    rig.publish_static(
        transform("base_footprint", "base_link", (0.0, 0.0, BASE_M), Rotation.identity()),
        transform("base_link", "gps", ANTENNA_M, Rotation.identity()),
    )
    rig.start(*executables)
    rig.ready()
    return rig


def links(rig):
    found = {}
    for link in (link for message in rig.heard["tf"] for link in message.transforms):
        found.setdefault((link.header.frame_id, link.child_frame_id), []).append(link)
    return found


def warnings(rig):
    reports = (report for name in NODE_NAMES for report in rig.reports[name] if report.level != report.OK)
    return {text for report in reports for text in report.message.split(" | ") if not text.startswith("waiting")}


def test_indoors_it_starts_quietly_stays_flat_and_goes_on_when_the_filter_dies():
    """The wheels are twists, the accelerometers have a topic of their own, and SLAM owns the map."""
    robot, messages = drive([START, SIDE, CORNER, SIDE, CORNER, PARK], gyro_bias=(0.03, -0.02, 0.015)), []
    for sent_ns, topic, message in driver_messages(robot.recording, wheel_type=TwistStamped):
        if topic == "imu/data_raw":
            force = stamped(Imu(linear_acceleration=message.linear_acceleration), sent_ns, "base_link")
            message.linear_acceleration = type(force.linear_acceleration)()
            messages.append((sent_ns, "imu/accel", force))
        messages.append((sent_ns, topic, message))
    with Rig(ROBOT | {"two_d_mode": True, "map.publish_tf": False}, messages) as rig:
        started(rig).play(12.0)
        rig.catch_up()
        assert int(rig.facts("ekf_fusion")["aids.wheel.fused"]) > 100
        assert warnings(rig) == set()
        rig.kill("ekf_fusion")
        rig.expect_silence(FILTERED)
        rig.play(21.9)
        rig.catch_up()
        rig.warned("strapdown_ins", "going on from the wheels and the gyros")

        assert list(links(rig)) == [("odom", "base_footprint")]
        for link in links(rig)["odom", "base_footprint"]:
            assert (link.transform.translation.z, link.transform.rotation.x, link.transform.rotation.y) == (0, 0, 0)
        for topic, tolerance_m in ((FILTERED, 0.2), (LOCAL, 0.05)):
            seconds, positions_m, attitudes = track(rig.heard[topic])
            assert positions_m[:, 2] == pytest.approx(BASE_M, abs=1e-12)
            assert attitudes.as_rotvec()[:, :2] == pytest.approx(0.0, abs=1e-12)
            assert positions_m[:, :2] == pytest.approx(robot.at(seconds)[:, :2], abs=tolerance_m)
        assert not np.ptp(positions_m[seconds > 20.5], axis=0).any()


def test_the_map_follows_the_wheel_drivers_odom_is_dated_ahead_and_starts_on_the_ground():
    robot = drive([START, SIDE], antenna_m=ANTENNA_M)
    messages = driver_messages(robot.recording, fix_frame="gps")
    for sent_ns in range(0, 9 * 10**9, 20_000_000):
        x, y, yaw = robot.at(sent_ns / 1e9)[:3]
        link = transform("odom", "base_footprint", (x + 5.0, y, 0.0), Rotation.from_euler("z", yaw), sent_ns)
        messages.append((sent_ns, "tf", TFMessage(transforms=[link])))
    parameters = {"odom.publish_tf": False, "transform_time_offset": 0.2, "datum": (48.0, 11.0, 520.0)}
    with Rig(ROBOT | parameters, sorted(messages, key=lambda entry: entry[0])) as rig:
        rig.listen(NavSatFix, "ins/datum", LATCHED)
        started(rig, "all_nodes").play(8.9)
        rig.catch_up()
        rig.wait(lambda: seconds_of(links(rig)["map", "odom"][-1]) == pytest.approx(9.1), "map→odom")
        assert set(links(rig)) == {("odom", "base_footprint"), ("map", "odom")}
        link, in_odom_m = links(rig)["map", "odom"][-1].transform, (robot.at(8.9)[0] + 5.0, 0.0, BASE_M)
        filtered_m = xyz(rig.heard[FILTERED][-1].pose.pose.position)
        assert rotation(link.rotation).apply(in_odom_m) + xyz(link.translation) == pytest.approx(filtered_m, abs=1e-6)
        enu_from_map = Rotation.from_euler("z", 520.0)
        assert enu_from_map.apply(filtered_m) == pytest.approx((robot.at(8.9)[0], 0.0, BASE_M), abs=0.06)
        assert rig.heard["ins/datum"][-1].altitude == pytest.approx(500.0 - BASE_M, abs=0.04)
        (warning,) = (text for text in warnings(rig) if not text.startswith("no heading source yet"))
        assert "520, is the map's yaw in radians, not a height" in warning
        assert_conversions(rig, enu_from_map)


def enu_by_hand(place, origin):
    def ecef(latitude, longitude, height_m):
        radius_m = 6378137.0 / math.sqrt(1.0 - 6.69437999014e-3 * math.sin(latitude) ** 2)
        level_m, polar_m = (radius_m + height_m) * math.cos(latitude), radius_m * (1.0 - 6.69437999014e-3) + height_m
        return np.array((level_m * math.cos(longitude), level_m * math.sin(longitude), polar_m * math.sin(latitude)))

    here, there = (ecef(*np.radians((each.latitude, each.longitude)), each.altitude) for each in (origin, place))
    axes = Rotation.from_euler("ZX", (90.0 + origin.longitude, 90.0 - origin.latitude), degrees=True)
    return axes.inv().apply(there - here)


def assert_conversions(rig, enu_from_map):
    services = pytest.importorskip("robot_localization.srv")
    for position_m in ((0.0, 0.0, 0.0), (7000.0, -7200.0, 35.0)):
        point = Point()
        put(point, position_m)
        place = rig.call("toLL", services.ToLL, map_point=point).ll_point
        assert enu_by_hand(place, rig.heard["ins/datum"][-1]) == pytest.approx(enu_from_map.apply(position_m), abs=1e-4)
        back = rig.call("fromLL", services.FromLL, ll_point=place).map_point
        assert xyz(back) == pytest.approx(position_m, abs=1e-4)
    place.latitude = 91.0
    assert np.isnan(xyz(rig.call("fromLL", services.FromLL, ll_point=place).map_point)).all()


def test_from_ll_and_to_ll_are_offered_only_while_the_map_has_a_place():
    pytest.importorskip("robot_localization.srv")
    with Rig(ROBOT, driver_messages(drive([START], antenna_m=ANTENNA_M).recording)) as rig:

        def offered():
            names = rig.node.get_service_names_and_types_by_node("ekf_fusion", rig.namespace)
            return f"{rig.namespace}/fromLL" in dict(names)

        rig.listen(NavSatFix, "ins/datum", LATCHED)
        started(rig, "all_nodes")
        assert not offered()
        rig.play(2.9)
        rig.wait(lambda: rig.heard["ins/datum"], "the datum")
        assert_conversions(rig, Rotation.identity())
        rig.call("ins/reset")
        rig.wait(lambda: not offered(), "the services to go with the origin")


def test_a_frozen_imu_and_a_frozen_fix_are_named_and_trust_comes_back():
    robot = drive([START, *(SIDE, CORNER) * 3, (7.0, 0.4, 0.0), CORNER, SIDE], antenna_m=ANTENNA_M)
    imu, fixes = robot.recording.imu, robot.recording.fixes
    imu.gyro[600:800], imu.accel[600:800] = imu.gyro[600], imu.accel[600]  # from 12 to 16 s
    del robot.recording.wheel_speeds[375:400]  # and in the end not even the wheels say how it turns
    fixes[140:165] = [replace(fix, place=fixes[140].place) for fix in fixes[140:165]]  # from 28 to 33 s
    with Rig(ROBOT | {"datum": (48.0, 11.0, 0.0)}, driver_messages(robot.recording, fix_frame="gps")) as rig:
        rig.listen(Bool, "ins/trusted", LATCHED)
        rig.listen(DiagnosticArray, "ins/faults")
        rig.listen(MarkerArray, "ins/markers")

        def trust():
            return [message.data for message in rig.heard["ins/trusted"]]

        started(rig, "all_nodes").play(11.5)
        rig.wait(lambda: trust() == [False, True], "trust")
        for sensor, during_s, after_s in (("imu", 14.5, 27.0), ("gnss", 32.5, 41.9)):
            changes = len(trust())
            rig.play(during_s)
            rig.wait(lambda sensor=sensor: rig.heard["ins/faults"][-1].status[-1].name == sensor, "the fault")
            words = rig.heard["ins/faults"][-1].status[-1].message
            rig.warned("ekf_fusion", words)
            assert f"{sensor}: " in rig.heard["ins/markers"][-1].markers[2].text
            rig.play(after_s)
            rig.wait(lambda words=words: words not in rig.reports["ekf_fusion"][-1].message, "the fault to end")
            assert rig.heard["ins/markers"][-1].markers[2].action == Marker.DELETE
            assert rig.logged_once("all_nodes", words)
            assert {status.level for status in rig.heard["ins/faults"][-1].status} == {DiagnosticStatus.OK}
            # The wheels and the gyro need no fixes, but nothing can stand in for both of them.
            assert trust()[changes:] == ([False, True] if sensor == "imu" else [])
        for topic, tolerance_m in ((FILTERED, 0.1), (LOCAL, 0.3)):
            assert track(rig.heard[topic])[1][-1, :2] == pytest.approx(robot.at(41.9)[:2], abs=tolerance_m)
        rig.wait(lambda: not trust()[-1], "the IMU's silence to end the trust")


def test_a_yaw_gyro_alone_gives_both_odometries_and_one_warning():
    robot = drive([START, SIDE, CORNER, SIDE, START])
    robot.recording.imu.gyro[:, :2], robot.recording.imu.accel[:] = 0.0, np.nan
    end_s = robot.recording.imu.stamps_ns[-1] / 1e9 - 0.5
    with Rig(ROBOT, driver_messages(replace(robot.recording, fixes=[]))) as rig:
        started(rig, "all_nodes").play(end_s)
        rig.catch_up()
        for topic in (FILTERED, LOCAL):
            assert track(rig.heard[topic])[1][-1] == pytest.approx((*robot.at(end_s)[:2], BASE_M), abs=0.1)
        rig.warned("ekf_fusion", "gravity has been removed")
        assert rig.logged_once("all_nodes", "gravity")


def test_with_a_datum_no_place_on_the_map_is_claimed_before_the_first_fix():
    pytest.importorskip("robot_localization.srv")
    recording = drive([START, START], antenna_m=ANTENNA_M).recording
    late = replace(recording, fixes=[fix for fix in recording.fixes if fix.stamp_ns > 4e9])
    with Rig(ROBOT | {"datum": (48.0005, 11.0, 0.0)}, driver_messages(late)) as rig:

        def claims():
            services = dict(rig.node.get_service_names_and_types_by_node("ekf_fusion", rig.namespace))
            is_trusted = any(message.data for message in rig.heard["ins/trusted"])
            return f"{rig.namespace}/fromLL" in services, ("map", "odom") in links(rig), is_trusted

        rig.listen(Bool, "ins/trusted", LATCHED)
        started(rig, "all_nodes").play(3.9)
        rig.warned("ekf_fusion", "no fix or pose has come yet")
        assert ("odom", "base_footprint") in links(rig)
        assert claims() == (False, False, False)
        assert rig.heard[FILTERED][-1].pose.covariance[0] > 1e5
        rig.play(5.9)
        rig.wait(lambda: all(claims()), "the place")
        assert rig.heard[FILTERED][-1].pose.pose.position.y == pytest.approx(-55.6, abs=0.5)
