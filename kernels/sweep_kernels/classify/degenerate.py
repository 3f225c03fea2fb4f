"""Equilibria that Newton's method cannot certify, because an eigenvalue is zero or infinite.

These are continua (conserved quantities), algebraic decay at a bifurcation point, and extinction
in finite time. The trajectory must have come to rest there, and no eigenvalue may be positive.
"""

from __future__ import annotations

import numpy as np

from sweep_kernels.integrate.trajectories import Trajectories
from sweep_kernels.outcome import Outcome

DECAYED = np.log(1e-10)  # of its peak
NEAR_THE_FLOOR = -200.0  # a root down here is made by the floor itself
SUNK = -1e4
AT_REST = 1e-8


def _has_sunk(trajectories: Trajectories, points: np.ndarray) -> np.ndarray:
    """Where ratios matter there is no Jacobian at zero, so a long joint decline has to do."""
    y = trajectories.table["y"][:, points]
    sunk = np.zeros(y.shape, bool)
    for members in trajectories.system.structure.ratio_dependent:
        sunk[members] = (y[members] < SUNK).all(axis=0)
    return sunk


def has_decayed(trajectories: Trajectories, points: np.ndarray) -> np.ndarray:
    """Logarithmic states that are absent, or negligible and still falling."""
    table, coordinates = trajectories.table, trajectories.coordinates
    y = table["y"][:, points]
    sinks = (y < coordinates.floor()[:, None]) & (table["k"][:, points] < 0)
    sinks |= trajectories.moved(points) < -1e-3
    falling = (y < table["peak"][:, points] + DECAYED) & sinks
    falling |= _has_sunk(trajectories, points)
    return (coordinates.is_log[:, None] & falling) | trajectories.absent(points)


def _block(matrices: np.ndarray, kept: np.ndarray, diagonal: np.ndarray | float) -> np.ndarray:
    """The kept rows and columns, with `diagonal` standing in for the others."""
    others = np.eye(kept.shape[1]) * (~kept * diagonal)[:, None]
    return np.where(kept[:, :, None] & kept[:, None, :], matrices, others)


class _Face:
    """The field among the states that remain, scaled, with points along the first axis."""

    def __init__(self, trajectories: Trajectories, points: np.ndarray) -> None:
        table, coordinates = trajectories.table, trajectories.coordinates
        self.field, self.t, self.p = trajectories.system.field, table["t"][points], table["p"]
        self.p = self.p[:, points]
        self.remains = ~has_decayed(trajectories, points).T
        self.absent = (trajectories.absent(points) | _has_sunk(trajectories, points)).T
        self.is_rare = coordinates.is_log & (table["y"][:, points].T < NEAR_THE_FLOOR)
        state = trajectories.states(points).T
        floor = np.exp(coordinates.floor()) * np.where(state < 0, -1, 1)
        self.state = np.where(self.remains, state, floor)
        self.scale = np.where(coordinates.is_log, np.abs(self.state), trajectories.scales(points).T)
        self.slowest = 1 / np.maximum(self.t, 1e-100)[:, None] * (self.t > 0)[:, None]

    def linearise(self, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = (self.state + offset * self.scale).T
        value = np.where(self.remains, self.field(self.t, x, self.p).T / self.scale, 0)
        matrix = np.moveaxis(self.field.jacobian(self.t, x, self.p), -1, 0)
        matrix = matrix * self.scale[:, None, :] / self.scale[:, :, None]
        return value, np.nan_to_num(matrix, nan=1e150, posinf=1e150, neginf=-1e150)

    def nearest_root(self, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Gauss-Newton from `offset`: where it ends, whether that is a root, and the Jacobian."""
        for iteration in range(7):
            value, matrix = self.linearise(offset)
            block = _block(matrix, self.remains, 0.0)
            rate = np.maximum(np.abs(block).sum(axis=2).max(axis=1), self.slowest[:, 0])
            is_root = np.abs(value).max(axis=1) <= 1e-14 * rate
            if is_root.all() or iteration == 6:
                break
            step = np.linalg.pinv(block, rcond=1e-12) @ np.nan_to_num(value)[..., None]
            offset = offset - np.where(is_root[:, None], 0, step[..., 0])
        return offset, is_root, matrix


def settle_degenerate(trajectories: Trajectories, points: np.ndarray, outcome: Outcome) -> None:
    """Record those of these motionless points that rest on an equilibrium nothing can leave."""
    if not len(points):
        return
    with np.errstate(all="ignore"):
        face = _Face(trajectories, points)
        offset, is_root, matrix = face.nearest_root(np.zeros_like(face.state))
        block = _block(matrix, face.remains, 0.0)
        rate = np.maximum(np.abs(block).sum(axis=2).max(axis=1, keepdims=True), face.slowest)
        values, vectors = np.linalg.eig(_block(matrix, face.remains, -np.maximum(rate, 1e-300)))
        invasion = np.linalg.eigvals(_block(matrix, ~face.remains & ~face.absent, -1.0))
        marginal = np.abs(values.real) <= 1e-11 * rate
        distance = np.abs(offset).max(axis=1)

        # On a continuum, a step along the marginal direction lands beside another root.
        slowest = np.argmax(values.real, axis=1)[:, None, None]
        along = np.take_along_axis(vectors, slowest, axis=2)[..., 0].real * face.remains
        neutral = marginal.any(axis=1)
        is_centre = (marginal & (np.abs(values.imag) > 1e-11 * rate)).any(axis=1)
        if neutral.any():
            continuum = np.zeros_like(neutral)
            for step in (1e-3, -1e-3):
                other, also_root, _ = face.nearest_root(offset + step * along * neutral[:, None])
                continuum |= also_root & (np.abs(other - offset).max(axis=1) > 1e-4)
            neutral &= continuum | is_centre
    rests = (
        is_root
        & ~(face.remains & face.is_rare).any(axis=1)
        & (distance < np.where(is_centre, 1e-13, AT_REST))
        & ((values.real < 0) | marginal).all(axis=1)
        & (invasion.real <= 1e-13 * rate).all(axis=1)
    )
    # An isolated root with a zero eigenvalue attracts only if the trajectory came to it.
    rests &= neutral | ~marginal.any(axis=1) | (face.t > 0)
    state = face.state + offset * face.scale
    state = np.where(face.remains & (np.abs(state) > 1e-13 * face.scale), state, 0.0)
    state = trajectories.coordinates.tidy(state.T)
    outcome.record_equilibria(points[rests], state[:, rests], neutral=neutral[rests])
