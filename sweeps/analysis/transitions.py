"""Where the outcome changes along one axis, located more finely than the grid."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from sweep_kernels.outcome import Kind
from sweeps.analysis.saddle_branches import numbers_along
from sweeps.attractors.features import Features, features_of
from sweeps.bifurcations.causes import Border, find_cause
from sweeps.errors import StudyError
from sweeps.layout.regimes import Regimes, kind_of
from sweeps.plan.plan import Plan
from sweeps.storage.reading import point_dimensions, study_of
from sweeps.storage.selection import values_to_compute_at

COLUMNS = ["parameter", "at", "below", "above", "cause", "low", "high"]
CUTS = 15  # points tried in a bracket at once; they fit the lanes that one point would occupy
PRECISION = 1e-8  # relative to the value, or to the grid's spacing near zero
PRECISION_ON_CYCLES = 1e-5
MAX_BRACKETS = 256  # a fractal border has no end of them
MAX_CHANGES = 4  # within one bracket; more are not told apart
MAX_STEPS = 40_000  # at a bifurcation itself no amount of time would do
BRIDGED = 2  # this many undecided grid points between two regimes belong to their border
# Between these there is no one border to find, or no deciding in reasonable time.
UNREFINED = {Kind.UNDECIDED, Kind.PENDING, Kind.CHAOTIC, Kind.QUASIPERIODIC}


@dataclass(frozen=True)
class Point:
    value: float
    regime: int
    features: Features | None = None


@dataclass(frozen=True)
class Bracket:
    below: Point
    above: Point

    @property
    def width(self) -> float:
        return self.above.value - self.below.value

    @property
    def kinds(self) -> set[Kind]:
        return {kind_of(self.below.regime), kind_of(self.above.regime)}


def sole_axis(dataset: xr.Dataset) -> str:
    names = point_dimensions(dataset)
    if len(names) != 1 or names == ["sample"]:
        raise StudyError(
            f"transitions lie along one swept axis, and this dataset has {names or 'none'};"
            " choose a line with .sel or .isel"
        )
    return names[0]


def has_stored_transitions(dataset: xr.Dataset) -> bool:
    return "transitions" in dataset.attrs and len(point_dimensions(dataset)) == 1


def find_transitions(dataset: xr.Dataset, plan: Plan | None) -> pd.DataFrame:
    """Without a plan, each transition is only known to lie between two grid points."""
    axis = sole_axis(dataset)
    brackets = _on_the_grid(dataset, axis, plan)
    if plan is not None:
        brackets = _Bisection(dataset, plan, axis).narrowed(brackets)
    regimes = Regimes.of_model(study_of(dataset)["model"])
    grid, rows = np.sort(dataset[axis].values), []
    edges = [-np.inf, *(x.value for each in brackets for x in (each.below, each.above)), np.inf]
    for i, each in enumerate(brackets):
        low, high, codes = (
            each.below.value,
            each.above.value,
            (each.below.regime, each.above.regime),
        )
        cause, at = "unknown", (low + high) / 2
        if plan is not None and len(brackets) <= MAX_BRACKETS:
            spacing = np.diff(grid)[min(int(np.searchsorted(grid, at)), len(grid) - 1) - 1]
            reach = min(spacing / 8, (low - edges[2 * i]) / 2, (edges[2 * i + 3] - high) / 2)
            border = Border(low, high, *codes, reach=max(reach, 1e-6 * spacing))
            cause, at = find_cause(plan, values_to_compute_at(dataset), axis, border)
        rows.append((axis, at, *map(regimes.name, codes), cause, min(low, at), max(high, at)))
    return pd.DataFrame(rows, columns=COLUMNS)


def _on_the_grid(dataset: xr.Dataset, axis: str, plan: Plan | None) -> list[Bracket]:
    order = np.argsort(dataset[axis].values)
    values, codes = dataset[axis].values[order], dataset["regime"].values[order]
    numbers = numbers_along(dataset, axis, order, plan) if "attractor" in dataset else 0 * codes
    numbers = np.where(codes % 16 <= Kind.PERIODIC, numbers, 0)
    starts = np.flatnonzero((np.diff(codes, prepend=-1) != 0) | (np.diff(numbers, prepend=0) != 0))
    runs = [
        (first, end - 1)
        for first, end in zip(starts, [*starts[1:], len(codes)])
        if codes[first] != Kind.UNDECIDED or end - first > BRIDGED
    ]
    return [
        Bracket(Point(values[i], int(codes[i])), Point(values[j], int(codes[j])))
        for (_, i), (j, _) in itertools.pairwise(runs)
        if (codes[i], numbers[i]) != (codes[j], numbers[j])
    ]


class _Bisection:
    def __init__(self, dataset: xr.Dataset, plan: Plan, axis: str) -> None:
        self.dataset, self.plan, self.axis = dataset, plan, axis
        self.question = replace(plan.question, max_steps=min(plan.question.max_steps, MAX_STEPS))

    def points_at(self, values: np.ndarray) -> list[Point]:
        varied = {**values_to_compute_at(self.dataset), self.axis: values}
        outcome = self.plan.outcome_at(varied, self.question)
        if len(hasty := np.flatnonzero(outcome.kind == Kind.CHAOTIC)):  # perhaps a transient
            outcome.replace(hasty, self.plan.outcome_at(varied | {self.axis: values[hasty]}))
        features = features_of(self.plan, outcome)
        codes = features.regime.tolist()
        return [Point(values[i], codes[i], features[[i]]) for i in range(len(values))]

    def narrowed(self, brackets: list[Bracket]) -> list[Bracket]:
        finest = 1e-2 * PRECISION * min((each.width for each in brackets), default=0)
        settled = [each for each in brackets if each.kinds & UNREFINED]
        brackets = [each for each in brackets if not each.kinds & UNREFINED]
        while brackets and len(brackets) + len(settled) <= MAX_BRACKETS:
            cuts = [np.linspace(b.below.value, b.above.value, CUTS + 2) for b in brackets]
            points, narrower = iter(self.points_at(np.concatenate(cuts))), list[Bracket]()
            for bracket in brackets:
                tried = list(itertools.islice(points, CUTS + 2))
                for part in _changes(bracket, tried, self.plan.system.rtol):
                    precision = PRECISION_ON_CYCLES if Kind.PERIODIC in part.kinds else PRECISION
                    fine = part.width < max(precision * abs(part.below.value), finest)
                    stuck = part.width > bracket.width / 7 or part.kinds & UNREFINED
                    (settled if fine or stuck else narrower).append(part)
            brackets = narrower
        return _without_slivers(sorted(settled + brackets, key=lambda b: b.below.value), finest)


def _without_slivers(brackets: list[Bracket], finest: float) -> list[Bracket]:
    """A state that passes through zero at one value makes no band of its own."""
    kept: list[Bracket] = []
    for each in brackets:
        returns = kept and kept[-1].below.regime == each.above.regime != each.below.regime
        if returns and each.above.value - kept[-1].below.value < 100 * finest:
            kept.pop()
        else:
            kept.append(each)
    return kept


def _changes(bracket: Bracket, points: list[Point], rtol: float) -> list[Bracket]:
    """Each change of regime along the cuts; or else the greatest jump within the one regime."""
    for end, known in ((0, bracket.below), (-1, bracket.above)):
        if points[end].regime != known.regime:  # it needed more than MAX_STEPS
            points[end] = known
    unclear = {Kind.UNDECIDED, Kind.FAILED} - {bracket.below.regime, bracket.above.regime}
    decided = [point for point in points if point.regime not in unclear]
    parts = [Bracket(a, b) for a, b in itertools.pairwise(decided)]
    if changes := [part for part in parts if part.below.regime != part.above.regime]:
        goes_back = len({point.regime for point in decided}) <= len(changes)
        is_noise = goes_back and bracket.width < 100 * rtol * abs(bracket.below.value)
        return [bracket] if is_noise or len(changes) > MAX_CHANGES else changes
    jumps = []
    for part in parts:
        if part.below.features is None or part.above.features is None:
            return [bracket]
        jumps.append(part.below.features.distance(part.above.features).item())
    return [parts[int(np.argmax(jumps))]]
