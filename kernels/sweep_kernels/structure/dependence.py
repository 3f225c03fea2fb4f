"""A field as a scalar program, and which states each of its values depends on."""

from __future__ import annotations

from collections.abc import Callable, Collection

import jax
import numpy as np

from sweep_kernels.compiler.graph import Node, Scalar, UnsupportedError
from sweep_kernels.compiler.jax_settings import own_settings
from sweep_kernels.compiler.program import MAX_READ, Program, Trace, to_program

_PERIODIC = frozenset({"sin", "cos", "tan", "rem"})
_JUMPS = frozenset({"lt", "le", "eq", "ne", "floor", "ceil", "rint", "trunc", "rem"})


def program_of(function: Callable[..., jax.Array], states: int, parameters: int) -> Program | None:
    """From the cells of "t", "x" and "p" to those of "rates"; None if it cannot be flattened."""
    shapes = {"t": (), "x": (states,), "p": (parameters,)}
    with own_settings():
        closed = jax.make_jaxpr(function)(*map(np.zeros, shapes.values()))
    try:
        return to_program(Trace(closed, shapes, {"rates": (states,)}), most=MAX_READ)
    except UnsupportedError:
        return None


def states_reaching(program: Program, barred: Collection[str] = ()) -> dict[Scalar, int]:
    """For each node, a bit for each state that reaches it without passing a barred operation."""
    reaching: dict[Scalar, int] = {
        node: 1 << i for (name, i), node in program.reads.items() if name == "x"
    }
    for node in program.nodes:
        bits = 0
        for arg in () if node.op in barred else node.args:
            bits |= reaching.get(arg, 0)
        reaching[node] = bits
    return reaching


def members(bits: int) -> np.ndarray:
    packed = np.frombuffer(bits.to_bytes(bits.bit_length() // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little"))


def jacobian_pattern(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """The rates, and the states that they depend on."""
    reaching = states_reaching(program)
    columns = {i: members(reaching.get(rate, 0)) for (_, i), rate in program.writes.items()}
    rows = np.repeat(list(columns), list(map(len, columns.values())))
    return rows, np.concatenate(list(columns.values()))


def find_phases(program: Program | None, states: int) -> np.ndarray:
    """Whether each state enters the field, but only periodically: an angle, or a clock."""
    is_phase = np.zeros(states, bool)
    if program is not None:
        is_phase[[i for name, i in program.reads if name == "x"]] = True
        direct = states_reaching(program, _PERIODIC)
        for rate in program.writes.values():
            is_phase[members(direct.get(rate, 0))] = False
    return is_phase


def states_before_jumps(program: Program, states: int) -> np.ndarray:
    """Whether a comparison or a rounding depends on each state."""
    reaching = states_reaching(program)
    bits = 0
    for node in program.nodes:
        bits |= reaching[node] if node.op in _JUMPS else 0
    return np.isin(np.arange(states), members(bits))


def has_corners(program: Program) -> bool:
    """Whether abs, min or max shapes the field, and does not merely feed a comparison."""
    shaping = {each for each in program.writes.values() if isinstance(each, Node)}
    for node in reversed(program.nodes):
        if node in shaping and node.op != "lt":
            shaping.update(arg for arg in node.args if isinstance(arg, Node))
    return any(node.op in ("abs", "min", "max") for node in shaping)
