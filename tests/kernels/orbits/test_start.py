import jax.numpy as jnp
from pytest import approx

from stage_support import LINE, PLANE, Bench, logarithms, system_of
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.orbits.start import Origin, go_to_start, seed


def feeding(t, x, p):
    return jnp.stack([-x[0], p[0] * x[0] - x[1]])


def test_a_state_is_seeded_if_anything_flows_into_it():
    system = system_of(feeding, 2, structure=logarithms(0, 1) | {"fed": (1,), "depth": (0, 1)})
    points = Bench(system, parameters=[0, 1], start=(2, 0)).run(seed)
    unfed, (feeder, fed) = points[Origin.seeds]
    assert (unfed, feeder) == ([0, 0], 0) and 2e-13 <= fed <= 2e-12
    assert points[Origin.probes] == [9, 9]


def test_the_first_step_moves_a_state_a_little_unless_it_rests():
    points = Bench(LINE, parameters=[(0, -4, 0), (0, 0, 0)]).apply(go_to_start)
    assert points[Trajectory.dt] == approx([0.005, 1e-6])


def test_a_tiny_state_does_not_shorten_the_first_step_further():
    points = Bench(PLANE, parameters=(0, 0, 1, 0), start=[(1, 0.7e-3), (1, 1.4e-3)])
    assert points.apply(go_to_start)[Trajectory.dt] == approx([2e-5, 2.8e-5])


def test_the_absolute_tolerance_follows_the_start():
    points = Bench(LINE, start=[1e6, 0]).apply(go_to_start)
    assert points[Trajectory.atol] == approx([1e-9, 1e-15], abs=0, rel=1e-6)
