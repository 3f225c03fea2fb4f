"""The flow of a periodically forced equation, dx/dt = f(t, x) with f(t + T, x) = f(t, x).

Its phase space is the states times the circle of the forcing's phase. Events that come at regular
times are such a forcing too.
"""

from __future__ import annotations

from dataclasses import dataclass

from sweep_kernels.dynamics.stroboscope import Stroboscopic
from sweep_kernels.dynamics.timed import Forcing, TimeDependentFlow
from sweep_kernels.engines.table import AnyTable
from sweep_kernels.integrate.trajectory import Inputs

STEPS_IN_A_PERIOD = 32  # at least, for what depends on time and state together


@dataclass(frozen=True)
class ForcedFlow(Stroboscopic, TimeDependentFlow):
    """Its `briefest_pulse` is in forcing periods."""

    periodic_after: float = 0.0  # once the events that do not recur are over

    @property
    def transient(self) -> float:
        return self.periodic_after

    @property
    def hidden_dimensions(self) -> int:
        return 1 + self.field.jumps

    def prepare(self, table: AnyTable, until: float) -> None:
        share = min(1 / STEPS_IN_A_PERIOD, self.briefest_pulse)
        Forcing(table).longest_step = share * Inputs(table).forcing_period
