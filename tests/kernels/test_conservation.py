import numpy as np
import pytest

import sweeps
from support import kinds, regimes, sweep_equations
from sweep_kernels.integrate.conservation import find_laws

SIRS = {"S": "w*R - b*S*I", "I": "b*S*I - 0.3*I", "R": "0.3*I - w*R"}
OUTBREAK = {"S": 0.999, "I": 0.001, "R": 0}
UPTAKE, GRAZING = "2*N/(1 + N)*P", "1.5*(1 - exp(-P))*Z"
PLANKTON = {
    "N": f"0.1*P + d*Z + 0.3*{GRAZING} - {UPTAKE}",
    "P": f"{UPTAKE} - 0.1*P - {GRAZING}",
    "Z": f"0.7*{GRAZING} - d*Z",
}


def test_laws_are_found_in_any_units_and_a_slow_state_is_not_one():
    units = np.array([1e-9, 1, 1e6, 1, 1])
    binding, turnover, leak = np.random.default_rng(0).uniform(-1, 1, (3, 40))
    free = turnover - binding
    rates = np.array([-binding, free, -free, turnover, 1e-20 * leak]) * units[:, None]
    np.testing.assert_allclose(
        find_laws(rates, units), [[1, 0, 1e-15, 1e-9, 0], [0, 1, 1e-6, 0, 0]]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "error"), [({}, 1e-10), ({"coordinates": "linear"}, 1e-7)])
def test_a_closed_population_settles_with_its_total_intact(solver, error):
    axes = {"b": np.linspace(0.4, 2, 20), "w": [0.01, 0.1]}
    dataset = sweep_equations(SIRS, axes, initial=OUTBREAK, solver=solver)
    assert set(np.ravel(regimes(dataset))) == {"equilibrium_S+I+R"}
    assert dataset["neutral"].all()
    np.testing.assert_allclose(dataset["final"].sum("state"), 1, error)
    np.testing.assert_allclose(dataset["final"].sel(state="S") * dataset.b, 0.3, error)


@pytest.mark.slow
def test_a_cull_too_brief_for_the_probes_still_lowers_the_total():
    equations = SIRS | {"R": SIRS["R"] + " - 0.5*(t > 30)*(t < 30.9)*R"}
    dataset = sweep_equations(
        equations, parameters={"b": 1, "w": 0.1}, initial=OUTBREAK, solver={"until": 40}
    )
    assert dataset.encoding["sweeps"].plan.system.structure.laws
    recovered = dataset.sweeps.trajectory(times=np.linspace(30, 30.9, 200)).sel(state="R")
    lost = 0.5 * recovered.integrate("t").item()
    assert dataset["final"].sum().item() == pytest.approx(1 - lost, abs=1e-4)
    assert lost > 0.1


@pytest.mark.slow
def test_a_density_taken_below_zero_by_error_is_not_called_unbounded():
    axes, solver = {"b": np.linspace(0.4, 2, 20), "w": [1e-4]}, {"coordinates": "linear"}
    dataset = sweep_equations(SIRS, axes, initial=OUTBREAK, solver=solver)
    assert "undecided" in np.ravel(kinds(dataset))
    assert "unbounded" not in np.ravel(kinds(dataset))


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_closed_ecosystem_starts_to_cycle_at_its_hopf_point(precision):
    dataset = sweep_equations(
        PLANKTON,
        {"d": np.linspace(0.05, 1.2, 100)},
        initial={"N": 1.6, "P": 0.3, "Z": 0.1},
        solver={"precision": precision},
    )
    transitions = dataset.sweeps.transitions()
    assert transitions["cause"].tolist() == ["hopf", "transcritical"]
    assert transitions["at"][1] == pytest.approx(1.05 * (1 - np.exp(1 / 19 - 2)))
    assert ((np.array(kinds(dataset)) == "periodic") == (dataset.d < transitions["at"][0])).all()
    np.testing.assert_allclose(dataset["final"].sum("state"), 2, 1e-4)


def rock_paper_scissors(third):
    mean = f"(a - 1)*(R*P + (P + R)*{third})"
    rates = {"R": f"R*(a*{third} - P - {mean})", "P": f"P*(a*R - {third} - {mean})"}
    return rates | ({"S": f"S*(a*P - R - {mean})"} if third == "S" else {})


@pytest.mark.slow
@pytest.mark.parametrize("third", ["S", "(1 - R - P)"])
def test_frequencies_stay_on_their_simplex(third):
    equations = rock_paper_scissors(third)
    initial = dict(zip(equations, (0.5, 0.25, 0.25)))
    dataset = sweep_equations(equations, {"a": [0.5, 1.5]}, initial=initial)
    assert kinds(dataset) == ["heteroclinic", "equilibrium"]
    np.testing.assert_allclose(dataset["final"][1], 1 / 3)


@pytest.mark.slow
def test_two_populations_spiral_out_to_the_edges_of_their_square():
    equations = {"x": "x*(1 - x)*(y - 0.5 + 0.3*(x - 0.5))", "y": "y*(1 - y)*(0.5 - x)"}
    assert kinds(sweep_equations(equations, initial={"x": 0.4, "y": 0.4})) == "heteroclinic"


@pytest.mark.slow
def test_an_equilibrium_is_found_on_a_simplex_that_repels():
    hawk, dove = "(-2*H - D)", "(-1.5*H - 2*D)"
    mean = f"(H*{hawk} + D*{dove})"
    equations = {"H": f"H*({hawk} - {mean})", "D": f"D*({dove} - {mean})"}
    dataset = sweep_equations(equations, initial={"H": 0.1, "D": 0.9})
    np.testing.assert_allclose(dataset["final"], [2 / 3, 1 / 3], 1e-8)
    assert not dataset["neutral"]


@pytest.mark.slow
def test_a_dominant_allele_does_not_pass_fixation():
    dataset = sweep_equations({"p": "0.1*p*(1 - p)^2"}, initial={"p": 0.3})
    assert (kinds(dataset), dataset["final"].item()) == ("equilibrium", pytest.approx(1))


@pytest.mark.slow
def test_a_disease_with_a_latent_class_invades_a_closed_population():
    dataset = sweep_equations(
        {"S": "0.25*I - b*S*I", "E": "b*S*I - 0.5*E", "I": "0.5*E - 0.25*I"},
        parameters={"b": 1},
        initial={"S": 1.99, "E": 0, "I": 0.01},
        continuation={"parameter": "b", "from": 0, "to": 0.5},
    )
    found = dataset.sweeps.bifurcations()
    assert found[["type", "b"]].to_numpy().tolist() == [["transcritical", pytest.approx(0.125)]]
    assert dataset.sweeps.check(global_stability=True, count=8)["global_stability"].holds


@pytest.mark.parametrize(("uptake", "start"), [("N*P/Y", 1), ("N*P", "Y")])
def test_continuation_in_what_sets_a_total_is_refused(uptake, start):
    with pytest.raises(sweeps.StudyError, match="'Y' changes a total"):
        sweep_equations(
            {"N": f"-{uptake}", "P": "N*P"},
            parameters={"Y": 1},
            initial={"N": start, "P": 0.1},
            continuation={"parameter": "Y", "from": 0.1, "to": 2},
        )
