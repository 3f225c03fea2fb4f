import jax.numpy as jnp
from pytest import approx

from stage_support import LINE, Bench, system_of
from sweep_kernels.classify.stall import StallEvidence, judge_stall
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.orbits.history import Motion
from sweep_kernels.reasons import Reason


def up_to_an_edge(t, x, p):
    return jnp.where(x > 1e-5, jnp.nan, p[0] - x)


EDGED = system_of(up_to_an_edge, 1)


def stall(speeds, is_blocked=True, system=EDGED):
    """x' = speed - x at zero, so that a little way back the speed is more by that distance."""
    points = Bench(system, parameters=[(speed, -1, 0) for speed in speeds])
    return points.set(Trajectory, rate=speeds).set(Motion, is_blocked=is_blocked).run(judge_stall)


def test_the_speed_is_compared_with_that_a_little_way_back():
    assert stall([1e-5, 3e-5])[StallEvidence.slowing] == approx([1 / 2, 3 / 4])


def test_a_halt_has_slowed_to_a_tenth():
    assert stall([1e-5 / 11, 1e-5 / 7]).decisions == [
        Reason.HALTED_AT_EDGE,
        Reason.FIELD_NOT_FINITE,
    ]


def test_there_is_no_halt_without_an_edge():
    assert stall([1e-9, 1e-9], [True, False]).decisions == [
        Reason.HALTED_AT_EDGE,
        Reason.STEP_SIZE_VANISHED,
    ]
    assert Reason.HALTED_AT_EDGE not in stall([1e-9, 1e-9], system=LINE).decisions
