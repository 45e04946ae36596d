"""A sensor on a serial port."""

import contextlib
import errno
import os
import select
import termios
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from ins_aided.errors import InputError
from ins_aided.sensors.device_clock import DeviceClock
from ins_aided.sensors.protocols.csv_lines import CsvLines
from ins_aided.sensors.protocols.events import GnssEpoch, Sensed
from ins_aided.sensors.protocols.framing import NMEA, UBX, XSENS
from ins_aided.sensors.protocols.stream import FrameStream
from ins_aided.sensors.samples import NO_SAMPLES, NS_PER_S, ImuSamples, MagneticField, Reading, WheelSpeed
from ins_aided.settings import Settings

_FRAMED = {"auto": (XSENS, UBX, NMEA), "xsens": (XSENS,), "ubx": (UBX, NMEA), "csv": (NMEA,)}
_RETRY_S = 0.5
_PATIENCE_S = 2.0
_REOPEN_WHEN_SILENT_S = 5.0  # at first; some adapters come back without the old handle ever failing
_LARGEST_READ = 1 << 16
_MENDS = {
    errno.ENOENT: "plug it in, or correct device.port",
    errno.EACCES: "add this user to the port's group, usually dialout",
    errno.EAGAIN: "another program is reading it; stop that one",
    errno.EBUSY: "another program is reading it; stop that one",
}


class SerialDevice:
    """Reads `device.port`, and opens it again whenever it is lost. Nothing is ever sent to the device."""

    def __init__(self, settings: Settings) -> None:
        try:
            import serial
        except ImportError:
            raise InputError(
                "device.port needs pyserial: apt install python3-serial, or pip install pyserial"
            ) from None
        self._serial = serial
        self._settings = settings.device
        self._port: Any = None
        self._failure = ""
        self._retry_s = 0.0
        self._allowed_silence_s = _REOPEN_WHEN_SILENT_S
        self._counts: Counter[str] = Counter()
        self._last_bytes_s = self._last_sample_s = self._opened_s = time.monotonic()
        self._last_stamp_ns = 0
        self._start_afresh()
        self._open()

    @property
    def is_si(self) -> bool:
        """False for CSV lines, which are passed on in the device's own units."""
        return self._lines is None

    @property
    def problem(self) -> str:
        """Why no IMU samples come, and the mend; empty while all is well."""
        device, now_s = self._settings, time.monotonic()
        if self._port is None:
            return f"{device.port}: {self._failure}"
        if now_s - self._last_sample_s < _PATIENCE_S:
            return ""
        if now_s - self._last_bytes_s >= _PATIENCE_S:
            return f"{device.port}: nothing arrives; check the cable, and that the device is set to send"
        if self._lines is not None:
            return (
                f"{device.port}: lines such as {self._lines.last_damaged!r} do not fit device.columns "
                f"({device.columns}); correct that, or device.baud ({device.baud})"
            )
        if frames := self._stream.framer.frames:
            return (
                f"{device.port}: {' and '.join(frames)} arrives, but no IMU samples; make the device send "
                "Acceleration and RateOfTurn (Xsens), or ESF-RAW or ESF-MEAS (u-blox)"
            )
        return (
            f"{device.port}: bytes arrive, but no frame of device.protocol ({device.protocol}); check device.baud "
            f"({device.baud}), and for lines of numbers set device.protocol to csv"
        )

    def facts(self) -> dict[str, Any]:
        """For diagnostics. Frames and the clock are those of the present connection."""
        framer, lines = self._stream.framer, self._lines
        facts = {
            "port": self._settings.port,
            "connected": self._port is not None,
            "reconnections": max(self._counts["connections"] - 1, 0),
            "protocol": " and ".join(["CSV"] * (lines is not None) + list(framer.frames)) or "not known yet",
            "frames": framer.frames.total() + (lines.lines if lines else 0),
            "damaged frames": framer.damaged + (lines.damaged if lines else 0),
            "IMU samples": self._counts["samples"],
            "clock drift (ppm)": round(self._clock.drift * 1e6),
            "clock restarts": max(self._clock.restarts, 0),
        }
        return facts | ({"remarks": "; ".join(sorted(self._stream.remarks))} if self._stream.remarks else {})

    def poll(self, now_ns: Callable[[], int], timeout_s: float) -> tuple[ImuSamples, list[Reading]]:
        """Waits up to `timeout_s` for bytes, and returns what they complete, stamped on the clock `now_ns`."""
        data = self._read(timeout_s)
        if not data:
            return NO_SAMPLES, []
        arrival_ns = now_ns()
        events = self._stream.feed(data) + (self._lines.feed(data) if self._lines else [])
        sensed = [event for event in events if isinstance(event, Sensed)]
        samples = self._samples([event for event in sensed if event.motion], arrival_ns)
        stamps_ns = iter(samples.stamps_ns.tolist())
        readings: list[Reading] = []
        for event in sensed:
            stamp_ns = next(stamps_ns) if event.motion else self._tied_ns(event.device_ns) or arrival_ns
            if event.field:
                readings.append(MagneticField(stamp_ns, np.array(event.field)))
            if event.speed:
                readings.append(WheelSpeed(stamp_ns, *event.speed))
        for epoch in events:
            if isinstance(epoch, GnssEpoch):
                readings += epoch.readings(self._tied_ns(epoch.device_ns) or self._gnss_ns(epoch, arrival_ns))
        return samples, readings

    def close(self) -> None:
        port, self._port = self._port, None
        self._failure, self._retry_s = "closed", float("inf")
        if port is not None:
            with contextlib.suppress(OSError):
                port.close()

    def _start_afresh(self) -> None:
        """A device that was unplugged has restarted its clock, and its last frame will never be finished."""
        device = self._settings
        self._stream = FrameStream(_FRAMED[device.protocol], device.wheel_tick_m)
        self._lines = CsvLines(device.columns) if device.protocol == "csv" else None
        self._clock, self._gnss_clock = DeviceClock(), DeviceClock()

    def _open(self) -> None:
        try:
            # Two readers of one port would each get half of the bytes.
            self._port = self._serial.Serial(self._settings.port, self._settings.baud, timeout=0, exclusive=True)
        except (OSError, ValueError, termios.error) as error:
            number = getattr(error, "errno", None) or 0
            mend = _MENDS.get(number, "check that device.port is a serial port that can run at device.baud")
            self._lose(f"cannot be opened ({os.strerror(number) if number else error}); {mend}")
            return
        with contextlib.suppress(OSError, ValueError, NotImplementedError):  # only some adapters have this mode
            self._port.set_low_latency_mode(True)
        with contextlib.suppress(termios.error):
            _keep_dtr_on_closing(self._port.fileno())
        self._counts["connections"] += 1
        self._opened_s = time.monotonic()
        if self._failure:
            self._last_bytes_s = self._last_sample_s = self._opened_s
        self._failure = ""
        self._start_afresh()

    def _lose(self, failure: str) -> None:
        self.close()
        self._failure, self._retry_s = failure, time.monotonic() + _RETRY_S

    def _read(self, timeout_s: float) -> bytes:
        now_s = time.monotonic()
        if self._port is None and now_s >= self._retry_s:
            self._open()
        if self._port is None:
            time.sleep(timeout_s)
            return b""
        try:
            if select.select([self._port], [], [], timeout_s)[0]:
                data: bytes = self._port.read(_LARGEST_READ)
                self._last_bytes_s = time.monotonic()
                return data
        except OSError:
            self._lose("the connection is lost; plug the device in again")
            return b""
        if now_s - max(self._last_bytes_s, self._opened_s) > self._allowed_silence_s:
            # A board may restart all the same, and then needs longer than it was given. Only samples end the doubling:
            # a greeting can come before the silence.
            self._allowed_silence_s *= 2.0
            self._lose("")
            self._open()
        return b""

    def _samples(self, sensed: list[Sensed], arrival_ns: int) -> ImuSamples:
        if not sensed:
            return NO_SAMPLES
        device_ns = [event.device_ns for event in sensed if event.device_ns is not None]
        if len(device_ns) == len(sensed):
            stamps_ns = self._clock.stamps_ns(device_ns, arrival_ns)
        else:  # without the device's time, samples that came together share the time since the last ones
            waited_ns = arrival_ns - self._last_stamp_ns
            step_ns = waited_ns // len(sensed) if 0 < waited_ns < NS_PER_S // 4 else NS_PER_S // 1000
            stamps_ns = [arrival_ns - step_ns * before for before in reversed(range(len(sensed)))]
        self._counts["samples"] += len(sensed)
        self._allowed_silence_s = _REOPEN_WHEN_SILENT_S
        self._last_sample_s, self._last_stamp_ns = time.monotonic(), stamps_ns[-1]
        values = np.array([event.motion for event in sensed])
        return ImuSamples(np.array(stamps_ns, np.int64), values[:, :3], values[:, 3:])

    def _tied_ns(self, device_ns: int | None) -> int | None:
        return None if device_ns is None else self._clock.stamp_ns(device_ns)

    def _gnss_ns(self, epoch: GnssEpoch, arrival_ns: int) -> int:
        """The receiver's least delay stays in the stamp; the filter estimates it."""
        return arrival_ns if epoch.utc_ns is None else self._gnss_clock.stamps_ns([epoch.utc_ns], arrival_ns)[0]


def _keep_dtr_on_closing(descriptor: int) -> None:
    """An Arduino restarts when DTR rises, which it does on opening only if closing has lowered it."""
    modes = termios.tcgetattr(descriptor)
    modes[2] &= ~termios.HUPCL
    termios.tcsetattr(descriptor, termios.TCSANOW, modes)
