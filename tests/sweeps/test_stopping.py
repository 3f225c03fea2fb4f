"""A run can be ended at any moment, ends when it is told to, and never waits for ever."""

import multiprocessing
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import sweeps
from sweeps.cli import main

pytestmark = pytest.mark.slow

KILLS = 100
STUDY = """
model = { name = "rosenzweig_macarthur" }
sweep = { K = { from = 0.5, to = 8, points = 96 } }
continuation = { parameter = "K", from = 0.5, to = 8, cycles = true }
output = { chunk_points = 16 }
"""
SPECIES = """
import numpy as np, sweeps
n, random = 50, np.random.default_rng(0)
A = np.eye(n) + 0.3 * random.random((n, n)) / n
names = [f"x{i}" for i in range(n)]
model = sweeps.Model(lambda t, y, p: y * (p.r - A @ y), names, {"r": 1}, dict.fromkeys(names, 0.1))
for _ in range(3):
    solver = {"method": "rodas4", "until": 50}
    ds = sweeps.sweep(model, {"r": np.linspace(1, 2, 128)}, solver=solver,
                      output={"chunk_points": 16}, threads=8)
    assert np.allclose(ds["final"][0], np.linalg.solve(A, np.ones(n)))
"""


def phase_of(folder):
    store = folder / "sweep.zarr"
    if len(list(store.glob("kind/c/?"))) < 6:
        return "chunks"
    if sweeps.open(folder).attrs["complete"]:
        return "figures"
    return "continuation" if len(list(store.glob("attractor/c/?"))) == 6 else "numbering"


def results_in(folder):
    dataset, branches = (
        sweeps.open(folder).load(),
        xr.open_zarr(folder / "sweep.zarr", group="branches"),
    )
    del dataset.attrs["identity"]
    return dataset, branches, {x.name: x.read_bytes() for x in folder.glob("[!.]*") if x.is_file()}


def test_a_run_killed_at_a_hundred_moments_ends_as_if_undisturbed(tmp_path):
    """Each kill comes a random while after the run reaches a random phase."""
    # The server has imported all there is, but has not started JAX, so it is safe to fork.
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["sweeps.cli", "sweeps.figures.choice"])
    (study := tmp_path / "study.toml").write_text(STUDY)
    random, phases, kills, rounds = np.random.default_rng(0), [], 0, 0
    written = ["", "kind/c/2", "kind/c/5", "attractor/c/0", "attractor/c/5", "branches"]
    marks = ["", *(f"sweep.zarr/{name}" for name in written), "transitions.csv"]
    assert main(["run", str(study), "--out", str(tmp_path / "calm")]) == 0
    expected = results_in(tmp_path / "calm")
    while kills < KILLS:
        folder, rounds = tmp_path / str(rounds), rounds + 1
        arguments = ["run", str(study), "--out", str(folder)]
        for mark in sorted(random.integers(len(marks), size=10)):
            (process := processes.Process(target=main, args=(arguments,))).start()
            while process.is_alive() and not (folder / marks[mark]).exists():
                time.sleep(0.001)
            process.join(10 ** random.uniform(-3, -0.3))
            process.kill()
            process.join()
            assert process.exitcode in (0, -signal.SIGKILL)
            kills += process.exitcode != 0
            phases.append(phase_of(folder))
        assert main(arguments) == 0
        dataset, branches, files = results_in(folder)
        assert dataset.identical(expected[0]) and branches.identical(expected[1])
        assert files == expected[2]
    assert set(phases) == {"chunks", "numbering", "continuation", "figures"}


@pytest.mark.parametrize("thread", ["main", "worker"])
def test_a_signal_ends_a_run_that_is_inside_a_call_that_never_returns(thread, tmp_path):
    script = f"""
import ctypes, sys
from sweeps import cli
from sweeps.plan.plan import Plan
def never(*arguments):
    print(flush=True)
    lock = ctypes.create_string_buffer(128)
    for _ in range(2):
        ctypes.CDLL(None).pthread_mutex_lock(lock)
Plan.{"__init__" if thread == "main" else "compute"} = never
cli.run_and_exit(["run", "naji_u2", "--out", sys.argv[1]])
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], **pipes) as process:
        try:
            process.stdout.readline()
            time.sleep(0.2)
            process.terminate()
            assert process.communicate(timeout=60)[1].count("Interrupted") == 1
        finally:
            process.kill()
    assert process.returncode == 130


def test_many_threads_that_factorise_matrices_do_not_deadlock():
    subprocess.run([sys.executable, "-c", SPECIES], check=True, timeout=300)
