"""Each contender turns a workload and a tolerance into a function from a batch to final states."""

from __future__ import annotations

import copy
import functools
import importlib.util
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

import sweeps
from benchmarks.workloads import Workload
from sweep_kernels.engines.opencl.devices import devices_on
from sweeps.plan.plan import Plan
from sweeps.study.study import build_study

OURS = ("simd", "xla", "gpu")
ATOL = 1e-3  # times rtol
Solver = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Contender:
    name: str
    prepare: Callable[[Workload, float, int], Solver]  # of rtol and batch size
    batches: tuple[int, ...]
    threaded: bool = True  # whether it releases the GIL

    @property
    def is_ours(self) -> bool:
        return self.name.startswith(OURS)


def plan_for(workload: Workload, rtol: float, **solver: str) -> Plan:
    states = [f"y{i}" for i in range(len(workload.start))]
    names = [f"p{i}" for i in range(len(workload.parameters))]
    model = sweeps.Model(
        lambda t, y, p: jnp.stack(workload.field(y, [p[name] for name in names], jnp.sin)),
        states,
        {name: low for name, (low, _) in zip(names, workload.parameters)},
        dict(zip(states, workload.start)),
    )
    settings = {"until": workload.until, "rtol": rtol, "atol": ATOL * rtol, "coordinates": "linear"}
    return Plan(build_study({"model": model, "solver": settings | solver}))


def ours(workload: Workload, rtol: float, batch: int, **solver: str) -> Solver:
    plan = plan_for(workload, rtol, **solver)
    names = [*plan.study.model.states, *plan.study.parameters]
    return lambda y, p: plan.outcome_at(dict(zip(names, [*y.T, *p.T]))).final.T


@functools.cache
def _vmapped(workload: Workload) -> Any:
    def solve(y: jax.Array, p: jax.Array, rtol: jax.Array) -> jax.Array:
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, p: jnp.stack(workload.field(y, p, jnp.sin))),
            diffrax.Kvaerno5() if workload.stiff else diffrax.Tsit5(),
            *(0.0, workload.until, None, y, p),
            stepsize_controller=diffrax.PIDController(rtol=rtol, atol=ATOL * rtol),
            max_steps=10**5,
            throw=False,
        ).ys[0]

    return jax.jit(jax.vmap(solve, (0, 0, None)))


def plain_diffrax(workload: Workload, rtol: float, batch: int) -> Solver:
    def solve(y: np.ndarray, p: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            padded = (np.resize(x, (batch, x.shape[1])) for x in (y, p))
            return np.asarray(_vmapped(workload)(*padded, rtol))[: len(y)]

    return solve


def heyoka_batch(workload: Workload, rtol: float, batch: int) -> Solver:
    import heyoka

    states = [heyoka.expression(f"y{i}") for i in range(len(workload.start))]
    rates = workload.field(states, heyoka.par, heyoka.sin)
    first = heyoka.taylor_adaptive_batch(
        list(zip(states, rates)),
        np.ones((len(states), batch)),
        tol=rtol,
        fast_math=True,
        force_avx512=True,
    )
    local = threading.local()

    def solve(y: np.ndarray, p: np.ndarray) -> np.ndarray:
        if not hasattr(local, "integrator"):
            local.integrator = copy.deepcopy(first)
        integrator = local.integrator
        integrator.set_time(0.0)
        integrator.state[:, : len(y)], integrator.pars[:, : len(y)] = y.T, p.T
        integrator.propagate_until(workload.until, max_steps=10**6)
        return integrator.state.T[: len(y)].copy()

    return solve


def numba_tsit5(workload: Workload, rtol: float, batch: int) -> Solver:
    from benchmarks.numba_solver import compile_solver

    solve = compile_solver(workload.field, len(workload.start), float(workload.until))
    return functools.partial(solve, rtol=rtol, atol=ATOL * rtol)


def scipy_loop(workload: Workload, rtol: float, batch: int) -> Solver:
    def solve_one(y: np.ndarray, p: np.ndarray) -> np.ndarray:
        return solve_ivp(
            lambda t, y: workload.field(y, p, math.sin),
            (0, workload.until),
            y,
            "LSODA" if workload.stiff else "DOP853",
            rtol=rtol,
            atol=ATOL * rtol,
        ).y[:, -1]

    return lambda y, p: np.array(list(map(solve_one, y, p)))


def has_gpu() -> bool:
    return bool(devices_on("gpu")) or any(each.platform == "gpu" for each in jax.local_devices())


def contenders_for(workload: Workload) -> list[Contender]:
    """Ours on `simd` first. Explicit methods are not entered for the stiff workloads."""
    found = [
        Contender("simd", functools.partial(ours, engine="simd"), (4096, 32768)),
        Contender("xla", functools.partial(ours, engine="xla", device="cpu"), (2048,)),
        Contender("diffrax", plain_diffrax, (128, 512, 2048) if not workload.stiff else (64, 256)),
        Contender("scipy", scipy_loop, (4,), threaded=False),
    ]
    if not workload.stiff:  # like for like: "auto" changes solver once a point has turned stiff
        explicit = functools.partial(ours, engine="simd", method="tsit5")
        found.insert(1, Contender("simd, Tsit5", explicit, (4096, 32768)))
    if has_gpu():
        found.append(Contender("gpu", functools.partial(ours, device="gpu"), (2**19,)))
    optional = (
        Contender("heyoka", heyoka_batch, (8, 16, 32, 64)),
        Contender("numba", numba_tsit5, (1024,)),
    )
    return found + [c for c in optional if importlib.util.find_spec(c.name) and not workload.stiff]
