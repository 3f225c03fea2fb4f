"""One core's peak rate of fused multiply-adds, and the share of it that integrating reaches."""

from __future__ import annotations

import time

from benchmarks.contenders import plan_for
from benchmarks.workloads import Workload
from sweep_kernels.compiler.program import to_program
from sweep_kernels.engines.columns import STATE, Column, Part
from sweep_kernels.engines.engine import SimdEngine
from sweep_kernels.engines.kernel import Kernel, Row, trace
from sweep_kernels.engines.table import Table
from sweep_kernels.integrate.trajectory import Solver
from sweep_kernels.orbits.advance import advance
from sweep_kernels.orbits.inputs import table_for
from sweep_kernels.solve import solve
from sweeps.study.points import points_at

CHAINS, DEPTH, ITERATIONS, POINTS = 6, 64, 20_000, 256


class Chains(Part):
    x = Column("independent chains of operations", STATE)
    factor = Column("to multiply by, and to add")
    left = Column("iterations")


def _multiply_add(row: Row) -> None:
    chains = Chains(row)
    for _ in range(DEPTH):
        chains.x = chains.x * chains.factor + chains.factor
    chains.left -= 1
    row.repeat_until(chains.left <= 0)


def peak_flops() -> float:
    engine, table, rates = SimdEngine(), Table(POINTS, {STATE: CHAINS}), []
    chains = Chains(table)
    for _ in range(20):
        chains.x, chains.factor, chains.left = 1.0, 0.5, ITERATIONS
        began = time.perf_counter()
        engine.run(Kernel("multiply_add", _multiply_add), table)
        rates.append(2 * CHAINS * DEPTH * ITERATIONS * POINTS / (time.perf_counter() - began))
    return max(rates)


def integration_flops(workload: Workload) -> float:
    """Counting additions, multiplications and divisions only, over the whole solve."""
    plan, rates = plan_for(workload, 1e-6, engine="simd", method="tsit5"), []
    points = points_at(plan.study, dict(zip(plan.study.parameters, workload.draw(8192)[1].T)))
    for _ in range(20):
        began = time.perf_counter()
        steps = solve(plan.system, points, plan.question).steps.sum()
        rates.append(steps / (time.perf_counter() - began))
    step = Kernel("step", lambda row: advance.body(plan.system, row, Solver.CHOSEN))
    nodes = to_program(trace(step, table_for(plan.system, points, plan.question).sizes)).nodes
    return max(rates) * sum(n.varying and n.op in ("add", "sub", "mul", "div") for n in nodes)
