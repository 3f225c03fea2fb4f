"""Enclosures hold the true values, are void where they must be, and shrink with the box.

Derivatives are checked against mpmath's, to the last bit. Operations on arrays, which mpmath does
not have, are checked against JAX's own derivatives.
"""

import itertools
import operator
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax import lax

from support import kernel_of, run_simd
from sweep_kernels.compiler.program import to_program
from sweep_kernels.engines.kernel import trace
from sweep_kernels.intervals import arithmetic, elementary
from sweep_kernels.intervals.arithmetic import Interval
from sweep_kernels.intervals.jacobian import NoIntervalFormError, enclose_jacobian
from sweeps.models import expressions
from sweeps.models.builtin.naji_ridha import naji

slow = pytest.mark.slow
ENGINES = ["simd", "xla"]
QUICK_ON_SIMD = ["simd", pytest.param("xla", marks=slow)]  # XLA is slow to compile


@pytest.fixture(autouse=True)
def _precision():
    with jax.enable_x64(True), mpmath.workprec(300):
        yield


def run(engine, function, *columns):
    """`function` of each point. Points lie along the first axis."""
    columns = [np.asarray(column, float) for column in columns]
    if engine == "xla":
        return np.asarray(jax.jit(jax.vmap(function))(*columns))
    return np.moveaxis(run_simd(function, *(np.moveaxis(c, 0, -1) for c in columns)), -1, 0)


def enclose(engine, function, low, high, *parameters):
    def bound(low, high, *p):
        return jnp.stack(enclose_jacobian(lambda x: function(x, *p), low, high))

    return np.moveaxis(run(engine, bound, low, high, *parameters), 1, 0)


def formula(text):
    """The formula as a function of the state (x, y) and a parameter h."""
    parsed = expressions.Expression(text, "test")
    return lambda s, h=1.0: parsed.evaluate({"x": s[0], "y": s[1], "h": h}, jnp)[None]


def random_intervals(random, count):
    """Of many sizes and widths, with degenerate ones, [0, r], and ones near 1 and k π/2."""
    sign = random.choice([-1, 1], count)
    middle = sign * np.choose(
        random.integers(5, size=count),
        [
            random.uniform(0, 1, count),
            random.uniform(0, 8, count),
            10 ** random.uniform(-30, 6, count),
            1 + random.normal(size=count) * 10 ** random.uniform(-15, -1, count),
            random.integers(9, size=count) * np.pi / 2,
        ],
    )
    width = np.abs(middle) * 10 ** random.uniform(-17, 0.7, count) * (random.random(count) < 0.8)
    low = middle - width * random.random(count)
    from_zero = random.random(count) < 0.1
    return np.where(from_zero, 0, low), np.where(from_zero, np.abs(middle), low + width)


def samples(low, high):
    """The ends, the middle, and any extremum or pole of an elementary function between them."""
    low, high, quarter = mpmath.mpf(low), mpmath.mpf(high), mpmath.pi / 2
    turns = [(mpmath.ceil(low / quarter) + k) * quarter for k in range(4)]
    return {x for x in (low, high, (low + high) / 2, mpmath.mpf(0), *turns) if low <= x <= high}


def assert_holds(low, high, exact, case):
    """Exactly, but for underflow and the error of a difference quotient."""
    allowance = 1e-290 + abs(exact) * mpmath.mpf(1e-30)
    assert mpmath.im(exact) == 0, case
    assert low - allowance <= exact <= high + allowance, case


# Ranges

EXACT = {
    "exp2": lambda x: 2**x,
    "log2": lambda x: mpmath.log(x, 2),
    "rsqrt": lambda x: 1 / mpmath.sqrt(x),
    "cbrt": lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x)),
    "logistic": lambda x: 1 / (1 + mpmath.exp(-x)),
}
# Those that saturate, whose slopes a difference quotient would lose
EXACT_SLOPES = {
    "expm1": mpmath.exp,
    "tanh": lambda x: mpmath.sech(x) ** 2,
    "logistic": lambda x: mpmath.sech(x / 2) ** 2 / 4,
    "erf": lambda x: 2 / mpmath.sqrt(mpmath.pi) * mpmath.exp(-x * x),
    "cos": lambda x: -mpmath.sin(x),
    "sin": mpmath.cos,
    "cosh": mpmath.sinh,
}


def check_function(engine, name, count):
    function, exact = elementary.FUNCTIONS[name], EXACT.get(name) or getattr(mpmath, name)
    slope = EXACT_SLOPES.get(name, lambda x: mpmath.diff(exact, x, h=mpmath.mpf(2) ** -200))
    lows, highs = random_intervals(np.random.default_rng(0), count)

    def ranges(*ends):
        return jnp.array([function.value(Interval(*ends)), function.slope(Interval(*ends))])

    results = run("xla" if name == "erf" else engine, ranges, lows, highs)  # simd has no erf
    bounded = np.isfinite(results).all(axis=2)
    assert bounded.all(axis=1).mean() > 0.15
    for low, high, (values, slopes), (has_value, has_slope) in zip(lows, highs, results, bounded):
        for x in samples(low, high) if has_value else ():
            assert_holds(*values, exact(x), (low, high))
            if has_slope:
                assert_holds(*slopes, slope(x), (low, high))
    thin = results[(lows == highs) & bounded.all(axis=1)]
    assert np.all(thin[..., 1] - thin[..., 0] <= 1e-11 * np.abs(thin[..., 1]))


@pytest.mark.parametrize("name", elementary.FUNCTIONS)
def test_function_and_its_slope_are_enclosed(name):
    check_function("simd", name, 80)


@slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", elementary.FUNCTIONS)
def test_function_and_its_slope_are_enclosed_on_many_intervals(name, engine):
    check_function(engine, name, 2000)


@pytest.mark.parametrize("engine", ENGINES)
def test_arithmetic_is_rounded_outwards(engine):
    operations = {
        arithmetic.add: operator.add,
        arithmetic.subtract: operator.sub,
        arithmetic.multiply: operator.mul,
        elementary.angle: mpmath.atan2,
        lambda x, _: arithmetic.square(x): lambda x, _: x * x,
        lambda x, _: arithmetic.reciprocal(x): lambda x, _: 1 / x,
        lambda x, _: arithmetic.scale(x, -0.3): lambda x, _: x * -0.3,
        **{
            (lambda x, _, h=h: elementary.power(x, jnp.array(h))): lambda x, _, h=h: x**h
            for h in (-3.0, -0.3, 0.0, 2.5, 4.0, 7.0)
        },
    }
    random = np.random.default_rng(1)
    ends = np.array([*random_intervals(random, 100), *random_intervals(random, 100)]).T

    def every(e):
        return jnp.array([f(Interval(*e[:2]), Interval(*e[2:])) for f in operations])

    results = run(engine, every, ends)
    assert np.isfinite(results).all(axis=2).mean(axis=0).min() > 0.4
    for e, row in zip(ends, results):
        for x, y in itertools.product(samples(*e[:2]), map(mpmath.mpf, e[2:])):
            for exact, bounds in zip(operations.values(), row):
                if np.isfinite(bounds).all():
                    assert_holds(*bounds, exact(x, y), e)


# Formulas

MPMATH = SimpleNamespace(
    **{name: getattr(mpmath, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
    abs=abs, arctan=mpmath.atan, arctan2=mpmath.atan2, power=operator.pow, mod=operator.mod,
    maximum=max, minimum=min, floor=mpmath.floor, where=lambda c, a, b: a if c else b,
    logaddexp=lambda a, b: mpmath.log(mpmath.exp(a) + mpmath.exp(b)),
)  # fmt: skip
PARTS = [
    *["{} + {}", "{} - {}", "{} * {}"] * 3, "{} / (3 + {})", "0.7 * {}", "{} / 0.3", "({})**2",
    "({})**3", "m.exp(-{})", "m.log(2 + {})", "m.sqrt(1 + ({})**2)", "m.sin({})", "m.cos({})",
    "m.tanh({})", "m.arctan({})", "m.arctan2({}, 1 + {})", "m.abs({} - 0.4)", "m.floor({} + 0.1)",
    "m.maximum({}, {} + 0.1)", "m.minimum({}, 0.6)", "m.power(m.abs({}) + 0.1, 2.5)",
    "m.power(2 + m.sin({}), {})", "m.mod({} + 0.1, 0.7)", "m.where({} > 0.3, {}, {})",
    "m.logaddexp({}, {})",
]  # fmt: skip


def random_formula(random, depth):
    if not depth:
        return f"x[{random.integers(3)}]"
    part = random.choice(PARTS)
    return f"({part.format(*(random_formula(random, depth - 1) for _ in range(part.count('{}'))))})"


@pytest.mark.parametrize(
    ("engine", "seed"),
    [("simd", 0), ("simd", 1), ("xla", 2)]
    + [pytest.param(engine, seed, marks=slow) for engine in ENGINES for seed in range(3, 25)],
)
def test_jacobians_of_random_compositions_are_enclosed(engine, seed):
    random = np.random.default_rng(seed)
    function = eval(f"lambda x, m: [{', '.join(random_formula(random, 3) for _ in range(3))}]")
    low = random.uniform(-1, 2, (40, 3))
    high = low + 10 ** random.uniform(-18, 0, (40, 1)) * random.random((40, 3))
    centres, radii = enclose(engine, lambda x: jnp.stack(function(x, jnp)), low, high)
    assert np.isfinite(radii).mean() > 0.5
    thin = np.isfinite(radii) & (high - low < 1e-12).all(axis=1)[:, None, None]
    assert np.all(radii[thin] < 1e-6 * (1 + np.abs(centres[thin])))

    step = mpmath.mpf(2) ** -150
    for a, b, centre, radius in zip(low, high, centres, radii):
        for x in (a, b, np.where(random.random(3) < 0.5, a, b), (a + b) / 2):
            x = np.array([mpmath.mpf(each) for each in x])
            here = np.array(function(x, MPMATH))
            exact = np.array([(function(x + step * e, MPMATH) - here) / step for e in np.eye(3)]).T
            for i, j in np.argwhere(np.isfinite(radius)):
                assert abs(exact[i, j] - centre[i, j]) <= radius[i, j] + 1e-35


def _grammar():
    arguments = {1: "(x)", 2: "(x, y)", 3: "(x, y, 2*x)"}
    functions = expressions._ARRAY_FUNCTIONS.items()
    calls = {entry: name + arguments[entry[1]] for name, entry in functions}
    return [*calls.values(), *(f"x {symbol} y" for symbol in expressions._OPERATORS), "-x"]


def test_everything_in_the_formula_grammar_has_a_rule():
    texts = _grammar()

    def function(state):
        return jnp.concatenate([formula(text)(state) for text in texts])

    points = np.array([[0.7, 0.3], [1.4, 0.6]])  # each function is defined at one of them
    centre, radius = enclose("simd", function, points - 1e-7, points + 1e-7)
    derivative = run("simd", jax.jacfwd(function), points)
    good = ((np.abs(derivative - centre) <= radius) & (radius < 1e-4)).all(axis=2).any(axis=0)
    assert good.all(), np.array(texts)[~good]


# A formula, the interval of x, the parameter h, and the range of the derivative in x, or None if
# there must be no enclosure. y lies in [1, 2].
EDGES = {
    "x^2": [(0, 0.5, 1, (0, 1)), (0, 0, 1, (0, 0)), (-1, 2, 1, (-2, 4)), (1, 0, 1, None)],
    "x^4": [(-1, 2, 1, (-4, 32)), (0, 1e200, 1, None), (np.nan, 1, 1, None)],
    "x^h": [
        (0, 4, 2.5, (0, 20)), (0, 0, 2.5, (0, 0)), (0, 1, 2, (0, 2)), (0, 1, 1, (1, 1)),
        (0, 0, 1, (1, 1)), (0, 1, 0, (0, 0)), (-2, -1, 3, (3, 12)), (-2, 1, 3, (0, 12)),
        (-2, -1, -1, (-1, -0.25)), (-1, 1, 2.5, None), (0, 1, 0.5, None), (0, 1, -1, None),
        (-1, 1, -2, None), (1, 2, np.nan, None),
    ],
    "(x*y)^h": [(0, 0, 1.5, (0, 0))],
    "(1 - exp(-x))^h": [(0, 1e-9, 1.5, (0, 1.5 * 1e-9**0.5))],
    "x^h/(1 + x^h)": [(0, 0, 2.5, (0, 0)), (0, 1e-4, 2, (0, 2e-4))],
    "x/(h + x)": [(0, 0, 2, (0.5, 0.5)), (-3, -1, 2, None), (0, 1, 0, None)],
    "x*y": [(0, 1, 1, (1, 2)), (0, 0, 1, (1, 2)), (0, np.inf, 1, None)],
    "x/h": [(0, 1, np.inf, (0, 0)), (0, 1, 0, None)],
    "x + log(h)": [(0, 1, 1, (1, 1)), (0, 1, -1, None)],
    "abs(x)": [(0, 1, 1, (1, 1)), (-1, 0, 1, (-1, -1)), (-1, 2, 1, (-1, 1)), (0, 0, 1, (-1, 1))],
    "max(x, h)": [
        (0, 1, 0, (1, 1)), (-1, 0, 0, (0, 0)), (-1, 1, 0, (0, 1)), (0, 0, 0, (0, 1)),
        (0, 1, -np.inf, (1, 1)), (0, 1, np.nan, None),
    ],
    "clip(x, 0, h)": [(0, 1, 1, (1, 1)), (2, 3, 1, (0, 0)), (0, 1, np.inf, (1, 1))],
    "where(x > 0, sqrt(x), 0)": [(-2, 0, 1, (0, 0)), (1, 4, 1, (0.25, 0.5)), (-1, 1, 1, None)],
    "where(h, log(x), x)": [(-1, 1, 0, (1, 1)), (-1, 1, 1, None)],
    "y*(x >= h)": [(0, 1, 0, (0, 0)), (0, 1, 0.5, None), (0, 1, 1, None), (0, 1, np.nan, None)],
    "y + sign(x)": [(1, 2, 1, (0, 0)), (0, 1, 1, None), (-1, 1, 1, None)],
    "y + h*floor(x)": [(1, 1.9, 1, (0, 0)), (0.9, 1, 1, None), (0.9, 1, 0, None)],
    "ceil(x)": [(0.1, 1, 1, (0, 0)), (1, 1.1, 1, None)],
    "x % h": [
        (0, 0.5, 1, (1, 1)), (-0.9, -0.1, 1, (1, 1)), (2.1, 2.9, -1, (1, 1)), (-0.1, 0, 1, None),
        (-0.1, 0.1, 1, None), (0.9, 1.1, 1, None), (0.5, 1.5, 1, None), (1, 2, 0, None),
    ],
    "x % 0": [(1, 2, 1, None)],
    "atan2(x, h)": [(-1, 1, 1, (0.5, 1)), (-1, 1, -1, None), (-1, 1, 0, None)],
    "tan(x)": [(1.5, 1.6, 1, None), (0, 2 * np.pi, 1, None), (-1e-9, 0, 1, (1, 1))],
    "sin(x)": [(-9, 9, 1, (-1, 1))],
    "sqrt(x)": [(0, 1, 1, None), (-1e-300, 1, 1, None), (-1, -1, 1, None)],
    "cbrt(x)": [(-1, 1, 1, None)],
    "asin(x)": [(0, 1, 1, None), (0, 2, 1, None), (2, 2, 1, None)],
    "acosh(x)": [(0.5, 2, 1, None), (-3, -2, 1, None), (-1e20, -1e20, 1, None)],
    "atanh(x)": [(0, 1, 1, None), (2, 3, 1, None), (1e20, 1e20, 1, None)],
    # Operations that could lose a NaN or an infinity
    "max(y, log(x)) + min(log(x), y)": [(-1, 1, 1, None), (0, 1, 1, None)],
    "exp(log(x))": [(0, 1, 1, None)],
    "y*(log(x) < 9)": [(-1, 1, 1, None), (1, 2, 1, (0, 0))],
    "tanh(1/x)^0": [(-1, 1, 1, None)],
}  # fmt: skip


@pytest.mark.parametrize("engine", QUICK_ON_SIMD)
@pytest.mark.parametrize("text", EDGES)
def test_zeros_kinks_jumps_and_poles(text, engine):
    low, high, h, expected = zip(*EDGES[text])
    low, high = ([[x, y] for x in ends] for ends, y in ((low, 1), (high, 2)))
    centres, radii = enclose(engine, formula(text), low, high, h)
    for case, ends, (centre,), (radius,) in zip(EDGES[text], expected, centres, radii):
        if ends is None:
            assert not np.isfinite(radius).any(), case
        else:
            found = centre[0] - radius[0], centre[0] + radius[0]
            assert found[0] <= ends[0] and ends[1] <= found[1], case
            assert found == pytest.approx(ends, rel=1e-4, abs=1e-8), case
            assert np.isfinite(radius).all(), case


@pytest.mark.parametrize("engine", ENGINES)
def test_trouble_stays_in_its_own_row_or_column(engine):
    def function(s):
        x, y = s
        return jnp.stack([y * jnp.sqrt(x) + 3 * y, jnp.sqrt(x**2), jnp.floor(y), x * y])

    (centre,), (radius,) = enclose(engine, function, [[0, 0.5]], [[0, 1.5]])
    assert np.isfinite(radius).tolist() == [[False, True], [False, True], [False] * 2, [True] * 2]
    assert centre[0, 1] == 3
    assert radius[0, 1] < 1e-11


@pytest.mark.parametrize("engine", ENGINES)
def test_rounding_is_bounded_through_cancellation_and_long_loops(engine):
    def function(x, big):
        total = lax.fori_loop(0, 100, lambda _, total: total + 0.1 * x, big * x)
        return total - big * x

    big = 10.0 ** np.arange(18)
    centre, radius = enclose(engine, function, np.ones((18, 1)), np.ones((18, 1)), big)
    assert np.abs(centre - 10).max() > 1
    assert np.all(np.abs(centre - 10) <= radius)


# Arrays

MATRIX = np.random.default_rng(2).normal(size=(4, 4))
PICKS = np.array([2, 0, 2, 3])


def _scanned(x):
    def step(carry, row):
        count, total, previous = carry
        return (count + 1, total + previous * x[count], jnp.sin(row)), total

    (_, total, _), history = lax.scan(step, (0, 0.0, 1.0), x, reverse=True)
    return total + history


ON_ARRAYS = {
    "matrix": lambda x: x * (1 - MATRIX @ x) + jnp.sin(x @ MATRIX),
    "bilinear": lambda x: jnp.einsum("ij,j->i", jnp.outer(x, x) * MATRIX, x) + x @ x,
    "batched": lambda x: jnp.einsum("bi,bj->jbi", x.reshape(2, 2), x.reshape(2, 2).T).ravel(),
    "sums": lambda x: jnp.cumsum(x) ** 2 * jnp.mean(x) + jnp.linalg.norm(x),
    "products": lambda x: jnp.cumprod(x) + jnp.prod(x[1:]) + lax.cumprod(x, reverse=True),
    "extremes": lambda x: jnp.max(x) * jnp.min(x.reshape(2, 2), axis=1)[1] + lax.cummax(x),
    "stencil": lambda x: jnp.roll(x, 1) * jnp.diff(jnp.pad(x, 1, "edge"), 2) * jnp.pad(x, 1)[2:],
    "joins": lambda x: jnp.concatenate([*jnp.split(x, 2)[::-1], jnp.tile(x[::-2], 2)]) ** 3,
    "gather": lambda x: x[PICKS] * x.at[PICKS + 1].get(mode="fill", fill_value=-5.0),
    "scatter": lambda x: x.at[PICKS].add(x * x).at[1].set(x[0]).at[2:].multiply(x[:2]) ** 2,
    "more scatters": lambda x: x.at[0].max(x[1]).at[1].min(0.5).at[PICKS].subtract(x),
    "diagonal": lambda x: jnp.diag(jnp.outer(x, x)) + jnp.diag(x) @ MATRIX[0],
    "activations": lambda x: jax.nn.sigmoid(x) * jax.nn.relu(x) + jax.nn.softplus(x) * jnp.exp2(x),
    "softmax": jax.nn.softmax,
    "clamp": lambda x: lax.clamp(-x * x, x, jnp.ones(4)) + jnp.hypot(x, x[0]),
    "logic": lambda x: jnp.where(jnp.any(x > 1.5) | (x < 0), x, -x) * jnp.sum(x > 0),
    "integers": lambda x: x * (x.astype(int) % 2 + jnp.round(x) + x.astype(bool)),
    "cond": lambda x: lax.cond(x[0] > 0, lambda: jnp.sqrt(x[0]) * x, lambda: jnp.ones(4)),
    "scan": _scanned,
    "fori_loop": lambda x: lax.fori_loop(0, 4, lambda i, y: y.at[i].add(jnp.sin(y[i - 1])), x),
    "constant": lambda x: jnp.ones(4),
}
ON_XLA_ONLY = {
    "convolution": lambda x: jnp.convolve(x * x, jnp.array([1.0, -2.0, 1.0]), "same"),
    "look-up": lambda x: x * jnp.asarray(MATRIX[0])[(x[0] + 1).astype(int)],
}


@pytest.mark.parametrize(
    ("engine", "name"),
    [("simd", name) for name in ON_ARRAYS]
    + [pytest.param("xla", name, marks=slow) for name in (*ON_ARRAYS, *ON_XLA_ONLY)],
)
def test_array_operations_are_enclosed_and_shrink_with_the_box(engine, name):
    function, random = (ON_ARRAYS | ON_XLA_ONLY)[name], np.random.default_rng(3)
    middle = np.tile(random.uniform(-1, 2, (50, 4)), (3, 1))
    width = np.repeat([0.5, 1e-3, 1e-6], 50)[:, None]
    centre, radius = enclose(engine, function, middle - width, middle + width)
    offsets = random.choice([-1, -0.4, 0, 0.7, 1], (20, 150, 4))
    inside = (middle + width * offsets).reshape(-1, 4)
    derivative = run("xla", jax.jacfwd(function), inside).reshape(20, *centre.shape)
    assert np.all((np.abs(derivative - centre) <= radius + 1e-15) | ~np.isfinite(radius))
    _, coarse, fine = radius.reshape(3, -1)
    assert np.all(fine < 1e-2)
    assert np.all(fine <= 2e-3 * coarse + 1e-9)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x * x[0].astype(int),
        lambda x: x * jnp.round(x[0] + 0.5),
        lambda x: x * jnp.all(x > 1),
        lambda x: lax.cond(x[0] > 1, lambda: 1.0, lambda: 2.0) + x,
        lambda x: x * jnp.array([1.0, 2.0])[x[0].astype(int)],
        lambda x: x + jnp.max(jnp.log(x - 1)),
        lambda x: x + np.array([1.0, -1.0]) @ jnp.floor(x),
        lambda x: x - np.array([1.0, -1.0]) @ jnp.floor(x[::-1]),
    ],
)
def test_a_jump_inside_an_array_operation_leaves_no_enclosure(function):
    _, radius = enclose("xla", function, [[0.9, 2.1], [1.1, 2.1]], [[1.1, 2.2], [1.2, 2.2]])
    assert not np.isfinite(radius[0]).any()
    assert np.isfinite(radius[1]).all()


def _callback(x):
    return jax.pure_callback(np.sin, jax.ShapeDtypeStruct(x.shape, x.dtype), x)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (jnp.sort, "sort"),
        (_callback, "callback"),
        (lambda x: lax.while_loop(lambda y: y[0] < 9, lambda y: 2 * y, x), "while"),
        (lambda x: x.astype(jnp.float32), "float32"),
        (lambda x: x.at[np.array([0, 0])].multiply(x), "may repeat"),
        (lambda x: x.at[0].apply(jnp.sin), "applies a function"),
    ],
)
def test_an_operation_without_a_rule_is_refused_only_on_the_state(function, reason):
    def traced(f):
        return jax.eval_shape(lambda p: enclose_jacobian(lambda x: f(x, p), p, p), jnp.ones(2))

    with pytest.raises(NoIntervalFormError, match=reason):
        traced(lambda x, p: function(x))
    traced(lambda x, p: x * function(p))


# Cost


def test_the_program_for_a_large_model_does_not_grow_with_it():
    def length(n):
        def model(x):
            return x * (1 - jnp.ones((n, n)) @ x) + jnp.roll(x, 1) - jnp.sum(x**2)

        return len(jax.make_jaxpr(lambda x: enclose_jacobian(model, x, x))(jnp.ones(n)).eqns)

    assert length(200) == length(5)


def test_naji_takes_under_a_thousand_operations():
    names = [f"u{i}" for i in range(1, 19)] + ["e5", "m", "n"]

    def enclose(box, values):
        p = SimpleNamespace(**dict(zip(names, values)))
        return jnp.stack(enclose_jacobian(lambda x: naji(0.0, x, p), *box))

    kernel, table, _ = kernel_of(enclose, np.ones((2, 5, 1)), np.ones((len(names), 1)))
    assert len(to_program(trace(kernel, table.sizes)).nodes) < 1000
