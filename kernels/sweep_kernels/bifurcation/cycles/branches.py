"""Branches of periodic orbits along one parameter, with their bifurcations and their ends."""

from __future__ import annotations

import numpy as np

from sweep_kernels.bifurcation.arclength import (
    Node,
    Path,
    Special,
    correct,
    first_node,
    trace_both_ways,
    trace_from_birth,
)
from sweep_kernels.bifurcation.branches import Branch
from sweep_kernels.bifurcation.cycles.connections import ON_THE_SADDLE, Connection
from sweep_kernels.bifurcation.cycles.face import Face
from sweep_kernels.bifurcation.cycles.floquet import CRITICAL, NEUTRAL, crossings
from sweep_kernels.bifurcation.cycles.orbit import Orbit
from sweep_kernels.bifurcation.cycles.problem import (
    ALL_BUT_SHRUNK,
    BIRTH,
    DIVERGES,
    SHRINKS,
    OnCycle,
    Orbits,
    scheme_for,
)
from sweep_kernels.bifurcation.cycles.seeds import Seed, orbit_beside, orbit_through
from sweep_kernels.bifurcation.family import Family
from sweep_kernels.integrate.coordinates import wrap

# The change of the parameter, as a share of its range, for an e-fold of the period. Below the first
# the end is looked for, and a snic is located as a fold; below the second, the end is reached.
SETTLING, SETTLED = 1e-4, 1e-7
REACHED = 1e-5  # in extents, from its saddles; a canard also keeps its parameter as it nears one
OF_THE_VALUE = 1e-2  # a range counts as at least this share of the parameter
ENDLESS = 1e5  # growth of the period along a branch
SECANT = 1e-5  # in scales
EXPLOSIVE = 1e-5  # of the parameter, for an e-fold of a multiplier; only a canard takes so little
UPRIGHT = 1e-4  # the parameter's share of a tangent, below which its sign is error, as in a canard
SAME_CYCLE = 2e-3  # of the period, and in units: a sweep finds a cycle far more closely
SAME_HOPF = 1e-2  # a branch ends nearer than this to the Hopf point that it joins
PERIOD_STEP, MOST_CANDIDATES = 0.5, 6  # e-folds, more than in any step; nodes from which to look
COMPARED = 32  # points of each interval, when a seed is looked for on an orbit


def _points_on(orbit: Orbit, face: Face) -> np.ndarray:
    """In rows. Under forcing, only those after whole periods."""
    if face.is_forced:
        return orbit.at(np.arange(orbit.winding[-1]) - orbit.y[0, 0, -1])
    return orbit.dense(COMPARED)


class Cycles(Orbits):
    keeps_zeros = True

    def _width(self, node: Node) -> float:
        return max(self.family.widths[0], OF_THE_VALUE * abs(node.u[-1]))

    def drift(self, node: Node) -> float:
        """As for SETTLED; infinite unless the period grows."""
        slope = self.period_slope(self.orbit(node), node.tangent)
        return abs(node.tangent[-1]) / self._width(node) / slope if slope > 0 else np.inf

    def connection(self, node: Node) -> Connection | None:
        def find() -> Connection | None:
            # What is left to a snic is half the drift.
            reach = 2 * max(self.drift(node), SETTLED) * self._width(node)
            return self.connection_along(node, node.tangent, reach)

        return node.remembered("connection", find)

    def _diverges(self, nodes: list[Node], stuck: bool) -> bool:
        if self.orbit(nodes[-1]).period > ENDLESS * self.orbit(nodes[0]).period:
            return True
        drift = max(map(self.drift, nodes[-2:]))  # a spiral's drift passes through zero
        end = self.connection(nodes[-1]) if drift < SETTLING else None
        if end is None:
            return False
        is_near = end.distance < (REACHED if drift < SETTLED else ON_THE_SADDLE)
        return end.type == "snic" or stuck or is_near

    def reason_to_stop(self, nodes: list[Node], stuck: bool) -> str | None:
        if not self.face.is_forced and self._diverges(nodes, stuck):
            return DIVERGES
        return super().reason_to_stop(nodes, stuck)

    def test_functions(self, node: Node, origin: Node) -> np.ndarray:
        return node.remembered("tests", self.multipliers(node).test_functions)

    def crossings(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return crossings(before, after)

    def _sharpened(self, index: int, node: Node) -> Node:
        """One more secant step towards a test function's zero, on a mesh twice as fine."""
        places = np.arange(2 * len(self.orbit(node).y) + 1) / 2
        if (first := self.on_mesh(node, places) if self.scheme.stages else node) is None:
            return node
        scale = self.move_to(first.u)
        step = SECANT * first.tangent / np.linalg.norm(first.tangent / scale)
        if (second := correct(self, first.u + step, step, scale)) is None:
            return node
        a, b = (self.test_functions(each, each)[index] for each in (first, second))
        last = correct(self, first.u + a / (a - b) * step, step, scale)
        return last if last and abs(self.test_functions(last, last)[index]) < abs(a) else node

    def identify(self, index: int, node: Node, ends: tuple[Node, Node]) -> Special | None:
        node = self._sharpened(index, node)
        orbit = self.orbit(node)
        scale = self.move_to(ends[0].u)
        slopes = [end.tangent[-1] / scale[-1] / np.linalg.norm(end.tangent / scale) for end in ends]
        rise = np.ptp([self.test_functions(end, end)[index] for end in ends])
        run = abs(ends[1].u[-1] - ends[0].u[-1]) / max(self.family.widths[0], abs(node.u[-1]))
        turns_back = slopes[0] * slopes[1] < UPRIGHT**2 or run < EXPLOSIVE * rise
        type_, dim = self.multipliers(node).bifurcation(index, turns_back)
        is_vague = self.amplitude(orbit) < ALL_BUT_SHRUNK * self.least_amplitude
        if type_ in ("cycle_fold", "pitchfork") and is_vague:
            return None
        return OnCycle(
            type_,
            self.point(orbit),
            dim,
            self.period(orbit),
            present=self.face.present,
            orbit=orbit,
        )

    def branch(self, path: Path) -> Branch:
        specials = list(path.specials)
        for reason, node in zip(path.ends, (path.nodes[0], path.nodes[-1])):
            if reason == DIVERGES and (end := self.connection(node)):
                dim = self.multipliers(node).unstable_dim()
                orbit = self.orbit(node)
                span = np.ptp(self.scheme.extremes(orbit, node.data), axis=0)
                specials.append(
                    OnCycle(end.type, end.z, dim, present=self.face.present, orbit=orbit, span=span)
                )
        z = np.array([self.point(self.orbit(node)) for node in path.nodes])
        dims = np.array([self.multipliers(node).unstable_dim() for node in path.nodes])
        sizes = (np.abs(self.multipliers(node).logarithms.real) for node in path.nodes)
        if len(clear := np.flatnonzero([(each > CRITICAL).all() for each in sizes])):
            dims = dims[np.arange(len(dims)).clip(clear[0], clear[-1])]  # as beside a Hopf point
        for i, node in enumerate(path.nodes):
            dims[i] = node.known["special"].unstable_dim if "special" in node.known else dims[i]
        return Branch("cycle", z, dims, path.ends, specials, self.measures(path.nodes))

    def holds(self, path: Path, seed: Seed) -> bool:
        """Whether the seed's cycle is one of this path's."""
        if (seed.present != self.face.present).any():
            return False
        offsets = np.array([node.u[-1] for node in path.nodes]) - seed.z[-1]
        periods = np.array([self.period(self.orbit(node)) for node in path.nodes])
        strides = np.abs(np.diff(offsets, prepend=offsets[0], append=offsets[-1]))
        apart = np.abs(np.log(periods / seed.period))
        is_beside = (np.abs(offsets) <= np.maximum(strides[:-1], strides[1:])) & (
            apart < PERIOD_STEP
        )
        is_beside &= ["special" not in node.known for node in path.nodes]
        order = np.argsort(apart + np.abs(offsets) / self.family.widths)
        candidates = order[is_beside[order]][:MOST_CANDIDATES]
        return any(self._leads_to(path.nodes[i], seed) for i in candidates)

    def _leads_to(self, node: Node, seed: Seed) -> bool:
        scale = self.move_to(node.u)
        fixed = np.arange(len(node.u)) == len(node.u) - 1
        guess = node.u + node.tangent * (seed.z[-1] - node.u[-1]) / node.tangent[-1]
        if (there := correct(self, guess, fixed * 1.0, scale)) is None:
            return False
        orbit = self.orbit(there)
        return abs(self.period(orbit) / seed.period - 1) < SAME_CYCLE and self._passes(orbit, seed)

    def _passes(self, orbit: Orbit, seed: Seed) -> bool:
        face = self.face
        n = len(self.face.rows)
        y = _points_on(orbit, face)
        offsets = (y - face.encode(seed.z[:-1], np.zeros(())))[:, :n]
        units = self.unit.max(axis=0)[:n]
        offsets = np.where(face.is_angle[:n], wrap(offsets), offsets) / units
        nearest = np.abs(offsets).max(axis=1).argmin()
        # Between its points, a shot orbit is known only as a chord.
        gaps = np.abs(np.diff(y[:, :n], axis=0, append=y[:1, :n] + self.winding[:n])) / units
        slack = (
            0 if face.is_forced else gaps[nearest].max() * (1 if self.scheme.stages else COMPARED)
        )
        return bool(np.abs(offsets[nearest]).max() < SAME_CYCLE + slack)

    def ends_at(self, path: Path, hopf: Special) -> bool:
        n = self.family.size
        sizes = np.append(np.abs(hopf.z[:n]) + self.family.typical, self.family.widths)
        for reason, node in zip(path.ends, (path.nodes[0], path.nodes[-1])):
            offset = self.point(self.orbit(node)) - hopf.z
            angles = self.family.system.coordinates.is_angle
            offset[:n][angles] = wrap(offset[:n][angles])
            is_there = (np.abs(offset) < SAME_HOPF * sizes).all()
            if (
                reason == SHRINKS
                and is_there
                and abs(self.orbit(node).period / hopf.period - 1) < 5 * SAME_HOPF
            ):
                return True
        return False


Traced = tuple[Cycles, Path]


def trace_from_hopf(family: Family, hopf: Special) -> Traced | None:
    face = Face(family, ~family.vanishing | (hopf.z[: family.size] > 0))
    centre, along = orbit_beside(scheme := scheme_for(face), hopf)
    problem = Cycles(scheme, centre.winding)
    path = trace_from_birth(problem, centre.packed(), along, BIRTH, "it is born at a Hopf point")
    return (problem, path) if path else None


def _first_node(family: Family, seed: Seed) -> tuple[Cycles, Node] | None:
    scheme = scheme_for(Face(family, seed.present))
    with np.errstate(all="ignore"):
        if (orbit := orbit_through(scheme, seed)) is None:
            return None
        problem = Cycles(scheme, orbit.winding)
        u = orbit.packed()
        start = first_node(problem, u, 1.0 * (np.arange(len(u)) == len(u) - 1))
        return (problem, problem.adapt(start)) if start else None


def cycle_through(family: Family, seed: Seed) -> tuple[np.ndarray, float, int] | None:
    """The one near a seed: its states in rows, its period and its `unstable_dim`.

    Under forcing the states are those after whole periods.
    """
    if (found := _first_node(family, seed)) is None:
        return None
    problem, node = found
    orbit = problem.orbit(node)
    face = problem.face
    states = face.decode(_points_on(orbit, face))
    return states, problem.period(orbit), problem.multipliers(node).unstable_dim()


def trace_from_seed(family: Family, seed: Seed, coarse: bool = False) -> Traced | None:
    if (found := _first_node(family, seed)) is None:
        return None
    problem, start = found
    if coarse:
        problem.coarsen()
    if family.totals.count and (np.abs(problem.multipliers(start).logarithms) < NEUTRAL).any():
        return None  # one of a continuum
    return problem, trace_both_ways(problem, start)


def from_seed(family: Family, seed: Seed, coarse: bool = False) -> Branch | None:
    traced = trace_from_seed(family, seed, coarse)
    return traced[0].branch(traced[1]) if traced else None


def trace_cycles(family: Family, hopf_points: list[Special], seeds: list[Seed]) -> list[Traced]:
    """Each branch once, from whichever of these lies on it first."""
    traced: list[Traced] = []
    for hopf in hopf_points:
        if hopf.criticality != "degenerate" and not any(
            p.ends_at(path, hopf) for p, path in traced
        ):
            traced += filter(None, [trace_from_hopf(family, hopf)])
    for seed in seeds:
        with np.errstate(all="ignore"):
            is_held = any(problem.holds(path, seed) for problem, path in traced)
        if not is_held:
            traced += filter(None, [trace_from_seed(family, seed)])
    return traced


def continue_cycles(family: Family, hopf_points: list[Special], seeds: list[Seed]) -> list[Branch]:
    return [problem.branch(path) for problem, path in trace_cycles(family, hopf_points, seeds)]
