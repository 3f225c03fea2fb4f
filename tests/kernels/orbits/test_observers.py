"""Returns to the section, and the summary of a window."""

import jax.numpy as jnp
import numpy as np
from pytest import approx

from stage_support import ANGLE, FORCED, PLANE, Bench
from sweep_kernels.classify.oscillation import Oscillation
from sweep_kernels.dynamics.flow import Section
from sweep_kernels.integrate.step import Step
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.orbits.advance import Window
from sweep_kernels.orbits.observers import Integrals, Returns, observe_returns
from sweep_kernels.orbits.summary import summarise


def step_across(system, row):
    path, change = Trajectory(row), jnp.array([2.0, 0.0])
    observe_returns(system, row, Step(True, path.t, 2.0, path.y, change, change, change))


def cross_at(distances, best=np.inf):
    """The times of the closest returns, after a crossing at time two."""
    points = Bench(PLANE).set(Section, normal=(1, 0)).set(Returns, best_distance=best)
    points.set(Trajectory, y=[(-1, each) for each in distances])
    return points.apply(step_across)[Returns.best_time]


def test_a_return_is_a_near_crossing():
    assert cross_at([0.14, 0.16]) == [2, 0]


def test_a_later_return_must_be_much_closer():
    assert cross_at([0.025, 0.035], best=0.1) == [2, 0]


def test_an_exact_return_is_not_bettered():
    assert cross_at([0, 0], best=[1.4e-5, 0.7e-5]) == [2, 0]


def summary(system, row):
    summarise(system, row, Oscillation(row))


def test_a_linear_state_survives_above_a_billionth_of_its_peak():
    points = Bench(PLANE).set(Window, high=[(1, 0.7e-9), (1, 1.4e-9)]).apply(summary)
    assert points[Oscillation.survives] == [[True, False], [True, True]]


def test_that_level_sinks_with_a_small_oscillation():
    points = Bench(PLANE).set(Window, high=[(1e-5, 0.7e-11), (1e-5, 1.4e-11)]).apply(summary)
    assert points[Oscillation.survives] == [[True, False], [True, True]]


def test_under_forcing_every_state_may_vanish():
    points = Bench(FORCED).set(Window, high=[0.7e-9, 1.4e-9]).apply(summary)
    assert points[Oscillation.survives] == [False, True]


def test_a_constant_state_sweeps_no_area():
    points = Bench(PLANE).set(Window, high=1, low=[(0, 1 - 0.7e-6), (0, 1 - 1.4e-6)])
    points.set(Integrals, area=(1.4e-6, 0)).apply(summary)
    assert points[Oscillation.circulation] == approx([0, 1])


def test_an_angle_that_all_but_covers_a_turn_rotates_and_has_no_mean():
    points = Bench(ANGLE).set(Window, high=[2 * np.pi - 1.4e-3, 2 * np.pi - 0.7e-3])
    assert np.isnan(points.apply(summary)[Oscillation.mean]).tolist() == [False, True]
