"""A built-in model as equations that a user can edit."""

from __future__ import annotations

import ast
import inspect
import re
import textwrap
from typing import Any

from sweeps.models.builtin import BUILT_IN
from sweeps.models.loading import describe_model
from sweeps.models.model import Model
from sweeps.models.space import Interval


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


def written_out(name: str) -> tuple[dict[str, Any], list[str]]:
    """The tables of a study, and lines that say what the model is and whose."""
    model, citation = BUILT_IN[name].model, BUILT_IN[name].citation
    comments, terms = (
        [model.field.__doc__ or "", *textwrap.wrap(citation, 96)],
        assignments_of(model),
    )
    equations = {state: terms.pop(f"d{state}") for state in model.states}
    table: dict[str, Any] = describe_model(model) | {"equations": equations}
    table |= {"define": terms} if terms else {}
    table |= {"space": model.space.describe()} if isinstance(model.space, Interval) else {}
    del table["name"], table["states"]
    return {"model": table, "parameters": model.parameters, "initial": model.initial}, comments
