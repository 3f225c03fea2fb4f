import numpy as np
import pytest

import sweeps
from support import sweep_equations


def test_a_bistable_model_returns_a_start_that_goes_elsewhere():
    dataset = sweeps.sweep("naji")
    answers = dataset.sweeps.check(global_stability=True, permanence=True, count=128)
    assert [answer.holds for answer in answers.values()] == [False, False]
    other = sweeps.sweep("naji", initial=answers["global_stability"].counterexample)
    assert other.sweeps.regimes() == "E8"


@pytest.mark.slow
def test_evidence_is_not_worded_as_proof():
    answers = sweeps.sweep(**sweeps.read_study("syn_ecosystem_checks")).sweeps.check()
    assert [answer.holds for answer in answers.values()] == [True] * 3
    assert all("not proof" in str(answer) for answer in answers.values())
    assert len(answers["permanence"].table) == 31


@pytest.mark.slow
def test_a_heteroclinic_cycle_is_not_permanent_though_every_face_can_be_invaded():
    answer = sweeps.sweep("may_leonard").sweeps.check(permanence=True, count=8)["permanence"]
    assert answer.table["invadable"].all()
    assert answer.holds is False


def test_a_rising_candidate_is_refuted_where_it_rises():
    dataset = sweeps.sweep("verhulst")
    answer = dataset.sweeps.check(lyapunov_function=lambda y, p: (y[0] - p.K / 2) ** 2)
    assert 5 < answer["lyapunov_function"].counterexample["x"] < 10


def test_invasion_rates_and_the_map_of_stable_equilibria():
    dataset = sweeps.sweep("rosenzweig_macarthur", {"K": [0.3, 1, 3]})
    prey_alone = dataset.sweeps.equilibria(K=1).set_index("regime").loc["equilibrium_N"]
    assert prey_alone["invasion P"] == pytest.approx(1.25 / 2 - 0.4)
    assert np.isnan(prey_alone["invasion N"])
    both = dataset.sweeps.equilibrium_map().sel(regime="equilibrium_N+P")
    assert (both["feasible"].values.tolist(), both["stable"].values.tolist()) == (
        [0, 1, 1],
        [0, 1, 0],
    )


def test_a_constant_candidate_is_no_evidence():
    answers = sweeps.sweep("verhulst").sweeps.check(lyapunov_function="1")
    assert answers["lyapunov_function"].holds is None


PLANE = {"x": "-x + y", "y": "-2*y"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equations", "candidate", "holds"),
    [
        ({"x": "x"}, "-x^2", False),
        ({"x": "1"}, "-x", False),
        ({"x": "x - x^3"}, "(x^2 - 1)^2", False),
        ({"x": "0.001*x - x^3"}, "x^2", False),
        ({"x": "x*(2 - x)"}, "x - x_eq*log(x)", True),
        ({"x": "-x + 0.5*x*sin(t)"}, "x^2", None),
        (PLANE, "y^2", False),
        ({"x": "-x", "y": "-y"}, "(x - 3*y)^2", False),
        (PLANE, "(x + y)^2 + y^4", True),
        ({"x": "-x", "y": "-2*y"}, "(y - x^2)^2", False),
        ({"x": "x*(1 - x - y)", "y": "y*(x - 2)"}, "x - x_eq*log(x) + y - y_eq*log(y)", True),
        ({"x": "y - x*y", "y": "x*y - y"}, "y - y_eq*log(y)", True),
    ],
)
def test_a_lyapunov_function_needs_a_strict_minimum(equations, candidate, holds):
    dataset = sweep_equations(
        equations, initial=dict.fromkeys(equations, 1), solver={"max_steps": 20_000}
    )
    answer = dataset.sweeps.check(lyapunov_function=candidate, count=16)["lyapunov_function"]
    assert answer.holds is holds, answer.text


@pytest.mark.slow
@pytest.mark.parametrize("start", [0.5, 1])
def test_a_basin_too_small_for_the_sample_refutes_global_stability(start):
    dataset = sweep_equations({"x": "x*(x - 1e-5)*(1 - x)"}, initial={"x": start})
    assert dataset.sweeps.check(global_stability=True, count=16)["global_stability"].holds is False


@pytest.mark.slow
def test_a_species_whose_sign_does_not_matter_can_still_be_lost():
    dataset = sweep_equations({"x": "x*(1 - x)", "y": "y*(x - 2)"}, initial={"x": 1, "y": 1})
    assert dataset.sweeps.check(permanence=True, count=8)["permanence"].holds is False


@pytest.mark.slow
def test_shares_that_cannot_turn_negative_have_no_negative_equilibria():
    dataset = sweep_equations(
        {a: f"(v + v*{a})*(1 - A - B) - {a}/v - s*A*B" for a in "AB"},
        parameters={"v": 3, "s": 1},
        initial={"A": 0, "B": 0},
        continuation={"parameter": "s", "from": 0, "to": 5},
    )
    assert (dataset.sweeps.equilibria()[["A", "B"]].to_numpy() > 0).all()
    assert (dataset.sweeps.branches()["final"] >= 0).all()
    assert dataset.sweeps.bifurcations().query("type == 'pitchfork'")["s"].tolist() == [
        pytest.approx(1.6875)
    ]
    assert (dataset.sweeps.equilibria(A=0, B=3)[["A", "B"]].to_numpy() < 0).any()


def test_another_model_is_refused_unless_jax_may_be_the_cause():
    def logistic(capacity):
        return sweeps.Model(lambda t, y, p: y * (1 - y / capacity), ["x"], initial={"x": 1})

    dataset = sweeps.sweep(logistic(2))
    assert dataset.sweeps.equilibria(model=logistic(2))["x"].max() == pytest.approx(2)
    with pytest.raises(sweeps.StudyError, match="its code differs"):
        dataset.sweeps.equilibria(model=logistic(3))
    with pytest.warns(UserWarning, match="JAX 0.1"):
        dataset.assign_attrs(versions='{"jax": "0.1"}').sweeps.equilibria(model=logistic(3))
