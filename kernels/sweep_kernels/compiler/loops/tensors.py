"""A graph whose nodes are whole arrays.

Every entry of every node has a number, its *place*. A JAX value is an integer array of places, so
slicing, stacking and gathering are done by NumPy while compiling, and cost nothing to run. Only
when arithmetic needs a value does it become a node. Beside the elementwise operations of `Graph`:

    input       a column
    constant    an array of numbers
    take        entries of one node
    assemble    pieces, each stored at its own entries
    accumulate  a first argument, with the entries of the second added at given places
    reduce      all entries combined into a scalar
    contract    a matrix product, or one argument's rows each combined into an entry
    routine     a call of separately compiled code

Shapes are kept without their axes of length one.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sweep_kernels.compiler.graph import IN_NUMPY, Graph, Node, Scalar, UnsupportedError, is_boolean

Shape = tuple[int, ...]
SHORT_SUM = 8  # terms; so few are written out, and fuse with the operations round them


def squeezed(shape: Shape) -> Shape:
    return tuple(size for size in shape if size != 1)


def in_order(shape: Shape) -> np.ndarray:
    """The index that takes each entry from its own position."""
    return np.arange(math.prod(shape)).reshape(shape)


class TensorGraph(Graph):
    def __init__(self, max_nodes: int, by_reciprocals: bool) -> None:
        super().__init__(max_nodes, by_reciprocals)
        self.shapes: dict[Scalar, Shape] = {}  # of the nodes that are not scalars
        self.details: dict[Node, Any] = {}  # a constant's numbers, or a node's indices
        self.overwritten: set[Node] = set()  # inputs whose memory takes their next value
        self._firsts = [0]  # of the places, in order
        self._owners = list[Scalar]()
        self._first_of: dict[object, int] = {}
        self._made: dict[tuple[Any, ...], Node] = {}

    def shape(self, value: Scalar) -> Shape:
        return self.shapes.get(value, ())

    def make(
        self, op: str, args: Sequence[Scalar], shape: Shape, details: Any, boolean: bool = False
    ) -> Node:
        key = op, tuple(map(_name, args)), shape, _hashable(details), boolean
        if key not in self._made:
            node = Graph._append(self, op, tuple(args), boolean, self._varies(shape))
            self._made[key] = node
            self.details[node] = details
            if shape:
                self.shapes[node] = shape
        return self._made[key]

    def _varies(self, shape: Shape) -> bool:
        """Along a loop, so that an array is multiplied by the reciprocal of a scalar."""
        return bool(shape) and self._by_reciprocals

    def _append(self, op: str, args: tuple[Scalar, ...], boolean: bool, varying: bool) -> Node:
        shape = max(map(self.shape, args), key=len)
        node = super()._append(op, args, boolean, self._varies(shape))
        if shape:
            self.shapes[node] = shape
        return node

    def apply(self, op: str, *args: Scalar) -> Scalar:
        if (op in IN_NUMPY or op == "select") and any(isinstance(arg, Node) for arg in args):
            numbers = [self.numbers(arg) for arg in args]
            if all(each is not None for each in numbers):
                with np.errstate(all="ignore"):
                    return self.constant(IN_NUMPY.get(op, np.where)(*numbers))
        return super().apply(op, *args)

    def numbers(self, value: Scalar) -> Any:
        """Those of a constant; None for any other value."""
        if not isinstance(value, Node):
            return value
        return self.details[value] if value.op == "constant" else None

    def constant(self, numbers: Any) -> Scalar:
        array = np.squeeze(np.asarray(numbers))
        if array.dtype.kind not in "biuf":
            raise UnsupportedError(f"it computes with {array.dtype} values")
        array = array if array.dtype == bool else array.astype(float)
        if not array.size or (array == array.flat[0]).all() or np.isnan(array).all():
            return array.flat[0].item() if array.size else 0.0
        return self.make("constant", (), array.shape, array, array.dtype == bool)

    def places(self, value: Scalar, shape: Shape) -> np.ndarray:
        """Those of its entries, in this shape. A scalar fills any."""
        own = self.shape(value)
        if _name(value) not in self._first_of:
            self._first_of[_name(value)] = self._firsts[-1]
            self._firsts.append(self._firsts[-1] + math.prod(own))
            self._owners.append(value)
        first = self._first_of[_name(value)]
        return first + in_order(shape) if own else np.broadcast_to(first, shape)

    def value(self, places: np.ndarray) -> Scalar:
        """The node that has these entries, or a scalar if they are all one."""
        if not places.size:
            return 0.0
        if (located := self._in_one_node(np.squeeze(places))) is None:
            return self._assemble(np.squeeze(places))
        return self._take(*located)

    def in_memory(self, places: np.ndarray) -> tuple[Node, np.ndarray]:
        """An array that holds these entries, and their positions in it."""
        owner, index = self._in_one_node(places) or (0.0, places)
        if isinstance(owner, Node) and self.shape(owner):
            return owner, index
        return self.contiguous(places), in_order(places.shape)

    def contiguous(self, places: np.ndarray) -> Node:
        """An array that holds these entries in order, in lanes."""
        value = self.value(places)
        shape = squeezed(places.shape) or (1,)
        if isinstance(value, Node) and self.shape(value) and value.op not in ("take", "constant"):
            return value
        return self.make("assemble", [value], shape, [in_order(shape)], is_boolean(value))

    def _in_one_node(self, places: np.ndarray) -> tuple[Scalar, np.ndarray] | None:
        distinct = places[tuple(slice(None if step else 1) for step in places.strides)]
        number = bisect.bisect(self._firsts, distinct.min()) - 1
        if distinct.max() >= self._firsts[number + 1]:
            return None
        index = np.broadcast_to(distinct - self._firsts[number], places.shape)
        owner = self._owners[number]
        if isinstance(owner, Node) and owner.op == "take" and self.shape(owner):
            return owner.args[0], self.details[owner].ravel()[index]
        return owner, index

    def _take(self, source: Scalar, index: np.ndarray) -> Scalar:
        if not isinstance(source, Node) or not self.shape(source):
            return source
        if source.op == "constant":
            return self.constant(self.details[source].ravel()[index])
        if index.shape == self.shape(source) and (index == in_order(index.shape)).all():
            return source
        if (index == index.flat[0]).all():
            index = np.asarray(index.flat[0])
        elif source in self.overwritten:
            source = self.make("copy", [source], self.shape(source), None)
        return self.make("take", [source], index.shape, index, source.boolean)

    def _assemble(self, places: np.ndarray) -> Scalar:
        flat = places.ravel()
        order = np.argsort(flat, kind="stable")
        numbers = np.searchsorted(self._firsts, flat[order], "right") - 1
        pieces = []
        targets = []
        for target in np.split(order, np.flatnonzero(np.diff(numbers)) + 1):
            located = self._in_one_node(flat[target])
            assert located is not None
            if target.size == math.prod(shape := self.shape(located[0])):
                located = (located[0], located[1].reshape(shape))
                target = target.reshape(shape)
            pieces.append(self._take(located[0], np.squeeze(located[1])))
            targets.append(np.squeeze(target))
        known = [self.numbers(piece) for piece in pieces]
        if all(each is not None for each in known):
            merged = np.empty(flat.size, bool if is_boolean(pieces[0]) else float)
            for each, target in zip(known, targets):
                merged[target] = each
            return self.constant(merged.reshape(places.shape))
        return self.make("assemble", pieces, places.shape, targets, is_boolean(pieces[0]))

    def reduce(self, op: str, places: np.ndarray) -> Scalar:
        """Combine the entries along the last axis, which is not empty."""
        shape = squeezed(places.shape[:-1])
        if places.shape[-1] <= SHORT_SUM:
            result = self.value(places[..., 0])
            for i in range(1, places.shape[-1]):
                result = self.apply(op, result, self.value(places[..., i]))
            return result
        source, index = self.in_memory(places.reshape(1, -1, places.shape[-1]))
        if source.op == "constant":
            combine: Any = IN_NUMPY[op]
            return self.constant(
                combine.reduce(self.details[source].ravel()[index], -1).reshape(shape)
            )
        return self.make("contract", [source], shape, (op, [index]), source.boolean)

    def reduce_all(self, op: str, places: np.ndarray) -> Scalar:
        """In the loop that computes the entries, so they need not be stored."""
        if places.size <= SHORT_SUM:
            return self.reduce(op, places.ravel())
        value = self.value(places)
        if not self.shape(value):
            return (
                self.apply({"add": "mul", "mul": "pow"}[op], value, float(places.size))
                if op in ("add", "mul")
                else value
            )
        if (numbers := self.numbers(value)) is not None:
            combine: Any = IN_NUMPY[op]
            return self.constant(combine.reduce(numbers, None))
        return self.make("reduce", [value], (), op, is_boolean(value))

    def product(self, left: np.ndarray, right: np.ndarray) -> Scalar:
        """Of places by batch, row and term, and by batch, column and term."""
        (a, of_a) = self.in_memory(left)
        (b, of_b) = self.in_memory(right)
        shape = squeezed((*left.shape[:2], right.shape[1]))
        if a.op == b.op == "constant":
            first = self.details[a].ravel()[of_a]
            second = self.details[b].ravel()[of_b]
            return self.constant(first @ second.swapaxes(1, 2))
        return self.make("contract", [a, b], shape, ("add", [of_a, of_b]))


def _name(value: Scalar) -> object:
    """Unlike the value itself, this tells False from 0.0, and NaN equals it."""
    return value.index if isinstance(value, Node) else repr(value)


def _hashable(details: Any) -> Any:
    if isinstance(details, np.ndarray):
        return details.shape, details.tobytes()
    return tuple(map(_hashable, details)) if isinstance(details, (list, tuple)) else details
