"""Tangent vectors, and the passes of shooting."""

import jax
import jax.numpy as jnp
import numpy as np
from pytest import approx

from stage_support import LINE, Bench
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.orbits.advance import Leg, advance, steps_between_pauses
from sweep_kernels.orbits.shooting import Shot, advance_with_parameter, next_pass
from sweep_kernels.orbits.variational import Tangent, advance_with_tangent, orthonormalise


def next_step(stage, expansion=0):
    """After a step of x' = -x from rest, where only the tangent has any error."""

    points = Bench(LINE, parameters=(0, -1, 0)).set(Tangent, vector=1, expansion=expansion)
    return points.set(Trajectory, dt=0.3).set(Leg, end_time=10).run(stage)[Trajectory.dt]


def next_step_of_a_state(rtol):
    points = Bench(LINE, parameters=(0, -1, 0)).set(Trajectory, y=1, rate=-1, dt=0.3, rtol=rtol)
    return points.set(Leg, end_time=10).run(advance)[Trajectory.dt]


def test_a_tangent_is_allowed_thirty_times_the_error_of_a_state():
    assert next_step(advance_with_tangent) == approx(next_step_of_a_state(30e-6), rel=0.01)


def test_a_derivative_is_allowed_a_hundred_times_and_more_once_it_has_shrunk():
    steps = next_step(advance_with_parameter, [5, -np.log(3)])
    assert steps == approx(next_step_of_a_state([100e-6, 300e-6]), rel=0.01)


def test_a_forgotten_tangent_no_longer_limits_the_step():
    remembered, forgotten = next_step(advance_with_tangent, [-22, -28])
    assert remembered < forgotten == approx(3)


def test_a_vector_too_short_to_square_comes_out_as_zero():
    with jax.enable_x64(True):
        vectors = [orthonormalise(jnp.array([[x]]))[0].item() for x in (0.7e-150, 1.4e-150)]
    assert vectors == approx([0, 1])


def test_a_derivative_is_kept_small_enough_to_square():
    points = Bench(LINE).set(Tangent, vector=1, expansion=[290, 310]).set(Shot, passes_begun=1)
    assert np.log(points.run(next_pass)[Shot.by_start]) == approx([290, 300])


def test_a_larger_system_takes_fewer_steps_in_a_launch():
    assert [steps_between_pauses(n) for n in (1, 16, 64, 256, 10**6)] == [
        4096,
        4096,
        1024,
        256,
        128,
    ]
