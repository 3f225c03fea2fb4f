"""The operations of a `Graph`, as instructions on vectors."""

from __future__ import annotations

from collections.abc import Callable

from sweep_kernels.compiler.vector_math import FUNCTIONS, at_least, at_most
from sweep_kernels.compiler.vectors import Vector

_INSTRUCTIONS = {
    "add": "fadd contract", "sub": "fsub contract", "mul": "fmul contract", "div": "fdiv",
    "rem": "frem", "and": "and", "or": "or", "xor": "xor",
}  # fmt: skip
_PREDICATES = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
_OPERATIONS: dict[str, Callable[..., Vector]] = {
    **FUNCTIONS,
    "neg": Vector.__neg__,
    "not": Vector.__invert__,
    "abs": Vector.__abs__,
    "select": Vector.choose,
    "copy": lambda x: x,
    "rounded": lambda x: x.call("arithmetic.fence"),
}


def compute(op: str, a: Vector, *others: Vector) -> Vector:
    if op in _INSTRUCTIONS:
        return a.binary(_INSTRUCTIONS[op], *others)
    if op in _PREDICATES:
        return a.compare(_PREDICATES[op], *others)
    if op in ("max", "min"):
        (b,) = others
        result = (at_least if op == "max" else at_most)(a, b)
        return result if b.is_constant else b.compare("uno", b).choose(b, result)
    if op in _OPERATIONS:
        return _OPERATIONS[op](a, *others)
    return a.call(op)  # sqrt and the roundings are single instructions
