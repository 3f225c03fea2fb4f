"""One core's peak rate of fused multiply-adds, and the share of it that integrating reaches."""

from __future__ import annotations

import time

import numpy as np

from benchmarks.contenders import plan_for
from benchmarks.workloads import Workload
from sweep_kernels.compiler.program import to_program
from sweep_kernels.engines.engine import Engine
from sweep_kernels.engines.kernel import Kernel, Row, Table, Update, trace
from sweep_kernels.integrate.step import advance
from sweep_kernels.solve import solve
from sweeps.study.points import points_at

CHAINS, DEPTH, ITERATIONS, POINTS = 6, 64, 20_000, 256


def _multiply_add(row: Row) -> Update:
    x = row["x"]
    for _ in range(DEPTH):
        x = x * row["factor"] + row["factor"]
    return {"x": x, "left": row["left"] - 1, "done": row["left"] <= 1}


def peak_flops() -> float:
    engine, table, rates = Engine("simd"), Table(POINTS), []
    for _ in range(20):
        table["x"], table["factor"], table["left"] = np.ones((CHAINS, 1)), 0.5, ITERATIONS
        began = time.perf_counter()
        engine.run(Kernel("multiply_add", _multiply_add), table)
        rates.append(2 * CHAINS * DEPTH * ITERATIONS * POINTS / (time.perf_counter() - began))
    return max(rates)


def integration_flops(workload: Workload) -> float:
    """Counting additions, multiplications and divisions only, over the whole solve."""
    plan, rates = plan_for(workload, 1e-6, engine="simd", method="tsit5"), []
    varied = dict(zip(plan.study.parameters, workload.draw(8192)[1].T))
    for _ in range(20):
        table = points_at(plan.study, varied)
        began = time.perf_counter()
        solve(plan.system, table, plan.question)
        rates.append(table["steps"].sum() / (time.perf_counter() - began))
    step = Kernel("step", lambda row: advance(plan.system, row, "tsit5", False))
    nodes = to_program(trace(step, table)).nodes
    return max(rates) * sum(n.varying and n.op in ("add", "sub", "mul", "div") for n in nodes)
