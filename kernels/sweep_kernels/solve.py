"""The entry point: a batch of starts and parameters in, their outcomes out."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from sweep_kernels.classify.as_written import confirm_rest
from sweep_kernels.classify.result import outcome_of
from sweep_kernels.classify.rounds import Schedule, begin_long_run, set_out
from sweep_kernels.classify.timed import EndTime, advance_to_end_time, stop_at_end_time
from sweep_kernels.classify.verdict import Verdict
from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.stages import Control, Stage
from sweep_kernels.engines.table import AnyTable
from sweep_kernels.measure.lyapunov import Frame, measure_exponents
from sweep_kernels.measure.outputs import measure_outputs
from sweep_kernels.measure.peaks import measure_peaks
from sweep_kernels.measure.series import follow_series
from sweep_kernels.orbits.inputs import fill, sizes_for
from sweep_kernels.outcome import Outcome
from sweep_kernels.points import Points, Question
from sweep_kernels.reformulations.interface import Problem, solve_through
from sweep_kernels.reformulations.order import REFORMULATIONS


class Observer(Protocol):
    """Looks on while points are solved."""

    def before(self, stage: Stage, table: AnyTable) -> None: ...
    def retrying(self, how: str) -> None: ...


def solve(
    system: Dynamics, points: Points, question: Question, observer: Observer | None = None
) -> Outcome:
    problem = Problem(system, points, question)
    if observer:
        problem = replace(problem, tell=observer.retrying)
    entries = [entry for entry in REFORMULATIONS if question.may_retry or not entry.is_retry]
    outcome = solve_through(entries, problem, lambda each: _attempt(each, observer))
    confirm_rest(system.field, points.parameters, outcome)
    return outcome


def time_series(
    system: Dynamics, points: Points, times: np.ndarray, max_steps: int = Question.max_steps
) -> np.ndarray:
    """States by time, state and point; NaN from where a trajectory blows up or fails.

    `times` are the same for all points, or have a column for each.
    """
    columns = np.broadcast_to(times.reshape(len(times), -1), (len(times), len(points)))
    outcome = solve(system, replace(points, times=columns), Question(float(times.max()), max_steps))
    return outcome.series.swapaxes(0, 1)


def states_at(system: Dynamics, point: Points, times: np.ndarray, max_steps: int) -> np.ndarray:
    """Of one trajectory, by time and state. Each is reached from the start, side by side."""
    copies = point[np.zeros(len(times), int)]
    return time_series(system, copies, times[None], max_steps)[0].T


def _attempt(problem: Problem, observer: Observer | None) -> Outcome:
    """Solve a problem in the form that it has."""
    system = problem.system
    points = problem.points
    question = problem.question
    if points.times is not None:
        return follow_series(system, points, question)
    sizes = sizes_for(system, points, question)
    if len(points) > (most := system.engine.capacity(sizes)):
        batches = np.array_split(np.arange(len(points)), math.ceil(len(points) / most))
        return Outcome.joined([_attempt(problem[each], observer) for each in batches])
    with system.engine.table(points.grid or (len(points),), sizes) as table:
        fill(table, system, points, question)
        _set_course(table, system, question)
        system.run_stages(table, observer.before if observer else None)
        outcome = outcome_of(table)
    if question.outputs:
        outcome.outputs = measure_outputs(system, points, outcome, question)
    return outcome


def _set_course(table: AnyTable, system: Dynamics, question: Question) -> None:
    """Say with which stages the points begin and end."""
    schedule = Schedule(table)
    end = EndTime(table)
    Control(table).stage = set_out.code
    if question.until is None:
        schedule.first = begin_long_run.code
        schedule.transient = system.transient
    else:
        schedule.first = advance_to_end_time.code
        end.time = question.until
        end.resume = stop_at_end_time.code
    if question.peaks:
        Verdict(table).afterwards = Frame(table).resume = measure_peaks.code
    if question.exponents:
        Verdict(table).afterwards = measure_exponents.code
