"""Run a kernel as vector machine code, one point a lane."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sweep_kernels.compiler.emit import emit
from sweep_kernels.compiler.graph import UnsupportedError
from sweep_kernels.compiler.native import NativeFunction, Target, compile_object
from sweep_kernels.compiler.program import MAX_OPERATIONS, Program, to_program, unrolling
from sweep_kernels.engines import code_cache
from sweep_kernels.engines.columns import Sizes
from sweep_kernels.engines.kernel import Kernel, trace
from sweep_kernels.engines.table import Table

DOUBLED_UP_TO = {256: 800}  # operations, by the width of the registers; AVX2 has half as many
# A kernel of so many operations is not optimised. It still compiles and runs sooner than on XLA.
MAX_UNOPTIMISED = 150_000
MAX_ROWS = (
    32  # of a matrix whose elimination is written out; a dense one then takes a third of that
)
MAX_CELLS = 4 * MAX_ROWS**2 + 500  # each is moved by instructions of its own


def lanes_for(program: Program, kernel: Kernel, target: Target) -> int:
    """Two registers a value hide each operation's latency, until spilling them costs more.

    They also take twice as long to compile, which only a long kernel repays.
    """
    operations = sum(node.varying for node in program.nodes)
    is_doubled = kernel.is_long and operations < DOUBLED_UP_TO.get(target.register_bits, 1500)
    return (1 + is_doubled) * target.register_bits // kernel.bits


def compile_kernel(kernel: Kernel, sizes: Sizes, target: Target) -> tuple[dict[str, Any], bytes]:
    """The cells that the kernel reads and writes, and its object code."""
    with unrolling(MAX_ROWS):
        traced = trace(kernel, sizes)
    if (
        not kernel.is_long
        and sum(map(math.prod, (traced.reads | traced.writes).values())) > MAX_CELLS
    ):
        return {"unsupported": f"it uses more than {MAX_CELLS:,} values"}, b""
    try:
        program = to_program(traced, kernel.is_long, MAX_UNOPTIMISED)
    except UnsupportedError as error:
        return {"unsupported": str(error)}, b""
    text = emit(program, lanes_for(program, kernel, target), kernel.bits, target.x86)
    description = {"reads": list(program.reads), "writes": list(program.writes)}
    optimises = not kernel.is_rare and len(program.nodes) <= MAX_OPERATIONS
    return description, compile_object(text, target, optimises)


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
        self._function = NativeFunction(code, target)
        self._cells = description["reads"] + description["writes"]
        self._read_count = len(description["reads"])

    def __call__(self, table: Table, points: np.ndarray) -> None:
        if self not in table.bound:
            table.bound[self] = np.array([table.address(*cell) for cell in self._cells], np.uint64)
        points = np.ascontiguousarray(points, dtype=np.int64)
        reads = table.bound[self].ctypes.data
        self._function.call(reads, reads + 8 * self._read_count, points.ctypes.data, len(points))
