"""Splits the nodes over two hosts that lose 5 % of their packets. test_nodes_faults.py runs it in a network namespace.

That namespace is the sensors' host, and it makes the other. Neither has a link to anywhere else.
"""

import json
import os
import socket
import subprocess
from importlib import metadata

import numpy as np
import rclpy
from rig import FILTERED, LOCAL, Rig, driver_messages, track
from short_drives import DATUM, true_poses, winding

from ins_aided.presets import preset_folder
from ins_aided.replay.stack import isolate

ADDRESSES = "10.77.0.1", "10.77.0.2"
DURATION_S = 15.0
LOSSY = """table inet lossy { chain incoming { type filter hook prerouting priority 0;
    iifname != "lo" numgen random mod 100 < 5 counter drop; }; }"""


def run(*words, **more):
    return subprocess.run(words, check=True, text=True, stdout=subprocess.PIPE, **more).stdout


def connect(far_pid):
    """Returns the command that leads to the far host."""
    far = "nsenter", f"--target={far_pid}", "--net"
    run("ip", "link", "add", "name", "link0", "type", "veth", "peer", "name", "link1", "netns", str(far_pid))
    for index, host in enumerate(((), far)):
        run(*host, "ip", "address", "add", f"{ADDRESSES[index]}/30", "dev", f"link{index}")
        for link in ("lo", f"link{index}"):
            run(*host, "ip", "link", "set", link, "up")
        run(*host, "nft", "--file", "-", input=LOSSY)
    return far


def dropped(*host):
    rules = json.loads(run(*host, "nft", "--json", "list", "ruleset"))["nftables"]
    return next(part["counter"]["packets"] for part in rules[-1]["rule"]["expr"] if "counter" in part)


def drive(far):
    simulated = winding(DURATION_S)
    with Rig({"datum": DATUM}, driver_messages(simulated.recording)) as rig:
        rig.start("imu_bridge", "strapdown_ins", "zupt_detector")
        rig.start("coarse_alignment", "ekf_fusion", through=far)
        rig.ready()
        before, lags_s = dropped(*far), []
        for tick in range(round(DURATION_S * 50) + 1):  # in real time, since resending a packet takes real time
            rig.send(tick / 50)
            rig.wait(lambda: False, "", 0.02)
            lags_s.append(rig.now_s - rig.latest_s(FILTERED))
        rig.wait(lambda: rig.latest_s(FILTERED) == rig.latest_s(LOCAL) == DURATION_S, "the last output")
        seconds, positions_m, _ = track(rig.heard[FILTERED])
        errors_m = np.linalg.norm((positions_m - true_poses(simulated, seconds)[0])[seconds > 12.0, :2], axis=1)
        local_s, local_m, _ = track(rig.heard[LOCAL])
        steps_m = np.linalg.norm(np.diff([local_m, true_poses(simulated, local_s)[0]], axis=1), axis=2)
        samples, lost = int(rig.facts("ekf_fusion")["imu_samples"]), dropped(*far) - before
        print(f"{lost} packets lost; {samples} samples arrived; the error is at most {errors_m.max():.2f} m")
        lag_s = np.median(lags_s[len(lags_s) // 2 :])
        print(f"odometry/filtered comes back {lag_s:.2f} s after the IMU, in the median")
        assert lag_s < 0.6
        assert lost > 30
        assert samples == len(simulated.recording.imu)
        assert errors_m.max() < 2.0
        assert local_s[0] < 10.0
        assert np.abs(steps_m[0] - steps_m[1]).max() < 0.05


def main():
    assert [name for _, name in socket.if_nameindex() if "UP" in run("ip", "-oneline", "link", "show", name)] == [], (
        "this must run in a network namespace of its own"
    )
    command = ["unshare", "--net", "sh", "-c", "echo && read -r _"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as far_host:
        far_host.stdout.readline()
        far = connect(far_host.pid)
        isolate()
        os.environ["ROS_STATIC_PEERS"] = ";".join(ADDRESSES)
        variable, version = ("FASTRTPS", 2) if int(metadata.version("rclpy").split(".")[0]) < 8 else ("FASTDDS", 3)
        os.environ[f"{variable}_DEFAULT_PROFILES_FILE"] = str(preset_folder() / f"lossy_link_fastdds{version}.xml")
        rclpy.init()
        drive(far)


if __name__ == "__main__":
    main()
