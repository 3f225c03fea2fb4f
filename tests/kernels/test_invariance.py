"""An outcome does not depend on units, on the order of the states, or on where its path is joined.

No right answer is needed for this. Each model is written with its units as parameters, so that all
its rescalings are points of one compiled system.
"""

import functools
import re
from typing import NamedTuple

import numpy as np
import pytest

from support import sweep_equations
from sweep_kernels.outcome import Kind
from sweeps.plan.plan import Plan
from sweeps.study.study import build_study

FACTORS = (1e-9, 1e9)
MIXTURES = 4  # rescalings of everything at once, by random factors


class Case(NamedTuple):
    kind: Kind
    equations: dict[str, str]
    start: tuple[float, ...]
    forcing_period: float | None = None


MAY_LEONARD = {
    "x": "x*(1 - x - 0.8*y - 1.5*z)",
    "y": "y*(1 - y - 0.8*z - 1.5*x)",
    "z": "z*(1 - z - 0.8*x - 1.5*y)",
}
LORENZ = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}
QUICK = {
    "extinction": Case(Kind.EQUILIBRIUM, {"x": "x*(1 - x - y)", "y": "y*(x - 1.2)"}, (0.3, 0.4)),
    "bistable": Case(Kind.EQUILIBRIUM, {"x": "y", "y": "x - x^3 - 0.5*y"}, (2, 0)),
}
SLOW = {
    "from zero": Case(Kind.EQUILIBRIUM, {"x": "1 - x - x*y", "y": "x - y"}, (0, 0)),
    "cycle": Case(Kind.PERIODIC, {"x": "y", "y": "(1 - x^2)*y - x"}, (0.5, 0)),
    "predation": Case(
        Kind.PERIODIC, {"x": "x*(1 - x/4 - y/(1 + x))", "y": "y*(x/(1 + x) - 0.5)"}, (1, 1)
    ),
    "forced": Case(Kind.PERIODIC, {"x": "y", "y": "cos(t) - x^3 - y"}, (0, 0), 2 * np.pi),
    "chaos": Case(Kind.CHAOTIC, LORENZ, (1, 0, 0)),
    "heteroclinic": Case(Kind.HETEROCLINIC, MAY_LEONARD, (0.5, 0.3, 0.1)),
    "game": Case(
        Kind.HETEROCLINIC, {"x": "x*(1 - x)*(y + 0.3*x - 0.65)", "y": "y*(1 - y)*(0.5 - x)"},
        (0.4, 0.4),
    ),
    "unbounded": Case(Kind.UNBOUNDED, {"x": "x*(1 + y)", "y": "1 - y"}, (1, 0)),
    "blow-up": Case(Kind.UNBOUNDED, {"x": "x^2 + y", "y": "1 - y"}, (0.5, 0)),
    "closed": Case(
        Kind.EQUILIBRIUM, {"S": "R/4 - 2*S*I", "I": "2*S*I - I", "R": "I - R/4"}, (0.99, 0.01, 0)
    ),
    "singular": Case(Kind.EQUILIBRIUM, {"x": "2 - x/(1 - exp(-x))"}, (0,)),
}  # fmt: skip
CASES = QUICK | SLOW
ALL_SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in CASES]


def outcome_of(case, units=None, start=None):
    """In the case's own units. `units` has that of time, then those of the states."""
    names = ["t", *case.equations]
    units = dict(zip(names, np.ones(len(names)) if units is None else units))
    pattern = rf"\b({'|'.join(names)})\b"
    rescaled = functools.partial(re.sub, pattern, r"(\1/unit_\1)")
    model = {
        "equations": {
            x: f"unit_{x}/unit_t*({rescaled(rate)})" for x, rate in case.equations.items()
        }
    }
    if case.forcing_period:
        model["forcing_period"] = case.forcing_period * units["t"]
    scale = np.array([units[x] for x in case.equations])
    tables = {
        "model": model,
        "parameters": {f"unit_{x}": float(unit) for x, unit in units.items()},
        "initial": dict(zip(case.equations, (scale * (start or case.start)).tolist())),
    }
    outcome = Plan(build_study(tables)).outcome_at({})
    found = {name: values[..., 0] for name, values in outcome.arrays().items()}
    found["period"] = found["period"] / units["t"]
    return found | {name: found[name] / scale for name in ("minimum", "maximum", "mean")}


def assert_same(found, expected, states=slice(None), note=""):
    assert Kind(int(found["kind"])) == Kind(int(expected["kind"])), note
    assert found["neutral"] == expected["neutral"], note
    assert found["survives"][states].tolist() == expected["survives"].tolist(), note
    if tolerance := {Kind.EQUILIBRIUM: 1e-5, Kind.PERIODIC: 1e-3, Kind.CHAOTIC: 0.1}.get(
        int(found["kind"])
    ):
        size = np.abs([expected["minimum"], expected["maximum"]]).max()
        for name in ("minimum", "maximum", "mean"):
            np.testing.assert_allclose(
                found[name][states], expected[name], 0, tolerance * size, True, note
            )
        np.testing.assert_allclose(found["period"], expected["period"], tolerance, err_msg=note)


def rescalings(size):
    for i in range(size):
        for factor in FACTORS:
            yield np.where(np.arange(size) == i, factor, 1)
    yield from 10 ** np.random.default_rng(0).uniform(-9, 9, (MIXTURES, size))


@pytest.mark.parametrize("name", [*QUICK, *ALL_SLOW[len(QUICK) :]])
def test_units_do_not_matter(name):
    case = CASES[name]
    expected = outcome_of(case)
    assert expected["kind"] == case.kind
    for units in rescalings(1 + len(case.start)):
        assert_same(outcome_of(case, units), expected, note=str(units))


@pytest.mark.parametrize("name", ALL_SLOW)
def test_order_and_an_unused_state_do_not_matter(name):
    case = CASES[name]
    equations = {"unused": "1 - unused"} | dict(reversed(case.equations.items()))
    found = outcome_of(case._replace(equations=equations, start=(2, *reversed(case.start))))
    assert_same(found, outcome_of(case), states=slice(None, 0, -1))


@pytest.mark.parametrize("name", ALL_SLOW)
def test_a_later_start_on_the_same_trajectory_does_not_matter(name):
    case = CASES[name]
    initial = dict(zip(case.equations, case.start))
    solver = {"until": case.forcing_period or 0.7, "rtol": 1e-10}
    later = sweep_equations(case.equations, initial=initial, solver=solver)["final"]
    assert_same(outcome_of(case, start=tuple(later.values)), outcome_of(case))
