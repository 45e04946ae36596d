"""The nodes in real time: load, delay, loss, overload and memory. Needs ROS 2 and Linux.

python benchmarks/live.py [rates] [overload] [memory]
python benchmarks/live.py --against OTHER_CHECKOUT
"""

import argparse
import os
import sys
import tempfile
import time
from bisect import bisect_right
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

os.environ["INS_AIDED_NUMBA"] = "0"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from page_tables import table
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from ins_aided.nodes import messages, wire
from ins_aided.nodes.base import RELIABLE
from ins_aided.nodes.executor import make_executor
from ins_aided.recordings.ros_inputs import ROS_INPUTS
from ins_aided.replay.player import Player
from ins_aided.replay.stack import Stack, isolate
from ins_aided.settings import Settings
from ins_aided.settings.files import NODE_NAMES, changed
from ins_aided.simulation import load_scenario, simulate

_MEASURED_S = (15.0, 45.0)  # of the demo drive: moving, with GNSS
_CHECKOUT = Path(__file__).resolve().parents[1]
_HEADER = "IMU", "processes", "samples lost", "cores", "median delay", "99 %", "other work", "stolen"
_ZERO_NS = 1_700_000_000 * 10**9


def _demo(rate_hz, laps=1, legs=None):
    demo = load_scenario("demo")
    imu, gnss = replace(demo.imu, rate_hz=rate_hz, jitter_s=0.02 / rate_hz), replace(demo.gnss, rate_hz=10.0)
    return simulate(replace(demo, imu=imu, gnss=gnss, legs=list(demo.legs[:legs]) * laps, outages=())).recording


def _cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _busy_and_stolen_s():
    """Of all cores. Time is stolen when a virtual machine has work and its host runs something else."""
    user, nice, system, *_, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return np.array((user + nice + system, stolen)) / os.sysconf("SC_CLK_TCK")


def _memory_mb(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


class _Driver:
    """Sends messages that were serialised beforehand, each at its time, and never waits for the nodes."""

    def __init__(self, recording, stack):
        self.node, self._executor, self._stack = rclpy.create_node("driver"), make_executor(), stack
        self.reports, self.delays_s, self._sent_s, self.samples = {}, [], {}, 0
        publishers, self._schedule = {}, []
        for reading in recording.readings():
            topic, message = (
                ROS_INPUTS[type(reading)].topic,
                messages.reading_message(reading, reading.stamp_ns + _ZERO_NS, ""),
            )
            if topic not in publishers:
                publishers[topic] = self.node.create_publisher(type(message), topic, RELIABLE)
            self._schedule.append((reading.stamp_ns, publishers[topic], serialize_message(message)))
        self._imu_out, imu = self.node.create_publisher(Imu, "imu/data_raw", RELIABLE), recording.imu
        for stamp_ns, row in zip(imu.stamps_ns.tolist(), np.hstack((imu.gyro, imu.accel)).tolist(), strict=True):
            self._schedule.append((stamp_ns, self._imu_out, wire.pack_imu(stamp_ns + _ZERO_NS, b"base_link", row)))
        self._schedule.sort(key=lambda entry: entry[0])
        self.node.create_subscription(Odometry, "odometry/local", self._on_local, RELIABLE, raw=True)
        for kind, topic in ((Odometry, "odometry/filtered"), (TFMessage, "/tf")):  # as a robot would
            self.node.create_subscription(kind, topic, lambda _: None, RELIABLE, raw=True)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, RELIABLE)
        self._executor.add_node(self.node)

    def await_reports(self, rounds=3):
        for _ in range(rounds):
            self.reports = {}
            while len(self.reports) < len(NODE_NAMES):
                self._stack.check()
                self._executor.spin_once(timeout_sec=0.1)

    def play(self, from_s, to_s, speed=1.0):
        first, stop = (bisect_right(self._schedule, s * 1e9, key=lambda entry: entry[0]) for s in (from_s, to_s))
        zero_s = time.perf_counter() - from_s / speed
        for stamp_ns, publisher, data in self._schedule[first:stop]:
            while (early_s := zero_s + stamp_ns * 1e-9 / speed - time.perf_counter()) > 0.0:
                self._executor.spin_once(timeout_sec=early_s)
            if publisher is self._imu_out:
                self._sent_s[stamp_ns + _ZERO_NS], self.samples = time.perf_counter(), self.samples + 1
            publisher.publish(data)

    def count(self, key):
        return {
            name: int(next(v.value for v in report.values if v.key == key)) for name, report in self.reports.items()
        }

    def close(self):
        self._executor.shutdown()
        self.node.destroy_node()

    def _on_local(self, data):
        if sent_s := self._sent_s.get(wire.stamp_of(data)):
            self.delays_s.append(time.perf_counter() - sent_s)

    def _on_report(self, message):
        self.reports[message.status[0].name] = message.status[0]


def _at_rate(rate_hz, executables, checkout=_CHECKOUT):
    recording = _demo(rate_hz, legs=7)
    with Stack(Settings()) as stack:
        stack.start(*executables, through=("env", "-C", str(checkout), f"PYTHONPATH={checkout}"))
        driver = _Driver(recording, stack)
        driver.await_reports()
        driver.play(0.0, _MEASURED_S[0])
        driver.delays_s.clear()
        pids = [process.pid for process in stack.processes.values()] + [os.getpid()]
        before = np.array([*map(_cpu_s, pids), *_busy_and_stolen_s()])
        driver.play(*_MEASURED_S)
        *nodes, own, busy, stolen = (np.array([*map(_cpu_s, pids), *_busy_and_stolen_s()]) - before) / np.diff(
            _MEASURED_S
        )
        driver.await_reports()
        lost = driver.samples - min(driver.count("imu_samples").values())
        driver.close()
    median_ms, worst_ms = np.percentile(driver.delays_s, (50, 99)) * 1e3
    return (
        f"{rate_hz} Hz",
        str(len(executables)),
        f"{lost} of {driver.samples}",
        f"{sum(nodes):.3f}" + (f" ({', '.join(f'{each:.2f}' for each in nodes)})" if len(nodes) > 1 else ""),
        f"{median_ms:.1f} ms",
        f"{worst_ms:.0f} ms",
        f"{max(busy - own - sum(nodes), 0.0):.1f}",
        f"{stolen:.2f}",
    )


def rates():
    cases = ((100, NODE_NAMES), (100, ("all_nodes",)), (400, NODE_NAMES), (1000, ("all_nodes",)))
    print(table(_HEADER, [_at_rate(*case) for case in cases]))
    print("The last two columns are in cores. Cores in brackets:", ", ".join(NODE_NAMES))


def _in_own_domain(domain, checkout):
    os.environ["ROS_DOMAIN_ID"] = str(domain)
    rclpy.init(args=[])
    row = _at_rate(100, ("all_nodes",), checkout)
    rclpy.try_shutdown()
    return row


def side_by_side(other):
    """Both at the same time, so that whatever else the computer does weighs on them alike."""
    checkouts, domain = (_CHECKOUT, other), int(os.environ["ROS_DOMAIN_ID"])
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        rows = list(pool.map(_in_own_domain, (domain, domain - 1), checkouts))
    print(table(("checkout", *_HEADER), [(str(path), *row) for path, row in zip(checkouts, rows, strict=True)]))
    ours, theirs = (float(row[_HEADER.index("cores")]) for row in rows)
    print(f"This checkout takes {ours / theirs:.2f} of the other's CPU.")


def overload():
    recording = _demo(100, laps=3)
    with Stack(Settings()) as stack:
        stack.start("all_nodes")
        driver = _Driver(recording, stack)
        driver.await_reports()
        driver.play(0.0, 450.0, speed=25.0)
        driver.await_reports(5)
        shed, passed = driver.count("imu_samples_shed"), driver.count("imu_samples")
        for name, report in driver.reports.items():
            print(f"{name}: took {passed[name]}, shed {shed[name]}: {report.message}")
        print(f"Sent {driver.samples} samples at 25 times real time.")
        driver.close()


def memory():
    # A quarter of the usual rates, so that the hour passes in minutes.
    recording, settings, rows = _demo(25, laps=24), changed(Settings(), {"filter.rate_hz": 5}), []
    with Stack(settings) as stack:
        stack.start()
        player = Player(settings, stack.check)

        def note(share):
            if (minutes := 10 * (len(rows) + 1)) <= share * 60.01:
                rows.append([f"{minutes} min", *(f"{_memory_mb(p.pid):.1f}" for p in stack.processes.values())])
                print(*rows[-1], file=sys.stderr)

        trajectory = player.play(recording, float("inf"), note)
        player.close()
    print(table(("resident MB after", *NODE_NAMES), rows))
    print(f"{player.outcome(trajectory)[0]['lost_samples']} of {len(recording.imu)} samples were lost.")


def main():
    parts = {part.__name__: part for part in (rates, overload, memory)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--against", type=Path, help="only compare all_nodes at 100 Hz with this checkout's")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(parts)}")
    if arguments.against and not (arguments.against / "ins_aided" / "nodes").is_dir():
        parser.error(f"{arguments.against} is not a checkout of this package")
    isolate()
    with tempfile.TemporaryDirectory() as logs:
        os.environ["ROS_LOG_DIR"] = logs
        if arguments.against:
            side_by_side(arguments.against.resolve())
            return
        rclpy.init(args=[])
        for name in arguments.parts or parts:
            parts[name]()
        rclpy.try_shutdown()


if __name__ == "__main__":
    main()
