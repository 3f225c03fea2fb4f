"""Slow escape, on a field whose rates along the ray are given by hand."""

import jax.numpy as jnp
import pytest

from stage_support import PLANE, Bench, system_of
from sweep_kernels.classify.creep import CREEP, follow_rays
from sweep_kernels.classify.motion import ThisRound
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.orbits.history import Motion
from sweep_kernels.reasons import Reason


def terraces(t, x, p):
    """The first state's rate is one at the start. The second may hold it back."""
    behind, here, beyond, coupling = p
    rate = jnp.select([x[0] < 1e-4, x[0] < 0.95, x[0] < 1.5], [1.0, behind, here], beyond)
    return jnp.stack([rate + coupling * (x[0] - x[1]), 0.0])


def at_one(*parameters):
    points = Bench(system_of(terraces, 2), parameters=list(parameters), start=1e-6)
    return points.set(Trajectory, y=1)


@pytest.mark.parametrize(
    ("creeps", "does_not"),
    [
        ((1e-10, 0.7e-12, 0, 0), (1e-10, 1.4e-12, 0, 0)),
        ((0.7e-9, 0, 0, 0), (1.4e-9, 0, 0, 0)),
        ((1e-30, 0, 0, 0), (0, 0, 0, 0)),
        ((1e-10, 0, -0.7e-15, 0), (1e-10, 0, -1.4e-15, 0)),
        ((1e-10, 1e-20, 0, 0), (1e-10, 1e-20, -1e-30, 0)),
        ((1e-10, 1e-13, 0.9e-13, 0), (1e-10, 1e-13, 1.1e-13, 0)),
    ],
    ids=["faded", "gradual", "kink", "rounding", "root beyond", "rise beyond"],
)
def test_either_side_of_creeping_away(creeps, does_not):
    assert at_one(creeps, does_not).run(follow_rays).decisions == [Reason.CREEPS_AWAY, None]


@pytest.mark.parametrize(
    ("part", "column", "values"),
    [
        (Trajectory, "y", [(1 - 0.7e-6, 0), (1 - 1.4e-6, 0)]),
        (Motion, "moved", [(1, 0.7e-3), (1, 1.4e-3)]),
        (ThisRound, "is_oscillating", [False, True]),
    ],
)
def test_one_state_must_be_at_its_peak_and_the_others_settled(part, column, values):
    points = Bench(PLANE, start=0.1).set(Trajectory, y=(1, 0)).set(part, **{column: values})
    assert points.value_of(CREEP.applies) == [True, False]
