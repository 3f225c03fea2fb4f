"""The disk space and time that a study will take, from a small sample of it."""

from __future__ import annotations

import math
import time

import numpy as np
from numcodecs import Blosc

from sweeps.errors import StudyError
from sweeps.layout.chunks import Chunks, shape_of
from sweeps.layout.variables import EDGE_STATES, VARIABLES
from sweeps.plan.plan import Plan
from sweeps.running.workers import thread_count
from sweeps.storage.location import Location
from sweeps.study.points import spread_over

PATCHES = 8
SECONDS = 1.0  # spent on each estimate, roughly


def in_words(amount: float, units: dict[str, float]) -> str:
    unit = max(units, key=lambda name: units[name] * (units[name] <= max(amount, 1)))
    return f"{amount / units[unit]:.3g} {unit}"


def size_in_words(size: float) -> str:
    return in_words(size, {"bytes": 1, "kB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12})


def uncompressed_bytes(plan: Plan) -> float:
    each = (
        np.dtype(VARIABLES[name].dtype).itemsize * math.prod(plan.trailing(name).values())
        for name in plan.variables
    )
    return plan.study.points * sum(each)


def stored_bytes(plan: Plan) -> float:
    """Neighbouring points compress together, so this samples patches of the grid."""
    patches = Chunks.of_at_most(max(1, min(1024, plan.chunk_points // 8)), plan.chunks.grid)
    codec, size, points, began = Blosc("lz4", 3), 0, 0, 0.0
    for number in np.random.default_rng(0).integers(len(patches), size=PATCHES):
        region = patches.region(int(number))
        size += sum(
            len(codec.encode(np.array(x, order="C", ndmin=1)))
            for x in plan.compute(region).values()
        )
        points, began = points + math.prod(shape_of(region)), began or time.perf_counter()
        if time.perf_counter() - began > SECONDS:
            break
    return min(size / points * plan.study.points, uncompressed_bytes(plan))


def seconds_needed(plan: Plan, threads: int) -> float:
    """For the integration, on this machine."""
    count, points = 16, plan.study.points
    while True:
        varied = spread_over(plan.study, count)
        plan.all_measures_at(varied)  # which may compile
        began = time.perf_counter()
        plan.all_measures_at(varied)
        seconds = time.perf_counter() - began
        if seconds > SECONDS / 4 or count >= min(points, plan.chunk_points):
            return seconds / min(count, points) * points / min(threads, len(plan.chunks))
        count = min(4 * count, max(2, points))


def require_space(plan: Plan, location: Location) -> None:
    free = location.free_bytes()
    if uncompressed_bytes(plan) > free and (needed := stored_bytes(plan)) > free:
        raise StudyError(
            f"{location.folder}: the results need about {size_in_words(needed)}, and the disk has"
            f" {size_in_words(free)} free; keep fewer with [output] variables, or use another"
        )


def _duration(seconds: float) -> str:
    return in_words(seconds, {"s": 1, "min": 60, "hours": 3600, "days": 86400})


def _later_stages(plan: Plan, each: float) -> list[str]:
    """What follows the sweep. `each` is the time of one point; these depend on what it finds."""
    study, measure = plan.study, plan.study.measure
    sizes = [
        len(axis.values) for name, axis in study.axes.items() if name not in study.model.states
    ]
    sampled = (
        study.sample.count
        if study.sample and set(study.sample.ranges) - set(study.model.states)
        else 1
    )
    cells, rim = (
        math.prod(sizes) * sampled,
        sum(study.dimensions.values()) * 2 ** (measure.borders or 0),
    )
    is_line = len(study.axes) == 1 and study.sample is None and study.solver.end_time is None
    # The least and the most integrations that are usual
    stages = {
        "telling attractors apart": ("attractor" in plan.variables, 0, study.points / 2),
        "locating transitions": (is_line, 0, 20_000),
        "resilience": (measure.resilience, 200 * cells, 4000 * cells),
        "hysteresis": (measure.hysteresis, 2 * cells, 2 * cells + 100 * max(sizes, default=0)),
        "refining borders": (measure.borders is not None, 2 * rim, 50 * rim),
        "edge states": (EDGE_STATES in plan.groups, 1000, 100_000),
    }
    lines = [
        f"  {name}: {f'{_duration(low * each)} to' if low else 'up to'} {_duration(high * each)}"
        for name, (is_due, low, high) in stages.items()
        if is_due
    ]
    if wanted := study.continuation:
        is_long = wanted.cycles and len(wanted.ranges) > 1
        lines.append(f"  following branches: seconds{', or up to minutes' * is_long}")
    return ["Then, roughly:", *lines, "  compiling, tables and figures: seconds"]


def dry_run(plan: Plan, location: Location, chosen_threads: int | None = None) -> list[str]:
    threads = thread_count(plan, chosen_threads)
    seconds = seconds_needed(plan, threads)
    free = f"; {size_in_words(location.free_bytes())} is free" if location.is_local else ""
    return [
        f"Points: {plan.study.points:,}, in {len(plan.chunks):,} chunk(s)",
        f"Disk space: about {size_in_words(stored_bytes(plan))}, and at most"
        f" {size_in_words(uncompressed_bytes(plan))}{free}",
        f"Time: about {_duration(seconds)} of integration on {threads} thread(s) of this machine",
        *_later_stages(plan, seconds / plan.study.points),
    ]
