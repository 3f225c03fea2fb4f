"""Choose the kind of flow and the coordinates that suit a study."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep_kernels.dynamics.driven import DrivenFlow
from sweep_kernels.dynamics.flow import Flow
from sweep_kernels.dynamics.forced import ForcedFlow
from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.integrate.field import VectorField
from sweep_kernels.integrate.forcing import autonomous_after, briefest_pulse
from sweep_kernels.integrate.structure import PROBES, Probes, find_structure
from sweep_kernels.limits.field import with_limits
from sweep_kernels.points import Points
from sweep_kernels.reading.reading import MAX_SWITCHES
from sweeps.plan.devices import choose_engine
from sweeps.study.points import Varied, points_at, spread_over
from sweeps.study.study import Study


def system_for(study: Study, varied: Varied, notes: list[str]) -> Dynamics:
    """`varied` overrides the points that are probed; `notes` gains what the user should know."""
    solver = study.solver
    engine, platform = choose_engine(study, notes)
    spread = points_at(study, spread_over(study, PROBES) | dict(varied))
    sizes = len(spread.start), len(spread.parameters)
    field = VectorField(study.traced.function, study.traced.identity, *sizes, engine, platform)
    if not study.traced.obstacle:
        field = with_limits(field, spread.start, spread.parameters)
    if field.reading.may_jump and field.reading.switches > MAX_SWITCHES:
        notes.append(
            f"the model has more than {MAX_SWITCHES} switches, so they are left to error control:"
            " sliding along one, or a brief pulse, may go unnoticed"
        )
    probes = Probes(field, spread.start, spread.parameters)
    angles = study.model.space.in_every_cell(np.isin(study.model.states, study.model.angles))
    structure = find_structure(probes, angles)
    system = _kind_of_flow(study, field, probes, spread)(
        field,
        structure.linear() if solver.coordinates == "linear" else structure,
        angles=tuple(np.flatnonzero(angles).tolist()),
        method=solver.method,
        rtol=solver.rtol,
        atol=solver.atol,
        bits=32 if solver.precision == "float32" else 64,
    )
    if not system.is_recurrent and solver.end_time is None:
        notes.append(
            "the model keeps depending on t, so its long run cannot be decided; give"
            " model.forcing_period, or a time for solver.until"
        )
    return system


def _kind_of_flow(
    study: Study, field: VectorField, probes: Probes, spread: Points
) -> Callable[..., Dynamics]:
    def pulse(spans: Any) -> float:
        if field.reading.shows_time:
            return math.inf
        return briefest_pulse(probes, np.resize(spans, PROBES))

    if study.traced.uses_time and spread.forcing_period is not None:
        return functools.partial(ForcedFlow, briefest_pulse=pulse(spread.forcing_period))
    if not study.traced.uses_time or not (after := autonomous_after(field, probes)):
        return Flow
    span = min(after, study.solver.end_time or math.inf)
    briefest = span * pulse(span) if span < math.inf else span
    return functools.partial(DrivenFlow, autonomous_after=after, briefest_pulse=briefest)
