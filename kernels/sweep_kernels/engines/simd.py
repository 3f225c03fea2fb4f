"""Run a kernel as vector machine code, one point a lane."""

from __future__ import annotations

import contextlib
import threading
from typing import Any

import numpy as np

from sweep_kernels.compiler.emit import emit
from sweep_kernels.compiler.graph import UnsupportedError
from sweep_kernels.compiler.loops.emit import emit_loops
from sweep_kernels.compiler.loops.interpreter import to_loops
from sweep_kernels.compiler.loops.routines import address_of, with_routines
from sweep_kernels.compiler.native import NativeFunction, Target, compile_object
from sweep_kernels.compiler.program import MAX_UNROLLED, Program, Trace, to_program
from sweep_kernels.engines import code_cache
from sweep_kernels.engines.columns import ARGUMENT, STATE, Sizes
from sweep_kernels.engines.kernel import Kernel, trace
from sweep_kernels.engines.table import Table

DOUBLED_UP_TO = {256: 800}  # operations, by the width of the registers; AVX2 has half as many
WORTH_OPTIMISING = 200_000  # operations in the loops of a kernel that is seldom run
CACHE_LINE = 64  # bytes

Compiled = tuple[dict[str, Any], bytes]


def lanes_for(program: Program, kernel: Kernel, target: Target) -> int:
    """Two registers a value hide each operation's latency, until spilling them costs more.

    They also take twice as long to compile, which only a long kernel repays.
    """
    operations = sum(node.varying for node in program.nodes)
    is_doubled = kernel.is_long and operations < DOUBLED_UP_TO.get(target.register_bits, 1500)
    return (1 + is_doubled) * target.register_bits // kernel.bits


def compile_kernel(kernel: Kernel, sizes: Sizes, target: Target) -> Compiled:
    """What the kernel reads and writes, and its object code. That of few states is written out."""
    with with_routines():
        traced = trace(kernel, sizes)
    if (sizes.get(STATE) or sizes.get(ARGUMENT, 0)) <= MAX_UNROLLED:
        with contextlib.suppress(UnsupportedError):
            return _written_out(kernel, traced, target)
    try:
        return _with_loops(kernel, traced, target)
    except UnsupportedError as error:
        return {"unsupported": str(error)}, b""


def _written_out(kernel: Kernel, traced: Trace, target: Target) -> Compiled:
    program = to_program(traced, kernel.is_long)
    text = emit(program, lanes_for(program, kernel, target), kernel.bits, target.x86)
    description = {"reads": list(program.reads), "writes": list(program.writes)}
    return description, compile_object(text, target, not kernel.is_rare)


def _with_loops(kernel: Kernel, traced: Trace, target: Target) -> Compiled:
    """The indices and the constants follow the code."""
    program = to_loops(traced, kernel.is_long)
    module = emit_loops(program, target.register_bits // kernel.bits, kernel.bits, target.x86)
    optimises = not kernel.is_rare or module.work > WORTH_OPTIMISING
    parts = [
        compile_object(module.text, target, optimises),
        module.indices.tobytes(),
        module.constants.tobytes(),
    ]
    description = {
        "columns": list(program.shapes),
        "routines": module.routines,
        "scratch": module.scratch,
        "parts": list(map(len, parts)),
    }
    return description, b"".join(parts)


class _Scratch(threading.local):
    """The memory in which a thread's kernels keep their arrays."""

    def __init__(self) -> None:
        self._memory = np.empty(0, np.uint8)

    def address(self, size: int) -> int:
        if len(self._memory) < size + CACHE_LINE:
            self._memory = np.zeros(size + CACHE_LINE, np.uint8)
        return -(-self._memory.ctypes.data // CACHE_LINE) * CACHE_LINE


_SCRATCH = _Scratch()


class SimdKernel:
    def __init__(self, kernel: Kernel, sizes: Sizes, target: Target, identity: str | None) -> None:
        """`identity` stands for all that the kernel closes over; without it nothing is cached."""
        key = f"{identity} {kernel.key(sizes)} {target}"
        compiled = code_cache.load(key) if identity else None
        if compiled is None:
            compiled = compile_kernel(kernel, sizes, target)
            if identity:
                code_cache.save(key, *compiled)
        description, code = compiled
        if "unsupported" in description:
            raise UnsupportedError(description["unsupported"])
        self.has_loops = "columns" in description
        if self.has_loops:
            first, *others = np.split(
                np.frombuffer(code, np.uint8), np.cumsum(description["parts"])[:-1]
            )
            code = first.tobytes()
            data = [each.copy() for each in others]  # the copies are aligned
            self._cells = [(name, 0) for name in description["columns"]]
            self._data = data
            self._scratch = description["scratch"]
            lanes = target.register_bits // kernel.bits
            self._routines = [
                address_of(x, lanes, kernel.bits, target) for x in description["routines"]
            ]
        else:
            self._cells = description["reads"] + description["writes"]
            self._read_count = len(description["reads"])
        self._function = NativeFunction(code, target)

    def __call__(self, table: Table, points: np.ndarray) -> None:
        if self not in table.bound:
            table.bound[self] = np.array([table.address(*cell) for cell in self._cells], np.uint64)
        points = np.ascontiguousarray(points, dtype=np.int64)
        cells = table.bound[self].ctypes.data
        if self.has_loops:
            data = (each.ctypes.data for each in self._data)
            given = np.array(
                [_SCRATCH.address(self._scratch), *data, table.stride, *self._routines], np.uint64
            )
            self._function.call(given.ctypes.data, cells, points.ctypes.data, len(points))
        else:
            self._function.call(
                cells, cells + 8 * self._read_count, points.ctypes.data, len(points)
            )
