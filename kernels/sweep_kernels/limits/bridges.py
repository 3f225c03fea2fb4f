"""Replace an expression, close to its removable singularity, by a polynomial across it.

The polynomial passes through the expression's values at the knots on either side (Stoer and
Bulirsch, Introduction to Numerical Analysis, section 2.1), so the field stays continuous. It gives
the limit on the surface, and beside it the digits that cancellation would take: (exp(a) - 1)/a is
computed as zero at a = 5e-17, which is what a sweep through zero may hold.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from sweep_kernels.compiler.graph import Graph, Node, Scalar
from sweep_kernels.limits.gaps import KNOTS, Gap

_COEFFICIENTS = np.linalg.inv(np.vander(KNOTS[3:] * np.array(KNOTS[3:])))  # in the place squared

Gaps = Mapping[Node, Sequence[Gap]]


def by_node(gaps: list[Gap]) -> Gaps:
    found: dict[Node, list[Gap]] = {}
    for gap in gaps:
        found.setdefault(gap.node, []).append(gap)
    return found


def bridged(
    graph: Graph, outputs: Sequence[Scalar], gaps: Gaps, fixed: Mapping[Node, Scalar]
) -> list[Scalar]:
    """The outputs with their gaps bridged, and with other values for the `fixed` nodes."""
    new: dict[Scalar, Scalar] = dict(fixed.items())
    for node in graph.needed_for(outputs):
        if node in new or node.op == "input":
            continue
        arguments = [new.get(arg, arg) for arg in node.args]
        exact = _without_cancellation(graph, node.op, arguments) if fixed else None
        new[node] = graph.apply(node.op, *arguments) if exact is None else exact
        for gap in gaps.get(node, ()):
            if gap.zero.pivot not in fixed:
                new[node] = _bridge(graph, gap, new[node], gaps, fixed)
    return [new.get(output, output) for output in outputs]


def _bridge(
    graph: Graph, gap: Gap, outside: Scalar, gaps: Gaps, fixed: Mapping[Node, Scalar]
) -> Scalar:
    f = graph.apply
    pivot, root = bridged(graph, gap.zero, {}, fixed)
    place = f("mul", f("sub", pivot, root), 1 / gap.width)

    def at(knot: float) -> Scalar:
        moved = {**fixed, gap.zero.pivot: f("add", root, knot * gap.width)}
        value = bridged(graph, [gap.node], gaps, moved)[0]
        return f("div", value, knot) if gap.vanishes else value

    def polynomial(values: list[Scalar]) -> Scalar:
        result: Scalar = 0.0
        for row in _COEFFICIENTS.tolist():
            # From differences, so that equal values give themselves exactly
            terms = [f("mul", f("sub", v, values[0]), c) for v, c in zip(values, row)]
            result = f("mul", result, f("mul", place, place))
            result = functools.reduce(functools.partial(f, "add"), terms, result)
        return f("add", result, values[0])

    pairs = [(knot, at(knot), at(-knot)) for knot in KNOTS[3:]]
    even = polynomial([f("mul", f("add", a, b), 0.5) for _, a, b in pairs])
    odd = polynomial([f("mul", f("sub", a, b), 0.5 / knot) for knot, a, b in pairs])
    inside = f("add", even, f("mul", place, odd))
    if gap.vanishes:  # exactly, as a state with a logarithm needs
        inside = f("mul", inside, place)
    return f("select", f("lt", f("abs", place), 1.0), inside, outside)


def _without_cancellation(graph: Graph, op: str, arguments: list[Scalar]) -> Scalar | None:
    """exp(u) - 1 or log(1 + u) at a knot, where u may be far smaller than was sampled."""
    f, a, b = graph.apply, arguments[0], arguments[-1]
    if isinstance(a, Node) and a.op == "exp" and (op, b) in (("sub", 1), ("add", -1)):
        return f("expm1", a.args[0])
    if isinstance(b, Node) and b.op == "exp" and (op, a) == ("sub", 1):
        return f("neg", f("expm1", b.args[0]))
    if isinstance(a, Node) and (op, a.op) == ("log", "add") and a.args[1] == 1:
        return f("log1p", a.args[0])
    return None
