"""Provisional numbers, merged as they prove to be one attractor."""

from __future__ import annotations

from collections import defaultdict

import numpy as np


class Classes:
    """Union-find that refuses to merge two attractors seen together in one cell. 0 is no class."""

    def __init__(self) -> None:
        self._parent = [0]
        self._contested_cells: dict[int, set[int]] = defaultdict(set)

    def __len__(self) -> int:
        return len(self._parent)

    def add(self, count: int) -> int:
        """Returns the first of the new numbers."""
        first = len(self._parent)
        self._parent.extend(range(first, first + count))
        return first

    def note_contested(self, numbers: np.ndarray, cells: np.ndarray) -> None:
        for number, cell in zip(numbers.tolist(), cells.tolist()):
            self._contested_cells[self.root(number)].add(cell)

    def root(self, number: int) -> int:
        parent = self._parent
        while parent[number] != number:
            parent[number] = parent[parent[number]]
            number = parent[number]
        return number

    def can_merge(self, a: int, b: int) -> bool:
        a, b, cells = self.root(a), self.root(b), self._contested_cells
        return a != b and cells.get(a, set()).isdisjoint(cells.get(b, ()))

    def merge(self, first: np.ndarray, second: np.ndarray) -> None:
        cells = self._contested_cells
        for key in np.unique(first.astype(np.int64) * len(self) + second).tolist():
            a, b = sorted(map(self.root, divmod(key, len(self))))
            if self.can_merge(a, b):
                self._parent[b] = a
                if b in cells:
                    small, large = sorted((cells.pop(b), cells[a]), key=len)
                    large |= small
                    cells[a] = large

    def roots(self) -> np.ndarray:
        return np.array([self.root(number) for number in range(len(self))])
