"""Bring a trajectory to a given time, looking for blow-ups and stiffness between rounds."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp

from sweep_kernels.classify.driver import finish, run_tests
from sweep_kernels.classify.escape import OVERFLOW
from sweep_kernels.classify.motion import describe_motion
from sweep_kernels.classify.verdict import Phase
from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.columns import Column, Part
from sweep_kernels.engines.kernel import Row
from sweep_kernels.engines.stages import code_of, common_stage, go_to, stage
from sweep_kernels.integrate.trajectory import Request, Solver, Trajectory
from sweep_kernels.orbits.advance import Window, advance, integrate, open_window
from sweep_kernels.orbits.history import Motion
from sweep_kernels.orbits.stiffness import reconsider_solver
from sweep_kernels.reasons import Reason

# In steps. Each round is as long as all before it, up to a limit that keeps a late change of
# stiffness from going unnoticed. Most short runs end within the first, which is not reviewed.
FIRST_ROUND, LONGEST_ROUND = 64, 2**16
LATEST_FLOAT32_TIME = 1e38
FLOAT32_ROUNDING = 2.0**-23


class EndTime(Part):
    time = Column("to be reached")
    steps_before = Column("the count of steps at the last one, from which the budget runs")
    round_ends = Column("the count of steps at which the next review is due")
    resume = Column("the stage that follows on arrival", type=int)


def run_until(row: Row, time: Any, then: Any) -> None:
    end = EndTime(row)
    end.time = time
    end.resume = code_of(then)
    go_to(row, advance_to_end_time)


@common_stage
def advance_to_end_time(system: Dynamics, row: Row) -> None:
    """Go on with the round, unless it is over or the time is reached."""
    end = EndTime(row)
    path = Trajectory(row)
    with row.where(path.steps <= FIRST_ROUND):
        end.round_ends = jnp.where(path.steps < FIRST_ROUND, FIRST_ROUND, 2 * FIRST_ROUND)
        open_window(system, row)
    rounded = jnp.minimum(end.time, LATEST_FLOAT32_TIME) * (1 - FLOAT32_ROUNDING)
    is_single = path.solver == Solver.CHOSEN_IN_FLOAT32
    with row.where(path.t >= jnp.where(is_single, rounded, end.time)):
        end.steps_before = path.steps
        go_to(row, end.resume)
    left = end.round_ends - path.steps
    go_to(row, review_timed_round, when=left <= 0)
    finish(row, Reason.TOO_MANY_STEPS, when=path.steps - end.steps_before >= Request(row).max_steps)
    integrate(row, advance, advance_to_end_time, left, end.time)


@stage
def review_timed_round(system: Dynamics, row: Row) -> None:
    describe_motion(system, row)
    run_tests(row, Phase.TIMED, then=next_timed_round)


@stage
def next_timed_round(system: Dynamics, row: Row) -> None:
    end = EndTime(row)
    path = Trajectory(row)
    motion = Motion(row)
    # The stall test lets through only a state that has come to a halt, and so stays.
    path.t = jnp.where(motion.is_stalled, end.time, path.t)
    open_window(system, row)
    end.round_ends = Window(row).steps + jnp.minimum(path.steps, LONGEST_ROUND)
    reconsider_solver(system, row, motion.duration / motion.steps, then=advance_to_end_time)


@common_stage
def stop_at_end_time(system: Dynamics, row: Row) -> None:
    is_finite = jnp.max(jnp.abs(system.decode(row, Trajectory(row).y))) < OVERFLOW
    finish(row, jnp.where(is_finite, Reason.END_TIME_REACHED, Reason.ESCAPED))
