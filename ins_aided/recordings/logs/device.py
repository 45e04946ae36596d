"""What a device sent, saved as it came."""

from array import array
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from ins_aided.errors import InputError
from ins_aided.recordings.contents import ACCEL, FIX, GYRO, MAG, VELOCITY, WHEEL, Contents, Series, growing
from ins_aided.recordings.text import byte_blocks, text_blocks
from ins_aided.recordings.times import GPS_EPOCH_NS, nearest_day_ns
from ins_aided.sensors.protocols.events import Event, GnssEpoch, Sensed
from ins_aided.sensors.protocols.framing import Framer
from ins_aided.sensors.protocols.nmea import NO_SEPARATION_REMARK
from ins_aided.sensors.protocols.stream import FrameStream
from ins_aided.settings import Settings
from ins_aided.settings.text_encoding import encoding_of

_IMU = "IMU"
_PROMPT_PERCENTILE = 90  # near the least delay, but not moved by a few wild times


def is_device_log(head: bytes) -> bool:
    """Whether checked frames make up a fair part of a file's first bytes; a CSV file may quote a sentence."""
    if (encoding := encoding_of(head)) != "utf-8":
        head = head.decode(encoding, "replace").encode()
    frames = Framer().feed(head, last=True)
    return len(frames) >= 20 or 10 * sum(len(content) for _, content in frames) > len(head)


def read_device_log(path: Path, settings: Settings) -> Contents:
    """Stamps are Unix times if the log has fixes, and otherwise the device's own."""
    contents, log = Contents(path, in_si={GYRO, ACCEL, MAG}), _Log(path)
    stream = FrameStream(wheel_tick_m=settings.device.wheel_tick_m, rate_hz=settings.recording.rate_hz)
    for block in chain(_blocks(path, contents.notes), [b""]):
        for event in stream.feed(block, last=not block):
            log.add(event)
    if log.ties_ns and not log.tied_exactly and _IMU in log.sensed:
        contents.note("the IMU is tied to GNSS time by the order of the messages, to within the receiver's delay")
    offset_ns = sorted(log.ties_ns)[len(log.ties_ns) * _PROMPT_PERCENTILE // 100] if log.ties_ns else 0
    for name, grown in log.sensed.items():
        series = grown.done()
        series.stamps_ns[:] += offset_ns
        contents.add_imu(series) if name == _IMU else contents.add(name, series)
    for name, grown in log.solved[not stream.has_pvt].items():
        contents.add(name, _dated(grown.done()))
    if FIX in contents.streams and contents.streams[FIX].stamps_ns[0] < GPS_EPOCH_NS:
        contents.note("no RMC or ZDA sentence gives the date, so the stamps count from midnight UTC")
    if stream.framer.damaged:
        contents.note(f"damaged or cut frames are left out: {stream.framer.damaged}")
    contents.above_sea_level = NO_SEPARATION_REMARK in stream.remarks
    for remark in sorted(stream.remarks):
        contents.note(remark)
    return contents


def _blocks(path: Path, notes: list[str]) -> Iterator[bytes]:
    if encoding_of(next(byte_blocks(path, []), b"")) == "utf-8":
        return byte_blocks(path, notes)
    return (text.encode() for text in text_blocks(path, notes) if text)  # NMEA that an editor saved again


class _Log:
    def __init__(self, path: Path) -> None:
        self.sensed = growing()
        self.solved = {False: growing(), True: growing()}  # by whether it came as NMEA
        self.ties_ns = array("q")  # UTC minus the device's time
        self.tied_exactly = False
        self._path = path
        self._device_ns: int | None = None

    def add(self, event: Event) -> None:
        if isinstance(event, Sensed):
            self._add_sensed(event)
        elif event.utc_ns is not None:
            self._add_epoch(event, event.utc_ns)

    def _add_sensed(self, event: Sensed) -> None:
        if event.device_ns is None:
            raise InputError(
                f"{self._path}: its frames hold no time; make the device send SampleTimeFine, or, if they have "
                "PacketCounter, give their rate, as in --set recording.rate_hz=100"
            )
        self._device_ns = event.device_ns
        for name, values in ((_IMU, event.motion), (MAG, event.field), (WHEEL, event.speed)):
            if values:
                self.sensed[name].add(event.device_ns, values)

    def _add_epoch(self, epoch: GnssEpoch, utc_ns: int) -> None:
        self.tied_exactly |= epoch.device_ns is not None
        device_ns = self._device_ns if epoch.device_ns is None else epoch.device_ns
        if device_ns is not None and utc_ns > GPS_EPOCH_NS:
            self.ties_ns.append(utc_ns - device_ns)
        if epoch.place:
            self.solved[epoch.from_nmea][FIX].add(utc_ns, epoch.place + epoch.sigma_enu_m)
        if epoch.velocity_enu_m_s:
            self.solved[epoch.from_nmea][VELOCITY].add(utc_ns, epoch.velocity_enu_m_s)


def _dated(series: Series) -> Series:
    """Sentences that came before the first one with a date get it now."""
    first = int(np.argmax(series.stamps_ns > GPS_EPOCH_NS))
    for row in reversed(range(first)):
        series.stamps_ns[row] = nearest_day_ns(int(series.stamps_ns[row]), int(series.stamps_ns[row + 1]))
    return series
