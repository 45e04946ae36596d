"""Faulty sensors: what `check` prints, what a run's summary says, and that the printed settings mend them."""

import json
import math
import shlex
from dataclasses import replace

import numpy as np
import pytest
from faulty_drives import (
    FAULTS,
    QUICK,
    SCENARIO,
    SETTINGS,
    clipped,
    field_times,
    later,
    mounted,
    scaled,
    wheels_times,
    with_imu,
)

from ins_aided.cli.main import main
from ins_aided.evaluation.offline import navigate
from ins_aided.evaluation.recording_check import check_recording
from ins_aided.evaluation.summary import summary_of_run
from ins_aided.recordings.bags.writer import BagWriter, header, xyz
from ins_aided.recordings.drive_folder import write_drive
from ins_aided.recordings.load import load_recording
from ins_aided.sensors.clipping import ClippingFinder
from ins_aided.sensors.conditioning import Conditioner
from ins_aided.sensors.epochs import EpochCutter
from ins_aided.sensors.health.monitor import HealthMonitor
from ins_aided.sensors.samples import ImuSamples
from ins_aided.settings import Settings
from ins_aided.settings.files import changed
from ins_aided.simulation import Leg, simulate

# A run takes long, and its summary has the same source for every fault.
ONE_OF_EACH_KIND = {
    "NED",
    "g",
    "degrees",
    "microtesla",
    "no gravity",
    "increments",
    "GNSS another epoch",
    "velocity NED",
    "dead encoder",
    "clipping",
}


@pytest.fixture(scope="module")
def drive():
    return simulate(SCENARIO).recording


@pytest.fixture(scope="module")
def clean_run(drive):
    return navigate(drive, SETTINGS)


def checked(capsys, *words):
    """What `check` prints, and the words of the command that it ends with."""
    assert main(["check", *map(str, words)]) == 0
    printed = capsys.readouterr().out
    return printed, shlex.split(printed.splitlines()[-1])[1:]


def settings_in(command):
    return [word for place, word in enumerate(command) if "--set" in command[max(place - 1, 0) : place + 1]]


def run_says(capsys, folder):
    """The warnings of a run, or why it never started."""
    if main(["run", str(folder), "--out", str(folder / "out"), *QUICK]):
        return capsys.readouterr().err
    capsys.readouterr()
    return "\n".join(json.loads((folder / "out" / "summary.json").read_text())["warnings"])


def live_warnings(recording, settings=SETTINGS, lead_s=0.0):
    """Every warning that a node would give at some time. Fixes arrive `lead_s` before their stamps."""
    monitor, conditioner, seen = HealthMonitor(settings), Conditioner(settings), set()
    waiting = recording.readings()[::-1]
    for count, epoch in enumerate(EpochCutter(5).cut(conditioner.imu(recording.imu))):
        while waiting and waiting[-1].stamp_ns <= epoch.end_ns + lead_s * 1e9:
            monitor.add(waiting.pop())
        monitor.step(epoch)
        if count % 50 == 49:
            seen.update(monitor.warnings())
    return "\n".join(seen | set(monitor.warnings()))


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named_and_the_printed_setting_mends_it(tmp_path, capsys, drive, name):
    fault, words, setting = FAULTS[name]
    write_drive(tmp_path, fault(drive))
    printed, command = checked(capsys, tmp_path)
    assert words in printed.partition("Found")[2]
    if name in ONE_OF_EACH_KIND:
        assert words in run_says(capsys, tmp_path)
    given = settings_in(command)
    assert [word[: len(setting)] for word in given[1::2]] == ([setting] if setting else [])
    if setting and name != "clipping":
        assert "Nothing is wrong" in checked(capsys, tmp_path, *given)[0]


@pytest.mark.parametrize("name", sorted(FAULTS.keys() - {"GNSS another epoch"}))
def test_the_monitor_names_it_too(drive, name):
    fault, words, _ = FAULTS[name]
    warnings = live_warnings(fault(drive))
    assert words in warnings
    assert " | " not in warnings


@pytest.mark.parametrize("offset_s", [3.0, -18.0, 1.7e9])
def test_the_monitor_names_another_clock_without_any_motion(offset_s):
    parked = simulate(replace(SCENARIO, legs=[Leg(8)], wheel=None, magnetometer=None)).recording
    warning = live_warnings(later(offset_s)(parked), lead_s=offset_s)
    assert float(warning.partition("gnss.time_offset_s to ")[2]) == pytest.approx(-offset_s, abs=0.2)
    assert not live_warnings(parked)


def test_a_growing_backlog_of_imu_samples_is_no_other_clock():
    parked = simulate(replace(SCENARIO, legs=[Leg(20)], wheel=None, magnetometer=None)).recording
    monitor, waiting = HealthMonitor(SETTINGS), parked.readings()[::-1]
    for epoch in EpochCutter(5).cut(parked.imu[: len(parked.imu) // 2]):
        while waiting and waiting[-1].stamp_ns <= 1.5 * epoch.end_ns:
            monitor.add(waiting.pop())
        monitor.step(epoch)
        assert monitor.warnings() == []


def test_several_faults_at_once_are_mended_in_one_go(tmp_path, capsys, drive, clean_run):
    faulty = later(18)(scaled(math.degrees(0.02), 0.02 / 9.80665)(mounted(-90, 0, 180)(field_times(1e6)(drive))))
    write_drive(tmp_path, faulty)
    printed, _ = checked(capsys, tmp_path)
    (tmp_path / "mend.yaml").write_text(printed[printed.index("  /**:") : printed.index("Or as")])
    assert "Nothing is wrong" in checked(capsys, tmp_path, "--config", tmp_path / "mend.yaml")[0]
    assert main(["run", str(tmp_path), "--out", str(tmp_path / "out"), "--config", str(tmp_path / "mend.yaml")]) == 0
    last = np.genfromtxt(tmp_path / "out" / "trajectory.csv", delimiter=",", names=True)[-1]
    assert abs(last["yaw"] - clean_run.trajectory["yaw"][-1]) < 1.0
    assert abs(last["lat"] - clean_run.trajectory["lat"][-1]) < 1e-5


@pytest.mark.parametrize(
    ("given", "words"), [("imu.accel_unit=g", "imu.accel_unit: m/s^2"), ("imu.gyro_unit=deg/s", "imu.gyro_unit: rad/s")]
)
def test_a_needless_setting_is_taken_back(tmp_path, capsys, drive, given, words):
    write_drive(tmp_path, drive)
    printed, command = checked(capsys, tmp_path, "--set", given)
    assert words in printed
    assert given not in command


def restamped(change):
    return lambda d: with_imu(d, stamps_ns=change(d.imu.stamps_ns, np.arange(len(d.imu))))


def spoilt(value):
    def fault(drive):
        accel = drive.imu.accel.copy()
        accel[100::97, 1] = value
        return with_imu(drive, accel=accel)

    return fault


REPAIRED = {
    "NaN": (spoilt(math.nan), "dropped 23 samples: IMU values"),
    "infinite": (spoilt(-math.inf), "dropped 23 samples: IMU values"),
    "NaN wheels": (wheels_times(math.nan), "wheel speeds: not finite"),
    "zero field": (field_times(0.0), "magnetic field zero"),
    "zero": (restamped(lambda stamps, rows: stamps * (rows % 50 != 49)), "re-timed 4"),
    "repeated": (restamped(lambda stamps, rows: stamps[rows - (rows % 10 == 9)]), "re-timed 2"),
    "disordered": (
        lambda d: replace(d, imu=d.imu[np.argsort(np.arange(2301) + 1.5 * (np.arange(2301) % 9 == 8))]),
        "order",
    ),
    "bursts": (restamped(lambda stamps, rows: stamps[np.minimum(-(-rows // 10) * 10, rows[-1])]), "bursts"),
}


def coasting(drive):
    """Without fixes, wheels or a field for most of the way, so that the result rests on the IMU."""
    streams = ("fixes", "gnss_velocities", "wheel_speeds", "magnetic_fields")
    return replace(drive, **{name: [r for r in getattr(drive, name) if r.stamp_ns < 25e9] for name in streams})


def at_45_s(run):
    return np.array([np.interp(45.0, run.trajectory.seconds, run.trajectory[name]) for name in ("east", "north")])


@pytest.fixture(scope="module")
def coasted(drive):
    return navigate(coasting(drive), SETTINGS)


@pytest.mark.parametrize("name", REPAIRED)
def test_bad_samples_are_counted_and_do_little_harm(tmp_path, capsys, drive, coasted, name):
    fault, words = REPAIRED[name]
    faulty = fault(coasting(drive))
    run = navigate(faulty, SETTINGS)
    assert words in "\n".join(summary_of_run(run, SETTINGS, faulty)["warnings"])
    assert np.linalg.norm(at_45_s(run) - at_45_s(coasted)) < (3.0 if name in ("NaN wheels", "zero field") else 0.3)
    if name != "NaN wheels":  # in a table, an empty cell is no reading
        write_drive(tmp_path, faulty)
        assert words in checked(capsys, tmp_path)[0]


def test_clipping_grows_the_uncertainty_to_cover_the_error(drive):
    blind = changed(SETTINGS, {"aids": "zvu,zaru"})
    start = replace(drive, imu=drive.imu[:1000], fixes=[], gnss_velocities=[], wheel_speeds=[], magnetic_fields=[])
    clean, harmed = (navigate(each, blind).trajectory for each in (start, clipped(start)))
    error_deg = abs(harmed["yaw"][-1] - clean["yaw"][-1])
    grown_deg = math.sqrt(harmed["sigma_yaw"][-1] ** 2 - clean["sigma_yaw"][-1] ** 2)
    assert 0.3 * grown_deg < error_deg < 3.0 * grown_deg


def test_a_noiseless_robot_that_holds_its_top_speed_is_not_clipping():
    seconds = np.arange(3000) * 0.02
    signals = np.tile((0.0, 0.0, 0.0, 0.0, 0.0, 9.8), (3000, 1))
    signals[:, 2] = np.clip(2.0 * np.sin(seconds), -0.8, 0.8)
    signals[:, 4] = 0.1 * seconds * signals[:, 2]
    samples = ImuSamples(np.rint(seconds * 1e9).astype(np.int64), signals[:, :3], signals[:, 3:])
    assert ClippingFinder(SETTINGS.imu).find(samples, signals, 1) == []


@pytest.mark.parametrize("variance", [0.0, 1e12, math.nan, -1.0, 1e300])
def test_any_covariance_in_a_bag(tmp_path, capsys, drive, variance):
    """Only -1 means anything in an Imu: that there is no such reading. Here every tenth message has the value."""
    pytest.importorskip("rosbags")
    with BagWriter(tmp_path / "bag") as bag:
        for row, stamp_ns in enumerate((drive.imu.stamps_ns[:300] + 10**9).tolist()):
            covariance = np.eye(3).ravel() * 1e-4 if row % 10 else np.full(9, variance)
            fields = {"angular_velocity": xyz(drive.imu.gyro[row]), "linear_acceleration": xyz(drive.imu.accel[row])}
            fields |= {"header": header(stamp_ns, "base_link"), "angular_velocity_covariance": covariance}
            bag.write("imu", "sensor_msgs/msg/Imu", stamp_ns, fields)
        for fix in drive.fixes[:12]:
            latitude, longitude = np.degrees(fix.place[:2])
            fields = {"header": header(fix.stamp_ns + 10**9, "base_link"), "position_covariance_type": 2}
            fields |= {"latitude": latitude, "longitude": longitude, "position_covariance": np.full(9, variance)}
            bag.write("fix", "sensor_msgs/msg/NavSatFix", fix.stamp_ns + 10**9, fields)
    for said in (checked(capsys, tmp_path / "bag")[0], run_says(capsys, tmp_path / "bag")):
        assert ("dropped 30 samples" in said) == (variance == -1.0)
    assert math.isfinite(json.loads((tmp_path / "bag" / "out" / "summary.json").read_text())["final_sigma_m"])


def test_stamps_that_never_advance_are_named(tmp_path, capsys, drive):
    write_drive(
        tmp_path,
        replace(drive, imu=ImuSamples(drive.imu.stamps_ns * 0, drive.imu.gyro, drive.imu.accel), magnetic_fields=[]),
    )
    assert "never advance" in checked(capsys, tmp_path)[0]
    assert "never advance" in run_says(capsys, tmp_path)


def test_gaps_and_jumps_are_counted(drive):
    imu = drive.imu[:500] + drive.imu[600:]
    findings = check_recording(replace(drive, imu=imu + imu[:400]), SETTINGS)[0].findings
    assert [subject for subject, finding in findings.items() if finding] == ["gaps", "jumps"]
    assert "1, the longest 2.02 s" in findings["gaps"].cause


def test_no_alarm_on_the_simulated_drive_or_with_a_lagging_velocity(drive, clean_run):
    assert summary_of_run(clean_run, SETTINGS, drive)["warnings"] == []
    assert not live_warnings(drive)
    assert not live_warnings(later(0.6, "gnss_velocities")(drive))


@pytest.mark.parametrize("name", ["colorado_rtk", "comma_highway", "husky_lot", "kingston_urban", "kitti_0028"])
def test_no_alarm_on_real_drives(drives, capsys, name):
    printed = checked(capsys, drives / name, "--config", "diff_drive" if name == "husky_lot" else "car")[0]
    found = [line for line in printed.splitlines() if line.startswith("  - ")]
    # The phone lies beside iron. In the town, the receiver holds its last fix at speed, and once is 40 m out.
    real = {"comma_highway": ["173 µT"], "kingston_urban": ["the fixes contradict", "repeats its last position"]}
    real["husky_lot"] = ["for 10 s the pose was not trusted"]  # its fixes run off from the wheels' track as it sets out
    assert all(words in line for words, line in zip(real.get(name, []), found, strict=True))
    assert name in real or "Nothing is wrong" in printed
    recording = load_recording([drives / name], Settings()).recording
    # Kingston's first eight minutes are at rest, and poor fixes come in the twelve after them.
    assert not live_warnings(replace(recording, imu=recording.imu[5000:12_000]) if "kingston" in name else recording)


def test_check_finds_the_settings_of_the_raw_logger_and_the_husky_bag(data, capsys):
    command = checked(capsys, data / "devices" / "raw_logger")[1]
    assert {"imu.gyro_unit=deg/s", "imu.mounting_rpy_deg=[0,0,180]"} < set(command)
    assert "Nothing is wrong" in checked(capsys, data / "devices" / "raw_logger", *settings_in(command))[0]
    pytest.importorskip("rosbags")
    assert checked(capsys, data / "bags" / "husky_lot.bag")[1][-1] == "imu.mounting_rpy_deg=[90,0,-90]"
