"""Every point says why: the `reason` variable, the summary, and `explain`."""

import numpy as np
import pytest

import sweeps
from support import sweep_equations
from sweep_kernels.outcome import Kind
from sweep_kernels.reasons import REASONS, Reason
from sweeps.cli import main
from sweeps.commands.summary import summary
from sweeps.plan.plan import Plan

HOPF = 33 / 17  # of K
SCREEN = 50  # lines


def flat(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def enriched():
    return sweeps.sweep("rosenzweig_macarthur", {"K": [1, HOPF, 5], "P": [0.1 + 0.2, 1]})


def test_each_point_has_a_reason_of_its_kind_and_explain_tells_the_same(enriched, monkeypatch):
    monkeypatch.delattr(Plan, "covering")  # these lie within the study
    for index in np.ndindex(3, 2):
        point = enriched.isel(dict(zip(("K", "P"), index)))
        reason, text = REASONS[point["reason"].item()], point.sweeps.explain()
        assert reason.kind == point["kind"]
        assert f"({reason.name.lower()})" in text
        assert ("Try next" in text) == (reason.kind == Kind.UNDECIDED)
        assert ("as good as the integration" in flat(text)) == (reason == Reason.PROVED)
        assert "differs" not in text
        assert len(text.splitlines()) < SCREEN


def test_the_story_gives_the_verdict_and_then_the_evidence(enriched):
    text = enriched.sweeps.explain(K=1, P=1)
    assert isinstance(text, str)
    assert repr(text) == text
    assert text.startswith("Point: K = 1, P = 1\n")
    assert "Equilibrium: N = 0.470588, P = 0.249135" in text
    assert text.index("Reason:") < text.index("DECIDED") < text.index("Ended after")
    assert "times)" in enriched.sweeps.explain(K=HOPF, P=1)


def test_the_point_is_chosen_as_for_a_trajectory(enriched):
    text = enriched.sweeps.explain(K=5, P=1)
    assert enriched.sweeps.explain({"K": 5}, P=1) == text
    assert enriched.sel(K=5, P=1).sweeps.explain() == text
    assert enriched.sel(K=[5], P=1).sweeps.explain() == text
    assert enriched.sel(K=1, P=1).sweeps.explain(K=5) == text
    assert "the study's own value: P." in enriched.sweeps.explain(K=5)
    outside = enriched.sweeps.explain(P=1)
    assert "K = 15" in outside
    assert "outside" in outside
    with pytest.raises(sweeps.StudyError, match=r"explain: .*'KK'"):
        enriched.sweeps.explain(KK=1)
    with pytest.raises(sweeps.StudyError, match="explain: K"):
        enriched.sweeps.explain(K="many")
    with pytest.raises(sweeps.StudyError, match="drop=True"):
        enriched.sel(K=1, drop=True).sweeps.explain()


def test_a_stored_kind_that_differs_is_pointed_out_for_that_point_only(enriched):
    changed = enriched.copy(deep=True)
    changed["kind"][0, 0] = changed["regime"][0, 0] = Kind.UNDECIDED
    assert "stored result differs: it is undecided" in changed.sweeps.explain(K=1, P=0.3)
    for other in ({"P": 1}, {"P": 0.31}, {"P": 0.3, "r": 0.7}):
        assert "differs" not in changed.sweeps.explain(other, K=1)


def test_outside_the_study_a_state_that_could_vanish_may_be_fed():
    dataset = sweep_equations({"x": "c - x"}, parameters={"c": 0}, initial={"x": 1})
    assert "Equilibrium: x = 2\n" in dataset.sweeps.explain(c=2)


def test_a_sample_of_a_stored_function_on_xla(tmp_path):
    model = sweeps.Model(lambda t, y, p: y * (1 - y), ["x"])
    sample = {"count": 4, "ranges": {"x": {"from": 0.1, "to": 2}}}
    sweeps.sweep(model, sample=sample, solver={"engine": "xla"}, store=tmp_path)
    point = sweeps.open(tmp_path).isel(sample=3)
    with pytest.raises(sweeps.StudyError, match="pass model="):
        point.sweeps.explain()
    text = point.sweeps.explain(model=model)
    assert text.startswith(f"Point: x = {point['x'].item():.12g}\n\n")
    assert "DECIDED" in text


@pytest.mark.parametrize(
    ("field", "tables", "words"),
    [
        ("-x", {"solver": {"until": 2}}, "at t = 2."),
        ("sin(t) - x", {"model": {"forcing_period": "2*pi"}}, "Period: 6.28319"),
        ("sqrt(x - 2)", {}, f"Try next: {Reason.FIELD_NOT_FINITE.advice}"),
        ("x^2", {}, "Kind: unbounded"),
    ],
)
def test_other_kinds_of_study(field, tables, words):
    assert words in sweep_equations({"x": field}, initial={"x": 1}, **tables).sweeps.explain()


@pytest.mark.slow
def test_profiles_are_told_by_their_ranges():
    text = sweeps.sweep("reaction_diffusion", solver={"until": 1}).sweeps.explain()
    assert "least to greatest over space" in text
    assert len(text) < 2000


def test_the_summary_counts_by_reason_with_advice(enriched):
    lines = summary(enriched.isel(P=[1]), {})
    reason = REASONS[enriched["reason"][1, 1].item()]
    assert lines[-3] == "Undecided: 1. Failed: 0."
    assert lines[-2].startswith("  1 undecided: ")
    assert reason.meaning in lines[-2]
    assert lines[-1] == f"    Try next: {reason.advice}"


@pytest.mark.parametrize(
    "varied",
    [
        "sweep = { reason = [0.5, 1.5, 2.5] }",
        "sample = { count = 4, ranges = { reason = { from = 0.5, to = 2.5 } } }",
    ],
)
def test_a_study_may_vary_a_name_called_reason(varied, tmp_path, capsys):
    (tmp_path / "study.toml").write_text(
        f'model.equations.x = "sqrt(reason - 1) - x"\ninitial.x = 1\n{varied}'
    )
    for _ in range(2):
        assert main(["run", str(tmp_path / "study.toml"), "--out", str(tmp_path)]) == 0
        printed = capsys.readouterr()
        assert "leave out their variable 'reason'" in printed.err
        assert "1 failed: field not finite" in printed.out
    dataset = sweeps.open(tmp_path).load()
    assert "reason" in dataset.coords
    settled = dataset.where(dataset["kind"] == Kind.EQUILIBRIUM, drop=True)
    first = settled.isel(dict.fromkeys(settled["kind"].dims, 0))
    assert first.sweeps.explain().startswith(f"Point: reason = {first['reason'].item():.12g}\n")


def test_a_parameter_called_reason_may_be_continued():
    wanted = {"parameter": "reason", "from": -1, "to": 1}
    dataset = sweep_equations({"x": "x*(reason - x)"}, initial={"x": 1}, continuation=wanted)
    assert dataset["reason"].dtype == "int8"
    assert dataset.sweeps.bifurcations()["reason"].tolist() == pytest.approx([0], abs=1e-6)
