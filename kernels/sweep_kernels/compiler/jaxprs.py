"""Look through a jaxpr, and all that are nested in it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

PLAIN_CALLS = frozenset({"jit", "pjit", "closed_call", "core_call"})
# With those that bring a rule of their own, as for the derivative
CALLS = PLAIN_CALLS | {"custom_jvp_call", "custom_vjp_call", "checkpoint", "remat", "remat2"}


def body_of(params: dict[str, Any]) -> Any:
    """The jaxpr of a call with these parameters."""
    return params.get("jaxpr", params.get("call_jaxpr"))


def scan_operands(params: dict[str, Any]) -> tuple[int, int]:
    """How many of a scan's operands are constants, and how many are carried."""
    if "ft_in" not in params:  # in older releases of JAX
        return params["num_consts"], params["num_carry"]
    constants, carried, _ = (len(list(part)) for part in params["ft_in"].unpack())
    return constants, carried


def nested_jaxprs(value: Any) -> Iterator[Any]:
    """Those in `value`, which is a jaxpr or a parameter of an equation; closed ones stay so."""
    if hasattr(value, "eqns"):
        yield value
        for equation in value.eqns:
            yield from nested_jaxprs(list(equation.params.values()))
    elif isinstance(value, (list, tuple)):
        for item in value:
            yield from nested_jaxprs(item)


def all_equations(jaxpr: Any) -> Iterator[Any]:
    return (equation for each in nested_jaxprs(jaxpr) for equation in each.eqns)


def is_callback(equation: Any) -> bool:
    return "callback" in equation.primitive.name
