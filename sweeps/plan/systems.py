"""Choose the device, engine and coordinates that suit a study."""

from __future__ import annotations

import functools
import math
import uuid
from collections.abc import Callable

import jax
import numpy as np

from sweep_kernels.dynamics.driven import DrivenFlow
from sweep_kernels.dynamics.flow import Flow
from sweep_kernels.dynamics.forced import ForcedFlow
from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.integrate.field import VectorField
from sweep_kernels.integrate.forcing import autonomous_after, briefest_pulse
from sweep_kernels.integrate.solvers import IMPLICIT
from sweep_kernels.integrate.structure import PROBES, Probes, find_structure, totals_differ
from sweep_kernels.limits.field import with_limits
from sweep_kernels.points import Points
from sweeps.errors import StudyError
from sweeps.study.points import Varied, points_at, spread_over
from sweeps.study.study import Study


def system_for(study: Study, varied: Varied, notes: list[str]) -> Dynamics:
    """`varied` overrides the points that are probed; `notes` gains what the user should know."""
    solver = study.solver
    platform = _platform(solver.device, solver.engine)
    identity = study.traced.fingerprint
    if "callback" in (study.traced.obstacle or ""):  # no fingerprint sees inside one
        identity += uuid.uuid4().hex
    field = VectorField(study.traced.function, identity, _engine(study, platform, notes), platform)
    spread = points_at(study, spread_over(study, PROBES) | dict(varied))
    if not study.traced.obstacle:
        field = with_limits(field, spread.start, spread.parameters)
    probes = Probes(field, spread.start, spread.parameters)
    angles = study.model.space.in_every_cell(np.isin(study.model.states, study.model.angles))
    structure = find_structure(probes, angles)
    system = _kind_of_flow(study, probes, spread)(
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


def _kind_of_flow(study: Study, probes: Probes, spread: Points) -> Callable[..., Dynamics]:
    if study.traced.uses_time and spread.forcing_period is not None:
        pulse = briefest_pulse(probes, np.resize(spread.forcing_period, PROBES))
        return functools.partial(ForcedFlow, briefest_pulse=pulse)
    if not study.traced.uses_time or not (after := autonomous_after(probes)):
        return Flow
    span = min(after, study.solver.end_time or math.inf)
    pulse = span * briefest_pulse(probes, np.full(PROBES, span)) if span < math.inf else span
    return functools.partial(DrivenFlow, autonomous_after=after, briefest_pulse=pulse)


def changes_a_total(study: Study, system: Dynamics, name: str, ends: tuple[float, float]) -> bool:
    """Whether a parameter has a say in a conserved total, through its weights or the start."""
    fixed = {other: values[0] for other, values in spread_over(study, 2).items()}
    two = points_at(study, fixed | {name: np.interp([0.37, 0.81], [0, 1], ends)})
    return totals_differ(system.field, two.start, two.parameters, system.coordinates.is_nonnegative)


def _engine(study: Study, platform: str, notes: list[str]) -> str:
    solver, obstacle = study.solver, study.traced.obstacle
    reason = f"cannot take this model: {obstacle}" if obstacle else None
    if solver.method in IMPLICIT:
        reason = f"cannot take {solver.method}, which iterates; rodas4 is its stiff solver"
    if solver.engine == "simd" and reason:
        raise StudyError(f"solver.engine: simd {reason}")
    if solver.engine == "xla" or platform != "cpu":
        return "xla"
    if reason:
        notes.append(f"using the xla engine, since simd {reason}")
    return "xla" if reason else "simd"


def _platform(device: str, engine: str) -> str:
    if device == "gpu" and engine == "simd":
        raise StudyError('solver.engine: simd runs on the CPU; use "xla" with device = "gpu"')
    if device == "cpu" or engine == "simd":
        return "cpu"
    try:
        jax.local_devices(backend="gpu")
    except RuntimeError:
        if device == "gpu":
            raise StudyError(
                'solver.device: JAX finds no GPU here; install the "cuda" extra on a machine with'
                ' an NVIDIA card, or use device = "cpu"'
            ) from None
        return "cpu"
    return "gpu"
