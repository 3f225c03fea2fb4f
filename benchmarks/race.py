"""Trajectories a second at equal measured error, each contender at its best batch size."""

from __future__ import annotations

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from benchmarks.contenders import Contender, Solver, contenders_for, scipy_loop
from benchmarks.workloads import Workload
from sweeps.running.workers import usable_cores

CHECKED = 32  # points compared with the reference
SECONDS = 0.6  # the least that a timed run lasts
TOLERANCES = 10 ** np.arange(-3, -12.1, -0.5)
RTOL = 1e-6  # ours; it sets the error that the others must match


def _run(solve: Solver, y: np.ndarray, p: np.ndarray, batch: int, threads: int = 1) -> np.ndarray:
    def share(first: int) -> list[np.ndarray]:
        starts = range(first * batch, len(y), threads * batch)
        return [solve(y[i : i + batch], p[i : i + batch]) for i in starts]

    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate([part for parts in pool.map(share, range(threads)) for part in parts])


def throughput(contender: Contender, workload: Workload, rtol: float, cores: int) -> float:
    """A contender that holds the GIL is timed on one core and credited with all."""
    threads, best = cores if contender.threaded else 1, 0.0
    for batch in contender.batches:
        solve, count = contender.prepare(workload, rtol, batch), batch * threads
        solve(*workload.draw(min(batch, 8)))
        timed = 0
        while timed < 2:
            y, p = workload.draw(count)
            began = time.perf_counter()
            _run(solve, y, p, batch, threads)
            seconds = time.perf_counter() - began
            if seconds < SECONDS / 2:
                count *= int(np.clip(SECONDS / seconds, 2, 64))
            else:
                best, timed = max(best, count / seconds * cores / threads), timed + 1
    return best


def race(workload: Workload) -> Iterator[dict[str, Any]]:
    y, p = workload.draw(CHECKED)
    reference = scipy_loop(workload, 1e-13, CHECKED)(y, p)

    def error(contender: Contender, rtol: float) -> float:
        """The 90th percentile, so that one start on a basin boundary does not decide."""
        found = _run(
            contender.prepare(workload, rtol, contender.batches[0]), y, p, contender.batches[0]
        )
        relative = np.abs(found - reference).max(axis=1) / np.abs(reference).max(axis=1)
        return float(np.quantile(np.nan_to_num(relative, nan=1.0), 0.9))

    target = 0.0
    for contender in contenders_for(workload):
        began = time.perf_counter()
        measured = error(contender, RTOL)
        compile_seconds, rtol = time.perf_counter() - began, RTOL
        target = target or measured
        if contender.name not in ("simd", "xla", "gpu"):
            # The loosest tolerance that comes within half as much again of our error
            for rtol in TOLERANCES:
                if (measured := error(contender, rtol)) <= 1.5 * target:
                    break
        yield {
            "workload": workload.name,
            "contender": contender.name,
            "rtol": rtol,
            "error": measured,
            "first call, s": compile_seconds,
            "per second": throughput(contender, workload, rtol, usable_cores()),
        }
