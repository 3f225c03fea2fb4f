"""Lyapunov exponents: eigenvalues at an equilibrium, else the growth of an orthonormal frame."""

from __future__ import annotations

import numpy as np

from sweep_kernels.integrate.trajectories import END_OF_TIME, Trajectories
from sweep_kernels.integrate.watch import begin_watch, run_watch
from sweep_kernels.outcome import Kind, Outcome

STEPS = (2_000, 50_000)  # to align the frame, then to measure
PERIODS = (16, 48)  # likewise, on a cycle


def measure_exponents(trajectories: Trajectories, outcome: Outcome) -> None:
    count = len(outcome.lyapunov)
    if not count:
        return
    resting = (outcome.kind == Kind.EQUILIBRIUM) & (not trajectories.system.forced)
    moving = (outcome.kind >= Kind.EQUILIBRIUM) & (outcome.kind <= Kind.CHAOTIC) & ~resting
    for points, method in ((resting, _of_equilibria), (moving, _of_orbits)):
        if points.any():
            exponents = method(trajectories, np.flatnonzero(points), outcome)
            outcome.lyapunov[:, points] = -np.sort(-exponents, axis=0)[:count]


def _of_equilibria(trajectories: Trajectories, points: np.ndarray, outcome: Outcome) -> np.ndarray:
    table = trajectories.table
    jacobian = trajectories.system.field.jacobian(
        table["t"][points], outcome.final[:, points], table["p"][:, points]
    )
    matrices = np.moveaxis(jacobian, -1, 0)
    finite = np.isfinite(matrices).all(axis=(1, 2))
    exponents = np.full(matrices.shape[:2], np.nan)
    exponents[finite] = np.linalg.eigvals(matrices[finite]).real
    return exponents.T


def _of_orbits(trajectories: Trajectories, points: np.ndarray, outcome: Outcome) -> np.ndarray:
    orbits, count = trajectories.fork(points), len(outcome.lyapunov)
    table, every, period = orbits.table, np.arange(len(points)), outcome.period[points]
    periodic = np.isfinite(period)
    orbits.tighten(every[periodic], 1e-8)
    for steps, periods in zip(STEPS, PERIODS):
        table["t_end"] = np.where(periodic, table["t"] + periods * period, END_OF_TIME)
        begin_watch(orbits, every, count)
        table["forgotten"] = -np.inf
        run_watch(orbits, every, np.where(periodic, 20 * steps, steps), count)
    lasted = orbits.since_round_began("t", every)

    # A species that is gone adds its own growth rate; those that vanish together share one.
    gone = table["unit"] == 0
    within = table[f"stretch{count}"] / lasted
    within[np.arange(count)[:, None] >= (~gone).sum(axis=0)] = np.nan
    for group in orbits.system.structure.groups:
        gone[list(group[1:])] = False
    return np.concatenate([within, np.where(gone, table["integral"] / lasted, np.nan)])
