"""Where a gather reads and a scatter writes, as flat positions, by XLA's definitions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from sweep_kernels.compiler.graph import UnsupportedError


def _coordinates(
    shape: tuple[int, ...],
    moved_shape: tuple[int, ...],
    starts: np.ndarray,
    window_axes: Sequence[int],
    indexed_axes: Sequence[int],
    collapsed_axes: Sequence[int],
    batch_axes: dict[int, int],
) -> list[Any]:
    """Along each axis of the operand, that of every entry that is moved."""
    grid = np.indices(moved_shape, sparse=True)
    outer = [along for axis, along in enumerate(grid) if axis not in window_axes]
    kept = [axis for axis in range(len(shape)) if axis not in (*collapsed_axes, *batch_axes)]
    coordinates: list[Any] = [0] * len(shape)
    for axis, window_axis in zip(kept, window_axes):
        coordinates[axis] = grid[window_axis]
    for i, axis in enumerate(indexed_axes):
        coordinates[axis] = coordinates[axis] + starts[..., i][tuple(outer)]
    for axis, source in batch_axes.items():
        coordinates[axis] = coordinates[axis] + outer[source]
    return [np.broadcast_to(each, moved_shape) for each in coordinates]


def gathered_positions(equation: Any, indices: np.ndarray) -> np.ndarray:
    """An entry that gets the fill value has the position after the last."""
    dims = equation.params["dimension_numbers"]
    shape = equation.invars[0].aval.shape
    result = equation.outvars[0].aval.shape
    last = np.subtract(shape, equation.params["slice_sizes"])[list(dims.start_index_map)]
    starts = np.clip(indices, 0, last)
    batch = dict(zip(dims.operand_batching_dims, dims.start_indices_batching_dims))
    axes = dims.offset_dims, dims.start_index_map, dims.collapsed_slice_dims, batch
    positions = np.ravel_multi_index(tuple(_coordinates(shape, result, starts, *axes)), shape)
    if equation.params["mode"] != jax.lax.GatherScatterMode.FILL_OR_DROP:
        return np.asarray(positions)
    is_outside = np.expand_dims((starts != indices).any(axis=-1), tuple(dims.offset_dims))
    return np.where(is_outside, math.prod(shape), positions)


def scattered_positions(equation: Any, indices: np.ndarray) -> np.ndarray:
    """Of each update."""
    if equation.primitive.name == "scatter" and equation.params["update_jaxpr"] is not None:
        raise UnsupportedError("it applies a function through `.at[]`")
    dims = equation.params["dimension_numbers"]
    shape, _, updates = (var.aval.shape for var in equation.invars)
    batch = dict(zip(dims.operand_batching_dims, dims.scatter_indices_batching_dims))
    axes = dims.update_window_dims, dims.scatter_dims_to_operand_dims, dims.inserted_window_dims
    coordinates = _coordinates(shape, updates, indices, *axes, batch)
    if any(((each < 0) | (each >= size)).any() for each, size in zip(coordinates, shape)):
        raise UnsupportedError("it writes outside an array")
    return np.asarray(np.ravel_multi_index(tuple(coordinates), shape))
