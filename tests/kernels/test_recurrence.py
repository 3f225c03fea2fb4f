import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweeps
from support import fell_back_to_xla, kinds, regimes, sweep_equations

CIRCLE = {"x": "x - y - x*(x^2 + y^2)", "y": "x + y - y*(x^2 + y^2)"}
ROSSLER = {"x": "-y - z", "y": "x + 0.1*y", "z": "0.1 + z*(x - c)"}


def test_a_cycle_that_crawls_past_saddles_keeps_both_species():
    dataset = sweeps.sweep("rosenzweig_macarthur")
    assert regimes(dataset) == "periodic_N+P"
    assert dataset["period"] == pytest.approx(83.583, abs=1e-3)
    assert dataset["minimum"][0] == pytest.approx(3e-16, rel=0.05, abs=0)
    assert not dataset["neutral"]


@pytest.mark.parametrize("engine", ["simd", pytest.param("xla", marks=pytest.mark.slow)])
def test_one_cycle_seen_at_many_phases_is_one_attractor(engine):
    starts = dict.fromkeys("xy", np.linspace(-2, 2, 10))
    dataset = sweep_equations(CIRCLE, starts, solver={"engine": engine})
    assert (dataset["attractor"] == 1).all()
    np.testing.assert_allclose(dataset["period"], 2 * np.pi, rtol=1e-8)
    for name, value in {"minimum": -1, "maximum": 1, "mean": 0}.items():
        np.testing.assert_allclose(dataset[name], value, atol=1e-6)


def test_a_forced_response_is_periodic_although_its_exponent_is_negative():
    dataset = sweep_equations(
        {"x": "-x + sin(t)"},
        model={"forcing_period": "2*pi"},
        initial={"x": 1},
        measure={"lyapunov": 1},
    )
    assert kinds(dataset) == "periodic"
    assert dataset["period"] == pytest.approx(2 * np.pi)
    assert dataset["lyapunov"].item() == pytest.approx(-1)
    assert dataset["final"].item() == pytest.approx(-0.5, abs=1e-6)  # after whole periods


@pytest.mark.slow
def test_seasons_do_not_save_a_population_that_declines_on_average():
    dataset = sweep_equations(
        {"x": "x*(r + sin(t) - x)"},
        {"r": [-1e-3, 1e-3]},
        model={"forcing_period": "2*pi"},
        initial={"x": 1},
    )
    assert regimes(dataset) == ["equilibrium_none", "periodic_x"]
    assert dataset["mean"][1, 0] == pytest.approx(1e-3, rel=1e-5)


@pytest.mark.slow
def test_periods_are_minimal_through_a_cascade():
    dataset = sweep_equations(
        ROSSLER, {"c": [4, 6, 8.5, 8.7, 12, 18], "x": [1]}, initial={"y": 1, "z": 0.1}
    ).squeeze()
    assert kinds(dataset) == ["periodic"] * 5 + ["chaotic"]
    assert np.round(dataset["period"][:5] / 6.06).values.tolist() == [1, 2, 4, 8, 3]
    assert len(np.unique(dataset["attractor"])) == 6
    levels = [len(np.unique(row.round(3))) for row in dataset["peaks"].sel(state="x").values]
    assert levels[:5] == [1, 2, 4, 8, 3]

    point = dataset.sel(c=8.5)
    orbit = solve_ivp(
        lambda t, s: [-s[1] - s[2], s[0] + 0.1 * s[1], 0.1 + s[2] * (s[0] - 8.5)],
        (0, float(point["period"])),
        point["final"].values,
        rtol=1e-10,
        atol=1e-12,
    )
    np.testing.assert_allclose(orbit.y[:, -1], point["final"], rtol=1e-4, atol=1e-4)


def test_the_lorenz_spectrum_and_its_chaotic_transients():
    dataset = sweeps.sweep("lorenz", {"rho": [22, 23, 28], "x": [1]}, measure={"lyapunov": 3})
    assert not fell_back_to_xla(dataset)
    assert kinds(dataset.squeeze()) == ["equilibrium", "equilibrium", "chaotic"]
    spectrum = dataset["lyapunov"][:, 0]
    np.testing.assert_allclose(spectrum[2], [0.9056, 0, -14.5723], rtol=0.02, atol=0.005)
    np.testing.assert_allclose(spectrum.sum("exponent"), -41 / 3, rtol=1e-4)


def test_a_torus_is_told_from_a_locked_cycle():
    equations = {**CIRCLE, "x": CIRCLE["x"] + " + 0.1*sin(w*t)"}
    dataset = sweep_equations(
        equations, {"w": [1.01, 2**0.5]}, {"forcing_period": "2*pi/w"}, initial={"x": 1, "y": 0}
    )
    assert kinds(dataset) == ["periodic", "quasiperiodic"]


def test_weak_damping_is_neither_a_cycle_nor_neutral():
    equations = {"x": "v", "v": "m*(1 - x^2)*v - x"}
    dataset = sweep_equations(equations, {"m": [-1e-4, 0, 1e-3]}, initial={"x": 0.5, "v": 0})
    assert kinds(dataset) == ["equilibrium", "periodic", "periodic"]
    assert dataset["neutral"].values.tolist() == [False, True, False]
    np.testing.assert_allclose(dataset["maximum"][:, 0], [0, 0.5, 2], atol=1e-5)


@pytest.mark.slow
def test_a_stiff_relaxation_oscillation():
    dataset = sweep_equations({"x": "v", "v": "1000*(1 - x^2)*v - x"}, initial={"x": 2, "v": 0})
    assert dataset["period"] == pytest.approx(1614.401, rel=1e-6)


@pytest.mark.slow
def test_a_species_that_fades_on_a_cycle_is_gone_with_its_own_exponent():
    equations = {"N": "N*(1 - N/4) - N*P/(1 + N)", "P": "P*(N/(1 + N) - 0.4)"}
    dataset = sweep_equations(
        {**equations, "Q": "Q*(N/(1 + N) - 0.401)"},
        initial=dict.fromkeys("NPQ", 1),
        measure={"lyapunov": 2},
    )
    assert regimes(dataset) == "periodic_N+P"
    np.testing.assert_allclose(dataset["lyapunov"], [0, -0.001], atol=2e-5)


@pytest.mark.slow
def test_a_rotating_angle_has_its_period_and_its_direction():
    dataset = sweep_equations(
        {"a": "w - sin(a)"}, {"w": [-2, 2, 0.5]}, {"angles": ["a"]}, initial={"a": 0}
    )
    np.testing.assert_allclose(dataset["period"], [2 * np.pi / 3**0.5] * 2 + [np.nan], rtol=1e-7)
    assert dataset["attractor"].values.tolist() == [1, 2, 3]


@pytest.mark.slow
def test_a_harvest_of_one_day_a_year_is_not_stepped_over():
    equations = {"x": "x*(1 - x)/365 - h*x*(abs(t % 365 - 100) < 0.5)"}
    dataset = sweep_equations(
        equations, {"h": [0.9, 1.1]}, {"forcing_period": 365}, initial={"x": 0.5}
    )
    assert regimes(dataset) == ["periodic_x", "equilibrium_none"]


@pytest.mark.slow
def test_a_brief_cull_late_in_a_run_is_not_stepped_over():
    equations = {"x": "x*(1 - x)*(x - 0.3) - 5*x*(abs(t - 5000) < 1)"}
    assert regimes(sweep_equations(equations, initial={"x": 0.9})) == "equilibrium_none"


@pytest.mark.slow
def test_error_beside_a_saddle_in_the_plane_is_not_chaos():
    equations = {"x": "y", "y": "x - x^3 - 0.1*y*(y^2/2 - x^2/2 + x^4/4)"}
    assert kinds(sweep_equations(equations, initial={"x": 2, "y": 0})) == "undecided"


@pytest.mark.slow
def test_weak_banded_chaos_is_not_a_torus():
    rossler = {"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - 6)"}
    dataset = sweep_equations(rossler, initial={"x": 1, "y": 1, "z": 1})
    assert kinds(dataset) in ("chaotic", "undecided")


@pytest.mark.slow
def test_school_terms_double_an_epidemic_only_beyond_the_doubling():
    """SciPy's DOP853 at 1e-11 puts the doubling at e = 0.03492."""
    infection = "500*(1 + e*sign(sin(2*pi*t)))*S*I"
    dataset = sweep_equations(
        {"S": f"0.02*(1 - S) - {infection}", "I": f"{infection} - 28.02*I"},
        {"e": [0, 0.028, 0.03, 0.032, 0.036], "S": [0.06]},
        {"forcing_period": 1},
        initial={"I": 0.0006},
    )
    np.testing.assert_allclose(dataset["period"][:, 0], [np.nan, 1, 1, 1, 2])
