"""A 0/0 that has a limit takes it; a pole, a jump or a limit that depends on direction does not."""

import numpy as np
import pytest
from scipy.special import exprel, sici

from support import kinds, sweep_equations
from sweep_kernels.reformulations.limits.field import with_limits
from sweep_kernels.structure.field import VectorField
from sweeps.study.study import build_study

HODGKIN_HUXLEY = {
    "V": "-120*m^3*h*(V - 50) - 36*n^4*(V + 77) - 0.3*(V + 54.4)",
    "m": "0.1*(V + 40)/(1 - exp(-(V + 40)/10))*(1 - m) - 4*exp(-(V + 65)/18)*m",
    "h": "0.07*exp(-(V + 65)/20)*(1 - h) - h/(1 + exp(-(V + 35)/10))",
    "n": "0.01*(V + 55)/(1 - exp(-(V + 55)/10))*(1 - n) - 0.125*exp(-(V + 65)/80)*n",
}


def fields(rate, x=0.0, y=0.0, a=0.0, b=0.0):
    """The field of x' = rate without and with its limits, and the point."""
    model = {"equations": {"x": rate, "y": "a + b"}}
    tables = {"model": model, "parameters": {"a": a, "b": b}, "initial": {"x": x, "y": y}}
    traced = build_study(tables).traced
    plain = VectorField(traced.function, traced.identity, states=2, parameters=2)
    point = np.array([[x, y], [a, b]])
    return plain, with_limits(plain, *point[..., None]), point[..., None]


@pytest.mark.parametrize(
    ("rate", "point", "limit"),
    [
        ("sin(t)/t", {}, 1),
        ("(1 - cos(x))/x^2", {}, 1 / 2),
        ("(x - sin(x))/x^3", {}, 1 / 6),
        ("(cos(x) - 1 + x^2/2)/x^4", {}, 1 / 24),
        ("1/tanh(x) - 1/x", {}, 0),
        ("(1 - x^a)/a", {"x": 2}, -np.log(2)),
        ("b/a*x*(1 - x^a)", {"x": 2, "b": 3}, -6 * np.log(2)),
        ("(x^(1 - a) - 1)/(1 - a)", {"x": 2, "a": 1 - 1e-16}, np.log(2)),
        ("(exp(a*x) - 1)/a", {"x": 1e9}, 1e9),
        ("(exp(-a*x) - exp(-b*x))/(b - a)", {"x": 1, "a": 0.1 + 0.2, "b": 0.3}, np.exp(-0.3)),
        ("(13 - x + a)/(exp((13 - x + a)/4) - 1)", {"x": -50, "a": -63}, 4),
        ("x*((a - b*exp(-x/0.013))/(1 - exp(-x/0.013)))", {"a": 1e-4, "b": 2}, -0.013 * 1.9999),
        ("sin(1e9*x)/x", {}, 1e9),
        ("sin(1e-9*x)/x", {}, 1e-9),
        ("(x - y)/(log(x) - log(y))", {"x": 3, "y": 3}, 3),
        ("(x^2 - 1)/(x - 1)", {"x": 1}, 2),
        ("(x - 1)/(x^2 - 1)", {"x": 1}, 1 / 2),
        ("x/(sqrt(1 + x) - 1)", {}, 2),
        ("sin(sqrt(x^2 + y^2))/sqrt(x^2 + y^2)", {}, 1),
        ("sin(x)*sin(y)/(x*y)", {}, 1),
        ("(x^a - 1)/(a*(x - 1))", {"x": 1}, 1),
    ],
)
def test_the_field_takes_its_limit(rate, point, limit):
    _, field, at = fields(rate, **point)
    assert field(0.0, *at)[0, 0] == pytest.approx(limit, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    "rate",
    [
        *("1/x", "1/x^2", "sin(x)/x^2", "abs(x)/x", "(sin(x) + 1e-12)/x", "1 + 1e-12/x", "x/a"),
        *("x/(x + y)", "x*y/(x^2 + y^2)", "x/sqrt(x^2 + y^2)", "a/(a + b)", "x/(x + a)", "x/t"),
        "1 + max(y - 100, 0)/x",
    ],
)
def test_what_has_no_limit_is_left_alone(rate):
    plain, field, _ = fields(rate)
    assert field is plain


def test_a_study_that_keeps_away_from_a_singular_parameter_pays_nothing():
    plain, field, _ = fields("(1 - x^a)/a", x=2, a=0.5)
    assert field is plain


@pytest.mark.parametrize(
    ("rate", "exact"),
    [("(exp(x) - 1)/x", exprel), ("(1 - cos(x))/x^2", lambda x: np.sinc(x / 2 / np.pi) ** 2 / 2)],
)
def test_no_digits_are_lost_beside_the_singularity(rate, exact):
    x = np.outer([-1, 1], np.geomspace(1e-30, 1, 600)).ravel()
    values = fields(rate)[1](0.0, np.stack([x, x]), np.zeros((2, len(x))))[0]
    np.testing.assert_allclose(values, exact(x), 1e-10)


@pytest.mark.slow
def test_a_neuron_comes_to_rest_from_its_singular_voltages():
    initial = {"m": 0.053, "h": 0.596, "n": 0.318}
    dataset = sweep_equations(HODGKIN_HUXLEY, {"V": [-60, -55, -40]}, initial=initial)
    assert kinds(dataset) == ["equilibrium"] * 3
    np.testing.assert_allclose(dataset["final"][:, 0], -64.9997, 1e-6)


@pytest.mark.slow
def test_a_gate_settles_under_a_clamp_on_the_singularity():
    equations = {"V": "0", "m": HODGKIN_HUXLEY["m"]}
    dataset = sweep_equations(equations, initial={"V": -40, "m": 0})
    np.testing.assert_allclose(dataset["final"], [-40, 1 / (1 + 4 * np.exp(-25 / 18))], 1e-7)


@pytest.mark.slow
def test_a_sweep_passes_through_a_singular_parameter():
    theta = np.array([-0.3, 0, 5.6e-17, 0.3])
    equations = {"x": "x*(1 - x^theta)/theta - x"}
    dataset = sweep_equations(equations, {"theta": theta}, initial={"x": 0.1})
    exact = [1.3 ** (-1 / 0.3), 1 / np.e, 1 / np.e, 0.7 ** (1 / 0.3)]
    np.testing.assert_allclose(dataset["final"][:, 0], exact, 1e-8)
    assert dataset.sweeps.equilibria(theta=0)["x"].max() == pytest.approx(1 / np.e)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "root"),
    [
        ("-x + sin(x)/x - 1", 0),
        ("-x + (1 - cos(x))/x^2 - 0.5", 0),
        ("1 - (x - 2)/(1 - exp(2 - x))", 2),
    ],
)
def test_an_equilibrium_lies_on_the_singularity(rate, root):
    dataset = sweep_equations({"x": rate}, {"x": [-1, root, 3]})
    assert kinds(dataset) == ["equilibrium"] * 3
    np.testing.assert_allclose(dataset["final"], root, atol=1e-9)


@pytest.mark.slow
def test_a_species_dies_out_into_the_singularity():
    equations = {"x": "1 - x*(1 - exp(-2*y))/y", "y": "-y"}
    dataset = sweep_equations(equations, initial={"x": 1, "y": 1})
    np.testing.assert_allclose(dataset["final"], [0.5, 0], 1e-9)


@pytest.mark.slow
def test_the_sine_integral_starts_at_time_zero():
    dataset = sweep_equations({"x": "sin(t)/t"}, initial={"x": 0}, solver={"until": 5})
    assert dataset["final"].item() == pytest.approx(sici(5)[0], 1e-5)
    series = dataset.sweeps.trajectory(times=[0, 1, 2])
    np.testing.assert_allclose(series[:, 0], sici([0, 1, 2])[0], 1e-8)
