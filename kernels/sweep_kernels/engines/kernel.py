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


def _both(a: Any, b: Any) -> Any:
    return b if a is True else a if b is True else a & b


class Row:
    """One point's columns while a kernel is traced. A read sees the writes before it."""

    def __init__(self, values: Mapping[str, jax.Array], bits: int) -> None:
        self._values = values
        self._real = np.dtype(f"float{bits}")
        self._condition: Any = True  # of the `where` blocks that are open
        self._remains: Any = True  # whether the point has not yet left the kernel
        self.written: dict[str, jax.Array] = {}

    def read(self, column: Column) -> jax.Array:
        if column.name in self.written:
            return self.written[column.name]
        value = self._values[column.name]
        return value != 0 if column.type is bool else value

    def write(self, column: Column, value: Any) -> None:
        dtype = bool if column.type is bool else self._real
        shape = self._values[column.name].shape
        if not isinstance(value, jax.Array):
            value = np.broadcast_to(np.asarray(value, dtype), shape)
        elif value.dtype != dtype or value.shape != shape:
            value = jnp.broadcast_to(value.astype(dtype), shape)
        if self._remains is False:
            raise TypeError(f"{column.name} is written after every point has left the kernel")
        if (takes_effect := _both(self._condition, self._remains)) is not True:
            value = jax.lax.select(takes_effect, value, self.read(column))
        self.written[column.name] = jnp.asarray(value)

    @contextlib.contextmanager
    def where(self, condition: Any) -> Iterator[None]:
        """A kernel's `if`: the writes inside take effect only where the condition holds."""
        outer = self._condition
        self._condition = _both(outer, condition)
        try:
            yield
        finally:
            self._condition = outer

    def leave(self) -> None:
        """A kernel's `return`: for the points that get here, no later write takes effect."""
        if self._condition is True:
            self._remains = False
        else:
            self._remains = _both(self._remains, jnp.logical_not(self._condition))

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
