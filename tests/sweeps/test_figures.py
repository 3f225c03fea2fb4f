import tomllib

import matplotlib.pyplot as plt
import numpy as np
import pytest

import sweeps
from sweeps.cli import main
from sweeps.figures.choice import drawings_for
from sweeps.figures.labels import symbol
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


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("beta1", "β₁"),
        ("b_2", "b₂"),
        ("Omega", "Ω"),
        ("lambda", "λ"),
        ("u1", "u1"),
        ("mutual", "mutual"),
    ],
)
def test_greek_names_show_as_letters(name, shown):
    assert symbol(name) == shown


def test_states_labels_and_scales_can_be_chosen_and_the_users_axes_keep_their_sizes():
    dataset = sweeps.sweep("rosenzweig_macarthur", {"K": K}, output={"labels": {"K": "$K_{max}$"}})
    with plt.rc_context({"font.size": 17}):
        ax = plt.subplots()[1]
        dataset.sweeps.plot(ax=ax, states=["P"], log=["K"], labels={"P": r"lynx $\nonsense$"})
    ax.figure.canvas.draw()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$K_{max}$", r"lynx \$\nonsense\$")
    assert ax.get_xscale() == "log" and ax.xaxis.label.get_size() == 17
    assert dataset.isel(K=3).sel(state="P").sweeps.plot().get_ylabel() == "P"
    with pytest.raises(sweeps.StudyError, match="plot: states: unknown name 'Q'"):
        dataset.sweeps.plot(states=["Q"])


@pytest.mark.slow
def test_a_portrait_of_two_states_shows_what_organises_the_plane():
    model = {"equations": {"x": "x*(3 - x - 2*y)", "y": "y*(2 - x - y)"}}
    dataset = sweeps.sweep(model, initial={"x": 0.5, "y": 2})
    ax = dataset.sweeps.plot("phase_portrait", states=["y", "x"])
    legend = {text.get_text() for text in ax.figure.legends[0].get_texts()}
    assert {"x nullcline", "stable manifold", "saddle", "stable equilibrium"} <= legend
    (saddles,) = (line.get_xydata() for line in ax.lines if line.get_label() == "saddle")
    assert ax.get_xlabel() == "y" and saddles.tolist() == [pytest.approx([1, 1])]


@pytest.mark.slow
def test_periods_are_told_apart_and_figures_come_in_the_formats_asked_for(tmp_path, capsys):
    (study := tmp_path / "study.toml").write_text(
        'model.name = "hastings_powell"\nsweep.b1 = [2.2, 2.33]\noutput.formats = ["pdf", "svg"]'
    )
    command = ["run", str(study), "--out", str(tmp_path / "out")]
    assert main(command) == 0 and "period 1 → period 2" in capsys.readouterr().out
    assert b"/FontFile2" in (tmp_path / "out" / "diagram.pdf").read_bytes()
    assert "period 2: x, y, z" in (tmp_path / "out" / "diagram.svg").read_text("utf-8")
    assert main([*command, "--set", 'output.formats=["png"]']) == 0  # needs no new sweep
