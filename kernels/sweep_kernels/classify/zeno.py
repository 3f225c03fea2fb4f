"""Test: events have no end before some finite time, so the model says nothing of what follows.

The stepper notices that (`dynamics/events.py`), and holds the point where it is.
"""

from __future__ import annotations

import jax.numpy as jnp

from sweep_kernels.classify.verdict import Phase, Test, decide
from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.columns import Column, Part
from sweep_kernels.engines.kernel import Row
from sweep_kernels.engines.stages import stage
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.reasons import Reason


class ZenoEvidence(Part):
    time = Column("the time at which the events pile up")


@stage
def end_on_endless_events(system: Dynamics, row: Row) -> None:
    ZenoEvidence(row).time = Trajectory(row).t
    decide(row, Reason.ENDLESS_EVENTS)


ZENO = Test(
    "endless events",
    tuple(Phase),
    end_on_endless_events,
    ZenoEvidence,
    reads=(),
    suits=lambda system: system.has_thresholds,
    applies=lambda system, row: jnp.asarray(system.jumps_without_end(row)),
)
