"""Find a field's invariant sets and first integrals, by evaluating it at random points.

The orthant x >= 0 is forward invariant if f_i >= 0 wherever x_i = 0 (Nagumo's condition). A face,
on which some states are zero, is invariant if their rates vanish on it (Hofbauer and Sigmund,
Evolutionary Games and Population Dynamics, chapter 5). These are identities, so a few hundred
samples settle them, unless they fail only in a small region.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from sweep_kernels.integrate.conservation import Totals, canonical, find_totals
from sweep_kernels.integrate.simplices import BatchField, Simplex, find_simplices

PROBES = 256
FAR_DECADES = 20.0  # two states' units seldom differ by more
MAX_STATES_WITH_GROUPS = 64  # finding who feeds whom takes n^2 probes

# The limit on a face where the field has no value
NEARLY_ZERO = 1e-150  # its square does not underflow
ZERO_IN_THE_LIMIT = 1e-30  # above NEARLY_ZERO to any power down to a fifth

# Ratio dependence
RARE = 1e-100  # so rare that only ratios can still matter
RATIO_EFFECT = 0.01  # the relative change of a per-capita rate, when a ratio is tripled
NO_RATE = 1e-40  # a per-capita rate below this vanishes with the rare states


@dataclass(frozen=True)
class Structure:
    """Sets of states, as sorted indices."""

    nonnegative: tuple[int, ...]  # never turn negative from the given starts
    logarithmic: tuple[int, ...]  # vanish alone or with others, so that log|x| is integrated
    signed: tuple[int, ...]  # logarithmic, with some negative start
    fed: tuple[int, ...]  # logarithmic, but vanish only together with others
    groups: tuple[tuple[int, ...], ...]  # fed states that feed one another
    depth: tuple[int, ...]  # for each state, the longest chain of groups that feeds it
    proportional: tuple[tuple[int, ...], ...] = ()  # whose ratios matter however rare they all are
    all_totals: Totals = ()  # the linear first integrals of two or more states
    simplices: tuple[Simplex, ...] = field(default=(), repr=False)  # no kernel depends on them

    @property
    def totals(self) -> Totals:
        """Those that logarithms would let drift."""
        return tuple(row for row in self.all_totals if any(row[i] for i in self.logarithmic))

    @property
    def ratio_dependent(self) -> list[list[int]]:
        """Sets at whose joint extinction the field has no Jacobian."""
        return [list(members) for members in self.proportional if members not in self.groups]

    def linear(self) -> Structure:
        return Structure(self.nonnegative, (), (), (), (), self.depth, all_totals=self.all_totals)


def indices(mask: np.ndarray) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())


def far_factors(random: np.random.Generator, start: np.ndarray, count: int) -> np.ndarray:
    """For states with these starts, in columns. A start says little of a state's later size.

    It may be so large that rounding hides the field's other terms, and zero says nothing at all.
    """
    decades = FAR_DECADES * random.uniform(-1, 1, (len(start), count))
    return 10 ** np.where(start == 0, decades, -np.abs(decades))


class Probes:
    """Random times and states over many orders of magnitude, at the parameters of a study."""

    def __init__(self, field: BatchField, starts: np.ndarray, parameters: np.ndarray) -> None:
        random = np.random.default_rng(0)
        self.field = field
        self.size = len(starts)
        self.negative_start = (starts < 0).any(axis=1)
        self.parameters = parameters[:, np.arange(PROBES) % parameters.shape[1]]
        self.times = 10 ** random.uniform(-3, 6, PROBES)
        self.times[3::4] = np.geomspace(1e-12, 1e12, PROBES // 4)  # for other units of time
        self.signs = random.choice([-1.0, 1.0], (self.size, PROBES))
        largest = np.abs(starts).max(axis=1, keepdims=True)
        self.typical = np.where(largest > 0, largest, largest.max() or 1.0)
        spread = random.uniform(0, 1, PROBES) ** 2
        decades = spread * (random.uniform(-6, 4, PROBES) + random.normal(0, 2, self.signs.shape))
        self.magnitudes = self.typical * 10**decades
        self.far_and_near = self.magnitudes.copy()
        self.far_and_near[:, 1::4] *= far_factors(random, largest, PROBES // 4)

    def on_face(self, zero: np.ndarray, nonnegative: np.ndarray, doubled: int = -1) -> np.ndarray:
        """The field where the states in `zero` vanish; NaN where it has no value."""
        magnitudes = self.far_and_near if zero.any() else self.magnitudes
        states = magnitudes * np.where(nonnegative[:, None], 1.0, self.signs)
        states[np.arange(self.size) == doubled] *= 2
        states[zero] = 0.0
        exact = self.field(self.times, states, self.parameters)
        if np.isfinite(exact).all():
            return exact
        states[zero] = NEARLY_ZERO  # the limit, for terms such as x log x
        limit = self.field(self.times, states, self.parameters)
        limit = np.where(np.abs(limit) < ZERO_IN_THE_LIMIT, 0.0, limit)
        return np.where(np.isfinite(exact), exact, limit)

    def in_interior(self, nonnegative: np.ndarray) -> np.ndarray:
        """The field where no state vanishes."""
        return self.on_face(np.zeros(self.size, bool), nonnegative)

    def depend_on_ratio(self, rare: list[int], nonnegative: np.ndarray) -> np.ndarray:
        """Which per-capita rates depend on the first of some states, when all those are rare."""
        per_capita = []
        for factor in (1, 3):
            states = self.magnitudes * np.where(nonnegative[:, None], 1.0, self.signs)
            states[rare] *= RARE
            states[rare[0]] *= factor
            with np.errstate(all="ignore"):
                per_capita.append(self.field(self.times, states, self.parameters) / states)
        with np.errstate(invalid="ignore"):
            change = np.abs(per_capita[1] - per_capita[0])
            return (change > RATIO_EFFECT * np.abs(per_capita).max(axis=0) + NO_RATE).any(axis=1)


def _closure(links: np.ndarray) -> np.ndarray:
    links = links | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length() if links.sum() > len(links) else 0):
        links = links @ links
    return links


def _sets(equivalence: np.ndarray) -> tuple[tuple[int, ...], ...]:
    return tuple(sorted({indices(row) for row in equivalence if row.sum() > 1}))


def _vanishes(values: np.ndarray) -> np.ndarray:
    return (values == 0).any(axis=-1) & ~(np.abs(values) > 0).any(axis=-1)


def _coupled_by_ratio(
    probes: Probes, vanishing: np.ndarray, single: np.ndarray, nonnegative: np.ndarray
) -> np.ndarray:
    """As by ratio-dependent predation, or by transmission that depends on frequency."""
    coupled, members = np.zeros((probes.size,) * 2, bool), indices(vanishing)
    if not 1 < len(members) <= MAX_STATES_WITH_GROUPS:
        return coupled
    for pair in map(list, itertools.combinations(members, 2)):
        coupled[pair[0], pair[1]] = (single & probes.depend_on_ratio(pair, nonnegative)).any()
    for j in members:
        coupled[j] |= single & probes.depend_on_ratio([j, *members], nonnegative)
    return coupled | coupled.T


def _all_totals(probes: Probes, nonnegative: np.ndarray) -> Totals:
    if probes.size > MAX_STATES_WITH_GROUPS:
        return ()
    typical = probes.typical[:, 0]
    return canonical(find_totals(probes.in_interior(nonnegative), typical), typical)


def _simplices(probes: Probes, candidates: np.ndarray) -> tuple[Simplex, ...]:
    if probes.size > MAX_STATES_WITH_GROUPS:
        return ()
    typical = probes.typical[:, 0]
    return find_simplices(
        probes.field, probes.times, typical, probes.parameters, indices(candidates)
    )


def find_structure_with_jumps(
    probes: Probes, excluded: np.ndarray, images: Callable[..., np.ndarray]
) -> Structure:
    """A jump can pass over a face that a flow could not cross, so signs are probed inside too."""
    states = np.arange(probes.size)
    while True:
        structure = find_structure(probes, excluded)
        signs = np.where(np.isin(states, structure.nonnegative)[:, None], 1.0, probes.signs)
        landed = images(probes.times, signs * probes.magnitudes, probes.parameters)
        keeps_sign = np.isin(states, structure.nonnegative + structure.logarithmic)
        if not (flips := keeps_sign & (signs * landed < 0).any(axis=(0, 2))).any():
            return replace(structure, simplices=())
        excluded = excluded | flips


def find_structure(probes: Probes, excluded: np.ndarray) -> Structure:
    """The `excluded` states, such as angles, are never taken for densities."""
    n, alone = probes.size, np.eye(probes.size, dtype=bool)
    nonnegative = ~probes.negative_start & ~excluded
    while True:
        inflow = np.array([probes.on_face(alone[i], nonnegative)[i] for i in range(n)])
        staying = nonnegative & ~(inflow < 0).any(axis=1)
        if (staying == nonnegative).all():
            break
        nonnegative = staying
    single = _vanishes(inflow) & ~excluded

    # The largest set of states that, once all zero, stays so
    vanishing = single | (nonnegative & (n <= MAX_STATES_WITH_GROUPS))
    while True:
        staying = single | (vanishing & _vanishes(probes.on_face(vanishing, nonnegative)))
        if (staying == vanishing).all():
            break
        vanishing = staying
    fed = vanishing & ~single

    feeds = np.zeros((n, n), dtype=bool)  # feeds[i, j]: the inflow of i depends on j
    for i in indices(fed):
        for j in indices(vanishing & ~alone[i]):
            with np.errstate(invalid="ignore"):
                change = probes.on_face(alone[i], nonnegative, doubled=j)[i] - inflow[i]
            feeds[i, j] = (np.abs(change) > 0).any()
    reaches = _closure(feeds)
    together = reaches & reaches.T
    coupled = together | _coupled_by_ratio(probes, vanishing, single, nonnegative)
    depth = np.zeros(n, dtype=int)
    for i in np.argsort(reaches.sum(axis=1)):
        depth[i] = depth[reaches[i] & ~together[i]].max(initial=-1) + 1
    return Structure(
        nonnegative=indices(nonnegative),
        logarithmic=indices(vanishing),
        signed=indices(single & probes.negative_start),
        fed=indices(fed),
        groups=_sets(together),
        depth=tuple(depth.tolist()),
        proportional=_sets(_closure(coupled)),
        all_totals=_all_totals(probes, nonnegative),
        simplices=_simplices(probes, vanishing & nonnegative),
    )
