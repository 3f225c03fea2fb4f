import pytest

from stage_support import Bench, quadratic, system_of
from sweep_kernels.classify.motion import ThisRound
from sweep_kernels.classify.oscillation import Oscillation, RoundReturns
from sweep_kernels.classify.torus import TORUS, Steadiness, judge_torus
from sweep_kernels.classify.verdict import Findings
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.orbits.history import EarlierMotion, Motion
from sweep_kernels.reasons import Reason


def on_a_torus():
    points = Bench(system_of(quadratic, 3)).set(Trajectory, rtol=1e-9, steps=10**5)
    points.set(Motion, number=5, duration=1, low=0, high=1).set(EarlierMotion, low=0, high=1)
    points.set(RoundReturns, crossings=1000, best_time=0.5).set(Steadiness, last_round=4)
    return points.set(ThisRound, is_oscillating=True)


def test_a_torus_is_looked_for_late():
    assert on_a_torus().set(Trajectory, steps=[8192, 8193]).value_of(TORUS.applies) == [False, True]


@pytest.mark.parametrize("expansion", [[13, 11], [-13, -11]])
def test_a_torus_is_looked_for_in_regular_motion(expansion):
    assert on_a_torus().set(Oscillation, expansion=expansion).value_of(TORUS.applies) == [
        False,
        True,
    ]


def test_calm_motion_is_integrated_tightly():
    points = on_a_torus().set(Trajectory, rtol=1e-6).set(Oscillation, expansion=[3.5, 2.5])
    assert points.run(judge_torus)[Trajectory.rtol] == [1e-6, 1e-9]


@pytest.mark.parametrize(
    ("part", "column", "values", "lack"),
    [
        (Trajectory, "rtol", [1.4e-9, 1e-9], Reason.TORUS_NOT_CONFIRMED),
        (RoundReturns, "crossings", [199, 200], Reason.TORUS_NOT_CONFIRMED),
        (Steadiness, "last_round", [3, 4], Reason.TORUS_NOT_CONFIRMED),
        (Motion, "high", [1.0014, 1.0007], Reason.RANGE_DRIFTS),
        (Oscillation, "earlier_expansion", [4.5, 3.5], Reason.WEAK_DIVERGENCE),
        (RoundReturns, "best_time", [0.02, 0.03], None),
        (Findings, "last_stable_cycle", [5, 4], None),
        (Findings, "last_isolated_orbit", [4, 3], Reason.WEAK_DIVERGENCE),
    ],
)
def test_either_side_of_a_torus(part, column, values, lack):
    points = on_a_torus().set(part, **{column: values}).run(judge_torus)
    assert points.decisions == [None, Reason.EVER_CLOSER_RETURNS]
    assert points.reasons[0] == lack
