"""What an engine runs: a function of one point, applied in place to chosen points of a table."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.compiler.jax_settings import own_settings
from sweep_kernels.compiler.program import Trace
from sweep_kernels.engines.columns import DECLARED, OF_THE_MODEL, STATE, Column, Dimension, Sizes


class Row:
    """One point's columns while a kernel is traced. A read sees the writes before it."""

    def __init__(self, values: Mapping[str, jax.Array], bits: int) -> None:
        self._values, self._real = values, np.dtype(f"float{bits}")
        self._condition: Any = True
        self.written: dict[str, jax.Array] = {}

    def read(self, column: Column) -> jax.Array:
        if column.name in self.written:
            return self.written[column.name]
        value = self._values[column.name]
        return value != 0 if column.type is bool else value

    def write(self, column: Column, value: Any) -> None:
        dtype, shape = bool if column.type is bool else self._real, self._values[column.name].shape
        if not isinstance(value, jax.Array):
            value = np.broadcast_to(np.asarray(value, dtype), shape)
        elif value.dtype != dtype or value.shape != shape:
            value = jnp.broadcast_to(value.astype(dtype), shape)
        if self._condition is not True:
            value = jax.lax.select(self._condition, value, self.read(column))
        self.written[column.name] = jnp.asarray(value)

    @contextlib.contextmanager
    def where(self, condition: Any) -> Iterator[None]:
        """A kernel's `if`: the writes inside take effect only where the condition holds."""
        outer = self._condition
        self._condition = condition if outer is True else outer & condition
        try:
            yield
        finally:
            self._condition = outer

    def repeat_until(self, done: jax.Array) -> None:
        """Have the kernel run again on its own results, until this is true."""
        self.written["done"] = done


@dataclass(frozen=True)
class Kernel:
    name: str  # unique among the kernels of one engine
    body: Callable[[Row], None]
    bits: int = 64
    # Repeated so often that slower compiling pays. It must leave a point that is not yet done ready
    # to go on, since an engine may stop it after any iteration.
    is_long: bool = False
    dimensions: tuple[Dimension, ...] = ()  # of the columns it uses, beside those of the model

    is_rare: bool = False  # run so little that quick compiling matters more than quick code

    def key(self, sizes: Sizes) -> str:
        """Equal for kernels of one engine that compile to the same code."""
        return f"{self.name} {self.bits} {[sizes.get(d) for d in (STATE, *self.dimensions)]}"


def trace(kernel: Kernel, sizes: Sizes) -> Trace:
    """The kernel's jaxpr, as a function of just the columns it uses."""
    allowed = {*OF_THE_MODEL, *kernel.dimensions} & sizes.keys()
    shapes = {
        name: column.shape(sizes)
        for name, column in sorted(DECLARED.items())
        if allowed.issuperset(column.dimensions)
    }
    arguments = {
        name: jax.ShapeDtypeStruct(shape, f"float{kernel.bits}") for name, shape in shapes.items()
    }

    def written(values: Mapping[str, jax.Array]) -> dict[str, jax.Array]:
        row = Row(values, kernel.bits)
        kernel.body(row)
        return row.written

    # On a GPU, XLA's default for a matrix product is TF32, which has three digits.
    with own_settings(kernel.bits), jax.default_matmul_precision("highest"):
        closed, results = jax.make_jaxpr(written, return_shape=True)(arguments)
    jaxpr = closed.jaxpr
    used = {id(var) for equation in jaxpr.eqns for var in equation.invars}
    used.update(map(id, jaxpr.outvars))
    kept = {name: var for name, var in zip(shapes, jaxpr.invars) if id(var) in used}
    return Trace(
        closed.replace(jaxpr=jaxpr.replace(invars=list(kept.values()))),
        {name: shapes[name] for name in kept},
        {name: results[name].shape for name in sorted(results)},
    )
