"""The clock's mapping on simulated links, and the serial device on a pseudo-terminal."""

import os
import termios
import time
import tty

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ins_aided.recordings.load import load_recording
from ins_aided.sensors import device as device_module
from ins_aided.sensors.device import SerialDevice
from ins_aided.sensors.device_clock import DeviceClock
from ins_aided.sensors.protocols.stream import FrameStream
from ins_aided.sensors.samples import NO_SAMPLES, Fix
from ins_aided.settings import Settings
from ins_aided.settings.files import changed

MS = 10**6
HOST_NS = 1_750_000_000 * 10**9


def link(seconds, drift, seed=0):
    """A 100 Hz device behind a USB adapter that hands over every 16 ms, read by a busy computer."""
    device_ns = np.arange(seconds * 100) * 10 * MS
    true_ns = HOST_NS + np.rint(device_ns * (1 + drift)).astype(np.int64)
    ticks = (true_ns + MS) // (16 * MS) + 1
    delays_ns = np.random.default_rng(seed).exponential(4 * MS, ticks[-1] - ticks[0] + 1).astype(np.int64)
    return device_ns, true_ns, np.maximum.accumulate(ticks * 16 * MS + delays_ns[ticks - ticks[0]])


def mapped(device_ns, arrival_ns, clock=None):
    clock, starts = clock or DeviceClock(), np.flatnonzero(np.diff(arrival_ns)) + 1
    batches = zip(np.split(device_ns, starts), arrival_ns[[0, *starts]].tolist(), strict=True)
    return np.concatenate([clock.stamps_ns(batch.tolist(), arrival) for batch, arrival in batches])


@pytest.mark.parametrize("drift", [0.0, 50e-6, -3e-3, 5e-3])
def test_stamps_lose_the_jitter_and_follow_the_drift(drift):
    device_ns, true_ns, arrival_ns = link(90, drift)
    clock = DeviceClock()
    stamps_ns = mapped(device_ns, arrival_ns, clock)
    assert np.std(arrival_ns - true_ns) > 5 * MS
    assert np.abs(np.diff(stamps_ns) - 10 * MS).max() <= 1.2 * MS
    assert np.diff(stamps_ns - true_ns)[1500:].std() < 0.02 * MS
    assert 0 < (stamps_ns - true_ns)[1500:].min() < (stamps_ns - true_ns)[1500:].max() < 5 * MS
    assert clock.drift == pytest.approx(drift, abs=1e-4)


def test_a_stalled_reader_does_not_move_the_stamps():
    device_ns, true_ns, arrival_ns = link(40, 0.0)
    arrival_ns[2000:2400] = arrival_ns[2400] - 400 + np.arange(400) // 50  # the backlog comes in several reads
    assert np.abs(mapped(device_ns, arrival_ns) - true_ns)[1000:].max() < 5 * MS


@pytest.mark.parametrize(
    ("whose", "step_s"), [("device", -20), ("device", 500), ("host", 100), ("host", 1.5), ("host", -100)]
)
def test_a_clock_that_is_set_is_followed(whose, step_s):
    device_ns, true_ns, arrival_ns = link(40, 0.0)
    first = np.searchsorted(arrival_ns, arrival_ns[2000])
    for stepped in (device_ns,) if whose == "device" else (true_ns, arrival_ns):
        stepped[first:] += round(step_s * 1e9)
    stamps_ns = mapped(device_ns, arrival_ns)
    assert np.abs(stamps_ns - true_ns)[2600:].max() < 8 * MS
    assert (np.diff(stamps_ns) <= 0).sum() == (step_s == -100)


class Cable:
    """A pseudo-terminal under a name that stays, as udev gives one."""

    def __init__(self, path):
        self.path, self.ends = path, ()

    def plug(self):
        self.ends = os.openpty()
        tty.setraw(self.ends[1])
        self.path.symlink_to(os.ttyname(self.ends[1]))

    def unplug(self):
        for end in self.ends:
            os.close(end)
        self.ends = ()
        self.path.unlink(missing_ok=True)

    def play(self, device, stream, start_ns=HOST_NS, paced_by=None):
        """Sends it in pieces, each up to 3 ms after the last sample in it was taken, or evenly over a second.

        The computer's clock is simulated, so that the test's own pace does not matter.
        """
        samples, readings, taken_ns, random = NO_SAMPLES, [], 0, np.random.default_rng(0)
        for place in range(0, len(stream), 97):
            os.write(self.ends[0], stream[place : place + 97])
            now_ns = start_ns + round(place / len(stream) * 1e9)
            if paced_by:
                taken_ns = max(
                    [taken_ns, *(event.device_ns or 0 for event in paced_by.feed(stream[place : place + 97]))]
                )
                now_ns = start_ns + taken_ns + int(random.integers(3 * MS))
            more, others = device.poll(lambda now_ns=now_ns: now_ns, 2.0)
            samples, readings = samples + more, readings + others
        more, others = device.poll(lambda: now_ns, 0.05)
        return samples + more, readings + others


@pytest.fixture
def cable(tmp_path, monkeypatch):
    monkeypatch.setattr(device_module, "_RETRY_S", 0.0)
    cable = Cable(tmp_path / "ttyIMU")
    cable.plug()
    yield cable
    cable.unplug()


def opened(cable, **given):
    given = {f"device.{name}": value for name, value in {"port": str(cable.path), **given}.items()}
    return SerialDevice(changed(Settings(), given))


@pytest.mark.parametrize("name", ["xsens_binary/capture_2.bin", "ublox/ublox-neo-m8u.log", "ublox/ublox-neo-m8l.log"])
def test_a_real_capture_gives_live_what_it_gives_as_a_file(data, cable, name):
    path, device = data / "devices" / name, opened(cable)
    samples, readings = cable.play(device, path.read_bytes(), paced_by=FrameStream())
    recording = load_recording([path], Settings()).recording
    assert_array_equal((samples.gyro, samples.accel), (recording.imu.gyro, recording.imu.accel))
    assert_allclose(np.diff(samples.stamps_ns), np.diff(recording.imu.stamps_ns), rtol=0.1001)
    assert np.median(np.abs(np.diff(samples.stamps_ns - recording.imu.stamps_ns))) < 0.05 * MS
    fixes = [reading for reading in readings if isinstance(reading, Fix)]
    assert [fix.place for fix in fixes] == [fix.place for fix in recording.fixes]
    for live, filed in zip(fixes, recording.fixes, strict=True):
        live_ns, filed_ns = live.stamp_ns - samples.stamps_ns[-1], filed.stamp_ns - recording.imu.stamps_ns[-1]
        assert abs(live_ns - filed_ns) < 120 * MS  # the m8l sends its IMU every 90 ms
    assert device.is_si
    assert device.problem == ""
    device.close()


def test_it_resynchronises_after_noise_and_reconnects(data, cable):
    capture, device = (data / "devices" / "xsens_binary" / "capture_1.bin").read_bytes(), opened(cable)
    noise = np.random.default_rng(0).bytes(40) + b"\xfa\xff\x36\x20"
    before, _ = cable.play(device, capture.replace(b"\xfa\xff\x36", noise + b"\xfa\xff\x36") + capture[:50])
    assert len(before) == 96
    assert device.facts()["damaged frames"] >= 100
    cable.unplug()
    device.poll(time.time_ns, 1.0)
    assert "connection is lost" in device.problem
    device.poll(time.time_ns, 0.0)
    assert "plug it in" in device.problem
    cable.plug()
    device.poll(time.time_ns, 0.0)
    after, _ = cable.play(device, capture, start_ns=HOST_NS + 5 * 10**9)
    assert_array_equal(after.accel, before.accel)
    assert abs(after.stamps_ns[0] - HOST_NS - 5 * 10**9) < 20 * MS
    assert (device.problem, device.facts()["reconnections"]) == ("", 1)
    device.close()


@pytest.mark.parametrize("time_cell", ["t_ms", "-"])
def test_the_raw_loggers_lines_come_in_their_own_units(data, cable, time_cell):
    lines = (data / "devices" / "raw_logger" / "imu_1934.csv").read_bytes().splitlines(keepends=True)[:101]
    device = opened(cable, protocol="csv", columns=f"ax,ay,az,gx,gy,gz,{time_cell}")
    samples, _ = cable.play(device, b"".join(lines))
    assert not device.is_si
    assert_array_equal(np.hstack((samples.accel, samples.gyro)), np.loadtxt(lines[1:], delimiter=",")[:, :6])
    assert np.diff(samples.stamps_ns).min() > 0
    assert np.diff(samples.stamps_ns).mean() == pytest.approx(10 * MS, rel=0.03)
    device.close()


@pytest.mark.parametrize(
    ("protocol", "stream", "cause"),
    [
        ("auto", b"", "nothing arrives"),
        ("auto", b"1,2,3\n", "check device.baud"),
        ("auto", b"$GPTXT,01*62\r\n", "NMEA arrives, but no IMU samples"),
        ("csv", b"\n1,2,3\n", "'1,2,3' do not fit device.columns"),
    ],
)
def test_it_says_why_no_samples_come(cable, monkeypatch, protocol, stream, cause):
    device, clock = opened(cable, protocol=protocol), time.monotonic
    monkeypatch.setattr(device_module.time, "monotonic", lambda: clock() + 3.0)
    if stream:
        cable.play(device, stream)
    assert cause in device.problem
    assert "another program" in opened(cable).problem
    device.close()


@pytest.mark.parametrize("greeting", [b"", b"calibrating\n"])
def test_a_board_that_restarts_on_opening_and_is_silent_for_long_is_waited_for(cable, monkeypatch, greeting):
    now_s, openings_s = [0.0], []
    monkeypatch.setattr(device_module.time, "monotonic", lambda: now_s[0])
    device = opened(cable, protocol="csv")
    for now_s[0] in range(100):
        if device.facts()["reconnections"] == len(openings_s):
            openings_s.append(now_s[0])
            os.write(cable.ends[0], greeting)
        calibrated = now_s[0] - openings_s[-1] > 15
        os.write(cable.ends[0], b"\n1,0,0,0,0,0,9.8\n" * calibrated)
        if len(device.poll(time.time_ns, 1.0 if calibrated else 0.002)[0]):
            break
    assert (device.facts()["IMU samples"], device.facts()["reconnections"]) == (1, 2)
    device.close()


def test_closing_the_port_leaves_dtr_up(cable):
    modes = termios.tcgetattr(cable.ends[1])
    modes[2] |= termios.HUPCL
    termios.tcsetattr(cable.ends[1], termios.TCSANOW, modes)
    opened(cable).close()
    assert not termios.tcgetattr(cable.ends[1])[2] & termios.HUPCL
