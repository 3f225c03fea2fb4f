from pytest import approx

from stage_support import LINE, PLANE, Bench
from sweep_kernels.integrate.trajectory import Request, Solver, Trajectory
from sweep_kernels.orbits.stiffness import Stiffness, choose_solver


def choose(mean_step, solver=Solver.CHOSEN, until=1e100):
    """The spectral radius is ten."""
    points = Bench(LINE, parameters=(0, -10, 0)).set(Stiffness, mean_step=mean_step)
    points.set(Trajectory, solver=solver).set(Request, until=until)
    return points.run(choose_solver)[Trajectory.solver]


def test_a_point_becomes_stiff_near_the_bound_of_stability():
    assert choose([0.18, 0.22]) == [Solver.CHOSEN, Solver.STIFF]


def test_it_stays_stiff_down_to_half_of_that():
    assert choose([0.09, 0.11], Solver.STIFF) == [Solver.CHOSEN, Solver.STIFF]


def test_there_is_no_switch_just_before_the_end():
    assert choose(1, until=[91, 111]) == [Solver.CHOSEN, Solver.STIFF]


def test_power_iteration_finds_the_radius_of_a_real_or_an_imaginary_pair():
    points = Bench(PLANE, parameters=[(-5, 0, 20, -10), (0, 100, -1, 0)]).run(choose_solver)
    assert points[Stiffness.radius] == approx([10, 10], rel=0.02)
