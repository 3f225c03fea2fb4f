"""Choose the device, engine and coordinates that suit a study."""

from __future__ import annotations

import math
import uuid

import jax
import numpy as np

from sweep_kernels.integrate.forcing import autonomous_after, briefest_pulse
from sweep_kernels.integrate.solvers import IMPLICIT
from sweep_kernels.integrate.structure import PROBES, Probes, find_structure, totals_differ
from sweep_kernels.integrate.system import System, VectorField
from sweeps.errors import StudyError
from sweeps.study.points import Varied, point_table, spread_over
from sweeps.study.study import Study


def system_for(study: Study, varied: Varied, notes: list[str]) -> System:
    """`varied` overrides the points that are probed; `notes` gains what the user should know."""
    solver = study.solver
    platform = _platform(solver.device, solver.engine)
    identity = study.traced.fingerprint
    if "callback" in (study.traced.obstacle or ""):  # no fingerprint sees inside one
        identity += uuid.uuid4().hex
    field = VectorField(study.traced.function, identity, _engine(study, platform, notes), platform)
    spread = point_table(study, spread_over(study, PROBES) | dict(varied))
    probes = Probes(field, spread["start"], spread["p"])
    angles = study.model.space.in_every_cell(np.isin(study.model.states, study.model.angles))
    structure = find_structure(probes, angles)
    forced = study.forcing_period is not None and study.traced.uses_time
    quiet = math.inf if forced else autonomous_after(probes) if study.traced.uses_time else 0.0
    if math.isinf(quiet) and not forced and solver.end_time is None:
        notes.append(
            "the model keeps depending on t, so its long run cannot be decided; give"
            " model.forcing_period, or a time for solver.until"
        )
    span, pulse = min(quiet, solver.end_time or math.inf), math.inf
    if forced:
        pulse = briefest_pulse(probes, np.resize(spread["forcing_period"], PROBES))
    elif 0 < span < math.inf:
        pulse = span * briefest_pulse(probes, np.full(PROBES, span))
    return System(
        field,
        structure.linear() if solver.coordinates == "linear" else structure,
        angles=tuple(np.flatnonzero(angles).tolist()),
        method=solver.method,
        rtol=solver.rtol,
        atol=solver.atol,
        bits=32 if solver.precision == "float32" else 64,
        forced=forced,
        autonomous_after=quiet,
        briefest_pulse=pulse,
    )


def changes_a_total(study: Study, system: System, name: str, ends: tuple[float, float]) -> bool:
    """Whether a parameter has a say in a conserved total, through its weights or the start."""
    fixed = {other: values[0] for other, values in spread_over(study, 2).items()}
    table = point_table(study, fixed | {name: np.interp([0.37, 0.81], [0, 1], ends)})
    nonnegative = system.coordinates.is_nonnegative
    return totals_differ(system.field, table["start"], table["p"], nonnegative)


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
