"""The short scripts that one would write instead: `python -m benchmarks.scripts PEER MAP SIDE`.

For the chaos map they integrate one tangent vector to t = 30,000, and call a point chaotic if its
exponent is above 0.002. For the Duffing basins they integrate for 200 forcing periods. Each uses
every core, and prints one share as a check on its work.
"""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

TOLERANCE = 1e-6
CHAOTIC = 2e-3
BATCH = 8  # heyoka's best of 4, 8, 16 and 32 on the chaos map
UNTIL = {"chaos": 30_000.0, "duffing": 200 * 2 * math.pi}


def food_chain(s: Any, p: Any, cos: Any) -> tuple:
    """With a tangent of constant length, and its expansion as the last state."""
    x, y, z, u, v, w, b1, d1 = s[0], s[1], s[2], s[3], s[4], s[5], p[0], p[1]
    first, second = 1 / (1 + b1 * x), 1 / (1 + 2 * y)
    grazing, predation = 5 * x * y * first, 0.1 * y * z * second
    d_grazing = 5 * first * (y * first * u + x * v)
    d_predation = 0.1 * second * (z * second * v + y * w)
    du, dv, dw = (
        (1 - 2 * x) * u - d_grazing,
        d_grazing - d_predation - d1 * v,
        d_predation - 0.01 * w,
    )
    growth = (u * du + v * dv + w * dw) / (u * u + v * v + w * w)
    rates = x * (1 - x) - grazing, grazing - predation - d1 * y, predation - 0.01 * z
    return (*rates, du - growth * u, dv - growth * v, dw - growth * w, growth)


def duffing(s: Any, p: Any, cos: Any) -> tuple:
    """The last state is the time."""
    return s[1], 0.2 * cos(s[2]) - 0.08 * s[1] - s[0] * s[0] * s[0], 1.0


def grid(name: str, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Starts and parameters by point, as in the shipped studies."""
    ranges = ((2, 3.2), (0.3, 0.45)) if name == "chaos" else ((-1, 1), (-0.5, 1))
    pairs = np.stack(np.meshgrid(*(np.linspace(*r, side) for r in ranges)), -1).reshape(-1, 2)
    if name == "chaos":
        return np.tile([0.8, 0.2, 9.0, 1, 0, 0, 0], (len(pairs), 1)), pairs
    return np.column_stack([pairs, np.zeros(len(pairs))]), pairs


def by_heyoka(
    field: Callable[..., tuple], y: np.ndarray, p: np.ndarray, until: float
) -> np.ndarray:
    import heyoka

    states = [heyoka.expression(f"y{i}") for i in range(y.shape[1])]
    rates = map(heyoka.expression, field(states, heyoka.par, heyoka.cos))
    integrator = heyoka.taylor_adaptive_batch(
        list(zip(states, rates)), np.ones((len(states), BATCH)), tol=TOLERANCE, fast_math=True
    )
    finals = np.empty_like(y)
    for first in range(0, len(y), BATCH):
        batch = np.minimum(np.arange(first, first + BATCH), len(y) - 1)
        integrator.set_time(0.0)
        integrator.state[:], integrator.pars[:] = y[batch].T, p[batch].T[: len(integrator.pars)]
        integrator.propagate_until(until)
        finals[batch] = integrator.state.T
    return finals


def main(peer: str, name: str, side: str) -> None:
    (y, p), field = grid(name, int(side)), food_chain if name == "chaos" else duffing
    if peer == "numba":
        from benchmarks.numba_solver import compile_solver

        compiled = compile_solver(field, y.shape[1], UNTIL[name], math.cos)
    cores = len(os.sched_getaffinity(0))

    def solve(which: np.ndarray) -> np.ndarray:
        if peer == "numba":
            return compiled(y[which], p[which], TOLERANCE, 1e-3 * TOLERANCE)
        return by_heyoka(field, y[which], p[which], UNTIL[name])

    rows = np.arange(len(y)).reshape(int(side), -1)
    with ThreadPoolExecutor(cores) as pool:
        finals = np.vstack(list(pool.map(solve, (rows[i::cores].ravel() for i in range(cores)))))
    is_counted = finals[:, -1] / UNTIL[name] > CHAOTIC if name == "chaos" else finals[:, 0] > 1
    print(is_counted.mean())


if __name__ == "__main__":
    main(*sys.argv[1:])
