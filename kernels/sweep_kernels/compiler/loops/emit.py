"""A program of arrays as vector code with loops, in the frame of `lanes`.

`reads` holds the addresses of the scratch memory, the indices and the constants, then the distance
between two cells of a column, then the routines' addresses. `writes` holds the columns' addresses.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_kernels.compiler.graph import Node, Scalar
from sweep_kernels.compiler.lanes import LaneFunction
from sweep_kernels.compiler.loops.control import Index, Integer, Iteration, Memory, counting
from sweep_kernels.compiler.loops.interpreter import LoopProgram
from sweep_kernels.compiler.loops.schedule import Loop, Schedule
from sweep_kernels.compiler.loops.tensors import Shape, in_order
from sweep_kernels.compiler.operations import compute
from sweep_kernels.compiler.primitives import REDUCTIONS
from sweep_kernels.compiler.vectors import Builder, Vector

_NEUTRAL = dict(REDUCTIONS.values())
_FIRST_ROUTINE = 4
MAX_OPERANDS = 2  # of a routine
# Sums that a product keeps in registers. Fewer would wait for one another's multiply-adds.
ROWS_AT_ONCE, BLOCK = 10, (4, 3)  # times a vector, and times a matrix


@dataclass(frozen=True)
class Module:
    text: str
    indices: np.ndarray
    constants: np.ndarray
    routines: list[str]
    scratch: int  # bytes
    work: int  # roughly, the operations of one iteration


def emit_loops(program: LoopProgram, lanes: int, bits: int, x86: bool) -> Module:
    function = _Function(program, Builder(lanes, bits), x86)
    text = function.text()
    scratch = function.schedule.size * lanes * bits // 8
    data = function.indices.joined(np.int32), function.constants.joined(f"float{bits}")
    return Module(text, *data, function.routines, scratch, function.work)


class _Pool:
    """Arrays of numbers that the code reads, end to end."""

    def __init__(self) -> None:
        self._parts = [np.zeros(0)]
        self._offsets = dict[bytes, int]()
        self._size = 0

    def offset_of(self, array: np.ndarray) -> int:
        flat = array.astype(float).ravel()
        if (key := flat.tobytes()) not in self._offsets:
            self._parts.append(flat)
            self._offsets[key] = self._size
            self._size = self._size + flat.size
        return self._offsets[key]

    def joined(self, dtype: Any) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.concatenate(self._parts).astype(dtype)


def _split(index: np.ndarray) -> tuple[list[int], np.ndarray]:
    """As a stride along each axis, plus a rest that has length one where a stride says all."""
    strides = []
    for axis in range(index.ndim):
        steps = np.diff(index, axis=axis)
        is_regular = steps.size > 0 and (steps == steps.flat[0]).all()
        strides.append(int(steps.flat[0]) if is_regular else 0)
        index = index.take([0], axis) if is_regular else index
    return strides, index


class _Function(LaneFunction):
    def __init__(self, program: LoopProgram, builder: Builder, x86: bool) -> None:
        super().__init__(builder, x86)
        self.program = program
        self.graph = program.graph
        self.schedule = Schedule(program)
        self.indices = _Pool()
        self.constants = _Pool()
        self.routines: list[str] = []
        self.work = 0
        self._scalars: dict[Node, Vector] = {}

    def allocate(self) -> None:
        b = self.b
        self._given = given = Memory(b, "%reads", "ptr")
        self._scratch = given.pointer(0, self.vector_type)
        self._indices = given.pointer(1, "i32")
        self._constants = given.pointer(2, b.real)
        self._stride = given.of("i64").integer(3)
        self._operands = Memory(b, b.assign(f"alloca [{MAX_OPERANDS} x ptr]"), "ptr")

    def write_lane(self) -> None:
        self._move(list(self.program.writes), "%leaving", is_read=False)

    def read_lane(self) -> None:
        self._move(list(self.program.reads), "%entering", is_read=True)

    def _move(self, names: list[str], point: str, is_read: bool) -> None:
        b = self.b
        numbers = {name: i for i, name in enumerate(self.program.shapes)}
        for name in names:
            column = Memory(b, "%writes", "ptr").pointer(numbers[name], "double") + Integer(
                b, point
            )
            lane = self._memory(name).of(b.real) + Integer(b, "%lane")
            with contextlib.ExitStack() as stack:
                size = math.prod(self.program.shapes[name])
                i = stack.enter_context(counting(b, 0, size)).index if size > 1 else 0
                ends = (column, self._stride * i), (lane, i * b.lanes)
                (source, at), (target, to) = ends if is_read else ends[::-1]
                value = source.load(at)
                if b.bits == 32:
                    change = "fptrunc" if is_read else "fpext"
                    value = b.assign(f"{change} {source.element} {value} to {target.element}")
                target.store(to, value)

    def iterate(self) -> None:
        for level in self.schedule.levels:
            for node in level.first:
                self._compute_first(node)
            for shape, loop in level.loops.items():
                self._run_loop(shape, loop)
        self.repeat_until(self._scalar(self.program.done), "load")

    def _scalar(self, value: Scalar) -> Vector:
        return self._scalars[value] if isinstance(value, Node) else self.b.constant(value)

    def _compute_first(self, node: Node) -> None:
        if node.op == "contract":
            self._contract(node)
        elif node.op == "routine":
            self._call(node)
        elif node.op in ("input", "take"):
            self._scalars[node] = self._load(node, [])
        else:
            self._scalars[node] = compute(node.op, *map(self._scalar, node.args))

    # Memory

    def _memory(self, owner: Node | str) -> Memory:
        if isinstance(owner, Node) and owner.op == "constant":
            return self._constants + self.constants.offset_of(self.graph.details[owner])
        return self._scratch + self.schedule.offsets[owner]

    def _position(self, index: np.ndarray, counters: Sequence[Index]) -> Index:
        """`index[counters]`, computed where it is regular and looked up where it is not."""
        strides, rest = _split(index)
        position: Index = int(rest.flat[0])
        if rest.size > 1:
            at = self._position(in_order(rest.shape), counters)
            position = (self._indices + self.indices.offset_of(rest)).integer(at)
        for counter, stride in zip(counters, strides):
            position = counter * stride + position if stride else position
        return position

    def _load(self, node: Node, counters: Sequence[Index]) -> Vector:
        source = node
        index = in_order(self.graph.shape(node))
        if node.op == "take":
            assert isinstance(node.args[0], Node)
            source = node.args[0]
            index = self.graph.details[node]
        return self._as_typed(self._memory(source)[self._position(index, counters)], node)

    def _as_typed(self, stored: Vector, node: Node) -> Vector:
        return stored.compare("one", 0.0) if node.boolean else stored

    def _as_stored(self, value: Vector) -> Vector:
        return value.choose(1.0, 0.0) if value.element == "i1" else value

    # Loops

    def _run_loop(self, shape: Shape, loop: Loop) -> None:
        b = self.b
        operations = [self.graph.details[node] for node in loop.reductions]
        self.work += math.prod(shape) * (len(loop.nodes) + len(loop.stores))
        values: dict[Node, Vector] = {}

        def body(counters: list[Integer], totals: list[Vector]) -> list[Vector]:
            def value(x: Scalar) -> Vector:
                if not isinstance(x, Node) or not self.graph.shape(x):
                    return self._scalar(x)
                if x not in values:
                    values[x] = self._load(x, counters)
                return values[x]

            for node in loop.nodes:
                values[node] = compute(node.op, *map(value, node.args))
            terms = [value(node.args[0]) for node in loop.reductions]
            # Every load comes first, since a column's next value overwrites its last.
            for store, stored in zip(loop.stores, [value(store.value) for store in loop.stores]):
                target = self._memory(store.memory) + self._position(store.positions, counters)
                if store.op and isinstance(store.memory, Node):
                    stored = compute(store.op, self._as_typed(target[0], store.memory), stored)
                target[0] = self._as_stored(stored)
            return list(map(compute, operations, totals, terms))

        totals = self._nest(shape, [], [b.constant(_NEUTRAL[op]) for op in operations], body)
        self._scalars.update(zip(loop.reductions, totals))

    def _nest(
        self,
        shape: Shape,
        counters: list[Integer],
        carried: list[Vector],
        body: Callable[[list[Integer], list[Vector]], list[Vector]],
    ) -> list[Vector]:
        if not shape:
            return body(counters, carried)
        with counting(self.b, 0, shape[0], *carried) as each:
            each.carried = self._nest(shape[1:], [*counters, each.index], each.carried, body)
        return each.carried

    def _contract(self, node: Node) -> None:
        """A block of the result at a time, so that each load serves several sums."""
        _, indices = self.graph.details[node]
        batches, rows, terms = indices[0].shape
        columns = indices[1].shape[1] if len(indices) > 1 else 1
        self.work += batches * rows * columns * terms
        block = (ROWS_AT_ONCE, 1) if columns == 1 else (1, ROWS_AT_ONCE) if rows == 1 else BLOCK
        with counting(self.b, 0, batches) as batch:
            for some_rows in self._blocks(rows, block[0]):
                for some_columns in self._blocks(columns, block[1]):
                    sums = self._sums(node, batch.index, [some_rows, some_columns]).carried
                    for i in some_rows:
                        for j in some_columns:
                            at = (batch.index * rows + i) * columns + j
                            self._memory(node)[at] = self._as_stored(sums.pop(0))

    def _blocks(self, count: int, size: int) -> Any:
        """Yields indices within a loop over the whole blocks, and then those that are left."""
        if count >= size:
            with counting(self.b, 0, count // size) as each:
                first = each.index * size
                yield [first + i for i in range(size)]
        if count % size:
            yield list(range(count - count % size, count))

    def _sums(self, node: Node, batch: Integer, block: list[list[Index]]) -> Iteration:
        op, indices = self.graph.details[node]
        readers = [self._reader(x, index) for x, index in zip(node.args, indices)]
        neutral = [self.b.constant(_NEUTRAL[op])] * math.prod(map(len, block))
        with counting(self.b, 0, indices[0].shape[-1], *neutral) as term:
            first, *second = (
                [read(batch, i, term.index) for i in some] for read, some in zip(readers, block)
            )
            if second:
                pairs = ((x, y) for x in first for y in second[0])
                term.carried = [x.fma(y, total) for (x, y), total in zip(pairs, term.carried)]
            else:
                term.carried = [compute(op, total, x) for x, total in zip(first, term.carried)]
        return term

    def _reader(self, source: Any, index: np.ndarray) -> Callable[..., Vector]:
        memory = self._memory(source)
        (strides, rest) = _split(index)

        def read(*counters: Index) -> Vector:
            position = self._position(rest, counters)
            regular = sum(counter * stride for counter, stride in zip(counters, strides) if stride)
            return self._as_typed(memory[regular + position], source)

        return read

    def _call(self, node: Node) -> None:
        b = self.b
        (name, table) = self.graph.details[node]
        self.routines += [name] * (name not in self.routines)
        for i, operand in enumerate(node.args):
            assert isinstance(operand, Node)
            self._operands.store(i, self._memory(operand).ref)
        address = self._given.load(_FIRST_ROUTINE + self.routines.index(name))
        pointers = self._operands, self._indices + self.indices.offset_of(table), self._memory(node)
        busy = b.assign(f"zext {self.mask} %busy_now to i64")
        b.statement(
            f"call void {address}({', '.join(f'ptr {x.ref}' for x in pointers)}, i64 {busy})"
        )
