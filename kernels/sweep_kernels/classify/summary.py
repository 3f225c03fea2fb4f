"""What the observers saw of each state over a round, in the model's own coordinates."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from sweep_kernels.integrate.coordinates import wrap
from sweep_kernels.integrate.trajectories import Trajectories

VANISHED = 1e-9  # of its peak: a linear state that stays below this tends to zero


@dataclass
class Summary:
    """Arrays with points along the last axis."""

    survives: np.ndarray
    final: np.ndarray
    minimum: np.ndarray
    maximum: np.ndarray
    mean: np.ndarray
    growth: np.ndarray  # of the logarithm of an ignored state, per unit of time
    circulation: np.ndarray

    @classmethod
    def blank(cls, states: int, points: int) -> Summary:
        return cls(
            np.zeros((states, points), bool), *np.zeros((5, states, points)), np.zeros(points)
        )  # type: ignore[call-arg]

    @classmethod
    def of(cls, trajectories: Trajectories, points: np.ndarray) -> Summary:
        table, coordinates = trajectories.table, trajectories.coordinates
        start, angles = table["start"][:, points], coordinates.is_angle
        mean = table["integral"][:, points] / trajectories.since_round_began("t", points)
        low, high = table["low"][:, points], table["high"][:, points]
        ends = coordinates.decode(low, start), coordinates.decode(high, start)
        least, most = np.minimum(*ends), np.maximum(*ends)

        # A swinging angle keeps its bounds round its mean; a rotating one has no mean.
        rotates, turns = (high - low)[angles] >= 2 * np.pi - 1e-3, (mean - wrap(mean))[angles]
        least[angles] = np.where(rotates, -np.pi, low[angles] - turns)
        most[angles] = np.where(rotates, np.pi, high[angles] - turns)
        mean[angles] = np.where(rotates, np.nan, mean[angles] - turns)

        size = np.maximum(np.abs(least), np.abs(most)) / trajectories.scales(points)
        linear_size = np.where(coordinates.is_log[:, None], 1, size).max(axis=0)
        floor = VANISHED * (1 if trajectories.system.forced else np.minimum(1e3 * linear_size, 1))
        survives = (table["unit"][:, points] > 0) & (coordinates.is_log[:, None] | (size > floor))
        span = np.where(angles[:, None], 2, most - least)
        span = np.where(survives & (span > 1e-6 * np.abs(most)), span, np.inf)
        areas = table["swept"][:, points] / (span * np.roll(span, -1, axis=0))
        areas[angles] += trajectories.moved(points)[angles] / (2 * np.pi)  # whole turns
        weights = 1 / np.sqrt(1 + np.arange(len(span)))  # unequal, or two areas would cancel
        levels = (
            np.where(survives, x, 0.0) for x in (trajectories.states(points), least, most, mean)
        )
        return cls(survives, *levels, mean, (weights[:, None] * areas).sum(axis=0))  # type: ignore[call-arg]

    def put(self, points: np.ndarray, other: Summary) -> None:
        for field in fields(self):
            getattr(self, field.name)[..., points] = getattr(other, field.name)

    def measures(self, chosen: np.ndarray) -> dict[str, np.ndarray]:
        """For `Outcome.record`."""
        names = ("survives", "final", "minimum", "maximum", "mean")
        return {name: getattr(self, name)[..., chosen] for name in names}
