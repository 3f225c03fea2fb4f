"""The syn-ecosystem of Prasad."""

import jax.numpy as jnp
from jax import Array

from sweeps.models.builtin.registry import built_in
from sweeps.models.tracing import Parameters

PAPER = (
    "B. H. Prasad, Modelling and Numerical Simulation on Five Species Syn Eco-System with"
    " Limited Resources"
)


@built_in(
    f"{PAPER}, eqs. (1)-(3)",
    parameters={
        "a1": 4.76, "a2": 4.36, "a3": 7.16, "a4": 6.64, "a5": 5.56, "a11": 0.68, "a22": 0.8,
        "a33": 14.44, "a44": 2.24, "a55": 31.64, "a15": 5.44, "a23": 29.12, "a34": 12.2,
    },
    initial={"N1": 15.0, "N2": 10.0, "N3": 21.0, "N4": 6.0, "N5": 1.5},
)  # fmt: skip
def syn_ecosystem(t: Array, state: Array, p: Parameters) -> Array:
    """Three logistic hosts (N2, N4, N5) and two commensals that live off them."""
    N1, N2, N3, N4, N5 = state
    dN1 = N1 * (p.a1 - p.a11 * N1 + p.a15 * N5)
    dN2 = N2 * (p.a2 - p.a22 * N2)
    dN3 = N3 * (p.a3 - p.a33 * N3 + p.a23 * N2 + p.a34 * N4)
    dN4 = N4 * (p.a4 - p.a44 * N4)
    dN5 = N5 * (p.a5 - p.a55 * N5)
    return jnp.stack([dN1, dN2, dN3, dN4, dN5])
