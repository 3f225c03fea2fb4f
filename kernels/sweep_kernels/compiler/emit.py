"""A scalar program as straight-line vector code, in the frame of `lanes`.

`reads[j][i]` is the j-th cell read, for point i, and `writes[j][i]` the j-th cell written.
"""

from __future__ import annotations

from sweep_kernels.compiler.graph import Node, Scalar
from sweep_kernels.compiler.lanes import LaneFunction
from sweep_kernels.compiler.operations import compute
from sweep_kernels.compiler.program import Program
from sweep_kernels.compiler.vectors import Builder, Vector


def emit(program: Program, lanes: int, bits: int, x86: bool) -> str:
    return _Function(program, Builder(lanes, bits), x86).text()


class _Function(LaneFunction):
    def __init__(self, program: Program, builder: Builder, x86: bool) -> None:
        super().__init__(builder, x86)
        self.program = program
        self.values: dict[int, Vector] = {}
        # Each cell has one buffer of lanes, through which points enter and leave.
        cells = dict.fromkeys([*program.reads, *program.writes])
        self.buffers = {cell: f"%buffer{i}" for i, cell in enumerate(cells)}

    def allocate(self) -> None:
        for buffer in self.buffers.values():
            self.b.statement(f"{buffer} = alloca {self.vector_type}, align 64")
            self.b.statement(f"store {self.vector_type} zeroinitializer, ptr {buffer}, align 64")

    def write_lane(self) -> None:
        b = self.b
        for j, cell in enumerate(self.program.writes):
            value = b.assign(f"load {b.real}, ptr {self._in_lane(self.buffers[cell])}")
            if b.bits == 32:
                value = b.assign(f"fpext float {value} to double")
            b.statement(f"store double {value}, ptr {self._in_table('%writes', j, '%leaving')}")

    def read_lane(self) -> None:
        b = self.b
        for j, cell in enumerate(self.program.reads):
            value = b.assign(f"load double, ptr {self._in_table('%reads', j, '%entering')}")
            if b.bits == 32:
                value = b.assign(f"fptrunc double {value} to float")
            b.statement(f"store {b.real} {value}, ptr {self._in_lane(self.buffers[cell])}")

    def _in_lane(self, buffer: str) -> str:
        return self.b.assign(f"getelementptr {self.b.real}, ptr {buffer}, i64 %lane")

    def _in_table(self, rows: str, j: int, point: str) -> str:
        address = self.b.assign(f"getelementptr ptr, ptr {rows}, i64 {j}")
        row = self.b.assign(f"load ptr, ptr {address}")
        return self.b.assign(f"getelementptr double, ptr {row}, i64 {point}")

    def iterate(self) -> None:
        b = self.b
        program = self.program
        for cell, node in program.reads.items():
            load = f"load {self.vector_type}, ptr {self.buffers[cell]}, align 64"
            self.values[node.index] = b.vector(b.real, load)
        for node in program.nodes:
            if not node.varying:
                self.values[node.index] = compute(node.op, *map(self._value, node.args))
        before = b.block
        b.statement("br label %iterate")

        b.start_block("iterate")
        top = len(b.lines)
        carried = {cell: node for cell, node in program.reads.items() if cell in program.writes}
        first = {cell: self.values[node.index] for cell, node in carried.items()}
        for node in carried.values():
            self.values[node.index] = Vector(b, b.real, f"%{b.name()}")
        for node in program.nodes:
            if node.varying:
                self.values[node.index] = compute(node.op, *map(self._value, node.args))
        b.lines[top:top] = [
            f"  {self._value(node).ref} = phi {self.vector_type} [{first[cell].ref}, %{before}],"
            f" [{self._value(program.writes[cell]).ref}, %{b.block}]"
            for cell, node in carried.items()
        ]
        self.repeat_until(self._value(program.done), "iterate")
        for cell, value in program.writes.items():
            b.statement(f"store {self._value(value)}, ptr {self.buffers[cell]}, align 64")

    def _value(self, scalar: Scalar) -> Vector:
        return self.values[scalar.index] if isinstance(scalar, Node) else self.b.constant(scalar)
