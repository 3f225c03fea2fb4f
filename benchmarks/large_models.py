"""Large models as a user would write them, each with its equations in NumPy for SciPy."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import sparse

import sweeps


class Large(NamedTuple):
    study: dict[str, Any]  # arguments of `sweeps.sweep`
    # For the share of the way through the study: the start, and the field as a function of (t, y)
    point: Callable[[float], tuple[np.ndarray, Callable[..., np.ndarray]]]
    until: float  # for SciPy
    band: int | None = None
    jacobian: Callable[..., Any] | None = None


def _ranges(names: list[str], low: float, high: float, count: int) -> dict[str, Any]:
    return {"count": count, "ranges": {name: {"from": low, "to": high} for name in names}}


def _random(share: float) -> np.random.Generator:
    return np.random.default_rng(int(1e6 * share))


def two_states(points: int = 256) -> Large:
    study = {"model": "rosenzweig_macarthur", "sweep": {"K": np.linspace(0.3, 1, points)}}
    return Large(study, NotImplemented, 0)


def reaction_diffusion(points: int = 2048) -> Large:
    """SciPy gets the same 65 cells and differences, with the two species interleaved."""
    weights = np.array(
        [-1 / 560, 8 / 315, -1 / 5, 8 / 5, -205 / 72, 8 / 5, -1 / 5, 8 / 315, -1 / 560]
    )
    mirrored = np.pad(np.eye(65), ((4, 4), (0, 0)), "reflect")
    laplacian = sum(w * mirrored[k : k + 65] for k, w in enumerate(weights)) * (64 / 100) ** 2
    wave = 0.5 * np.cos(np.linspace(0, np.pi, 65))

    def point(share: float) -> tuple[np.ndarray, Callable[..., np.ndarray]]:
        diffusion = np.array([1, 2 + 198 * share])

        def field(t: float, y: np.ndarray) -> np.ndarray:
            u, v, rates = y[::2], y[1::2], (laplacian @ y.reshape(-1, 2) * diffusion).ravel()
            ratio = v / (u + 10)
            rates[::2] += (0.5 - 0.001 * u - 0.55 * ratio) * u
            rates[1::2] += (0.1 - 0.2 * ratio) * v
            return rates

        return np.column_stack([500 * (1 + wave), 300 * (1 - wave)]).ravel(), field

    study = {"model": "reaction_diffusion", "sweep": {"d2": np.linspace(2, 200, points)}}
    return Large(study, point, 20_000, band=8)


def lotka_volterra(species: int, points: int = 4096) -> Large:
    """Its slowest rate is about 0.4, so by t = 40 it is at its equilibrium to a millionth."""
    random, names = np.random.default_rng(0), [f"x{i}" for i in range(species)]
    matrix = random.normal(0, 0.3 / species**0.5, (species, species))
    np.fill_diagonal(matrix, 1)
    growth = matrix @ random.uniform(0.5, 1.5, species)
    model = sweeps.Model(lambda t, x, p: x * (p.r - p.A @ x), names, {"A": matrix, "r": growth})
    return Large(
        {"model": model, "sample": _ranges(names, 0.1, 2, points)},
        lambda share: (
            _random(share).uniform(0.1, 2, species),
            lambda t, x: x * (growth - matrix @ x),
        ),
        40,
        jacobian=lambda t, x: np.diag(growth - matrix @ x) - x[:, None] * matrix,
    )


def rossler_network(count: int = 100, points: int = 256, until: Any = 200) -> Large:
    """On a ring with one more link, at random, from each oscillator."""
    own = np.arange(count)
    others = (own + np.random.default_rng(0).integers(2, count - 1, count)) % count
    links = sparse.csr_array(
        (np.ones(2 * count), (np.tile(own, 2), np.append(np.roll(own, 1), others)))
    )
    links = ((links + links.T) > 0).astype(float)
    equations = {}
    for i, row in enumerate(links.toarray()):
        coupling = " + ".join(f"(x{j} - x{i})" for j in np.flatnonzero(row))
        equations[f"x{i}"] = f"-y{i} - z{i} + k*({coupling})"
        equations[f"y{i}"] = f"x{i} + a*y{i}"
        equations[f"z{i}"] = f"b + z{i}*(x{i} - c)"
    laplacian = 0.02 * (links - sparse.diags_array(links.sum(axis=1))).tocsr()

    def field(t: float, state: np.ndarray) -> np.ndarray:
        x, y, z = state.reshape(3, count)
        return np.concatenate([laplacian @ x - y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)])

    study = {
        "model": {"equations": equations},
        "parameters": {"a": 0.2, "b": 0.2, "c": 5.7, "k": 0.02},
        "initial": {f"z{i}": 0.1 for i in own},
        "sample": _ranges([name for name in equations if name[0] != "z"], -5, 5, points),
        "solver": {"until": until},
    }

    def start(share: float) -> np.ndarray:
        return np.append(_random(share).uniform(-5, 5, 2 * count), np.full(count, 0.1))

    return Large(study, lambda share: (start(share), field), until)


def ring(states: int, points: int = 16, **solver: Any) -> Large:
    """Of logistic populations that exchange migrants with their neighbours."""

    def field(t: Any, x: Any, p: Any) -> Any:
        return x * (1 - x) + p.d * (jnp.roll(x, 1) + jnp.roll(x, -1) - 2 * x)

    starts = {f"x{i}": 0.5 + 0.4 * np.sin(i) for i in range(states)}
    model = sweeps.Model(field, list(starts), {"d": 1.0}, starts)
    study = {"model": model, "sweep": {"d": np.geomspace(0.1, 100, points)}, "solver": solver}
    return Large(study, NotImplemented, 0)
