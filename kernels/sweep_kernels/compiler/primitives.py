"""What each JAX primitive does to arrays of scalars. One without a rule here means `xla`."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from sweep_kernels.compiler.graph import UNARY, Graph, Node, Scalar, UnsupportedError, is_boolean
from sweep_kernels.compiler.indexing import gathered_positions, scattered_positions

# A rule takes the graph, the jaxpr equation and its inputs.
Rule = Callable[..., Any]
RULES: dict[str, Rule] = {}
MOVES: set[str] = set()  # the primitives whose rules never look at what the arrays hold


def rule(*names: str) -> Callable[[Rule], Rule]:
    def register(function: Rule) -> Rule:
        RULES.update(dict.fromkeys(names, function))
        return function

    return register


def as_scalars(value: Any) -> np.ndarray:
    """A constant array as Python floats or bools."""
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise UnsupportedError(f"it computes with {array.dtype} values")
    return (array if array.dtype == bool else array.astype(float)).astype(object)


def _each(function: Callable[..., Scalar], *arrays: Any) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


def elementwise(graph: Graph, op: str, *arrays: Any) -> np.ndarray:
    return _each(functools.partial(graph.apply, op), *arrays)


def _kind(var: Any) -> str:
    return np.dtype(var.aval.dtype).kind


def _known(indices: Any) -> np.ndarray:
    array = np.asarray(indices, dtype=object)
    if any(isinstance(index, Node) for index in array.flat):
        raise UnsupportedError("it indexes with a value that changes from point to point")
    return array.astype(int)


# Arithmetic


def _formula(name: str, formula: Callable[..., Scalar]) -> None:
    """Register a primitive as `formula(apply, *scalars)`."""
    RULES[name] = lambda graph, _, *inputs: _each(functools.partial(formula, graph.apply), *inputs)


def _same_operation(op: str) -> Rule:
    def apply(graph: Graph, equation: Any, *inputs: np.ndarray) -> np.ndarray:
        logical = op in ("and", "or", "xor", "not")
        if logical and _kind(equation.invars[0]) != "b":
            raise UnsupportedError("it works on the bits of an integer")
        if logical or _kind(equation.invars[0]) != "b":
            return elementwise(graph, op, *inputs)
        result = elementwise(graph, op, *(_numbers(graph, each) for each in inputs))
        return elementwise(graph, "ne", result, 0.0) if op in ("max", "min") else result

    return apply


def _numbers(graph: Graph, array: np.ndarray) -> np.ndarray:
    return _each(lambda x: graph.apply("select", x, 1.0, 0.0) if is_boolean(x) else x, array)


for _op in (*UNARY, "add", "sub", "mul", "neg", "pow", "rem", "atan2", "max", "min"):
    RULES[_op] = _same_operation(_op)
for _op in ("lt", "le", "eq", "ne", "and", "or", "xor", "not"):
    RULES[_op] = _same_operation(_op)
RULES["add_any"] = RULES["add"]
RULES["gt"] = lambda graph, equation, a, b: RULES["lt"](graph, equation, b, a)
RULES["ge"] = lambda graph, equation, a, b: RULES["le"](graph, equation, b, a)

_formula("square", lambda f, x: f("mul", x, x))
_formula("one_minus_square", lambda f, x: f("mul", f("sub", 1.0, x), f("add", 1.0, x)))
_formula("fmuladd", lambda f, a, b, c: f("add", f("mul", a, b), c))
_formula("log2", lambda f, x: f("mul", f("log", x), 1 / math.log(2)))
_formula(
    "polynomial",
    lambda f, x, *rising: functools.reduce(lambda p, c: f("add", f("mul", p, x), c), rising[::-1]),
)
_formula("rsqrt", lambda f, x: f("div", 1.0, f("sqrt", x)))
_formula("exp2", lambda f, x: f("exp", f("mul", x, math.log(2))))
_formula("logistic", lambda f, x: f("div", 1.0, f("add", 1.0, f("exp", f("neg", x)))))
_formula("is_finite", lambda f, x: f("lt", f("abs", x), math.inf))
_formula("clamp", lambda f, low, x, high: f("min", f("max", x, low), high))
_formula(
    "sign", lambda f, x: f("select", f("lt", 0.0, x), 1.0, f("select", f("lt", x, 0.0), -1.0, x))
)


@rule("div")
def _divide(graph: Graph, equation: Any, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if _kind(equation.outvars[0]) == "f":
        return elementwise(graph, "div", a, b)
    multiple = elementwise(graph, "sub", a, elementwise(graph, "rem", a, b))
    return elementwise(graph, "rint", elementwise(graph, "div", multiple, b))


@rule("platform_index")
def _platform_index(_: Graph, equation: Any) -> np.ndarray:
    """Chooses among forms of one computation, as in `jnp.diagonal`."""
    suits = [each is None or "cpu" in each for each in equation.params["platforms"]]
    return as_scalars(suits.index(True))


@rule("integer_pow")
def _integer_power(graph: Graph, equation: Any, x: np.ndarray) -> np.ndarray:
    return elementwise(graph, "pow", x, float(equation.params["y"]))


@rule("round")
def _round(graph: Graph, equation: Any, x: np.ndarray) -> np.ndarray:
    if equation.params["rounding_method"] == jax.lax.RoundingMethod.TO_NEAREST_EVEN:
        return elementwise(graph, "rint", x)
    whole = elementwise(graph, "trunc", x)
    fraction = elementwise(graph, "sub", x, whole)
    away = elementwise(graph, "trunc", elementwise(graph, "add", fraction, fraction))
    return elementwise(graph, "add", whole, away)


@rule("convert_element_type")
def _convert(graph: Graph, equation: Any, x: np.ndarray) -> np.ndarray:
    source = _kind(equation.invars[0])
    target = _kind(equation.outvars[0])
    if target not in "biuf":
        raise UnsupportedError(f"it computes with {equation.outvars[0].aval.dtype} values")
    if target == "b":
        return x if source == "b" else elementwise(graph, "ne", x, 0.0)
    if source == "f" and target != "f":
        return elementwise(graph, "trunc", x)
    return _numbers(graph, x)


@rule("select_n")
def _select(graph: Graph, equation: Any, which: np.ndarray, *cases: np.ndarray) -> np.ndarray:
    result = cases[0]
    for number, case in enumerate(cases[1:], start=1):
        boolean = _kind(equation.invars[0]) == "b"
        taken = which if boolean else elementwise(graph, "eq", which, float(number))
        result = elementwise(graph, "select", taken, case, result)
    return result


# Reductions


def _reduce(graph: Graph, op: str, empty: Scalar, x: np.ndarray, axes: Any) -> np.ndarray:
    kept = [size for axis, size in enumerate(x.shape) if axis not in axes]
    count = math.prod(x.shape[axis] for axis in axes)
    terms = np.moveaxis(x, axes, range(len(axes))).reshape(count, *kept)
    if not count:
        return np.full(kept, empty, dtype=object)
    return functools.reduce(functools.partial(elementwise, graph, op), terms)


def _reduction(op: str, empty: Scalar) -> Rule:
    def apply(graph: Graph, equation: Any, x: np.ndarray) -> np.ndarray:
        boolean = _kind(equation.invars[0]) == "b"
        actual = {"max": "or", "min": "and"}.get(op, op) if boolean else op
        return _reduce(graph, actual, empty, x, equation.params["axes"])

    return apply


def _running(op: str) -> Rule:
    def apply(graph: Graph, equation: Any, x: np.ndarray) -> np.ndarray:
        axis = equation.params["axis"]
        reverse = equation.params["reverse"]
        combine = np.frompyfunc(functools.partial(graph.apply, op), 2, 1)
        result = combine.accumulate(np.flip(x, axis) if reverse else x, axis=axis)
        return np.flip(result, axis) if reverse else result

    return apply


REDUCTIONS: dict[str, tuple[str, float]] = {  # the operation, and the result for no terms
    "reduce_sum": ("add", 0.0), "reduce_prod": ("mul", 1.0), "reduce_max": ("max", -math.inf),
    "reduce_min": ("min", math.inf), "reduce_and": ("and", True), "reduce_or": ("or", False),
}  # fmt: skip
RUNNING = {"cumsum": "add", "cumprod": "mul", "cummax": "max", "cummin": "min"}
RULES.update({name: _reduction(*how) for name, how in REDUCTIONS.items()})
RULES.update({name: _running(op) for name, op in RUNNING.items()})


def grouped_for_product(equation: Any, a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
    """The factors of a `dot_general`, each by term, batch and its own entries."""
    grouped = []
    for x, summed, batch in zip((a, b), *equation.params["dimension_numbers"]):
        moved = np.moveaxis(x, [*summed, *batch], range(len(summed) + len(batch)))
        sizes = [math.prod(x.shape[axis] for axis in axes) for axes in (summed, batch)]
        grouped.append(moved.reshape(*sizes, math.prod(moved.shape[len(summed) + len(batch) :])))
    return grouped


@rule("dot_general")
def _dot(graph: Graph, equation: Any, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    factors = (
        _numbers(graph, x) if _kind(var) == "b" else x for x, var in zip((a, b), equation.invars)
    )
    left, right = grouped_for_product(equation, *factors)
    # Only the terms that are not zero are visited, so a sparse matrix costs what it holds.
    has_left = left != 0
    has_right = right != 0
    graph.require_room(int((has_left.sum(axis=2) * has_right.sum(axis=2)).sum()))
    total = np.full((*left.shape[1:], right.shape[2]), 0.0, object)
    for term, batch in np.ndindex(left.shape[:2]):
        rows, columns = (np.flatnonzero(each[term, batch]) for each in (has_left, has_right))
        products = elementwise(
            graph, "mul", left[term, batch, rows, None], right[term, batch, columns]
        )
        block = batch, rows[:, None], columns
        total[block] = elementwise(graph, "add", total[block], products)
    return total


# Moving values about


def _rearrangement(name: str, function: Callable[..., Any]) -> None:
    """Register a primitive as `function(params, *arrays)`."""
    RULES[name] = lambda _, equation, *inputs: function(equation.params, *inputs)
    MOVES.add(name)


def _broadcast(params: dict[str, Any], x: np.ndarray) -> np.ndarray:
    sizes = dict(zip(params["broadcast_dimensions"], x.shape))
    shape = [sizes.get(axis, 1) for axis in range(len(params["shape"]))]
    return np.broadcast_to(x.reshape(shape), params["shape"])


def _slice(params: dict[str, Any], x: np.ndarray) -> np.ndarray:
    strides = params["strides"] or (1,) * x.ndim
    return x[tuple(map(slice, params["start_indices"], params["limit_indices"], strides))]


def _window(x: np.ndarray, starts: Any, sizes: Any) -> Any:
    first = np.clip(_known([start.item() for start in starts]), 0, np.subtract(x.shape, sizes))
    return tuple(map(slice, first, first + sizes))


def _update_slice(_: Any, x: np.ndarray, update: np.ndarray, *starts: np.ndarray) -> np.ndarray:
    result = x.copy()
    window: Any = (*_window(x, starts, update.shape), ...)
    result[window] = update
    return result


def _iota(params: dict[str, Any]) -> np.ndarray:
    return as_scalars(np.indices(params["shape"])[params["dimension"]])


def _pad(params: dict[str, Any], x: np.ndarray, fill: np.ndarray) -> np.ndarray:
    for axis, (low, high, between) in enumerate(params["padding_config"]):
        places = low + np.arange(x.shape[axis]) * (between + 1)
        size = low + high + x.shape[axis] + between * max(x.shape[axis] - 1, 0)
        inside = (places >= 0) & (places < size)
        source = np.moveaxis(x, axis, 0)
        padded = np.full((size, *source.shape[1:]), fill.item(), dtype=x.dtype)
        padded[places[inside]] = source[inside]
        x = np.moveaxis(padded, 0, axis)
    return x


for _op in ("copy", "copy_p", "stop_gradient", "squeeze", "nonbatchable"):
    _rearrangement(_op, lambda _, x: x)  # `flatten` gives every result its declared shape
for _op in ("empty", "empty2"):  # what JAX never reads
    RULES[_op] = lambda _, equation: np.full(equation.outvars[0].aval.shape, 0.0, object)
_rearrangement("optimization_barrier", lambda _, *xs: list(xs))
_rearrangement("reshape", lambda p, x: x.transpose(p["dimensions"] or range(x.ndim)))
_rearrangement("transpose", lambda p, x: x.transpose(p["permutation"]))
_rearrangement("rev", lambda p, x: np.flip(x, p["dimensions"]))
_rearrangement("tile", lambda p, x: np.tile(x, p["reps"]))
_rearrangement("concatenate", lambda p, *xs: np.concatenate(xs, p["dimension"]))
_rearrangement("stack", lambda p, *xs: np.stack(xs, p["axis"]))
_rearrangement("unstack", lambda p, x: list(np.moveaxis(x, p["axis"], 0)))
_rearrangement("split", lambda p, x: np.split(x, np.cumsum(p["sizes"])[:-1], p["axis"]))
_rearrangement("dynamic_slice", lambda p, x, *starts: x[_window(x, starts, p["slice_sizes"])])
_rearrangement("dynamic_update_slice", _update_slice)
_rearrangement("broadcast_in_dim", _broadcast)
_rearrangement("slice", _slice)
RULES["iota"] = lambda _, equation: _iota(equation.params)
_rearrangement("pad", _pad)


@rule("gather")
def _gather(_: Graph, equation: Any, x: np.ndarray, indices: np.ndarray) -> np.ndarray:
    fill = equation.params["fill_value"]
    entries = np.append(x.ravel(), math.nan if fill is None else float(fill))
    return entries[gathered_positions(equation, _known(indices))]


SCATTERS = {"scatter": ""} | {  # with the operation that combines an update with what was there
    f"scatter{joint}{op}": op for joint in "-_" for op in ("add", "sub", "mul", "min", "max")
}


@rule(*SCATTERS)
def _scatter(
    graph: Graph, equation: Any, x: np.ndarray, indices: np.ndarray, updates: np.ndarray
) -> np.ndarray:
    op = SCATTERS[equation.primitive.name]
    result = x.flatten()
    for target, update in zip(scattered_positions(equation, _known(indices)).flat, updates.flat):
        result[target] = graph.apply(op, result[target], update) if op else update
    return result


# Equinox's helpers inside diffrax, as they act on a single trajectory


for _op in ("unvmap_any", "unvmap_all", "unvmap_max"):
    _rearrangement(_op, lambda _, x: x)
_rearrangement("select_if_vmap", lambda _, condition, chosen, other: chosen)


@rule("maybe_set")
def _maybe_set(
    graph: Graph, _: Any, condition: np.ndarray, x: np.ndarray, row: np.ndarray, *at: np.ndarray
) -> np.ndarray:
    index: Any = (*map(int, map(_known, at)), ...)
    result = x.copy()
    result[index] = elementwise(graph, "select", condition, row, x[index])
    return result
