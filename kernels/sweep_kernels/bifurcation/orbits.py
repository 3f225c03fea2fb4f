"""Branches of periodic orbits along one parameter, by multiple shooting."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep_kernels.bifurcation.arclength import (
    Node,
    Path,
    Problem,
    Special,
    first_node,
    trace_both_ways,
    trace_from_birth,
)
from sweep_kernels.bifurcation.branches import LEAVES_RANGE, Branch, range_margin
from sweep_kernels.bifurcation.family import Family
from sweep_kernels.bifurcation.segments import Segments, integrate_segments
from sweep_kernels.integrate.coordinates import wrap
from sweep_kernels.integrate.structure import Structure, indices
from sweep_kernels.integrate.trajectory import Solver
from sweep_kernels.orbits.shooting import closing_derivative, return_map_derivative
from sweep_kernels.points import Points
from sweep_kernels.solve import time_series

SEGMENTS = 24
BIRTH = 2e-3  # the amplitude at which a cycle is picked up beside a Hopf point
SHRINKS = "it joins an equilibrium, or a cycle of half its period"
DIVERGES = "its period diverges"
TRUSTED = 1e11  # beside a larger multiplier, the others are lost in rounding
NEUTRAL = 1e-6  # a multiplier this near to one, beside those of totals, marks a continuum
STIFF_STEPS = 1500  # in a segment


@dataclass(frozen=True)
class Seed:
    """A point on a cycle; of a forced system, at time zero."""

    z: np.ndarray
    period: float
    present: np.ndarray


class Orbits(Problem):
    """Unknowns: the present states at each segment's start, log(period), and the parameter."""

    tolerance, longest_step, max_steps = 1e-7, 0.06, 500

    def __init__(self, family: Family, present: np.ndarray, repeats: int = 0) -> None:
        """A forced orbit lasts `repeats` forcing periods."""
        self.family, self.present, self.repeats = family, present, repeats
        # Absent states stay linear, at zero, so that their multipliers show who can invade.
        self.is_log = present & family.vanishing
        structure = Structure((), indices(self.is_log), (), (), (), (0,) * family.size)
        self.system = replace(family.system, structure=structure, method="auto", atol=None, bits=64)
        self.is_angle, self.solver = family.system.coordinates.is_angle[present], Solver.CHOSEN

    def pack(self, states: np.ndarray, period: float, value: float) -> np.ndarray:
        y = np.where(self.is_log, np.log(np.maximum(states, 1e-300)), states)
        return np.append(y[:, self.present], [np.log(period), value])

    def _starts(self, u: np.ndarray) -> np.ndarray:
        y = np.zeros((SEGMENTS, self.family.size))
        y[:, self.present] = u[:-2].reshape(SEGMENTS, -1)
        return y

    def _difference(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.where(self.is_angle, wrap(a - b), a - b)

    def _asymmetry(self, u: np.ndarray) -> np.ndarray:
        """From each point to the one half a period later, in units."""
        y = u[:-2].reshape(SEGMENTS, -1)
        return (
            self._difference(y, np.roll(y, SEGMENTS // 2, axis=0)) / self.unit[self.present]
        ).ravel()

    def move_to(self, u: np.ndarray) -> np.ndarray:
        y, relative = self._starts(u), self.is_log | self.family.system.coordinates.is_angle
        size = np.where(relative, 1, np.maximum(np.abs(y).max(axis=0), 0.3 * self.family.typical))
        self.unit, self.previous = np.maximum(size, np.ptp(y, axis=0) / 2), u
        self.phase: np.ndarray | None = None
        sizes = np.tile(self.unit[self.present], SEGMENTS) * SEGMENTS**0.5
        return np.append(sizes, [2.0, *self.family.widths])

    def _integrate(self, u: np.ndarray) -> Segments:
        family = self.family
        p, forcing_period = family.parameters(u[-1:]), np.exp(u[-2])
        if self.repeats:  # exactly, or the last segment could end just before a pulse
            assert family.forcing_period is not None
            forcing_period = family.forcing_period(p)
        times = family.time + forcing_period * np.linspace(0, max(self.repeats, 1), SEGMENTS + 1)
        change = (np.arange(len(p)) == family.free[0]) * family.widths
        return integrate_segments(
            self.system, self.solver, self._starts(u), times, p, change, forcing_period, self.unit
        )

    def linearise(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, Any]:
        flow, present, m = self._integrate(u), self.present, int(self.present.sum())
        y, every = u[:-2].reshape(SEGMENTS, m), np.arange(SEGMENTS)
        defects = self._difference(flow.end[:, present], np.roll(y, -1, axis=0))
        carried = (
            (flow.by_start @ flow.rate_at_start[..., None])[..., 0]
            if self.repeats
            else flow.rate_at_end
        )
        by_period = ((every + 1)[:, None] * flow.rate_at_end - every[:, None] * carried) / SEGMENTS
        by_start = flow.by_start[:, present][:, :, present]
        matrix = np.column_stack([
            closing_derivative(by_start, np.exp(u[-2]) * by_period[:, present], np),
            flow.by_parameter[:, present].ravel() / self.family.widths,
        ])  # fmt: skip
        if self.family.totals.count:
            defects, matrix = self._with_totals(u, defects, matrix)
        value, row = self._forcing(u) if self.repeats else self._phase(u, flow)
        return np.append(defects, value), np.vstack([matrix, row]), flow

    def _with_totals(
        self, u: np.ndarray, defects: np.ndarray, matrix: np.ndarray
    ) -> tuple[Any, Any]:
        """Add the conserved totals as equations, or the orbit would be one of a continuum."""
        family, x = self.family, self._decode(self._starts(u)[0])
        (term,), (slope,) = family.restoring_term(np.append(x, u[-1])[None])
        units, rows = family.restoring_rate * family.typical, np.zeros((family.size, len(u)))
        rows[:, : defects.shape[1]] = (slope[:, :-1] * np.where(self.is_log, x, 1))[:, self.present]
        rows[:, -1] = slope[:, -1]
        return np.append(defects, term / units), np.vstack([matrix, rows / units[:, None]])

    def _phase(self, u: np.ndarray, flow: Segments) -> tuple[float, np.ndarray]:
        if self.phase is None:
            direction = (flow.rate_at_start / self.unit**2)[:, self.present].ravel()
            self.phase = np.append(direction / np.linalg.norm(direction), [0, 0])
        return float(self.phase @ (u - self.previous)), self.phase

    def _forcing(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        family, row = self.family, np.zeros(len(u))
        assert family.forcing_period is not None
        step = 1e-6 * family.widths[0]
        periods = [family.forcing_period(family.parameters(u[-1:] + d)) for d in (0, step, -step)]
        row[-2:] = 1, -np.log(periods[1] / periods[2]) / (2 * step)
        return float(u[-2] - np.log(self.repeats * periods[0])), row

    def _decode(self, y: np.ndarray) -> np.ndarray:
        return np.where(self.is_log, np.exp(np.where(self.is_log, y, 0)), y)

    def multipliers(self, node: Node) -> np.ndarray:
        """Largest first; an unforced orbit's trivial one is left out, as are conserved totals'."""
        flow = node.data
        matrices = flow.by_start * self.unit / self.unit[:, None]
        directions = self.system.along_orbit(flow.rate_at_start / self.unit)
        values = np.linalg.eigvals(np.nan_to_num(return_map_derivative(matrices, directions, np)))
        values = values[np.argsort(np.abs(values))[int(directions.any()) :]]
        values = values[np.argsort(np.abs(values - 1))[self.family.totals.count :]]
        return values[np.argsort(-np.abs(values), kind="stable")].astype(complex)

    def margins(self, node: Node) -> dict[str, float]:
        margins = {LEAVES_RANGE: range_margin(self.family, node.u[-1:])}
        before = self._asymmetry(self.previous)
        if not self.repeats or self.repeats % 2 == 0:
            overlap = self._asymmetry(node.u) @ before / np.linalg.norm(before)
            margins[SHRINKS] = overlap / SEGMENTS**0.5 - BIRTH / 2
        return margins

    def _slope(self, node: Node) -> float:
        """The parameter's share of the tangent."""
        tangent = node.tangent / np.append(
            np.tile(self.unit[self.present], SEGMENTS), [1, *self.family.widths]
        )
        return float(tangent[-1] / np.abs(tangent).max())

    def _lingers(self, node: Node) -> bool:
        """Whether the orbit all but stops, as it does beside an equilibrium."""
        x = self._decode(self._starts(node.u))
        speed = np.abs(node.data.rate_at_start) * np.where(
            self.is_log, x / x.max(axis=0), 1 / self.unit
        )
        return bool(speed.max(axis=1).min() * np.exp(node.u[-2]) < 0.05)

    def reason_to_stop(self, nodes: list[Node], stuck: bool) -> str | None:
        last, growth = nodes[-1], np.exp(nodes[-1].u[-2] - min(node.u[-2] for node in nodes))
        if last.data.steps > STIFF_STEPS:
            self.solver = Solver.STIFF
        drift = abs(last.tangent[-1] / self.family.widths[0] / last.tangent[-2])
        upright = drift < (0.1 if stuck else 1e-5)
        if growth > 1000 or (
            growth > 2 and last.tangent[-2] > 0 and upright and self._lingers(last)
        ):
            return DIVERGES
        if (last.data.high.max(axis=0) < np.log(1e-7 * self.family.typical))[self.is_log].any():
            return "a species dies out"
        return super().reason_to_stop(nodes, stuck)

    def test_functions(self, node: Node, origin: Node) -> np.ndarray:
        sizes = np.abs(self.multipliers(node))
        return np.log(np.maximum(sizes, 1e-3)) * (sizes.max(initial=0) < TRUSTED)

    def identify(self, index: int, node: Node, ends: tuple[Node, Node]) -> Special | None:
        multipliers = self.multipliers(node)
        critical = multipliers[index]
        if max(abs(self.test_functions(end, end)[index]) for end in ends) < 1e-6:
            return None  # neutral all along
        if abs(critical.imag) > 1e-5:
            type_ = "torus"
        elif critical.real < 0:
            type_ = "period_doubling"
        elif (
            np.prod([self._slope(end) for end in ends]) < 1e-8
        ):  # turning, or upright as canards are
            type_ = "cycle_fold"
        else:
            absent = np.ix_(~self.present, ~self.present)
            invasion = np.linalg.eigvals(
                np.linalg.multi_dot([m[absent] for m in node.data.by_start[::-1]])
            )
            type_ = "transcritical" if (np.abs(invasion - 1) < 1e-4).any() else "pitchfork"
        z = np.append(self._decode(self._starts(node.u)[0]), node.u[-1])
        return Special(type_, z, int((np.abs(multipliers) > 1 + 1e-4).sum()), np.exp(node.u[-2]))

    def branch(self, path: Path) -> Branch:
        nodes = path.nodes
        multipliers = np.array([self.multipliers(node) for node in nodes])
        z = np.array([np.append(self._decode(self._starts(n.u)[0]), n.u[-1]) for n in nodes])
        more = {
            "period": np.exp([node.u[-2] for node in nodes]),
            "minimum": self._decode(np.array([node.data.low.min(axis=0) for node in nodes])),
            "maximum": self._decode(np.array([node.data.high.max(axis=0) for node in nodes])),
            "multipliers": multipliers,
        }
        return Branch(
            "cycle", z, (np.abs(multipliers) > 1).sum(axis=1), path.ends, path.specials, more
        )


def from_hopf(family: Family, hopf: Special) -> Branch | None:
    x, frequency = hopf.z[: family.size], 2 * np.pi / hopf.period
    problem = Orbits(family, ~family.vanishing | (x > 0))
    values, vectors = np.linalg.eig(family.jacobian(hopf.z))
    turns = np.exp(2j * np.pi * np.arange(SEGMENTS) / SEGMENTS)
    wave = np.outer(turns, vectors[:, np.argmin(np.abs(values - 1j * frequency))]).real
    centre = problem.pack(np.tile(x, (SEGMENTS, 1)), hopf.period, hopf.z[-1])
    along = np.append((wave / np.where(problem.is_log, x, 1))[:, problem.present], [0, 0])
    path = trace_from_birth(problem, centre, along, BIRTH, "it is born at a Hopf point")
    return problem.branch(path) if path else None


def from_seed(family: Family, seed: Seed, coarse: bool = False) -> Branch | None:
    n, p = family.size, family.parameters(seed.z[family.size :])
    forcing = family.forcing_period(p) if family.forcing_period else 0.0
    point = Points(seed.z[:n, None], p[:, None], np.array([forcing]))
    times = seed.period * np.arange(SEGMENTS) / SEGMENTS
    states = time_series(replace(family.system, rtol=1e-10, bits=64), point, times, 10**6)[..., 0]
    problem = Orbits(family, seed.present, round(seed.period / forcing) if forcing else 0)
    if not np.isfinite(states).all():
        return None
    if coarse:
        problem.coarsen()
    u = problem.pack(states * seed.present, seed.period, seed.z[-1])
    with np.errstate(all="ignore"):
        start = first_node(problem, u, np.eye(len(u))[-1])
        if start is None:
            problem.solver = Solver.STIFF
            start = first_node(problem, u, np.eye(len(u))[-1])
        if start is None or (
            family.totals.count and (np.abs(problem.multipliers(start) - 1) < NEUTRAL).any()
        ):
            return None
        return problem.branch(trace_both_ways(problem, start))


def continue_cycles(family: Family, hopf_points: list[Special], seeds: list[Seed]) -> list[Branch]:
    branches: list[Branch] = []
    for hopf in hopf_points:
        arrivals = (b for b in branches if b.ends[1] == SHRINKS)
        size = np.append(np.abs(hopf.z[:-1]) + family.typical, family.widths)
        if hopf.criticality == "degenerate" or any(
            (np.abs(b.z[-1] - hopf.z) < 0.01 * size).all() for b in arrivals
        ):
            continue
        branches += filter(None, [from_hopf(family, hopf)])
    for seed in seeds:
        if not any(holds(branch, seed, family.system.coordinates.is_angle) for branch in branches):
            branches += filter(None, [from_seed(family, seed)])
    return branches


def holds(branch: Branch, seed: Seed, angles: np.ndarray) -> bool:
    """Whether the branch has a stable cycle of the seed's period, round the seed, at its value."""
    offset, n = branch.z[:, -1] - seed.z[-1], len(seed.present)
    for i in np.flatnonzero(offset[:-1] * offset[1:] <= 0):
        periods = branch.more["period"][i : i + 2]
        low, high = (
            branch.more["minimum"][i : i + 2].min(axis=0),
            branch.more["maximum"][i : i + 2].max(axis=0),
        )
        slack = 0.05 * (high - low)
        around = angles | ((low - slack <= seed.z[:n]) & (seed.z[:n] <= high + slack))
        fits = 0.995 * periods.min() <= seed.period <= 1.005 * periods.max()
        if fits and around.all() and branch.unstable_dim[i : i + 2].min() == 0:
            return True
    return False
