"""The range and the mean of a model's outputs, on each point's attractor.

A cycle is gone round once more, and any other oscillation followed for half as long as it took to
decide. Each step gives three values of an output, off the step's cubic. The mean is by Simpson's
rule, and the extremes are those of the parabola through them.
"""

from __future__ import annotations

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.columns import OUTPUT, Column, Part
from sweep_kernels.engines.kernel import Row
from sweep_kernels.engines.stages import FINISHED, Control, go_to, stage
from sweep_kernels.integrate.coordinates import smaller
from sweep_kernels.integrate.step import note_peak
from sweep_kernels.integrate.trajectory import Inputs, Request, Trajectory, tighten
from sweep_kernels.measure.revisiting import table_at_the_end
from sweep_kernels.orbits.advance import Leg, Window, integrate, integrating
from sweep_kernels.orbits.extinction import is_at_floor
from sweep_kernels.orbits.stiffness import reconsider_solver
from sweep_kernels.outcome import Kind, Outcome
from sweep_kernels.points import Points, Question
from sweep_kernels.policy import POLICY

STEPS_ON_A_CYCLE = 512  # at least, since an output may vary faster than the states, or jump
SHARE_OF_TIME = 0.5  # of that to the verdict
ROUND = 2048  # steps, after which the solver is reconsidered


class Survey(Part):
    end_time = Column("of the stretch that is measured")
    longest_step = Column("in it")
    rtol = Column("for it")
    low = Column("the least value of each output", OUTPUT, initial=np.inf)
    high = Column("the greatest", OUTPUT, initial=-np.inf)
    integral = Column("over time", OUTPUT)


@stage
def begin_survey(system: Dynamics, row: Row) -> None:
    system.restart(row)
    tighten(row, Survey(row).rtol)
    go_to(row, next_survey_round)


@stage
def next_survey_round(system: Dynamics, row: Row) -> None:
    Window(row).t = Trajectory(row).t
    integrate(row, advance_with_outputs, review_survey_round, ROUND, Survey(row).end_time)


@stage
def review_survey_round(system: Dynamics, row: Row) -> None:
    path = Trajectory(row)
    is_over = (path.t >= Survey(row).end_time) | (path.steps >= Request(row).max_steps)
    go_to(row, FINISHED, when=is_over)
    reconsider_solver(system, row, (path.t - Window(row).t) / ROUND, then=next_survey_round)


@integrating(OUTPUT)
def advance_with_outputs(system: Dynamics, row: Row, method: str) -> bool:
    survey = Survey(row)
    path = Trajectory(row)
    outputs = system.field.outputs
    assert outputs is not None
    path.dt = smaller(path.dt, survey.longest_step)
    step = system.advance(row, method, Leg(row).end_time)
    note_peak(system, row)

    def at(s: float) -> jax.Array:
        x = system.densities(row, step.start + step.offset(s))
        x = jnp.where(is_at_floor(system, x), 0, x)
        return outputs(step.t + s * step.dt, x, Inputs(row).parameters)

    first, middle, last = (at(0 if system.is_discrete else s) for s in (0, 0.5, 1))
    slope = 4 * middle - 3 * first - last
    bend = 2 * (first - 2 * middle + last)
    turns = (slope * (slope + 2 * bend) < 0) & ((middle - first) * (last - middle) != 0)
    values = jnp.stack([first, last, jnp.where(turns, first - slope**2 / (4 * bend), middle)])
    with row.where(step.accepted):
        survey.low = jnp.minimum(survey.low, jnp.min(values, axis=0))
        survey.high = jnp.maximum(survey.high, jnp.max(values, axis=0))
        survey.integral += step.dt / 6 * (first + 4 * middle + last)
    return False


def outputs_at(
    system: Dynamics, count: int, t: np.ndarray, x: np.ndarray, p: np.ndarray
) -> np.ndarray:
    assert system.field.outputs is not None
    return system.field.map("outputs", system.field.outputs, (count,), t, x, p)


def measure_outputs(
    system: Dynamics, points: Points, outcome: Outcome, question: Question
) -> np.ndarray:
    """As in `Outcome`; NaN where the states have no such measure either."""
    final = outputs_at(system, question.outputs, outcome.time, outcome.final, points.parameters)
    rests = (outcome.kind == Kind.EQUILIBRIUM) & system.rests_on_roots
    low, high, mean = (np.where(rests, final, np.nan) for _ in range(3))
    moves = (outcome.kind >= Kind.EQUILIBRIUM) & (outcome.kind <= Kind.CHAOTIC) & ~rests
    if len(at := np.flatnonzero(moves)):
        low[:, at], high[:, at], mean[:, at] = _survey(system, points[at], outcome[at], question)
    return np.stack([final, low, high, mean])


def _survey(system: Dynamics, points: Points, outcome: Outcome, question: Question) -> np.ndarray:
    table = table_at_the_end(system, points, outcome, replace(question, exponents=0, peaks=0))
    survey = Survey(table)
    path = Trajectory(table)
    is_cycle = outcome.kind <= Kind.PERIODIC
    duration = np.where(is_cycle, outcome.period, SHARE_OF_TIME * outcome.time)
    if points.forcing_period is not None and not system.has_equilibria:
        periods = np.fmax(np.round(duration / points.forcing_period), 1)
        # Where the forcing is switched off, a cycle has a period of its own.
        is_whole = outcome.kind == Kind.PERIODIC
        duration = np.where(is_whole, duration, periods * points.forcing_period)
    began = path.t.copy()
    survey.end_time = began + duration
    survey.rtol = np.where(is_cycle, POLICY.orbit_rtol, np.inf)
    survey.longest_step = duration / STEPS_ON_A_CYCLE
    Control(table).stage = begin_survey.code
    system.run_stages(table)
    with np.errstate(all="ignore"):
        measures = np.stack([survey.low, survey.high, survey.integral / (path.t - began)])
    return np.where(is_cycle & (path.t < survey.end_time), np.nan, measures)
