"""The entry point: a batch of starts and parameters in, their outcomes out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sweep_kernels.classify.frequencies import retry_at_walls
from sweep_kernels.classify.settle import settle
from sweep_kernels.engines.kernel import Table
from sweep_kernels.integrate.system import System
from sweep_kernels.integrate.trajectories import INPUTS, OVERFLOW, Trajectories
from sweep_kernels.measure.lyapunov import measure_exponents
from sweep_kernels.measure.peaks import measure_peaks
from sweep_kernels.outcome import Kind, Outcome

STIFFNESS_CHECK = 128  # steps of a time series between two


@dataclass(frozen=True)
class Question:
    until: float | None = None  # None asks for the long run
    max_steps: int = 1_000_000
    exponents: int = 0  # how many Lyapunov exponents
    peaks: int = 0  # how many successive maxima of each state


def solve(system: System, table: Table, question: Question) -> Outcome:
    """`table` holds the INPUTS, and is used as working space."""
    size = system.coordinates.size
    outcome = Outcome.pending(size, table.size, question.exponents, question.peaks)
    if question.until is None:
        trajectories = settle(system, table, outcome, question.max_steps)
        measure_exponents(trajectories, outcome)
        measure_peaks(trajectories, outcome)
        if system.structure.simplices:
            retry_at_walls(system, table, outcome, question.max_steps)
    else:
        trajectories = Trajectories(system, table)
        points = trajectories.fail_where_undefined(outcome)
        trajectories.run_until(question.until, points, outcome, question.max_steps)
        _record_arrivals(trajectories, outcome)

    # A logarithm cannot follow a state that is suddenly fed from next to nothing.
    failed = np.flatnonzero(outcome.kind == Kind.FAILED)
    if system.structure.fed and len(failed):
        again = table.copy_of(failed, *INPUTS)
        outcome.replace(failed, solve(system.in_linear_coordinates(), again, question))
    return outcome


def _record_arrivals(trajectories: Trajectories, outcome: Outcome) -> None:
    table = trajectories.table
    states = trajectories.coordinates.decode(table["y"], table["start"])
    arrived = outcome.kind == Kind.PENDING
    np.copyto(outcome.final, states, where=arrived)
    overflowed = ~(np.abs(states).max(axis=0) < OVERFLOW)
    np.copyto(outcome.kind, Kind.STOPPED.value, where=arrived)
    outcome.kind[arrived & overflowed] = Kind.UNBOUNDED


def time_series(system: System, table: Table, times: np.ndarray, max_steps: int) -> np.ndarray:
    """States by time, state and point; NaN from where a trajectory blows up or fails."""
    outcome = Outcome.pending(system.coordinates.size, table.size)
    trajectories = Trajectories(system, table)
    points = trajectories.fail_where_undefined(outcome)
    states = np.full((len(times), system.coordinates.size, table.size), np.nan)
    for i, time in enumerate(times):
        if time == 0:
            states[i] = table["start"]
            continue
        trajectories.run_until(float(time), points, outcome, max_steps)
        points = outcome.open_among(points)
        states[i][:, points] = trajectories.states(points)
        busy = points[trajectories.since_round_began("steps", points) > STIFFNESS_CHECK]
        if len(busy):  # no one interval may be long enough for `run_until` to notice stiffness
            table["t_end"] = times[-1]
            trajectories.choose_solvers(busy)
            trajectories.begin_round(busy)
    return states
