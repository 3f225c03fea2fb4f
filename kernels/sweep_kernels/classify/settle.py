"""Advance trajectories in growing rounds, and drop each as soon as its fate is known."""

from __future__ import annotations

import numpy as np

from sweep_kernels.classify.degenerate import has_decayed, settle_degenerate
from sweep_kernels.classify.equilibrium import certify
from sweep_kernels.classify.recurrence import Recurrence
from sweep_kernels.engines.kernel import Table
from sweep_kernels.integrate.system import System
from sweep_kernels.integrate.trajectories import END_OF_TIME, Trajectories
from sweep_kernels.outcome import Kind, Outcome

SHORTEST_ROUND = 48
QUICK_STEPS = 384  # most points settle within these, so nothing else is looked for yet
REACH_OF_PAUSE = 1e7  # in the shortest time scale


def settle(system: System, table: Table, outcome: Outcome, max_steps: int) -> Trajectories:
    """Record the long run of each point in `table`, and return the trajectories where they end."""
    trajectories = Trajectories(system, table)
    Settling(trajectories, outcome, max_steps).run(trajectories.fail_where_undefined(outcome))
    return trajectories


class Settling:
    def __init__(self, trajectories: Trajectories, outcome: Outcome, max_steps: int) -> None:
        self.trajectories, self.outcome, self.max_steps = trajectories, outcome, max_steps
        self.system, self.table = trajectories.system, trajectories.table
        self.recurrence = Recurrence(trajectories, outcome)
        self.has_paused = np.zeros(self.table.size, bool)

    def run(self, points: np.ndarray) -> None:
        self.autonomous = not self.system.forced and np.isfinite(self.system.autonomous_after)
        if self.autonomous and self.system.autonomous_after:
            points = self._outlast_the_forcing(points)
        elif self.autonomous:
            points = self._without_those_at_rest(points)
        spent = 0
        while len(points) and spent < self.max_steps:
            if spent < QUICK_STEPS:
                steps = SHORTEST_ROUND
                self.trajectories.advance(points, steps, observing=True)
                self._certify(points)
            else:
                steps = min(spent // 2, self.max_steps - spent)
                self._thorough_round(points, steps, last=spent + 2 * steps > self.max_steps)
            spent += steps
            points = self.outcome.open_among(points)
        self._give_up(points)

    def _outlast_the_forcing(self, points: np.ndarray) -> np.ndarray:
        time = self.system.autonomous_after
        self.trajectories.run_until(time, points, self.outcome, self.max_steps)
        self.table["t_end"] = self.table["dt_limit"] = END_OF_TIME
        return self.outcome.open_among(points)

    def _without_those_at_rest(self, points: np.ndarray) -> np.ndarray:
        """A start exactly on an equilibrium stays; integrating would let rounding push it off."""
        table = self.table
        value = self.system.field(0.0, table["start"], table["p"])
        at_rest = (value == 0).all(axis=0)[points]
        resting = points[at_rest]
        if len(resting):
            self.trajectories.use_double_precision(resting)
            self.trajectories.begin_round(resting)
            self._certify(resting)
            settle_degenerate(self.trajectories, self.outcome.open_among(resting), self.outcome)
            self._give_up(self.outcome.open_among(resting))
        return points[~at_rest]

    def _certify(self, points: np.ndarray) -> np.ndarray:
        """Record the certain equilibria; return the points that are only near one."""
        if not self.autonomous:
            return points[:0]
        certain, near = certify(self.trajectories, points)
        if len(certain):
            states = self.system.coordinates.tidy(self.table["equilibrium"][:, certain])
            self.outcome.record_equilibria(
                certain, states, neutral=bool(self.system.structure.totals)
            )
        return near

    def _thorough_round(self, points: np.ndarray, steps: int, last: bool) -> None:
        trajectories, outcome = self.trajectories, self.outcome
        trajectories.use_double_precision(points)
        watched = self.recurrence.watched[points]
        trajectories.begin_round(points[~watched])
        trajectories.advance(points[~watched], steps, observing=True)
        self.recurrence.advance(points[watched], steps)
        near = self._certify(points)
        points = outcome.open_among(points)
        if not len(points):
            return
        at_wall = trajectories.review(points, outcome, long_run=True)
        outcome.record_equilibria(at_wall, trajectories.states(at_wall))
        if self.autonomous or self.system.forced:
            self.recurrence.judge(outcome.open_among(points), near, last)
        self._examine_the_motionless(outcome.open_among(points), steps)
        points = outcome.open_among(points)
        trajectories.choose_solvers(points)
        if self.autonomous:
            is_due = trajectories.stiff & ~self.has_paused & ~self.recurrence.watched
            self._pause_before_creeping(points[is_due[points]])

    def _examine_the_motionless(self, points: np.ndarray, steps: int) -> None:
        """What stands still without a certificate is degenerate, or lost in integration error."""
        trajectories, outcome, table = self.trajectories, self.outcome, self.table
        moved = np.where(self.recurrence.is_moving(points), np.inf, self._moved(points))
        rtol, out_of_time = table["rtol"][points], table["t"][points] >= END_OF_TIME
        is_still = (moved < 100 * rtol) | out_of_time
        if self.autonomous:
            # Along a continuum nothing undoes the error of a step, so a point at rest there creeps.
            settle_degenerate(trajectories, points[is_still | (moved < 10 * steps * rtol)], outcome)
        trajectories.tighten(points[is_still], rtol[is_still] / 100)
        self._give_up(outcome.open_among(points[out_of_time]))

    def _moved(self, points: np.ndarray) -> np.ndarray:
        moved = np.abs(self.trajectories.moved(points))
        return np.where(has_decayed(self.trajectories, points), 0, moved).max(axis=0)

    def _pause_before_creeping(self, points: np.ndarray) -> None:
        """Look once at points that have just turned stiff, before their steps grow so long that
        rounding alone carries them along a continuum."""
        trajectories, table = self.trajectories, self.table
        self.has_paused[points] = True
        if len(points):  # in a blow-up, the pause would be lost in the rounding of time
            points = points[table["t"][points] * table["radius"][points] < 1e6 * REACH_OF_PAUSE]
        for steps in (QUICK_STEPS, SHORTEST_ROUND):  # to arrive, then to see what still moves
            if not len(points):
                return
            trajectories.begin_round(points)
            pause = table["t"][points] + REACH_OF_PAUSE / table["radius"][points]
            table["t_end"][points] = pause = np.minimum(pause, END_OF_TIME)
            trajectories.advance(points, steps, observing=True)
            table["t_end"][points] = END_OF_TIME
            self._certify(points)
            points = self.outcome.open_among(points[table["t"][points] >= pause])
        settle_degenerate(trajectories, points[self._moved(points) < 1e-7], self.outcome)

    def _give_up(self, points: np.ndarray) -> None:
        self.outcome.record(points, Kind.UNDECIDED, final=self.trajectories.states(points))
