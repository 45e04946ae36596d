"""Weighs each observation, and leads its source through its life: fault detection, exclusion and readmission.

It keeps nothing itself. All that it decides goes into the estimate and follows from stamps, so a step that is done
again for a late reading decides again.
"""

import math
from collections.abc import Sequence
from typing import Any

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.aids.heading import HeadingAid
from ins_aided.fusion.aids.magnetometer import Magnetometer
from ins_aided.fusion.aids.nhc import NonHolonomic
from ins_aided.fusion.aids.speed import SpeedAid
from ins_aided.fusion.aids.turn_rate import TurnRate
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.provides import ABSOLUTE, Provides
from ins_aided.fusion.ekf.update import TEST_ONLY, Innovation, Observation, update
from ins_aided.fusion.supervisor import advice, isolation, resets
from ins_aided.fusion.supervisor.carriage import Carriage
from ins_aided.fusion.supervisor.course import compare_course
from ins_aided.fusion.supervisor.faults import IMU
from ins_aided.fusion.supervisor.heading_disputes import (
    STEERED_RAD_S,
    GyroOutvoted,
    hear_heading,
    hear_position,
    hear_turn,
)
from ins_aided.fusion.supervisor.imu import ImuHealth
from ins_aided.fusion.supervisor.legs import mark_position
from ins_aided.fusion.supervisor.life import Life, Test, life_of, put_life, rules_for
from ins_aided.fusion.supervisor.records import count_reset, is_after_silence, record
from ins_aided.settings import Settings
from ins_aided.strapdown.mechanisation import velocity_in

_TURNS_ALIKE_SHARE = 0.25


class Supervisor:
    def __init__(self, settings: Settings, aids: Sequence[Aid[Any]]) -> None:
        self._excludes = settings.filter.exclusion
        self.sources = [aid for aid in aids if aid.sensor]
        for aid in aids:
            aid.weigher = self.weigh

    def weigh(self, aid: Aid[Any], estimate: Estimate, observation: Observation, reading: Any) -> bool:
        """Says whether it was fused."""
        if aid.provides is Provides.TURN and estimate.recall(ImuHealth).frozen_ns is not None:
            return False
        life, step_s = life_of(estimate, aid.name), min(aid.interval_s(estimate), 1.0)
        if aid.provides is not Provides.TURN and is_after_silence(estimate, aid.name):
            life = Life()  # the estimate has drifted since, so earlier agreement says nothing about who is right
        if aid.provides is Provides.POSITION:
            mark_position(estimate, aid.name, observation)
        held, largest_nis = life.excluded and self._excludes, aid.gate_sigmas**2
        considered = estimate.states.considered(self._shows(aid, estimate), aid.spared, *_held_level(aid, estimate))
        if isinstance(aid, TurnRate) and aid.gyro_is_mute(estimate):  # its miss is tested, and teaches nothing
            considered = estimate.states.considered(None, slice(0, estimate.states.size))
        innovation = update(estimate, aid.name, observation, TEST_ONLY if held else largest_nis, considered)
        passed = innovation.mean_square <= largest_nis
        record(estimate, aid, innovation, passed and not held, life)
        if not passed and not held and aid.recover(estimate, observation, reading):
            count_reset(estimate, aid.name)
        elif aid.sensor:
            test = self._test(aid, estimate, observation, innovation, step_s)
            put_life(estimate, aid.name, life.after(test))
            _gather_advice(aid, estimate, test, reading)
            if self._excludes:
                self._follow_heading_dispute(aid, estimate, test)
            self._judge(aid, estimate, life_of(estimate, aid.name), observation, reading)
        return passed and not held

    def yields(self, estimate: Estimate, odometry: SpeedAid[Any]) -> bool:
        """Whether it leaves the position to the INS. A hobby IMU never coasts: that takes fixes which can judge."""
        if not self._excludes or estimate.planar:
            return False
        doubted = (aid for aid in self.sources if aid is odometry or aid.provides is Provides.CONSTRAINT)
        lives = ((aid, life_of(estimate, aid.name)) for aid in doubted)
        return any(life.is_failing and isolation.is_backed(estimate, aid, life, self.sources) for aid, life in lives)

    def _follow_heading_dispute(self, aid: Aid[Any], estimate: Estimate, test: Test) -> None:
        if aid.provides is Provides.POSITION:
            compare_course(estimate, aid.name)
            hear_position(estimate, aid.name, self.sources)
        elif aid.provides is Provides.HEADING:
            hear_heading(estimate, aid, test.miss[0], aid.gate_sigmas * test.noise, self.sources)
        elif isinstance(aid, TurnRate) and not estimate.recall(GyroOutvoted).witness:
            hear_turn(estimate, aid, test.noise, self.sources)

    def _judge(self, aid: Aid[Any], estimate: Estimate, life: Life, observation: Observation, reading: Any) -> None:
        cause = None
        if life.is_biased and aid.provides is Provides.POSITION and isolation.has_drifted(estimate, self.sources):
            life, cause = life.on_suspicion(estimate.stamp_ns, estimate.stamp_ns, 0.0, 0.0), isolation.Cause.DRIFT
        elif life.excluded and not isolation.can_vouch_for(estimate, aid, life):
            life = life.on_suspicion(estimate.stamp_ns, estimate.stamp_ns, 0.0, 0.0)
        elif life.excluded and life.may_return(rules_for(aid.provides), self._excludes):
            life = life.readmitted()
        elif life.failure:
            cause = isolation.cause_for_reset(estimate, aid, life, self.sources)
        if cause:
            life = resets.reset_to(estimate, aid, life, cause, observation, reading, self.sources)
        put_life(estimate, aid.name, life)

    def _shows(self, aid: Aid[Any], estimate: Estimate) -> Provides | None:
        """As what kind of source it may correct the states; None for all of them."""
        if not estimate.recall(Carriage).prefers_odometry:
            return None
        if isinstance(aid, Magnetometer) and not aid.betters_gyro(estimate):
            return Provides.CONSTRAINT
        if isolation.is_precise(estimate) and estimate.heading_known and estimate.is_placed(2.0):
            return None
        if aid.provides is Provides.POSITION:
            return Provides.POSITION if isolation.is_precise(estimate) else Provides.ROUGH_POSITION
        # The carrier is only set against the accelerometers, and wheels turn less truly than a gyro.
        carries = aid.provides is Provides.SPEED and (estimate.carrier is None or estimate.carrier.name == aid.name)
        return Provides.CONSTRAINT if carries or (isinstance(aid, TurnRate) and aid.slips) else aid.provides

    def _test(
        self, aid: Aid[Any], estimate: Estimate, observation: Observation, innovation: Innovation, step_s: float
    ) -> Test:
        ratio = math.hypot(*innovation.normalised) / aid.gate_sigmas / aid.leniency(estimate)
        turns = aid.provides is Provides.TURN
        motion = abs(estimate.rate_body_rad_s[2]) if turns else estimate.speed_m_s
        return Test(
            estimate.stamp_ns,
            step_s,
            ratio if ratio < math.inf else math.inf,
            innovation.mean_square <= aid.gate_sigmas**2,
            tuple(observation.residual.tolist()),
            innovation.normalised,
            math.sqrt(min(observation.variance.tolist())),
            observation.repeats,
            0.0 if aid.provides is Provides.POSITION else motion,
            velocity_in(estimate.nav),
            _turn_evidence(motion, observation.residual.item(0)) if turns else 1.0,
        )


def _gather_advice(aid: Aid[Any], estimate: Estimate, test: Test, reading: Any) -> None:
    if (failure := life_of(estimate, aid.name).failure) is None:
        return
    if isinstance(aid, NonHolonomic):
        advice.compare_constraint(estimate, failure.onset_ns, test.miss)
    elif isinstance(aid, HeadingAid) and failure.is_outvoted and isolation.heading_is_proven(estimate):
        advice.compare_heading(estimate, reading)


def _turn_evidence(rate_rad_s: float, miss_rad_s: float) -> float:
    """Its gate is wide while its scale is unknown, so passing that proves little."""
    is_alike = abs(miss_rad_s) < _TURNS_ALIKE_SHARE * rate_rad_s
    return min(rate_rad_s / STEERED_RAD_S, 1.0) if is_alike else -(min(abs(miss_rad_s) / STEERED_RAD_S, 1.0) ** 2)


def _held_level(aid: Aid[Any], estimate: Estimate) -> tuple[slice, ...]:
    """Without accelerometers nothing shows the tilt, and only an outside reference the height."""
    if not estimate.planar:
        return (layout.TILT,) if IMU in estimate.left_out else ()
    return (layout.TILT,) if aid.provides in ABSOLUTE else (layout.TILT, layout.HEIGHT)
