"""From the bytes of a device to what it measured."""

from collections.abc import Callable, Sequence

from ins_aided.sensors.protocols.events import Event, GnssEpoch
from ins_aided.sensors.protocols.framing import NMEA, UBX, XSENS, Framer
from ins_aided.sensors.protocols.nmea import NO_SEPARATION_REMARK, NmeaDecoder
from ins_aided.sensors.protocols.ubx import UbxDecoder
from ins_aided.sensors.protocols.xsens import XsensDecoder


class FrameStream:
    """Xsens MTData2, UBX and NMEA in any mixture, in SI units."""

    def __init__(
        self, protocols: Sequence[str] = (XSENS, UBX, NMEA), wheel_tick_m: float = 0.0, rate_hz: float = 0.0
    ) -> None:
        self.framer = Framer(protocols)
        self.remarks: set[str] = set()
        self.has_pvt = False
        self._decoders: dict[str, Callable[[bytes], list[Event]]] = {
            XSENS: XsensDecoder(rate_hz, self.remarks).decode,
            UBX: UbxDecoder(wheel_tick_m, self.remarks).decode,
            NMEA: NmeaDecoder(self.remarks).decode,
        }

    def feed(self, data: bytes, last: bool = False) -> list[Event]:
        events: list[Event] = []
        for protocol, content in self.framer.feed(data, last):
            # A receiver that speaks both says the same twice, and the binary message also has the accuracy.
            if protocol == NMEA and self.has_pvt:
                continue
            decoded = self._decoders[protocol](content)
            self.has_pvt |= protocol != NMEA and any(isinstance(event, GnssEpoch) for event in decoded)
            events += decoded
        if self.has_pvt:
            self.remarks.discard(NO_SEPARATION_REMARK)
        return events
