"""The schedule: advance a trajectory in growing rounds, with the tests after each.

    set out -> [transient] -> quick rounds -> thorough rounds, with [a coast] -> give up

Rounds are counted in steps, so nothing depends on the model's unit of time. Each thorough round is
half as long as all before it, which bounds the waste after a point could have been decided.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp

from sweep_kernels.algebra.linear import FEW_STATES
from sweep_kernels.classify.arrival import is_still
from sweep_kernels.classify.chaos import wait_left
from sweep_kernels.classify.coasting import Coast, advance_coasting, begin_coast, widening
from sweep_kernels.classify.driver import finish, run_tests
from sweep_kernels.classify.motion import ThisRound, describe_motion
from sweep_kernels.classify.oscillation import Oscillation, choose_units, describe_oscillation
from sweep_kernels.classify.result import Result
from sweep_kernels.classify.timed import run_until
from sweep_kernels.classify.verdict import Findings, Phase, Verdict
from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.columns import Column, Part
from sweep_kernels.engines.kernel import Row
from sweep_kernels.engines.stages import common_stage, go_to, stage
from sweep_kernels.integrate.trajectory import (
    END_OF_TIME,
    Inputs,
    Request,
    Solver,
    Trajectory,
    tighten,
    use_double_precision,
)
from sweep_kernels.orbits.advance import Window, advance_in_window, integrate, open_window
from sweep_kernels.orbits.history import Motion
from sweep_kernels.orbits.observers import window_duration
from sweep_kernels.orbits.start import Origin, go_to_start, needs_seeding, seed
from sweep_kernels.orbits.stiffness import Stiffness, reconsider_solver
from sweep_kernels.orbits.summary import summarise
from sweep_kernels.orbits.variational import follow_oscillation
from sweep_kernels.reasons import Reason
from sweep_kernels.structure.safeguards import safeguarded

# In steps. Few points can be proved sooner than the first, and an attempt costs about 16.
FIRST_ROUND, QUICK_ROUND = 64, 32
QUICK_STEPS = 384  # most points are proved within these, so nothing else is looked for yet
# Steps before a large system is taken to oscillate: following one is dear, and the jitter of a
# stiff one can look like oscillation.
PATIENCE = 2000
TIGHTENING = 100.0  # of the tolerance, where a point stands still in its own integration error
# A stiff solver's steps soon grow so long that rounding alone carries a point along a continuum of
# equilibria. So its first rounds end after this many of the shortest time scale.
REACH_OF_PAUSE = 1e7
PAUSES = 2  # one to arrive, and one to see what still moves
PAUSE_IS_LOST = 1e6  # if the time is this many pauses, as in a blow-up, rounding would swallow one

COASTING_ROUND = 4096  # steps; an attempt at a proof after each costs next to nothing
# Steps kept for the rounds after a coast, in which a cycle may have to be found: this share of the
# budget, or this many times those of the rounds before.
RESERVE, RESERVE_ROUNDS = 1 / 8, 3
LEFT_THE_ATTRACTOR = 10.0  # units: no rare excursion of chaos widens a range so much


class Schedule(Part):
    first = Column("the stage that follows the start", type=int)
    transient = Column("the time to be passed before the first round")
    spent = Column("steps given to rounds so far")
    pauses = Column("rounds that were cut short after the point turned stiff")


@common_stage
def set_out(system: Dynamics, row: Row) -> None:
    go_to_start(system, row)
    if system.structure.fed:
        Origin(row).resume = set_out.code
        go_to(row, seed, when=needs_seeding(system, row))
    with row.where(~jnp.all(jnp.isfinite(Trajectory(row).rate))):
        Result(row).final = Inputs(row).start
        finish(row, Reason.FIELD_NOT_FINITE)
    go_to(row, Schedule(row).first)


@common_stage
def begin_long_run(system: Dynamics, row: Row) -> None:
    if system.transient:
        run_until(row, Schedule(row).transient, then=next_round)
        return
    if system.has_equilibria and not system.jumps_at_start:
        # A start exactly on an equilibrium stays; integrating would let rounding push it off.
        inputs = Inputs(row)
        exact = safeguarded(system.field.function, rounds_everything=True)
        rates = exact(Trajectory(row).t, inputs.start, inputs.parameters)
        go_to(row, review_rest, when=jnp.all(rates == 0))
    go_to(row, next_round)


@stage
def review_rest(system: Dynamics, row: Row) -> None:
    use_double_precision(row)
    Schedule(row).spent = Request(row).max_steps
    run_tests(row, Phase.AT_REST, then=next_round, lack=Reason.RESTS_ON_UNSTABLE)


def _budget(row: Row) -> jax.Array:
    """For the rounds, whose lengths do not grow with a coast."""
    return Request(row).max_steps - Coast(row).steps


@common_stage
def next_round(system: Dynamics, row: Row) -> None:
    schedule = Schedule(row)
    path = Trajectory(row)
    finish(row, when=schedule.spent >= _budget(row))
    finish(row, when=(Verdict(row).phase == Phase.THOROUGH) & (path.t >= END_OF_TIME))
    with row.where(Stiffness(row).is_standing):  # in a quick round
        schedule.spent = QUICK_STEPS
        reconsider_solver(system, row, path.dt, then=next_round)
    go_to(row, set_coasting, when=Coast(row).is_wanted)
    go_to(row, begin_thorough_round, when=schedule.spent >= QUICK_STEPS)
    steps = jnp.where(schedule.spent == 0, FIRST_ROUND, QUICK_ROUND)
    schedule.spent += steps
    integrate(row, advance_in_window, review_quick_round, steps)


@common_stage
def review_quick_round(system: Dynamics, row: Row) -> None:
    run_tests(row, Phase.QUICK, then=next_round, lack=_lack(system, row))


@stage
def begin_thorough_round(system: Dynamics, row: Row) -> None:
    schedule = Schedule(row)
    this_round = ThisRound(row)
    budget = _budget(row)
    steps = jnp.minimum(jnp.floor(schedule.spent / 2), budget - schedule.spent)
    this_round.is_last_round = schedule.spent + 2 * steps > budget
    schedule.spent += steps
    use_double_precision(row)
    open_window(system, row)
    until = _end_of_pause(system, row)
    if system.is_recurrent:
        with row.where(this_round.is_oscillating):
            follow_oscillation(system, row, review_oscillation, steps)
    integrate(row, advance_in_window, review_round, steps, until)


def _end_of_pause(system: Dynamics, row: Row) -> jax.Array | float:
    if not system.has_equilibria:
        return END_OF_TIME
    schedule = Schedule(row)
    path = Trajectory(row)
    length = REACH_OF_PAUSE / Stiffness(row).radius
    is_due = (path.solver == Solver.STIFF) & (schedule.pauses < PAUSES)
    pauses = is_due & (path.t < PAUSE_IS_LOST * length)
    schedule.pauses = jnp.where(is_due, schedule.pauses + 1, schedule.pauses)
    return jnp.where(pauses, jnp.minimum(path.t + length, END_OF_TIME), END_OF_TIME)


@stage
def set_coasting(system: Dynamics, row: Row) -> None:
    coast = Coast(row)
    coast.is_wanted = False
    coast.duration = 0.0
    begin_coast(system, row)
    go_to(row, coast_on)


@stage
def coast_on(system: Dynamics, row: Row) -> None:
    coast = Coast(row)
    path = Trajectory(row)
    window = Window(row)
    reserve = jnp.maximum(RESERVE_ROUNDS * Schedule(row).spent, RESERVE * Request(row).max_steps)
    steps = jnp.minimum(
        COASTING_ROUND, _budget(row) - Schedule(row).spent - reserve - (path.steps - window.steps)
    )
    duration = window_duration(row)
    wait = wait_left(system, row)
    # Whole periods of any forcing, so that the rounds still begin on their section
    end = window.t + system.nearest_period(row, jnp.minimum(wait, END_OF_TIME))
    end = jnp.minimum(end, END_OF_TIME)

    has_left = ~(widening(system, row) < LEFT_THE_ATTRACTOR)
    with row.where(has_left | (steps <= 0) | (path.t >= end)):
        coast.steps += path.steps - window.steps
        coast.used_the_budget = (steps <= 0) & (duration > 0) & ~has_left
        with row.where(~has_left & (duration > 0)):
            summarise(system, row, coast)
            coast.duration = duration
            Oscillation(row).sustained_expansion += coast.exponent * duration
        go_to(row, next_round)
    integrate(row, advance_coasting, review_coast, steps, end)


@stage
def review_coast(system: Dynamics, row: Row) -> None:
    run_tests(row, Phase.COASTING, then=coast_on, lack=Reason.WEAK_DIVERGENCE)


@stage
def review_oscillation(system: Dynamics, row: Row) -> None:
    describe_oscillation(system, row)
    go_to(row, review_round)


@stage
def review_round(system: Dynamics, row: Row) -> None:
    describe_motion(system, row)
    run_tests(row, Phase.THOROUGH, then=adapt, lack=_lack(system, row))


def _lack(system: Dynamics, row: Row) -> jax.Array | Reason:
    if not system.is_recurrent:
        return Reason.DEPENDS_ON_TIME
    moving = jnp.where(
        ThisRound(row).is_oscillating, Reason.NO_CLOSE_RETURN, Reason.STILL_IN_TRANSIT
    )
    return jnp.where(Trajectory(row).t >= END_OF_TIME, Reason.END_OF_TIME, moving)


@stage
def adapt(system: Dynamics, row: Row) -> None:
    """No test has decided: choose the observers, tolerance and solver for the next round."""
    motion = Motion(row)
    path = Trajectory(row)
    this_round = ThisRound(row)
    if system.is_recurrent:
        this_round.is_oscillating |= _begins_to_oscillate(system, row)
        with row.where(this_round.is_oscillating):
            choose_units(system, row)
    with row.where(is_still(row)):
        tighten(row, path.rtol / TIGHTENING)
    reconsider_solver(system, row, motion.duration / motion.steps, then=next_round)


def _begins_to_oscillate(system: Dynamics, row: Row) -> jax.Array:
    is_due = Trajectory(row).steps > (PATIENCE if system.coordinates.size > FEW_STATES else 0)
    if not system.has_equilibria:  # then even rest is found as an orbit
        return is_due
    return is_due & Motion(row).turns_back & ~Findings(row).is_closing_in
