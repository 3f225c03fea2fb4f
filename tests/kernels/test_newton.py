import jax.numpy as jnp
import numpy as np
import pytest

from sweep_kernels.algebra.newton import Correction, Iterate, Newton
from sweep_kernels.engines.columns import Column, Part
from sweep_kernels.engines.kernel import Kernel
from sweep_kernels.engines.registry import ENGINES
from sweep_kernels.engines.table import Table

STRICT = Newton(tolerance=1e-10, max_iterations=8, contraction=1.0)


def arctangent(u, xp=np):
    """Newton's method reaches the root of arctan only from |u| < 1.3917."""
    change = -xp.arctan(u) * (1 + u * u)
    return Correction(u + change, abs(change))


def halving(u):
    """The correction at a double root."""
    return Correction(u / 2, abs(u / 2))


def test_a_simple_root_is_reached_quadratically():
    def circle_and_diagonal(u):
        x, y = u
        change = np.linalg.solve([[2 * x, 2 * y], [1, -1]], [4 - x * x - y * y, y - x])
        return Correction(u + change, np.abs(change).max())

    last = STRICT.solve(np.array([1.0, 2.0]), circle_and_diagonal)
    assert last.converged and last.count == 5
    np.testing.assert_allclose(last.u, 2**0.5, rtol=1e-15)


def test_a_correction_that_grows_ends_the_iteration():
    assert STRICT.solve(1.3, arctangent).converged
    last = STRICT.solve(1.4, arctangent)
    assert (last.converged, last.count) == (False, 2)


def test_without_a_contraction_it_may_grow():
    last = Newton(1e-10, max_iterations=5).solve(1.4, arctangent)
    assert (last.converged, last.count) == (False, 5)


@pytest.mark.parametrize(("contraction", "converged"), [(0.51, True), (0.5, False)])
def test_the_contraction_decides_on_a_double_root(contraction, converged):
    assert Newton(1e-10, 60, contraction).solve(1.0, halving).converged == converged


@pytest.mark.parametrize(("allowed", "converged"), [(10, True), (9, False)])
def test_the_last_iteration_allowed_can_converge(allowed, converged):
    last = Newton(1e-3, allowed).solve(1.0, halving)
    assert (last.converged, last.count) == (converged, allowed)


@pytest.mark.parametrize("size", [np.nan, np.inf, np.float64("nan")])
@pytest.mark.parametrize("newton", [STRICT, Newton(1e-10, 8)])
def test_a_correction_that_is_not_finite_fails_at_once(newton, size):
    last = newton.solve(1.0, lambda u: Correction(u, size))
    assert (last.converged, last.count) == (False, 1)


class Iteration(Part):
    u = Column("the iterate")
    size = Column("of the last correction", initial=np.inf)
    count = Column("of corrections")
    converged = Column("whether it has", type=bool)


@pytest.mark.parametrize("engine", ["simd", "xla"])
@pytest.mark.parametrize("newton", [STRICT, Newton(1e-10, 6)])
def test_a_kernel_stops_where_the_host_does(engine, newton):
    def body(row):
        at = Iteration(row)
        now = newton.iterate(Iterate(at.u, at.size, at.count), arctangent(at.u, jnp))
        at.u, at.size, at.count, at.converged = now[:4]
        row.repeat_until(now.finished)

    starts = np.array([0.0, 0.1, -1.0, 1.39, 1.4, -3.0, np.nan, np.inf])
    table = Table(len(starts), {})
    found = Iteration(table)
    found.u = starts
    ENGINES[engine]().run(Kernel("newton", body), table)
    with np.errstate(invalid="ignore"):
        expected = [newton.solve(u, arctangent) for u in starts]
    assert found.count.tolist() == [each.count for each in expected]
    assert found.converged.tolist() == [each.converged for each in expected]
    np.testing.assert_allclose(found.u, [each.u for each in expected], rtol=1e-9, atol=1e-15)
