"""Trajectories a second at equal measured error, each contender at its best batch size."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.contenders import Contender, Solver, contenders_for, scipy_loop
from benchmarks.workloads import Workload
from sweeps.running.cores import usable_cores

CHECKED = 32  # points compared with the reference
SECONDS = 0.4  # about what a timed run lasts
ROUNDS = 5
TOLERANCES = 10 ** np.arange(-3, -12.1, -0.5)
RTOL = 1e-6  # ours; our largest error at it is the one that the others must match

Stopwatch = Callable[[], float]


def _run(solve: Solver, y: np.ndarray, p: np.ndarray, batch: int, threads: int = 1) -> np.ndarray:
    def share(first: int) -> list[np.ndarray]:
        starts = range(first * batch, len(y), threads * batch)
        return [solve(y[i : i + batch], p[i : i + batch]) for i in starts]

    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate([part for parts in pool.map(share, range(threads)) for part in parts])


def stopwatch(contender: Contender, workload: Workload, rtol: float, cores: int) -> Stopwatch:
    """Measures the rate once, at the batch size that did best in a trial.

    A contender that holds the GIL is timed on one core and credited with all.
    """
    threads, trials = cores if contender.threaded else 1, []

    def rate(solve: Solver, batch: int, count: int) -> float:
        y, p = workload.draw(count)
        began = time.perf_counter()
        _run(solve, y, p, batch, threads)
        return count / (time.perf_counter() - began) * cores / threads

    for batch in contender.batches:
        solve, least = contender.prepare(workload, rtol, batch), batch * threads
        solve(*workload.draw(min(batch, 8)))
        first = rate(solve, batch, least * max(1, 128 // batch if threads > 1 else 1))
        count = least * max(1, round(SECONDS * first / least))
        timer = functools.partial(rate, solve, batch, count)
        trials.append((max(first, timer()), timer))
    return max(trials, key=lambda trial: trial[0])[1]


def best_rates(stopwatches: list[Stopwatch]) -> list[float]:
    """Taken in turns, so that a busy spell of the machine falls on all alike."""
    return np.max([[each() for each in stopwatches] for _ in range(ROUNDS)], axis=0).tolist()


def race(workload: Workload) -> pd.DataFrame:
    y, p = workload.draw(CHECKED)
    reference = scipy_loop(workload, 1e-13, CHECKED)(y, p)

    def error(contender: Contender, rtol: float) -> float:
        """The 90th percentile, so that one start on a basin boundary does not decide."""
        found = _run(
            contender.prepare(workload, rtol, contender.batches[0]), y, p, contender.batches[0]
        )
        relative = np.abs(found - reference).max(axis=1) / np.abs(reference).max(axis=1)
        return float(np.quantile(np.nan_to_num(relative, nan=1.0), 0.9))

    target, rows, stopwatches = 0.0, [], []
    for contender in contenders_for(workload):
        began = time.perf_counter()
        measured = error(contender, RTOL)
        compile_seconds, rtol = time.perf_counter() - began, RTOL
        if contender.is_ours:
            target = max(target, measured)
        else:
            # The loosest tolerance that comes within half as much again of our error
            for rtol in TOLERANCES[4 * workload.stiff :]:  # looser, a stiff solve goes astray
                if (measured := error(contender, rtol)) <= 1.5 * target:
                    break
        rows.append((workload.name, contender.name, rtol, measured, compile_seconds))
        stopwatches.append(stopwatch(contender, workload, rtol, usable_cores()))
    table = pd.DataFrame(rows, columns=["workload", "contender", "rtol", "error", "first call, s"])
    table["per second"] = best_rates(stopwatches)
    return table.assign(**{"simd is ahead by": table["per second"][0] / table["per second"]})
