"""Settle doubts by experiment: carry each of two attractors to the other's parameters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from sweep_kernels.outcome import Outcome
from sweep_kernels.solve import solve
from sweeps.attractors.features import LEAP, Features
from sweeps.layout.regimes import has_attractor
from sweeps.plan.plan import Plan
from sweeps.storage.reading import point_dimensions
from sweeps.study.points import point_table, varied_at

STAGES = 8
MAX_STEPS = 30_000
NUDGE = 1e-4  # of a state, so that no stage starts on an invariant line


def features_of(plan: Plan, outcome: Outcome) -> Features:
    measures = {name: np.moveaxis(x, -1, 0) for name, x in plan.measures(outcome).items()}
    return Features.of(measures, list(plan.system.angles), moving=True)


def are_connected(
    plan: Plan, dataset: xr.Dataset, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """For pairs of points, whether the way there and the way back pass the same attractors.

    Across a fold they do not: each stays on its own branch for as long as that lasts.
    """
    count, points = len(first), np.concatenate([first, second])
    positions = dict(
        zip(point_dimensions(dataset), np.unravel_index(points, dataset["kind"].shape))
    )
    here = varied_at(plan.study, positions)
    state = read_points(dataset["final"], positions).reshape(len(points), -1).T
    question = replace(plan.question, max_steps=min(plan.question.max_steps, MAX_STEPS))
    nudge = 1 + NUDGE * np.cos(1.0 + np.arange(len(state)) ** 2)[:, None]
    alive, path = np.arange(count), []
    for share in np.linspace(0, 1, STAGES + 1):
        both = np.concatenate([alive, count + alive])
        varied = {name: (x + share * (np.roll(x, count) - x))[both] for name, x in here.items()}
        table = point_table(plan.study, varied)
        table["start"] = state[:, both] * nudge
        outcome = solve(plan.system, table, question)
        state[:, both] = outcome.final
        path.append(features_of(plan, outcome))
        labels = path[-1].label.reshape(2, -1)
        kept = (labels == path[0].label[: len(alive)]).all(axis=0) & has_attractor(
            labels[0] // 2 % 16
        )
        alive, path = alive[kept], [each[np.tile(kept, 2)] for each in path]
        if not len(alive):
            return np.zeros(count, bool)
    agree = ~_period_jumps(np.array([each.period[: len(alive)] for each in path]))
    for there, back in zip(path, reversed(path)):
        agree &= there[: len(alive)].distance(back[len(alive) :]) <= 1
    return np.isin(np.arange(count), alive[agree])


def _period_jumps(periods: np.ndarray) -> np.ndarray:
    """A period doubling has no hysteresis, but shows as one leap among small steps."""
    growth = np.abs(np.diff(np.log(periods + 1e-300), axis=0))
    around = np.pad(growth, ((1, 1), (0, 0)))
    return ((growth > np.log(LEAP)) & (np.maximum(around[2:], around[:-2]) < 0.15)).any(axis=0)


def read_points(variable: xr.DataArray, positions: dict[str, np.ndarray]) -> np.ndarray:
    """Scattered points, a stored chunk at a time: xarray would load the box round them all."""
    sizes = variable.encoding["preferred_chunks"]
    chunk = np.stack([index // sizes[name] for name, index in positions.items()])
    values = np.empty((chunk.shape[1], *variable.shape[len(positions) :]))
    for corner in np.unique(chunk, axis=1).T:
        inside = (chunk == corner[:, None]).all(axis=0)
        region = {
            name: slice(i * sizes[name], (i + 1) * sizes[name])
            for name, i in zip(positions, corner)
        }
        within = tuple(index[inside] % sizes[name] for name, index in positions.items())
        values[inside] = variable.isel(region).values[within]
    return values
