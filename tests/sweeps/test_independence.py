"""A point's kind and regime never depend on what else its study holds."""

import itertools

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from support import kinds, sweep_equations

# Each has its equations, the values that its axes may take, and the rest of its study.
MODELS = {
    "immigration": (
        {"N": "N*(1 - N/K) - N*P/(1 + N) + m", "P": "N*P/(1 + N) - 0.3*P"},
        {"m": [0, 0.001, 0.3], "K": [1, 20, 60, 200]},
        {"initial": {"N": 1, "P": 1}},
    ),
    "an inflow that vanishes at one": (
        {"N": "N*(1 - N/K) - N*P/(1 + N) + 0.01*(1 - q)", "P": "N*P/(1 + N) - 0.3*P"},
        {"q": [0, 0.5, 1], "K": [1, 60]},
        {"initial": {"N": 1, "P": 1}},
    ),
    "a leak": (
        {"S": "mu - mu*S - b*S*I + w*R", "I": "b*S*I - (1 + mu)*I", "R": "I - (mu + w)*R"},
        {"mu": [0, 0.02], "w": [0, 0.1], "b": [0, 0.5, 3], "I": [0, 0.01]},
        {"initial": {"S": 0.99, "R": 0}},
    ),
    "births that may equal deaths": (
        {"S": "b*(S + I) - 0.1*S - 3*S*I/(S + I) + I", "I": "3*S*I/(S + I) - 1.1*I"},
        {"b": [0, 0.05, 0.1, 0.2], "I": [0, 0.1]},
        {"initial": {"S": 0.9}},
    ),
    "two stages and a sign": (
        {
            "J": "b*A/(1 + A/60) - J - J*P/(1 + J)",
            "A": "J - 0.5*A",
            "P": "J*P/(1 + J) - 0.3*P",
        },
        {"b": [-0.2, 0, 0.3, 3], "J": [-0.1, 0, 1]},
        {"initial": {"A": 1, "P": 1}},
    ),
    "a forcing that fades": (
        {"x": "y", "y": "(1 - x^2)*y - x + a*exp(-r*t)*sin(2.3*t)"},
        {"a": [0, 1], "r": [0, 1e-4, 1]},
        {"initial": {"x": 1, "y": 0}, "solver": {"max_steps": 20_000}},
    ),
    "a map": (
        {"x": "x*exp(r*(1 - x)) + m"},
        {"m": [0, 0.1], "r": [-1, 0, 1, 2.3, 5.5], "x": [0, 0.5]},
        {"model": {"time": "discrete"}},
    ),
}


def regimes_of(name, axes):
    equations, _, tables = MODELS[name]
    # Without numbers for attractors, or a single axis, nothing but the sweep is computed.
    options = {"output": {"variables": ["kind"]}, "check": {"audit": 0}}
    dataset = sweep_equations(equations, axes, **tables, **options)
    return dict(zip(itertools.product(*axes.values()), dataset["regime"].values.ravel()))


def test_a_cycle_is_found_without_immigration_beside_points_that_have_some():
    equations, _, tables = MODELS["immigration"]
    dataset = sweep_equations(equations, {"m": [0, 0.001], "K": [20, 60, 200]}, **tables)
    assert kinds(dataset) == [["periodic"] * 3] * 2


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_each_point_is_as_in_a_study_of_its_own(name):
    axes = MODELS[name][1]
    for point, regime in regimes_of(name, axes).items():
        assert regimes_of(name, {axis: [x] for axis, x in zip(axes, point)}) == {point: regime}


@pytest.mark.parametrize(
    "name", ["immigration", *(pytest.param(x, marks=pytest.mark.slow) for x in list(MODELS)[1:])]
)
@settings(max_examples=6, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(data=st.data())
def test_any_part_of_a_study_is_as_in_the_whole(name, data):
    axes = MODELS[name][1]
    some = {
        axis: sorted(data.draw(st.sets(st.sampled_from(values), min_size=1)))
        for axis, values in axes.items()
    }
    assert regimes_of(name, some).items() <= regimes_of(name, axes).items()
