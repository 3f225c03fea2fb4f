"""Fill the variable `attractor` with the number of each point's branch.

The attractors of a tile are the vertices of a graph whose edges are the smooth matches. Its
connected components are *pieces* of branches, and each point is first stored with its piece. Tiles
overlap by one cell, which joins their pieces. Only the pieces' ends and the undecided matches stay
in memory, for `match_ends` and `join_by_continuation`. Last, pieces are replaced by branches.
"""

from __future__ import annotations

import functools

import numpy as np
import xarray as xr
import zarr
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sweeps.attractors.branches import Branches, Candidates
from sweeps.attractors.closed import ClosedModel
from sweeps.attractors.continuation import are_on_one_branch, join_by_continuation, settle
from sweeps.attractors.ends import Ends, match_ends
from sweeps.attractors.grid import Grid
from sweeps.attractors.grouping import Attractors
from sweeps.attractors.levels import divide_by_level
from sweeps.attractors.matching import Matches, coexists, match
from sweeps.layout.chunks import Chunks, Region, shape_of
from sweeps.plan.plan import Plan
from sweeps.study.points import varied_at


def number_attractors(plan: Plan, dataset: xr.Dataset, array: zarr.Array) -> None:
    """`array` is where the store keeps `dataset["attractor"]`."""
    closed = ClosedModel(plan)
    # Where starts differ in their totals, a cell is a continuum at first; `levels` then divides it.
    amend = closed.amend_stored if closed.count and not closed.starts_differ else None
    grid = Grid(dataset, plan.system.angles, amend)
    pieces = _Pieces(grid, array)
    for tile in grid.tiles():
        pieces.add_tile(tile)
    if pieces.ends and (grid.axes or grid.samples_parameters):
        ends = Ends.joined(pieces.ends)
        varied = varied_at(plan.study, grid.indices(ends.point))
        parameters = [x for name, x in varied.items() if name not in plan.study.model.states]
        resumed = match_ends(pieces.branches, ends, parameters)
        candidates = Candidates.joined([*pieces.candidates, resumed])
        join_by_continuation(pieces.branches, candidates, functools.partial(_test, closed, grid))
    used = np.arange(len(pieces.branches))
    if closed.starts_differ:
        used = divide_by_level(closed, dataset, array, pieces.branches)
    _renumber(array, pieces.branches, used)


def _test(closed: ClosedModel, grid: Grid, pairs: np.ndarray) -> np.ndarray:
    points = pairs.ravel()
    parameters = varied_at(closed.plan.study, grid.indices(points))
    states = grid.read("final", points).reshape(len(points), -1).T
    settles = closed.settle if closed.count else functools.partial(settle, closed.plan)
    return are_on_one_branch(settles, parameters, states)


def _renumber(array: zarr.Array, branches: Branches, used: np.ndarray) -> None:
    roots = branches.roots()
    number_of_piece = np.searchsorted(np.union1d(0, roots[used]), roots).astype(array.dtype)
    if (number_of_piece != np.arange(len(branches))).any():
        for region in Chunks(array.shape, array.chunks):
            array[region] = number_of_piece[np.asarray(array[region])]


class _Pieces:
    """Finds and stores the pieces, a tile at a time and in the order of `Grid.tiles`."""

    def __init__(self, grid: Grid, array: zarr.Array) -> None:
        self.grid, self.array = grid, array
        self.branches = Branches()
        self.ends: list[Ends] = []
        self.candidates: list[Candidates] = []

    def add_tile(self, tile: Region) -> None:
        grid, blocks = self.grid, self.grid.start_blocks()
        widened = tuple(slice(max(part.start - 1, 0), part.stop) for part in tile)
        # Memory holds one block, so a tile of several reads each of them twice.
        read = functools.lru_cache(1)(lambda i: grid.attractors(widened, blocks[i]))
        parts = [read(i)[0] for i in range(len(blocks))]
        found, rows = parts[0], np.arange(len(parts[0]))
        if len(parts) > 1:
            found, rows = Attractors.joined(parts).grouped(grid.samples_parameters)
        pieces = self._pieces_of(found, widened, tile)[rows] if len(rows) else rows

        own = tuple(slice(a.start - b.start, None) for a, b in zip(tile, widened))
        for i, of_block in enumerate(np.split(pieces, np.cumsum(list(map(len, parts)))[:-1])):
            row_of_point = read(i)[1][own]
            # The row -1, of a point with no attractor, picks the appended 0.
            self._store(grid.region(tile, blocks[i]), np.append(of_block, 0)[row_of_point])

    def _store(self, region: dict[str, slice], values: np.ndarray) -> None:
        names = self.grid.dimensions
        order = [list(region).index(name) for name in names]
        self.array[tuple(region[name] for name in names)] = values.transpose(order)

    def _pieces_of(self, found: Attractors, widened: Region, tile: Region) -> np.ndarray:
        """A new piece for each attractor, joined to whichever others it plainly continues."""
        matches = match(found, shape_of(widened))
        coexisting = coexists(found) & (not self.grid.samples_parameters)
        # Round a cusp, matches along two axes would connect attractors that coexist. The other
        # axes then go through `Branches.join`, which refuses that.
        count, component = _components(len(found), matches[:1] if coexisting.any() else matches)
        pieces = self.branches.add(count) + component

        cell, in_overlap = self._locate(found, widened, tile)
        noted = coexisting & ~in_overlap
        self.branches.note_coexistence(pieces[noted], cell[noted])
        if in_overlap.any():
            stored = self.grid.read("attractor", found.point[in_overlap])
            self.branches.join(stored.astype(np.int64), pieces[in_overlap])
        for along_axis in matches:
            self._join_or_defer(found, pieces, along_axis)
        self.ends.append(Ends.of(found, pieces))
        return pieces

    def _locate(
        self, found: Attractors, widened: Region, tile: Region
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each attractor's cell in the whole grid, and whether an earlier tile owns that."""
        index = np.unravel_index(found.cell, shape_of(widened)) if widened else ()
        cell, in_overlap = np.zeros(len(found), np.int64), np.zeros(len(found), bool)
        for at, outer, inner, length in zip(index, widened, tile, self.grid.shape):
            in_overlap |= at + outer.start < inner.start
            cell = cell * length + at + outer.start
        return cell, in_overlap

    def _join_or_defer(self, found: Attractors, pieces: np.ndarray, matches: Matches) -> None:
        """Join the pieces that match smoothly. Keep one other match for each pair of pieces."""
        apart = pieces[matches.source] != pieces[matches.target]
        rows = np.stack([matches.source[apart], matches.target[apart]])
        smooth = matches.is_smooth[apart]
        self.branches.join(*pieces[rows[:, smooth]])
        rows = rows[:, ~smooth & found.features.is_equilibrium_or_cycle[rows[0]]]
        rows = rows[:, np.unique(pieces[rows], axis=1, return_index=True)[1]]
        self.candidates.append(Candidates(pieces[rows], found.point[rows]))


def _components(vertices: int, matches: list[Matches]) -> tuple[int, np.ndarray]:
    """How many the smooth matches leave, and each vertex's."""
    pairs = [np.stack([each.source, each.target])[:, each.is_smooth] for each in matches]
    edges = np.concatenate([np.zeros((2, 0), int), *pairs], axis=1)
    graph = coo_array((np.ones(edges.shape[1], bool), tuple(edges)), shape=(vertices, vertices))
    return connected_components(graph, directed=False)
