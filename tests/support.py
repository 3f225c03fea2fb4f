"""Helpers shared by the tests."""

import contextlib
import math
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sweeps
from sweep_kernels.compiler.native import host
from sweep_kernels.engines.columns import ARGUMENT, VALUE
from sweep_kernels.engines.kernel import Kernel
from sweep_kernels.engines.simd import SimdKernel
from sweep_kernels.engines.table import Table
from sweep_kernels.reasons import Reason
from sweep_kernels.structure.field import Evaluation
from sweeps.papers.cases import read_papers

DATA = Path(__file__).parent / "data"
_KNOWN = tomllib.loads((DATA / "paper_cases.toml").read_text())
PAPER_CASES = {
    f"{name}.{case['id']}": (case, _KNOWN[name][case["id"]])
    for name, paper in read_papers().items()
    for case in paper["cases"]
}


def kernel_of(function, *arguments, bits=64):
    """A kernel for `function` of each point's arguments, its table, and the shape of its result."""
    shapes, count = [np.shape(each)[:-1] for each in arguments], np.shape(arguments[0])[-1]
    packed = np.concatenate([np.reshape(each, (-1, count)) for each in arguments])

    def of_packed(x):
        parts = jnp.split(x, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        return function(*(part.reshape(shape) for part, shape in zip(parts, shapes)))

    def body(row):
        Evaluation(row).value = of_packed(Evaluation(row).x).ravel()

    with jax.enable_x64(bits == 64):
        shape = jax.eval_shape(of_packed, packed[:, 0]).shape
    table = Table(count, {ARGUMENT: len(packed), VALUE: math.prod(shape)})
    Evaluation(table).x = packed
    return Kernel("test", body, bits, True, (ARGUMENT, VALUE)), table, shape


def run_simd(function, *arguments, bits=64, target=None):
    """`function` of each point's arguments, on `simd` with no falling back to `xla`."""
    kernel, table, shape = kernel_of(function, *arguments, bits=bits)
    SimdKernel(kernel, table.sizes, target or host(), None)(table, np.arange(table.size))
    return Evaluation(table).value.reshape(*shape, -1)


def sweep_equations(equations, sweep=None, model=None, **tables):
    return sweeps.sweep({"equations": equations, **(model or {})}, sweep, **tables)


def python_field(equations, parameters):
    """The equations as SciPy takes them, evaluated by Python and not by us."""
    rates = ", ".join(equations.values()).replace("^", "**")
    return eval(
        f"lambda t, y: (lambda {', '.join(equations)}: [{rates}])(*y)", vars(math) | parameters
    )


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


def reasons(dataset):
    return np.vectorize(lambda code: Reason(code).name.lower())(dataset["reason"].values).tolist()


def one_of(*formulas):
    """The formula that the parameter `case` counts to, so that all of them share their kernels."""
    *others, chosen = formulas
    for number, formula in reversed(list(enumerate(others))):
        chosen = f"where(case < {number + 0.5}, {formula}, {chosen})"
    return chosen


def along(parameter, low, high, **more):
    return {"parameter": parameter, "from": low, "to": high, **more}


def listed(dataset, *columns):
    return dataset.sweeps.bifurcations()[["type", *columns]].to_numpy().tolist()


def near(*values, abs=1e-6):
    return [pytest.approx(value, abs=abs) for value in values]
