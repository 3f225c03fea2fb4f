"""Models with space. The Brusselator's Turing points are known in closed form."""

import shutil

import numpy as np
import pytest

import sweeps
from support import DATA, regimes
from sweeps.cli import main
from sweeps.errors import StudyError
from sweeps.figures.choice import render_all
from sweeps.study.study import build_study

A, LENGTH = 2.0, 12.0


def brusselator(**space):
    space = {"length": "L", "cells": 48, "diffusion": {"u": 1, "v": "D"}} | space
    return {
        "model": {"equations": {"u": "a - (b + 1)*u + u^2*v", "v": "b*u - u^2*v"}, "space": space},
        "parameters": {"a": A, "b": 3.2, "D": 8, "L": LENGTH},
        "initial": {"u": "a + exp(-(x - 1)^2)/10", "v": "b/a"},
    }


def onset(squares, diffusion=8.0):
    """The least b at which a wave with one of these squared wavenumbers grows, and its mode."""
    thresholds = (1 + squares) * (1 + A**2 / (diffusion * squares))
    return thresholds.min(), thresholds.argmin() + 1


def squares(waves_in_a_mode=0.5):
    return (2 * np.pi * waves_in_a_mode * np.arange(1, 40) / LENGTH) ** 2


@pytest.mark.slow
def test_a_pattern_is_a_regime_that_begins_at_a_turing_point(capsys):
    dataset = sweeps.sweep(**brusselator(), sweep={"b": [2.5, 2.8, 3.0]})
    value, mode = onset((2 * 47 / LENGTH * np.sin(np.pi * np.arange(1, 40) / 94)) ** 2)
    assert regimes(dataset) == ["equilibrium_u+v"] * 2 + ["patterned_equilibrium_u+v"]
    assert dataset["mode"].values.tolist() == [0, 0, mode]
    (row,) = dataset.sweeps.transitions().itertuples()
    assert (row.cause, row.mode, row.at) == ("turing", mode, pytest.approx(value, rel=1e-8))
    assert [name for name, _ in render_all(dataset)] == ["diagram.png", "profiles.png"]
    assert "coarse" not in capsys.readouterr().err


@pytest.mark.slow
def test_turing_curves_bound_the_stable_region_mode_by_mode():
    table = {
        "parameter": "b",
        "from": 1,
        "to": 4.9,
        "second": {"parameter": "D", "from": 1, "to": 60},
    }
    dataset = sweeps.sweep(**brusselator(), solver={"until": 1}, continuation=table)
    (row,) = dataset.sweeps.bifurcations().itertuples()
    assert (row.type, row.b, row.mode) == ("turing", pytest.approx(onset(squares())[0]), 3)
    branches = dataset.sweeps.branches()
    curves = branches.isel(point=branches["mode"] > 0)
    expected = [onset(squares(), diffusion)[0] for diffusion in curves["D"].values]
    np.testing.assert_allclose(curves["b"], expected, rtol=1e-5)
    assert set(curves["mode"].values) == {2, 3, 4} and (branches["type"] == "turing").sum() == 3
    assert curves["D"].max() == pytest.approx(60) and curves["b"].max() == pytest.approx(4.9)


@pytest.mark.slow
def test_on_a_ring_a_shifted_pattern_is_the_same_attractor():
    study = brusselator(boundary="periodic") | {
        "initial": {"u": "a + cos(pi*(x - c)/3)/9", "v": 1.6}
    }
    dataset = sweeps.sweep(**study, sample={"count": 4, "ranges": {"c": {"from": 0, "to": 5}}})
    assert (dataset["mode"] == 2).all() and (dataset["attractor"] == 1).all()
    found = dataset.isel(sample=0).sweeps.bifurcations({"parameter": "b", "from": 1, "to": 4})
    assert found[["b", "mode"]].values.tolist() == [pytest.approx(onset(squares(1)))]


@pytest.mark.slow
@pytest.mark.parametrize("cells", [3, 8])
def test_too_few_cells_are_pointed_out_even_if_they_hide_the_pattern(cells, capsys):
    dataset = sweeps.sweep(**brusselator(cells=cells))
    assert bool(dataset["mode"]) == (cells == 8)
    assert f"{cells} cells are too coarse" in capsys.readouterr().err


@pytest.mark.parametrize(("boundary", "order"), [("closed", 2), ("periodic", 6)])
def test_a_wave_decays_at_its_rate(boundary, order):
    space = {
        "length": 2,
        "cells": 40,
        "boundary": boundary,
        "diffusion": {"c": "D"},
        "order": order,
    }
    model = sweeps.Model(lambda t, c, p: -c, ["c"], {"D": 0.1}, {"c": "cos(pi*x)"}, space=space)
    dataset = sweeps.sweep(model, solver={"until": 1, "rtol": 1e-9})
    exact = np.cos(2 * np.pi * dataset["position"]) * np.exp(-1 - 0.1 * np.pi**2)
    np.testing.assert_allclose(dataset["final"][0], exact, atol=4e-4 if order == 2 else 1e-8)
    assert dataset["mode"] == (2 if boundary == "closed" else 1)


@pytest.mark.slow
def test_a_population_needs_a_large_enough_patch():
    """With growth r cos(pi x / L) - 1/4, its threshold is a characteristic value of Mathieu's."""
    from scipy.optimize import brentq
    from scipy.special import mathieu_a

    space = {"length": "L", "cells": 40, "diffusion": {"N": 1}}
    model = {"equations": {"N": "N*(cos(pi*x/L) - 1/4 - N)"}, "space": space}
    dataset = sweeps.sweep(model, {"L": [1, 2, 3, 4]}, initial={"N": "where(x < L/4, 1, 0)"})
    exact = brentq(lambda L: mathieu_a(0, 2 * (L / np.pi) ** 2) + (L / np.pi) ** 2, 1, 4)
    (row,) = dataset.sweeps.transitions().itertuples()
    assert (row.below, row.above) == ("equilibrium_none", "patterned_equilibrium_N")
    assert (row.cause, row.at) == ("transcritical", pytest.approx(exact, rel=1e-3))
    with pytest.raises(StudyError, match="depend on the position"):
        dataset.sweeps.equilibria(L=2)


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"cells": 1001}, "model.space.cells: .* at most 1,000 cells"),
        ({"boundary": "periodc"}, "model.space.boundary: .*periodic"),
        ({"diffusion": {"w": 1}}, "model.space.diffusion.*'w'"),
        ({"diffusion": {"u": "1 + x"}}, "model.space.diffusion.u: must be the same at every 'x'"),
        ({"diffusion": {"u": "v"}}, "model.space.diffusion.u: depends on 'v'"),
        ({"length": "width"}, "model.space.length: .*'width'"),
        ({"length": "-L"}, "model.space.length: must be above zero"),
        ({"diffusion": {"u": -1}}, "model.space.diffusion.u: must not be negative"),
        ({"order": 3}, "model.space.order"),
    ],
)
def test_a_faulty_space_is_named(space, message):
    with pytest.raises(StudyError, match=message):
        sweeps.sweep(**brusselator(**space))


def test_a_model_with_its_own_x_calls_the_position_so():
    space = {"length": 1, "cells": 5, "diffusion": {"x": 1}}
    model = {"name": "lotka_volterra", "space": space}
    study = build_study({"model": model, "initial": {"x": "1 + position"}})
    assert build_study(study.describe()).model.space == study.model.space


STORED = """
model = { name = "reaction_diffusion" }
sweep = { d2 = [2, 100], d1 = [1] }
"""


@pytest.mark.slow
def test_a_store_from_before_modes_opens_and_is_kept_until_it_is_damaged(tmp_path):
    """Release 0.1.0 wrote it."""
    shutil.unpack_archive(DATA / "format_1_space.zip", folder := tmp_path / "results")
    (study := tmp_path / "study.toml").write_text(STORED)
    before = sweeps.open(folder).load()
    assert main(["run", str(study), "--out", str(folder)]) == 0
    assert sweeps.open(folder).load().equals(before)
    assert before.isel(d1=0).sweeps.plot().has_data()
    assert before.sweeps.trajectory(d2=2, until=1).shape == (401, 2, 65)

    shutil.rmtree(folder / "sweep.zarr" / "kind" / "c")
    assert main(["run", str(study), "--out", str(folder)]) == 0
    after = sweeps.open(folder).load()
    assert after["mode"].values.tolist() == [[0], [4]]
    np.testing.assert_allclose(after["final"], before["final"], atol=1)
