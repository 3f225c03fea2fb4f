"""A cycle or a second equilibrium beside a stable root must never be taken for that root."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from support import kinds, python_field, sweep_equations

SODIUM, POTASSIUM = "0.1*(V + 40)/(1 - exp(-(V + 40)/10))", "0.01*(V + 55)/(1 - exp(-(V + 55)/10))"
# For each: equations, ranges of parameters and starts, and a time that outlasts the transients
MODELS = {
    "hodgkin_huxley": (
        {
            "V": "I - 120*m^3*h*(V - 50) - 36*n^4*(V + 77) - 0.3*(V + 54.4)",
            "m": f"{SODIUM}*(1 - m) - 4*exp(-(V + 65)/18)*m",
            "h": "0.07*exp(-(V + 65)/20)*(1 - h) - h/(1 + exp(-(V + 35)/10))",
            "n": f"{POTASSIUM}*(1 - n) - 0.125*exp(-(V + 65)/80)*n",
        },
        {"I": (6.5, 9), "V": (-66, -56), "m": (0.06, 0.1), "h": (0.4, 0.5), "n": (0.36, 0.41)},
        800,
    ),
    "morris_lecar": (
        {
            "V": "(I - 2*(V + 60) - 2.2*(1 + tanh((V + 1.2)/18))*(V - 120) - 8*w*(V + 84))/20",
            "w": "0.04*cosh((V - 2)/60)*(0.5*(1 + tanh((V - 2)/30)) - w)",
        },
        {"I": (88.5, 92), "V": (-40, -10), "w": (0.05, 0.2)},
        4000,
    ),
    "stiff_nested_cycles": (
        {
            "x": "x*(p + 2*z - z^2) - y",
            "y": "y*(p + 2*z - z^2) + x",
            "z": "1e5*(x^2 + y^2 - z)",
        },
        {"p": (-0.999, -0.9), "x": (0.5, 2), "y": (-1, 1), "z": (0, 4)},
        100,
    ),
    "stiff_toggle": (
        {"u": "1e4*(a/(1 + v^2.5) - u)", "v": "4/(1 + u^3) - v"},
        {"a": (2, 8), "u": (0.1, 4), "v": (0.1, 4)},
        300,
    ),
    "narrow_trap": (
        {"x": "-x + 3*c*exp(-((x - c)/(0.1*c))^2)", "y": "x - y"},
        {"c": (0.01, 0.5), "x": (0, 1), "y": (0, 1)},
        60,
    ),
}


def by_scipy(equations, values, until):
    start, times = [values[name] for name in equations], np.linspace(0.9, 1, 200) * until
    field = python_field(equations, values)
    return solve_ivp(field, (0, until), start, "LSODA", times, rtol=1e-7, atol=1e-10).y


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_bistable_models_agree_with_scipy(name):
    equations, ranges, until = MODELS[name]
    sample = {"count": 16, "ranges": {k: {"from": a, "to": b} for k, (a, b) in ranges.items()}}
    dataset = sweep_equations(equations, sample=sample)
    assert len(np.unique(dataset["final"].round(1), axis=0)) > 1
    for i, kind in enumerate(kinds(dataset)):
        tail = by_scipy(equations, {k: dataset[k].item(i) for k in ranges}, until)
        assert kind == ("equilibrium" if np.ptp(tail, axis=1).max() < 1e-3 else "periodic")
        if kind == "equilibrium":
            np.testing.assert_allclose(dataset["final"][i], tail[:, -1], rtol=1e-3, atol=1e-5)


def test_a_pendulum_that_rotates_close_by_its_rest_is_not_at_rest():
    """The start lies above the rotating cycle, which it cannot cross."""
    dataset = sweep_equations(
        {"phi": "w", "w": "I - 0.5*w - sin(phi)"},
        {"I": np.linspace(0.5975, 0.6075, 201)},
        {"angles": ["phi"]},
        initial={"phi": 0, "w": 3},
    )
    assert set(kinds(dataset)) == {"periodic"}
