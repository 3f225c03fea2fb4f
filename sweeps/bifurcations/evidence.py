"""Global stability, permanence and Lyapunov functions, tested on samples. None of it is proof."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from sweep_kernels.bifurcation.search import faces_of
from sweep_kernels.outcome import Kind, Outcome
from sweeps.attractors.features import features_of
from sweeps.attractors.grouping import group
from sweeps.bifurcations.equilibria import equilibria_table
from sweeps.bifurcations.families import family_of, for_equilibria, is_autonomous
from sweeps.errors import StudyError
from sweeps.layout.regimes import Regimes, has_attractor
from sweeps.models.expressions import Expression
from sweeps.models.loading import describe_model
from sweeps.models.tracing import Parameters, describe_error
from sweeps.plan.plan import Plan
from sweeps.study.ranges import Sample
from sweeps.study.settings import Check

ON_EACH_FACE = 32
RARE = 1e-8  # an invader's share of its typical size


@dataclass(frozen=True)
class Evidence:
    """`holds` is True if no sample spoke against the claim, and None if some were undecided."""

    holds: bool | None
    text: str
    counterexample: dict[str, float] | None = None
    table: pd.DataFrame | None = None

    def __str__(self) -> str:
        return self.text


def answer(
    plan: Plan, values: Mapping[str, float], check: Check, candidate: Any = None
) -> dict[str, Evidence]:
    candidate, answers = candidate or check.lyapunov_function, {}
    if check.global_stability or check.permanence or candidate:
        inquiry = _Inquiry(plan, values, check.ranges, check.count)
        if check.global_stability:
            answers["global_stability"] = inquiry.global_stability()
        if check.permanence:
            answers["permanence"] = inquiry.permanence()
        if candidate:
            answers["lyapunov_function"] = inquiry.lyapunov_function(candidate)
    return answers


class _Inquiry:
    """A model at one parameter value, and a sample of its states."""

    def __init__(self, plan: Plan, values: Mapping[str, float], ranges: Any, count: int) -> None:
        self.plan, self.values = for_equilibria(plan, values), dict(values)
        self.states, self.family = plan.study.model.states, family_of(self.plan, values)
        self.regimes = Regimes.of_model(describe_model(plan.study.model))
        self.equilibria = equilibria_table(plan, values) if is_autonomous(plan) else None
        sample = Sample.parse(
            {"count": count, "ranges": self._default_ranges() | dict(ranges or {})}
        )
        self.starts = np.array([sample.values[name] for name in self.states])
        region = {name: (r.start, r.stop) for name, r in sample.ranges.items()}
        self.plan = self.plan.covering(self.values | region)
        ends = (f"{name} in [{r.start:.3g}, {r.stop:.3g}]" for name, r in sample.ranges.items())
        self.region = ", ".join(ends)
        self.is_closed = self._keep_totals()

    def _keep_totals(self) -> bool:
        """Scale the starts to the study's own conserved totals, if it has any."""
        structure, start = self.family.system.structure, self.family.start
        walls = (wall.weights_at(self.family.p[:, None])[:, 0] for wall in structure.simplices)
        laws = [*map(np.array, structure.totals), *(w for w in walls if abs(w @ start - 1) < 1e-12)]
        if not laws or (np.array(laws) < 0).any() or (self.starts <= 0).any():
            return False
        starts = self.starts.copy()
        for law in laws * 200:  # totals that share a state take turns
            starts[law > 0] *= law @ start / (law @ starts)
        if not all(np.allclose(law @ starts, law @ start, 1e-9, 0) for law in laws):
            return False
        self.starts, self.region = starts, f"{self.region}, scaled to the study's totals,"
        return True

    def _default_ranges(self) -> dict[str, Any]:
        """Well beyond the start and every equilibrium."""
        family, ranges = self.family, {}
        for i, name in enumerate(self.states):
            levels = [] if self.equilibria is None else self.equilibria[name].abs().tolist()
            size = max([family.typical[i], *levels])
            ranges[name] = {"from": -3 * size, "to": 3 * size}
            if family.system.coordinates.is_angle[i]:
                ranges[name] = {"from": -np.pi, "to": np.pi}
            elif family.positive[i]:
                ranges[name] = {"from": 1e-3 * family.typical[i], "to": 10 * size, "scale": "log"}
        return ranges

    def _outcome(self, starts: np.ndarray) -> tuple[Outcome, np.ndarray]:
        """With each point's regime."""
        varied = {**self.values, **dict(zip(self.states, starts))}
        outcome = self.plan.outcome_at(varied, replace(self.plan.question, until=None))
        return outcome, self.plan.measures(outcome)["regime"]

    def _named(self, x: np.ndarray) -> dict[str, float]:
        return dict(zip(self.states, x.tolist()))

    def _shown(self, x: np.ndarray) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self._named(x).items())

    def global_stability(self) -> Evidence:
        outcome, codes = self._outcome(np.column_stack([self.family.start, self.starts]))
        target, count = self.regimes.label(codes[0]), self.starts.shape[1]
        if not has_attractor(outcome.kind[0]):
            return Evidence(None, f"Global stability: the study's own start is {target}.")
        outcome.neutral &= not self.is_closed  # on one total, the attractor may be unique
        if outcome.neutral[0]:
            text = f"Not globally stable: the start stays on one of a continuum ({target})."
            return Evidence(False, text, self._named(self.starts[:, 0]))
        groups, _ = group(0 * codes, features_of(self.plan, outcome))
        unclear = np.isin(outcome.kind, (Kind.UNDECIDED, Kind.FAILED))[1:]
        elsewhere = np.flatnonzero((groups[1:] != groups[0]) & ~unclear)
        if len(elsewhere):
            start = self.starts[:, elsewhere[0]]
            other = self.regimes.label(codes[1 + elsewhere[0]])
            text = (
                f"Not globally stable: {len(elsewhere):,} of {count:,} starts miss ({target})."
                f" From {self._shown(start)} they reach another outcome ({other})."
            )
            return Evidence(False, text, self._named(start))
        text = (
            f"Evidence of global stability, not proof: {count - unclear.sum():,} of {count:,}"
            f" starts with {self.region} reach ({target}), and none goes elsewhere."
        )
        return Evidence(None if unclear.any() else True, text)

    def _boundary(self) -> tuple[pd.DataFrame, np.ndarray]:
        """What lives on the faces, whether it can be invaded, and a state on each."""
        family, rows, states = self.family, [], []
        for _, row in self.equilibria.iterrows() if self.equilibria is not None else ():
            rates = row.filter(like="invasion ").dropna()
            if len(rates):
                rows.append((row["regime"], bool(rates.max() > 0), float(rates.max())))
                states.append(row[list(self.states)].to_numpy(float))
        faces = faces_of(family)[0]
        faces, some = faces[:, ~faces.all(axis=0)], self.starts[:, :ON_EACH_FACE]
        outcome, codes = self._outcome((faces[:, :, None] * some[:, None]).reshape(family.size, -1))
        _, first = group(0 * codes, features_of(self.plan, outcome))
        listed = outcome.kind[first] == Kind.EQUILIBRIUM if rows else False
        first = first[has_attractor(outcome.kind[first]) & ~np.array(listed)]
        if len(first):
            present = outcome.survives[:, first] | ~family.vanishing[:, None]
            invaded, _ = self._outcome(
                np.where(present, outcome.final[:, first], RARE * family.typical[:, None])
            )
            grew = (invaded.survives & ~present).any(axis=0)
            rows += [
                (self.regimes.name(code), bool(g), np.nan) for code, g in zip(codes[first], grew)
            ]
            states += list(outcome.final[:, first].T)
        return pd.DataFrame(rows, columns=["regime", "invadable", "invasion_rate"]), np.array(
            states
        )

    def permanence(self) -> Evidence:
        densities = self.family.vanishing
        if not densities.any():
            return Evidence(
                None, "Permanence does not apply: no state is a density that can vanish."
            )
        (table, states), (outcome, codes) = self._boundary(), self._outcome(self.starts)
        lost = has_attractor(outcome.kind) & ~outcome.survives[densities].all(axis=0)
        lost |= np.isin(outcome.kind, (Kind.HETEROCLINIC, Kind.UNBOUNDED))
        closed = np.flatnonzero(~table["invadable"].to_numpy(bool))
        if lost.any():
            start = self.starts[:, lost.argmax()]
            label = self.regimes.label(codes[lost.argmax()])
            text = f"Not permanent: from {self._shown(start)} the outcome is ({label})."
            return Evidence(False, text, self._named(start), table)
        if self.is_closed:
            text = "Undecided on permanence: the boundary cannot be searched at a fixed total."
            return Evidence(None, f"{text} No sampled start loses a species.")
        if len(closed):
            state, name = states[closed[0]], table["regime"][closed[0]]
            text = f"Not permanent: no absent species can invade {name}, at {self._shown(state)}."
            return Evidence(False, text, self._named(state), table)
        decided = has_attractor(outcome.kind)
        lowest = self._shown(outcome.minimum[:, decided].min(axis=1, initial=np.inf))
        if outcome.neutral.any():
            text = f"Undecided on permanence: each start keeps its own attractor. Lowest: {lowest}."
            return Evidence(None, text, None, table)
        text = (
            f"Evidence of permanence, not proof: all {len(table)} states found on the boundary can"
            f" be invaded, and {decided.sum():,} of {len(decided):,} starts with {self.region} keep"
            f" every species. Lowest in the long run: {lowest}."
        )
        return Evidence(True if decided.all() else None, text, None, table)

    def lyapunov_function(self, candidate: str | Callable[..., Any]) -> Evidence:
        parameters = self.plan.study.parameters | {
            k: v for k, v in self.values.items() if k not in self.states
        }
        function = self._formula(candidate, parameters) if isinstance(candidate, str) else candidate
        velocity = self.family.system.field(self.family.time, self.starts, self.family.p[:, None])
        try:
            with jax.enable_x64(True):
                gradient = jax.vmap(
                    jax.grad(lambda y: 1.0 * function(y, Parameters(parameters))), 1, 1
                )
                terms = np.asarray(gradient(self.starts)) * velocity
        except Exception as error:
            raise StudyError(f"check.lyapunov_function: {describe_error(error)}") from error
        with np.errstate(all="ignore"):
            change, size = terms.sum(axis=0), np.abs(terms).sum(axis=0)
            excess = np.nan_to_num(change / size)
        if excess.max() > 1e-9:
            x = self.starts[:, excess.argmax()]
            text = (
                f"Not a Lyapunov function: it rises at {(excess > 1e-9).sum():,} of {len(excess):,}"
                f" states, as at the rate {change[excess.argmax()]:.3g} at {self._shown(x)}."
            )
            return Evidence(False, text, self._named(x))
        falling, undefined = (excess < -1e-9).sum(), (~np.isfinite(change)).sum()
        if not falling and not undefined:
            return Evidence(None, "Undecided on the Lyapunov function: it never changes.")
        text = (
            f"Evidence for the Lyapunov function, not proof: of {len(excess):,} states with"
            f" {self.region}, it falls at {falling:,} and rises at none."
        ) + f" It has no derivative at {undefined:,}." * bool(undefined)
        return Evidence(None if undefined else True, text)

    def _formula(self, text: str, parameters: dict[str, Any]) -> Callable[..., Any]:
        expression, known = Expression(text, "check.lyapunov_function"), dict(parameters)
        resting = [f"{name}_eq" for name in self.states]
        if set(resting) & set(expression.names) - set(known):
            outcome, codes = self._outcome(self.family.start[:, None])
            if outcome.kind[0] != Kind.EQUILIBRIUM:
                raise StudyError(
                    "check.lyapunov_function: names that end in _eq need an equilibrium, but the"
                    f" study's start ends as ({self.regimes.label(codes[0])})"
                )
            known = dict(zip(resting, outcome.final[:, 0])) | known
        return lambda y, _: expression.evaluate(known | dict(zip(self.states, y)), jnp)
