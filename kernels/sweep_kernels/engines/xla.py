"""Run a kernel through XLA: any JAX function, on every local device.

A kernel that flattens runs as one array for each scalar; any other runs under `vmap`. Calls from
several threads overlap, so that one block's transfer hides behind another's computation.
"""

from __future__ import annotations

import contextlib
import functools
import math
import threading
from collections import Counter
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun

from sweep_kernels.compiler.arrays import costly_shared_nodes, evaluate
from sweep_kernels.compiler.graph import UnsupportedError
from sweep_kernels.compiler.jax_settings import FLOAT64_EVERYWHERE, own_settings
from sweep_kernels.compiler.jaxprs import all_equations, is_callback
from sweep_kernels.compiler.program import Cell, Program, to_program
from sweep_kernels.engines.columns import Sizes
from sweep_kernels.engines.kernel import Kernel, trace
from sweep_kernels.engines.stopping import raise_if_stopped
from sweep_kernels.engines.table import Table

ITERATIONS_PER_REFILL = 16
POINTS_PER_LANE = 16  # in a block, so that finished lanes have others to take
MAX_FLATTENED = 4000  # operations; XLA compiles longer programs slowly
# By the most bytes in a point; a larger one fills a CPU's vectors by itself. With over 64 lanes,
# XLA hands each small operation to another thread, which takes longer than doing it.
CPU_LANES = {1536: 64, 4096: 16}
CPU_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": "cse_barrier_expander",  # it removes barriers ahead of fusion
    "xla_cpu_prefer_vector_width": 512,
}
GPU_LANES = (128, 2048, 32_768)  # each is compiled when first needed
# On a CPU, jaxlib shares a batch of these among the threads of the pool that it is itself running
# in, and waits. As many at once as the pool has threads wait for ever. So points take their turns,
# and a kernel that has a batch within one point runs alone.
LAPACK = frozenset({
    "lu", "triangular_solve", "cholesky", "qr", "geqrf", "geqp3", "householder_product", "svd",
    "eig", "eigh", "schur", "hessenberg", "tridiagonal", "tridiagonal_solve",
})  # fmt: skip

_alone = threading.Lock()
_calls: Counter[Any] = Counter()  # by device, running now
_last_used: dict[Any, int] = {}
_choosing = threading.Lock()


@contextlib.contextmanager
def _least_busy(devices: list[Any]) -> Iterator[Any]:
    with _choosing:
        device = min(devices, key=lambda each: (_calls[each], _last_used.get(each, 0)))
        _calls[device] += 1
        _last_used[device] = 1 + max(_last_used.values(), default=0)
    try:
        yield device
    finally:
        with _choosing:
            _calls[device] -= 1


@functools.cache
def _cpu_options() -> dict[str, Any]:
    """XLA does not promise to keep its options, so they are tried first."""
    try:
        probe = jax.jit(jax.lax.optimization_barrier, compiler_options=CPU_OPTIONS)
        probe(jax.device_put(np.float32(0), jax.local_devices(backend="cpu")[0]))
    except jax.errors.JaxRuntimeError:
        return {}
    return CPU_OPTIONS


def lane_counts(platform: str, memory: int | None, point_bytes: int) -> list[int]:
    """On a GPU, for few points and for many, within a share of its `memory`. A CPU has one count,
    as each is rounded differently, and a result should not depend on the size of its batch."""
    if platform == "cpu":
        return [next((lanes for most, lanes in CPU_LANES.items() if point_bytes <= most), 1)]
    fitting = max(1, (memory or 2**32) // (64 * POINTS_PER_LANE * point_bytes))
    return sorted({min(lanes, 2 ** int(math.log2(fitting))) for lanes in GPU_LANES})


class XlaKernel:
    def __init__(self, kernel: Kernel, sizes: Sizes, platform: str) -> None:
        self._trace = trace(kernel, sizes)
        self._bits = kernel.bits
        self._devices = jax.local_devices(backend=platform)
        self._dtype = np.dtype(f"float{kernel.bits}")
        self._loops = "done" in self._trace.writes
        self._shapes = {name: s for name, s in self._trace.writes.items() if name != "done"}
        self._program: Program | None = None
        size = sum(map(math.prod, {**self._trace.reads, **self._shapes}.values()))
        if kernel.is_long and size < MAX_FLATTENED / 10:
            with contextlib.suppress(UnsupportedError):
                program = to_program(self._trace)
                self._program = program if len(program.nodes) <= MAX_FLATTENED else None
        # A block is a matrix: first the rows of the columns that are written, then the others.
        self._rows = {}
        first = 0
        for name, shape in {**self._shapes, **self._trace.reads}.items():
            self._rows[name] = (slice(first, first + math.prod(shape)), shape)
            first += math.prod(shape)
        self._height, self._written = first, sum(map(math.prod, self._shapes.values()))
        memory = (self._devices[0].memory_stats() or {}).get("bytes_limit")
        self._lanes = lane_counts(platform, memory, first * self._dtype.itemsize)
        self._on_cpu = platform == "cpu"
        equations = list(all_equations(self._trace.jaxpr))
        lapack = [each for each in equations if self._on_cpu and each.primitive.name in LAPACK]
        self._calls_back = any(map(is_callback, equations))
        self._is_serial = bool(lapack) or self._calls_back
        self._runs_alone = any(each.invars[0].aval.ndim > 2 for each in lapack)
        has_barriers = any(each.primitive.name == "optimization_barrier" for each in equations)
        options = _cpu_options() if self._on_cpu and (self._program or has_barriers) else None
        self._run = jax.jit(self._loop if self._loops else self._once, compiler_options=options)

    def lower(self, platform: str) -> Any:
        """The program as it would be handed to that platform's compiler."""
        with own_settings(self._bits):
            block = jax.ShapeDtypeStruct((self._height, self._width(1)), self._dtype)
            return self._run.trace(block, 1).lower(lowering_platforms=(platform,))

    def _width(self, count: int) -> int:
        """Each width is compiled anew, which is only worth it for a loop."""
        if not self._loops:
            return self._lanes[-1] * (POINTS_PER_LANE if 1 < self._lanes[-1] <= 128 else 1)
        lanes = next((lanes for lanes in self._lanes if 4 * lanes >= count), self._lanes[-1])
        return POINTS_PER_LANE * lanes

    def __call__(self, table: Table, points: np.ndarray) -> None:
        width = self._width(len(points))
        running = []
        with (
            own_settings(self._bits),
            _least_busy(self._devices) as device,
            _alone if self._runs_alone else contextlib.nullcontext(),
            FLOAT64_EVERYWHERE if self._calls_back else contextlib.nullcontext(),
        ):
            for first in range(0, len(points), width):
                raise_if_stopped()
                chosen = points[first : first + width]
                block = jax.device_put(self._block(table, chosen, width), device)
                running.append((chosen, self._run(block, len(chosen))))
                if len(running) > 1:  # the next block was sent while this one was computed
                    self._store(table, *running.pop(0))
            self._store(table, *running.pop())

    def _block(self, table: Table, points: np.ndarray, width: int) -> np.ndarray:
        block = np.zeros((self._height, width), self._dtype)
        with np.errstate(over="ignore"):
            for name in self._trace.reads:
                values = table.stored(name)[..., points].reshape(-1, len(points))
                block[self._rows[name][0], : len(points)] = values
        block[:, len(points) :] = block[:, :1]  # idle lanes still need numbers that behave
        return block

    def _store(self, table: Table, points: np.ndarray, result: jax.Array) -> None:
        values = np.asarray(result)[:, : len(points)]
        for name, shape in self._shapes.items():
            table.stored(name)[..., points] = values[self._rows[name][0]].reshape(*shape, -1)

    def _columns(self, block: jax.Array) -> dict[str, jax.Array]:
        return {name: block[rows].reshape(*shape, -1) for name, (rows, shape) in self._rows.items()}

    def _mapped(self, columns: dict[str, jax.Array]) -> tuple[dict[Any, jax.Array], Any]:
        function = jaxpr_as_fun(self._trace.jaxpr)
        inputs = [columns[x] for x in self._trace.reads]
        if self._is_serial:
            outputs = jax.lax.map(lambda x: function(*x), [jnp.moveaxis(x, -1, 0) for x in inputs])
            outputs = [jnp.moveaxis(x, 0, -1) for x in outputs]
        else:
            width = next(iter(columns.values())).shape[-1]  # a kernel may read nothing
            outputs = jax.vmap(function, in_axes=-1, out_axes=-1, axis_size=width)(*inputs)
        results = dict(zip(self._trace.writes, outputs))
        done = results.pop("done", None)
        return {name: x.astype(self._dtype) for name, x in results.items()}, done

    def _stacked(self, parts: list[jax.Array]) -> jax.Array:
        return jnp.concatenate([part.reshape(-1, part.shape[-1]) for part in parts])

    def _once(self, block: jax.Array, count: jax.Array) -> jax.Array:
        results, _ = self._mapped(self._columns(block))
        return self._stacked([results[name] for name in self._shapes])

    def _iterate(self, lanes: jax.Array, done: jax.Array) -> tuple[jax.Array, jax.Array]:
        """A few iterations of each lane, stopping where it is done."""
        state: dict[Any, jax.Array] = self._columns(lanes)
        step = self._mapped
        written = list[Any](self._shapes)
        if self._program is not None:
            cells: list[Cell] = [
                (n, i) for n, (_, s) in self._rows.items() for i in range(math.prod(s))
            ]
            state = dict(zip(cells, lanes))
            written = cells[: self._written]
            # A GPU's compiler weighs repeated work itself, and each barrier would cost a launch.
            kept = costly_shared_nodes(self._program) if self._on_cpu else frozenset()
            step = functools.partial(evaluate, self._program, like=lanes[0], kept=kept)  # type: ignore[assignment]

        def iterate(carry: Any) -> Any:
            count, changing, done = carry
            results, finished = step(state | changing)
            new = {key: jnp.where(done, x, results.get(key, x)) for key, x in changing.items()}
            return count + 1, new, done | finished

        _, changed, done = jax.lax.while_loop(
            lambda carry: (carry[0] < ITERATIONS_PER_REFILL) & ~jnp.all(carry[2]),
            iterate,
            (0, {key: state[key] for key in written}, done),
        )
        return self._stacked([changed[key] for key in written]), done

    def _loop(self, block: jax.Array, count: jax.Array) -> jax.Array:
        """A finished lane takes the next point of the block, so stragglers hold up no others."""
        lanes = block.shape[1] // POINTS_PER_LANE
        fixed = block[self._written :]

        def advance(carry: Any) -> Any:
            written, held, following = carry
            taken = jnp.concatenate([written[:, held], fixed[:, held]])
            changed, done = self._iterate(taken, held >= count)
            written = written.at[:, held].set(changed, mode="drop")
            held = jnp.where(done, following + jnp.cumsum(done) - 1, held)
            return written, held, following + jnp.sum(done)

        start = (block[: self._written], jnp.arange(lanes), lanes)
        return jax.lax.while_loop(lambda carry: jnp.any(carry[1] < count), advance, start)[0]
