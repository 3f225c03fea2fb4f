"""The food web of Naji and Ridha."""

import jax.numpy as jnp
from jax import Array

from sweeps.models.builtin.registry import built_in
from sweeps.models.tracing import Parameters

PAPER = (
    "R. K. Naji and H. F. Ridha, The Dynamics of Four Species Food Web Model with Stage Structure"
)


@built_in(
    f"{PAPER}, system (2)",
    parameters={
        "u1": 1.2, "u2": 1.5, "u3": 1.19, "u4": 1.15, "u5": 1.15, "u6": 0.3, "u7": 0.3, "u8": 0.1,
        "u9": 0.44, "u10": 0.1, "u11": 0.3, "u12": 0.3, "u13": 1.0, "u14": 0.05, "u15": 0.15,
        "u16": 0.3, "u17": 0.9, "u18": 0.1, "e5": 0.25, "m": 0.5, "n": 0.5,
    },
    initial={"x1": 0.9, "x2": 0.9, "x3": 0.6, "x4": 0.5, "x5": 0.5},
    regimes={
        "E0": [], "E1": ["x1"], "E2": ["x2"], "E3": ["x1", "x2"], "E4": ["x1", "x5"],
        "E5": ["x2", "x5"], "E6": ["x1", "x3", "x4"], "E7": ["x2", "x3", "x4"],
        "E8": ["x1", "x2", "x5"], "E9": ["x1", "x2", "x3", "x4"],
        "E10": ["x1", "x2", "x3", "x4", "x5"],
    },
)  # fmt: skip
def naji(t: Array, y: Array, p: Parameters) -> Array:
    """Two competing prey, a predator with immature and mature stages, and a top predator."""
    x1, x2, x3, x4, x5 = y
    dx1 = x1 * (1 - x1 - x2 - x4 - x5)
    dx2 = x2 * (p.u1 * (1 - p.u2 * x2) - p.u3 * x1 - p.u4 * x4 - p.u5 * x5)
    dx3 = (p.n * p.u6 * x1 + p.m * p.u7 * x2) * x4 - (p.u8 + p.u9 * x5) * x3
    dx4 = p.u10 * x3 + x4 * ((1 - p.n) * p.u11 * x1 + (1 - p.m) * p.u12 * x2 - p.u13 * x5 - p.u14)
    dx5 = x5 * (p.u15 * x1 + p.u16 * x2 + p.e5 * x3 - p.u17 * x4 - p.u18)
    return jnp.stack([dx1, dx2, dx3, dx4, dx5])
