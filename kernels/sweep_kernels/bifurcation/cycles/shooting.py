"""Multiple shooting, for a field with jumps, corners or pulses, which no polynomial follows.

Each interval is integrated by the solver, which locates such events and carries tangents across.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sweep_kernels.bifurcation.cycles.face import Face
from sweep_kernels.bifurcation.cycles.orbit import Orbit
from sweep_kernels.bifurcation.cycles.scheme import Intervals, Scheme
from sweep_kernels.bifurcation.cycles.segments import Segments, integrate_segments
from sweep_kernels.integrate.coordinates import wrap
from sweep_kernels.integrate.trajectory import Solver
from sweep_kernels.structure.structure import Structure, indices

SEGMENTS = 24
STIFF_STEPS = 1500  # in a segment
LEAST_UNIT = 0.3  # of a state's typical size


class Shooting(Scheme):
    stages = 0
    rigidity = 1e6  # the segments stay equally long
    pins_the_phase = True
    # Error control hardly sees the Jacobian's jump at a corner, so both are coarse.
    noise = 1e-6
    difference = 1e-4

    def __init__(self, face: Face) -> None:
        super().__init__(face)
        family = face.family
        # Absent states stay linear, at zero, so that their multipliers show who can invade.
        self.is_log = face.present & family.vanishing
        structure = Structure((), indices(self.is_log), (), (), (), (0,) * family.size)
        self.system = replace(family.system, structure=structure, method="auto", atol=None, bits=64)
        self.solver = Solver.CHOSEN
        # The solver's coordinates are the face's, times these and plus those.
        self.units = np.where(self.is_log, 1, family.typical)
        self.offsets = np.where(self.is_log, np.log(family.typical), 0)

    def first_mesh(self, repeats: int) -> int:
        return SEGMENTS

    def better_mesh(self, orbit: Orbit) -> None:
        return None

    def _integrate(self, orbit: Orbit, free: int) -> Segments:
        """With the derivative by one of the free parameters."""
        face = self.face
        family = self.face.family
        y = np.zeros((len(orbit.y), family.size))
        y[:, face.rows] = orbit.y[:, 0, : len(face.rows)]
        is_relative = self.is_log | family.system.coordinates.is_angle
        size = np.where(is_relative, 1, np.maximum(np.abs(y).max(axis=0), LEAST_UNIT))
        size = self.units * np.maximum(size, np.ptp(y, axis=0) / 2)
        p = family.parameters(orbit.values)
        period = orbit.period
        times = orbit.times
        if face.is_forced:  # exactly, or the last segment could end just before a pulse
            period = face.unit_of_time(orbit.values)
            times = period * np.linspace(0, orbit.winding[-1], len(times))
        change = (np.arange(len(p)) == family.free[free]) * family.widths[free]
        starts = y * self.units + self.offsets
        while True:
            flow = integrate_segments(
                self.system, self.solver, starts, family.time + times, p, change, period, size
            )
            if self.solver == Solver.STIFF or flow.steps < STIFF_STEPS:
                return flow
            self.solver = Solver.STIFF

    def linearise(self, orbit: Orbit) -> Intervals:
        face = self.face
        (count, _, size) = orbit.y.shape
        n = len(self.face.rows)
        flows = [self._integrate(orbit, free) for free in range(len(orbit.values))]
        flow = flows[0]
        units = self.units[face.rows]
        by_start = self._by_start(flow, face.rows)
        first, last = (x[:, face.rows] / units for x in (flow.rate_at_start, flow.rate_at_end))
        gap = np.zeros((count, size, size + len(flows) + 2))
        gap[:, :n, :n] = by_start
        for i, each in enumerate(flows):
            gap[:, :n, size + 1 + i] = each.by_parameter[:, face.rows] / units
        missed = (flow.end - self.offsets)[:, face.rows] / units - orbit.ends[:, :n]
        gap[:, :n, -1] = np.where(face.is_angle[:n], wrap(missed), missed)
        if not face.is_forced:
            gap[:, :, size] = orbit.durations[:, None] * last
            return Intervals(np.zeros((count, 0, gap.shape[-1])), gap, first, flow)

        phases = np.linspace(0, orbit.winding[-1], count + 1)[:, None]
        by_period = phases[1:] * last - phases[:-1] * (by_start @ first[..., None])[..., 0]
        gap[:, :n, size + 1 : -1] += by_period[..., None] * face.unit_by_parameter(orbit.values)
        gap[:, n, n] = 1
        gap[:, n, size] = orbit.durations
        return Intervals(np.zeros((count, 0, gap.shape[-1])), gap, np.zeros((count, size)), flow)

    def _by_start(self, flow: Segments, rows: np.ndarray) -> np.ndarray:
        return (flow.by_start * self.units / self.units[:, None])[:, rows[:, None], rows]

    def factors(self, orbit: Orbit, kept: Segments, is_near: bool) -> tuple[np.ndarray, ...]:
        flow = self._integrate(orbit, 0) if is_near else kept
        rows = self.face.rows
        absent = self._by_start(flow, np.flatnonzero(~self.face.present))
        return self._by_start(flow, rows), absent, (flow.rate_at_start / self.units)[:, rows]

    def extremes(self, orbit: Orbit, kept: Segments) -> tuple[np.ndarray, np.ndarray]:
        ends = np.array([kept.low.min(axis=0), kept.high.max(axis=0)])
        low, high = self.face.decode(((ends - self.offsets) / self.units)[:, self.face.rows])
        return low, high
