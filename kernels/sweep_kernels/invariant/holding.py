"""Solve the points that start in an invariant set within it, and say which end on a saddle.

An absent species needs no holding, since no step can raise its logarithm. Any other subspace has a
reduced system. What attracts there is a saddle of the whole system if it repels across the set.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.invariant.reduction import Subspace
from sweep_kernels.invariant.revisiting import exponents_at
from sweep_kernels.invariant.subspaces import by_pattern, find_ties, untied
from sweep_kernels.invariant.transverse import MARGINAL, UNSTABLE, against_offsets, can_be_invaded
from sweep_kernels.outcome import Kind, Outcome
from sweep_kernels.points import Points
from sweep_kernels.reasons import Reason

WITHIN = "within an invariant subspace"


class Solve(Protocol):
    """`how` tells a witness what sets this attempt apart."""

    def __call__(self, system: Dynamics, points: Points, how: str = "") -> Outcome: ...


def _subspaces(system: Dynamics, points: Points) -> Iterator[tuple[Subspace, np.ndarray]]:
    """Those that rounding could leave, or that the tests would look beyond; with their points."""
    which, ties = find_ties(system, points)
    is_safe = (ties == untied(len(ties))) | ((ties == 0) & system.coordinates.is_log[:, None])
    is_held = ~is_safe.all(axis=0)
    for pattern, among in by_pattern(ties[:, is_held]):
        yield Subspace(pattern), which[is_held][among]


def solve_holding(system: Dynamics, points: Points, solve: Solve) -> Outcome:
    parts = [_hold(system, points, *each, solve) for each in _subspaces(system, points)]
    is_free, how = np.ones(len(points), bool), "in the whole space" * bool(parts)
    for which, _ in parts:
        is_free[which] = False
    if is_free.all():
        whole = solve(system, points, how)
    else:
        if len(free := np.flatnonzero(is_free)):
            parts.append((free, solve(system, points[free], how)))
        whole = next(outcome for which, outcome in parts if len(which))[np.zeros(len(points), int)]
        for which, outcome in parts:
            whole.replace(which, outcome)

    # Where nothing moves without the absent species, as in an epidemic with no one infected, the
    # tests see only the traces that stand for them. So those are left out.
    at = np.flatnonzero(whole.reason == Reason.RESTS_ON_UNSTABLE.value)
    at = at[is_free[at] & (whole.steps[at] == 0) & (not system.field.jumps)]
    is_absent = (points.start[:, at] == 0) & system.coordinates.is_log[:, None]
    for absent, among in by_pattern(is_absent):
        if absent.any():
            face = Subspace(np.where(absent, 0, untied(len(absent))[:, 0]))
            whole.replace(*_hold(system, points, face, at[among], solve))
    return whole


def _hold(
    system: Dynamics, points: Points, subspace: Subspace, which: np.ndarray, solve: Solve
) -> tuple[np.ndarray, Outcome]:
    """Those of the chosen points that stay in the subspace, and their outcomes."""
    within = subspace.system_within(system)
    outcome = solve(within, subspace.restrict(points[which]), WITHIN)
    stayed = np.flatnonzero(_has_stayed(within, points[which], outcome))
    return which[stayed], _in_full(system, points[which[stayed]], outcome[stayed], subspace, solve)


def _has_stayed(within: Dynamics, points: Points, outcome: Outcome) -> np.ndarray:
    """The reduced system fails where the field leaves the subspace; a proof may stop before."""
    field, u, t, p = within.field, outcome.final, outcome.time, points.parameters
    assert field.is_forbidden is not None
    leaves = field.map("leaves", field.is_forbidden, (), t, u, p) != 0
    return (outcome.kind != Kind.FAILED) & ~leaves


def _in_full(
    system: Dynamics, points: Points, within: Outcome, subspace: Subspace, solve: Solve
) -> Outcome:
    outcome = subspace.expand_outcome(within)
    if len(at := np.flatnonzero(_is_equilibrium_or_cycle(outcome))):
        verdict, outcome.circulation[at] = against_offsets(
            system, points[at], outcome[at], subspace
        )
        _call_saddles(outcome, at[verdict == UNSTABLE])
        if len(at := at[verdict == MARGINAL]):  # a continuum may cross the subspace there
            free = solve(system, points[at], "in the whole space, to look for a continuum")
            is_neutral = free.neutral & (free.kind == outcome.kind[at])
            outcome.neutral[at[is_neutral]] = True
            outcome.reason[at[is_neutral]] = free.reason[is_neutral]
    is_opposite, has_peaks = subspace.signs < 0, np.isfinite(within.peaks).any(axis=(0, 1))
    if is_opposite.any() and len(at := np.flatnonzero(has_peaks)):
        mirrored = subspace.mirrored()
        again = solve(mirrored.system_within(system), mirrored.restrict(points[at]), WITHIN)
        peaks = mirrored.expand_outcome(again).peaks
        outcome.peaks[..., at] = np.where(is_opposite[:, None, None], peaks, outcome.peaks[..., at])
    has_exponents = (outcome.kind >= Kind.EQUILIBRIUM) & (outcome.kind <= Kind.CHAOTIC)
    if len(outcome.lyapunov) and len(at := np.flatnonzero(has_exponents)):
        outcome.lyapunov[:, at] = _exponents(system, points[at], outcome[at], subspace)
    return outcome


def _exponents(
    system: Dynamics, points: Points, outcome: Outcome, subspace: Subspace
) -> np.ndarray:
    """Those across the subspace too."""
    if not subspace.is_origin:
        system, offsets = subspace.system_with_offsets(system), len(subspace.others)
        padded = {
            name: np.pad(getattr(outcome, name)[subspace.kept], ((0, offsets), (0, 0)))
            for name in ("final", "minimum", "maximum")
        }
        outcome = replace(outcome, **padded)
    return exponents_at(system, points, outcome, len(outcome.lyapunov))


def mark_invadable(system: Dynamics, points: Points, outcome: Outcome) -> None:
    """Call a saddle what a species could invade that is absent from the start, and stays so."""
    coordinates = system.coordinates
    is_absent = (points.start == 0) & coordinates.is_log[:, None]
    if not is_absent.any():
        return
    is_absent &= ~outcome.survives & _is_equilibrium_or_cycle(outcome)
    if len(at := np.flatnonzero(is_absent[coordinates.is_fed].any(axis=0))):
        which, ties = find_ties(system, points[at])
        stays_zero = np.zeros(is_absent.shape, bool)
        stays_zero[:, at[which]] = ties == 0
        is_absent &= stays_zero | ~coordinates.is_fed[:, None]
    if len(at := np.flatnonzero(is_absent.any(axis=0))):
        _call_saddles(
            outcome, at[can_be_invaded(system, points[at], outcome[at], is_absent[:, at])]
        )


def _is_equilibrium_or_cycle(outcome: Outcome) -> np.ndarray:
    return (outcome.kind == Kind.EQUILIBRIUM) | (outcome.kind == Kind.PERIODIC)


def _call_saddles(outcome: Outcome, which: np.ndarray) -> None:
    is_cycle = outcome.kind[which] == Kind.PERIODIC
    outcome.reason[which] = np.where(is_cycle, Reason.SADDLE_CYCLE, Reason.SADDLE_EQUILIBRIUM)


def series_holding(
    system: Dynamics, points: Points, series: Callable[[Dynamics, Points], np.ndarray]
) -> np.ndarray:
    """`series` gives states by time, state and point."""
    parts, is_free = [], np.ones(len(points), bool)
    for subspace, which in _subspaces(system, points):
        within = series(subspace.system_within(system), subspace.restrict(points[which]))
        stayed = np.isfinite(within).all(axis=(0, 1))
        is_free[which[stayed]] = False
        parts.append((which, subspace.expand(within.swapaxes(0, 1)).swapaxes(0, 1)))
    if len(free := np.flatnonzero(is_free)):
        parts.append((free, series(system, points[free])))
    states = np.empty((*parts[0][1].shape[:2], len(points)))
    for which, values in parts:
        states[..., which] = values
    return states
