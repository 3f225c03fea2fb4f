"""Work that a task shares with the other threads of its pool."""

import threading

import numpy as np
import pytest

from sweep_kernels.engines.stopping import StoppedError
from sweeps.plan.plan import Plan
from sweeps.running import sharing
from sweeps.running.sharing import shared_map, shared_solve
from sweeps.running.workers import stoppable_pool
from sweeps.study.points import points_at
from sweeps.study.study import build_study


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_results_keep_their_order_even_if_every_thread_shares(threads):
    def total(count):
        return sum(shared_map(abs, range(count)))

    with stoppable_pool(threads) as submit:
        totals = submit(lambda: list(shared_map(total, range(9)))).result(timeout=60)
    assert totals == [sum(range(count)) for count in range(9)]


def test_every_thread_takes_part():
    barrier = threading.Barrier(3, timeout=60)
    with stoppable_pool(3) as submit:
        places = submit(lambda: list(shared_map(lambda _: barrier.wait(), range(3)))).result()
    assert sorted(places) == [0, 1, 2]


def test_shared_work_stops_with_its_pool():
    began = threading.Event()
    with stoppable_pool(2) as submit:
        endless = submit(lambda: all(shared_map(lambda _: began.set() or True, iter(int, 1))))
        began.wait(60)
    assert isinstance(endless.exception(), StoppedError)


@pytest.mark.parametrize(("count", "shares"), [(31, [31]), (33, [16, 17])])
def test_points_are_shared_if_they_fill_the_lanes(count, shares, monkeypatch):
    plan = Plan(build_study({"model": "naji"}))
    points = points_at(plan.study, {"u1": np.linspace(0.8, 2.2, count)})
    solve, sizes = sharing.solve, []

    def counting(system, some, question):
        sizes.append(len(some))
        return solve(system, some, question)

    monkeypatch.setattr(sharing, "solve", counting)
    with stoppable_pool(4) as submit:
        shared = submit(shared_solve, plan.system, points, plan.question).result()
    assert sorted(sizes) == shares
    assert np.array_equal(shared.final, solve(plan.system, points, plan.question).final)
