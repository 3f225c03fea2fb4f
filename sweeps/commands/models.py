"""`sweeps models`: list the built-in models, or print one as a study to edit."""

from __future__ import annotations

import argparse
import ast
import inspect
import re
import textwrap
from typing import Any

from sweeps.errors import unknown
from sweeps.models.builtin import BUILT_IN
from sweeps.models.loading import describe_model
from sweeps.models.model import Model
from sweeps.models.space import Interval
from sweeps.study.writing import study_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", help="print this model, as a study file")


def execute(options: argparse.Namespace) -> None:
    if options.name is None:
        width = max(map(len, BUILT_IN))
        for name, entry in BUILT_IN.items():
            print(f"{name:{width}}  {entry.model.field.__doc__}")
    elif options.name in BUILT_IN:
        print(starter_study(options.name))
    else:
        raise unknown("models", "model", options.name, BUILT_IN)


def assignments_of(model: Model) -> dict[str, str]:
    """Those in a built-in's function, as formulas."""
    function = ast.parse(inspect.getsource(model.field)).body[0]
    assert isinstance(function, ast.FunctionDef)
    return {
        each.targets[0].id: _as_formula(ast.unparse(each.value))
        for each in function.body
        if isinstance(each, ast.Assign) and isinstance(each.targets[0], ast.Name)
    }


def _as_formula(python: str) -> str:
    text = re.sub(r"\b(p|jnp)\.", "", python).replace(" ** ", "^")
    return text.replace(" * ", "*").replace(" / ", "/")


def starter_study(name: str) -> str:
    model, citation = BUILT_IN[name].model, BUILT_IN[name].citation
    comments, terms = (
        [model.field.__doc__ or "", *textwrap.wrap(citation, 96)],
        assignments_of(model),
    )
    equations = {state: terms.pop(f"d{state}") for state in model.states}
    comments += ["", *(f"{state}' = {text}" for state, text in equations.items())]
    table: dict[str, Any] = describe_model(model) | {"equations": equations}
    table |= {"define": terms} if terms else {}
    table |= {"space": model.space.describe()} if isinstance(model.space, Interval) else {}
    del table["name"], table["states"]
    swept, value = next((key, x) for key, x in model.parameters.items() if x)
    ends = [float(f"{share * float(value):.6g}") for share in (0.5, 1.5)]
    axis = {"from": ends[0], "to": ends[1], "points": 21 if model.space.is_extended else 201}
    tables = {"model": table, "parameters": model.parameters, "initial": model.initial}
    return study_text(tables | {"sweep": {swept: axis}}, comments)
