import jax.numpy as jnp
from pytest import approx

from stage_support import FORCED, LINE, Bench, quadratic, system_of
from sweep_kernels.dynamics.driven import DrivenFlow
from sweep_kernels.dynamics.flow import Section
from sweep_kernels.dynamics.forced import ForcedFlow
from sweep_kernels.dynamics.stroboscope import Stroboscope
from sweep_kernels.integrate.step import Step
from sweep_kernels.integrate.trajectory import Trajectory


def limited_steps(system, **trajectory):
    def limit(system, row):
        system.limit_step(row)

    return Bench(system).set(Trajectory, **trajectory).apply(limit)[Trajectory.dt]


def test_a_forcing_period_takes_at_least_32_steps():
    assert limited_steps(FORCED, dt=[0.03, 0.04]) == [0.03, 1 / 32]


def test_no_step_passes_over_a_pulse():
    for kind in (ForcedFlow, DrivenFlow):
        system = system_of(quadratic, 1, kind, briefest_pulse=0.01)
        assert limited_steps(system, dt=[0.007, 0.014]) == [0.007, 0.01]


def test_a_spell_of_driving_takes_at_least_256_steps():
    system = system_of(quadratic, 1, DrivenFlow, autonomous_after=512)
    assert limited_steps(system, dt=[1.5, 2.5]) == [1.5, 2]
    assert limited_steps(system, dt=100, t=[511, 512]) == [2, 100]


def test_a_time_just_short_of_a_whole_period_is_on_the_section():
    def place(system, row):
        system.place_section(row, 1.0)

    points = Bench(FORCED).set(Trajectory, t=[3 - 1.4e-6, 3 - 0.7e-6])
    assert points.apply(place)[Stroboscope.next_time] == [3, 4]


def test_two_chord_iterations_locate_a_crossing():
    """The step follows s + s(1 - s)/10. Each iteration leaves a twentieth of the error."""

    def miss(system, row):
        one = jnp.ones(1)
        step = Step(True, 0.0, 1.0, Trajectory(row).y, one, 1.1 * one, 0.9 * one)
        return jnp.abs(system.cross_section(row, step, one).offset)

    points = Bench(LINE, 1).set(Section, normal=1).set(Trajectory, y=-0.25)
    assert 2e-5 < points.value_of(miss)[0] < 1e-4


def wave(t, x, p):
    return jnp.sin(p[0] * t) - x


def unseen_error(frequency, dt):
    def error(system, row):
        return system.unseen_error(row, Trajectory(row).dt)

    points = Bench(system_of(wave, 1, ForcedFlow), parameters=frequency)
    return points.set(Trajectory, dt=dt).value_of(error)


def test_a_step_of_more_than_a_radian_of_the_forcing_counts_as_an_error():
    assert unseen_error(1, [0.5, 2]) == approx([2**-8, 2**8])


def test_a_step_that_is_all_but_lost_in_the_time_passes_whatever_it_meets():
    assert unseen_error(1e12, [0.7e-12, 1.4e-12]) == approx([0, 1.4**8], rel=0.05)
