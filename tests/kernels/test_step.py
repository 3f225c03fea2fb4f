"""The control of one step, on trials that are given by hand."""

import jax.numpy as jnp
import numpy as np
from pytest import approx

from stage_support import ANGLE, EXCHANGE, LINE, SPECIES, Bench
from sweep_kernels.engines.columns import STATE, Column, Part
from sweep_kernels.integrate.step import Trial, conclude, error_scale
from sweep_kernels.integrate.trajectory import Trajectory


class GivenTrial(Part):
    y = Column("at its end", STATE)
    rate = Column("at its end", STATE)
    error = Column("its estimate", STATE)


def conclude_the_trial(system, row):
    given = GivenTrial(row)
    trial = Trial(given.y, given.rate, given.error, 5)
    conclude(system, row, "tsit5", jnp.asarray(1e9), Trajectory(row).dt, trial)


def after_errors(*in_tolerances):
    """Of a step of length one, from time zero."""
    points = Bench(SPECIES).set(GivenTrial, error=[1e-6 * each for each in in_tolerances])
    return points.set(Trajectory, t=0, dt=1).apply(conclude_the_trial)


def test_a_step_is_accepted_up_to_the_tolerance():
    assert after_errors(0.99, 1.01)[Trajectory.t] == [1, 0]


def test_the_next_step_is_the_textbooks():
    assert after_errors(2.0**-5, 2.0**5)[Trajectory.dt] == approx([1.8, 0.45], rel=0.02)


def test_a_step_shrinks_to_no_less_than_a_fifth():
    assert after_errors(4.0**5, 6.0**5)[Trajectory.dt] == approx([0.225, 0.2], rel=0.02)


def test_a_step_grows_no_more_than_tenfold():
    assert after_errors(10.0**-5, 14.0**-5)[Trajectory.dt] == [approx(9, rel=0.1), 10]


def test_only_an_error_that_is_not_finite_is_invalid():
    points = after_errors(1e100, np.nan)
    assert points[Trajectory.invalid] == [0, 1]
    assert points[Trajectory.dt] == [0.2, 0.2]


def test_an_angle_turns_by_at_most_two_radians():
    points = Bench(ANGLE).set(Trajectory, t=0, dt=1).set(GivenTrial, y=[1.9, 2.1])
    assert points.apply(conclude_the_trial)[Trajectory.t] == [1, 0]


def test_a_total_is_restored_unless_the_field_itself_changes_it():
    points = Bench(EXCHANGE).set(Trajectory, dt=1).set(GivenTrial, y=5e-7, rate=[0.7e-9, 1.4e-9])
    assert np.array(points.apply(conclude_the_trial)[Trajectory.y])[:, 0] == approx(
        [0, 5e-7], abs=1e-11
    )


def allowed_error(system, row):
    path = Trajectory(row)
    return error_scale(system, row, path.y, path.y) / path.rtol


def test_a_linear_state_far_below_its_peak_is_controlled_absolutely():
    assert Bench(LINE).set(Trajectory, y=[0.7e-4, 1.4e-4]).value_of(allowed_error) == approx(
        [1e-4, 1.4e-4]
    )


def test_a_very_low_logarithm_is_allowed_more_error():
    assert Bench(SPECIES).set(Trajectory, y=[-70, -140]).value_of(allowed_error) == approx([1, 1.4])


def test_a_step_stays_a_thousandfold_below_overflow():
    longest = np.finfo(float).max / 1e3
    points = Bench(SPECIES).set(Trajectory, t=-1e306, dt=[0.07 * longest, 0.14 * longest])
    assert points.apply(conclude_the_trial)[Trajectory.dt] == approx([0.7 * longest, longest])
