"""What is noted at each step of an oscillation: extremes, averages and returns.

Each is read off the step's cubic, so it is nearly as accurate as the solution itself.
"""

from __future__ import annotations

import itertools

import jax
import jax.numpy as jnp

from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.columns import STATE, Column, Part
from sweep_kernels.engines.kernel import Row
from sweep_kernels.integrate.coordinates import larger, smaller
from sweep_kernels.integrate.step import Step
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.orbits.advance import Window, open_window

NEAR = 0.15  # in units: a crossing this close to the section's point is within Newton's reach
BETTER = 0.3  # a later return must be this much closer, or every multiple of a period would win
EXACT = 1e-5  # a return this close is as good as integration error allows


class Metric(Part):
    """Distances and tangents are measured in each state's unit.

    A state whose unit is zero is left out: it is absent, or dying out.
    """

    unit = Column("the size of each working coordinate's oscillation", STATE)

    @property
    def weight(self) -> jax.Array:
        return jnp.where(self.unit > 0, 1 / self.unit, 0)


class Maxima(Part):
    is_rising = Column("whether each state rose at the end of the last step", STATE, type=bool)
    is_new = Column("whether it passed a local maximum in that step", STATE, type=bool)
    height = Column("the working coordinate at that maximum", STATE)
    is_awaited = Column("whether such a maximum ends the leg", STATE, type=bool)


class Integrals(Part):
    of_state = Column("of each state over time; of one left out, of its growth rate", STATE)
    area = Column("swept in the plane of each state and the next, with its sign", STATE)


class Returns(Part):
    """Close returns to the section. Times count from the opening of the window."""

    crossings = Column("of the section, close or not")
    ignored_for = Column("the time before which no return counts")
    first_time = Column("of the first; zero if there is none")
    best_time = Column("of the closest")
    best_distance = Column("of the closest, in units")
    best_crossings = Column("crossings up to the closest")


def begin_observing(system: Dynamics, row: Row) -> None:
    """Open a window, put a section through the present state, and clear the observers."""
    open_window(system, row)
    system.place_section(row, Metric(row).weight)
    for part in (Maxima(row), Integrals(row), Returns(row)):
        for name in part.columns:
            setattr(part, name, 0)
    Returns(row).best_distance = jnp.inf


def observe_extremes(system: Dynamics, row: Row, step: Step) -> None:
    """Every iterate of a map counts as a maximum, as an orbit diagram shows them all."""
    window = Window(row)
    maxima = Maxima(row)
    first, last = step.first_slope, step.last_slope
    turning = step.start + step.offset(jnp.where(first * last < 0, first / (first - last), 0))
    end = step.start + step.change
    maxima.is_new = step.accepted & maxima.is_rising & (last <= 0)
    maxima.height = larger(larger(turning, end), step.start)
    with row.where(step.accepted):
        window.low = smaller(smaller(turning, end), window.low)
        window.high = larger(maxima.height, window.high)
        maxima.is_rising = last > 0
        if step.jump is not None:
            to, change = step.jump
            window.low, window.high = smaller(to, window.low), larger(to, window.high)
            maxima.is_new |= maxima.is_rising & (change < 0)
            maxima.is_rising = jnp.where(change == 0, maxima.is_rising, change > 0)
            if system.is_discrete:
                maxima.is_new = True
                maxima.height = to


def observe_integrals(system: Dynamics, row: Row, step: Step) -> None:
    """By Simpson's rule, and the shoelace formula."""
    integrals = Integrals(row)
    is_angle = system.coordinates.is_angle
    x0, middle, x1 = (
        system.densities(row, step.start + offset) for offset in (0, step.offset(0.5), step.change)
    )
    # An absent state's logarithm is too large to show a change, but its slopes do.
    growth = jnp.where(step.change == 0, (step.first_slope + step.last_slope) / 2, step.change)
    gain = jnp.where(Metric(row).unit > 0, step.dt / 6 * (x0 + 4 * middle + x1), growth)
    corners = [x0, x1]
    if step.jump is not None:
        gain += jnp.where(Metric(row).unit > 0, 0, step.jump.change)
        corners.append(system.densities(row, step.jump.to))
    if is_angle.any():
        corners = [jnp.where(is_angle, jnp.sin(x), x) for x in corners]
    with row.where(step.accepted):
        integrals.of_state += gain
        for a, b in itertools.pairwise(corners):
            integrals.area += (a * jnp.roll(b, -1) - b * jnp.roll(a, -1)) / 2


def observe_returns(system: Dynamics, row: Row, step: Step) -> jax.Array:
    """Returns whether the step crossed the section."""
    returns = Returns(row)
    weight = Metric(row).weight
    crossing = system.cross_section(row, step, weight)
    crossed = step.accepted & crossing.happened
    time = crossing.time - Window(row).t
    distance = jnp.max(jnp.abs(crossing.offset * weight))
    with row.where(crossed):
        returns.crossings += 1
    with row.where(crossed & (distance < NEAR) & (time > returns.ignored_for)):
        returns.first_time = jnp.where(returns.first_time == 0, time, returns.first_time)
        best = returns.best_distance
        with row.where((distance < BETTER * best) & (best > EXACT)):
            returns.best_time = time
            returns.best_distance = distance
            returns.best_crossings = returns.crossings
    return crossed


def window_duration(row: Row) -> jax.Array:
    return Trajectory(row).t - Window(row).t
