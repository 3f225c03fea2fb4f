import shutil
import tomllib

import pytest

from support import serving
from sweeps.service.starters import starters
from sweeps.study.files import read_study
from sweeps.study.study import build_study

STUDY = """title = "<img src=x> & co"
[model]
name = "naji"
[sweep]
u1 = { from = 0.8, to = 2.2, points = 40 }
u2 = { from = 0.5, to = 2.0, points = 30 }
[continuation]
parameter = "u1"
from = 0.8
to = 2.2
second = { parameter = "u2", from = 0.5, to = 2.0 }
"""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_edit_run_hover_click_and_refine(tmp_path):
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=90_000)
    with serving(tmp_path / "results") as (url, _), sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, errors, requests = browser.new_page(viewport={"width": 1400, "height": 1000}), [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        expect(page.locator("#verdict")).to_have_text("Points: 4,800")
        assert "[model.equations]" in page.input_value("#study")
        page.on("dialog", lambda dialog: dialog.accept("Close-up"))
        (tmp_path / "cell.ode").write_text("par a=2\nv'=a-v")
        page.set_input_files("#upload", tmp_path / "cell.ode")
        expect(page.locator("#verdict")).to_have_text("Points: 1")
        assert 'v = "a - v"' in page.input_value("#study")
        page.fill("#study", STUDY.replace("u2 =", "uu2 ="))
        expect(page.locator("#verdict")).to_contain_text("did you mean 'u2'")
        page.fill("#study", STUDY)
        page.reload()
        expect(page.locator("#study")).to_have_value(STUDY)
        page.click("#run")
        expect(page.locator("#title")).to_have_text("<img src=x> & co (done)")
        expect(page.locator("#legend")).not_to_contain_text("pending")

        box = page.locator("#map .nsewdrag").bounding_box()

        def at(across, up):
            return box["x"] + across * box["width"], box["y"] + (1 - up) * box["height"]

        page.mouse.move(*at(0.05, 0.9))
        expect(page.locator("#hover")).to_contain_text("E6: x1, x3, x4")
        page.mouse.click(*at(0.05, 0.9))
        expect(page.locator("#equilibria")).to_contain_text("E6")
        expect(page.locator("#series .trace")).to_have_count(5)
        expect(page.locator("#map .legend")).to_contain_text("transcritical")
        before = page.inner_text("#equilibria")
        page.locator("#parameters input[name=u6]").press("End")
        expect(page.locator("#chosen")).to_contain_text("u6 = ")
        assert page.inner_text("#equilibria") != before
        with page.expect_download() as download:
            page.get_by_role("link", name="PDF").first.click()
        assert download.value.path().read_bytes().startswith(b"%PDF")

        page.evaluate("scrollTo(0, 0)")
        page.mouse.move(*at(0.25, 0.25))
        page.mouse.down()
        page.mouse.move(*at(0.5, 0.5), steps=5)
        page.mouse.up()
        page.click("#refine")
        expect(page.locator("#jobs li")).to_have_count(2)
        finer = tomllib.loads(page.input_value("#study"))
        for table in (finer["sweep"]["u1"], finer["continuation"]):
            assert (table["from"], table["to"]) == pytest.approx((1.14, 1.5), abs=0.01)
        expect(page.locator("#point")).to_be_hidden()

        page.click("#rename")
        expect(page.locator("#title")).to_have_text("Close-up (done)")
        page.click("#delete")
        expect(page.locator("#jobs li")).to_have_count(1)
        page.click("#jobs button")
        expect(page.locator("#study")).to_have_value(STUDY)
    assert not errors
    assert all(each.startswith((url, "data:", "blob:")) for each in requests)


@pytest.mark.slow
def test_every_starter_shows_its_equations_and_is_the_shipped_study():
    for name, text in starters().items():
        own, shipped = (build_study(x) for x in (tomllib.loads(text), read_study(name)))
        assert "[model.equations]" in text
        assert (own.parameters, own.dimensions) == (shipped.parameters, shipped.dimensions)
