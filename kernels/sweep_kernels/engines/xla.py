"""Run a kernel under `vmap` and `while_loop`: any JAX function, on any device."""

from __future__ import annotations

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun

from sweep_kernels.engines.kernel import Kernel, Table, trace

Columns = dict[str, jax.Array]

ITERATIONS_PER_REFILL = 8


class XlaKernel:
    def __init__(self, kernel: Kernel, table: Table, platform: str) -> None:
        self._trace = trace(kernel, table)
        self._device, self._bits = jax.local_devices(backend=platform)[0], kernel.bits
        self._dtype = np.dtype(f"float{kernel.bits}")
        self._writes = {name: s for name, s in self._trace.writes.items() if name != "done"}
        cells = sum(map(math.prod, {**self._trace.reads, **self._writes}.values()))
        self._lanes = 2 ** int(math.log2(max(1, min(64, 8192 // cells))))
        self._block = 16 * self._lanes
        self._run = jax.jit(self._loop if "done" in self._trace.writes else self._once)

    def __call__(self, table: Table, points: np.ndarray) -> None:
        with jax.enable_x64(self._bits == 64):
            for first in range(0, len(points), self._block):
                chosen = points[first : first + self._block]
                padded = np.resize(chosen, self._block)
                with np.errstate(over="ignore"):
                    block = {
                        n: table[n][..., padded].astype(self._dtype) for n in self._trace.reads
                    }
                results = self._run(jax.device_put(block, self._device), len(chosen))
                for name, shape in self._writes.items():
                    values = np.asarray(results[name])[..., : len(chosen)]
                    table.require(name, shape)[..., chosen] = values

    def _body(self, columns: Columns) -> Columns:
        function = jax.vmap(jaxpr_as_fun(self._trace.jaxpr), in_axes=-1, out_axes=-1)
        results = function(*(columns[name] for name in self._trace.reads))
        return {name: x.astype(self._dtype) for name, x in zip(self._trace.writes, results)}

    def _once(self, block: Columns, count: jax.Array) -> Columns:
        return self._body(block)

    def _loop(self, block: Columns, count: jax.Array) -> Columns:
        """Iterate a few lanes at a time; a finished lane takes the next point of the block."""
        blank = {n: jnp.zeros((*s, self._block), self._dtype) for n, s in self._writes.items()}
        block = {**blank, **block}

        def iterate(_: jax.Array, carry: Any) -> Any:
            lanes, done = carry
            results = self._body(lanes)
            kept = {name: jnp.where(done, lanes[name], results[name]) for name in self._writes}
            return {**lanes, **kept}, done | (results["done"] != 0)

        def advance(carry: Any) -> Any:
            written, held, following = carry
            lanes = {name: x[..., held] for name, x in {**block, **written}.items()}
            lanes, done = jax.lax.fori_loop(
                0, ITERATIONS_PER_REFILL, iterate, (lanes, held >= count)
            )
            written = {
                name: x.at[..., held].set(lanes[name], mode="drop") for name, x in written.items()
            }
            held = jnp.where(done, following + jnp.cumsum(done) - 1, held)
            return written, held, following + jnp.sum(done)

        start = ({n: block[n] for n in self._writes}, jnp.arange(self._lanes), self._lanes)
        return jax.lax.while_loop(lambda carry: jnp.any(carry[1] < count), advance, start)[0]
