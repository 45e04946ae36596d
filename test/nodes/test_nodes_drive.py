"""One drive through five processes, as a robot would feed them, seen by a client of its own.

The IMU lies on its side away from base_link, and only /tf_static says so. The drivers are best effort, put a slash
before their frames and fill the covariances with nonsense. GNSS is out from 20 to 32 s, and returns 4 m to the east.
"""

import ast
import itertools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import TwistWithCovarianceStamped
from nav_msgs.msg import Path as PathMessage
from rcl_interfaces.srv import DescribeParameters, GetParameters
from rig import BEST_EFFORT, FILTERED, LATCHED, LOCAL, Rig, driver_messages, rotation, seconds_of, track, transform, xyz
from scipy.spatial.transform import Rotation, Slerp
from sensor_msgs.msg import NavSatFix
from short_drives import GNSS, IMU, true_poses, winding
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from ins_aided.settings import Settings, flatten
from ins_aided.settings.files import NODE_NAMES
from ins_aided.simulation import Outage

CHECKOUT = Path(__file__).resolve().parents[2]
IMU_M, IMU_RPY_DEG, ANTENNA_M = (1.5, -0.4, 0.6), (90.0, 0.0, -90.0), (-0.8, 0.5, 1.4)
MAP_YAW_RAD, SHIFT_M = 0.6, 4.0
MAP_FROM_ENU = Rotation.from_euler("z", -MAP_YAW_RAD)


@pytest.fixture(scope="module")
def simulated():
    imu = replace(IMU, position_m=IMU_M, mounting_rpy_deg=IMU_RPY_DEG)
    return winding(40.0, imu=imu, gnss=replace(GNSS, antenna_m=ANTENNA_M), outages=[Outage(20.0, 12.0)])


@pytest.fixture(scope="module")
def rig(ros, simulated):
    messages = driver_messages(simulated.recording, "/imu_link", "/gps", TwistWithCovarianceStamped)
    nonsense = itertools.cycle((0.0, 1e9, math.nan))
    for sent_ns, topic, message in messages:
        if topic == "imu/data_raw":
            message.orientation_covariance[0] = -1.0
            message.angular_velocity_covariance[:] = message.linear_acceleration_covariance[:] = next(nonsense)
        elif topic == "gps/fix" and sent_ns > 30e9:
            message.longitude += math.degrees(SHIFT_M / (6_390_000.0 * math.cos(math.radians(48.0))))
    with Rig({"datum": [48.0, 11.0, MAP_YAW_RAD]}, messages, BEST_EFFORT) as rig:
        for kind, topic in ((TFMessage, "tf"), (NavSatFix, "gps/filtered"), (PathMessage, "ins/path")):
            rig.listen(kind, topic)
        rig.listen(MarkerArray, "ins/markers")
        rig.listen(NavSatFix, "ins/datum", LATCHED)
        rig.publish_static(
            transform("base_link", "plate", (1.0, 0.0, 0.6), Rotation.identity()),
            transform("plate", "imu_link", (0.5, -0.4, 0.0), Rotation.from_euler("xyz", IMU_RPY_DEG, degrees=True)),
            transform("base_link", "gps", ANTENNA_M, Rotation.identity()),
        )
        rig.start()
        rig.ready()
        rig.play(40.0)
        rig.catch_up()
        rig.ready()
        yield rig


def broadcasts(rig, parent, child):
    sent = [each for message in rig.heard["tf"] for each in message.transforms if each.child_frame_id == child]
    assert {each.header.frame_id for each in sent} == {parent}
    return sent


def test_map_odom_base_link_composes_to_the_filter(rig):
    local = broadcasts(rig, "odom", "base_link")
    local_s = [seconds_of(each) for each in local]
    local_m = np.array([xyz(each.transform.translation) for each in local])
    local_attitude = Slerp(local_s, Rotation.concatenate([rotation(each.transform.rotation) for each in local]))
    filtered = {seconds_of(message): message.pose.pose for message in rig.heard[FILTERED]}
    links = broadcasts(rig, "map", "odom")
    assert len(links) > 0.95 * len(filtered) > 700
    for link in links:
        second, map_from_odom = seconds_of(link), rotation(link.transform.rotation)
        position_m = map_from_odom.apply([np.interp(second, local_s, axis) for axis in local_m.T])
        assert position_m + xyz(link.transform.translation) == pytest.approx(xyz(filtered[second].position), abs=1e-6)
        turn = (map_from_odom * local_attitude(second)).inv() * rotation(filtered[second].orientation)
        assert turn.magnitude() < 1e-8


def test_odom_stays_continuous_when_gnss_returns_and_the_map_pose_jumps(rig, simulated):
    def surplus_m(topic):
        """How much longer or shorter each step is than the vehicle's, once it has a heading."""
        seconds, positions_m, _ = track([message for message in rig.heard[topic] if seconds_of(message) > 19.0])
        steps_m = np.diff(positions_m, axis=0), np.diff(true_poses(simulated, seconds, IMU_M)[0], axis=0)
        return np.abs(np.linalg.norm(steps_m[0], axis=1) - np.linalg.norm(steps_m[1], axis=1))

    assert surplus_m(FILTERED).max() > 1.0
    assert surplus_m(LOCAL).max() < 0.03


def test_odom_starts_at_zero_and_does_not_turn_when_the_heading_is_found(rig, simulated):
    seconds, positions_m, attitudes = track(rig.heard[LOCAL])
    true_m, true_attitudes = true_poses(simulated, seconds, IMU_M)
    assert np.abs(np.diff(seconds) - 0.02).max() < 1e-6
    assert np.degrees((attitudes.inv() * true_attitudes[0].inv() * true_attitudes).magnitude()).max() < 3.0
    assert np.linalg.norm(positions_m - true_attitudes[0].inv().apply(true_m - true_m[0]), axis=1).max() < 10.0
    assert np.linalg.norm(positions_m[0]) < 0.05


def test_mounting_lever_arms_and_datum_put_base_link_on_the_map(rig, simulated):
    before_outage = [message for message in rig.heard[FILTERED] if 16.0 < seconds_of(message) < 20.0]
    seconds, positions_m, attitudes = track(before_outage)
    true_m, true_attitudes = true_poses(simulated, seconds, IMU_M)
    assert np.abs(positions_m - MAP_FROM_ENU.apply(true_m))[:, :2].max() < 0.4
    assert np.degrees((attitudes.inv() * MAP_FROM_ENU * true_attitudes).magnitude()).max() < 2.0
    assert rig.last_facts("imu_bridge")["mounting_from"] == "tf"
    datum = rig.heard["ins/datum"][-1]
    assert (datum.latitude, datum.longitude) == pytest.approx((48.0, 11.0), abs=1e-9)


def test_twist_is_in_base_link(rig, simulated):
    for topic in (FILTERED, LOCAL):
        message = next(message for message in rig.heard[topic] if seconds_of(message) >= 17.5)
        true_m, true_attitudes = true_poses(simulated, seconds_of(message) + np.array((-0.02, 0.02)), IMU_M)
        speed_m_s = np.linalg.norm(true_m[1] - true_m[0]) / 0.04
        rate_rad_s = (true_attitudes[0].inv() * true_attitudes[1]).as_rotvec() / 0.04
        assert xyz(message.twist.twist.linear) == pytest.approx((speed_m_s, 0.0, 0.0), abs=0.25)
        assert xyz(message.twist.twist.angular) == pytest.approx(rate_rad_s, abs=0.06)
        assert abs(rate_rad_s[2]) > 0.2


def test_the_filtered_fix_is_base_link(rig, simulated):
    fix = next(message for message in rig.heard["gps/filtered"] if seconds_of(message) >= 19.0)
    east_m, north_m, _ = true_poses(simulated, 19.0, IMU_M)[0][0]
    assert (fix.longitude - 11.0) * 74_631 == pytest.approx(east_m, abs=0.4)  # metres in a degree there
    assert (fix.latitude - 48.0) * 111_199 == pytest.approx(north_m, abs=0.4)


def test_best_effort_drivers_with_odd_covariances_lose_nothing(rig, simulated):
    assert {rig.last_facts(name)["imu_samples"] for name in NODE_NAMES} == {str(len(simulated.recording.imu))}
    assert int(rig.last_facts("ekf_fusion")["aids.gnss_velocity.fused"]) > 50


def test_parameters_are_declared_and_described(rig):
    names = [name for name, _, _ in flatten(Settings())]
    for node in NODE_NAMES:
        descriptors = rig.call(f"{node}/describe_parameters", DescribeParameters, names=names).descriptors
        assert [each.name for each in descriptors if each.description and each.read_only] == names
    datum, empty = rig.call("ekf_fusion/get_parameters", GetParameters, names=["datum", "calibration.slip_gain"]).values
    assert list(datum.double_array_value) == [48.0, 11.0, MAP_YAW_RAD]
    assert (empty.type, list(empty.double_array_value)) == (datum.type, [])


def topics_of(rig, ask):
    """Relative name and type, over the five nodes."""
    found = (entry for node in NODE_NAMES for entry in ask(node, rig.namespace))
    return {name.removeprefix(f"{rig.namespace}/"): types[0] for name, types in found}


def constants_of(launch_file):
    assignments = (node for node in ast.parse((CHECKOUT / launch_file).read_text()).body if type(node) is ast.Assign)
    return {node.targets[0].id: ast.literal_eval(node.value) for node in assignments}


def test_the_rviz_configuration_shows_what_exists(rig):
    view = yaml.safe_load((CHECKOUT / "config" / "ins_aided.rviz").read_text())["Visualization Manager"]
    published = topics_of(rig, rig.node.get_publisher_names_and_types_by_node)
    shown = {each["Topic"]["Value"]: each for each in view["Displays"] if "Topic" in each}
    assert set(shown) == {FILTERED, LOCAL, "ins/path", "ins/markers"}
    for topic, display in shown.items():
        assert display["Class"].rpartition("/")[2] == published[topic].rpartition("/")[2]
    assert all(shown[topic]["Covariance"]["Value"] for topic in (FILTERED, LOCAL))
    assert "rviz_default_plugins/TF" in [each["Class"] for each in view["Displays"]]
    markers = rig.heard["ins/markers"]
    assert set(shown["ins/markers"]["Namespaces"]) == {marker.ns for marker in markers[-1].markers}
    assert view["Global Options"]["Fixed Frame"] == rig.heard["ins/path"][-1].header.frame_id == "map"
    assert broadcasts(rig, "odom", view["Views"]["Current"]["Target Frame"])
    subscribed = topics_of(rig, rig.node.get_subscriber_names_and_types_by_node)
    assert subscribed[view["Tools"][-1]["Topic"]["Value"]] == "geometry_msgs/msg/PoseWithCovarianceStamped"


def test_the_path_the_fixes_and_the_stop_are_drawn(rig):
    assert xyz(rig.heard["ins/path"][-1].poses[-1].pose.position) == pytest.approx(
        xyz(rig.heard[FILTERED][-1].pose.pose.position), abs=0.6
    )
    markers = {round(seconds_of(each.markers[0])): each.markers for each in rig.heard["ins/markers"]}
    assert [markers[second][1].action for second in (4, 15)] == [markers[4][1].ADD, markers[4][1].DELETE]
    assert len(markers[21][0].points) == len(markers[31][0].points) < len(markers[40][0].points)


def test_the_launch_files_name_what_exists(rig):
    main, bag = constants_of("launch/ins_aided.launch.py"), constants_of("launch/bag.launch.py")
    running = {name for name, space in rig.node.get_node_names_and_namespaces() if space == rig.namespace}
    assert set(main["NODES"]) == running - {"rig"}
    installed = next(line for line in (CHECKOUT / "setup.py").read_text().splitlines() if line.startswith("NODES = "))
    assert {*main["NODES"], main["ALL_NODES"]} == set(ast.literal_eval(installed.removeprefix("NODES = ")))
    published = set(topics_of(rig, rig.node.get_publisher_names_and_types_by_node))
    subscribed = set(topics_of(rig, rig.node.get_subscriber_names_and_types_by_node))
    assert {topic for topic, _ in main["INPUTS"].values()} == subscribed - published - {"initialpose"}
    outputs = {topic for topic in published if not topic.startswith(("/", "tf"))}
    assert {*bag["RECORDED"], *bag["INTERNAL"], *bag["VISUAL"]} == outputs | {"ins/odometry_3d"}  # only in two_d_mode


def test_the_manual_names_every_topic_and_service(rig):
    page = (CHECKOUT / "docs" / "nodes.md").read_text()
    asks = rig.node.get_publisher_names_and_types_by_node, rig.node.get_subscriber_names_and_types_by_node
    names = [name for ask in (*asks, rig.node.get_service_names_and_types_by_node) for name in topics_of(rig, ask)]
    ours = [name for name in names if not name.startswith(("/", "tf", *NODE_NAMES))]
    assert len(ours) > 15
    assert [name for name in ours if f"`{name}`" not in page] == []
