"""Evaluate a program in JAX, with one array for each scalar: a point is an element of each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from sweep_kernels.compiler.graph import UNARY, Node, Scalar
from sweep_kernels.compiler.program import Cell, Program


@jax.jit
def rough_power(x: jax.Array, exponent: jax.Array) -> jax.Array:
    """x ** exponent to a few per cent, since a float's bits are nearly its logarithm."""
    one = 0x3F800000
    logarithm = jax.lax.bitcast_convert_type(x.astype("float32"), "int32") - one
    scaled = (logarithm.astype("float32") * exponent.astype("float32")).astype("int32")
    return jax.lax.bitcast_convert_type(scaled + one, "float32").astype(x.dtype)


@jax.jit
def rounded(x: jax.Array) -> jax.Array:
    """x, of which the compiler is to know nothing more.

    So a product is not fused with the sum that follows, and a divisor does not become a reciprocal.
    """
    return jax.lax.optimization_barrier(x)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(jnp, name) for name in UNARY},
    **{name: getattr(jax.lax, name) for name in (
        "add", "sub", "mul", "div", "neg", "pow", "rem", "atan2", "max", "min", "lt", "le",
        "eq", "ne",
    )},
    "and": jnp.logical_and, "or": jnp.logical_or, "xor": jnp.logical_xor, "not": jnp.logical_not,
    "select": jnp.where, "rough_power": rough_power, "rounded": rounded,
}  # fmt: skip


_SLOW = {*UNARY, "div", "pow", "rem", "atan2", "rough_power"} - {"abs"}
WORTH_KEEPING = 7  # quick operations


def costly_shared_nodes(program: Program) -> frozenset[int]:
    """The values to keep in memory, where XLA would compute them again for each use."""
    results = [*program.writes.values(), program.done]
    operands = [arg for node in program.nodes for arg in set(node.args)]
    uses = Counter(x.index for x in (*results, *operands) if isinstance(x, Node))
    kept: set[int] = set()
    behind: dict[int, dict[int, int]] = {}  # the costs of all that would be repeated with a node
    for node in program.nodes:
        costs = {node.index: WORTH_KEEPING if node.op in _SLOW else 1}
        for arg in node.args:
            costs |= behind.get(arg.index, {}) if isinstance(arg, Node) else {}
        if uses[node.index] > 1 and sum(costs.values()) >= WORTH_KEEPING:
            kept.add(node.index)
        else:
            behind[node.index] = costs
    return frozenset(kept)


def evaluate(
    program: Program, cells: Mapping[Cell, jax.Array], like: jax.Array, kept: frozenset[int]
) -> tuple[dict[Cell, jax.Array], jax.Array]:
    """The cells written, and which points are done; `like` gives their shape and type."""
    values = {node.index: cells[cell] for cell, node in program.reads.items()}

    def value(scalar: Scalar) -> Any:
        if isinstance(scalar, Node):
            return values[scalar.index]
        return scalar if isinstance(scalar, bool) else like.dtype.type(scalar)

    for node in program.nodes:
        result = _OPERATIONS[node.op](*map(value, node.args))
        values[node.index] = jax.lax.optimization_barrier(result) if node.index in kept else result
    written = {cell: jnp.broadcast_to(value(x), like.shape) for cell, x in program.writes.items()}
    return written, jnp.broadcast_to(value(program.done), like.shape)
