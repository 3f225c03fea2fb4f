"""A program as one C function for a device: load a point's cells, loop until done, store.

The text is OpenCL C. Its few keywords are macros, so CUDA's compiler can read it too.

    run(table, stride, rows, points, first, count, max_iterations)

The j-th cell of point i is `table[rows[j] * stride + i]`, so neighbouring work items read
neighbouring addresses. Cells are numbered through those read, then those written.
"""

from __future__ import annotations

import math

import numpy as np

from sweep_kernels.compiler.graph import Node, Scalar, is_boolean
from sweep_kernels.compiler.program import Program

OPENCL = """\
#define KERNEL __kernel
#define GLOBAL __global
#define ITEM get_global_id(0)
"""
CUDA = """\
#define KERNEL extern "C" __global__
#define GLOBAL
#define ITEM (blockIdx.x * blockDim.x + threadIdx.x)
#define as_int __float_as_int
#define as_float __int_as_float
"""
FLOAT64 = "#pragma OPENCL EXTENSION cl_khr_fp64 : enable\n"

_ONE = 0x3F800000  # the bits of 1.0f
_FORMS = {
    "add": "{0} + {1}", "sub": "{0} - {1}", "mul": "{0} * {1}", "div": "{0} / {1}", "neg": "-{0}",
    "lt": "{0} < {1}", "le": "{0} <= {1}", "eq": "{0} == {1}", "ne": "{0} != {1}",
    "and": "{0} & {1}", "or": "{0} | {1}", "xor": "{0} != {1}", "not": "!{0}",
    "select": "{0} ? {1} : {2}", "abs": "fabs({0})", "rem": "fmod({0}, {1})",
    "rounded": "{0}",  # OpenCL C fuses only within one expression
    # Unlike fmax and fmin, these pass a NaN on.
    "max": "(({0} < {1}) | ({1} != {1})) ? {1} : {0}",
    "min": "(({0} > {1}) | ({1} != {1})) ? {1} : {0}",
    "rough_power": f"as_float((int)((as_int((float){{0}}) - {_ONE}) * (float){{1}}) + {_ONE})",
}  # fmt: skip
_CHEAP = frozenset(_FORMS) - {"div", "rem"}
FUNCTION_COST = 25  # operations, for a division or an elementary function


def cost(program: Program) -> int:
    """Roughly, the operations in one iteration."""
    return sum(1 if node.op in _CHEAP else FUNCTION_COST for node in program.nodes)


def to_c(program: Program, bits: int, stored_bits: int) -> str:
    """Without its prelude. It computes in `bits`, on a table of `stored_bits`."""
    real, stored = ("double" if each == 64 else "float" for each in (bits, stored_bits))

    def name(value: Scalar) -> str:
        if isinstance(value, Node):
            return f"v{value.index}"
        return str(int(value)) if isinstance(value, bool) else _literal(value, bits)

    def define(node: Node) -> str:
        arguments = list(map(name, node.args))
        form = _FORMS.get(node.op) or f"{node.op}({', '.join('{}' for _ in arguments)})"
        return f"const {'bool' if node.boolean else real} {name(node)} = {form.format(*arguments)};"

    def cell(j: int) -> str:
        return f"table[rows[{j}] * stride + point]"

    assert not any(map(is_boolean, program.writes.values()))
    results = {written: f"w{j}" for j, written in enumerate(program.writes)}
    carried = {each: node for each, node in program.reads.items() if each in results}
    lines = [
        f"KERNEL void run(GLOBAL {stored} *table, const long stride, GLOBAL const int *rows,",
        "GLOBAL const int *points, const int first, const int count, const int max_iterations) {",
        "if (ITEM >= count) return;",
        "const int point = points[first + ITEM];",
        *(f"{real} {name(node)} = {cell(j)};" for j, node in enumerate(program.reads.values())),
        *(define(node) for node in program.nodes if not node.varying),
        "for (int iteration = 1; ; iteration++) {",
        *(define(node) for node in program.nodes if node.varying),
        *(
            f"const {real} {results[each]} = {name(value)};"
            for each, value in program.writes.items()
        ),
        f"if ({name(program.done)} || iteration >= max_iterations) {{",
        *(f"{cell(len(program.reads) + j)} = w{j};" for j in range(len(results))),
        "return;",
        "}",
        *(f"{name(node)} = {results[each]};" for each, node in carried.items()),
        "}",
        "}",
    ]
    return "\n".join(lines)


def _literal(value: float, bits: int) -> str:
    with np.errstate(over="ignore"):
        value = float(value if bits == 64 else np.float32(value))
    if math.isfinite(value):
        return f"({value.hex()}{'' if bits == 64 else 'f'})"
    text = "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
    return f"(({'double' if bits == 64 else 'float'})({text}))"
