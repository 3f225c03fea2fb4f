"""One step up to a switching surface, across it, or along it."""

import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

from stage_support import Bench, system_of
from sweep_kernels.dynamics.sliding import Modes
from sweep_kernels.dynamics.switching import Approach
from sweep_kernels.engines.columns import SURFACE
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.orbits.advance import Leg, advance

EPS = np.finfo(float).eps


def relay(t, x, p):
    """Both rates fall by p[2] where the first state reaches one."""
    return p[:2] - p[2] * (x[0] >= 1)


RELAY = system_of(relay, 2)


def take_a_step(system, row):
    path = Trajectory(row)
    path.rate = system.rates(row, path.t, path.y)
    system.advance(row, "bosh3", jnp.asarray(1e9))


def step_from(gaps, dt=1, drop=0.5, second=0, **modes):
    """The points after it, and how far each is past the surface."""
    parameters = [(1, rate, drop, 0) for rate in np.broadcast_to(second, 2)]
    points = Bench(RELAY, parameters=parameters).set(Modes, **modes)
    points.set(Trajectory, y=[(1 - gap, 1) for gap in gaps], dt=dt).apply(take_a_step)
    return points, [y[0] - 1 for y in points[Trajectory.y]]


@pytest.mark.parametrize(("gaps", "dt"), [([0.7e-5, 1.4e-5], 0.1), ([0.7e-4, 1.4e-4], 10)])
def test_a_hop_covers_a_sliver_of_the_step_and_of_the_scale(gaps, dt):
    points, (_, short) = step_from(gaps, dt)
    assert points[Modes.base] == [1, 0]
    assert short == approx(-0.5e-4 * gaps[1], rel=1e-3)


def test_a_hop_lands_eight_roundings_past_the_surface():
    assert step_from([1e-6, 1e-5])[1] == approx([8 * EPS] * 2, abs=EPS)


def test_sliding_begins_if_the_far_side_pushes_back():
    assert step_from([1e-6] * 2, drop=0.99)[0][Modes.flips] == [0, 0]
    assert step_from([1e-6] * 2, drop=1.01)[0][Modes.flips] == [1, 1]


def test_a_step_is_moved_back_onto_its_surface_by_at_most_ten_tolerances():
    _, heights = step_from([-0.7e-5, -1.4e-5], drop=2, second=1, flips=1, outward=1)
    assert heights == approx([0, 0.4e-5], abs=1e-9)


def test_a_sliding_rate_within_eight_roundings_of_its_terms_is_zero():
    points, _ = step_from([0, 0], drop=2, second=[1 + 6 * EPS, 1 + 10 * EPS], flips=1, outward=1)
    assert [rate[1] for rate in points[Trajectory.rate]] == [0, 10 * EPS]


def test_a_leg_runs_over_by_at_most_sixteen_steps_to_end_clear_of_a_surface():
    """The steps of the second are all refused, since its field has no value."""
    points = Bench(RELAY, parameters=[(0, 0, 0, 0), (0, np.nan, 0, 0)]).set(Trajectory, dt=1e-3)
    points.set(Leg, end_time=1e9, step_limit=3).run(advance)
    assert points[Approach.is_clear] == [True, False]
    assert points[Trajectory.steps] == [3, 19]


def relays(t, x, p):
    return -jnp.sign(x)


def test_at_most_three_surfaces_are_slid_on():
    assert [system_of(relays, n).sizes[SURFACE] for n in (2, 3, 4)] == [2, 3, 3]


def test_more_than_64_switches_are_left_to_error_control():
    assert [system_of(relays, n).has_switches for n in (64, 65)] == [True, False]
