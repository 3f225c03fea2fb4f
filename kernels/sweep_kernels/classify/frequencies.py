"""A second attempt for models of frequencies, which never pass a total of one.

Logarithms follow a frequency towards zero, but not towards one: rounding and integration error
make a trajectory bounce off that wall or pass through it. Here the remainder, one less the total,
becomes a state of its own, with a logarithm.
"""

from __future__ import annotations

from dataclasses import fields, replace

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.classify.settle import settle
from sweep_kernels.engines.kernel import Table
from sweep_kernels.integrate.system import System
from sweep_kernels.integrate.trajectories import INPUTS
from sweep_kernels.outcome import Kind, Outcome

ON_THE_WALL = 1e-12
LEAST_REMAINDER = 1e-7  # its growth per head is taken here when it is smaller


def _membership(system: System) -> np.ndarray:
    states = np.arange(system.coordinates.size)
    return np.array([np.isin(states, wall) for wall in system.structure.simplices], float)


def _with_remainders(system: System) -> System:
    """The last parameter is the rate at which each total, remainder included, returns to one."""
    members, original, structure = _membership(system), system.field.function, system.structure
    n, is_free = members.shape[1], ~members.any(axis=0)

    def function(t: jax.Array, state: jax.Array, p: jax.Array) -> jax.Array:
        x, remainder, p, pull = state[:n], state[n:], p[:-1], p[-1]
        total = members @ x + remainder
        spread = total @ members + is_free
        rates = spread * original(t, x / spread, p)
        enough = jnp.maximum(remainder, LEAST_REMAINDER)
        larger_total = members @ x + enough
        inside = x / (larger_total @ members + is_free)
        growth = -(members @ original(t, inside, p)) * larger_total / enough
        back = pull * (1 - total)
        return jnp.concatenate([rates + x * (back @ members), remainder * (growth + back)])

    added = tuple(range(n, n + len(members)))
    structure = replace(
        structure,
        nonnegative=structure.nonnegative + added,
        logarithmic=structure.logarithmic + added,
        depth=structure.depth + (0,) * len(added),
        simplices=(),
        all_totals=(),
    )
    identity = f"{system.field.identity} with remainders {system.structure.simplices}"
    field = replace(system.field, function=function, identity=identity)
    return replace(system, field=field, structure=structure, bits=64)


def retry_at_walls(system: System, table: Table, outcome: Outcome, max_steps: int) -> None:
    """For points that ended beyond a wall, off the one they started on, or in seeming disorder."""
    members = _membership(system)
    with np.errstate(invalid="ignore"):
        before, after = 1 - members @ table["start"], 1 - members @ outcome.final
    is_on = np.abs(before) < ON_THE_WALL
    strayed = ((after < -1e-4) | (is_on & (after > 1e-4))).any(axis=0)
    doubtful = np.isin(outcome.kind, (Kind.UNDECIDED, Kind.CHAOTIC, Kind.FAILED))
    points = np.flatnonzero((strayed | doubtful) & (before > -ON_THE_WALL).all(axis=0))
    if not len(points):
        return
    start, p = table["start"][:, points], table["p"][:, points]
    pull = np.abs(system.field.jacobian(0.0, start, p)).max(axis=(0, 1))
    again = table.copy_of(points, *set(INPUTS) - {"start", "p"})
    again["start"] = np.vstack([start, np.where(is_on, 0, before)[:, points]])
    again["p"] = np.vstack([p, np.nan_to_num(pull)])
    second = Outcome.pending(
        len(again["start"]), len(points), len(outcome.lyapunov), outcome.peaks.shape[1]
    )
    settle(_with_remainders(system), again, second, max_steps)

    is_news = (second.kind != outcome.kind[points]) & (second.kind < Kind.UNDECIDED)
    chosen = strayed[points] | is_news
    for name in (field.name for field in fields(outcome)):
        found = getattr(second, name)[..., chosen]
        found = found[: len(start)] if found.ndim > 1 else found
        getattr(outcome, name)[..., points[chosen]] = found
