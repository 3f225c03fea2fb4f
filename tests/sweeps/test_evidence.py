import numpy as np
import pytest

import sweeps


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
