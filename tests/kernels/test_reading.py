"""What is read off a model's program: switches, features in time, and phases."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

from stage_support import Bench, system_of
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.intervals.arithmetic import Interval
from sweep_kernels.points import Points
from sweep_kernels.structure.dependence import feels_time, find_phases, program_of
from sweep_kernels.structure.features import Scale, scales_passed
from sweep_kernels.structure.reading import Reading


@pytest.mark.parametrize(
    ("function", "is_timed"),
    [
        (lambda t, x, p: jnp.sign(x) * (t > 1), [False, True]),
        (lambda t, x, p: jnp.floor(x + t), [False]),
        (lambda t, x, p: jnp.abs(x) + jnp.maximum(t, 1), [True]),
        (lambda t, x, p: x * (p[0] > 0), []),
    ],
)
def test_jumps_are_switches_and_so_are_kinks_in_time(function, is_timed):
    assert Reading(function, 1, 1).is_timed.tolist() == is_timed


def test_a_power_of_the_time_is_a_feature_above_the_fourth():
    def features(power):
        return Reading(lambda t, x, p: x + t**power, 1, 1).features

    assert [features(power) for power in (-1, 4, 5)] == [1, 0, 1]


@pytest.mark.parametrize(
    ("scale", "low", "high", "exponent", "passed"),
    [
        (Scale.RADIAN, 100, 103, 1, 3),
        (Scale.E_FOLD, -1, 1, 1, 1),
        (Scale.E_FOLD, -1000, -39, 1, 0.5),
        (Scale.E_FOLD, -1000, -41, 1, 0),
        (Scale.E_FOLD, 39, 1000, 1, 0.5),
        (Scale.POWER, 1, np.e, 4, 0),
        (Scale.POWER, 1, np.e, 5, 2.5),
        (Scale.POWER, 1e-30, np.e * 1e-30, -1, 1),
    ],
)
def test_how_many_scales_an_argument_passes(scale, low, high, exponent, passed):
    argument = Interval(jnp.asarray(float(low)), jnp.asarray(float(high)))
    assert scales_passed(scale, argument, jnp.asarray(float(exponent))) == approx(passed, abs=1e-4)


def window(t, x, p):
    return x * (t**2 < 0.25)


def test_a_step_is_too_coarse_if_a_switch_may_turn_round_by_more_than_rounding():
    def coarseness(system, row):
        start = Trajectory(row).t
        return system.field.reading.coarseness(start, start + 1, jnp.zeros(4), jnp.zeros(1))

    points = Bench(system_of(window, 1)).set(Trajectory, t=[-0.0035, -0.007])
    assert points.value_of(coarseness) == [0, 2]


def guarded_pulse(t, x, p):
    return p[0] * (x > 100) * (t > 900) * (t < 900.001) - x


def test_a_pulse_behind_three_switches_is_felt_unless_its_amplitude_is_zero():
    points = Points(np.ones((1, 2)), np.array([[0, 1e-3]]))
    field = system_of(guarded_pulse, 1, parameters=1).field
    assert feels_time(field.program, points.parameters).tolist() == [False, True]


def quotient(t, x, p):
    return p[0] * x / (1e-8 + (t - 900) ** 2) - x


def test_a_denominator_in_time_is_a_feature_under_any_numerator_and_felt_unless_that_is_zero():
    field = system_of(quotient, 1, parameters=1).field
    points = Points(np.ones((1, 2)), np.array([[0, 1e-4]]))
    assert field.reading.features == 1
    assert feels_time(field.program, points.parameters).tolist() == [False, True]


def test_a_loop_over_the_time_hides_it():
    def looped(t, x, p):
        return x * jax.lax.while_loop(lambda s: s > 1, lambda s: s - 1, t)

    assert [Reading(each, 1, 1).shows_time for each in (window, looped)] == [True, False]


def test_a_phase_is_felt_and_only_through_periodic_functions():
    def field(t, x, p):
        return jnp.stack([jnp.sin(x[0]), jnp.cos(x[1]) + x[1], x[2] % 2, 1.0])

    assert find_phases(program_of(field, 4, 1), 4).tolist() == [True, False, True, False]
