"""A model's field with its switches and its features in time laid open."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.compiler.jax_settings import own_settings
from sweep_kernels.intervals.arithmetic import Interval
from sweep_kernels.intervals.jacobian import NoIntervalFormError, enclose
from sweep_kernels.structure.features import Feature, Scale, feature_of, scales_passed
from sweep_kernels.structure.switches import JUMPING, Shape, cells, natural_mode, with_frozen_mode
from sweep_kernels.structure.walk import Depends, Value, as_written, joint, primitives_in, walk

MAX_SWITCHES = 64  # each step differentiates them all; more are left to error control
MONOTONE = 0.99  # of its radius: a derivative this far from zero keeps its sign but for rounding
UNRESOLVED = 2.0  # stands for the scales passed by a switch that may fire twice
# A step below this share of the time passes whatever it meets, such as a pole or a tangency, which
# no length would resolve.
UNRESOLVABLE = 1e-12
STEEPNESS = 8  # the power of a step's coarseness that error control treats as a squared error
# Inside these, nothing can be seen.
_OPAQUE = frozenset({"while", "scan", "cond", "sort", "pure_callback", "io_callback"})

# Some switches' modes, from their places, their natural modes and their arguments
Choice = Callable[[slice, jax.Array, jax.Array], jax.Array]


class Evaluated(NamedTuple):
    rates: jax.Array
    arguments: jax.Array  # of the switches
    modes: jax.Array


class _Pass:
    """One run through the program. Switches and features are numbered as they are met."""

    def __init__(self, choose: Choice, noise: jax.Array | None = None) -> None:
        self.choose = choose
        self.noise = noise
        self.shapes: list[Shape] = []
        self.is_timed: list[bool] = []
        self.mixes_time_and_state = False  # in the argument of one switch
        self.arguments: list[jax.Array] = []
        self.modes: list[jax.Array] = []
        self.features: list[Feature] = []
        self.hides_time = False

    def handle(self, equation: Any, operands: list[Value]) -> Value | None:
        depends = joint(operands)
        name = equation.primitive.name
        self.hides_time |= name in _OPAQUE and Depends.ON_TIME in depends

        def mode_of(shape: Shape, argument: jax.Array, natural: Any = None) -> jax.Array:
            places = slice(len(self.shapes), len(self.shapes) + argument.size)
            self.shapes += [shape] * argument.size
            self.is_timed += [Depends.ON_STATE not in depends] * argument.size
            self.mixes_time_and_state |= (Depends.ON_STATE | Depends.ON_TIME) in depends
            self.arguments.append(argument.ravel())
            natural = natural_mode(shape, argument) if natural is None else natural
            self.modes.append(self.choose(places, natural.ravel(), argument.ravel()))
            return self.modes[-1].reshape(argument.shape)

        if switched := with_frozen_mode(equation, operands, mode_of):
            return switched
        if feature := feature_of(equation, operands):
            shape = equation.outvars[0].aval.shape
            first = sum(f.argument.size for f in self.features)
            flat = (jnp.broadcast_to(x, shape).ravel() for x in feature[1:])
            self.features.append(Feature(feature.scale, *flat))
            if self.noise is not None:
                (result,) = as_written(None, equation, operands)
                added = self.noise[first : first + math.prod(shape)].reshape(shape)
                if name == "div":  # the feature is the reciprocal, which the numerator multiplies
                    added *= operands[0].array
                disturbed = jnp.clip(result, -1, 1) + added  # or a huge result would drown it
                return Value(jnp.where(added == 0, result, disturbed), depends)
        return None


def _joined(parts: list[jax.Array]) -> jax.Array:
    return jnp.concatenate(parts) if parts else jnp.zeros(0)


class Reading:
    """Of `function(t, x, p)`. Methods that take arrays are JAX code for one point."""

    def __init__(self, function: Callable[..., jax.Array], states: int, parameters: int) -> None:
        self._function = function
        self._shapes = ((), (states,), (parameters,))
        self._traced: dict[Any, Any] = {}

    def _jaxpr(self, dtype: Any) -> Any:
        if dtype not in self._traced:
            arguments = (jax.ShapeDtypeStruct(shape, dtype) for shape in self._shapes)
            self._traced[dtype] = jax.make_jaxpr(self._function)(*arguments)
        return self._traced[dtype]

    def _run(self, run: _Pass, t: Any, x: jax.Array | None, p: jax.Array) -> jax.Array:
        arguments = [
            Value(jnp.asarray(t, p.dtype), Depends.ON_TIME | Depends.CONTINUOUSLY),
            Value(x, Depends.ON_STATE | Depends.CONTINUOUSLY),
            Value(p),
        ]
        return walk(self._jaxpr(p.dtype), arguments, run.handle)[0].array

    @functools.cached_property
    def _census(self) -> _Pass:
        run = _Pass(lambda _, natural, __: natural)
        with own_settings():
            t, _, p = (jax.ShapeDtypeStruct(shape, "float64") for shape in self._shapes)
            jax.eval_shape(lambda t, p: self._run(run, t, None, p), t, p)
        return run

    @functools.cached_property
    def may_jump(self) -> bool:
        """A quick look, which spares most models the rest."""
        with own_settings():
            return bool(primitives_in(self._jaxpr(np.dtype("float64"))) & JUMPING)

    @property
    def switches(self) -> int:
        return len(self._census.shapes)

    @property
    def features(self) -> int:
        return sum(feature.argument.size for feature in self._census.features)

    @property
    def has_only_waves(self) -> bool:
        """Whether all its features in time are sines and their like, if it has any."""
        return all(feature.scale is Scale.RADIAN for feature in self._census.features)

    @property
    def may_pulse(self) -> bool:
        """Whether it shows something in time that may be too brief for random times to meet."""
        return self.shows_time and (bool(self.is_timed.any()) or not self.has_only_waves)

    @property
    def is_stairs(self) -> np.ndarray:
        return np.array([shape is Shape.STAIRS for shape in self._census.shapes], bool)

    @property
    def is_timed(self) -> np.ndarray:
        """Which switches depend on time alone."""
        return np.array(self._census.is_timed, bool)

    @property
    def mixes_time_and_state(self) -> bool:
        """Whether a switch depends on both."""
        return self._census.mixes_time_and_state

    @functools.cached_property
    def shows_time(self) -> bool:
        """Whether all that the model does in time can be bounded."""
        if self._census.hides_time or self.switches > MAX_SWITCHES:
            return False
        try:
            with own_settings():
                jax.eval_shape(
                    self.unresolved, 0.0, 1.0, np.ones(self._shapes[2]), np.ones(self.switches)
                )
        except NoIntervalFormError:
            return False
        return True

    def evaluate(
        self, t: Any, x: jax.Array, p: jax.Array, choose: Choice, noise: jax.Array | None = None
    ) -> Evaluated:
        """With the modes that `choose` gives, and each feature disturbed by `noise`."""
        run = _Pass(choose, noise)
        rates = self._run(run, t, x, p)
        return Evaluated(rates, _joined(run.arguments), _joined(run.modes))

    def frozen(self, t: Any, x: jax.Array, p: jax.Array, modes: jax.Array) -> Evaluated:
        return self.evaluate(t, x, p, lambda places, *_: modes[places])

    def natural(self, t: Any, x: jax.Array, p: jax.Array) -> Evaluated:
        return self.evaluate(t, x, p, lambda _, natural, __: natural)

    def unresolved(
        self, start: Any, end: Any, p: jax.Array, modes: jax.Array
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """What may happen between two times, with these modes frozen.

        Gives the scales that each feature passes, and for each switch in time whether its argument
        may leave its cell, and whether it may turn round.
        """
        seen: list[Feature] = []

        def arguments(t: jax.Array) -> jax.Array:
            run = _Pass(lambda places, *_: modes[places])

            def handle(equation: Any, operands: list[Value]) -> Value | None:
                # Equality holds only for an instant, but would void every interval that touches it.
                if equation.primitive.name in ("eq", "ne"):
                    shape = equation.outvars[0].aval.shape
                    return Value(jnp.full(shape, equation.primitive.name == "ne"))
                return run.handle(equation, operands)

            values = [Value(t[0], Depends.ON_TIME | Depends.CONTINUOUSLY)]
            values += [Value(None, Depends.ON_STATE | Depends.CONTINUOUSLY), Value(p)]
            walk(self._jaxpr(p.dtype), values, handle)
            seen[:] = run.features
            exponents = [feature.exponent.astype(p.dtype) for feature in seen]
            return _joined([*run.arguments, *(feature.argument for feature in seen), *exponents])

        value, slope = enclose(arguments, jnp.reshape(start, 1), jnp.reshape(end, 1))
        m = self.switches
        count = self.features
        passed = []
        first = m
        for scale, size in ((feature.scale, feature.argument.size) for feature in seen):
            argument = Interval(*(end[first : first + size] for end in value))
            exponent = (
                value.high[first + count : first + count + size] if scale is Scale.POWER else 1
            )
            passed.append(scales_passed(scale, argument, jnp.asarray(exponent)))
            first += size
        low, high = cells(self.is_stairs, modes)
        may_leave = ((value.low[:m] < low) | (value.high[:m] > high)) & self.is_timed
        may_turn = jnp.abs(slope.centre[:m, 0]) < MONOTONE * slope.radius[:m, 0]
        return (
            jnp.nan_to_num(_joined(passed), posinf=1 / np.finfo("float32").eps),
            may_leave,
            may_turn,
        )

    def coarseness(self, start: Any, end: Any, p: jax.Array, modes: jax.Array) -> jax.Array:
        """At most one if a step between these times can miss nothing that depends on time alone."""
        passed, may_leave, may_turn = self.unresolved(start, end, p, modes)
        may_fire_twice = jnp.any(may_leave & may_turn)
        return jnp.maximum(jnp.max(passed, initial=0), jnp.where(may_fire_twice, UNRESOLVED, 0))

    def unseen_error(
        self, t: jax.Array, dt: jax.Array, p: jax.Array, modes: jax.Array, span: Any = 0.0
    ) -> jax.Array:
        """A step's coarseness as a squared error. `span` stands for the time while that is zero."""
        coarseness = jnp.minimum(self.coarseness(t, t + dt, p, modes), 1e3)
        return jnp.where(dt > UNRESOLVABLE * (t + span), coarseness**STEEPNESS, 0)
