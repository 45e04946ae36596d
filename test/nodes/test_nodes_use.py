"""What users do with the running nodes: services, saved files, a serial device, and leaving parts out."""

import math
import os
import subprocess
import sys
import time
import tty
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import GetParameters
from rig import FILTERED, LOCAL, Rig, driver_messages, put, seconds_of, stamped, track, xyz
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, NavSatFix
from short_drives import IMU, standing, true_poses, winding
from std_msgs.msg import Empty

from ins_aided.evaluation.offline import navigate
from ins_aided.recordings.drive_folder import write_drive
from ins_aided.settings.files import read_parameters

pytestmark = pytest.mark.usefixtures("ros")


def running(rig):
    rig.start("all_nodes")
    rig.ready()
    return rig


def give_pose(rig, frame, topic="initialpose"):
    message = stamped(PoseWithCovarianceStamped(), -(10**15), frame)  # rviz2's clock need not be the sensors'
    put(message.pose.pose.position, (30.0, -20.0, 0.0))
    put(message.pose.pose.orientation, Rotation.from_euler("z", 2.0).as_quat())
    rig.publishers[topic].publish(message)


def test_initialpose_moves_the_map_and_reset_starts_over_while_odom_stays():
    with Rig({}, driver_messages(standing(22.0).recording)) as rig:
        rig.publisher(PoseWithCovarianceStamped, "initialpose")
        rig.publisher(PoseWithCovarianceStamped, "external/pose")
        reset = rig.publisher(Empty, "ins/reset")
        running(rig).play(3.0)
        assert "calibration_file" in rig.call("ins/save_calibration").message
        for topic in ("initialpose", "external/pose"):
            give_pose(rig, "odom", topic)
        rig.warned("ekf_fusion", "initialpose was not used: it is in odom, not in map")
        rig.warned("ekf_fusion", "external/pose is not used: it is in odom, not in map")
        for start_over in (lambda: rig.call("ins/reset"), lambda: reset.publish(Empty())):
            give_pose(rig, "/map")
            rig.ready("ekf_fusion")
            rig.play(rig.now_s + 1.0)
            _, positions_m, attitudes = track(rig.heard[FILTERED][-1:])
            assert positions_m[0] == pytest.approx((30.0, -20.0, 0.0), abs=0.2)
            assert attitudes.as_euler("xyz")[0, 2] == pytest.approx(2.0, abs=0.01)

            start_over()
            rig.warned("ekf_fusion", "ins/")
            rig.wait(lambda: "aids.zvu.fused" not in rig.last_facts("ekf_fusion"), "the filter to be reset")
            rig.expect_silence(FILTERED, LOCAL)
            rig.play(rig.now_s + 4.0)
            rig.catch_up()
            assert rig.latest_s(FILTERED) == rig.latest_s(LOCAL) == rig.now_s
            assert xyz(rig.heard[FILTERED][-1].pose.pose.position) == pytest.approx((0.0, 0.0, 0.0), abs=0.2)
        assert np.abs(np.diff(track(rig.heard[LOCAL])[1], axis=0)).max() < 0.01


def test_late_gnss_gives_the_offline_result_and_the_saved_calibration_is_read_again(tmp_path):
    recording = winding(20.0, imu=replace(IMU, mounting_rpy_deg=(0.0, -3.0, 4.0))).recording
    cut = replace(recording, fixes=recording.fixes[:-5], gnss_velocities=recording.gnss_velocities[:-5])
    parameters = {"calibration_file": str(tmp_path / "new" / "calibration.yaml")}
    with Rig(parameters, driver_messages(cut, late_s=0.24)) as rig:
        running(rig)
        assert rig.call("ins/save_calibration").message == "the filter has not started"
        rig.play(20.0)
        rig.catch_up()
        offline = navigate(cut, rig.settings).trajectory
        # Fusing each fix when it comes would be off by the 2 m driven meanwhile.
        expected_m = [offline[axis][-1] for axis in ("east", "north", "up")]
        assert xyz(rig.heard[FILTERED][-1].pose.pose.position) == pytest.approx(expected_m, abs=0.02)
        assert rig.call("ins/save_calibration").success
        saved = read_parameters(tmp_path / "new" / "calibration.yaml")["calibration.mounting_deg"]
        assert saved[:2] == pytest.approx((-3.0, 4.0), abs=1.0)
    with Rig(parameters) as rig:
        dumped = tmp_path / "dumped.yaml"  # `ros2 param dump` writes empty lists so
        dumped.write_text("/**: {ros__parameters: {datum: [], calibration: {mounting_deg: []}}}")
        rig.start("ekf_fusion", extra=("--params-file", str(dumped)))
        answer = rig.call("ekf_fusion/get_parameters", GetParameters, names=["calibration.mounting_deg"])
        assert list(answer.values[0].double_array_value) == saved


def test_without_the_filter_it_is_a_pure_ins_that_says_so_and_grows_its_covariance():
    simulated = winding(15.0, imu=replace(IMU, gyro_bias_rad_s=(0.0, 0.0, 0.0)), gnss=None)
    with Rig({}, driver_messages(simulated.recording)) as rig:
        names = "imu_bridge", "zupt_detector", "coarse_alignment", "strapdown_ins"
        rig.start(*names)
        rig.ready(*names)
        rig.play(15.0)
        rig.catch_up()
        rig.warned("strapdown_ins", "going on as a pure INS")
        seconds, positions_m, _ = track(rig.heard[LOCAL])
        true_m, true_attitudes = true_poses(simulated, seconds)
        assert seconds[0] < 5.0
        assert positions_m[-1] == pytest.approx(true_attitudes[0].inv().apply(true_m[-1]), abs=5.0)
        variances = [message.pose.covariance[0] for message in rig.heard[LOCAL]]
        assert (np.diff(variances) > 0.0).all()
        assert variances[-1] > 25.0


def test_a_static_log_goes_through_allan_into_running_nodes(tmp_path):
    write_drive(tmp_path / "log", standing(900.0).recording)
    command = [sys.executable, "-m", "ins_aided", "allan", tmp_path / "log", "--out", tmp_path]
    subprocess.run(command, env=os.environ | {"INS_AIDED_NUMBA": "0"}, capture_output=True, check=True)
    with Rig({}, driver_messages(standing(4.0).recording)) as rig:
        rig.start("all_nodes", extra=("--params-file", str(tmp_path / "noise.yaml")))
        rig.ready()
        rig.play(4.0)
        rig.wait(lambda: rig.latest_s(FILTERED) == 4.0, FILTERED)
        values = rig.call(
            "ekf_fusion/get_parameters", GetParameters, names=["imu.gyro_noise", "imu.accel_noise"]
        ).values
        assert [value.double_value for value in values] == pytest.approx((1.5e-4, 1.5e-3), rel=0.1)


def test_a_serial_device_is_read_and_found_again_after_it_was_unplugged(tmp_path):
    port, fix = tmp_path / "ttyIMU", "GPGGA,120000.00,4800.0000,N,01100.0000,E,1,08,1.0,450.0,M,50.0,M,,"
    parameters = {
        "device.port": str(port),
        "device.protocol": "csv",
        "device.columns": "t_ms,accel_x,accel_y,accel_z,gyro_x,gyro_y,gyro_z",
        "imu.accel_unit": "g",
        "imu.gyro_unit": "deg/s",
        "imu.mounting_rpy_deg": [180.0, 0.0, 0.0],
    }
    with Rig(parameters) as rig:
        rig.listen(Imu, "ins/imu")
        rig.listen(NavSatFix, "gps/fix")
        rig.start("imu_bridge")
        for cause in ("cannot be opened", "ttyIMU: "):
            rig.warned("imu_bridge", cause)
            ends = os.openpty()
            tty.setraw(ends[1])
            port.symlink_to(os.ttyname(ends[1]))
            begun_s, before = time.monotonic(), len(rig.heard["ins/imu"])
            while len(rig.heard["ins/imu"]) < before + 50 or not rig.heard["gps/fix"]:
                waited_s = time.monotonic() - begun_s
                assert waited_s < 60.0
                line = f"{waited_s * 1000:.0f},0.0,0.0,-1.0,0.0,0.0,2.0\r\n"
                utc = f"GPGGA,1200{int(waited_s):02d}" + fix[12:]
                sentence = f"${utc}*{np.bitwise_xor.reduce(list(utc.encode())):02X}\r\n"
                os.write(ends[0], (line + sentence * (not rig.heard["gps/fix"])).encode())
                rig.wait(lambda: False, "", 0.02)
            port.unlink()
            for end in ends:
                os.close(end)
        samples = rig.heard["ins/imu"]
        assert xyz(samples[-1].linear_acceleration) == pytest.approx((0.0, 0.0, 9.80665), abs=1e-9)
        assert xyz(samples[-1].angular_velocity) == pytest.approx((0.0, 0.0, -math.radians(2.0)), abs=1e-9)
        assert (np.diff([seconds_of(sample) for sample in samples]) > 0.0).all()
        assert (rig.heard["gps/fix"][0].latitude, rig.heard["gps/fix"][0].altitude) == pytest.approx((48.0, 500.0))
        assert rig.facts("imu_bridge")["device.reconnections"] != "0"
