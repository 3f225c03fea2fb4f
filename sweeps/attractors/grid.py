"""Read a tile of the parameter grid, and list the attractors seen in each of its cells."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from sweep_kernels.outcome import Kind
from sweeps.attractors.features import Features, cluster
from sweeps.layout.chunks import Chunks, Region, shape_of
from sweeps.layout.regimes import has_attractor
from sweeps.storage.reading import parameter_axes, point_dimensions, start_dimensions, study_of

BLOCK_VALUES = 2**20  # points times states read at once
SAMPLED_SLACK = 0.1  # of a feature's spread, where parameters differ from sample to sample


def angle_columns(dataset: xr.Dataset) -> list[int]:
    model = study_of(dataset)["model"]
    return [model["states"].index(name) for name in model.get("angles", ())]


@dataclass(frozen=True)
class Sightings:
    """One row for each attractor in each cell."""

    cell: np.ndarray  # within the tile
    point: np.ndarray  # of the study, where it was seen
    features: Features

    def __getitem__(self, rows: np.ndarray) -> Sightings:
        return Sightings(self.cell[rows], self.point[rows], self.features[rows])


class _Block(dict):
    """A block's variables, read when first needed, with a row for each point on an attractor."""

    def __init__(self, dataset: xr.Dataset, order: list[str]) -> None:
        self.dataset, self.order = dataset, order
        self.rows: np.ndarray | slice = slice(None)
        found = has_attractor(self["regime"] % 16)
        self.size = len(found)
        if not found.all():
            self.rows = np.flatnonzero(found)
            self["regime"] = self["regime"][self.rows]

    def __missing__(self, name: str) -> np.ndarray:
        values = self.dataset[name].compute().transpose(*self.order, ...).values
        return self.setdefault(
            name, values.reshape(-1, *values.shape[len(self.order) :])[self.rows]
        )


class Grid:
    """A dataset seen as cells of parameter values, each with many starts."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset, self.axes = dataset, parameter_axes(dataset)
        self.dimensions = point_dimensions(dataset)
        self.starts = [name for name in self.dimensions if name not in self.axes]
        self.samples_parameters = self.starts != start_dimensions(dataset)
        self.shape = tuple(dataset.sizes[name] for name in self.axes)
        self.angles = angle_columns(dataset)
        self.moving = any(
            has_attractor(code % 16) and code % 16 != Kind.EQUILIBRIUM
            for code in np.atleast_1d(dataset["regime"].attrs["flag_values"])
        )
        self.block_points = max(1, BLOCK_VALUES * dataset["kind"].size // dataset["mean"].size)
        self.block_points //= 3 if self.moving else 1
        self.start_shape = tuple(dataset.sizes[name] for name in self.starts)

    def tiles(self) -> Iterator[Region]:
        cells = max(1, self.block_points // math.prod(self.start_shape))
        return iter(Chunks.of_at_most(cells, self.shape))

    def start_blocks(self) -> list[Region]:
        return list(Chunks.of_at_most(max(1, self.block_points), self.start_shape))

    def region(self, tile: Region, starts: Region) -> dict[str, slice]:
        return dict(zip([*self.axes, *self.starts], (*tile, *starts)))

    def sightings(self, tile: Region, starts: Region) -> tuple[Sightings, np.ndarray]:
        """Also each point's row among them, or -1; shaped by tile, then by starts."""
        region = self.region(tile, starts)
        block = _Block(self.dataset.isel(region), list(region))
        rows = np.arange(block.size)[block.rows]
        ranges = {name: np.arange(part.start, part.stop) for name, part in region.items()}
        index = dict(zip(ranges, np.meshgrid(*ranges.values(), indexing="ij", sparse=True)))
        point = np.zeros((), np.int64)
        for name in self.dimensions:
            point = point * self.dataset.sizes[name] + index[name]
        cell = rows // math.prod(shape_of(starts))
        found = Sightings(cell, np.ravel(point)[rows], Features.of(block, self.angles, self.moving))
        row_of_point, groups = np.full(block.size, -1), np.arange(len(rows))
        if self.starts:
            found, groups = self.merged(found)
        row_of_point[rows] = groups
        return found, row_of_point.reshape(shape_of((*tile, *starts)))

    def merged(self, found: Sightings) -> tuple[Sightings, np.ndarray]:
        """Each attractor once in each cell, and where each row went."""
        features = found.features
        if self.samples_parameters and len(features):
            loose = np.maximum(features.slack, SAMPLED_SLACK * np.ptp(features.values, axis=0))
            features = replace(features, slack=loose)
        groups, first = cluster(found.cell, features)
        return replace(found, features=features)[first], groups
