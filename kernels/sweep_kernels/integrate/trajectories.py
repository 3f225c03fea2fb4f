"""A batch of trajectories, advanced in rounds of steps.

Between rounds each point is looked at on its own: has it blown up, stalled or turned stiff?
Rounds are counted in steps, so nothing depends on the model's unit of time.
"""

from __future__ import annotations

import copy
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.engines.kernel import Row, Table, Update
from sweep_kernels.integrate.coordinates import ABSENT, larger, wrap
from sweep_kernels.integrate.step import advance, error_scale
from sweep_kernels.integrate.system import System
from sweep_kernels.outcome import Failure, Kind, Outcome

END_OF_TIME = 1e100
TIGHTEST_RTOL = 1e-12
SEED = 1e-12  # a state that is about to be fed starts at this share of the smallest other
OVERFLOW = 1e300
ESCAPE = 1e50  # times the start: taken for infinity when asking about the long run

STEPS_IN_ONE_CALL = {"cpu": 2e7, "gpu": 2e10}  # a call cannot be interrupted
INPUTS = ("start", "p", "forcing_period")
_CARRIED = (
    *INPUTS, "t", "dt", "y", "k", "peak", "extent", "steps", "invalid", "rtol", "atol", "t_end",
    "dt_limit", "step_limit", "unit", "t_before", "steps_before", "invalid_before", "y_before",
    "travel", "low", "high",
)  # fmt: skip


def launch(system: System, row: Row) -> Update:
    """Kernel: the columns of `step`, at time zero."""
    coordinates, x = system.coordinates, row["seeded"]
    y = coordinates.encode(x)
    k = system.rates(jnp.zeros_like(row["rtol"]), y, row)
    extent = jnp.max(jnp.abs(x))
    extent = jnp.where(extent > 0, extent, 1)
    unit = jnp.where(x == 0, extent, larger(jnp.abs(x), 1e-3 * extent))
    unit = jnp.where(coordinates.is_log | coordinates.is_angle, 1, unit)
    rate = jnp.max(jnp.where(coordinates.is_log & (x == 0), 0, jnp.abs(k) / unit))
    dt = jnp.where(rate > 0, 0.02 / rate, 1e-6)
    update = {"y": y, "k": k, "dt": dt, "peak": coordinates.magnitude(y), "extent": extent}
    if system.autonomous_after:
        update["dt"] = jnp.minimum(dt, row["dt_limit"])
    if system.atol is None:
        update["atol"] = 1e-9 * row["rtol"] * extent
    return update


def spectral_radius(system: System, row: Row) -> Update:
    """Kernel: the fastest rate of the linearised field, by power iteration."""
    y = row["y"]
    scale = jnp.minimum(error_scale(system, row, y, y), 1e30)
    _, derivative = jax.linearize(lambda y: system.rates(row["t"], y, row), y)
    direction, growths = jnp.asarray(np.cos(1.0 + np.arange(y.size) ** 2)), []
    for _ in range(8):
        direction = derivative(direction * scale) / scale
        growths.append(jnp.max(jnp.abs(direction)))
        direction = direction * jnp.where(growths[-1] > 0, 1 / growths[-1], 0)
    return {"radius": jnp.sqrt(growths[-1] * growths[-2])}


class Trajectories:
    def __init__(self, system: System, table: Table) -> None:
        """`table` holds "start", "p" and, for a forced system, "forcing_period"."""
        self.system, self.table, self.coordinates = system, table, system.coordinates
        self.stiff = np.zeros(table.size, bool)
        self.single_precision = np.full(table.size, system.bits == 32)
        for name in ("t", "steps", "invalid"):
            table.require(name, ())
        table["rtol"], table["t_end"] = system.rtol, END_OF_TIME
        if system.atol is not None:
            table["atol"] = system.atol
        if system.autonomous_after:
            share = min(1 / 32, system.briefest_pulse)
            table["dt_limit"] = share * table["forcing_period"] if system.forced else END_OF_TIME
        table["seeded"] = self._seeded_start() if system.structure.fed else table["start"]
        system.run(launch, table)
        for name in ("t_before", "steps_before", "invalid_before", "step_limit"):
            table.require(name, ())
        for name in ("y_before", "travel", "low", "high", "unit"):
            table.require(name, (self.coordinates.size,))

    def _seeded_start(self) -> np.ndarray:
        """A fed state at zero has no logarithm: give it a trace if anything will flow into it."""
        start, is_log = np.array(self.table["start"]), self.coordinates.is_log[:, None]
        points = np.flatnonzero((start[self.coordinates.is_fed] == 0).any(axis=0))
        if not len(points):
            return start
        x, p = start[:, points], self.table["p"][:, points]
        smallest = np.where(x == 0, np.inf, np.abs(x)).min(axis=0)
        smallest[np.isinf(smallest)] = 1.0
        random = np.random.default_rng(0)
        for _ in range(len(self.system.structure.fed) + 2):
            # Jitter, so that an inflow that happens to be zero at the start is still seen
            probe = np.where((x == 0) & ~is_log, smallest, x) * random.uniform(0.1, 1, (len(x), 1))
            inflow = self.system.field(10 ** random.uniform(-1, 3), probe, p)
            x = np.where((x == 0) & is_log & (inflow > 0), SEED * smallest, x)
        start[:, points] = x
        return start

    def fork(self, points: np.ndarray) -> Trajectories:
        """Independent copies of these points, as they are now."""
        other = copy.copy(self)
        other.table = self.table.copy_of(points, *_CARRIED)
        other.stiff, other.single_precision = self.stiff[points], self.single_precision[points]
        return other

    def absent(self, points: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Logarithmic states that are exactly zero."""
        return self.coordinates.is_log[:, None] & (self.table["y"][:, points] < 0.5 * ABSENT)

    def states(self, points: np.ndarray) -> np.ndarray:
        return self.coordinates.decode(self.table["y"][:, points], self.table["start"][:, points])

    def scales(self, points: np.ndarray) -> np.ndarray:
        """For each working coordinate, the change that would count as large."""
        peak = self.table["peak"][:, points]
        relative = (self.coordinates.is_log | self.coordinates.is_angle)[:, None]
        return np.where(relative | (peak == 0), 1.0, peak)

    def moved(self, points: np.ndarray) -> np.ndarray:
        """The net change over the last round, in `scales`."""
        change = self.table["y"][:, points] - self.table["y_before"][:, points]
        return change / self.scales(points)

    def since_round_began(self, column: str, points: np.ndarray) -> np.ndarray:
        return self.table[column][points] - self.table[f"{column}_before"][points]

    def tighten(self, points: np.ndarray, rtol: np.ndarray | float) -> None:
        table = self.table
        tighter = np.minimum(np.maximum(rtol, TIGHTEST_RTOL), table["rtol"][points])
        table["atol"][points] *= tighter / table["rtol"][points]
        table["rtol"][points] = tighter
        self.use_double_precision(points)

    def use_double_precision(self, points: np.ndarray) -> None:
        table, points = self.table, points[self.single_precision[points]]
        self.single_precision[points] = False
        for name in ("y", "y_before", "peak"):  # float32 turned ABSENT into -inf
            table[name][:, points] = np.maximum(table[name][:, points], ABSENT)

    def begin_round(self, points: np.ndarray) -> None:
        """Remember where the points are, for `moved` and `review`."""
        table, angles = self.table, np.ix_(self.coordinates.is_angle, points)
        table["y"][angles] = wrap(table["y"][angles])
        for name in ("t", "steps", "invalid", "y"):
            table[f"{name}_before"][..., points] = table[name][..., points]
        table["travel"][:, points] = 0.0
        table["low"][:, points] = table["high"][:, points] = table["y"][:, points]

    def run(self, body: Callable[..., Update], points: np.ndarray, *options: object) -> None:
        """Run `body(system, row, method, *options)`, each point with its own solver."""
        system, table = self.system, self.table
        method = "tsit5" if system.method == "auto" else system.method
        longest = (table["step_limit"][points] - table["steps"][points]).max(initial=1)
        size = max(256, int(STEPS_IN_ONE_CALL[system.field.platform] / longest))
        for some in np.split(points, range(size, len(points), size)):
            stiff = self.stiff[some]
            single = self.single_precision[some] & ~stiff
            for chosen, solver, bits in (
                (single, method, 32),
                (~single & ~stiff, method, 64),
                (stiff, "rodas4", 64),
            ):
                system.run(body, table, some[chosen], solver, *options, bits=bits, is_long=True)

    def advance(self, points: np.ndarray, steps: np.ndarray | int, observing: bool = False) -> None:
        self.table["step_limit"][points] = self.table["steps"][points] + steps
        self.run(advance, points, observing)

    def choose_solvers(self, points: np.ndarray) -> None:
        """Move points whose steps are held back by stability to the stiff solver, and back."""
        if self.system.method != "auto" or not len(points):
            return
        table = self.table
        self.system.run(spectral_radius, table, points)
        dt = self.since_round_began("t", points) / self.since_round_began("steps", points)
        with np.errstate(invalid="ignore"):
            reach = dt * table["radius"][points]
        far_to_go = table["t_end"][points] - table["t"][points] > 100 * dt
        self.stiff[points] = np.where(self.stiff[points], reach > 1, (reach > 2) & far_to_go)
        self.use_double_precision(points[self.stiff[points]])

    def review(self, points: np.ndarray, outcome: Outcome, long_run: bool) -> np.ndarray:
        """Record blow-ups and failures. Returns the points that have come to rest at a wall."""
        table, is_log = self.table, self.coordinates.is_log[:, None]
        with np.errstate(all="ignore"):
            time_stuck = self.since_round_began("t", points) <= 1e-13 * table["t"][points]
            tried = self.since_round_began("steps", points)
            blocked = self.since_round_began("invalid", points) > tried / 8
            pinned = ~(np.abs(self.moved(points)) > np.where(time_stuck, 1e-3, 1e-11)).any(axis=0)
            stalled = pinned & (time_stuck | blocked) & (table["t"][points] < END_OF_TIME)
            retried = self.single_precision[points] & (stalled | blocked)
            self.use_double_precision(points[retried])
            stalled &= ~retried

            x, y, k = self.states(points), table["y"][:, points], table["k"][:, points]
            size = np.abs(x).max(axis=0)
            escaped = size > ESCAPE * np.maximum(table["extent"][points], 1)
            outward = np.where(is_log, np.where(y > 0, k, 0), k / y).max(axis=0)
            exploding = stalled & (table["t"][points] * outward > ESCAPE)
        unbounded = (size > OVERFLOW) | (escaped & (long_run | stalled | time_stuck)) | exploding
        # Integration error took a density below zero, where the model means nothing.
        is_density = (self.coordinates.is_nonnegative & ~self.coordinates.is_log)[:, None]
        astray = unbounded & (is_density & (y < -1e-3 * np.abs(y).max(axis=0))).any(axis=0)
        outcome.record(points[astray], Kind.UNDECIDED, final=x[:, astray])
        unbounded, stalled = unbounded & ~astray, stalled & ~astray
        remains = np.abs(x) > 1e-6 * np.abs(table["start"][:, points])
        outcome.record(
            points[unbounded], Kind.UNBOUNDED, final=x[:, unbounded], survives=remains[:, unbounded]
        )
        stalled &= ~unbounded
        resting = stalled & blocked
        resting[resting] = self._slows_to_a_halt(points[resting])
        failed = stalled & ~resting
        cause = np.where(blocked, Failure.FIELD_NOT_FINITE, Failure.STEP_SIZE_VANISHED)
        outcome.record(points[failed], Kind.FAILED, final=x[:, failed], failure=cause[failed])
        return points[resting]

    def _slows_to_a_halt(self, points: np.ndarray) -> np.ndarray:
        """Whether the field tends to zero at the edge of its domain, as sqrt(1 - x) does."""
        if not len(points):
            return np.zeros(0, bool)
        table, scales = self.table, self.scales(points)
        y, start = table["y"][:, points], table["start"][:, points]
        behind = y - 1e-5 * scales * np.sign(table["k"][:, points])
        here, earlier = (
            np.abs(self.system.field(table["t"][points], x, table["p"][:, points]))
            for x in (self.coordinates.decode(y, start), self.coordinates.decode(behind, start))
        )
        return (here <= 0.1 * earlier).all(axis=0)

    def fail_where_undefined(self, outcome: Outcome) -> np.ndarray:
        """Record the points whose field has no value at the start, and return the others."""
        defined = np.isfinite(self.table["k"]).all(axis=0)
        undefined = np.flatnonzero(~defined)
        start = self.table["start"][:, undefined]
        outcome.record(undefined, Kind.FAILED, final=start, failure=Failure.FIELD_NOT_FINITE)
        return np.flatnonzero(defined)

    def _limit_steps(self, end: float) -> None:
        table, system = self.table, self.system
        pulse = np.where(table["t"] < system.autonomous_after, system.briefest_pulse, np.inf)
        table["dt_limit"] = np.minimum(pulse, end / 256)
        table["dt"] = np.minimum(table["dt"], table["dt_limit"])

    def run_until(self, time: float, points: np.ndarray, outcome: Outcome, max_steps: int) -> None:
        """Bring the points to `time`; those that cannot get there are recorded in `outcome`."""
        table = self.table
        table["t_end"] = time
        arrival = np.float32(min(time, 1e38)) if self.system.bits == 32 else time
        steps, spent = 64, 0
        while len(points) and spent < max_steps:
            if spent:
                self.begin_round(points)
            if self.system.autonomous_after and not self.system.forced:
                self._limit_steps(time)
            self.advance(points, steps)
            points = points[table["t"][points] < min(float(arrival), time)]
            if spent and len(points):
                table["t"][self.review(points, outcome, long_run=False)] = time
                points = outcome.open_among(points)
                points = points[table["t"][points] < time]
                self.choose_solvers(points)
            spent += steps
            steps = min(spent, 2**16)
        states = self.states(points)
        outcome.record(points, Kind.FAILED, final=states, failure=Failure.TOO_MANY_STEPS)
