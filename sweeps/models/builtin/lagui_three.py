"""Models of three species, from Lagui, Traore and Dosso."""

import jax.numpy as jnp
from jax import Array

from sweeps.models.builtin.registry import built_in
from sweeps.models.tracing import Parameters

PAPER = (
    "T. B. B. Lagui, S. Traore and M. Dosso, On Models of Population Evolution of Three"
    " Interacting Species"
)


@built_in(
    f"{PAPER}, eq. (12)",
    parameters={"a": 1.9, "b": 0.7},
    initial={"x": 5.0, "y": 4.0, "z": 3.0},
)
def may_leonard(t: Array, state: Array, p: Parameters) -> Array:
    """Three competitors, each beaten by the next."""
    x, y, z = state
    dx = x * (1 - x - p.a * y - p.b * z)
    dy = y * (1 - p.b * x - y - p.a * z)
    dz = z * (1 - p.a * x - p.b * y - z)
    return jnp.stack([dx, dy, dz])


@built_in(
    f"{PAPER}, eq. (22)",
    parameters={"a": 0.4, "b": 0.5, "c1": 0.2, "c2": 1.5, "c3": 0.5},
    initial={"x": 2.0, "y": 3.0, "z": 3.0},
)
def two_prey_one_predator(t: Array, state: Array, p: Parameters) -> Array:
    """Two competing prey and their predator z."""
    x, y, z = state
    dx = x * (1 - x - y - p.a * z)
    dy = y * (1 - p.b * x - y - z)
    dz = z * (-1 + p.c1 * x + p.c2 * y - p.c3 * z)
    return jnp.stack([dx, dy, dz])


@built_in(
    f"{PAPER}, eq. (37)",
    parameters={
        "r1": 1.09, "r2": 0.71, "r3": 1.0, "a": 0.017, "b": 0.2, "c": 0.11, "d": 0.78, "K": 2.0,
    },
    initial={"x": 230.0, "y": 40.0, "z": 40.0},
)  # fmt: skip
def food_chain(t: Array, state: Array, p: Parameters) -> Array:
    """Prey, predator and a top predator with food of its own."""
    x, y, z = state
    dx = x * (p.r1 - p.a * y)
    dy = y * (-p.r2 + p.b * x - p.c * z)
    dz = z * (p.r3 * (1 - z / p.K) + p.d * y)
    return jnp.stack([dx, dy, dz])


@built_in(
    f"{PAPER}, eq. (38)",
    parameters={
        "alpha1": 1.09, "alpha2": 0.017, "beta1": 0.71, "beta2": 0.2, "beta3": 0.22, "gamma": 0.78,
    },
    initial={"u": 230.0, "v": 40.0, "w": 20.0},
)  # fmt: skip
def food_chain_scaled(t: Array, state: Array, p: Parameters) -> Array:
    """The food chain, scaled."""
    u, v, w = state
    du = u * (p.alpha1 - p.alpha2 * v)
    dv = v * (-p.beta1 + p.beta2 * u - p.beta3 * w)
    dw = w * (1 - w + p.gamma * v)
    return jnp.stack([du, dv, dw])


@built_in(
    f"{PAPER}, eq. (51)",
    parameters={
        "r1": 2.175, "r2": 0.78, "a": 0.01375, "b": 0.16, "c": 2.98, "k1": 100.0, "k2": 70.0,
        "lam": 11.75, "d": 0.387, "p": 0.1789, "m": 0.016, "q": 4.19,
    },
    initial={"x": 251.0, "y": 51.0, "z": 30.0},
)  # fmt: skip
def harvesting(t: Array, state: Array, p: Parameters) -> Array:
    """Prey x and predator y, with effort z spent on harvesting the prey."""
    x, y, z = state
    dx = x * (p.r1 - p.a * x - p.b * y / (x + p.k1) - p.m * p.q * z)
    dy = y * (p.r2 - p.c * y / (x + p.k2))
    dz = p.lam * z * (p.p * p.m * p.q * x - p.d)
    return jnp.stack([dx, dy, dz])


@built_in(
    f"{PAPER}, eq. (76)",
    parameters={
        "r1": 2.71, "r2": 1.94, "r3": 1.75, "a1": 0.00101, "a2": 0.0031, "b1": 0.00101,
        "b2": 0.0521, "c1": 0.00101, "c2": 0.0017, "alpha": 0.00109, "beta": 0.0215,
        "gamma": 0.00021, "k": 100.0, "tau": 0.921,
    },
    initial={"u": 251.0, "w": 60.0, "z": 45.0},
)  # fmt: skip
def defence_infection(t: Array, state: Array, p: Parameters) -> Array:
    """Prey u, predator w and top predator z, with defence and infection."""
    u, w, z = state
    du = u * (p.r1 * (1 - u / p.k) - p.a1 * w - p.a2 * z - p.tau)
    dw = w * (p.r2 * (1 - w / p.k) + (p.b1 - p.alpha) * u - p.b2 * z)
    dz = z * (p.r3 * (1 - z / p.k) + (p.c1 - p.beta) * u + (p.c2 - p.gamma) * w)
    return jnp.stack([du, dw, dz])
