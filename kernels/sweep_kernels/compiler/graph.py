"""A straight-line scalar program, with constants folded and equal subexpressions shared."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np


class UnsupportedError(Exception):
    """The function cannot be written as a scalar graph; the message says what stood in the way."""


class TooLargeError(UnsupportedError):
    """Only its size stood in the way."""


class Node:
    """One scalar operation. Integers are carried as floats."""

    __slots__ = ("args", "boolean", "index", "op", "varying")

    def __init__(
        self, op: str, args: tuple[Scalar, ...], index: int, boolean: bool, varying: bool
    ) -> None:
        self.op = op
        self.args = args
        self.index = index
        self.boolean = boolean
        self.varying = varying  # False if it stays the same from one iteration to the next


Scalar = Node | float | bool

UNARY = (
    "abs", "acos", "acosh", "asin", "asinh", "atan", "atanh", "cbrt", "ceil", "cos", "cosh", "exp",
    "expm1", "floor", "log", "log1p", "rint", "sin", "sinh", "sqrt", "tan", "tanh", "trunc",
)  # fmt: skip

IN_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in UNARY},
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "neg": np.negative,
    "pow": np.power, "rem": np.fmod, "atan2": np.atan2, "max": np.maximum, "min": np.minimum,
    "lt": np.less, "le": np.less_equal, "eq": np.equal, "ne": np.not_equal,
    "and": np.logical_and, "or": np.logical_or, "xor": np.logical_xor, "not": np.logical_not,
}  # fmt: skip
_BOOLEAN = frozenset({"lt", "le", "eq", "ne", "and", "or", "xor", "not"})
COMMUTATIVE = frozenset({"add", "mul", "max", "min", "eq", "ne", "and", "or", "xor"})


def is_boolean(value: Scalar) -> bool:
    return value.boolean if isinstance(value, Node) else isinstance(value, bool)


def is_varying(value: Scalar) -> bool:
    return isinstance(value, Node) and value.varying


def _key(value: Scalar) -> object:
    return value.index if isinstance(value, Node) else repr(value)


class Graph:
    """Builds nodes in an order in which they can be evaluated."""

    def __init__(self, max_nodes: int, by_reciprocals: bool = False) -> None:
        """With `by_reciprocals`, all quotients with one denominator share one division, which costs
        as much as ten products. Each gains a rounding."""
        self._by_reciprocals = by_reciprocals
        self.nodes: list[Node] = []
        self._max_nodes = max_nodes
        self._shared: dict[tuple[object, ...], Node] = {}
        self._quotients: dict[tuple[int, int], Scalar | None] = {}

    def input(self, varying: bool = True) -> Node:
        return self._append("input", (), False, varying)

    def apply(self, op: str, *args: Scalar) -> Scalar:
        if op in IN_NUMPY and not any(isinstance(arg, Node) for arg in args):
            with np.errstate(all="ignore"):
                return IN_NUMPY[op](*args).item()
        if op in COMMUTATIVE:
            a, b = args
            if not isinstance(a, Node) or (isinstance(b, Node) and b.index < a.index):
                args = (b, a)
        simpler = self._simplify(op, args)
        if simpler is not None:
            return simpler
        key = (op, *map(_key, args))
        if key not in self._shared:
            boolean = op in _BOOLEAN or (op == "select" and is_boolean(args[1]))
            self._shared[key] = self._append(op, args, boolean, any(map(is_varying, args)))
        return self._shared[key]

    def needed_for(self, outputs: Iterable[Scalar]) -> list[Node]:
        """The nodes that `outputs` depend on, in evaluation order."""
        needed = set()
        waiting = list(outputs)
        while waiting:
            if isinstance(value := waiting.pop(), Node) and value.index not in needed:
                needed.add(value.index)
                waiting += value.args
        return [self.nodes[index] for index in sorted(needed)]

    def require_room(self, count: int) -> None:
        if len(self.nodes) + count > self._max_nodes:
            raise TooLargeError(f"it takes more than {self._max_nodes:,} scalar operations")

    def _append(self, op: str, args: tuple[Scalar, ...], boolean: bool, varying: bool) -> Node:
        self.require_room(1)
        self.nodes.append(Node(op, args, len(self.nodes), boolean, varying))
        return self.nodes[-1]

    def _simplify(self, op: str, args: tuple[Scalar, ...]) -> Scalar | None:
        a, b = args[0], args[-1]
        if op == "select":
            if not isinstance(a, Node):
                return args[1] if a else b
            return b if _key(args[1]) == _key(b) else None
        if op in ("and", "or") and not isinstance(b, Node):
            return a if b == (op == "and") else b
        if op in ("add", "sub") and b == 0:
            return a
        if op == "sub" and a == 0:
            return self.apply("neg", b)
        if op == "mul" and b in (0, 1, -1):
            # Dropping 0 * a gives up the NaN of 0 * inf, and keeps Jacobians sparse.
            return 0.0 if b == 0 else a if b == 1 else self.apply("neg", a)
        if op in ("neg", "not") and isinstance(a, Node) and a.op == op:
            return a.args[0]
        if op == "rounded" and a == 0:
            return 0.0
        if op == "pow" and not isinstance(b, Node):
            return self._constant_power(a, b)
        if op == "div":
            return self._simplify_quotient(a, b)
        return None

    def _constant_power(self, base: Scalar, exponent: float) -> Scalar | None:
        if exponent == 0.5:
            return self.apply("sqrt", base)
        if not float(exponent).is_integer() or abs(exponent) > 64:
            return None
        if exponent < 0:
            return self.apply("div", 1.0, self.apply("pow", base, -exponent))
        if exponent == 0:
            return 1.0
        half = self.apply("pow", base, float(exponent // 2))
        square = self.apply("mul", half, half)
        return self.apply("mul", square, base) if exponent % 2 else square

    def _simplify_quotient(self, a: Scalar, b: Scalar) -> Scalar | None:
        if a == 0:
            return 0.0
        if not isinstance(b, Node):
            may_invert = self._by_reciprocals or abs(math.frexp(b)[0]) == 0.5  # exact for 2^k
            return self.apply("mul", a, 1 / b) if may_invert and 1e-30 < abs(b) < math.inf else None
        if b.op == "rounded":
            return None
        if self._by_reciprocals and a != 1 and is_varying(a) and not b.varying:
            return self.apply("mul", a, self.apply("div", 1.0, b))
        # A density exp(u), signed or not, is never zero, so x * g / x is g.
        factors = b.args if b.op == "mul" else (b,)
        if any(isinstance(factor, Node) and factor.op == "exp" for factor in factors):
            cancelled = self._cancel(a, b, depth=40)
            if cancelled is not None:
                return cancelled
        if not self._by_reciprocals:
            return None
        if a != 1:
            return self.apply("mul", a, self.apply("div", 1.0, b))
        if b.op == "mul" and b.args[0] is b.args[1]:  # as in the derivative of a quotient
            return self.apply("pow", self.apply("div", 1.0, b.args[0]), 2.0)
        return None

    def _cancel(self, a: Scalar, factor: Node, depth: int) -> Scalar | None:
        """`a / factor` without a division, if `factor` divides every term of `a`."""
        if a is factor:
            return 1.0
        if not isinstance(a, Node):
            return 0.0 if a == 0 else None
        if a.index < factor.index or depth == 0:
            return None
        key = (a.index, factor.index)
        if key not in self._quotients:
            self._quotients[key] = None
            for positions in _FACTOR_POSITIONS.get(a.op, ()):
                parts = {i: self._cancel(a.args[i], factor, depth - 1) for i in positions}
                found = {i: part for i, part in parts.items() if part is not None}
                if len(found) == len(positions):
                    args = (found.get(i, arg) for i, arg in enumerate(a.args))
                    self._quotients[key] = self.apply(a.op, *args)
                    break
        return self._quotients[key]


# For each operation, the sets of arguments that a factor can be taken out of.
_FACTOR_POSITIONS: dict[str, tuple[tuple[int, ...], ...]] = {
    "mul": ((0,), (1,)),
    "div": ((0,),),
    "neg": ((0,),),
    "add": ((0, 1),),
    "sub": ((0, 1),),
    "select": ((1, 2),),
}
