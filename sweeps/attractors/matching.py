"""Step 3, match: pair the attractors of adjacent cells, and say which pairs are one branch.

Two attractors of one regime are paired if each is the other's nearest in feature space. Nearness
alone would also pair the two sides of a jump at a fold, so a pair must pass a test. Along a smooth
branch u(p), on a grid of spacing h, first differences of u are O(h) and second differences O(h^2);
at a jump both are O(1). So two consecutive steps d and d' are smooth if

    |d' - d| <= MAX_BEND max(|d|, |d'|),

and neither doubles the period. So is a step within the features' tolerance. Other pairs are left
to `continuation`.

See matching in Datseris, Rossi and Wagemakers (2023), who bound the distance itself.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sweeps.attractors.features import DOUBLING_RATIO
from sweeps.attractors.grouping import Attractors

# Halfway between a straight branch, where the ratio is 0, and a jump, where it is about 1.
MAX_BEND = 0.5
# Scaled features lie within 2 of each other. An offset of this much for each feature exceeds any
# distance between them, and keeps cells or categories apart in one search tree.
SEPARATION = 10.0


@dataclass(frozen=True)
class Matches:
    """Pairs of rows of `Attractors`: `target` lies one cell after `source` along an axis."""

    source: np.ndarray
    target: np.ndarray
    is_smooth: np.ndarray


def match(found: Attractors, shape: tuple[int, ...]) -> list[Matches]:
    """Along each axis of a tile of this shape, from the last axis to the first."""
    features = found.features
    scale = np.abs(features.values).max(axis=0) + features.tolerance.max(axis=0)
    matches = []
    for axis in reversed(range(len(shape))):
        source, target = _pairs(found, shape, axis, scale)
        matches.append(Matches(source, target, _are_smooth(found, source, target, scale)))
    return matches


def coexists(found: Attractors) -> np.ndarray:
    """Rows whose cell holds another attractor of the same category."""
    if _is_one_to_a_cell(found):
        return np.zeros(len(found), bool)
    keys = np.stack([found.cell, found.features.category])
    _, key, counts = np.unique(keys, axis=1, return_inverse=True, return_counts=True)
    return counts[key.ravel()] > 1


def _is_one_to_a_cell(found: Attractors) -> bool:
    """The usual case, which needs no search."""
    return bool((np.diff(found.cell) > 0).all())


def _pairs(
    found: Attractors, shape: tuple[int, ...], axis: int, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    stride, category = math.prod(shape[axis + 1 :]), found.features.category
    source = np.flatnonzero(found.cell // stride % shape[axis] < shape[axis] - 1)
    if _is_one_to_a_cell(found):
        row_of_cell = np.full(math.prod(shape), -1)
        row_of_cell[found.cell] = np.arange(len(found))
        target = row_of_cell[found.cell[source] + stride]
    else:
        target = _mutually_nearest(found, source, stride, scale)
    paired = (target >= 0) & (category[source] == category[target])
    return source[paired], target[paired]


def _mutually_nearest(
    found: Attractors, source: np.ndarray, stride: int, scale: np.ndarray
) -> np.ndarray:
    """For each source, its partner `stride` cells on, or -1."""
    from scipy.spatial import KDTree  # slow to import

    apart = SEPARATION * len(scale)
    _, category = np.unique(found.features.category, return_inverse=True)
    places = np.column_stack([apart * found.cell, apart * category, found.features.values / scale])
    tree, to_next_cell = KDTree(places), np.eye(places.shape[1])[0] * apart * stride
    distance, target = tree.query(places[source] + to_next_cell)
    _, back = tree.query(places[target] - to_next_cell)
    return np.where((distance < apart) & (back == source), target, -1)


def _are_smooth(
    found: Attractors, source: np.ndarray, target: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    features = found.features
    steps = ((features.values[target] - features.values[source]) / scale).astype(np.float32)
    step_from = np.full(len(found), -1)
    step_from[source] = np.arange(len(source))
    first = np.flatnonzero(step_from[target] >= 0)
    second = step_from[target[first]]  # the step that starts where `first` ends

    squares = _squared_norms(steps)
    longer = np.maximum(squares[first], squares[second])
    straight = _squared_norms(steps[first] - steps[second]) <= MAX_BEND**2 * longer
    smooth = np.zeros(len(source), bool)
    smooth[first[straight]] = smooth[second[straight]] = True

    before, after = features.period[source], features.period[target]
    smooth &= np.maximum(before, after) <= DOUBLING_RATIO * np.minimum(before, after)
    rest = np.flatnonzero(~smooth)
    smooth[rest] = features[source[rest]].agree_with(features[target[rest]])
    return smooth


def _squared_norms(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)
