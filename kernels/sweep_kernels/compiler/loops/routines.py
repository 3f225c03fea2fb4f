"""Code that kernels with loops call, for work whose control flow depends on the values.

    void routine(vector **operands, i32 *table, vector *result, i64 busy_lanes)

A routine is written in LLVM, and compiled once for all kernels; or it is a NumPy function, which is
called back for each lane that holds a point.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import math
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np
from jax.extend.core import Primitive

from sweep_kernels.compiler.loops.control import Memory
from sweep_kernels.compiler.native import SIGNATURE, NativeFunction, Target, compile_object
from sweep_kernels.compiler.vectors import Builder

# Whether the code that is being traced is for an engine that can call routines
HAS_ROUTINES = ContextVar("has routines", default=False)

_NATIVE: dict[str, Callable[[Memory, Memory, Memory], None]] = {}
_ON_HOST: dict[str, Callable[[np.ndarray], np.ndarray]] = {}

routine_p = Primitive("routine")
routine_p.def_abstract_eval(lambda x, *_, name, table, shape: x.update(shape=shape))


@contextlib.contextmanager
def with_routines() -> Iterator[None]:
    token = HAS_ROUTINES.set(True)
    try:
        yield
    finally:
        HAS_ROUTINES.reset(token)


def call(name: str, table: Any, shape: tuple[int, ...], *operands: jax.Array) -> jax.Array:
    """`table` holds the integers that tell the routine its sizes."""
    numbers = np.asarray(table, np.int32).tobytes()
    return routine_p.bind(*operands, name=name, table=numbers, shape=shape)


def native_routine(write: Callable[[Memory, Memory, Memory], None]) -> str:
    """Register `write(operands, table, result)`, which emits the body. Gives its name."""
    _NATIVE[write.__name__] = write
    return write.__name__


def host_routine(
    function: Callable[[np.ndarray], np.ndarray],
) -> Callable[[jax.Array, tuple[int, ...]], jax.Array]:
    """Of a function of one flat array. It is then called with that and its result's shape."""
    _ON_HOST[function.__name__] = function
    return lambda x, shape: call(function.__name__, [x.size, math.prod(shape)], shape, x)


@functools.cache
def _compiled(name: str, lanes: int, bits: int, target: Target) -> Any:
    if name in _ON_HOST:
        return SIGNATURE(functools.partial(_call_back, _ON_HOST[name], lanes, bits))
    b = Builder(lanes, bits)
    b.start_block("entry")
    kinds = {"operands": "ptr", "table": "i32", "result": b.type(b.real)}
    _NATIVE[name](*(Memory(b, f"%{each}", kind) for each, kind in kinds.items()))
    b.statement("ret void")
    text = b.function("ptr %operands, ptr noalias %table, ptr noalias %result, i64 %busy")
    return NativeFunction(compile_object(text, target), target)


def address_of(name: str, lanes: int, bits: int, target: Target) -> int:
    compiled = _compiled(name, lanes, bits, target)
    return ctypes.cast(getattr(compiled, "call", compiled), ctypes.c_void_p).value or 0


def _call_back(
    function: Callable[[np.ndarray], np.ndarray],
    lanes: int,
    bits: int,
    operands: int,
    table: int,
    result: int,
    busy: int,
) -> None:
    real = ctypes.c_double if bits == 64 else ctypes.c_float
    addresses = ctypes.c_void_p.from_address(operands).value or 0, result
    given, found = (
        np.ctypeslib.as_array((real * lanes * size).from_address(address))
        for size, address in zip((ctypes.c_int32 * 2).from_address(table), addresses)
    )
    found[:] = np.nan  # no exception can pass through machine code, so a failure leaves this
    for lane in range(lanes):
        if busy >> lane & 1:
            found[:, lane] = function(given[:, lane].copy())
