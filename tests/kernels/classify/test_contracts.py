"""A test reads only what it declares, and a stage ends at its first `go_to`."""

import functools
import inspect
import itertools
from dataclasses import replace

import pytest

from stage_support import FORCED, TWO_SPECIES, Bench
from sweep_kernels.classify.driver import TESTS
from sweep_kernels.classify.result import Result
from sweep_kernels.classify.verdict import Findings, Verdict
from sweep_kernels.dynamics.map import Map
from sweep_kernels.engines.columns import Column, Part
from sweep_kernels.engines.kernel import Kernel, trace
from sweep_kernels.engines.stages import FINISHED, STAGES, go_to
from sweep_kernels.integrate.trajectory import Inputs, Trajectory

MAP = Map(replace(TWO_SPECIES.field, next_state=TWO_SPECIES.field.function), TWO_SPECIES.structure)


def columns_used(test, monkeypatch):
    """The parts that a test's stages read, and the names of the columns that they write."""
    read, written, get = set(), set(), Column.__get__

    def noting(column, part, owner):
        if part is not None:
            read.add(type(part))
        return get(column, part, owner)

    module = inspect.getmodule(test.begin.body)
    stages = [each for each in STAGES.values() if inspect.getmodule(each.body) is module]
    sizes = Bench(TWO_SPECIES).table.sizes
    with monkeypatch.context() as patch:
        patch.setattr(Column, "__get__", noting)
        bodies = test.applies, *(each.body for each in stages)
        for body, system in itertools.product(bodies, filter(test.suits, (TWO_SPECIES, MAP))):
            kernel = Kernel("test", functools.partial(body, system))
            written.update(trace(kernel, sizes).writes)
    own = {each for each in read if inspect.getmodule(each) is module}
    return read - own - {Trajectory, Inputs, Verdict, Result}, written


def test_each_test_declares_what_it_reads(monkeypatch):
    writers, readers = [], []
    for number, test in enumerate(TESTS):
        read, written = columns_used(test, monkeypatch)
        names = [sorted(part.__name__ for part in parts) for parts in (read, test.reads)]
        assert names[0] == names[1], test.name
        if any(name.startswith("Findings.") for name in written):
            writers.append(number)
        elif Findings in read:
            readers.append(number)
    assert max(writers) < min(readers)


class Marks(Part):
    early = Column("written before a point leaves")
    late = Column("and after")


def leave_when_late(system, row):
    Marks(row).early = 1
    go_to(row, FINISHED, when=Trajectory(row).t > 1)
    Marks(row).late = 1


def test_nothing_is_written_after_a_point_has_left():
    points = Bench(FORCED).set(Trajectory, t=[0, 2]).apply(leave_when_late)
    assert (points[Marks.early], points[Marks.late]) == ([1, 1], [1, 0])


def write_after_leaving(system, row):
    go_to(row, FINISHED)
    Marks(row).late = 1


def test_a_write_that_no_point_can_reach_is_an_error():
    with pytest.raises(TypeError, match="after every point has left"):
        Bench(FORCED).apply(write_after_leaving)
