"""Bring a store of an earlier format up to date, so that a run can go on writing to it."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np

from sweeps.layout.chunks import shape_of
from sweeps.layout.variables import FORMAT_VERSION, VARIABLES
from sweeps.plan.plan import Plan
from sweeps.running.workers import Workers
from sweeps.storage.writing import Store


def variables_in_format(plan: Plan, version: int) -> list[str]:
    return [name for name in plan.variables if VARIABLES[name].since <= version]


def migrate(plan: Plan, store: Store, workers: Workers, finished: Iterable[int]) -> None:
    """Add the variables that the store lacks, as "not recorded" in its `finished` chunks.

    The version changes last, in one write. A store that is left before then is still one of the
    earlier format, and the next migration starts afresh.
    """
    attributes = store.attributes()
    if (version := attributes["format_version"]) == FORMAT_VERSION:
        return
    added = [name for name in plan.variables if VARIABLES[name].since > version]
    for name in added:
        store.add_variable(name, plan.study.dimensions, store.chunks, plan.trailing(name))
    # An absent chunk would read the same, but would count as damage and be computed again.
    for _ in workers(partial(_write_blanks, names=added), finished if added else ()):
        pass
    members = " ".join([*attributes["members"].split(), *added])
    store.publish(format_version=FORMAT_VERSION, members=members)


def _write_blanks(plan: Plan, store: Store, number: int, names: list[str]) -> None:
    region, blanks = store.chunks.region(number), {}
    for name in names:
        shape = (*shape_of(region), *plan.trailing(name).values())
        blanks[name] = np.full(shape, VARIABLES[name].fill, VARIABLES[name].dtype)
    store.write(region, blanks)
