"""Working coordinates: log|x| for the states that can vanish, x itself for the others.

A density never underflows or turns negative this way. Far below any level that matters, the
field is evaluated at a floor instead, where per-capita rates have reached their limits.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.structure.field import Field
from sweep_kernels.structure.structure import Structure, by_size

ABSENT = -1e300  # the logarithm of a state that is exactly zero; no step can raise it
LARGEST_LOGARITHM = 709.78  # of a float64

# E-folds above its floor. A jump from below the floor to here is an inflow, and no growth per head.
REFILLED = 100.0

# By precision: the lowest floor, its rise with each level of feeding, and the range kept within
# a group. A fed state's floor lies above its feeders', so that they cannot hold it up.
_FLOORS = {"float64": (-280.0, 15.0, 60.0), "float32": (-36.0, 3.0, 8.0)}


def larger(a: Any, b: Any) -> jax.Array:
    """`maximum` in one machine instruction; only a NaN in `a` is passed on."""
    return jnp.where(a < b, b, a)


def smaller(a: Any, b: Any) -> jax.Array:
    return jnp.where(a > b, b, a)


@jax.custom_jvp
def _per_capita(rate: jax.Array, density: jax.Array) -> jax.Array:
    return rate / density


@_per_capita.defjvp
def _per_capita_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    # JAX's own rule squares the density, which underflows.
    (rate, density) = primals
    (d_rate, d_density) = tangents
    ratio = _per_capita(rate, density)
    return ratio, _per_capita(d_rate, density) - ratio * _per_capita(d_density, density)


class Coordinates:
    def __init__(self, structure: Structure, angles: tuple[int, ...]) -> None:
        self.structure = structure
        self.size = len(structure.depth)
        self.is_log, self.is_signed, self.is_fed, self.is_nonnegative, self.is_angle = (
            np.isin(np.arange(self.size), chosen)
            for chosen in (
                structure.logarithmic,
                structure.signed,
                structure.fed,
                structure.nonnegative,
                angles,
            )
        )

    def floor(self, dtype: str = "float64") -> np.ndarray:
        lowest, rise, _ = _FLOORS[dtype]
        depth = np.minimum(self.structure.depth, 4)
        for members in map(list, self.structure.proportional):
            depth[members] = depth[members].max()
        return lowest + rise * depth

    def encode(self, x: jax.Array) -> jax.Array:
        return jnp.where(self.is_log, larger(jnp.log(jnp.abs(x)), ABSENT), x)

    def signs(self, start: jax.Array) -> jax.Array:
        return jnp.where(self.is_signed & (start < 0), -1, 1).astype(start.dtype)

    def densities(self, y: jax.Array, start: jax.Array) -> jax.Array:
        """The state at which the field is evaluated: y decoded, but no lower than the floor."""
        if not self.is_log.any():
            return y
        floor = self.floor(y.dtype.name)
        lowest = jnp.asarray(floor, y.dtype)
        for group in by_size(self.structure.proportional):
            # A group keeps its proportions below the floor, since they set its growth rate.
            members = y[group]
            top = jnp.max(members, axis=1, keepdims=True)
            below = larger(jnp.where(members < top, members - top, 0), -_FLOORS[y.dtype.name][2])
            lowest = lowest.at[group].add(below)
        logarithm = jnp.where(self.is_log, larger(y, lowest), 0)
        return jnp.where(self.is_log, self.signs(start) * jnp.exp(logarithm), y)

    def rates(
        self, field: Field, t: jax.Array, y: jax.Array, p: jax.Array, start: jax.Array
    ) -> jax.Array:
        """dy/dt. The start gives the signs that logarithms have lost."""
        x = self.densities(y, start)
        return _per_capita(field(t, x, p), jnp.where(self.is_log, x, 1))

    def after_jump(
        self, jump: Callable[[jax.Array], jax.Array], y: jax.Array, start: jax.Array, zero: float
    ) -> tuple[jax.Array, jax.Array]:
        """Where x -> jump(x) takes y; and the change, which an absent state's y could not show.

        A density that lands exactly on zero gets the logarithm `zero`, and one that passes it NaN.
        """
        x = self.densities(y, start)
        image = jump(x)
        if not self.is_log.any():
            return image, image - y
        factor = jnp.where(self.is_log, _per_capita(image, jnp.where(self.is_log, x, 1)), 1)
        stays_absent = self.is_absent(y) & ~(factor > 0)
        growth = jnp.log(jnp.where(stays_absent | (factor == 0), 1, factor))
        size = image * self.signs(start)
        is_refilled = (y < self.floor()) & (size > np.exp(self.floor() + REFILLED))
        landed = jnp.where(is_refilled, jnp.log(jnp.where(is_refilled, size, 1)), y + growth)
        landed = jnp.where((factor == 0) & ~stays_absent, zero, landed)
        return jnp.where(self.is_log, landed, image), jnp.where(self.is_log, growth, image - y)

    def magnitude(self, y: jax.Array) -> jax.Array:
        """Increases with |x|."""
        return jnp.where(self.is_log, y, jnp.abs(y))

    def is_absent(self, y: jax.Array) -> jax.Array:
        """Logarithmic states that are exactly zero."""
        return (y < max(0.5 * ABSENT, float(np.finfo(y.dtype).min))) & self.is_log

    def difference(self, a: Any, b: Any, xp: Any = jnp) -> Any:
        """a - b, the short way round for angles. `xp` is NumPy or JAX's; states lie last."""
        return xp.where(self.is_angle, wrap(a - b), a - b) if self.is_angle.any() else a - b

    def decode(self, y: Any, start: Any, xp: Any = jnp) -> Any:
        """The state in the model's own coordinates."""
        size = xp.exp(xp.minimum(y, LARGEST_LOGARITHM))
        x = xp.where(self.is_log, xp.where(self.is_signed & (start < 0), -size, size), y)
        return self.tidy(x, xp)

    def tidy(self, x: Any, xp: Any = jnp) -> Any:
        """Angles brought into [-pi, pi), and integration error below zero removed."""
        x = self.difference(x, 0.0, xp)
        return xp.where(self.is_nonnegative & ~self.is_log & (x < 0), 0.0, x)


def wrap(angle: Any) -> Any:
    return angle - 2 * np.pi * ((angle + np.pi) // (2 * np.pi))
