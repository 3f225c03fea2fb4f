"""Successive local maxima of each state, for orbit diagrams."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np

from sweep_kernels.classify.result import Result
from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.columns import PEAK, STATE, Column, Part
from sweep_kernels.engines.kernel import Row
from sweep_kernels.engines.stages import FINISHED, go_to, stage, stage_with
from sweep_kernels.integrate.trajectory import tighten
from sweep_kernels.orbits.advance import integrate
from sweep_kernels.orbits.observers import Maxima
from sweep_kernels.orbits.variational import advance_with_tangent, begin_following
from sweep_kernels.outcome import Kind
from sweep_kernels.policy import POLICY

PATIENCE = 20_000  # steps to wait for the next maximum
VARIES = 1e-7  # of its size: the maxima of a state with a narrower range are integration error


class PeakCount(Part):
    found = Column("the maxima of each state so far", STATE)


@stage
def measure_peaks(system: Dynamics, row: Row) -> None:
    result = Result(row)
    oscillates = (result.kind >= Kind.PERIODIC) & (result.kind <= Kind.CHAOTIC)
    varies = result.maximum - result.minimum > VARIES * jnp.abs(result.maximum)
    has_maxima = oscillates & varies & jnp.isfinite(result.mean)
    go_to(row, FINISHED, when=~jnp.any(has_maxima))
    tighten(row, POLICY.measure_rtol)
    begin_following(system, row)
    Maxima(row).is_awaited = has_maxima
    integrate(row, advance_with_tangent, keep_maxima, PATIENCE)


@stage_with(dimensions=(PEAK,))
def keep_maxima(system: Dynamics, row: Row) -> None:
    result = Result(row)
    maxima = Maxima(row)
    count = PeakCount(row)
    is_new = maxima.is_new & maxima.is_awaited
    wanted = result.peaks.shape[1]
    is_next = is_new[:, None] & (count.found[:, None] == np.arange(wanted))
    result.peaks = jnp.where(is_next, system.decode(row, maxima.height)[:, None], result.peaks)
    count.found += is_new
    maxima.is_awaited &= count.found < wanted
    go_to(row, FINISHED, when=~(jnp.any(is_new) & jnp.any(maxima.is_awaited)))
    integrate(row, advance_with_tangent, keep_maxima, PATIENCE)
