"""A model: a pure JAX vector field with named states and parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from sweeps.errors import (
    StudyError,
    as_name,
    as_names,
    as_number,
    as_numbers,
    as_table,
    as_text,
    shown,
)
from sweeps.models.expressions import Expression
from sweeps.models.space import NoSpace, Space

MAX_STATES = 2000

Value = float | np.ndarray


class Model:
    """`field(t, y, p)` returns dy/dt in the order of `states`; `p.r` and `p["r"]` both work.

    `parameters` and `initial` are defaults that a study may override. `angles` are states taken
    modulo 2 pi. `forcing_period` is a number or an expression of parameters. `regimes` names
    equilibria by who survives, as in `{"coexistence": ["x", "y"]}`.
    """

    def __init__(
        self,
        field: Callable[..., Any],
        states: Sequence[str],
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        *,
        angles: Sequence[str] = (),
        forcing_period: float | str | None = None,
        regimes: Mapping[str, Iterable[str]] | None = None,
    ) -> None:
        if not callable(field):
            raise StudyError(f"model: the field must be a function f(t, y, p), got {shown(field)}")
        self.field = field
        self.states = as_names("model.states", states)
        if not 0 < len(self.states) <= MAX_STATES:
            raise StudyError(
                f"model: has {len(self.states):,} states; it needs at least one, and the limit"
                f" is {MAX_STATES:,}"
            )
        self.parameters = parameter_values(parameters)
        self.initial = initial_values(initial, self.states)
        self.angles = as_names("model.angles", angles, self.states)
        self.forcing_period = forcing_period
        if forcing_period is not None and not isinstance(forcing_period, str):
            self.forcing_period = as_number("model.forcing_period", forcing_period, positive=True)
        self.regimes = {
            as_name("model.regimes", name): as_names(f"model.regimes.{name}", present, self.states)
            for name, present in as_table("model.regimes", regimes).items()
        }
        # How the model was written, as a study's [model] table would say it
        self._origin: dict[str, Any] = {"function": getattr(field, "__name__", "field")}
        self.space: Space = NoSpace()
        for name in self.parameters:
            if name in self.states:
                raise StudyError(f"parameters.{name}: '{name}' is both a state and a parameter")

    @classmethod
    def from_equations(
        cls,
        equations: Mapping[str, str],
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Model:
        """A model from text such as `{"x": "r*x*(1 - x/K)"}`; `options` are those of `Model`."""
        field = EquationField(equations)
        model = cls(field, list(equations), parameters, initial, **options)
        model._origin = {"equations": {name: rhs.text for name, rhs in field.sides.items()}}
        return model

    @property
    def size(self) -> int:
        """How many ODEs it is: one for each state in each cell of its space."""
        return len(self.states) * self.space.cells

    def __repr__(self) -> str:
        return f"Model(states={list(self.states)}, parameters={list(self.parameters)})"


class EquationField:
    def __init__(self, equations: Any) -> None:
        self.sides = {}
        for name, text in as_table("model.equations", equations).items():
            place = f"model.equations.{as_name('model.equations', name)}"
            if isinstance(text, (int, float)):
                text = repr(as_number(place, text))
            self.sides[name] = Expression(as_text(place, text), place)

    def __call__(self, t: Any, y: Any, p: Any) -> Any:
        known = {"t": t, **dict(zip(self.sides, y))}
        for side in self.sides.values():
            if "t" in side.names and ("t" in self.sides or "t" in p):
                raise StudyError(f"{side.place}: 't' is the time; give yours another name")
            side.check_names([*known, *p])
            known.update({name: p[name] for name in side.names if name in p})
        return jnp.stack([jnp.asarray(side.evaluate(known, jnp)) for side in self.sides.values()])


def parameter_values(given: Any) -> dict[str, Value]:
    """Numbers, or arrays such as an interaction matrix."""
    values: dict[str, Value] = {}
    for name, value in as_table("parameters", given).items():
        place = f"parameters.{as_name('parameters', name)}"
        is_array = isinstance(value, (list, tuple)) or getattr(value, "ndim", 0) > 0
        values[name] = as_numbers(place, value) if is_array else as_number(place, value)
    return values


def initial_values(given: Any, states: Sequence[str]) -> dict[str, float | str]:
    """Numbers, or expressions of the parameters."""
    return {
        name: value if isinstance(value, str) else as_number(f"initial.{name}", value)
        for name, value in as_table("initial", given, states).items()
    }
