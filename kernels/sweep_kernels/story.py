"""One point's story: the tests that it met, with their evidence."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from sweep_kernels.classify.driver import TESTS, next_quick_test, next_test
from sweep_kernels.classify.verdict import Test, Verdict
from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.stages import Stage
from sweep_kernels.engines.table import AnyTable
from sweep_kernels.integrate.trajectory import Solver, Trajectory
from sweep_kernels.outcome import Outcome
from sweep_kernels.points import Points, Question
from sweep_kernels.reasons import REASONS, Reason
from sweep_kernels.solve import solve


@dataclass
class Meeting:
    """One run of one test."""

    test: Test
    steps: int
    time: float
    is_stiff: bool
    evidence: dict[str, float | bool] = field(default_factory=dict)  # by its meaning
    decided: Reason | None = None
    lack: Reason | None = None  # if it declined, and said why


@dataclass
class Attempt:
    how: str  # empty for the first
    meetings: list[Meeting] = field(default_factory=list)


class _Recorder:
    def __init__(self) -> None:
        self.attempts = [Attempt("")]
        self._open: Meeting | None = None
        self._reason_before = Reason.NOT_RECORDED

    def retrying(self, how: str) -> None:
        if how:
            self.attempts.append(Attempt(how))

    def before(self, stage: Stage, table: AnyTable) -> None:
        if self._open is None:
            self._open = next((_begin(t, table) for t in TESTS if t.begin is stage), None)
            if self._open:
                self._reason_before = REASONS[Verdict(table).reason[0]]
        elif stage in (next_test, next_quick_test):
            self.attempts[-1].meetings.append(_conclude(self._open, table, self._reason_before))
            self._open = None


def _begin(test: Test, table: AnyTable) -> Meeting:
    for column in test.evidence.columns.values():  # so that what the test does not reach is missing
        table.write(column, math.nan)
    path = Trajectory(table)
    return Meeting(test, int(path.steps[0]), float(path.t[0]), path.solver[0] == Solver.STIFF)


def _conclude(meeting: Meeting, table: AnyTable, reason_before: Reason) -> Meeting:
    for column in meeting.test.evidence.columns.values():
        if not math.isnan(value := float(table.stored(column.name)[0])):
            meeting.evidence[column.meaning] = column.type(value)
    reason = REASONS[Verdict(table).reason[0]]
    if Verdict(table).is_final[0]:
        meeting.decided = reason
    elif reason != reason_before:
        meeting.lack = reason
    return meeting


def story_of(system: Dynamics, point: Points, question: Question) -> tuple[list[Attempt], Outcome]:
    """Solve one point again, looking on. A point's result does not depend on its batch."""
    recorder = _Recorder()
    return recorder.attempts, solve(system, point, question, recorder)
