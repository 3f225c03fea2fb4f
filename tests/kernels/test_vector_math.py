import jax.numpy as jnp
import numpy as np
import pytest

from support import run_simd

RANDOM = np.random.default_rng(0)
SPECIAL = [0.0, 1.0, -1.0, 0.5, np.inf, -np.inf, np.nan]
NAMES = [
    "exp",
    "expm1",
    "log",
    "log1p",
    "sqrt",
    "cbrt",
    "sin",
    "cos",
    "tan",
    "arcsin",
    "arccos",
    "arctan",
    "sinh",
    "cosh",
    "tanh",
    "arcsinh",
    "arccosh",
    "arctanh",
]


def whole_range(dtype, count=4000):
    """Every magnitude of both signs, the ranges where functions bend, and the special values."""
    decades = np.log10(np.finfo(dtype).max) - 1
    values = [
        RANDOM.choice([-1, 1], count) * 10 ** RANDOM.uniform(-decades, decades, count),
        1 + RANDOM.normal(size=count) * 10 ** RANDOM.uniform(-15, 0, count),
        np.arange(count) * np.pi / 2,
        *(RANDOM.uniform(-width, width, count) for width in (1, 10, 100, 750, 1e4, 1e12)),
        SPECIAL,
    ]
    return np.concatenate(values).astype(dtype).astype(float)


def assert_close(actual, exact, dtype, ulps):
    info = np.finfo(dtype)
    with np.errstate(all="ignore"):
        exact = exact.astype(dtype).astype(float)
        close = np.abs(actual - exact) <= ulps * info.eps * np.abs(exact) + 4 * info.tiny
    close = np.where(np.isfinite(exact), close, (actual == exact) | np.isnan(exact))
    close &= np.isnan(actual) == np.isnan(exact)
    assert close.all(), (actual[~close][:5], exact[~close][:5])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", NAMES)
def test_function_is_accurate_over_its_whole_range(name, dtype):
    x = whole_range(dtype)
    with np.errstate(all="ignore"):
        exact = getattr(np, name)(x)
    assert_close(run_simd(getattr(jnp, name), x, bits=np.finfo(dtype).bits), exact, dtype, ulps=5)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_power_handles_signs_zeros_and_infinities(dtype):
    x = whole_range(dtype)
    y = RANDOM.choice([0.0, 1.0, 2.0, 3.0, -1.0, -2.0, 0.5, -0.25, 1.75, 7.5], x.size)
    with np.errstate(all="ignore"):
        exact, ulps = x**y, 5 + 2 * np.nan_to_num(np.abs(y * np.log(np.abs(x))), posinf=0)
    assert_close(run_simd(jnp.power, x, y, bits=np.finfo(dtype).bits), exact, dtype, ulps)


def test_arctan2_in_every_quadrant():
    y = np.append(whole_range(np.float64), np.repeat(SPECIAL, len(SPECIAL)))
    x = np.append(RANDOM.permutation(whole_range(np.float64)), np.tile(SPECIAL, len(SPECIAL)))
    assert_close(run_simd(jnp.arctan2, y, x), np.arctan2(y, x), np.float64, ulps=5)
