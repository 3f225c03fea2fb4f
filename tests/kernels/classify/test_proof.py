"""The proof of an equilibrium: Newton's method, Lyapunov's equation and the bound."""

import math

import jax.numpy as jnp
import numpy as np
from pytest import approx

from stage_support import EXCHANGE, LINE, PLANE, SPECIES, Bench
from sweep_kernels.classify import proof
from sweep_kernels.classify.lyapunov_equation import (
    LyapunovEquation,
    double_the_series,
    solve_lyapunov_equation,
)
from sweep_kernels.classify.nearby_root import RootSearch
from sweep_kernels.classify.proof import ProofEvidence, StableRoot
from sweep_kernels.classify.result import Result
from sweep_kernels.classify.verdict import Findings
from sweep_kernels.integrate.trajectory import Inputs, Trajectory
from sweep_kernels.orbits.extinction import is_at_floor
from sweep_kernels.reasons import Reason

FLOOR = math.exp(-280)
DECAY = (0, -1, 0)
# x' = x^2 - x. Here P = 1/2, and J = -1 ± 2r out to the distance r, so that S = 2r.
BISTABLE = (0, -1, 1)


def correct_once(system, parameters, x):
    points = Bench(system, parameters=parameters).set(RootSearch, root=x, iterations=7)
    return points.run(proof.find_root)


def test_a_root_needs_a_correction_below_a_billionth():
    assert correct_once(LINE, DECAY, [0.7e-9, 1.4e-9]).next_stages == [proof.check_stability, None]


def test_newton_takes_eight_corrections():
    """At a double root each is half the last, so the eighth is x/256."""
    points = Bench(LINE, parameters=(0, 0, -1)).set(Trajectory, y=[2e-7, 3e-7])
    assert points.run(proof.find_root).next_stages == [proof.check_stability, None]


def test_a_density_that_a_correction_all_but_cancels_goes_to_the_floor():
    points = correct_once(SPECIES, [(0.7e-6, -1, 0), (1.4e-6, -1, 0)], 1)
    assert points[RootSearch.root] == approx([FLOOR, 1.4e-6], abs=0, rel=1e-6)


def test_a_species_that_is_fed_at_the_floor_has_not_vanished():
    """The relative corrections are -9 and -11."""
    points = correct_once(SPECIES, [(8 * FLOOR, 1, 0), (10 * FLOOR, 1, 0)], FLOOR)
    assert points.next_stages == [proof.check_stability, None]


def test_the_floor_allows_for_rounding():
    def at_floor(system, row):
        return is_at_floor(system, RootSearch(row).root)

    points = Bench(SPECIES).set(RootSearch, root=[1.0007 * FLOOR, 1.0014 * FLOOR])
    assert points.value_of(at_floor) == [True, False]


def test_a_correction_may_double_a_density():
    points = correct_once(SPECIES, [(1.9, -1, 0), (2.1, -1, 0)], 1)
    assert points[ProofEvidence.correction] == approx([0.9, math.inf])


def test_a_correction_may_move_another_state_by_half_its_scale():
    assert correct_once(LINE, DECAY, [0.45, 0.55])[ProofEvidence.correction] == [0.45, math.inf]


def test_a_root_must_keep_the_totals():
    """The restoring term balances the leak at a distance of a quarter of it."""
    points = Bench(EXCHANGE, parameters=[3e-8, 5e-8]).run(proof.find_root)
    assert points.next_stages == [proof.check_stability, None]


def solve_for_the_parameters(system, row):
    solve_lyapunov_equation(row, Inputs(row).parameters.reshape(2, 2), if_stable=0, otherwise=0)


def sum_the_series(points):
    return points.set(LyapunovEquation, if_stable=proof.bound_jacobian.code).run(double_the_series)


def test_the_series_solves_lyapunovs_equation_if_the_matrix_is_stable():
    points = Bench(PLANE, parameters=[(-1, 5, -2, 0.5), (-1, 5, -2, 1.5)])
    assert sum_the_series(points.apply(solve_for_the_parameters)).next_stages == [
        proof.bound_jacobian,
        None,
    ]
    a, p = np.array([[-1, 5], [-2, 0.5]]), np.array(points[LyapunovEquation.form][0])
    assert a.T @ p + p @ a == approx(-np.eye(2), abs=1e-2)


def test_the_slowest_decay_that_the_series_sees():
    points = Bench(PLANE, parameters=[(-1, 0, 0, -7e-12), (-1, 0, 0, -4e-12)])
    assert sum_the_series(points.apply(solve_for_the_parameters)).next_stages == [
        proof.bound_jacobian,
        None,
    ]


def test_the_last_power_must_have_died_away():
    points = Bench(LINE).set(LyapunovEquation, power=[0.7e-2**0.25, 1.4e-2**0.25], doublings=34)
    assert sum_the_series(points).next_stages == [proof.bound_jacobian, None]


def test_a_series_that_has_diverged_is_given_up():
    points = Bench(LINE).set(LyapunovEquation, power=[0.7e30**0.25, 1.4e30**0.25])
    assert sum_the_series(points)[LyapunovEquation.doublings] == [2, 1]


def prove(points, x, root=0):
    return points.set(Trajectory, y=x).set(RootSearch, root=root).run_from(proof.check_stability)


def bound_with_exact_form(x, **root):
    points = Bench(LINE, parameters=BISTABLE).set(Trajectory, y=x).set(LyapunovEquation, form=0.5)
    return points.set(StableRoot, scale=1, **root).run(proof.bound_jacobian)


def test_the_bound_must_stay_clear_of_one():
    points = prove(Bench(LINE, parameters=BISTABLE), [0.47, 0.48])
    assert points.decisions == [Reason.PROVED, None]


def test_the_box_is_a_thousandth_wider_than_the_ellipsoid():
    points = bound_with_exact_form([0.1, -0.2])
    assert points[ProofEvidence.bound] == approx([0.2002, 0.4004], rel=1e-4)


def test_a_residual_widens_the_box():
    """The state is on the supposed root, and the box reaches twenty times the residual."""
    points = prove(Bench(LINE, parameters=BISTABLE), [0.017, 0.03], root=[0.017, 0.03])
    assert points.decisions == [Reason.PROVED, None]


def test_an_unstable_root_is_not_proved():
    points = prove(Bench(LINE, parameters=[DECAY, (0, 1, 0)]), 1e-6)
    assert points.decisions == [Reason.PROVED, None]


def test_a_state_at_rounding_level_is_reported_as_zero():
    points = Bench(LINE, parameters=DECAY)
    assert prove(points, 0.1, root=[0.7e-13, 1.4e-13])[Result.final] == [0, 1.4e-13]


def test_a_tiny_state_is_kept_if_the_field_is_worse_at_zero():
    points = Bench(LINE, parameters=[DECAY, (1e-15, -1, 0)])
    assert prove(points, 0.1, root=1e-15)[Result.final] == [0, 1e-15]


def test_a_state_far_below_its_peak_is_corrected_to_seven_digits_of_its_own():
    """Or until it is that small beside its correction. A further correction finds nothing left."""
    points = Bench(LINE, 4, parameters=[(root, -1, 0) for root in (1, 1, 0.7e-7, 1.4e-7)])
    points.set(Trajectory, peak=1e10).set(RootSearch, iterations=6)
    points.set(RootSearch, root=[1 + 0.7e-7, 1 + 1.4e-7, 1, 1]).run(proof.find_root)
    assert points[ProofEvidence.correction] == approx([0.7e-17, 0, 1e-10, 0], abs=1e-20, rel=1e-3)


def test_closing_in_needs_a_level_well_below_the_lowest():
    level = 0.6**2 / 2
    points = bound_with_exact_form(0.6, lowest_level=[level / 0.88, level / 0.92])
    assert points[Findings.is_closing_in] == [True, False]


def test_any_fall_of_the_level_is_an_approach():
    level = 0.6**2 / 2
    points = bound_with_exact_form(0.6, lowest_level=[level / 0.99, level / 1.01])
    assert points.reasons == [Reason.SLOW_APPROACH, None]


def test_a_state_that_takes_no_part_must_not_be_driven():
    points = Bench(PLANE, parameters=[(-1, 0, 0.7e-200, 0), (-1, 0, 1.4e-200, 0)])
    points.set(Trajectory, y=(0.1, 0)).set(StableRoot, scale=(1, 0))
    points.set(LyapunovEquation, form=np.eye(2) / 2)
    assert points.run(proof.bound_jacobian).decisions == [Reason.PROVED, None]


def test_power_iteration_brings_the_bound_near_the_spectral_radius():
    """The radius is 0.1, and the largest sum of a row is 1."""
    assert proof.spectral_radius_bound(jnp.array([[0, 1], [0.01, 0]])) == approx(0.164, rel=1e-3)
