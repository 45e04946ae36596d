"""All that the filter knows at one instant."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.journal import Entry, Fade
from ins_aided.geometry.arrays import add_to, overwrite
from ins_aided.geometry.earth import TangentPlane
from ins_aided.geometry.rotations import matrix_from_euler
from ins_aided.geometry.tuples import ZERO, Vector, vector_at
from ins_aided.kernels import Array, kernel, kernel_part
from ins_aided.strapdown import mechanisation

_NO_TRAIL = np.empty((0, 4))


class AidStatus(NamedTuple):
    """The same record for every aid."""

    fused: int = 0
    rejected: int = 0
    resets: int = 0
    test_ratio: float = 0.0  # of the last innovation; above 1 it is rejected
    noise_factor: float = 1.0  # how much more variance the innovations show than was assumed
    last_seen_ns: int | None = None
    last_fused_ns: int | None = None
    trusted_since_ns: int | None = None  # start of the latest run of fused measurements
    rejected_since_ns: int | None = None
    remark: str = ""
    spacing_ns: int = 0  # between the last two readings


_NEVER_SEEN = AidStatus()


@dataclass
class Estimate:
    """Members are replaced, never changed in place, so that a checkpoint is a shallow copy."""

    stamp_ns: int
    nav: Array
    values: Array  # of all but the navigation states, laid out like the error state
    covariance: Array
    plane: TangentPlane  # at the map's origin
    north_slaved: bool
    place_known: bool = False  # until then the estimate sits at a stand-in place
    heading_known: bool = False
    heading_confirmed: bool = False  # whether an alignment in motion has agreed with it
    heading_doubts: int = 0  # alignments in a row that contradict the heading
    blind_distance_m: float = 0.0  # driven in an unknown direction since the last fix
    stationary: bool = False
    gyro_grade_rad_s: float = math.inf  # the spread of gyro biases that has been inferred
    rate_body_rad_s: Vector = ZERO  # corrected mean over the last epoch
    load_body: Vector = ZERO  # specific force, as slow as the springs feel it
    trail: Array = field(default_factory=lambda: _NO_TRAIL)  # duration and acceleration of past epochs, newest first
    error_rates: Array = field(default_factory=lambda: np.zeros((9, layout.SIZE)))
    transition: Array = field(default_factory=lambda: np.eye(9, layout.SIZE))  # of the errors over the last epoch
    corrections: Array = field(default_factory=lambda: np.zeros(layout.SIZE))  # since the constraint was last gathered
    gathered: Array | None = None  # the constraint's running sums
    fix_sigma_m: Vector = ZERO  # as stated by the last fix
    fix_wander: Vector = (1.0, 1.0, 1.0)  # how much faster than assumed that error moves
    fix_trend: Vector = ZERO  # recent normalised innovations, low-passed
    passed_place: tuple[float, float] | None = None  # of the last fix, if it was fused at speed
    fix_frozen: bool = False  # whether the receiver is repeating that place
    usual_field_t: Vector | None = None  # the undisturbed field: east, north and up
    velocity_distrust_s: float = 0.0  # how long GNSS velocity must agree before it is fused again
    seen_moving_ns: int | None = None  # when GNSS velocity last showed motion
    shake_factor: float = 1.0  # how much more the shaking harms the tilt than was assumed
    tilt_corrections: Vector = ZERO  # lately, about x and y, and their expected square
    top_speed_m_s: float = 0.0  # since the last stop
    moving_shake: float = 0.0  # what the accelerometers show while the vehicle moves
    journal: list[Entry] | None = None  # of the last step, if one is kept; the one member that grows in place
    aids: dict[str, AidStatus] = field(default_factory=dict)

    def checkpoint(self) -> "Estimate":
        twin = object.__new__(Estimate)
        twin.__dict__ = self.__dict__.copy()
        twin.journal = None
        return twin

    @property
    def velocity_nav(self) -> Array:
        return self.nav[mechanisation.VELOCITY_NAV : mechanisation.NAV_FROM_BODY]

    @property
    def rate_body(self) -> Array:
        return np.array(self.rate_body_rad_s)

    @property
    def speed_m_s(self) -> float:
        item, x = self.nav.item, mechanisation.VELOCITY_NAV
        return math.hypot(item(x), item(x + 1), item(x + 2))

    @property
    def nav_from_body(self) -> Array:
        return mechanisation.nav_from_body_of(self.nav)

    @property
    def vehicle_from_body(self) -> Array:
        return matrix_from_euler(0.0, *self.values[layout.MOUNTING].tolist())

    @property
    def georeferenced(self) -> bool:
        return self.place_known and self.heading_known

    @property
    def earth_rate_nav(self) -> Array:
        return np.array(earth_rate_in_use(self.nav, self.values, self.georeferenced))

    def variances(self, block: slice) -> list[float]:
        return self.covariance.diagonal()[block].tolist()

    def status(self, aid: str) -> AidStatus:
        return self.aids.get(aid, _NEVER_SEEN)

    def is_backed_by(self, aid: str, within_s: float) -> bool:
        fused_ns = self.status(aid).last_fused_ns
        return fused_ns is not None and self.stamp_ns - fused_ns < within_s * 1e9

    def note(self, aid: str, status: AidStatus) -> None:
        self.aids = {**self.aids, aid: status}

    def correct(self, error: Array) -> None:
        self.nav, self.values, self.corrections = self.nav.copy(), self.values.copy(), self.corrections.copy()
        add_error(self.nav, self.values, self.corrections, error, self.north_slaved)

    def loosen(self, block: slice, variance: Array) -> None:
        """Adds uncertainty to one part."""
        self.covariance = self.covariance.copy()
        self.covariance[block, block] += np.diag(variance)

    def forget(self, block: slice, covariance: Array) -> None:
        """Makes one part independent of the rest, with this covariance."""
        self.covariance = self.covariance.copy()
        self.covariance[block, :] = self.covariance[:, block] = 0.0
        self.covariance[block, block] = covariance
        self.record(Fade(block, 0.0))

    def fade(self, block: slice, kept: Array, variance: Array) -> None:
        """One step of a Gauss-Markov process."""
        self.values, self.covariance = self.values.copy(), self.covariance.copy()
        _fade(self.values, self.covariance, block.start, kept, variance)
        self.record(Fade(block, kept))

    def record(self, entry: Entry) -> None:
        if self.journal is not None:
            self.journal.append(entry)

    def assign(self, block: slice | int, value: Array | float) -> None:
        self.values = self.values.copy()
        self.values[block] = value


@kernel_part
def earth_rate_in_use(nav: Array, values: Array, georeferenced: bool) -> Vector:
    """In the level frame."""
    return mechanisation.earth_rate_nav_in(nav) if georeferenced else vector_at(values, layout.EARTH_RATE.start)


@kernel
def add_error(nav: Array, values: Array, corrections: Array, error: Array, north_slaved: bool) -> None:
    attitude, velocity = vector_at(error, layout.ATTITUDE.start), vector_at(error, layout.VELOCITY.start)
    position, others = vector_at(error, layout.POSITION.start), layout.NAVIGATION.stop
    overwrite(nav, mechanisation.corrected(nav, attitude, velocity, position, north_slaved))
    add_to(values[others:], error[others:], 1.0)
    add_to(corrections, error, 1.0)


@kernel
def _fade(values: Array, covariance: Array, first: int, kept: Array, variance: Array) -> None:
    for state in range(first, first + len(kept)):
        share = kept[state - first]
        values[state] *= share
        for other in range(layout.SIZE):
            covariance[state, other] *= share
            covariance[other, state] *= share
        covariance[state, state] += variance[state - first]
