"""Shoot all the segments of an orbit side by side, for continuation on the host."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.stages import Control
from sweep_kernels.integrate.trajectory import Solver, Trajectory
from sweep_kernels.orbits.advance import Window
from sweep_kernels.orbits.inputs import table_for
from sweep_kernels.orbits.observers import Metric
from sweep_kernels.orbits.shooting import Segment, Shot, advance_with_parameter, next_pass
from sweep_kernels.points import Points, Question
from sweep_kernels.precision import FINE_RTOL

ATOL = 1e-3 * FINE_RTOL  # of the smallest unit, for a state that passes through zero
FIRST_STEP = 1 / 16  # of a segment
MAX_STEPS = 20_000  # in a segment; a stiff solver needs far fewer


@dataclass(frozen=True)
class Segments:
    """Arrays with segments along the first axis; `end` is NaN if one could not be finished."""

    end: np.ndarray
    by_start: np.ndarray
    by_parameter: np.ndarray
    rate_at_start: np.ndarray
    rate_at_end: np.ndarray
    low: np.ndarray
    high: np.ndarray
    steps: float


def integrate_segments(
    system: Dynamics,
    solver: Solver,
    starts: np.ndarray,
    times: np.ndarray,
    p: np.ndarray,
    parameter_change: np.ndarray,
    forcing_period: float,
    unit: np.ndarray,
) -> Segments:
    """`starts` are in working coordinates, whose sizes are `unit`."""
    count, n = starts.shape
    points = Points(np.ones((n, count)), p[:, None], np.full(count, forcing_period))
    table = table_for(system, points, Question())
    path = Trajectory(table)
    segment = Segment(table)
    shot = Shot(table)
    path.rtol = FINE_RTOL
    path.atol = ATOL * unit.min()
    path.solver = solver
    Metric(table).unit = path.peak = unit[:, None]
    segment.t = times[:-1]
    segment.y = starts.T
    segment.duration = np.diff(times)
    segment.first_step = FIRST_STEP * segment.duration
    segment.max_steps = MAX_STEPS
    segment.parameter_change = parameter_change[:, None]
    shot.how = advance_with_parameter.code
    shot.passes = n + 1
    Control(table).stage = next_pass.code
    system.run_stages(table)

    # Each pass drops an angle's whole turns, which the extremes get back.
    turns = starts - Window(table).y.T
    return Segments(
        end=np.where(shot.has_arrived.all(), path.y.T, np.nan),
        by_start=shot.by_start.transpose(2, 0, 1) * unit[:, None] / unit,
        by_parameter=shot.by_parameter.T * unit,
        rate_at_start=shot.rate_at_start.T,
        rate_at_end=path.rate.T,
        low=Window(table).low.T + turns,
        high=Window(table).high.T + turns,
        steps=float(path.steps.mean()),
    )
