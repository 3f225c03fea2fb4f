"""All that is followed in one parameter, and the curves that it leads to in two.

Curves begin at the bifurcations on a few lines across the plane. Those of cycles also leave the
degenerate points of Hopf curves: a homoclinic curve each Bogdanov-Takens point, a fold of cycles
each generalized Hopf point, and torus curves the others. So one more line passes beside each.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep_kernels.bifurcation.arclength import Special
from sweep_kernels.bifurcation.branches import Branch, continue_equilibria
from sweep_kernels.bifurcation.curves import continue_bifurcations
from sweep_kernels.bifurcation.cycles.branches import continue_cycles
from sweep_kernels.bifurcation.cycles.curves import continue_cycle_curves
from sweep_kernels.bifurcation.cycles.of_maps import continue_map_cycles
from sweep_kernels.bifurcation.cycles.problem import OnCycle
from sweep_kernels.bifurcation.cycles.seeds import Seed
from sweep_kernels.bifurcation.family import Family

LINES = ((0.0213, 0.5077, 0.9831), (0.0171, 0.9793))  # searched along each parameter, as shares
STEP_ON_A_LINE = 0.15  # coarse, since each curve need be met only once
SEEDS_ON_A_LINE = 8  # the cycles of shortest period
BESIDE = 0.04  # in ranges, from a degenerate point

SeedsOn = Callable[[Family], list[Seed]]  # the cycles that trajectories reach along a line


@dataclass(frozen=True)
class Line:
    plane: Family
    fixed: int  # which of the two parameters is held
    value: float

    @property
    def family(self) -> Family:
        plane, along = self.plane, 1 - self.fixed
        p = np.where(np.arange(len(plane.p)) == plane.free[self.fixed], self.value, plane.p)
        return replace(plane, p=p, free=(plane.free[along],), bounds=(plane.bounds[along],))

    def in_plane(self, z: np.ndarray) -> np.ndarray:
        return np.insert(z, self.plane.size + self.fixed, self.value, axis=-1)

    def branch_in_plane(self, branch: Branch) -> Branch:
        specials = [replace(each, z=self.in_plane(each.z)) for each in branch.specials]
        return replace(branch, z=self.in_plane(branch.z), specials=specials)


def _specials(branches: Iterable[Branch]) -> list[Special]:
    return [each for branch in branches for each in branch.specials]


def continue_along(line: Family, seeds: list[Seed] | None, **options: Any) -> list[Branch]:
    """Equilibria, if there are any; and cycles, unless `seeds` is None."""
    branches = continue_equilibria(line, **options) if line.system.has_fixed_points else []
    found = sorted(_specials(branches), key=lambda each: each.z[-1])
    if seeds is None:
        return branches
    if line.system.is_discrete:
        return branches + continue_map_cycles(line, found, seeds)
    return branches + continue_cycles(line, [x for x in found if x.type == "hopf"], seeds)


def _hopf_points_beside(plane: Family, curves: list[Branch]) -> Iterator[tuple[Line, Special]]:
    n = plane.size
    for curve in (each for each in curves if each.type == "hopf"):
        places = curve.z[:, n:] / plane.widths
        for special in curve.specials:
            distances = np.linalg.norm(places - special.z[n:] / plane.widths, axis=1)
            nearest = int(distances.argmin())
            for side in (np.arange(nearest, 0, -1), np.arange(nearest, len(places) - 1)):
                if len(side) < 3:
                    continue
                is_near = np.logical_and.accumulate(distances[side] < BESIDE)
                i = side[is_near.sum() if not is_near[-1] else len(side) // 2]
                fixed = int(np.abs(places[i + 1] - places[i - 1]).argmax())
                z = np.delete(curve.z[i], n + fixed)
                yield (
                    Line(plane, fixed, curve.z[i, n + fixed]),
                    Special("hopf", z, 0, curve.more["period"][i]),
                )


def continue_in_plane(
    plane: Family, first: list[Branch], seeds_on: SeedsOn | None, each: Callable[..., Any] = map
) -> list[Branch]:
    """`first` are the branches along the first parameter, with the second as in `plane.p`.

    Cycles are left out without `seeds_on`. `each` is like `map`, for work that can be shared.
    """

    def search(line: Line) -> tuple[Line, list[Branch]]:
        family = line.family
        seeds = seeds_on(family)[:SEEDS_ON_A_LINE] if seeds_on else None
        return line, continue_along(family, seeds, longest_step=STEP_ON_A_LINE)

    def search_from(line_and_hopf: tuple[Line, Special]) -> tuple[Line, list[Branch]]:
        line, hopf = line_and_hopf
        return line, continue_cycles(line.family, [hopf], [])

    own = Line(plane, 1, plane.p[plane.free[1]])
    lines = [
        Line(plane, 1 - along, plane.bounds[1 - along][0] + share * plane.widths[1 - along])
        for along, shares in enumerate(LINES)
        for share in shares
    ]
    searched = [(own, first), *each(search, lines)]

    def found() -> list[tuple[Special, int]]:
        return [
            (special, line.fixed)
            for line, branches in searched
            for special in _specials(map(line.branch_in_plane, branches))
        ]

    curves = continue_bifurcations(plane, [x for x, _ in found() if not isinstance(x, OnCycle)])
    if seeds_on:
        searched += each(search_from, list(_hopf_points_beside(plane, curves)))
        curves += continue_cycle_curves(
            plane, [(x, i) for x, i in found() if isinstance(x, OnCycle)]
        )
    return [*map(own.branch_in_plane, first), *curves]
