"""The decoders against other decoders' output, and against streams that are damaged and cut anywhere."""

import json
import math
import re
import struct
from datetime import datetime
from functools import reduce
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ins_aided.errors import InputError
from ins_aided.recordings.load import load_recording
from ins_aided.sensors.protocols.csv_lines import CsvLines
from ins_aided.sensors.protocols.events import GnssEpoch, Sensed
from ins_aided.sensors.protocols.framing import Framer
from ins_aided.sensors.protocols.stream import FrameStream
from ins_aided.settings import Settings

GGA = "GNGGA,{},3725.58362,S,12205.61915,E,{},12,0.5,4.4,M,-30.0,M,,"


def ubx(kind, payload):
    content, first, second = kind + struct.pack("<H", len(payload)) + payload, 0, 0
    for byte in content:
        first = (first + byte) % 256
        second = (second + first) % 256
    return b"\xb5\x62" + content + bytes((first, second))


def esf_meas(tag_ms, fields):
    words = [kind << 24 | value & 0xFFFFFF for kind, value in fields.items()]
    return ubx(b"\x10\x02", struct.pack(f"<IHH{len(words)}I", tag_ms, len(words) << 11, 0, *words))


def xbus(packets):
    payload = b"".join(struct.pack(">HB", kind, len(value)) + value for kind, value in packets.items())
    length = bytes([len(payload)]) if len(payload) < 255 else struct.pack(">BH", 255, len(payload))
    return b"\xfa\xff\x36" + length + payload + bytes([-sum(b"\xff\x36" + length + payload) % 256])


def nmea(body):
    return f"${body}*{reduce(lambda a, b: a ^ b, body.encode(), 0):02X}\r\n".encode()


def load(path):
    return load_recording([path], Settings(), needs_imu=False)


def in_pieces(random, stream):
    cuts = np.sort(random.integers(len(stream), size=random.choice((1, 30, len(stream) // 3))))
    return [stream[start:end] for start, end in pairwise((0, *cuts, len(stream)))]


@pytest.mark.parametrize("number", range(1, 6))
def test_xsens_captures_agree_with_another_decoder(data, number):
    path = data / "devices" / "xsens_binary" / f"capture_{number}.bin"
    text, recording = path.with_suffix(".decoded.txt").read_text(), load(path).recording

    def vectors(name):
        return np.array(re.findall(rf"^{name}\(.*\n  X:(.*)\n  Y:(.*)\n  Z:(.*)", text, re.M), float).reshape(-1, 3)

    def fields(*names):
        solutions = "".join(re.findall(r"^GNSSPVTData:\n((?:  .*\n)+)", text, re.M))
        return np.array([re.findall(rf"^  {name}:(.*)", solutions, re.M) for name in names], float).T

    assert len(recording.imu) == (96 if number < 5 else 0)  # the fifth has only free acceleration
    assert_allclose((recording.imu.gyro, recording.imu.accel), (vectors("RateOfTurn"), vectors("Acceleration")), 1e-12)
    assert_allclose(
        np.reshape([each.field_t for each in recording.magnetic_fields], (-1, 3)), vectors("MagneticField") * 50e-6
    )
    found = [(*np.degrees(fix.place[:2]) * 1e7, fix.place[2] * 1e3) for fix in recording.fixes]
    assert_allclose(found, fields("Lat", "Lon", "Height"), rtol=1e-12)
    velocities = [each.velocity_enu_m_s * (1e3, 1e3, -1e3) for each in recording.gnss_velocities]
    assert_allclose(velocities, fields("VelE", "VelN", "VelD"))
    if number < 5:  # the device also sends each sample's UTC, which the decoder does not use
        times = re.findall(r"^UTCTime:\n  .*:([\d.]+)Z\nStatus", text, re.M)
        assert_allclose(recording.imu.stamps_ns % (60 * 10**9) / 1e9, np.array(times, float), atol=1e-3)


def test_xsens_increments_stand_in_for_rates(data):
    frames = Framer().feed((data / "devices" / "xsens_binary" / "capture_4.bin").read_bytes())
    whole = [packets_of(content) for _, content in frames]
    del whole[50]  # a lost frame must not stretch the next one's interval
    increments = [{kind: value for kind, value in each.items() if kind not in (0x4023, 0x8023)} for each in whole]
    expected, found = (
        [event.motion for event in FrameStream().feed(b"".join(map(xbus, each))) if isinstance(event, Sensed)]
        for each in (whole, increments)
    )
    assert_allclose(found, expected[1:], atol=2e-3)


def packets_of(content):
    packets = {}
    while content:
        packets[int.from_bytes(content[:2], "big")], content = content[3 : 3 + content[2]], content[3 + content[2] :]
    return packets


@pytest.mark.parametrize("period", [2**32, 864_000_000])
def test_xsens_time_goes_on_over_its_wrap_and_past_a_receiver_without_a_fix(period):
    three = struct.pack(">3f", 1, 2, 3)
    before, after = (
        xbus({0x1060: struct.pack(">I", tick), 0x4020: three, 0x8020: three}) for tick in (period - 40, 60)
    )
    first, epoch, second = FrameStream().feed(before + xbus({0x7010: bytes(94), 0x1060: b"\1\2\3\4"}) + after)
    assert second.device_ns - first.device_ns == 10**7
    assert not epoch.readings(0)[0].usable


@pytest.mark.parametrize(("name", "message", "count"), [("m8u", "UBX-ESF-RAW", 290), ("m8l", "UBX-ESF-MEAS", 211)])
def test_ublox_captures_agree_with_gpsd(data, name, message, count):
    path = data / "devices" / "ublox" / f"ublox-neo-{name}.log"
    lines = path.with_suffix(".log.chk").read_text().splitlines()
    reports, recording = [json.loads(line) for line in lines if line.startswith("{")], load(path).recording
    for quantity, found in (("acc", recording.imu.accel), ("gyro", np.degrees(recording.imu.gyro))):
        theirs = [each for each in reports if each.get("msg") == message and f"{quantity}_x" in each]
        theirs = list({each["timeTag"]: each for each in theirs}.values())  # gpsd repeats its reports
        assert len(theirs) == count
        assert_allclose(found, [[each[f"{quantity}_{axis}"] for axis in "xyz"] for each in theirs], atol=6e-6)
    solved = [
        (datetime.fromisoformat(each["time"][:-1] + "+00:00").timestamp(), each["lat"], each["lon"], each["altHAE"])
        for each in reports
        if each["class"] == "TPV" and "altHAE" in each
    ]
    found = [(round(fix.stamp_ns / 1e9), *np.degrees(fix.place[:2]), fix.place[2]) for fix in recording.fixes]
    reported = [np.abs(np.subtract(solved, fix)).max(axis=1).min() < 1e-9 for fix in found]
    # gpsd leaves out the first fix, and at the m8l's 15:32:00 gives only the solution of another message.
    assert (len(found), sum(reported)) == {"m8u": (3, 2), "m8l": (19, 17)}[name]
    assert recording.imu.stamps_ns[0] < recording.fixes[0].stamp_ns < recording.imu.stamps_ns[0] + 5e8


def test_raw_samples_are_timed_so_that_they_average_to_the_receivers_own(data):
    """ESF-MEAS is the mean of ten raw samples, stamped at their middle: that shows what the reserved word means."""
    frames = Framer().feed((data / "devices" / "ublox" / "ublox-neo-m8u.log").read_bytes())
    raw, means = (
        FrameStream().feed(b"".join(ubx(kind, content[4:]) for _, content in frames if content[:2] == kind))
        for kind in (b"\x10\x03", b"\x10\x02")
    )
    assert len(means) == 29
    for mean in means:
        ten = [each.motion[3:] for each in raw if abs(each.device_ns - mean.device_ns - 5e6) < 5e7]
        assert_allclose(np.mean(ten, axis=0), mean.motion[3:], atol=1.1e-3)


def test_a_receiver_that_speaks_ubx_and_nmea_says_the_same_in_both(data, tmp_path):
    path = data / "devices" / "ublox" / "rtk_walk.ubx"
    (tmp_path / "text").write_bytes(b"\n".join(re.findall(rb"\$GN[ -~]+?\*..", path.read_bytes())))
    binary, text = load(path).recording, load(tmp_path / "text").recording
    assert len(binary.fixes) == len(text.fixes) == 536
    places = [np.array([fix.place for fix in each.fixes]) * (6.4e6, 6.4e6, 1) for each in (binary, text)]
    assert_allclose(*places, rtol=0, atol=0.02)
    assert max(abs(one.stamp_ns - other.stamp_ns) for one, other in zip(binary.fixes, text.fixes, strict=True)) < 1e6
    velocities = {round(each.stamp_ns, -7): each.velocity_enu_m_s[:2] for each in binary.gnss_velocities}
    errors = [each.velocity_enu_m_s[:2] - velocities[each.stamp_ns] for each in text.gnss_velocities]
    assert len(errors) > 400
    assert np.median(np.abs(errors)) < 0.01


def test_wheel_ticks_become_speed():
    ticks = [(1000, 2**23 - 5), (1100, 15), (1200, 25 | 1 << 23)]
    stream = b"".join(esf_meas(tag_ms, {10: count}) for tag_ms, count in ticks) + esf_meas(1300, {11: -1500})
    found = [(event.device_ns / 1e6, *event.speed) for event in FrameStream(wheel_tick_m=0.02).feed(stream)]
    assert_allclose(found, [(1050, 4.0), (1150, -2.0), (1300, -1.5)])


def test_the_nmea_drive(data):
    fix = load(data / "devices" / "nmea" / "f9k_drive.nmea").recording.fixes[0]
    assert (*np.degrees(fix.place[:2]), fix.place[2]) == pytest.approx((37.42639367, -122.09365250, 4.4 - 30), abs=1e-8)
    assert fix.stamp_ns == datetime.fromisoformat("2020-02-07T02:14:17+00:00").timestamp() * 1e9


@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_nmea_over_midnight_with_a_late_date_stated_errors_and_no_fix(tmp_path, encoding):
    bodies = [GGA.format("235959.29", 4), "GPZDA,000000.00,01,01,2025,,", "GPGST,000000.00,1,1,1,0,0.2,0.3,0.4"]
    bodies += [GGA.format("000001.00", 1), GGA.format("000002.00", 6), GGA.format("garbled", 1)]
    (tmp_path / "log").write_bytes(b"".join(map(nmea, bodies)).decode().encode(encoding))
    fixes = load(tmp_path / "log").recording.fixes
    assert [fix.stamp_ns - 1_735_689_600 * 10**9 for fix in fixes] == [-710_000_000, 10**9, 2 * 10**9]
    assert [fix.usable for fix in fixes] == [True, True, False]
    assert fixes[0].place[0] < 0 < fixes[0].place[1]
    assert_allclose([fix.sigma_enu_m for fix in fixes[:2]], [(0.015, 0.015, 0.03), (0.3, 0.2, 0.4)])


def random_frame(random):
    size = random.choice((1, 20, 200))
    kind = random.integers(3)
    if kind == 0:
        return xbus({0x1234: random.bytes(size), 0x2345: random.bytes(size)})
    return ubx(b"\x0a\x0b", random.bytes(size)) if kind == 1 else nmea("GPTXT," + random.bytes(size // 4).hex()).strip()


@pytest.mark.parametrize("seed", range(20))
def test_every_whole_frame_is_found_however_the_stream_is_damaged_and_split(seed):
    random, stream, whole = np.random.default_rng(seed), b"", []
    for _ in range(80):
        frame, fate = random_frame(random), random.integers(8)
        place = random.integers(1, len(frame) - 2)
        if fate == 0:
            stream += frame[:place]
        elif fate == 1:
            stream += frame[:place] + bytes([frame[place] ^ random.integers(1, 256)]) + frame[place + 1 :]
        elif fate == 2:
            stream += (b"\xfa\xff\x36\xff\x07", b"\xb5\x62\1\7\xff\x1f", b"$GP")[place % 3] + random.bytes(place)
        else:
            stream += frame
            whole += Framer().feed(frame)
    framer = Framer()
    found = [frame for piece in in_pieces(random, stream) for frame in framer.feed(piece)] + framer.feed(b"", last=True)
    assert len(whole) > 30
    assert found == whole


@pytest.mark.parametrize("seed", range(5))
def test_checked_frames_of_nonsense_cannot_crash_a_decoder(seed):
    random, stream = np.random.default_rng(seed), b""
    kinds = (0x1020, 0x1060, 0x7010, 0xC020, 0x4010, 0x4020, 0x4040, 0x8020, 0x8030, 0x8040)
    cells = ["", "A", "N", "E", "1", "-1", "1e999", "nan", "120000.5", "999999", "4807.03", "010125", "x"]
    for _ in range(200):
        stream += xbus(
            {
                int(kind + random.integers(2)): random.bytes(random.choice((0, 4, 12, 16, 94)))
                for kind in random.choice(kinds, 5)
            }
        )
        stream += ubx(
            (b"\x01\x07", b"\x10\x02", b"\x10\x03")[random.integers(3)], random.bytes(random.choice((0, 7, 12, 92)))
        )
        stream += nmea(
            ",".join(
                ["GP" + random.choice(("GGA", "RMC", "GST", "ZDA")), *random.choice(cells, random.integers(1, 16))]
            )
        )
    for protocol in ("Xsens MTData2", "UBX", "NMEA"):
        decoder = FrameStream([protocol], wheel_tick_m=1.0)
        events = decoder.feed(stream, last=True)
        assert decoder.framer.frames[protocol] == 200
        assert all(abs(event[0] or 0) < 2**63 for event in events)
        assert all(len(event.place) in (0, 3) for event in events if isinstance(event, GnssEpoch))


@pytest.mark.parametrize("name", ["xsens_binary/capture_3.bin", "ublox/ublox-neo-m8u.log", "nmea/f9k_drive.nmea"])
def test_a_real_capture_is_the_same_after_a_hole_however_it_is_split(data, name):
    whole, random = (data / "devices" / name).read_bytes()[:20_000], np.random.default_rng(3)
    expected = list(map(repr, FrameStream().feed(whole, last=True)))
    for hole in random.integers(2000, 6000, 4):
        decoder, damaged = FrameStream(), whole[:hole] + random.bytes(70) + whole[hole + 300 :]
        found = [event for piece in in_pieces(random, damaged) for event in decoder.feed(piece)]
        found += decoder.feed(b"", last=True)
        assert list(map(repr, found))[-len(expected) // 2 :] == expected[-len(expected) // 2 :]
        assert set(map(repr, found)) <= set(expected)


@pytest.mark.parametrize("seed", range(10))
def test_csv_lines_are_recovered_after_noise_however_they_are_split(seed):
    random, stream, kept = np.random.default_rng(seed), b"7,0,0,0,0,0,0,9\n", []  # the first may lack its start
    for row in range(100):
        line = b"%d, ok, 1;2\t3,4,5,%d\r\n" % ((2**32 - 50_000 + row * 1000) % 2**32, row)
        if random.random() < 0.2:
            stream += (line[: random.integers(15)] + b"\xff\n", b"1" * 3000 + line, b"nan" + line[-18:])[row % 3]
        else:
            stream += line
            kept.append(row)
    lines = CsvLines("t_us,-,ax,ay,az,gx,gy,gz")
    found = [event for piece in in_pieces(random, stream) for event in lines.feed(piece)]
    assert [event.motion for event in found] == [(4, 5, row, 1, 2, 3) for row in kept]
    assert np.diff([event.device_ns for event in found]).tolist() == (np.diff(kept) * 10**6).tolist()
    assert all(math.isfinite(value) for event in found for value in event.motion)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [("t,gyrro_x", "did you mean 'gyro_x'"), ("t,gx,gy,gz", "'accel_x' is missing"), ("ax_g", r"imu\.accel_unit")],
)
def test_unusable_columns_are_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        CsvLines(columns)
