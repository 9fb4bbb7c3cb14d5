"""report.html, as a browser shows it; and the progress bar."""

import shutil
import time

import numpy as np
import pandas as pd
import pytest

import gpucs
from gpucs.location.output import progress
from gpucs.location.search.incumbent import Incumbent

HOSTILE = '</script><img src=x onerror="window.hacked=1"><b>$a_$ %{x}'
TOWNS = pd.DataFrame(
    {
        "id": ["L", "P", "B", "M", "S"],
        "town": ["London", HOSTILE, "Berlin", "Madrid", "Sydney"],
        "lat": [51.51, 48.86, 52.52, 40.42, -33.87],
        "lon": [-0.13, 2.35, 13.4, -3.7, 151.21],
        "demand": [30, 90, 20, 10, 0.01],
    }
)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium)


def opened(browser, path):
    """The page, its errors, and what it has asked for."""
    page, errors, requests = browser.new_context(offline=True).new_page(), [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_selector("#map .point", state="attached")
    return page, errors, requests


@pytest.mark.slow
def test_it_opens_with_no_network_and_text_stays_text(browser, tmp_path):
    answer = gpucs.locate(TOWNS, 2, label="town", open=["B"], out=tmp_path)
    page, errors, requests = opened(browser, tmp_path / "report.html")
    text = page.inner_text("body")
    assert answer.centers == ["P", "B"] or answer.centers == ["B", "P"]
    assert f"{answer.cost:,.2f} (demand × km), proven optimal" in page.inner_text("h1")
    assert "Against the open site alone" in text and "share of demand" in text
    assert HOSTILE in page.inner_text("table >> nth=0")

    star = page.locator("#map .trace").nth(-2).locator(".point").bounding_box()
    page.mouse.move(star["x"] + star["width"] / 2, star["y"] + star["height"] / 2)
    assert HOSTILE in page.wait_for_selector("#map .hovertext").text_content()

    def width():
        return page.evaluate("(([low, high]) => high - low)(document.getElementById('map').layout.xaxis.range)")

    before = width()
    page.click("#map a[data-title='Zoom in'], #map button[data-title='Zoom in']")
    assert width() < before
    assert page.evaluate("window.hacked") is None and not page.locator("img").count()
    assert not errors and requests == [(tmp_path / "report.html").as_uri()]


@pytest.mark.slow
def test_a_range_of_p_shows_its_curve_and_the_warnings(browser, tmp_path):
    with pytest.warns(gpucs.Notice):
        gpucs.locate(TOWNS.rename(columns={"demand": "crates"}), "1..3", objective="cover", radius=400, out=tmp_path)
    page, errors, _ = opened(browser, tmp_path / "report.html")
    assert page.evaluate("document.getElementById('curve').data[0].x") == [1, 2, 3]
    assert "crates" in page.inner_text(".warning") and not errors


def test_the_progress_bar_shows_the_cost_the_bound_and_the_time(monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 0)
    incumbent, shown = Incumbent.none(1), ""
    incumbent.costs, incumbent.bound = np.array([190.0]), 140.0
    with progress.progress_bar("p = 3: ", incumbent, 60, sunk=10):
        for _ in range(600):
            if "gap" in (shown := shown + capsys.readouterr().err):
                break
            time.sleep(0.05)
    assert "p = 3: cost 200, bound 150, gap 25.00%" in shown and "of 60 s" in shown
