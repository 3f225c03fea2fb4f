"""The values that a study varies: the axes of [sweep] and the draws of [sample]."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweeps.errors import (
    StudyError,
    as_choice,
    as_integer,
    as_number,
    as_numbers,
    as_table,
    require,
    shown,
)
from sweeps.models.expressions import constant

MAX_AXIS_POINTS = 2**24  # coordinates are held in memory
MAX_SAMPLED_NAMES = 2000


def _number(place: str, value: Any) -> float:
    return as_number(place, constant(place, value))


@dataclass(frozen=True)
class Range:
    start: float
    stop: float
    scale: str = "linear"

    @classmethod
    def parse(cls, place: str, given: Any, *other_keys: str) -> Range:
        table = as_table(place, given, ("from", "to", "scale", *other_keys))
        require(place, table, "from", "to")
        start, stop = (_number(f"{place}.{key}", table[key]) for key in ("from", "to"))
        scale = as_choice(f"{place}.scale", table.get("scale", "linear"), ("linear", "log"))
        if scale == "log" and np.sign(start) * np.sign(stop) <= 0:
            raise StudyError(
                f"{place}: a log scale cannot reach or cross zero, as {start:g} to {stop:g} does"
            )
        if math.isinf(stop - start):
            raise StudyError(f"{place}: the range is too wide to be represented")
        return cls(start, stop, scale)

    @classmethod
    def parse_interval(cls, place: str, given: Any, *other_keys: str) -> Range:
        interval = cls.parse(place, given, *other_keys)
        if interval.start == interval.stop:
            raise StudyError(f"{place}: the range is empty, since 'from' equals 'to'")
        return interval

    def at(self, fraction: np.ndarray) -> np.ndarray:
        if self.scale == "log":
            decades = np.log10(abs(self.stop)) - np.log10(abs(self.start))
            return self.start * 10 ** (fraction * decades)
        return self.start + fraction * (self.stop - self.start)

    def describe(self) -> dict[str, Any]:
        return {"from": self.start, "to": self.stop, "scale": self.scale}


def count_points(tables: Mapping[str, Any]) -> int:
    """From the tables as given, so that no axis is built before a limit is checked."""
    sizes = []
    for name, axis in as_table("sweep", tables.get("sweep")).items():
        if isinstance(axis, Mapping) and "points" in axis:
            sizes.append(as_integer(f"sweep.{name}.points", axis["points"], 1, MAX_AXIS_POINTS))
        elif isinstance(axis, (list, tuple, range)) or getattr(axis, "ndim", 0) == 1:
            sizes.append(max(len(axis), 1))
    if "count" in (sample := as_table("sample", tables.get("sample"))):
        sizes.append(as_integer("sample.count", sample["count"], 1, MAX_AXIS_POINTS))
    return math.prod(sizes)


@dataclass(frozen=True)
class Axis:
    values: np.ndarray
    description: Any  # as a study would say it

    @classmethod
    def parse(cls, place: str, given: Any) -> Axis:
        if isinstance(given, Mapping):
            ends = Range.parse(place, given, "points")
            require(place, given, "points")
            points = as_integer(f"{place}.points", given["points"], 1, MAX_AXIS_POINTS)
            space = np.geomspace if ends.scale == "log" else np.linspace
            axis = cls(space(ends.start, ends.stop, points), {**ends.describe(), "points": points})
        else:
            if isinstance(given, str) or not hasattr(given, "__len__") or np.isscalar(given):
                raise StudyError(
                    f"{place}: expected a list of values or {{ from, to, points }},"
                    f" got {shown(given)}"
                )
            is_list = isinstance(given, (list, tuple))
            values = as_numbers(place, [constant(place, x) for x in given] if is_list else given)
            if values.ndim != 1 or not 0 < len(values) <= MAX_AXIS_POINTS:
                cause = "the axis is empty" if not values.size else f"got shape {values.shape}"
                raise StudyError(f"{place}: needs 1 to {MAX_AXIS_POINTS:,} values; {cause}")
            axis = cls(values, values.tolist())
        ordered = np.sort(axis.values)
        for repeated in ordered[1:][np.diff(ordered) == 0][:1]:
            raise StudyError(f"{place}: the value {repeated:g} is repeated")
        return axis


@dataclass(frozen=True)
class Sample:
    count: int
    seed: int
    ranges: dict[str, Range]

    @classmethod
    def parse(cls, given: Any) -> Sample:
        table = as_table("sample", given, ("count", "seed", "ranges"))
        require("sample", table, "count", "ranges")
        ranges = {
            name: Range.parse_interval(f"sample.ranges.{name}", value)
            for name, value in as_table("sample.ranges", table["ranges"]).items()
        }
        if not 0 < len(ranges) <= MAX_SAMPLED_NAMES:
            raise StudyError(f"sample.ranges: name 1 to {MAX_SAMPLED_NAMES} states or parameters")
        return cls(
            as_integer("sample.count", table["count"], 1, MAX_AXIS_POINTS),
            as_integer("sample.seed", table.get("seed", 0), 0, 2**53),
            ranges,
        )

    @functools.cached_property
    def values(self) -> dict[str, np.ndarray]:
        from scipy.stats import qmc  # slow to import

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            fractions = qmc.Sobol(len(self.ranges), rng=self.seed).random(self.count)
        return {name: ends.at(u) for (name, ends), u in zip(self.ranges.items(), fractions.T)}

    def describe(self) -> dict[str, Any]:
        ranges = {name: ends.describe() for name, ends in self.ranges.items()}
        return {"count": self.count, "seed": self.seed, "ranges": ranges}
