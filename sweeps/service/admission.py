"""Which studies the service takes: built-in models and equations, of a bounded size."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import tomli_w

from sweeps.errors import StudyError, as_table
from sweeps.models.files.reading import is_model_file
from sweeps.study.files import parse_study
from sweeps.study.ranges import count_points
from sweeps.study.study import Study, build_study

MAX_STEPS = 10**7
MAX_CHUNKS = 10**5
MAX_EQUATION_CHARACTERS = 50_000  # in all; they are traced inside the server
MAX_AUDITED = 256  # points; each may take a second


@dataclass(frozen=True)
class Limits:
    points: int
    queue: int


def as_toml(tables: dict[str, Any]) -> str:
    given = {name: table for name, table in tables.items() if table}
    try:
        if not isinstance(sweep := given.get("sweep"), dict):
            return tomli_w.dumps(given)
        # The order of the axes matters, and a writer would put the lists before the ranges.
        axes = "".join(_entry(name, axis) + "\n" for name, axis in sweep.items())
        return f"{tomli_w.dumps({k: given[k] for k in given if k != 'sweep'})}\n[sweep]\n{axes}"
    except (TypeError, RecursionError) as error:
        raise StudyError(f"study: cannot be written as TOML: {error}") from None


def _entry(key: str, value: Any) -> str:
    """`key = value`, with any table inline."""
    return tomli_w.dumps({key: 0}).removesuffix("0\n") + _inline(value)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_entry(*item) for item in value.items())} }}"
    if isinstance(value, (list, tuple)):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").strip()


def admit(text: str, limits: Limits) -> Study:
    if not text.isascii() and text.encode(errors="replace").decode() != text:
        raise StudyError("study: is not valid Unicode text")
    tables = parse_study(text)
    model = tables.get("model")
    if isinstance(model, dict) and "function" in model:
        raise StudyError("model.function: the service runs no Python; write the model as equations")
    if (isinstance(model, dict) and "file" in model) or (
        isinstance(model, str) and is_model_file(model)
    ):
        raise StudyError("model.file: the service reads no file of its own; upload yours instead")
    values = (as_table(name, tables.get(name)).values() for name in ("parameters", "initial"))
    formulas = [x for each in values for x in each if isinstance(x, str)]
    if len(str(model)) + sum(map(len, formulas)) > MAX_EQUATION_CHARACTERS:
        raise StudyError(
            f"model: is above the service's limit of {MAX_EQUATION_CHARACTERS:,} characters"
        )
    if (points := count_points(tables)) > limits.points:
        raise StudyError(
            f"sweep: {points:,} points are above this server's limit of {limits.points:,}"
        )
    study = build_study(tables, max_expansion=MAX_EQUATION_CHARACTERS)
    if study.check.count > limits.points:
        raise StudyError(f"check.count: is above this server's limit of {limits.points:,} points")
    if (study.check.audit or 0) > MAX_AUDITED:
        raise StudyError(f"check.audit: is above the service's limit of {MAX_AUDITED:,} points")
    if "svg" in (study.output.formats or ()):
        raise StudyError("output.formats: the service serves no SVG, which a browser runs; use pdf")
    if study.solver.max_steps > MAX_STEPS:
        raise StudyError(f"solver.max_steps: is above the service's limit of {MAX_STEPS:,}")
    if study.points > MAX_CHUNKS * (study.output.chunk_points or study.points):
        raise StudyError(
            f"output.chunk_points: makes more than the service's limit of {MAX_CHUNKS:,} chunks"
        )
    return study
