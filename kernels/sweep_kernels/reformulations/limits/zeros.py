"""Where a denominator vanishes, read from the operations that compute it.

A product vanishes with a factor, and g(u) = c where u is the inverse of g at c. Undoing operations
in this way ends at expressions that are linear in some argument of the field, and are solved for
it. So 1 - exp(-(V - a)/k) gives V = a.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from sweep_kernels.compiler.graph import Graph, Node, Scalar

# On the branch through zero, or through one for logarithms
_INVERSES = {
    "exp": "log", "log": "exp", "expm1": "log1p", "log1p": "expm1", "sin": "asin", "cos": "acos",
    "tan": "atan", "sinh": "asinh", "cosh": "acosh", "tanh": "atanh", "asin": "sin", "atan": "tan",
    "asinh": "sinh", "atanh": "tanh", "neg": "neg",
}  # fmt: skip
DEEPEST = 12  # operations that are undone in a row; beyond, the ways of doing so multiply


class Zero(NamedTuple):
    """The surface pivot = root, where the root does not depend on the pivot."""

    pivot: Node
    root: Scalar


def zeros_of(graph: Graph, node: Scalar, level: Scalar = 0.0, depth: int = 0) -> Iterator[Zero]:
    """Surfaces on which `node` equals `level`. There may be others."""
    if not isinstance(node, Node) or depth > DEEPEST:
        return
    f = graph.apply
    is_factor = level == 0
    if is_factor and node.op in ("sqrt", "abs"):  # as in sin(r)/r, for a radius r
        yield Zero(node, 0.0)
    if not (is_factor and node.op in ("mul", "div", "pow")):
        difference = f("sub", node, level)
        for pivot in (each for each in graph.needed_for([node]) if each.op == "input"):
            if (line := _as_line(graph, difference, pivot)) and line[0] != 0:
                yield Zero(pivot, f("div", f("neg", line[1]), line[0]))
                return
    for inner, inner_level in _undone(graph, node, level):
        yield from zeros_of(graph, inner, inner_level, depth + 1)


def _undone(graph: Graph, node: Node, level: Scalar) -> list[tuple[Scalar, Scalar]]:
    """Arguments of `node`, each with a value that gives it this level."""
    if node.op == "input":  # and the level depends on it
        return []
    f = graph.apply
    op = node.op
    a = node.args[0]
    b = node.args[-1]
    if op in _INVERSES:
        if isinstance(level, Node) and level.op == op:
            return [(a, level.args[0])]
        return [(a, f(_INVERSES[op], level))]
    if op == "add":
        return [(a, f("sub", level, b)), (b, f("sub", level, a))]
    if op == "sub":
        return [(a, f("add", level, b)), (b, f("sub", a, level))]
    if level == 0 and op in ("mul", "div", "pow", "sqrt", "abs"):
        return [(a, 0.0), (b, 0.0)] if op == "mul" and a is not b else [(a, 0.0)]
    if op == "mul" and a is b:
        return [(a, f("sqrt", level)), (a, f("neg", f("sqrt", level)))]
    if op in ("mul", "div") and not isinstance(b, Node):
        return [(a, f("div" if op == "mul" else "mul", level, b))]
    if op == "sqrt":
        return [(a, f("mul", level, level))]
    return [(a, 1.0), (b, 0.0)] if op == "pow" and level == 1 else []


def _as_line(graph: Graph, value: Scalar, pivot: Node) -> tuple[Scalar, Scalar] | None:
    """The slope and intercept of `value`, if it is linear in the pivot."""
    f = graph.apply
    lines: dict[Scalar, tuple[Scalar, Scalar]] = {pivot: (1.0, 0.0)}
    for node in graph.needed_for([value]):
        varies = [arg in lines for arg in node.args]
        if not any(varies):
            continue
        slopes, intercepts = zip(*(lines.get(arg, (0.0, arg)) for arg in node.args))
        if node.op in ("add", "sub", "neg"):
            slope = f(node.op, *slopes)
        elif node.op in ("mul", "div") and not varies[1]:
            slope = f(node.op, slopes[0], node.args[1])
        elif node.op == "mul" and not varies[0]:
            slope = f("mul", node.args[0], slopes[1])
        else:
            return None
        lines[node] = slope, f(node.op, *intercepts)
    return lines.get(value)
