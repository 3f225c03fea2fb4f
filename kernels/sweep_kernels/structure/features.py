"""The features of a model in time: where its elementary functions of t do something.

Error control sees the field only at a solver's stages, so it misses a pulse that falls between
two. But a smooth pulse is made of elementary functions, each of which has a scale of its own: a
radian for a sine, an e-fold for an exponential, a factor for a denominator. If the argument of none
moves by more than that scale in a step, the stages cannot miss anything. Interval arithmetic
bounds how far each argument moves, wherever in the step that happens.
"""

from __future__ import annotations

from enum import Enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from sweep_kernels.intervals.arithmetic import Interval, absolute
from sweep_kernels.structure.walk import Depends, Value, joint

E_FOLDS = 2.0  # of an exponential in a step; a step's six stages then sample each one thrice
SATURATED = 40.0  # e-folds from one, beyond which a term is lost in rounding, or drowns the rest
LOW_DEGREE = 4  # a solver follows a power up to this one exactly


class Scale(Enum):
    RADIAN = "of a sine or its like"
    E_FOLD = "of an exponential, or of a sigmoid"
    POWER = "of a number raised to `exponent`"


class Feature(NamedTuple):
    scale: Scale
    argument: Any
    exponent: Any = 1.0


_RADIANS = frozenset({"sin", "cos", "tan"})
_E_FOLDS = frozenset({"exp", "exp2", "expm1", "sinh", "cosh", "tanh", "logistic", "erf", "erfc"})


def feature_of(equation: Any, operands: list[Value]) -> Feature | None:
    """That of an equation which, or whose denominator, depends on time alone, if it has one."""
    name = equation.primitive.name
    first = operands[0]
    last = operands[-1]
    if Depends.ON_STATE in (last.depends if name == "div" else joint(operands)):
        return None
    if name in _RADIANS or name in _E_FOLDS:
        return Feature(Scale.RADIAN if name in _RADIANS else Scale.E_FOLD, first.array)
    if name == "atan":
        return Feature(Scale.RADIAN, jnp.arcsinh(first.array))
    if name in ("div", "rsqrt") and Depends.CONTINUOUSLY in last.depends:
        return Feature(Scale.POWER, last.array, -1.0)
    if name == "integer_pow" and not 0 <= equation.params["y"] <= LOW_DEGREE:
        return Feature(Scale.POWER, first.array, float(equation.params["y"]))
    if name == "pow" and Depends.CONTINUOUSLY in last.depends:
        return Feature(Scale.E_FOLD, last.array * jnp.log(first.array))
    if name == "pow":
        return Feature(Scale.POWER, first.array, last.array)
    return None


def scales_passed(scale: Scale, argument: Interval, exponent: jax.Array) -> jax.Array:
    """How many of its own scales a feature's argument covers."""

    def e_folds(low: jax.Array, high: jax.Array) -> jax.Array:
        return (
            jnp.clip(high, -SATURATED, SATURATED) - jnp.clip(low, -SATURATED, SATURATED)
        ) / E_FOLDS

    if scale is Scale.RADIAN:
        return argument.high - argument.low
    if scale is Scale.E_FOLD:
        return e_folds(*argument)
    low, high = (exponent * jnp.log(end) for end in absolute(argument))
    # A denominator matters at any size, since the numerator may be as small.
    return jnp.where(
        exponent < 0, low - high, jnp.where(exponent > LOW_DEGREE, e_folds(low, high), 0)
    )
