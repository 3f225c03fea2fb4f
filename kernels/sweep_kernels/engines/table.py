"""The columns of many points: what any table offers, and the one in the host's memory."""

from __future__ import annotations

import math
import threading
from typing import Any, Protocol

import numpy as np

from sweep_kernels.engines.columns import DECLARED, Column, Sizes
from sweep_kernels.engines.queues import Queues


class AnyTable(Protocol):
    """On the host or on a device. Points lie along the last axis of what is read or written."""

    size: int
    sizes: Sizes

    def read(self, column: Column) -> np.ndarray: ...
    def write(self, column: Column, value: Any) -> None: ...

    def stored(self, name: str) -> np.ndarray:
        """A column as float64."""

    def queues(self, column: Column) -> Any:
        """The points by their code in this column, with the methods of `Queues`."""


class _SpareMemory(threading.local):
    """What a thread's tables have left. Fresh pages from the system cost more than most kernels."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}

    def take(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        spare = self.arrays.pop(name, None)
        return spare if spare is not None and spare.shape == shape else np.empty(shape)


_SPARE = _SpareMemory()


class Table:
    """Points lie along the last axis. A column takes memory from when it is first used."""

    def __init__(self, size: int, sizes: Sizes) -> None:
        self.size = size
        self.sizes = sizes
        # An odd number of cache lines, or the rows of a column would share cache sets.
        self.stride = 8 * (math.ceil(size / 8) | 1)
        self._memory: dict[str, np.ndarray] = {}
        self._stored: dict[str, np.ndarray] = {}
        self._addresses: dict[str, int] = {}
        self.bound: dict[object, Any] = {}  # what compiled kernels have worked out for this table

    def stored(self, name: str) -> np.ndarray:
        """A column as float64, in place."""
        if name not in self._stored:
            column = DECLARED[name]
            shape = (*column.shape(self.sizes), self.stride)
            memory = self._memory[name] = _SPARE.take(name, shape)
            memory.fill(column.initial)
            self._stored[name] = memory[..., : self.size]
            self._addresses[name] = memory.ctypes.data
        return self._stored[name]

    def cell(self, name: str, position: int) -> np.ndarray:
        """One value of every point, in place."""
        column = self.stored(name)
        return column[np.unravel_index(position, column.shape[:-1])]

    def queues(self, column: Column) -> Queues:
        return Queues(self.address(column.name), self.size)

    def address(self, name: str, position: int = 0) -> int:
        """Of the first point's value, at a position in the column's flattened shape."""
        self.stored(name)
        return self._addresses[name] + 8 * self.stride * position

    def read(self, column: Column) -> np.ndarray:
        return self.stored(column.name).astype(column.type, copy=False)

    def write(self, column: Column, value: Any) -> None:
        self.stored(column.name)[...] = value

    def close(self) -> None:
        """Leave the memory to this thread's next table. What was read from it becomes invalid."""
        _SPARE.arrays.update(self._memory)
        for each in (self._memory, self._stored, self._addresses, self.bound):
            each.clear()

    def copy_of(self, points: np.ndarray) -> Table:
        table = Table(len(points), self.sizes)
        for name, values in self._stored.items():
            table.stored(name)[...] = values[..., points]
        return table
