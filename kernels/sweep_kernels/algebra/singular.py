"""Newton's correction where roots are not isolated, so that the derivative A is singular.

With K = A - εI, the vector d = K⁻¹ A K⁻¹ b has the component b·a/(a - ε)² along an eigenvector
whose eigenvalue is a. That is b/a where |a| is far above ε, and nothing where a vanishes. So d
leads to the continuum without sliding along it. As ε falls, this tends to the Drazin inverse
(Campbell and Meyer, Generalized Inverses of Linear Transformations, chapter 7).
"""

from __future__ import annotations

import jax
import numpy as np

from sweep_kernels.algebra.linear import solve


def solve_across_kernel(matrix: jax.Array, b: jax.Array, shifts: np.ndarray) -> jax.Array:
    """`shifts` is ε for each unknown. A positive one keeps K regular if A is stable."""
    shifted = matrix - np.diag(shifts)
    once = solve(shifted, b)
    return once + solve(shifted, shifts * once)
