"""The field with its removable singularities removed; most fields have none, and stay as they are.

The field is flattened to scalar operations. `zeros` says where its denominators vanish, `gaps`
which expressions have a limit there, and `bridges` rewrites those.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from sweep_kernels.compiler.flatten import flatten
from sweep_kernels.compiler.graph import Graph, Node, Scalar, UnsupportedError
from sweep_kernels.compiler.jax_settings import own_settings
from sweep_kernels.compiler.program import MAX_READ
from sweep_kernels.compiler.reroll import rerolled
from sweep_kernels.reformulations.limits.bridges import Bridges
from sweep_kernels.reformulations.limits.gaps import Gap, GapSearch, Values
from sweep_kernels.reformulations.limits.zeros import Zero, zeros_of
from sweep_kernels.structure.field import Field, VectorField
from sweep_kernels.structure.walk import is_below_seam, seam_distance

SAMPLES = 8
MAX_OPERATIONS = 4 * MAX_READ  # with those of the search and the bridges
SAME_ROOT = 1e-12  # relative; two ways of computing one surface differ by rounding


def with_limits(field: VectorField, starts: np.ndarray, parameters: np.ndarray) -> VectorField:
    """For a study with these starts and parameters, which lie along the last axis."""
    if field.program is None or all(node.op != "div" for node in field.program.nodes):
        return field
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
        bridges = Bridges(graph, gaps)
        function = _as_function(graph, [t, x, p], bridges.bridged(rates, {}), bridges.seams)
    except UnsupportedError:
        return field
    chosen = [(gap.node.index, gap.zero.pivot.index, gap.width, gap.vanishes) for gap in gaps]
    identity = f"{field.identity} with limits {chosen}"
    return replace(field, function=function, identity=identity, as_written=field.function)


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
    search = GapSearch(nodes, samples)
    in_the_study = Values(swept)
    by_denominator: defaultdict[Scalar, set[Node]] = defaultdict(set)
    for node in nodes:
        if node.op == "div":
            by_denominator[node.args[1]].add(node)
    surfaces: defaultdict[Node, list[tuple[Zero, set[Node]]]] = defaultdict(list)  # by pivot
    for denominator, quotients in by_denominator.items():
        for zero in zeros_of(graph, denominator):
            root = search.values[zero.root]
            if not np.isfinite(root).any() or not _is_in_reach(graph, zero, in_the_study):
                continue
            for other, others in surfaces[zero.pivot]:
                if np.allclose(root, search.values[other.root], SAME_ROOT, 0, True):
                    others.update(quotients)
                    break
            else:
                surfaces[zero.pivot].append((zero, set(quotients)))
    every = (each for alike in surfaces.values() for each in alike)
    return [gap for zero, quotients in every for gap in search.find(quotients, zero)]


def _is_in_reach(graph: Graph, zero: Zero, swept: Values) -> bool:
    """A surface among the parameters alone matters only to a study that meets it."""
    if any(node.op == "input" and node not in swept.known for node in graph.needed_for(zero)):
        return True
    pivot, root = (swept[each] for each in zero)
    margin = SAME_ROOT * np.abs(pivot).max()
    return bool((pivot - root).min() <= margin and (pivot - root).max() >= -margin)


def _as_function(
    graph: Graph, arguments: list[np.ndarray], rates: list[Scalar], seams: set[Scalar]
) -> Field:
    """The `seams` are no switches or kinks of the model."""
    nodes = [node for node in graph.needed_for(rates) if node.op != "input"]
    sealed = {"lt": is_below_seam, "abs": seam_distance}
    special = {node: sealed[node.op] for node in nodes if node in seams and node.op in sealed}
    entries = [each.tolist() for each in arguments]
    return jax.jit(rerolled(nodes, entries, rates, special))
