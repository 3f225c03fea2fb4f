import numpy as np
import pytest

from support import kinds, regimes, sweep_equations

ALLEE = {"x": "-r*x*(1 - x/A)*(1 - x/K)"}


@pytest.mark.parametrize(("rate", "size"), [(1, 1), (1e-9, 1e12), (1e9, 1e-12)])
def test_starts_beside_a_threshold_part_ways_in_any_units(rate, size):
    dataset = sweep_equations(
        ALLEE,
        {"x": size * np.array([0, 10.999, 11, 11.001, 1e4])},
        parameters={"r": rate, "A": 11 * size, "K": 20 * size},
    )
    assert kinds(dataset) == ["equilibrium"] * 2 + ["undecided"] + ["equilibrium"] * 2
    np.testing.assert_allclose(dataset["final"][:, 0] / size, [0, 0, 11, 20, 20], rtol=1e-12)


def test_a_threshold_far_below_the_start_is_not_mistaken_for_extinction():
    dataset = sweep_equations(ALLEE, {"x": [1e9]}, parameters={"r": 1, "A": 1e-3, "K": 2e-3})
    assert dataset["final"].item() == pytest.approx(2e-3)


def test_a_rare_invader_is_waited_for():
    equations = {"x": "x*(1 - x - 0.5*y)", "y": "y*(r + 1 - x - y)"}
    dataset = sweep_equations(equations, {"r": [-1e-7, 1e-7]}, initial={"x": 1, "y": 1e-250})
    assert regimes(dataset) == ["equilibrium_x", "equilibrium_x+y"]
    assert dataset["final"][1, 1] == pytest.approx(2e-7, rel=1e-6)


def test_blow_up_and_failure_leave_their_neighbours_alone():
    equations = {"x": "a*x^2 - x + 0*sqrt(b)*x + x*(sqrt(b) - 1)"}
    dataset = sweep_equations(equations, {"a": [0.5, 2], "b": [1, -1]}, initial={"x": 1})
    assert kinds(dataset) == [["equilibrium", "failed"], ["unbounded", "failed"]]
    assert dataset["failure"].attrs["flag_meanings"].split()[1] == "field_not_finite"
    assert dataset["failure"].values.tolist() == [[0, 1], [0, 1]]


@pytest.mark.parametrize(
    ("equation", "kind"),
    [
        ("1", "unbounded"),
        ("exp(x)", "unbounded"),
        ("-1/x", "failed"),
        ("-1 - sqrt(x)", "failed"),
        ("-sqrt(x)", "equilibrium"),
        ("sqrt(2 - x)", "equilibrium"),
        ("-x^3", "equilibrium"),
        ("2 - x + exp(-t)", "equilibrium"),
    ],
)
def test_awkward_fields_in_one_state(equation, kind):
    dataset = sweep_equations({"x": equation}, initial={"x": 1})
    assert kinds(dataset) == kind
    if kind == "equilibrium":
        assert dataset["final"].item() == pytest.approx(2 if "2" in equation else 0, abs=1e-8)
        assert not dataset["neutral"]


def test_an_epidemic_ends_on_a_continuum_at_the_final_size():
    equations = {"S": "-b*S*I", "I": "b*S*I - I", "R": "I"}
    dataset = sweep_equations(equations, {"b": [0.5, 3]}, initial={"S": 0.99, "I": 0.01, "R": 0})
    assert regimes(dataset) == ["equilibrium_S+R"] * 2
    assert dataset["neutral"].all()
    susceptible = dataset["final"].sel(state="S")
    np.testing.assert_allclose(susceptible, 0.99 * np.exp(-dataset.b * (1 - susceptible)), 1e-4)


def test_a_cycle_round_a_stable_equilibrium_is_not_seen_through():
    growth = "(p + 1.6*(x^2 + y^2) - (x^2 + y^2)^2)"
    dataset = sweep_equations(
        {"x": f"x*{growth} - y", "y": f"y*{growth} + x"},
        {"p": np.linspace(-0.6399, -0.3, 60), "x": [1.2, 2, 50]},
        initial={"y": 0},
    )
    assert set(np.ravel(kinds(dataset))) == {"periodic"}


def test_a_trajectory_outside_the_study_gets_coordinates_of_its_own():
    dataset = sweep_equations({"x": "h - x"}, parameters={"h": 0}, initial={"x": 1})
    assert dataset.sweeps.trajectory(h=-1, times=[30]).item() == pytest.approx(-1)
    assert dataset.sweeps.trajectory(x=-1, times=[1]).item() == pytest.approx(-1 / np.e)


def test_ratio_dependent_predation_can_take_both_species_to_extinction():
    equations = {"N": "N*(1 - N) - a*N*P/(N + P)", "P": "P*(N/(N + P) - 0.5)"}
    dataset = sweep_equations(equations, {"a": [1.2, 1.8, 3], "N": [0.5]}, initial={"P": 0.3})
    assert regimes(dataset.squeeze()) == ["equilibrium_N+P", *["equilibrium_none"] * 2]


@pytest.mark.slow
def test_a_disease_spread_by_frequency_kills_its_host_only_beyond_the_threshold():
    equations = {"S": "0.5*S*(1 - S - I) - b*S*I/(S + I)", "I": "b*S*I/(S + I) - I"}
    dataset = sweep_equations(equations, {"b": [1.2, 2]}, initial={"S": 0.9, "I": 0.1})
    # Just below it, the spiral onto the equilibrium is too slow to be decided.
    low, high = dataset.sweeps.transitions()[["low", "high"]].squeeze()
    assert 1.499 < low <= 1.5 <= high < 1.5001


def test_a_state_that_passes_through_zero_makes_no_transition():
    dataset = sweep_equations({"x": "h - x"}, {"h": [-1, 0, 1]}, initial={"x": 1})
    assert dataset.sweeps.transitions().empty


@pytest.mark.slow
def test_mutualists_that_explode_are_unbounded_not_failed():
    strengths = np.linspace(-2, -0.6, 8)
    dataset = sweep_equations(
        {"x": "x*(1 - x - a*y)", "y": "y*(-y - b*x)"},
        {"a": strengths, "b": strengths},
        initial={"x": 0.1, "y": 0.2},
    )
    explodes = np.outer(strengths, strengths) > 1.01
    assert set(np.array(kinds(dataset))[explodes]) == {"unbounded"}
