"""Processes that die, start late, share a computer or are interrupted."""

import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from rig import FILTERED, LOCAL, Rig, driver_messages, track, transform, xyz
from scipy.spatial.transform import Rotation
from short_drives import DATUM, IMU, START, true_poses, winding

from ins_aided.recordings.drive_folder import write_drive
from ins_aided.settings.files import NODE_NAMES

pytestmark = pytest.mark.usefixtures("ros")


def test_each_node_is_killed_in_turn_and_odom_neither_jumps_nor_returns_to_zero():
    simulated = winding(50.0, imu=replace(IMU, mounting_rpy_deg=(0.0, 0.0, 90.0)))
    with Rig({"datum": DATUM}, driver_messages(simulated.recording, "imu_link")) as rig:
        rig.publish_static(transform("base_link", "imu_link", (0, 0, 0), Rotation.from_euler("z", np.pi / 2)))
        rig.start()
        rig.ready()
        rig.play(14.0)
        silenced = {"imu_bridge": (FILTERED, LOCAL), "strapdown_ins": (LOCAL,), "ekf_fusion": (FILTERED,)}
        for name in NODE_NAMES:
            rig.catch_up()
            rig.kill(name)
            rig.expect_silence(*silenced.get(name, ()))
            rig.paced_by_verdicts = name not in ("imu_bridge", "zupt_detector")
            rig.play(rig.now_s + 1.0)
            rig.start(name)
            rig.ready(name)
            rig.paced_by_verdicts = True
            restarted_s = rig.now_s
            # DDS can take seconds to match a new process, and in that time a robot sends seconds of data, not minutes.
            while rig.now_s < restarted_s + 3.0 and min(map(rig.latest_s, (FILTERED, LOCAL))) < restarted_s:
                rig.play(rig.now_s + 0.05)
                rig.wait(lambda: False, "", 0.2)
            rig.play(restarted_s + 4.0)
        rig.play(50.0)
        rig.catch_up()

        seconds, positions_m, attitudes = track(rig.heard[LOCAL])
        true_m, true_attitudes = true_poses(simulated, seconds)
        # Each step as the vehicle saw it, so that the slow drift of odom's heading does not count.
        steps_m = attitudes[:-1].inv().apply(np.diff(positions_m, axis=0))
        surplus_m = np.linalg.norm(steps_m - true_attitudes[:-1].inv().apply(np.diff(true_m, axis=0)), axis=1)
        turns = (attitudes[:-1].inv() * attitudes[1:]).inv() * true_attitudes[:-1].inv() * true_attitudes[1:]
        gaps = np.diff(seconds) > 0.03
        assert (seconds[-1], gaps.sum()) == (50.0, 2)
        assert surplus_m[~gaps].max() < 0.05
        assert surplus_m[gaps].max() < 1.5  # of the 10 m or more driven unseen
        assert np.degrees(turns.magnitude()).max() < 3.0
        assert rig.latest_s(FILTERED) == 50.0
        assert xyz(rig.heard[FILTERED][-1].pose.pose.position)[:2] == pytest.approx(true_m[-1, :2], abs=2.0)
        assert not any("Traceback" in rig.stack.log_of(name) for name in NODE_NAMES)


def test_the_nodes_start_in_any_order_and_stop_quietly_on_ctrl_c():
    """Every reader comes before its writer here; the test above has each come last."""
    simulated = winding(20.0)
    with Rig({"datum": DATUM}, driver_messages(simulated.recording)) as rig:
        rig.paced_by_verdicts = False
        for name in ("strapdown_ins", "ekf_fusion", "coarse_alignment", "zupt_detector", "imu_bridge"):
            rig.play(rig.now_s + 0.2)
            rig.start(name)
            rig.wait(lambda name=name: rig.reports[name], name)
        rig.ready()
        rig.paced_by_verdicts = True
        rig.play(15.0)
        rig.catch_up()
        assert rig.latest_s(LOCAL) == 15.0
        true_m = true_poses(simulated, 15.0)[0][0]
        assert xyz(rig.heard[FILTERED][-1].pose.pose.position)[:2] == pytest.approx(true_m[:2], abs=0.5)

        rig.send(20.0)  # so that they are busy
        for _ in range(2):  # from the terminal, and from launch
            for process in rig.stack.processes.values():
                process.send_signal(signal.SIGINT)
            time.sleep(0.02)
        for name, process in rig.stack.processes.items():
            assert process.wait(60.0) == 0
            assert [line for line in rig.stack.log_of(name).splitlines() if not line.startswith("[WARN]")] == []


def test_two_robots_in_two_namespaces_do_not_mix():
    drives = winding(15.0), winding(15.0, start=replace(START, yaw_deg=-115.0))
    with (
        Rig({"datum": DATUM}, driver_messages(drives[0].recording)) as one,
        Rig({"datum": DATUM}, driver_messages(drives[1].recording)) as two,
    ):
        for rig in (one, two):
            rig.start("all_nodes")
        for rig in (one, two):
            rig.ready()
        for second in range(1, 16):
            for rig in (one, two):
                rig.play(second)
                rig.catch_up()
        one.call("ins/reset")
        one.wait(lambda: "place_known" not in one.last_facts("ekf_fusion"), "the reset")
        for rig, simulated in zip((one, two), drives, strict=True):
            true_m = true_poses(simulated, 15.0)[0][0]
            assert xyz(rig.heard[FILTERED][-1].pose.pose.position)[:2] == pytest.approx(true_m[:2], abs=0.5)
        assert two.facts("ekf_fusion")["place_known"] == "true"
        assert two.last_facts("ekf_fusion")["imu_samples"] == str(len(drives[1].recording.imu))


def test_ctrl_c_during_replay_leaves_no_traceback_no_process_and_no_result(tmp_path):
    write_drive(tmp_path / "drive", winding(60.0).recording)
    process = subprocess.Popen(
        [sys.executable, "-m", "ins_aided", "replay", tmp_path / "drive", "--out", tmp_path / "out", "--speed", "1"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    children, deadline_s = Path(f"/proc/{process.pid}/task/{process.pid}/children"), time.monotonic() + 60.0
    while len(children.read_text().split()) < len(NODE_NAMES):
        assert time.monotonic() < deadline_s
        time.sleep(0.1)
    time.sleep(1.0)
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    assert "Traceback" not in process.communicate(timeout=60.0)[1]
    assert process.returncode == 130
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)
    assert not (tmp_path / "out").exists()


def test_two_hosts_keep_working_through_packet_loss():
    if missing := [tool for tool in ("unshare", "nsenter", "ip", "nft") if not shutil.which(tool)]:
        pytest.skip(f"two hosts need {', '.join(missing)}, from util-linux, iproute2 and nftables")
    apart = ["unshare", "--user", "--map-root-user", "--net"]
    probe = "ip link add name one type veth peer name two && nft add table inet probe"
    if (tried := subprocess.run([*apart, "sh", "-c", probe], capture_output=True, text=True, check=False)).returncode:
        pytest.skip(f"network namespaces cannot be made here: {tried.stderr.strip()}")
    script = Path(__file__).parents[1] / "two_hosts.py"
    done = subprocess.run([*apart, sys.executable, script], capture_output=True, text=True, timeout=600, check=False)
    print(done.stdout)
    assert done.returncode == 0, done.stderr
