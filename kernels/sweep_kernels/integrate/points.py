"""A batch of starts and parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Points:
    """Arrays with points along the last axis."""

    start: np.ndarray
    parameters: np.ndarray
    forcing_period: np.ndarray | None = None
    grid: tuple[int, ...] = ()  # its shape, if they are those of one, in order

    def __len__(self) -> int:
        return self.start.shape[-1]

    def __getitem__(self, chosen: np.ndarray) -> Points:
        period = None if self.forcing_period is None else self.forcing_period[chosen]
        return Points(self.start[:, chosen], self.parameters[:, chosen], period)
