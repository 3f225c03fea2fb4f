"""What an engine runs: a function of one point, applied in place to chosen points of a table."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from sweep_kernels.compiler.program import Trace

Row = Mapping[str, jax.Array]
Update = dict[str, Any]


@dataclass(frozen=True)
class Kernel:
    """`body` reads a point's columns and returns new values for some.

    If it returns a "done" among them, it is repeated on its own results until that is true.
    """

    name: str  # unique among the kernels of one engine
    body: Callable[[Row], Update]
    bits: int = 64
    is_long: bool = False  # repeated so often that slower compiling pays


class Table:
    """Named float64 columns, with points along the last axis. Flags are 0 or 1."""

    def __init__(self, size: int) -> None:
        self.size = size
        # An odd number of cache lines, or the rows of a column would share cache sets.
        self.stride = 8 * (math.ceil(size / 8) | 1)
        self.columns: dict[str, np.ndarray] = {}
        self.addresses: dict[str, int] = {}

    def require(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        if name not in self.columns:
            storage = np.zeros((*shape, self.stride))
            self.columns[name] = storage[..., : self.size]
            self.addresses[name] = storage.ctypes.data
        return self.columns[name]

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def __setitem__(self, name: str, values: Any) -> None:
        self.require(name, np.shape(values)[:-1])[...] = values

    def copy_of(self, points: np.ndarray, *names: str) -> Table:
        """A new table of these points, with those of the named columns that exist."""
        table = Table(len(points))
        for name in self.columns.keys() & names:
            table[name] = self[name][..., points]
        return table


def trace(kernel: Kernel, table: Table) -> Trace:
    """The kernel's jaxpr, as a function of just the columns it uses."""
    shapes = {name: column.shape[:-1] for name, column in sorted(table.columns.items())}
    arguments = {
        name: jax.ShapeDtypeStruct(shape, f"float{kernel.bits}") for name, shape in shapes.items()
    }
    with jax.enable_x64(kernel.bits == 64):
        closed, results = jax.make_jaxpr(kernel.body, return_shape=True)(arguments)
    jaxpr = closed.jaxpr
    used = {id(var) for equation in jaxpr.eqns for var in equation.invars}
    used.update(map(id, jaxpr.outvars))
    kept = {name: var for name, var in zip(shapes, jaxpr.invars) if id(var) in used}
    return Trace(
        closed.replace(jaxpr=jaxpr.replace(invars=list(kept.values()))),
        {name: shapes[name] for name in kept},
        {name: results[name].shape for name in sorted(results)},
    )
