"""Linear first integrals, or totals: a closed population, or the nutrient in an ecosystem.

c @ x is constant along every trajectory exactly if c @ f(x) = 0 for all x. So the weights c are the
left null space of the field sampled at more points than there are states, which a singular value
decomposition gives (Golub and Van Loan, Matrix Computations, section 5.4).

A solver keeps a total by itself only in linear coordinates. In logarithms each step loses a little,
and since nothing restores it, a long run would drift into another regime. The cure is to project
each step back (Hairer, Lubich and Wanner, Geometric Numerical Integration, section IV.4).
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.algebra.linear import factorise

Totals = tuple[tuple[float, ...], ...]  # rows c for which c @ x never changes

# A singular value below this share of the largest is rounding. Any leak above it is taken as real.
RANK_TOLERANCE = 1e-13
NEGLIGIBLE_WEIGHT = 1e-11  # beside the largest of its row: the noise in a singular vector
LEAST_PIVOT = 1e-4  # elimination by a smaller one would raise that noise above real weights
DIGITS = 10  # of a weight, that do not depend on where the field was sampled


def find_totals(rates: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """A basis of the first integrals, as rows. A state that never changes is one by itself.

    `rates` holds the field at many points, by column, and `typical` the size of each state.
    """
    rates = rates[:, np.isfinite(rates).all(axis=0)] / typical[:, None]
    if rates.shape[1] <= len(rates):  # so few samples have a null space whatever the field
        return np.zeros((0, len(rates)))
    rates = rates / (np.abs(rates).max(axis=0) + 1e-300)
    sizes = np.abs(rates).max(axis=1, keepdims=True)  # a slow state is not a constant one
    sizes[sizes == 0] = 1
    vectors, singular, _ = np.linalg.svd(rates / sizes, full_matrices=False)
    vectors[np.abs(vectors) < NEGLIGIBLE_WEIGHT] = 0
    return (vectors / sizes)[:, singular <= RANK_TOLERANCE * singular[0]].T / typical


def canonical(totals: np.ndarray, typical: np.ndarray) -> Totals:
    """Those of two or more states, in echelon form and rounded, so that another study of the model
    finds the same numbers and compiles nothing."""
    rows = _echelon_form(totals * typical) / typical
    shared = (row / row[row != 0][0] for row in rows if np.count_nonzero(row) > 1)
    # Adding zero turns -0.0, which would print differently, into 0.0.
    return tuple(tuple(float(f"{c:.{DIGITS}g}") + 0.0 for c in row) for row in shared)


def _echelon_form(rows: np.ndarray) -> np.ndarray:
    """By Gauss-Jordan elimination in place. Unlike singular vectors, this basis is unique."""
    for i in range(len(rows)):
        rows /= np.abs(rows).max(axis=1, keepdims=True)
        pivot = np.argmax(np.abs(rows[i:]).max(axis=0) > LEAST_PIVOT)
        best = i + int(np.argmax(np.abs(rows[i:, pivot])))
        rows[[i, best]] = rows[[best, i]]
        rows -= np.outer(rows[:, pivot] * (np.arange(len(rows)) != i), rows[i] / rows[i, pivot])
    rows[np.abs(rows) < NEGLIGIBLE_WEIGHT * np.abs(rows).max(axis=1, keepdims=True)] = 0
    return rows


def off_the_totals(totals: Totals, moves: jax.Array, scale: jax.Array) -> jax.Array:
    """For each move, the smallest one, in units of `scale`, that changes the totals as much."""
    rows = jnp.asarray(totals, scale.dtype)
    inverse_size = 1 / jnp.max(jnp.abs(rows * scale), axis=1)
    scaled = rows * scale * inverse_size[:, None]
    # Where one state dominates two totals, their rounding must not be loaded onto a rare one.
    damping = jnp.finfo(scale.dtype).eps ** 0.5 * (len(totals) > 1) * jnp.eye(len(totals))
    solve = factorise(scaled @ scaled.T + damping)
    return jnp.stack([solve(rows @ move * inverse_size) @ scaled for move in moves])
