import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from sweep_kernels.bifurcation.cycles.chain import solve_chain
from sweep_kernels.bifurcation.cycles.floquet import log_eigenvalues


def factors_with(logarithms, count, random):
    """A complex one stands for a pair. Each factor is seen in other coordinates."""
    blocks = [[[x.real, -x.imag], [x.imag, x.real]] if x.imag else [[x]] for x in logarithms]
    step = expm(block_diag(*blocks) / count)
    frames = np.eye(len(step)) + random.uniform(-0.3, 0.3, (count, *step.shape))
    return np.roll(frames, -1, axis=0) @ step @ np.linalg.inv(frames)


@pytest.mark.parametrize(
    "logarithms",
    [
        [35, 1e-3, -35],
        [40, 0.1 + 2j, -60],
        [30 + 1j, -0.2, -40 + 3j],
        [2, 2, -70],
        [1500, -0.01, -2000],
        [-0.3],
    ],
)
def test_each_eigenvalue_of_a_long_product_keeps_its_digits(logarithms):
    found = log_eigenvalues(factors_with(logarithms, 1001, np.random.default_rng(0)))
    expected = np.array(logarithms + [x.conjugate() for x in logarithms if x.imag])
    assert len(found) == len(expected)
    assert np.abs(found[:, None] - expected).min(axis=0).max() < 1e-7


def test_a_negative_multiplier_keeps_its_sign():
    factors = np.tile(np.diag([3.0, 1.0, 0.2]), (50, 1, 1))
    factors[17, 1, 1] = -1
    found = np.exp(log_eigenvalues(factors))
    np.testing.assert_allclose(found[np.argsort(abs(found))], [0.2**50, -1, 3.0**50], rtol=1e-9)


@pytest.mark.parametrize("count", [3, 8])
def test_a_chain_is_solved_as_its_whole_matrix_would_be(count):
    random, n, k = np.random.default_rng(count), 3, 2
    shapes = (n, n), (n, n), (n, k), (k, n + k), (n, 1)
    own, onward, shared, borders, sides = (random.normal(size=(count, *x)) for x in shapes)
    sums = random.normal(size=(k, 1))
    w, v = solve_chain(own, onward, shared, borders, sides, sums)
    np.testing.assert_allclose(own @ w + onward @ np.roll(w, -1, axis=0) + shared @ v, sides)
    np.testing.assert_allclose((borders[..., :n] @ w + borders[..., n:] @ v).sum(axis=0), sums)
