"""Where the outcome changes along one axis, located more finely than the grid."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from sweep_kernels.outcome import Kind
from sweeps.analysis.companion import selected_values
from sweeps.errors import StudyError
from sweeps.running.plan import Plan
from sweeps.storage.reading import point_dimensions, study_of
from sweeps.storage.regimes import Regimes

COLUMNS = ["parameter", "at", "below", "above", "cause", "low", "high"]
CUTS = 15  # points tried in a bracket at once; they fit the lanes that one point would occupy
PRECISION = 1e-8  # relative to the value, or to the grid's spacing near zero
MAX_BRACKETS = 256  # a fractal border has no end of them
MAX_STEPS = 100_000  # at a bifurcation itself no amount of time would do
BRIDGED = 2  # this many undecided grid points between two regimes belong to their border


@dataclass(frozen=True)
class Point:
    value: float
    regime: int


@dataclass(frozen=True)
class Bracket:
    below: Point
    above: Point

    @property
    def width(self) -> float:
        return self.above.value - self.below.value

    @property
    def is_decided(self) -> bool:
        return not {self.below.regime, self.above.regime} & {Kind.UNDECIDED, Kind.PENDING}


def sole_axis(dataset: xr.Dataset) -> str:
    names = point_dimensions(dataset)
    if len(names) != 1 or names == ["sample"]:
        raise StudyError(
            f"transitions lie along one swept axis, and this dataset has {names or 'none'};"
            " choose a line with .sel or .isel"
        )
    return names[0]


def find_transitions(dataset: xr.Dataset, plan: Plan | None) -> pd.DataFrame:
    """Without a plan, each transition is only known to lie between two grid points."""
    axis = sole_axis(dataset)
    brackets = _on_the_grid(dataset, axis)
    if plan is not None:
        brackets = _narrowed(brackets, plan, axis, selected_values(dataset))
    regimes = Regimes.of_model(study_of(dataset)["model"])
    rows = [
        (
            axis,
            (each.below.value + each.above.value) / 2,
            regimes.name(each.below.regime),
            regimes.name(each.above.regime),
            "unknown",
            each.below.value,
            each.above.value,
        )
        for each in brackets
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def _on_the_grid(dataset: xr.Dataset, axis: str) -> list[Bracket]:
    order = np.argsort(dataset[axis].values)
    values, codes = dataset[axis].values[order], dataset["regime"].values[order]
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    runs = [
        (Point(values[first], int(codes[first])), Point(values[end - 1], int(codes[first])))
        for first, end in zip(starts, [*starts[1:], len(codes)])
        if codes[first] != Kind.UNDECIDED or end - first > BRIDGED
    ]
    return [
        Bracket(before[1], after[0])
        for before, after in itertools.pairwise(runs)
        if before[1].regime != after[0].regime
    ]


def _narrowed(brackets: list[Bracket], plan: Plan, axis: str, fixed: dict) -> list[Bracket]:
    question = replace(plan.question, max_steps=min(plan.question.max_steps, MAX_STEPS))
    finest = 1e-2 * PRECISION * min((each.width for each in brackets), default=0)
    settled = [each for each in brackets if not each.is_decided]
    brackets = [each for each in brackets if each.is_decided]
    while brackets and len(brackets) + len(settled) <= MAX_BRACKETS:
        cuts = np.array(
            [np.linspace(b.below.value, b.above.value, CUTS + 2)[1:-1] for b in brackets]
        )
        outcome = plan.outcome_at({**fixed, axis: cuts.ravel()}, question)
        codes = plan.measures(outcome)["regime"].reshape(cuts.shape)
        narrower = []
        for bracket, values, row in zip(brackets, cuts, codes):
            inside = [Point(v, int(code)) for v, code in zip(values, row) if code != Kind.UNDECIDED]
            for a, b in itertools.pairwise([bracket.below, *inside, bracket.above]):
                if a.regime != b.regime:
                    part = Bracket(a, b)
                    fine = part.width < max(PRECISION * abs(a.value), finest)
                    (settled if fine or part.width > bracket.width / 3 else narrower).append(part)
        brackets = narrower
    return sorted(settled + brackets, key=lambda each: each.below.value)
