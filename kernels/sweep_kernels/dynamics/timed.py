"""What flows that depend on time have in common: no step may pass over a pulse."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.dynamics.flow import Flow
from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.columns import Column, Part
from sweep_kernels.engines.kernel import Row
from sweep_kernels.integrate.coordinates import smaller
from sweep_kernels.integrate.trajectory import Inputs, Trajectory
from sweep_kernels.points import Points
from sweep_kernels.structure.dependence import feels_time
from sweep_kernels.structure.reading import MAX_SWITCHES


class Forcing(Part):
    ends = Column("the time from which the field stays as it is", initial=math.inf)
    longest_step = Column("until then")


@dataclass(frozen=True)
class TimeDependentFlow(Flow):
    briefest_pulse: float = math.inf  # found by scanning, where the program does not show it

    @property
    def has_switches(self) -> bool:
        return 0 < self.field.reading.switches <= MAX_SWITCHES

    def has_stopped_changing(self, row: Row) -> Any:
        return Trajectory(row).t >= Forcing(row).ends

    def limit_step(self, row: Row) -> None:
        path = Trajectory(row)
        forcing = Forcing(row)
        with row.where(path.t < forcing.ends):
            path.dt = smaller(path.dt, forcing.longest_step)

    def unseen_error(self, row: Row, dt: jax.Array) -> Any:
        reading = self.field.reading
        forcing = Forcing(row)
        t = Trajectory(row).t
        if not reading.shows_time or not reading.features + reading.is_timed.sum():
            return 0.0
        p = Inputs(row).parameters
        modes = self.stepper.modes(row)
        error = reading.unseen_error(t, dt, p, modes, forcing.longest_step)
        return jnp.where(t < forcing.ends, error, 0)

    def unforced(self, points: Points, is_present: Any = True) -> tuple[Dynamics, np.ndarray]:
        """As where a sweep takes the amplitude of a forcing through zero."""
        if self.field.events or self.field.program is None:
            return super().unforced(points)
        flow = Flow(**{field.name: getattr(self, field.name) for field in fields(Flow)})
        return flow, ~feels_time(self.field.program, points.parameters, is_present)
