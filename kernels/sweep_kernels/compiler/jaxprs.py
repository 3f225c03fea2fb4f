"""Look through a jaxpr, and all that are nested in it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any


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
