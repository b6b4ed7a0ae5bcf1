"""The report in headless Chromium. SPATIALEV_BROWSER names the browser, and then its absence is a failure."""

import os
import re
import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import spatialev as sev
from spatialev.data.write import write_daily
from tests.helpers import SMALL, gauges

HOSTILE = ["<script>alert(1)</script>", "=1+1", "../x", "</script><img src=x onerror=alert(2)>"]


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (path := os.environ.get("SPATIALEV_BROWSER") or next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("needs Chromium: install it, or name it in SPATIALEV_BROWSER")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which(path) or path)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home, (rain, stations, _) = tmp_path_factory.mktemp("report"), gauges()
    names = [*HOSTILE, *stations.index[4:]]
    rain[3, 1000:] = np.nan
    write_daily([rain.assign_coords(station=names)], home / "daily.parquet", "prcp_mm")
    stations.set_axis(pd.Index(names, name="station")).assign(name=names[::-1]).to_csv(home / "stations.csv")
    sev.run(home / "daily.parquet", home / "a/study", stations=home / "stations.csv", label=HOSTILE[3], **SMALL)
    assert sorted(path.name for path in home.iterdir()) == ["a", "daily.parquet", "stations.csv"]
    assert [path.name for path in (home / "a").iterdir()] == ["study"]
    return home / "a/study"


@contextmanager
def opened(browser, folder, **settings):
    """Afterwards, checks that nothing was logged, thrown, popped up or fetched."""
    page, trouble, address = browser.new_page(**settings), [], (folder / "report.html").as_uri()
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(what))
    page.on("request", lambda request: request.url.startswith((address, "data:")) or trouble.append(request.url))
    page.goto(address)
    page.wait_for_selector("#layers button")
    yield page
    page.close()
    assert trouble == []


def numbers(page, where, name):
    text = page.inner_text(f"#{where} dt:text-is('{name}') + dd")
    return [float(each) for each in re.findall(r"[-+]?\d+\.?\d*", text.replace(",", ""))]


def search(page, text):
    page.fill("#query", text)
    page.keyboard.press("Enter")


def clicked_place(page, **position):
    page.click("#map", position=position)
    return [float(each) for each in re.findall(r"-?[\d.]+", page.inner_text("#details h3:last-of-type"))]


def test_names_are_escaped_and_the_makers_folders_are_not_told(folder):
    text = (folder / "report.html").read_text()
    assert text.count("<script") == 2 and "<img src=x" not in text and str(folder.parents[1]) not in text
    assert (
        "&lt;/script&gt;&lt;img" in text
        and "http"
        not in text.replace("http://www.w3.org/2000/svg", "").replace("http-equiv", "")[: text.index('id="payload"')]
    )


def test_clicks_give_the_values_of_the_saved_study(browser, folder):
    study = sev.open_study(folder)
    with opened(browser, folder) as page:
        assert f"{np.expm1(study.regions['change']['all']):+.1%}" in page.inner_text("#finding")
        page.uncheck("#show-stations")
        lon, lat = clicked_place(page, x=420, y=250)
        cell = study.maps.sel(lon=lon, lat=lat, method="nearest")
        ends = np.array([0, -1.96, 1.96])
        np.testing.assert_allclose(
            numbers(page, "point", "25-year level"),
            float(cell["level"]) * np.exp(ends * float(cell["log_level_rmspe"])),
            rtol=1e-3,
        )
        change = 100 * (float(cell["ratio"]) * np.exp(ends * float(cell["log_ratio_rmspe"])) - 1)
        np.testing.assert_allclose(numbers(page, "point", "Change"), change, atol=0.06)

        page.check("#show-stations")
        page.click("#zoom-in")
        search(page, "G020")
        search(page, "nowhere")
        page.click("#map")
        row = study.stations.loc["G020"]
        assert page.inner_text("#details h3").startswith("G020") and row["status"] in page.inner_text("#station")
        np.testing.assert_allclose(
            numbers(page, "station", "25-year level"), row["level"] + ends * row["level_se"], rtol=1e-3
        )
        heights = [float(point.split(",")[1]) for point in page.get_attribute("#details polyline", "points").split()]
        levels = [study.fits.return_level(period)["value"]["G020"] for period in (2, 5, 10, 25, 50, 100)]
        assert np.corrcoef(heights, levels)[0, 1] < -0.999999


def test_layers_pan_zoom_and_sorting(browser, folder):
    with opened(browser, folder) as page:
        pictures = set()
        for button in page.locator("#layers button").all():
            button.click()
            pictures.add(page.evaluate("document.getElementById('map').toDataURL()"))
        assert len(pictures) == 7

        page.uncheck("#show-stations")
        left, right = (clicked_place(page, x=x, y=200)[0] for x in (300, 400))
        page.mouse.wheel(0, -500 * np.log(2))
        page.wait_for_function("view.zoom > 1.5")
        assert clicked_place(page, x=300, y=200)[0] == pytest.approx((left + right) / 2, abs=0.03)
        box = page.locator("#map").bounding_box()
        page.mouse.down()
        page.mouse.move(box["x"] + 500, box["y"] + 200, steps=4)
        page.mouse.up()
        assert clicked_place(page, x=400, y=200)[0] == pytest.approx(left, abs=0.03)

        changes = sev.open_study(folder).regions["change"].drop("all").dropna()
        for rising in (True, False):
            page.click("#regions th:has-text('Change')")
            order = page.locator("#regions tbody td:first-child").all_inner_texts()
            assert order[: len(changes)] == list(changes.sort_values(ascending=rising).index)


def test_hostile_names_stay_text_on_a_phone(browser, folder):
    with opened(browser, folder, viewport={"width": 360, "height": 700}, has_touch=True, is_mobile=True) as page:
        for name in HOSTILE:
            search(page, name)
            assert page.inner_text("#details h3").startswith(name)
        assert "too short" in page.inner_text("#station")
        page.tap("#left-out summary")
        assert HOSTILE[3] in page.inner_text("#left-out table")
        page.tap("#map")
        assert HOSTILE[3] not in page.inner_text("#details")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_validation_joins_the_report_and_a_comparison_has_one(browser, folder, study_folder, tmp_path):
    summary = sev.validate(shutil.copytree(folder, tmp_path / "copy"), shuffles=0, folds=2)["cross_validation"]
    with opened(browser, tmp_path / "copy") as page:
        assert f"{summary['rmse']['spatialev']:.3g}" in page.inner_text("#checks")
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == 2
    sev.compare(study_folder, folder, tmp_path / "ratio")
    with opened(browser, tmp_path / "ratio") as page:
        assert page.locator("#layers button").all_inner_texts() == ["Ratio", "Error of the ratio", "Significance"]
        search(page, "-99, 38")
        assert len(numbers(page, "point", "Change")) == 3
