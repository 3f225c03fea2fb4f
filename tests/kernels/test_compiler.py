import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import run_simd
from sweep_kernels.compiler.graph import UnsupportedError

POINTS = np.random.default_rng(0).uniform(-2, 2, (4, 37))
A = np.random.default_rng(1).normal(size=(4, 4))

IDIOMS = {
    "unpack": lambda y: jnp.stack([a * b for a, b in zip(y, y[::-1])]),
    "array": lambda y: jnp.array([y[0], 1.0, y[-1] * 2]),
    "matrix": lambda y: y * (1 - A @ y) + y @ A,
    "einsum": lambda y: jnp.einsum("ij,ik,k->j", A, jnp.outer(y, y), y),
    "sums": lambda y: y / y.sum() + y.prod() + y.mean() + y.max() - y.min() + jnp.cumsum(y),
    "norm": lambda y: jnp.linalg.norm(y) + jnp.var(y),
    "where": lambda y: jnp.where((y > 0) & ~(y[0] >= 1) | (y == y[1]), y, 0.5),
    "clip": lambda y: jnp.clip(y, -0.5, 1) + jnp.maximum(y, y[0]) + jnp.sign(y) + (y > 0) * y,
    "powers": lambda y: y**2 + y**-3 + abs(y) ** 0.5 + abs(y) ** y[0] + 2.0**y + y**3.0,
    "fancy index": lambda y: y[jnp.array([2, 0, 0])] + jnp.take(y, np.array([1, 3, 1])),
    "at": lambda y: y.at[0].set(3.0).at[1:3].add(y[:2]).at[np.array([3, 3])].multiply(y[1]),
    "roll": lambda y: jnp.roll(y, 1) - 2 * y + jnp.diff(jnp.pad(y, 1, mode="edge"))[1:],
    "pad": lambda y: jnp.pad(y, (1, 2)) + jnp.concatenate([y, y[:3]]),
    "reshape": lambda y: (y.reshape(2, 2).T @ jnp.diag(y[:2])).ravel() + jnp.tile(y[:2], 2),
    "split": lambda y: jnp.split(y, 2)[1] * jnp.arange(2) + jnp.trace(jnp.outer(y, y)),
    "rounding": lambda y: jnp.floor(y) + jnp.ceil(y) + jnp.round(y) + y % 0.7 + y // 0.3,
    "integers": lambda y: (5 * y).astype(int) // 3 + (5 * y).astype(int) % 3 + (y > 0).sum(),
    "network": lambda y: jax.nn.sigmoid(y) + jax.nn.relu(y) + jax.nn.softplus(y) + jnp.exp2(y),
    "softmax": lambda y: jax.nn.softmax(y) + jnp.heaviside(y, 0.5) + jnp.hypot(y, y[0]),
    "logarithms": lambda y: jnp.log2(abs(y)) + jnp.log10(abs(y)),
    "cond": lambda y: jax.lax.cond(y[0] > 0, jnp.sin, jnp.cos, y),
    "loop": lambda y: jax.lax.fori_loop(0, 3, lambda i, x: x * y + i, y),
    "scan": lambda y: jax.lax.scan(lambda c, x: (c + x, c * x), 0.0, y, reverse=True)[1],
    "gradient": jax.grad(lambda y: jnp.sum(jnp.tanh(y[1:] * y[:-1]))),
    "jacobian": jax.jacfwd(lambda y: y.at[0].add(1.0) * (A @ y)),
    "diagonal": lambda y: jnp.diag(A * y),
    "polynomial": lambda y: jnp.polyval(jnp.array([1.0, -2.0, 3.0]), y),
}


def on_xla(function):
    with jax.enable_x64(True):
        return np.asarray(jax.jit(jax.vmap(function, -1, -1))(POINTS))


@pytest.mark.parametrize("name", IDIOMS)
def test_what_people_write_matches_xla(name):
    function = IDIOMS[name]
    np.testing.assert_allclose(run_simd(function, POINTS), on_xla(function), rtol=1e-12, atol=1e-13)


UNARY = [jnp.sin, jnp.cos, jnp.tanh, jnp.arctan, jnp.negative, jnp.abs, jnp.square, jnp.arcsinh]
UNARY += [lambda a: jnp.exp(-a * a), lambda a: jnp.log(1 + a * a), lambda a: jnp.sqrt(1 + a * a)]
BINARY = [jnp.add, jnp.subtract, jnp.multiply, jnp.minimum, jnp.maximum]
BINARY += [lambda a, b: a / (1 + b * b), lambda a, b: jnp.where(a > b + 0.123, a, 2 * b)]
BINARY += [lambda a, b: (a * jnp.exp(jnp.sin(b)) + jnp.exp(jnp.sin(b))) / jnp.exp(jnp.sin(b))]

LEAVES = st.one_of(
    st.integers(0, 3).map(lambda i: lambda y: y[i]),
    st.sampled_from([0.0, 1.0, -1.0, 2.0, 0.3]).map(lambda c: lambda y: c),
)
EXPRESSIONS = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.builds(lambda f, a: lambda y: f(a(y)), st.sampled_from(UNARY), inner),
        st.builds(lambda f, a, b: lambda y: f(a(y), b(y)), st.sampled_from(BINARY), inner, inner),
    ),
    max_leaves=12,
)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.lists(EXPRESSIONS, min_size=4, max_size=4))
def test_generated_expressions_match_xla(expressions):
    def function(y):
        return jnp.stack([expression(y) for expression in expressions])

    np.testing.assert_allclose(run_simd(function, POINTS), on_xla(function), rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (jnp.sort, "sort"),
        (lambda y: y[(y[0] > 0).astype(int)], "indexes"),
        (lambda y: jax.lax.while_loop(lambda x: x < 5, lambda x: x + 1, y[0]), "loop"),
    ],
)
def test_what_cannot_be_flattened_is_named(function, reason):
    with pytest.raises(UnsupportedError, match=reason):
        run_simd(function, POINTS)
