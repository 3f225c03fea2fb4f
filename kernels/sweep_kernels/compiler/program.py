"""A kernel as a scalar graph between the columns it reads and the columns it writes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_kernels.compiler.flatten import flatten
from sweep_kernels.compiler.graph import (
    Graph,
    Node,
    Scalar,
    TooLargeError,
    UnsupportedError,
    is_boolean,
)

MAX_UNROLLED = 12  # states; written out, more take longer to compile than loops cost
MAX_READ = 250_000  # operations of a model whose program is read; it takes some seconds
MAX_OPERATIONS = 25_000  # beyond this, the time to optimise grows faster than the program

Cell = tuple[str, int]  # a column, and a position in its flattened shape


@dataclass(frozen=True)
class Trace:
    """A kernel's jaxpr, with the names of its arguments and results."""

    jaxpr: Any
    reads: dict[str, tuple[int, ...]]
    writes: dict[str, tuple[int, ...]]  # in the order of the results, "done" among them for a loop


@dataclass(frozen=True)
class Program:
    """Computes `writes` from `reads`, again and again until `done`."""

    nodes: list[Node]
    reads: dict[Cell, Node]
    writes: dict[Cell, Scalar]
    done: Scalar


def to_program(trace: Trace, by_reciprocals: bool = False, most: int = MAX_OPERATIONS) -> Program:
    """Of at `most` so many operations. `by_reciprocals` is as for `Graph`."""
    graph = Graph(most + 2 * MAX_OPERATIONS, by_reciprocals)
    loops = "done" in trace.writes
    inputs: dict[Cell, Node] = {}
    arguments = []
    for name, shape in trace.reads.items():
        column = np.empty(shape, dtype=object)
        for i in range(column.size):
            column.flat[i] = inputs[name, i] = graph.input(loops and name in trace.writes)
        arguments.append(column)
    try:
        results = dict(zip(trace.writes, flatten(graph, trace.jaxpr, arguments)))
    except (KeyError, TypeError, ValueError, IndexError) as error:
        # JAX changes its primitives' parameters between releases.
        raise UnsupportedError(f"it uses a JAX operation in an unknown form ({error})") from error
    done = results.pop("done").item() if loops else True
    writes = {
        (name, i): graph.apply("select", value, 1.0, 0.0) if is_boolean(value) else value
        for name, column in results.items()
        for i, value in enumerate(column.flat)
        if value is not inputs.get((name, i))
    }
    nodes = graph.needed_for([*writes.values(), done])
    if len(nodes) > most:
        raise TooLargeError(f"it takes more than {most:,} scalar operations")
    used = {node.index for node in nodes}
    reads = {cell: node for cell, node in inputs.items() if node.index in used}
    return Program([node for node in nodes if node.op != "input"], reads, writes, done)
