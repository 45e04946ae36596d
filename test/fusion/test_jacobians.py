"""Every Jacobian of the filter against finite differences, at seeded random states."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ins_aided.fusion import layout
from ins_aided.fusion.aids import odometry
from ins_aided.fusion.aids.aid import Aid, Provides
from ins_aided.fusion.aids.axle import yaw_then
from ins_aided.fusion.aids.gnss_position import GnssPosition
from ins_aided.fusion.aids.nhc import NonHolonomic
from ins_aided.fusion.aids.turn_rate import TurnRate
from ins_aided.fusion.aids.wheel import Wheel
from ins_aided.fusion.ekf.core_states import CORE
from ins_aided.fusion.ekf.dynamics import predict
from ins_aided.fusion.ekf.estimate import Carrier, Estimate
from ins_aided.fusion.ekf.states import ErrorState
from ins_aided.fusion.filter import AIDS
from ins_aided.fusion.solution import solution_of
from ins_aided.fusion.supervisor.process_noise import process_noise
from ins_aided.geometry.earth import Geodetic, TangentPlane
from ins_aided.sensors.epochs import Epoch, EpochCutter
from ins_aided.sensors.samples import (
    Fix,
    GnssVelocity,
    Heading,
    ImuSamples,
    MagneticField,
    MapPose,
    OdometryPose,
    Standstill,
    WheelSpeed,
)
from ins_aided.settings import Settings
from ins_aided.settings.files import changed
from ins_aided.strapdown import mechanisation as ins

SETTINGS = changed(
    Settings(), {"gnss.antenna_m": [0.8, -0.3, 1.1], "imu.position_m": [0.2, 0.1, 0.3], "vehicle.sideways": True}
)
DECLARED = (*CORE, *(state for kind in AIDS for state in kind.states))
STATES = ErrorState(SETTINGS, DECLARED, DECLARED)
STATES.bounds[:] = -np.inf, np.inf
DELAYS = [STATES.places[kind.delay].start for kind in AIDS if hasattr(kind, "delay")]
STEPS = np.full(STATES.size, 1e-4)
STEPS[layout.POSITION] = STEPS[STATES.places[GnssPosition.error]] = 1.0
STEPS[layout.VELOCITY] = STEPS[layout.ACCEL_BIAS] = STEPS[layout.AXLE_OFFSET] = 1e-2
STEPS[layout.ATTITUDE] = STEPS[STATES.places[GnssPosition.delay]] = STEPS[layout.ACCEL_SCALE] = 1e-3
# How far off each state usually is, which makes columns of different units comparable.
SIZES = np.maximum(np.sqrt(STATES.start()[1].diagonal()), 1e-5)
SIZES[layout.NAVIGATION], SIZES[STATES.places[GnssPosition.error]] = np.repeat((0.02, 0.2, 1.0), 3), 1.0
SEEDS = range(4)


def random_case(seed, moving=True):
    """An estimate, and the 0.6 s of epochs that follow it."""
    rng = np.random.default_rng(seed)
    place = Geodetic(rng.uniform(-1.3, 1.3), rng.uniform(-3, 3), rng.uniform(0, 3000))
    attitude = Rotation.from_euler("xyz", rng.normal(size=3) * (0.1, 0.1, 2.0)).as_matrix()
    nav = ins.nav_state(place, moving * attitude @ (rng.normal((12, 0, 0))), attitude)
    values = rng.normal(size=STATES.size) * 0.01
    values[layout.NAVIGATION], values[layout.AXLE_OFFSET] = 0.0, rng.normal(size=3)
    values[layout.EARTH_RATE] *= 0.005
    values[layout.ACCEL_BIAS] *= moving
    values[layout.ACCEL_SCALE] *= moving
    values[DELAYS] = 0.2
    estimate = Estimate(0, nav, STATES, TangentPlane(place), False, seed % 2 == 0, True)
    estimate.values = values
    estimate.covariance *= 1e-6
    estimate.remember(Wheel.Memory(turns=True, strafes=True))
    estimate.remember(odometry._Poses(OdometryPose(500_000_000, 0.0, 0.0, 0.0)))
    # A gentler turn is kept from teaching the scale of a turn rate.
    turn_rad_s = rng.choice((-1, 1)) * rng.uniform(0.12, 0.2)
    rate = values[layout.GYRO_BIAS] + moving * np.append(0.02 * rng.normal(size=2), turn_rad_s)
    force = attitude[2] * 9.8 + moving * rng.normal(size=3)
    samples = ImuSamples(np.arange(-1, 61) * 10**7, np.tile(rate, (62, 1)), np.tile(force, (62, 1)))
    return estimate, EpochCutter(20).cut(samples)


def carried(estimate, epochs, error=None, each_epoch=None):
    """The estimate, off by an error, after those epochs; and the product of their transitions."""
    estimate, total = estimate.checkpoint(), np.eye(STATES.size)
    if error is not None:
        estimate.correct(error)
    for epoch in epochs:
        predict(estimate, epoch, process_noise(estimate, epoch))
        total[layout.NAVIGATION] = estimate.transition @ total
        if each_epoch:
            each_epoch(estimate, epoch)
    return estimate, total


def differences(function):
    return np.column_stack([(function(step) - function(-step)) / (2 * step.max()) for step in np.diag(STEPS)])


def navigation_error(true, estimate):
    nav_from_true_nav = ins.ecef_from_nav_of(estimate.nav).T @ ins.ecef_from_nav_of(true.nav)
    turn = nav_from_true_nav @ true.nav_from_body @ estimate.nav_from_body.T
    return np.r_[
        Rotation.from_matrix(turn).as_rotvec(),
        nav_from_true_nav @ true.velocity_nav - turn @ estimate.velocity_nav,
        (ins.position_ecef_of(true.nav) - ins.position_ecef_of(estimate.nav)) @ ins.ecef_from_nav_of(estimate.nav),
    ]


def assert_alike(estimate, analytic, numeric, share, floor):
    """Column by column, since the states have different units."""
    misses = np.abs(analytic - numeric).max(axis=0) - share * np.abs(numeric).max(axis=0)
    if estimate.georeferenced:  # the Earth's rate is then no state
        misses[layout.EARTH_RATE] = 0.0
    assert (misses < floor).all(), (
        f"states {np.flatnonzero(misses >= floor)} are off by {misses[misses >= floor].round(7).tolist()}"
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_transition(seed):
    estimate, epochs = random_case(seed)
    later, transition = carried(estimate, epochs)
    numeric = differences(lambda error: navigation_error(carried(estimate, epochs, error)[0], later))
    for block, floor in ((layout.ATTITUDE, 1e-7), (layout.VELOCITY, 1e-6), (layout.POSITION, 2e-4)):
        # Less the identity, which would hide the small terms from the Earth's rotation and gravity.
        identity = np.eye(STATES.size)[block]
        assert_alike(estimate, transition[block] - identity, numeric[block] - identity, 0.015, floor)


def reading_for(aid, estimate):
    stamp_ns, yaw_rad = estimate.stamp_ns - 30_000_000, yaw_then(estimate, 0.0)[0]
    return {
        Fix: Fix(stamp_ns, Geodetic(*ins.geodetic_of(estimate.nav)), np.ones(3)),
        GnssVelocity: GnssVelocity(stamp_ns, np.array((1.0, 2.0, 3.0))),
        WheelSpeed: WheelSpeed(stamp_ns, 10.0, 0.1, 0.1),
        MagneticField: MagneticField(estimate.stamp_ns, np.array((0.0, 2e-5, 0.0)) @ estimate.nav_from_body),
        Heading: Heading(stamp_ns, yaw_rad),
        MapPose: MapPose(stamp_ns, *solution_of(estimate, np.zeros(3)).position_m[:2], yaw_rad),
        OdometryPose: OdometryPose(stamp_ns, 0.5, 0.05, 0.01),
        Standstill: Standstill(stamp_ns),
        Epoch: None,
    }[aid.takes]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", [kind for kind in AIDS if kind.observe is not Aid.observe])
def test_aid(kind, seed):
    """The error is put in 0.6 s earlier, so that it also reaches the past motion that the aids look back on."""
    aid = kind(SETTINGS)
    estimate, epochs = random_case(seed, moving=kind.provides not in (Provides.NO_MOTION, Provides.NO_ROTATION))

    def gather(estimate, epoch):
        if kind is NonHolonomic and epoch.end_ns >= epochs[-4].end_ns:
            aid.gather(estimate, epoch)
        elif isinstance(aid, TurnRate) and epoch is epochs[-1]:
            aid.prepare(estimate, epoch, reading_for(kind, estimate))

    later, transition = carried(estimate, epochs, each_epoch=gather)
    reading = reading_for(kind, later)
    analytic = aid.observe(later, epochs[-1], reading).jacobian @ transition
    numeric = -differences(lambda e: aid.observe(carried(estimate, epochs, e, gather)[0], epochs[-1], reading).residual)
    if kind.takes in (
        WheelSpeed,
        OdometryPose,
        Heading,
        MapPose,
    ):  # they leave out how far the Earth has turned within the delay: 0.001°
        numeric[:, layout.EARTH_RATE] = analytic[:, layout.EARTH_RATE]
    # Looking back takes the rates as constant. What that leaves out is judged by its effect at each state's usual size.
    effects = np.abs(numeric).max(axis=0) * SIZES
    assert_alike(estimate, analytic * SIZES, numeric * SIZES, 0.03, 0.002 * effects.max())
    assert (np.abs(analytic).max(axis=0) > 0.0)[effects > 1e-4 * effects.max()].all(), "a column is missing"


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("offset_m", [None, (0.3, -0.1, 0.2)], ids=["at the axle", "elsewhere"])
def test_transition_of_a_carried_position(seed, offset_m):
    estimate, epochs = random_case(seed)
    places = estimate.index_of(Wheel.scale), estimate.index_of(Wheel.delay)
    estimate.carrier = Carrier("wheel", (0.1, 0.02, 0.0), (2.0, 0.4, 0.0), (0.05, -0.02, 0.0), offset_m, *places)
    later, transition = carried(estimate, epochs)
    numeric = differences(lambda error: navigation_error(carried(estimate, epochs, error)[0], later))
    identity = np.eye(STATES.size)[layout.POSITION]
    assert_alike(estimate, transition[layout.POSITION] - identity, numeric[layout.POSITION] - identity, 0.01, 2e-4)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_output_covariance(seed):
    estimate, epochs = random_case(seed)
    estimate, lever = carried(estimate, epochs)[0], np.array(SETTINGS.imu.position_m)
    nominal = solution_of(estimate, lever)

    def outputs(error):
        solution = solution_of(carried(estimate, [], error)[0], lever)
        turn = Rotation.from_matrix(solution.plane_from_vehicle @ nominal.plane_from_vehicle.T).as_rotvec()
        return np.r_[
            solution.position_m, turn, solution.velocity_m_s, solution.velocity_m_s @ solution.plane_from_vehicle
        ]

    root = np.random.default_rng(seed).normal(size=(STATES.size, STATES.size)) * 0.01
    numeric = differences(outputs) @ root
    estimate.covariance = root @ root.T
    solution = solution_of(estimate, lever)
    assert solution.covariance == pytest.approx(numeric[:9] @ numeric[:9].T, rel=1e-3, abs=1e-6)
    assert solution.twist_covariance == pytest.approx(numeric[9:] @ numeric[9:].T, rel=1e-3, abs=1e-6)
