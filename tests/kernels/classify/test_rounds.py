"""The driver, the schedule of rounds, and runs to a given time."""

from pytest import approx

from stage_support import LINE, Bench, quadratic, system_of
from sweep_kernels.classify import driver, rounds, timed
from sweep_kernels.classify.escape import ESCAPE
from sweep_kernels.classify.motion import ThisRound
from sweep_kernels.classify.proof import PROOF
from sweep_kernels.classify.rounds import Schedule
from sweep_kernels.classify.timed import EndTime
from sweep_kernels.classify.verdict import Phase, Verdict
from sweep_kernels.integrate.trajectory import Request, Solver, Trajectory
from sweep_kernels.orbits.advance import Leg, advance, advance_in_window
from sweep_kernels.orbits.history import Motion
from sweep_kernels.orbits.stiffness import Stiffness
from sweep_kernels.reasons import Reason


def test_a_point_meets_the_next_test_that_is_due_until_one_decides():
    points = Bench(LINE, 4).set(Motion, is_stalled=True)
    proof = 1 + driver.TESTS.index(PROOF)
    points.set(Verdict, test=[0, proof, proof, proof], is_final=[0, 0, 1, 0])
    points.set(Verdict, phase=[Phase.THOROUGH] * 3 + [Phase.QUICK])
    assert points.run(driver.next_test).next_stages == [
        PROOF.begin,
        ESCAPE.begin,
        driver.record,
        None,
    ]


def test_quick_rounds_give_way_to_thorough_ones():
    points = Bench(LINE).set(Schedule, spent=[383, 384]).run(rounds.next_round)
    assert points.next_stages == [advance_in_window, rounds.begin_thorough_round]
    assert points[Leg.step_limit][0] == 32


def test_the_first_quick_round_is_twice_as_long():
    points = Bench(LINE).set(Schedule, spent=[0, 64]).run(rounds.next_round)
    assert points[Leg.step_limit] == [64, 32]


def test_rounds_end_with_the_budget_or_with_time():
    points = Bench(LINE, 4, max_steps=1000).set(Schedule, spent=[999, 1000, 500, 500])
    points.set(Trajectory, t=[1, 1, 0.9e100, 1e100]).run(rounds.next_round)
    assert points.next_stages == [rounds.begin_thorough_round, driver.record] * 2


def test_a_round_is_the_last_if_another_as_long_would_not_fit():
    points = Bench(LINE).set(Schedule, spent=1000).set(Request, max_steps=[1999, 2000])
    assert points.run(rounds.begin_thorough_round)[ThisRound.is_last_round] == [True, False]
    assert points[Leg.step_limit] == [500, 500]


def stiff_round(t, pauses):
    points = Bench(LINE).set(Schedule, spent=1000, pauses=pauses).set(Stiffness, radius=10)
    return points.set(Trajectory, t=t, solver=Solver.STIFF).run(rounds.begin_thorough_round)


def test_a_stiff_point_pauses_twice():
    assert stiff_round(t=0, pauses=[1, 2])[Leg.end_time] == approx([1e6, 1e100])


def test_there_is_no_pause_that_rounding_would_swallow():
    assert stiff_round(t=[0.7e12, 1.4e12], pauses=0)[Leg.end_time] == [0.7e12 + 1e6, 1e100]


def test_a_point_that_stands_still_gets_a_tighter_tolerance():
    points = Bench(LINE).set(Motion, displacement=[0.7e-4, 1.4e-4]).run(rounds.adapt)
    assert points[Trajectory.rtol] == approx([1e-8, 1e-6])


def test_a_large_system_waits_before_it_is_taken_to_oscillate():
    def oscillates(states):
        points = Bench(system_of(quadratic, states)).set(Trajectory, steps=[2000, 2001])
        return points.set(Motion, turns_back=True).run(rounds.adapt)[ThisRound.is_oscillating]

    assert oscillates(12) == [True, True]
    assert oscillates(13) == [False, True]


def test_what_a_round_lacks_if_no_test_says_more():
    points = (
        Bench(LINE, 3).set(ThisRound, is_oscillating=[0, 1, 0]).set(Trajectory, t=[1, 1, 1e100])
    )
    assert points.run(rounds.review_round).reasons == [
        Reason.STILL_IN_TRANSIT,
        Reason.NO_CLOSE_RETURN,
        Reason.END_OF_TIME,
    ]


def test_the_first_timed_round_is_not_reviewed():
    points = Bench(LINE, 3).set(Trajectory, steps=[63, 64, 128])
    points.set(EndTime, time=2, round_ends=[0, 64, 128]).run(timed.advance_to_end_time)
    assert points.next_stages == [advance, advance, timed.review_timed_round]
    assert points[EndTime.round_ends] == [64, 128, 128]


def test_timed_rounds_double_up_to_a_limit():
    points = Bench(LINE).set(Trajectory, steps=[60_000, 70_000]).run(timed.next_timed_round)
    assert points[EndTime.round_ends] == [120_000, 70_000 + 65_536]


def test_a_timed_run_fails_when_its_steps_are_spent():
    points = Bench(LINE, max_steps=10).set(Trajectory, steps=[9, 10]).set(EndTime, time=2)
    assert points.run(timed.advance_to_end_time).reasons == [None, Reason.TOO_MANY_STEPS]


def test_float32_arrives_to_within_its_rounding_and_its_range():
    points = Bench(LINE, 4).set(EndTime, time=[1, 1, 1e50, 1e50])
    points.set(
        Trajectory, t=[1 - 1.6e-7, 1 - 0.8e-7, 0.9e38, 1e38], solver=Solver.CHOSEN_IN_FLOAT32
    )
    assert points.run(timed.advance_to_end_time).next_stages == [advance, None] * 2


def test_a_state_that_overflows_at_the_end_time_has_escaped():
    points = Bench(LINE).set(Trajectory, y=[0.7e300, 1.4e300]).run(timed.stop_at_end_time)
    assert points.reasons == [Reason.END_TIME_REACHED, Reason.ESCAPED]
