"""GNSS position: the antenna's place a moment ago, with an error that mostly wanders slowly."""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid, steadied
from ins_aided.fusion.aids.antenna import DELAY_WALK_S, antenna_body, antenna_position
from ins_aided.fusion.ekf.estimate import Estimate, Misfit
from ins_aided.fusion.ekf.states import DELAYS_S, ENU, Quantity, State
from ins_aided.fusion.ekf.update import Innovation, Observation
from ins_aided.fusion.start.anchoring import Blindness, Doubt, anchor_at, doubt_jump
from ins_aided.fusion.start.heading_search import search_heading
from ins_aided.fusion.supervisor.fix_motion import watch_fixes
from ins_aided.fusion.supervisor.fix_noise import WHITE_SHARE, FixNoise, Sighting, learn_fix_noise
from ins_aided.fusion.supervisor.misfit import raise_alarm
from ins_aided.geometry.earth import Geodetic
from ins_aided.geometry.tuples import ZERO, Vector, plus, scaled
from ins_aided.kernels import Array
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, Fix
from ins_aided.settings import Settings
from ins_aided.strapdown.mechanisation import HEIGHT, enu_from_nav_of

_LEAST_SIGMA_M = 0.01  # the antenna sways relative to the IMU
_TIMING_JITTER_S = 0.002
_TREND_TIME_S, _WANDER_ADAPTS_IN_S = 5.0, 20.0
_WANDER_FACTORS = (0.5, 30.0)
# A reflection can hold a fix astray for seconds. An estimate that fixes have not lately backed gives way sooner.
_PATIENCE_S, _SHORT_PATIENCE_S = 12.0, 2.0
_ESTABLISHED_S = 10.0
_PROOF_M, _PROOF_SIGMAS, _MOST_PROOF_M = 2.0, 5.0, 12.0
_TOO_FAR_TO_LINEARISE_M = 1000.0
_PASSING_M_S = 2.0  # below this, receivers hold their position on purpose
_BLIND_SIGMAS = 10.0  # fixes make good a drive in an unknown direction only down to this many of theirs
_VELOCITY_NOISE_M_S = 0.06
_MUCH_BETTER = 4.0
_CODE_SIGMA_M = 0.3
# A stated sigma does not say how much of it is fresh in each fix. Taken too small, that part passes for a delay.
_FIRST_NOISE_FACTOR = 9.0
_UNDONE_NS = 5 * NS_PER_S
_IDENTITY = np.eye(3)


class GnssPosition(Aid[Fix]):
    name, takes, switch = "gnss_position", Fix, "gnss"
    sensor = "gnss"
    shown_as = Quantity("GNSS position", "m", ENU)
    noise_factors = (0.02, 30.0)

    delay = State(
        prior="gnss.delay_sigma_s",
        walk=DELAY_WALK_S,
        within=DELAYS_S,
        saved_as="gnss_position_delay_s",
        shown_as=Quantity("Delay of the fixes", "s"),
    )
    error = State(3)  # the slowly wandering part, east, north and up; each fix says how large it is

    class Memory(NamedTuple):
        sigma_m: Vector = ZERO  # of that part, at the last fix
        wander: Vector = (1.0, 1.0, 1.0)  # how much faster than assumed it moves
        trend: Vector = ZERO  # recent normalised innovations, low-passed
        evidence: float = 0.0  # how many fixes' worth of their noise the innovations have shown

    class Passing(NamedTuple):
        place: tuple[float, float] | None = None  # of the last fix, if it was fused at speed
        frozen: bool = False  # whether the receiver is repeating that place

    class Lost(NamedTuple):
        stamp_ns: int | None = None  # of the last message, if it had no fix

    class Best(NamedTuple):
        sigma_m: float = math.inf  # of the last seconds' fixes
        stamp_ns: int = 0

    class Pace(NamedTuple):
        by_delay: Vector = ZERO  # of the last Jacobian

    class Proof(NamedTuple):
        distance_m: float = 0.0  # over which fixes have borne out the heading
        since: tuple[int, int] = (0, 0)  # the estimate's `turns` and `gap_ns`

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._antenna_body, (imu_x, imu_y, _) = antenna_body(settings), settings.imu.position_m
        self._above_base_body = -float(imu_x), -float(imu_y), self._antenna_body[2]

    def fuse(self, estimate: Estimate, epoch: Epoch, reading: Fix) -> bool:
        if not reading.usable:
            estimate.remember(self.Lost(reading.stamp_ns))
            return self.pass_over(estimate)
        estimate.memories.pop(self.Lost, None)
        # No vehicle stops dead, so a place that it passed at speed comes again only from a receiver that has lost it.
        if reading.place[:2] == estimate.recall(self.Passing).place:
            estimate.remember(self.Passing(reading.place[:2], frozen=True))
            return self.decline(estimate, "the receiver repeats its last position")
        if not estimate.recall(self.Memory).evidence:
            estimate.note(self.name, estimate.status(self.name)._replace(noise_factor=_FIRST_NOISE_FACTOR))
        if not estimate.place_known:
            self._anchor(estimate, reading)
        # Once the fixes have a say, a jump is for the vote to judge, and must not be learnt as their noise first.
        must_pass = estimate.heading_known and self.has_a_say(estimate)
        if self.name not in estimate.left_out:
            sigma_m = self._sigmas_m(estimate, reading)[0]
            self._note_grade(estimate, sigma_m)
            watch_fixes(estimate, reading, sigma_m, self.interval_s(estimate))
            if not must_pass:
                self._compare_with_reckoning(estimate, epoch, reading)
        self._let_error_wander(estimate, reading)
        observation = self.observe(estimate, epoch, reading)
        east, north, *up = observation.jacobian[:, estimate.index_of(self.delay)].tolist()
        estimate.remember(self.Pace((east, north, up[0] if up else 0.0)))
        fused = self.weigh(estimate, observation, reading)
        if must_pass and fused:
            self._compare_with_reckoning(estimate, epoch, reading)
        spread_m_s = math.sqrt(max(*estimate.variances(layout.VELOCITY), 0.0))
        passing = fused and estimate.speed_m_s > _PASSING_M_S + 3.0 * spread_m_s
        estimate.remember(self.Passing(reading.place[:2] if passing else None))
        return fused

    def learn(self, estimate: Estimate, innovation: Innovation) -> None:
        """Innovations that keep their sign show that the error wanders faster than assumed."""
        (sigma_m, wander, trend, evidence), step_s = estimate.recall(self.Memory), min(self.interval_s(estimate), 2.0)
        if not estimate.heading_known:
            estimate.remember(Blindness(min(estimate.recall(Blindness).distance_m, _BLIND_SIGMAS * sigma_m[0])))
        if estimate.heading_known and not self._is_proved(estimate):
            (proved_m, since), now = estimate.recall(self.Proof), (estimate.turns, estimate.gap_ns)
            estimate.remember(self.Proof(proved_m * (since == now) + estimate.speed_m_s * step_s, now))
        kept = math.exp(-step_s / _TREND_TIME_S)
        trend = plus(scaled(trend, kept), innovation.normalised, math.sqrt(1.0 - kept**2))
        east, north, up = (min(part**2, 9.0) for part in trend)
        level = _adapted(wander[0], 0.5 * (east + north), step_s)
        wander = level, level, _adapted(wander[2], up, step_s)
        estimate.remember(self.Memory(sigma_m, wander, trend, evidence + innovation.noise_share**2))

    def least_noise_pace(self, estimate: Estimate) -> float:
        """The factor begins as a running mean, in which its first value counts as one fix."""
        return 1.0 / (1.0 + estimate.recall(self.Memory).evidence)

    def observe(self, estimate: Estimate, epoch: Epoch, reading: Fix) -> Observation:
        delay, error = estimate.index_of(self.delay), estimate.place_of(self.error)
        lever_m = self._antenna_body if estimate.heading_known else self._above_base_body
        miss_m, jacobian, velocity_m_s = self._miss(estimate, epoch, reading, lever_m)
        rows = 3 if math.isfinite(reading.place.height_m) else 2
        if not estimate.heading_known:  # the motion points anywhere, so only the position can be read from the miss
            jacobian[:2, : layout.POSITION.start] = jacobian[:2, layout.POSITION.stop :] = 0.0
            velocity_m_s = ZERO
        residual = miss_m - estimate.values[error]
        by_delay = steadied(estimate.recall(self.Pace).by_delay, scaled(velocity_m_s, -1.0), _VELOCITY_NOISE_M_S)
        jacobian[:, delay], jacobian[:, error] = by_delay, _IDENTITY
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
        sigmas_m = self._sigmas_m(estimate, reading)[:rows]
        variance = np.array([(WHITE_SHARE * sigma_m) ** 2 * factor + common for sigma_m in sigmas_m])
        return Observation(residual[:rows], jacobian[:rows], variance)

    def leniency(self, estimate: Estimate) -> float:
        """Reflections give fixes without RTK a long tail."""
        return 1.5 if estimate.recall(self.Memory).sigma_m[0] > _CODE_SIGMA_M else 1.0

    def has_a_say(self, estimate: Estimate) -> bool:
        return self.agreed_for_s(estimate) > _ESTABLISHED_S and (self._is_proved(estimate) or estimate.stationary)

    def loosen_for(self, estimate: Estimate, miss: float) -> None:
        estimate.loosen(layout.POSITION, np.full(3, miss**2))

    def recover(self, estimate: Estimate, observation: Observation, reading: Fix) -> bool:
        established = self.agreed_for_s(estimate) > _ESTABLISHED_S
        rejected_s = self.rejected_for_s(estimate)
        if rejected_s < (_PATIENCE_S if established else _SHORT_PATIENCE_S):
            return False
        miss_m = float(np.linalg.norm(observation.residual))
        if miss_m > _TOO_FAR_TO_LINEARISE_M:
            self._anchor(estimate, reading)
        else:
            self.loosen_for(estimate, miss_m)
        if established:
            doubt_jump(estimate, miss_m)
        if estimate.has_odometry(2.0) and not estimate.stationary and not self._is_proved(estimate):
            estimate.heading_known = False  # the next metres give it again, however far off it is
        # Whatever made the position drift may still be at work.
        drift_m_s = min(miss_m / rejected_s, 1.0 + 0.1 * estimate.speed_m_s)
        estimate.loosen(layout.VELOCITY, np.full(3, drift_m_s**2))
        estimate.loosen(layout.ATTITUDE, np.array((0.005, 0.005, 0.03 * estimate.heading_known)) ** 2)
        return True

    def _note_grade(self, estimate: Estimate, sigma_m: float) -> None:
        """A much better fix, as when RTK sets in, soon overrules what poorer ones have agreed on."""
        best_m, best_ns = estimate.recall(self.Best)
        if best_m > _MUCH_BETTER * sigma_m:
            estimate.note(self.name, estimate.status(self.name)._replace(trusted_since_ns=None))
        if sigma_m <= best_m or estimate.stamp_ns - best_ns > _ESTABLISHED_S * NS_PER_S:
            estimate.remember(self.Best(sigma_m, estimate.stamp_ns))

    def _is_proved(self, estimate: Estimate) -> bool:
        """Whether fixes have borne out the heading since it was last set, and since any gap in the IMU's samples."""
        (proved_m, since), sigma_m = estimate.recall(self.Proof), estimate.recall(self.Memory).sigma_m[0]
        return since == (estimate.turns, estimate.gap_ns) and proved_m >= min(
            _PROOF_M + _PROOF_SIGMAS * sigma_m, _MOST_PROOF_M
        )

    def _miss(self, estimate: Estimate, epoch: Epoch, fix: Fix, lever_m: Vector) -> tuple[Vector, Array, Vector]:
        age_s = (epoch.end_ns - fix.stamp_ns) / NS_PER_S + estimate.values.item(estimate.index_of(self.delay))
        latitude_rad, longitude_rad, height_m = fix.place
        place = (
            float(latitude_rad),
            float(longitude_rad),
            float(height_m if math.isfinite(height_m) else estimate.nav[HEIGHT]),
        )
        return antenna_position(estimate.motion, lever_m, age_s, place)

    def _sigmas_m(self, estimate: Estimate, fix: Fix) -> Vector:
        level_m = min(estimate.recall(FixNoise).sigma_m, self.settings.gnss.sigma_m)
        east, north, up = stated_m = fix.sigma_tuple_or(level_m)
        return (max(east, level_m), max(north, level_m), max(up, 2.0 * level_m)) if fix.approximate else stated_m

    def _compare_with_reckoning(self, estimate: Estimate, epoch: Epoch, fix: Fix) -> None:
        learns = (fix.approximate or not fix.sigma_enu_m.item(0) > 0.0) and estimate.recall(FixNoise).is_due(
            fix.stamp_ns
        )
        if estimate.heading_known and not learns:
            return
        fix_m = estimate.plane.position_of(Geodetic(*fix.place[:2], estimate.plane.origin.height_m))[:2]
        # The estimate, less all that has corrected its position, is dead reckoning.
        corrected_m = enu_from_nav_of(estimate.nav) @ estimate.corrections[layout.POSITION]
        reckoned_m = fix_m - (self._miss(estimate, epoch, fix, self._antenna_body)[0] + corrected_m)[:2]
        sighting, gnss = Sighting(fix.stamp_ns, fix_m, reckoned_m, estimate.breaks), self.settings.gnss
        if learns:
            learn_fix_noise(estimate, sighting, gnss)
        sigma_m = max(self._sigmas_m(estimate, fix)[:2])
        if not estimate.heading_known and not search_heading(estimate, sighting, sigma_m, gnss.correlation_time_s):
            estimate.memories[self.name] = Misfit(since_ns=fix.stamp_ns - _UNDONE_NS)
            raise_alarm(estimate, self.name, has_a_say=True)

    def _anchor(self, estimate: Estimate, fix: Fix) -> None:
        sigma_m = max(fix.sigma_tuple_or(self.settings.gnss.sigma_m))
        anchor_at(estimate, fix.place, 10.0 * (sigma_m + estimate.speed_m_s + 1.0), self.settings)

    def _let_error_wander(self, estimate: Estimate, fix: Fix) -> None:
        """A Gauss-Markov process of the stated size. The innovations' trend makes it slower, or larger.

        Odometry is smooth enough to show quick wiggles too, so on the move the error is made quicker instead. That
        keeps the fixes' long-term pull on the heading, and `Doubt` covers the chance that it is larger after all.
        """
        by_odometry = estimate.has_odometry(2.0) and not estimate.stationary
        stated_m, interval_s = self._sigmas_m(estimate, fix), self.interval_s(estimate)
        memory, sigmas_m, shares, variances = estimate.recall(self.Memory), [], [], []
        for sigma_m, before_m, wander in zip(stated_m, memory.sigma_m, memory.wander, strict=True):
            larger = 1.0 if by_odometry else max(wander, 1.0)
            sigma_m *= math.sqrt(larger)
            kept = math.exp(-interval_s * wander / larger / self.settings.gnss.correlation_time_s)
            # When the stated error shrinks, what is left is one independent part of what was there.
            kept *= min(sigma_m / max(before_m, 1e-9), 1.0) ** 2
            sigmas_m.append(sigma_m)
            shares.append(kept)
            variances.append(sigma_m**2 - (kept * before_m) ** 2)
        estimate.fade(estimate.place_of(self.error), np.array(shares), np.array(variances))
        if by_odometry:
            excess = 0.25 * max(memory.wander[0] - 1.0, 0.0)
            estimate.remember(Doubt(sigmas_m[0] * math.sqrt(excess), 1.0 + excess, *estimate.recall(Doubt)[2:]))
        estimate.remember(self.Memory((sigmas_m[0], sigmas_m[1], sigmas_m[2]), *memory[1:]))


def _adapted(wander: float, trend_square: float, step_s: float) -> float:
    wander *= math.exp((trend_square - 1.0) * step_s / _WANDER_ADAPTS_IN_S)
    return min(max(wander, _WANDER_FACTORS[0]), _WANDER_FACTORS[1])
