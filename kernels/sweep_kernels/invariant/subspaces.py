"""Find the starts that lie in an invariant subspace, where states are equal, opposite or zero.

Such a subspace is invariant if the rates are equal, opposite or zero in the same way, all over it
(a balanced polydiagonal: Golubitsky and Stewart, Nonlinear dynamics of networks: the groupoid
formalism). The smallest one through a start is found by refinement. Tie all the states that agree
at the start, evaluate the field at random states with those ties, untie the states whose rates
differ, and repeat until none does. Each point is probed at its own parameters.

*Ties* hold an integer for each state, with points along the last axis: j + 1 if it equals state j,
the first of its class; -(j + 1) if it is the opposite of that; and 0 if it is zero.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.points import Points

# Of the size of a rate's terms: the rounding of a hundred operations, in whatever order. Any
# greater asymmetry is the model's own.
SAME_RATE = 3e-14
ROUGHLY_THE_SAME = 1e-6  # for the first look, which does not know the size of the terms
PROBES = 8  # few, since the integration itself notices a field that leaves the subspace
PROBED_DECADES = (-1.5, 0.5)  # round the start's own size
LOOKS = 2  # a state at zero is often fed by another that has yet to leave zero
STRIDE = 0.1  # of the largest state, from one look to the next
OFF_THE_START = 0.8371  # a factor that keeps the ties, and leaves any equilibrium


def untied(states: int) -> np.ndarray:
    return np.arange(1, states + 1)[:, None]


def jitter(states: int) -> np.ndarray:
    """Between -1 and 1, and different for each state, so that it breaks any symmetry."""
    return np.cos(1.0 + np.arange(states) ** 2)


def size_of_terms(rate: Any, rate_nearby: Any) -> Any:
    """A rate's terms may cancel, but not also at a state that is jittered by a tenth."""
    return abs(rate) + abs(rate_nearby)


def nearby(states: int) -> np.ndarray:
    return 1 + 0.1 * jitter(states)


def find_ties(system: Dynamics, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """The points whose start lies in an invariant subspace, and their ties.

    A point is left out if all it has is species that plainly cannot leave zero. Maps and events
    have no reduced systems, so all their points are.
    """
    which = np.zeros(0, int) if system.field.jumps else np.flatnonzero(_may_be_tied(system, points))
    some, free = points[which], untied(len(points.start))
    ties = np.zeros(some.start.shape, int)
    if not len(which):
        return which, ties
    ties = _split(system, ties, some.start[None], np.zeros((1, *ties.shape)))
    if system.has_equilibria and not system.transient:
        # A start on an equilibrium needs no subspace to stay there. Only its zeros count.
        rests = (system.field(0.0, some.start, some.parameters) == 0).all(axis=0)
        ties[:, rests] = np.where(some.start[:, rests] == 0, 0, free)
    ties = _refine(system, some, ties)
    is_tied = (ties != free).any(axis=0)
    return which[is_tied], ties[:, is_tied]


def by_pattern(patterns: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each distinct column, and where it occurs."""
    left = np.arange(patterns.shape[1])
    while len(left):
        is_same = (patterns[:, left] == patterns[:, left[:1]]).all(axis=0)
        yield patterns[:, left[0]], left[is_same]
        left = left[~is_same]


def _may_be_tied(system: Dynamics, points: Points) -> np.ndarray:
    """A quick look at the rates, at the start and an Euler step on, which keeps every true tie."""
    start, coordinates = points.start, system.coordinates
    is_one_start = (start == start[:, :1]).all()
    sizes = np.abs(start[:, :1] if is_one_start else start)
    counts = (sizes != 0) | (~coordinates.is_log | coordinates.is_fed)[:, None]
    zeros = [(i, at) for i, at in enumerate(counts & (sizes == 0)) if at.any()]
    pairs = [
        (i, j, at[j])
        for i in range(len(sizes))
        for at in [(sizes[:i] == sizes[i]) & counts[:i] & counts[i]]
        for j in np.flatnonzero(at.any(axis=1))
    ]
    x = OFF_THE_START * start
    for _ in range(LOOKS if len(points) else 0):
        if not (zeros or pairs):
            break
        signed = system.field(0.0, x, points.parameters)
        with np.errstate(all="ignore"):
            rates, fastest = np.abs(signed), np.abs(signed).max(axis=0)
            zeros = [(i, at & ~(rates[i] > ROUGHLY_THE_SAME * fastest)) for i, at in zeros]
            pairs = [
                (i, j, at & ~(np.abs(rates[i] - rates[j]) > ROUGHLY_THE_SAME * rates[i]))
                for i, j, at in pairs
            ]
            x = x + signed * np.nan_to_num(STRIDE * np.abs(x).max(axis=0) / fastest, posinf=0)
        zeros, pairs = [z for z in zeros if z[-1].any()], [p for p in pairs if p[-1].any()]
    may_be = np.zeros(len(points), bool)
    for *_, at in (*zeros, *pairs):
        may_be |= at
    return may_be


def _refine(system: Dynamics, points: Points, ties: np.ndarray) -> np.ndarray:
    left, free = np.arange(len(points)), untied(len(ties))
    while len(left := left[(ties[:, left] != free).any(axis=0)]):
        before = ties[:, left]
        ties[:, left] = _split(system, before, *_probe(system, points[left], before))
        left = left[(ties[:, left] != before).any(axis=0)]
    return ties


def _probe(system: Dynamics, points: Points, ties: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rates at random states with these ties, and their rounding; by probe, state and point."""
    random, start, n = np.random.default_rng(0), points.start, len(ties)
    largest = np.abs(start).max(axis=0)
    typical = np.where(start != 0, start, np.where(largest > 0, largest, 1))
    rates, rounding = np.empty((2, PROBES, *ties.shape))
    for k, t in enumerate(np.geomspace(0.0137, 137, PROBES)):
        values = typical * 10 ** random.uniform(*PROBED_DECADES, (n, 1))
        x = np.sign(ties) * np.take_along_axis(values, np.abs(ties) - 1, axis=0)
        rates[k] = system.field(t, x, points.parameters)
        beside = system.field(t, x * nearby(n)[:, None], points.parameters)
        rounding[k] = SAME_RATE * size_of_terms(rates[k], np.where(np.isfinite(beside), beside, 0))
    return rates, rounding


def _split(
    system: Dynamics, ties: np.ndarray, values: np.ndarray, rounding: np.ndarray
) -> np.ndarray:
    """The ties that these values keep. States that leave zero may do so together."""
    is_angle, is_finite = system.coordinates.is_angle, np.isfinite(values)
    values, rounding = np.where(is_finite, values, 0), np.where(is_finite, rounding, 0)
    is_known = is_finite.any(axis=0)
    is_placed = (ties == 0) & is_known & (np.abs(values) <= rounding).all(axis=0)
    finer = np.where(is_placed, 0, untied(len(ties)))
    for j in range(len(ties)):
        may_follow = ~is_placed & ~is_placed[j] & is_known & (is_angle == is_angle[j])[:, None]
        may_follow[: j + 1] = False
        for sign in (1, -1):
            follows = may_follow & (ties == sign * ties[j]) & ~is_placed
            rows = np.flatnonzero(follows.any(axis=1))
            apart = np.abs(values[:, rows] - sign * values[:, [j]])
            follows[rows] &= (apart <= rounding[:, rows] + rounding[:, [j]]).all(axis=0)
            finer[follows], is_placed = sign * (j + 1), is_placed | follows
    return finer
