"""Models that depend on time: brief pulses, late inflows, and forcings that are switched off."""

import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

import sweeps
from support import kinds, reasons, sweep_equations

BOX = "1e3*(t >= T)*(t < T + 0.001)"
PULSES = {  # of unit area
    "box": BOX,
    "window": "20*(abs(t - T) < 0.025)",
    "Gaussian": "exp(-((t - T)/0.01)^2)/0.01/sqrt(pi)",
    "triangle": "100*max(0, 1 - abs(t - T)/0.01)",
    "sigmoids": "50*(tanh((t - T)/0.001) - tanh((t - T - 0.01)/0.001))",
    "soliton": "50/cosh((t - T)/0.01)^2",
    "logistics": "100/(1 + exp((T - t)*1e4))/(1 + exp((t - T - 0.01)*1e4))",
    "Lorentzian": "1e-4/pi/(1e-8 + (t - T)^2)",
}


@pytest.mark.parametrize(
    "name",
    [
        name if name in ("window", "Lorentzian") else pytest.param(name, marks=pytest.mark.slow)
        for name in PULSES
    ],
)
def test_a_pulse_is_felt_however_late_it_comes(name):
    dataset = sweep_equations(
        {"x": f"-x*{PULSES[name]}"}, {"T": [3, 900]}, initial={"x": 1}, solver={"until": 1000}
    )
    assert dataset["final"].values == approx(np.exp(-1), rel=1e-4)


@pytest.mark.slow
def test_the_long_run_waits_for_a_late_pulse():
    dataset = sweep_equations({"x": f"-x*{BOX}"}, parameters={"T": 9e5}, initial={"x": 1})
    assert kinds(dataset) == "equilibrium"
    assert dataset["final"].item() == approx(np.exp(-1), rel=1e-4)


@pytest.mark.slow
def test_a_pulse_in_a_table_is_found():
    def field(t, y, p):
        return -y * jnp.interp(t, jnp.array([899.9, 900, 900.1]), jnp.array([0, 10.0, 0]))

    dataset = sweeps.sweep(sweeps.Model(field, ["x"]), initial={"x": 1}, solver={"until": 1000})
    assert dataset["final"].item() == approx(np.exp(-1), rel=1e-4)


@pytest.mark.slow
def test_a_stock_survives_a_brief_yearly_harvest_that_takes_less_than_a_years_growth():
    dataset = sweep_equations(
        {"x": "x*(1 - x)/365 - 500*h*x*(abs(t % 365 - 100) < 1e-3)"},
        {"h": [0.9, 1.1]},
        model={"forcing_period": 365},
        initial={"x": 0.5},
    )
    assert kinds(dataset) == ["periodic", "equilibrium"]
    highest = (1 - np.exp(-0.1)) / (1 - np.exp(-1))
    assert dataset["maximum"].values.ravel() == approx([highest, 0], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("pulse", ["Gaussian", "window"])
def test_a_neutral_cycle_is_retraced_through_the_pulse_that_set_its_size(pulse):
    dataset = sweep_equations(
        {"x": f"-y - x*{PULSES[pulse]}", "y": f"x - y*{PULSES[pulse]}"},
        parameters={"T": 30},
        initial={"x": 1, "y": 0},
    )
    assert reasons(dataset) == "neutral_cycle"
    assert dataset["maximum"].values == approx(np.exp(-1), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equations", "start", "solver", "final"),
    [
        ({"x": "x*(1 - x)", "y": "max(x - 0.5, 0) - y"}, 0.1, {}, [1, 0.5]),
        ({"x": "1", "y": "5000*(abs(x - 700) < 1e-4)"}, 0, {"until": 1000}, [1000, 1]),
        ({"x": "0", "y": PULSES["Gaussian"].replace("T", "900")}, 1, {"until": 1000}, [1, 1]),
    ],
    ids=["past a kink", "in a window of the state", "in a pulse"],
)
def test_a_late_inflow_reaches_a_state_at_zero(equations, start, solver, final):
    dataset = sweep_equations(equations, initial={"x": start, "y": 0}, solver=solver)
    assert dataset["final"].values == approx(final, rel=1e-4)


@pytest.mark.slow
def test_a_halt_at_an_edge_is_not_final_while_the_field_still_changes():
    dataset = sweep_equations(
        {"x": "sqrt(2 - x^2) - max(t - 10, 0)"}, initial={"x": 0}, solver={"until": 12}
    )
    assert kinds(dataset) == "failed" or dataset["final"].item() < 1.3


@pytest.mark.slow
def test_an_epidemic_without_seasons_comes_to_rest():
    mu, sigma, gamma, contacts = 0.02, 45.625, 73, np.linspace(50, 2000, 20)
    infection = "beta0*(1 + beta1*cos(2*pi*t))*S*I"
    dataset = sweep_equations(
        {
            "S": f"mu - {infection} - mu*S",
            "E": f"{infection} - (sigma + mu)*E",
            "I": "sigma*E - (gamma + mu)*I",
            "R": "gamma*I - mu*R",
        },
        {"beta0": contacts},
        model={"forcing_period": 1},
        parameters={"mu": mu, "beta1": 0, "sigma": sigma, "gamma": gamma},
        initial={"S": 0.06, "E": 0.001, "I": 0.001, "R": 0.938},
    )
    susceptible = np.minimum((sigma + mu) * (gamma + mu) / (sigma * contacts), 1)
    assert kinds(dataset) == ["equilibrium"] * 20
    assert dataset["final"].sel(state="S").values == approx(susceptible)


@pytest.mark.slow
def test_an_oscillator_has_its_own_period_where_the_forcing_is_zero():
    dataset = sweep_equations(
        {"x": "v", "v": "(1 - x^2)*v - x + a*sin(t)"},
        {"a": [0, 1]},
        model={"forcing_period": "2*pi"},
        initial={"x": 2, "v": 0},
    )
    assert dataset["period"].values == approx([6.6632869, 2 * np.pi], rel=1e-7)


@pytest.mark.slow
def test_a_forcing_that_vanishes_at_an_equilibrium_leaves_no_small_cycle():
    dataset = sweep_equations(
        {"x": "(1 + 0.5*sin(t))*x*(1 - x)", "y": "v", "v": "x - y - 0.02*v"},
        model={"forcing_period": "2*pi"},
        initial={"x": 0.1, "y": 0, "v": 0},
    )
    assert kinds(dataset) == "equilibrium"
    assert dataset["final"].values == approx([1, 1, 0], abs=1e-6)


@pytest.mark.slow
def test_a_smoothly_forced_double_gyre_is_chaotic():
    phase = "pi*(x + 0.1*sin(pi*t/5)*(x^2 - 2*x))"
    dataset = sweep_equations(
        {
            "x": f"-0.1*pi*sin({phase})*cos(pi*y)",
            "y": f"0.1*pi*cos({phase})*sin(pi*y)*(1 + 0.2*sin(pi*t/5)*(x - 1))",
        },
        model={"forcing_period": 10},
        initial={"x": 1.05, "y": 0.5},
        measure={"lyapunov": 1},
    )
    assert kinds(dataset) == "chaotic"
    assert dataset["lyapunov"].item() == approx(0.07, abs=0.03)


def test_a_forcing_is_felt_although_the_start_drowns_it_in_rounding():
    dataset = sweep_equations({"x": "cos(t) - x^3"}, {"x": [1, 1e8]}, {"forcing_period": "2*pi"})
    assert kinds(dataset) == ["periodic"] * 2
    assert dataset["period"].values == pytest.approx(2 * np.pi)
