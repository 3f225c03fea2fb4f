import functools
import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import linear_sum_assignment

from sweep_kernels.algebra import eigenvalues
from sweep_kernels.algebra.linear import FEW_STATES
from sweep_kernels.algebra.spectrum import QrIteration, Spectrum, iterate_qr, reduce_matrix
from sweep_kernels.engines.columns import STATE
from sweep_kernels.engines.kernel import Kernel
from sweep_kernels.engines.registry import ENGINES
from sweep_kernels.engines.simd import SimdKernel
from sweep_kernels.engines.table import Table

COUNT = 200
ROUNDING = 1e-12  # with room for the condition numbers of random matrices


@functools.cache
def engine_for(name, n):
    return ENGINES[name]()


def launch(name, stage, table, bits=64):
    engine = engine_for(name, table.sizes[STATE])
    engine.run(Kernel(stage.name, functools.partial(stage.body, None), bits), table)
    if name == "simd" and table.sizes[STATE] <= FEW_STATES:
        assert all(isinstance(kernel, SimdKernel) for kernel in engine._compiled.values())


def run(name, matrices, bits=64):
    n = len(matrices[0])
    table = Table(len(matrices), {STATE: n})
    QrIteration(table).real = np.moveaxis(matrices, 0, -1)
    launch(name, reduce_matrix, table, bits)
    launch(name, iterate_qr, table, bits)
    assert (QrIteration(table).sweeps < max(2, eigenvalues.max_sweeps(n))).all()
    return table


def spectra(name, matrices, bits=64):
    table = run(name, matrices, bits)
    return (Spectrum(table).real + 1j * Spectrum(table).imaginary).T


def errors(found, expected, scale):
    """The largest in each spectrum, in units of `scale`, once the eigenvalues are paired off."""
    scale = np.broadcast_to(scale, np.shape(expected))
    with np.errstate(over="ignore"):
        distances = np.abs(found[:, None] - expected[:, :, None]) / scale[:, :, None]
    return np.array([d[linear_sum_assignment(d)].max() for d in np.minimum(distances, 1)])


def radius(values):
    return np.abs(values).max(axis=1, keepdims=True) + 1e-300


def shuffled(random, matrix):
    order = random.permutation(len(matrix))
    return matrix[np.ix_(order, order)]


@pytest.fixture(
    params=[*(("simd", n) for n in (1, 2, 3, 5)), ("xla", 2), ("xla", 3), ("xla", 13)],
    ids=lambda param: f"{param[0]}-{param[1]}",
)
def case(request):
    name, n = request.param
    return functools.partial(spectra, name), n, np.random.default_rng(n)


@pytest.mark.parametrize("size", [1, 1e-150, 1e150])
def test_random_matrices(case, size):
    find, n, random = case
    matrices = size * random.normal(size=(COUNT, n, n))
    expected = np.linalg.eigvals(matrices)
    assert errors(find(matrices), expected, radius(expected)).max() < ROUNDING


@pytest.mark.parametrize("pattern", ["dense", "chain", "ring"])
def test_units_of_the_states_do_not_matter(case, pattern):
    find, n, random = case
    offset = np.subtract.outer(range(n), range(n))
    mask = {"dense": True, "chain": abs(offset) <= 1, "ring": offset % n <= 1}[pattern]
    matrices = random.normal(size=(COUNT, n, n)) * mask
    # LAPACK, which takes over for large matrices, stops balancing a sparse one early.
    decades = 75 if n <= FEW_STATES or pattern == "dense" else 1
    units = 10 ** random.uniform(-decades, decades, (COUNT, n, 1))
    expected = np.linalg.eigvals(matrices)
    found = find(matrices * units / units.mT)
    assert errors(found, expected, radius(expected)).max() < ROUNDING


def test_entries_of_every_size(case):
    find, n, random = case
    matrices = random.normal(size=(COUNT, n, n)) * 10 ** random.uniform(-150, 150, (COUNT, n, n))
    matrices *= random.random(matrices.shape) < 0.7
    expected = np.linalg.eigvals(matrices)
    # Some of these are nearly defective, and then LAPACK's own error shows.
    found = errors(find(matrices), expected, radius(expected))
    assert np.quantile(found, 0.9) < ROUNDING and found.max() < 1e-6


def test_a_triangular_matrix_gives_its_diagonal_exactly(case):
    find, n, random = case
    entries = random.normal(size=(COUNT, n, n)) * 10 ** random.uniform(-150, 150, (COUNT, n, n))
    matrices = np.array([shuffled(random, np.triu(matrix)) for matrix in entries])
    assert (np.sort(find(matrices)) == np.sort(np.diagonal(matrices, 0, 1, 2))).all()


@pytest.mark.parametrize("sizes", [(2, 3), (2, 1, 2), (1, 4)])
def test_a_tiny_block_keeps_its_accuracy_beside_a_huge_one(sizes):
    random, matrices, expected, scales = np.random.default_rng(0), [], [], []
    for _ in range(COUNT):
        blocks = [random.normal(size=(k, k)) * 10 ** random.uniform(-100, 100) for k in sizes]
        values = [np.linalg.eigvals(block) for block in blocks]
        matrix, units = block_diag(*blocks), 10 ** random.uniform(-25, 25, (5, 1))
        matrix += np.triu(matrix == 0) * 10 ** random.uniform(-100, 100, (5, 5))
        matrices.append(shuffled(random, matrix * units / units.T))
        expected.append(np.concatenate(values))
        scales.append(np.repeat([np.abs(each).max() for each in values], sizes))
    assert errors(spectra("simd", matrices), np.array(expected), scales).max() < ROUNDING


@pytest.mark.parametrize("n", [2, 3, 5])
def test_slow_rates_survive_beside_fast_ones(n):
    """Rows of very different sizes, as in a stiff model. The product of the eigenvalues is the
    determinant, which shows an error in the smallest."""
    random = np.random.default_rng(n)
    matrices = random.uniform(-1, 1, (COUNT, n, n)) - n * np.eye(n)
    rates = 1e-10 ** np.arange(n)
    product = spectra("simd", matrices * rates[:, None]).prod(axis=1)
    np.testing.assert_allclose(product, np.linalg.det(matrices) * rates.prod(), rtol=1e-10)


def test_zero_and_rank_deficient_matrices(case):
    find, n, random = case
    factors = [random.normal(size=(2, n, rank)) for rank in range(n) for _ in range(20)]
    matrices = np.array([u @ v.T for u, v in factors] + [np.ones((n, n))])
    norms = radius(matrices.reshape(-1, n * n))
    assert errors(find(matrices), np.linalg.eigvals(matrices), norms).max() < 1e-11


def test_rotations_and_permutations(case):
    find, n, random = case
    orders = itertools.islice(itertools.permutations(range(n)), 120)
    permutations = np.array([np.eye(n)[list(order)] for order in orders])
    signed = permutations * random.choice([-1, 1], permutations.shape)
    general = random.normal(size=(COUNT, n, n))
    matrices = np.concatenate(
        [permutations, signed, np.linalg.qr(general)[0], general - general.mT]
    )
    assert errors(find(matrices), np.linalg.eigvals(matrices), 1.0).max() < ROUNDING


@pytest.mark.parametrize("value", [0.0, -1.0])
def test_repeated_and_defective_eigenvalues(case, value):
    find, n, random = case
    bases = np.linalg.qr(random.normal(size=(COUNT, n, n)))[0]
    for length in range(1, min(n, 5) + 1):
        jordan = value * np.eye(n) + np.diag(np.arange(n - 1) < length - 1, 1)
        # A Jordan block of length k turns an error e into e^(1/k).
        assert np.abs(find(bases @ jordan @ bases.mT) - value).max() < 2e-14 ** (1 / length)


def test_matrices_of_small_integers_all_converge(case):
    find, n, random = case
    matrices = random.integers(-1, 2, (20_000 if n <= 5 else 20, n, n)).astype(float)
    squares = np.trace(matrices @ matrices, axis1=1, axis2=2)
    np.testing.assert_allclose((find(matrices) ** 2).sum(axis=1), squares, atol=1e-11)


def test_a_matrix_that_is_not_finite_gives_nan(case):
    find, n, random = case
    matrices = random.normal(size=(4, n, n))
    matrices[:3, 0, -1] = np.nan, np.inf, -np.inf
    found = find(matrices)
    assert np.isnan(found[:3].real).all() and np.isfinite(found[3]).all()


def test_further_sweeps_change_nothing():
    table = run("simd", np.random.default_rng(0).normal(size=(COUNT, 5, 5)))
    matrix = QrIteration(table)
    assert matrix.sweeps.mean() < 3 * 5
    before = matrix.real.copy(), matrix.imaginary.copy()
    launch("simd", iterate_qr, table)
    np.testing.assert_array_equal((matrix.real, matrix.imaginary), before)


def test_single_precision():
    random = np.random.default_rng(0)
    matrices, units = random.normal(size=(COUNT, 3, 3)), 10 ** random.uniform(-9, 9, (COUNT, 3, 1))
    expected = np.linalg.eigvals(matrices)
    found = spectra("simd", matrices * units / units.mT, bits=32)
    assert errors(found, expected, radius(expected)).max() < 1e-4


def test_count_may_be_a_python_number():
    real, imaginary = eigenvalues.begin(jnp.array([[0.0, 2.0], [-2.0, 0.0]]))
    real, imaginary, converged = eigenvalues.sweep(real, imaginary, 0.0)
    assert converged and sorted(np.diag(imaginary)) == pytest.approx([-2, 2])
