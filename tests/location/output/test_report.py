"""report.html, as a browser shows it; and the progress bar."""

import shutil
import time

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gpucs
from gpucs.location.output import progress
from gpucs.location.search.incumbent import Incumbent

HOSTILE = '</script><img src=x onerror="window.hacked=1"><b>$a_$ %{x}'
CUT_TABLES = "[...document.querySelectorAll('.table, body')].filter(each => each.scrollWidth > each.clientWidth).length"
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


def opened(browser, path, width=1200):
    """The page, its errors, and what it has asked for."""
    page, errors, requests = (
        browser.new_context(offline=True, viewport={"width": width, "height": 800}).new_page(),
        [],
        [],
    )
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_selector(".point", state="attached")
    return page, errors, requests


@pytest.mark.slow
def test_it_opens_with_no_network_and_text_stays_text(browser, tmp_path):
    answer = gpucs.locate(TOWNS, 2, label="town", open=["B"], out=tmp_path)
    page, errors, requests = opened(browser, tmp_path / "report.html")
    text = page.inner_text("body")
    assert answer.centers == ["P", "B"] or answer.centers == ["B", "P"]
    assert page.inner_text("h1").startswith("Keep B (Berlin); open P (</script>")
    assert f"{answer.cost:,.2f} (demand × km), proven optimal" in text
    assert "Against the open site alone" in text and "share of demand" in text
    assert HOSTILE in page.inner_text("table >> nth=0")

    page.locator("#map").scroll_into_view_if_needed()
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
    assert page.locator("#map .point").count() and not page.locator("a[href$='.html']").count()
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == 3
    assert "crates" in page.inner_text(".warning") and not errors
    assert page.evaluate("document.getElementById('gains').data[0].y") == pytest.approx([20, 20])
    assert "do not say how many to open" in page.inner_text("h1") and "demand within 400 km" in page.inner_text(
        "table >> nth=0"
    )


@pytest.mark.slow
@pytest.mark.parametrize("width", [1200, 380])
def test_a_network_has_its_decision_costs_and_rules_and_no_label_covers_another(width, browser, tmp_path, request):
    given = {"sites_sheet": "Sites", "plants_sheet": "Plants", "fixed_cost": "rent", "today": "today", "rate": 0.25}
    book = request.config.rootpath / "docs" / "examples" / "network.xlsx"
    answer = gpucs.locate(
        book, **given, inbound_rate=0.05, budget=600_000, max_distance=300, currency="<€>", out=tmp_path
    )
    page, errors, _ = opened(browser, tmp_path / "report.html", width)
    text = page.inner_text("body")
    assert f"That costs <€>{round(answer.cost, -3):,.0f}," in page.inner_text(
        "h1"
    ) and "less than today" in page.inner_text("h1")
    assert all(part in text for part in ("Transport from plants", "budget of <€>600,000", "allowed 300 km", "LGPL"))
    boxes = [label.bounding_box() for label in page.locator(".label, .scale").all()]
    low = np.array([[box["x"], box["y"]] for box in boxes])
    high = low + [[box["width"], box["height"]] for box in boxes]
    assert ((low[:, None] < high) & (low < high[:, None])).all(2).sum() == len(boxes) > 15
    assert page.locator(".label.center").count() == answer.p and page.locator(".label.plant").count() == 2
    assert page.inner_text(".scale").endswith("00 km") and page.evaluate("document.body.scrollWidth") <= width
    assert not errors and not page.evaluate(CUT_TABLES)


@pytest.mark.slow
def test_scenarios_fit_a_phone_and_their_names_stay_text(browser, tmp_path):
    lines = pd.concat([TOWNS.assign(case=name, demand=[9, 1, 1, last, 0]) for name, last in ((HOSTILE, 1), ("b", 50))])
    gpucs.locate(lines[lines["id"] != "S"].reset_index(drop=True), 1, each="case", out=tmp_path)
    page, errors, _ = opened(browser, tmp_path / "report.html", 380)
    assert page.inner_text("h1") == "No site is chosen in both scenarios." and HOSTILE in page.inner_text("body")
    assert not errors and not page.evaluate(CUT_TABLES) and page.evaluate("window.hacked") is None


def test_the_workbook_keeps_text_as_text_and_the_sites_alone_make_a_map(tmp_path):
    ids = ["=1+1", "#N/A", "007", "bell\a"]
    sites = pd.DataFrame({"id": ["S", "T"], "x": [0, 500], "y": [0, 300]})
    costs = pd.DataFrame([[1, 9], [2, 9], [9, 3], [9, 4]], index=ids, columns=["S", "T"])
    gpucs.locate(costs=costs, sites=sites, p=2, today="S", out=tmp_path)
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    assert book.sheetnames == ["Summary", "Costs", "Centers", "Assignments", "Changes"]
    assert [(cell.value, cell.data_type) for cell in book["Assignments"]["A"][1:4]] == [(name, "s") for name in ids[:3]]
    assert list(book["Costs"].values)[1] == ("transport", 10, 21) and (tmp_path / "map.png").exists()


@pytest.mark.parametrize(
    ("counts", "words"), [("1..4", "lowest with 2 centers"), ("1..2", "more than 2 centers may cost less")]
)
def test_a_curve_names_a_best_number_only_where_it_turns(counts, words):
    assert words in gpucs.locate([[0, 0], [1, 0], [90, 0], [91, 0]], counts, fixed_cost=10, runs=1).summary()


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
