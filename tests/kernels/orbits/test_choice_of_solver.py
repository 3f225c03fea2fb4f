import pytest
from pytest import approx

from stage_support import LINE, PLANE, SPECIES, Bench
from sweep_kernels.integrate.step import Step
from sweep_kernels.integrate.trajectory import Request, Solver, Trajectory
from sweep_kernels.orbits.stiffness import (
    Stiffness,
    choose_solver,
    reconsider_solver,
    watch_for_standstill,
)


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


def stands(change, dt=1, y=0, rtol=1e-6, strictness=1):
    """After a step from time one. The rate stands for its change."""

    def watch(system, row):
        path = Trajectory(row)
        step = Step(True, path.t, path.dt, path.y, path.rate, path.rate, path.rate)
        return watch_for_standstill(system, row, step)

    points = Bench(SPECIES).set(Trajectory, rate=change, dt=dt, y=y).set(Request, rtol=rtol)
    return points.set(Stiffness, strictness=strictness).value_of(watch)


@pytest.mark.parametrize(
    "given",
    [
        {"change": [0.7e-4, 1.4e-4], "rtol": 1e-9},
        {"change": [0.7e-6, 1.4e-6], "strictness": 1e-2},
        {"change": 0, "strictness": [1.4e-5, 0.7e-5]},
        {"change": 0, "dt": [0.13, 0.12]},
        {"change": -1, "y": [-24, -22]},
        {"change": [-1, 1], "y": -24},
    ],
    ids=str,
)
def test_either_side_of_a_standstill(given):
    assert stands(**given) == [True, False]


def test_a_standstill_brings_the_stiff_solver_and_a_stricter_limit():
    def reconsider(system, row):
        reconsider_solver(system, row, 1e-3, then=0)

    points = Bench(LINE).set(Stiffness, is_standing=[False, True]).apply(reconsider)
    assert points[Stiffness.strictness] == [1, 1 / 16]
    assert points.run(choose_solver)[Trajectory.solver] == [Solver.CHOSEN, Solver.STIFF]
