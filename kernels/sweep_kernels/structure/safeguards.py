"""Keep our own arithmetic from changing what a model means.

Each safeguard is put only where the model's program shows the need.

- Compiled code fuses products with sums, and divides by multiplying with a reciprocal. That moves
  the last digit, which matters before a jump: floor(49 * (1/49)) is 0. So those results are
  `rounded` as they were written.
- Logarithms take densities far below rounding, where 1 - exp(-x) and log(1 + x) have no digits
  left. They become expm1 and log1p, which are the same functions.
- A denominator that overflows leaves its quotient at zero, but the quotient's derivative with no
  value. So it is held constant from there on, as it is in effect.
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from sweep_kernels.compiler.arrays import rounded
from sweep_kernels.compiler.jaxprs import all_equations
from sweep_kernels.structure.switches import JUMPING, truncates
from sweep_kernels.structure.walk import rewrite

_JUMPS = JUMPING | {"eq", "ne"}
_PRODUCTS = frozenset({"mul", "div", "square", "integer_pow"})
_OVERFLOWING = frozenset({"exp", "exp2", "expm1", "sinh", "cosh", "pow"})
HEADROOM = 1e-15  # below the largest number, for the factors that a derivative adds


@jax.jit
def held_where_huge(x: jax.Array) -> jax.Array:
    return jnp.where(jnp.abs(x) > HEADROOM * jnp.finfo(x.dtype).max, jax.lax.stop_gradient(x), x)


def safeguarded(function: Any, rounds_everything: bool = False) -> Any:
    """Of `function(t, x, p)`. With `rounds_everything`, it is as exact before any result."""

    def guarded(*arguments: jax.Array) -> jax.Array:
        closed = jax.make_jaxpr(function)(*arguments)
        if not (rounds_everything or any(map(_may_need_care, all_equations(closed)))):
            return function(*arguments)
        inlined = jax.make_jaxpr(lambda *each: rewrite(closed, each, lambda *_: None))(*arguments)
        return rewrite(inlined, arguments, _Safeguards(inlined.jaxpr, rounds_everything))[0]

    return jax.jit(guarded)


class _Safeguards:
    """The rule for `rewrite`, of a jaxpr that calls nothing."""

    def __init__(self, jaxpr: Any, rounds_everything: bool) -> None:
        self._before_a_jump = set(map(id, jaxpr.outvars if rounds_everything else ()))
        for each in reversed(jaxpr.eqns):
            if _jumps(each) or self._is_before_a_jump(each):
                self._before_a_jump.update(map(id, each.invars))
        self._of_the_state = {id(jaxpr.invars[1])}
        self._may_overflow: set[int] = set()
        for each in jaxpr.eqns:
            operands = set(map(id, each.invars))
            if operands & self._of_the_state:
                self._of_the_state.update(map(id, each.outvars))
            if each.primitive.name in _OVERFLOWING or operands & self._may_overflow:
                self._may_overflow.update(map(id, each.outvars))
        self._u_of: dict[tuple[str, int], Any] = {}  # of the values that are exp(u) or 1 + u

    def _is_before_a_jump(self, equation: Any) -> bool:
        return not self._before_a_jump.isdisjoint(map(id, equation.outvars))

    def __call__(self, equation: Any, operands: list[Any], varies: list[bool]) -> Any:
        if equation.primitive.multiple_results or not any(varies):
            return None
        name = equation.primitive.name
        (result,) = equation.outvars
        if not jnp.issubdtype(result.aval.dtype, jnp.floating):
            return None
        is_exact = self._is_before_a_jump(equation)
        if not is_exact and (kept := self._with_its_digits(equation, operands)) is not None:
            return kept
        divisor = 1 if name == "div" else 0 if _may_be_reciprocal(equation) else None
        if divisor is not None and id(equation.invars[divisor]) in self._may_overflow:
            operands[divisor] = held_where_huge(operands[divisor])
        if is_exact and name == "div":
            operands[1] = rounded(jnp.asarray(operands[1], result.aval.dtype))
        if is_exact and name in _PRODUCTS:
            return rounded(equation.primitive.bind(*operands, **equation.params))
        return None if divisor is None else equation.primitive.bind(*operands, **equation.params)

    def _with_its_digits(self, equation: Any, operands: list[Any]) -> Any:
        name = equation.primitive.name
        (result, *_) = equation.outvars
        if id(result) not in self._of_the_state:
            return None
        is_one = [isinstance(x, Literal) and bool(np.all(x.val == 1)) for x in equation.invars]
        if name == "exp":
            self._u_of["exp", id(result)] = operands[0]
        if name == "add" and any(is_one):
            self._u_of["1 +", id(result)] = operands[is_one[0]]
        if name == "log" and (u := self._u_of.get(("1 +", id(equation.invars[0])))) is not None:
            return jnp.log1p(u)
        if name == "sub" and any(is_one):
            u = self._u_of.get(("exp", id(equation.invars[is_one[0]])))
            return None if u is None else -jnp.expm1(u) if is_one[0] else jnp.expm1(u)
        return None


def _jumps(equation: Any) -> bool:
    return equation.primitive.name in _JUMPS or truncates(equation)


def _may_need_care(equation: Any) -> bool:
    return _jumps(equation) or equation.primitive.name in _OVERFLOWING | {"log"}


def _may_be_reciprocal(equation: Any) -> bool:
    name = equation.primitive.name
    return name in ("pow", "rsqrt") or (name == "integer_pow" and equation.params["y"] < 0)
