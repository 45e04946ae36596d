"""How a state is declared, and the error state that is built from such declarations."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from ins_aided.fusion.ekf.provides import ANY, Provides
from ins_aided.kernels import Array, Indices
from ins_aided.settings import Settings

DEGREES = 180.0 / math.pi
XYZ, ENU = ("x", "y", "z"), ("east", "north", "up")
DELAYS_S = -0.5, 1.2  # beyond these a sensor is not late, but on another clock
NO_STATES: Indices = np.empty(0, np.intp)
_LEAST_RANGE_SIGMAS = 4.0
# A number, the dotted name of a parameter, or a function of the settings. One number serves all of a state's parts.
Given = float | str | Callable[[Settings], Any]
# Load, temperature and tyres differ from day to day, so a saved value keeps this share of its first spread.
_LEAST_SHARE_OF_SPREAD = 0.05


class Quantity(NamedTuple):
    """How a report shows a state or a residual."""

    title: str
    unit: str
    parts: tuple[str, ...] = ("",)
    scale: float = 1.0  # from SI to that unit


@dataclass(frozen=True, eq=False)
class State:
    """One or more numbers that the filter estimates, in SI units."""

    size: int = 1
    initial: Given = 0.0
    prior: Given = 0.0  # the sigma of that first value; 0 fixes the state
    correlation: float = 0.0  # among its parts, at first
    walk: Given = 0.0  # per √s
    within: tuple[float, float] = (-math.inf, math.inf)  # what is physically possible; no correction takes it further
    saved_as: str = ""  # the parameter under `calibration` that carries it to the next drive
    saved_scale: float = 1.0  # from SI to that parameter's unit
    shown_as: Quantity | None = None
    # The sources that may correct it while odometry carries the position; a tuple has them for each part.
    shown_by: frozenset[Provides] | tuple[frozenset[Provides], ...] = ANY

    def start(self, settings: Settings) -> tuple[Array, Array]:
        """Values and sigmas, from the saved calibration where there is one."""
        values, sigmas = self._numbers(self.initial, settings), self._numbers(self.prior, settings)
        if saved := getattr(settings.calibration, self.saved_as, ()):
            values, stated = np.reshape(saved, (2, -1)) / self.saved_scale
            sigmas = np.maximum(stated, _LEAST_SHARE_OF_SPREAD * sigmas)
        return values, sigmas

    def bounds(self, settings: Settings) -> Array:
        """A row for each part. Settings that give it a wide spread widen them."""
        first, reach = self._numbers(self.initial, settings), _LEAST_RANGE_SIGMAS * self._numbers(self.prior, settings)
        return np.column_stack((np.minimum(self.within[0], first - reach), np.maximum(self.within[1], first + reach)))

    def variance_per_s(self, settings: Settings) -> Array:
        return self._numbers(self.walk, settings) ** 2 * (self._numbers(self.prior, settings) > 0.0)

    def _numbers(self, given: Given, settings: Settings) -> Array:
        given = attrgetter(given) if isinstance(given, str) else given
        return np.full(self.size, given(settings) if callable(given) else given, float)


class ErrorState:
    """Which of the declared states an estimate carries, and where."""

    def __init__(self, settings: Settings, declared: Iterable[State], carried: Iterable[State]) -> None:
        self.settings, self.declared = settings, tuple(declared)
        self.places: dict[State, slice] = {}
        self.size = 0
        for state in carried:
            self.places[state] = slice(self.size, self.size + state.size)
            self.size += state.size
        self.variance_per_s = np.concatenate([state.variance_per_s(settings) for state in self.places])
        self.bounds = np.vstack([state.bounds(settings) for state in self.places])
        self._considered: dict[tuple[Any, ...], Indices] = {}

    def considered(self, source: Provides | None, *also: slice) -> Indices:
        """The states that such a source cannot show, and those in the slices. With None it is taken to show all."""
        key = source, *((each.start, each.stop) for each in also)
        if key not in self._considered:
            hidden = np.zeros(self.size, bool)
            for state, place in self.places.items() if source else ():
                parts = state.shown_by if isinstance(state.shown_by, tuple) else (state.shown_by,)
                hidden[place] = [source not in sources for sources in parts]
            for place in also:
                hidden[place] = True
            self._considered[key] = np.flatnonzero(hidden)
        return self._considered[key]

    def with_states(self, states: Iterable[State]) -> "ErrorState":
        return ErrorState(self.settings, self.declared, dict.fromkeys((*self.places, *states)))

    def start(self) -> tuple[Array, Array]:
        """The first values and their covariance."""
        values, covariance = np.zeros(self.size), np.zeros((self.size, self.size))
        for state, place in self.places.items():
            values[place], sigmas = state.start(self.settings)
            correlation = state.correlation + (1.0 - state.correlation) * np.eye(state.size)
            covariance[place, place] = correlation * np.outer(sigmas, sigmas)
        return values, covariance
