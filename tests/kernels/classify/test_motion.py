"""What a round showed of the motion, and of an oscillation."""

import math

from pytest import approx

from stage_support import ANGLE, LINE, PLANE, SPECIES, Bench, linear, logarithms, system_of
from sweep_kernels.classify.motion import Rises, ThisRound, describe_motion
from sweep_kernels.classify.oscillation import (
    EarlierSummary,
    Oscillation,
    choose_units,
    describe_aperiodic_attractor,
    range_shift,
)
from sweep_kernels.classify.result import Result
from sweep_kernels.integrate.trajectory import Solver, Trajectory
from sweep_kernels.orbits.advance import Window
from sweep_kernels.orbits.extinction import has_decayed, has_sunk, is_dying
from sweep_kernels.orbits.history import EarlierMotion, Motion
from sweep_kernels.orbits.observers import Metric

RATIO_DEPENDENT = system_of(linear, 2, structure=logarithms(0, 1) | {"proportional": ((0, 1),)})


def test_time_stands_still_in_a_round_that_adds_next_to_nothing():
    points = Bench(LINE).set(Window, t=[1 - 0.7e-13, 1 - 1.4e-13])
    assert points.apply(describe_motion)[Motion.is_frozen] == [True, False]


def test_a_round_is_blocked_if_an_eighth_of_its_steps_are_invalid():
    points = Bench(LINE).set(Trajectory, steps=100, invalid=[12, 13])
    assert points.apply(describe_motion)[Motion.is_blocked] == [False, True]


def test_a_blocked_state_stalls_if_it_moves_by_rounding_alone():
    points = Bench(LINE).set(Trajectory, steps=100, invalid=50, y=[0.7e-11, 1.4e-11])
    assert points.apply(describe_motion)[Motion.is_stalled] == [True, False]


def test_a_frozen_state_stalls_unless_it_jumps():
    points = Bench(LINE).set(Window, t=1).set(Trajectory, y=[0.7e-3, 1.4e-3])
    assert points.apply(describe_motion)[Motion.is_stalled] == [True, False]


def test_float32_is_left_before_it_loses_count():
    points = Bench(LINE).set(Trajectory, steps=[8e6, 9e6], solver=Solver.CHOSEN_IN_FLOAT32)
    assert points.apply(describe_motion)[Trajectory.solver] == [
        Solver.CHOSEN_IN_FLOAT32,
        Solver.CHOSEN,
    ]


def test_an_oscillation_must_be_wider_than_integration_error():
    points = (
        Bench(LINE).set(Window, high=[0.7e-3, 1.4e-3], travel=1).set(ThisRound, is_oscillating=True)
    )
    assert points.apply(describe_motion)[Motion.turns_back] == [False, True]
    assert points[Motion.displacement] == [0, math.inf]


def test_a_path_turns_back_if_it_is_well_longer_than_its_net_change():
    points = Bench(LINE).set(Trajectory, y=1).set(Window, high=1, travel=[1.4, 1.6])
    assert points.apply(describe_motion)[Motion.turns_back] == [False, True]


def test_an_angle_goes_round_after_half_a_turn():
    points = Bench(ANGLE).set(Trajectory, y=[3.1, 3.2])
    assert points.apply(describe_motion)[Motion.turns_back] == [False, True]


def test_a_dying_species_is_rare():
    assert Bench(SPECIES).set(Motion, high=[-6, -8], moved=-1).set(EarlierMotion, high=0).value_of(
        is_dying
    ) == [False, True]


def test_a_dying_species_peaks_lower_than_before():
    points = Bench(SPECIES).set(Motion, high=[-20.007, -20.014], moved=-1)
    assert points.set(EarlierMotion, high=-20).value_of(is_dying) == [False, True]


def test_a_decayed_species_is_negligible():
    points = Bench(SPECIES).set(Trajectory, y=[math.log(1.4e-10), math.log(0.7e-10)])
    assert points.set(Motion, moved=-1).set(Trajectory, rate=-1).value_of(has_decayed) == [
        False,
        True,
    ]


def test_a_decayed_species_still_falls():
    points = Bench(SPECIES).set(Trajectory, y=-50, rate=-1).set(Motion, moved=[-0.7e-3, -1.4e-3])
    assert points.value_of(has_decayed) == [False, True]


def test_a_species_that_has_stopped_falling_has_not_decayed():
    points = Bench(SPECIES).set(Trajectory, y=-50, rate=[-0.7e-3, -1.4e-3]).set(Motion, moved=-1)
    assert points.value_of(has_decayed) == [False, True]


def test_species_of_one_ratio_sink_far_below_the_floor():
    points = Bench(RATIO_DEPENDENT).set(Trajectory, y=[-0.7e4, -1.4e4]).set(Motion, moved=-1)
    assert points.value_of(has_sunk) == [False, True]


def test_their_ratio_must_have_settled_to_the_tolerance():
    points = Bench(RATIO_DEPENDENT).set(Trajectory, y=(-1e5, -1e5 - 1))
    points.set(Motion, moved=[(-1, -1 - 1.4e-6), (-1, -1 - 0.7e-6)])
    assert points.value_of(has_sunk) == [False, True]


def test_or_the_rarer_must_be_left_behind():
    points = Bench(RATIO_DEPENDENT).set(Trajectory, y=[(-1e5, -1e5 - 35), (-1e5, -1e5 - 45)])
    assert points.set(Motion, moved=(-1, -2)).value_of(has_sunk) == [False, True]


def test_a_unit_is_the_range_unless_that_is_negligible():
    points = Bench(PLANE).set(Motion, low=0, high=[(1, 0.7e-3), (1, 1.4e-3)]).apply(choose_units)
    assert points[Metric.unit] == [[1, 1e-3], [1, 1.4e-3]]


def test_an_amplitude_is_taken_as_no_less_than_rounding():
    points = Bench(PLANE).set(Motion, low=0, high=[(0.7e-12, 0), (1.4e-12, 0)]).apply(choose_units)
    assert [second for _, second in points[Metric.unit]] == approx(
        [1e-15, 1.4e-15], abs=0, rel=1e-6
    )


def test_a_small_oscillation_gets_a_tighter_tolerance():
    points = Bench(PLANE).set(Motion, low=0, high=[0.7e-2, 1.4e-2]).apply(choose_units)
    assert points[Trajectory.rtol] == approx([0.7e-6, 1e-6])


def test_the_depth_of_a_species_counts_a_quarter_as_much_as_its_height():
    points = (
        Bench(SPECIES).set(EarlierMotion, low=-5, high=0).set(Motion, low=[-5.3, -5.6], high=0.1)
    )
    assert points.value_of(range_shift) == approx([0.1, 0.15])


def test_the_range_is_unknown_until_a_dying_species_is_long_gone():
    points = Bench(SPECIES).set(Metric, unit=0).set(EarlierMotion, high=0)
    assert points.set(Motion, high=[-35, -45], moved=-1).value_of(range_shift) == [math.inf, 0]


def test_the_mean_weighs_the_last_two_rounds_by_their_length():
    def describe(system, row):
        describe_aperiodic_attractor(row)

    points = Bench(LINE).set(Oscillation, mean=[1, 0]).set(EarlierSummary, mean=[0, 1])
    assert points.apply(describe)[Result.mean] == approx([0.6, 0.4])


def rises(high, peak):
    """The round before reached one, and was the second to rise."""
    points = Bench(LINE).set(Motion, low=0, high=1).set(Rises, count=2).set(Window, high=high)
    return points.set(Trajectory, peak=peak).apply(describe_motion)[Rises.count]


def test_an_extent_rises_if_it_grows_by_a_tenth():
    assert rises([1.07, 1.14], peak=1) == [0, 3]


def test_a_steady_power_of_the_time_shows_how_far_a_species_will_fall():
    """At t = 1, 2 and 4. A change of the power by less than 1e-4 counts as that."""
    levels, changes = [1e-7, 1e-7, 1.4e-6, 0.7e-6], [1.4e-3, 0.7e-3, 0, 0]
    points = Bench(SPECIES, 4).set(Trajectory, t=4, rate=-1, y=list(map(math.log, levels)))
    points.set(Motion, duration=2, moved=-1)
    points.set(EarlierMotion, duration=1, moved=[-1 - change for change in changes])
    assert points.value_of(has_decayed) == [False, True, False, True]
