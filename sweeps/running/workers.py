"""Run tasks on this machine's cores."""

from __future__ import annotations

import contextlib
import itertools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import Any

import jax

from sweep_kernels.engines.stopping import stoppable
from sweeps.plan.plan import Plan
from sweeps.storage.writing import Store

Task = Callable[[Plan, Store, Any], Any]
Workers = Callable[[Task, Iterable[Any]], Iterator[Any]]  # results, in any order


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count(plan: Plan) -> int:
    """Two for each GPU, so that one stores and transfers while the other computes."""
    platform = plan.system.field.platform
    return usable_cores() if platform == "cpu" else 2 * len(jax.local_devices(backend=platform))


@contextlib.contextmanager
def stoppable_pool(threads: int) -> Iterator[Callable[..., Any]]:
    """Gives a `submit`. Leaving the block stops whatever still runs."""
    stop, pool = threading.Event(), ThreadPoolExecutor(threads)
    try:
        yield lambda *call: pool.submit(stoppable, stop, *call)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def on_threads(plan: Plan, store: Store) -> Iterator[Workers]:
    threads = thread_count(plan)
    with stoppable_pool(threads) as submit:

        def run(task: Task, arguments: Iterable[Any]) -> Iterator[Any]:
            """Only a few are queued at once, so memory does not grow with the study."""
            waiting, running = iter(arguments), set[Any]()
            while True:
                for argument in itertools.islice(waiting, 2 * threads - len(running)):
                    running.add(submit(task, plan, store, argument))
                if not running:
                    return
                # A timeout lets a signal that reached another thread be seen.
                done, running = wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
                for future in done:
                    yield future.result()

        yield run
