"""Pair the attractors of neighbouring cells, and say which pairs plainly continue each other."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sweeps.attractors.features import LEAP
from sweeps.attractors.grid import Sightings

BEND = 0.5  # a change is smooth if the next or the last one differs from it by less than this share


@dataclass(frozen=True)
class Links:
    """Rows of sightings, each paired with its likeliest successor along one axis."""

    source: np.ndarray
    target: np.ndarray
    smooth: np.ndarray


def is_contested(found: Sightings) -> np.ndarray:
    """Rows whose cell holds another attractor of the same regime."""
    if (np.diff(found.cell) > 0).all():
        return np.zeros(len(found.cell), bool)
    _, key, counts = np.unique(
        np.stack([found.cell, found.features.label]),
        axis=1,
        return_inverse=True,
        return_counts=True,
    )
    return counts[key.ravel()] > 1


def link(found: Sightings, shape: tuple[int, ...], axis: int, spread: np.ndarray) -> Links:
    """`spread` is the size of each feature across the tile."""
    stride, features = math.prod(shape[axis + 1 :]), found.features
    source = np.flatnonzero(found.cell // stride % shape[axis] < shape[axis] - 1)
    if (np.diff(found.cell) > 0).all():
        row_of_cell = np.full(math.prod(shape), -1)
        row_of_cell[found.cell] = np.arange(len(found.cell))
        target = row_of_cell[found.cell[source] + stride]
    else:
        target = _mutually_nearest(found, source, stride, spread)
    paired = (target >= 0) & (features.label[source] == features.label[target])
    source, target = source[paired], target[paired]

    change = ((features.values[target] - features.values[source]) / spread).astype(np.float32)
    size = np.einsum("ij,ij->i", change, change)
    following = np.full(len(found.cell), -1)
    following[source] = np.arange(len(source))
    first = np.flatnonzero(following[target] >= 0)
    second = following[target[first]]
    bend = change[first] - change[second]
    straight = np.einsum("ij,ij->i", bend, bend) <= BEND**2 * np.maximum(size[first], size[second])
    smooth = np.zeros(len(source), bool)
    smooth[first[straight]] = smooth[second[straight]] = True
    before, after = features.period[source], features.period[target]
    smooth &= np.maximum(before, after) <= LEAP * np.minimum(before, after)
    rest = np.flatnonzero(~smooth)
    smooth[rest] = features[source[rest]].distance(features[target[rest]]) <= 1
    return Links(source, target, smooth)


def _mutually_nearest(
    found: Sightings, source: np.ndarray, stride: int, spread: np.ndarray
) -> np.ndarray:
    from scipy.spatial import KDTree  # slow to import

    apart = 10.0 * len(spread)  # more than any distance between features
    _, label = np.unique(found.features.label, return_inverse=True)
    places = np.column_stack([apart * found.cell, apart * label, found.features.values / spread])
    tree, shift = KDTree(places), np.eye(places.shape[1])[0] * apart * stride
    distance, target = tree.query(places[source] + shift)
    _, back = tree.query(places[target] - shift)
    return np.where((distance < apart) & (back == source), target, -1)
