"""How a field depends on time: whether at all, for how long, and how briefly.

Samples of f(t, x) alone would miss a brief pulse. So the switches and features in time that the
program shows (`reading.py`) are also disturbed, wherever they could act: if the field then stays
the same, they do not matter there. Only a program that hides its use of time, in a loop or a
callback, is scanned for pulses.
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.points import Points
from sweep_kernels.precision import ROUNDING
from sweep_kernels.structure.field import VectorField
from sweep_kernels.structure.probes import PROBES, Probes
from sweep_kernels.structure.switches import next_modes

BATCHES = 48  # in which those times are gone through
SCANNED = 2**15  # times; a pulse that falls between two of them goes unseen
SCANNED_SPANS = 1.25  # more than one, so that a pulse at the very end shows both its sides
TIMES = np.geomspace(1e-15, 1e18, 1585)  # 48 a decade
WINDOW = 1.05  # the probes spread from each of those times to the next
FOR_EVER = 1e16  # a field that changes this late is taken never to stop
EVENTFUL_SPAN = (1e-12, 1e12)
HALVINGS = 48  # of its logarithm, which leaves a few hundred roundings of the time
LEAST_VARIATION = 1e-9  # of a rate's size; below it, rounding would pass for pulses
LEAST_PROMINENCE = 1e-3  # of a rate's range; a lower peak is a ripple


def _disturbed(
    field: VectorField, t: Any, x: np.ndarray, p: np.ndarray, end: Any, seed: int
) -> Any:
    """The field twice: as it is, and with a random half of all that can act before `end` disturbed.

    Switches in the state are thrown at random in both, since they may guard a forcing. Their
    arguments follow the rates, since a threshold that moves may matter only between two probes.
    """
    reading = field.reading
    n, count = x.shape

    def both(t: jax.Array, packed: jax.Array, p: jax.Array) -> jax.Array:
        x, (end,), coins, noise = jnp.split(packed, np.cumsum([n, 1, reading.switches]))
        passed, may_leave, _ = reading.unresolved(t, end, p, reading.natural(t, x, p).modes)

        def thrown(which: Any, noise: jax.Array | None) -> jax.Array:
            def choose(places: slice, modes: jax.Array, _: jax.Array) -> jax.Array:
                other = next_modes(reading.is_stairs[places], modes, modes < 1)
                return jnp.where((which & (coins > 0))[places], other, modes)

            rates, arguments, _ = reading.evaluate(t, x, p, choose, noise)
            return jnp.append(rates, jnp.where(reading.is_timed, 0, arguments))

        return jnp.stack([
            thrown(~reading.is_timed, None),
            thrown(~reading.is_timed | may_leave, jnp.where(passed > 1, noise, 0)),
        ])  # fmt: skip

    coins = np.random.default_rng(seed).integers(
        2, size=(reading.switches + reading.features, count)
    )
    packed = np.vstack([x, np.broadcast_to(end, count), coins])
    return field.map("disturbed", both, (2, n + reading.switches), t, packed, p)


def _differ(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For each point. Where a thrown switch has left the model no value, nothing is learnt."""
    with np.errstate(invalid="ignore"):
        return (np.abs(a - b) > ROUNDING * np.maximum(np.abs(a), np.abs(b))).any(axis=0)


def keeps_changing(field: VectorField, points: Points) -> np.ndarray:
    """A quick look, for many points. Where it says no, `autonomous_after` may still say yes."""
    x = np.where(points.start == 0, 1.0, points.start)
    return _differ(*(field(t, x, points.parameters) for t in (np.pi * FOR_EVER, TIMES[-1])))


def eventful_times(field: VectorField, parameters: np.ndarray) -> np.ndarray:
    """For each column of parameters, a random time at which a pulse or a switch acts.

    The span of all times is halved again and again, towards a half in which intervals show that
    something happens. Random times alone would miss a brief pulse.
    """
    reading = field.reading
    count = parameters.shape[1]
    random = np.random.default_rng(0)

    def acts(t: jax.Array, x: jax.Array, p: jax.Array) -> jax.Array:
        modes = reading.natural(t, jnp.ones(field.states), p).modes
        passed, may_leave, _ = reading.unresolved(t, x[0], p, modes)
        return jnp.any(passed > 1) | jnp.any(may_leave)

    low, high = np.full(count, EVENTFUL_SPAN[0]), np.full(count, EVENTFUL_SPAN[1])
    for _ in range(HALVINGS):
        middle = np.sqrt(low * high)
        early, late = (
            field.map("acts", acts, (), begin, end[None], parameters)
            for begin, end in ((low, middle), (middle, high))
        )
        is_late = np.where(early == late, random.random(count) < 0.5, late > 0)
        low, high = np.where(is_late, middle, low), np.where(is_late, high, middle)
    return np.where(random.random(count) < 0.5, low, high)


def autonomous_after(field: VectorField, probes: Probes) -> float:
    """A time from which the field stays as it is; infinity if it keeps changing."""
    states = probes.far_and_near
    parameters = probes.parameters
    last = field(TIMES[-1], states, parameters)
    for seed, times in enumerate(np.array_split(TIMES[::-1], BATCHES)):
        x = np.tile(states, len(times))
        p = np.tile(parameters, len(times))
        now = field(np.outer(times, np.linspace(1, WINDOW, PROBES)).ravel(), x, p)
        changes = ~np.isclose(now, np.tile(last, len(times)), ROUNDING, 0, equal_nan=True).all(
            axis=0
        )
        if field.reading.shows_time:
            t = np.repeat(times, PROBES)
            changes |= _differ(*_disturbed(field, t, x, p, WINDOW * t, seed))
        if changes.any():
            time = float(times[np.argmax(changes) // PROBES])
            return 2 * time if time < FOR_EVER else np.inf
    return 0.0


def events_autonomous_after(field: VectorField, probes: Probes) -> float:
    """Likewise, of the conditional events. One that compares time with a state never is."""
    events = field.events
    if events is None or not events.conditional:
        return 0.0
    if field.triggers.mixes_time_and_state:
        return np.inf
    weights = np.random.default_rng(0).uniform(1, 2, events.conditional)  # so that none cancel

    def conditions(t: jax.Array, x: jax.Array, p: jax.Array) -> jax.Array:
        return jnp.broadcast_to(weights @ events.conditions(t, x, p), x.shape)

    def effects(t: jax.Array, x: jax.Array, p: jax.Array) -> jax.Array:
        return jnp.dot(weights, events.effects(t, x, p)[: events.conditional])

    parts = (field.derived(each.__name__, each, field.states) for each in (conditions, effects))
    return max(autonomous_after(part, probes) for part in parts)


def briefest_pulse(probes: Probes, spans: np.ndarray) -> float:
    """The narrowest rise or dip of the field, as a share of each probe's span of time.

    Its width is that of a peak at half its prominence, as `scipy.signal.find_peaks` measures it.
    """
    from scipy.signal import find_peaks  # slow to import

    shares = np.linspace(0, SCANNED_SPANS, SCANNED)
    briefest = np.inf
    weights = np.random.default_rng(0).uniform(1, 2, probes.size)  # unequal, so no pulses cancel
    for probe in range(np.clip(128 // probes.size, 2, 32)):  # fewer for a larger model
        arguments = (x[:, [probe]] for x in (probes.magnitudes, probes.parameters))
        states, parameters = (np.broadcast_to(x, (len(x), SCANNED)) for x in arguments)
        rates = np.nan_to_num(probes.field(spans[probe] * shares, states, parameters))
        ranges = np.ptp(rates, axis=1)
        varies = ranges > LEAST_VARIATION * np.abs(rates).max(axis=1)
        signal = (weights[varies] / ranges[varies]) @ rates[varies]
        for sign in (1, -1):
            widths = find_peaks(sign * signal, prominence=LEAST_PROMINENCE, width=0)[1]["widths"]
            briefest = min(briefest, widths.min(initial=np.inf) * shares[1])
    return float(briefest)
