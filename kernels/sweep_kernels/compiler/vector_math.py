"""Elementary functions on whole vectors: one libm call a lane would cost more than a solver step.

Each reduces its argument and sums a Taylor polynomial, shortened by Chebyshev economisation.
Results are within a few units in the last place; `power` loses one more for each unit of
|y log x|. Numbers too small to be normal count as zero, as they do in XLA.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from sweep_kernels.compiler.vectors import Vector

_LN2 = Fraction("0.693147180559945309417232121458176568075500134360255254120680009")
_HALF_PI = Fraction("1.570796326794896619231321691639751442098584699687552910487472296")

# For each series: its k-th coefficient, the range of its variable, its degree in 64 and 32 bits.
_SERIES: dict[str, tuple[Callable[[int], Fraction], float, float, int, int]] = {
    "exp": (lambda k: Fraction(1, math.factorial(k + 2)), -0.347, 0.347, 9, 4),
    "log": (lambda k: Fraction(2, 2 * k + 3), 0.0, 0.0295, 6, 2),
    "sin": (lambda k: Fraction((-1) ** (k + 1), math.factorial(2 * k + 3)), 0.0, 2.48, 7, 4),
    "atan": (lambda k: Fraction((-1) ** (k + 1), 2 * k + 3), 0.0, 0.172, 10, 4),
}


@functools.cache
def _coefficients(series: str, bits: int) -> tuple[float, ...]:
    term, low, high, *degrees = _SERIES[series]
    degree = degrees[bits == 32]
    coefficients = [term(k) for k in range(2 * degree + 6)]
    # Chebyshev polynomials of the range, as coefficients of powers of the variable
    slope = 2 / (Fraction(high) - Fraction(low))
    linear = np.array([-1 - slope * Fraction(low), slope])
    chebyshev = [np.array([Fraction(1)]), linear]
    while len(chebyshev) < len(coefficients):
        chebyshev.append(2 * np.convolve(linear, chebyshev[-1]) - np.append(chebyshev[-2], [0, 0]))
    while len(coefficients) > degree + 1:
        highest = chebyshev[len(coefficients) - 1]
        weight = coefficients.pop() / highest[-1]
        coefficients = [c - weight * h for c, h in zip(coefficients, highest)]
    return tuple(map(float, coefficients))


def _horner(x: Vector, coefficients: Sequence[float]) -> Vector:
    total = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total.fma(x, coefficient)
    return total


def _series(name: str, x: Vector) -> Vector:
    return _horner(x, _coefficients(name, x.builder.bits))


def _format(x: Vector) -> np.finfo:
    return np.finfo(np.float64 if x.builder.bits == 64 else np.float32)


def _subtract_multiple(x: Vector, count: Vector, constant: Fraction, parts: int) -> Vector:
    """x - count * constant, with the constant split so that its rounding does not show."""
    for _ in range(parts):
        part = float(_format(x).dtype.type(float(constant)))
        x = count.fma(-part, x)
        constant -= Fraction(part)
    return x


def at_least(x: Vector, bound: Vector | float) -> Vector:
    """One instruction, and a NaN in `x` stays."""
    return (x < bound).choose(bound, x)


def at_most(x: Vector, bound: Vector | float) -> Vector:
    return (x > bound).choose(bound, x)


def exp(x: Vector) -> Vector:
    info = _format(x)
    x = at_most(at_least(x, (info.minexp - 0.4) * math.log(2)), (info.maxexp + 0.2) * math.log(2))
    # Adding this rounds to an integer k, and leaves the exponent field of 2^(k-1) in the low bits.
    rounder = 1.5 * 2.0**info.nmant + info.maxexp - 2
    shifted = x.fma(1 / math.log(2), rounder)
    rest = _subtract_multiple(x, shifted - rounder, _LN2, 2)
    doubled = _horner(rest, [2 * c for c in (1, 1, *_coefficients("exp", x.builder.bits))])
    return doubled * shifted.to_bits().binary("shl", info.nmant).from_bits()


def expm1(x: Vector) -> Vector:
    return (abs(x) < 0.347).choose((x * x).fma(_series("exp", x), x), exp(x) - 1.0)


def log(x: Vector) -> Vector:
    info = _format(x)
    integer = np.dtype(f"i{info.dtype.itemsize}")
    one, root_half = (int(info.dtype.type(v).view(integer)) for v in (1, math.sqrt(0.5)))
    bits = x.to_bits().binary("add", one - root_half)
    field = bits.binary("lshr", info.nmant) | (info.maxexp - 1 + info.nmant) << info.nmant
    exponent = field.from_bits() - (2.0**info.nmant + info.maxexp - 1)
    f = (bits & (1 << info.nmant) - 1).binary("add", root_half).from_bits() - 1.0
    s = f / (f + 2.0)
    z = s * s
    near_one = s.fma(z.fma(_series("log", z), -f), f)
    result = exponent.fma(math.log(2), near_one)
    result = (x < float(info.tiny)).choose((x < 0.0).choose(math.nan, -math.inf), result)
    return (x < math.inf).choose(result, x)


def log1p(x: Vector) -> Vector:
    whole = x + 1.0
    lost = (x - (whole - 1.0)) / whole
    return log(whole) + (abs(lost) < 1.0).choose(lost, 0.0)


def power(x: Vector, y: Vector) -> Vector:
    size = (y.equals(0.0) | abs(x).equals(1.0)).choose(1.0, exp(y * log(abs(x))))
    half = y * 0.5
    signed = half.call("floor").equals(half).choose(size, -size)
    fractional = (x > -math.inf).choose(math.nan, size)
    return (x < 0.0).choose(y.call("floor").equals(y).choose(signed, fractional), size)


def cbrt(x: Vector) -> Vector:
    guess = exp(log(abs(x)) * (1 / 3))
    better = guess + (abs(x) / (guess * guess) - guess) * (1 / 3)
    return (better > 0.0).choose(better, guess).call("copysign", x)


def _sine(x: Vector, name: str) -> Vector:
    """sin or cos: the nearest multiple of pi, shifted by pi/2 for cos, is taken off."""
    builder = x.builder
    info = _format(x)
    rounder = 1.5 * 2.0**info.nmant
    turns = x * (1 / math.pi) if name == "sin" else x.fma(1 / math.pi, 0.5)
    shifted = turns + rounder
    quarters = (shifted - rounder).fma(2.0, 0.0 if name == "sin" else -1.0)
    rest = _subtract_multiple(x, quarters, _HALF_PI, 3)
    z = rest * rest
    sign = shifted.to_bits().binary("shl", builder.bits - 1)
    near = (rest * z).fma(_series("sin", z), rest).to_bits().binary("xor", sign).from_bits()

    # Huge angles are too rare to vectorise.
    huge = abs(x) > 2.0 ** (info.nmant - 10)
    before = builder.block
    slow = builder.name()
    after = builder.name()
    builder.statement(f"br i1 {builder.any_lane(huge)}, label %{slow}, label %{after}, !prof !0")
    builder.start_block(slow)
    mended = huge.choose(x.call(name), near)
    builder.statement(f"br label %{after}")
    builder.start_block(after)
    return builder.vector(
        x.element, f"phi {x.type} [{near.ref}, %{before}], [{mended.ref}, %{slow}]"
    )


def atan2(y: Vector, x: Vector) -> Vector:
    steep = abs(y) > abs(x)
    small = steep.choose(abs(x), abs(y))
    large = steep.choose(abs(y), abs(x))
    ratio = small.equals(large).choose(small.equals(0.0).choose(0.0, 1.0), small / large)
    wide = ratio > math.tan(math.pi / 8)
    rest = wide.choose((ratio - 1.0) / (ratio + 1.0), ratio)
    z = rest * rest
    angle = (rest * z).fma(_series("atan", z), rest) + wide.choose(math.pi / 4, 0.0)
    angle = steep.choose(math.pi / 2 - angle, angle)
    return x.to_bits().compare("slt", 0).choose(math.pi - angle, angle).call("copysign", y)


def _cosine_of_arc(x: Vector) -> Vector:
    return ((1.0 - x) * (x + 1.0)).call("sqrt")


def _half_exp(x: Vector) -> Vector:
    """exp(|x|) / 2, which is finite a little beyond where exp(|x|) is."""
    root = exp(abs(x) * 0.5)
    return root * 0.5 * root


def sinh(x: Vector) -> Vector:
    grown = expm1(abs(x))
    moderate = (grown + grown / (grown + 1.0)) * 0.5
    return (abs(x) < 40.0).choose(moderate, _half_exp(x)).call("copysign", x)


def cosh(x: Vector) -> Vector:
    half = _half_exp(x)
    return half + 0.25 / half


def tanh(x: Vector) -> Vector:
    grown = expm1(at_most(abs(x), 40.0) * 2.0)
    return (grown / (grown + 2.0)).call("copysign", x)


def _inverse_hyperbolic(x: Vector, excess: Vector) -> Vector:
    """log(1 + excess), which tends to log(2x) before x^2 overflows."""
    huge = x > 1e9
    return log1p(huge.choose(x, excess)) + huge.choose(math.log(2) - 1.0 / x, 0.0)


def asinh(x: Vector) -> Vector:
    excess = abs(x) + x * x / (x.fma(x, 1.0).call("sqrt") + 1.0)
    return _inverse_hyperbolic(abs(x), excess).call("copysign", x)


def acosh(x: Vector) -> Vector:
    return _inverse_hyperbolic(x, x - 1.0 + (x - 1.0).call("sqrt") * (x + 1.0).call("sqrt"))


def atanh(x: Vector) -> Vector:
    return (log1p(abs(x) * 2.0 / (1.0 - abs(x))) * 0.5).call("copysign", x)


def rough_power(x: Vector, y: Vector) -> Vector:
    """The vector form of `arrays.rough_power`."""
    one = 0x3F800000
    bits = x.cast("fptrunc", "float").cast("bitcast", "i32").binary("sub", one)
    scaled = bits.cast("sitofp", "float") * y.cast("fptrunc", "float")
    result = scaled.cast("fptosi", "i32").binary("add", one).cast("bitcast", "float")
    return result.cast("fpext", x.element)


FUNCTIONS: dict[str, Callable[..., Vector]] = {
    **{f.__name__: f for f in (exp, expm1, log, log1p, cbrt, sinh, cosh, tanh, asinh, acosh)},
    "atanh": atanh,
    "pow": power,
    "rough_power": rough_power,
    "sin": lambda x: _sine(x, "sin"),
    "cos": lambda x: _sine(x, "cos"),
    "tan": lambda x: _sine(x, "sin") / _sine(x, "cos"),
    "atan2": atan2,
    "atan": lambda x: atan2(x, x.like(1.0)),
    "asin": lambda x: atan2(x, _cosine_of_arc(x)),
    "acos": lambda x: atan2(_cosine_of_arc(x), x),
}
