"""The field with its removable singularities removed; most fields have none, and stay as they are.

The field is flattened to scalar operations. `zeros` says where its denominators vanish, `gaps`
which expressions have a limit there, and `bridges` rewrites those.
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.compiler.flatten import flatten
from sweep_kernels.compiler.graph import IN_NUMPY, Graph, Node, Scalar, UnsupportedError
from sweep_kernels.compiler.jax_settings import own_settings
from sweep_kernels.integrate.coordinates import Field
from sweep_kernels.integrate.field import VectorField
from sweep_kernels.limits.bridges import bridged
from sweep_kernels.limits.gaps import Gap, find_gaps, values_at
from sweep_kernels.limits.zeros import Zero, zeros_of
from sweep_kernels.reading.walk import is_below_seam

SAMPLES = 8
MAX_OPERATIONS = 25_000  # with those of the search and the bridges; no kernel could hold more
SAME_ROOT = 1e-12  # relative; two ways of computing one surface differ by rounding


def with_limits(field: VectorField, starts: np.ndarray, parameters: np.ndarray) -> VectorField:
    """For a study with these starts and parameters, which lie along the last axis."""
    graph = Graph(MAX_OPERATIONS)
    inputs = [graph.input() for _ in range(1 + len(starts) + len(parameters))]
    t, x, p = np.split(np.array(inputs, object), [1, 1 + len(starts)])
    with own_settings():
        closed = jax.make_jaxpr(field.function)(np.zeros(()), starts[:, 0], parameters[:, 0])
    try:
        rates = list(flatten(graph, closed, [t.reshape(()), x, p])[0])
        with np.errstate(all="ignore"):
            samples = dict(zip(inputs, _samples(starts, parameters)))
            gaps = _gaps(graph, rates, samples, dict(zip(p, parameters)))
        if not gaps:
            return field
        own = len(graph.nodes)
        function = _as_function(graph, inputs, bridged(graph, rates, gaps, {}), own)
    except UnsupportedError:
        return field
    chosen = [(gap.node.index, gap.zero.pivot.index, gap.width, gap.vanishes) for gap in gaps]
    return field.derived(f"with limits {chosen}", function, field.states)


def _samples(starts: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """Times, states and parameters like the study's, with no zero and no two equal."""
    random = np.random.default_rng(0)
    sizes = np.vstack([[1], np.abs(starts).max(axis=1, keepdims=True)])
    states = np.where(sizes > 0, sizes, 1) * 10 ** random.uniform(-1, 0.5, (len(sizes), SAMPLES))
    states[1:, SAMPLES // 2 :] *= random.choice([-1, 1], (len(starts), SAMPLES // 2))
    columns = parameters[:, random.integers(parameters.shape[1], size=SAMPLES)]
    largest = np.abs(parameters).max(axis=1, keepdims=True)
    columns = np.where(np.abs(columns) > SAME_ROOT * largest, columns, largest + (largest == 0))
    return np.vstack([states, columns * random.uniform(0.7, 1, columns.shape)])


def _gaps(
    graph: Graph, rates: list[Scalar], samples: dict[Node, np.ndarray], swept: dict[Node, Any]
) -> list[Gap]:
    nodes = graph.needed_for(rates)
    surfaces: list[tuple[Zero, np.ndarray, set[Node]]] = []
    for quotient in (node for node in nodes if node.op == "div"):
        for zero in zeros_of(graph, quotient.args[1]):
            root = values_at(graph, zero.root, samples)
            if not np.isfinite(root).any() or not _is_in_reach(graph, zero, swept):
                continue
            for other, other_root, quotients in surfaces:
                if other.pivot is zero.pivot and np.allclose(root, other_root, SAME_ROOT, 0, True):
                    quotients.add(quotient)
                    break
            else:
                surfaces.append((zero, root, {quotient}))
    gaps: list[Gap] = []
    for zero, _, quotients in surfaces:
        gaps += find_gaps(graph, nodes, quotients, zero, samples)
    return gaps


def _is_in_reach(graph: Graph, zero: Zero, swept: dict[Node, Any]) -> bool:
    """A surface among the parameters alone matters only to a study that meets it."""
    if any(node.op == "input" and node not in swept for node in graph.needed_for(zero)):
        return True
    pivot, root = (values_at(graph, each, swept) for each in zero)
    margin = SAME_ROOT * np.abs(pivot).max()
    return bool((pivot - root).min() <= margin and (pivot - root).max() >= -margin)


def _as_function(graph: Graph, inputs: list[Node], rates: list[Scalar], own: int) -> Field:
    """The nodes from `own` on are those of the bridges."""
    nodes = [node for node in graph.needed_for(rates) if node.op != "input"]

    def function(t: jax.Array, x: jax.Array, p: jax.Array) -> jax.Array:
        values: dict[Scalar, Any] = dict(zip(inputs, [t, *x, *p]))
        for node in nodes:
            arguments = [values.get(arg, arg) for arg in node.args]
            if node.op == "mul" and node.args[0] is node.args[1]:  # its interval is narrower
                values[node] = arguments[0] ** 2
            elif node.op == "lt" and node.index >= own and node.args[1] == 1.0:
                values[node] = is_below_seam(*arguments)
            else:
                name = "where" if node.op == "select" else IN_NUMPY[node.op].__name__
                values[node] = getattr(jnp, name)(*arguments)
        return jnp.stack([jnp.asarray(values.get(rate, rate), x.dtype) for rate in rates])

    return jax.jit(function)
