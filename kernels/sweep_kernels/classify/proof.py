"""Test: prove that the trajectory ends on a stable equilibrium, well before it gets there.

1. Newton's method finds a root near the present state, and which species vanish there.
2. With A the Jacobian at the root, A'P + PA = -I has a positive definite solution P only if the
   root is stable, against invasion too. Write e for the offset from the root. The level set of
   e'Pe through the present state is an ellipsoid.
3. Interval arithmetic encloses the Jacobian over the box round that ellipsoid: J = C ± R, entry by
   entry. Then J'P + PJ + I is at most S = |C'P + PC + I| + |P|R + R'|P| in each entry; on the
   diagonal the first term may keep its sign. If the spectral radius of S is below one, J'P + PJ is
   negative definite all over the ellipsoid.

Under that condition any two solutions in the ellipsoid approach each other in the norm of P, and
none leaves it. So it holds exactly one equilibrium, and the trajectory ends there (Demidovich's
condition: Pavlov, Pogromsky, van de Wouw and Nijmeijer, Convergent dynamics, a tribute to Boris
Pavlovich Demidovich; Khalil, Nonlinear Systems, section 8.2).

No event's condition may change within the box.

A species that vanishes at the root cannot change sign, so its side of the box ends at zero. The
proof is of the computed state: it is as good as the integration that led there. It takes from the
`Structure` which states keep their sign, and which totals are conserved.
"""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.algebra.linear import invert
from sweep_kernels.classify.lyapunov_equation import LyapunovEquation, solve_lyapunov_equation
from sweep_kernels.classify.nearby_root import (
    NEWTON,
    RootSearch,
    is_at_floor,
    linear_scale,
    linearise,
    rounding_of_field,
    search_for_root,
    surplus,
    without_rounding,
)
from sweep_kernels.classify.result import describe_equilibrium
from sweep_kernels.classify.verdict import Phase, Test, Verdict, decide, decline
from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.columns import STATE, Column, Part
from sweep_kernels.engines.kernel import Row
from sweep_kernels.engines.stages import common_stage, go_to
from sweep_kernels.integrate.coordinates import larger
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.intervals.jacobian import NoIntervalFormError, enclose_jacobian
from sweep_kernels.reasons import Reason

# For the spectral radius of S. The rest of the way to one covers the rounding of S, and the
# residual at the root.
BOUND = 0.95
BOX_MARGIN = 1.001  # for the rounding of the inverse of P, whose condition is at most about 1e11
POWER_ITERATIONS = 3  # any positive vector gives a bound; these bring it near the true radius
UNDRIVEN = 1e-200  # a derivative below this is zero, but for what enclosing it has added
CLOSING_IN = 0.9  # of the lowest level of e'Pe so far; an oscillation beside the root does not fall


class StableRoot(Part):
    scale = Column("in which offsets are measured; zero for states that take no part", STATE)
    residual = Column("the field at the root, in scales", STATE)
    restoring_rate = Column("of conserved totals")
    was_seen = Column("whether a stable root was in reach after the quick rounds", type=bool)
    lowest_level = Column("of e'Pe after the thorough ones", initial=math.inf)
    is_closing_in = Column("whether the last round lowered that", type=bool)


class ProofEvidence(Part):
    correction = Column(f"Newton's last correction (a root needs less than {NEWTON.tolerance:g})")
    is_stable = Column("the root is stable", type=bool)
    distance = Column("distance from the root, relative to each state's size")
    bound = Column(f"bound on the Jacobian's change out to there (a proof needs less than {BOUND})")


@common_stage
def find_root(system: Dynamics, row: Row) -> None:
    now = search_for_root(system, row)
    ProofEvidence(row).correction, StableRoot(row).is_closing_in = now.size, False
    decline(row)
    go_to(row, check_stability, when=now.converged)


@common_stage
def check_stability(system: Dynamics, row: Row) -> None:
    coordinates, root, nearby = system.coordinates, RootSearch(row).root, StableRoot(row)
    is_gone = is_at_floor(system, root)
    highest = jnp.exp(larger(jnp.where(is_gone, Trajectory(row).peak, 0), coordinates.floor()))
    scale = jnp.where(coordinates.is_log, jnp.abs(root), linear_scale(system, row))
    scale = jnp.where(is_gone, highest, scale)
    value, matrix, takes_part, rate = linearise(system, row, root, scale)
    nearby.scale, nearby.residual = jnp.where(takes_part, scale, 0), value
    if system.structure.all_totals:
        nearby.restoring_rate = rate

    # A state that takes no part stands in the equation as one that decays quickly.
    fastest = jnp.where(jnp.any(takes_part), jnp.max(jnp.sum(jnp.abs(matrix), axis=1)), 1)
    matrix -= jnp.diag(jnp.where(takes_part, 0, fastest))
    ProofEvidence(row).is_stable = False
    solve_lyapunov_equation(row, matrix, if_stable=bound_jacobian, otherwise=Verdict(row).driver)
    for members in system.structure.ratio_dependent:  # no Jacobian exists where all are gone
        decline(row, when=jnp.all(is_gone[np.array(members)]))


@common_stage
def bound_jacobian(system: Dynamics, row: Row) -> None:
    coordinates, nearby, evidence = system.coordinates, StableRoot(row), ProofEvidence(row)
    form, scale, found = LyapunovEquation(row).form, nearby.scale, RootSearch(row).root
    is_gone = is_at_floor(system, found)
    root = jnp.where(is_gone | ((scale == 0) & ~system.field.is_held), 0, found)
    present = system.densities(row, Trajectory(row).y)
    offset = coordinates.difference(present, root) * jnp.where(scale > 0, 1 / scale, 0)
    level = offset @ form @ offset

    # With the residual r, (e'Pe)' <= -(1 - BOUND) |e|^2 + 2 |e| |Pr|, and e'Pe <= trace(P) |e|^2.
    # So it falls on every level from this one on.
    rounding = jnp.where(scale > 0, rounding_of_field(system, row, root) / scale, 0)
    push = jnp.abs(form @ nearby.residual) + jnp.abs(form) @ rounding
    least_level = jnp.trace(form) * (push @ push) * (2 / (1 - BOUND)) ** 2
    reach = BOX_MARGIN * scale * jnp.sqrt(larger(level, least_level) * jnp.diagonal(invert(form)))
    low = jnp.where(is_gone & (found > 0), 0, root - reach)
    high = jnp.where(is_gone & (found < 0), 0, root + reach)
    bound = _bound_over_box(system, row, low, high)
    bound = jnp.where(system.may_jump_within(row, low, high), jnp.inf, bound)

    evidence.is_stable, evidence.distance, evidence.bound = True, jnp.max(jnp.abs(offset)), bound
    decline(row)
    nearby.was_seen |= Verdict(row).phase >= Phase.THOROUGH
    with row.where(Verdict(row).phase == Phase.THOROUGH):
        nearby.is_closing_in = level < CLOSING_IN * nearby.lowest_level
        decline(row, Reason.SLOW_APPROACH, when=level < nearby.lowest_level)
        nearby.lowest_level = jnp.minimum(level, nearby.lowest_level)
    with row.where(bound < BOUND):
        state = without_rounding(system, row, root, scale)
        describe_equilibrium(row, coordinates.tidy(state), bool(system.structure.all_totals))
        decide(row, Reason.PROVED)


def _bound_over_box(system: Dynamics, row: Row, low: jax.Array, high: jax.Array) -> jax.Array:
    """An upper bound on the spectral radius of S; infinite where the Jacobian has no enclosure."""
    try:
        centre, radius = enclose_jacobian(lambda x: system.field_at(row, x), low, high)
    except NoIntervalFormError:
        return jnp.asarray(jnp.inf)
    nearby, form = StableRoot(row), LyapunovEquation(row).form
    scale, takes_part = nearby.scale, nearby.scale > 0
    # A state that takes no part must have no cause to leave zero, if it could have one.
    must_rest = ~takes_part & (~system.coordinates.is_log | system.coordinates.is_fed)
    is_driven = ~(jnp.abs(centre) + radius < UNDRIVEN) & must_rest[:, None] & takes_part

    both = takes_part[:, None] & takes_part
    ratios = scale * jnp.where(takes_part, 1 / scale, 0)[:, None]
    centre, radius = centre * ratios, radius * ratios
    if system.structure.all_totals:
        centre -= nearby.restoring_rate * surplus(system, row, low, scale)[1]
    half = form @ jnp.where(both, centre, 0)
    spread = jnp.abs(form) @ jnp.where(both, radius, 0)
    at_centre = half + half.T + jnp.diag(jnp.where(takes_part, 1.0, 0.0))
    # On the diagonal the sign counts: what makes a state decay faster does no harm.
    signed = jnp.where(np.eye(len(low), dtype=bool), at_centre, jnp.abs(at_centre))
    majorant = larger(signed + spread + spread.T, 0)
    bound = spectral_radius_bound(majorant)
    return jnp.where(jnp.any(is_driven) | ~jnp.all(majorant < jnp.inf), jnp.inf, bound)


def spectral_radius_bound(matrix: jax.Array) -> jax.Array:
    """For S >= 0 and any w > 0, the radius is at most max (Sw)_i / w_i (Collatz and Wielandt)."""
    weights = jnp.ones(len(matrix))
    for _ in range(POWER_ITERATIONS):  # of S + I/2, which keeps the weights positive
        weights = matrix @ weights + 0.5 * weights
    return jnp.max(matrix @ weights / weights)


PROOF = Test(
    "proof of an equilibrium",
    (Phase.AT_REST, Phase.QUICK, Phase.THOROUGH, Phase.COASTING),
    find_root,
    ProofEvidence,
    suits=lambda system: system.has_equilibria,
)
