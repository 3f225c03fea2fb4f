"""A program as one LLVM function: a point in each lane, and a finished lane takes the next point.

    void run(double **reads, double **writes, i64 *points, i64 count)

`reads[j][i]` is the j-th cell read, for point i. Every lane runs the same instructions, so a
point's result does not depend on its lane or its neighbours.
"""

from __future__ import annotations

from collections.abc import Callable

from sweep_kernels.compiler.graph import Node, Scalar
from sweep_kernels.compiler.program import Program
from sweep_kernels.compiler.vector_math import FUNCTIONS, at_least, at_most
from sweep_kernels.compiler.vectors import Builder, Vector

_INSTRUCTIONS = {
    "add": "fadd contract", "sub": "fsub contract", "mul": "fmul contract", "div": "fdiv",
    "rem": "frem", "and": "and", "or": "or", "xor": "xor",
}  # fmt: skip
_PREDICATES = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
_OPERATIONS: dict[str, Callable[..., Vector]] = {
    **FUNCTIONS,
    "neg": Vector.__neg__,
    "not": Vector.__invert__,
    "abs": Vector.__abs__,
    "select": Vector.choose,
}
_FLUSH_DENORMALS = 0x8040  # x86 takes a hundred times longer over denormal numbers


def emit(program: Program, lanes: int, bits: int, x86: bool) -> str:
    return _Function(program, Builder(lanes, bits), x86).text()


class _Function:
    def __init__(self, program: Program, builder: Builder, x86: bool) -> None:
        self.program, self.b, self.x86 = program, builder, x86
        self.mask = f"i{builder.lanes}"
        self.vector_type = builder.type(builder.real)
        self.values: dict[int, Vector] = {}
        # Each cell has one buffer of lanes, through which points enter and leave.
        cells = dict.fromkeys([*program.reads, *program.writes])
        self.buffers = {cell: f"%buffer{i}" for i, cell in enumerate(cells)}

    def text(self) -> str:
        self._enter()
        self._exchange_finished_lanes()
        self._iterate()
        self._leave()
        return "\n".join([
            "define void @run(ptr noalias %reads, ptr noalias %writes, ptr %points, i64 %count)"
            ' nounwind "min-legal-vector-width"="512" "prefer-vector-width"="512" {',
            *self.b.lines,
            "}",
            *sorted(self.b.declarations),
            '!0 = !{!"branch_weights", i32 1, i32 100000}',
        ])  # fmt: skip

    def _enter(self) -> None:
        b = self.b
        b.start_block("entry")
        for buffer in self.buffers.values():
            b.statement(f"{buffer} = alloca {self.vector_type}, align 64")
            b.statement(f"store {self.vector_type} zeroinitializer, ptr {buffer}, align 64")
        b.statement(f"%held = alloca [{b.lanes} x i64]")
        if self.x86:
            b.declarations.add("declare void @llvm.x86.sse.stmxcsr(ptr)")
            b.declarations.add("declare void @llvm.x86.sse.ldmxcsr(ptr)")
            b.statement("%mode = alloca i32")
            b.statement("call void @llvm.x86.sse.stmxcsr(ptr %mode)")
            b.statement("%callers_mode = load i32, ptr %mode")
            self._set_mode(b.assign(f"or i32 %callers_mode, {_FLUSH_DENORMALS}"))
        b.statement("br label %exchange")

    def _leave(self) -> None:
        self.b.start_block("leave")
        if self.x86:
            self._set_mode("%callers_mode")
        self.b.statement("ret void")

    def _set_mode(self, mode: str) -> None:
        self.b.statement(f"store i32 {mode}, ptr %mode")
        self.b.statement("call void @llvm.x86.sse.ldmxcsr(ptr %mode)")

    def _exchange_finished_lanes(self) -> None:
        """For each lane in `todo`: write out its point if it has one, and read the next."""
        b, mask = self.b, self.mask
        b.declarations.add(f"declare {mask} @llvm.cttz.{mask}({mask}, i1)")
        b.start_block("exchange")
        for text in (
            f"%todo = phi {mask} [-1, %entry], [%finished, %save], [%todo_left, %exchanged]",
            f"%busy = phi {mask} [0, %entry], [%busy_now, %save], [%busy_now, %exchanged]",
            "%next = phi i64 [0, %entry], [%next_now, %save], [%next_now, %exchanged]",
            f"%lane_number = call {mask} @llvm.cttz.{mask}({mask} %todo, i1 true)",
            f"%lane = {'bitcast' if b.lanes == 64 else 'zext'} {mask} %lane_number to i64",
            f"%bit = shl {mask} 1, %lane_number",
            f"%todo_left = xor {mask} %todo, %bit",
            "%holder = getelementptr i64, ptr %held, i64 %lane",
            f"%busy_bit = and {mask} %busy, %bit",
            f"%was_busy = icmp ne {mask} %busy_bit, 0",
            "br i1 %was_busy, label %write, label %written",
        ):
            b.statement(text)

        b.start_block("write")
        b.statement("%leaving = load i64, ptr %holder")
        for j, cell in enumerate(self.program.writes):
            value = b.assign(f"load {b.real}, ptr {self._in_lane(self.buffers[cell])}")
            if b.bits == 32:
                value = b.assign(f"fpext float {value} to double")
            b.statement(f"store double {value}, ptr {self._in_table('%writes', j, '%leaving')}")
        b.statement("br label %written")

        b.start_block("written")
        b.statement(f"%busy_without = xor {mask} %busy, %busy_bit")
        b.statement("%more = icmp slt i64 %next, %count")
        b.statement("br i1 %more, label %read, label %exchanged")

        b.start_block("read")
        b.statement("%queue = getelementptr i64, ptr %points, i64 %next")
        b.statement("%entering = load i64, ptr %queue")
        b.statement("store i64 %entering, ptr %holder")
        for j, cell in enumerate(self.program.reads):
            value = b.assign(f"load double, ptr {self._in_table('%reads', j, '%entering')}")
            if b.bits == 32:
                value = b.assign(f"fptrunc double {value} to float")
            b.statement(f"store {b.real} {value}, ptr {self._in_lane(self.buffers[cell])}")
        b.statement(f"%busy_with = or {mask} %busy, %bit")
        b.statement("%next_after = add i64 %next, 1")
        b.statement("br label %exchanged")

        b.start_block("exchanged")
        b.statement(f"%busy_now = phi {mask} [%busy_without, %written], [%busy_with, %read]")
        b.statement("%next_now = phi i64 [%next, %written], [%next_after, %read]")
        b.statement(f"%again = icmp ne {mask} %todo_left, 0")
        b.statement("br i1 %again, label %exchange, label %filled")

        b.start_block("filled")
        b.statement(f"%working = icmp ne {mask} %busy_now, 0")
        b.statement("br i1 %working, label %load, label %leave")

    def _in_lane(self, buffer: str) -> str:
        return self.b.assign(f"getelementptr {self.b.real}, ptr {buffer}, i64 %lane")

    def _in_table(self, rows: str, j: int, point: str) -> str:
        address = self.b.assign(f"getelementptr ptr, ptr {rows}, i64 {j}")
        row = self.b.assign(f"load ptr, ptr {address}")
        return self.b.assign(f"getelementptr double, ptr {row}, i64 {point}")

    def _iterate(self) -> None:
        """Run the program on all lanes until one of them is done."""
        b, program = self.b, self.program
        b.start_block("load")
        for cell, node in program.reads.items():
            load = f"load {self.vector_type}, ptr {self.buffers[cell]}, align 64"
            self.values[node.index] = b.vector(b.real, load)
        for node in program.nodes:
            if not node.varying:
                self._compute(node)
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
                self._compute(node)
        b.lines[top:top] = [
            f"  {self._value(node).ref} = phi {self.vector_type} [{first[cell].ref}, %{before}],"
            f" [{self._value(program.writes[cell]).ref}, %{b.block}]"
            for cell, node in carried.items()
        ]
        done = b.assign(f"bitcast {self._value(program.done)} to {self.mask}")
        b.statement(f"%finished = and {self.mask} {done}, %busy_now")
        b.statement(f"%any_finished = icmp ne {self.mask} %finished, 0")
        b.statement("br i1 %any_finished, label %save, label %iterate, !prof !0")

        b.start_block("save")
        for cell, value in program.writes.items():
            b.statement(f"store {self._value(value)}, ptr {self.buffers[cell]}, align 64")
        b.statement("br label %exchange")

    def _value(self, scalar: Scalar) -> Vector:
        return self.values[scalar.index] if isinstance(scalar, Node) else self.b.constant(scalar)

    def _compute(self, node: Node) -> None:
        op, (a, *others) = node.op, map(self._value, node.args)
        if op in _INSTRUCTIONS:
            result = a.binary(_INSTRUCTIONS[op], *others)
        elif op in _PREDICATES:
            result = a.compare(_PREDICATES[op], *others)
        elif op in ("max", "min"):
            result = (at_least if op == "max" else at_most)(a, *others)
            if isinstance(node.args[1], Node):
                result = others[0].compare("uno", others[0]).choose(others[0], result)
        elif op in _OPERATIONS:
            result = _OPERATIONS[op](a, *others)
        else:
            result = a.call(op)  # sqrt and the roundings are single instructions
        self.values[node.index] = result
