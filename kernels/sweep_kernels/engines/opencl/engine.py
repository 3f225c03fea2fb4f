"""Run kernels on OpenCL devices.

A sweep's table lives on a device. Tables that the host makes for itself, as continuation does, are
small and read at once, so they stay with `simd`. So does a kernel that cannot be flattened, for
which the points that need it are fetched.

A device without float64 can decide nothing. It takes the steps that a study asks for in float32,
and the table stays on the host.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_kernels.compiler import c_text
from sweep_kernels.compiler.graph import UnsupportedError
from sweep_kernels.compiler.native import compiling
from sweep_kernels.compiler.program import Cell, to_program
from sweep_kernels.engines import code_cache
from sweep_kernels.engines.columns import Sizes
from sweep_kernels.engines.engine import Engine, SimdEngine
from sweep_kernels.engines.kernel import Kernel, trace
from sweep_kernels.engines.opencl.devices import Device, devices_on, least_busy
from sweep_kernels.engines.opencl.table import DevicePoints, DeviceTable, capacity
from sweep_kernels.engines.stopping import raise_if_stopped
from sweep_kernels.engines.table import Table

# At the device's best rate. A display's driver ends a kernel after two seconds, and real code may
# run ten times below that rate.
LAUNCH_SECONDS = 0.1
LEAST_ITERATIONS = 32  # of a long kernel in a launch, or loading and storing would outweigh them
SHORT_LOOP = 40  # the iterations that a kernel which is not long is taken to need
UNLIMITED = 2**31 - 1


@dataclass(frozen=True)
class Source:
    text: str  # empty if the kernel does not flatten
    reads: list[Cell]
    writes: list[Cell]
    cost: int = 0  # operations, of an iteration if it is long and else of the whole
    obstacle: str = ""  # why it does not flatten


def source_of(kernel: Kernel, sizes: Sizes, stored_bits: int, identity: str | None) -> Source:
    key = f"{identity} {kernel.key(sizes)} in C on float{stored_bits}"
    if not (found := code_cache.load(key) if identity else None):
        traced = trace(kernel, sizes)
        obstacle = ""
        try:
            program = to_program(traced, kernel.is_long)
            repeats = SHORT_LOOP if "done" in traced.writes and not kernel.is_long else 1
            cells: list[list[Cell]] = [list(program.reads), list(program.writes)]
            text = c_text.to_c(program, kernel.bits, stored_bits)
            cost = repeats * c_text.cost(program)
        except UnsupportedError as error:
            obstacle = str(error)
            cells = [
                [
                    (name, i)
                    for name, shape in each.items()
                    if name != "done"
                    for i in range(math.prod(shape))
                ]
                for each in (traced.reads | traced.writes, traced.writes)
            ]
            text = ""
            cost = 0
        description = {"reads": cells[0], "writes": cells[1], "cost": cost, "obstacle": obstacle}
        found = description, text.encode()
        if identity:
            code_cache.save(key, *found)
    return Source(found[1].decode(), **found[0])


def plan_launches(count: int, cost: int, is_long: bool, rate: float) -> tuple[int, int]:
    """The points in one launch, and the iterations after which a long kernel stops for now."""
    iterations = LAUNCH_SECONDS * rate / max(cost, 1)
    if not is_long:
        return max(1, int(iterations)), UNLIMITED
    points = min(count, max(1, int(iterations / LEAST_ITERATIONS)))
    return points, int(np.clip(iterations / points, LEAST_ITERATIONS, UNLIMITED))


class OpenclEngine(Engine):
    name = "opencl"

    def __init__(self, identity: str | None = None, platform: str = "cpu") -> None:
        super().__init__(identity, platform)
        self._on_host = SimdEngine(identity)
        self._sources: dict[tuple[str, int], Source] = {}

    @property
    def _devices(self) -> list[Device]:
        return devices_on(self._platform)

    @property
    def _is_resident(self) -> bool:
        return self._devices[0].has_float64

    def capacity(self, sizes: Sizes) -> int:
        if not self._is_resident:
            return super().capacity(sizes)
        return min(capacity(device, sizes) for device in self._devices)

    @contextlib.contextmanager
    def table(self, grid: tuple[int, ...], sizes: Sizes) -> Iterator[Any]:
        if not self._is_resident:
            with super().table(grid, sizes) as table:
                yield table
            return
        with (
            least_busy(self._devices) as device,
            contextlib.closing(DeviceTable(device, math.prod(grid), sizes, grid)) as resident,
        ):
            yield resident

    def run(self, kernel: Kernel, table: Any, points: Any = None) -> None:
        if isinstance(table, DeviceTable):
            self._run_in_place(kernel, table, points)
        elif kernel.bits == 32 and not self._is_resident and self._source(kernel, table, 32).text:
            self._run_on_a_copy(kernel, table, points)
        else:
            self._on_host.run(kernel, table, points)

    def _source(self, kernel: Kernel, table: Any, stored_bits: int) -> Source:
        key = kernel.key(table.sizes), stored_bits
        if key not in self._sources:
            with compiling():
                if key not in self._sources:
                    self._sources[key] = source_of(kernel, table.sizes, stored_bits, self._identity)
        return self._sources[key]

    def _run_in_place(self, kernel: Kernel, table: DeviceTable, points: DevicePoints) -> None:
        source = self._source(kernel, table, 64)
        if not source.text:
            self._tell_of_fallback(kernel, "the CPU", source.obstacle)
            fetched = table.fetch_points(source.reads, points)
            self._on_host.run(kernel, fetched)
            table.return_points(source.writes, points, fetched)
            return
        if source.text not in table.bound:
            table.bound[source.text] = table.rows(source.reads + source.writes)
        place = table.memory, np.int64(table.stride), table.bound[source.text], points.indices
        _launch(table.device, source, kernel.is_long, len(points), *place)

    def _run_on_a_copy(self, kernel: Kernel, table: Table, points: np.ndarray) -> None:
        source = self._source(kernel, table, 32)
        height = len(source.reads) + len(source.writes)
        with least_busy(self._devices) as device, np.errstate(over="ignore"):
            size = max(1, device.table_bytes // (4 * height))
            for some in np.split(points, range(size, len(points), size)):
                block = device.buffer(4 * height * len(some))
                count = len(some)
                read = np.array([table.cell(*cell)[some] for cell in source.reads], np.float32)
                device.upload(read, block)
                rows, every = (device.upload(np.arange(k, dtype=np.int32)) for k in (height, count))
                _launch(device, source, kernel.is_long, count, block, np.int64(count), rows, every)
                written = np.empty((len(source.writes), count), np.float32)
                for cell, values in zip(
                    source.writes, device.download(block, written, read.nbytes)
                ):
                    table.cell(*cell)[some] = values


def _launch(device: Device, source: Source, is_long: bool, count: int, *place: Any) -> None:
    """A long kernel that is stopped early has left its points waiting for it again."""
    size, iterations = plan_launches(count, source.cost, is_long, device.operations_a_second)
    for first in range(0, count, size):
        raise_if_stopped()
        if first:
            device.queue.finish()  # or a stop would wait for all that is queued
        some = min(size, count - first)
        device.launch(source.text, "run", some, *place, *map(np.int32, (first, some, iterations)))
