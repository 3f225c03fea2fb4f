import tomllib
from pathlib import Path

import numpy as np
import pytest

import sweeps
from support import fell_back_to_xla, kinds, regimes

SWEEPS = tomllib.loads((Path(__file__).parents[1] / "data" / "naji_sweeps.toml").read_text())
PLANE = {"u1": np.linspace(0.8, 2.2, 48), "u2": np.linspace(0.5, 2, 48)}


@pytest.mark.parametrize(
    ("parameter", "engine"),
    [(name, "simd") for name in SWEEPS]
    + [pytest.param(name, "xla", marks=pytest.mark.slow) for name in ("u1", "u2")],
)
def test_one_parameter_sweeps_give_their_transitions(parameter, engine):
    expected = SWEEPS[parameter]
    axis = {parameter: np.linspace(*expected["range"], 61)}
    dataset = sweeps.sweep("naji", axis, solver={"engine": engine})
    found = dataset.sweeps.transitions()
    assert regimes(dataset)[0] == expected["first"]
    assert list(found["above"]) == [above for _, above, _ in expected["transitions"]]
    for row, (at, _, cause) in zip(found.itertuples(), expected["transitions"]):
        assert row.cause == cause
        assert row.at == pytest.approx(at, abs=1e-6 if cause == "transcritical" else 1e-5)


def test_stopping_early_agrees_with_integrating_for_very_long():
    settled = sweeps.sweep("naji", PLANE)
    late = sweeps.sweep("naji", PLANE, solver={"until": 1e6, "rtol": 1e-9})
    assert set(np.ravel(kinds(settled))) == {"equilibrium"}
    assert settled["final"].min() == 0
    np.testing.assert_allclose(settled["final"], late["final"], atol=1e-6)


def test_results_do_not_depend_on_the_chunks():
    axis = {"u1": np.linspace(1.1, 1.8, 30)}
    first, *others = (sweeps.sweep("naji", axis, output={"chunk_points": n}) for n in (1, 7, 1024))
    for other in others:
        assert first.equals(other)


def test_absent_species_cannot_invade_but_a_missing_stage_is_refilled():
    dataset = sweeps.sweep("naji", {"x3": [0, 0.6], "x4": [0, 0.5]}, initial={"x5": 0})
    assert regimes(dataset) == [["E3", "E9"], ["E9", "E9"]]


def test_every_kernel_of_the_main_job_runs_on_simd():
    dataset = sweeps.sweep("naji", {"u1": [1.2, 1.2777]})
    assert not fell_back_to_xla(dataset)
