"""Cut a grid of points into rectangular chunks, numbered in C order."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

Region = tuple[slice, ...]


@dataclass(frozen=True)
class Chunks:
    grid: tuple[int, ...]
    shape: tuple[int, ...]

    @classmethod
    def of_at_most(cls, points: int, grid: Sequence[int]) -> Chunks:
        """Chunks that are whole along the last axes, so that they are contiguous in C order."""
        shape: list[int] = []
        for size in reversed(grid):
            shape.insert(0, math.ceil(size / math.ceil(size / points)))
            points = max(1, points // size)
        return cls(tuple(grid), tuple(shape))

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(math.ceil(size / step) for size, step in zip(self.grid, self.shape))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def position(self, number: int) -> tuple[int, ...]:
        position: list[int] = []
        for count in reversed(self.counts):
            number, index = divmod(number, count)
            position.insert(0, index)
        return tuple(position)

    def region(self, number: int) -> Region:
        return tuple(
            slice(index * step, min((index + 1) * step, size))
            for index, step, size in zip(self.position(number), self.shape, self.grid)
        )

    def number(self, region: Region) -> int:
        number = 0
        for part, step, count in zip(region, self.shape, self.counts):
            number = number * count + part.start // step
        return number

    def __iter__(self) -> Iterator[Region]:
        return map(self.region, range(len(self)))


def shape_of(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)
