"""Studies for the page to start from, and names for its jobs."""

from __future__ import annotations

import functools
import tomllib

from sweeps.models.builtin.written_out import written_out
from sweeps.study.files import shipped_studies
from sweeps.study.study import Study
from sweeps.study.writing import study_text

FIRST = "predator_prey"
MAX_NAMES = 4  # of states, in a title


def _with_equations(text: str) -> str:
    """In place of a built-in model's name."""
    tables = tomllib.loads(text)
    if (name := tables["model"].pop("name", None)) is None:
        return text
    own, comments = written_out(name)
    if "space" in tables["model"]:
        tables["model"]["space"] = own["model"]["space"] | tables["model"]["space"]
    merged = {key: table | tables.pop(key, {}) for key, table in own.items()}
    return study_text({"title": tables.pop("title"), **merged, **tables}, comments)


@functools.cache
def starters() -> dict[str, str]:
    paths = shipped_studies()
    return {name: _with_equations(paths[name].read_text("utf-8")) for name in (FIRST, *paths)}


def title_for(study: Study) -> str:
    """Its own, or else the model and what varies."""
    described = study.describe()["model"]
    states = ", ".join(study.model.states[:MAX_NAMES]) + ", ..." * (
        len(study.model.states) > MAX_NAMES
    )
    varied = " × ".join(study.varied_names) or "one point"
    return study.title or f"{described.get('name', states)}: {varied}"
