"""A field at random times and states, over many orders of magnitude, at a study's parameters.

States of one colour meet in no rate (see `sparsity`), so each can be changed as if it were the only
one. A question about every state then takes one batch of probes for each colour.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sweep_kernels.algebra.sparsity import Layout
from sweep_kernels.structure.simplices import ZERO_OFF_SIMPLEX, BatchField

PROBES = 256
FEW_PROBES = 8
FAR_DECADES = 20.0  # two states' units seldom differ by more
# With more colours, each probe deals them at random into so many batches. A state then has a few
# others at zero beside it, which hide an inflow from that probe and not from the next.
MAX_BATCHES = 32
EVALUATIONS = 2**16  # for a question about all colours, or pairs of them, unless each has few

# The limit on a face where the field has no value
NEARLY_ZERO = 1e-150  # its square does not underflow
ZERO_IN_THE_LIMIT = 1e-30  # above NEARLY_ZERO to any power down to a fifth

# Ratio dependence
RARE = 1e-100  # so rare that only ratios can still matter
RATIO_EFFECT = 0.01  # the relative change of a per-capita rate, when a ratio is tripled
NO_RATE = 1e-40  # a per-capita rate below this vanishes with the rare states


def by_pattern(patterns: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each distinct column, and where it occurs."""
    if not patterns.shape[1]:
        return
    varying = patterns[(patterns != patterns[:, :1]).any(axis=1)]
    order = np.lexsort(varying) if len(varying) else np.arange(patterns.shape[1])
    is_last = (varying[:, order[1:]] != varying[:, order[:-1]]).any(axis=0)
    for alike in np.split(order, np.flatnonzero(is_last) + 1):
        yield patterns[:, alike[0]], alike


def far_factors(random: np.random.Generator, start: np.ndarray, count: int) -> np.ndarray:
    """For states with these starts, in columns. A start says little of a state's later size.

    It may be so large that rounding hides the field's other terms, and zero says nothing at all.
    """
    decades = FAR_DECADES * random.uniform(-1, 1, (len(start), count))
    return 10 ** np.where(start == 0, decades, -np.abs(decades))


class Probes:
    def __init__(
        self,
        field: BatchField,
        starts: np.ndarray,
        parameters: np.ndarray,
        layout: Layout | None = None,
        count: int = PROBES,
    ) -> None:
        """`layout` is that of the field's Jacobian, and `count` a multiple of four."""
        random = np.random.default_rng(0)
        self.field = field
        self.starts = starts
        self.size = len(starts)
        self.layout = layout or Layout(self.size)
        self.negative_start = (starts < 0).any(axis=1)
        self.parameters = parameters[:, np.arange(count) % parameters.shape[1]]
        self.times = 10 ** random.uniform(-3, 6, count)
        self.times[3::4] = np.geomspace(1e-12, 1e12, count // 4)  # for other units of time
        self.signs = random.choice([-1.0, 1.0], (self.size, count))
        largest = np.abs(starts).max(axis=1, keepdims=True)
        self.typical = np.where(largest > 0, largest, largest.max() or 1.0)
        spread = random.uniform(0, 1, count) ** 2
        decades = spread * (random.uniform(-6, 4, count) + random.normal(0, 2, self.signs.shape))
        self.magnitudes = self.typical * 10**decades
        self.far_and_near = self.magnitudes.copy()
        self.far_and_near[:, 1::4] *= far_factors(random, largest, count // 4)
        self._batch_count = min(self.layout.width, MAX_BATCHES)
        dealt = random.random((self.layout.width, count)).argsort(axis=0) % self._batch_count
        self._batches = dealt[self.layout.colours]  # by state and probe

    def at(self, states: np.ndarray, probes: np.ndarray | None = None) -> np.ndarray:
        """The field, with the times and parameters of these probes, or of the first ones."""
        probes = np.arange(states.shape[1]) if probes is None else probes
        return self.field(self.times[probes], states, self.parameters[:, probes])

    def interior(self, nonnegative: np.ndarray) -> np.ndarray:
        """States of which none vanishes."""
        return self.magnitudes * np.where(nonnegative[:, None], 1.0, self.signs)

    def _far_and_near(self, nonnegative: np.ndarray, probes: np.ndarray) -> np.ndarray:
        return self.far_and_near[:, probes] * np.where(
            nonnegative[:, None], 1.0, self.signs[:, probes]
        )

    def _with_zeros(self, states: np.ndarray, zero: np.ndarray, probes: np.ndarray) -> np.ndarray:
        """The field; NaN where it has no value."""
        exact = self.at(np.where(zero, 0.0, states), probes)
        if np.isfinite(exact).all():
            return exact
        limit = self.at(np.where(zero, NEARLY_ZERO, states), probes)  # for terms such as x log x
        limit = np.where(np.abs(limit) < ZERO_IN_THE_LIMIT, 0.0, limit)
        return np.where(np.isfinite(exact), exact, limit)

    def on_face(self, zero: np.ndarray, nonnegative: np.ndarray, count: int = PROBES) -> np.ndarray:
        """The field where the states in `zero` vanish."""
        probes = np.arange(count)
        return self._with_zeros(self._far_and_near(nonnegative, probes), zero[:, None], probes)

    def inflows(
        self, nonnegative: np.ndarray, count: int = PROBES, doubled: int = -1
    ) -> np.ndarray:
        """Each state's rate where it vanishes, with the states of one colour perhaps doubled."""
        inflows = np.empty((self.size, count))
        factors = np.where(self.layout.colours == doubled, 2.0, 1.0)[:, None]
        for first in range(0, self._batch_count * count, PROBES):
            columns = np.arange(first, min(first + PROBES, self._batch_count * count))
            batches, probes = np.divmod(columns, count)
            zero = self._batches[:, probes] == batches
            rates = self._with_zeros(
                factors * self._far_and_near(nonnegative, probes), zero, probes
            )
            states, at = np.nonzero(zero)
            inflows[states, probes[at]] = rates[states, at]
        return inflows

    def feeding(self, nonnegative: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """States, and those that their inflows depend on."""
        width = self.layout.width
        count = int(np.clip(EVALUATIONS // (width * self._batch_count), FEW_PROBES, PROBES))
        inflows = self.inflows(nonnegative, count)
        with np.errstate(invalid="ignore"):
            changes = (
                self.inflows(nonnegative, count, colour) - inflows for colour in range(width)
            )
            matters = np.array([(np.abs(change) > 0).any(axis=1) for change in changes])
        rows, columns = self.layout.positions()
        feeds = matters[self.layout.colours[columns], rows]
        return rows[feeds], columns[feeds]

    def ratios(
        self, may_be_rare: np.ndarray, nonnegative: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """States, and those that matter to their per-capita rates however rare they are.

        In each probe a random share of the states is rare, and in a quarter of the probes all are.
        """
        random = np.random.default_rng(0)
        colours = self.layout.colours
        count = int(np.clip(EVALUATIONS // self.layout.width, FEW_PROBES, PROBES))
        shares = random.uniform(0, 4 / 3, count)
        is_rare = (random.random((self.size, count)) < shares) & may_be_rare[:, None]
        states = self.interior(nonnegative)[:, :count] * np.where(is_rare, RARE, 1)
        rows, columns = self.layout.positions()
        matters = np.zeros(len(rows), bool)
        with np.errstate(all="ignore"):
            before = self.at(states) / states
            for colour in np.unique(colours[may_be_rare]):
                tripled = states * np.where(is_rare & (colours == colour)[:, None], 3, 1)
                after = self.at(tripled) / tripled
                least = RATIO_EFFECT * np.maximum(np.abs(before), np.abs(after)) + NO_RATE
                matters |= (np.abs(after - before) > least).any(axis=1)[rows] & (
                    colours[columns] == colour
                )
        return rows[matters], columns[matters]

    def stand_still_at_one(self, nonnegative: np.ndarray) -> np.ndarray:
        """Whether each state might, as a frequency does. A few probes rule out most."""
        stands = np.zeros(self.size, bool)
        states = self.typical * np.random.default_rng(0).uniform(0.1, 1, (self.size, FEW_PROBES))
        for colour in np.unique(self.layout.colours[nonnegative]):
            own = self.layout.colours == colour
            on, inside = (np.abs(self.at(np.where(own[:, None], x, states))) for x in (1.0, 0.5))
            stands |= own & ~(on.max(axis=1) > ZERO_OFF_SIMPLEX * inside.max(axis=1))
        return stands
