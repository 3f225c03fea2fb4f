"""Test: the trajectory ends on a periodic orbit.

1. A close return in the last round suggests a period. The first one is tried, then the closest.
2. Newton's method closes it into an orbit, which must be stable and the trajectory's own
   (`closing.py`). Species that are dying out are set aside for this.
3. An orbit that crosses its section k times may be a shorter one, gone round again. So it is closed
   anew for each whole fraction of its period that k allows.
4. The species set aside must decline on the orbit: their mean growth rate over a period is the
   Floquet exponent of invasion (Hofbauer and Sigmund, Evolutionary Games and Population Dynamics,
   chapter 12).
5. Along a continuum of cycles, integration error slides the trajectory from one to the next. So a
   neutral orbit counts only if it is found again after retracing the trajectory tightly.
"""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp

from sweep_kernels.classify.closing import (
    CLEARLY_UNSTABLE,
    CLOSED,
    NEARLY_CLOSED,
    Closing,
    close_orbit,
)
from sweep_kernels.classify.motion import Attention, Motion
from sweep_kernels.classify.oscillation import REGULAR, Oscillation, RoundReturns
from sweep_kernels.classify.result import Result, describe_equilibrium
from sweep_kernels.classify.verdict import Phase, Test, Verdict, decide, decline
from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.columns import STATE, Column, Part
from sweep_kernels.engines.kernel import Row
from sweep_kernels.engines.stages import go_to, stage
from sweep_kernels.integrate.trajectory import (
    TIGHTEST_RTOL,
    Trajectory,
    tighten,
    use_double_precision,
)
from sweep_kernels.orbits.advance import advance_in_window, integrate
from sweep_kernels.orbits.detour import SavedTrajectory, restore_trajectory, save_trajectory
from sweep_kernels.orbits.observers import NEAR, Integrals, Metric, Returns
from sweep_kernels.orbits.shooting import Segment, Shot, shoot
from sweep_kernels.orbits.start import go_to_start
from sweep_kernels.orbits.summary import VANISHED, Summary, summarise
from sweep_kernels.reasons import Reason

CALM = 2.0  # e-folds. Two rounds running with more are weak chaos, whose returns lead nowhere
CLEARLY_STABLE = 0.95  # a multiplier; a return on a torus that all but closes has one nearer to 1
VERY_NEAR = NEAR / 10  # a second, longer attempt is dear, so its return must be this close
RTOL, TIGHTER = 1e-9, 1e-3  # passes take the smaller of this and that share of the trajectory's
BLUR = 1e3  # times rtol: what the errors of a trajectory's steps may have added up to
SET_ASIDE = 1000.0  # lowers a dying species' logarithm until it affects nothing
TIMING = 0.03  # from where the round ended, the return takes as long to within this share
# The steps allowed in a pass: a few, and this many times the trajectory's own in that time
SPARE_STEPS, MORE_STEPS = 4000, 100
FRACTION_CLOSES = 0.01  # in units: a part of the orbit that ends further away is no orbit
DECLINES = 1e-9  # e-folds in a period; less is integration error
AS_ON_THE_ORBIT = 0.5  # of its decline there, or it still matters enough to change its own fate
FLAT = 1e-9  # the relative range of an orbit that is a point, at the tightest tolerance
RETRACING_STEPS = 64  # times those so far; the tightest tolerance takes some 16 times as many

FIRST_RETURN, CLOSEST_RETURN, RETRACED = range(3)  # the attempts


class CycleSearch(Part):
    guess = Column("the time of the return that is being tried")
    attempt = Column("which of the three", type=int)
    crossings = Column("of the section in one period", type=int)
    divisor = Column("of the period that is being tried; one at first", type=int)
    last_stable_round = Column("the last round with a stable cycle in reach", initial=-math.inf)


class IsolatedOrbits(Part):
    last_round = Column(
        "the last round that all but closed a clearly stable or unstable orbit", initial=-math.inf
    )


class Cycle(Summary):
    """The shortest orbit found so far."""

    y = Column("a point of it", STATE)
    period = Column("its period")
    is_neutral = Column("whether a multiplier is one", type=bool)


class CycleEvidence(Part):
    guess = Column("time of the close return that was tried")
    defect = Column(f"what is left unclosed of the orbit (needs less than {CLOSED:g})")
    multiplier = Column("the largest modulus of a Floquet multiplier (must not exceed 1)")
    is_reached = Column("the return map is nearly linear out to the trajectory", type=bool)
    period = Column("period")
    invasion = Column("the largest growth rate of a dying species on it (must be negative)")


def _has_returned(system: Dynamics, row: Row) -> jax.Array:
    seen = Oscillation(row)
    is_calm = (seen.expansion < REGULAR) & (
        jnp.minimum(seen.expansion, seen.earlier_expansion) < CALM
    )
    return Attention(row).is_oscillating & is_calm & (RoundReturns(row).first_time > 0)


@stage
def begin_cycle_search(system: Dynamics, row: Row) -> None:
    search = CycleSearch(row)
    save_trajectory(row)
    search.attempt, search.guess = FIRST_RETURN, RoundReturns(row).first_time
    go_to(row, time_the_return)


@stage
def time_the_return(system: Dynamics, row: Row) -> None:
    """The return was seen from where the round began; time it from where the trajectory is now."""
    path, segment, motion, guess = (
        Trajectory(row),
        Segment(row),
        Motion(row),
        CycleSearch(row).guess,
    )
    Closing(row).origin, Closing(row).blur = path.y, jnp.maximum(BLUR * path.rtol, CLOSED)
    CycleEvidence(row).guess = guess
    segment.t, segment.first_step = system.equivalent_time(row), path.dt
    segment.y = jnp.where(Metric(row).unit > 0, path.y, path.y - SET_ASIDE)
    segment.duration, segment.returns_ignored_for = (1 + TIMING) * guess, (1 - TIMING) * guess
    segment.max_steps = SPARE_STEPS + MORE_STEPS * guess * motion.steps / motion.duration
    tighten(row, jnp.minimum(RTOL, TIGHTER * path.rtol))
    shoot(row, close_the_return, passes=1)


@stage
def close_the_return(system: Dynamics, row: Row) -> None:
    returns, search = Returns(row), CycleSearch(row)
    Segment(row).duration = system.nearest_period(row, returns.best_time)
    search.crossings, search.divisor = returns.best_crossings, 1
    close_orbit(system, row, then=keep_the_orbit)
    _give_up(row, Reason.CYCLE_NOT_CLOSED, when=~(returns.best_distance < NEAR))


@stage
def keep_the_orbit(system: Dynamics, row: Row) -> None:
    closing, search, cycle, segment = Closing(row), CycleSearch(row), Cycle(row), Segment(row)
    is_whole, evidence = search.divisor == 1, CycleEvidence(row)
    # Just before a doubling the longer orbit is marginal; a shorter one must be no more so.
    is_shorter = ~is_whole & closing.is_stable & (cycle.is_neutral | ~closing.is_neutral)
    with row.where(is_whole | is_shorter):
        summarise(system, row, cycle)
        cycle.y, cycle.period, cycle.is_neutral = segment.y, segment.duration, closing.is_neutral
        search.crossings /= search.divisor
        evidence.defect, evidence.multiplier = closing.defect, closing.multiplier
    search.divisor = jnp.where(
        is_shorter, search.divisor - 1, search.divisor
    )  # the next stage adds one
    go_to(row, try_a_fraction)

    with row.where(is_whole):
        is_isolated = (closing.multiplier >= CLEARLY_UNSTABLE) | (
            closing.multiplier < CLEARLY_STABLE
        )
        with row.where((closing.defect < NEARLY_CLOSED) & is_isolated):
            IsolatedOrbits(row).last_round = Motion(row).number
        _give_up(row, Reason.CYCLE_NOT_CLOSED, when=~closing.is_closed)
        _give_up(row, Reason.CYCLE_NOT_STABLE, when=closing.is_closed & ~closing.is_stable)
        with row.where(closing.is_stable):
            search.last_stable_round, evidence.is_reached = Motion(row).number, closing.is_reached
            _give_up(row, Reason.CYCLE_NOT_REACHED, when=~closing.is_reached)


@stage
def try_a_fraction(system: Dynamics, row: Row) -> None:
    """Count up to the next divisor of the crossings; if there is none, go on to the invaders."""
    search, cycle, segment = CycleSearch(row), Cycle(row), Segment(row)
    search.divisor += 1
    is_shortest = search.divisor > search.crossings
    row.repeat_until(is_shortest | (search.crossings % search.divisor == 0))
    segment.y, segment.duration = cycle.y, cycle.period / search.divisor
    close_orbit(system, row, then=keep_the_orbit, reach=FRACTION_CLOSES)

    with row.where(is_shortest):
        is_dying = _is_dying(system, row)
        segment.y, segment.duration = (
            jnp.where(is_dying, Closing(row).origin, cycle.y),
            cycle.period,
        )
        shoot(row, judge_cycle, passes=1)
        go_to(row, judge_cycle, when=~jnp.any(is_dying))


def _is_dying(system: Dynamics, row: Row) -> jax.Array:
    return (Metric(row).unit == 0) & ~system.coordinates.is_absent(Closing(row).origin)


@stage
def judge_cycle(system: Dynamics, row: Row) -> None:
    """The last pass, if any species is dying, went round with those at their real densities."""
    cycle, evidence, is_dying = Cycle(row), CycleEvidence(row), _is_dying(system, row)
    on_orbit, here = cycle.growth * cycle.period, Integrals(row).of_state
    declines = (on_orbit < -DECLINES) & (here < AS_ON_THE_ORBIT * on_orbit) & Shot(row).has_arrived
    is_invaded = jnp.any(is_dying & ~declines)
    evidence.period = cycle.period
    with row.where(jnp.any(is_dying)):
        evidence.invasion = jnp.max(jnp.where(is_dying, cycle.growth, -jnp.inf))

    width, size = cycle.maximum - cycle.minimum, jnp.maximum(cycle.maximum, -cycle.minimum)
    is_point = jnp.all(width <= FLAT * size) | ((cycle.period == 1) & system.is_discrete)
    is_neutral = cycle.is_neutral | bool(system.structure.all_totals)
    needs_retracing = cycle.is_neutral & (CycleSearch(row).attempt != RETRACED)

    _give_up(row, Reason.CYCLE_NOT_REACHED)  # a point is left to the tests of equilibria
    with row.where(is_invaded):
        CycleSearch(row).last_stable_round = -jnp.inf
        _give_up(row, Reason.CYCLE_NOT_STABLE)
    go_to(row, retrace, when=~is_invaded & needs_retracing)
    is_found = ~is_invaded & ~needs_retracing
    with row.where(is_found & ~is_point):
        result = Result(row)
        result.copy_from(cycle)
        result.neutral = is_neutral
        _end_on_the_cycle(
            system, row, jnp.where(is_neutral, Reason.NEUTRAL_CYCLE, Reason.STABLE_CYCLE)
        )
    if system.is_discrete:
        root = system.decode(row, cycle.y)  # a correction closer than the last pass
        is_there = (jnp.abs(root) > VANISHED * system.scales(row)) | system.coordinates.is_log
        with row.where(is_found & is_point):
            describe_equilibrium(row, jnp.where(cycle.survives & is_there, root, 0), is_neutral)
            _end_on_the_cycle(system, row, Reason.FIXED_POINT)
    elif not system.has_equilibria:
        with row.where(is_found & is_point):
            describe_equilibrium(row, cycle.final, is_neutral)
            _end_on_the_cycle(system, row, Reason.UNMOVED_BY_FORCING)


def _end_on_the_cycle(system: Dynamics, row: Row, reason: jax.Array | Reason) -> None:
    """Measures go on from there."""
    Trajectory(row).copy_from(SavedTrajectory(row))
    Trajectory(row).y = Cycle(row).y
    system.restart(row)
    decide(row, reason)


@stage
def retrace(system: Dynamics, row: Row) -> None:
    search, saved, path = CycleSearch(row), SavedTrajectory(row), Trajectory(row)
    search.attempt, search.guess = RETRACED, Cycle(row).period
    go_to_start(system, row)
    use_double_precision(row)
    path.solver = saved.solver
    tighten(row, TIGHTEST_RTOL)
    integrate(row, advance_in_window, time_the_return, RETRACING_STEPS * saved.steps, saved.t)


def _give_up(row: Row, lack: Reason, when: jax.Array | bool = True) -> None:
    with row.where(when):
        Verdict(row).reason = lack
        go_to(row, next_attempt)


@stage
def next_attempt(system: Dynamics, row: Row) -> None:
    search, returns = CycleSearch(row), RoundReturns(row)
    restore_trajectory(system, row)
    is_another = (returns.best_time != returns.first_time) & (returns.best_distance < VERY_NEAR)
    decline(row)
    with row.where((search.attempt == FIRST_RETURN) & is_another):
        search.attempt, search.guess = CLOSEST_RETURN, returns.best_time
        go_to(row, time_the_return)


CYCLE = Test(
    "cycle",
    (Phase.THOROUGH,),
    begin_cycle_search,
    CycleEvidence,
    suits=lambda system: system.is_recurrent,
    applies=_has_returned,
)
