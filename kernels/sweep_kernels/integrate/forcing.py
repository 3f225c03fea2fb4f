"""How a field depends on time: for how long, and how briefly."""

from __future__ import annotations

import numpy as np

from sweep_kernels.integrate.structure import PROBES, Probes

SCANNED = 2**15  # times; a pulse that falls between two of them goes unseen


def autonomous_after(probes: Probes) -> float:
    """A time from which the field stays as it is; infinity if it keeps changing."""
    times = np.geomspace(1e-12, 1e12, 1153)
    states, parameters = probes.magnitudes, probes.parameters
    last = probes.field(np.full(PROBES, times[-1]), states, parameters)
    for time in times[::-1]:
        now = probes.field(time * np.linspace(1, 1.05, PROBES), states, parameters)
        if not np.isclose(now, last, rtol=1e-13, atol=0, equal_nan=True).all():
            return 2 * float(time) if time < 1e10 else np.inf
    return 0.0


def briefest_pulse(probes: Probes, spans: np.ndarray) -> float:
    """The narrowest rise or dip of the field, as a share of each probe's span of time.

    Error control cannot notice one that falls between the stages of a step.
    """
    from scipy.signal import find_peaks  # slow to import

    shares, briefest = np.linspace(0, 1.25, SCANNED), np.inf
    weights = np.random.default_rng(0).uniform(1, 2, probes.size)
    for probe in range(np.clip(128 // probes.size, 2, 32)):
        arguments = (x[:, [probe]] for x in (probes.magnitudes, probes.parameters))
        states, parameters = (np.broadcast_to(x, (len(x), SCANNED)) for x in arguments)
        rates = np.nan_to_num(probes.field(spans[probe] * shares, states, parameters))
        ranges = np.ptp(rates, axis=1)
        varies = ranges > 1e-9 * np.abs(rates).max(axis=1)
        signal = (weights[varies] / ranges[varies]) @ rates[varies]
        for sign in (1, -1):
            widths = find_peaks(sign * signal, prominence=1e-3, width=0)[1]["widths"]
            briefest = min(briefest, widths.min(initial=np.inf) * shares[1])
    return float(briefest)
