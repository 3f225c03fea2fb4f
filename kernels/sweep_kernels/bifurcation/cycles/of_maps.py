"""Branches of a map's cycles along one parameter.

A cycle of period k solves F(x_i) = x_(i+1) for all its points at once, with x_k standing for x_0.
Unlike F^k(x) = x, those equations stay well conditioned for long and unstable cycles. The
multipliers are the eigenvalues of the product of the Jacobians. At a period doubling, the cycle of
twice the period sets out along the eigenvector of the multiplier -1, which one turn reverses
(Kuznetsov, Elements of Applied Bifurcation Theory, chapters 4 and 10).
"""

from __future__ import annotations

import functools
from typing import Any

import jax
import jax.numpy as jnp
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
from sweep_kernels.bifurcation.branches import LEAST_SCALE, LEAVES_RANGE, Branch, range_margin
from sweep_kernels.bifurcation.cycles.floquet import Multipliers, crossings
from sweep_kernels.bifurcation.cycles.problem import DIES_OUT, EXTINCT, SHRINKS
from sweep_kernels.bifurcation.cycles.seeds import Seed
from sweep_kernels.bifurcation.family import Family
from sweep_kernels.integrate.coordinates import wrap
from sweep_kernels.orbits.shooting import closing_derivative

MAX_PERIOD = 64  # the sixth doubling is within 1e-4 of where a cascade ends
MAX_UNKNOWNS = 1024  # each correction solves a dense system of them
BIRTH = 1e-3  # over the period: how far apart the two turns of a doubled cycle are picked up


class MapCycles(Problem):
    """Unknowns: the present states at each point, densities as logarithms; then the parameter.

    Each node's data is the Jacobian at each point.
    """

    max_steps = 500

    def __init__(self, family: Family, present: np.ndarray, period: int) -> None:
        self.family = family
        self.present = present
        self.period = period
        self.is_log = family.vanishing[present]
        self.is_angle = family.system.coordinates.is_angle[present]
        seasons = family.forcing_period(family.p) if family.forcing_period else 1
        self.can_halve = period % (2 * seasons) == 0

    def pack(self, states: np.ndarray, value: float) -> np.ndarray:
        x = states[:, self.present]
        return np.append(np.where(self.is_log, np.log(np.where(self.is_log, x, 1)), x), value)

    def states(self, u: np.ndarray) -> np.ndarray:
        y = u[:-1].reshape(self.period, -1)
        x = np.zeros((self.period, self.family.size))
        x[:, self.present] = np.where(self.is_log, np.exp(np.where(self.is_log, y, 0)), y)
        return x

    def move_to(self, u: np.ndarray) -> np.ndarray:
        largest = np.abs(u[:-1].reshape(self.period, -1)).max(axis=0)
        size = np.maximum(largest, LEAST_SCALE * self.family.typical[self.present])
        self.unit = np.where(self.is_angle, 1, np.where(self.is_log, np.maximum(largest, 1), size))
        self.previous = u
        return np.append(np.tile(self.unit, self.period) * self.period**0.5, self.family.widths)

    def _difference(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.where(self.is_angle, wrap(a - b), a - b)

    def linearise(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, Any]:
        family = self.family
        present = self.present
        x = self.states(u)
        images, by_state, by_parameter = _iterate(family, x, u[-1], np.arange(self.period))
        before, after = (np.where(self.is_log, each[:, present], 1) for each in (x, images))
        reached, own = (v[:-1].reshape(self.period, -1) for v in (self.pack(images, 0), u))
        defects = self._difference(reached, np.roll(own, -1, axis=0)).ravel()
        blocks = by_state[:, present][:, :, present] * before[:, None] / after[:, :, None]
        matrix = closing_derivative(blocks, by_parameter[:, present] / after, np)
        if family.totals.count:  # or the cycle would be one of a continuum
            (term,), (slope,) = family.restoring_term(np.append(x[0], u[-1])[None])
            rows = np.zeros((family.size, len(u)))
            rows[:, : len(self.unit)] = slope[:, :-1][:, present] * before[0]
            rows[:, -1] = slope[:, -1]
            defects = np.append(defects, term / family.typical)
            matrix = np.vstack([matrix, rows / family.typical[:, None]])
        return defects, matrix, by_state

    def multipliers(self, node: Node) -> Multipliers:
        blocks = (node.data[:, states][:, :, states] for states in (self.present, ~self.present))
        within, among_absent = map(np.nan_to_num, blocks)
        return node.remembered(
            "multipliers", lambda: Multipliers.of(within, among_absent, self.family.totals.count)
        )

    def _asymmetry(self, u: np.ndarray) -> np.ndarray:
        """From each point to the one half a period later, in units."""
        y = u[:-1].reshape(self.period, -1)
        return (self._difference(y, np.roll(y, self.period // 2, axis=0)) / self.unit).ravel()

    def margins(self, node: Node) -> dict[str, float]:
        margins = {LEAVES_RANGE: range_margin(self.family, node.u[-1:])}
        if self.can_halve:
            before = self._asymmetry(self.previous)
            overlap = self._asymmetry(node.u) @ before / np.linalg.norm(before)
            margins[SHRINKS] = overlap / self.period**0.5 - BIRTH / self.period / 2
        return margins

    def reason_to_stop(self, nodes: list[Node], stuck: bool) -> str | None:
        highest = self.states(nodes[-1].u).max(axis=0) / self.family.typical
        if (highest[self.present] < EXTINCT)[self.is_log].any():
            return DIES_OUT
        return super().reason_to_stop(nodes, stuck)

    def test_functions(self, node: Node, origin: Node) -> np.ndarray:
        return self.multipliers(node).test_functions()

    def crossings(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return crossings(before, after)

    def identify(self, index: int, node: Node, ends: tuple[Node, Node]) -> Special | None:
        turns_back = ends[0].tangent[-1] * ends[1].tangent[-1] < 0
        type_, unstable = self.multipliers(node).bifurcation(index, turns_back)
        return Special(type_, np.append(self.states(node.u)[0], node.u[-1]), unstable, self.period)

    def branch(self, path: Path) -> Branch:
        states = np.array([self.states(node.u) for node in path.nodes])
        multipliers = np.array([self.multipliers(node).values for node in path.nodes])
        more = {
            "period": np.full(len(states), float(self.period)),
            "minimum": states.min(axis=1),
            "maximum": states.max(axis=1),
            "multipliers": multipliers,
        }
        z = np.column_stack([states[:, 0], [node.u[-1] for node in path.nodes]])
        unstable = (np.abs(multipliers) > 1).sum(axis=1)
        return Branch("cycle", z, unstable, path.ends, path.specials, more)


def _product(jacobians: np.ndarray) -> np.ndarray:
    return functools.reduce(lambda product, each: each @ product, jacobians)


def _iterate(family: Family, x: np.ndarray, value: float, times: np.ndarray) -> list[np.ndarray]:
    """For rows of x: their images, and the derivatives by the state and by the free parameter."""
    field = family.system.field
    n = family.size
    function = field.next_state
    p = family.parameters(np.full((1, len(x)), value))
    assert function is not None

    def with_derivatives(t: jax.Array, x: jax.Array, p: jax.Array) -> jax.Array:
        return jnp.column_stack([function(t, x, p), *jax.jacfwd(function, (1, 2))(t, x, p)])

    result = field.map(
        "iterate", with_derivatives, (n, 1 + n + len(p)), family.time + times, x.T, p
    )
    result = np.pad(result.transpose(2, 0, 1), ((0, 0), (0, 0), (0, family.start_only)))
    return [result[..., 0], result[..., 1 : 1 + n], result[..., 1 + n + family.free[0]]]


def _orbit(family: Family, z: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """The points of the cycle through z, and the Jacobian at each."""
    states = [z[None, :-1]]
    jacobians = []
    for time in range(period):
        image, jacobian, _ = _iterate(family, states[-1], z[-1], np.array([time]))
        states.append(image)
        jacobians.append(jacobian)
    return np.concatenate(states[:-1]), np.concatenate(jacobians)


def _fits(family: Family, period: float) -> bool:
    return period <= MAX_PERIOD and period * family.size <= MAX_UNKNOWNS


def from_doubling(family: Family, doubling: Special) -> Branch | None:
    half = round(np.nan_to_num(doubling.period, nan=1))
    states, jacobians = _orbit(family, doubling.z, half)
    problem = MapCycles(family, ~family.vanishing | (states[0] > 0), 2 * half)
    values, vectors = np.linalg.eig(_product(jacobians))
    offsets = [vectors[:, np.argmin(np.abs(values + 1))].real]
    for jacobian in np.concatenate([jacobians, jacobians[:-1]]):
        offsets.append(jacobian @ offsets[-1])
    twice = np.tile(states, (2, 1))
    centre = problem.pack(twice, doubling.z[-1])
    along = np.array(offsets)[:, problem.present] / np.where(
        problem.is_log, twice[:, problem.present], 1
    )
    birth = "it is born at a period doubling"
    path = trace_from_birth(problem, centre, np.append(along, 0), BIRTH / problem.period, birth)
    return problem.branch(path) if path else None


def _first_node(family: Family, seed: Seed) -> tuple[MapCycles, Node] | None:
    if not _fits(family, seed.period):
        return None
    problem = MapCycles(family, seed.present, round(seed.period))
    with np.errstate(all="ignore"):
        u = problem.pack(_orbit(family, seed.z, problem.period)[0], seed.z[-1])
        start = first_node(problem, u, np.eye(len(u))[-1])
    return (problem, start) if start else None


def map_cycle_through(family: Family, seed: Seed) -> tuple[np.ndarray, float, int] | None:
    """The one near a seed: its states in rows, its period and its `unstable_dim`."""
    if (found := _first_node(family, seed)) is None:
        return None
    problem, node = found
    return problem.states(node.u), problem.period, problem.multipliers(node).unstable_dim()


def from_map_seed(family: Family, seed: Seed, coarse: bool = False) -> Branch | None:
    if (found := _first_node(family, seed)) is None:
        return None
    problem, start = found
    if coarse:
        problem.coarsen()
    with np.errstate(all="ignore"):
        return problem.branch(trace_both_ways(problem, start))


def continue_map_cycles(family: Family, specials: list[Special], seeds: list[Seed]) -> list[Branch]:
    """Those through the seeds, and the cascades of doublings that begin on an attractor."""
    branches: list[Branch] = []
    angles = family.system.coordinates.is_angle

    def follow_doublings(found: list[Special]) -> None:
        for each in found:
            period = 2 * np.nan_to_num(each.period, nan=1)
            if each.type != "period_doubling" or each.unstable_dim or not _fits(family, period):
                continue
            if not any(_ends_at(branch, each, period, family) for branch in branches):
                add(from_doubling(family, each))

    def add(branch: Branch | None) -> None:
        if branch is not None:
            branches.append(branch)
            follow_doublings(branch.specials)

    follow_doublings(specials)
    for seed in seeds:
        if not any(_holds(branch, seed, angles) for branch in branches):
            add(from_map_seed(family, seed))
    return branches


def _ends_at(branch: Branch, doubling: Special, period: float, family: Family) -> bool:
    """Whether this is the doubled cycle already, as in a bubble that two doublings bound."""
    x = doubling.z[:-1]
    more = branch.more
    slack = 10 * BIRTH * (np.abs(x) + family.typical)
    return more["period"][0] == period and any(
        abs(branch.z[i, -1] - doubling.z[-1]) < BIRTH / period * family.widths[0]
        and bool(((more["minimum"][i] - slack <= x) & (x <= more["maximum"][i] + slack)).all())
        for i in (0, -1)
    )


def _holds(branch: Branch, seed: Seed, angles: np.ndarray) -> bool:
    """Whether the branch has a stable cycle of the seed's period, round the seed, at its value."""
    offset = branch.z[:, -1] - seed.z[-1]
    n = len(seed.present)
    for i in np.flatnonzero(offset[:-1] * offset[1:] <= 0):
        periods = branch.more["period"][i : i + 2]
        low = branch.more["minimum"][i : i + 2].min(axis=0)
        high = branch.more["maximum"][i : i + 2].max(axis=0)
        slack = 0.05 * (high - low)
        around = angles | ((low - slack <= seed.z[:n]) & (seed.z[:n] <= high + slack))
        fits = 0.995 * periods.min() <= seed.period <= 1.005 * periods.max()
        if fits and around.all() and branch.unstable_dim[i : i + 2].min() == 0:
            return True
    return False
