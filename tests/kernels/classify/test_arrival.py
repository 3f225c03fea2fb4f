import numpy as np
from pytest import approx

from stage_support import LINE, PLANE, SPECIES, Bench
from sweep_kernels.algebra.spectrum import Spectrum, reduce_matrix
from sweep_kernels.classify import arrival
from sweep_kernels.classify.arrival import ARRIVAL, Rest, RestingPlace
from sweep_kernels.classify.nearby_root import rounding_of_field
from sweep_kernels.classify.result import Result
from sweep_kernels.classify.verdict import Verdict
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.orbits.history import EarlierMotion, Motion
from sweep_kernels.orbits.stiffness import Stiffness
from sweep_kernels.reasons import Reason


def resting(system, count=2, **options):
    return Bench(system, count, **options).set(Rest, remains=True, scale=1, is_root=True)


def test_a_round_is_still_within_a_hundred_tolerances():
    assert Bench(LINE).set(Motion, displacement=[0.7e-4, 1.4e-4]).value_of(ARRIVAL.applies) == [
        True,
        False,
    ]


def test_a_long_round_may_creep_by_ten_tolerances_a_step():
    points = Bench(LINE).set(Motion, steps=1000, displacement=[0.7e-2, 1.4e-2])
    assert points.value_of(ARRIVAL.applies) == [True, False]


def test_at_a_root_the_field_is_at_rounding():
    points = resting(LINE, parameters=(0, -1, 0)).set(Rest, state=[0.7e-14, 1.4e-14], iterations=39)
    assert points.run(arrival.correct_resting_place)[Rest.is_root] == [True, False]


def test_newton_takes_39_corrections():
    """Each halves x at the double root of x^2, and the field must fall below 1e-14."""
    points = resting(LINE, parameters=(0, 0, -1)).set(Rest, state=[4e4, 7e4])
    assert points.run(arrival.correct_resting_place)[Rest.is_root] == [True, False]


def test_a_huge_derivative_is_cut_off():
    """The derivative is given over the rate 1/t."""
    points = resting(LINE, parameters=[(0, -0.7e150, 0), (0, -1.4e150, 0)]).set(
        Trajectory, t=1e-151
    )
    assert points.run(arrival.correct_resting_place)[Rest.jacobian] == approx([-0.07, -0.1])


def test_the_root_must_be_within_a_hair():
    points = (
        resting(SPECIES)
        .set(Rest, offset=[0.7e-8, 1.4e-8])
        .set(Verdict, reason=Reason.STILL_IN_TRANSIT)
    )
    assert points.run(arrival.check_invasion).next_stages == [reduce_matrix, None]
    assert points.reasons == [Reason.STILL_IN_TRANSIT, Reason.NO_ROOT_REACHED]


def test_a_root_near_the_floor_does_not_count():
    points = resting(SPECIES).set(Trajectory, y=[-190, -210])
    assert points.run(arrival.check_invasion).next_stages == [reduce_matrix, None]


def test_an_invasion_rate_counts_from_rounding_on():
    points = resting(LINE).set(Spectrum, real=[0.7e-13, 1.4e-13]).run(arrival.check_eigenvalues)
    points.set(Spectrum, real=-1).run(arrival.judge_arrival)
    assert points.reasons == [Reason.ARRIVED, Reason.RESTS_ON_UNSTABLE]


def test_an_eigenvalue_within_rounding_of_zero_is_probed():
    points = (
        resting(LINE, 4)
        .set(Spectrum, real=[-1.4e-11, -0.7e-11, 0.7e-11, 1.4e-11])
        .run(arrival.judge_arrival)
    )
    assert points.next_stages == [
        None,
        arrival.correct_resting_place,
        arrival.correct_resting_place,
        None,
    ]
    assert (points.decisions[0], points.reasons[3]) == (Reason.ARRIVED, Reason.RESTS_ON_UNSTABLE)
    assert np.abs(points[Rest.offset][1:3]) == approx(1e-3)


def test_at_a_zero_eigenvalue_a_state_is_judged_by_its_pace():
    points = resting(LINE, 4).set(Spectrum, real=0).set(Trajectory, t=1, y=1e-3, peak=1)
    points.set(Motion, duration=[1, 1, 1e-6, 1e-6], moved=[1.4e-5, 0.7e-5, -1.4e-11, -0.7e-11])
    assert (
        points.run(arrival.judge_arrival).next_stages == [None, arrival.correct_resting_place] * 2
    )


def test_a_state_within_a_hair_of_zero_may_keep_its_pace():
    points = resting(LINE).set(Spectrum, real=0).set(Trajectory, t=1, y=[1.4e-8, 0.7e-8], peak=1)
    points.set(Motion, duration=0.5, moved=-1e-8)
    assert points.run(arrival.judge_arrival).next_stages == [None, arrival.correct_resting_place]


def test_a_slow_state_is_taken_all_the_way_to_its_root():
    points = resting(PLANE, 1, parameters=(-1, 0, 0, -1e-5)).set(Rest, state=(0, 1e-10))
    assert points.run(arrival.correct_resting_place)[Rest.offset][0] == approx(
        [0, -1e-10], abs=1e-14
    )


def test_a_pair_is_a_centre_if_it_turns_by_more_than_rounding():
    points = resting(PLANE).set(Spectrum, imaginary=[(0.7e-11, -0.7e-11), (1.4e-11, -1.4e-11)])
    assert points.run(arrival.judge_arrival).next_stages == [arrival.correct_resting_place, None]


def test_at_a_centre_the_distance_must_be_nil():
    points = (
        resting(PLANE).set(Spectrum, imaginary=(1, -1)).set(RestingPlace, offset=[0.7e-13, 1.4e-13])
    )
    assert points.run(arrival.judge_arrival).reasons == [
        Reason.ARRIVED_ON_CONTINUUM,
        Reason.NO_ROOT_REACHED,
    ]


def test_a_probe_that_is_not_drawn_back_has_found_a_continuum():
    points = resting(LINE).set(RestingPlace, side=-1, centre_direction=1)
    points.set(Rest, offset=[0.7e-4, 1.4e-4])
    assert points.run(arrival.judge_probe).decisions == [
        Reason.ARRIVED,
        Reason.ARRIVED_ON_CONTINUUM,
    ]


def test_a_state_at_rounding_level_is_reported_as_zero():
    points = resting(LINE).set(Spectrum, real=-1).set(Rest, state=[0.7e-13, 1.4e-13])
    assert points.run(arrival.judge_arrival)[Result.final] == [0, 1.4e-13]


def test_an_isolated_root_with_a_zero_eigenvalue_must_have_been_approached():
    points = resting(LINE, start=[0.7e-8, 1.4e-8]).set(RestingPlace, side=-1, centre_direction=1)
    assert points.run(arrival.judge_probe).reasons == [Reason.RESTS_ON_UNSTABLE, Reason.ARRIVED]


def test_a_field_within_ten_thousand_roundings_has_arrived_at_any_distance():
    def rounding(system, row):
        return rounding_of_field(system, row, Trajectory(row).y)

    points = Bench(LINE, parameters=(1, -1, 0)).set(Trajectory, y=1)
    one, _ = points.value_of(rounding)
    points.set(Trajectory, y=[1 + 0.7e4 * one, 1 + 1.4e4 * one]).run(arrival.begin_arrival)
    assert points[Rest.is_in_rounding] == [True, False]
    points.set(Rest, is_root=True, offset=1e-3)
    assert points.run(arrival.check_invasion).next_stages == [reduce_matrix, None]


def test_a_standstill_is_examined_however_far_the_round_moved():
    points = Bench(LINE).set(Motion, displacement=1).set(Stiffness, is_standing=[True, False])
    assert points.value_of(ARRIVAL.applies) == [True, False]


def test_a_root_that_is_only_vaguely_found_is_judged_by_pace_too():
    points = (
        resting(LINE).set(Spectrum, real=-1).set(Trajectory, y=1).set(Rest, is_vague=[False, True])
    )
    points.set(Motion, duration=1, moved=0.1).run(arrival.judge_arrival)
    assert points.decisions == [Reason.ARRIVED, None]


def test_a_state_has_frozen_if_it_drifted_in_a_laboured_round_and_rounding_could_hide_that():
    points = resting(LINE, 4).set(Trajectory, y=1, t=2).set(Motion, duration=1)
    points.set(EarlierMotion, moved=[0.5, 0.005, 0.5, 0.5], duration=[0.85, 0.85, 0.95, 0.85])
    points.set(Rest, rounding=[0.007, 0.007, 0.007, 0.003])
    assert points.value_of(arrival._has_frozen) == [True, False, False, False]
