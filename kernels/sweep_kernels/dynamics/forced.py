"""The flow of a periodically forced equation, dx/dt = f(t, x) with f(t + T, x) = f(t, x).

Its phase space is the states times the circle of the forcing's phase. The section is the phase
zero, so the return map is the stroboscopic map, and every periodic orbit lasts a whole number of
forcing periods (Guckenheimer and Holmes, Nonlinear Oscillations, Dynamical Systems, and
Bifurcations of Vector Fields, section 1.5).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.dynamics.flow import Section
from sweep_kernels.dynamics.interface import Crossing
from sweep_kernels.dynamics.timed import Forcing, TimeDependentFlow
from sweep_kernels.engines.columns import Column, Part
from sweep_kernels.engines.kernel import Row
from sweep_kernels.engines.table import Table
from sweep_kernels.integrate.coordinates import smaller
from sweep_kernels.integrate.step import Step
from sweep_kernels.integrate.trajectory import Inputs, Trajectory

STEPS_IN_A_PERIOD = 32  # at least, for what depends on time and state together
ON_THE_SECTION = 1e-6  # in periods; a time this close below a whole number is rounding


class Stroboscope(Part):
    next_time = Column("the next whole number of forcing periods")


@dataclass(frozen=True)
class ForcedFlow(TimeDependentFlow):
    """Its `briefest_pulse` is in forcing periods."""

    @property
    def has_equilibria(self) -> bool:
        return False

    @property
    def hidden_dimensions(self) -> int:
        return 1

    def prepare(self, table: Table, until: float) -> None:
        share = min(1 / STEPS_IN_A_PERIOD, self.briefest_pulse)
        Forcing(table).longest_step = share * Inputs(table).forcing_period

    @property
    def ends_on_section(self) -> bool:
        return True

    def place_section(self, row: Row, weight: jax.Array) -> None:
        path, period = Trajectory(row), Inputs(row).forcing_period
        Section(row).point = path.y
        Stroboscope(row).next_time = period * (jnp.floor(path.t / period + ON_THE_SECTION) + 1)

    def next_stop(self, row: Row, until: jax.Array) -> jax.Array:
        return smaller(until, Stroboscope(row).next_time)

    def cross_section(self, row: Row, step: Step, weight: jax.Array) -> Crossing:
        stroboscope, t = Stroboscope(row), Trajectory(row).t
        crossed = t >= stroboscope.next_time
        with row.where(crossed):
            stroboscope.next_time = t + Inputs(row).forcing_period
        offset = self.coordinates.difference(step.start + step.change, Section(row).point)
        return Crossing(crossed, t, jnp.where(weight > 0, offset, 0))

    def along_orbit(self, rate: Any) -> Any:
        return np.zeros(rate.shape)

    def nearest_period(self, row: Row, time: jax.Array) -> jax.Array:
        period = Inputs(row).forcing_period
        return period * jnp.round(time / period)

    def equivalent_time(self, row: Row) -> jax.Array:
        return Trajectory(row).t  # a part of the forcing may have died away since the start
