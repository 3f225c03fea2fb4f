"""Solve the points that start in an invariant set within it, and say which end on a saddle.

An absent species needs no holding, since no step can raise its logarithm. Any other subspace has a
reduced system. What attracts there is a saddle of the whole system if it repels across the set.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.measure.revisiting import exponents_at
from sweep_kernels.outcome import Kind, Outcome
from sweep_kernels.points import Points
from sweep_kernels.reasons import Reason
from sweep_kernels.reformulations.interface import Problem, Reformulation, Solve
from sweep_kernels.reformulations.invariant.reduction import Subspace
from sweep_kernels.reformulations.invariant.subspaces import find_ties, untied
from sweep_kernels.reformulations.invariant.transverse import (
    MARGINAL,
    UNSTABLE,
    against_offsets,
    can_be_invaded,
)
from sweep_kernels.structure.probes import by_pattern


@dataclass
class WithinSubspace(Reformulation):
    """One that rounding could leave, or that the tests would look beyond."""

    subspace: Subspace

    how = "within an invariant subspace"
    otherwise = "in the whole space"

    @classmethod
    def applies(cls, problem: Problem, first: Any) -> Iterator[tuple[Self, np.ndarray]]:
        which, ties = find_ties(problem.system, problem.points)
        is_log = problem.system.coordinates.is_log[:, None]
        is_safe = (ties == untied(len(ties))) | ((ties == 0) & is_log)
        is_held = ~is_safe.all(axis=0)
        for pattern, among in by_pattern(ties[:, is_held]):
            yield cls(Subspace(pattern)), which[is_held][among]

    def transform(self, problem: Problem) -> Problem:
        """The exponents are left to `lift`, since those across the subspace count too."""
        return replace(
            problem,
            system=self.subspace.system_within(problem.system),
            points=self.subspace.restrict(problem.points),
            question=replace(problem.question, exponents=0),
        )

    def accept(self, transformed: Problem, found: Outcome, first: Any) -> np.ndarray:
        """The reduced system fails where the field leaves the subspace; a proof may stop before."""
        field = transformed.system.field
        p = transformed.points.parameters
        assert field.is_forbidden is not None
        leaves = field.map("leaves", field.is_forbidden, (), found.time, found.final, p) != 0
        return (found.kind != Kind.FAILED) & ~leaves

    def lift(self, problem: Problem, found: Outcome, first: Any, solve: Solve) -> Outcome:
        outcome = self.subspace.expand_outcome(found)
        if len(at := np.flatnonzero(_is_equilibrium_or_cycle(outcome))):
            outcome.replace(at, self._judged_across(problem[at], outcome[at], solve))

        is_opposite = self.subspace.signs < 0
        has_peaks = np.isfinite(found.peaks).any(axis=(0, 1))
        if is_opposite.any() and len(at := np.flatnonzero(has_peaks)):
            mirrored = WithinSubspace(self.subspace.mirrored())
            peaks = mirrored.subspace.expand_outcome(solve(mirrored.transform(problem[at]))).peaks
            outcome.peaks[..., at] = np.where(
                is_opposite[:, None, None], peaks, outcome.peaks[..., at]
            )

        outcome.lyapunov = np.full((problem.question.exponents, len(problem.points)), np.nan)
        has_exponents = (outcome.kind >= Kind.EQUILIBRIUM) & (outcome.kind <= Kind.CHAOTIC)
        if problem.question.exponents and len(at := np.flatnonzero(has_exponents)):
            outcome.lyapunov[:, at] = _exponents(
                problem.system, problem.points[at], outcome[at], self.subspace
            )
        return outcome

    def _judged_across(self, problem: Problem, outcome: Outcome, solve: Solve) -> Outcome:
        verdict, outcome.circulation = against_offsets(
            problem.system, problem.points, outcome, self.subspace
        )
        _call_saddles(outcome, np.flatnonzero(verdict == UNSTABLE))
        if len(at := np.flatnonzero(verdict == MARGINAL)):
            problem.tell("in the whole space, to look for a continuum")
            free = solve(problem[at])
            is_neutral = free.neutral & (free.kind == outcome.kind[at])
            outcome.neutral[at[is_neutral]] = True
            outcome.reason[at[is_neutral]] = free.reason[is_neutral]
        return outcome


class WithoutAbsentSpecies(WithinSubspace):
    """Where nothing moves without the absent species, as in an epidemic with no one infected, the
    tests see only the traces that stand for them."""

    is_retry = True

    @classmethod
    def applies(cls, problem: Problem, first: Outcome) -> Iterator[tuple[Self, np.ndarray]]:
        if problem.system.field.jumps:
            return
        at = np.flatnonzero((first.reason == Reason.RESTS_ON_UNSTABLE) & (first.steps == 0))
        for absent, among in by_pattern(_is_absent(problem[at])):
            if absent.any():
                yield cls(Subspace(np.where(absent, 0, untied(len(absent))[:, 0]))), at[among]


class AbsentSpecies(Reformulation):
    """Their logarithms keep them absent. What they could invade is a saddle."""

    @classmethod
    def applies(cls, problem: Problem, first: Any) -> Iterator[tuple[Self, np.ndarray]]:
        if _is_absent(problem).any():  # the others pass unchanged, and stay in one batch
            yield cls(), np.arange(len(problem.points))

    def transform(self, problem: Problem) -> Problem:
        return problem

    def lift(self, problem: Problem, found: Outcome, first: Any, solve: Solve) -> Outcome:
        system = problem.system
        points = problem.points
        is_fed = problem.system.coordinates.is_fed
        is_absent = _is_absent(problem) & ~found.survives & _is_equilibrium_or_cycle(found)
        if len(at := np.flatnonzero(is_absent[is_fed].any(axis=0))):
            which, ties = find_ties(system, points[at])
            stays_zero = np.zeros(is_absent.shape, bool)
            stays_zero[:, at[which]] = ties == 0
            is_absent &= stays_zero | ~is_fed[:, None]
        if len(at := np.flatnonzero(is_absent.any(axis=0))):
            _call_saddles(
                found, at[can_be_invaded(system, points[at], found[at], is_absent[:, at])]
            )
        return found


def _is_absent(problem: Problem) -> np.ndarray:
    return (problem.points.start == 0) & problem.system.coordinates.is_log[:, None]


def _exponents(
    system: Dynamics, points: Points, outcome: Outcome, subspace: Subspace
) -> np.ndarray:
    """Those across the subspace too."""
    if not subspace.is_origin:
        system = subspace.system_with_offsets(system)
        offsets = len(subspace.others)
        padded = {
            name: np.pad(getattr(outcome, name)[subspace.kept], ((0, offsets), (0, 0)))
            for name in ("final", "minimum", "maximum")
        }
        outcome = replace(outcome, **padded)
    return exponents_at(system, points, outcome, len(outcome.lyapunov))


def _is_equilibrium_or_cycle(outcome: Outcome) -> np.ndarray:
    return (outcome.kind == Kind.EQUILIBRIUM) | (outcome.kind == Kind.PERIODIC)


def _call_saddles(outcome: Outcome, which: np.ndarray) -> None:
    is_cycle = outcome.kind[which] == Kind.PERIODIC
    outcome.reason[which] = np.where(is_cycle, Reason.SADDLE_CYCLE, Reason.SADDLE_EQUILIBRIUM)
