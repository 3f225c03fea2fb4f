"""How a field depends on time: for how long, and how briefly.

Both are read from samples of f(t, x) at fixed states. The width of a pulse is that of a peak at
half its prominence, as `scipy.signal.find_peaks` measures it.
"""

from __future__ import annotations

import numpy as np

from sweep_kernels.integrate.structure import PROBES, Probes

SCANNED = 2**15  # times; a pulse that falls between two of them goes unseen
SCANNED_SPANS = 1.25  # more than one, so that a pulse at the very end shows both its sides
TIMES = np.geomspace(1e-12, 1e12, 1153)  # 48 a decade
WINDOW = 1.05  # the probes spread from each of those times to the next
FOR_EVER = 1e10  # a field that changes this late is taken never to stop
UNCHANGED = 1e-13  # relative; no more than rounding
LEAST_VARIATION = 1e-9  # of a rate's size; below it, rounding would pass for pulses
LEAST_PROMINENCE = 1e-3  # of a rate's range; a lower peak is a ripple


def autonomous_after(probes: Probes) -> float:
    """A time from which the field stays as it is; infinity if it keeps changing."""
    states, parameters = probes.magnitudes, probes.parameters
    last = probes.field(np.full(PROBES, TIMES[-1]), states, parameters)
    for time in TIMES[::-1]:
        now = probes.field(time * np.linspace(1, WINDOW, PROBES), states, parameters)
        if not np.isclose(now, last, rtol=UNCHANGED, atol=0, equal_nan=True).all():
            return 2 * float(time) if time < FOR_EVER else np.inf
    return 0.0


def briefest_pulse(probes: Probes, spans: np.ndarray) -> float:
    """The narrowest rise or dip of the field, as a share of each probe's span of time.

    Error control cannot notice one that falls between the stages of a step.
    """
    from scipy.signal import find_peaks  # slow to import

    shares, briefest = np.linspace(0, SCANNED_SPANS, SCANNED), np.inf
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
