"""What became of each point. The codes are stored, so they never change."""

from __future__ import annotations

from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np


class Kind(IntEnum):
    PENDING = 0
    EQUILIBRIUM = 1
    PERIODIC = 2
    QUASIPERIODIC = 3
    CHAOTIC = 4
    HETEROCLINIC = 5
    UNBOUNDED = 6
    UNDECIDED = 7
    FAILED = 8
    STOPPED = 9


class Failure(IntEnum):
    NONE = 0
    FIELD_NOT_FINITE = 1
    STEP_SIZE_VANISHED = 2
    TOO_MANY_STEPS = 3


@dataclass
class Outcome:
    """Arrays with points along the last axis; NaN where a measure does not apply."""

    kind: np.ndarray
    failure: np.ndarray
    survives: np.ndarray
    final: np.ndarray
    minimum: np.ndarray
    maximum: np.ndarray
    mean: np.ndarray
    period: np.ndarray
    neutral: np.ndarray
    circulation: np.ndarray
    lyapunov: np.ndarray
    peaks: np.ndarray

    @classmethod
    def pending(cls, states: int, points: int, exponents: int = 0, peaks: int = 0) -> Outcome:
        final, minimum, maximum, mean = np.full((4, states, points), np.nan)
        return cls(
            kind=np.zeros(points, np.int8),
            failure=np.zeros(points, np.int8),
            survives=np.zeros((states, points), bool),
            final=final,
            minimum=minimum,
            maximum=maximum,
            mean=mean,
            period=np.full(points, np.nan),
            neutral=np.zeros(points, bool),
            circulation=np.zeros(points),
            lyapunov=np.full((exponents, points), np.nan),
            peaks=np.full((states, peaks, points), np.nan),
        )

    def record(self, points: np.ndarray, kind: Kind, **measures: object) -> None:
        self.kind[points] = kind
        for name, values in measures.items():
            getattr(self, name)[..., points] = values

    def record_equilibria(self, points: np.ndarray, states: np.ndarray, **more: object) -> None:
        levels = dict.fromkeys(("final", "minimum", "maximum", "mean"), states)
        self.record(points, Kind.EQUILIBRIUM, survives=states != 0, **levels, **more)

    def replace(self, points: np.ndarray, other: Outcome) -> None:
        for field in fields(self):
            getattr(self, field.name)[..., points] = getattr(other, field.name)

    def open_among(self, points: np.ndarray) -> np.ndarray:
        return points[self.kind[points] == Kind.PENDING]
