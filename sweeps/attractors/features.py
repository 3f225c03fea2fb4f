"""What identifies an attractor, whatever its phase, and how much two sightings may differ."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sweep_kernels.outcome import Kind

# By kind: the slack allowed in a state's mean and in its extremes, as shares of its range
_SLACK = {
    Kind.PERIODIC: (2e-3, 5e-3),
    Kind.QUASIPERIODIC: (0.03, 0.03),
    Kind.CHAOTIC: (0.15, 0.35),
    Kind.HETEROCLINIC: (0.1, 0.1),
}
_EQUILIBRIUM_SLACK = 1e-6  # of the value
LEAP = 1.7  # periods this many times apart may lie across a period doubling


@dataclass(frozen=True)
class Features:
    """A row for each point. Two rows show one attractor if no column differs beyond the slack."""

    label: np.ndarray  # the regime, and whether it is neutral: these must be equal
    values: np.ndarray
    slack: np.ndarray
    period: np.ndarray  # zero unless on an isolated cycle

    @classmethod
    def of(cls, measures: Mapping[str, Any], angles: Sequence[int], moving: bool) -> Features:
        """`measures` gives variables with points along the first axis; `moving` is false if they
        are all equilibria, which spares reading most of them."""
        regime, neutral = measures["regime"], measures["neutral"]
        mean = measures["mean"].reshape(len(regime), math.prod(measures["mean"].shape[1:]))
        mean = np.nan_to_num(mean) if moving else mean
        size = np.abs(mean)
        size[:, angles] = 1.0
        if moving:
            low, high = (measures[name].reshape(mean.shape) for name in ("minimum", "maximum"))
            size = np.nan_to_num(np.maximum(np.abs(low), np.abs(high)))
            size[:, angles] = 1.0
        values = [mean, np.sin(mean[:, angles])]
        # A linear state that should be zero holds rounding error instead.
        rounding = 1e-10 * size.max(axis=1, keepdims=True) + 1e-300
        slack = _EQUILIBRIUM_SLACK * size + rounding
        slacks = [slack, slack[:, angles]]
        if moving:
            shares = np.zeros((16, 2))
            shares[list(_SLACK)] = list(_SLACK.values())
            share, span = shares[regime % 16], np.nan_to_num(high - low)
            slacks[0] = slack + share[:, :1] * span
            slacks[1] = slacks[0][:, angles]
            period = np.nan_to_num(measures["period"])[:, None]
            values += [np.nan_to_num(low - mean), np.nan_to_num(high - mean), period]
            slacks += [slack + share[:, 1:] * span] * 2 + [1e-4 * period + 1e-300]
            values.append(measures["circulation"][:, None])
            slacks.append(np.full_like(period, 0.1))
        if len(angles):
            values[0] = np.where(np.isin(np.arange(mean.shape[1]), angles), np.cos(mean), mean)
        table = np.concatenate(values, axis=1) if moving or len(angles) else mean
        if neutral.any():
            table = np.where(neutral[:, None], 0.0, table)  # a continuum counts as one
        periods = table[:, -2] if moving else np.zeros(len(table))
        return cls(2 * regime + neutral, table, np.concatenate(slacks, axis=1), periods)

    @classmethod
    def joined(cls, parts: Sequence[Features]) -> Features:
        return cls(
            *(np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0]))
        )

    def __getitem__(self, rows: Any) -> Features:
        return Features(self.label[rows], self.values[rows], self.slack[rows], self.period[rows])

    def __len__(self) -> int:
        return len(self.label)

    @property
    def is_exact(self) -> np.ndarray:
        """Equilibria and cycles are polished, so their features vary smoothly with parameters."""
        return self.label // 2 % 16 <= Kind.PERIODIC

    def distance(self, other: Features) -> np.ndarray:
        """Row by row, in slacks: up to one means the same attractor."""
        apart = np.abs(self.values - other.values) / np.maximum(self.slack, other.slack)
        return np.where(self.label == other.label, apart.max(axis=1, initial=0), np.inf)


def cluster(cells: np.ndarray, features: Features) -> tuple[np.ndarray, np.ndarray]:
    """Group the rows of each cell by attractor: each row's group, and each group's first row.

    Groups are cut only at gaps, column by column, so noise cannot split one; and rows that agree
    closely are merged by hashing first, so that few are sorted.
    """
    step = np.exp2(np.floor(np.log2(features.slack)) - 2)
    rounded = pd.DataFrame(np.round(features.values / step) * step)
    rounded["cell"], rounded["label"] = cells, features.label
    alike, _ = pd.factorize(pd.util.hash_pandas_object(rounded, index=False))
    distinct = first_rows(alike)
    few = features[distinct]
    group = np.zeros(len(distinct), np.int64)
    columns = [(cells[distinct], 0), (few.label, 0), *zip(few.values.T, few.slack.T)]
    for values, slack in columns + columns[2:]:  # a cut may open a gap in an earlier column
        order = np.lexsort((values, group))
        allowed = np.broadcast_to(slack, order.shape)[order]
        gap = np.diff(values[order]) > np.maximum(allowed[1:], allowed[:-1])
        group[order] = np.concatenate([[0], np.cumsum(gap | (np.diff(group[order]) != 0))])[
            : len(order)
        ]
    groups, _ = pd.factorize(group[alike])
    return groups, first_rows(groups)


def first_rows(codes: np.ndarray) -> np.ndarray:
    """Where each of the codes 0, 1, 2, ... first occurs."""
    first = np.zeros(codes.max(initial=-1) + 1, np.int64)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return first
