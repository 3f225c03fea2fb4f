import numpy as np
import pytest

from sweep_kernels.engines.columns import STATE, Column, Part
from sweep_kernels.engines.kernel import Kernel
from sweep_kernels.engines.registry import ENGINES
from sweep_kernels.engines.stages import FINISHED, Control, Stage, go_to, run_stages, stage
from sweep_kernels.engines.table import Table

EACH_ENGINE = pytest.mark.parametrize("engine", ["simd", "xla"])


class Counter(Part):
    x = Column("the count")
    end = Column("where it stops")
    twice = Column("the last count but one, doubled", STATE, initial=-1)
    is_even = Column("whether x is", type=bool)


class CounterCopy(Counter):
    """Has columns of its own."""


@EACH_ENGINE
def test_each_point_loops_until_its_own_end_and_others_are_untouched(engine):
    def body(row):
        counter = Counter(row)
        counter.twice = 2 * counter.x
        counter.x += 1
        row.repeat_until(counter.x >= counter.end)

    table = Table(3000, {STATE: 2})
    counter = Counter(table)
    counter.end = np.random.default_rng(0).integers(1, 50, table.size)
    ENGINES[engine]().run(Kernel("count", body), table, np.arange(0, table.size, 2))
    np.testing.assert_array_equal(counter.x[::2], counter.end[::2])
    np.testing.assert_array_equal(counter.twice[1, ::2], 2 * counter.end[::2] - 2)
    assert not counter.x[1::2].any() and (counter.twice[:, 1::2] == -1).all()


@EACH_ENGINE
def test_writes_take_effect_only_where_every_condition_holds(engine):
    def body(row):
        counter = Counter(row)
        counter.is_even = counter.x % 2 == 0
        with row.where(counter.is_even):
            counter.end = 1
            with row.where(counter.x > 2):
                counter.end += 10
        CounterCopy(row).copy_from(counter)

    table = Table(6, {STATE: 1})
    Counter(table).x, Counter(table).end = np.arange(6), 7
    ENGINES[engine]().run(Kernel("conditions", body), table)
    Counter(table).end = 0
    assert CounterCopy(table).end.tolist() == [1, 7, 1, 7, 11, 7]
    assert CounterCopy(table).is_even.tolist() == [True, False] * 3


def test_a_misspelt_or_repeated_name_is_an_error():
    with pytest.raises(AttributeError, match="Counter declares no column 'ends'"):
        Counter(Table(1, {})).ends = 1
    with pytest.raises(TypeError, match="declared twice"):
        type("Counter", (Part,), {"x": Column("again")})
    with pytest.raises(TypeError, match="rename one"):
        Stage(halve.name, lambda system, row: None)


@stage
def halve(_, row):
    counter = Counter(row)
    counter.x, counter.end = counter.x / 2, counter.end + 1
    go_to(row, branch)


@stage
def triple(_, row):
    counter = Counter(row)
    counter.x, counter.end = 3 * counter.x + 1, counter.end + 1
    go_to(row, halve)


@stage
def branch(_, row):
    go_to(row, FINISHED, when=Counter(row).x == 1)
    go_to(row, halve, when=Counter(row).x % 2 == 0)
    go_to(row, triple)


@EACH_ENGINE
def test_points_find_their_own_way_through_stages(engine):
    table, running = Table(27, {}), ENGINES[engine]()
    Counter(table).x, Control(table).stage = np.arange(1, 28), branch.code

    def launch(stage, variant, points):
        assert (Control(table).stage[points] == stage.code).all()
        running.run(Kernel(stage.name, lambda row: stage.body(None, row)), table, points)

    run_stages(table, launch)
    assert Counter(table).end[[0, 1, 2, 6, 26]].tolist() == [0, 1, 7, 16, 111]  # Collatz's steps
