"""Step 5, continue: test whether attractor A at parameters p and B at q lie on one branch.

Move the parameters from p to q in small steps, starting each integration on the attractor that
the last one reached. Do the same from B at q back to p. On one branch, the two directions meet the
same attractor at every step. Across a fold they show hysteresis: each stays on its own branch for
as long as that exists. A supercritical period doubling has no hysteresis, so it is looked for
apart, as a jump in the period.

See the seeding of global continuation in Datseris, Rossi and Wagemakers (2023), and for hysteresis
and period doubling, Datseris and Parlitz, Nonlinear Dynamics (2022).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from sweep_kernels.solve import solve
from sweeps.attractors.branches import Branches, Candidates
from sweeps.attractors.features import DOUBLING_RATIO, TINY, Features, features_of
from sweeps.layout.regimes import has_attractor, kinds_of
from sweeps.plan.plan import Plan
from sweeps.study.points import Varied, points_at

# From p to q. Each costs an integration, and hysteresis narrower than one of them may be missed.
PARAMETER_STEPS = 8
# Of the solver, in one integration. It starts near an attractor, so it is short unless it is at a
# bifurcation, where no budget would do.
MAX_SOLVER_STEPS = 30_000
# Of each state. Without it, a start in an invariant subspace would stay there once it is unstable.
PERTURBATION = 1e-4
# In the logarithm of the period, over one step. Near a homoclinic orbit the period soars without
# doubling, but then it grows by more than this in the neighbouring steps too.
MAX_PERIOD_DRIFT = 0.15
# These two bound the work where pieces are countless, as among the windows of a chaotic band.
MAX_PAIRS = 2048  # tested at once
ROUNDS = 3  # two branches that fail the test at one pair of points may pass at another

# From parameters, and starts in columns, to the last states and the attractors' features
Settle = Callable[[Varied, np.ndarray], tuple[np.ndarray, Features]]


def join_by_continuation(
    branches: Branches, candidates: Candidates, test: Callable[[np.ndarray], np.ndarray]
) -> None:
    """`test` takes `Candidates.points`, and says which pairs lie on one branch."""
    for _ in range(ROUNDS):
        first_for: dict[frozenset[int], int] = {}  # one candidate for each pair of branches
        for i, (a, b) in enumerate(candidates.pieces.T.tolist()):
            if len(first_for) < MAX_PAIRS and branches.can_join(a, b):
                first_for.setdefault(frozenset(map(branches.root, (a, b))), i)
        if not first_for:
            return
        chosen = list(first_for.values())
        tested = candidates[chosen]
        branches.join(*tested[test(tested.points)].pieces)
        candidates = candidates[np.delete(np.arange(len(candidates)), chosen)]


def settle(plan: Plan, varied: Varied, starts: np.ndarray) -> tuple[np.ndarray, Features]:
    """With its plan given, a `Settle`."""
    points = replace(points_at(plan.study, varied), start=starts)
    question = replace(plan.question, max_steps=min(plan.question.max_steps, MAX_SOLVER_STEPS))
    outcome = solve(plan.system, points, question)
    return outcome.final, features_of(plan, outcome)


def are_on_one_branch(
    settle: Settle,
    parameters: Mapping[str, np.ndarray],
    states: np.ndarray,
    perturbation: float = PERTURBATION,
) -> np.ndarray:
    """For n pairs. Each parameter has 2n values, and `states` 2n columns: every A, then every B."""
    count, states = states.shape[1] // 2, states.copy()
    # Unequal, so that it breaks any symmetry between the states
    factors = 1 + perturbation * np.cos(1.0 + np.arange(len(states)) ** 2)[:, None]
    pairs = np.arange(count)  # those that have kept their regime so far
    from_a: list[Features] = []  # by step, with a row for each of `pairs`
    from_b: list[Features] = []
    for share in np.linspace(0, 1, PARAMETER_STEPS + 1):
        both = np.concatenate([pairs, count + pairs])
        moved = {k: (p + share * (np.roll(p, count) - p))[both] for k, p in parameters.items()}
        states[:, both], reached = settle(moved, states[:, both] * factors)
        from_a.append(reached[: len(pairs)])
        from_b.append(reached[len(pairs) :])
        kept = has_attractor(kinds_of(from_a[0].regime))
        for path in (from_a, from_b):
            kept &= path[-1].category == from_a[0].category
        pairs = pairs[kept]
        from_a, from_b = ([step[kept] for step in path] for path in (from_a, from_b))
        if not len(pairs):
            return np.zeros(count, bool)
    same = ~period_doubles(np.array([step.period for step in from_a]))
    for there, back in zip(from_a, reversed(from_b)):
        same &= there.agree_with(back)
    return np.isin(np.arange(count), pairs[same])


def period_doubles(periods: np.ndarray) -> np.ndarray:
    """For each column of periods by step, whether it has a jump between two small changes."""
    change = np.abs(np.diff(np.log(periods + TINY), axis=0))
    padded = np.pad(change, ((1, 1), (0, 0)))
    is_isolated = np.maximum(padded[2:], padded[:-2]) < MAX_PERIOD_DRIFT
    return ((change > np.log(DOUBLING_RATIO)) & is_isolated).any(axis=0)
