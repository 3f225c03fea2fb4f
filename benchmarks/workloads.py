"""The problems, written so that each library can evaluate them in its own arithmetic."""

from __future__ import annotations

from collections import namedtuple
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweeps.models.builtin import BUILT_IN
from sweeps.papers.cases import read_papers


@dataclass(frozen=True)
class Workload:
    name: str
    field: Callable[..., tuple]  # of states and varied parameters
    start: tuple[float, ...]
    parameters: tuple[tuple[float, float], ...]  # ranges
    until: float
    starts: tuple[tuple[float, float], ...] = ()  # ranges, in place of `start`
    stiff: bool = False

    def draw(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Starts and parameters by point; a shorter draw is the beginning of a longer one."""
        ranges = np.array([*(self.starts or zip(self.start, self.start)), *self.parameters])
        values = np.random.default_rng(0).uniform(*ranges.T, (count, len(ranges)))
        return values[:, : len(self.start)].copy(), values[:, len(self.start) :].copy()


def _constants(values: dict[str, Any]) -> Any:
    return namedtuple("Constants", values)(**values)  # type: ignore[misc]


_fig16a = next(c for c in read_papers()["lagui2024_three"]["cases"] if c["id"] == "fig16a")
N = _constants(BUILT_IN["naji"].model.parameters)
D = _constants(BUILT_IN["defence_infection"].model.parameters | _fig16a["parameters"])


def naji(y: Any, p: Any, sin: Any) -> tuple:
    x1, x2, x3, x4, x5 = y[0], y[1], y[2], y[3], y[4]
    return (
        x1 * (1 - x1 - x2 - x4 - x5),
        x2 * (p[0] * (1 - p[1] * x2) - N.u3 * x1 - N.u4 * x4 - N.u5 * x5),
        (N.n * N.u6 * x1 + N.m * N.u7 * x2) * x4 - (N.u8 + N.u9 * x5) * x3,
        N.u10 * x3 + x4 * ((1 - N.n) * N.u11 * x1 + (1 - N.m) * N.u12 * x2 - N.u13 * x5 - N.u14),
        x5 * (N.u15 * x1 + N.u16 * x2 + N.e5 * x3 - N.u17 * x4 - N.u18),
    )


def lorenz(y: Any, p: Any, sin: Any) -> tuple:
    return 10 * (y[1] - y[0]), y[0] * (p[0] - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]


def pendulum(y: Any, p: Any, sin: Any) -> tuple:
    return y[1], -0.1 * y[1] + p[0] - sin(y[0])


def defence_infection(y: Any, p: Any, sin: Any) -> tuple:
    u, w, z = y[0], y[1], y[2]
    return (
        u * (p[0] * (1 - u / D.k) - D.a1 * w - D.a2 * z - D.tau),
        w * (p[1] * (1 - w / D.k) + (D.b1 - D.alpha) * u - D.b2 * z),
        z * (D.r3 * (1 - z / D.k) + (D.c1 - D.beta) * u + (D.c2 - D.gamma) * w),
    )


def robertson(y: Any, p: Any, sin: Any) -> tuple:
    decay, recovery, fusion = p[0] * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] * y[1]
    return recovery - decay, decay - recovery - fusion, fusion


_REST = float(np.arcsin(0.5))
_START_16A = BUILT_IN["defence_infection"].model.initial | _fig16a.get("initial", {})
WORKLOADS = {
    each.name: each
    for each in (
        Workload("naji", naji, (0.9, 0.9, 0.6, 0.5, 0.5), ((0.8, 2.2), (0.5, 2.0)), 1000),
        Workload("lorenz", lorenz, (1, 0, 0), ((0, 21),), 1),
        Workload(
            "pendulum",
            pendulum,
            (0, 0),
            ((0.5, 0.5),),
            200,
            ((_REST - np.pi, _REST + np.pi), (-10, 10)),
        ),
        Workload(
            "defence",
            defence_infection,
            tuple(map(float, _START_16A.values())),
            ((0.9 * D.r1, 1.1 * D.r1), (0.9 * D.r2, 1.1 * D.r2)),
            100,
            stiff=True,
        ),
        Workload("robertson", robertson, (1, 0, 0), ((0.02, 0.08),), 1e5, stiff=True),
    )
}
