"""Run a plan into a store: create it, fill its chunks, then add what needs all of them."""

from __future__ import annotations

import json
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr
from tqdm.auto import tqdm

from sweep_kernels.outcome import Kind
from sweeps.analysis.companion import open_with_companion
from sweeps.analysis.transitions import find_transitions
from sweeps.attractors.numbering import number_attractors
from sweeps.bifurcations.lookup import branches_of
from sweeps.models.loading import describe_model
from sweeps.running.plan import PEAKS, Plan
from sweeps.running.workers import on_threads
from sweeps.storage.layout import BRANCHES, FORMAT_VERSION, VARIABLES
from sweeps.storage.reading import open_store
from sweeps.storage.regimes import Regimes
from sweeps.storage.writing import Coordinate, Store


def run_plan(plan: Plan, location: Any, progress: bool | None) -> xr.Dataset:
    """`progress=None` shows a bar only on a terminal or in a notebook."""
    store = Store(location)
    _create(plan, store)
    _fill(plan, store, progress)
    _finish(plan, store)
    return open_with_companion(location, plan)


def _create(plan: Plan, store: Store) -> None:
    study = plan.study
    coordinates: dict[str, Coordinate] = {"state": ("state", np.array(study.model.states), {})}
    for name, axis in study.axes.items():
        coordinates[name] = (name, axis.values, {})
    for name, values in study.sample.values.items() if study.sample else ():
        coordinates[name] = ("sample", values, {})
    if space := study.model._space:
        meaning = {"long_name": f"{space.variable} / {space.length}"}
        coordinates["position"] = ("position", space.positions, meaning)
    if study.measure.lyapunov:
        coordinates["exponent"] = ("exponent", np.arange(study.measure.lyapunov), {})
    store.add_coordinates(coordinates)
    sizes = {"peak": PEAKS} | {name: len(values) for name, (_, values, _) in coordinates.items()}
    for name in plan.variables:
        trailing = {dim: sizes[dim] for dim in VARIABLES[name].dims if dim in sizes}
        store.add_variable(name, study.dimensions, plan.chunks, trailing)
    versions = {name: metadata.version(name) for name in ("ode-sweeps", "jax", "diffrax", "zarr")}
    store.publish(
        format_version=FORMAT_VERSION,
        title=study.title,
        study=json.dumps(study.describe()),
        model_fingerprint=study.traced.fingerprint,
        engine=plan.system.field.engine_name,
        versions=json.dumps(versions),
        **({"coordinates": " ".join(study.sample.ranges)} if study.sample else {}),
    )


def _fill(plan: Plan, store: Store, progress: bool | None) -> None:
    regimes = Regimes.of_model(describe_model(plan.study.model))
    seen = {int(Kind.PENDING)}
    hidden = None if progress is None else not progress
    with tqdm(total=plan.study.points, unit=" points", unit_scale=True, disable=hidden) as bar:
        for finished in on_threads(plan, store, range(len(plan.chunks))):
            bar.update(finished.points)
            if not seen.issuperset(finished.regimes):
                seen.update(finished.regimes)
                store.array("regime").update_attributes(regimes.attributes(seen))
                store.publish()
    store.array("regime").update_attributes(regimes.attributes(seen - {Kind.PENDING}))


def _finish(plan: Plan, store: Store) -> None:
    attributes: dict[str, Any] = {}
    if "attractor" in plan.variables:
        number_attractors(plan, open_store(store.location), store.array("attractor"))
    if len(plan.study.axes) == 1 and plan.study.sample is None:
        found = find_transitions(open_store(store.location), plan)
        attributes["transitions"] = json.dumps(found.to_dict("records"))
    if wanted := plan.study.continuation:
        dataset = open_with_companion(store.location, plan)
        store.add_group(BRANCHES, branches_of(dataset, wanted.describe(), None))
        attributes["has_branches"] = 1
    store.publish(**attributes, complete=1)
