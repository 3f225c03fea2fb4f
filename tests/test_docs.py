"""The examples in the manual are run as they stand."""

import re
from pathlib import Path

import pytest

from sweeps.cli import main
from sweeps.study.files import read_study, shipped_studies
from sweeps.study.study import build_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"(?<!<!-- not run -->\n)```(python|toml)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.name == "README.md" else pytest.mark.slow)
        for page in PAGES
        if EXAMPLE.search(page.read_text(encoding="utf-8"))
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, study = {}, ""
    for language, text in EXAMPLE.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(text, names)
        else:
            study = text if "[model" in text else study + text
            Path("study.toml").write_text(study, encoding="utf-8")
            assert main(["run", "study.toml", "--overwrite"]) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^):#]+)\)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("name", shipped_studies())
def test_shipped_studies_are_valid(name):
    assert build_study(read_study(name)).title


def test_the_gallery_has_every_shipped_study():
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert set(re.findall(r"\.\./studies/(\w+)\.toml", gallery)) == set(shipped_studies())
