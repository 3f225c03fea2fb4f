"""Interpret a jaxpr over NumPy arrays of constants and graph nodes, unrolling its control flow."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax.extend.core import Literal

from sweep_kernels.compiler.graph import Graph, Node, UnsupportedError
from sweep_kernels.compiler.primitives import RULES, as_scalars, elementwise

MAX_ITERATIONS = 512

_CALLS = frozenset({
    "jit", "pjit", "closed_call", "core_call", "custom_jvp_call", "custom_vjp_call", "checkpoint",
    "remat", "remat2",
})  # fmt: skip
# Jitted functions that stay one node, because their bodies work on the bits of a float.
_INTRINSICS = frozenset({"rough_power"})


def flatten(graph: Graph, closed: Any, arguments: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Add the work of a jaxpr to `graph`, and return its outputs as arrays of scalars."""
    jaxpr = getattr(closed, "jaxpr", closed)
    values = dict(zip(jaxpr.constvars, map(as_scalars, getattr(closed, "consts", ()))))
    values.update(zip(jaxpr.invars, arguments))

    def read(var: Any) -> np.ndarray:
        return as_scalars(var.val) if isinstance(var, Literal) else values[var]

    for equation in jaxpr.eqns:
        results = _evaluate(graph, equation, [read(var) for var in equation.invars])
        for var, result in zip(equation.outvars, results, strict=True):
            values[var] = np.asarray(result, dtype=object).reshape(var.aval.shape)
    return [read(var) for var in jaxpr.outvars]


def _evaluate(graph: Graph, equation: Any, inputs: list[np.ndarray]) -> Sequence[Any]:
    name, params = equation.primitive.name, equation.params
    if name in _CALLS:
        if params.get("name") in _INTRINSICS:
            return [elementwise(graph, params["name"], *inputs)]
        return flatten(graph, params.get("jaxpr", params.get("call_jaxpr")), inputs)
    if name in _CONTROL_FLOW:
        return _CONTROL_FLOW[name](graph, params, inputs)
    if name not in RULES:
        raise UnsupportedError(f"it uses the JAX operation '{name}'")
    result = RULES[name](graph, equation, *inputs)
    return result if isinstance(result, list) else [result]


def _while(graph: Graph, params: dict[str, Any], inputs: list[np.ndarray]) -> list[np.ndarray]:
    first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    carry = inputs[second:]
    for _ in range(MAX_ITERATIONS):
        proceed = flatten(graph, params["cond_jaxpr"], inputs[:first] + carry)[0]
        if proceed.ndim or isinstance(proceed.item(), Node):
            raise UnsupportedError("it has a loop whose length depends on the values")
        if not proceed.item():
            return carry
        carry = flatten(graph, params["body_jaxpr"], inputs[first:second] + carry)
    raise UnsupportedError(f"it has a loop of more than {MAX_ITERATIONS} iterations")


def _scan(graph: Graph, params: dict[str, Any], inputs: list[np.ndarray]) -> list[np.ndarray]:
    if not 0 < params["length"] <= MAX_ITERATIONS:
        raise UnsupportedError(f"it has a loop of {params['length']} iterations")
    if "ft_in" in params:  # in newer releases of JAX
        first, carried, _ = (len(list(part)) for part in params["ft_in"].unpack())
    else:
        first, carried = params["num_consts"], params["num_carry"]
    carry, sequences = inputs[first : first + carried], inputs[first + carried :]
    order = slice(None, None, -1 if params["reverse"] else 1)
    rows = []
    for i in range(params["length"])[order]:
        slices = [sequence[i, ...] for sequence in sequences]
        outputs = flatten(graph, params["jaxpr"], inputs[:first] + carry + slices)
        carry = outputs[:carried]
        rows.append(outputs[carried:])
    return carry + [np.stack(column) for column in zip(*rows[order])]


def _cond(graph: Graph, params: dict[str, Any], inputs: list[np.ndarray]) -> list[np.ndarray]:
    index, *operands = inputs
    if not isinstance(index.item(), Node):
        return flatten(graph, params["branches"][int(index.item())], operands)
    results, *others = (flatten(graph, branch, operands) for branch in params["branches"])
    for number, outputs in enumerate(others, start=1):
        taken = elementwise(graph, "eq", index, float(number))
        results = [elementwise(graph, "select", taken, *pair) for pair in zip(outputs, results)]
    return results


_CONTROL_FLOW = {"while": _while, "scan": _scan, "cond": _cond}
