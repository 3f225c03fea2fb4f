"""What can be measured of the GPU path without a GPU: registers, spills, bytes and launches."""

from __future__ import annotations

import functools
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from sweep_kernels.classify.lyapunov_equation import double_the_series
from sweep_kernels.classify.proof import bound_jacobian, check_stability, find_root
from sweep_kernels.compiler import c_text
from sweep_kernels.engines.kernel import Kernel
from sweep_kernels.engines.opencl.devices import devices_on
from sweep_kernels.engines.opencl.engine import source_of
from sweep_kernels.engines.stages import Stage
from sweep_kernels.integrate.trajectory import Solver
from sweep_kernels.orbits.advance import advance, advance_in_window
from sweep_kernels.orbits.inputs import sizes_for
from sweep_kernels.orbits.variational import advance_with_tangent
from sweeps.plan.plan import Plan
from sweeps.study.files import read_study
from sweeps.study.points import points_at
from sweeps.study.study import build_study

ARCHITECTURE = "sm_80"
KERNELS: list[tuple[str, str, Stage, Solver | None]] = [
    ("Tsit5 step", "naji_u1_u2", advance, Solver.CHOSEN),
    ("Tsit5 step, observed", "naji_u1_u2", advance_in_window, Solver.CHOSEN),
    ("Rodas4 step", "naji_u1_u2", advance, Solver.STIFF),
    ("Rodas4 step, observed", "naji_u1_u2", advance_in_window, Solver.STIFF),
    ("Newton's method", "naji_u1_u2", find_root, None),
    ("stability", "naji_u1_u2", check_stability, None),
    ("Lyapunov equation", "naji_u1_u2", double_the_series, None),
    ("interval bound", "naji_u1_u2", bound_jacobian, None),
    ("Tsit5 step with a tangent", "hastings_powell_cascade", advance_with_tangent, Solver.CHOSEN),
]


def _plan(name: str, **solver: str) -> Plan:
    return Plan(build_study(read_study(name) | {"solver": solver}))


def _compile_for_cuda(plan: Plan, stage: Stage, solver: Solver | None, bits: int) -> str:
    options = () if solver is None else (solver,)
    body = functools.partial(stage.body, plan.system)
    kernel = Kernel(stage.name, lambda row: body(row, *options), bits, stage.is_long)
    sizes = sizes_for(plan.system, points_at(plan.study, {}), plan.question)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.cu").write_text(c_text.CUDA + source_of(kernel, sizes, 64, None).text)
        command = ["nvcc", f"-arch={ARCHITECTURE}", "-cubin", "-w", "-Xptxas", "-v", "kernel.cu"]
        report = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, check=True
        ).stderr
    registers, spilled = (
        re.findall(f"(\\d+) {what}", report) for what in ("registers", "bytes spill stores")
    )
    return f"{registers[0]}, {max(map(int, spilled))}"


def registers() -> pd.DataFrame:
    """Of the text that the `opencl` engine runs, as CUDA's compiler allots them."""
    rows = {}
    for name, study, stage, solver in KERNELS:
        plan, precisions = _plan(study, engine="simd"), (64, 32) if stage.is_long else (64,)
        rows[name] = {
            f"float{bits}: registers, bytes spilled": _compile_for_cuda(plan, stage, solver, bits)
            for bits in precisions
        }
    return pd.DataFrame(rows).T.fillna("")


def traffic() -> str:
    """Of one chunk of the Naji map."""
    simd, opencl = (_plan("naji_u1_u2", engine=engine) for engine in ("simd", "opencl"))
    region, devices = (
        simd.chunks.region(len(simd.chunks) // 2),
        devices_on(opencl.system.field.platform),
    )
    seconds = []
    for plan in (simd, opencl, simd, opencl):  # the first of each compiles
        for device in devices:
            device.traffic.clear()
        began = time.process_time()
        count = plan.compute(region)["kind"].size
        seconds.append(time.process_time() - began)
    moved, launches = (sum(d.traffic[key] for d in devices) for key in ("bytes", "launches"))
    return (
        f"{devices[0].name}: {moved / count:.0f} bytes a point, {launches} launches for {count:,}"
        f" points, {seconds[3] / seconds[2]:.1f} x the CPU time of simd"
    )


def device_figures() -> Iterator[str]:
    yield (
        registers().to_string() if shutil.which("nvcc") else "no nvcc, so no registers are counted"
    )
    yield traffic() if devices_on("gpu") or devices_on("cpu") else "no OpenCL device"
