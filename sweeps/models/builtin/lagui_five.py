"""The five-species model of Lagui and Dosso. Its h1 to h6 are read in order of appearance."""

import jax.numpy as jnp
from jax import Array

from sweeps.models.builtin.registry import built_in
from sweeps.models.tracing import Parameters

PAPER = (
    "T. B. B. Lagui and M. Dosso, On a dynamic system of five interacting species in a natural"
    " environment with Holling's Type I functional responses for some and Holling's Type II"
    " functional responses for others"
)


@built_in(
    f"{PAPER}, eq. (1)",
    parameters={
        "r_u": 2.75, "r_v": 2.78, "r_x": 2.09, "r_y": 1.28, "r_z": 0.76, "a1": 0.021, "a2": 0.0295,
        "a3": 0.073, "b1": 0.0193, "b2": 0.00295, "b3": 0.073, "c1": 0.15, "c2": 0.045, "c3": 0.07,
        "d1": 0.054, "d2": 0.002, "d3": 0.0074, "e1": 0.25, "e2": 0.045, "e3": 0.075, "e4": 0.04,
        "h_u": 0.004, "h_v": 0.032, "h_x": 0.0376, "h_y1": 0.04, "h_y2": 0.053, "h_z": 0.032,
        "m": 2.97, "k": 8000.0,
    },
    initial={"u": 1500.0, "v": 1400.0, "x": 160.0, "y": 80.0, "z": 170.0},
)  # fmt: skip
def five_species(t: Array, state: Array, p: Parameters) -> Array:
    """Prey u and v, their predators x and y, and a top predator z."""
    u, v, x, y, z = state
    du = u * (p.r_u - p.r_u * u / p.k - p.a1 * x / (u + p.h_u) - p.a2 * v - p.a3 * z)
    dv = v * (p.r_v - p.r_v * v / p.k - p.b1 * y / (v + p.h_v) - p.b2 * u - p.b3 * z)
    dx = x * (p.r_x - p.c1 * x / (u + p.h_x) - p.c2 * y - p.c3 * z)
    dy = y * (p.r_y - p.d1 * y / (v + p.h_y1) - p.d2 * x - p.d3 * z / (y + p.h_y2))
    dz = z * (p.r_z - p.e1 * z / (y + p.h_z) + p.e2 * u + p.e3 * v + p.e4 * x - p.m)
    return jnp.stack([du, dv, dx, dy, dz])
