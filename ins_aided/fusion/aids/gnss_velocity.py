"""GNSS velocity: the antenna's, with a delay of its own."""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid, Provides
from ins_aided.fusion.aids.antenna import DELAY_WALK_S, antenna_body, antenna_velocity
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.states import DELAYS_S, ENU, Quantity, State
from ins_aided.fusion.ekf.update import Observation
from ins_aided.geometry.tuples import scaled, vector_at
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, GnssVelocity
from ins_aided.settings import Settings

_TIMING_JITTER_S = 0.02
_ERROR_LASTS_S = 2.0  # receivers smooth, and reflections last
_UPWARD_DILUTION = 2.0
_BIAS_M_S, _BIAS_LASTS_S = 0.02 * np.array((1.0, 1.0, _UPWARD_DILUTION)), 300.0
_IDENTITY = np.eye(3)


class GnssVelocityAid(Aid[GnssVelocity]):
    name, takes, switch = "gnss_velocity", GnssVelocity, "gnss"
    provides, sensor = Provides.VELOCITY, "gnss"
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

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._antenna_body = antenna_body(settings)

    def prepare(self, estimate: Estimate, epoch: Epoch, reading: GnssVelocity) -> bool:
        kept = math.exp(-self.interval_s(estimate) / _BIAS_LASTS_S)
        estimate.propagate_gauss_markov(estimate.place_of(self.bias), np.full(3, kept), (1.0 - kept**2) * _BIAS_M_S**2)
        return True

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
