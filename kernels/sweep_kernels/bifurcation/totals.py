"""The totals that a field conserves, where their weights may depend on the parameters.

At fixed parameters the weights c of the totals c @ x span a subspace, which is searched for.
Its basis is arbitrary, but the orthogonal projector P onto it is unique, and smooth in the
parameters. Two states have the same totals if P maps their difference to zero. All of this is in
units of each state's typical size.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.structure.conservation import search_for_totals

PROBES = 64
COUNTED_AT = 4  # parameter values; a special one, such as a rate of zero, may have more totals
SAME_TOTAL = 1e-7  # in typical sizes; well above the error in the weights
MAX_FALL = 0.9  # of a density in one correction, so that it stays positive
CORRECTIONS = 12  # so a total can fall by as many decades
LEAST_SHARE = 1e-3  # of its typical size, by which a state that can pass zero takes part


class Totals:
    def __init__(self, system: Dynamics, typical: np.ndarray, parameters: np.ndarray) -> None:
        """`parameters` has columns spread over the values that will be asked for."""
        self.system = system
        self.typical = typical
        self._known: dict[bytes, np.ndarray] = {}
        counts: list[int] = []
        for p in parameters.T[-COUNTED_AT:]:
            self._common = self._projector(p[:, None])
            counts.append(round(np.trace(self._common)))
            if not counts[-1]:
                break
        else:
            self._common = self._projector(parameters)
        self.has_fixed_weights = min(counts) <= round(np.trace(self._common))
        self.count = round(np.trace(self._common)) if self.has_fixed_weights else min(counts)

    def _projector(self, parameters: np.ndarray) -> np.ndarray:
        field = self.system.field
        time = self.system.transient

        def rates(x: np.ndarray) -> np.ndarray:
            return field.changes(
                time, x, parameters[:, np.arange(x.shape[1]) % parameters.shape[1]]
            )

        def sample(count: int) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
            random = np.random.default_rng(0)
            count = max(count, PROBES)
            decades = random.uniform(-2, 0.3, (len(self.typical), count))
            # A few lie far out, where a switch may open a leak.
            decades[:, ::4] += random.uniform(-3, 4, count // 4)
            return rates, self.typical[:, None] * 10**decades

        weights = (search_for_totals(sample, self.typical, field.pattern) * self.typical).T
        basis = np.linalg.qr(weights / np.abs(weights).max(axis=0))[0]
        return basis @ basis.T

    def projectors(self, parameters: np.ndarray) -> np.ndarray:
        """P for each column, along the first axis; zero where the totals are not the usual ones."""
        if self.has_fixed_weights:
            return np.broadcast_to(self._common, (parameters.shape[1], *self._common.shape))
        for p in parameters.T:
            if p.tobytes() not in self._known:
                found = self._projector(p[:, None])
                self._known[p.tobytes()] = found * (round(np.trace(found)) == self.count)
        found = np.array([self._known[p.tobytes()] for p in parameters.T])
        return found.reshape(-1, *self._common.shape)

    def levels(self, states: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """P x for each column: equal exactly where the totals are."""
        return np.einsum("kij,jk->ik", self.projectors(parameters), states / self.typical[:, None])

    def moved(self, states: np.ndarray, targets: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """The states, brought to the totals of the targets. Absent species stay absent.

        The least change in the norm weighted by 1/D, D = diag |x|, is D P (P D P)^+ P (target - x).
        """
        projectors = self.projectors(parameters)
        coordinates = self.system.coordinates
        x = np.nan_to_num(states).T / self.typical
        goal = targets.T / self.typical
        for _ in range(CORRECTIONS):
            shares = np.abs(x) + LEAST_SHARE * ~(coordinates.is_log | coordinates.is_nonnegative)
            spread = shares[:, :, None] * projectors
            inverse = np.linalg.pinv(projectors @ spread, 1e-13, hermitian=True)
            change = (spread @ inverse @ projectors @ (goal - x)[:, :, None])[:, :, 0]
            held = coordinates.is_nonnegative & (change < -MAX_FALL * x)
            x = x + np.where(held, -MAX_FALL * x, change)
            if not held.any():
                break
        return (x * self.typical).T
