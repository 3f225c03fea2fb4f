"""Totals that a field conserves, such as a closed population or the nutrient in an ecosystem.

A solver keeps a linear total by itself only in linear coordinates. In logarithms each step loses a
little, and since nothing restores it, a long run would drift into another regime.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.algebra.linear import factorise

Laws = tuple[tuple[float, ...], ...]  # rows c for which c @ x never changes


def vanishing_combinations(rates: np.ndarray) -> np.ndarray:
    """Rows c for which c @ rates is zero, given rates of like size at many points, by column."""
    rates = rates[:, np.isfinite(rates).all(axis=0)]
    if rates.shape[1] <= len(rates):
        return np.zeros((0, len(rates)))
    rates = rates / (np.abs(rates).max(axis=0) + 1e-300)
    sizes = np.abs(rates).max(axis=1, keepdims=True)  # a slow state is not a constant one
    sizes[sizes == 0] = 1
    vectors, singular, _ = np.linalg.svd(rates / sizes, full_matrices=False)
    vectors[np.abs(vectors) < 1e-11] = 0
    return (vectors / sizes)[:, singular <= 1e-13 * singular[0]].T


def find_laws(rates: np.ndarray, typical: np.ndarray) -> Laws:
    """In echelon form and rounded, so that another study of the model compiles nothing."""
    rows = vanishing_combinations(rates / typical[:, None])
    for i in range(len(rows)):
        rows /= np.abs(rows).max(axis=1, keepdims=True)
        pivot = np.argmax(np.abs(rows[i:]).max(axis=0) > 1e-4)
        best = i + int(np.argmax(np.abs(rows[i:, pivot])))
        rows[[i, best]] = rows[[best, i]]
        rows -= np.outer(rows[:, pivot] * (np.arange(len(rows)) != i), rows[i] / rows[i, pivot])
    rows[np.abs(rows) < 1e-11 * np.abs(rows).max(axis=1, keepdims=True)] = 0
    laws = (row / row[row != 0][0] for row in rows / typical if np.count_nonzero(row) > 1)
    return tuple(tuple(float(f"{c:.10g}") for c in law) for law in laws)


def off_the_totals(laws: Laws, moves: jax.Array, scale: jax.Array) -> jax.Array:
    """For each move, the smallest one, in units of `scale`, that changes the totals as much."""
    rows = jnp.asarray(laws, scale.dtype)
    inverse_size = 1 / jnp.max(jnp.abs(rows * scale), axis=1)
    scaled = rows * scale * inverse_size[:, None]
    # Where one state dominates two totals, their rounding must not be loaded onto a rare one.
    damping = jnp.finfo(scale.dtype).eps ** 0.5 * (len(laws) > 1) * jnp.eye(len(laws))
    solve = factorise(scaled @ scaled.T + damping)
    return jnp.stack([solve(rows @ move * inverse_size) @ scaled for move in moves])
