"""From a recording at rest to the noise of each axis, and to what the recording cannot support."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ins_aided.calibration.allan.deviation import AllanCurve, allan_curve
from ins_aided.calibration.allan.fit import NoiseFit, fit_noise
from ins_aided.calibration.allan.noise_model import NoiseTerms
from ins_aided.calibration.allan.still_parts import StillLog, find_still
from ins_aided.errors import InputError
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.sensors.conditioning import Conditioner
from ins_aided.sensors.samples import ImuSamples
from ins_aided.settings import Settings

SENSORS = ("gyro", "accel")
UNITS = {"gyro": "rad/s", "accel": "m/s²"}
_ADVISED_S = 36_000.0
# No working sensor's mean wanders this much from one few seconds to the next, and every vehicle's does.
_MOTION = {"gyro": 0.005, "accel": 0.05}
_LARGEST_MISFIT = 0.4
_LARGEST_GYRO_NOISE = 3e-3  # rad/s/√Hz: ten times a phone's


@dataclass(frozen=True)
class NoiseAnalysis:
    log: StillLog
    curves: dict[str, AllanCurve]  # by column name, such as gyro_x
    fits: dict[str, NoiseFit]  # without the axes that never change
    warnings: list[str]

    def fits_of(self, sensor: str) -> list[NoiseFit]:
        return [fit for axis, fit in self.fits.items() if axis.startswith(sensor)]

    def terms_of(self, sensor: str) -> NoiseTerms:
        """One set for three axes: each term's RMS over the axes that support it."""
        axes = [fit.refined for fit in self.fits_of(sensor)]
        instability = _rms([terms.instability for terms in axes])
        # The time that keeps the mean rate at which the bias diffuses, which is what a filter goes by.
        diffusion = _rms([terms.instability / math.sqrt(terms.time_s) for terms in axes])
        time_s = (instability / diffusion) ** 2 if instability else math.inf
        return NoiseTerms(_rms([t.white for t in axes]), instability, time_s, _rms([t.walk for t in axes]))

    def walk_limit_of(self, sensor: str) -> float:
        return _rms([fit.walk_limit for fit in self.fits_of(sensor)])

    def unsupported(self) -> list[str]:
        """A sentence for each term that no axis of a sensor supports."""
        short = self.log.longest_s < 0.9 * _ADVISED_S
        length = f"{self.log.longest_s:.0f} s at rest"
        cause = f"{length} is too short to support" if short else "the curve does not support"
        sentences = []
        for sensor in filter(self.fits_of, SENSORS):
            terms = self.terms_of(sensor)
            if not terms.instability:
                lumped = "; all its drift is counted as random walk, so K is an upper bound" if terms.walk else ""
                sentences.append(f"{sensor}: {cause} bias instability B and its time T_B{lumped}")
            if not terms.walk:
                limit = f"{self.walk_limit_of(sensor):.1e} {UNITS[sensor]}/√s"
                sentences.append(f"{sensor}: {cause} random walk K, which is below {limit}")
        if sentences and short:
            sentences.append("ten hours at rest are advised")
        return sentences


def in_si(
    raw: ImuSamples, settings: Settings, parts: Iterable[ImuSamples] | None = None
) -> tuple[ImuSamples, list[str]]:
    """The usable samples, and what was dropped. They keep the sensor's axes, whose noise a rotation would mix.

    `parts` are the raw samples in pieces, which a long log needs to stay in little memory.
    """
    conditioner = Conditioner(replace(settings, imu=replace(settings.imu, mounting_rpy_deg=(0.0, 0.0, 0.0))))
    clean = ImuSamples(np.empty(len(raw), np.int64), np.empty((3, len(raw))).T, np.empty((3, len(raw))).T)
    count = 0
    for part in map(conditioner.imu, [raw] if parts is None else parts):
        rows = slice(count, count + len(part))
        clean.stamps_ns[rows], clean.gyro[rows], clean.accel[rows] = part.stamps_ns, part.gyro, part.accel
        count = rows.stop
    return clean[:count], [f"dropped {number} samples: {cause}" for cause, number in conditioner.dropped.items()]


def analyse(imu: ImuSamples, trim: bool = True, on_axis: Callable[[int], None] | None = None) -> NoiseAnalysis:
    """`trim` leaves out handling and bumps, and refuses a recording of motion."""
    log = find_still(imu, trim)
    analysis = NoiseAnalysis(log, {}, {}, list(log.notes))
    for sensor, samples in zip(SENSORS, (imu.gyro, imu.accel), strict=True):
        for letter, values in zip("xyz", samples.T, strict=True):
            axis = f"{sensor}_{letter}"
            curve = analysis.curves[axis] = allan_curve(values[log.kept], log.period_s, log.stretches)
            if trim and _shows_motion(curve, _MOTION[sensor]):
                raise InputError(
                    f"{axis} moves too much for an IMU at rest; record it lying still, check imu.{sensor}_unit, "
                    "or give --keep-all"
                )
            if curve.deviation.min() > 0.0:
                analysis.fits[axis] = fit_noise(curve)
            else:
                analysis.warnings.append(f"{axis} shows no noise and is left out")
            if on_axis:
                on_axis(len(analysis.curves))
    if not analysis.fits:
        raise InputError("no axis shows any noise; record the sensor's raw output")
    if odd := [axis for axis, fit in analysis.fits.items() if fit.misfit(fit.refined) > _LARGEST_MISFIT]:
        analysis.warnings.append(f"the model fits {', '.join(odd)} badly: look for vibration or motion in the plot")
    force_m_s2 = float(np.linalg.norm(imu.accel[log.kept.argmax() :][:100].mean(axis=0)))
    if not 0.8 < force_m_s2 / STANDARD_GRAVITY_M_S2 < 1.2:
        analysis.warnings.append(f"the accelerometers read {force_m_s2:.3g} m/s², not 9.8: check imu.accel_unit")
    if analysis.terms_of("gyro").white > _LARGEST_GYRO_NOISE:
        analysis.warnings.append("the gyros are very noisy: if they give °/s, set imu.gyro_unit to deg/s")
    return analysis


def _shows_motion(curve: AllanCurve, limit: float) -> bool:
    """Large, and not falling as white noise would."""
    early, late = np.interp((0.5, 4.0), curve.tau_s, curve.deviation)
    return bool(late > max(limit, 0.7 * early))


def _rms(values: list[float]) -> float:
    present = [value for value in values if value]
    return math.hypot(*present) / math.sqrt(len(present)) if present else 0.0
