"""A model's size changes nothing about its answer."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweeps
from support import fell_back_to_xla, kinds, reasons, regimes, sweep_equations
from sweep_kernels.outcome import Kind
from sweeps.layout.regimes import Regimes, regime_codes
from sweeps.plan.plan import Plan
from sweeps.study.study import build_study

# Each with its parameters' values written in, its start, and its kind
SMALL = {
    "epidemic": (
        {"S": "-3*S*E + R/5", "E": "3*S*E - E", "R": "E - R/5"},
        [0.9, 0.1, 0],
        "equilibrium",
    ),
    "ratio": (
        {"N": "N*(1 - N) - 3*N*P/(N + P)", "P": "P*(2*N/(N + P) - 0.2)"},
        [0.5, 0.5],
        "equilibrium",
    ),
    "stages": ({"J": "A/2 - J", "A": "J - A - A^2"}, [1, 1], "equilibrium"),
    "limit": ({"V": "V/(1 - exp(-V)) - 2*V"}, [0], "equilibrium"),
    "continuum": ({"S": "-3*S*I", "I": "3*S*I - I"}, [0.9, 0.1], "equilibrium"),
    "cycle": ({"N": "N*(1 - N/4) - N*P/(1 + N)", "P": "P*(N/(1 + N) - 0.5)"}, [1, 1], "periodic"),
    "game": (
        {"u": "u*(1 - u/100)*(1 - v/50)", "v": "v*(1 - v/100)*(u/50 - 1)"},
        [30, 40],
        "periodic",
    ),
}


def padded(name, added):
    """With a chain of states that the model does not feel."""
    equations, start, _ = SMALL[name]
    chain = {f"w{i}": f"{f'w{i - 1}' if i else 1} - {2 + i % 3}*w{i} + 1" for i in range(added)}
    initial = dict(zip(equations, start)) | dict.fromkeys(chain, 1)
    return {"model": {"equations": equations | chain}, "initial": initial}


@pytest.mark.parametrize("name", ["epidemic", "ratio", "stages", "game"])
def test_structure_is_found_among_many_other_states(name):
    alone, among = (Plan(build_study(padded(name, n))).system.structure for n in (0, 70))
    for part in ("logarithmic", "fed", "groups", "proportional"):
        assert getattr(among, part) == getattr(alone, part)
    assert [each.members for each in among.simplices] == [each.members for each in alone.simplices]
    assert among.all_totals == tuple(row + (0,) * 70 for row in alone.all_totals)
    assert alone.all_totals or alone.proportional or alone.simplices


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_other_states_change_no_answer(name):
    added = 20 if SMALL[name][2] == "periodic" else 70  # a cycle takes a pass for each state
    alone, among = (sweeps.sweep(**padded(name, n)) for n in (0, added))
    assert not fell_back_to_xla(among)
    among = among.sel(state=alone["state"])
    assert kinds(alone) == kinds(among) == SMALL[name][2]
    for variable in ("survives", "neutral"):
        np.testing.assert_array_equal(among[variable], alone[variable])
    for variable in ("mean", "maximum", "period"):
        np.testing.assert_allclose(among[variable], alone[variable], rtol=1e-3)


def test_a_dense_web_loses_the_species_that_scipy_loses():
    random, names = np.random.default_rng(0), [f"x{i}" for i in range(64)]
    matrix = np.eye(64) + random.normal(0, 0.05, (64, 64))
    model = sweeps.Model(lambda t, x, p: x * (1 - p.A @ x), names, {"A": matrix})
    dataset = sweeps.sweep(model, {"x0": [0.1, 2]}, initial=dict.fromkeys(names, 0.5))
    expected = solve_ivp(
        lambda t, y: 1 - matrix @ np.exp(y), (0, 1e4), np.zeros(64), "LSODA", rtol=1e-10, atol=1e-10
    ).y[:, -1]
    assert reasons(dataset) == ["proved"] * 2 and not fell_back_to_xla(dataset)
    assert 0 < (expected < -30).sum() == (~dataset["survives"][0]).sum()
    np.testing.assert_allclose(dataset["final"], [np.exp(expected)] * 2, rtol=1e-7, atol=1e-12)


def test_regimes_of_many_states_tell_who_survives():
    names = [f"x{i}" for i in range(70)]
    lost = [[], [3], [4, 69], range(2, 70), range(70), range(30), range(1, 31)]
    survives = np.array([~np.isin(np.arange(70), each) for each in lost]).T
    codes = regime_codes(np.full(len(lost), Kind.EQUILIBRIUM), survives).tolist()
    found = [Regimes(names, {"pair": ["x0", "x1"]}).name(code) for code in codes]
    assert found[:5] == [
        "equilibrium_70_of_70", "equilibrium_all_but_x3", "equilibrium_all_but_x4+x69", "pair",
        "equilibrium_0_of_70",
    ]  # fmt: skip
    assert found[5] != found[6] and found[5].startswith("equilibrium_40_of_70_set_")
    assert Regimes(names, {}).name(Kind.EQUILIBRIUM + 16 * 40) == "equilibrium_40_of_70"  # format 1


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "size"), [("simd", 2000), ("xla", 40)])
def test_a_stiff_ring_persists_only_while_it_can_grow(engine, size):
    def field(t, x, p):
        return x * (p.r - x) + 1e3 * (jnp.roll(x, 1) + jnp.roll(x, -1) - 2 * x)

    starts = {f"x{i}": 0.5 + 0.4 * np.sin(i) for i in range(size)}
    model = sweeps.Model(field, list(starts), initial=starts)
    dataset = sweeps.sweep(model, {"r": [-1, 2], "x0": [1]}, solver={"engine": engine})
    assert dataset["survives"].sum("state").values.ravel().tolist() == [0, size]
    np.testing.assert_allclose(dataset["final"][1], 2)


@pytest.mark.slow
def test_a_network_written_as_text_follows_scipy():
    count, others = 40, np.random.default_rng(0).integers(40, size=(40, 4))
    equations = {
        f"v{i}": f"max(0, 1 - v{i}) - v{i}^3 + sin({i + 1}*t/9) + "
        + " + ".join(f"tanh(v{j} - v{i})/3" for j in others[i])
        for i in range(count)
    }

    def field(t, v):
        drive = np.sin(np.arange(1, count + 1) * t / 9)
        return np.maximum(0, 1 - v) - v**3 + drive + np.tanh(v[others] - v[:, None]).sum(axis=1) / 3

    start = np.linspace(-2, 2, count)
    solver = {"until": 20, "rtol": 1e-9}
    dataset = sweep_equations(equations, initial=dict(zip(equations, start)), solver=solver)
    expected = solve_ivp(field, (0, 20), start, "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
    assert regimes(dataset) == "stopped" and not fell_back_to_xla(dataset)
    np.testing.assert_allclose(dataset["final"], expected, atol=1e-6)
