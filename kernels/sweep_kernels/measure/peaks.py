"""Successive local maxima of each state, for orbit diagrams."""

from __future__ import annotations

import numpy as np

from sweep_kernels.integrate.trajectories import END_OF_TIME, Trajectories
from sweep_kernels.integrate.watch import begin_watch, run_watch
from sweep_kernels.outcome import Kind, Outcome

PATIENCE = 20_000  # steps to wait for one maximum


def measure_peaks(trajectories: Trajectories, outcome: Outcome) -> None:
    count, coordinates = outcome.peaks.shape[1], trajectories.coordinates
    oscillates = (outcome.kind >= Kind.PERIODIC) & (outcome.kind <= Kind.CHAOTIC)
    varies = outcome.maximum - outcome.minimum > 1e-7 * np.abs(outcome.maximum)
    states, points = np.nonzero(oscillates & varies & np.isfinite(outcome.mean))
    if not count or not len(points):
        return
    orbits, which = trajectories.fork(points), np.arange(len(points))
    table = orbits.table
    table["t_end"] = END_OF_TIME
    orbits.tighten(which, 1e-8)
    begin_watch(orbits, which)
    table["awaited"][states, which] = 1
    for number in range(count):
        run_watch(orbits, which, PATIENCE)
        which = which[table["crests"][states[which], which] > number]
        crests = coordinates.decode(table["crest"], table["start"])[states[which], which]
        outcome.peaks[states[which], number, points[which]] = crests
