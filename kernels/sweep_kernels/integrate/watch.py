"""The kernel for trajectories that keep moving: a step, with tangents and observers.

Distances and tangents are measured in each state's `unit`. A state whose unit is zero is ignored:
it is absent or dying out, and its `integral` sums its growth rate instead of its value.
"""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.engines.kernel import Row, Update
from sweep_kernels.integrate.coordinates import larger, smaller, wrap
from sweep_kernels.integrate.step import Trial, conclude, step_length, try_step
from sweep_kernels.integrate.system import System
from sweep_kernels.integrate.trajectories import Trajectories

NEAR = 0.15  # a crossing of the anchor's section this close to the anchor is a return
EXACT = 1e-5  # a return this close is not bettered by a later one
TANGENT_TOLERANCE = 30.0  # times rtol
FORGOTTEN = -25.0  # a tangent that has shrunk by this many e-folds no longer limits the step


@dataclass(frozen=True)
class _Arc:
    """The cubic through a step's ends, over s from 0 to 1."""

    start: jax.Array
    change: jax.Array
    slope0: jax.Array
    slope1: jax.Array

    def offset(self, s: jax.Array) -> jax.Array:
        bend = (1 - s) * (self.slope0 - self.change) + s * (self.change - self.slope1)
        return s * (self.change + (1 - s) * bend)


def watch(system: System, row: Row, method: str, tangents: int) -> Update:
    """Kernel: integrate until `t_end`, `step_limit`, or a maximum of a state in `awaited`."""
    until = smaller(row["t_end"], row["t_strobe"]) if system.forced else row["t_end"]
    dt, unit = step_length(row, until), row["unit"]
    weight = jnp.where(unit > 0, 1 / unit, 0)
    frame, stretch = row[f"frame{tangents}"], row[f"stretch{tangents}"]
    orders = []

    def flow(y: jax.Array) -> tuple[jax.Array, ...]:
        k = system.rates(row["t"], y, row)
        trial = try_step(system, row, method, y, k, dt)
        orders.append(trial.error_order)
        return trial.y, trial.error, k, trial.k

    # One copy a tangent, since `vmap` through diffrax's step does not flatten.
    push = jax.jit(lambda direction: jax.jvp(flow, (row["y"],), (direction * unit,)))
    pushed = [push(direction) for direction in frame]
    y1, error, k0, k1 = pushed[0][0]
    moved, moved_error = (jnp.stack([each[1][i] for each in pushed]) for i in (0, 1))
    turned, lengths = _orthonormalise(moved * weight)
    ratios = moved_error * weight / (TANGENT_TOLERANCE * row["rtol"])
    tangent_error = jnp.where(stretch < row["forgotten"], 0, jnp.mean(ratios * ratios, axis=1))
    trial = Trial(y1, k1, error, orders[0])
    update, accepted = conclude(system, {**row, "k": k0}, until, trial, jnp.sum(tangent_error))

    # A stiff solver's rates are mostly amplified error, so its steps count as straight.
    change, curved = y1 - row["y"], method in ("tsit5", "dopri5", "dopri8", "bosh3")
    arc = _Arc(row["y"], change, dt * k0 if curved else change, dt * k1 if curved else change)
    seen = {
        f"frame{tangents}": turned,
        f"stretch{tangents}": stretch + jnp.log(larger(lengths, 1e-300)),
        **_extremes(row, arc),
        **_averages(system, row, arc, dt),
        **_returns(system, row, arc, dt, weight, update["t"]),
    }
    crested = accepted & jnp.any((row["awaited"] != 0) & (seen["crests"] > row["crests"]))
    update |= {name: jnp.where(accepted, value, row[name]) for name, value in seen.items()}
    return update | {"done": update["done"] | crested}


def _orthonormalise(vectors: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gram-Schmidt. A vector with nothing left of it becomes zero."""
    basis: list[jax.Array] = []
    lengths = []
    for vector in vectors:
        for earlier in basis:
            vector = vector - (vector @ earlier) * earlier
        lengths.append(jnp.sqrt(vector @ vector))
        basis.append(vector * jnp.where(lengths[-1] > 1e-150, 1 / lengths[-1], 0))
    return jnp.stack(basis), jnp.stack(lengths)


def _extremes(row: Row, arc: _Arc) -> Update:
    turns = arc.slope0 * arc.slope1 < 0
    inside = arc.start + arc.offset(jnp.where(turns, arc.slope0 / (arc.slope0 - arc.slope1), 0))
    end = arc.start + arc.change
    top, crest = larger(inside, end), (row["rising"] != 0) & (arc.slope1 <= 0)
    return {
        "low": smaller(smaller(inside, end), row["low"]),
        "high": larger(top, row["high"]),
        "rising": jnp.where(arc.slope1 > 0, 1.0, 0.0),
        "crest": jnp.where(crest, top, row["crest"]),
        "crests": jnp.where(crest, row["crests"] + 1, row["crests"]),
    }


def _averages(system: System, row: Row, arc: _Arc, dt: jax.Array) -> Update:
    coordinates, ends = system.coordinates, (arc.start, arc.start + arc.change)
    x0, x1, middle = (
        coordinates.densities(y, row["start"])
        for y in (*ends, arc.start + arc.offset(jnp.asarray(0.5)))
    )
    # An absent state's logarithm is too large to show a change, but its slopes do.
    growth = jnp.where(arc.change == 0, (arc.slope0 + arc.slope1) / 2, arc.change)
    area = jnp.where(row["unit"] > 0, dt / 6 * (x0 + 4 * middle + x1), growth)
    if coordinates.is_angle.any():
        x0, x1 = (jnp.where(coordinates.is_angle, jnp.sin(x), x) for x in (x0, x1))
    swept = x0 * jnp.roll(x1, -1) - x1 * jnp.roll(x0, -1)
    return {"integral": row["integral"] + area, "swept": row["swept"] + swept / 2}


def _returns(
    system: System, row: Row, arc: _Arc, dt: jax.Array, weight: jax.Array, t1: jax.Array
) -> Update:
    """Crossings of the plane through the anchor; for a forced system, whole forcing periods."""
    offset = arc.start - row["anchor"]
    update = {}
    if system.forced:
        crossed, time = t1 >= row["t_strobe"], t1
        offset = offset + arc.change
        update["t_strobe"] = jnp.where(crossed, t1 + row["forcing_period"], row["t_strobe"])
    if system.coordinates.is_angle.any():
        offset = jnp.where(system.coordinates.is_angle, wrap(offset), offset)
    offset = jnp.where(weight > 0, offset, 0)
    if not system.forced:
        before, rise = offset @ row["normal"], arc.change @ row["normal"]
        crossed = (before < 0) & (before + rise >= 0)
        s = jnp.where(crossed, -before / rise, 0)
        for _ in range(2):
            s = s - jnp.where(crossed, (before + arc.offset(s) @ row["normal"]) / rise, 0)
        offset, time = offset + arc.offset(s), row["t"] + s * dt
    distance = jnp.max(jnp.abs(offset * weight))
    near = crossed & (distance < NEAR)
    heard = near & (time > row["t_listen"])
    better = heard & (distance < 0.3 * row["best_distance"]) & (row["best_distance"] > EXACT)
    return update | {
        "crossings": jnp.where(crossed, row["crossings"] + 1, row["crossings"]),
        "returns": jnp.where(near, row["returns"] + 1, row["returns"]),
        "first_time": jnp.where(heard & (row["first_time"] == 0), time, row["first_time"]),
        "best_time": jnp.where(better, time, row["best_time"]),
        "best_distance": jnp.where(better, distance, row["best_distance"]),
        "best_count": jnp.where(better, row["returns"] + 1, row["best_count"]),
    }


_COUNTERS = ("crossings", "returns", "first_time", "best_time", "best_count")
_PER_STATE = ("integral", "swept", "rising", "crest", "crests", "awaited")


def begin_watch(trajectories: Trajectories, points: np.ndarray, tangents: int = 1) -> None:
    """Anchor the points where they are, and clear the observers. "unit" must be set."""
    table, n = trajectories.table, trajectories.coordinates.size
    trajectories.begin_round(points)
    unit = table["unit"][:, points]
    weight = np.divide(1, unit, out=np.zeros_like(unit), where=unit > 0)
    with np.errstate(over="ignore"):  # a point that is blowing up
        normal = table["k"][:, points] * weight**2
    values = {
        **dict.fromkeys(_COUNTERS, 0.0),
        **dict.fromkeys(_PER_STATE, np.zeros((n, 1))),
        f"stretch{tangents}": np.zeros((tangents, 1)),
        "anchor": table["y"][:, points],
        "normal": normal,
        "best_distance": np.inf,
        "t_listen": table["t"][points],
        "forgotten": FORGOTTEN,
    }
    if trajectories.system.forced:
        period = table["forcing_period"][points]
        values["t_strobe"] = period * np.floor(table["t"][points] / period + 1.000001)
    for name, value in values.items():
        table.require(name, np.shape(value)[:-1])[..., points] = value
    frame = table.require(f"frame{tangents}", (tangents, n))
    lost = points[~(np.abs(frame[..., points] * (unit > 0)).max(axis=(0, 1)) > 0)]
    generic = np.linalg.qr(np.random.default_rng(0).normal(size=(n, tangents)))[0].T
    frame[..., lost] = generic[..., None]


def run_watch(
    trajectories: Trajectories, points: np.ndarray, steps: np.ndarray | int, tangents: int = 1
) -> None:
    table = trajectories.table
    table["step_limit"][points] = table["steps"][points] + steps
    trajectories.run(watch, points, tangents)
