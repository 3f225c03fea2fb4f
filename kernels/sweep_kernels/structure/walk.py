"""Run a jaxpr one equation at a time, knowing what each value depends on."""

from __future__ import annotations

import enum
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun

from sweep_kernels.compiler.jaxprs import CALLS, PLAIN_CALLS, body_of


class Depends(enum.Flag):
    NOTHING = 0
    ON_TIME = enum.auto()
    ON_STATE = enum.auto()
    CONTINUOUSLY = enum.auto()  # and not only through the outcome of a comparison or a rounding


class Value(NamedTuple):
    array: Any  # None where it depends on a state that was not given
    depends: Depends = Depends.NOTHING


# Given an equation and its operands, the result; or None to have it computed as it stands
Handler = Callable[[Any, list[Value]], Value | None]
# Given an equation, its operands and whether each depends on an argument: likewise
Rule = Callable[[Any, list[Any], list[bool]], Any]


@jax.jit
def is_below_seam(a: jax.Array, b: jax.Array) -> jax.Array:
    """a < b, to choose between two forms of one smooth function. It is not taken for a switch."""
    return a < b


@jax.jit
def seam_distance(x: jax.Array) -> jax.Array:
    """|x|, for such a choice. It is not taken for a kink."""
    return jnp.abs(x)


def _is_sealed(equation: Any) -> bool:
    """Whether it calls one of our own functions, whose name tells a later reader what it is."""
    names = "is_below_seam", "seam_distance", "rounded", "held_where_huge"
    return equation.params.get("name") in names


def joint(values: Sequence[Value]) -> Depends:
    depends = Depends.NOTHING
    for value in values:
        depends |= value.depends
    return depends


def _run(
    closed: Any, arguments: Sequence[Value], evaluate: Callable[..., Sequence[Value]]
) -> list[Value]:
    """`evaluate(jaxpr, equation, operands)` gives each equation's results."""
    jaxpr = getattr(closed, "jaxpr", closed)
    values = dict(zip(jaxpr.constvars, map(Value, getattr(closed, "consts", ()))))
    values.update(zip(jaxpr.invars, arguments, strict=True))

    def read(var: Any) -> Value:
        return Value(var.val) if isinstance(var, Literal) else values[var]

    for equation in jaxpr.eqns:
        results = evaluate(jaxpr, equation, [read(var) for var in equation.invars])
        values.update(zip(equation.outvars, results, strict=True))
    return [read(var) for var in jaxpr.outvars]


def walk(closed: Any, arguments: Sequence[Value], handler: Handler) -> list[Value]:
    """The handler sees each equation that depends continuously on something.

    Calls are entered, unless that would lose a rule for the derivative by the state.
    """

    def evaluate(jaxpr: Any, equation: Any, operands: list[Value]) -> list[Value]:
        depends = joint(operands)
        entered = PLAIN_CALLS if Depends.ON_STATE in depends else CALLS
        if depends and equation.primitive.name in entered and not _is_sealed(equation):
            return _run(body_of(equation.params), operands, evaluate)
        if Depends.CONTINUOUSLY in depends and (handled := handler(equation, operands)):
            return [handled]
        return [
            Value(array, depends if _is_real(var) else depends & ~Depends.CONTINUOUSLY)
            for var, array in zip(equation.outvars, as_written(jaxpr, equation, operands))
        ]

    return _run(closed, arguments, evaluate)


def rewrite(closed: Any, arguments: Sequence[Any], rule: Rule) -> list[Any]:
    """Run a jaxpr with some results replaced. Plain calls that the rule leaves are inlined."""

    def evaluate(jaxpr: Any, equation: Any, operands: list[Value]) -> list[Value]:
        replaced = rule(equation, [x.array for x in operands], [bool(x.depends) for x in operands])
        if replaced is None and equation.primitive.name in PLAIN_CALLS and not _is_sealed(equation):
            return _run(body_of(equation.params), operands, evaluate)
        arrays = as_written(jaxpr, equation, operands) if replaced is None else [replaced]
        return [Value(array, joint(operands)) for array in arrays]

    varying = [Value(x, Depends.CONTINUOUSLY) for x in arguments]
    return [each.array for each in _run(closed, varying, evaluate)]


def _is_real(var: Any) -> bool:
    return jnp.issubdtype(var.aval.dtype, jnp.floating)


def as_written(jaxpr: Any, equation: Any, operands: Sequence[Value]) -> Sequence[Any]:
    if any(operand.array is None for operand in operands):
        return [None] * len(equation.outvars)
    primitive = equation.primitive
    if primitive.name not in CALLS:
        result = primitive.bind(*(operand.array for operand in operands), **equation.params)
        return result if primitive.multiple_results else [result]
    # How such a call is bound differs between releases of JAX, so let JAX do it.
    given = {v: x.array for v, x in zip(equation.invars, operands) if not isinstance(v, Literal)}
    alone = jaxpr.replace(
        constvars=[], invars=list(given), outvars=equation.outvars, eqns=[equation]
    )
    return jaxpr_as_fun(ClosedJaxpr(alone, ()))(*given.values())


def primitives_in(closed: Any) -> set[str]:
    """The names of all that `walk` could meet."""
    names = set()
    for equation in getattr(closed, "jaxpr", closed).eqns:
        names.add(name := equation.primitive.name)
        if name in CALLS and not _is_sealed(equation):
            names |= primitives_in(body_of(equation.params))
    return names
