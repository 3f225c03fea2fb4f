"""Sit out the wait for a chaotic transient to end, without a tangent vector.

A transient that has ended does not start again. So divergence need not be measured throughout the
wait: it is enough to see it before and after. In between the trajectory *coasts*, at a third of the
cost, for as long as the divergence seen before would take to add up to what is asked. Only its
range and its mean are noted, and whether an equilibrium comes within reach.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp

from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.columns import STATE, Column
from sweep_kernels.engines.kernel import Row
from sweep_kernels.integrate.coordinates import larger, smaller
from sweep_kernels.integrate.step import note_peak
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.orbits.advance import Leg, Window, integrating, open_window
from sweep_kernels.orbits.observers import Integrals, Metric
from sweep_kernels.orbits.summary import Summary


class Coast(Summary):
    """The summary is of the last coast that ran its course."""

    is_wanted = Column("whether the chaos test has asked for one", type=bool)
    exponent = Column("the rate of divergence before it")
    duration = Column("the time that it lasted; zero if there was none")
    used_the_budget = Column("whether it ended for want of steps", type=bool)
    steps = Column("taken in all coasts")
    density = Column("of each state, at the present time", STATE)


def begin_coast(system: Dynamics, row: Row) -> None:
    open_window(system, row)
    Integrals(row).of_state = Integrals(row).area = 0.0
    Coast(row).density = system.densities(row, Trajectory(row).y)


@integrating()
def advance_coasting(system: Dynamics, row: Row, method: str) -> bool:
    """The mean is by the trapezoidal rule with its end correction, which needs no new values."""
    path = Trajectory(row)
    window = Window(row)
    coast = Coast(row)
    step = system.advance(row, method, Leg(row).end_time)
    note_peak(system, row)
    window.low, window.high = smaller(path.y, window.low), larger(path.y, window.high)
    x0, x1 = coast.density, system.densities(row, step.start + step.change)
    first, last = (jnp.where(system.coordinates.is_log, x, 1) for x in (x0, x1))
    mean = (x0 + x1) / 2 + (first * step.first_slope - last * step.last_slope) / 12
    with row.where(step.accepted):
        Integrals(row).of_state += step.dt * mean
        coast.density = x1 if step.jump is None else system.densities(row, step.end)
    return False


def widening(system: Dynamics, row: Row) -> jax.Array:
    """The range of the coast so far, in the units of the round before it."""
    window = Window(row)
    return jnp.max(
        jnp.where(system.coordinates.is_angle, 0, (window.high - window.low) * Metric(row).weight)
    )
