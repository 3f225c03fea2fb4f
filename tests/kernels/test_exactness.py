"""Compiled code against plain JAX, where the last digit decides: on a jump, and in a table."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from support import run_simd
from sweep_kernels.engines.columns import ARGUMENT, VALUE
from sweep_kernels.engines.engine import SimdEngine
from sweep_kernels.engines.kernel import Kernel
from sweep_kernels.engines.table import Table
from sweep_kernels.structure.field import Evaluation
from sweep_kernels.structure.reading import Reading
from sweep_kernels.structure.safeguards import safeguarded
from sweep_kernels.structure.tables import with_tables_written_out

N = np.arange(1.0, 301)
HALVES = np.arange(-150, 150) / 2
ON_A_JUMP = {
    "a quotient by a parameter": (lambda x, p: jnp.floor(x / p), N, N),
    "a quotient by a number": (lambda x, p: jnp.floor(x / 49), 49 * N, N),
    "a quotient by a state": (lambda x, p: (p / x >= 1) + 1 / x, N, N),
    "a product and a sum": (lambda x, p: jnp.sign(0.1 * x - p), N, 0.1 * N),
    "a square": (lambda x, p: 1.0 * (x**2 - p == 0), N / 10, (N / 10) ** 2),
    "a remainder": (lambda x, p: jnp.floor(1e3 * jnp.mod(x / 7, p)), 7 * HALVES, 0.1 + 0 * N),
    "rounding to even": (lambda x, p: jnp.round(x), HALVES, N),
    "truncation": (lambda x, p: 1.0 * (3 * x / p).astype(int), N * HALVES, 3 * N),
    "a ceiling": (lambda x, p: jnp.ceil(x / p), -N, N),
}


def op_by_op(function, *arguments):
    """Point by point, since XLA divides an array by a number through its reciprocal."""
    with jax.enable_x64(True):
        return np.array([function(*map(jnp.asarray, each)) for each in zip(*arguments)])


@pytest.mark.parametrize("name", ON_A_JUMP)
def test_a_kernel_is_on_the_same_side_of_each_jump(name):
    formula, x, p = ON_A_JUMP[name]
    field = safeguarded(lambda t, x, p: formula(x, p))
    reading = Reading(field, 1, 1)

    def both(x, p):
        frozen = reading.frozen(0.0, x, p, reading.natural(0.0, x, p).modes).rates
        return jnp.concatenate([field(0.0, x, p), frozen])

    compiled, with_modes = run_simd(both, x[None], p[None])
    expected = op_by_op(formula, x, p)
    np.testing.assert_allclose(compiled, expected, 1e-15)
    np.testing.assert_allclose(with_modes, expected, 1e-15, atol=1 if "remainder" in name else 0)


KNOTS = np.array([-3, -1, 0, 0, 0.5, 2, 2, 2, 7, 9, 11.0])
VALUES = np.random.default_rng(0).normal(size=(len(KNOTS), 2))
LOOK_UPS = {
    "interp": lambda x: jnp.interp(x, KNOTS, VALUES[:, 0]),
    "interp of two entries": lambda x: jnp.interp(x, KNOTS[:2], VALUES[:2, 0], left=5, right=6),
    "interp of a vector": lambda x: jnp.interp(jnp.stack([x, -x]), KNOTS, VALUES[:, 0]),
    "left": lambda x: 1.0 * jnp.searchsorted(KNOTS, x),
    "right": lambda x: 1.0 * jnp.searchsorted(KNOTS, x, "right"),
    "digitize": lambda x: 1.0 * jnp.digitize(x, KNOTS),
    "a row": lambda x: jnp.asarray(VALUES)[jnp.searchsorted(KNOTS, x)],
    "a column": lambda x: jnp.asarray(VALUES.T)[:, jnp.floor(x).astype(int)],
    "take": lambda x: jnp.take(VALUES[:, 1], jnp.stack([x, 2 * x]).astype(int)),
}


@pytest.mark.parametrize("name", LOOK_UPS)
def test_a_table_is_read_as_jax_reads_it(name):
    x = np.concatenate([KNOTS, np.nextafter(KNOTS[KNOTS != 0], 99), np.linspace(-14, 14, 57)])
    found = run_simd(with_tables_written_out(LOOK_UPS[name]), x)
    np.testing.assert_allclose(np.moveaxis(found, -1, 0), op_by_op(LOOK_UPS[name], x), atol=1e-14)


def test_a_kernel_that_falls_back_to_xla_says_so(capsys):
    def body(row):
        Evaluation(row).value = jnp.sort(Evaluation(row).x)

    table = Table(1, {ARGUMENT: 2, VALUE: 2})
    Evaluation(table).x = [[2], [1]]
    SimdEngine().run(Kernel("sorting", body, dimensions=(ARGUMENT, VALUE)), table)
    assert Evaluation(table).value.ravel().tolist() == [1, 2]
    assert "simd cannot take the kernel sorting, since it uses" in capsys.readouterr().err
