"""One dimension of space with closed ends, by the method of lines."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np


@dataclass(frozen=True)
class Space:
    variable: str  # its name in starting profiles
    length: str  # the parameter that holds its length
    nodes: int = 65

    @property
    def positions(self) -> np.ndarray:
        """As shares of the length."""
        return np.linspace(0, 1, self.nodes)


@functools.cache
def _second_derivative(nodes: int) -> np.ndarray:
    """Exact for the cosines that the nodes can hold, so the error falls faster than any power."""
    waves = np.pi * np.arange(nodes)
    cosines = np.cos(np.outer(np.linspace(0, 1, nodes), waves))
    return (cosines * -(waves**2)) @ np.linalg.inv(cosines)


def laplacian(profile: jax.Array, length: jax.Array) -> jax.Array:
    matrix = jnp.asarray(_second_derivative(len(profile)), profile.dtype)
    return matrix @ (profile - profile[0]) / length**2  # exactly zero for a flat profile
