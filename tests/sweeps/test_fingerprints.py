"""Whatever a model computes tells it from another, and JAX's settings change nothing."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import Primitive
from pytest import approx

import sweeps
from support import kinds
from sweep_kernels.engines import code_cache
from sweeps.models.tracing import trace_model


def model_of(function, **parameters):
    return sweeps.Model(function, ["x"], parameters, initial={"x": 0.5})


def fingerprint(function):
    return trace_model(model_of(function), {}).fingerprint


def with_slope(slope, function=lambda x: x):
    ruled = jax.custom_jvp(function)
    ruled.defjvp(lambda xs, dxs: (ruled(*xs), slope(xs[0]) * dxs[0]))
    return ruled


def decay_with_slope(slope):
    identity = with_slope(lambda x: slope)
    return model_of(lambda t, y, p: 1 - identity(y))


def calling(function, **options):
    def call(x):
        return jax.pure_callback(function, jax.ShapeDtypeStruct(x.shape, x.dtype), x, **options)

    return call


def test_a_mended_rule_is_compiled_anew_and_resumes_nothing(tmp_path):
    options = {"measure": {"lyapunov": 1}, "store": tmp_path}
    assert sweeps.sweep(decay_with_slope(1.25), **options)["lyapunov"] == approx(-1.25)
    with pytest.raises(sweeps.StudyError, match="the model's code has changed"):
        sweeps.sweep(decay_with_slope(1.0), **options)
    with pytest.raises(sweeps.StudyError, match="its code differs"):
        sweeps.open(tmp_path).sweeps.trajectory(model=decay_with_slope(1.0))
    assert sweeps.sweep(decay_with_slope(1.0), **options, overwrite=True)["lyapunov"] == approx(-1)
    assert sweeps.sweep(decay_with_slope(1.0), **options)["lyapunov"] == approx(-1)


def test_a_rule_that_only_another_rule_calls_is_seen():
    def of(curvature):
        outer = with_slope(with_slope(lambda x: curvature))
        return fingerprint(lambda t, y, p: outer(y))

    assert of(1.0) == of(1.0) != of(2.0)


def test_a_random_key_is_seen():
    def of(seed):
        key = jax.random.key(seed)
        return fingerprint(lambda t, y, p: jax.random.normal(key, (1,)) - y)

    assert of(1) == of(1) != of(2)


def test_what_no_fingerprint_sees_is_noticed_wherever_it_is():
    own = Primitive("own")
    own.def_abstract_eval(lambda x: x)
    in_a_rule = with_slope(calling(np.cos), jnp.sin)
    for function in (
        lambda t, y, p: jnp.sort(y) + calling(np.sin)(y),
        lambda t, y, p: jax.lax.cond(t > 0, calling(np.sin), jnp.sin, y),
        lambda t, y, p: in_a_rule(y),
        lambda t, y, p: own.bind(y),
    ):
        found = fingerprint(function)
        assert found.hidden and found.identity() != found.identity()
    assert not fingerprint(lambda t, y, p: jnp.linalg.solve(jnp.diag(y), jnp.sort(y))).hidden


@pytest.mark.slow
def test_a_callback_runs_in_float64_and_is_never_mistaken_for_another(tmp_path):
    def approach(level):
        excess = with_slope(lambda x: 1.0, calling(lambda x: np.asarray(x) - level))
        return model_of(lambda t, y, p: -excess(jnp.sort(y)))

    assert sweeps.sweep(approach(0.1), store=tmp_path)["final"] == approx(0.1, rel=1e-12)
    with pytest.raises(sweeps.StudyError, match="calls back into Python, so a change"):
        sweeps.sweep(approach(0.3), store=tmp_path)
    assert sweeps.sweep(approach(0.3))["final"] == approx(0.3, rel=1e-12)
    assert jnp.zeros(1).dtype == np.float32


def test_a_callback_without_a_derivative_is_refused_with_what_to_do():
    with pytest.raises(sweeps.StudyError, match=r"jax\.custom_jvp"):
        sweeps.sweep(model_of(lambda t, y, p: calling(np.cos)(y)))


@pytest.mark.slow
def test_a_callback_without_a_derivative_can_be_integrated_to_a_time():
    model = model_of(lambda t, y, p: calling(np.negative)(y))
    dataset = sweeps.sweep(model, solver={"until": 1, "method": "tsit5", "rtol": 1e-11})
    assert dataset["final"] == approx(0.5 / np.e, rel=1e-9)
    with pytest.raises(sweeps.StudyError, match=r"jax\.custom_jvp"):
        dataset.sweeps.equilibria()


def test_a_number_rounded_to_float32_is_noted(capsys):
    tenth, table, half = jnp.array(0.1), jnp.array([0.5, 1 / 3]), jnp.array(0.5)
    for model, note in (
        (
            model_of(lambda t, y, p: tenth - y),
            "model has been rounded to float32: 0.1 is 0.10000000149",
        ),
        (model_of(lambda t, y, p: table.sum() - y), "0.33333334 is 0.33333334327"),
        (model_of(lambda t, y, p: p.a - y, a=tenth), "parameters.a has been rounded"),
        (model_of(lambda t, y, p: half + jnp.array(0.1) * p.a - y, a=2.0**-20), None),
    ):
        sweeps.sweep(model, solver={"until": 1})
        printed = capsys.readouterr().err
        assert note in printed if note else "float32" not in printed


@pytest.mark.slow
def test_strict_settings_of_jax_change_no_result():
    script = """
import sweeps
ds = sweeps.sweep("rosenzweig_macarthur", {"K": [1, 6]}, measure={"lyapunov": 2})
print(ds["kind"].values, len(ds.sweeps.trajectory(K=1)))
print(*ds.sweeps.bifurcations({"parameter": "K", "from": 0.5, "to": 6})["type"])
print(sweeps.sweep("verhulst", {"K": [1, 2]}, solver={"engine": "xla"})["final"].values.round(9).T)
"""
    strict = {"JAX_NUMPY_RANK_PROMOTION": "raise", "JAX_NUMPY_DTYPE_PROMOTION": "strict"}
    environment = os.environ | strict | {"JAX_DEBUG_NANS": "1", "SWEEPS_CACHE": ""}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert "[1 2]" in printed and "hopf" in printed and "[[1. 2.]]" in printed


def test_a_model_may_broadcast_although_the_user_forbids_it():
    with jax.numpy_rank_promotion("raise"):
        model = model_of(lambda t, y, p: (np.ones((2, 1)) * y).sum(0) - 3 * y + 0.7)
        assert kinds(sweeps.sweep(model)) == "equilibrium"


def test_no_code_is_loaded_that_others_could_have_written(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("SWEEPS_CACHE", str(folder := tmp_path / "cache"))
    code_cache.save("a", {}, b"code")
    (entry,) = folder.iterdir()
    assert code_cache.load("a") == ({}, b"code")
    for path, shared, private in (
        (folder, 0o770, 0o755),
        (folder, 0o1777, 0o700),
        (entry, 0o606, 0o644),
    ):
        path.chmod(shared)
        assert code_cache.load("a") is None
        path.chmod(private)
        assert code_cache.load("a")
    assert capsys.readouterr().err.count("others can write") == 1
    code_cache.save("b", {}, b"other")
    entry.replace(next(path for path in folder.iterdir() if path != entry))
    assert code_cache.load("b") is None
