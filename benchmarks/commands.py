"""Whole commands, start-up, storage and figures included."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.contenders import contenders_for
from benchmarks.race import best_rates, stopwatch
from benchmarks.workloads import WORKLOADS
from sweeps.running.workers import usable_cores

DEPENDENCIES = (
    "import diffrax, jax, llvmlite.binding, matplotlib.pyplot, pandas, scipy, xarray, zarr"
)
MAP_POINTS = 1024**2


def _measure(cache: str, *arguments: str) -> tuple[float, float]:
    """Seconds, and peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *arguments],
            cwd=folder,
            env={**os.environ, "SWEEPS_CACHE": cache},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"{arguments} ended with status {status}")
        return time.perf_counter() - began, usage.ru_maxrss / (
            2**20 if sys.platform == "darwin" else 2**10
        )


def whole_commands(scaling: bool) -> Iterator[str]:
    naji, cores, run = WORKLOADS["naji"], usable_cores(), ("-m", "sweeps.run")
    named = {each.name: each for each in contenders_for(naji)}
    plain = MAP_POINTS / best_rates([stopwatch(named["diffrax"], naji, 1e-6, cores)])[0]
    yield f"plain diffrax, integrating the map to t = 1000 (scaled): {plain:.0f} s"
    with tempfile.TemporaryDirectory() as cache:
        for which in ("first", "second"):
            seconds, memory = _measure(cache, *run, "naji_u1_u2")
            yield f"naji_u1_u2, {which} run: {seconds:.1f} s, {memory:.0f} MB, {plain / seconds:.1f} x"
        if scaling:
            longer, more = _measure(cache, *run, "naji_u1_u2", "--set", "sweep.u1.points=10240")
            yield (
                f"ten times the points: {longer:.0f} s, {longer / seconds:.1f} x the time;"
                f" {more:.0f} MB, {more / memory:.2f} x the memory"
            )
        imports = min(_measure(cache, "-c", DEPENDENCIES)[0] for _ in range(3))
        line = min(_measure(cache, *run, "naji_u1")[0] for _ in range(3))
        yield f"naji_u1 again: {line:.1f} s, {line / imports:.2f} x the {imports:.1f} s of imports"
    one, every = best_rates([stopwatch(named["simd"], naji, 1e-6, count) for count in (1, cores)])
    yield f"{cores} cores against one: {every / one:.2f} x"
