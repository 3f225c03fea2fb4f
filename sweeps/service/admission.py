"""Which studies the service takes: built-in models and equations, of a bounded size."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import tomli_w

from sweeps.errors import StudyError, as_table
from sweeps.study.files import parse_study
from sweeps.study.study import Study, build_study

MAX_STEPS = 10**7
MAX_CHUNKS = 10**5
MAX_EQUATION_CHARACTERS = 50_000  # in all; they are traced inside the server


@dataclass(frozen=True)
class Limits:
    points: int
    queue: int


def as_toml(tables: dict[str, Any]) -> str:
    try:
        return tomli_w.dumps({name: table for name, table in tables.items() if table})
    except (TypeError, RecursionError) as error:
        raise StudyError(f"study: cannot be written as TOML: {error}") from None


def _size(axis: Any) -> float:
    """From the table as given, so that no axis is built before the limit is checked."""
    size = (
        axis.get("points", axis.get("count"))
        if isinstance(axis, dict)
        else len(axis)
        if isinstance(axis, list)
        else 1
    )
    return max(1, min(size, 1e15)) if isinstance(size, (int, float)) else 1


def admit(text: str, limits: Limits) -> Study:
    if not text.isascii() and text.encode(errors="replace").decode() != text:
        raise StudyError("study: is not valid Unicode text")
    tables = parse_study(text)
    model = tables.get("model")
    if isinstance(model, dict) and "function" in model:
        raise StudyError("model.function: the service runs no Python; write the model as equations")
    if len(str(model)) > MAX_EQUATION_CHARACTERS:
        raise StudyError(
            f"model: is above the service's limit of {MAX_EQUATION_CHARACTERS:,} characters"
        )
    points = math.prod(
        float(_size(axis))
        for axis in [*as_table("sweep", tables.get("sweep")).values(), tables.get("sample")]
    )
    if points > limits.points:
        raise StudyError(
            f"sweep: {points:,.0f} points are above this server's limit of {limits.points:,}"
        )
    study = build_study(tables)
    if study.check.count > limits.points:
        raise StudyError(f"check.count: is above this server's limit of {limits.points:,} points")
    if study.solver.max_steps > MAX_STEPS:
        raise StudyError(f"solver.max_steps: is above the service's limit of {MAX_STEPS:,}")
    if study.points > MAX_CHUNKS * (study.output.chunk_points or study.points):
        raise StudyError(
            f"output.chunk_points: makes more than the service's limit of {MAX_CHUNKS:,} chunks"
        )
    return study
