"""What a round showed of an oscillation, for the tests of cycles, chaos and tori."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.classify.motion import amplitude, span
from sweep_kernels.classify.result import Result
from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.columns import Column
from sweep_kernels.engines.kernel import Row
from sweep_kernels.integrate.trajectory import tighten
from sweep_kernels.orbits.extinction import is_dying, is_long_gone
from sweep_kernels.orbits.history import EarlierMotion, Motion
from sweep_kernels.orbits.observers import Metric, Returns
from sweep_kernels.orbits.summary import Summary, summarise
from sweep_kernels.orbits.variational import Tangent
from sweep_kernels.precision import TIGHTEST_RTOL

# E-folds in a round. On a cycle or a torus a tangent swells and shrinks with the speed of the
# flow, by less than this, and never adds up.
REGULAR = 12.0
LEAST_UNIT = 1e-3  # of the widest range: a state that varies less is not magnified further
RESOLVED = (
    1e-4  # rtol over the amplitude, so that a small oscillation is followed as well as a large
)
DEPTHS_VARY = 4.0  # how deep a species dips varies this much more than how high it gets
LAST_ROUND_SHARE = 0.6  # of the last two rounds' time, since each is half as long again


class Oscillation(Summary):
    expansion = Column("the e-folds by which neighbours diverged in the round")
    earlier_expansion = Column("the same in the round before")
    sustained_expansion = Column("the sum over the latest run of rounds in which it was positive")


class EarlierSummary(Summary):
    """The round before."""


class RoundReturns(Returns):
    """The round's own, which shooting would overwrite."""


def describe_oscillation(system: Dynamics, row: Row) -> None:
    """Fill `Oscillation` from the window that has just ended."""
    oscillation = Oscillation(row)
    expansion = Tangent(row).expansion
    EarlierSummary(row).copy_from(oscillation)
    summarise(system, row, oscillation)
    RoundReturns(row).copy_from(Returns(row))
    oscillation.earlier_expansion = oscillation.expansion
    oscillation.expansion = expansion
    total = oscillation.sustained_expansion + expansion
    oscillation.sustained_expansion = jnp.where(expansion > 0, total, 0)


def choose_units(system: Dynamics, row: Row) -> None:
    """Each state's own range, unless that is negligible beside the others'."""
    metric = Metric(row)
    dying = is_dying(system, row)
    metric.unit = ~dying
    # Without equilibria, a state that stands still is an orbit like any other.
    size = jnp.maximum(amplitude(system, row), TIGHTEST_RTOL) if system.has_equilibria else 1.0
    least = LEAST_UNIT * size * system.scales(row)
    metric.unit = jnp.where(dying, 0, jnp.maximum(span(system, row), least))
    tighten(row, RESOLVED * size)


def range_shift(system: Dynamics, row: Row, among: jax.Array | bool = True) -> jax.Array:
    """How far, in units, the box that the round covered lies from that of the round before.

    It is infinite while a species that was left out may still matter.
    """
    coordinates = system.coordinates
    now = Motion(row)
    before = EarlierMotion(row)
    tops, bottoms = jnp.abs(now.high - before.high), jnp.abs(now.low - before.low)
    shift = jnp.maximum(tops, jnp.where(coordinates.is_log, bottoms / DEPTHS_VARY, bottoms))
    width = now.high - now.low  # of an angle, whose whole turns are dropped between rounds
    widening = jnp.where(width > 2 * np.pi, 0, jnp.abs(width - (before.high - before.low)))
    shift = jnp.where(coordinates.is_angle, widening, shift)
    unit = Metric(row).unit
    shift = jnp.where(unit > 0, shift / unit, jnp.where(is_long_gone(system, row), 0, jnp.inf))
    return jnp.max(jnp.where(among, shift, 0))


def dimensions(system: Dynamics, row: Row) -> jax.Array:
    """Of the space that the oscillation moves in."""
    is_measured = Metric(row).unit > 0
    is_counted = np.reshape(system.structure.all_totals, (-1, len(is_measured))) != 0
    totals = jnp.sum(jnp.any(is_measured & is_counted, axis=1))
    return jnp.sum(is_measured) + system.hidden_dimensions - totals


def describe_aperiodic_attractor(row: Row) -> None:
    """Its measures, from the last two rounds."""
    result = Result(row)
    now = Oscillation(row)
    before = EarlierSummary(row)
    result.survives = now.survives
    result.final = now.final
    result.minimum = jnp.minimum(now.minimum, before.minimum)
    result.maximum = jnp.maximum(now.maximum, before.maximum)
    result.mean = LAST_ROUND_SHARE * now.mean + (1 - LAST_ROUND_SHARE) * before.mean
