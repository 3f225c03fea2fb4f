import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweeps

SAMPLE = {"count": 4, "ranges": {"x4": {"from": 0.1, "to": 1}}}


@pytest.mark.slow
def test_the_shipped_notebook_runs_with_a_progress_bar_and_no_warning(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(Path(__file__).parents[2] / "docs/enrichment.ipynb", 4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute(
        env={**os.environ, "MPLBACKEND": "inline"}
    )
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    assert "points/s" in str(outputs) or "widget" in str(outputs)
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 3
    assert "supercritical" in str(outputs)


@pytest.fixture(scope="module")
def dataset():
    return sweeps.sweep("naji", {"u1": np.linspace(1, 1.4, 5), "u2": [1.5, 1.6]}, sample=SAMPLE)


def test_methods_follow_a_selection(dataset):
    line = dataset.sel(u2=1.5).isel(sample=0)
    assert line.sweeps.transitions()["cause"][0] == "transcritical"
    assert list(dataset.isel(u1=2, u2=0).sweeps.basins().columns[:2]) == ["attractor", "kind"]
    point = line.isel(u1=2)
    assert point.sweeps.trajectory().sel(state="x4")[0] == point["x4"]
    assert point.sweeps.regimes().item() in list(point.sweeps.equilibria()["regime"])
    for selection in (
        line.sel(state="x2"),
        line.isel(u1=[3]),
        dataset.isel(sample=1, state=[0, 1]),
    ):
        assert selection.sweeps.plot().has_data()


def test_a_dataset_goes_through_netcdf(dataset, tmp_path):
    dataset.to_netcdf(tmp_path / "sweep.nc")
    with xr.open_dataset(tmp_path / "sweep.nc") as back:
        assert back.sweeps.basins().equals(dataset.sweeps.basins())
        np.testing.assert_array_equal(back["final"], dataset["final"])
        assert back.sweeps.plot().has_data()


def test_a_selection_that_cannot_be_answered_is_refused(dataset):
    dropped = dataset.isel(sample=0).sel(u2=1.6, drop=True)
    for method, cause in (
        (dropped.sweeps.transitions, "value of 'u2'"),
        (dataset.isel(u1=[]).sweeps.shares, "no points"),
        (dataset.where(dataset.u1 > 1.2).sweeps.basins, "gaps"),
    ):
        with pytest.raises(sweeps.StudyError, match=cause):
            method()
    kept = dataset.where(dataset.u1 > 1.25, drop=True)
    assert kept.sweeps.shares().equals(dataset.isel(u1=[3, 4]).sweeps.shares())


@pytest.mark.parametrize("axis", [[3], {"from": 3, "to": 5, "points": 1}], ids=["list", "range"])
def test_a_dropped_axis_of_one_value_keeps_that_value(axis):
    point = sweeps.sweep("verhulst", {"K": axis}, parameters={"K": 10}).squeeze("K", drop=True)
    assert point.sweeps.equilibria()["x"].max() == pytest.approx(3)
    assert point.sweeps.equilibria(K=4)["x"].max() == pytest.approx(4)
