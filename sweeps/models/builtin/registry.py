"""Register a function as a built-in model, under its own name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jax import Array

from sweeps.models.model import Model
from sweeps.models.tracing import Parameters

Field = Callable[[Array, Array, Parameters], Array]


@dataclass(frozen=True)
class BuiltIn:
    model: Model
    citation: str


BUILT_IN: dict[str, BuiltIn] = {}


def built_in(
    citation: str,
    parameters: dict[str, float],
    initial: dict[str, Any],
    **options: Any,
) -> Callable[[Field], Field]:
    """The states are the keys of `initial`, in order."""

    def register(field: Field) -> Field:
        model = Model(field, list(initial), parameters, initial, **options)
        model._origin = {"name": field.__name__}
        BUILT_IN[field.__name__] = BuiltIn(model, citation)
        return field

    return register
