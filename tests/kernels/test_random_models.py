"""Compare the labels of random models with long runs of SciPy.

SWEEPS_RANDOM_MODELS sets their number, and SWEEPS_RANDOM_SEED the seed. `pytest -s` shows the
tally, and each model that did not agree, as a template and a number for `Template.draw`.
"""

import os
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from random_models import templates, web
from scipy_oracle import Fate, Field, judge
from sweep_kernels.outcome import Kind
from sweep_kernels.reasons import Reason

pytestmark = pytest.mark.slow

COUNT = int(os.environ.get("SWEEPS_RANDOM_MODELS", 100))
SEED = int(os.environ.get("SWEEPS_RANDOM_SEED", 1))
MAX_SHARE = 0.01  # of undecided models; and of inconclusive ones, lest the oracle check nothing


def field_of(template, parameters):
    return Field(parameters[:, None] * template.changes, template.powers, template.is_positive)


def verdicts_on(template):
    """Each model's verdict, with its kind if it is decided and otherwise its reason."""
    models = [template.draw(SEED, i) for i in range(max(1, round(COUNT * template.share)))]
    outcome = template.classify(models)
    for i, (parameters, start) in enumerate(models):
        kind, reason = Kind(outcome.kind[i]).name.lower(), Reason(outcome.reason[i]).name.lower()
        if kind in ("undecided", "failed"):
            print(f"{template.name} {i}: {kind}, {reason}")
            yield "undecided", reason
            continue
        measures = outcome.survives, outcome.minimum, outcome.maximum, outcome.period
        label = Fate(kind, *(each[..., i] for each in measures))
        verdict, fate = judge(label, field_of(template, parameters), start)
        if verdict != "agrees":
            print(f"{template.name} {i}: {verdict}, {reason}\n  ours  {label}\n  SciPy {fate}")
        yield verdict, kind


def test_labels_agree_with_scipy():
    tally = Counter(
        (template.family, *each) for template in templates(SEED) for each in verdicts_on(template)
    )
    totals = Counter()
    for (family, verdict, what), count in sorted(tally.items()):
        print(f"{family:8} {verdict:13} {what:22} {count:5}")
        totals[verdict] += count
    print(f"{totals.total()} models with seed {SEED}: {dict(totals)}")

    allowed = binom.ppf(0.99, totals.total(), MAX_SHARE)  # a sample may exceed the share by chance
    assert totals["wrong"] == 0
    assert totals["undecided"] <= allowed
    assert totals["inconclusive"] <= allowed


def web_field(growth, effects):
    return field_of(web(len(growth)), np.column_stack([growth, effects]).ravel())


def test_the_oracle_refutes_a_wrong_equilibrium():
    """Each of two competitors excludes the other, and the first starts ahead."""
    field, start = web_field([1, 1], [[-1, -2], [-2, -1]]), np.array([0.5, 0.4])

    def verdict(*state):
        state = np.array(state)
        return judge(Fate("equilibrium", state > 0, state, state), field, start)[0]

    assert verdict(1, 0) == "agrees"
    assert {verdict(0, 1), verdict(1, 1e-30), verdict(1.001, 0)} == {"wrong"}
    assert judge(Fate("unbounded"), field, start)[0] == "wrong"


def test_the_oracle_refutes_a_wrong_cycle():
    """Small swings of Lotka's predator and prey have the period 2 pi."""
    field, start = web_field([1, -1], [[0, -1], [1, 0]]), np.array([1.01, 1])
    right = Fate("periodic", np.ones(2, bool), np.full(2, 0.99007), np.full(2, 1.01), 2 * np.pi)
    assert judge(right, field, start)[0] == "agrees"
    for change in ({"period": 4 * np.pi}, {"maximum": np.full(2, 1.02)}, {"kind": "chaotic"}):
        assert judge(replace(right, **change), field, start)[0] == "wrong"


def test_what_the_oracle_cannot_see_is_no_agreement():
    """This spiral does end on its focus, but far too slowly."""
    field, focus = web_field([1, -1], [[-1e-6, -1], [1, 0]]), np.array([1, 1 - 1e-6])
    label = Fate("equilibrium", focus > 0, focus, focus)
    assert judge(label, field, np.array([2.0, 1]))[0] == "inconclusive"
