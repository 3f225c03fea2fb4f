"""Where a model's states live: at one well-mixed place, or as profiles along an interval.

Space is treated by the method of lines, so the kernels see only a longer system of ODEs. Its
vector holds every cell of the first state, then every cell of the second, and so on.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from sweeps.layout.variables import POSITION, Coordinate

Array = TypeVar("Array", np.ndarray, jax.Array)


class Space(ABC):
    """Every model has one, so that its callers need not ask whether it has."""

    is_extended: ClassVar[bool]  # whether each state is a profile, and not one number
    cells: int  # how many values each state has

    @property
    @abstractmethod
    def variables(self) -> tuple[str, ...]:
        """What formulas call the position."""

    @abstractmethod
    def positions(self, parameters: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """Each of `variables`, with a row for each cell and a column for each point, or for all."""

    @abstractmethod
    def coordinates(self) -> dict[str, Coordinate]:
        """Those that a dataset gains. They are the same at every point."""

    @abstractmethod
    def well_mixed(self) -> Space:
        """With one cell, which leaves the uniform states and no diffusion."""

    @property
    def dimensions(self) -> dict[str, int]:
        """Those that follow `state` in a dataset."""
        return {name: len(values) for name, (_, values, _) in self.coordinates().items()}

    def in_every_cell(self, by_state: np.ndarray) -> np.ndarray:
        """From a value for each state to one for each entry of the kernels' vector."""
        return np.repeat(by_state, self.cells, axis=0)

    def in_any_cell(self, flags: np.ndarray) -> np.ndarray:
        """From a flag for each entry of the kernels' vector to one for each state."""
        by_cell = flags.reshape(len(flags) // self.cells, self.cells, *flags.shape[1:])
        return np.logical_or.reduce(by_cell, axis=1)

    def by_state(self, values: Array) -> Array:
        """Split the first axis, the kernels' vector, into the states and `dimensions`."""
        states = len(values) // self.cells
        return values.reshape(states, *self.dimensions.values(), *values.shape[1:])


@dataclass(frozen=True)
class NoSpace(Space):
    """That of an ordinary system of ODEs."""

    is_extended = False
    cells = 1

    @property
    def variables(self) -> tuple[str, ...]:
        return ()

    def positions(self, parameters: Mapping[str, Any]) -> dict[str, np.ndarray]:
        return {}

    def coordinates(self) -> dict[str, Coordinate]:
        return {}

    def well_mixed(self) -> Space:
        return self


@dataclass(frozen=True)
class Interval(Space):
    """From zero to a length, with closed ends. The cells are evenly spaced, from end to end."""

    is_extended = True
    variable: str
    length: str  # the parameter that holds it
    cells: int = 65

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.variable,)

    def positions(self, parameters: Mapping[str, Any]) -> dict[str, np.ndarray]:
        return {self.variable: self._shares()[:, None] * parameters[self.length]}

    def coordinates(self) -> dict[str, Coordinate]:
        meaning = {"long_name": f"{self.variable} / {self.length}"}
        return {POSITION: (POSITION, self._shares(), meaning)}

    def well_mixed(self) -> Space:
        return replace(self, cells=1)

    def _shares(self) -> np.ndarray:
        """Of the length, which may be swept."""
        return np.linspace(0, 1, self.cells)


@functools.cache
def _second_derivative(cells: int) -> np.ndarray:
    """Exact for the cosines that the cells can hold, so the error falls faster than any power."""
    waves = np.pi * np.arange(cells)
    cosines = np.cos(np.outer(np.linspace(0, 1, cells), waves))
    return (cosines * -(waves**2)) @ np.linalg.inv(cosines)


def laplacian(profile: jax.Array, length: jax.Array) -> jax.Array:
    matrix = jnp.asarray(_second_derivative(len(profile)), profile.dtype)
    return matrix @ (profile - profile[0]) / length**2  # exactly zero for a flat profile
