"""Large models against SciPy, which merely integrates, and against their own smaller selves."""

from __future__ import annotations

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import odeint, solve_ivp

import sweeps
from benchmarks import large_models as models
from benchmarks.commands import Command, medians, run_of
from sweep_kernels.solve import solve
from sweeps.plan.plan import Plan
from sweeps.running.cores import usable_cores
from sweeps.study.points import points_at
from sweeps.study.study import build_study

SHARES = np.linspace(0, 1, 9)  # of a study, at which SciPy is timed
TOLERANCES: dict[str, Any] = {"rtol": 1e-6, "atol": 1e-9}
FIRST_RESULTS = {
    "two states": "two_states(16)",
    "reaction_diffusion": "reaction_diffusion(1)",
    "Lotka-Volterra, 50": "lotka_volterra(50, 16)",
    "Lotka-Volterra, 100": "lotka_volterra(100, 16)",
    "Rössler network": "rossler_network(points=16)",
    "ring of 2,000": "ring(2000)",
}


def _least_time(work: Callable[[], Any], repeats: int = 3) -> tuple[float, float]:
    """On the clock, and of the CPU."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter(), time.process_time()
        work()
        times.append((time.perf_counter() - began[0], time.process_time() - began[1]))
    return min(times)


def _scipy(model: models.Large) -> tuple[float, str]:
    """Its least seconds a point on one core, and with which method."""
    points, times = list(map(model.point, SHARES)), [0, model.until]
    jacobian = {"ml": model.band, "mu": model.band} if model.band else {"Dfun": model.jacobian}

    def lsoda(start: np.ndarray, field: Any) -> None:
        odeint(field, start, times, tfirst=True, mxstep=10**6, **jacobian, **TOLERANCES)

    def other(method: str, start: np.ndarray, field: Any, **options: Any) -> None:
        solve_ivp(field, times, start, method, t_eval=times[1:], **options, **TOLERANCES)

    states = np.arange(len(points[0][0]))
    methods: dict[str, Callable[..., None]] = {"LSODA": lsoda}
    if model.band:
        methods["BDF"] = partial(
            other, "BDF", jac_sparsity=abs(states[:, None] - states) <= model.band
        )
    else:  # these are not stiff
        methods["DOP853"] = partial(other, "DOP853")

    def all_points(integrate: Callable[..., None]) -> None:
        for point in points:
            integrate(*point)

    return min(
        (_least_time(partial(all_points, x))[0] / len(points), name) for name, x in methods.items()
    )


def _against_scipy(name: str, model: models.Large, points: int, seconds: float, cpu: float) -> str:
    theirs, method = _scipy(model)
    return (
        f"{name}: {1e3 * seconds / points:.3g} ms a point; {method} {1e3 * theirs:.3g} ms;"
        f" {theirs * points / seconds:.1f} x, and {theirs * points / cpu:.1f} x by CPU time"
    )


def _in_process(name: str, model: models.Large) -> Iterator[str]:
    """Once the kernels are compiled: solving and classifying, and then all of `sweeps.sweep`."""
    plan = Plan(build_study(model.study))
    count, points = plan.study.points, points_at(plan.study, plan.study.varied)
    chunks = [points[each] for each in np.array_split(np.arange(count), len(plan.chunks))]
    whole = partial(sweeps.sweep, **model.study, progress=False)
    whole()

    def solve_all() -> None:
        with ThreadPoolExecutor(usable_cores()) as pool:
            list(pool.map(lambda chunk: solve(plan.system, chunk, plan.question), chunks))

    yield _against_scipy(name, model, count, *_least_time(solve_all))
    yield f"  with set-up, storage and numbering: {1e3 * _least_time(whole, 1)[0] / count:.3g} ms"


def _fresh(call: str) -> Command:
    code = f"import sweeps; from benchmarks.large_models import *; sweeps.sweep(**{call}.study)"
    return Command(("-c", code))


def _seconds_a_step(states: int, method: str) -> float:
    study = models.ring(states, method=method, until=1e3).study | {
        "sweep": {"d": np.linspace(1, 2, 16)}
    }
    plan = Plan(build_study(study))
    work = partial(
        plan.outcome_at, {"d": study["sweep"]["d"]}, replace(plan.question, max_steps=2000)
    )
    return _least_time(work)[0] / work().steps.sum()


def large_models() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as cache:
        axis = "sweep.d2={from=2,to=200,points=%d}"
        for points in (16, 2048):  # the first fills the cache
            cost = Command(
                run_of("reaction_diffusion", "model.space.cells=65", axis % points), cache=cache
            ).measure()
    yield _against_scipy(
        "reaction_diffusion, whole command", models.reaction_diffusion(), points, *cost[:2]
    )
    for species in (50, 100):
        yield from _in_process(f"Lotka-Volterra, {species} species", models.lotka_volterra(species))
    yield from _in_process("Rössler network, to t = 200", models.rossler_network())
    costs = medians([_fresh(call) for call in FIRST_RESULTS.values()])
    for name, cost in zip(FIRST_RESULTS, costs):
        yield f"first result, {name}: {cost}; {cost.seconds / costs[0].seconds:.1f} x"
    for method in ("tsit5", "rodas4"):
        small, large = (_seconds_a_step(states, method) for states in (200, 2000))
        times = f"{1e6 * small:.3g} and {1e6 * large:.3g} µs a step"
        yield f"rings of 200 and 2,000, {method}: {times}; {large / small:.1f} x"
    small_ring, large_ring = medians([_fresh(f"ring({states})") for states in (200, 2000)], 1)
    yield f"rings of 200 and 2,000: {small_ring} and {large_ring}"


def settled_network() -> Iterator[str]:
    """The long run of the Rössler network, which SciPy has no answer to."""
    began = time.perf_counter()
    dataset = sweeps.sweep(
        **models.rossler_network(until="settled").study, progress=sys.stderr.isatty()
    )
    kinds = dataset.sweeps.shares().groupby("kind")["points"].sum().to_dict()
    yield f"Rössler network, in the long run: {kinds} in {time.perf_counter() - began:.0f} s"
