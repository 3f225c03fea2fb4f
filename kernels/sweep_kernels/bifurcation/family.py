"""A vector field with some parameters set free, and its derivatives.

A linear first integral c @ x makes the Jacobian singular and every equilibrium one of a continuum.
Adding the restoring term R (start - x) to the field, with R a multiple of the projection onto the
c, selects the level set of the start. It moves the zero eigenvalues to the left and leaves the rest
(Baumgarte stabilisation: Comput. Methods Appl. Mech. Eng. 1, 1972).
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.integrate.conservation import find_totals

PROBES = 64
SYMMETRIC = 1e-12  # a field that matches its mirror image this closely differs only by rounding
NEUTRAL = 1e-11  # of the spectral radius: rounding, with room for ill-conditioned eigenvalues
STEEPEST = 1e150  # stands for an infinite derivative, as of sqrt(x) at zero; its square is finite


@dataclass(frozen=True)
class Family:
    """A point `z` is the states followed by the free parameters."""

    system: Dynamics
    p: np.ndarray
    start: np.ndarray
    typical: np.ndarray  # each state's size
    free: tuple[int, ...] = ()
    bounds: tuple[tuple[float, float], ...] = ()
    forcing_period: Callable[[np.ndarray], float] | None = None  # of a parameter vector

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def time(self) -> float:
        """When to evaluate the field: once it has stopped changing, if it does."""
        return self.system.transient

    @property
    def widths(self) -> np.ndarray:
        return np.array([high - low for low, high in self.bounds])

    def parameters(self, values: np.ndarray) -> np.ndarray:
        """Whole parameter vectors, from the free ones along the first axis."""
        p = np.empty((len(self.p), *np.shape(values)[1:]))
        p.T[...] = self.p
        p[list(self.free)] = values
        return p

    def probe(self, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Random states with only these present, and parameters spread over the bounds."""
        random = np.random.default_rng(0)
        count = present.shape[1] if present.ndim > 1 else PROBES
        x = self.typical[:, None] * 10 ** random.uniform(-2, 0.3, (self.size, count))
        values = [random.uniform(low, high, count) for low, high in self.bounds]
        return x * present.reshape(self.size, -1), self.parameters(np.reshape(values, (-1, count)))

    def _field_at(self, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        return self.system.field(self.time, x, p)

    @functools.cached_property
    def positive(self) -> np.ndarray:
        """States that are densities: they never turn negative, and have no mirror image."""
        positive = self.system.coordinates.is_nonnegative.copy()
        x, p = self.probe(np.ones(self.size, bool))
        value = self._field_at(x, p)
        for i in np.flatnonzero(positive):
            flip = np.where(np.arange(self.size) == i, -1, 1)[:, None]
            positive[i] = not np.allclose(self._field_at(flip * x, p), flip * value, SYMMETRIC, 0)
        return positive

    @functools.cached_property
    def vanishing(self) -> np.ndarray:
        """Densities that can be absent."""
        return self.positive & self.system.coordinates.is_log

    @functools.cached_property
    def _sampled_field(self) -> np.ndarray:
        return self._field_at(*self.probe(np.ones(self.size, bool)))

    @functools.cached_property
    def conserved(self) -> np.ndarray:
        """Orthonormal rows c for which c @ (x / typical) never changes.

        These can be more than the structure's totals, which must hold throughout a study: here the
        other parameters are fixed, and a constant state counts too.
        """
        totals = (find_totals(self._sampled_field, self.typical) * self.typical).T
        return np.linalg.qr(totals / np.abs(totals).max(axis=0))[0].T

    @functools.cached_property
    def restoring(self) -> np.ndarray:
        """The matrix R of the restoring term, which acts at a rate typical of the field."""
        speeds = np.nan_to_num(np.abs(self._sampled_field / self.typical[:, None])).max(axis=0)
        rate = np.median(speeds) or 1.0
        return rate * self.typical[:, None] * (self.conserved.T @ self.conserved) / self.typical

    def stays_absent(self, present: np.ndarray) -> np.ndarray:
        """For each column, whether the states not present remain zero."""
        is_zero = self._field_at(*self.probe(present)) == 0
        return (present.reshape(self.size, -1) | is_zero).all(axis=0)

    def linearise(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For rows of z: the field, and its derivative by states and free parameters."""
        function, n = self.system.field.function, self.size

        def with_derivatives(t: jax.Array, x: jax.Array, p: jax.Array) -> jax.Array:
            return jnp.column_stack([function(t, x, p), *jax.jacfwd(function, (1, 2))(t, x, p)])

        shape, p = (n, 1 + n + len(self.p)), self.parameters(z.T[n:])
        result = self.system.field.map(
            "linearisation", with_derivatives, shape, self.time, z.T[:n], p
        ).transpose(2, 0, 1)
        return result[..., 0], result[..., [*range(1, 1 + n), *(1 + n + i for i in self.free)]]

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        return made_finite(self.linearise(z[None])[1][0, :, : self.size])

    def multilinear(self, z: np.ndarray, *vectors: np.ndarray) -> np.ndarray:
        """The derivative by the states, once along each vector; these may be complex."""
        function, n, order = self.system.field.function, self.size, len(vectors)

        def derivative(t: jax.Array, packed: jax.Array, p: jax.Array) -> jax.Array:
            def along(x: jax.Array, *directions: jax.Array) -> jax.Array:
                if not directions:
                    return function(t, x, p)
                return jax.jvp(lambda x: along(x, *directions[1:]), (x,), (directions[0],))[1]

            return along(*packed.reshape(order + 1, n))

        imaginary = np.array(list(np.ndindex((2,) * order))).T
        parts = [np.stack([v.real, v.imag], axis=1)[:, part] for v, part in zip(vectors, imaginary)]
        points = np.repeat(z[:, None], 2**order, axis=1)
        packed, p = np.concatenate([points[:n], *parts]), self.parameters(points[n:])
        values = self.system.field.map(f"derivative{order}", derivative, (n,), self.time, packed, p)
        return np.nan_to_num(values) @ 1j ** imaginary.sum(axis=0)


def made_finite(derivatives: np.ndarray) -> np.ndarray:
    return np.nan_to_num(derivatives, posinf=STEEPEST, neginf=-STEEPEST)


def neutral_band(eigenvalues: np.ndarray) -> np.ndarray:
    """Real parts within this of zero are zero but for rounding."""
    return NEUTRAL * np.abs(eigenvalues).max(axis=-1, keepdims=True, initial=0)
