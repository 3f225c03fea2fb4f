"""What continuation asks of a way to discretise an orbit."""

from __future__ import annotations

import abc
from typing import Any, NamedTuple

import numpy as np

from sweep_kernels.bifurcation.cycles.face import Face
from sweep_kernels.bifurcation.cycles.floquet import Multipliers, across
from sweep_kernels.bifurcation.cycles.orbit import Orbit


class Intervals(NamedTuple):
    """How Newton's method changes each interval, given the changes of what it depends on.

    The last axis has those: its start, the logarithm of its duration, the parameters, and a one.
    """

    stages: np.ndarray  # the change of its inner points
    gap: np.ndarray  # from the next one's present start to its own new end
    rates: np.ndarray  # about at its start; these depend on nothing
    kept: Any  # for the multipliers


class Scheme(abc.ABC):
    stages: int  # inner points of an interval
    rigidity: float  # the weight of a change of duration, beside one of state, in moving the mesh
    noise: float  # of the multipliers, from one orbit to the next
    difference: float  # in scales, for their derivatives
    pins_the_phase = False  # whether mesh points keep their phases of a forcing

    def __init__(self, face: Face) -> None:
        self.face = face

    @abc.abstractmethod
    def first_mesh(self, repeats: int) -> int:
        """The intervals of an orbit that lasts so many forcing periods."""

    @abc.abstractmethod
    def linearise(self, orbit: Orbit) -> Intervals: ...

    @abc.abstractmethod
    def better_mesh(self, orbit: Orbit) -> np.ndarray | None:
        """As for `Orbit.on_mesh`; none if the present one will do."""

    @abc.abstractmethod
    def factors(self, orbit: Orbit, kept: Any, is_near: bool) -> tuple[np.ndarray, ...]:
        """Of the monodromy matrix: among the present states, and among the absent ones; and the
        flow's direction where each begins. `is_near` says that `kept` is of an orbit nearby."""

    @abc.abstractmethod
    def extremes(self, orbit: Orbit, kept: Any) -> tuple[np.ndarray, np.ndarray]:
        """Of each state."""

    def multipliers(self, orbit: Orbit, kept: Any, is_near: bool = False) -> Multipliers:
        within, among_absent, directions = self.factors(orbit, kept, is_near)
        if not self.face.is_forced:  # a shift along the orbit has the multiplier one
            within = across(within, directions)
        return Multipliers.of(within, among_absent, self.face.family.totals.count)
