"""Bring a store of an earlier format up to date, so that a run can go on writing to it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from sweeps.layout.chunks import shape_of
from sweeps.layout.variables import FORMAT_VERSION, MODE, VARIABLES
from sweeps.plan.plan import Plan
from sweeps.running.workers import Workers
from sweeps.storage.writing import Store
from sweeps.study.study import Study


def predates_patterns(study: Study, attributes: Mapping[str, Any]) -> bool:
    """Whether a store is of the built-in model with space, from before it had a `mode`.

    Its regimes do not tell patterns apart, so new chunks cannot be added to its own.
    """
    has_mode = MODE in (*attributes["members"].split(), *study.varied_names)
    return study.model.space.is_extended and not has_mode


def stored_variables(plan: Plan, attributes: Mapping[str, Any]) -> list[str]:
    version, lacks_mode = attributes["format_version"], predates_patterns(plan.study, attributes)
    names = (name for name in plan.variables if VARIABLES[name].since <= version)
    return [name for name in names if not (lacks_mode and name == MODE)]


def migrate(plan: Plan, store: Store, workers: Workers, finished: Iterable[int]) -> None:
    """Add the variables that the store lacks, as "not recorded" in its `finished` chunks.

    The version changes last, in one write. A store that is left before then is still one of the
    earlier format, and the next migration starts afresh.
    """
    attributes = store.attributes()
    stored = stored_variables(plan, attributes)
    added = [name for name in plan.variables if name not in stored]
    if attributes["format_version"] == FORMAT_VERSION and not added:
        return
    for name in added:
        store.add_variable(name, plan.study.dimensions, store.chunks, plan.trailing(name))
    # An absent chunk would read the same, but would count as damage and be computed again.
    for _ in workers(partial(_write_blanks, names=added), finished if added else ()):
        pass
    members = " ".join([*attributes["members"].split(), *added])
    fingerprint = plan.study.traced.fingerprint.attributes() if MODE in added else {}
    store.publish(format_version=FORMAT_VERSION, members=members, **fingerprint)


def _write_blanks(plan: Plan, store: Store, number: int, names: list[str]) -> None:
    region, blanks = store.chunks.region(number), {}
    for name in names:
        shape = (*shape_of(region), *plan.trailing(name).values())
        blanks[name] = np.full(shape, VARIABLES[name].fill, VARIABLES[name].dtype)
    store.write(region, blanks)
