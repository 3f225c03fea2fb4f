"""JAX's settings for our own work, whatever the user's program has chosen for its own."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator

import jax


@contextlib.contextmanager
def own_settings(bits: int = 64) -> Iterator[None]:
    """They hold in this thread alone. Kernels broadcast, mix types and meet NaN on purpose."""
    with (
        jax.enable_x64(bits == 64),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
    ):
        yield


class _Float64Everywhere:
    """JAX runs a callback on a thread of its own, which sees only the process's setting."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._before = False

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._before = jax.enable_x64.get_global()
                jax.config.update("jax_enable_x64", True)
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                jax.config.update("jax_enable_x64", self._before)


FLOAT64_EVERYWHERE = _Float64Everywhere()
