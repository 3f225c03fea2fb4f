"""The ladder of sizes at which a growing oscillation is measured."""

import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

from stage_support import LINE, PLANE, Bench, system_of
from sweep_kernels.classify.growth import GROWTH, Ladder, begin_ladder, climb, judge_growth
from sweep_kernels.classify.motion import Rises
from sweep_kernels.classify.oscillation import Oscillation
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.orbits.advance import Leg, Window
from sweep_kernels.orbits.detour import SavedTrajectory
from sweep_kernels.orbits.history import EarlierMotion, Motion
from sweep_kernels.orbits.observers import Returns
from sweep_kernels.reasons import Reason


def test_a_state_must_have_grown_for_three_rounds():
    assert Bench(LINE).set(Rises, count=[2, 3]).value_of(GROWTH.applies) == [False, True]


def beside_a_drive(system, shifts, expansion=0):
    """The first state has grown, and the range of the second has shifted."""
    points = Bench(system).set(Rises, count=(3, 0)).set(Motion, low=0, high=1)
    points.set(EarlierMotion, low=0, high=[(0.5, 1 + shift) for shift in shifts])
    return points.set(Oscillation, sustained_expansion=expansion).run(begin_ladder)


def test_the_other_states_must_keep_their_ranges():
    points = beside_a_drive(PLANE, [0.7e-4, 1.4e-4])
    assert points.next_stages == [climb, None]
    assert points[Trajectory.rtol] == [1e-8, 1e-6]


def test_a_chaotic_drive_may_shift_further_and_need_not_repeat():
    points = beside_a_drive(PLANE, [0.07, 0.14], expansion=1001)
    assert points.next_stages == [climb, None]
    assert not points[Ladder.must_repeat][0]
    assert beside_a_drive(PLANE, [0.07] * 2, expansion=[1001, 999]).next_stages == [climb, None]


def clock(t, x, p):
    return jnp.stack([1.0, jnp.cos(x[0]) - x[1]])


def test_an_undeclared_angle_ends_the_point_once_the_rest_is_roughly_steady():
    points = beside_a_drive(system_of(clock, 2), [0.7e-2, 1.4e-2])
    assert points.reasons == [Reason.UNDECLARED_ANGLE] * 2
    assert points.decisions == [Reason.UNDECLARED_ANGLE, None]


def test_the_rungs_grow_further_apart_and_each_is_followed_for_a_thousand_steps():
    points = Bench(LINE, 4).set(Ladder, is_scaled=True, rung=[7, 8, 13, 14]).set(Trajectory, y=1)
    assert points.run(climb)[Trajectory.y] == [2, 8, 8, 1e4]
    assert points[Leg.step_limit] == [1000] * 4


def judge(growth=1.0, distance=1, **ladder):
    """Of a window that lasted one unit of time."""
    points = Bench(LINE).set(Window, high=np.exp(growth).tolist())
    points.set(Ladder, **{"is_scaled": True, "rung": 1, "first_rate": 1} | ladder)
    points.set(SavedTrajectory, y=5)
    return points.set(Returns, best_distance=distance).run(judge_growth)


@pytest.mark.parametrize(
    "given",
    [
        {"growth": [1.4e-5, 0.7e-5]},
        {"growth": 0.0, "rung": [4, 3]},
        {"growth": [-0.7e-5, -1.4e-5], "rung": 4},
        {"growth": [0.13, 0.12], "last_rate": 1},
        {"growth": 0.01, "last_rate": 1, "rung": [8, 7]},
        {"growth": [2.9, 3.1]},
        {"growth": 4.0, "rung": [0, 1]},
    ],
    ids=str,
)
def test_either_side_of_climbing_on(given):
    points = judge(**given)
    assert points.next_stages == [climb, None]
    assert points.reasons[1] == Reason.RANGE_DRIFTS
    assert points[Trajectory.y][1] == approx(5)


def test_growth_at_the_twentieth_size_decides():
    assert judge(rung=[18, 19]).decisions == [None, Reason.GROWS_AT_EVERY_SIZE]


def test_growth_that_fades_with_the_size_must_end_in_an_exact_return():
    assert judge([0.3, 0.36], rung=3, must_repeat=True)[Ladder.must_repeat] == [True, False]
    points = judge(distance=[0.7e-5, 1.4e-5], rung=19, must_repeat=True)
    assert points.decisions == [Reason.GROWS_AT_EVERY_SIZE, None]
