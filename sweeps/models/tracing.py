"""Turn a model into the flat vector field that kernels take, explaining what goes wrong."""

from __future__ import annotations

import re
import traceback
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.compiler.graph import UnsupportedError
from sweep_kernels.compiler.jax_settings import own_settings
from sweep_kernels.compiler.program import Trace, to_program
from sweep_kernels.integrate.coordinates import Field
from sweeps.errors import StudyError, suggestion
from sweeps.models.derivatives import can_differentiate, explaining_failure
from sweeps.models.fingerprint import Fingerprint, fingerprint_of
from sweeps.models.model import Model, Value

MAX_SIMD_FIELD = 2500  # operations; a solver step holds six copies and more


class _MissingParameterError(StudyError, KeyError, AttributeError):
    """Also the errors that `getattr(p, name, default)` and `p.get` expect."""

    __str__ = StudyError.__str__


@jax.tree_util.register_pytree_node_class
class Parameters(Mapping[str, Any]):
    """The `p` of `f(t, y, p)`."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.__values = dict(values)

    def __getattribute__(self, name: str) -> Any:
        # A parameter called `values` or `items` wins over the method.
        values = object.__getattribute__(self, "__dict__").get("_Parameters__values", {})
        return values[name] if name in values else object.__getattribute__(self, name)

    def __getattr__(self, name: str) -> Any:
        return self[name]

    def __getitem__(self, name: str) -> Any:
        if name not in self.__values:
            raise _MissingParameterError(
                f"model: it uses the parameter {name!r}, which has no value; give it one under"
                f" [parameters]{suggestion(str(name), self.__values)}"
            )
        return self.__values[name]

    def __contains__(self, name: object) -> bool:
        return name in self.__values

    def __iter__(self) -> Iterator[str]:
        return iter(self.__values)

    def __len__(self) -> int:
        return len(self.__values)

    def tree_flatten(self) -> tuple[list[Any], tuple[str, ...]]:
        return list(self.__values.values()), tuple(self.__values)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: list[Any]) -> Parameters:
        return cls(dict(zip(names, values)))


@dataclass(frozen=True)
class TracedModel:
    function: Field  # of a vector of the scalar parameters, in the order of `scalars`
    scalars: tuple[str, ...]
    unused: tuple[str, ...]
    uses_time: bool
    has_jacobian: bool
    fingerprint: Fingerprint
    identity: str  # equal only where compiled code may be shared
    jaxpr: Any
    obstacle: str | None  # why `simd` cannot take it


def trace_model(model: Model, parameters: Mapping[str, Value]) -> TracedModel:
    """Scalar parameters stay arguments, so that one compiled program serves every study."""
    scalars = tuple(sorted(name for name, value in parameters.items() if np.ndim(value) == 0))
    arrays = {name: value for name, value in parameters.items() if name not in scalars}
    field, space, size = model.field, model.space, model.size

    def of_scalars(t: jax.Array, y: jax.Array, *values: jax.Array) -> jax.Array:
        fixed = {name: jnp.asarray(value, y.dtype) for name, value in arrays.items()}
        p = Parameters({**fixed, **dict(zip(scalars, values))})
        state = space.by_state(y)
        return _as_derivative(field(t, state, p), state).ravel()

    shapes = {"t": (), "y": (size,), **{f"p{i}": () for i in range(len(scalars))}}
    try:
        with own_settings():
            closed = jax.make_jaxpr(of_scalars)(*map(np.zeros, shapes.values()))
            fingerprint = fingerprint_of(of_scalars, closed)
    except StudyError as error:
        raise StudyError(str(error)) from None
    except Exception as error:
        raise StudyError(f"model: {describe_error(error)}") from error

    obstacle = None
    try:
        program = to_program(Trace(closed, shapes, {"rate": (size,)}))
        used = {name for name, _ in program.reads}
        if len(program.nodes) > MAX_SIMD_FIELD:
            obstacle = f"it is large, at {len(program.nodes):,} operations"
    except UnsupportedError as error:
        obstacle = str(error)
        read = {id(var) for equation in closed.jaxpr.eqns for var in equation.invars}
        used = {name for name, var in zip(shapes, closed.jaxpr.invars) if id(var) in read}
    function, has_jacobian = of_scalars, True
    if fingerprint.hidden:
        arguments = list(map(np.zeros, shapes.values()))
        with own_settings():
            if not can_differentiate(of_scalars, arguments, list(range(len(arguments)))):
                function = explaining_failure(of_scalars)
                has_jacobian = can_differentiate(of_scalars, arguments, [1])
    return TracedModel(
        function=jax.jit(lambda t, y, p: function(t, y, *p[: len(scalars)])),
        has_jacobian=has_jacobian,
        scalars=scalars,
        unused=tuple(name for i, name in enumerate(scalars) if f"p{i}" not in used),
        uses_time="t" in used,
        fingerprint=fingerprint,
        identity=fingerprint.identity(),
        jaxpr=closed,
        obstacle=f"it {fingerprint.hidden}" if fingerprint.hidden else obstacle,
    )


def _as_derivative(result: Any, y: jax.Array) -> jax.Array:
    expected = f"model: the function must return {y.size} real number(s), one for each state"
    if result is None or isinstance(result, (Mapping, str)):
        raise StudyError(f"{expected}, but returns {type(result).__name__}")
    rates = jnp.asarray(result)
    if jnp.iscomplexobj(rates):
        raise StudyError(f"{expected}, but returns complex ones")
    if rates.shape != y.shape and not rates.size == y.size == 1:
        raise StudyError(f"{expected}, but returns shape {rates.shape}")
    return rates.reshape(y.shape).astype(y.dtype)


def describe_error(error: BaseException) -> str:
    """What the user's code did wrong, and at which of its lines."""
    if isinstance(error, jax.errors.TracerBoolConversionError):
        cause = (
            "it branches on a traced value (if, and, or, min, max); use jnp.where or jnp.maximum"
        )
    elif isinstance(error, jax.errors.TracerArrayConversionError):
        cause = "it calls NumPy on a traced value; use jax.numpy instead"
    elif isinstance(error, jax.errors.ConcretizationTypeError):
        cause = "it needs a plain number from a traced value (math, float, int); use jax.numpy"
    else:
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0][:300]}"
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not re.search(r"[/\\](site-packages|sweeps[/\\]models|python3[.\d]*)[/\\]|^<frozen",
                         frame.filename)
    ]  # fmt: skip
    return f"{frames[-1].filename}, line {frames[-1].lineno}: {cause}" if frames else cause
