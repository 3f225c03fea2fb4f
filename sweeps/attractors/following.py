"""Settle doubts by experiment: carry each of two attractors to the other's parameters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from sweep_kernels.outcome import Outcome
from sweep_kernels.solve import solve
from sweeps.attractors.features import Features
from sweeps.attractors.sightings import angle_columns
from sweeps.running.plan import Plan
from sweeps.storage.reading import point_dimensions
from sweeps.study.points import point_table, varied_at

STAGES = 8
MAX_STEPS = 30_000
NUDGE = 1e-4  # of a state, so that no stage starts on an invariant line


def features_of(plan: Plan, outcome: Outcome, dataset: xr.Dataset) -> Features:
    measures = {name: np.moveaxis(x, -1, 0) for name, x in plan.measures(outcome).items()}
    return Features.of(measures, angle_columns(dataset), moving=True)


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
    path, periods = [], []
    for share in np.linspace(0, 1, STAGES + 1):
        varied = {name: x + share * (np.roll(x, count) - x) for name, x in here.items()}
        table = point_table(plan.study, varied)
        table["start"] = state * nudge
        outcome = solve(plan.system, table, question)
        state = np.where(np.isfinite(outcome.final), outcome.final, state)
        path.append(features_of(plan, outcome, dataset))
        periods.append(outcome.period[:count])
    agree = np.ones(count, bool)
    for there, back in zip(path, reversed(path)):
        agree &= there[:count].distance(back[count:]) <= 1
        agree &= there.label[:count] == path[0].label[:count]
    doubles = np.abs(np.diff(np.log(periods), axis=0)) > np.log(1.7)  # this has no hysteresis
    return agree & ~doubles.any(axis=0)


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
