import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sweeps
from support import kinds, sweep_equations


def forced_predation(t, y, p):
    prey, predator, store = y
    eaten = p["a"] * prey * predator / (1 + prey)
    growth = prey * (1 + 0.3 * jnp.sin(t) - prey / 4)
    return jnp.stack([growth - eaten, 0.5 * eaten - 0.3 * predator, jnp.cos(prey) - store])


MODEL = sweeps.Model(forced_predation, ["x", "y", "z"], {"a": 1.0}, {"x": 1, "y": 0.5, "z": -1})
RATES = np.linspace(0.5, 2, 19)


@pytest.fixture(scope="module")
def reference():
    def solve(a):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(forced_predation),
            diffrax.Tsit5(),
            *(0.0, 20.0, None, jnp.array([1, 0.5, -1]), {"a": a}),
            stepsize_controller=diffrax.PIDController(rtol=1e-11, atol=1e-13),
        ).ys[0]

    with jax.enable_x64(True):
        return np.asarray(jax.vmap(solve)(RATES))


@pytest.mark.parametrize(
    "settings",
    [
        {"engine": "simd"},
        {"engine": "xla"},
        {"engine": "simd", "coordinates": "linear", "atol": 1e-12},
        {"engine": "simd", "method": "dopri8"},
        {"engine": "simd", "method": "rodas4"},
        *(
            pytest.param({"method": method}, marks=pytest.mark.slow)
            for method in ("dopri5", "bosh3", "heun", "midpoint", "ralston", "kvaerno3", "kvaerno5")
        ),
    ],
    ids=str,
)
def test_engines_agree_with_diffeqsolve(settings, reference):
    dataset = sweeps.sweep(MODEL, {"a": RATES}, solver={"until": 20, "rtol": 1e-9, **settings})
    assert set(kinds(dataset)) == {"stopped"}
    np.testing.assert_allclose(dataset["final"], reference, rtol=2e-6, atol=1e-7)


@pytest.mark.parametrize("coordinates", ["auto", "linear"])
def test_a_trial_step_that_gives_nan_is_retried_smaller(coordinates):
    solver = {"until": 1.9, "coordinates": coordinates}
    dataset = sweep_equations({"y": "-sqrt(y)"}, initial={"y": 1}, solver=solver)
    assert dataset["final"].item() == pytest.approx(0.0025, rel=1e-3)


@pytest.mark.parametrize("coordinates", ["auto", "linear"])
@pytest.mark.parametrize("unit", [1e-10, 1e10])
def test_units_of_time_and_density_do_not_matter(unit, coordinates):
    dataset = sweep_equations(
        {"y": "-y/tau"},
        {"y": [1e-20, 1.0, -1e20]},
        parameters={"tau": unit},
        solver={"until": unit, "coordinates": coordinates},
    )
    np.testing.assert_allclose(dataset["final"][:, 0], dataset["y"] / np.e, rtol=1e-5)


def test_a_model_that_does_not_flatten_runs_on_xla_and_says_why(capsys):
    model = sweeps.Model(lambda t, y, p: -jnp.sort(y), ["a", "b"], initial={"a": 1, "b": 2})
    dataset = sweeps.sweep(model, solver={"until": 1})
    assert dataset.attrs["engine"] == "xla"
    assert "'sort'" in capsys.readouterr().err
    np.testing.assert_allclose(dataset["final"], np.array([1, 2]) / np.e, rtol=1e-5)
    with pytest.raises(sweeps.StudyError, match="simd cannot take this model"):
        sweeps.sweep(model, solver={"engine": "simd"})


@pytest.mark.slow
def test_a_state_fed_only_after_a_delay_still_gets_its_inflow():
    equations = {"a": "-a*(t > 1)", "b": "a*(t > 1)"}
    dataset = sweep_equations(equations, initial={"a": 1, "b": 0}, solver={"until": 2})
    np.testing.assert_allclose(dataset["final"], [1 / np.e, 1 - 1 / np.e], rtol=1e-3)
