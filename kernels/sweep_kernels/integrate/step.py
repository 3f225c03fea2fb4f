"""One adaptive step of one trajectory. Every kernel that integrates, on either engine, uses it.

A trajectory's columns: time `t`, next step `dt`, working coordinates `y` and their rates `k`,
the largest magnitude so far `peak`, the count of `steps` tried and of `invalid` ones, and its
constants `p`, `start`, `rtol`, `atol` and `t_end`.
"""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from sweep_kernels.compiler.arrays import rough_power
from sweep_kernels.engines.kernel import Row, Update
from sweep_kernels.integrate.conservation import off_the_totals
from sweep_kernels.integrate.coordinates import larger, smaller
from sweep_kernels.integrate.solvers import IMPLICIT, make_solver
from sweep_kernels.integrate.system import System

SAFETY, SHRINK_LIMIT, GROWTH_LIMIT = 0.9, 0.2, 10.0
SMALL = 1e-4  # without `atol`, a linear state below this share of its peak is controlled absolutely


def error_scale(system: System, row: Row, y0: jax.Array, y1: jax.Array) -> jax.Array:
    """The error allowed in each working coordinate."""
    coordinates = system.coordinates
    size = larger(jnp.abs(y1), jnp.abs(y0))
    if system.atol is None:
        size = larger(size, SMALL * row["peak"])
    # An error in a logarithm is a relative one; it may grow once the density is negligible.
    logarithmic = row["rtol"] * larger(-0.01 * y0, 1)
    linear = jnp.where(coordinates.is_angle, row["rtol"], row["atol"] + row["rtol"] * size)
    return jnp.where(coordinates.is_log, logarithmic, linear)


@dataclass(frozen=True)
class Trial:
    """A step of the solver, not yet accepted."""

    y: jax.Array
    k: jax.Array
    error: jax.Array
    error_order: int


def try_step(
    system: System, row: Row, method: str, y: jax.Array, k: jax.Array, dt: jax.Array
) -> Trial:
    import diffrax

    solver = make_solver(method, system.rtol)
    # Time counts from the start of the step, so that steps far smaller than t lose nothing.
    term = diffrax.ODETerm(jax.jit(lambda s, y, _: system.rates(row["t"] + s, y, row)))
    reuses_rate = method != "rodas4" and solver.tableau.fsal
    state = (jnp.array(False), k) if reuses_rate else None
    y1, error, _, state, result = solver.step(term, jnp.zeros_like(dt), dt, y, None, state, False)
    k1 = state[1] if reuses_rate else system.rates(row["t"] + dt, y1, row)
    if not reuses_rate:
        error = jnp.where(jnp.isfinite(k1), error, jnp.nan)
    if method in IMPLICIT:
        error = jnp.where(result == diffrax.RESULTS.successful, error, jnp.inf)
    return Trial(y1, k1, error, solver.order(term))


def _drift(system: System, row: Row, trial: Trial, dt: jax.Array) -> tuple[jax.Array, jax.Array]:
    """How far a step has left the conserved totals, and the square of that as an error."""
    coordinates, laws, rtol = system.coordinates, system.structure.totals, row["rtol"]
    before, after = (coordinates.densities(y, row["start"]) for y in (row["y"], trial.y))
    unit = jnp.where(coordinates.is_log, 1, error_scale(system, row, row["y"], trial.y) / rtol)
    slope = jnp.where(coordinates.is_log, after, 1)
    moves = jnp.stack([after - before, dt * slope * trial.k])
    drift, leak = off_the_totals(laws, moves, slope * unit) / rtol
    # The field itself may change a total, through a switch that no probe met.
    drift = jnp.where(jnp.max(jnp.abs(leak)) < 1e-3, drift, 0)
    return drift * rtol * unit, jnp.mean(drift * drift)


def step_length(row: Row, until: jax.Array) -> jax.Array:
    return smaller(row["dt"], until - row["t"])


def conclude(
    system: System,
    row: Row,
    until: jax.Array,
    trial: Trial,
    other_error: jax.Array | float = 0.0,
) -> tuple[Update, jax.Array]:
    """Accept or reject a trial and choose the next step. Also returns whether it was accepted."""
    dt = step_length(row, until)
    ratios = trial.error / error_scale(system, row, row["y"], trial.y)
    squared = jnp.mean(ratios * ratios) + other_error
    y = trial.y
    if system.structure.totals:
        drift, drift_error = _drift(system, row, trial, dt)
        y, squared = y - drift, squared + drift_error
    if system.angles:  # a steady rotation has no error, but a step must not skip a turn
        turned = jnp.where(system.coordinates.is_angle, trial.y - row["y"], 0)
        squared += (0.25 * (turned @ turned)) ** 4
    accepted, valid = squared <= 1, squared < jnp.inf
    bounded = jnp.where(valid, squared, 1e30)
    factor = SAFETY * rough_power(bounded, jnp.asarray(-0.5 / trial.error_order))
    factor = smaller(larger(factor, jnp.where(accepted, 1.0, SHRINK_LIMIT)), GROWTH_LIMIT)
    arrived = accepted & (row["dt"] >= until - row["t"])
    y = jnp.where(accepted, y, row["y"])
    update = {
        "t": jnp.where(arrived, until, jnp.where(accepted, row["t"] + dt, row["t"])),
        "dt": jnp.where(arrived, row["dt"], smaller(dt * factor, jnp.finfo(dt.dtype).max / 1e3)),
        "y": y,
        "k": jnp.where(accepted, trial.k, row["k"]),
        "steps": row["steps"] + 1,
        "invalid": jnp.where(valid, row["invalid"], row["invalid"] + 1),
        "peak": larger(system.coordinates.magnitude(y), row["peak"]),
    }
    if system.autonomous_after:  # or a quiet spell lets the steps grow past the next pulse
        update["dt"] = smaller(update["dt"], row["dt_limit"])
    update["done"] = (update["t"] >= row["t_end"]) | (update["steps"] >= row["step_limit"])
    return update, accepted


def advance(system: System, row: Row, method: str, observing: bool) -> Update:
    """Kernel: integrate until `t_end` or `step_limit`. `travel` sums the distance covered,
    and `low` and `high` bound it."""
    trial = try_step(system, row, method, row["y"], row["k"], step_length(row, row["t_end"]))
    update, _ = conclude(system, row, row["t_end"], trial)
    if observing:
        update["travel"] = row["travel"] + jnp.abs(update["y"] - row["y"])
        update["low"] = smaller(update["y"], row["low"])
        update["high"] = larger(update["y"], row["high"])
    elif system.atol is not None:
        del update["peak"]
    return update
