"""Textbook systems with cycles, coexisting attractors and chaos."""

import jax.numpy as jnp
from jax import Array

from sweeps.models.builtin.registry import built_in
from sweeps.models.tracing import Parameters


@built_in(
    "E. N. Lorenz, Deterministic Nonperiodic Flow",
    parameters={"sigma": 10.0, "rho": 28.0, "beta": 8 / 3},
    initial={"x": 1.0, "y": 0.0, "z": 0.0},
)
def lorenz(t: Array, state: Array, p: Parameters) -> Array:
    """Convection in a heated layer, cut down to three modes."""
    x, y, z = state
    dx = p.sigma * (y - x)
    dy = x * (p.rho - z) - y
    dz = x * y - p.beta * z
    return jnp.stack([dx, dy, dz])


@built_in(
    "J. M. T. Thompson and H. B. Stewart, Nonlinear Dynamics and Chaos",
    parameters={"delta": 0.08, "alpha": 0.0, "beta": 1.0, "gamma": 0.2, "omega": 1.0},
    initial={"x": 0.0, "v": 0.0},
    forcing_period="2*pi/omega",
)
def duffing(t: Array, state: Array, p: Parameters) -> Array:
    """A forced oscillator with a cubic spring; five attractors coexist at the defaults."""
    x, v = state
    dx = v
    dv = -p.delta * v - p.alpha * x - p.beta * x**3 + p.gamma * jnp.cos(p.omega * t)
    return jnp.stack([dx, dv])


@built_in(
    "P. J. Menck, J. Heitzig, N. Marwan and J. Kurths, How basin stability complements the"
    " linear-stability paradigm",
    parameters={"damping": 0.1, "torque": 0.5, "K": 1.0},
    initial={"theta": 0.0, "w": 0.0},
    angles=["theta"],
)
def pendulum(t: Array, state: Array, p: Parameters) -> Array:
    """A damped pendulum under constant torque, which either rests or rotates."""
    theta, w = state
    dtheta = w
    dw = -p.damping * w + p.torque - p.K * jnp.sin(theta)
    return jnp.stack([dtheta, dw])


@built_in(
    "M. L. Rosenzweig and R. H. MacArthur, Graphical Representation and Stability Conditions of"
    " Predator-Prey Interactions",
    parameters={"r": 0.8, "K": 15.0, "a": 2.5, "h": 1.0, "e": 0.5, "m": 0.4},
    initial={"N": 1.0, "P": 1.0},
)
def rosenzweig_macarthur(t: Array, state: Array, p: Parameters) -> Array:
    """Logistic prey and a predator that saturates; enrichment makes them cycle."""
    N, P = state
    eaten = p.a * N * P / (N + p.h)
    dN = p.r * N * (1 - N / p.K) - eaten
    dP = p.e * eaten - p.m * P
    return jnp.stack([dN, dP])


@built_in(
    "A. Hastings and T. Powell, Chaos in a Three-Species Food Chain",
    parameters={"a1": 5.0, "b1": 3.0, "a2": 0.1, "b2": 2.0, "d1": 0.4, "d2": 0.01},
    initial={"x": 0.8, "y": 0.2, "z": 9.0},
)
def hastings_powell(t: Array, state: Array, p: Parameters) -> Array:
    """A food chain that doubles its period into chaos as b1 grows."""
    x, y, z = state
    grazing = p.a1 * x * y / (1 + p.b1 * x)
    predation = p.a2 * y * z / (1 + p.b2 * y)
    dx = x * (1 - x) - grazing
    dy = grazing - predation - p.d1 * y
    dz = predation - p.d2 * z
    return jnp.stack([dx, dy, dz])
