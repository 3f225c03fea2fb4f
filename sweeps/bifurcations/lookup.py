"""The branches that belong to a dataset or to a selection of it: stored, or else computed."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep_kernels.outcome import Kind
from sweeps.attractors.grouping import first_rows
from sweeps.bifurcations.continuation import run_continuation
from sweeps.errors import StudyError
from sweeps.models.model import Model
from sweeps.storage.companion import companion_of, plan_of
from sweeps.storage.reading import (
    attractor_numbers,
    blocks,
    ends_on_saddle,
    parameter_axes,
    point_dimensions,
    study_of,
)
from sweeps.storage.selection import values_to_compute_at
from sweeps.study.continuation import Continuation


def stored_branches(dataset: xr.Dataset) -> xr.Dataset | None:
    """Unless a selection has moved a parameter away from where they were computed."""
    branches, study = companion_of(dataset).branches, study_of(dataset)
    if branches is None:
        return None
    first = json.loads(branches.attrs["parameters"])[0]
    fixed = {k: v for k, v in values_to_compute_at(dataset).items() if k in study["parameters"]}
    return (
        branches
        if all(k == first or v == study["parameters"][k] for k, v in fixed.items())
        else None
    )


def branches_of(dataset: xr.Dataset, table: Any, model: Model | None) -> xr.Dataset:
    if table is None and (stored := stored_branches(dataset)) is not None:
        return stored
    plan, values = plan_of(dataset, model), values_to_compute_at(dataset)
    wanted = Continuation.parse(_along_the_axes(dataset) if table is None else table)
    wanted.check_names(plan.study.traced.scalars)
    key = json.dumps([wanted.describe(), values])
    cache = companion_of(dataset).computed
    if model is not None or key not in cache:
        seen = cycles_seen(dataset, wanted.parameter) if wanted.cycles else pd.DataFrame()
        cache[key] = run_continuation(plan, wanted, values, seen)
    return cache[key]


def _along_the_axes(dataset: xr.Dataset) -> dict[str, Any]:
    tables = [
        {"parameter": name, "from": float(dataset[name].min()), "to": float(dataset[name].max())}
        for name in parameter_axes(dataset)
    ]
    if not 0 < len(tables) <= 2:
        if study_of(dataset).get("continuation"):
            return study_of(dataset)["continuation"]
        raise StudyError(
            "continuation: give a table such as {'parameter': 'r', 'from': 0, 'to': 1}"
        )
    has_cycles = any(
        code % 16 == Kind.PERIODIC for code in np.atleast_1d(dataset["regime"].attrs["flag_values"])
    )
    return tables[0] | ({"second": tables[1]} if len(tables) > 1 else {"cycles": has_cycles})


def cycles_seen(dataset: xr.Dataset, parameter: str) -> pd.DataFrame:
    """One point on each periodic attractor, if only `parameter` and the start vary."""
    study, rows = study_of(dataset), {}
    sampled = set((study["sample"] or {}).get("ranges", ())) & set(study["parameters"])
    if (
        not {"final", "period"} <= set(dataset)
        or sampled
        or set(parameter_axes(dataset)) - {parameter}
    ):
        return pd.DataFrame()
    for block in blocks(dataset):
        # Saddles have no number, so their regimes tell them apart.
        numbers = (attractor_numbers(block) + 1).where(~ends_on_saddle(block), -block["regime"])
        numbers = numbers * (block["kind"] == Kind.PERIODIC)
        index, found = pd.factorize(numbers.values.ravel())
        for number, first in list(zip(found, first_rows(index)))[:100]:
            point = block.isel(
                dict(zip(point_dimensions(block), np.unravel_index(first, numbers.shape)))
            )
            if number and number not in rows and not point.get("neutral", False):
                measures = {
                    "final": point["final"].values.ravel(),
                    "period": float(point["period"]),
                }
                rows[number] = values_to_compute_at(point) | measures
    return pd.DataFrame(list(rows.values()))
