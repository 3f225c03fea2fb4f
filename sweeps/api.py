"""`sweeps.sweep` and `sweeps.open`: studies from Python."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from typing import Any

import xarray as xr
from zarr.storage import MemoryStore

from sweeps.analysis.companion import open_with_companion
from sweeps.errors import StudyError
from sweeps.models.model import Model
from sweeps.running.driver import run_plan
from sweeps.running.plan import Plan
from sweeps.storage.location import Location
from sweeps.storage.reading import check_format
from sweeps.study.study import build_study

Table = Mapping[str, Any] | None


def sweep(
    model: str | Model | Mapping[str, Any],
    sweep: Table = None,
    *,
    parameters: Table = None,
    initial: Table = None,
    sample: Table = None,
    solver: Table = None,
    measure: Table = None,
    continuation: Table = None,
    check: Table = None,
    output: Table = None,
    title: str = "",
    store: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Find the long-run behaviour of `model` at every point of a grid.

    Each argument up to `title` takes what the table of that name takes in a study file; an axis
    of `sweep` may also be an array. Results stay in memory, unless `store` names a folder.
    `progress=None` shows a bar on a terminal or in a notebook. Bad input raises `StudyError`.
    """
    tables = {
        "title": title,
        "model": model,
        "parameters": parameters,
        "initial": initial,
        "sweep": sweep,
        "sample": sample,
        "solver": solver,
        "measure": measure,
        "continuation": continuation,
        "check": check,
        "output": output,
    }
    plan = Plan(build_study(tables))
    for note in plan.notes:
        print(f"Note: {note}", file=sys.stderr)
    if store is None:
        return run_plan(plan, MemoryStore(), progress).load()
    return run_plan(plan, Location.of(store).store, progress)


def open_results(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a results folder or its `sweep.zarr`. Values are read when they are used."""
    try:
        dataset = open_with_companion(Location.of(path).store)
    except (FileNotFoundError, NotADirectoryError):
        raise StudyError(f"{path}: holds no results") from None
    check_format(dataset.attrs, os.fspath(path))
    return dataset
