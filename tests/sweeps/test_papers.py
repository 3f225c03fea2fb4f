from types import SimpleNamespace

import numpy as np
import pytest

from support import PAPER_CASES, kinds
from sweeps.cli import main
from sweeps.models.builtin import BUILT_IN
from sweeps.papers.cases import crossings, run_case

NEUTRAL = {"neutral_cycle": "periodic", "continuum": "equilibrium"}
# Each model compiles anew, so the quick run takes those with the hardest cases.
QUICK = {"naji", "refuge", "may_leonard", "gompertz_gpd"}


def cases_with(key):
    return [
        pytest.param(case, known, id=name, marks=[] if case["model"] in QUICK else pytest.mark.slow)
        for name, (case, known) in PAPER_CASES.items()
        if key in known
    ]


@pytest.mark.parametrize(("case", "known"), cases_with("kind"))
def test_a_case_gets_its_outcome_and_its_trajectory(case, known):
    dataset = run_case(case)
    states = dataset["state"].values.tolist()
    assert kinds(dataset) == NEUTRAL.get(known["kind"], known["kind"])
    assert bool(dataset["neutral"]) == (known["kind"] in NEUTRAL)
    assert list(dataset["state"][dataset["survives"]]) == known.get("survivors", states)
    for state, value in known.get("attractor", {}).items():
        np.testing.assert_allclose(dataset["final"].sel(state=state), value, rtol=1e-7)
    if "period" in known:
        assert dataset["period"] == pytest.approx(known["period"], rel=1e-7)

    if at := known.get("state_at"):
        found = dataset.sweeps.trajectory(times=[at["t"]])
        for state in states:
            np.testing.assert_allclose(found.sel(state=state), at[state], rtol=1e-5, atol=1e-290)
    if at := known.get("log10_state_at"):
        found = dataset.sweeps.trajectory(times=[at["t"]]).values[0]
        expected = [10 ** at[state] for state in states]
        np.testing.assert_allclose(found, expected, rtol=5e-3, atol=1e-300)
    if at := known.get("profile_at"):
        found = dataset.sweeps.trajectory(times=[at["t"]]).sel(x=at["x"])[0]
        np.testing.assert_allclose(found, [at[state] for state in states], rtol=1e-5)
    if "crossings" in known:
        expected = [
            (pytest.approx(each["t"], rel=1e-4), each["rising"], each["falling"])
            for each in known["crossings"]
        ]
        assert crossings(dataset, case["crossings_until"]) == expected


@pytest.mark.parametrize(("case", "known"), cases_with("equilibria"))
def test_every_equilibrium_is_found_and_no_other(case, known):
    dataset = run_case(case)
    found = dataset.sweeps.equilibria()[["unstable_dim", *dataset["state"].values]].to_numpy()
    matches = np.isclose(found[:, None], known["equilibria"], rtol=1e-7, atol=0).all(axis=2)
    assert matches.any(axis=0).all()
    others = found[~matches.any(axis=1), 1:]
    if case["model"] == "naji":
        # Two more than the paper names: one prey with both predators.
        model = BUILT_IN["naji"].model
        p = SimpleNamespace(**model.parameters | case.get("parameters", {}))
        for state in others:
            assert (state[:2] == 0).sum() == 1 and (state[2:] > 0).all()
            assert np.abs(model.field(0, state, p)).max() < 1e-14
    else:
        assert not len(others)


@pytest.mark.parametrize(("case", "known"), cases_with("bifurcations"))
def test_the_listed_bifurcations_are_found(case, known):
    dataset = run_case(case)
    for point in known["bifurcations"]:
        name, value = point["parameter"], point["value"]
        table = {"parameter": name, "from": 0.6 * value - 0.1, "to": 1.5 * value + 0.1}
        found = dataset.sweeps.bifurcations(table)
        found = found[np.isclose(found[name], value, rtol=1e-8, atol=1e-8)]
        if point["type"] == "transcritical":
            assert list(found["type"]) == ["transcritical"]
        elif point["type"] == "degenerate_hopf":
            assert found[["type", "criticality"]].to_numpy().tolist() == [["hopf", "degenerate"]]
        elif point["type"] == "turing":
            assert found[["type", "mode"]].to_numpy().tolist() == [["turing", point["mode"]]]
        else:
            assert point["type"] == "equilibrium_at_infinity"
            ends = dataset.sweeps.branches(table)[["first_end", "last_end"]].to_dataarray()
            assert (ends == "it runs off to infinity").sum() == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PAPER_CASES if name.startswith("naji")])
def test_naji_figures_on_xla(name):
    case, known = PAPER_CASES[name]
    final = run_case(case, solver={"engine": "xla"})["final"]
    np.testing.assert_allclose(final, list(known["attractor"].values()), rtol=1e-7)


def test_the_command_prints_claims_beside_results(capsys):
    assert main(["papers", "naji_ridha"]) == 0
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("fig3c"))
    assert "Ends at E5." in row
    assert "equilibrium E5" in row
