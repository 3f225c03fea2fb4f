"""The tests, and each lack that is cheap to bring about, from start to end."""

import jax.numpy as jnp
import numpy as np
import pytest

from stage_support import logarithms, system_of
from sweep_kernels.dynamics.driven import DrivenFlow
from sweep_kernels.points import Points, Question
from sweep_kernels.reasons import Reason
from sweep_kernels.solve import solve


def hopf(x, y, z, a):
    """A cycle of radius sqrt(a) and period 2 pi, if a > 0."""
    growth = a - x**2 - y**2
    return growth * x - y, growth * y + x, -z


def centre(x, y, z, a):
    return -y, x, -z


def lorenz(x, y, z, a):
    return 10 * (y - x), x * (a - z) - y, x * y - 8 / 3 * z


def langford(x, y, z, a):
    """An attracting torus at a = 0.7."""
    rise = 0.6 + 0.95 * z - z**3 / 3 - (x**2 + y**2) * (1 + 0.25 * z)
    return (z - a) * x - 3.5 * y, 3.5 * x + (z - a) * y, rise


def growth(x, y, z, a):
    return a * x, -y, -z


def square(x, y, z, a):
    return x**2, -y, -z


def edge(x, y, z, a):
    """No float lies exactly on the edge of the domain."""
    return jnp.sqrt(2 - x**2) + a, 0 * y, 0 * z


def line_of_roots(x, y, z, a):
    return y, -y, -z


def saddle(x, y, z, a):
    return x - 1, 1 - y, -z


MODELS = (hopf, centre, saddle, lorenz, langford, growth, square, edge, line_of_roots)


def any_model(t, x, p):
    """The first parameter chooses, so that all share their kernels."""
    rates = jnp.zeros(3)
    for number, model in enumerate(MODELS):
        rates = jnp.where(p[0] == number, jnp.stack(model(*x, p[1])), rates)
    return rates


def solve_one(system, start, parameters, **question):
    points = Points(np.array(start, float)[:, None], np.array(parameters, float)[:, None])
    return solve(system, points, Question(**question))


def solve_model(model, a, start, **question):
    return solve_one(
        system_of(any_model, 3, parameters=2), start, (MODELS.index(model), a), **question
    )


@pytest.mark.parametrize(
    ("model", "a", "start", "reason", "final"),
    [
        (lorenz, 10, (5, 5, 9), Reason.PROVED, (24**0.5, 24**0.5, 9)),
        (edge, 0, (0, 0, 0), Reason.HALTED_AT_EDGE, (2**0.5, 0, 0)),
        (line_of_roots, 0, (1, 2, 1), Reason.ARRIVED_ON_CONTINUUM, (3, 0, 0)),
    ],
)
def test_equilibria(model, a, start, reason, final):
    outcome = solve_model(model, a, start)
    assert Reason(outcome.reason[0]) == reason
    assert outcome.final[:, 0] == pytest.approx(final, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "start", "reason"),
    [(hopf, (0.1, 0, 1), Reason.STABLE_CYCLE), (centre, (2, 0, 0), Reason.NEUTRAL_CYCLE)],
)
def test_cycles(model, start, reason):
    outcome = solve_model(model, 4, start)
    assert Reason(outcome.reason[0]) == reason
    assert outcome.period[0] == pytest.approx(2 * np.pi, rel=1e-6)
    assert outcome.maximum[:, 0] == pytest.approx((2, 2, 0), abs=1e-4)


@pytest.mark.parametrize(
    ("model", "a", "start", "max_steps", "reason"),
    [
        (growth, 1, (1, 0, 0), 10**6, Reason.ESCAPED),
        (square, 0, (1, 0, 0), 10**6, Reason.BLEW_UP),
        (lorenz, 28, (1, 1, 1), 10**6, Reason.SUSTAINED_DIVERGENCE),
        (lorenz, 28, (1, 1, 1), 15_000, Reason.DIVERGENCE_TO_THE_END),
        (langford, 0.7, (0.1, 0, 0), 10**6, Reason.EVER_CLOSER_RETURNS),
        (edge, 1, (0, 0, 0), 10**6, Reason.FIELD_NOT_FINITE),
        (edge, 0, (2, 0, 0), 10**6, Reason.FIELD_NOT_FINITE),
        (saddle, 0, (1, 1, 0), 10**6, Reason.RESTS_ON_UNSTABLE),
        (lorenz, 28, (1, 1, 1), 96, Reason.STILL_IN_TRANSIT),
        (lorenz, 28, (1, 1, 1), 2916, Reason.WEAK_DIVERGENCE),
        (hopf, -1e-4, (1, 0, 0), 1296, Reason.SLOW_APPROACH),
        (langford, 0.7, (0.1, 0, 0), 14_761, Reason.RANGE_DRIFTS),
    ],
)
def test_reasons(model, a, start, max_steps, reason):
    outcome = solve_model(model, a, start, max_steps=max_steps)
    assert (Reason(outcome.reason[0]), outcome.kind[0]) == (reason, reason.kind)


def may_leonard(t, x, p):
    return x * (1 - x - p[0] * jnp.roll(x, -1) - p[1] * jnp.roll(x, 1))


def test_may_and_leonards_competitors_tend_to_a_heteroclinic_cycle():
    system = system_of(may_leonard, 3, structure=logarithms(0, 1, 2), parameters=2)
    outcome = solve_one(system, (0.5, 0.3, 0.1), (0.8, 1.5))
    assert Reason(outcome.reason[0]) == Reason.EVER_DEEPER_RETURNS
    assert outcome.maximum[:, 0] == pytest.approx(1, abs=1e-3)


def chirp(t, x, p):
    return jnp.sin(t**2) - x


def test_a_model_that_keeps_depending_on_time_is_left_undecided():
    outcome = solve_one(system_of(chirp, 1, DrivenFlow, parameters=1), (1,), (0,), max_steps=96)
    assert Reason(outcome.reason[0]) == Reason.DEPENDS_ON_TIME
