"""Where the outcome changes along one axis, located more finely than the grid."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from sweep_kernels.outcome import Kind
from sweeps.analysis.periods import counts_at
from sweeps.analysis.saddle_branches import numbers_along
from sweeps.attractors.closed import ClosedModel
from sweeps.attractors.features import Features
from sweeps.bifurcations.causes import Border, Cause, find_cause
from sweeps.errors import StudyError
from sweeps.layout.regimes import Regimes, has_attractor, kind_of, kinds_of
from sweeps.layout.variables import MODE, POSITION
from sweeps.plan.plan import Plan
from sweeps.running.sharing import shared_solve
from sweeps.storage.reading import point_dimensions, study_of
from sweeps.storage.selection import values_to_compute_at
from sweeps.study.points import points_at
from sweeps.tipping.edge_states import edge_state_at

COLUMNS = ["parameter", "at", "below", "above", "cause", "low", "high"]
EDGE_STATE, PERIODS = "edge_state", ("period_below", "period_above")
CUTS = 15  # points tried in a bracket at once; they fit the lanes that one point would occupy
PRECISION = 1e-8  # relative to the value, or to the grid's spacing near zero
PRECISION_ON_CYCLES = 1e-5
MAX_BRACKETS = 256  # a fractal border has no end of them
MAX_TRACKED = 8  # basin boundaries whose edge state is looked for
MAX_CHANGES = 4  # within one bracket; more are not told apart
MAX_STEPS = 40_000  # at a bifurcation itself no amount of time would do
BRIDGED = 2  # this many undecided or failed grid points between two regimes belong to their border
SLIVER = 100  # times the finest bracket: a band this narrow is a single value
NEUTRAL_SLIVER = 1e-4  # of the grid's spacing: beside a bifurcation, slow change reads as none
JUMP = (
    0.01  # of a feature's change between two grid points; what is left of a continuous one is less
)
STANDS_OUT = 4  # times the change in the next cuts; at the tip of a fold's parabola it is 2.4
UNCLEAR = {Kind.UNDECIDED, Kind.FAILED}
# Between these there is no one border to find, or no deciding in reasonable time.
UNREFINED = {Kind.UNDECIDED, Kind.PENDING, Kind.CHAOTIC, Kind.QUASIPERIODIC}


@dataclass(frozen=True)
class Point:
    value: float
    regime: int
    features: Features | None = None

    @property
    def is_neutral(self) -> bool:
        return self.features is not None and bool(self.features.is_neutral.item())


@dataclass(frozen=True)
class Bracket:
    below: Point
    above: Point
    spacing: float  # of the grid points that it lies between
    change: np.ndarray | float = 0.0  # of each feature between those

    @property
    def width(self) -> float:
        return self.above.value - self.below.value

    @property
    def kinds(self) -> set[Kind]:
        return {kind_of(self.below.regime), kind_of(self.above.regime)}

    @property
    def resolution(self) -> float:
        """The width at which bisection ends."""
        precision = PRECISION_ON_CYCLES if Kind.PERIODIC in self.kinds else PRECISION
        return max(precision * abs(self.below.value), 1e-2 * PRECISION * self.spacing)

    @property
    def jump(self) -> float:
        """Above one if the attractor differs by more than a continuous change would leave."""
        a, b = self.below.features, self.above.features
        if a is None or b is None:
            return np.inf
        wider = replace(a, tolerance=np.maximum(a.tolerance, JUMP * self.change))
        return wider.distance(b).item()


def sole_axis(dataset: xr.Dataset) -> str:
    names = point_dimensions(dataset)
    if len(names) != 1 or names == ["sample"]:
        raise StudyError(
            f"transitions lie along one swept axis, and this dataset has {names or 'none'};"
            " choose a line with .sel or .isel"
        )
    return names[0]


def columns_of(dataset: xr.Dataset) -> list[str]:
    return [*COLUMNS, MODE if POSITION in dataset.coords else EDGE_STATE, *PERIODS]


def has_stored_transitions(dataset: xr.Dataset) -> bool:
    return "transitions" in dataset.attrs and len(point_dimensions(dataset)) == 1


def find_transitions(dataset: xr.Dataset, plan: Plan | None) -> pd.DataFrame:
    """Without a plan, each transition is only known to lie between two grid points."""
    axis = sole_axis(dataset)
    brackets = _on_the_grid(dataset, axis, plan)
    if plan is not None and brackets:
        brackets = _Bisection(dataset, plan, axis).narrowed(brackets)
    regimes = Regimes.of_model(study_of(dataset)["model"])
    grid, rows, tracked = np.sort(dataset[axis].values), [], 0
    edges = [-np.inf, *(x.value for each in brackets for x in (each.below, each.above)), np.inf]
    for i, each in enumerate(brackets):
        low, high, codes = (
            each.below.value,
            each.above.value,
            (each.below.regime, each.above.regime),
        )
        (cause, at, mode), periods = Cause("unknown", (low + high) / 2), [0, 0]
        if plan is not None and len(brackets) <= MAX_BRACKETS:
            spacing = np.diff(grid)[min(int(np.searchsorted(grid, at)), len(grid) - 1) - 1]
            reach = min(spacing / 8, (low - edges[2 * i]) / 2, (edges[2 * i + 3] - high) / 2)
            border = Border(low, high, *codes, reach=max(reach, 1e-6 * spacing))
            cause, at, mode = find_cause(plan, values_to_compute_at(dataset), axis, border)
        if each.jump <= 1 and cause in ("unknown", "basin_boundary"):
            continue  # one attractor, which only passed through zero or changed its number
        if plan is not None and len(brackets) <= MAX_BRACKETS and Kind.PERIODIC in each.kinds:
            sides = {axis: np.array([low - border.reach, high + border.reach])}
            periods = counts_at(plan, values_to_compute_at(dataset) | sides).tolist()
        edge = ""
        if (
            plan is not None
            and cause == "basin_boundary"
            and (tracked := tracked + 1) <= MAX_TRACKED
        ):
            edge = edge_state_at(plan, values_to_compute_at(dataset), axis, border)
        bounds = min(low, at), max(high, at)
        rows.append((axis, at, *map(regimes.name, codes), cause, *bounds, mode, edge, *periods))
    return pd.DataFrame(rows, columns=[*COLUMNS, MODE, EDGE_STATE, *PERIODS])[columns_of(dataset)]


def _on_the_grid(dataset: xr.Dataset, axis: str, plan: Plan | None) -> list[Bracket]:
    order = np.argsort(dataset[axis].values)
    values, codes = dataset[axis].values[order], dataset["regime"].values[order]
    numbers = numbers_along(dataset, axis, order, plan) if "attractor" in dataset else 0 * codes
    numbers = np.where(codes % 16 <= Kind.PERIODIC, numbers, 0)
    unclear = np.isin(codes, list(UNCLEAR))
    kept = np.ones(len(codes), bool)
    for first, end in np.flatnonzero(np.diff(unclear, prepend=False, append=False)).reshape(-1, 2):
        if end - first <= BRIDGED:
            is_inside = first > 0 and end < len(codes)
            kept[first:end] = (codes[first:end] == Kind.FAILED) & (not is_inside)
    values, codes, numbers = values[kept], codes[kept], numbers[kept]
    changes = np.flatnonzero((np.diff(codes) != 0) | (np.diff(numbers) != 0))
    return [
        Bracket(
            Point(values[i], int(codes[i])),
            Point(values[i + 1], int(codes[i + 1])),
            values[i + 1] - values[i],
        )
        for i in changes
    ]


class _Bisection:
    def __init__(self, dataset: xr.Dataset, plan: Plan, axis: str) -> None:
        self.dataset, self.plan, self.axis = dataset, plan, axis
        self.question = replace(plan.question, max_steps=min(plan.question.max_steps, MAX_STEPS))
        self.closed = ClosedModel(plan)

    def points_at(self, values: np.ndarray) -> list[Point]:
        varied = {**values_to_compute_at(self.dataset), self.axis: values}
        plan, points = self.plan, points_at(self.plan.study, varied)
        outcome = shared_solve(plan.system, points, self.question)
        if len(hasty := np.flatnonzero(outcome.kind == Kind.CHAOTIC)):  # perhaps a transient
            outcome.replace(hasty, shared_solve(plan.system, points[hasty], plan.question))
        features = self.closed.features_of(points, outcome)
        codes = features.regime.tolist()
        return [Point(values[i], codes[i], features[[i]]) for i in range(len(values))]

    def narrowed(self, brackets: list[Bracket]) -> list[Bracket]:
        settled = [each for each in brackets if each.kinds & UNREFINED]
        brackets = [each for each in brackets if not each.kinds & UNREFINED]
        is_first = True
        while brackets and len(brackets) + len(settled) <= MAX_BRACKETS:
            cuts = [np.linspace(b.below.value, b.above.value, CUTS + 2) for b in brackets]
            points, narrower = iter(self.points_at(np.concatenate(cuts))), list[Bracket]()
            for bracket in brackets:
                tried = list(itertools.islice(points, CUTS + 2))
                whole = replace(bracket, change=_spread(tried)) if is_first else bracket
                for part in _changes(whole, tried, self.plan.system.rtol, is_first):
                    stuck = part.width > bracket.width / 7 or part.kinds & UNREFINED
                    (settled if part.width < part.resolution or stuck else narrower).append(part)
            brackets, is_first = narrower, False
        return _without_slivers(sorted(settled + brackets, key=lambda b: b.below.value))


def _spread(points: list[Point]) -> np.ndarray | float:
    features = Features.joined([point.features for point in points if point.features is not None])
    values = features.values[has_attractor(kinds_of(features.regime)) & ~features.is_neutral]
    return np.ptp(values, axis=0) if len(values) else 0.0


def _without_slivers(brackets: list[Bracket]) -> list[Bracket]:
    """What happens at one value makes no band of its own: the borders on its two sides are one.

    That may be a bifurcation itself, or a state that passes through zero.
    """
    kept: list[Bracket] = []
    for each in brackets:
        if kept and _enclose_a_sliver(kept[-1], each):
            last = kept.pop()
            kept.append(
                replace(each, below=last.below, change=np.maximum(last.change, each.change))
            )
        else:
            kept.append(each)
    return kept


def _enclose_a_sliver(first: Bracket, second: Bracket) -> bool:
    band = second.below.value - first.above.value
    if first.above.is_neutral and not (first.below.is_neutral and second.above.is_neutral):
        return band < NEUTRAL_SLIVER * min(first.spacing, second.spacing)
    if (first.kinds | second.kinds) & UNREFINED:
        return False
    finest = 1e-2 * PRECISION * min(first.spacing, second.spacing)
    is_located = any(each.width < 2 * each.resolution for each in (first, second))
    return is_located and band < max(SLIVER * finest, min(first.resolution, second.resolution))


def _changes(bracket: Bracket, points: list[Point], rtol: float, is_first: bool) -> list[Bracket]:
    """Each change of regime along the cuts; or else the greatest jump within the one regime.

    Among the first cuts, also any other jump of an equilibrium that stands out.
    """
    for end, known in ((0, bracket.below), (-1, bracket.above)):
        if points[end].regime != known.regime:  # it needed more than MAX_STEPS
            points[end] = known
    unclear = UNCLEAR - {bracket.below.regime, bracket.above.regime}
    decided = [point for point in points if point.regime not in unclear]
    regimes = {point.regime for point in decided}
    if len(regimes) == 1 and not (decided[0].is_neutral or decided[-1].is_neutral):
        decided = [point for point in decided if not point.is_neutral]
    parts = [replace(bracket, below=a, above=b) for a, b in itertools.pairwise(decided)]
    chosen = np.array([part.below.regime != part.above.regime for part in parts])
    if chosen.any():
        goes_back = len(regimes) <= chosen.sum()
        is_noise = goes_back and bracket.width < 100 * rtol * abs(bracket.below.value)
        if is_noise or chosen.sum() > MAX_CHANGES:
            return [bracket]
    elif any(point.features is None for point in decided):
        return [bracket]
    jumps = np.array([part.jump for part in parts])
    if not chosen.any():
        chosen[jumps.argmax()] = True
    if is_first:
        finite = np.pad(np.where(np.isfinite(jumps), jumps, 0), 1)
        stands_out = finite[1:-1] > np.maximum(1, STANDS_OUT * np.maximum(finite[2:], finite[:-2]))
        chosen |= stands_out & [part.kinds == {Kind.EQUILIBRIUM} for part in parts]
    return list(itertools.compress(parts, chosen))
