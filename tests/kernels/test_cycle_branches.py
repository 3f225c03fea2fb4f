"""Cycles to their ends, and their curves. Values are exact, or else AUTO's."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweeps
from support import along, listed, near, sweep_equations
from sweeps.cli import main

SQUARE = "(x^2 + y^2)"


def circling(growth, speed="1"):
    return {"x": f"x*({growth}) - ({speed})*y", "y": f"y*({growth}) + ({speed})*x"}


def only(dataset, type_):
    """The one branch of this type."""
    branches = dataset.sweeps.branches()
    (number,) = np.flatnonzero(branches["type"] == type_)
    return branches.isel(point=branches["on_branch"] == number, branch=number)


def test_multipliers_keep_their_accuracy_over_sixty_orders_of_magnitude():
    """Two stiff states are mixed with the circle's, so no multiplier is a diagonal entry."""
    plain = circling(f"p - {SQUARE}")
    u, v = "(u - x*y)", "(v - u - y^2)"
    du = f"11*{u} + x*({plain['y']}) + y*({plain['x']})"
    equations = plain | {"u": du, "v": f"-12*{v} + {du} + 2*y*({plain['y']})"}
    dataset = sweep_equations(
        equations,
        initial=dict.fromkeys("xyuv", 0.1),
        solver={"until": 0.1},
        continuation=along("p", -0.5, 1, cycles=True),
    )
    cycle = only(dataset, "cycle")
    expected = 2 * np.pi * np.column_stack(np.broadcast_arrays(11, -2 * cycle["p"], -12))
    np.testing.assert_allclose(np.log(cycle["floquet_modulus"][:, :3]), expected, atol=1e-3)
    np.testing.assert_allclose(cycle["maximum"].sel(state="x"), cycle["p"] ** 0.5, rtol=1e-3)
    assert (cycle["unstable_dim"] == 1).all()


@pytest.mark.slow
def test_hodgkin_and_huxley_have_one_branch_with_three_folds():
    equations = {
        "V": "I - 120*m^3*h*(V - 50) - 36*n^4*(V + 77) - 0.3*(V + 54.4)",
        "m": "0.1*(V + 40)/(1 - exp(-(V + 40)/10))*(1 - m) - 4*exp(-(V + 65)/18)*m",
        "h": "0.07*exp(-(V + 65)/20)*(1 - h) - h/(1 + exp(-(V + 35)/10))",
        "n": "0.01*(V + 55)/(1 - exp(-(V + 55)/10))*(1 - n) - 0.125*exp(-(V + 65)/80)*n",
    }
    start = dict(zip(equations, (-65, 0.053, 0.596, 0.318)))
    table = along("I", 0, 200, cycles=True)
    dataset = sweep_equations(equations, initial=start, continuation=table)
    types = [
        "cycle_fold",
        "cycle_fold",
        "period_doubling",
        "period_doubling",
        "cycle_fold",
        "hopf",
        "hopf",
    ]
    values = near(6.264221, 7.846247, 7.84924, 7.92168, 7.921686, 9.779338, 154.52633, abs=1e-5)
    assert listed(dataset, "I") == list(map(list, zip(types, values)))
    assert only(dataset, "cycle")["I"][-1] == pytest.approx(154.526, abs=0.01)


@pytest.mark.slow
def test_a_canard_is_one_stable_branch():
    dataset = sweep_equations(
        {"x": "(y - x^3/3 + x)/0.01", "y": "a - x"},
        initial={"x": 1, "y": 0},
        continuation=along("a", -1.2, 1.2, cycles=True),
    )
    assert listed(dataset, "a") == [["hopf", *near(-1)], ["hopf", *near(1)]]
    cycle = only(dataset, "cycle")
    halfway = cycle["a"][np.abs(cycle["minimum"].sel(state="x") + 0.5).argmin("point")]
    assert halfway == pytest.approx(1 - 0.01 / 8 - 3e-4 / 32, abs=1e-6)
    assert not cycle["unstable_dim"].any()


@pytest.mark.slow
def test_the_oregonator_is_followed_round_its_folds():
    def field(t, state):
        x, y, z = state
        return 77.27 * (y - x * y + x - 8.375e-6 * x**2), (z - y - x * y) / 77.27, 0.161 * (x - z)

    equations = {
        "x": "77.27*(y - x*y + x - 8.375e-6*x^2)",
        "y": "(f*z - y - x*y)/77.27",
        "z": "0.161*(x - z)",
    }
    table = along("f", 0.3, 3, cycles=True)
    dataset = sweep_equations(equations, initial={"x": 1, "y": 2, "z": 3}, continuation=table)
    assert [row[0] for row in listed(dataset)] == ["cycle_fold", "hopf", "hopf", "cycle_fold"]
    cycle = only(dataset, "cycle")
    stable = cycle.isel(point=cycle["unstable_dim"] == 0).sortby("f")
    spikes = solve_ivp(
        field, (0, 1000), [1, 2, 3], "LSODA", events=lambda t, x: x[0] - 1e4, rtol=1e-9
    ).t_events[0]
    assert np.interp(1, stable["f"], stable["period"]) == pytest.approx(
        spikes[-1] - spikes[-3], 1e-3
    )


def morris_lecar(rate):
    return {
        "V": "(I - 2*(1 + tanh((V + 1.2)/18))*(V - 120) - 8*w*(V + 84) - 2*(V + 60))/20",
        "w": f"{rate}*(0.5*(1 + tanh((V - 12)/17.4)) - w)*cosh((V - 12)/34.8)",
    }


ALLEE = {
    "x": "x*(1 - x)*(x - 0.2)/(1 + y) - x*y/(1 + x/2)",
    "y": "0.8*x*y/(1 + x/2) - I*y",
}
PENDULUM = {"equations": {"a": "w", "w": "I - w/2 - sin(a)"}, "angles": ["a"]}


@pytest.mark.parametrize(
    ("model", "start", "bounds", "end", "at"),
    [
        ({"equations": {"a": "I - sin(a)"}, "angles": ["a"]}, [1], (0.7, 1.4), "snic", 1),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [
                ({"equations": morris_lecar(0.23)}, [16, 0.3], (34, 36), "homoclinic", 35.006734),
                ({"equations": morris_lecar(0.067)}, [-20, 0.3], (39, 42), "snic", 39.963153),
                ({"equations": ALLEE}, [0.7, 0.1], (0.34, 0.37), "heteroclinic", 0.353942),
                (PENDULUM, [0, 3], (0.55, 0.7), "homoclinic", 0.597383),
                # A corner in the field is left to shooting.
                (
                    {"equations": morris_lecar("max(0.23, V - 99)")},
                    [16, 0.3],
                    (34, 36),
                    "homoclinic",
                    35.006734,
                ),
            ]
        ),
    ],
)
def test_the_end_of_a_cycle_is_listed_and_given_as_a_cause(model, start, bounds, end, at):
    dataset = sweeps.sweep(
        model,
        {"I": list(bounds)},
        initial=dict(zip(model["equations"], start)),
        continuation=along("I", *bounds, cycles=True),
    )
    expected = [end, *near(at, abs=1e-5)]
    assert expected in listed(dataset, "I")
    assert dataset.sweeps.transitions()[["cause", "at"]].to_numpy().tolist() == [expected]


@pytest.mark.slow
def test_a_canard_that_nears_a_saddle_does_not_end_on_it():
    dataset = sweep_equations(
        {"x": "x - x*y/(1 + a*x) - 0.01*x^2", "y": "x*y/(1 + a*x) - y - 0.002*y^2"},
        initial={"x": 5, "y": 2},
        continuation=along("a", 0.9, 1, cycles=True),
    )
    assert [row[0] for row in listed(dataset)] == ["hopf", "cycle_fold", "transcritical"]


@pytest.mark.slow
def test_a_curve_of_cycle_folds_leaves_a_generalized_hopf_point():
    dataset = sweep_equations(
        circling(f"a + b*{SQUARE} - {SQUARE}^2"),
        parameters={"b": -0.5},
        initial={"x": 0.6, "y": 0},
        continuation=along("a", -0.5, 0.5, cycles=True, second=along("b", -1, 1)),
    )
    curve = only(dataset, "cycle_fold")
    np.testing.assert_allclose(curve["a"], -(curve["b"] ** 2) / 4, atol=1e-7)
    assert [curve["b"].min(), curve["b"].max()] == near(0, 1, abs=1e-2)


@pytest.mark.slow
def test_a_torus_curve_is_where_a_second_oscillator_begins():
    growth = f"(b + a*{SQUARE} - u^2 - v^2)"
    dataset = sweep_equations(
        circling(f"a - {SQUARE}") | {"u": f"u*{growth} - 0.3*v", "v": f"v*{growth} + 0.3*u"},
        parameters={"b": -0.3},
        initial={"x": 0.6, "y": 0, "u": 0.1, "v": 0},
        continuation=along("a", 0.2, 1, cycles=True, second=along("b", -0.8, -0.1)),
    )
    curve = only(dataset, "torus")
    np.testing.assert_allclose(curve["b"], -(curve["a"] ** 2), atol=1e-6)
    assert [curve["b"].min(), curve["b"].max()] == near(-0.8, -0.1)


@pytest.mark.slow
def test_a_homoclinic_curve_leaves_a_bogdanov_takens_point():
    dataset = sweep_equations(
        {"x": "y", "y": "a + b*x + x^2 - x*y"},
        parameters={"b": 0.5},
        initial={"x": 0.1, "y": 0.1},
        continuation=along("a", -0.5, 0.5, cycles=True, second=along("b", -1, 1)),
    )
    curve = only(dataset, "homoclinic")
    close = curve.isel(point=(curve["b"] > -0.05) & (curve["b"] < -0.005))
    np.testing.assert_allclose(close["a"] / close["b"] ** 2, -6 / 25, rtol=0.02)
    assert close.sizes["point"] and [curve["b"].min(), curve["b"].max()] == near(-1, 0, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("season", ["cos(2*pi*t/T)", "sign(cos(2*pi*t/T))"])
def test_the_doubling_curve_of_a_forced_model_has_the_multiplier_minus_one(season):
    """The period of the forcing is one of the two parameters."""
    equations = {"x": "y", "y": f"0.1 - 0.2*y - (1 + h*{season})*x - x^3"}
    dataset = sweeps.sweep(
        {"equations": equations, "forcing_period": "T"},
        parameters={"T": 3.1, "h": 0},
        initial={"x": 0.1, "y": 0},
        continuation=along("h", 0, 0.7, cycles=True, second=along("T", 2.9, 3.3)),
    )
    curve = only(dataset, "period_doubling")
    assert [curve["T"].min(), curve["T"].max()] == near(2.9, 3.3)
    for point in (curve.isel(point=i) for i in (1, 5, -2)):
        h, period, shape = (
            point["h"].item(),
            point["T"].item(),
            np.sign if "sign" in season else float,
        )

        def field(t, s, h=h, period=period, shape=shape):
            spring = 1 + h * shape(np.cos(2 * np.pi * t / period))
            jacobian = np.array([[0, 1], [-spring - 3 * s[0] ** 2, -0.2]])
            force = 0.1 - 0.2 * s[1] - spring * s[0] - s[0] ** 3
            return s[1], force, *(jacobian @ s[2:].reshape(2, 2)).ravel()

        start = [*point["final"].values, 1, 0, 0, 1]
        end = solve_ivp(field, (0, period), start, rtol=1e-11, atol=1e-12).y[:, -1]
        np.testing.assert_allclose(end[:2], start[:2], atol=1e-5)
        assert np.linalg.eigvals(end[2:].reshape(2, 2)).min() == pytest.approx(-1, abs=1e-4)


def test_a_plane_without_curves_gets_a_reason_and_no_figure(tmp_path, capsys):
    (study := tmp_path / "study.toml").write_text(
        "model.equations.x = 'a - b*x'\nparameters = { a = 1, b = 1 }\ninitial.x = 1\n"
        "[continuation]\nparameter = 'a'\nfrom = 1\nto = 2\n"
        "second = { parameter = 'b', from = 1, to = 2 }"
    )
    assert main(["run", str(study), "--out", str(tmp_path / "out")]) == 0
    assert "curves.png: no curve was found" in capsys.readouterr().out
    assert sorted(x.name for x in tmp_path.glob("out/*.png")) == ["branches.png", "time_series.png"]


@pytest.mark.slow
def test_the_fold_of_a_canard_is_given_as_a_cause():
    equations = {
        "N": "1.52*N*(1 - N/(355*S)) - 43200*N^2/((1.11*S)^2 + N^2)",
        "S": "0.095*S*(1 - S/25440) - e*N",
    }
    dataset = sweep_equations(equations, {"e": [4.66e-4, 5.17e-4]}, initial={"N": 1e3, "S": 7e3})
    assert list(dataset.sweeps.transitions()["cause"]) == ["cycle_fold"]
