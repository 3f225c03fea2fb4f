"""Refined borders against the full grid, on the plane of the Naji model."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np
import xarray as xr

import sweeps

RANGES = {"u1": (0.8, 2.2), "u2": (0.5, 2.0)}
POINTS, REFINE = 64, 6


def _plane(points: int, **tables: dict) -> xr.Dataset:
    axes = {name: np.linspace(*ends, points) for name, ends in RANGES.items()}
    return sweeps.sweep("naji", axes, progress=False, **tables)


def against_full_grid() -> Iterator[str]:
    size = (POINTS - 1) * 2**REFINE + 1
    _plane(2)  # compiles
    began = time.perf_counter()
    table = _plane(POINTS).sweeps.borders(refine=REFINE)
    middle = time.perf_counter()
    regimes = _plane(size, output={"variables": ["regime"]})["regime"].values
    end = time.perf_counter()

    # In half steps of the full grid
    full = {(2 * i + 1, 2 * j) for i, j in np.argwhere(regimes[1:] != regimes[:-1])}
    full |= {(2 * i, 2 * j + 1) for i, j in np.argwhere(regimes[:, 1:] != regimes[:, :-1])}
    shares = ((table[name] - low) / (high - low) for name, (low, high) in RANGES.items())
    refined = set(zip(*((2 * (size - 1) * each).round().astype(int) for each in shares)))
    points = table.attrs["points"] + POINTS**2
    yield (
        f"borders: {points:,} points in {middle - began:.1f} s, against {size**2:,} in"
        f" {end - middle:.0f} s: 1 in {size**2 / points:.0f}"
    )
    yield f"  of {len(full):,}, {len(full - refined)} are missed; {len(refined - full)} are extra"
