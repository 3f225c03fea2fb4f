"""What the terminal tells a newcomer."""

import pytest

from sweeps.cli import main

REST = "\n[parameters]\nr = 1\n[initial]\nN = 1\nP = 1\n"


def run(tmp_path, capsys, study, *flags):
    (path := tmp_path / "study.toml").write_text(study, encoding="utf-8")
    main(["run", str(path), "--out", str(tmp_path / "out"), *flags])
    return "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("dN/dt = r*N", 'is N = "r*N"'),
        ('N\' = "r*N"', "name the state alone"),
        ('"dN/dt" = "r*N"', 'as in N = "..."'),
        ('N = "N(1 - N)"', "for a product write N*(...)"),
        ('N = "e^N"', "write e^x as exp(x)"),
        ('N = "N*[1 - N]"', "use round brackets"),
        ('N = "r - NP"', "for a product write N*P"),
        ('N = "heav(N)"', "(x > 0)"),
        ('N = "-N"\n[solver]\nmethod = "ode45"', "the nearest here is 'dopri5'"),
    ],
)
def test_a_hint_fits_the_mistake(line, hint, tmp_path, capsys):
    assert hint in run(tmp_path, capsys, f'[model.equations]\nP = "-P"\n{line}{REST}')


def test_a_swept_parameter_that_nothing_uses_is_pointed_out(tmp_path, capsys):
    study = f'[model.equations]\nP = "-P"\nN = "1 - N"{REST}[sweep]\nr = [1, 2]'
    assert "'r' is varied, but no equation uses it" in run(tmp_path, capsys, study, "--dry-run")


def test_the_summary_says_where_a_model_is_bistable_and_keeps_the_rest_for_verbose(
    tmp_path, capsys
):
    study = """
        model.equations.x = "a + x - x^3"
        parameters.a = 0
        sweep = { a = [-1, -0.2, 0.2, 1], x = [-2, 2] }
        continuation = { parameter = "a", from = -1, to = 1 }
    """
    text = run(tmp_path, capsys, study)
    assert "Bistable for a = -0.2 to 0.2" in text and "stable node" in text
    assert len(text.splitlines()) <= 24 and "simd" not in text and "Ends of" not in text
    assert "j" not in (tmp_path / "out" / "equilibria.csv").read_text()
    assert "Ends of branches" in run(tmp_path, capsys, study, "--verbose")
