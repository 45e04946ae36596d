"""All that the filter knows at one instant."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.ekf.journal import Entry, Fade
from ins_aided.fusion.ekf.provides import Provides
from ins_aided.fusion.ekf.states import ErrorState, State
from ins_aided.geometry.arrays import overwrite
from ins_aided.geometry.earth import TangentPlane
from ins_aided.geometry.rotations import matrix_from_euler
from ins_aided.geometry.tuples import ZERO, Vector, vector_at
from ins_aided.kernels import Array, Packed, kernel, kernel_part
from ins_aided.strapdown import mechanisation

_Memory = TypeVar("_Memory")


class AidStatus(NamedTuple):
    """The same record for every aid."""

    fused: int = 0
    rejected: int = 0
    resets: int = 0
    test_ratio: float = 0.0  # the last NIS over the largest that the gate lets pass
    noise_factor: float = 1.0  # how much more variance the innovations show than was assumed
    last_seen_ns: int | None = None
    last_fused_ns: int | None = None
    trusted_since_ns: int | None = None  # start of the latest run of fused measurements
    rejected_since_ns: int | None = None
    remark: str = ""
    spacing_ns: int = 0  # between the last two readings
    unusable: int = 0  # readings that held no measurement


class Carrier(NamedTuple):
    """The odometry that moved the position over the last epoch, in place of the accelerometers."""

    name: str  # of its aid
    step_m: Vector  # of the point that it follows, on the vehicle's axes, as read
    twist_m_s: Vector  # that point's velocity, likewise
    gained_m_s: Vector  # how that has changed over the epoch
    offset_m: Vector | None  # from the IMU to that point; None for the unsteered axle, whose offset is a state
    scale: int  # where its states lie
    delay: int


_NEVER_SEEN = AidStatus()
NEVER_NS = -(2**62)
_defaults_of: Any = cache(lambda kind: kind())


class Motion(NamedTuple):
    """The members of an estimate that kernels take."""

    nav: Array
    values: Array
    rate_body: Vector
    load_body: Vector
    trail: Array
    error_rates: Array
    georeferenced: bool
    north_slaved: bool


@dataclass
class Estimate:
    """Each step works on a checkpoint of the one before, so an estimate that has been handed out stays as it is."""

    stamp_ns: int
    nav: Array
    states: ErrorState
    plane: TangentPlane  # at the map's origin
    north_slaved: bool
    place_known: bool = False  # until then the estimate sits at a stand-in place
    heading_known: bool = False
    breaks: int = 0  # how often it has been moved or turned by more than a small error
    turns: int = 0  # how many of those replaced the heading
    stationary: bool = False
    rate_body_rad_s: Vector = ZERO  # corrected mean over the last epoch
    load_body: Vector = ZERO  # specific force, as slow as the springs feel it
    tilt_variance_removed: float = 0.0  # by all updates so far
    journal: list[Entry] | None = None  # of the last step, if one is kept
    aids: dict[str, AidStatus] = field(default_factory=dict)
    memories: dict[Any, Any] = field(default_factory=dict)
    left_out: frozenset[str] = frozenset()  # the names of the excluded aids, and "imu"
    backed_ns: dict[Provides, int] = field(default_factory=dict)  # when each kind of source was last fused
    carrier: Carrier | None = None  # None while the INS carries the position
    planar: bool = False  # the accelerometers and the x and y gyros are not in use
    body_from_imu: Array | None = None  # how the IMU has proved to be turned, coarsely, beyond its settings
    faces_forward: bool = False  # the accelerometers have been seen to agree with the odometry
    gap_ns: int = NEVER_NS  # the end of the last gap in the IMU's samples
    replaced_ns: int = NEVER_NS  # when someone last set the pose by hand
    trusted: bool = True  # whether the stated sigmas can be believed

    def __post_init__(self) -> None:
        self.values, self.covariance = self.states.start()  # the values of the navigation states are in `nav`
        self.corrections = np.zeros(self.states.size)  # the sum of all so far
        self.trail = np.empty((0, 4))  # duration and acceleration of past epochs, newest first
        # Of the navigation errors, over the last epoch.
        self.error_rates, self.transition = np.zeros((9, self.states.size)), np.eye(9, self.states.size)

    def checkpoint(self) -> "Estimate":
        """Copies the members that are changed in place."""
        twin = object.__new__(Estimate)
        twin.__dict__ = self.__dict__.copy()
        twin.nav, twin.values, twin.covariance = self.nav.copy(), self.values.copy(), self.covariance.copy()
        twin.aids, twin.memories, twin.backed_ns = self.aids.copy(), self.memories.copy(), self.backed_ns.copy()
        twin.journal = None
        return twin

    def carry(self, states: Iterable[State]) -> None:
        """Appends those that it does not carry yet, independent of the rest. Call it before a prediction."""
        old, self.states = slice(self.states.size), self.states.with_states(states)
        values, covariance = self.states.start()
        values[old], covariance[old, old] = self.values, self.covariance
        self.values, self.covariance = values, covariance
        self.corrections = np.pad(self.corrections, (0, self.states.size - old.stop))

    def place_of(self, state: State) -> slice:
        """In `values`, the covariance and a Jacobian's columns."""
        return self.states.places[state]

    def index_of(self, state: State) -> int:
        return self.states.places[state].start

    def belief(self, state: State) -> tuple[Array, Array]:
        """Values and sigmas, also of a state whose aid has not joined."""
        if place := self.states.places.get(state):
            return self.values[place], np.sqrt(np.maximum(self.covariance.diagonal()[place], 0.0))
        return state.start(self.states.settings)

    def recall(self, kind: type[_Memory]) -> _Memory:
        """What was last remembered of that type, else its defaults."""
        return self.memories.get(kind) or _defaults_of(kind)

    def remember(self, memory: Any) -> None:
        """It must never be changed in place: late readings take the filter back to earlier estimates."""
        self.memories[type(memory)] = memory

    @property
    def motion(self) -> Packed:
        return (
            self.nav,
            self.values,
            self.rate_body_rad_s,
            self.load_body,
            self.trail,
            self.error_rates,
            self.place_known and self.heading_known,
            self.north_slaved,
        )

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

    def is_backed(self, by: Provides, within_s: float) -> bool:
        """Whether such a source has lately been fused."""
        return self.stamp_ns - self.backed_ns.get(by, NEVER_NS) <= within_s * 1e9

    def is_backed_by(self, aid: str, within_s: float) -> bool:
        fused_ns = self.status(aid).last_fused_ns
        return fused_ns is not None and self.stamp_ns - fused_ns < within_s * 1e9

    def has_odometry(self, within_s: float) -> bool:
        return self.carrier is not None or self.is_backed(Provides.SPEED, within_s)

    def is_placed(self, within_s: float) -> bool:
        return self.is_backed(Provides.POSITION, within_s)

    def note(self, aid: str, status: AidStatus) -> None:
        self.aids[aid] = status

    def correct(self, error: Array) -> None:
        _add_error(self.nav, self.values, error, self.states.bounds, self.north_slaved)
        self.corrections = self.corrections + error

    def inflate(self, block: slice, variance: Array) -> None:
        """Adds uncertainty to one part."""
        self.covariance[block, block] += np.diag(variance)

    def reset_covariance(self, block: slice, covariance: Array) -> None:
        """Makes one part independent of the rest, with this covariance."""
        self.covariance[block, :] = self.covariance[:, block] = 0.0
        self.covariance[block, block] = covariance
        self.record(Fade(block, 0.0))

    def propagate_gauss_markov(self, block: slice, kept: Array, variance: Array) -> None:
        """Multiplies these states by `kept`, and adds noise to them."""
        _fade(self.values, self.covariance, block.start, kept, variance)
        self.record(Fade(block, kept))

    loosen, forget, fade = inflate, reset_covariance, propagate_gauss_markov  # their names in earlier releases

    def record(self, entry: Entry) -> None:
        if self.journal is not None:
            self.journal.append(entry)


@kernel_part
def earth_rate_in_use(nav: Array, values: Array, georeferenced: bool) -> Vector:
    """In the level frame."""
    return mechanisation.earth_rate_nav_in(nav) if georeferenced else vector_at(values, layout.EARTH_RATE.start)


@kernel
def _add_error(nav: Array, values: Array, error: Array, bounds: Array, north_slaved: bool) -> None:
    attitude, velocity = vector_at(error, layout.ATTITUDE.start), vector_at(error, layout.VELOCITY.start)
    position = vector_at(error, layout.POSITION.start)
    overwrite(nav, mechanisation.corrected(nav, attitude, velocity, position, north_slaved))
    for state in range(layout.NAVIGATION.stop, len(values)):
        values[state] = min(max(values[state] + error[state], bounds[state, 0]), bounds[state, 1])


@kernel
def _fade(values: Array, covariance: Array, first: int, kept: Array, variance: Array) -> None:
    for state in range(first, first + len(kept)):
        share = kept[state - first]
        values[state] *= share
        for other in range(len(values)):
            covariance[state, other] *= share
            covariance[other, state] *= share
        covariance[state, state] += variance[state - first]
