"""The pieces of a run that touch results. They run where the results are computed."""

from __future__ import annotations

import json
import math
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from sweeps.analysis.transitions import find_transitions
from sweeps.attractors.numbering import number_attractors
from sweeps.bifurcations.lookup import branches_of
from sweeps.layout.chunks import shape_of
from sweeps.layout.variables import BRANCHES
from sweeps.plan.plan import Plan
from sweeps.storage.companion import open_with_companion
from sweeps.storage.writing import Store


class Report(NamedTuple):
    """All that the driver learns of a chunk."""

    number: int
    points: int  # 0 if it has yet to be computed
    regimes: list[int]
    is_numbered: bool = False


def _report(store: Store, number: int, values: dict[str, Any]) -> Report:
    points = math.prod(shape_of(store.chunks.region(number)))
    return Report(number, points, pd.unique(values["regime"].ravel()).tolist())


def compute_chunk(plan: Plan, store: Store, number: int) -> Report:
    region = store.chunks.region(number)
    values = plan.compute(region)
    store.write(region, values)
    return _report(store, number, values)


def check_chunk(plan: Plan, store: Store, number: int) -> Report:

    values = store.read_if_whole(number, [name for name in plan.variables if name != "attractor"])
    if values is None:
        return Report(number, 0, [])
    is_numbered = "attractor" not in plan.variables or store.read_if_whole(number, ["attractor"])
    return _report(store, number, values)._replace(is_numbered=bool(is_numbered))


def finish(plan: Plan, store: Store, branches: xr.Dataset | None) -> dict[str, Any]:
    """What needs every chunk. Returns attributes for the store."""
    attributes: dict[str, Any] = {}
    if "attractor" in plan.variables:
        store.forget("attractor")
    dataset = open_with_companion(store.location, plan)
    if "attractor" in plan.variables:
        number_attractors(plan, dataset, store.array("attractor"))
    if len(plan.study.axes) == 1 and plan.study.sample is None:
        attributes["transitions"] = json.dumps(find_transitions(dataset, plan).to_dict("records"))
    if wanted := plan.study.continuation:
        store.add_group(
            BRANCHES,
            branches_of(dataset, wanted.describe(), None) if branches is None else branches,
        )
        attributes["has_branches"] = 1
    return attributes
