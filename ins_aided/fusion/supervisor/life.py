"""The life of a source of measurements: waiting, active, suspect, excluded, and back. All its thresholds are here.

Each innovation compares a source with what all the others have made of the same motion. Its excess over the gate is
summed as in Page's CUSUM test, so that a gross miss counts within half a second and a slight one by lasting.
"""

import math
from enum import Enum
from typing import NamedTuple

from ins_aided.fusion.ekf.estimate import NEVER_NS, Estimate
from ins_aided.fusion.ekf.provides import Provides
from ins_aided.geometry.tuples import ZERO, Vector
from ins_aided.sensors.samples import NS_PER_S


class Rules(NamedTuple):
    proof_s: float  # of agreement, before which a contradiction is as likely the estimate's fault
    backers: tuple[Provides, ...]  # the sources that can show it to be wrong
    patience_s: float  # for which it stays excluded while none of them backs the estimate
    backed_patience_s: float  # and while one does
    # It must agree for this long to be readmitted, and for this share of the time for which it failed.
    least_probation_s: float = 1.0
    probation_share: float = 0.1
    named_after_s: float = 0.0  # of failing


_PLACES = Provides.POSITION, Provides.VELOCITY
RULES = {
    # A reflection lasts seconds and a wrong RTK fix a minute. An INS drifts past either sooner than odometry does.
    Provides.POSITION: Rules(10.0, (Provides.SPEED,), 12.0, 60.0, least_probation_s=0.0),
    # Among buildings it is often far out for seconds. In a wrong frame it agrees by chance on some courses.
    Provides.VELOCITY: Rules(
        10.0, (Provides.POSITION,), 5.0, math.inf, least_probation_s=0.0, probation_share=0.3, named_after_s=15.0
    ),
    Provides.HEADING: Rules(1.0, (Provides.POSITION,), 5.0, 30.0),
    # A car's wheels spin or lock for seconds, and its INS lasts about that long.
    Provides.SPEED: Rules(3.0, (*_PLACES, Provides.SPEED), 5.0, math.inf),
    # Wheels slip in every turn, and a gyro does not. A quarter turn is proof enough.
    Provides.TURN: Rules(1.5, (), math.inf, math.inf, named_after_s=3.0),
    # Without it nothing would bound the velocity. No skid lasts half a minute, but an IMU can be knocked askew.
    Provides.CONSTRAINT: Rules(3.0, _PLACES, 0.0, 30.0),
}
USUAL_RULES = Rules(3.0, _PLACES, 25.0, 25.0)
UNPROVEN_PATIENCE_S = 2.0  # for a position or a heading that has yet to agree
NAMED_AFTER_S = 3.0  # a shorter contradiction that no third sensor settles is no news
UNTRUSTED_AFTER_RESET_S = 1.5  # by when a wrong reset has failed again
RELAPSE_S = 20.0  # a second reset within this shows that the cause is still at work
_GROSS_FOR_S = 0.5  # excludes it; a single reading never does
_LONGEST_PROBATION_S = 10.0
_CLOSED_SHARE = 0.3  # of its largest miss. A gate that has merely widened with time is no agreement
_CONTRARY = -0.25  # evidence
_GROWN = 1.5  # times its first miss
_CLOSE_RATIO = 0.2  # of the gate: about one sigma
_TELLING_SHARE = 0.5  # of the motion that it failed on
_TREND_TIME_S, _BIASED_SIGMAS = 3.0, 7.0  # real errors last, so a sound sensor reaches 5
_LARGEST_CUSUM, _MOST_PROOF_S = 2.0, 20.0


class Phase(Enum):
    WAITING, ACTIVE, SUSPECT, EXCLUDED = "waiting", "active", "suspect", "excluded"


class Test(NamedTuple):
    """What one reading has shown."""

    stamp_ns: int
    step_s: float  # since the one before, up to a second
    ratio: float  # of the innovation's size to the gate
    passed: bool
    miss: tuple[float, ...]  # the residual
    normalised: tuple[float, ...]
    noise: float  # the sigma of the reading itself
    repeats: float
    motion: float  # the speed or yaw rate that it has been tried on
    velocity: Vector  # of the INS
    evidence: float  # from -1 to 1: how much its passing proves


class Failure(NamedTuple):
    """Of a source that is suspect or excluded."""

    onset_ns: int
    first_ns: int  # the first reading that failed
    first_miss: tuple[float, ...]
    largest_miss: float
    motion: float  # that it last failed on
    miss: float = 0.0  # the last
    grows: bool = False
    agrees: bool = False  # the last reading
    agreed_s: float = 0.0  # since the last that failed the gate
    is_convicted: bool = False  # by its own CUSUM, and not just excluded on suspicion
    is_outvoted: bool = False  # a third sensor has settled it, which holds when that has gone

    def after(self, test: Test, excluded: bool, convicted: bool) -> "Failure":
        size = math.hypot(*test.miss)
        largest = max(self.largest_miss, size)
        agrees = test.passed and (not excluded or size < max(_CLOSED_SHARE * largest, 3.0 * test.noise))
        # A wrong scale agrees at rest, and a wrong sign on a straight path.
        telling = min((test.motion + 1e-9) / (_TELLING_SHARE * self.motion + 1e-9), 1.0)
        motion = self.motion if agrees else test.motion
        if not self.first_miss:  # another source has found it out, where its own gate was too wide to
            agrees, telling, motion = agrees and test.evidence > _CONTRARY, telling**2, max(motion, self.motion)
        agreed_s = max(self.agreed_s + (telling if agrees else -1.0) * test.step_s, 0.0) * test.passed
        grows = size > _GROWN * math.hypot(*self.first_miss) > 0.0
        verdicts = self.is_convicted or convicted, self.is_outvoted
        return Failure(*self[:3], largest, motion, size, grows, agrees, agreed_s, *verdicts)


class Life(NamedTuple):
    proof_s: float = 0.0
    trend: Vector = ZERO  # of its innovations, in sigmas of such a mean
    failed_ns: int = NEVER_NS  # when it last did
    reset_ns: int = NEVER_NS  # when the estimate last gave way to it
    agreed_velocity: Vector = ZERO  # of the INS, when it last agreed closely
    cusum: float = 0.0  # at 1 it is excluded
    excluded: bool = False
    failure: Failure | None = None

    @property
    def is_failing(self) -> bool:
        return self.failure is not None and (self.excluded or not self.failure.agrees)

    @property
    def is_biased(self) -> bool:
        """A drift that the filter keeps following leaves each innovation small, but not their mean."""
        return math.hypot(self.trend[0], self.trend[1]) > _BIASED_SIGMAS

    @property
    def is_centred(self) -> bool:
        return math.hypot(self.trend[0], self.trend[1]) < 0.5 * _BIASED_SIGMAS

    @property
    def failed_for_s(self) -> float:
        return max(self.failed_ns - self.failure.onset_ns, 0) / NS_PER_S if self.failure else 0.0

    def phase(self, rules: Rules) -> Phase:
        if self.failure:
            return Phase.EXCLUDED if self.excluded else Phase.SUSPECT
        return Phase.ACTIVE if self.proof_s >= rules.proof_s else Phase.WAITING

    def after(self, test: Test) -> "Life":
        proof_s, trend, failed_ns, reset_ns, velocity, cusum, excluded, failure = self
        if test.passed and not excluded:
            proof_s = min(max(proof_s + test.evidence * test.step_s, 0.0), _MOST_PROOF_S)
            kept = math.exp(-test.step_s / _TREND_TIME_S)
            gain, (x, y, z) = math.sqrt((1.0 - kept * kept) / test.repeats), test.normalised[:3]
            trend = kept * trend[0] + gain * x, kept * trend[1] + gain * y, kept * trend[2] + gain * z
        cusum += min(test.step_s / _GROSS_FOR_S, 0.9) * min(test.ratio - 1.0, 1.0)
        if cusum <= 0.0 and not excluded:
            return Life(proof_s, trend, failed_ns, reset_ns, test.velocity if test.ratio < _CLOSE_RATIO else velocity)
        onset_ns = test.stamp_ns - round(test.step_s * NS_PER_S)
        failure = (failure or Failure(onset_ns, test.stamp_ns, test.miss, 0.0, 0.0)).after(test, excluded, cusum >= 1.0)
        failed_ns, cusum = failed_ns if failure.agrees else test.stamp_ns, min(max(cusum, 0.0), _LARGEST_CUSUM)
        return Life(proof_s, trend, failed_ns, reset_ns, velocity, cusum, excluded or failure.is_convicted, failure)

    def may_return(self, rules: Rules, on_probation: bool) -> bool:
        probation_s = min(rules.least_probation_s + rules.probation_share * self.failed_for_s, _LONGEST_PROBATION_S)
        return self.failure is not None and self.failure.agreed_s > probation_s * on_probation

    def readmitted(self) -> "Life":
        return Life(self.proof_s, ZERO, self.failed_ns, self.reset_ns)

    def outvoted(self) -> "Life":
        return self._replace(failure=self.failure and self.failure._replace(is_outvoted=True))

    def on_suspicion(self, onset_ns: int, now_ns: int, miss: float, motion: float) -> "Life":
        """Excluded on another source's evidence, until it has agreed for its probation."""
        failure = self.failure or Failure(onset_ns, now_ns, (), miss, motion)
        return self._replace(failed_ns=now_ns, excluded=True, failure=failure._replace(agrees=False, agreed_s=0.0))


_NEWBORN = Life()


def life_of(estimate: Estimate, aid: str) -> Life:
    return estimate.memories.get(aid, _NEWBORN)


def put_life(estimate: Estimate, aid: str, life: Life) -> None:
    estimate.memories[aid] = life
    if life.excluded != (aid in estimate.left_out):
        estimate.left_out ^= {aid}


def rules_for(provides: Provides) -> Rules:
    return RULES.get(provides, USUAL_RULES)
