"""Test: the trajectory is on a chaotic attractor.

Chaos is bounded motion with a positive Lyapunov exponent: neighbours keep diverging, while the
range of the states stays the same. A chaotic transient looks just so until it ends, and its
lifetime is exponentially distributed (Lai and Tél, Transient Chaos, chapter 1). So the divergence
must be sustained for far longer than transients usually last. If a stable equilibrium has been in
reach, which such a transient could end on, the whole budget of steps is spent first. Most of
that wait is spent coasting (`coasting.py`).

A flow in a plane cannot be chaotic (Poincaré and Bendixson). Divergence there is integration
error, magnified beside a saddle. Nor is a map's orbit that has landed exactly on an unstable
cycle, though its neighbours diverge.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp

from sweep_kernels.classify.coasting import Coast
from sweep_kernels.classify.motion import ThisRound
from sweep_kernels.classify.oscillation import (
    LAST_ROUND_SHARE,
    REGULAR,
    EarlierSummary,
    Oscillation,
    RoundReturns,
    describe_aperiodic_attractor,
    dimensions,
    range_shift,
)
from sweep_kernels.classify.result import Result
from sweep_kernels.classify.verdict import Findings, Phase, Test, decide, decline
from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.columns import Column, Part
from sweep_kernels.engines.kernel import Row
from sweep_kernels.engines.stages import stage
from sweep_kernels.orbits.history import EarlierMotion, Motion
from sweep_kernels.orbits.observers import Metric
from sweep_kernels.policy import POLICY
from sweep_kernels.reasons import Reason

WEAK = 30.0  # e-folds in a round that no regular motion shows, being well above REGULAR
SAME_RANGE = 0.1  # in units; the extremes of chaos are rare, so they vary from round to round
ROUGHLY_SAME_RANGE = 0.3  # enough to begin coasting, and to take the coast for the same attractor
LEAST_DIMENSIONS = 3


class ChaosEvidence(Part):
    expansion = Column("growth of separation in this round, in e-folds")
    sustained = Column(
        f"and in an unbroken run of rounds (needs more than {POLICY.patience:g}; a map"
        f" {POLICY.patience_with_maps:g})"
    )
    shift = Column(f"change of the range since the round before (needs at most {SAME_RANGE})")
    saw_equilibrium = Column("a stable equilibrium has been in reach", type=bool)


def _diverges(system: Dynamics, row: Row) -> jax.Array:
    return Oscillation(row).expansion >= REGULAR


@stage
def judge_chaos(system: Dynamics, row: Row) -> None:
    seen = Oscillation(row)
    evidence = ChaosEvidence(row)
    shift = range_shift(system, row)
    may_be_transient = Findings(row).saw_stable_root
    evidence.expansion = seen.expansion
    evidence.sustained = seen.sustained_expansion
    evidence.shift = shift
    evidence.saw_equilibrium = may_be_transient

    coast = Coast(row)
    least = jnp.minimum(seen.expansion, seen.earlier_expansion)
    has_waited = (seen.sustained_expansion > _wait(system)) & ~may_be_transient
    is_out_of_steps = ThisRound(row).is_last_round | coast.used_the_budget
    # Rounds grow, and so must their divergence, or the chaos ended within this one.
    is_sustained = has_waited & (seen.expansion > jnp.maximum(seen.earlier_expansion, WEAK))
    has_diverged = is_sustained | (is_out_of_steps & (least > WEAK))

    in_two_rounds = seen.expansion + seen.earlier_expansion
    seems_chaotic = (in_two_rounds > WEAK) & (least > REGULAR / 2) & (shift <= ROUGHLY_SAME_RANGE)
    coast.is_wanted = seems_chaotic & ~has_waited & ~is_out_of_steps
    coast.exponent = LAST_ROUND_SHARE * in_two_rounds / Motion(row).duration

    if system.is_discrete:
        returns = RoundReturns(row)
        with row.where(returns.best_distance == 0):  # it has landed exactly on an unstable cycle
            decide(row, Reason.RESTS_ON_UNSTABLE, when=returns.best_time == 1)
            decide(row, Reason.CYCLE_NOT_STABLE)
    is_chaotic = has_diverged & (shift <= SAME_RANGE)
    with row.where(dimensions(system, row) < LEAST_DIMENSIONS):
        decide(row, Reason.DIVERGENCE_IN_A_PLANE, when=is_chaotic)
        decline(row, Reason.DIVERGENCE_IN_A_PLANE)
    decline(row, Reason.WEAK_DIVERGENCE, when=~has_diverged)
    decline(row, Reason.RANGE_DRIFTS, when=~is_chaotic)
    describe_aperiodic_attractor(row)
    _add_the_coast(row)
    decide(row, Reason.SUSTAINED_DIVERGENCE, when=is_sustained)
    decide(row, Reason.DIVERGENCE_TO_THE_END)


def _wait(system: Dynamics) -> float:
    """In e-folds."""
    return POLICY.patience_with_maps if system.is_discrete else POLICY.patience


def wait_left(system: Dynamics, row: Row) -> jax.Array:
    """The time that a coast should last."""
    lacking = _wait(system) - Oscillation(row).sustained_expansion
    return jnp.where(Findings(row).saw_stable_root, jnp.inf, lacking / Coast(row).exponent)


def _add_the_coast(row: Row) -> None:
    """It saw far more of the attractor than the rounds did, unless it was on another."""
    coast = Coast(row)
    result = Result(row)
    shift = jnp.maximum(
        jnp.abs(coast.maximum - result.maximum), jnp.abs(coast.minimum - result.minimum)
    )
    is_same = jnp.all(
        ~result.survives | (shift <= ROUGHLY_SAME_RANGE * (result.maximum - result.minimum))
    )
    share = coast.duration / (coast.duration + Motion(row).duration / LAST_ROUND_SHARE)
    with row.where(is_same & (coast.duration > 0)):
        result.minimum = jnp.where(result.survives, jnp.minimum(result.minimum, coast.minimum), 0)
        result.maximum = jnp.where(result.survives, jnp.maximum(result.maximum, coast.maximum), 0)
        result.mean += jnp.where(result.survives, share * (coast.mean - result.mean), 0)


CHAOS = Test(
    "chaos",
    (Phase.THOROUGH,),
    judge_chaos,
    ChaosEvidence,
    reads=(
        Motion,
        EarlierMotion,
        Metric,
        Oscillation,
        EarlierSummary,
        RoundReturns,
        Coast,
        ThisRound,
        Findings,
    ),
    suits=lambda system: system.is_recurrent,
    applies=_diverges,
)
