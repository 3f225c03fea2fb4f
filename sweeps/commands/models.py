"""`sweeps models`: list the built-in models, or print one's equations and a starter study."""

from __future__ import annotations

import argparse
import inspect
import json
import re
import textwrap

from sweeps.errors import unknown
from sweeps.models.builtin import BUILT_IN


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


def equations_of(name: str) -> list[str]:
    """The assignments in the model's function, as one would write them on paper."""
    model = BUILT_IN[name].model
    body = inspect.getsource(model.field).rpartition('"""')[2].strip().splitlines()[1:-1]
    text = re.sub(r"\b(p|jnp)\.", "", textwrap.dedent("\n".join(body))).replace("**", "^")
    return re.sub(rf"(?m)^d({'|'.join(model.states)}) =", r"\1' =", text).splitlines()


def starter_study(name: str) -> str:
    model, citation = BUILT_IN[name].model, BUILT_IN[name].citation
    comments = [model.field.__doc__, *textwrap.wrap(citation, 96), "", *equations_of(name)]
    swept, value = next((key, x) for key, x in model.parameters.items() if x)
    return "\n".join([
        *(f"# {line}".rstrip() for line in comments),
        f'\n[model]\nname = "{name}"\n\n[parameters]',
        *(f"{key} = {x!r}" for key, x in model.parameters.items()),
        "\n[initial]",
        *(f"{key} = {json.dumps(x)}" for key, x in model.initial.items()),
        "\n[sweep]",
        f"{swept} = {{ from = {value / 2:.6g}, to = {1.5 * value:.6g},"
        f" points = {21 if model.space.is_extended else 201} }}",
    ])  # fmt: skip
