"""How long and how tightly Lyapunov exponents and peaks are measured."""

import math

from pytest import approx

from stage_support import LINE, Bench
from sweep_kernels.classify.result import Result
from sweep_kernels.integrate.trajectory import Solver, Trajectory
from sweep_kernels.measure.lyapunov import (
    Frame,
    advance_with_frame,
    begin_averaging,
    measure_exponents,
)
from sweep_kernels.measure.peaks import measure_peaks
from sweep_kernels.orbits.advance import Leg
from sweep_kernels.orbits.variational import advance_with_tangent
from sweep_kernels.outcome import Kind


def chaos_and_a_cycle():
    points = Bench(LINE, exponents=1).set(Trajectory, t=0)
    return points.set(Result, kind=[Kind.CHAOTIC, Kind.PERIODIC], period=10)


def test_the_frame_is_aligned_for_a_number_of_steps_or_of_periods():
    points = chaos_and_a_cycle().run(measure_exponents)
    assert points[Leg.step_limit] == [2_000, 40_000]
    assert points[Leg.end_time] == [1e100, 160]


def test_the_average_is_over_a_longer_stretch():
    points = chaos_and_a_cycle().run(begin_averaging)
    assert points[Leg.step_limit] == [50_000, 1_000_000]
    assert points[Leg.end_time] == [1e100, 480]


def test_exponents_of_a_cycle_are_measured_tightly():
    assert chaos_and_a_cycle().run(measure_exponents)[Trajectory.rtol] == [1e-6, 1e-8]


def peaks(widths, rtol=1e-6):
    points = Bench(LINE).set(
        Result, kind=Kind.PERIODIC, mean=1, maximum=1, minimum=[1 - each for each in widths]
    )
    return points.set(Trajectory, rtol=rtol).run(measure_peaks)


def test_a_state_that_hardly_varies_has_no_peaks():
    assert peaks([0.7e-7, 1.4e-7]).next_stages == [None, advance_with_tangent]


def test_peaks_are_measured_tightly_and_awaited_for_a_limited_time():
    points = peaks([1, 1], rtol=[0.7e-8, 1.4e-8])
    assert points[Trajectory.rtol] == [0.7e-8, 1e-8]
    assert points[Leg.step_limit] == [20_000, 20_000]


def stiff_step(rates, rtol=1e-6, length=1):
    """Of one unit of time, with a tangent that grows at these rates."""
    points = Bench(LINE, parameters=[(0, rate, 0) for rate in rates], exponents=1)
    points.set(Trajectory, t=0, dt=1, y=0, rtol=rtol).set(Leg, end_time=10, step_limit=1)
    return points.set(Frame, vectors=length).run(advance_with_frame, Solver.STIFF)


def test_the_error_of_a_fast_tangent_does_not_hold_back_a_stiff_step():
    assert stiff_step([-0.04, -0.06], rtol=1e-16)[Trajectory.t] == [0, 1]


def test_a_faster_one_takes_its_growth_from_the_jacobian():
    by_the_step, by_the_jacobian = stiff_step([-0.25, -0.35])[Frame.expansions]
    assert 1e-9 < abs(by_the_step + 0.25) < 1e-4
    assert by_the_jacobian == approx(-0.35, rel=1e-12)


def test_a_tangent_that_a_step_leaves_at_rounding_is_flattened():
    points = stiff_step([0, 0], length=[math.exp(-27), math.exp(-29)])
    assert points[Frame.expansions] == approx([-27, -math.inf])
