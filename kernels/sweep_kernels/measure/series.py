"""The states of trajectories at given times."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sweep_kernels.classify.result import Result, outcome_of
from sweep_kernels.classify.rounds import set_out
from sweep_kernels.classify.timed import EndTime, advance_to_end_time, stop_at_end_time
from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.stages import FINISHED, Control, Stage
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.orbits.inputs import table_for
from sweep_kernels.outcome import Kind, Outcome
from sweep_kernels.points import Points, Question


def follow_series(system: Dynamics, points: Points, question: Question) -> Outcome:
    """The outcome at the last of the points' times, with its `series`."""
    times = points.times
    assert times is not None
    table = table_for(system, points, question)

    def send_on(stage: Stage) -> None:
        Control(table).stage = np.where(Result(table).kind, FINISHED, stage.code)
        system.run_stages(table)

    send_on(set_out)
    y = np.empty((*times.shape, system.coordinates.size))
    is_going = np.empty(times.shape, bool)
    for i, time in enumerate(times):
        EndTime(table).time = time
        send_on(advance_to_end_time)
        y[i] = Trajectory(table).y.T
        is_going[i] = Result(table).kind == Kind.PENDING
    send_on(stop_at_end_time)

    states = np.where(is_going[..., None], system.coordinates.decode(y, points.start.T, np), np.nan)
    if not system.jumps_at_start:
        states = np.where(times[..., None] == 0, points.start.T, states)
    return replace(outcome_of(table), series=np.moveaxis(states, -1, 0))
