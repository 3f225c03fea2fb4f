"""Models of one and two species, from Lagui, Dosso and Sitionon."""

import jax.numpy as jnp
from jax import Array

from sweeps.models.builtin.registry import built_in
from sweeps.models.tracing import Parameters

PAPER = (
    "T. B. B. Lagui, M. Dosso and G. Sitionon, An analysis of some models of prey-predator"
    " interaction"
)


@built_in(
    f"{PAPER}, eq. (1)",
    parameters={"r": -0.5},
    initial={"x": 10.0},
)
def malthus(t: Array, state: Array, p: Parameters) -> Array:
    """Growth or decay at a constant rate."""
    (x,) = state
    dx = p.r * x
    return jnp.stack([dx])


@built_in(
    f"{PAPER}, eq. (3)",
    parameters={"r": 0.05, "K": 10.0},
    initial={"x": 3.0},
)
def verhulst(t: Array, state: Array, p: Parameters) -> Array:
    """Logistic growth."""
    (x,) = state
    dx = p.r * x * (1 - x / p.K)
    return jnp.stack([dx])


@built_in(
    f"{PAPER}, eq. (6)",
    parameters={"r": 0.05, "K": 10.0},
    initial={"x": 3.0},
)
def gompertz(t: Array, state: Array, p: Parameters) -> Array:
    """Growth that slows with the logarithm of size."""
    (x,) = state
    dx = p.r * x * jnp.log(p.K / x)
    return jnp.stack([dx])


@built_in(
    f"{PAPER}, eq. (9)",
    parameters={"gamma": 0.5, "K": 100.0},
    initial={"N": 10.0},
)
def gompertz_tumour(t: Array, state: Array, p: Parameters) -> Array:
    """Gompertz's law for a tumour of N cells."""
    (N,) = state
    dN = -p.gamma * N * jnp.log(N / p.K)
    return jnp.stack([dN])


@built_in(
    f"{PAPER}, eq. (10)",
    parameters={"alpha": 0.05, "beta": 1.0, "K": 100.0},
    initial={"N": 100.0},
)
def gompertz_alpha_beta(t: Array, state: Array, p: Parameters) -> Array:
    """Gompertz growth from size K, levelling off at K exp(alpha / beta)."""
    (N,) = state
    dN = N * (p.alpha - p.beta * jnp.log(N / p.K))
    return jnp.stack([dN])


@built_in(
    f"{PAPER}, eq. (11)",
    parameters={"A": 1.0, "b": 1.0, "a": -0.2, "K": 100.0},
    initial={"N": 100.0},
)
def gompertz_gpd(t: Array, state: Array, p: Parameters) -> Array:
    """A generalised Gompertz curve. For -1 < a < 0 it reaches K exp(A b) in finite time."""
    (N,) = state
    dN = N * p.A * (1 - jnp.log(N / p.K) / (p.A * p.b)) ** (1 + p.a)
    return jnp.stack([dN])


@built_in(
    f"{PAPER}, eq. (12)",
    parameters={"r": 0.05, "K": 20.0, "Ka": 11.0},
    initial={"x": 12.0},
)
def allee_threshold(t: Array, state: Array, p: Parameters) -> Array:
    """A population that dies out below Ka."""
    (x,) = state
    dx = -p.r * x * (1 - x / p.Ka) * (1 - x / p.K)
    return jnp.stack([dx])


@built_in(
    f"{PAPER}, eq. (13)",
    parameters={"r": 0.05, "K": 20.0, "a": 11.0},
    initial={"x": 12.0},
)
def allee_scaled(t: Array, state: Array, p: Parameters) -> Array:
    """An Allee effect: strong for 0 < a < K, weak for a <= 0."""
    (x,) = state
    dx = p.r * x * (1 - x / p.K) * (x - p.a) / p.K
    return jnp.stack([dx])


@built_in(
    f"{PAPER}, eq. (14)",
    parameters={"r": 0.005, "K": 20.0, "a": 11.0},
    initial={"x": 12.0},
)
def allee_nagumo(t: Array, state: Array, p: Parameters) -> Array:
    """The Allee effect in Nagumo's form."""
    (x,) = state
    dx = p.r * x * (x - p.a) * (1 - x / p.K)
    return jnp.stack([dx])


@built_in(
    f"{PAPER}, eq. (15)",
    parameters={"alpha": 1.0, "beta": 0.5, "gamma": 0.25, "delta": 0.5},
    initial={"x": 3.0, "y": 1.5},
)
def lotka_volterra(t: Array, state: Array, p: Parameters) -> Array:
    """Prey x and predator y, on closed orbits."""
    x, y = state
    dx = x * (p.alpha - p.beta * y)
    dy = -y * (p.delta - p.gamma * x)
    return jnp.stack([dx, dy])


@built_in(
    f"{PAPER}, eq. (16)",
    parameters={"alpha1": 0.9, "alpha2": 0.7, "K1": 8.0, "K2": 5.1, "beta1": 0.02, "beta2": 0.05},
    initial={"x": 40.0, "y": 40.0},
)
def competition(t: Array, state: Array, p: Parameters) -> Array:
    """Two competitors with logistic growth."""
    x, y = state
    dx = p.alpha1 * x * (1 - x / p.K1 - p.beta1 * y / p.K1)
    dy = p.alpha2 * y * (1 - y / p.K2 - p.beta2 * x / p.K2)
    return jnp.stack([dx, dy])


@built_in(
    f"{PAPER}, eq. (17)",
    parameters={"phi1": 0.5, "phi2": 0.75, "rho": 0.8},
    initial={"u": 0.1, "v": 0.1},
)
def competition_scaled(t: Array, state: Array, p: Parameters) -> Array:
    """Two competitors, scaled. The factor v, missing in print, is restored."""
    u, v = state
    du = u * (1 - u - p.phi1 * v)
    dv = p.rho * v * (1 - v - p.phi2 * u)
    return jnp.stack([du, dv])


@built_in(
    f"{PAPER}, eq. (18)",
    parameters={"alpha1": 0.09, "alpha2": 0.07, "K1": 8.0, "K2": 5.1, "mu1": 1.8, "mu2": 0.4},
    initial={"x": 12.0, "y": 10.0},
)
def cooperation(t: Array, state: Array, p: Parameters) -> Array:
    """Two mutualists; they blow up if mu1 mu2 > 1."""
    x, y = state
    dx = p.alpha1 * x * (1 - x / p.K1 + p.mu1 * y / p.K1)
    dy = p.alpha2 * y * (1 - y / p.K2 + p.mu2 * x / p.K2)
    return jnp.stack([dx, dy])


@built_in(
    f"{PAPER}, eqs. (19), (20)",
    parameters={
        "alpha1": 0.09, "alpha2": 0.07, "K1": 8.0, "K2": 5.1, "b1": 0.3, "b2": 0.25, "c1": 0.01,
        "c2": 0.01, "d1": 0.01, "d2": 0.01,
    },
    initial={"x": 12.0, "y": 15.0},
)  # fmt: skip
def hernandez(t: Array, state: Array, p: Parameters) -> Array:
    """Two species that help each other when rare and harm each other when common."""
    x, y = state
    dx = p.alpha1 * x * (1 - x / p.K1 + (p.b1 * y - p.c1 * y**2) / (1 + p.d1 * y**2) * y / p.K1)
    dy = p.alpha2 * y * (1 - y / p.K2 + (p.b2 * x - p.c2 * x**2) / (1 + p.d2 * x**2) * x / p.K2)
    return jnp.stack([dx, dy])


@built_in(
    f"{PAPER}, eq. (21)",
    parameters={
        "alpha1": 0.09, "alpha2": 0.07, "a1": 0.05, "a2": 0.04, "b1": 20.0, "b2": 20.0, "c1": 30.0,
        "c2": 28.0,
    },
    initial={"x": 12.0, "y": 15.0},
)  # fmt: skip
def zhang(t: Array, state: Array, p: Parameters) -> Array:
    """Two species, each best served by one density of the other."""
    x, y = state
    dx = p.alpha1 * x * (p.c1 - x - p.a1 * (y - p.b1) ** 2)
    dy = p.alpha2 * y * (p.c2 - y - p.a2 * (x - p.b2) ** 2)
    return jnp.stack([dx, dy])


@built_in(
    f"{PAPER}, eq. (22)",
    parameters={"alpha1": 0.5, "alpha2": 0.1, "d1": 0.1, "d2": 0.4, "m": 0.9},
    initial={"x": 50.0, "y": 40.0},
)
def refuge(t: Array, state: Array, p: Parameters) -> Array:
    """Lotka-Volterra with a share m of the prey out of reach."""
    x, y = state
    dx = x * (p.alpha1 - p.d1 * (1 - p.m) * y)
    dy = y * (-p.alpha2 + p.d2 * (1 - p.m) * x)
    return jnp.stack([dx, dy])


@built_in(
    f"{PAPER}, eq. (24)",
    parameters={
        "alpha1": 0.5, "alpha2": 0.1, "b1": 0.001, "b2": 0.55, "c": 0.2, "h_u": 10.0, "h_v": 10.0,
        "d1": 1.0, "d2": 2.0, "L": 100.0,
    },
    initial={"u": "500*(1 + 0.5*cos(pi*x/L))", "v": "300*(1 - 0.5*cos(pi*x/L))"},
    space={"length": "L", "cells": 65, "diffusion": {"u": "d1", "v": "d2"}, "order": 8},
)  # fmt: skip
def reaction_diffusion(t: Array, state: Array, p: Parameters) -> Array:
    """Prey u and a Leslie-Gower predator v, diffusing on 0 <= x <= L with closed ends."""
    u, v = state
    du = (p.alpha1 - p.b1 * u - p.b2 * v / (u + p.h_u)) * u
    dv = (p.alpha2 - p.c * v / (u + p.h_v)) * v
    return jnp.stack([du, dv])
