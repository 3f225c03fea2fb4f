"""A scalar Tsit5 in Numba, as a careful user would write it: no allocation inside the loop."""

from __future__ import annotations

import functools
import math
from typing import Any

import diffrax
import numba
import numpy as np

from benchmarks.workloads import Workload

_TABLEAU = diffrax.Tsit5.tableau
A = np.array([np.pad(row, (0, 6 - len(row))) for row in _TABLEAU.a_lower])
ERROR = np.array(_TABLEAU.b_error)


@functools.cache
def compile_solver(workload: Workload) -> Any:
    field = numba.njit(workload.field, fastmath=True, inline="always")
    sin = numba.njit(lambda x: math.sin(x), fastmath=True, inline="always")
    n, until = len(workload.start), float(workload.until)

    @numba.njit(fastmath=True, inline="always")
    def take_stage(stage: int, y: Any, p: Any, dt: float, k: Any, trial: Any) -> None:
        for i in range(n):
            total = 0.0
            for j in range(stage + 1):
                total += A[stage, j] * k[j, i]
            trial[i] = y[i] + dt * total
        rates = field(trial, p, sin)
        for i in range(n):
            k[stage + 1, i] = rates[i]

    @numba.njit(fastmath=True, nogil=True, error_model="numpy")
    def solve(starts: np.ndarray, parameters: np.ndarray, rtol: float, atol: float) -> np.ndarray:
        finals, k, trial = starts.copy(), np.empty((7, n)), np.empty(n)
        for point in range(len(starts)):
            y, p, t, dt = finals[point], parameters[point], 0.0, 1e-3
            rates = field(y, p, sin)
            for i in range(n):
                k[0, i] = rates[i]
            while t < until:
                dt = min(dt, until - t)
                # Written out, so that LLVM unrolls the sums; as a loop it is far slower.
                take_stage(0, y, p, dt, k, trial)
                take_stage(1, y, p, dt, k, trial)
                take_stage(2, y, p, dt, k, trial)
                take_stage(3, y, p, dt, k, trial)
                take_stage(4, y, p, dt, k, trial)
                take_stage(5, y, p, dt, k, trial)
                squared = 1e-30
                for i in range(n):
                    total = 0.0
                    for j in range(7):
                        total += ERROR[j] * k[j, i]
                    squared += (dt * total / (atol + rtol * max(abs(y[i]), abs(trial[i])))) ** 2 / n
                if squared <= 1:
                    t += dt
                    for i in range(n):
                        y[i], k[0, i] = trial[i], k[6, i]
                dt *= min(10.0, max(0.2, 0.9 * squared**-0.1))
        return finals

    return solve
