"""One step of the closed-loop error-state filter."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ins_aided.alignment.result import Alignment
from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.aids.gnss_position import GnssPosition
from ins_aided.fusion.aids.gnss_velocity import GnssVelocityAid
from ins_aided.fusion.aids.magnetometer import Magnetometer
from ins_aided.fusion.aids.nhc import NonHolonomic
from ins_aided.fusion.aids.pose_hint import take_pose_hint
from ins_aided.fusion.aids.wheel import Wheel
from ins_aided.fusion.aids.zaru import ZeroAngularRate
from ins_aided.fusion.aids.zvu import ZeroVelocity
from ins_aided.fusion.dynamics import predict
from ins_aided.fusion.estimate import Estimate
from ins_aided.fusion.grade import infer_gyro_grade
from ins_aided.fusion.journal import Break
from ins_aided.fusion.noise import ProcessNoise
from ins_aided.fusion.start import take_alignment
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import (
    NS_PER_S,
    Fix,
    GnssVelocity,
    MagneticField,
    PoseHint,
    Reading,
    Standstill,
    WheelSpeed,
)
from ins_aided.settings import Settings

FilterInput = Reading | Standstill | Alignment


class Filter:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._noise = ProcessNoise(settings)
        self._zvu, self._zaru, self._nhc = ZeroVelocity(settings), ZeroAngularRate(settings), NonHolonomic(settings)
        sensors: list[tuple[str, type, Aid[Any]]] = [
            ("gnss", Fix, GnssPosition(settings)),
            ("gnss", GnssVelocity, GnssVelocityAid(settings)),
            ("wheel", WheelSpeed, Wheel(settings)),
            ("mag", MagneticField, Magnetometer(settings)),
        ]
        self._sensor_aids = [(kind, aid) for switch, kind, aid in sensors if switch in settings.aids]
        self.takes = (Alignment, Standstill, PoseHint, *(kind for kind, _ in self._sensor_aids))

    def step(
        self, before: Estimate | None, epoch: Epoch, inputs: Sequence[FilterInput], journaling: bool = False
    ) -> Estimate | None:
        """The estimate at the end of the epoch; `before` stays as it was. `inputs` are the epoch's, by stamp."""
        estimate = before.checkpoint() if before else None
        if estimate and journaling:
            estimate.journal = []
        # A sensor faster than the filter adds nothing with its earlier readings: their errors are alike.
        latest: dict[type, Any] = {}
        for reading in inputs:
            latest[type(reading)] = reading
        if Alignment in latest:
            estimate = take_alignment(estimate, latest[Alignment], self._settings)
        if estimate is None:
            return None
        if journaling and estimate.journal is None:
            estimate.journal = [Break()]

        predict(estimate, epoch, self._noise.white, self._noise.walk)
        if estimate.place_known and not estimate.heading_known:
            _allow_for_any_direction(estimate, epoch)

        estimate.stationary = Standstill in latest and self._stand_still(estimate, epoch, latest[Standstill])
        self._zvu.watch_motion(estimate, epoch)
        if "nhc" in self._settings.aids:
            self._nhc.fuse(estimate, epoch, None)
        for kind, aid in self._sensor_aids:
            if kind in latest:
                aid.fuse(estimate, epoch, latest[kind])
        if epoch.end_ns // NS_PER_S != epoch.start_ns // NS_PER_S:
            infer_gyro_grade(estimate)
            self._noise.review(epoch, estimate)
        if PoseHint in latest:
            take_pose_hint(estimate, latest[PoseHint], self._settings)
        return estimate

    def _stand_still(self, estimate: Estimate, epoch: Epoch, standstill: Standstill) -> bool:
        aids = self._settings.aids
        # Without that aid the velocity still judges the detector's verdict, on a copy.
        if not self._zvu.fuse(estimate if "zvu" in aids else estimate.checkpoint(), epoch, standstill):
            return False
        if "zaru" in aids:
            self._zaru.fuse(estimate, epoch, standstill)
        return True


def _allow_for_any_direction(estimate: Estimate, epoch: Epoch) -> None:
    """With a place but no heading, each metre driven may have gone any way, so position rests on the fixes alone."""
    if not estimate.stationary:
        before_m = estimate.blind_distance_m
        estimate.blind_distance_m += estimate.speed_m_s * epoch.duration_s
        estimate.loosen(layout.POSITION, 2.0 * (estimate.blind_distance_m**2 - before_m**2) * np.array((1.0, 1.0, 0.0)))
