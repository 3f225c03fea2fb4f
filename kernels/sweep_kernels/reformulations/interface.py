"""What a reformulation is, and how a problem passes through a list of them."""

from __future__ import annotations

import abc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.outcome import Outcome
from sweep_kernels.points import Points, Question


@dataclass(frozen=True)
class Problem:
    system: Dynamics
    points: Points
    question: Question
    tell: Callable[[str], None] = lambda how: None  # hears how each further attempt differs

    def __getitem__(self, which: np.ndarray) -> Problem:
        """`which` is in order and has no repeats."""
        return self if len(which) == len(self.points) else replace(self, points=self.points[which])


Solve = Callable[[Problem], Outcome]


class Reformulation(abc.ABC):
    """A class is an entry of the list. An instance is one form, which suits some of the points."""

    # A retry is chosen by the outcome of a first attempt. Any other is chosen before solving.
    is_retry: ClassVar[bool] = False
    # Whether its system has the same states and solutions, so that nothing is accepted or lifted
    is_equivalent: ClassVar[bool] = False
    how: ClassVar[str] = ""  # what `explain` says of it
    otherwise: ClassVar[str] = ""  # and of the attempt without it, once it was not accepted

    @classmethod
    @abc.abstractmethod
    def applies(cls, problem: Problem, first: Any) -> Iterator[tuple[Self, np.ndarray]]:
        """Each form, with the indices of its points. A retry gets the `first` outcome."""

    @abc.abstractmethod
    def transform(self, problem: Problem) -> Problem:
        """The problem of those points, in this form."""

    def accept(self, transformed: Problem, found: Outcome, first: Any) -> np.ndarray:
        """For each point, whether what was found in this form holds for the problem as given."""
        return np.ones(len(transformed.points), bool)

    def lift(self, problem: Problem, found: Outcome, first: Any, solve: Solve) -> Outcome:
        """The accepted outcomes, in the terms of the problem as given."""
        return found


def solve_through(
    entries: Sequence[type[Reformulation]], problem: Problem, attempt: Solve
) -> Outcome:
    """Whatever the first entry solves, with or without its own form, goes through the others."""
    if not entries:
        return attempt(problem)
    entry = entries[0]

    def solve(problem: Problem) -> Outcome:
        return solve_through(entries[1:], problem, attempt)

    first = solve(problem) if entry.is_retry else None
    parts: list[tuple[np.ndarray, Outcome]] = []
    was_tried = False
    for form, which in entry.applies(problem, first):
        if not len(which):
            continue
        was_tried = True
        problem.tell(entry.how)
        transformed = form.transform(problem[which])
        found = solve(transformed)
        is_accepted = form.accept(transformed, found, first and first[which])
        if len(which := which[is_accepted]):
            found = found if is_accepted.all() else found[is_accepted]
            parts.append((which, form.lift(problem[which], found, first and first[which], solve)))
    if first is None:
        is_left = np.ones(len(problem.points), bool)
        for which, _ in parts:
            is_left[which] = False
        if is_left.any() or not parts:
            problem.tell(entry.otherwise if was_tried else "")
            left = np.flatnonzero(is_left)
            parts.append((left, solve(problem[left])))
        return Outcome.merged(parts)
    for which, outcome in parts:
        first.replace(which, outcome)
    return first
