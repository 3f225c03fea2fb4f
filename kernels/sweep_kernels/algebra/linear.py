"""Linear algebra for one point, unrolled when small so that it flattens to scalar operations."""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from sweep_kernels.compiler.program import UNROLLED_ROWS


def factorise(matrix: jax.Array) -> Callable[[jax.Array], jax.Array]:
    """A solver for `matrix @ x = b`, for matrices whose diagonal makes pivoting needless."""
    n = len(matrix)
    if n > UNROLLED_ROWS.get():
        # `lu_solve` would turn the pivots into a permutation again for each right-hand side.
        factors, _, order = jax.lax.linalg.lu(matrix)
        return lambda b: solve_triangular(
            factors, solve_triangular(factors, b[order], lower=True, unit_diagonal=True)
        )
    rows = np.arange(n)
    inverse_pivots, multipliers = [], []
    for k in range(n):
        inverse_pivots.append(1 / matrix[k, k])
        multipliers.append(jnp.where(rows > k, matrix[:, k] * inverse_pivots[k], 0))
        matrix = matrix - jnp.outer(multipliers[k], matrix[k])
    upper = [jnp.where(rows < k, matrix[:, k], 0) for k in range(n)]

    @jax.jit
    def substitute(b: jax.Array) -> jax.Array:
        for k in range(n - 1):
            b = b - multipliers[k] * b[k]
        for k in reversed(range(n)):
            solved = b[k] * inverse_pivots[k]
            b = jnp.where(rows == k, solved, b - upper[k] * solved)
        return b

    return substitute


def invert(matrix: jax.Array) -> jax.Array:
    """The inverse of a diagonally dominant or positive definite matrix."""
    return jax.vmap(factorise(matrix), out_axes=1)(jnp.eye(len(matrix), dtype=matrix.dtype))


def solve(matrix: jax.Array, b: jax.Array) -> jax.Array:
    """Gauss-Jordan elimination with partial pivoting, by selection instead of indexing."""
    n = len(matrix)
    if n > UNROLLED_ROWS.get():
        return jnp.linalg.solve(matrix, b)
    rows = list(jnp.concatenate([matrix, b[:, None]], axis=1))
    for k in range(n):  # each round drops the first column
        for i in range(k + 1, n):
            swap = jnp.abs(rows[i][0]) > jnp.abs(rows[k][0])
            rows[k], rows[i] = jnp.where(swap, rows[i], rows[k]), jnp.where(swap, rows[k], rows[i])
        pivot = rows[k][1:] * (1 / rows[k][0])
        rows = [pivot if i == k else row[1:] - row[0] * pivot for i, row in enumerate(rows)]
    return jnp.concatenate(rows)
