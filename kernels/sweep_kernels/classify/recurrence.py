"""Watch trajectories that keep moving, and tell cycles, tori, chaos and heteroclinic cycles."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from sweep_kernels.algebra.linear import MAX_UNROLLED
from sweep_kernels.classify.cycles import Cycles, batches, find_cycles
from sweep_kernels.classify.summary import Summary
from sweep_kernels.integrate.trajectories import END_OF_TIME, INPUTS, TIGHTEST_RTOL, Trajectories
from sweep_kernels.integrate.watch import NEAR, begin_watch, run_watch
from sweep_kernels.outcome import Kind, Outcome

CHAOS = 1000.0  # e-folds of divergence; a chaotic transient seldom lasts as long
WEAK_CHAOS = 30.0  # enough in each of the last two rounds that the budget allows
REGULAR = 12.0  # a round with less stretching than this shows no chaos
BOUNDED = 4.0  # over two rounds; on a torus stretching comes and goes, and never adds up
TORUS_STEPS = 2**13  # from here on, regular motion is integrated tightly so that it cannot drift
TORUS_CROSSINGS = 200
PATIENCE = 2000  # steps
ABYSS = -1e9  # no cycle takes a species' logarithm this low and brings it back
SURFACED = -100.0


class _History:
    """What is remembered of each point from one round to the next."""

    def __init__(self, states: int, points: int) -> None:
        self.low, self.high = np.full((2, states, points), np.nan)
        self.level = np.full(points, np.inf)  # of the Lyapunov function round a stable root
        self.efolds, self.stretch, self.rebound = np.zeros((3, points))
        self.rival, self.steady = np.zeros((2, points), bool)
        self.surfaced = np.full((states, points), -np.inf)
        self.summary = Summary.blank(states, points)


class Recurrence:
    def __init__(self, trajectories: Trajectories, outcome: Outcome) -> None:
        self.trajectories, self.outcome = trajectories, outcome
        self.system, self.table = trajectories.system, trajectories.table
        self.coordinates = trajectories.coordinates
        self.watched = np.zeros(self.table.size, bool)

    @functools.cached_property
    def history(self) -> _History:
        return _History(self.coordinates.size, self.table.size)

    def advance(self, points: np.ndarray, steps: int) -> None:
        if not len(points):
            return
        table = self.table
        begin_watch(self.trajectories, points)
        run_watch(self.trajectories, points, steps)
        if self.system.forced:  # rounds end on whole periods, so that `final` can be a start
            table["t_end"][points] = table["t_strobe"][points]
            run_watch(self.trajectories, points, steps)
            table["t_end"][points] = END_OF_TIME

    def is_moving(self, points: np.ndarray) -> np.ndarray:
        """Watched points that range widely, wherever the round happened to end."""
        return self.watched[points] & (self._amplitude(points) > 1e3 * self.table["rtol"][points])

    def judge(self, points: np.ndarray, near: np.ndarray, last: bool) -> None:
        """After a round. `near` are the points from which Newton's method found a stable root."""
        history, table, outcome = self.history, self.table, self.outcome
        history.rival[near] = True
        closing_in = np.zeros(table.size, bool)
        if len(near):
            closing_in[near] = table["level"][near] < 0.9 * history.level[near]
            history.level[near] = np.minimum(table["level"][near], history.level[near])

        self._find_heteroclinic(points)
        points = outcome.open_among(points)
        watched = points[self.watched[points]]
        if len(watched):
            cycle_nearby = self._find_cycles(watched)
            self._find_aperiodic(outcome.open_among(watched), cycle_nearby, last)
        points = outcome.open_among(points)
        # Watching a large system is dear, and the jitter of a stiff one can look like oscillation.
        is_due = table["steps"][points] > PATIENCE * (self.coordinates.size > MAX_UNROLLED)
        self.watched[points] |= self._oscillates(points) & ~closing_in[points] & is_due
        self._choose_units(points[self.watched[points]])
        history.low[:, points], history.high[:, points] = (
            table[name][:, points] for name in ("low", "high")
        )

    def _span(self, points: np.ndarray) -> np.ndarray:
        span = self.table["high"][:, points] - self.table["low"][:, points]
        return np.where(self.coordinates.is_angle[:, None], np.minimum(span, 2 * np.pi), span)

    def _dying(self, points: np.ndarray) -> np.ndarray:
        """Logarithmic states that are absent, or rare and lower than in the round before."""
        table = self.table
        high = table["high"][:, points]
        sinking = (high < table["peak"][:, points] - 7) & (
            high < self.history.high[:, points] - 0.01
        )
        sinking &= self.coordinates.is_log[:, None] & (self.trajectories.moved(points) < 0)
        return sinking | self.trajectories.absent(points)

    def _amplitude(self, points: np.ndarray) -> np.ndarray:
        relative = self._span(points) / self.trajectories.scales(points)
        return np.minimum(np.where(self.table["unit"][:, points] > 0, relative, 0).max(axis=0), 1)

    def _oscillates(self, points: np.ndarray) -> np.ndarray:
        if self.system.forced:
            return np.ones(len(points), bool)
        table, scales = self.table, self.trajectories.scales(points)
        moved = np.abs(self.trajectories.moved(points))
        wide = self._span(points) / scales > 1e3 * table["rtol"][points]
        turns_back = wide & (table["travel"][:, points] / scales > 1.5 * moved)
        return (turns_back | (self.coordinates.is_angle[:, None] & (moved > np.pi))).any(axis=0)

    def _choose_units(self, points: np.ndarray) -> None:
        """Each state's own range, unless that is negligible beside the others'."""
        table, dying = self.table, self._dying(points)
        table["unit"][:, points] = ~dying
        amplitude = 1.0 if self.system.forced else np.maximum(self._amplitude(points), 1e-12)
        least = 1e-3 * amplitude * self.trajectories.scales(points)
        table["unit"][:, points] = np.where(dying, 0, np.maximum(self._span(points), least))
        self.trajectories.tighten(points, 1e-4 * amplitude)

    def _find_heteroclinic(self, points: np.ndarray) -> None:
        """Species come back from ever greater depths, as they stay ever longer near saddles."""
        history, table = self.history, self.table
        high, before = table["high"][:, points], table["y_before"][:, points]
        surfaced = self.coordinates.is_log[:, None] & (high > SURFACED)
        rebound = np.where(surfaced & (before < ABYSS), before, 0).min(axis=0)
        earlier = history.rebound[points]
        history.rebound[points] = np.where(earlier < 0, earlier, rebound)
        history.surfaced[:, points] = np.where(
            history.rebound[points] < 0, np.maximum(history.surfaced[:, points], high), -np.inf
        )
        out_of_time = table["t"][points] >= END_OF_TIME
        found = points[(earlier < 0) & ((rebound < 100 * earlier) | out_of_time)]
        if not len(found):
            return
        start, is_log = table["start"][:, found], self.coordinates.is_log[:, None]
        low, high = table["low"][:, found], history.surfaced[:, found]
        survives = np.where(is_log, high > SURFACED, (low != 0) | (high != 0))
        ends = [self.coordinates.decode(y, start) * survives for y in (low, high)]
        self.outcome.record(
            found,
            Kind.HETEROCLINIC,
            survives=survives,
            final=self.trajectories.states(found),
            minimum=np.minimum(*ends),
            maximum=np.maximum(*ends),
        )

    def _find_cycles(self, points: np.ndarray) -> np.ndarray:
        """Try the first close return, then the closest. Returns who has a stable cycle nearby."""
        table, nearby = self.table, np.zeros(self.table.size, bool)
        stretch = table["stretch1"][0, points]
        # Two rounds running of some stretching is weak chaos, full of returns that lead nowhere.
        calm = (stretch < REGULAR) & (np.minimum(stretch, self.history.stretch[points]) < 2)
        points = points[calm & (table["first_time"][points] > 0)]
        for name in ("first_time", "best_time"):
            for batch in batches(points, self.coordinates.size):
                guess = table[name][batch] - table["t_before"][batch]
                found = find_cycles(self.trajectories, batch, guess)
                nearby[batch] |= found.stable
                self._record_cycles(batch, found, found.reached & ~found.neutral)
                neutral = found.reached & found.neutral
                self._retrace(batch[neutral], found.period[neutral])
            points = self.outcome.open_among(points)
            points = points[table["best_time"][points] != table["first_time"][points]]
            points = points[table["best_distance"][points] < NEAR / 10]
        return nearby

    def _retrace(self, points: np.ndarray, period: np.ndarray) -> None:
        """Integration error slides a trajectory along a continuum, so start again, tightly."""
        if not len(points):
            return
        system, every = replace(self.system, rtol=TIGHTEST_RTOL, bits=64), np.arange(len(points))
        again = Trajectories(system, self.table.copy_of(points, *INPUTS))
        again.stiff = self.trajectories.stiff[points]
        again.table["t_end"], again.table["unit"] = (
            self.table["t"][points],
            self.table["unit"][:, points],
        )
        again.advance(every, 64 * self.table["steps"][points], observing=True)
        found = find_cycles(again, every, period)
        self._record_cycles(points, found, found.reached)

    def _record_cycles(self, points: np.ndarray, found: Cycles, chosen: np.ndarray) -> None:
        summary = found.summary
        size = np.maximum(np.abs(summary.maximum), np.abs(summary.minimum))
        flat = (summary.maximum - summary.minimum <= 1e-9 * size).all(axis=0)
        if self.system.forced and chosen.any():  # with no forcing, what range is left is error
            final, p = summary.final[:, chosen], self.table["p"][:, points[chosen]]
            times = np.outer(np.arange(16) * 0.618, self.table["forcing_period"][points[chosen]])
            rates = np.array([self.system.field(t, final, p) for t in times])
            is_small = (summary.maximum - summary.minimum <= 1e-6 * size).all(axis=0)
            flat[chosen] |= is_small[chosen] & (rates == rates[0]).all(axis=(0, 1))
        resting = chosen & flat & self.system.forced  # the forcing does not move this state
        self.outcome.record_equilibria(
            points[resting], summary.final[:, resting], neutral=found.neutral[resting]
        )
        cycling = chosen & ~flat
        self.outcome.record(
            points[cycling],
            Kind.PERIODIC,
            period=found.period[cycling],
            neutral=found.neutral[cycling],
            circulation=summary.circulation[cycling],
            **summary.measures(cycling),
        )
        self.table["y"][:, points[cycling]] = found.y[:, cycling]  # where measuring goes on

    def _is_stationary(self, points: np.ndarray, tolerance: float) -> np.ndarray:
        """Whether the round covered the same box as the one before, but for species long dying."""
        table, history = self.table, self.history
        high, low, unit = (table[name][:, points] for name in ("high", "low", "unit"))
        tops, bottoms = np.abs(high - history.high[:, points]), np.abs(low - history.low[:, points])
        # How deep a species dips varies far more than how high it gets.
        bottoms = np.where(self.coordinates.is_log[:, None], bottoms / 4, bottoms)
        angular = np.abs((high - low) - (history.high - history.low)[:, points])
        angular[high - low > 2 * np.pi] = 0
        shift = np.where(self.coordinates.is_angle[:, None], angular, np.maximum(tops, bottoms))
        gone = self._dying(points) & (high < table["peak"][:, points] - 50)
        return np.where(unit > 0, shift <= tolerance * unit, gone).all(axis=0)

    def _find_aperiodic(self, points: np.ndarray, cycle_nearby: np.ndarray, last: bool) -> None:
        table, history = self.table, self.history
        stretch, earlier = table["stretch1"][0, points], history.stretch[points]
        history.efolds[points] = np.where(stretch > 0, history.efolds[points] + stretch, 0)
        # With a stable equilibrium about, chaos may be a long transient: spend the whole budget.
        proven = (history.efolds[points] > CHAOS) & ~history.rival[points] & (stretch > earlier)
        proven |= last & (np.minimum(stretch, earlier) > WEAK_CHAOS)
        chaotic = proven & self._is_stationary(points, 0.1)
        # In a plane there is no chaos: that is error, magnified beside a saddle.
        room = (table["unit"][:, points] > 0).sum(axis=0) + self.system.forced
        is_noise = chaotic & (room < 3)
        chaotic &= ~is_noise
        noisy = points[is_noise]
        self.outcome.record(noisy, Kind.UNDECIDED, final=self.trajectories.states(noisy))

        regular = (np.abs(stretch) < REGULAR) & (table["steps"][points] > TORUS_STEPS)
        lasted = self.trajectories.since_round_began("t", points)
        steady = (
            regular
            & (table["rtol"][points] <= 1e-9)
            & (table["crossings"][points] >= TORUS_CROSSINGS)
            & self._is_stationary(points, 1e-3)
            & ~cycle_nearby[points]
        )
        # On a torus ever later returns come ever closer; near a cycle the first is the best.
        late = table["best_time"][points] - table["t_before"][points] > lasted / 40
        torus = steady & history.steady[points] & late & (stretch + earlier < BOUNDED)
        self.trajectories.tighten(points[regular & (np.abs(stretch) < REGULAR / 4)], 1e-9)

        with np.errstate(all="ignore"):
            summary, before = Summary.of(self.trajectories, points), history.summary
        for kind, chosen in ((Kind.CHAOTIC, chaotic), (Kind.QUASIPERIODIC, torus)):
            measures, found = summary.measures(chosen), points[chosen]
            for name, merge in (("minimum", np.minimum), ("maximum", np.maximum)):
                measures[name] = merge(measures[name], getattr(before, name)[:, found])
            measures["mean"] = 0.6 * measures["mean"] + 0.4 * before.mean[:, found]
            self.outcome.record(found, kind, **measures)
        history.stretch[points], history.steady[points] = stretch, steady
        history.summary.put(points, summary)
