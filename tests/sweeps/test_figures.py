import tomllib

import matplotlib.pyplot as plt
import numpy as np
import pytest

import sweeps
from sweeps.cli import main
from sweeps.figures.choice import drawings_for
from sweeps.models.builtin import BUILT_IN
from sweeps.study.study import build_study

K, M, N, P = np.linspace(1, 4, 4), [0.3, 0.8], [0.5, 1, 2], [0.5, 1]
SAMPLE = {"count": 8, "ranges": {"N": {"from": 0.1, "to": 2}}}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("axes", "sample", "figures"),
    [
        ({}, None, "time_series phase_portrait"),
        ({"K": K}, None, "diagram orbits lyapunov"),
        ({"K": K, "m": M}, None, "regimes period lyapunov"),
        ({"K": K, "m": M, "r": [1, 2], "e": [0.5]}, None, "regimes period lyapunov"),
        ({"N": N, "P": P}, None, "basins lyapunov"),
        ({"K": K, "N": N, "P": P}, None, "fractions basins orbits period lyapunov"),
        ({}, SAMPLE, "samples"),
        ({"K": K, "m": M}, SAMPLE, "coexistence"),
    ],
)
def test_figures_follow_the_shape_of_the_study(axes, sample, figures):
    dataset = sweeps.sweep("rosenzweig_macarthur", axes, sample=sample, measure={"lyapunov": 1})
    assert list(drawings_for(dataset)) == figures.split()
    for name in figures.split():
        ax = plt.subplots()[1]
        assert dataset.sweeps.plot(name, ax=ax) is ax
        assert ax.has_data()
    assert dataset.sweeps.plot().has_data()


def test_a_slice_is_stated_and_users_text_stays_text():
    axes = {"u1": [1, 2], "u2": [1, 2], "u3": [1, 2], "u4": [1, 1.25, 2]}
    figure = sweeps.sweep("naji", axes, title=r"$\bad{ <b>$").sweeps.plot().figure
    figure.canvas.draw()
    assert figure.get_suptitle().splitlines()[1] == "u4 = 1.25"
    assert [ax.get_title() for ax in figure.axes] == ["u3 = 1", "u3 = 2"]


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_model_prints_its_equations_and_a_valid_study(name, capsys):
    assert main(["models", name]) == 0
    text = capsys.readouterr().out
    study = build_study(tomllib.loads(text))
    assert all(f"# {state}' = " in text for state in study.model.states)
