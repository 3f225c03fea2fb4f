"""Put the equations of `model.file` in its place, so that no later step needs the file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from sweeps.errors import StudyError, as_table, as_text
from sweeps.layout.variables import RESERVED_FOR_AXES
from sweeps.models.files.draft import Draft
from sweeps.models.files.reading import is_model_file, read_model_file
from sweeps.models.loading import OPTIONS


def with_file_read(tables: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The tables, and what the user should be told of the file."""
    model = tables.get("model")
    if isinstance(model, os.PathLike) or (isinstance(model, str) and is_model_file(model)):
        model = {"file": model}
    if not isinstance(model, Mapping) or "file" not in model:
        return tables, []
    for other in model.keys() & {"name", "function", "equations"}:
        raise StudyError(f"model: give exactly one of 'file' and '{other}'")
    options = as_table("model", model, ("file", "submodels", *OPTIONS))
    path, submodels = options.pop("file"), options.pop("submodels", [])
    if not isinstance(submodels, (list, tuple)):
        raise StudyError("model.submodels: expected a list of files")
    draft = read_model_file(_path("file", path), [_path("submodels", x) for x in submodels])
    merged, notes = draft.merged_with(tables | {"model": options}), list(draft.notes)
    _free_the_axes(merged, draft, notes)
    return merged, notes


def _path(key: str, value: Any) -> Any:
    return value if isinstance(value, os.PathLike) else as_text(f"model.{key}", value)


def _free_the_axes(tables: dict[str, Any], draft: Draft, notes: list[str]) -> None:
    """A file's names are not the user's to change, so one that the results use gets a stand-in."""

    def stand_in(name: Any) -> Any:
        table = tables["initial" if name in draft.equations else "parameters"]
        if name not in RESERVED_FOR_AXES or name not in table:
            return name
        other = f"{name}_"
        while other in (*tables["parameters"], *draft.equations, *draft.define):
            if table[name] == other:
                return other
            other += "_"
        tables["parameters"][other], table[name] = table[name], other
        notes.append(f"the results use the name '{name}' themselves, so they call yours '{other}'")
        return other

    if isinstance(axes := tables.get("sweep"), Mapping):
        tables["sweep"] = {stand_in(name): axis for name, axis in axes.items()}
    sample, line = tables.get("sample"), tables.get("continuation")
    if isinstance(sample, Mapping) and isinstance(ranges := sample.get("ranges"), Mapping):
        tables["sample"] = {**sample, "ranges": {stand_in(k): x for k, x in ranges.items()}}
    if isinstance(line, Mapping) and isinstance(line.get("parameter"), str):
        tables["continuation"] = {**line, "parameter": stand_in(line["parameter"])}
