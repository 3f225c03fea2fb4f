"""From a plan to the `Family` that the bifurcation kernels take."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sweep_kernels.bifurcation.family import Family
from sweep_kernels.integrate.structure import PROBES
from sweeps.errors import StudyError
from sweeps.plan.plan import Plan
from sweeps.study.points import points_at, spread_over


def is_autonomous(plan: Plan) -> bool:
    return plan.system.has_equilibria


def for_equilibria(plan: Plan, values: Mapping[str, Any]) -> Plan:
    """In its natural coordinates, and a model with space as if it were well mixed."""
    is_simple = plan.study.model.space.cells == 1 and plan.study.solver.coordinates == "auto"
    return (plan if is_simple else plan.simplified).covering(values)


def require_autonomous(plan: Plan, place: str) -> None:
    if not is_autonomous(plan):
        raise StudyError(
            f"{place}: the model keeps depending on t, so it has no equilibria to find"
        )


def family_of(
    plan: Plan, values: Mapping[str, float], free: Mapping[str, tuple[float, float]] | None = None
) -> Family:
    """At the study's parameters overridden by `values`, with `free` ranging between its bounds."""
    study, scalars, free = plan.study, plan.study.traced.scalars, free or {}
    point = points_at(study, values)
    spread = points_at(study, spread_over(study, PROBES)).start
    largest = np.maximum(np.abs(spread).max(axis=1), np.abs(point.start[:, 0]))
    typical = np.where(largest > 0, np.maximum(largest, 1e-6 * largest.max()), largest.max() or 1.0)

    def forcing_period(p: np.ndarray) -> float:
        period = points_at(study, dict(zip(scalars, p))).forcing_period
        assert period is not None
        return float(period[0])

    return Family(
        replace(plan.system, bits=64),
        point.parameters[:, 0],
        point.start[:, 0],
        np.where(plan.system.coordinates.is_angle, 1.0, typical),
        tuple(map(scalars.index, free)),
        tuple((min(ends), max(ends)) for ends in free.values()),
        forcing_period if plan.system.is_recurrent and not plan.system.has_equilibria else None,
    )
