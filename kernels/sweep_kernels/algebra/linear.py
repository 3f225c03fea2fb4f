"""Linear algebra for one point, unrolled when small so that it flattens to scalar operations."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from sweep_kernels.algebra.envelope import Envelope, full_envelope
from sweep_kernels.compiler.loops.routines import HAS_ROUTINES

# Up to so many states, the n³ operations of dense algebra cost less than a round of steps. Larger
# systems get the methods that make use of sparsity.
FEW_STATES = 12

Solver = Callable[[jax.Array], jax.Array]


def generic_vector(size: int) -> np.ndarray:
    """Between -1 and 1, and different in each entry, so that it has no symmetry of any model."""
    return np.cos(1.0 + np.arange(size) ** 2)


def factorise_within(
    envelope: Envelope, matrix: jax.Array, times: Callable[[jax.Array, jax.Array], jax.Array]
) -> Solver:
    """`times` multiplies a matrix so stored with a vector, for the derivative of a solution."""

    @jax.custom_jvp
    def solution(matrix: jax.Array, factors: jax.Array, b: jax.Array) -> jax.Array:
        return envelope.substitute(factors, b)

    @solution.defjvp
    def _(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        (matrix, factors, b) = primals
        (d_matrix, _, d_b) = tangents
        x = solution(matrix, factors, b)
        return x, solution(matrix, factors, d_b - times(d_matrix, x))

    return functools.partial(solution, matrix, envelope.factors(jax.lax.stop_gradient(matrix)))


def factorise(matrix: jax.Array) -> Solver:
    """A solver for `matrix @ x = b`. The diagonal must make pivoting needless.

    That holds for I - hA with a short or a stable step. A small matrix is not pivoted, so that the
    compiler can drop its zeros. For any other matrix use `solve`.
    """
    n = len(matrix)
    if n > FEW_STATES and HAS_ROUTINES.get():
        return factorise_within(full_envelope(n), matrix, jnp.matmul)
    if n > FEW_STATES:
        # `lu_solve` would turn the pivots into a permutation again for each right-hand side.
        factors, _, order = jax.lax.linalg.lu(matrix)
        return lambda b: solve_triangular(
            factors, solve_triangular(factors, b[order], lower=True, unit_diagonal=True)
        )
    rows = np.arange(n)
    inverse_pivots = []
    multipliers = []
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


def solve_for_rows(matrix: jax.Array, sides: jax.Array) -> jax.Array:
    """The solution for each row of `sides`, of a matrix that suits `factorise`."""
    solver = factorise(matrix)
    is_routine = len(matrix) > FEW_STATES and HAS_ROUTINES.get()
    return solver(sides) if is_routine else jax.vmap(solver)(sides)


def invert(matrix: jax.Array) -> jax.Array:
    return solve_for_rows(matrix, jnp.eye(len(matrix), dtype=matrix.dtype)).T


def solve(matrix: jax.Array, b: jax.Array) -> jax.Array:
    """Gauss-Jordan elimination with partial pivoting, by selection instead of indexing."""
    n = len(matrix)
    if n > FEW_STATES:
        return factorise(matrix)(b)
    rows = list(jnp.concatenate([matrix, b[:, None]], axis=1))
    for k in range(n):  # each round drops the first column
        for i in range(k + 1, n):
            swap = jnp.abs(rows[i][0]) > jnp.abs(rows[k][0])
            rows[k], rows[i] = jnp.where(swap, rows[i], rows[k]), jnp.where(swap, rows[k], rows[i])
        pivot = rows[k][1:] * (1 / rows[k][0])
        rows = [pivot if i == k else row[1:] - row[0] * pivot for i, row in enumerate(rows)]
    return jnp.concatenate(rows)
