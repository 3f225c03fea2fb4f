"""Large programs: loops in the compiler, re-rolled equations, and sparse elimination."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from support import run_simd
from sweep_kernels.algebra.graphs import strong_components
from sweep_kernels.algebra.sparsity import layout_of
from sweep_kernels.compiler.reroll import rerolled
from sweep_kernels.structure.dependence import jacobian_pattern, program_of

N = 23
RANDOM = np.random.default_rng(0)
POINTS = RANDOM.uniform(-2, 2, (N, 11))
A, ANYWHERE = RANDOM.normal(size=(N, N)), RANDOM.integers(N, size=3 * N)

IDIOMS = {
    "matrices": lambda y: y * (1 - A @ y) + y @ A + (jnp.outer(y, y) @ A).sum(axis=0),
    "sums": lambda y: y / y.sum() + y.prod() + y.max() - y.min() + jnp.cumsum(y) + jnp.var(y),
    "choices": lambda y: jnp.where((y > 0) & ~jnp.all(y < 1.9), jnp.exp(y), jnp.clip(y, -1, y[3])),
    "edges": lambda y: y.at[ANYWHERE].add(jnp.sin(y[ANYWHERE[::-1]] - y[ANYWHERE])).at[2].set(1),
    "stencil": lambda y: jnp.roll(y, 1) - 2 * y + jnp.diff(jnp.pad(y, 1, mode="reflect"), 2),
    "grid": lambda y: (y[:20].reshape(4, 5).T * y[:4]).max(axis=1),
    "scan": lambda y: jax.lax.scan(lambda c, x: (c + x, c * x), 0.0, y, reverse=True)[1],
    "jacobian": jax.jacfwd(lambda y: jnp.tanh(y * jnp.roll(y, 2)) * (A @ y)),
}


def on_xla(function):
    with jax.enable_x64(True):
        return np.asarray(jax.jit(jax.vmap(function, -1, -1))(POINTS))


@pytest.mark.parametrize("name", IDIOMS)
def test_arrays_kept_as_loops_match_xla(name):
    function = IDIOMS[name]
    np.testing.assert_allclose(run_simd(function, POINTS), on_xla(function), rtol=1e-11, atol=1e-12)


def network(t, x, p):
    return jnp.stack([
        x[i] * (1 - x[i]) + sum(0.1 * j * x[j] for j in ANYWHERE[i : i + i % 7])
        - jnp.maximum(x[i - 1], 0)
        for i in range(N)
    ])  # fmt: skip


def test_equations_are_rolled_into_fewer_operations_with_the_same_values():
    program = program_of(network, N, 0)
    states = [program.reads.get(("x", i)) for i in range(N)]
    function = rerolled(program.nodes, [states], list(program.writes.values()))
    assert len(jax.make_jaxpr(function)(POINTS[:, 0]).eqns) < len(program.nodes) / 3
    np.testing.assert_allclose(on_xla(function), on_xla(lambda x: network(0, x, 0)), atol=1e-14)


def test_a_sparse_jacobian_takes_few_derivatives_and_is_whole():
    layout = layout_of(N, *jacobian_pattern(program_of(network, N, 0)))
    found = on_xla(lambda x: layout.dense(layout.jacobian(lambda x: network(0, x, 0), x)[0]))
    assert layout.width < N / 2
    np.testing.assert_allclose(found, on_xla(jax.jacfwd(lambda x: network(0, x, 0))), atol=1e-14)


@pytest.mark.parametrize("share", [0.05, 1.0])
def test_elimination_pivots_in_each_lane_by_itself(share):
    random, own = np.random.default_rng(1), np.arange(N)
    is_entry = random.random((N, N)) < share
    is_entry[own, own] = is_entry[own, own - 1] = True
    layout = layout_of(N, *np.nonzero(is_entry))
    matrices = random.normal(size=(11, N, N)) * is_entry
    matrices[:, own, own] *= random.random((11, N)) < 0.5  # other zeros at each point
    stored = np.moveaxis(matrices @ layout.identity, 0, -1)
    solutions = run_simd(layout.solve, stored, POINTS)
    residuals = np.einsum("kij,jk->ik", matrices, solutions) - POINTS
    assert (np.abs(residuals) < 1e-11 * np.abs(solutions).max(axis=0)).all()


def test_definiteness_is_decided_at_its_edge():
    own = np.arange(N)
    layout = layout_of(N, np.tile(own, 2), np.append(own - 1, own + 1) % N)
    ring = 2 * np.eye(N) - 1.5 * np.roll(np.eye(N), 1, 0) - 0.5 * np.roll(np.eye(N), -1, 0)
    stored = np.stack([(ring + shift * np.eye(N)) @ layout.identity for shift in (1e-9, -1e-9)], -1)
    assert run_simd(lambda m: 1.0 * layout.is_positive_definite(m), stored).tolist() == [1, 0]


def test_strong_components_come_in_order():
    source, target = np.array([[0, 1, 2, 2, 3, 4, 5], [1, 0, 1, 3, 4, 3, 5]])
    numbers = strong_components(7, source, target)
    assert len(set(numbers)) == 5 and numbers[0] == numbers[1] and numbers[3] == numbers[4]
    assert (numbers[source] >= numbers[target]).all()
