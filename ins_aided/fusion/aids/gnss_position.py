"""GNSS position: the antenna's place a moment ago, with an error that mostly wanders slowly."""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid, Provides
from ins_aided.fusion.aids.antenna import DELAY_WALK_S, antenna_body, antenna_position
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.provides import ABSOLUTE, PRECISE
from ins_aided.fusion.ekf.states import DELAYS_S, ENU, Quantity, State
from ins_aided.fusion.ekf.update import Innovation, Observation
from ins_aided.fusion.start.anchoring import anchor_at
from ins_aided.fusion.start.heading_search import WHITE_SHARE, Sighting
from ins_aided.geometry.earth import Geodetic
from ins_aided.geometry.tuples import ZERO, Vector, scaled
from ins_aided.kernels import Array
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, Fix
from ins_aided.settings import Settings
from ins_aided.strapdown.mechanisation import HEIGHT, enu_from_nav_of

_LEAST_SIGMA_M = 0.01  # the antenna sways relative to the IMU
_TIMING_JITTER_S = 0.002
_TOO_FAR_TO_LINEARISE_M = 1000.0
_IDENTITY = np.eye(3)


class FixErrors(NamedTuple):
    sigma_m: Vector = ZERO  # of the wandering part, at the last fix
    normalised: Vector = ZERO  # the last innovation that was fused
    # What the supervisor has learnt:
    wander: Vector = (1.0, 1.0, 1.0)  # how much faster than assumed that part moves
    unstated_m: float = math.inf  # the sigma of fixes that state none
    understated: float = 1.0  # how many times worse the others are than they state


class GnssPosition(Aid[Fix]):
    name, takes, switch = "gnss_position", Fix, "gnss"
    provides, sensor = Provides.POSITION, "gnss"
    shown_as = Quantity("GNSS position", "m", ENU)
    noise_factors = (0.02, 30.0)
    # A stated sigma does not say how much of it is fresh in each fix. Taken too small, that part passes for a delay.
    first_noise_factor = 9.0

    delay = State(
        prior="gnss.delay_sigma_s",
        walk=DELAY_WALK_S,
        within=DELAYS_S,
        saved_as="gnss_position_delay_s",
        shown_as=Quantity("Delay of the fixes", "s"),
        shown_by=PRECISE,
    )
    # The slowly wandering part, east, north and up; each fix says how large it is.
    error = State(3, shown_by=ABSOLUTE | {Provides.NO_ROTATION, Provides.TURN})

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._antenna_body, (imu_x, imu_y, _) = antenna_body(settings), settings.imu.position_m
        self._above_base_body = -float(imu_x), -float(imu_y), self._antenna_body[2]

    def prepare(self, estimate: Estimate, epoch: Epoch, reading: Fix) -> bool:
        """Propagates the error, a Gauss-Markov process of the stated size that may have proved slower, or larger.

        Odometry is smooth enough to show quick wiggles too, so on the move it is made quicker instead of larger. That
        keeps the fixes' long-term pull on the heading.
        """
        by_odometry = estimate.has_odometry(2.0) and not estimate.stationary
        stated_m, interval_s = self.sigmas_m(estimate, reading), self.interval_s(estimate)
        errors, sigmas_m, shares, variances = estimate.recall(FixErrors), [], [], []
        for sigma_m, before_m, wander in zip(stated_m, errors.sigma_m, errors.wander, strict=True):
            larger = 1.0 if by_odometry else max(wander, 1.0)
            sigma_m *= math.sqrt(larger)
            kept = math.exp(-interval_s * wander / larger / self.settings.gnss.correlation_time_s)
            # When the stated error shrinks, what is left is one independent part of what was there.
            kept *= min(sigma_m / max(before_m, 1e-9), 1.0) ** 2
            sigmas_m.append(sigma_m)
            shares.append(kept)
            variances.append(sigma_m**2 - (kept * before_m) ** 2)
        estimate.propagate_gauss_markov(estimate.place_of(self.error), np.array(shares), np.array(variances))
        estimate.remember(FixErrors((sigmas_m[0], sigmas_m[1], sigmas_m[2]), *errors[1:]))
        return True

    def learn(self, estimate: Estimate, innovation: Innovation) -> None:
        east, north, up = innovation.normalised
        estimate.remember(estimate.recall(FixErrors)._replace(normalised=(east, north, up)))

    def observe(self, estimate: Estimate, epoch: Epoch, reading: Fix) -> Observation:
        delay, error = estimate.index_of(self.delay), estimate.place_of(self.error)
        lever_m = self._antenna_body if estimate.heading_known else self._above_base_body
        miss_m, jacobian, velocity_m_s = self._miss(estimate, epoch, reading, lever_m)
        rows = 3 if math.isfinite(reading.place.height_m) else 2
        if not estimate.heading_known:  # the motion points anywhere, so only the position can be read from the miss
            jacobian[:2, : layout.POSITION.start] = jacobian[:2, layout.POSITION.stop :] = 0.0
            velocity_m_s = ZERO
        residual = miss_m - estimate.values[error]
        jacobian[:, delay], jacobian[:, error] = scaled(velocity_m_s, -1.0), _IDENTITY
        east, north, up = residual.tolist()
        height = layout.POSITION.stop - 1
        if (
            abs(up) > _TOO_FAR_TO_LINEARISE_M > math.hypot(east, north)
            and up**2 > 9.0 * estimate.covariance[height, height]
        ):
            rows = 2  # a wild height must not take a good position with it

        speed, factor = estimate.speed_m_s, estimate.status(self.name).noise_factor
        common = (_LEAST_SIGMA_M**2 + (_TIMING_JITTER_S * speed) ** 2) * factor
        # A large heading error also shortens each second's progress, which the linearisation leaves out.
        common += (estimate.covariance.item(layout.HEADING, layout.HEADING) * speed) ** 2
        sigmas_m = self.sigmas_m(estimate, reading)[:rows]
        variance = np.array([(WHITE_SHARE * sigma_m) ** 2 * factor + common for sigma_m in sigmas_m])
        return Observation(residual[:rows], jacobian[:rows], variance)

    def move_onto(self, estimate: Estimate, observation: Observation, reading: Fix) -> None:
        if math.hypot(*observation.residual) > _TOO_FAR_TO_LINEARISE_M:
            self.anchor(estimate, reading)
            return
        # What had passed for the fixes' error may have been the estimate's.
        error, shift = estimate.place_of(self.error), np.zeros(estimate.states.size)
        shift[error], shift[layout.POSITION] = (
            -estimate.values[error],
            estimate.values[error] @ enu_from_nav_of(estimate.nav),
        )
        estimate.correct(shift)

    def anchor(self, estimate: Estimate, fix: Fix) -> None:
        sigma_m = max(fix.sigma_tuple_or(self.settings.gnss.sigma_m))
        anchor_at(estimate, fix.place, 10.0 * (sigma_m + estimate.speed_m_s + 1.0), self.settings)

    def sigmas_m(self, estimate: Estimate, fix: Fix) -> Vector:
        level_m = min(estimate.recall(FixErrors).unstated_m, self.settings.gnss.sigma_m)
        east, north, up = stated_m = fix.sigma_tuple_or(level_m)
        if fix.approximate:
            return max(east, level_m), max(north, level_m), max(up, 2.0 * level_m)
        return scaled(stated_m, estimate.recall(FixErrors).understated) if fix.states_sigma else stated_m

    def sighting(self, estimate: Estimate, epoch: Epoch, fix: Fix) -> Sighting:
        fix_m = estimate.plane.position_of(Geodetic(*fix.place[:2], estimate.plane.origin.height_m))[:2]
        # The estimate, less all that has corrected its position, is dead reckoning.
        corrected_m = enu_from_nav_of(estimate.nav) @ estimate.corrections[layout.POSITION]
        reckoned_m = fix_m - (self._miss(estimate, epoch, fix, self._antenna_body)[0] + corrected_m)[:2]
        forward = enu_from_nav_of(estimate.nav) @ estimate.nav_from_body @ estimate.vehicle_from_body[0]
        return Sighting(fix.stamp_ns, fix_m, reckoned_m, estimate.breaks, forward[:2])

    def _miss(self, estimate: Estimate, epoch: Epoch, fix: Fix, lever_m: Vector) -> tuple[Vector, Array, Vector]:
        age_s = (epoch.end_ns - fix.stamp_ns) / NS_PER_S + estimate.values.item(estimate.index_of(self.delay))
        latitude_rad, longitude_rad, height_m = fix.place
        place = (
            float(latitude_rad),
            float(longitude_rad),
            float(height_m if math.isfinite(height_m) else estimate.nav[HEIGHT]),
        )
        return antenna_position(estimate.motion, lever_m, age_s, place)
