"""Branches of equilibria along one parameter, and their bifurcations of codimension one.

The curve f(x, a) = 0 is continued within an invariant face. The test functions are the real parts
of the Jacobian's eigenvalues: a complex pair crosses zero at a Hopf point, and a real one at a fold
if the curve turns back, or else at a branch point. There the derivative by (x, a) has a null space
of two dimensions, which gives the direction to switch to (Kuznetsov, Elements of Applied
Bifurcation Theory, section 10.2). Where several eigenvalues vanish together, as symmetry can make
them, the branches are searched for on both sides.

For the fixed points of a map, the logarithms of the multipliers take the eigenvalues' place. A
multiplier of -1 is a period doubling, and a complex pair on the unit circle a torus point, where an
invariant circle is born (Kuznetsov, chapter 4).

In a model with space, the fastest growth of any mode is one more test function (`dispersion`).
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep_kernels.bifurcation import normal_forms
from sweep_kernels.bifurcation.arclength import (
    Node,
    Path,
    Problem,
    Special,
    correct,
    first_node,
    passes_through,
    trace_both_ways,
)
from sweep_kernels.bifurcation.family import Family, made_finite, neutral_band
from sweep_kernels.bifurcation.search import find_equilibria
from sweep_kernels.integrate.coordinates import wrap

LEAVES_RANGE = "it leaves the parameter range"
AT_BRANCH_POINT = "it ends at a branch point"
REACHES_ZERO = "a density reaches zero"
# Shares of the range; not round numbers, at which bifurcations often lie.
SEARCHED_AT = (0.001, 0.1371, 0.2913, 0.4489, 0.6011, 0.7433, 0.8719, 0.999)
TRIALS = 256  # on each face at each of those; a branch need be met only once
MAX_BRANCHES = 1000
SWITCHING_STEP = 2e-3  # from a branch point: clear of its singularity, yet within the linear range
# Shares of the range from a multiple branch point, at which its branches are searched for
BESIDE = (-0.03, -0.003, 0.003, 0.03)
# In scales, of the states and of the parameter: what seems to happen this near is that point itself
NEAR_STATES, NEAR_PARAMETER = 2e-2, 1e-4

# Sizes of a state, as multiples of its scale
LEAST_SCALE = 0.3  # of the typical size, so that steps do not shrink where a state passes zero
BELOW_ZERO = 1e-14  # a density that is only this negative is zero but for rounding
ON_THE_FACE = 1e-5  # where a branch ends at zero, densities below this vanish together
INVADING = 1e-7  # a smaller part of a unit null vector is the error of the branch point
UNBOUNDED = 1e4  # growth along a branch that is taken for an asymptote
FULL_TURN = 3 * np.pi  # of an angle, with half a turn of overlap

# Telling bifurcations apart
LEAST_FREQUENCY = 1e-4  # of the eigenvalue a step away; less is a double zero, split by error
MULTIPLE = 1e-5  # likewise: another eigenvalue that is this small is zero too
PITCHFORK = 1e-5  # a quadratic coefficient within the error of a branch point's location


@dataclass(frozen=True)
class Branch:
    """A path in the model's own terms, with a row for each point."""

    type: str  # "equilibrium", "cycle", or the bifurcation that a curve consists of
    z: np.ndarray
    unstable_dim: np.ndarray
    ends: tuple[str, str]
    specials: list[Special]
    more: dict[str, np.ndarray]


class OnFace(Problem):
    """Unknowns: the states that are not held at zero, then the free parameters."""

    def __init__(self, family: Family, z: np.ndarray, present: np.ndarray) -> None:
        self.family = family
        self.present = present
        n = family.size
        self.columns = np.flatnonzero(np.append(present, np.ones(len(family.free), bool)))
        self.rows = np.flatnonzero(present)
        self.densities = np.flatnonzero(family.positive[present])
        own_size = family.vanishing & (z[:n] > 0)
        self.sizes = np.where(
            own_size, z[:n], np.maximum(np.abs(z[:n]), LEAST_SCALE * family.typical)
        )
        self.sizes[family.system.coordinates.is_angle] = np.pi

    def point(self, u: np.ndarray) -> np.ndarray:
        z = np.zeros((*u.shape[:-1], self.family.size + len(self.family.free)))
        z[..., self.columns] = u
        return z

    def equations(
        self, z: np.ndarray, value: np.ndarray, derivative: np.ndarray
    ) -> tuple[Any, Any]:
        """The field with its restoring term, and their derivative, within the face."""
        if self.family.totals.count:
            (term,), (slope,) = self.family.restoring_term(z[None])
            value = value + term
            derivative = derivative + slope
        return value[self.rows], derivative[self.rows[:, None], self.columns]

    def stabilised_jacobian(self, node: Node) -> np.ndarray:
        """The Jacobian, with the eigenvalues of conserved totals made negative, and no other."""
        if not self.family.totals.count:
            return node.data
        restoring = self.family.restoring(self.point(node.u))
        return node.data - restoring * np.outer(self.present, self.present)

    def fastest_mode(self, node: Node, but: int = 0) -> tuple[int, complex]:
        """As from the family's `dispersion`, with growth that may be rounding taken off."""
        family = self.family
        assert family.dispersion is not None
        p = family.settings(node.u[len(self.rows) :])
        mode, value = family.dispersion.fastest(node.data, p, but)
        return mode, value - neutral_band(np.linalg.eigvals(node.data)).item() - 1e-300

    def in_space(self, node: Node, dim: int) -> int:
        """From an `unstable_dim` without space. The modes that grow count as one at most."""
        return dim or int(
            self.family.dispersion is not None and self.fastest_mode(node)[1].real > 0
        )

    def move_to(self, u: np.ndarray) -> np.ndarray:
        self.sizes[self.rows] = np.maximum(self.sizes[self.rows], np.abs(u[: len(self.rows)]))
        return np.append(2 * self.sizes[self.rows], self.family.widths)

    def margins(self, node: Node) -> dict[str, float]:
        states = node.u[: len(self.rows)]
        values = node.u[len(self.rows) :]
        rarest = (states / self.sizes[self.rows])[self.densities].min(initial=1)
        return {LEAVES_RANGE: range_margin(self.family, values), REACHES_ZERO: rarest + BELOW_ZERO}

    def reason_to_stop(self, nodes: list[Node], stuck: bool) -> str | None:
        first, last = (np.abs(self.point(nodes[i].u)[: self.family.size]) for i in (0, -1))
        if (last > UNBOUNDED * np.maximum(first, self.family.typical)).any():
            return "it runs off to infinity"
        if (np.abs(last - first)[self.family.system.coordinates.is_angle] > FULL_TURN).any():
            return "an angle has gone right round"
        return super().reason_to_stop(nodes, stuck)

    def branch(self, type_: str, path: Path, critical: int = 0) -> Branch:
        """`critical` eigenvalues lie on the imaginary axis all along."""
        z = self.point(np.array([node.u for node in path.nodes]))
        values = np.linalg.eigvals(
            np.array([self.stabilised_jacobian(node) for node in path.nodes])
        )
        dims = np.array(
            [unstable_dim(x, critical) for x in self.family.system.growth_rates(values)]
        )
        if type_ != "turing":
            dims = np.array(list(map(self.in_space, path.nodes, dims)))
        positive = np.flatnonzero(self.family.positive)
        z[:, positive] = z[:, positive].clip(0)
        return Branch(type_, z, dims, path.ends, path.specials, {})


def range_margin(family: Family, values: np.ndarray) -> float:
    return min(min(x - a, b - x) / (b - a) for x, (a, b) in zip(values, family.bounds))


def unstable_dim(eigenvalues: np.ndarray, critical: int = 0) -> int:
    others = eigenvalues[np.argsort(np.abs(eigenvalues.real))[critical:]]
    return int((others.real > neutral_band(eigenvalues)).sum())


def present_at(family: Family, x: np.ndarray) -> np.ndarray:
    """All states but those that are zero, and stay so as the others and the parameters change."""
    present = x != 0
    if family.is_invariant(present):
        return present
    return present | ~family.vanishing


class Equilibria(OnFace):
    """A branch of equilibria. Each node's data is the Jacobian by all the states."""

    turns_corners = True

    def __init__(self, family: Family, z: np.ndarray, present: np.ndarray) -> None:
        super().__init__(family, z, present)
        self.blocks = family.blocks(present)
        self.block_of = [block for block in self.blocks for _ in block]  # by eigenvalue
        self._last: tuple[Node | None, np.ndarray] = (None, np.zeros(0))

    def linearise(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, Any]:
        z = self.point(u)
        (value,), (derivative,) = self.family.linearise(z[None])
        jacobian = derivative[:, : self.family.size]
        if not np.isfinite(jacobian).all():
            jacobian = made_finite(jacobian)
        return *self.equations(z, value, derivative), jacobian

    def _spectrum(self, node: Node) -> np.ndarray:
        if node is not self._last[0]:
            matrix = self.stabilised_jacobian(node)
            parts = (matrix[block[:, None], block] for block in self.blocks)
            values = (np.linalg.eigvals(m) if len(m) > 1 else m[0] for m in parts)
            spectra = [np.sort(self.family.system.growth_rates(each)) for each in values]
            self._last = node, np.concatenate(spectra)
        return self._last[1]

    def test_functions(self, node: Node, origin: Node) -> np.ndarray:
        """The real parts themselves, so that a neutral saddle cannot pass for a Hopf point."""
        spectrum = self._spectrum(node)
        of_modes = [self.fastest_mode(node)[1].real] if self.family.dispersion else []
        return np.append(spectrum.real - neutral_band(spectrum) - 1e-300, of_modes)

    def identify(self, index: int, node: Node, ends: tuple[Node, Node]) -> Special | None:
        if index < len(self.block_of):
            found = self._without_space(index, node, ends)
            return found and replace(found, unstable_dim=self.in_space(node, found.unstable_dim))
        if self._spectrum(node).real.max() > neutral_band(self._spectrum(node)):
            return None
        mode, value = self.fastest_mode(node)
        period = 2 * np.pi / abs(value.imag) if value.imag else np.nan
        return Special("turing", self.point(node.u), 0, period, mode=mode)

    def _without_space(self, index: int, node: Node, ends: tuple[Node, Node]) -> Special | None:
        family = self.family
        z = self.point(node.u)
        spectrum = self._spectrum(node)
        block = self.block_of[index]
        frequency = float(spectrum[index].imag)
        nearby = max(abs(self._spectrum(end)[index]) for end in ends)
        invades = bool(family.vanishing[block].all() and not self.present[block].any())
        if invades and (index + 1 < len(self.block_of) and self.block_of[index + 1] is block):
            return None  # only a group's leading eigenvalue has a direction of positive densities
        if family.system.is_discrete and abs(frequency) == np.pi:
            return Special("period_doubling", z, unstable_dim(spectrum, 1))
        if abs(frequency) > LEAST_FREQUENCY * nearby:
            if frequency < 0:
                return None
            if family.system.is_discrete:
                return Special("torus", z, unstable_dim(spectrum, 2))
            involved = self.present | np.isin(np.arange(family.size), block) | ~family.vanishing
            coefficient = normal_forms.first_lyapunov_coefficient(family, z, involved, frequency)
            period = 2 * np.pi / frequency
            dim = unstable_dim(spectrum, 2)
            return Special("hopf", z, dim, period, normal_forms.criticality(coefficient))
        crosses = self._spectrum(ends[0]).real * self._spectrum(ends[1]).real < 0
        if (zeros := (crosses & (np.abs(spectrum) < MULTIPLE * nearby)).sum()) > 1:
            return Special("branch_point", z, unstable_dim(spectrum, zeros))
        dim = unstable_dim(spectrum, 1)
        if ends[0].tangent[-1] * ends[1].tangent[-1] < 0 and self.present[block].all():
            return Special("fold", z, dim)
        if invades:
            return Special("transcritical", z, dim)
        vectors = normal_forms.null_vectors(node.data - family.restoring(z), self.sizes)
        is_flat = abs(normal_forms.quadratic_coefficient(family, z, *vectors)) < PITCHFORK
        return Special("pitchfork" if is_flat else "transcritical", z, dim)

    def identify_corner(self, before: Node, after: Node) -> Special | None:
        """Where the branch turns back, an eigenvalue jumps across zero: a nonsmooth fold."""
        if before.tangent[-1] * after.tangent[-1] >= 0:
            return None
        dim = min(unstable_dim(self._spectrum(node)) for node in (before, after))
        return Special("fold", self.point(before.u), dim)


def _other_branch(problem: Equilibria, path: Path, special: Special) -> list[np.ndarray]:
    """Branch switching: points on the branch that crosses this one."""
    family = problem.family
    z = special.z
    n = problem.family.size
    sizes = np.where(z[:n] == 0, family.typical, problem.sizes)
    derivative = np.nan_to_num(family.linearise(z[None])[1][0])
    if family.totals.count:
        derivative += np.nan_to_num(family.restoring_term(z[None])[1][0])
    scale = np.append(sizes, family.widths)
    null = np.linalg.svd(derivative * scale / sizes[:, None])[2][-2:]
    nearest = min(path.nodes, key=lambda node: np.abs((problem.point(node.u) - z) / scale).max())
    old = null @ (problem.point(nearest.tangent) / scale)
    across = np.array([-old[1], old[0]]) @ null / np.linalg.norm(old)
    present = problem.present | ~family.vanishing | (np.abs(across[:n]) > INVADING)
    points = []
    for sign in (1, -1):
        guess = z + sign * SWITCHING_STEP * across * scale
        other = Equilibria(family, guess, present)
        node = correct(
            other, guess[other.columns], (across * scale)[other.columns], scale[other.columns]
        )
        if node and min(other.margins(node).values()) > 0:
            points.append(other.point(node.u))
    return points


def _roots_at(family: Family, values: np.ndarray, trials: int) -> list[np.ndarray]:
    """The regular equilibria that a search finds at those of these values that are in range."""
    ((low, high),) = family.bounds
    values = values[(values > low) & (values < high)]
    roots = find_equilibria(family, family.parameters(values[None]), trials)
    regular = roots.center_dim <= np.median(roots.center_dim) if len(roots.case) else []
    return list(np.column_stack([roots.state, values[roots.case]])[regular])


def continue_equilibria(family: Family, longest_step: float = Problem.longest_step) -> list[Branch]:
    """Every branch that a search at several parameter values finds, and those that cross them."""
    ((low, high),) = family.bounds
    n = family.size
    values = np.append(low + (high - low) * np.array(SEARCHED_AT), family.p[list(family.free)])
    seeds = _roots_at(family, values, TRIALS)
    multiple = list[np.ndarray]()
    traced: list[tuple[Equilibria, Path]] = []
    while seeds and len(traced) < MAX_BRANCHES:
        z = seeds.pop(0)
        problem = Equilibria(family, z, present_at(family, z[:n]))
        problem.longest_step = longest_step
        u = z[problem.columns]
        start = None if is_traced(traced, problem, u) else first_node(problem, u)
        if start is None or is_traced(traced, problem, start.u):
            continue
        path = trace_both_ways(problem, start)
        traced.append((problem, path))
        for special in path.specials:
            if special.type in ("transcritical", "pitchfork"):
                seeds += _other_branch(problem, path, special)
            if special.type == "branch_point" and not _is_at(multiple, special.z, family):
                multiple.append(special.z)
                seeds += _roots_at(
                    family, special.z[-1] + (high - low) * np.array(BESIDE), 4 * TRIALS
                )
        for end, node in zip(path.ends, (path.nodes[0], path.nodes[-1])):
            if end == REACHES_ZERO:
                z = problem.point(node.u)
                z[:n][family.vanishing & (z[:n] < ON_THE_FACE * problem.sizes)] = 0.0
                seeds += [z] if (z[:n][problem.present] == 0).any() else []
    for i, (problem, path) in enumerate(traced if multiple else ()):
        _tidy_near(multiple, problem, path, traced[:i])
    return [problem.branch("equilibrium", path) for problem, path in traced]


def _tidy_near(
    multiple: list[np.ndarray], problem: Equilibria, path: Path, earlier: list[Any]
) -> None:
    """Beside a multiple branch point, the least eigenvalues are lost in rounding.

    So a path may stop there or pass through, perhaps onto one that was followed `earlier`.
    """

    def is_clear(z: np.ndarray) -> bool:
        return not _is_at(multiple, z, problem.family)

    kept = [is_clear(problem.point(node.u)) for node in path.nodes]
    if not all(kept):
        near = np.flatnonzero(~np.array(kept))
        for side in (range(near[0]), range(near[-1] + 1, len(kept))):
            if side and is_traced(earlier, problem, path.nodes[side[len(side) // 2]].u):
                kept[side.start : side.stop] = [False] * len(side)
    first, last = (end if kept[i] else AT_BRANCH_POINT for end, i in zip(path.ends, (0, -1)))
    path.specials = [x for x in path.specials if x.type == "branch_point" or is_clear(x.z)]
    if sum(kept) > 1:
        path.nodes = list(itertools.compress(path.nodes, kept))
        path.ends = (first, last)


def _is_at(points: list[np.ndarray], z: np.ndarray, family: Family) -> bool:
    scale = np.append(
        NEAR_STATES * (np.abs(z[:-1]) + family.typical), NEAR_PARAMETER * family.widths
    )
    return any((np.abs(z - each) < scale).all() for each in points)


def is_traced(traced: list[Any], problem: OnFace, u: np.ndarray) -> bool:
    """Whether `u` lies on a path already followed, up to whole turns of its angles."""
    angles = problem.family.system.coordinates.is_angle[problem.present]
    for earlier, path in traced:
        if (earlier.present == problem.present).all() and len(path.nodes) > 1:
            turns = [u]
            if angles.any():
                shifts = np.array([node.u - u for node in path.nodes])[:, : len(angles)]
                whole = np.unique(((shifts - wrap(shifts)) * angles).round(12), axis=0)
                turns = [u + np.pad(each, (0, len(u) - len(each))) for each in whole]
            if any(passes_through(problem, path, each) for each in turns):
                return True
    return False
