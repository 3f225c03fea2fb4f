"""Disks that are not Linux's usual one, a folder that is lost, and exports."""

import os

import numpy as np
import pytest
import xarray as xr
from zarr.storage import LocalStore

import sweeps
from support import sweep_equations
from sweeps.storage.location import Location
from sweeps.storage.locking import locked
from sweeps.storage.writing import Store


@pytest.fixture
def ignoring_case(monkeypatch):
    """As on macOS and Windows, a name keeps the spelling with which it was made."""

    def as_stored(folder, key):
        parts = []
        for part in key.split("/"):
            there = folder.joinpath(*parts).glob("*")
            parts.append(next((x.name for x in there if x.name.lower() == part.lower()), part))
        return "/".join(parts)

    def patched(method):
        return lambda self, key, *more, **named: method(
            self, as_stored(self.root, key), *more, **named
        )

    for name in ("get", "set", "exists", "delete", "delete_dir", "list_dir"):
        monkeypatch.setattr(LocalStore, name, patched(getattr(LocalStore, name)))


def alike_but_for_case(store, **options):
    axes = {"k": [1, 2, 3], "K": [10, 20], "Mean": [100]}
    sample = {"count": 2, "ranges": {"MEAN": {"from": 0, "to": 1}}}
    rate = {"x": "k + K + Mean + MEAN - x"}
    return sweep_equations(rate, axes, initial={"x": 1}, sample=sample, store=store, **options)


def test_names_that_differ_only_in_case_keep_their_own_names_where_they_can(tmp_path):
    alike_but_for_case(tmp_path)
    assert {"k", "K", "Mean", "MEAN"} <= set(xr.open_zarr(tmp_path / "sweep.zarr").coords)


def test_names_that_differ_only_in_case_stay_apart_on_any_disk(tmp_path, request):
    expected = alike_but_for_case(None)
    request.getfixturevalue("ignoring_case")
    for options in ({}, {}, {"overwrite": True}):
        found = alike_but_for_case(tmp_path, **options)
        assert found.equals(expected)
        assert found["mean"].sel(k=2, K=20).equals(expected["mean"].sel(k=2, K=20))
    assert found.sweeps.shares()["points"].sum() == 12


def test_a_disk_needs_no_hard_links(tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    assert sweeps.sweep("verhulst", {"K": [1, 2]}, store=tmp_path)["final"].max() == 2


@pytest.mark.parametrize("scheme", ["local://", "file://"])
def test_a_new_folder_may_be_named_by_a_url(scheme, tmp_path):
    sweeps.sweep("verhulst", {"K": [1, 2]}, store=f"{scheme}{tmp_path}/new/folder")
    assert sweeps.open(f"{scheme}{tmp_path}/new/folder").equals(
        sweeps.open(tmp_path / "new/folder")
    )


@pytest.mark.parametrize("scheme", ["", "memory://"])
def test_a_writer_that_outlives_its_run_changes_nothing(scheme, tmp_path):
    folder = f"{scheme}{tmp_path}"
    sweeps.sweep("verhulst", {"K": [1, 2]}, store=folder)
    with locked(Location.of(folder)) as claim:
        store = Store(claim.zarr)
    before = sweeps.sweep("verhulst", {"K": [3, 4]}, store=folder, overwrite=True).load()
    for change in (
        lambda: store.write((slice(0, 2),), {"period": np.ones(2)}),
        lambda: store.array("attractor").__setitem__(slice(None), 7),
        lambda: store.forget("attractor"),
        lambda: store.publish(complete=0),
        lambda: claim.write("regimes.png", b""),
    ):
        with pytest.raises(sweeps.RunError, match="another run has taken it over"):
            change()
    assert sweeps.open(folder).identical(before)


@pytest.mark.parametrize("states", [1, pytest.param(30, marks=pytest.mark.slow)])
def test_results_go_to_netcdf_with_any_names_and_any_number_of_survivors(states, tmp_path):
    rates = {f"ξ{i}": f"β - ξ{i}" for i in range(states)}
    dataset = sweep_equations(
        rates, {"β": [1, 2]}, initial=dict.fromkeys(rates, 3), title="Ökologie"
    )
    dataset.to_netcdf(tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as again:
        assert again.equals(dataset)
        assert again.sweeps.regimes().equals(dataset.sweeps.regimes())
