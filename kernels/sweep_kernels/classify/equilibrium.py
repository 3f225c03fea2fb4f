"""Kernels that certify that a trajectory ends on a stable equilibrium, well before it gets there.

1. Newton's method polishes the present state to a root, and tells which states vanish there.
2. A Lyapunov equation is solved for the Jacobian at the root. It has a solution only if the root
   is stable, against invasion too. States absent from the start are left out: they cannot invade.
3. The solution defines ellipsoids round the root. The full field must point inwards on the one
   that holds the trajectory with room to spare, and on smaller ones; otherwise a basin
   boundary may lie between.

A conserved total would make the Jacobian singular, so the field gains a term that pulls totals back
to their present values. It is zero on the trajectory.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.algebra.linear import invert, solve
from sweep_kernels.engines.kernel import Row, Update
from sweep_kernels.integrate.conservation import off_the_totals
from sweep_kernels.integrate.coordinates import ABSENT, larger, smaller, wrap
from sweep_kernels.integrate.system import System
from sweep_kernels.integrate.trajectories import Trajectories

NEWTON_ITERATIONS = 8
DOUBLINGS = 38  # sees decay up to 1e10 times slower than the fastest rate
ROOM = 1.5  # the tested ellipsoid, over the one through the present state
INNER = (1.0, 0.7, 0.45, 0.25)  # smaller ones, since a cycle may lie between it and the root
ARRIVED = 1e-9  # this close to a stable root, rounding would spoil the test of the ellipsoid


def _surplus(system: System, row: Row, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """How far x is from the trajectory's totals, in the scale that is returned with it."""
    scale = jnp.where(system.coordinates.is_log, x, _linear_scale(system, row))
    moved = x - system.coordinates.densities(row["y"], row["start"])
    return off_the_totals(system.structure.totals, moved[None], scale)[0], scale


def _tether(system: System, row: Row, x: jax.Array) -> jax.Array:
    return -jnp.multiply(*_surplus(system, row, x))


def _linearise(system: System, row: Row, x: jax.Array) -> tuple[jax.Array, ...]:
    """The field, its Jacobian, which states take part, and the rate of the tether."""
    jacobian, value = jax.jacfwd(
        lambda x: (system.field.function(row["t"], x, row["p"]),) * 2, has_aux=True
    )(x)
    is_log = system.coordinates.is_log
    present = jnp.where(is_log, row["y"] > 0.5 * ABSENT, row["peak"] > 0)
    driven = jnp.any((jacobian != 0) & present, axis=1) | (value != 0)
    active = present | (~is_log & driven)
    rate = jnp.sum(jnp.where(np.eye(len(x), dtype=bool) & active, jnp.abs(jacobian), 0))
    if system.structure.totals:
        value += rate * _tether(system, row, x)
        jacobian += rate * jax.jacfwd(lambda x: _tether(system, row, x))(x)
    return value, jacobian, active, rate


def _floor(system: System) -> np.ndarray:
    return np.exp(system.coordinates.floor())


def _linear_scale(system: System, row: Row) -> jax.Array:
    scale = jnp.where(row["peak"] > 0, row["peak"], row["extent"])
    return jnp.where(system.coordinates.is_angle, 1, scale)


def polish(system: System, row: Row) -> Update:
    """Kernel: Newton's method on the densities, each measured against its own size."""
    is_log, floor = system.coordinates.is_log, _floor(system)
    present = system.coordinates.densities(row["y"], row["start"])
    x = jnp.where(row["iteration"] == 0, present, row["root"])
    value, jacobian, active, _ = _linearise(system, row, x)
    scale = jnp.where(is_log, x, _linear_scale(system, row))
    inverse = 1 / scale
    matrix = jnp.where(
        active[:, None] & active, jacobian * scale * inverse[:, None], np.eye(len(x))
    )
    change = solve(matrix, jnp.where(active, -value * inverse, 0))

    at_floor = is_log & (jnp.abs(x) <= 1.001 * floor)
    vanishes = is_log & (change < -1 + 1e-6)
    settled = jnp.where(vanishes, at_floor & (change > -10), jnp.abs(change) < 1e-9)
    converged = jnp.all(settled)
    hopeless = ~jnp.all(jnp.where(is_log, at_floor | (change < 1), jnp.abs(change) < 0.5))
    done = converged | hopeless | (row["iteration"] + 1 >= NEWTON_ITERATIONS)
    if system.structure.totals:  # or the tether balances a leak that no probe met
        converged &= jnp.max(jnp.abs(_surplus(system, row, x)[0])) < 1e-8
    return {
        "root": jnp.where(vanishes, jnp.sign(present) * floor, x + change * scale),
        "converged": converged,
        "iteration": jnp.where(done, 0, row["iteration"] + 1),
        "done": done,
    }


def pose_lyapunov_equation(system: System, row: Row) -> Update:
    """Kernel: with the Cayley transform M of the scaled Jacobian, P = Q + M'QM + M'M'QMM + ..."""
    is_log, root = system.coordinates.is_log, row["root"]
    _, jacobian, active, rate = _linearise(system, row, root)
    gone = is_log & (jnp.abs(root) <= 1.001 * _floor(system))
    highest = jnp.exp(larger(jnp.where(is_log, row["peak"], 0), system.coordinates.floor()))
    scale = jnp.where(is_log, jnp.where(gone, highest, jnp.abs(root)), _linear_scale(system, row))
    matrix = jnp.where(active[:, None] & active, jacobian * scale * (1 / scale)[:, None], 0)
    fastest = jnp.max(jnp.sum(jnp.abs(matrix), axis=1))
    fastest = jnp.where(jnp.any(active), fastest, 1)
    identity = np.eye(len(root))
    matrix = matrix - jnp.where(active, 0, fastest) * identity
    h = 0.5 / fastest
    inverse = invert(-h * matrix + identity)
    negligible = ~is_log & (jnp.abs(root) < 1e-13 * scale)
    return {
        "equilibrium": jnp.where(gone | negligible | ~active, 0, root),
        "scale": jnp.where(active, scale, 0),
        "scaled_jacobian": matrix,
        "cayley": 2 * inverse - identity,
        "lyapunov_form": 2 * h * (inverse.T @ inverse),
        **({"tether_rate": rate} if system.structure.totals else {}),
    }


def solve_lyapunov_equation(system: System, row: Row) -> Update:
    """Kernel: Smith's doubling, which sums that series if M's powers die away."""
    cayley, form = row["cayley"], row["lyapunov_form"]
    squared = cayley @ cayley
    size = jnp.sum(squared * squared)
    stable = size < 1e-4
    done = stable | ~(size < 1e30) | (row["iteration"] + 1 >= DOUBLINGS)
    return {
        "cayley": squared,
        "lyapunov_form": form + cayley.T @ (form @ cayley),
        "stable": stable,
        "iteration": jnp.where(done, 0, row["iteration"] + 1),
        "done": done,
    }


def probe_ellipsoid(system: System, row: Row) -> Update:
    """Kernel: does e'Pe fall at the ellipsoid's extreme points, and round the trajectory?"""
    coordinates, root, scale = system.coordinates, row["root"], row["scale"]
    form, matrix = row["lyapunov_form"], row["scaled_jacobian"]
    inverse_scale = jnp.where(scale > 0, 1 / scale, 0)
    gone = coordinates.is_log & (row["equilibrium"] == 0)

    def velocity(offset: jax.Array) -> jax.Array:
        x = root + offset * scale
        value = system.field.function(row["t"], x, row["p"])
        if system.structure.totals:
            value += row["tether_rate"] * _tether(system, row, x)
        return value * inverse_scale

    offset = coordinates.densities(row["y"], row["start"]) - root
    if coordinates.is_angle.any():
        offset = jnp.where(coordinates.is_angle, wrap(offset), offset)
    offset = offset * inverse_scale
    level = offset @ form @ offset

    def points_inwards(direction: jax.Array, radius: jax.Array) -> jax.Array:
        size = direction @ form @ direction
        edge = direction * jnp.where(size > 0, radius * jnp.sqrt(level / size), 0)
        edge = jnp.where(scale > 0, jnp.where(gone, jnp.abs(edge) * jnp.sign(root), edge), 0)
        return 2 * (form @ edge) @ velocity(edge) <= -0.25 * (edge @ edge)

    directions = jnp.concatenate([invert(form), jnp.stack([offset, matrix @ offset])])
    radii = np.append(np.full(2 * len(directions), ROOM), np.repeat(INNER, 2))
    directions = jnp.concatenate([directions, -directions, *[directions[-2:]] * len(INNER)])
    trapped = jnp.all(jax.vmap(points_inwards)(directions, jnp.asarray(radii)))

    distance = smaller(jnp.max(jnp.abs(offset)), 1e30)
    remainder = jnp.abs(velocity(offset) - matrix @ offset)
    deep = jnp.abs(offset) < 1e-60
    linear = jnp.all(~gone | deep | (remainder <= 0.5 * jnp.abs(matrix) @ jnp.abs(offset)))
    return {
        "certified": trapped | ((distance < ARRIVED) & linear),
        "distance": distance,
        "level": level,
    }


def certify(trajectories: Trajectories, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points certain to reach their "equilibrium", and those merely near a stable one."""
    system, table = trajectories.system, trajectories.table
    table.require("iteration", ())
    table.require("root", (system.coordinates.size,))
    for kernels, verdict in (
        ((polish,), "converged"),
        ((pose_lyapunov_equation, solve_lyapunov_equation), "stable"),
    ):
        for kernel in kernels:
            system.run(kernel, table, points)
        points = points[table[verdict][points] != 0] if len(points) else points
    for members in system.structure.ratio_dependent if len(points) else ():
        points = points[(table["equilibrium"][members][:, points] != 0).any(axis=0)]
    if not len(points):
        return points, points
    system.run(probe_ellipsoid, table, points)
    certified = table["certified"][points] != 0
    return points[certified], points[~certified]
