"""Definitions, functions, parameters that follow others, and outputs."""

import tomllib

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import sweeps
from support import sweep_equations
from sweep_kernels.compiler.jax_settings import own_settings
from sweeps.commands.models import starter_study
from sweeps.figures.choice import render_all
from sweeps.models.builtin import BUILT_IN
from sweeps.models.expressions import Expression
from sweeps.study.points import points_at
from sweeps.study.study import build_study

PREDATION = {
    "equations": {"N": "N*(1 - N/K) - eaten", "P": "eaten - m*P"},
    "define": {"eaten": "holling(N, a, h)*P", "holling(x, a, h)": "a*x/(1 + a*h*x)"},
    "outputs": ["eaten"],
}
VALUES = {"parameters": {"a": 1, "h": 1, "m": "1/2"}, "initial": {"N": "K/2", "P": "N/2"}}


def study_of(equations, parameters=None, **model):
    tables = {"model": {"equations": equations, **model}, "parameters": parameters}
    return build_study(tables | {"initial": dict.fromkeys(equations, 1)})


@pytest.fixture(scope="module")
def predation():
    return sweeps.sweep(PREDATION, {"K": [0.5, 2, 5]}, **VALUES)


def test_outputs_are_measured_at_rest_and_on_a_cycle(predation):
    eaten = predation.sel(output="eaten")
    for name in ("output_minimum", "output_mean", "output_maximum"):
        np.testing.assert_allclose(eaten[name][:2], [0, 0.5], atol=1e-12)

    def field(t, y):
        flow = y[0] * y[1] / (1 + y[0])
        return [y[0] * (1 - y[0] / 5) - flow, flow - y[1] / 2]

    cycle, period = eaten.sel(K=5), float(eaten.period[2])
    orbit = solve_ivp(
        field, (0, period), cycle.final.values, rtol=1e-11, atol=0, dense_output=True
    ).sol
    n, p = orbit(np.linspace(0, period, 20_000))
    assert cycle.output_maximum == pytest.approx((n * p / (1 + n)).max(), 1e-6)
    assert cycle.output_minimum == pytest.approx((n * p / (1 + n)).min(), 1e-6)
    dying = quad(lambda t: orbit(t)[1] / 2, 0, period)[0]
    assert cycle.output_mean == pytest.approx(dying / period, 1e-6)


def test_outputs_are_followed_and_drawn_like_states(predation):
    n, p, eaten = predation.sweeps.trajectory(K=5, until=10).sel(state=["N", "P", "eaten"]).T
    np.testing.assert_allclose(eaten, n * p / (1 + n))
    assert (n[0], p[0]) == (2.5, 1.25)
    labels = [ax.get_ylabel() for ax in predation.sweeps.plot().figure.axes]
    assert labels[:3] == ["N", "P", "eaten"]
    assert "time_series.png" in dict(render_all(predation.sel(K=5)))


@pytest.mark.slow
def test_an_output_is_averaged_over_a_free_cycle_where_the_forcing_is_off():
    ds = sweep_equations(
        {"x": "x*(1 - x^2 - y^2) - y + a*cos(2*pi*t/5)", "y": "y*(1 - x^2 - y^2) + x"},
        {"a": [0, 2]},
        {"forcing_period": 5, "define": {"square": "x^2"}, "outputs": ["square"]},
        initial={"x": 0.5, "y": 0},
    )
    assert ds.output_mean[0].item() == pytest.approx(0.5, 1e-6)


def test_a_parameter_follows_its_formula_through_a_sweep_and_a_continuation(tmp_path):
    model = sweeps.Model(
        lambda t, y, p: p.beta * y * (1 - y) - p.gamma * y,
        ["I"],
        {"R0": 2, "gamma": "1/7", "beta": "R0*gamma"},
        {"I": 0.01},
        define={"cases": "beta*I*(1 - I)"},
        outputs=["cases", "beta"],
    )
    ds = sweeps.sweep(model, {"R0": ["1/2", 2, 4]}, store=tmp_path)
    np.testing.assert_allclose(
        sweeps.open(tmp_path).output_mean, np.array([[0, 0.5], [0.5, 2], [0.75, 4]]) / 7
    )
    assert ds.sweeps.bifurcations()["R0"].tolist() == pytest.approx([1])
    with pytest.raises(sweeps.StudyError, match="'beta' follows the formula"):
        ds.sweeps.trajectory(beta=1)


def test_a_swept_parameter_leaves_its_formula():
    tables = {"model": "verhulst", "parameters": {"K": "100*r"}, "sweep": {"K": [1, 2]}}
    study = build_study(tables)
    assert study.parameters["K"] == 5
    assert build_study(study.describe()).describe() == study.describe()


@pytest.mark.parametrize("name", [k for k, x in BUILT_IN.items() if not x.model.space.is_extended])
def test_a_printed_model_has_equations_that_give_the_same_field(name):
    tables = tomllib.loads(starter_study(name))
    printed, own = build_study(tables), build_study({"model": name, "sweep": tables["sweep"]})
    assert "equations" in tables["model"]
    kept = ("states", "angles", "forcing_period", "regimes")
    assert all(getattr(printed.model, key) == getattr(own.model, key) for key in kept)
    point = points_at(own, {})
    np.testing.assert_array_equal(points_at(printed, {}).start, point.start)
    arguments = 0.3, 0.9 * point.start[:, 0] + 0.01, point.parameters[:, 0]
    with own_settings():
        rates = [each.traced.function(*arguments) for each in (printed, own)]
    np.testing.assert_allclose(*rates, 1e-14)


@pytest.mark.parametrize(
    ("text", "value"),
    [("1 < 2 and 2 < 1 or 3 == 3", 1), ("1 or 0 and 0", 1), ("not(2 != 2) + 1", 2),
     ("erf(0) + erfc(0) + exp(lgamma(4))", 7)],
)  # fmt: skip
def test_logic_and_special_functions(text, value):
    assert Expression(text, "test").evaluate({}, np) == pytest.approx(value)


def test_an_argument_hides_a_name_only_within_its_own_function():
    define = {"outer(x)": "inner(2) + x", "inner(y)": "x*y", "exp(x)": "x + 100"}
    with own_settings():
        rate = study_of({"x": "outer(10) + exp(0)"}, define=define).traced.function(
            0.0, np.array([3.0]), np.zeros(1)
        )
    assert rate.tolist() == [116]


def test_a_long_chain_of_terms_is_computed_once_each():
    define = {f"d{i + 1}": f"(d{i} + d{i})/2" for i in range(1500)} | {"d0": "a"}
    tables = {"model": {"equations": {"x": "-x"}, "define": define}, "parameters": {"a": 3}}
    assert points_at(build_study(tables | {"initial": {"x": "d1500"}}), {}).start.item() == 3


DOUBLING = {f"f{i + 1}(x)": f"f{i}(x) + f{i}(x)" for i in range(60)} | {"f0(x)": "x"}


@pytest.mark.parametrize(
    ("parameters", "model", "message"),
    [
        (
            {},
            {"define": {"a": "b", "b": "c + 1", "c": "a"}},
            "is defined in a cycle: . needs . needs",
        ),
        ({}, {"define": {"f(x)": "f(x - 1)"}}, r"cycle: f\(\) needs f\(\)"),
        ({"a": "b", "b": "a"}, {}, r"parameters\..: is defined in a cycle"),
        ({"a": "2*x"}, {}, "parameters.a: depends on 'x', which changes with time"),
        ({"a": "2*c"}, {"define": {"c": "t"}}, "depends on 't', which changes with time"),
        ({"a": "2*bb", "b": 1}, {}, "parameters.a: 'bb' has no value.*did you mean 'b'"),
        ({"a": "1/0"}, {}, "parameters.a: has no finite value"),
        ({"a": 1}, {"define": {"a": "2"}}, "'a' is a parameter already"),
        ({}, {"define": {"f(x, x)": "x"}}, "'x' is listed twice"),
        ({}, {"define": {"f(u)": "u", "c": "f(1, 2)"}}, r"f takes 1 argument\(s\), not 2"),
        ({}, {"define": {"c": "u"}}, "model.define.c: 'u' has no value"),
        ({}, {"define": {"eaten": "x"}, "outputs": ["eatn"]}, "did you mean 'eaten'"),
        ({}, {"outputs": ["x"]}, "measured as a state already"),
        ({}, {"define": DOUBLING}, "above the limit of 20,000 operations"),
    ],
)
def test_a_bad_definition_is_named(parameters, model, message):
    with pytest.raises(sweeps.StudyError, match=message):
        study_of({"x": "-x"}, parameters, **model)
