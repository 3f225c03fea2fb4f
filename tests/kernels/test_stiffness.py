import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from support import fell_back_to_xla, sweep_equations
from sweep_kernels.integrate.rosenbrock import Rodas4
from sweep_kernels.integrate.system import System
from sweep_kernels.integrate.trajectory import Solver


def test_rodas4_converges_with_order_four():
    def field(t, y, _):
        return jnp.stack([y[1] * jnp.cos(t), -jnp.sin(y[0]) - 0.3 * y[1] ** 3 + t])

    with jax.enable_x64(True):
        solve = jax.jit(
            lambda dt: diffrax.diffeqsolve(
                diffrax.ODETerm(field), Rodas4(), 0.0, 1.0, dt, jnp.array([1.0, 0.5])
            ).ys[0]
        )
        errors = [np.abs(solve(1 / n) - solve(1 / 2048)).max() for n in (32, 64, 128)]
    assert -np.diff(np.log2(errors)) == pytest.approx(4, abs=0.25)


def test_only_the_stiff_points_change_solver(monkeypatch):
    stiff, launch = set(), System.launch

    def record(self, table, stage, variant, points):
        stiff.update(points.tolist() if variant == Solver.STIFF else ())
        launch(self, table, stage, variant, points)

    monkeypatch.setattr(System, "launch", record)
    dataset = sweep_equations(
        {"x": "k*(cos(t) - x) - sin(t)"},
        {"k": [0.5, 1e9], "x": [1]},
        solver={"until": 200, "max_steps": 50_000},
    )
    np.testing.assert_allclose(dataset["final"].squeeze(), np.cos(200), rtol=1e-4)
    assert stiff == {1}


def test_robertsons_problem_runs_on_simd():
    equations = {"a": "1e4*b*c - 0.04*a", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    dataset = sweep_equations(equations, initial={"a": 1, "b": 0, "c": 0}, solver={"until": 1e5})

    def field(t, y):
        first, second = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [-first, first - second, second]

    reference = solve_ivp(field, (0, 1e5), [1, 0, 0], "LSODA", rtol=1e-11, atol=1e-18)
    np.testing.assert_allclose(dataset["final"], reference.y[:, -1], rtol=1e-4)
    assert not fell_back_to_xla(dataset)
