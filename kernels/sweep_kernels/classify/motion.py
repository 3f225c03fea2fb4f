"""What a round showed of a trajectory's motion, in the terms that the tests use.

All of it is relative: to a state's own scale, to the tolerance, or to the round before. So none of
it depends on the model's units.
"""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.columns import STATE, Column, Part
from sweep_kernels.engines.kernel import Row
from sweep_kernels.integrate.structure import by_size
from sweep_kernels.integrate.trajectory import END_OF_TIME, Solver, Trajectory, use_double_precision
from sweep_kernels.orbits.advance import Window
from sweep_kernels.orbits.observers import Metric, window_duration

# Being stuck
TIME_STANDS_STILL = 1e-13  # a round that adds less than this share to the time is lost in rounding
BLOCKED = 1 / 8  # with more invalid steps than this share, the trajectory presses on an edge
PINNED = 1e-11  # in scales: less movement than this in a whole round is rounding
PINNED_IN_NO_TIME = 1e-3  # once time stands still, less than this is no jump either
FLOAT32_STEPS = 2**23  # float32 cannot count much further

# Fading. In e-folds, as logarithms are.
RARE = 7.0  # below its peak: a thousandth, where a species has little effect on the others
DECLINE = 0.01  # of its maximum from one round to the next; less may be where the steps fell
NEGLIGIBLE = math.log(1e10)  # below its peak, where it no longer moves an equilibrium
FALLING = 1e-3  # in a round; less may be integration error
SAME_POWER = 1e-4  # relative; two rounds' powers of the time agree more closely only by chance
SUNK = -1e4  # a decline this long is far beyond the floor, where only ratios matter
LEFT_BEHIND = (
    40.0  # below the commonest of those species: so rare that its ratio is lost in rounding
)

RISE = 1.1  # of a state's extent in a round; growth as the fourth root of the time gives this
RECORD = 0.01  # in scales: below its peak by more, a state is only recovering
ABOVE_NOISE = 1e3  # times rtol: a range this wide is no integration error
TURNS_BACK = 1.5  # a path this much longer than its net change has reversed


class Motion(Part):
    number = Column("of the round, among those that were reviewed")
    duration = Column("the time it lasted")
    steps = Column("that it took")
    y_before = Column("the state at its start", STATE)
    moved = Column("the net change of each working coordinate, in scales", STATE)
    low = Column("the least value of each", STATE, initial=math.nan)
    high = Column("the greatest", STATE, initial=math.nan)
    is_frozen = Column("whether time stood still", type=bool)
    is_blocked = Column("whether many steps met a value that is not finite", type=bool)
    is_stalled = Column("whether, for either cause, the state stood still too", type=bool)
    turns_back = Column("whether a state went to and fro, or an angle went round", type=bool)
    displacement = Column("the largest net change among the states that matter, in scales")


class EarlierMotion(Motion):
    """The round before."""


class Rises(Part):
    count = Column("the rounds in a row in which each state's extent has grown", STATE)


class Attention(Part):
    is_oscillating = Column("whether rounds carry a tangent and the observers", type=bool)
    is_last_round = Column("whether the budget has no room for another as long", type=bool)


def describe_motion(system: Dynamics, row: Row) -> None:
    """Fill `Motion` from the window that has just ended."""
    motion, window, path = Motion(row), Window(row), Trajectory(row)
    EarlierMotion(row).copy_from(motion)
    motion.number += 1
    motion.duration, motion.steps = window_duration(row), path.steps - window.steps
    motion.y_before, motion.low, motion.high = window.y, window.low, window.high
    motion.moved = jnp.where(path.y == window.y, 0, path.y - window.y) / system.scales(row)
    _describe_obstacles(row)
    earlier = log_extent(system, EarlierMotion(row).low, EarlierMotion(row).high)
    has_risen = log_extent(system, motion.low, motion.high) > earlier + math.log(RISE)
    reached = jnp.maximum(
        system.coordinates.magnitude(motion.low), system.coordinates.magnitude(motion.high)
    )
    is_record = reached >= path.peak - RECORD * system.scales(row)
    has_risen &= is_record & ~system.coordinates.is_angle
    Rises(row).count = jnp.where(has_risen, Rises(row).count + 1, 0)

    moved, is_angle = jnp.abs(motion.moved), system.coordinates.is_angle
    is_wide = span(system, row) / system.scales(row) > ABOVE_NOISE * path.rtol
    reverses = is_wide & (window.travel / system.scales(row) > TURNS_BACK * moved)
    motion.turns_back = jnp.any(reverses | ((moved > np.pi) & is_angle))
    # An oscillation is in motion wherever the round happened to end.
    oscillates = Attention(row).is_oscillating & (amplitude(system, row) > ABOVE_NOISE * path.rtol)
    net = jnp.max(jnp.where(has_decayed(system, row), 0, moved))
    motion.displacement = jnp.where(oscillates, jnp.inf, net)


def _describe_obstacles(row: Row) -> None:
    motion, path = Motion(row), Trajectory(row)
    motion.is_frozen = motion.duration <= TIME_STANDS_STILL * path.t
    motion.is_blocked = path.invalid - Window(row).invalid > BLOCKED * motion.steps
    has_moved = jnp.any(
        jnp.abs(motion.moved) > jnp.where(motion.is_frozen, PINNED_IN_NO_TIME, PINNED)
    )
    motion.is_stalled = (motion.is_frozen | motion.is_blocked) & ~has_moved & (path.t < END_OF_TIME)
    is_troubled = motion.is_stalled | motion.is_blocked | (path.steps > FLOAT32_STEPS)
    with row.where(is_troubled & (path.solver == Solver.CHOSEN_IN_FLOAT32)):
        motion.is_stalled = False  # the fault may be the precision's
        use_double_precision(row)


def log_extent(system: Dynamics, low: jax.Array, high: jax.Array) -> jax.Array:
    """The logarithm of each state's greatest magnitude, within these bounds."""
    return jnp.where(system.coordinates.is_log, high, jnp.log(jnp.maximum(-low, high)))


def span(system: Dynamics, row: Row) -> jax.Array:
    """The range of each working coordinate; of an angle, at most a turn."""
    motion = Motion(row)
    width = motion.high - motion.low
    return jnp.where(system.coordinates.is_angle, jnp.minimum(width, 2 * np.pi), width)


def amplitude(system: Dynamics, row: Row) -> jax.Array:
    """The widest range among the states that are measured, in scales and at most one."""
    relative = span(system, row) / system.scales(row)
    return jnp.minimum(jnp.max(jnp.where(Metric(row).unit > 0, relative, 0)), 1)


def is_dying(system: Dynamics, row: Row) -> jax.Array:
    """In an oscillation: logarithmic states that are absent, or rare and lower than before."""
    motion, path = Motion(row), Trajectory(row)
    is_lower = (motion.high < EarlierMotion(row).high - DECLINE) & (motion.moved < 0)
    sinks = is_lower & (motion.high < path.peak - RARE) & system.coordinates.is_log
    return sinks | system.coordinates.is_absent(path.y)


def has_sunk(system: Dynamics, row: Row) -> jax.Array:
    """Species whose ratio matters, once it is clear that they will go on declining together.

    No Jacobian at zero can say so. But far down, their growth rates depend on their ratios alone
    (the blow-up of the origin: Berezovskaya, Karev and Arditi, Parametric analysis of the
    ratio-dependent predator-prey model). So each must keep its ratio to the commonest, or be far
    rarer and not gaining on it.
    """
    path, moved = Trajectory(row), Motion(row).moved
    sunk = jnp.zeros(len(moved), bool)
    for members in by_size(system.structure.ratio_dependent):
        y, change = path.y[members], moved[members]
        top = jnp.max(y, axis=1, keepdims=True)
        decline = jnp.max(jnp.where(y == top, change, -jnp.inf), axis=1, keepdims=True)
        gain, noise = change - decline, path.rtol * jnp.abs(decline)
        is_settled = (jnp.abs(gain) <= noise) | ((y < top - LEFT_BEHIND) & (gain <= noise))
        is_settled |= system.coordinates.is_absent(path.y)[members]
        is_gone = (top < SUNK) & (decline <= 0) & jnp.all(is_settled, axis=1, keepdims=True)
        sunk = sunk.at[members].set(jnp.broadcast_to(is_gone, members.shape))
    return sunk


def _foreseen_level(row: Row) -> jax.Array:
    """The logarithm below which a falling density x will surely go.

    Beside fast reactions, rounding stalls a decay as a power of the time before x is negligible.
    But a level a at which it would stop already changes that power by about a/x of itself.
    """
    motion, earlier, path = Motion(row), EarlierMotion(row), Trajectory(row)
    began = path.t - motion.duration
    power = motion.moved / jnp.log(path.t / began)
    change = jnp.abs(earlier.moved / jnp.log(began / (began - earlier.duration)) / power - 1)
    return path.y + jnp.where(change < 1, jnp.log(jnp.maximum(change, SAME_POWER)), 0)


def has_decayed(system: Dynamics, row: Row) -> jax.Array:
    """Near rest: logarithmic states that are absent, or still falling and soon negligible."""
    coordinates, path = system.coordinates, Trajectory(row)
    # One that was used up by another, now gone, has fallen in this round but falls no further.
    falls = (Motion(row).moved < -FALLING) & (jnp.abs(path.rate) * path.t > FALLING)
    falls |= (path.y < coordinates.floor()) & ((path.rate < 0) | (Motion(row).moved == 0))
    fades = falls & (_foreseen_level(row) < path.peak - NEGLIGIBLE) & coordinates.is_log
    return fades | has_sunk(system, row) | coordinates.is_absent(path.y)
