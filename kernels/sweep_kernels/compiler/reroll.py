"""Turn a scalar program back into a few operations on arrays.

A model that is written out as hundreds of equations mostly repeats a few forms. The graph is cut
into trees, at the values that are used twice and at long sums. Trees of one form, none of which
needs another, are then computed together, from gathered leaves. The long sums become one sparse
product of a matrix and a vector, added in the order in which they were written.

So all that later differentiates, bounds or compiles the model meets a program whose length depends
on the number of forms, and not of equations.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.compiler.graph import COMMUTATIVE, IN_NUMPY, Node, Scalar

LONG_SUM = 4  # terms; shorter sums come in few forms
TALLEST = 40  # operations from a tree's root to a leaf; its form is walked recursively
# With more terms than this, in at least this share of its entries, a matrix is kept whole.
MANY_TERMS, DENSE = 500, 0.5

Special = Mapping[Node, Callable[..., Any]]
Term = tuple[float, Scalar]


class _Tree(NamedTuple):
    form: int
    leaves: list[Scalar]
    height: int


def rerolled(
    nodes: Sequence[Node],
    arguments: Sequence[Sequence[Node | None]],
    results: Sequence[Scalar],
    special: Special | None = None,
) -> Callable[..., jax.Array]:
    """A JAX function of one array for each of the `arguments`, which list their entries' nodes.

    `nodes` are the others, in order. Those in `special` are computed by the function given there.
    """
    forest = _Forest(nodes, arguments, results, special or {})

    def function(*arrays: jax.Array) -> jax.Array:
        parts = [jnp.ravel(each) for each in arrays]
        dtype = arrays[-1].dtype
        for (_, form, _), roots in forest.groups:
            if form is None:
                parts.append(forest.add_up(roots, parts, dtype))
            else:
                columns = zip(*(forest.trees[root].leaves for root in roots))
                leaves = iter([forest.gather(column, parts, dtype) for column in columns])
                parts.append(jnp.broadcast_to(forest.evaluate(form, leaves), (len(roots),)))
        return jnp.broadcast_to(
            jnp.asarray(forest.gather(results, parts, dtype), dtype), (len(results),)
        )

    return function


class _Forest:
    def __init__(
        self,
        nodes: Sequence[Node],
        arguments: Sequence[Sequence[Node | None]],
        results: Sequence[Scalar],
        special: Special,
    ) -> None:
        self._uses = Counter(arg for node in nodes for arg in set(node.args))
        self._uses.update(2 * list(results))
        self._forms: dict[tuple[Any, ...], int] = {}
        self.trees: dict[Node, _Tree] = {}
        # Each root's array and position in it. Values that depend on different arguments share no
        # array, or a switch in time would seem to depend on the state.
        self._places: dict[Scalar, tuple[int, int]] = {}
        self._sources: dict[Scalar, int] = {}  # a bit for each argument
        for number, entries in enumerate(arguments):
            for position, node in enumerate(entries):
                if node is not None:
                    self._places[node] = (number, position)
                    self._sources[node] = 1 << number
        self._sums, absorbed = self._long_sums(nodes)
        self._roots = {*self._sums, *(x for terms in self._sums.values() for _, x in terms)}
        levels: dict[Scalar, int] = {}
        groups: dict[tuple[int, int | None, int], list[Node]] = defaultdict(list)
        for node in nodes:
            self._sources[node] = 0
            for arg in node.args:
                self._sources[node] |= self._sources.get(arg, 0)
            if node in self._sums:
                form = None
                leaves = [x for _, x in self._sums[node]]
            elif node in absorbed:
                continue
            else:
                form, leaves, height = self.trees[node] = self._tree(node, special.get(node))
                if self._uses[node] == 1 and node not in self._roots and height < TALLEST:
                    continue
            self._roots.add(node)
            levels[node] = 1 + max(levels.get(leaf, 0) for leaf in leaves)
            groups[levels[node], form, self._sources[node]].append(node)
        self.groups = sorted(groups.items(), key=lambda group: group[0][0])
        for number, (_, roots) in enumerate(self.groups, start=len(arguments)):
            self._places.update({root: (number, i) for i, root in enumerate(roots)})
        self._definitions = list(self._forms)

    def _long_sums(self, nodes: Sequence[Node]) -> tuple[dict[Node, list[Term]], set[Node]]:
        """The terms of each, and the nodes that those stand for."""
        sums: dict[Node, list[Term]] = {}
        absorbed: set[Node] = set()
        lengths: dict[Scalar, int] = {}

        def continued(node: Node) -> int | None:
            """Which argument is the sum so far."""
            sides = (0, 1) if node.op == "add" else (0,)
            own = [i for i in sides if node.args[i] in lengths and self._uses[node.args[i]] == 1]
            is_twice = node.args[0] is node.args[1]
            return None if is_twice else max(own, key=lambda i: lengths[node.args[i]], default=None)

        def term(sign: float, x: Scalar) -> Term:
            if isinstance(x, Node) and self._uses[x] == 1 and x.op in ("mul", "neg"):
                factor = x.args[1] if x.op == "mul" else -1.0
                if not isinstance(factor, Node):
                    absorbed.add(x)
                    return sign * factor, x.args[0]
            return sign, x

        for node in nodes:
            if node.op in ("add", "sub"):
                side = continued(node)
                lengths[node] = 2 if side is None else lengths[node.args[side]] + 1
        for node in reversed(nodes):
            if lengths.get(node, 0) >= LONG_SUM and node not in absorbed:
                link: Any = node
                terms = []
                while (side := continued(link)) is not None:
                    terms.append(term(1.0 if link.op == "add" else -1.0, link.args[1 - side]))
                    absorbed.add(link := link.args[side])
                terms.append(term(1.0 if link.op == "add" else -1.0, link.args[1]))
                sums[node] = [term(1.0, link.args[0]), *reversed(terms)]
        return sums, absorbed

    def _form(self, *definition: Any) -> int:
        return self._forms.setdefault(definition, len(self._forms))

    def _tree(self, node: Node, function: Callable[..., Any] | None) -> _Tree:
        def branch(arg: Scalar) -> _Tree:
            if isinstance(arg, Node) and arg in self.trees and arg not in self._roots:
                return self.trees[arg]
            kind = (self._sources[arg], arg.boolean) if isinstance(arg, Node) else type(arg)
            return _Tree(self._form(None, kind), [arg], 0)

        distinct = list({repr(arg): arg for arg in node.args}.values())
        if node.op == "mul" and len(distinct) == 1:  # a square's interval is narrower
            function = jnp.square
        branches = [branch(arg) for arg in distinct]
        order = [list(map(repr, distinct)).index(repr(arg)) for arg in node.args]
        if node.op in COMMUTATIVE:
            branches.sort(key=lambda tree: tree.form)
        function = function or (
            jnp.where if node.op == "select" else getattr(jnp, IN_NUMPY[node.op].__name__)
        )
        order = [0] if function is jnp.square else order
        form = self._form(function, tuple(order), tuple(tree.form for tree in branches))
        leaves = [leaf for tree in branches for leaf in tree.leaves]
        return _Tree(form, leaves, 1 + max(tree.height for tree in branches))

    def evaluate(self, form: int, leaves: Any) -> Any:
        function, *rest = self._definitions[form]
        if function is None:
            return next(leaves)
        order, forms = rest
        branches = [self.evaluate(each, leaves) for each in forms]
        return function(*(branches[i] for i in order))

    def gather(self, values: Sequence[Scalar], parts: list[jax.Array], dtype: Any) -> Any:
        numbers = [x for x in values if not isinstance(x, Node)]
        constants = np.array(numbers, bool if numbers and isinstance(numbers[0], bool) else dtype)
        if len(numbers) == len(values):
            return numbers[0] if len(set(numbers)) == 1 else constants
        counter = iter(range(len(numbers)))
        places = [self._places[x] if isinstance(x, Node) else (-1, next(counter)) for x in values]
        arrays, positions = np.array(places).T
        used, which = np.unique(arrays, return_inverse=True)
        chosen = [parts[i] if i >= 0 else constants for i in used]
        positions = positions + np.cumsum([0, *map(len, chosen)])[which]
        joined = jnp.concatenate(chosen) if len(chosen) > 1 else jnp.asarray(chosen[0])
        if (np.diff(positions) == 1).all():
            return joined[positions[0] : positions[-1] + 1]
        return take(joined, positions)

    def add_up(self, roots: list[Node], parts: list[jax.Array], dtype: Any) -> jax.Array:
        # Every sum's first term, then every second one, so that no addition waits for the last
        terms = sorted(
            (
                (k, i, *term)
                for i, root in enumerate(roots)
                for k, term in enumerate(self._sums[root])
            ),
            key=lambda each: each[:2],
        )
        _, rows, factors, values = zip(*terms)
        distinct = {x: j for j, x in enumerate(dict.fromkeys(values))}
        if len(terms) > max(MANY_TERMS, DENSE * len(roots) * len(distinct)):
            matrix = np.zeros((len(roots), len(distinct)), dtype)
            np.add.at(matrix, (rows, [distinct[x] for x in values]), factors)
            return matrix @ self.gather(list(distinct), parts, dtype)
        products = np.array(factors, dtype) * self.gather(values, parts, dtype)
        return add_at(len(roots), np.array(rows), products)


def take(vector: jax.Array, positions: np.ndarray) -> jax.Array:
    """`vector[positions]`, without the checks that would be traced."""
    numbers = jax.lax.GatherDimensionNumbers((), (0,), (0,))
    return jax.lax.gather(vector, positions[..., None], numbers, (1,), mode="promise_in_bounds")


def add_at(size: int, positions: np.ndarray, terms: jax.Array) -> jax.Array:
    """A vector in which each entry is the sum of the terms that have its position."""
    numbers = jax.lax.ScatterDimensionNumbers((), (0,), (0,))
    zeros = np.zeros(size, terms.dtype)
    return jax.lax.scatter_add(
        zeros, positions[..., None], terms, numbers, mode="promise_in_bounds"
    )
