"""The engines by name."""

from __future__ import annotations

import functools

from sweep_kernels.engines.engine import Engine, SimdEngine, XlaEngine
from sweep_kernels.engines.opencl.engine import OpenclEngine

ENGINES: dict[str, type[Engine]] = {"simd": SimdEngine, "xla": XlaEngine, "opencl": OpenclEngine}


@functools.lru_cache(maxsize=128)
def shared_engine(name: str, identity: str, platform: str) -> Engine:
    """One engine for each model, so that a second study of it compiles nothing."""
    return ENGINES[name](identity, platform)
