"""The OpenCL devices of this machine."""

from __future__ import annotations

import contextlib
import functools
import threading
import time
from collections import Counter
from collections.abc import Iterator
from importlib import resources
from typing import Any

import numpy as np

from sweep_kernels.compiler import c_text

GROUP = 64  # work items: a multiple of every vendor's warp, and small enough for 255 registers each
MAX_CODES = 128  # that the points of one launch can go on to; far more than any stage has
MEMORY_SHARE = 1 / 4  # for one table: two are in use at once, and a display needs its part
TIMED_FOR = 0.02  # seconds: long enough to drown a launch's own cost


class DeviceError(Exception):
    """The driver failed."""


class Device:
    def __init__(self, handle: Any, place: str) -> None:
        import pyopencl as cl

        self.handle = handle
        self.place = place  # the numbers of its platform and of itself
        self.name = f"{handle.name.strip()} ({handle.platform.name.strip()})"
        self.driver: str = handle.driver_version
        self.platform = "gpu" if handle.type & cl.device_type.GPU else "cpu"
        self.has_float64 = "cl_khr_fp64" in handle.extensions
        self.table_bytes = int(
            min(handle.max_mem_alloc_size, MEMORY_SHARE * handle.global_mem_size)
        )
        self.group = min(GROUP, handle.max_work_group_size)
        self.is_set_aside = False
        self.tables = 0  # in use now
        self.traffic = Counter[str]()  # "bytes" to and from the host, and "launches"
        self._lock = threading.RLock()
        self._threads = threading.local()
        self._context: Any = None
        self._programs: dict[str, Any] = {}

    @property
    def real(self) -> type[np.floating[Any]]:
        return np.float64 if self.has_float64 else np.float32

    @property
    def context(self) -> Any:
        import pyopencl as cl

        with self._lock:
            self._context = self._context or cl.Context([self.handle])
            return self._context

    @property
    def queue(self) -> Any:
        """Each thread has its own, so that one's transfers overlap another's kernels."""
        import pyopencl as cl

        if not hasattr(self._threads, "queue"):
            self._threads.queue = cl.CommandQueue(self.context)
            self._threads.kernels = {}
        return self._threads.queue

    def buffer(self, size: int) -> Any:
        import pyopencl as cl

        return cl.Buffer(self.context, cl.mem_flags.READ_WRITE, max(size, 1))

    def upload(self, values: np.ndarray, to: Any = None, offset: int = 0) -> Any:
        import pyopencl as cl

        to = self.buffer(values.nbytes) if to is None else to
        if values.size:
            cl.enqueue_copy(self.queue, to, np.ascontiguousarray(values), dst_offset=offset)
        self.traffic["bytes"] += values.nbytes
        return to

    def download(self, source: Any, into: np.ndarray, offset: int = 0) -> np.ndarray:
        import pyopencl as cl

        if into.size:
            cl.enqueue_copy(self.queue, into, source, src_offset=offset)
        self.traffic["bytes"] += into.nbytes
        return into

    def fill(self, buffer: Any, value: Any, first: int, count: int) -> None:
        import pyopencl as cl

        if count:
            size = value.itemsize
            cl.enqueue_fill_buffer(self.queue, buffer, value, first * size, count * size)

    def launch(self, source: str, name: str, count: int, *arguments: Any) -> None:
        """Start a kernel on at least `count` work items, compiling it at first use."""
        import pyopencl as cl

        queue = self.queue
        kernels = self._threads.kernels
        if (
            source,
            name,
        ) not in kernels:  # its arguments are set in it, so threads cannot share one
            kernels[source, name] = cl.Kernel(self._program(source), name)
        items = -(-count // self.group) * self.group
        kernels[source, name].set_args(*arguments)
        cl.enqueue_nd_range_kernel(queue, kernels[source, name], (items,), (self.group,))
        self.traffic["launches"] += 1

    def keep_house(self, name: str, count: int, *arguments: Any) -> None:
        """Launch a kernel of `housekeeping.cl`."""
        self.launch(_housekeeping(self.has_float64), name, count, *arguments)

    def _program(self, source: str) -> Any:
        import pyopencl as cl

        with self._lock:
            if source not in self._programs:
                text = c_text.FLOAT64 * self.has_float64 + c_text.OPENCL + source
                self._programs[source] = cl.Program(self.context, text).build(["-w"])
            return self._programs[source]

    @functools.cached_property
    def operations_a_second(self) -> float:
        """In the precision of its tables, with every unit busy."""
        items = 16 * self.group * self.handle.max_compute_units
        iterations = 1
        results = self.buffer(items * np.dtype(self.real).itemsize)
        for attempt in range(16):
            began = time.perf_counter()
            self.keep_house("spin", items, results, np.int32(iterations))
            self.queue.finish()
            seconds = time.perf_counter() - began
            if attempt and seconds > TIMED_FOR:  # the first includes compiling
                break
            iterations *= 4
        return 2 * items * iterations / seconds


@functools.cache
def _housekeeping(has_float64: bool) -> str:
    text = (resources.files(__package__) / "housekeeping.cl").read_text()
    stored = "double" if has_float64 else "float"
    return f"typedef {stored} stored;\n#define MAX_CODES {MAX_CODES}\n{text}"


_finding = threading.Lock()


def all_devices() -> list[Device]:
    """None if pyopencl is not installed, or finds no driver."""
    with _finding:
        return _find()


@functools.cache
def _find() -> list[Device]:
    try:
        import pyopencl as cl
    except ImportError:
        return []
    found = []
    with contextlib.suppress(cl.Error):
        for i, platform in enumerate(cl.get_platforms()):
            with contextlib.suppress(cl.Error):
                found += [Device(each, f"{i}:{j}") for j, each in enumerate(platform.get_devices())]
    return found


def devices_on(platform: str) -> list[Device]:
    """Those in use. Where some have float64, the others would only hold them up."""
    found = [each for each in all_devices() if each.platform == platform and not each.is_set_aside]
    return [each for each in found if each.has_float64] or found


_choosing = threading.Lock()


@contextlib.contextmanager
def least_busy(devices: list[Device]) -> Iterator[Device]:
    """Also turns the driver's errors into ours."""
    import pyopencl as cl

    with _choosing:
        device = min(devices, key=lambda each: (each.tables, each.traffic["launches"]))
        device.tables += 1
    try:
        yield device
    except cl.Error as error:
        raise DeviceError(f"{device.name}: {str(error).strip().splitlines()[0]}") from error
    finally:
        with _choosing:
            device.tables -= 1
