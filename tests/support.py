"""Helpers shared by the tests."""

import contextlib
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import numpy as np

import sweeps
from sweep_kernels.compiler.native import host
from sweep_kernels.engines.kernel import Kernel, Table
from sweep_kernels.engines.simd import SimdKernel
from sweeps.papers.cases import read_papers

DATA = Path(__file__).parent / "data"
_KNOWN = tomllib.loads((DATA / "paper_cases.toml").read_text())
PAPER_CASES = {
    f"{name}.{case['id']}": (case, _KNOWN[name][case["id"]])
    for name, paper in read_papers().items()
    for case in paper["cases"]
}


def run_simd(function, *arguments, bits=64, target=None):
    """`function` of each point's arguments, on `simd` with no falling back to `xla`."""
    table = Table(np.shape(arguments[0])[-1])
    names = [f"argument{i}" for i in range(len(arguments))]
    for name, values in zip(names, arguments):
        table[name] = values
    kernel = Kernel("test", lambda row: {"out": function(*(row[name] for name in names))}, bits)
    SimdKernel(kernel, table, target or host(), None)(table, np.arange(table.size))
    return table["out"]


def sweep_equations(equations, sweep=None, model=None, **tables):
    return sweeps.sweep({"equations": equations, **(model or {})}, sweep, **tables)


def fell_back_to_xla(dataset):
    """The kernels of this model that `simd` could not take."""
    compiled = dataset.encoding["sweeps"].plan.system.engine._compiled
    return [name for name, kernel in compiled.items() if not isinstance(kernel, SimdKernel)]


@contextlib.contextmanager
def serving(folder, *options):
    """A real server on loopback: its URL and its process."""
    command = [sys.executable, "-m", "sweeps", "serve", str(folder), "--port", "0", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().split()[-1].partition("/?")[0], process
        finally:
            process.terminate()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


def kinds(dataset):
    """Each point's kind by name, read through the CF flags."""
    flags = dataset["kind"].attrs
    names = dict(zip(flags["flag_values"], flags["flag_meanings"].split()))
    return np.vectorize(names.get)(dataset["kind"].values).tolist()


def regimes(dataset):
    return dataset.sweeps.regimes().values.tolist()
