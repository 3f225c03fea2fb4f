import contextlib
import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweeps
from support import sweep_equations
from sweeps.cli import main
from sweeps.models.expressions import Expression
from sweeps.study.files import parse_study
from sweeps.study.ranges import Axis

NAJI = '[model]\nname = "naji"\n'
FUNCTION = '[model]\nfunction = "model.py:f"\nstates = ["x"]\n[initial]\nx = 1\n'
CLEAN = (
    '# Température\n[model.equations]\nx = "λ - x"\n[parameters]\n"λ" = -2.0\n[initial]\nx = 1e-3\n'
)


def equation(text):
    return f"[model.equations]\nx = '{text}'\n[initial]\nx = 1"


@pytest.mark.parametrize(
    ("text", "body", "message"),
    [
        ("[model", "", "not valid TOML"),
        ("", "", "model: missing"),
        (NAJI + "[parameters]\nu1 = 1,5", "", "line 4, 'u1 = 1,5'.*decimal comma"),
        (NAJI + "[sweep]\nu1 = [0,5, 1,5]", "", "decimal comma"),
        (NAJI + "[parameters]\nu1 = 'a'", "", "parameters.u1: expected a number"),
        (NAJI + "[parameters]\nu1 = nan", "", "parameters.u1: expected a finite"),
        (NAJI + "[parameters]\nx1 = 1", "", "both a state and a parameter"),
        (NAJI + "[sweep]\nu1 = []", "", "sweep.u1.*empty"),
        (NAJI + "[sweep]\nu1 = [1, 1]", "", "sweep.u1.*repeated"),
        (NAJI + "[sweep]\nu1 = [1]\nu1 = [2]", "", "line 5.*repeated"),
        (NAJI + "[sweep]\nu1 = { from = -1, to = 1, points = 3, scale = 'log' }", "", "zero"),
        (NAJI + "[sweep]\nu1 = { from = 0, to = 1, points = 1e12 }", "", "limit"),
        (NAJI + "[continuation]\nparameter = 'x1'\nfrom = 0\nto = 1", "", "unknown parameter"),
        ("a = " + "[" * 5000, "", "nested"),
        ("#" * 2**23, "", "limit of 4 MB"),
        (equation("(" * 500 + "x" + ")" * 500), "", "equations.x: nested"),
        (equation("x+" * 20_000 + "x"), "", "limit"),
        (equation('__import__("os").system("true")'), "", "not a function"),
        (equation("mean*x") + "\n[sweep]\nmean = [1]", "", "the results use the name 'mean'"),
        (FUNCTION, "return [y[0], y[0]]", "shape"),
        (FUNCTION, "return np.exp(y)", "line 3: it calls NumPy"),
        (FUNCTION, "return y if y[0] > 0 else -y", "line 3: it branches"),
        (FUNCTION.replace("model.py", "other.py"), "", "cannot read"),
    ],
    ids=lambda value: value[-30:],
)
def test_bad_input_is_named_before_anything_is_written(text, body, message, tmp_path, capsys):
    (tmp_path / "study.toml").write_text(text)
    (tmp_path / "model.py").write_text(f"import numpy as np\ndef f(t, y, p):\n    {body}\n")
    assert main(["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 2
    error = capsys.readouterr().err
    assert re.search(f"study.toml: .*{message}", error)
    assert len(error) < 600
    assert not (tmp_path / "out").exists()


def test_a_missing_file_and_a_folder_that_cannot_be_written(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["run", str(tmp_path / "none.toml")]) == 2
    assert main(["run", "naji_u1", "--out", str(tmp_path / "file" / "out")]) == 2
    first, second = capsys.readouterr().err.splitlines()
    assert "no such file" in first
    assert "cannot be written to" in second


@pytest.mark.parametrize(
    "content",
    [
        *map(CLEAN.encode, ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        CLEAN.encode().replace("é".encode(), b"\xe9"),
        *(CLEAN.replace(*change).encode() for change in (
            ("\n", "\r\n"), ("\n", "\r"), ("-2.0", "−2"), ("e-3", "e−3"), ('"λ" ', "λ\u00a0"),
            ('"λ - x"', "“λ - x”"),
        )),
    ],
)  # fmt: skip
def test_files_as_people_save_them(content, tmp_path):
    path = tmp_path / "mon étude.toml"
    path.write_bytes(content)
    assert sweeps.read_study(path) == parse_study(CLEAN)
    assert sweeps.read_study(path)["parameters"] == {"λ": -2}


def test_names_that_python_or_a_library_would_claim():
    parameters = {"gamma": 1, "E": 2, "α": 3, "mean": 4}
    dataset = sweep_equations(
        {"N": "lambda*gamma*E*α*mean - N"},
        {"lambda": [1, 2]},
        parameters=parameters,
        initial={"N": 1},
    )
    np.testing.assert_allclose(dataset["final"][:, 0], [24, 48])


PIECES = [
    *"x()[]{}+-*/^%<>=,.;:'\"\\ \n",
    "**",
    "1",
    "2e9",
    "exp",
    "where",
    "lambda",
    "import",
    "__class__",
    "٣",
    "²",
]


@settings(max_examples=400, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=20))
def test_any_text_is_arithmetic_or_a_clear_error(text):
    with contextlib.suppress(sweeps.StudyError):
        assert isinstance(parse_study(f"title = {text}"), dict)
    with contextlib.suppress(sweeps.StudyError), np.errstate(all="ignore"):
        expression = Expression(text, "here")
        expression.check_names(["x"])
        assert np.asarray(expression.evaluate({"x": np.float64(2)}, np)).dtype.kind == "f"


def test_opening_a_store_runs_no_code_from_it(tmp_path):
    sweeps.sweep("verhulst", store=tmp_path)
    (tmp_path / "model.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    root = json.loads((tmp_path / "sweep.zarr/zarr.json").read_text())
    study = json.loads(root["attributes"]["study"])
    study["model"] = {"function": f"{tmp_path}/model.py:f", "states": ["x"]}
    root["attributes"]["study"] = json.dumps(study)
    (tmp_path / "sweep.zarr/zarr.json").write_text(json.dumps(root))
    with pytest.raises(sweeps.StudyError, match="never runs code"):
        sweeps.open(tmp_path).sweeps.plot()
    assert not (tmp_path / "ran").exists()


def test_too_many_points_are_refused_before_an_axis_is_built(monkeypatch):
    monkeypatch.delattr(Axis, "parse")
    axes = {f"a{i}": {"from": 0, "to": 1, "points": 2**24} for i in range(16)}
    with pytest.raises(sweeps.StudyError, match="above the limit of 100,000,000,000"):
        sweeps.sweep("naji", axes)


@pytest.mark.parametrize("level", ["1 + x*({})", "-(1 - x*{})", "max(0, 1 - x*{})", "x^({})"])
def test_a_formula_may_be_nested_a_hundred_brackets_deep(level):
    text, value, x = "x", 0.5, 0.5
    for _ in range(100):
        text, value = level.format(text), eval(level.format(f"({value})").replace("^", "**"))
    assert Expression(text, "here").evaluate({"x": x}, np) == pytest.approx(value)
    with pytest.raises(sweeps.StudyError, match="limit of 100 brackets"):
        Expression(level.format(text), "here")
