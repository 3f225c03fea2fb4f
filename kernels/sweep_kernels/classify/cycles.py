"""Certify that a trajectory ends on a cycle.

Newton's method on the return map polishes a close return to a closed orbit. Its Floquet
multipliers must be stable, dying species must keep dying on it, and the return map must be nearly
linear between the trajectory and the orbit, so that no basin boundary lies between them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sweep_kernels.classify.summary import Summary
from sweep_kernels.integrate.coordinates import wrap
from sweep_kernels.integrate.trajectories import TIGHTEST_RTOL, Trajectories
from sweep_kernels.integrate.watch import NEAR, begin_watch, run_watch

RTOL = 1e-9
ITERATIONS = 8
CLOSED = 1e-6  # the gap left in a polished orbit, in units
MARGINAL = 1e-6  # a multiplier this close to one marks a continuum of cycles
BURIED = 1000.0  # lowers a dying species' logarithm until it affects nothing
MAX_CELLS = 2**18  # points times states squared, shot at once


@dataclass
class Cycles:
    """What shooting found for each point."""

    stable: np.ndarray  # a stable or neutral cycle lies close by
    reached: np.ndarray  # and the trajectory is bound for it
    neutral: np.ndarray
    period: np.ndarray
    y: np.ndarray
    summary: Summary


class _Shooting:
    """Flights from chosen states, on copies of the trajectories."""

    def __init__(self, trajectories: Trajectories, points: np.ndarray) -> None:
        self.orbits = trajectories.fork(points)
        self.table, self.n = self.orbits.table, trajectories.coordinates.size
        self.forced = trajectories.system.forced
        unit = self.table["unit"]
        self.weight = np.divide(1, unit, out=np.zeros_like(unit), where=unit > 0)
        spent, lasted = (trajectories.since_round_began(name, points) for name in ("steps", "t"))
        self.pace = spent / lasted
        self.blur = np.maximum(1e3 * self.table["rtol"], CLOSED)
        if not trajectories.system.autonomous_after:
            self.table["t"] = 0.0
        every = np.arange(len(points))
        self.orbits.tighten(every, np.minimum(RTOL, self.table["rtol"] / 1000))

    def fly(
        self, which: np.ndarray, y: np.ndarray, time: np.ndarray, copies: int = 1, listen: float = 0
    ) -> Trajectories:
        """With one copy a state, each carries a tangent along that state."""
        flight = self.orbits.fork(np.repeat(which, copies))
        table, every = flight.table, np.arange(len(which) * copies)
        table["y"], time = np.repeat(y, copies, axis=1), np.repeat(time, copies)
        table["t_end"] = table["t"] + time
        begin_watch(flight, every)
        table["t_listen"] += listen * time
        if copies == self.n:
            table["frame1"] = np.tile(np.eye(self.n), len(which))[None]
        run_watch(flight, every, 4000 + 100 * np.repeat(self.pace[which], copies) * time)
        table["y"][:, table["t"] < table["t_end"]] = np.nan
        return flight

    def gap(self, which: np.ndarray, flight: Trajectories, copies: int = 1) -> np.ndarray:
        """From a flight's start to its end in units, by point and state."""
        gap = (flight.table["y"] - flight.table["anchor"])[:, ::copies]
        gap[flight.coordinates.is_angle] = wrap(gap[flight.coordinates.is_angle])
        return (gap * self.weight[:, which]).T

    def monodromy(self, flight: Trajectories) -> np.ndarray:
        columns = flight.table["frame1"][0] * np.exp(np.minimum(flight.table["stretch1"], 300))
        return np.nan_to_num(columns.reshape(self.n, -1, self.n).transpose(1, 0, 2))

    def section(
        self, which: np.ndarray, flight: Trajectories, copies: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """The projection along the flow, and the row that turns a gap into a delay."""
        flow = np.nan_to_num(flight.table["k"][:, ::copies] * self.weight[:, which]).T
        flow *= not self.forced
        delay = flow / np.maximum((flow * flow).sum(axis=1, keepdims=True), 1e-300)
        return np.eye(self.n) - flow[:, :, None] * delay[:, None, :], delay


def _apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _size(vectors: np.ndarray) -> np.ndarray:
    return np.abs(vectors).max(axis=1)


def batches(points: np.ndarray, states: int) -> list[np.ndarray]:
    size = max(1, MAX_CELLS // states**2)
    return [points[first : first + size] for first in range(0, len(points), size)]


def find_cycles(trajectories: Trajectories, points: np.ndarray, guess: np.ndarray) -> Cycles:
    """`guess` is the time of a close return, seen in the round that has just ended."""
    shooting, count = _Shooting(trajectories, points), len(points)
    table, n, every = shooting.table, shooting.n, np.arange(count)
    dying = table["unit"] == 0
    y = table["y"] - BURIED * dying
    stable, reached, neutral = np.zeros((3, count), bool)
    found = Cycles(stable, reached, neutral, guess.copy(), y, Summary.blank(n, count))
    if shooting.forced:
        repeats = np.round(guess / table["forcing_period"])
        found.period = repeats * table["forcing_period"]
        which = every
    else:
        timed = shooting.fly(every, y, 1.03 * guess, listen=0.94).table
        found.period, repeats = timed["best_time"] - table["t"], timed["best_count"]
        which = every[timed["best_distance"] < NEAR]
    with np.errstate(all="ignore"):
        _polish(shooting, which, found)
        _shorten(shooting, found, repeats.astype(int))
        _check_dying(shooting, found, trajectories.table["y"][:, points])
    return found


def _polish(shooting: _Shooting, which: np.ndarray, found: Cycles) -> None:
    table, n, count = shooting.table, shooting.n, len(found.period)
    first_gap, travelled = np.zeros((2, count, n))
    last_size = np.full(count, np.inf)
    for iteration in range(ITERATIONS):
        if not len(which):
            return
        flight = shooting.fly(which, found.y[:, which], found.period[which], copies=n)
        monodromy, (across, delay) = shooting.monodromy(flight), shooting.section(which, flight, n)
        raw = np.nan_to_num(shooting.gap(which, flight, n), nan=1.0)
        gap, derivative = _apply(across, raw), across @ monodromy
        matrix = np.eye(n) - derivative
        # The imaginary shift leaves the directions along a continuum of cycles alone.
        step = np.linalg.solve(matrix + 1j * MARGINAL * np.eye(n), gap[..., None])[..., 0].real
        lag = (delay * (raw + _apply(monodromy, step) - step)).sum(axis=1)
        if iteration == 0:
            first_gap[which] = gap

        multipliers = np.linalg.eigvals(derivative)
        marginal = np.abs(multipliers - 1) <= MARGINAL
        delicate = (np.abs(np.abs(multipliers) - 1) < 1e-3).any(axis=1)
        coarse = delicate & (table["rtol"][which] > TIGHTEST_RTOL) & (_size(gap) < 1e-4)
        shooting.orbits.tighten(which[coarse], TIGHTEST_RTOL)
        closed = (
            ~coarse
            & (_size(gap) < np.where(marginal.any(axis=1), 1e-9, CLOSED))
            & (_size(step) < CLOSED * np.where(delicate, 10, 1))
            & (np.abs(lag) < 1e-7 * found.period[which])
        )
        stable = closed & ((np.abs(multipliers) < 1 - MARGINAL) | marginal).all(axis=1)
        predicted = _apply(matrix, _apply(across, travelled[which] + step))
        linear = _size(first_gap[which] - predicted) <= 0.25 * _size(first_gap[which]) + CLOSED
        # On a continuum, a correction beyond the trajectory's error slides to another cycle.
        linear &= ~marginal.any(axis=1) | (_size(travelled[which]) < shooting.blur[which])
        found.stable[which], found.reached[which] = stable, stable & linear
        found.neutral[which] = stable & marginal.any(axis=1)
        found.summary.put(which[stable], Summary.of(flight, n * np.flatnonzero(stable)))

        travelled[which] += step
        found.y[:, which] += step.T * table["unit"][:, which]
        found.period[which] -= lag
        hopeful = (
            (_size(travelled[which]) < NEAR)
            & (_size(multipliers) < 1.2)
            & (np.abs(lag) < 0.2 * found.period[which])
            & (_size(gap) < np.maximum(0.5 * last_size[which], CLOSED))
        )
        last_size[which] = _size(gap)
        which = which[hopeful & ~closed]


def _shorten(shooting: _Shooting, found: Cycles, repeats: np.ndarray) -> None:
    """An orbit that came near its start several times may be a shorter one, gone round again."""
    divisor = np.full(len(repeats), 2)
    which = np.flatnonzero(found.reached & (repeats > 1))
    while len(which):
        while (indivisible := which[repeats[which] % divisor[which] != 0]).size:
            divisor[indivisible] += 1
        flight = shooting.fly(which, found.y[:, which], found.period[which] / divisor[which])
        across, _ = shooting.section(which, flight)
        gap = shooting.gap(which, flight)
        closes = (_size(_apply(across, gap)) < 3 * CLOSED) & (_size(gap) < 0.01)
        nearly = ~closes & (_size(gap) < 1e-3)
        closes[nearly] = _polishes_shorter(shooting, found, which[nearly], divisor)
        shorter = which[closes]
        found.period[shorter] /= divisor[shorter]
        found.summary.circulation[shorter] /= divisor[shorter]
        repeats[shorter] //= divisor[shorter]
        divisor[which[~closes]] += 1
        which = which[divisor[which] <= repeats[which]]


def _polishes_shorter(
    shooting: _Shooting, found: Cycles, which: np.ndarray, divisor: np.ndarray
) -> np.ndarray:
    """Near a doubling, a small error opens a gap after one turn; a stable orbit there closes it."""
    if not len(which):
        return np.zeros(0, bool)
    stable, reached, neutral = np.zeros((3, len(divisor)), bool)
    blank = Summary.blank(shooting.n, len(divisor))
    shorter = Cycles(stable, reached, neutral, found.period / divisor, found.y.copy(), blank)
    shooting.orbits.tighten(which, TIGHTEST_RTOL)
    _polish(shooting, which, shorter)
    return stable[which] & ~neutral[which]


def _check_dying(shooting: _Shooting, found: Cycles, actual: np.ndarray) -> None:
    """Species left out must decline on the cycle, and much as they do on the trajectory."""
    dying = (shooting.table["unit"] == 0) & ~shooting.orbits.absent()
    which = np.flatnonzero(found.stable & dying.any(axis=0))
    if not len(which):
        return
    period = found.period[which]
    now = np.where(dying, actual, found.y)[:, which]
    growth = shooting.fly(which, now, period).table["integral"] / period
    limit = found.summary.growth[:, which]
    declines = (limit * period < -1e-9) & (growth < 0.5 * limit)
    found.stable[which] &= (declines | ~dying[:, which]).all(axis=0)
    found.reached &= found.stable
