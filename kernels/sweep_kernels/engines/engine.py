"""Compile each kernel once, for the engine that can take it, and run it."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sweep_kernels.compiler.graph import UnsupportedError
from sweep_kernels.compiler.native import Target, compiling, host
from sweep_kernels.engines.columns import Sizes
from sweep_kernels.engines.kernel import Kernel
from sweep_kernels.engines.simd import SimdKernel
from sweep_kernels.engines.stopping import raise_if_stopped
from sweep_kernels.engines.table import Table
from sweep_kernels.engines.xla import XlaKernel

Compiled = Callable[[Table, np.ndarray], None]

# Points in one call of a long kernel. A call cannot be interrupted, and these take a second or so.
LONG_CALL = {"cpu": 1024, "gpu": 2**20}


class Engine:
    """Runs the kernels of one model. Safe to call from several threads, on separate tables."""

    def __init__(
        self,
        name: str,
        identity: str | None = None,
        platform: str = "cpu",
        target: Target | None = None,
    ) -> None:
        self.name = name
        self._identity, self._platform, self._target = identity, platform, target
        self._compiled: dict[str, Compiled] = {}

    def capacity(self, sizes: Sizes) -> int:
        """The most points in one of its tables."""
        return sys.maxsize

    @contextlib.contextmanager
    def table(self, grid: tuple[int, ...], sizes: Sizes) -> Iterator[Any]:
        """One that lives where the engine works, for the points of a grid of this shape."""
        with contextlib.closing(Table(math.prod(grid), sizes)) as table:
            yield table

    def run(self, kernel: Kernel, table: Table, points: np.ndarray | None = None) -> None:
        points = np.arange(table.size) if points is None else points
        if not len(points):
            return
        raise_if_stopped()
        key = kernel.key(table.sizes)
        if key not in self._compiled:
            with compiling():
                if key not in self._compiled:
                    self._compiled[key] = self._compile(kernel, table.sizes)
        size = LONG_CALL[self._platform] if kernel.is_long else len(points)
        for first in range(0, len(points), size):
            raise_if_stopped()
            self._compiled[key](table, points[first : first + size])

    def _compile(self, kernel: Kernel, sizes: Sizes) -> Compiled:
        if self.name == "simd":
            try:
                return SimdKernel(kernel, sizes, self._target or host(), self._identity)
            except UnsupportedError:
                pass  # a model's derivative may use an operation that the model does not
        return XlaKernel(kernel, sizes, self._platform)
