"""Look-ups in a table, as comparisons and choices.

`jnp.interp` and `jnp.searchsorted` search in a loop, and then index with the result. No lane can
index by itself, and a loop hides its comparisons. So both are written out by halving: one
comparison chooses the half of the table that holds the answer, the next the half of that, and so
on. A table of n entries then takes n choices and log2(n) comparisons. Those are switches like any
others, so each corner of an interpolation is located.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun

from sweep_kernels.compiler.indexing import gathered_positions
from sweep_kernels.compiler.jaxprs import all_equations
from sweep_kernels.compiler.reroll import take
from sweep_kernels.structure.switches import truncates
from sweep_kernels.structure.walk import rewrite


def may_look_up(closed: Any) -> bool:
    """Whether it has an integer that may vary, as an index or a search's result is."""
    equations = all_equations(closed)
    return any(truncates(x) or x.params.get("name") == "searchsorted" for x in equations)


def with_tables_written_out(function: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    return lambda *arguments: rewrite(jax.make_jaxpr(function)(*arguments), arguments, _look_up)[0]


def _look_up(equation: Any, operands: list[Any], varies: list[bool]) -> Any:
    name = equation.primitive.name
    params = equation.params
    if params.get("name") == "searchsorted" and len(operands) == 2 and any(varies):
        table, x = map(jnp.asarray, operands)
        found = _search(table, x, _counts_equal_entries(params["jaxpr"]))
        return found.astype(equation.outvars[0].aval.dtype)
    if name == "dynamic_slice" and any(varies[1:]):
        return _slice(jnp.asarray(operands[0]), operands[1:], varies[1:], params["slice_sizes"])
    if name == "gather" and varies[1] and operands[1].shape[-1] == 1:
        return _gather(equation, jnp.asarray(operands[0]), operands[1])
    return None


def _counts_equal_entries(search: Any) -> bool:
    """Whether its side is "right", which the jaxpr shows only in what it computes."""
    with jax.ensure_compile_time_eval():
        zeros = [np.zeros(each.shape, each.dtype) for each in search.in_avals]
        return bool(np.any(jaxpr_as_fun(search)(*zeros)[0]))


def _padded(table: jax.Array, size: int) -> jax.Array:
    """With its last entry repeated along the last axis."""
    padding = jnp.broadcast_to(table[..., -1:], (*table.shape[:-1], size - table.shape[-1]))
    return jnp.concatenate([table, padding], axis=-1)


def _search(table: jax.Array, x: jax.Array, counts_equal_entries: bool) -> jax.Array:
    """How many entries lie below each x."""
    entries = len(table)
    table = _padded(table, 2 ** entries.bit_length() - 1)
    count = jnp.zeros(x.shape, "int32")
    while size := table.shape[-1]:
        half = size // 2
        middle = table[..., half]
        is_before = x < middle if counts_equal_entries else x <= middle
        count += jnp.where(is_before, 0, half + 1)
        table = jnp.where(is_before[..., None], table[..., :half], table[..., half + 1 :])
    return jnp.minimum(count, entries)


def _choose(table: jax.Array, index: jax.Array) -> jax.Array:
    """Along the last axis. An index beyond either end gives the entry at that end."""
    table = _padded(table, 2 ** (table.shape[-1] - 1).bit_length())
    while half := table.shape[-1] // 2:
        is_before = index < half
        index = jnp.where(is_before, index, index - half)
        table = jnp.where(is_before[..., None], table[..., :half], table[..., half:])
    return table[..., 0]


def _slice(x: jax.Array, starts: list[Any], varies: list[bool], sizes: tuple[int, ...]) -> Any:
    for axis, (start, size) in enumerate(zip(starts, sizes)):
        if varies[axis]:
            windows = np.arange(size)[:, None] + np.arange(x.shape[axis] - size + 1)
            positions = np.arange(x.size).reshape(x.shape).take(windows, axis)
            x = _choose(take(x.ravel(), np.moveaxis(positions, axis + 1, -1)), start)
        else:
            x = jax.lax.dynamic_slice_in_dim(x, start, size, axis)
    return x


def _gather(equation: Any, x: jax.Array, indices: jax.Array) -> jax.Array:
    params = equation.params
    (axis,) = params["dimension_numbers"].start_index_map
    starts = range(x.shape[axis] - params["slice_sizes"][axis] + 1)
    positions = [gathered_positions(equation, np.full(indices.shape, each)) for each in starts]
    index = jnp.expand_dims(indices[..., 0], params["dimension_numbers"].offset_dims)
    chosen = _choose(take(x.ravel(), np.stack(positions, axis=-1)), index)
    chosen = jnp.broadcast_to(chosen, equation.outvars[0].aval.shape)
    if params["mode"] != jax.lax.GatherScatterMode.FILL_OR_DROP:
        return chosen
    fill = np.nan if params["fill_value"] is None else params["fill_value"]
    return jnp.where((index >= 0) & (index < len(starts)), chosen, fill).astype(x.dtype)
