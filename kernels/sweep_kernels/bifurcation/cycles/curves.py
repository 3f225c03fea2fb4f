"""Curves in two parameters on which a cycle bifurcates, or ends on saddles.

With two parameters free, the orbits form a surface. A fold, a doubling or a torus point adds one
condition on the multipliers, whose gradient is needed only within that surface. So each Newton step
finds the surface's two directions, and takes differences along them.

A homoclinic orbit or a heteroclinic loop is stood in for by a cycle of very long period (Doedel and
Kernévez, AUTO: software for continuation and bifurcation problems). The period is held during a
step. Between steps it is adjusted, so that the cycle keeps close to its saddle and a longer period
would no longer move the curve.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sweep_kernels.bifurcation.arclength import (
    CHORD_ERROR,
    Node,
    Path,
    correct,
    first_node,
    trace_both_ways,
)
from sweep_kernels.bifurcation.branches import Branch
from sweep_kernels.bifurcation.curves import BOGDANOV_TAKENS
from sweep_kernels.bifurcation.cycles.connections import ON_THE_SADDLE, Connection
from sweep_kernels.bifurcation.cycles.face import Face
from sweep_kernels.bifurcation.cycles.floquet import Multipliers
from sweep_kernels.bifurcation.cycles.orbit import Orbit
from sweep_kernels.bifurcation.cycles.problem import (
    ALL_BUT_SHRUNK,
    DIVERGES,
    SHRINKS,
    OnCycle,
    Orbits,
    scheme_for,
)
from sweep_kernels.bifurcation.cycles.scheme import Scheme
from sweep_kernels.bifurcation.family import Family

LOCAL = ("cycle_fold", "period_doubling", "torus", "transcritical", "pitchfork")
GLOBAL = ("homoclinic", "heteroclinic")
RESONANCE = "its pair of multipliers turns real"
LOSES_ITS_SADDLE = "its saddle is lost, as at a fold"
# At a pitchfork itself two surfaces of orbits cross, so its curve is followed a hair to one side.
CRITICAL_VALUES = {"cycle_fold": 1.0, "period_doubling": -1.0, "pitchfork": 1 - 2e-4}
MAX_CURVES = 12  # of each type; a cascade or a spiral has no end of them
SAME_CURVE, SAME_SPAN = 1e-3, 1e-2  # of the ranges and of the period; of a state's size

# For an e-fold of the period: how far the curve would move, in ranges; and the distance from the
# saddle, in the orbit's extents. The period grows if either is above the first of its bounds, and
# shrinks if both are below the second.
DRIFT, DISTANCE = (1e-6, 1e-9), (1e-3, 1e-5)
PERIOD_STEP, MAX_PERIOD_STEPS = 0.15, 12  # e-folds, and how many at one point


class LocalCurve(Orbits):
    """On which multipliers lie on the unit circle."""

    least_amplitude = 1e-2  # below it, all is within error of a Hopf point's multiplier one

    def __init__(self, scheme: Scheme, special: OnCycle, winding: np.ndarray) -> None:
        super().__init__(scheme, winding)
        self.type = special.type
        self.cosine: float | None = None  # of the angle of a torus point's multipliers
        self.tolerance = max(self.tolerance, 10 * scheme.noise)

    def move_to(self, u: np.ndarray) -> np.ndarray:
        self._kept: Any = None  # one for all iterations, or the condition would jump between them
        return super().move_to(u)

    def _pair(self, multipliers: Multipliers) -> tuple[float, float]:
        """The logarithm of the product, and half the sum, of the pair that is being followed."""
        first, second = np.triu_indices(len(multipliers.values), 1)
        products = multipliers.logarithms[first] + multipliers.logarithms[second]
        means = (multipliers.values[first] + multipliers.values[second]) / 2
        apart = np.abs(products.real) + np.abs(np.exp(1j * products.imag) - 1)
        best = np.argmin(apart + (0 if self.cosine is None else np.abs(means - self.cosine)))
        return float(products[best].real), float(means[best].real)

    def _condition(self, u: np.ndarray) -> float:
        multipliers = self.scheme.multipliers(self.unpack(u), self._kept, is_near=True)
        if self.type == "torus":
            return self._pair(multipliers)[0]
        if self.type == "transcritical":
            invading = multipliers.logarithms.real[multipliers.invades]
            return float(invading[np.abs(invading).argmin()])
        return multipliers.passing(CRITICAL_VALUES[self.type])

    def solve(self, value: Any, derivative: Any, normal: np.ndarray, scale: np.ndarray) -> Any:
        self._kept = self._kept or derivative.kept
        generic = np.cos(1.0 + np.arange(len(scale)) ** 2)
        change, along, across = (
            self.solutions(value, derivative, np.array([normal, generic]) / scale).T / scale
        )
        across /= np.linalg.norm(across)
        change, along = (x - (x @ across) * across for x in (change, along))
        base = value.packed() + change * scale
        here = self._condition(base)
        step = self.scheme.difference
        by_along, by_across = (
            (self._condition(base + step * x * scale) - here) / step for x in (along, across)
        )
        return change - np.divide(here, by_across) * across, along - np.divide(
            by_along, by_across
        ) * across

    def margins(self, node: Node) -> dict[str, float]:
        margins = super().margins(node)
        if self.type == "torus":
            margins[RESONANCE] = 1 - abs(self._pair(self.multipliers(node))[1])
        return margins

    def set_out(self) -> None:
        self.cosine = None

    def reason_to_stop(self, nodes: list[Node], stuck: bool) -> str | None:
        if self.type == "torus":
            self.cosine = self._pair(self.multipliers(nodes[-1]))[1]
        orbit = self.orbit(nodes[-1])
        if stuck and self.amplitude(orbit) < ALL_BUT_SHRUNK * self.least_amplitude:
            return SHRINKS
        end = self.connection_along(nodes[-1], nodes[-1].tangent)
        if end and end.distance < DISTANCE[1]:
            return DIVERGES
        return super().reason_to_stop(nodes, stuck)

    def branch(self, path: Path) -> Branch:
        z = np.array([self.point(self.orbit(node)) for node in path.nodes])
        critical = 1 + (self.type == "torus")
        dims = np.array([self.multipliers(node).unstable_dim(critical) for node in path.nodes])
        return Branch(self.type, z, dims, path.ends, [], self.measures(path.nodes))


class GlobalCurve(Orbits):
    def __init__(self, scheme: Scheme, special: OnCycle, winding: np.ndarray) -> None:
        super().__init__(scheme, winding)
        self.type = special.type

    def _solutions(self, orbit: Orbit, intervals: Any, row: np.ndarray) -> np.ndarray:
        """The correction and the tangent at this period, and the direction in which it grows."""
        period = np.pad(orbit.durations / orbit.period, (orbit.y.size, len(orbit.values)))
        return self.solutions(orbit, intervals, np.array([row, period])).T

    def solve(self, value: Any, derivative: Any, normal: np.ndarray, scale: np.ndarray) -> Any:
        return self._solutions(value, derivative, normal / scale)[:2] / scale

    def _lengthening(self, node: Node) -> np.ndarray:
        """The direction in which the period grows by an e-fold, at one place on the curve."""

        def find() -> np.ndarray:
            row = np.pad(node.tangent[-2:] / self.family.widths**2, (len(node.u) - 2, 0))
            self.move_to(node.u)
            try:
                return self._solutions(*self.linearise(node.u)[:2], row)[2]
            except np.linalg.LinAlgError:
                return np.zeros(len(node.u))

        return node.remembered("lengthening", find)

    def connection(self, node: Node) -> Connection | None:
        return node.remembered(
            "connection", lambda: self.connection_along(node, self._lengthening(node))
        )

    def adapt(self, node: Node) -> Node:
        for count in range(MAX_PERIOD_STEPS):
            node = super().adapt(node)
            scale = self.move_to(node.u)
            end = self.connection(node)
            longer = self._lengthening(node)
            along = np.pad(node.tangent[-2:], (len(scale) - 2, 0))
            (a, b), (c, d) = (x[-2:] / self.family.widths for x in (longer, node.tangent))
            drift = abs(a * d - b * c) / np.hypot(c, d)
            distance = np.inf if end is None else end.distance
            drift *= distance > 10 * ON_THE_SADDLE
            if drift > DRIFT[0] or distance > DISTANCE[0]:
                step = PERIOD_STEP
            elif drift < DRIFT[1] and distance < DISTANCE[1] and not count:
                step = -PERIOD_STEP
            else:
                break
            if (moved := correct(self, node.u + step * longer, along, scale)) is None:
                break
            node = moved
        return node

    def position(self, node: Node, scale: np.ndarray) -> np.ndarray:
        return node.u[-2:] / self.family.widths

    def reason_to_stop(self, nodes: list[Node], stuck: bool) -> str | None:
        if len(nodes) > 1 and self.connection(nodes[-1]) is None:
            return LOSES_ITS_SADDLE
        return super().reason_to_stop(nodes, stuck)

    def branch(self, path: Path) -> Branch:
        nodes = [node for node in path.nodes if self.connection(node)]
        z = np.array([end.z for end in map(self.connection, nodes) if end])
        dims = np.array([self.multipliers(node).unstable_dim() for node in nodes])
        first, last = (BOGDANOV_TAKENS if end == SHRINKS else end for end in path.ends)
        more = self.measures(nodes)
        return Branch(
            self.type, z, dims, (first, last), [], {x: more[x] for x in ("minimum", "maximum")}
        )


def _lies_on(branch: Branch, special: OnCycle, family: Family) -> bool:
    """Judged by the parameters, and the period or the extent, so mirror images share one curve."""
    points = (branch.z - special.z)[:, -2:] / family.widths
    if special.type in LOCAL:
        points = np.column_stack([points, np.log(branch.more["period"] / special.period)])
    else:
        sizes = special.span + np.abs(special.z[: family.size]) + family.typical
        spans = branch.more["maximum"] - branch.more["minimum"] - special.span
        points = np.column_stack([points, SAME_CURVE / SAME_SPAN * spans / sizes])
    chords = np.diff(points, axis=0)
    lengths = np.linalg.norm(chords, axis=1) + 1e-150
    shares = (-(points[:-1] * chords).sum(axis=1) / lengths**2).clip(0, 1)
    distances = np.linalg.norm(points[:-1] + shares[:, None] * chords, axis=1)
    return bool((distances < SAME_CURVE + CHORD_ERROR * lengths).any())


def _curve_through(family: Family, special: OnCycle, fixed: int) -> Branch | None:
    """`fixed` is the parameter that was held when the point was found."""
    assert special.orbit is not None and special.present is not None
    kind = LocalCurve if special.type in LOCAL else GlobalCurve
    problem = kind(scheme_for(Face(family, special.present)), special, special.orbit.winding)
    values = np.insert(special.orbit.values, fixed, special.z[family.size + fixed])
    u = replace(special.orbit, values=values).packed()
    with np.errstate(all="ignore"):
        start = first_node(problem, u, 1.0 * (np.arange(len(u)) == len(u) - 2 + fixed))
        if start is None or min(problem.margins(start).values()) < 0:
            return None
        path = trace_both_ways(problem, problem.adapt(start))
        return problem.branch(path) if len(path.nodes) > 2 else None


def continue_cycle_curves(family: Family, seeds: list[tuple[OnCycle, int]]) -> list[Branch]:
    """Of one type. Those that change an attractor come first, and then those of shorter cycles."""
    curves: list[Branch] = []
    for special, fixed in sorted(
        seeds, key=lambda x: (x[0].unstable_dim > 0, np.nan_to_num(x[0].period))
    ):
        if len(curves) < MAX_CURVES and not any(_lies_on(x, special, family) for x in curves):
            curves += filter(None, [_curve_through(family, special, fixed)])
    return curves
