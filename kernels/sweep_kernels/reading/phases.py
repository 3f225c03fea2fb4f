"""States that the field feels only through a periodic function: angles, and clocks."""

from __future__ import annotations

from collections.abc import Callable

import jax
import numpy as np

from sweep_kernels.compiler.graph import Node, UnsupportedError
from sweep_kernels.compiler.jax_settings import own_settings
from sweep_kernels.compiler.program import Trace, to_program

_PERIODIC = frozenset({"sin", "cos", "tan", "rem"})


def find_phases(function: Callable[..., jax.Array], states: int, parameters: int) -> np.ndarray:
    """Whether each state enters the field, but only by way of a periodic operation."""
    shapes = {"t": (), "x": (states,), "p": (parameters,)}
    with own_settings():
        closed = jax.make_jaxpr(function)(*map(np.zeros, shapes.values()))
    try:
        program = to_program(Trace(closed, shapes, {"rates": (states,)}))
    except UnsupportedError:
        return np.zeros(states, bool)
    # For each node, the states that reach it without passing a periodic operation
    direct = {node.index: {i} for (name, i), node in program.reads.items() if name == "x"}
    felt = set[int]().union(*direct.values())

    def reaching(values: object) -> set[int]:
        nodes = (each for each in values if isinstance(each, Node))  # type: ignore[attr-defined]
        return set[int]().union(*(direct.get(node.index, ()) for node in nodes))

    for node in program.nodes:
        direct[node.index] = set() if node.op in _PERIODIC else reaching(node.args)
    return np.isin(np.arange(states), list(felt - reaching(program.writes.values())))
