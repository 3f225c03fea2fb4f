"""A second attempt for models of frequencies, which never leave their simplex.

Logarithms follow a frequency towards zero, but not towards one: rounding and integration error
make a trajectory bounce off that face of the simplex, or pass through it. Here the remainder, one
less the weighted total, becomes a state of its own, with a logarithm, as in the usual form of
the replicator equation (Hofbauer and Sigmund, Evolutionary Games and Population Dynamics, ch. 7).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.outcome import Kind, Outcome
from sweep_kernels.points import Points
from sweep_kernels.reasons import Reason

ON_THE_FACE = 1e-12  # a remainder this small at the start is zero but for rounding
STRAYED = 1e-4  # a remainder that is wrong by this much at the end is beyond integration error
LEAST_REMAINDER = 1e-7  # its growth per head is taken here when it is smaller


def _membership(system: Dynamics) -> np.ndarray:
    states = np.arange(system.coordinates.size)
    return np.array([np.isin(states, each.members) for each in system.structure.simplices], float)


def _with_remainders(system: Dynamics) -> Dynamics:
    """It has more parameters: each state's weight, and the rate at which a total returns to one."""
    members, original, structure = _membership(system), system.field.function, system.structure
    n, is_free = members.shape[1], ~members.any(axis=0)

    def function(t: jax.Array, state: jax.Array, p: jax.Array) -> jax.Array:
        x, remainder = state[:n], state[n:]
        p, weights, restoring_rate = p[: -n - 1], p[-n - 1 : -1], p[-1]
        total = members @ (weights * x) + remainder
        spread = total @ members + is_free
        rates = spread * original(t, x / spread, p)
        enough = jnp.maximum(remainder, LEAST_REMAINDER)
        larger_total = members @ (weights * x) + enough
        inside = x / (larger_total @ members + is_free)
        growth = -(members @ (weights * original(t, inside, p))) * larger_total / enough
        back = restoring_rate * (1 - total)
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
    how = f"with remainders {members.tolist()}"
    field = system.field.derived(how, function, n + len(added), added_parameters=n + 1)
    return replace(system, field=field, structure=structure, bits=64)


def retry_on_simplex(
    system: Dynamics, points: Points, outcome: Outcome, solve: Callable[[Dynamics, Points], Outcome]
) -> None:
    """For points that ended outside, off the face they started on, or in seeming disorder."""
    members = _membership(system)
    weights = np.sum([each.weights_at(points.parameters) for each in system.structure.simplices], 0)
    with np.errstate(invalid="ignore", over="ignore"):
        before, after = (1 - members @ (weights * x) for x in (points.start, outcome.final))
    is_on = np.abs(before) < ON_THE_FACE
    strayed = ((after < -STRAYED) | (is_on & (after > STRAYED))).any(axis=0)
    doubtful = np.isin(outcome.kind, (Kind.UNDECIDED, Kind.CHAOTIC, Kind.FAILED))
    # One state on its own bound is no set of frequencies, and must be stable across it too.
    is_on_a_bound = is_on[members.sum(axis=1) == 1].any(axis=0)
    doubtful &= ~(is_on_a_bound & (outcome.reason == Reason.RESTS_ON_UNSTABLE))
    which = np.flatnonzero((strayed | doubtful) & (before > -ON_THE_FACE).all(axis=0))
    if not len(which):
        return
    some, weights, inside = points[which], weights[:, which], members.any(axis=0)
    jacobian = system.field.jacobian(0.0, some.start, some.parameters)[inside][:, inside]
    rate = np.abs(jacobian * weights[inside, None] / weights[inside]).max(axis=(0, 1))
    extended = replace(
        some,
        start=np.vstack([some.start, np.where(is_on, 0, before)[:, which]]),
        parameters=np.vstack([some.parameters, weights, np.nan_to_num(rate)]),
    )
    second = solve(_with_remainders(system), extended)

    is_news = (second.kind != outcome.kind[which]) & (second.kind < Kind.UNDECIDED)
    chosen = strayed[which] | is_news
    for name, values in second.arrays().items():
        kept = getattr(outcome, name)
        kept[..., which[chosen]] = (values[: len(kept)] if kept.ndim > 1 else values)[..., chosen]
