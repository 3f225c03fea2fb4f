"""Choose the kind of system and the coordinates that suit a study."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sweep_kernels.dynamics.driven import DrivenFlow
from sweep_kernels.dynamics.flow import Flow
from sweep_kernels.dynamics.forced import ForcedFlow
from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.dynamics.map import Map
from sweep_kernels.integrate.field import VectorField
from sweep_kernels.integrate.forcing import (
    autonomous_after,
    briefest_pulse,
    events_autonomous_after,
)
from sweep_kernels.integrate.probes import PROBES, Probes
from sweep_kernels.integrate.structure import find_structure, find_structure_with_jumps
from sweep_kernels.limits.field import with_limits
from sweep_kernels.points import Points
from sweep_kernels.reading.reading import MAX_SWITCHES
from sweeps.plan.devices import choose_engine
from sweeps.study.points import Varied, last_appointment, points_at, spread_over
from sweeps.study.study import Study


def system_for(study: Study, varied: Varied, notes: list[str]) -> Dynamics:
    """`varied` overrides the points that are probed; `notes` gains what the user should know."""
    solver, traced = study.solver, study.traced
    engine, platform = choose_engine(study, notes)
    varied = spread_over(study, PROBES) | dict(varied)
    spread = points_at(study, varied)
    sizes = len(spread.start), len(spread.parameters)
    parts: Any = {
        "next_state": traced.next_state,
        "events": traced.events,
        "outputs": traced.outputs,
    }
    field = VectorField(traced.function, traced.identity, *sizes, engine, platform, **parts)
    is_flow = not study.model.is_discrete
    if is_flow and not traced.obstacle:
        limited = with_limits(field, spread.start, spread.parameters)
        field = field if limited is field else replace(limited, **parts)
    if field.jumps and solver.precision == "float32":
        notes.append("maps and models with events are computed in float64")
    if is_flow and field.reading.may_jump and field.reading.switches > MAX_SWITCHES:
        notes.append(
            f"the model has more than {MAX_SWITCHES} switches, so they are left to error control:"
            " sliding along one, or a brief pulse, may go unnoticed"
        )
    probes = Probes(field, spread.start, spread.parameters, field.pattern)
    angles = study.model.space.in_every_cell(np.isin(study.model.variables, study.model.angles))
    if field.jumps:
        with_jumps = Probes(field.changes, spread.start, spread.parameters, field.pattern)
        structure = find_structure_with_jumps(with_jumps, angles | field.is_held, field.images)
    else:
        structure = find_structure(probes, angles)
    if is_flow:
        kind = _kind_of_flow(study, field, probes, spread, last_appointment(study, varied))
    else:
        kind = _kind_of_map(study, field, probes)
    system = kind(
        field,
        structure.linear() if solver.coordinates == "linear" else structure,
        angles=tuple(np.flatnonzero(angles).tolist()),
        method=solver.method if is_flow else "tsit5",  # any one, so that none is switched to
        rtol=solver.rtol,
        atol=solver.atol,
        bits=32 if solver.precision == "float32" and not field.jumps else 64,
    )
    if not system.is_recurrent and solver.end_time is None:
        notes.append(
            "the model keeps depending on t, so its long run cannot be decided; give"
            " model.forcing_period, or a time for solver.until"
        )
    return system


def _kind_of_map(study: Study, field: VectorField, probes: Probes) -> Callable[..., Dynamics]:
    if not study.traced.uses_time:
        return Map
    if study.model.forcing_period is not None:
        return functools.partial(Map, is_seasonal=True)
    return functools.partial(Map, autonomous_after=autonomous_after(field, probes))


def _kind_of_flow(
    study: Study, field: VectorField, probes: Probes, spread: Points, appointment: float
) -> Callable[..., Dynamics]:
    """`appointment` is the time of the last event that has one."""

    def pulse(spans: Any) -> float:
        if field.reading.shows_time:
            return math.inf
        return briefest_pulse(probes, np.resize(spans, PROBES))

    uses_time = study.traced.uses_time
    has_pulses = any(event.every is not None for event in study.model.events)
    of_conditions = events_autonomous_after(field, probes) if uses_time else 0.0
    appointment *= 2  # as `autonomous_after` allows for points that were not probed
    if (uses_time or has_pulses) and spread.forcing_period is not None:
        last = max(appointment, of_conditions if of_conditions < math.inf else 0.0)
        briefest = pulse(spread.forcing_period)
        return functools.partial(ForcedFlow, briefest_pulse=briefest, periodic_after=last)
    of_field = autonomous_after(field, probes) if uses_time else 0.0
    if not (after := math.inf if has_pulses else max(of_field, of_conditions, appointment)):
        return Flow
    span = min(after, study.solver.end_time or math.inf)
    briefest = span * pulse(span) if span < math.inf else span
    return functools.partial(DrivenFlow, autonomous_after=after, briefest_pulse=briefest)
