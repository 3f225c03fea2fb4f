"""Run tasks on a Dask cluster. Workers write their own chunks; only reports come back."""

from __future__ import annotations

import contextlib
import functools
import itertools
import logging
import sys
import sysconfig
import threading
from collections.abc import Iterable, Iterator
from typing import Any

import jax

from sweeps.errors import RunError, StudyError
from sweeps.plan.plan import Plan
from sweeps.running.cores import usable_cores
from sweeps.running.workers import Task, Workers
from sweeps.storage.writing import Store
from sweeps.study.study import build_study

RETRIES = 2
MAX_FAILURES = 10  # then the cause is hardly one chunk
_unpacking = threading.Lock()


@contextlib.contextmanager
def connect(
    workers: int | None, scheduler: str | None, threads: int | None = None
) -> Iterator[Any]:
    """A client of a new local cluster, or of a running scheduler; or None for neither."""
    if workers is None and scheduler is None:
        yield None
        return
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise StudyError('clusters need Dask: install the "cluster" extra') from None
    with contextlib.ExitStack() as stack:
        address: Any = scheduler
        if workers is not None:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=max(1, (threads or usable_cores()) // workers),
                host="127.0.0.1",
                scheduler_port=0,
                dashboard_address=None,  # type: ignore[arg-type]
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(cluster)
        try:
            client = stack.enter_context(Client(address, timeout=15, set_as_default=False))
        except (OSError, ValueError) as error:
            raise StudyError(f"--scheduler {scheduler}: cannot connect: {error}") from None
        if not client.nthreads():
            print("Note: waiting for the cluster's first worker", file=sys.stderr)
        yield client


def _pack(plan: Plan, store: Store) -> bytes:
    """The user's own modules go by value, since the workers cannot import them."""
    import cloudpickle

    installed = tuple(
        sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")
    )
    own = [
        module
        for name, module in list(sys.modules.items())
        if isinstance(path := getattr(module, "__dict__", {}).get("__file__"), str)
        and path.endswith(".py")
        and not path.startswith(installed)
        and "-packages" not in path
        and name.partition(".")[0] not in ("sweeps", "sweep_kernels")
        and module.__name__ == name
        and name not in cloudpickle.list_registry_pickle_by_value()
    ]
    tables = plan.study.describe()
    if "function" in tables["model"]:
        tables["model"] = plan.study.model
    try:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps((tables, store.location, store.attributes()["identity"]))
    except Exception as error:
        raise StudyError(f"model: cannot be sent to the workers: {error}") from error
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


@functools.lru_cache(maxsize=4)
def _unpack(packed: bytes) -> tuple[Plan, Store]:
    import cloudpickle

    with jax.enable_x64(True):  # or the model's constants would be rounded
        tables, location, identity = cloudpickle.loads(packed)
    try:
        return Plan(build_study(tables)), Store(location, identity)
    except FileNotFoundError:
        raise RunError(f"a worker cannot see {location}; use a shared folder or a URL") from None


def _run_on_worker(packed: bytes, task: Task, argument: Any) -> Any:
    with _unpacking:
        plan, store = _unpack(packed)
    return task(plan, store, argument)


@contextlib.contextmanager
def on_cluster(client: Any, plan: Plan, store: Store) -> Iterator[Workers]:
    from distributed import as_completed

    # As a task, unlike scattered data, it is made again if the worker that holds it dies.
    packed = client.submit(bytes, _pack(plan, store), pure=False)
    running: dict[Any, Any] = {}

    def run(task: Task, arguments: Iterable[Any]) -> Iterator[Any]:
        waiting, finished, failures = iter(arguments), as_completed(loop=client.loop), list[str]()
        while len(failures) < MAX_FAILURES:
            window = 2 * sum(client.nthreads().values()) + 2
            for argument in itertools.islice(waiting, max(0, window - len(running))):
                future = client.submit(
                    _run_on_worker, packed, task, argument, pure=False, retries=RETRIES
                )
                running[future] = argument
                finished.add(future)
            if not running:
                break
            for future in finished.next_batch():
                argument = running.pop(future)
                try:
                    result = future.result()
                except Exception as error:
                    piece = f"chunk {argument}" if isinstance(argument, int) else task.__name__
                    failures.append(f"{piece} keeps failing: {type(error).__name__}: {error}"[:400])
                else:
                    yield result
        if failures:
            raise RunError("\n".join(failures))

    try:
        yield run
    finally:
        with contextlib.suppress(Exception):  # the scheduler may be gone
            client.cancel([packed, *running])
