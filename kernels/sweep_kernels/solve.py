"""The entry point: a batch of starts and parameters in, their outcomes out."""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from sweep_kernels.classify.result import Result, outcome_of
from sweep_kernels.classify.rounds import Schedule, begin_long_run, set_out
from sweep_kernels.classify.timed import Appointment, keep_appointment, stop_at_end_time
from sweep_kernels.classify.verdict import Verdict
from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.stages import FINISHED, Control, Stage
from sweep_kernels.engines.table import Table
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.invariant.holding import mark_invadable, series_holding, solve_holding
from sweep_kernels.measure.lyapunov import Frame, measure_exponents
from sweep_kernels.measure.peaks import measure_peaks
from sweep_kernels.outcome import Kind, Outcome
from sweep_kernels.points import Points, Question, fill, sizes_for, table_for
from sweep_kernels.reasons import Reason
from sweep_kernels.simplex import retry_on_simplex

SOARED = 1e12  # times the start; the trouble with logarithms begins well above it


class Witness(Protocol):
    """Looks on while points are solved."""

    def before(self, stage: Stage, table: Table) -> None: ...
    def retrying(self, how: str) -> None: ...


def solve(
    system: Dynamics, points: Points, question: Question, witness: Witness | None = None
) -> Outcome:
    simpler, is_unforced = system.unforced(points)
    if not is_unforced.any():
        return _solve_with_retries(system, points, question, witness)
    outcome = outcome_of(table_for(system, points, question))
    for part, chosen in ((simpler, is_unforced), (system, ~is_unforced)):
        if len(which := np.flatnonzero(chosen)):
            outcome.replace(which, _solve_with_retries(part, points[which], question, witness))
    return outcome


def _solve_with_retries(
    system: Dynamics, points: Points, question: Question, witness: Witness | None
) -> Outcome:
    outcome = _solve_holding(system, points, question, witness)
    _look_again_at_tori(system, points, question, outcome)

    # The few points that other coordinates may suit better are fetched, and solved again.
    def with_remainders(extended: Dynamics, some: Points) -> Outcome:
        if witness:
            witness.retrying("with the frequencies' remainder as a state of its own")
        return _solve_holding(extended, some, question, witness, measures=False)

    if system.structure.simplices and question.until is None:
        retry_on_simplex(system, points, outcome, with_remainders)
    mark_invadable(system, points, outcome)
    if system.structure.logarithmic and len(soaring := _soaring_over_the_dead(points, outcome)):
        if witness:
            witness.retrying("without logarithms, to see whether it escapes")
        again = solve(system.in_linear_coordinates(), points[soaring], question, witness)
        escapes = np.flatnonzero(again.kind == Kind.UNBOUNDED)
        outcome.replace(soaring[escapes], again[escapes])
    # Rounding to float32 can put a state just outside the field's domain.
    if system.bits == 32 and len(failed := np.flatnonzero(outcome.kind == Kind.FAILED)):
        if witness:
            witness.retrying("in float64")
        outcome.replace(failed, solve(replace(system, bits=64), points[failed], question, witness))
        return outcome
    # A logarithm cannot follow a state that is suddenly fed from next to nothing.
    if system.structure.logarithmic and len(failed := np.flatnonzero(outcome.kind == Kind.FAILED)):
        if witness:
            witness.retrying("without logarithms")
        again = solve(system.in_linear_coordinates(), points[failed], question, witness)
        outcome.replace(failed, again)
    return outcome


def _soaring_over_the_dead(points: Points, outcome: Outcome) -> np.ndarray:
    """Undecided points at which a state has become huge, while another is long extinct.

    Logarithms then mislead: a huge state magnifies the floor of an extinct one, and the ratios
    among the extinct are lost in rounding.
    """
    which = np.flatnonzero(outcome.kind == Kind.UNDECIDED)
    start, final = np.abs(points.start[:, which]), np.abs(outcome.final[:, which])
    has_soared = final.max(axis=0) > SOARED * start.max(axis=0)
    return which[has_soared & ((final == 0) & (start > 0)).any(axis=0)]


def _look_again_at_tori(
    system: Dynamics, points: Points, question: Question, outcome: Outcome
) -> None:
    """If all that the forcing acts on has died out, what looks like a torus may be a free cycle."""
    which = np.flatnonzero(outcome.kind == Kind.QUASIPERIODIC)
    simpler, is_unforced = system.unforced(points[which], outcome.survives[:, which])
    if len(which := which[is_unforced]):
        ends = replace(points[which], start=outcome.final[:, which])
        free = _solve_once(simpler, ends, question, None)
        is_cycle = free.kind == Kind.PERIODIC
        for name in ("kind", "period", "neutral", "circulation"):
            getattr(outcome, name)[which[is_cycle]] = getattr(free, name)[is_cycle]
        reasons = np.where(free.neutral, Reason.NEUTRAL_CYCLE, Reason.STABLE_CYCLE)
        outcome.reason[which[is_cycle]] = reasons[is_cycle]


def _solve_holding(
    system: Dynamics,
    points: Points,
    question: Question,
    witness: Witness | None,
    measures: bool = True,
) -> Outcome:
    def attempt(system: Dynamics, points: Points, how: str = "") -> Outcome:
        if witness and how:
            witness.retrying(how)
        return _solve_once(system, points, question, witness, measures)

    return solve_holding(system, points, attempt)


def _solve_once(
    system: Dynamics,
    points: Points,
    question: Question,
    witness: Witness | None,
    measures: bool = True,
) -> Outcome:
    sizes = sizes_for(system, points, question)
    if len(points) > (most := system.engine.capacity(sizes)):
        batches = np.array_split(np.arange(len(points)), math.ceil(len(points) / most))
        return Outcome.joined(
            [_solve_once(system, points[each], question, witness, measures) for each in batches]
        )
    with system.engine.table(points.grid or (len(points),), sizes) as table:
        fill(table, system, points, question)
        _set_course(table, system, question, measures)
        system.run_stages(table, witness.before if witness else None)
        return outcome_of(table)


def _set_course(table: Table, system: Dynamics, question: Question, measures: bool) -> None:
    """Say with which stages the points begin and end."""
    schedule, appointment = Schedule(table), Appointment(table)
    Control(table).stage = set_out.code
    if question.until is None:
        schedule.first, schedule.transient = begin_long_run.code, system.transient
    else:
        schedule.first = keep_appointment.code
        appointment.time, appointment.resume = question.until, stop_at_end_time.code
    if measures and question.peaks:
        Verdict(table).afterwards = Frame(table).resume = measure_peaks.code
    if measures and question.exponents:
        Verdict(table).afterwards = measure_exponents.code


def time_series(system: Dynamics, points: Points, times: np.ndarray, max_steps: int) -> np.ndarray:
    """States by time, state and point; NaN from where a trajectory blows up or fails."""
    series = functools.partial(_time_series, times=times, max_steps=max_steps)
    return series_holding(system, points, series)


def states_at(system: Dynamics, point: Points, times: np.ndarray, max_steps: int) -> np.ndarray:
    """Of one trajectory, by time and state. Each is reached from the start, side by side."""

    def series(system: Dynamics, point: Points) -> np.ndarray:
        copies = point[np.zeros(len(times), int)]
        return _time_series(system, copies, times[None], max_steps).T

    return series_holding(system, point, series)[..., 0]


def paths_of(system: Dynamics, points: Points, times: np.ndarray) -> np.ndarray:
    """As `time_series`, with a column of times for each point. None is held in an invariant set."""
    return _time_series(system, points, times, Question.max_steps)


def _time_series(system: Dynamics, points: Points, times: np.ndarray, max_steps: int) -> np.ndarray:
    """Each of the times may be a row, with one for each point."""
    table = table_for(system, points, Question(float(times.max()), max_steps))
    Control(table).stage = set_out.code
    system.run_stages(table)
    y = np.empty((len(times), len(points), system.coordinates.size))
    is_going = np.empty((len(times), len(points), 1), bool)
    for i, time in enumerate(times):
        Appointment(table).time = time
        Control(table).stage = np.where(Result(table).kind, FINISHED, keep_appointment.code)
        system.run_stages(table)
        y[i], is_going[i, :, 0] = Trajectory(table).y.T, Result(table).kind == Kind.PENDING
    states = np.where(is_going, system.coordinates.decode(y, points.start.T, np), np.nan)
    if not system.jumps_at_start:
        states = np.where(times.reshape(len(times), -1, 1) == 0, points.start.T, states)
    return states.transpose(0, 2, 1)
