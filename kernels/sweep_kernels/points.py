"""What goes in: starts and parameters, and the question that is asked of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Points:
    """Arrays with points along the last axis."""

    start: np.ndarray
    parameters: np.ndarray
    forcing_period: np.ndarray | None = None
    times: np.ndarray | None = None  # in a column for each point, if a time series is wanted
    grid: tuple[int, ...] = ()  # its shape, if they are those of one, in order

    def __len__(self) -> int:
        return self.start.shape[-1]

    def __getitem__(self, chosen: np.ndarray) -> Points:
        arrays = self.start, self.parameters, self.forcing_period, self.times
        return Points(*(None if each is None else each[..., chosen] for each in arrays))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Question:
    until: float | None = None  # None asks for the long run
    max_steps: int = 1_000_000
    exponents: int = 0  # how many Lyapunov exponents
    peaks: int = 0  # how many successive maxima of each state
    outputs: int = 0  # how many the field has, if they are to be measured
    may_retry: bool = True  # in another form, if the first attempt gives no answer
