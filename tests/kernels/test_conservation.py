import numpy as np
import pytest

from support import kinds, regimes, sweep_equations
from sweep_kernels.structure.conservation import canonical, find_totals
from sweep_kernels.structure.probes import Probes
from sweep_kernels.structure.structure import find_structure

SIRS = {"S": "w*R - b*S*I", "I": "b*S*I - 0.3*I", "R": "0.3*I - w*R"}
OUTBREAK = {"S": 0.999, "I": 0.001, "R": 0}
UPTAKE, GRAZING = "2*N/(1 + N)*P", "1.5*(1 - exp(-P))*Z"
PLANKTON = {
    "N": f"0.1*P + d*Z + 0.3*{GRAZING} - {UPTAKE}",
    "P": f"{UPTAKE} - 0.1*P - {GRAZING}",
    "Z": f"0.7*{GRAZING} - d*Z",
}


def canonical_totals(rates, typical=None):
    typical = np.ones(len(rates)) if typical is None else typical
    return canonical(find_totals(rates, typical), typical)


def test_totals_are_found_in_any_units_and_a_slow_state_is_not_one():
    units = np.array([1e-9, 1, 1e6, 1, 1])
    binding, turnover, leak = np.random.default_rng(0).uniform(-1, 1, (3, 40))
    free = turnover - binding
    rates = np.array([-binding, free, -free, turnover, 1e-20 * leak]) * units[:, None]
    np.testing.assert_allclose(
        canonical_totals(rates, units), [[1, 0, 1e-15, 1e-9, 0], [0, 1, 1e-6, 0, 0]]
    )


def flows(count, samples=40, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, samples))


@pytest.mark.parametrize(("leak", "totals"), [(1e-14, ((1, 1),)), (1e-12, ())])
def test_a_leak_above_rounding_spoils_a_total(leak, totals):
    exchange, loss = flows(2)
    assert canonical_totals(np.array([exchange, leak * loss - exchange])) == totals


@pytest.mark.parametrize(("weight", "found"), [(1e-10, 1e-10), (1e-12, 0)])
def test_a_weight_as_small_as_the_noise_is_dropped(weight, found):
    a, b = flows(2)
    (total,) = canonical_totals(np.array([a, -a - weight * b, b]))
    np.testing.assert_allclose(total, [1, 1, found], rtol=1e-4)


def test_a_small_weight_on_a_fast_state_is_found():
    """As when cells are counted one by one, and their food is weighed."""
    ((food, cells),) = find_totals(flows(1) * [[-1e-13], [1]], np.ones(2))
    assert cells / food == pytest.approx(1e-13, rel=1e-9, abs=0)


@pytest.mark.parametrize(("weight", "pivot"), [(1e-3, 0), (1e-5, 1)])
def test_a_state_of_little_weight_is_not_a_pivot(weight, pivot):
    a, b = flows(2)
    rates = np.array([a, b, -weight * a - b, -2 * weight * a - b])
    totals = np.array(canonical_totals(rates))
    np.testing.assert_allclose(totals @ rates, 0, atol=1e-9)
    assert np.count_nonzero(totals, axis=0).tolist().index(1) == pivot


@pytest.mark.parametrize(("finite", "count"), [(3, 1), (2, 0)])
def test_a_total_needs_more_finite_samples_than_states(finite, count):
    rates = flows(1) * [[1], [-1]]
    rates[0, finite:] = np.nan
    assert find_totals(rates, np.ones(2)).shape == (count, 2)


def test_a_constant_state_is_a_total_but_not_a_canonical_one():
    totals = find_totals(flows(1) * [[1], [0], [-3]], np.ones(3))
    assert len(totals) == 2
    assert canonical(totals, np.ones(3)) == ((1, 0, 0.3333333333),)


def test_canonical_totals_do_not_depend_on_the_samples():
    stoichiometry = np.array([[-1, 1], [-2, 0], [1, -1], [0, 3]])
    found = {
        repr(canonical_totals(stoichiometry @ flows(2, seed=seed), np.full(4, 1.0 + seed)))
        for seed in range(10)
    }
    assert found == {"((1.0, 0.0, 1.0, 0.0), (0.0, 1.0, 2.0, 0.6666666667))"}


def test_a_structure_keeps_every_total_in_any_coordinates():
    def field(t, x, p):
        infection, exchange = x[0] * x[1], 1 + x[2] - x[3]
        return np.array([-infection, infection, -exchange, exchange])

    structure = find_structure(Probes(field, np.ones((4, 1)), np.ones((1, 1))), np.zeros(4, bool))
    assert structure.all_totals == structure.linear().all_totals == ((1, 1, 0, 0), (0, 0, 1, 1))
    assert (structure.totals, structure.linear().totals) == (((1, 1, 0, 0),), ())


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
@pytest.mark.parametrize("is_seen", [True, False], ids=["in time", "by a clock among the states"])
def test_a_brief_cull_lowers_the_total(is_seen):
    clock = "t" if is_seen else "c"
    equations = SIRS | {"R": SIRS["R"] + f" - 0.5*({clock} > 30)*({clock} < 30.9)*R", "c": "1"}
    dataset = sweep_equations(
        equations, parameters={"b": 1, "w": 0.1}, initial=OUTBREAK | {"c": 0}, solver={"until": 40}
    )
    assert bool(dataset.encoding["sweeps"].plan.system.structure.totals) != is_seen
    recovered = dataset.sweeps.trajectory(times=np.linspace(30, 30.9, 200)).sel(state="R")
    lost = 0.5 * recovered.integrate("t").item()
    assert dataset["final"][:3].sum().item() == pytest.approx(1 - lost, abs=1e-4)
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
