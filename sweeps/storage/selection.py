"""Which parameters and starts a selection of a dataset stands for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr

from sweeps.errors import StudyError
from sweeps.storage.reading import study_of


def fixed_coordinates(dataset: xr.Dataset) -> dict[str, float]:
    """The varied names that `.sel` or `.isel` has left as scalar coordinates."""
    fixed = (name for name in _varied(dataset) if name in dataset.coords and not dataset[name].ndim)
    return {name: float(dataset[name]) for name in fixed}


def values_to_compute_at(dataset: xr.Dataset, given: Mapping[str, float] = {}) -> dict[str, float]:
    """What overrides the study's own values: those `given`, else those selected down to one.

    A selection with `drop=True` forgets its value, and the study's own would be the wrong one.
    That is refused, unless the axis had only one value to select.
    """
    dropped = {}
    for name, axis in _varied(dataset).items():
        if name in dataset.coords or name in given:
            continue
        if (value := _only_value(axis)) is None:
            raise StudyError(
                f"the selection has lost the value of '{name}'; select without drop=True"
            )
        dropped[name] = value
    single = {
        name: float(dataset[name].item())
        for name in _varied(dataset)
        if name in dataset.coords and dataset[name].size == 1
    }
    return {**dropped, **single, **given}


def narrowed_ranges(dataset: xr.Dataset) -> dict[str, tuple[float, float]]:
    """The ends of each axis of which the selection holds several values, but not all."""
    return {
        name: (float(dataset[name].min()), float(dataset[name].max()))
        for name, axis in study_of(dataset)["sweep"].items()
        if 1
        < dataset.sizes.get(name, 0)
        < (axis["points"] if isinstance(axis, dict) else len(axis))
    }


def is_whole(dataset: xr.Dataset) -> bool:
    """Whether it holds every point of its study, in the study's order of axes."""
    study = study_of(dataset)
    sizes = {k: x["points"] if isinstance(x, dict) else len(x) for k, x in study["sweep"].items()}
    sizes |= {"sample": study["sample"]["count"]} if study["sample"] else {}
    return list(dataset["kind"].sizes.items()) == list(sizes.items())


def _varied(dataset: xr.Dataset) -> dict[str, Any]:
    """Each name with its axis as the study describes it, or with None if it is sampled."""
    study = study_of(dataset)
    return study["sweep"] | dict.fromkeys((study["sample"] or {}).get("ranges", ()))


def _only_value(axis: Any) -> float | None:
    if isinstance(axis, dict):
        return axis["from"] if axis["points"] == 1 else None
    return axis[0] if axis is not None and len(axis) == 1 else None
