"""A study with every default filled in and every name checked."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweeps.errors import StudyError, as_name, as_table, as_text, unknown
from sweeps.layout.variables import RESERVED_FOR_AXES, RESERVED_FOR_STATES
from sweeps.models.derivatives import NO_DERIVATIVE
from sweeps.models.expressions import Expression
from sweeps.models.loading import build_model, describe_model
from sweeps.models.model import EquationField, Model, Value, initial_values, parameter_values
from sweeps.models.tracing import TracedModel, trace_model
from sweeps.study.continuation import Continuation
from sweeps.study.ranges import Axis, Sample, count_points
from sweeps.study.settings import Check, Measure, Output, Solver

TABLES = (
    "title", "model", "parameters", "initial", "sweep", "sample", "solver", "measure",
    "continuation", "check", "output",
)  # fmt: skip
MAX_POINTS = 10**11
MAX_AXES = 16


@dataclass(frozen=True)
class Study:
    title: str
    model: Model
    traced: TracedModel
    parameters: dict[str, Value]  # a varied name without a value of its own has its first here
    initial: dict[str, float | Expression]
    forcing_period: float | Expression | None
    axes: dict[str, Axis]
    sample: Sample | None
    solver: Solver
    measure: Measure
    continuation: Continuation | None
    check: Check
    output: Output

    @property
    def varied_names(self) -> list[str]:
        return [*self.axes, *(self.sample.ranges if self.sample else ())]

    @property
    def dimensions(self) -> dict[str, int]:
        sizes = {name: len(axis.values) for name, axis in self.axes.items()}
        return sizes | ({"sample": self.sample.count} if self.sample else {})

    @property
    def varied(self) -> dict[str, np.ndarray]:
        """The values of each swept or sampled name."""
        swept = {name: axis.values for name, axis in self.axes.items()}
        return swept | (self.sample.values if self.sample else {})

    @property
    def numbers(self) -> dict[str, Any]:
        """Those that were given one by one, by their place."""
        lists = {k: axis.values for k, axis in self.axes.items() if type(axis.description) is list}
        tables: dict[str, Any] = {"parameters": self.parameters, "initial": self.initial}
        return {
            f"{table}.{name}": values
            for table, entries in {"sweep": lists, **tables}.items()
            for name, values in entries.items()
        }

    @property
    def points(self) -> int:
        return math.prod(self.dimensions.values())

    def describe(self) -> dict[str, Any]:
        """The tables of a study file that gives the same results."""
        return {
            "title": self.title,
            "model": describe_model(self.model),
            "parameters": {name: np.asarray(v).tolist() for name, v in self.parameters.items()},
            "initial": {name: getattr(v, "text", v) for name, v in self.initial.items()},
            "sweep": {name: axis.description for name, axis in self.axes.items()},
            "sample": self.sample.describe() if self.sample else None,
            "solver": self.solver.describe(),
            "measure": self.measure.describe(),
            "continuation": self.continuation.describe() if self.continuation else None,
            "check": self.check.describe(),
            "output": self.output.describe(),
        }


def build_study(tables: Any) -> Study:
    tables = as_table("study", tables, TABLES)
    if tables.get("model") is None:
        raise StudyError("model: missing; give a [model] with 'name', 'function' or 'equations'")
    solver, output = Solver.parse(tables.get("solver")), Output.parse(tables.get("output"))
    swept = as_table("sweep", tables.get("sweep"))
    if len(swept) > MAX_AXES:
        raise StudyError(f"sweep: {len(swept)} axes are above the limit of {MAX_AXES}")
    if (points := count_points(tables)) > MAX_POINTS:
        raise StudyError(f"sweep: {points:,} points are above the limit of {MAX_POINTS:,}")
    axes = {as_name("sweep", name): Axis.parse(f"sweep.{name}", swept[name]) for name in swept}
    sample = None if tables.get("sample") is None else Sample.parse(tables["sample"])
    varied = _varied_names(axes, sample)
    continuation = None
    if tables.get("continuation") is not None:
        continuation = Continuation.parse(tables["continuation"])
        varied = {k: ("continuation", ends[0]) for k, ends in continuation.ranges.items()} | varied
    model, lists_parameters = build_model(tables["model"])
    for name in RESERVED_FOR_STATES.intersection(model.states):
        raise StudyError(f"model: the tables use the name '{name}'; give the state another")

    parameters = dict(model.parameters)
    for name, value in parameter_values(tables.get("parameters")).items():
        if name in model.states:
            raise StudyError(
                f"parameters.{name}: '{name}' is both a state and a parameter; a state's start"
                " belongs under [initial]"
            )
        if lists_parameters and model.parameters:
            if name not in model.parameters:
                raise unknown("parameters", "parameter", name, model.parameters)
            if np.shape(value) != np.shape(parameters[name]):
                expected = np.shape(parameters[name]) or "a number"
                raise StudyError(f"parameters.{name}: expected {expected}, got {np.shape(value)}")
        parameters[name] = value
    starts = model.initial | initial_values(tables.get("initial"), model.states)
    declared = [*parameters, *model.states]
    for name, (place, first) in varied.items():
        if name not in declared and "name" in model._origin:
            raise unknown(place, "parameter or state", name, declared)
        if np.ndim(parameters.get(name, 0)):
            raise StudyError(f"{place}.{name}: an array cannot be varied, only a number")
        (starts if name in model.states else parameters).setdefault(name, first)  # type: ignore[attr-defined]

    for name in model.states:
        if name not in starts:
            raise StudyError(f"initial: the state '{name}' needs a starting value")
    scalars = [name for name, value in parameters.items() if np.ndim(value) == 0]
    known = [*scalars, *model.space.variables]
    initial = {name: _formula(f"initial.{name}", starts[name], known) for name in model.states}
    period = _formula("model.forcing_period", model.forcing_period, scalars)
    traced = trace_model(model, parameters)
    if not traced.has_jacobian and solver.end_time is None:
        raise StudyError(NO_DERIVATIVE)
    measure = Measure.parse(tables.get("measure"), model.size)
    if measure.lyapunov and solver.end_time is not None:
        raise StudyError(
            'measure.lyapunov: belongs to the long run, so solver.until must be "settled"'
        )
    formulas = [*initial.values(), period]
    if isinstance(model.field, EquationField):
        formulas += model.field.sides.values()
    mentioned = {name for formula in formulas for name in getattr(formula, "names", ())}
    for name, (place, _) in varied.items():
        if name not in declared and name in traced.unused and name not in mentioned:
            raise unknown(place, "parameter or state", name, declared)

    if continuation:
        continuation.check_names(scalars)
    check = Check.parse(tables.get("check"), model.states, scalars)

    title = as_text("title", tables["title"]) if tables.get("title") is not None else ""
    return Study(
        title,
        model,
        traced,
        parameters,
        initial,
        period,
        axes,
        sample,
        solver,
        measure,
        continuation,
        check,
        output,
    )


def _varied_names(axes: dict[str, Axis], sample: Sample | None) -> dict[str, tuple[str, float]]:
    """For each, its table and its first value."""
    varied = {name: ("sweep", float(axis.values[0])) for name, axis in axes.items()}
    for name, ends in sample.ranges.items() if sample else ():
        if as_name("sample.ranges", name) in varied:
            raise StudyError(f"sample.ranges.{name}: '{name}' is already an axis of [sweep]")
        varied[name] = ("sample.ranges", ends.start)
    for name in RESERVED_FOR_AXES.intersection(varied):
        raise StudyError(
            f"{varied[name][0]}.{name}: the results use the name '{name}' themselves;"
            " rename it in the model to vary it"
        )
    return varied


def _formula(place: str, value: Any, known: list[str]) -> Any:
    if not isinstance(value, str):
        return value
    expression = Expression(value, place)
    expression.check_names(known)
    return expression
