"""What every back end does, and the two that work on tables in the host's memory."""

from __future__ import annotations

import abc
import contextlib
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np

from sweep_kernels.compiler.graph import UnsupportedError
from sweep_kernels.compiler.native import compiling, host
from sweep_kernels.engines.columns import Sizes
from sweep_kernels.engines.kernel import Kernel
from sweep_kernels.engines.simd import SimdKernel
from sweep_kernels.engines.stopping import raise_if_stopped
from sweep_kernels.engines.table import AnyTable, Table
from sweep_kernels.engines.xla import XlaKernel

Compiled = Callable[[Table, np.ndarray], None]

# Points in one call of a long kernel. A call cannot be interrupted, and these take a second or so.
LONG_CALL = {"cpu": 1024, "gpu": 2**20}


class Engine(abc.ABC):
    """Runs the kernels of one model. Safe to call from several threads, on separate tables."""

    name: ClassVar[str]

    def __init__(self, identity: str | None = None, platform: str = "cpu") -> None:
        """`identity` stands for all that the kernels close over. Without it none is cached."""
        self._identity = identity
        self._platform = platform
        self._causes_told: set[str] = set()

    def capacity(self, sizes: Sizes) -> int:
        """The most points in one of its tables."""
        return sys.maxsize

    @contextlib.contextmanager
    def table(self, grid: tuple[int, ...], sizes: Sizes) -> Iterator[AnyTable]:
        """One that lives where the engine works, for the points of a grid of this shape."""
        with contextlib.closing(Table(math.prod(grid), sizes)) as table:
            yield table

    @abc.abstractmethod
    def run(self, kernel: Kernel, table: Any, points: Any = None) -> None:
        """On these points of one of its own tables, or of one on the host; by default on all."""

    def _tell_of_fallback(self, kernel: Kernel, other: str, cause: str) -> None:
        if cause not in self._causes_told:
            self._causes_told.add(cause)
            print(
                f"Note: {self.name} cannot take the kernel {kernel.name.rpartition('.')[2]}, since"
                f" {cause}. It and any like it run on {other}, which is slower",
                file=sys.stderr,
            )


class HostEngine(Engine):
    """It compiles each kernel once, to a function of a table on the host."""

    def __init__(self, identity: str | None = None, platform: str = "cpu") -> None:
        super().__init__(identity, platform)
        self._compiled: dict[str, Compiled] = {}

    @abc.abstractmethod
    def _compile(self, kernel: Kernel, sizes: Sizes) -> Compiled: ...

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


class XlaEngine(HostEngine):
    name = "xla"

    def _compile(self, kernel: Kernel, sizes: Sizes) -> Compiled:
        return XlaKernel(kernel, sizes, self._platform)


class SimdEngine(HostEngine):
    name = "simd"

    def _compile(self, kernel: Kernel, sizes: Sizes) -> Compiled:
        try:
            return SimdKernel(kernel, sizes, host(), self._identity)
        except UnsupportedError as error:  # a derivative may use an operation that its model lacks
            self._tell_of_fallback(kernel, "xla", str(error))
            return XlaKernel(kernel, sizes, "cpu")
