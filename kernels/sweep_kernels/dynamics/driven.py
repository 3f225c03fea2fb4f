"""The flow of an equation that depends on time with no period, dx/dt = f(t, x).

If the dependence ends, as after a cull or a ramp, the long run is that of the autonomous equation
that remains (Markus, Asymptotically autonomous differential systems). If it never does, no return
says anything of the future, and only escape can be recognised.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import jax

from sweep_kernels.dynamics.flow import Flow
from sweep_kernels.engines.columns import Column, Part
from sweep_kernels.engines.kernel import Row
from sweep_kernels.engines.table import Table
from sweep_kernels.integrate.coordinates import smaller
from sweep_kernels.integrate.trajectory import Trajectory

STEPS_WHILE_DRIVEN = 256  # at least, or a quiet spell lets the steps grow past the next change


class Driving(Part):
    ends = Column("the time from which the field stays as it is")
    longest_step = Column("that cannot pass over a pulse before then")


@dataclass(frozen=True)
class DrivenFlow(Flow):
    autonomous_after: float = math.inf
    briefest_pulse: float = math.inf

    @property
    def transient(self) -> float:
        return self.autonomous_after if self.has_equilibria else 0.0

    @property
    def has_equilibria(self) -> bool:
        return math.isfinite(self.autonomous_after)

    @property
    def is_recurrent(self) -> bool:
        return self.has_equilibria

    def prepare(self, table: Table, until: float) -> None:
        driving, span = Driving(table), min(until, self.autonomous_after)
        driving.ends = self.autonomous_after
        driving.longest_step = min(self.briefest_pulse, span / STEPS_WHILE_DRIVEN)

    def limit_step(self, row: Row) -> None:
        path, driving = Trajectory(row), Driving(row)
        with row.where(path.t < driving.ends):
            path.dt = smaller(path.dt, driving.longest_step)

    def equivalent_time(self, row: Row) -> jax.Array:
        return smaller(Trajectory(row).t, Driving(row).ends)
