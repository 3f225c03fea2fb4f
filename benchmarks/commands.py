"""Whole commands, start-up, storage and figures included."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

import numpy as np

from benchmarks.contenders import contenders_for
from benchmarks.race import best_rates, stopwatch
from benchmarks.workloads import WORKLOADS
from sweeps.running.cores import usable_cores

DEPENDENCIES = (
    "import diffrax, jax, llvmlite.binding, matplotlib.pyplot, pandas, scipy, xarray, zarr"
)
MAP_POINTS = 1024**2


# A child's peak memory starts from its parent's, so a small process stands in between.
_LAUNCHER = (
    "import resource, subprocess, sys, time; began = time.perf_counter();"
    " subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    " print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def _measure(cache: str, *arguments: str) -> tuple[float, float]:
    """Seconds, and peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _LAUNCHER, sys.executable, *arguments]
        environment = {**os.environ, "SWEEPS_CACHE": cache}
        seconds, memory = subprocess.check_output(command, cwd=folder, env=environment).split()
    return float(seconds), float(memory) / (2**20 if sys.platform == "darwin" else 2**10)


def whole_commands(scaling: bool) -> Iterator[str]:
    """A long run cannot dodge a busy spell of the machine, so both sides take medians here."""
    naji, cores, run = WORKLOADS["naji"], usable_cores(), ("-m", "sweeps.run")
    named = {each.name: each for each in contenders_for(naji)}
    diffrax, rates, runs = stopwatch(named["diffrax"], naji, 1e-6, cores), [], []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(4):
            rates += [diffrax() for _ in range(4)]
            runs.append(_measure(cache, *run, "naji_u1_u2"))
        plain, (seconds, memory) = MAP_POINTS / np.median(rates), np.median(runs[1:], axis=0)
        yield f"plain diffrax, integrating the map to t = 1000 (scaled): {plain:.0f} s"
        yield f"naji_u1_u2, first run: {runs[0][0]:.1f} s, {plain / runs[0][0]:.1f} x"
        yield f"naji_u1_u2 again: {seconds:.1f} s, {plain / seconds:.1f} x, {memory:.0f} MB"
        if scaling:
            longer, more = _measure(cache, *run, "naji_u1_u2", "--set", "sweep.u1.points=10240")
            yield (
                f"ten times the points: {longer:.0f} s, {longer / seconds:.1f} x the time;"
                f" {more:.0f} MB, {more / memory:.2f} x the memory"
            )
        _measure(cache, *run, "naji_u1")
        pairs = [
            (_measure(cache, "-c", DEPENDENCIES)[0], _measure(cache, *run, "naji_u1")[0])
            for _ in range(3)
        ]
        imports, line = np.median(pairs, axis=0)
        yield f"naji_u1 again: {line:.1f} s, {line / imports:.2f} x the {imports:.1f} s of imports"
    one, every = best_rates([stopwatch(named["simd"], naji, 1e-6, count) for count in (1, cores)])
    yield f"{cores} cores against one: {every / one:.2f} x"
