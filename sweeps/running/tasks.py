"""The pieces of a run that touch results. They run where the results are computed."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import pandas as pd

from sweeps.layout.chunks import shape_of
from sweeps.layout.variables import FILLED_LAST
from sweeps.plan.plan import Plan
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


def check_chunk(plan: Plan, store: Store, number: int, names: list[str]) -> Report:
    """`names` are the variables that the store should have."""
    values = store.read_if_whole(number, [name for name in names if name not in FILLED_LAST])
    if values is None:
        return Report(number, 0, [])
    last = [name for name in names if name in FILLED_LAST]
    is_numbered = not last or store.read_if_whole(number, last)
    return _report(store, number, values)._replace(is_numbered=bool(is_numbered))
