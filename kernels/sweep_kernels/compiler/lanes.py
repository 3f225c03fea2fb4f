"""The frame of a kernel's function: a point in each lane, and a finished lane takes the next point.

    void run(void **reads, void **writes, i64 *points, i64 count)

Every lane runs the same instructions, so a point's result does not depend on its lane or its
neighbours.
"""

from __future__ import annotations

import abc

from sweep_kernels.compiler.vectors import Builder, Vector

_FLUSH_DENORMALS = 0x8040  # x86 takes a hundred times longer over denormal numbers


class LaneFunction(abc.ABC):
    def __init__(self, builder: Builder, x86: bool) -> None:
        self.b = builder
        self.x86 = x86
        self.mask = f"i{builder.lanes}"
        self.vector_type = builder.type(builder.real)

    @abc.abstractmethod
    def allocate(self) -> None:
        """Make room for the lanes."""

    @abc.abstractmethod
    def write_lane(self) -> None:
        """From `%lane` to the table's point `%leaving`."""

    @abc.abstractmethod
    def read_lane(self) -> None:
        """From the table's point `%entering` to `%lane`."""

    @abc.abstractmethod
    def iterate(self) -> None:
        """From the block `load`, run the program on all lanes until one of them is done."""

    def repeat_until(self, done: Vector, label: str) -> None:
        """Go back to the label, or on to the block `save`."""
        b = self.b
        b.statement(
            f"%finished = and {self.mask} {b.assign(f'bitcast {done} to {self.mask}')}, %busy_now"
        )
        b.statement(f"%any_finished = icmp ne {self.mask} %finished, 0")
        b.statement(f"br i1 %any_finished, label %save, label %{label}, !prof !0")
        b.start_block("save")

    def text(self) -> str:
        self._enter()
        self._exchange_finished_lanes()
        self.b.start_block("load")
        self.iterate()
        self.b.statement("br label %exchange")
        self._leave()
        return self.b.function("ptr noalias %reads, ptr noalias %writes, ptr %points, i64 %count")

    def _enter(self) -> None:
        b = self.b
        b.start_block("entry")
        self.allocate()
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
        b = self.b
        mask = self.mask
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
        self.write_lane()
        b.statement("br label %written")

        b.start_block("written")
        b.statement(f"%busy_without = xor {mask} %busy, %busy_bit")
        b.statement("%more = icmp slt i64 %next, %count")
        b.statement("br i1 %more, label %read, label %exchanged")

        b.start_block("read")
        b.statement("%queue = getelementptr i64, ptr %points, i64 %next")
        b.statement("%entering = load i64, ptr %queue")
        b.statement("store i64 %entering, ptr %holder")
        self.read_lane()
        b.statement(f"%busy_with = or {mask} %busy, %bit")
        b.statement("%next_after = add i64 %next, 1")
        last_read = b.block
        b.statement("br label %exchanged")

        b.start_block("exchanged")
        b.statement(f"%busy_now = phi {mask} [%busy_without, %written], [%busy_with, %{last_read}]")
        b.statement(f"%next_now = phi i64 [%next, %written], [%next_after, %{last_read}]")
        b.statement(f"%again = icmp ne {mask} %todo_left, 0")
        b.statement("br i1 %again, label %exchange, label %filled")

        b.start_block("filled")
        b.statement(f"%working = icmp ne {mask} %busy_now, 0")
        b.statement("br i1 %working, label %load, label %leave")
