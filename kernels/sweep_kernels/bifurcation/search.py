"""Find equilibria with no guess: Newton's method from many starts, on every invariant face."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.algebra.linear import solve
from sweep_kernels.algebra.newton import Correction, Iterate, Newton
from sweep_kernels.bifurcation.family import Family, neutral_band
from sweep_kernels.engines.kernel import Row, Table, Update
from sweep_kernels.integrate.coordinates import larger, smaller, wrap
from sweep_kernels.integrate.system import System

NEWTON = Newton(tolerance=1e-11, max_iterations=60)
MAX_FACES = 4096
MAX_TRIALS = 2**17  # run at once
SAME = 1e-6


@dataclass(frozen=True)
class Roots:
    """A row for each isolated equilibrium."""

    case: np.ndarray  # which parameter vector it belongs to
    state: np.ndarray
    jacobian: np.ndarray
    eigenvalues: np.ndarray  # by descending real part
    continuum: bool  # whether equilibria that are not isolated were seen, and left out
    every_face: bool

    @property
    def unstable_dim(self) -> np.ndarray:
        return (self.eigenvalues.real > neutral_band(self.eigenvalues)).sum(axis=1)

    @property
    def center_dim(self) -> np.ndarray:
        return (np.abs(self.eigenvalues.real) <= neutral_band(self.eigenvalues)).sum(axis=1)


def newton(system: System, row: Row, is_density: tuple[bool, ...], tethered: bool) -> Update:
    """Kernel: densities stay positive, and their equations are divided by them, which removes the
    roots on the smaller faces."""
    x, present, density = row["x"], row["present"] != 0, np.array(is_density)

    def equations(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        value = system.field.function(row["t"], x, row["p"])
        value += row["tether"] @ (row["start"] - x) if tethered else 0
        return value, value

    jacobian, value = jax.jacfwd(equations, has_aux=True)(x)
    scale = jnp.where(density, x, jnp.abs(x) + row["reach"])
    matrix = jacobian * scale - jnp.diag(jnp.where(density, value, 0))
    matrix = jnp.where(present[:, None] & present, matrix, np.eye(len(x)))
    value = jnp.where(present, value, 0)
    weights = 1 / (jnp.max(jnp.abs(matrix), axis=1) + 1e-300)
    change = jnp.where(jnp.all(value == 0), 0, solve(matrix * weights[:, None], -value * weights))

    # Shortening the whole step and clipping each part of it find different roots.
    lowest = np.where(density, -0.9, -2.0)
    excess = jnp.max(larger(change / lowest, change / 9))
    change = jnp.where(row["clipped"] != 0, change, change / larger(excess, 1))
    change = smaller(larger(change, lowest), 9)
    last = Iterate(x, row["correction"], row["iteration"])
    now = NEWTON.iterate(last, Correction(x + scale * change, jnp.max(jnp.abs(change))))
    ratio = jnp.abs(now.u) / row["typical"]
    lost = ~jnp.all((ratio < 1e15) & (~density | ~present | (ratio > 1e-20)))
    return {"x": now.u, "correction": now.size, "iteration": now.count, "done": now.finished | lost}


def faces_of(family: Family) -> tuple[np.ndarray, bool]:
    """Who is present on each invariant face, by column; and whether that is all of them."""
    optional = np.flatnonzero(family.vanishing).tolist()
    sizes = sorted(range(len(optional) + 1), key=lambda k: min(k, len(optional) - k))
    subsets = itertools.chain.from_iterable(itertools.combinations(optional, k) for k in sizes)
    chosen = list(itertools.islice(subsets, MAX_FACES))
    present = np.array([~np.isin(np.arange(family.size), absent) for absent in chosen]).T
    return present[:, family.stays_absent(present)], 2 ** len(optional) <= MAX_FACES


def _guesses(family: Family, count: int) -> np.ndarray:
    random, shape = np.random.default_rng(1), (family.size, count)
    spread = random.uniform(0.05, 1, count)
    x = family.typical[:, None] * 10 ** (spread * random.uniform(-9, 4, shape))
    signed = random.choice([-1, 1], shape) * 10 ** (spread * random.uniform(-2, 3, shape))
    x = np.where(family.vanishing[:, None], x, family.typical[:, None] * signed)
    x = np.where(family.positive[:, None], np.abs(x), x)
    # A start of a few individuals says little about a carrying capacity.
    far = np.arange(count) % 16 >= 14
    x[:, far] *= 10 ** (random.uniform(3, 12, count) * (random.uniform(size=shape) < 0.8))[:, far]
    angles = family.system.coordinates.is_angle[:, None]
    return np.where(angles, random.uniform(-np.pi, np.pi, shape), x)


def find_equilibria(family: Family, p: np.ndarray, trials: int) -> Roots:
    """For each column of `p`, from `trials` starts on each face."""
    faces, every_face = faces_of(family)
    trials = max(8, min(trials, 8 * MAX_TRIALS // faces.shape[1] // family.size))
    guesses, groups = _guesses(family, trials), p.shape[1] * faces.shape[1]
    cases, states = [], []
    for first in range(0, groups, step := max(1, MAX_TRIALS // trials // family.size)):
        case, face = np.divmod(np.arange(first, min(first + step, groups)), faces.shape[1])
        found = _converge(family, p[:, case], faces[:, face], guesses)
        group, x = _distinct(family, found)
        cases.append(case[group])
        states.append(x)
    case, state = np.concatenate(cases), np.concatenate(states)
    jacobian = np.moveaxis(family.system.field.jacobian(family.time, state.T, p[:, case]), -1, 0)
    jacobian = np.nan_to_num(jacobian, posinf=1e150, neginf=-1e150)
    isolated, continuum = _isolated(family, case, state, jacobian)
    eigenvalues = -np.sort(-np.linalg.eigvals(jacobian[isolated]).astype(complex), axis=1)
    return Roots(
        case[isolated], state[isolated], jacobian[isolated], eigenvalues, continuum, every_face
    )


def _converge(family: Family, p: np.ndarray, faces: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """Roots by face, trial and state; NaN where there is none."""
    count, trials = faces.shape[1], guesses.shape[1]
    table, tethered = Table(count * trials), bool(len(family.conserved))
    table["t"], table["iteration"], table["clipped"] = family.time, 0.0, np.arange(table.size) % 2
    table["correction"] = np.inf
    table["p"], table["present"] = (np.repeat(x, trials, axis=1) for x in (p, faces))
    table["x"] = np.tile(guesses, count) * table["present"]
    table["typical"], table["reach"] = family.typical[:, None], 0.1 * family.typical[:, None]
    if tethered:
        table["tether"], table["start"] = family.tether[..., None], family.start[:, None]
    family.system.run(newton, table, None, tuple(family.vanishing.tolist()), tethered)

    x, angles = np.array(table["x"]), family.system.coordinates.is_angle
    with np.errstate(invalid="ignore"):
        x[angles] = wrap(x[angles] + 1e-9) - 1e-9
    x[~family.vanishing[:, None] & (np.abs(x) < 1e-9 * family.typical[:, None])] = 0.0
    feasible = (table["correction"] < 1e-9) & ~(x[family.positive] < 0).any(axis=0)
    with np.errstate(invalid="ignore"):
        surplus = family.conserved @ ((x.T - family.start) / family.typical).T
    feasible &= (np.abs(surplus) < SAME).all(axis=0)
    return np.where(feasible, x, np.nan).T.reshape(count, trials, -1)


def _distinct(family: Family, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each different root once, with the row of `found` that it came from."""
    rows, left = np.arange(len(found)), ~np.isnan(found[..., 0])
    floor = np.where(family.vanishing, 0, family.typical)
    groups, roots = [rows[:0]], [found[:0, 0]]
    while (remains := left.any(axis=1)).any():
        rows, found, left = rows[remains], found[remains], left[remains]
        root = found[np.arange(len(rows)), left.argmax(axis=1)]
        left &= (np.abs(found - root[:, None]) > SAME * (np.abs(root) + floor)[:, None]).any(axis=2)
        groups.append(rows)
        roots.append(root)
    order = np.argsort(np.concatenate(groups), kind="stable")
    return np.concatenate(groups)[order], np.concatenate(roots)[order]


def _isolated(
    family: Family, case: np.ndarray, state: np.ndarray, jacobian: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Singular roots that come in crowds lie on a continuum; those beside a face belong to it."""
    present = ~family.vanishing | (state > 0)
    scale = np.where(family.vanishing, state, np.abs(state) + family.typical)
    matrix = (jacobian - family.tether) * scale[:, None, :]
    matrix = np.where(present[:, :, None] & present[:, None, :], matrix, np.eye(family.size))
    matrix /= np.abs(matrix).max(axis=2, keepdims=True, initial=0) + 1e-300
    singular = np.linalg.svd(matrix, compute_uv=False)[:, -1] < 1e-10
    tiny = (family.vanishing & present & (state < 1e-11 * family.typical)).any(axis=1)
    spurious = tiny & (singular | (present.sum(axis=1) == 1))
    _, face = np.unique(np.column_stack([case, present]), axis=0, return_inverse=True)
    crowded = np.bincount(face.ravel(), singular & ~spurious)[face.ravel()] > 3
    return ~spurious & ~(singular & crowded), bool(crowded.any())
