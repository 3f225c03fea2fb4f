"""Fill the variable `attractor`, a tile at a time, so that memory does not grow with the study.

Within a cell of the parameter grid, points are grouped by their features. Between neighbouring
cells, groups are joined where the features change smoothly. Classes that are still apart but might
be one, across a kink, a coarse step or a gap, are put to the test of `are_connected`.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
import zarr
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sweeps.attractors.branches import Classes
from sweeps.attractors.continuation import are_connected, read_points
from sweeps.attractors.features import Features, first_rows
from sweeps.attractors.grid import Grid, Sightings
from sweeps.attractors.matching import is_contested, link
from sweeps.layout.chunks import Chunks, Region, shape_of
from sweeps.plan.plan import Plan
from sweeps.study.points import varied_at

MAX_TESTS = 2048  # pairs followed in one round
ROUNDS = 3
NEIGHBOURS = 8  # landmarks that each landmark is compared with


@dataclass(frozen=True)
class _Landmarks:
    """The first and last sighting of each provisional class."""

    number: np.ndarray
    point: np.ndarray
    features: Features


def number_attractors(plan: Plan, dataset: xr.Dataset, array: zarr.Array) -> None:
    numbering = _Numbering(plan, Grid(dataset), array)
    for tile in numbering.grid.tiles():
        numbering.label(tile)
    if numbering.grid.axes or numbering.grid.samples_parameters:
        numbering.resolve_doubts()
    final = np.unique(numbering.classes.roots(), return_inverse=True)[1].astype(array.dtype)
    if (final != np.arange(len(final))).any():
        for region in Chunks(array.shape, array.chunks):
            array[region] = final[np.asarray(array[region])]


class _Numbering:
    def __init__(self, plan: Plan, grid: Grid, array: zarr.Array) -> None:
        self.plan, self.grid, self.array = plan, grid, array
        self.classes = Classes()
        self.landmarks: list[_Landmarks] = []
        self.doubts = [np.zeros((4, 0), np.int64)]  # two classes, and a point of each

    def label(self, tile: Region) -> None:
        grid = self.grid
        wide = tuple(slice(max(part.start - 1, 0), part.stop) for part in tile)  # to join the last
        read = functools.lru_cache(1)(lambda i: grid.sightings(wide, grid.start_blocks()[i]))
        parts = [read(i)[0] for i in range(len(grid.start_blocks()))]
        found, rows = parts[0], np.arange(len(parts[0].cell))
        if len(parts) > 1:
            cell, point = (
                np.concatenate([vars(p)[name] for p in parts]) for name in ("cell", "point")
            )
            found, rows = grid.merged(
                Sightings(cell, point, Features.joined([p.features for p in parts]))
            )
        numbers = self._numbers(found, wide, tile)[rows] if len(rows) else rows

        inner = tuple(slice(a.start - b.start, None) for a, b in zip(tile, wide))
        for i, of_block in enumerate(
            np.split(numbers, np.cumsum([len(p.cell) for p in parts])[:-1])
        ):
            region = grid.region(tile, grid.start_blocks()[i])
            values = np.append(of_block, 0)[read(i)[1][inner]]
            order = [list(region).index(name) for name in grid.dimensions]
            self.array[tuple(region[name] for name in grid.dimensions)] = values.transpose(order)

    def _numbers(self, found: Sightings, wide: Region, tile: Region) -> np.ndarray:
        shape, count, classes = shape_of(wide), len(found.cell), self.classes
        spread = np.abs(found.features.values).max(axis=0) + found.features.slack.max(axis=0)
        links = [link(found, shape, axis, spread) for axis in reversed(range(len(shape)))]
        contested = is_contested(found) & (not self.grid.samples_parameters)

        # Round a cusp, links along two axes would join branches that coexist elsewhere.
        safe = links[:1] if contested.any() else links
        pairs = [np.stack([each.source, each.target])[:, each.smooth] for each in safe]
        edges = np.concatenate([np.zeros((2, 0), int), *pairs], axis=1)
        graph = coo_array((np.ones(edges.shape[1], bool), tuple(edges)), shape=(count, count))
        size, component = connected_components(graph, directed=False)
        numbers = classes.add(size) + component

        index = np.unravel_index(found.cell, shape) if shape else ()
        earlier, cell = np.zeros(count, bool), np.zeros(count, np.int64)
        for at, outer, inner, length in zip(index, wide, tile, self.grid.shape):
            earlier |= at + outer.start < inner.start
            cell = cell * length + at + outer.start
        classes.note_contested(numbers[contested & ~earlier], cell[contested & ~earlier])
        if earlier.any():
            stored = read_points(
                self.grid.dataset["attractor"], self._positions(found.point[earlier])
            )
            classes.merge(stored.astype(np.int64), numbers[earlier])
        for each in links:
            apart = numbers[each.source] != numbers[each.target]
            ends = np.stack([each.source[apart], each.target[apart]])
            classes.merge(*numbers[ends[:, each.smooth[apart]]])
            ends = ends[:, ~each.smooth[apart] & found.features.is_exact[ends[0]]]
            ends = ends[:, np.unique(numbers[ends], axis=1, return_index=True)[1]]
            self.doubts.append(np.concatenate([numbers[ends], found.point[ends]]))
        ends = np.union1d(first_rows(component), count - 1 - first_rows(component[::-1]))
        self.landmarks.append(_Landmarks(numbers[ends], found.point[ends], found.features[ends]))
        return numbers

    def _positions(self, points: np.ndarray) -> dict[str, Any]:
        return dict(zip(self.grid.dimensions, np.unravel_index(points, self.array.shape)))

    def resolve_doubts(self) -> None:
        if not self.landmarks:
            return
        doubts = np.concatenate([*self.doubts, self._across_gaps()], axis=1)
        for _ in range(ROUNDS):
            chosen: dict[frozenset[int], int] = {}
            for i, (a, b) in enumerate(doubts[:2].T.tolist()):
                if len(chosen) < MAX_TESTS and self.classes.can_merge(a, b):
                    chosen.setdefault(frozenset(map(self.classes.root, (a, b))), i)
            if not chosen:
                return
            tested = doubts[:, list(chosen.values())]
            same = are_connected(self.plan, self.grid.dataset, *tested[2:])
            self.classes.merge(*tested[:2, same])
            doubts = np.delete(doubts, list(chosen.values()), axis=1)

    def _across_gaps(self) -> np.ndarray:
        """Pairs of classes of one regime that lie close, nearest first.

        An irregular attractor cannot be followed exactly, so those are merged if they look alike.
        """
        number, point = (
            np.concatenate([vars(each)[name] for each in self.landmarks])
            for name in ("number", "point")
        )
        features = Features.joined([each.features for each in self.landmarks])
        roots, (labels, label) = (
            self.classes.roots()[number],
            np.unique(features.label, return_inverse=True),
        )
        if len(np.unique(roots)) == len(labels):
            return np.zeros((4, 0), np.int64)
        from scipy.spatial import KDTree  # slow to import

        varied = varied_at(self.plan.study, self._positions(point))
        parameters = [x for name, x in varied.items() if name not in self.plan.study.model.states]
        places = np.column_stack([*parameters, features.values])
        places = places / (np.ptp(places, axis=0) + 1e-6 * np.abs(places).max(axis=0) + 1e-300)
        places = np.column_stack([places, 10.0 * places.shape[1] * label])
        distance, other = KDTree(places).query(
            places, k=list(range(1, min(NEIGHBOURS, len(places)) + 1))
        )
        order = np.argsort(distance, axis=None)
        a, b = order // distance.shape[1], other.ravel()[order]
        open_ = (label[a] == label[b]) & (roots[a] != roots[b])
        a, b = a[open_], b[open_]
        alike = ~features.is_exact[a] | (features.label[a] % 2 == 1)
        alike &= features[a].distance(features[b]) <= 1
        self.classes.merge(number[a[alike]], number[b[alike]])
        return np.stack([number[a], number[b], point[a], point[b]])[
            :, features.is_exact[a] & ~alike
        ]
