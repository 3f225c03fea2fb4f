"""Which points get a second attempt with a remainder, and the field that they get it with."""

import jax
import numpy as np
from pytest import approx

from stage_support import Bench, logarithms, system_of
from sweep_kernels.classify.result import Result, outcome_of
from sweep_kernels.outcome import Kind
from sweep_kernels.points import Points, Question
from sweep_kernels.reformulations.interface import Problem, solve_through
from sweep_kernels.reformulations.simplex import WithRemainders
from sweep_kernels.structure.simplices import Simplex


def selection(t, x, p):
    return x * (1 - x) * x


UNIT_INTERVAL = Simplex((0,), np.ones(1), np.zeros(1), np.zeros((1, 1)))
SYSTEM = system_of(selection, 1, structure=logarithms(0) | {"simplices": (UNIT_INTERVAL,)})


def retry(start, final, kind=Kind.EQUILIBRIUM):
    """Which of two points get the second attempt's answer, and that attempt's system."""
    systems = []

    def attempt(problem):
        if problem.system is SYSTEM:
            return outcome_of(Bench(SYSTEM).set(Result, kind=kind, final=final).table)
        systems.append(problem.system)
        points = Bench(problem.system, len(problem.points))
        return outcome_of(points.set(Result, kind=Kind.HETEROCLINIC).table)

    problem = Problem(SYSTEM, Points(np.array([start]), np.zeros((1, 2))), Question())
    outcome = solve_through([WithRemainders], problem, attempt)
    return (outcome.kind == Kind.HETEROCLINIC).tolist(), *systems


def test_a_point_that_ends_outside_is_retried():
    assert retry([0.5, 0.5], [1 + 0.7e-4, 1 + 1.4e-4])[0] == [False, True]


def test_a_point_that_leaves_its_face_is_retried():
    assert retry([1.0, 1.0], [1 - 0.7e-4, 1 - 1.4e-4])[0] == [False, True]


def test_a_start_is_on_the_face_to_within_rounding():
    assert retry([1 - 1.4e-12, 1 - 0.7e-12], 0.5)[0] == [False, True]


def test_a_start_outside_is_not_retried():
    assert retry([1 + 1.4e-12, 1 + 0.7e-12], 1, Kind.UNDECIDED)[0] == [False, True]


def test_a_tiny_remainder_grows_as_one_of_the_least_size():
    """Its growth per head is -x^2, which is -1 + 2r for a small remainder r."""
    _, extended = retry([0.5, 0.5], 2)
    with_weight = np.array([0.0, 1, 0])
    with jax.enable_x64(True):
        growth = [
            float(extended.field.function(0.0, np.array([1 - r, r]), with_weight)[1]) / r
            for r in (0.7e-7, 1.4e-7)
        ]
    assert (np.array(growth) + 1) / 2 == approx([1e-7, 1.4e-7], rel=0.05)
