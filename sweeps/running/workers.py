"""Compute and store chunks on this machine's cores."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import NamedTuple

import pandas as pd

from sweeps.running.plan import Plan
from sweeps.storage.chunks import shape_of
from sweeps.storage.writing import Store


class Finished(NamedTuple):
    """All that the driver learns of a chunk."""

    points: int
    regimes: list[int]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def compute_chunk(plan: Plan, store: Store, number: int) -> Finished:
    region = plan.chunks.region(number)
    values = plan.compute(region)
    store.write(region, values)
    return Finished(math.prod(shape_of(region)), pd.unique(values["regime"].ravel()).tolist())


def on_threads(plan: Plan, store: Store, numbers: Iterable[int]) -> Iterator[Finished]:
    """Only a few chunks are queued at once, so memory does not grow with the study."""
    threads, waiting = usable_cores(), iter(numbers)
    with ThreadPoolExecutor(threads) as pool:
        running: set = set()
        try:
            while True:
                for number in itertools.islice(waiting, 2 * threads - len(running)):
                    running.add(pool.submit(compute_chunk, plan, store, number))
                if not running:
                    return
                done, running = wait(running, return_when=FIRST_COMPLETED)
                for future in done:
                    yield future.result()
        finally:
            pool.shutdown(cancel_futures=True)
