"""The columns of many points, in a device's memory."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_kernels.compiler.program import Cell
from sweep_kernels.engines.columns import DECLARED, Column, Sizes
from sweep_kernels.engines.opencl.devices import MAX_CODES, Device
from sweep_kernels.engines.table import Table

ALIGNMENT = 32  # numbers: each row starts where a warp can read it in whole transactions


@dataclass(frozen=True)
class DevicePoints:
    """Indices that stay on the device."""

    indices: Any
    count: int

    def __len__(self) -> int:
        return self.count


def height(sizes: Sizes) -> int:
    """The cells of a point that uses every column."""
    columns = (each for each in DECLARED.values() if sizes.keys() >= set(each.dimensions))
    return sum(math.prod(column.shape(sizes)) for column in columns)


def capacity(device: Device, sizes: Sizes) -> int:
    return max(1, device.table_bytes // (8 * height(sizes)) // ALIGNMENT) * ALIGNMENT


class DeviceTable:
    """One buffer, with a row for each cell. A column gets its rows when it is first used."""

    def __init__(self, device: Device, size: int, sizes: Sizes, grid: tuple[int, ...]) -> None:
        """The points are those of a grid of this shape, in order."""
        self.device = device
        self.size = size
        self.sizes = sizes
        self._grid = grid
        self.stride = -(-size // ALIGNMENT) * ALIGNMENT
        self.memory = device.buffer(8 * self.stride * height(sizes))
        self._first_rows: dict[str, int] = {}
        self._used_rows = 0
        self.bound: dict[object, Any] = {}

    def row(self, name: str, position: int = 0) -> int:
        if name not in self._first_rows:
            column = DECLARED[name]
            self._first_rows[name] = self._used_rows
            count = math.prod(column.shape(self.sizes))
            initial = np.float64(column.initial)
            self.device.fill(
                self.memory, initial, self._used_rows * self.stride, count * self.stride
            )
            self._used_rows += count
        return self._first_rows[name] + position

    def rows(self, cells: Iterable[Cell]) -> Any:
        return self.device.upload(np.array([self.row(*cell) for cell in cells], np.int32))

    def stored(self, name: str) -> np.ndarray:
        """A copy, as float64."""
        return self._fetch(DECLARED[name], np.float64)

    def read(self, column: Column) -> np.ndarray:
        is_narrow = np.dtype(column.type).itemsize == 1
        return self._fetch(column, np.int8 if is_narrow else np.float64).astype(
            column.type, copy=False
        )

    def _fetch(self, column: Column, dtype: Any) -> np.ndarray:
        values = np.empty((*column.shape(self.sizes), self.stride), dtype)
        source = self.memory
        offset = self.row(column.name) * self.stride
        if dtype is np.int8 and values.size:
            source = self.device.buffer(values.size)
            count = np.int32(values.size)
            self.device.keep_house(
                "narrow", values.size, self.memory, np.int64(offset), source, count
            )
            offset = 0
        return self.device.download(source, values, 8 * offset)[..., : self.size]

    def write(self, column: Column, value: Any) -> None:
        """Of each row, only what varies along the grid's axes is sent."""
        shape = column.shape(self.sizes)
        device = self.device
        values = np.broadcast_to(np.asarray(value, np.float64), (*shape, self.size))
        for position, index in enumerate(np.ndindex(shape)):
            offset = self.row(column.name, position) * self.stride
            distinct = _without_repeats(values[index], self._grid)
            if distinct.size == 1:
                device.fill(self.memory, distinct.flat[0], offset, self.size)
            elif distinct.size == self.size:
                device.upload(distinct, self.memory, 8 * offset)
            else:
                strides = np.array(np.broadcast_to(distinct, self._grid).strides) // 8
                axes = device.upload(np.column_stack([self._grid, strides]).astype(np.int32))
                arguments = (
                    device.upload(distinct),
                    axes,
                    np.int32(len(strides)),
                    np.int32(self.size),
                )
                device.keep_house("expand", self.size, self.memory, np.int64(offset), *arguments)

    def fetch_points(self, cells: list[Cell], points: DevicePoints) -> Table:
        """A table on the host, with these cells of these points."""
        block = self.device.buffer(8 * len(cells) * len(points))
        self._exchange(cells, points, block, into_table=False)
        table = Table(len(points), self.sizes)
        for cell, values in zip(
            cells, self.device.download(block, np.empty((len(cells), len(points))))
        ):
            table.cell(*cell)[...] = values
        return table

    def return_points(self, cells: list[Cell], points: DevicePoints, table: Table) -> None:
        block = self.device.upload(np.array([table.cell(*cell) for cell in cells]))
        self._exchange(cells, points, block, into_table=True)

    def _exchange(
        self, cells: list[Cell], points: DevicePoints, block: Any, into_table: bool
    ) -> None:
        self.device.keep_house(
            "exchange", len(points), self.memory, np.int64(self.stride), self.rows(cells),
            np.int32(len(cells)), points.indices, block, *map(np.int32, (len(points), into_table)),
        )  # fmt: skip

    def queues(self, column: Column) -> DeviceQueues:
        return DeviceQueues(self, column)

    def close(self) -> None:
        self.device.queue.finish()
        self.memory.release()


def _without_repeats(row: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """Shaped as the grid, but with length one along each axis on which it is constant."""
    if row.strides == (0,):
        return row[:1]
    bits = np.ascontiguousarray(row).view(np.int64).reshape(grid)  # so that NaN equals itself
    for axis in range(len(grid)):
        first = bits.take([0], axis)
        bits = first if (bits == first).all() else bits
    return np.ascontiguousarray(bits).view(np.float64)


class DeviceQueues:
    """As `Queues`. Only the counts come back."""

    def __init__(self, table: DeviceTable, column: Column) -> None:
        self.counts: dict[int, int] = {}
        self._table = table
        device = table.device
        self._codes = table.memory, np.int64(table.row(column.name) * table.stride)
        self._points = device.buffer(4 * table.size)
        self._taken = device.buffer(4)
        self._pairs = device.buffer(8 * MAX_CODES)
        device.keep_house("enumerate", table.size, self._points, np.int32(table.size))
        self.put_back(table.size)

    def take(self, code: int) -> DevicePoints:
        device = self._table.device
        size = self._table.size
        device.fill(self._taken, np.int32(0), 0, 1)
        arguments = np.int32(code), self._points, self._taken, np.int32(size)
        device.keep_house("gather", size, *self._codes, *arguments)
        return DevicePoints(self._points, self.counts.pop(code))

    def put_back(self, count: int) -> None:
        device = self._table.device
        device.fill(self._pairs, np.int32(0), 0, 2 * MAX_CODES)
        device.keep_house("tally", count, *self._codes, self._points, self._pairs, np.int32(count))
        pairs = device.download(self._pairs, np.empty((MAX_CODES, 2), np.int32))
        for key, seen in pairs[pairs[:, 0] != 0].tolist():
            self.counts[key - 1] = self.counts.get(key - 1, 0) + seen
