"""States that cannot turn negative from the given starts, though from others they could.

Shares of a whole are the usual case: x' = (1 - x - y) - x points outwards at x = 0 only where
y > 1, which is never reached. So look for a trapping region {x >= 0, |x| <= c} round the starts,
in the 1-norm or the maximum norm of some states. It is forward invariant if the field points
outwards nowhere on its boundary (Nagumo's condition): f_i >= 0 on the wall x_i = 0, and |x| does
not grow on the lid |x| = c. The walls bound c from above, and bisection finds that bound. The lid
is tried there and below. As in `integrate/structure.py`, conditions are tested at random points.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sweep_kernels.precision import MAGNIFIED_ROUNDING

PROBES = 256  # on each wall, and on the lid
MAX_STATES = 32  # each has a wall to probe
SPAN = 1e12  # of the values of c that are tried
BISECTIONS = 50  # over that span, these reach rounding: the only lid may be exactly at the bound
LIDS = (1.0, 0.9, 0.7, 0.5, 0.2, 0.1)  # as shares of the bound

Rates = Callable[[np.ndarray], np.ndarray]  # at states in columns


def trapped(
    rates: Rates, starts: np.ndarray, typical: np.ndarray, known: np.ndarray, doubtful: np.ndarray
) -> np.ndarray:
    """Those of `doubtful` that stay non-negative, given that the `known` ones do."""
    found = np.zeros_like(doubtful)
    if not doubtful.any() or len(doubtful) > MAX_STATES:
        return found
    for bounded in (np.zeros_like(known), known) if known.any() else (known,):
        for order in (1, np.inf):
            kept = doubtful.copy()
            while (kept & ~found).any():
                region = _Region(rates, typical, known | kept, bounded | kept, order)
                least = max(region.norm(starts).max(), typical[kept].min() / SPAN**0.5)
                if (leaks := region.leaks(kept, least)).any():
                    kept &= ~leaks
                    continue
                found |= kept & region.has_a_lid(kept, least)
                break
    return found


class _Region:
    def __init__(
        self,
        rates: Rates,
        typical: np.ndarray,
        positive: np.ndarray,
        bounded: np.ndarray,
        order: float,
    ) -> None:
        self.rates = rates
        self.bounded = bounded
        self.order = order
        random = np.random.default_rng(0)
        shape = (len(typical), PROBES)
        signs = np.where(positive[:, None], 1, random.choice([-1, 1], shape))
        self.others = signs * typical[:, None] * 10 ** random.uniform(-6, 4, shape)
        # Edges and corners are where a condition fails first, so many probes lie at them.
        self.shares = np.clip(random.uniform(-0.4, 1.4, shape), 1e-12, 1)
        self.radii = np.minimum(random.uniform(0, 1.5, PROBES), 1) ** 3

    def norm(self, x: np.ndarray) -> np.ndarray:
        return np.linalg.norm(x[self.bounded], self.order, axis=0)

    def _at_norm(self, shares: np.ndarray, size: np.ndarray | float) -> np.ndarray:
        scaled = shares / np.maximum(self.norm(shares), 1e-100) * size
        return np.where(self.bounded[:, None], scaled, self.others)

    def leaks(self, walls: np.ndarray, c: float) -> np.ndarray:
        """The walls through which the field points outwards."""
        which = np.flatnonzero(walls)
        leaks = np.zeros_like(walls)
        off = np.arange(len(walls))[:, None] != which
        x = np.hstack(
            [self._at_norm(self.shares * each[:, None], c * self.radii) for each in off.T]
        )
        inflow = self.rates(x).reshape(len(walls), len(which), PROBES)[which, np.arange(len(which))]
        leaks[which] = ~(inflow >= 0).all(axis=1)
        return leaks

    def has_a_lid(self, walls: np.ndarray, least: float) -> bool:
        low, high = least, least * SPAN
        for _ in range(BISECTIONS):
            middle = (low * high) ** 0.5
            low, high = (low, middle) if self.leaks(walls, middle).any() else (middle, high)
        return any(self._holds_in(max(share * low, least)) for share in LIDS)

    def _holds_in(self, c: float) -> bool:
        x = self._at_norm(self.shares, c)
        rates = self.rates(x)[self.bounded]
        x = x[self.bounded]
        growth = rates.sum(axis=0) if self.order == 1 else np.where(x == x.max(axis=0), rates, 0)
        return bool((growth <= MAGNIFIED_ROUNDING * np.abs(rates).max(axis=0)).all())
