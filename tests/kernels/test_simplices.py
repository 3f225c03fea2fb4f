"""Frequencies keep to their simplex in any units."""

import numpy as np
import pytest

from support import kinds, sweep_equations
from sweep_kernels.structure.probes import Probes
from sweep_kernels.structure.structure import find_structure

PAYOFFS = np.array([[0, -2, 1], [1, 0, -2], [-2, 1, 0]])


def game(payoffs, is_reduced=False):
    """The parameters are the states' totals. A reduced game leaves out the last strategy."""

    def field(_, x, totals):
        shares = x / totals
        shares = np.vstack([shares, 1 - shares.sum(axis=0)]) if is_reduced else shares
        fitness = payoffs @ shares
        return x * (fitness - (shares * fitness).sum(axis=0))[: len(x)]

    return field


def simplices_of(field, start, parameters):
    probes = Probes(field, np.reshape(start, (-1, 1)), np.reshape(parameters, (len(start), -1)))
    with np.errstate(all="ignore"):
        return find_structure(probes, np.zeros(len(start), bool)).simplices


@pytest.mark.parametrize("is_reduced", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_the_weights_of_a_game_are_found(seed, is_reduced):
    random, n = np.random.default_rng(seed), 3 + seed % 4
    payoffs = random.normal(size=(n, n)) * (1 - np.eye(n) * (seed % 3 == 0))
    shares = random.dirichlet(np.full(n, 0.5))[: n - is_reduced]
    totals = 10 ** random.uniform(-9, 9, len(shares))
    (simplex,) = simplices_of(game(payoffs, is_reduced), shares * totals, totals)
    np.testing.assert_allclose(simplex.weights * totals, 1, 1e-12)


def test_weights_follow_swept_totals():
    totals = 10 ** np.random.default_rng(0).uniform(0, 2, (3, 20))
    (simplex,) = simplices_of(game(PAYOFFS), [0.5, 0.3, 0.2], totals)
    np.testing.assert_allclose(simplex.weights_at(totals) * totals, 1, 1e-12)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("total", [3e-9, 100, 7e9])
def test_one_frequency_is_bounded_from_a_rare_start(total, power):
    (simplex,) = simplices_of(lambda _, x, n: x * (n - x) ** power, [1e-7 * total], [total])
    assert simplex.weights[0] * total == pytest.approx(1, 1e-12)


@pytest.mark.parametrize(("leak", "count"), [(0, 1), (1e-9, 0)])
def test_a_face_that_leaks_is_no_simplex(leak, count):
    def field(t, x, totals):
        return game(PAYOFFS)(t, x, totals) + leak * x * x[[1, 1, 0]] ** 2 / 1e4

    assert len(simplices_of(field, [50, 30, 20], [100] * 3)) == count


@pytest.mark.slow
@pytest.mark.parametrize("z", ["z", "(N - x - y)"])
def test_a_game_in_per_cent_is_heteroclinic(z):
    mean = f"(x*y + y*{z} + {z}*x)/N^2"
    equations = {"x": f"x*(({z} - 2*y)/N + {mean})", "y": f"y*((x - 2*{z})/N + {mean})"}
    initial = {"x": "0.5*N", "y": "0.3*N"}
    if z == "z":
        equations["z"], initial["z"] = f"z*((y - 2*x)/N + {mean})", "0.2*N"
    dataset = sweep_equations(equations, {"N": [0.01, 1, 100, 1e6]}, initial=initial)
    assert kinds(dataset) == ["heteroclinic"] * 4
