"""Put a program's nodes in order, fuse them into loops, and give memory to those that need it.

Each node is computed as late as it can be. Its *depth* is the number of times that a loop must end
between it and the results. At each depth, the scalars and the calls come first. Then the
elementwise nodes of each shape share one loop, and pass their values in registers. Only what a
later loop reads is stored, and its memory is used again after that loop.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.graph import Node, Scalar
from sweep_kernels.compiler.loops.interpreter import LoopProgram
from sweep_kernels.compiler.loops.tensors import Shape, in_order

_FILLED_BY_LOOPS = frozenset({"assemble", "accumulate", "reduce"})
_READ_MEMORY = frozenset({"take", "contract", "routine"})
_NOT_ELEMENTWISE = _FILLED_BY_LOOPS | _READ_MEMORY | {"input", "constant"}


class Store(NamedTuple):
    memory: Node | str  # a node's own, or a column's
    positions: np.ndarray
    value: Scalar
    op: str = ""  # that combines the value with what is there


@dataclass
class Loop:
    nodes: list[Node] = field(default_factory=list)
    stores: list[Store] = field(default_factory=list)
    reductions: list[Node] = field(default_factory=list)


@dataclass
class Level:
    first: list[Node] = field(default_factory=list)  # scalars and calls
    loops: defaultdict[Shape, Loop] = field(default_factory=lambda: defaultdict(Loop))


class Schedule:
    def __init__(self, program: LoopProgram) -> None:
        self._graph = graph = program.graph
        nodes = graph.needed_for([*program.writes.values(), program.done])
        self._depths = dict.fromkeys(nodes, 0)
        self._last_read: dict[Node, int] = {}  # the least depth at which each is used
        self._is_stored: set[Node] = set()
        self._levels: defaultdict[int, Level] = defaultdict(Level)
        for name, value in program.writes.items():
            self._store(Store(name, in_order(program.shapes[name]), value), 0)
        for node in reversed(nodes):
            self._place_arguments(node)
        for node in nodes:
            self._place(node)
        self.levels = [self._levels[depth] for depth in sorted(self._levels, reverse=True)]
        self.offsets: dict[Node | str, int] = {}  # in vectors
        self.size = 0
        for name, shape in program.shapes.items():
            self.offsets[name] = self._grow(math.prod(shape))
        self.offsets.update({node: self.offsets[name] for name, node in program.reads.items()})
        self._allocate(nodes)

    def _is_in_a_loop(self, node: Node) -> bool:
        return node.op not in _NOT_ELEMENTWISE and bool(self._graph.shape(node))

    def _use(self, value: Scalar, depth: int, is_from_memory: bool = False) -> None:
        if isinstance(value, Node):
            ahead = is_from_memory and self._is_in_a_loop(value)
            self._depths[value] = max(self._depths[value], depth + ahead)
            self._last_read[value] = min(self._last_read.get(value, depth), depth)

    def _store(self, store: Store, depth: int) -> None:
        self._levels[depth].loops[store.positions.shape].stores.append(store)
        self._use(store.value, depth)

    def _place_arguments(self, node: Node) -> None:
        depth = self._depths[node]
        details = self._graph.details.get(node)
        if node.op == "assemble":
            for piece, index in zip(node.args, self._graph.details[node]):
                self._store(Store(node, index, piece), depth + 1)
        elif node.op == "accumulate" and details:
            op, (everywhere, targets) = details
            self._store(Store(node, everywhere, node.args[0]), depth + 2)
            self._store(Store(node, targets, node.args[1], op), depth + 1)
        elif node.op == "reduce":
            self._levels[depth + 1].loops[self._graph.shape(node.args[0])].reductions.append(node)
            self._use(node.args[0], depth + 1)
        else:
            for argument in node.args:
                self._use(argument, depth, node.op in _READ_MEMORY)
            if node.op == "take" and self._graph.shape(node):  # each loop loads it for itself
                self._use(node.args[0], self._last_read[node])

    def _place(self, node: Node) -> None:
        depth = self._depths[node]
        shape = self._graph.shape(node)
        if self._is_in_a_loop(node):
            loop = self._levels[depth].loops[shape]
            loop.nodes.append(node)
            if self._last_read[node] < depth:
                loop.stores.append(Store(node, in_order(shape), node))
                self._is_stored.add(node)
        elif node.op in ("assemble", "accumulate"):
            self._is_stored.add(node)
        elif node.op in ("contract", "routine"):
            self._levels[depth].first.append(node)
            self._is_stored.add(node)
        elif not shape and node.op != "reduce":
            self._levels[depth].first.append(node)

    def _grow(self, size: int) -> int:
        self.size += size
        return self.size - size

    def _allocate(self, nodes: list[Node]) -> None:
        born = defaultdict(list)
        dead = defaultdict(list)
        for node in filter(self._is_stored.__contains__, nodes):
            born[self._depths[node] + {"assemble": 1, "accumulate": 2}.get(node.op, 0)].append(node)
            dead[self._last_read.get(node, 0)].append(node)
        free: defaultdict[int, list[int]] = defaultdict(list)  # by size
        for depth in range(max(born, default=0), -1, -1):
            for node in born[depth]:
                size = math.prod(self._graph.shape(node))
                self.offsets[node] = free[size].pop() if free[size] else self._grow(size)
            for node in dead[depth]:
                free[math.prod(self._graph.shape(node))].append(self.offsets[node])
