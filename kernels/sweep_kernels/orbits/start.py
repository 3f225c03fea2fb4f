"""Put a trajectory at its start."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.columns import STATE, Column, Part
from sweep_kernels.engines.kernel import Row
from sweep_kernels.engines.stages import go_to, stage
from sweep_kernels.integrate.coordinates import larger
from sweep_kernels.integrate.trajectory import Inputs, Request, Trajectory

SEED = 1e-12  # a state that is about to be fed starts at this share of its likely size
LEAST_SIZE = 1e-24  # of the smallest other state: an inflow may be all but off when it is probed
FIRST_MOVE = 0.02  # the first step changes a state by about this share; error control does the rest
FIRST_STEP_AT_REST = 1e-6  # where nothing moves, any length will do
LEAST_UNIT = 1e-3  # of the largest state: a smaller one does not shorten the first step further
DEFAULT_ATOL = 1e-9  # times rtol and the largest state: only a state that stays at zero needs it
SPARE_PROBES = 8  # for an inflow, beyond one for each link of the longest chain of feeding
_GOLDEN = (5**0.5 - 1) / 2


class Origin(Part):
    seeds = Column("what is added to the start, for states that are about to be fed", STATE)
    probes = Column("how many times inflows have been looked for")
    extent = Column("the largest magnitude among the states at the start, or one")
    is_resumed = Column("whether the start is really the end of an earlier run", type=bool)
    resume = Column("the stage that follows seeding", type=int)


def needs_seeding(system: Dynamics, row: Row) -> jax.Array:
    """A map needs none, since an iterate can leave zero in one jump."""
    is_empty = (Inputs(row).start == 0) & system.coordinates.is_fed & (not system.is_discrete)
    return jnp.any(is_empty) & (Origin(row).probes == 0)


@stage
def seed(system: Dynamics, row: Row) -> None:
    """A fed state at zero has no logarithm: give it a trace if anything will flow into it.

    Each repeat probes at another time and a jittered state, so that an inflow that happens to be
    zero at the start is still seen. The state's likely size is what flows in while the others
    change, which is in its own units; but no more than the smallest of those.
    """
    inputs = Inputs(row)
    origin = Origin(row)
    is_log = system.coordinates.is_log
    x = inputs.start + origin.seeds / SEED
    n = len(is_log)
    smallest = jnp.min(jnp.where(inputs.start == 0, jnp.inf, jnp.abs(inputs.start)))
    smallest = jnp.where(smallest < jnp.inf, smallest, 1.0)
    origin.probes += 1
    spread = origin.probes * np.sqrt(_GOLDEN**2 + np.arange(n + 1)) % 1  # even over [0, 1)
    probe = jnp.where((x == 0) & ~is_log, smallest, x) * (0.1 + 0.9 * spread[1:])
    inflow = system.field.function(10 ** (4 * spread[0] - 1), probe, inputs.parameters)
    pace = jnp.max(jnp.where(inputs.start == 0, 0, jnp.abs(inflow / probe)))
    size = jnp.where(inflow < pace * smallest, inflow / pace, smallest)
    trace = SEED * larger(size, LEAST_SIZE * smallest)
    origin.seeds = jnp.where((x == 0) & is_log & (inflow > 0), trace, origin.seeds)
    row.repeat_until(origin.probes >= len(system.structure.fed) + SPARE_PROBES)
    go_to(row, origin.resume)


def go_to_start(system: Dynamics, row: Row) -> None:
    """Set the `Trajectory` to time zero, with the study's tolerances."""
    coordinates = system.coordinates
    path = Trajectory(row)
    request = Request(row)
    origin = Origin(row)
    x = Inputs(row).start + (origin.seeds if system.structure.fed else 0)
    path.t = path.steps = path.invalid = 0.0
    path.y = coordinates.encode(x)
    path.peak = coordinates.magnitude(path.y)
    system.restart(row)
    if system.jumps_at_start:
        with row.where(~origin.is_resumed):
            system.leave_start(row)
        path.peak, x = coordinates.magnitude(path.y), system.decode(row, path.y)

    largest = jnp.max(jnp.abs(x))
    origin.extent = extent = jnp.where(largest > 0, largest, 1)
    path.rtol = request.rtol
    path.solver = request.solver
    path.atol = DEFAULT_ATOL * request.rtol * extent if system.atol is None else request.atol

    unit = jnp.where(x == 0, extent, larger(jnp.abs(x), LEAST_UNIT * extent))
    unit = jnp.where(coordinates.is_log | coordinates.is_angle, 1, unit)
    speed = jnp.max(jnp.where(coordinates.is_log & (x == 0), 0, jnp.abs(path.rate) / unit))
    path.dt = jnp.where(speed > 0, FIRST_MOVE / speed, FIRST_STEP_AT_REST)
