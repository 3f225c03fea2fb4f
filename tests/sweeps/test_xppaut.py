"""XPPAUT files. The expected readings are those of xppaut 6.11."""

import shutil
import subprocess
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweeps
from sweeps.cli import main
from sweeps.models.files.reading import translate
from sweeps.study.study import build_study
from sweeps.study.writing import draft_text

CELL = """# A cell with an adapting reset
p I=2, Gamma=.5 jump=0.25
number half=0.5
!drive=I*gamma
init V=0.2
w(0)=0.1
leak=v*GAMMA
f(u,k)=k*u+w
dV/dt=DRIVE-leak-\\
  f(0,1)*half
w'=-w
aux P.E.=leak+1
global 1 v-1 {v=0; w=w+jump+f(v,1)/10}
@ total=8, dt=0.0001, njmp=5000
done
This is not read.
"""


def read(text):
    return translate("m.ode", text if isinstance(text, bytes) else text.encode())


def value_of(formula, declarations=""):
    draft = read(f"{declarations}\nx'=0\naux q={formula}")
    study = build_study(tomllib.loads(draft_text(draft)))
    return study.formulas.scope(study.parameters)["q"]


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("2^3^2", 64), ("-2^2", -4), ("3-1<1", 3), ("-1<0", 0), ("1|0*0", 1), ("2+1&0", 2),
        ("2**-1", 0.5), ("8/4/2", 1), ("8/(4/2)", 4), ("1-(2-3)", 2), ("(-2)^2", 4),
        ("log(exp(2))", 2), ("heav(0)+sign(0)", 1), ("mod(-1,3)", 2), ("flr(-.5)", -1),
        ("if(1>2)then(5)else(3)^2", 9), ("not(0)+1", 2), ("MAX(1,2e1)", 20),
        ("sum(1,4)of(i'^2)", 30), ("sum(1,2)of(i'*sum(1,3)of(i'))", 18),
    ],
)  # fmt: skip
def test_formulas_bind_as_in_xppaut(formula, value):
    assert value_of(formula) == pytest.approx(value)


def test_arrays_blocks_and_shifts():
    lines = "par n=3,a=2\nu[1..3]'=0\nu[1..3](0)=a*[j]\n"
    lines += "%[0..1]\nz[j]=[j-3]^2+u[j+1]\n%\ng(k)=shift(u1,k)"
    assert value_of("sum(0,n-1)of(g(i'))+100*z1", lines) == 12 + 800
    draft = read(f"{lines}\nx'=sum(0,n-1)of(g(i'))")
    assert "n" not in draft.parameters
    assert "n sets an index" in draft.notes[0]


def test_a_file_becomes_a_study():
    draft = read(CELL)
    assert draft.equations == {"V": "drive - leak - f(0, 1)*half", "w": "-w"}
    assert draft.parameters == {"I": 2, "Gamma": 0.5, "jump": 0.25, "drive": "I*Gamma"}
    assert (draft.initial, draft.outputs, draft.notes) == ({"V": 0.2, "w": 0.1}, ["P_E"], [])
    assert draft.events == [
        {"when": "V - 1 >= 0", "set": {"V": "0", "w": "w + jump + (1*0 + w)/10"}}
    ]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("xppaut"), reason="needs xppaut")
def test_the_trajectory_is_that_of_xppaut(tmp_path):
    (tmp_path / "cell.ode").write_text(CELL)
    command = ["xppaut", "cell.ode", "-silent", "-outfile", "o.dat"]
    subprocess.run(command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True, check=True)
    theirs = np.loadtxt(tmp_path / "o.dat")
    ours = sweeps.sweep(tmp_path / "cell.ode").sweeps.trajectory(times=theirs[:, 0].round(3))
    assert len(theirs) > 10
    np.testing.assert_allclose(ours, theirs[:, 1:], atol=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_however_it_was_saved(encoding, end):
    assert read(f"# Müller\n{CELL}".replace("\n", end).encode(encoding)) == read(CELL)


@pytest.mark.parametrize("text", ["x(t+1)=x/2+t\n@ t0=3", "x'=x/2+t\n@ METH=discrete,t0=3"])
def test_maps_and_the_first_time(text):
    assert (read(text).is_discrete, read(text).equations) == (True, {"x": "x/2 + (t + 3)"})


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("par a=1/2\nx'=a", "line 1: a is 1, as XPPAUT reads '1/2'"),
        ("x'=if(x-1>0)then(1)else(0)", "line 1: XPPAUT compares before it adds"),
        ("x'=1\n# old \\\ny'=2", "line 3 is part of a comment"),
        ("a=b\nb=1\nx'=a", "line 1: b is defined further down"),
        ("x'=x/(x+x)", "0/0 is 0"),
    ],
)
def test_what_the_author_may_not_have_meant_gets_a_note(text, note):
    (found,) = read(text).notes
    assert note in found


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("y'=delay(x,1)", r"delays \(delay\)"), ("wiener w", "noise"), ("y=ran(1)", "random"),
        ("table w w.tab", "tables"), ("0=x+1", "algebraic"), ("markov z 2", "Markov"),
        ("y=int{exp(-t)#x}", "integral"), ("#include other.ode", "reads another file"),
        ("export {x} {y}", "compiled code"), ("option o.opt", "another file"),
        ("X=2", "is a state already, from line 1"), ("y=z", "'z' has no value"),
        ("y=y+1", "cycle"), ("y=(1", r"expected '\)'"), ("y=shift(x,5)", "lies outside"),
        ("y=shift(x,x)", "cannot depend on 'x'"), ("u[1..2000]'=0", "limit of 2,000"),
        ("u[1..999999999]=0", "limit of 50,000 lines"), ("y=sum(1,1e9)of(x)", "limit of 20,000"),
        ("y=" + "(" * 101 + "1" + ")" * 101, "limit of 100 brackets"),
    ],
)  # fmt: skip
def test_what_cannot_be_taken_is_refused_by_name_and_line(line, message):
    with pytest.raises(sweeps.StudyError, match=f"m.ode: line 2.*{message}"):
        read(f"x'=-x\n{line}")


PIECES = [
    *CELL.split(),
    *"()[]{}'=,;^!%#@\\\n\n\n j0",
    "[1..3]",
    "sum(0,2)of(",
    "shift(",
    "i'",
    "if(",
    "é",
    "\0",
]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(st.integers(0, len(CELL)), st.integers(0, 4), st.sampled_from(PIECES)), max_size=3
    )
)
def test_a_mangled_file_is_refused_or_gives_a_study_that_reads_back(edits):
    text = CELL
    for at, cut, piece in edits:
        text = text[:at] + piece + text[at + cut :]
    try:
        draft = read(text)
    except sweeps.StudyError as error:
        assert str(error).startswith("m.ode: ")
    else:
        assert tomllib.loads(draft_text(draft))["model"]["equations"] == draft.equations


def test_a_file_runs_as_it_stands_and_its_names_may_be_ours(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.ode").write_text(
        "par kind=2,gamma=1\nperiod'=kind-gamma*period\naux exp=2*period"
    )
    assert main(["run", "m.ode"]) == 0
    assert "period (state)" in (tmp_path / "results/m/equilibria.csv").read_text()
    (tmp_path / "s").mkdir()
    (tmp_path / "s/a.toml").write_text('[model]\nfile = "../m.ode"\n[sweep]\nkind = [1, 3]')
    assert main(["run", "s/a.toml"]) == 0
    assert "they call yours 'kind_'" in capsys.readouterr().err
    assert main(["convert", "m.ode"]) == 0
    assert tomllib.loads(capsys.readouterr().out)["parameters"] == {"kind": 2, "gamma": 1}
    assert sweeps.Model.from_file("m.ode", parameters={"gamma": 5}).parameters["gamma"] == 5
    with pytest.raises(sweeps.StudyError, match="did you mean 'gamma'"):
        sweeps.sweep("m.ode", parameters={"Gamma": 1})
    (tmp_path / "m.ode").unlink()
    ds = sweeps.open("results/a")
    assert ds.output_mean.sel(kind_=3).item() == pytest.approx(6)
    assert ds.sweeps.equilibria(kind_=3)["period (state)"].item() == pytest.approx(3)
