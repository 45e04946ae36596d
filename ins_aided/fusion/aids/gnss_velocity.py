"""GNSS velocity: the antenna's, with a delay of its own."""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.aids.antenna import DELAY_WALK_S, antenna_body, antenna_velocity
from ins_aided.fusion.aids.gnss_position import GnssPosition
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.states import DELAYS_S, ENU, Quantity, State
from ins_aided.fusion.ekf.update import Observation
from ins_aided.geometry.tuples import scaled, vector_at
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, GnssVelocity
from ins_aided.settings import Settings

_SURELY_MOVING_M_S = 0.5
_TIMING_JITTER_S = 0.02
_ERROR_LASTS_S = 2.0  # receivers smooth, and reflections last
_GROSS_SHARE = 0.15
_LONGEST_DISTRUST_S = 60.0
_UPWARD_DILUTION = 2.0
_BIAS_M_S, _BIAS_LASTS_S = 0.02 * np.array((1.0, 1.0, _UPWARD_DILUTION)), 300.0
_AGREED_S = 10.0
_CLOSE_RAD, _CLOSE_M_S = 0.1, 0.2
_LOST_FOR_NS = _NEW_HEADING_NS = 5 * NS_PER_S
_IDENTITY = np.eye(3)


class GnssVelocityAid(Aid[GnssVelocity]):
    name, takes, switch = "gnss_velocity", GnssVelocity, "gnss"
    sensor = "gnss"
    shown_as = Quantity("GNSS velocity", "m/s", ENU)
    noise_factors = (0.05, 100.0)

    delay = State(
        prior="gnss.delay_sigma_s",
        walk=DELAY_WALK_S,
        within=DELAYS_S,
        saved_as="gnss_velocity_delay_s",
        shown_as=Quantity("Delay of GNSS velocity", "s"),
    )

    bias = State(3, prior=lambda _: _BIAS_M_S)  # east, north and up; it lasts minutes, and would outweigh the fixes

    class Memory(NamedTuple):
        seen_moving_ns: int | None = None  # if the last reading showed motion
        distrust_s: float = 0.0  # how long the readings must agree before they are fused again

    class Waiting(NamedTuple):
        turns: int = 0  # of the estimate
        until_ns: int = 0

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._antenna_body = antenna_body(settings)

    def fuse(self, estimate: Estimate, epoch: Epoch, reading: GnssVelocity) -> bool:
        speed = math.hypot(*reading.velocity_enu_m_s[:2].tolist())
        lost_ns = estimate.recall(GnssPosition.Lost).stamp_ns  # drivers go on publishing a velocity without a fix
        if not math.isfinite(speed) or (lost_ns is not None and reading.stamp_ns - lost_ns < _LOST_FOR_NS):
            return self.pass_over(estimate)
        if estimate.recall(GnssPosition.Passing).frozen:
            return self.decline(estimate, "the receiver repeats its last position")
        moving_ns = reading.stamp_ns if speed > max(_SURELY_MOVING_M_S, 3.0 * reading.sigma_m_s) else None
        estimate.remember(self.Memory(moving_ns, estimate.recall(self.Memory).distrust_s))
        if not estimate.georeferenced:
            return False
        kept = math.exp(-self.interval_s(estimate) / _BIAS_LASTS_S)
        estimate.fade(estimate.place_of(self.bias), np.full(3, kept), (1.0 - kept**2) * _BIAS_M_S**2)
        observation = self.observe(estimate, epoch, reading)
        if not self._is_trusted(estimate, observation, reading.sigma_m_s):
            return self.decline(estimate, "it contradicts the fixes; it must be east, north and up")
        # A new heading is loose enough to be turned to any frame, so at first the velocity must agree with it closely.
        if estimate.recall(self.Waiting).turns != estimate.turns:
            estimate.remember(self.Waiting(estimate.turns, estimate.stamp_ns + _NEW_HEADING_NS))
        if estimate.stamp_ns < estimate.recall(self.Waiting).until_ns and _misses_sideways(reading, observation, speed):
            return False
        return self.weigh(estimate, observation, reading)

    def leniency(self, estimate: Estimate) -> float:
        """Among buildings it is often far out for seconds, and the gate deals with that."""
        return 2.0

    def has_a_say(self, estimate: Estimate) -> bool:
        return self.agreed_for_s(estimate) > _AGREED_S

    def _is_trusted(self, estimate: Estimate, observation: Observation, stated_m_s: float) -> bool:
        """A velocity in another frame would pass the gate while the heading is loose, and then turn the heading.

        It also agrees by chance on some courses, so after a gross miss it must agree for longer than it missed.
        """
        status, step_s = estimate.status(self.name), min(self.interval_s(estimate), 1.0)
        (moving_ns, distrust_s), delay = estimate.recall(self.Memory), estimate.index_of(self.delay)
        delay_sigma_s = math.sqrt(estimate.covariance[delay, delay])
        late_m_s = math.hypot(*observation.jacobian[:2, delay].tolist()) * delay_sigma_s
        gross_m_s = _GROSS_SHARE * estimate.speed_m_s + 3.0 * max(
            min(math.sqrt(observation.variance[0]) + late_m_s, 0.5), stated_m_s
        )
        if math.hypot(*observation.residual[:2].tolist()) < gross_m_s or not estimate.is_backed_by(
            "gnss_position", 2.0
        ):
            distrust_s = max(distrust_s - step_s, 0.0)
        else:
            distrust_s = min(distrust_s + 3.0 * step_s, _LONGEST_DISTRUST_S)
        estimate.remember(self.Memory(moving_ns, distrust_s))
        if distrust_s:
            estimate.note(self.name, status._replace(last_seen_ns=estimate.stamp_ns))
        return not distrust_s

    def observe(self, estimate: Estimate, epoch: Epoch, reading: GnssVelocity) -> Observation:
        delay = estimate.index_of(self.delay)
        age_s = (epoch.end_ns - reading.stamp_ns) / NS_PER_S + estimate.values.item(delay)
        measured = vector_at(reading.velocity_enu_m_s, 0)
        miss_m_s, jacobian, acceleration = antenna_velocity(estimate.motion, self._antenna_body, age_s, measured)
        bias = estimate.place_of(self.bias)
        residual, jacobian[:, delay], jacobian[:, bias] = (
            miss_m_s - estimate.values[bias],
            scaled(acceleration, -1.0),
            _IDENTITY,
        )
        # The stated sigma is a claim, so it can only make the reading weigh less.
        own = max(self.settings.gnss.velocity_sigma**2 * estimate.status(self.name).noise_factor, reading.sigma_m_s**2)
        common = (_TIMING_JITTER_S * math.hypot(*acceleration)) ** 2
        common += (estimate.covariance.item(layout.HEADING, layout.HEADING) * estimate.speed_m_s) ** 2
        variance = np.array((own + common, own + common, _UPWARD_DILUTION**2 * own + common))
        rows = 3 if math.isfinite(measured[2]) else 2
        return Observation(residual[:rows], jacobian[:rows], variance[:rows], self.repeats(estimate, _ERROR_LASTS_S))


def _misses_sideways(reading: GnssVelocity, observation: Observation, speed_m_s: float) -> bool:
    """Across the measured course, by more than a sound new heading and the noise explain."""
    (east, north), (miss_east, miss_north) = reading.velocity_enu_m_s[:2], observation.residual[:2]
    return bool(abs(east * miss_north - north * miss_east) > speed_m_s * (_CLOSE_RAD * speed_m_s + _CLOSE_M_S))
