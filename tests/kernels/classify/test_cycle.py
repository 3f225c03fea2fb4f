import math

from pytest import approx

from stage_support import FORCED, LINE, TWO_SPECIES, Bench
from sweep_kernels.classify import cycle
from sweep_kernels.classify.closing import Closing
from sweep_kernels.classify.cycle import CYCLE, Cycle, CycleSearch
from sweep_kernels.classify.motion import ThisRound
from sweep_kernels.classify.oscillation import Oscillation, RoundReturns
from sweep_kernels.classify.verdict import Findings
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.orbits.advance import Leg
from sweep_kernels.orbits.detour import SavedTrajectory
from sweep_kernels.orbits.history import Motion
from sweep_kernels.orbits.observers import Integrals, Metric, Returns
from sweep_kernels.orbits.shooting import Segment, Shot, next_pass
from sweep_kernels.reasons import Reason


def returned():
    return Bench(LINE).set(ThisRound, is_oscillating=True).set(RoundReturns, first_time=1)


def test_no_cycle_is_sought_in_a_round_that_diverges():
    assert returned().set(Oscillation, expansion=[11, 13]).value_of(CYCLE.applies) == [True, False]


def test_one_of_the_last_two_rounds_must_be_calm():
    points = returned().set(Oscillation, expansion=5, earlier_expansion=[1.5, 2.5])
    assert points.value_of(CYCLE.applies) == [True, False]


def timed_return(rtol=1e-6):
    points = Bench(TWO_SPECIES).set(CycleSearch, guess=[1, 10]).set(Motion, steps=500, duration=100)
    return points.set(Metric, unit=(1, 0)).set(Trajectory, rtol=rtol).run(cycle.time_the_return)


def test_passes_take_the_tolerance_for_orbits():
    points = timed_return(rtol=[1.4e-6, 0.7e-6])
    assert points[Trajectory.rtol] == approx([1e-9, 1e-9])
    assert points[Closing.blur] == approx([1.4e-3, 0.7e-3])


def test_the_return_is_awaited_close_to_the_guess():
    points = timed_return()
    assert points[Segment.returns_ignored_for] == approx([0.97, 9.7])
    assert points[Segment.duration] == approx([1.03, 10.3])


def test_the_steps_of_a_pass_are_limited():
    assert timed_return()[Segment.max_steps] == approx([4500, 9000])


def test_a_dying_species_is_set_aside():
    assert timed_return()[Segment.y][0] == [0, -1000]


def test_only_a_near_return_is_closed():
    points = Bench(LINE).set(Returns, best_distance=[0.14, 0.16]).run(cycle.close_the_return)
    assert points.next_stages == [next_pass, cycle.next_attempt]
    assert points.reasons == [None, Reason.CYCLE_NOT_CLOSED]


def test_a_second_attempt_needs_a_very_near_return():
    points = returned().set(RoundReturns, best_time=3, best_distance=[0.012, 0.018])
    assert points.run(cycle.next_attempt).next_stages == [cycle.time_the_return, None]


def test_an_orbit_must_be_closed_and_stable_and_reached():
    points = Bench(LINE, 4).set(CycleSearch, divisor=1)
    points.set(Closing, is_closed=[0, 1, 1, 1], is_stable=[0, 0, 1, 1], is_reached=[0, 0, 0, 1])
    assert points.run(cycle.judge_whole_orbit).reasons == [
        Reason.CYCLE_NOT_CLOSED,
        Reason.CYCLE_NOT_STABLE,
        Reason.CYCLE_NOT_REACHED,
        None,
    ]


def test_the_fractions_tried_divide_the_crossings():
    points = Bench(LINE).set(CycleSearch, divisor=1, crossings=[4, 9]).set(Cycle, period=6)
    assert points.run(cycle.try_a_fraction)[Segment.duration] == approx([3, 2])
    assert points[Closing.reach] == [0.01, 0.01]


def with_an_invader(on_orbit, here):
    points = Bench(TWO_SPECIES).set(Metric, unit=(1, 0)).set(Shot, has_arrived=True)
    points.set(Cycle, period=1, minimum=1, maximum=2, growth=on_orbit)
    return points.set(Integrals, of_state=here).run(cycle.judge_cycle)


def test_a_dying_species_must_decline_on_the_orbit():
    assert with_an_invader([-0.7e-9, -1.4e-9], -1).reasons == [
        Reason.CYCLE_NOT_STABLE,
        Reason.STABLE_CYCLE,
    ]


def test_it_must_decline_half_as_fast_at_its_real_density():
    assert with_an_invader(-1, [-0.4, -0.6]).reasons == [
        Reason.CYCLE_NOT_STABLE,
        Reason.STABLE_CYCLE,
    ]


def of_width(system, widths):
    points = Bench(system).set(Cycle, period=1, maximum=1, minimum=[1 - each for each in widths])
    return points.run(cycle.judge_cycle).decisions


def test_an_orbit_as_narrow_as_integration_error_is_a_point():
    assert of_width(LINE, [0.7e-9, 1.4e-9]) == [None, Reason.STABLE_CYCLE]
    assert of_width(FORCED, [0.7e-9, 1.4e-9]) == [Reason.UNMOVED_BY_FORCING, Reason.STABLE_CYCLE]


def test_an_orbit_that_is_nearly_closed_and_clearly_unstable_is_noted():
    points = Bench(LINE, 3).set(CycleSearch, divisor=1).set(Motion, number=5)
    points.set(Closing, defect=[0.7e-4, 1.4e-4, 0.7e-4], multiplier=[1.25, 1.25, 1.15])
    assert points.run(cycle.judge_whole_orbit)[Findings.last_isolated_orbit] == [
        5,
        -math.inf,
        -math.inf,
    ]


def test_so_is_one_that_is_clearly_stable():
    points = Bench(LINE).set(CycleSearch, divisor=1).set(Motion, number=5)
    points.set(Closing, multiplier=[0.94, 0.96])
    assert points.run(cycle.judge_whole_orbit)[Findings.last_isolated_orbit] == [5, -math.inf]


def test_a_neutral_orbit_counts_only_after_retracing():
    points = Bench(LINE).set(Cycle, period=1, maximum=1, is_neutral=True)
    points.set(CycleSearch, attempt=[cycle.FIRST_RETURN, cycle.RETRACED]).run(cycle.judge_cycle)
    assert points.next_stages == [cycle.retrace, None]
    assert points.decisions == [None, Reason.NEUTRAL_CYCLE]


def test_retracing_is_tight_and_limited_in_steps():
    points = Bench(LINE).set(SavedTrajectory, steps=[10, 100]).run(cycle.retrace)
    assert points[Leg.step_limit] == [640, 6400]
    assert points[Trajectory.rtol] == [1e-12, 1e-12]
