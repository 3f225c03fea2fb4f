"""Values are from AUTO's demo `ab`, BifurcationKit's tests and MatCont's `torBPC`, or exact."""

import numpy as np
import pytest
import xarray as xr

import sweeps
from support import along, listed, near, sweep_equations


def test_a_reactor_has_two_folds_and_a_hopf_point_but_its_neutral_saddle_is_none(tmp_path):
    dataset = sweep_equations(
        {"u": "-u + p*(1 - u)*exp(v)", "v": "-3*v + 14*p*(1 - u)*exp(v)"},
        initial={"u": 0, "v": 0},
        continuation=along("p", 0, 0.2, cycles=True),
        store=tmp_path,
    )
    values = near(0.0889318, 0.105507, 0.105739, 0.130900)
    expected = zip(("fold", "homoclinic", "fold", "hopf"), values)
    assert listed(dataset, "p") == [list(row) for row in expected]
    branches = xr.open_zarr(tmp_path / "sweep.zarr", group="branches").load()
    assert list(branches["type"]) == ["equilibrium", "cycle"]
    assert branches["last_end"][1] == "its period diverges"
    cycle = branches.isel(point=branches["on_branch"] == 1).sortby("p")
    assert np.interp(0.119881, cycle["p"], cycle["period"]) == pytest.approx(2.72104, abs=0.01)


@pytest.mark.slow
def test_lorenz():
    dataset = sweeps.sweep("lorenz", continuation=along("rho", 0, 30, cycles=True))
    assert listed(dataset, "rho", "criticality") == [
        ["pitchfork", *near(1), ""],
        ["homoclinic", *near(13.926557), ""],
        *[["hopf", *near(470 / 19), "subcritical"]] * 2,
    ]


@pytest.mark.slow
def test_hastings_and_powell():
    dataset = sweeps.sweep("hastings_powell", continuation=along("b1", 2, 2.2))
    table = dataset.sweeps.bifurcations().query("type == 'hopf' and z > 0")
    assert table[["b1", "x", "y", "z"]].to_numpy().tolist() == [
        near(2.113787, 0.760264, 0.125, 13.22625, abs=1e-5)
    ]
    assert table["criticality"].item() == "supercritical"


def test_carbon_monoxide_oxidation_in_two_parameters():
    z = "(1 - x - y - s)"
    dataset = sweep_equations(
        {
            "x": f"5*{z}^2 - 2*x^2 - 10*x*y",
            "y": f"q*{z} - 0.1*y - 10*x*y",
            "s": f"0.0675*({z} - k*s)",
        },
        parameters={"q": 1, "k": 0.4},
        initial={"x": 0.01, "y": 0.5, "s": 0.3},
        continuation=along("q", 0.6, 2, second=along("k", 0.1, 1.2)),
    )
    table = dataset.sweeps.bifurcations().query("k != 0.4")
    assert table[["type", "q", "k"]].to_numpy().tolist() == [
        ["generalized_hopf", *near(0.896, 0.232, abs=5e-3)],
        ["generalized_hopf", *near(0.9243, 0.3059, abs=5e-4)],
        ["cusp", *near(1.006, abs=1e-2), *near(0.356654, abs=5e-3)],
        ["bogdanov_takens", *near(1.161199, 0.722339)],
        ["bogdanov_takens", *near(1.417628, 0.971398)],
    ]


@pytest.mark.slow
def test_a_circuit_has_a_cycle_fold_a_torus_point_and_a_period_doubling():
    d = "0.93358*(y - x)^3"
    dataset = sweep_equations(
        {
            "x": f"(-(0.5 + nu)*x + 0.5*y - 0.32858*x^3 + {d})/0.6",
            "y": f"0.5*x + 0.1*y - z - {d}",
            "z": "y + 0.001",
        },
        initial={"x": 0.1, "y": 0, "z": 0},
        continuation=along("nu", -0.65, -0.55, cycles=True),
    )
    rows = listed(dataset, "nu", "period")
    assert ["cycle_fold", *near(-0.584493, 8.41187, abs=1e-4)] in rows
    assert ["torus", *near(-0.595750, 8.86110, abs=1e-4)] in rows
    assert ["period_doubling", *near(-0.614682, 9.25685, abs=1e-4)] in rows


def test_an_isola_is_found_and_closes():
    dataset = sweep_equations(
        {"x": "1 - (x - 5)^2 - p^2"}, initial={"x": 5}, continuation=along("p", -2, 2)
    )
    assert listed(dataset, "p", "x") == [["fold", *near(-1, 5)], ["fold", *near(1, 5)]]
    assert list(dataset.sweeps.branches()["last_end"]) == ["it closes on itself"]


def test_a_branch_that_cannot_go_on_says_why_and_is_kept():
    dataset = sweep_equations(
        {"x": "sqrt(1 - p) - x - 1"}, initial={"x": 1}, continuation=along("p", 0, 2)
    )
    branches = dataset.sweeps.branches()
    assert "Newton's method fails" in branches["first_end"].item() + branches["last_end"].item()
    assert branches["p"].max() == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
def test_a_conserved_total_does_not_hide_the_epidemic_threshold():
    dataset = sweep_equations(
        {"S": "R - b*S*I", "I": "b*S*I - I", "R": "I - R"},
        {"b": [0.2, 2]},
        initial={"S": 1.5, "I": 0.5, "R": 0},
        continuation=along("b", 0.2, 2),
    )
    assert listed(dataset, "b", "S") == [["transcritical", *near(0.5, 2)]]


@pytest.mark.parametrize(
    ("equations", "start", "cause", "at"),
    [
        ({"x": "p + x - x^3"}, {"x": -2}, "fold", 2 / 27**0.5),
        ({"x": "p*x - x^3"}, {"x": 1}, "pitchfork", 0),
        (
            {"x": "p*x - y - x*(x^2 + y^2)", "y": "x + p*y - y*(x^2 + y^2)"},
            {"x": 1, "y": 0},
            "hopf",
            0,
        ),
        (
            {
                "x": "x*(p + 1.6*(x^2 + y^2) - (x^2 + y^2)^2) - y",
                "y": "y*(p + 1.6*(x^2 + y^2) - (x^2 + y^2)^2) + x",
            },
            {"x": 2, "y": 0},
            "cycle_fold",
            -0.64,
        ),
        ({"x": "(x - p/2)*(4 - x^2)"}, {"x": 0.1}, "basin_boundary", 0.2),
    ],
)
def test_a_transition_gets_its_cause(equations, start, cause, at):
    table = sweep_equations(
        equations, {"p": np.linspace(-1, 1, 10)}, initial=start
    ).sweeps.transitions()
    assert table[["cause", "at"]].to_numpy().tolist() == [[cause, *near(at)]]


@pytest.mark.slow
def test_a_hopf_point_is_the_cause_even_where_the_approach_is_too_slow_to_decide():
    dataset = sweep_equations(
        {"N": "N*(1 - N/K) - N*P/(1 + N)", "P": "N*P/(1 + N) - P/2"},
        {"K": np.linspace(0.2, 6, 100)},
        initial={"N": 1, "P": 1},
    )
    table = dataset.sweeps.transitions()[["cause", "at"]].to_numpy().tolist()
    assert table == [["transcritical", *near(1)], ["hopf", *near(3)]]


@pytest.mark.slow
def test_period_doublings_explain_a_cascade():
    table = sweeps.sweep("hastings_powell", {"b1": [2.0, 2.2, 2.33]}).sweeps.transitions()
    assert list(table["cause"]) == ["hopf", "period_doubling"]


@pytest.mark.slow
def test_the_resonance_of_a_forced_oscillator_folds_over():
    dataset = sweeps.sweep(
        "duffing", parameters={"alpha": 1}, continuation=along("omega", 1, 2, cycles=True)
    )
    assert [row[0] for row in listed(dataset)] == ["cycle_fold"] * 2


@pytest.mark.slow
def test_a_canard_explosion_is_a_fold_and_no_homoclinic_orbit():
    dataset = sweep_equations(
        {"v": "v - v^3/3 - w + I", "w": "0.08*(v + 0.7 - 0.8*w)"},
        initial={"v": -1, "w": 1},
        continuation=along("I", 0, 2, cycles=True),
    )
    assert [row[0] for row in listed(dataset)] == ["cycle_fold", "hopf", "hopf", "cycle_fold"]
    assert "its period diverges" not in dataset.sweeps.branches()["last_end"]


def test_a_carrying_capacity_far_from_the_start_is_found():
    dataset = sweep_equations({"x": "x*(x/20 - 1)*(1 - x/1e9)"}, initial={"x": 10})
    assert sorted(dataset.sweeps.equilibria()["x"]) == pytest.approx([0, 20, 1e9])


@pytest.mark.slow
def test_a_generalized_hopf_point_is_found_without_quadratic_terms():
    growth = "(a + b*(x^2 + y^2) - (x^2 + y^2)^2)"
    dataset = sweep_equations(
        {"x": f"x*{growth} - y", "y": f"y*{growth} + x"},
        parameters={"b": 1},
        initial={"x": 0.6, "y": 0},
        continuation=along("a", -0.5, 0.5, second=along("b", -1, 1.5)),
    )
    assert ["generalized_hopf", *near(0, 0)] in listed(dataset, "a", "b")


@pytest.mark.slow
def test_a_hopf_curve_leaves_each_bogdanov_takens_point():
    dataset = sweep_equations(
        {"x": "x - x*y/(1 + a*x) - 0.01*x^2", "y": "x*y/(1 + a*x) - y - d*y^2"},
        parameters={"a": 0.3, "d": 0.1},
        initial={"x": 5, "y": 2},
        continuation=along("a", 0.02, 1, second=along("d", 0.001, 2)),
    )
    branches = dataset.sweeps.branches()
    ends = [*branches["first_end"].values, *branches["last_end"].values]
    assert listed(dataset).count(["bogdanov_takens"]) == 2
    assert ends.count("it ends at a Bogdanov-Takens point") == 2


@pytest.mark.slow
def test_a_hopf_curve_keeps_to_its_own_pair_in_both_directions():
    """Its frequency runs from 1 to 5, past that of a damped pair."""
    dataset = sweep_equations(
        {
            "x": "(a - 0.1*w)*x - w*y - x^3",
            "y": "w*x + (a - 0.1*w)*y",
            "u": "-0.1*u - 4.8*v",
            "v": "4.8*u - 0.1*v",
            "r": "-0.1*r - 1.2*s",
            "s": "1.2*r - 0.1*s",
        },
        parameters={"a": -0.5, "w": 3},
        initial=dict.fromkeys("xyuvrs", 0.1),
        continuation=along("a", -1, 1, second=along("w", 1, 5)),
    )
    branches = dataset.sweeps.branches()
    (curve,) = np.flatnonzero(branches["type"] == "hopf")
    frequency = branches["w"][branches["on_branch"] == curve]
    assert [frequency.min(), frequency.max()] == near(1, 5)
