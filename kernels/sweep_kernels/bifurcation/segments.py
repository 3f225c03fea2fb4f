"""Integrate the segments of an orbit side by side, with their derivatives."""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.engines.kernel import Row, Table, Update
from sweep_kernels.integrate.coordinates import larger, smaller
from sweep_kernels.integrate.step import Trial, conclude, step_length, try_step
from sweep_kernels.integrate.system import System

RTOL = 1e-10
MAX_STEPS = 20_000


def carry_tangent(system: System, row: Row, method: str) -> Update:
    """Kernel: integrate to `t_end`, with the derivative `dy` along a change of `y` and of `p`."""
    dt, orders = step_length(row, row["t_end"]), []

    def flow(y: jax.Array, p: jax.Array) -> tuple[jax.Array, ...]:
        changed = {**row, "p": p}
        k = system.rates(row["t"], y, changed)
        trial = try_step(system, changed, method, y, k, dt)
        orders.append(trial.error_order)
        return trial.y, trial.error, k, trial.k

    (y, error, k0, k1), (dy, dy_error, _, _) = jax.jvp(
        flow, (row["y"], row["p"]), (row["dy"], row["dp"])
    )
    size = larger(jnp.max(jnp.abs(dy) / row["unit"]), 1)
    ratios = dy_error / (100 * row["rtol"] * size * row["unit"])
    trial = Trial(y, k1, error, orders[0])
    update, accepted = conclude(system, {**row, "k": k0}, row["t_end"], trial, jnp.mean(ratios**2))
    return update | {
        "dy": jnp.where(accepted, dy, row["dy"]),
        "k_start": jnp.where(row["steps"] == 0, k0, row["k_start"]),
        "low": smaller(update["y"], row["low"]),
        "high": larger(update["y"], row["high"]),
    }


@dataclass(frozen=True)
class Segments:
    """Arrays with segments along the first axis; `end` is NaN where one could not be finished."""

    end: np.ndarray
    by_start: np.ndarray
    by_parameter: np.ndarray
    rate_at_start: np.ndarray
    rate_at_end: np.ndarray
    low: np.ndarray
    high: np.ndarray
    steps: float


def integrate_segments(
    system: System,
    method: str,
    starts: np.ndarray,
    times: np.ndarray,
    p: np.ndarray,
    dp: np.ndarray,
    unit: np.ndarray,
) -> Segments:
    """`starts` are in working coordinates, whose sizes are `unit`; `dp` is a change of `p`."""
    count, n = starts.shape
    table, copies = Table(count * (n + 1)), n + 1
    directions = np.tile(np.eye(copies), count)
    table["y"] = table["low"] = table["high"] = np.repeat(starts.T, copies, axis=1)
    table["t"], table["t_end"] = np.repeat(times[:-1], copies), np.repeat(times[1:], copies)
    pulse = system.briefest_pulse * (times[-1] - times[0]) if system.forced else np.inf
    table["dt_limit"] = min(times[1] - times[0], pulse)
    table["dt"] = table["dt_limit"] / 16
    table["p"], table["dp"] = p[:, None], dp[:, None] * directions[n]
    table["unit"] = table["peak"] = table["start"] = table["k_start"] = unit[:, None]
    table["dy"] = unit[:, None] * directions[:n]
    table["rtol"], table["atol"], table["step_limit"] = RTOL, 1e-3 * RTOL * unit.min(), MAX_STEPS
    table["steps"] = table["invalid"] = 0.0
    system.run(carry_tangent, table, None, method)
    derivative = table["dy"].reshape(n, count, copies).transpose(1, 0, 2)
    first = {name: table[name][:, ::copies].T for name in ("y", "k_start", "k", "low", "high")}
    return Segments(
        end=np.where((table["t"] >= table["t_end"]).all(), first["y"], np.nan),
        by_start=derivative[..., :n] / unit,
        by_parameter=derivative[..., n],
        rate_at_start=first["k_start"],
        rate_at_end=first["k"],
        low=first["low"],
        high=first["high"],
        steps=float(table["steps"].mean()),
    )
