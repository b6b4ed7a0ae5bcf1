"""The report in headless Chromium. SPATIALEV_BROWSER names the browser, and then its absence is a failure."""

import io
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
from spatialev.study.storage.check_folder import saved_checks
from tests import by_duration
from tests.helpers import SMALL, gauges

PHONE = {"viewport": {"width": 360, "height": 700}, "has_touch": True, "is_mobile": True}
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
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("spatialev.jobs.write_maps", lambda *_: None)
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
    page.on(
        "request", lambda request: request.url.startswith((address, "data:", "blob:")) or trouble.append(request.url)
    )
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


def named_place(page, where="#details h3:last-of-type"):
    (lat, north), (lon, east) = re.findall(r"([\d.]+)°([NSEW])", page.inner_text(where))
    return float(lon) * (1 if east == "E" else -1), float(lat) * (1 if north == "N" else -1)


def shown_table(page):
    """``(durations * periods, 4)``, as a reader finds the level, its limits and the predictive level."""
    levels, predictive = (page.locator(f"#{name} td").all_inner_texts() for name in ("levels", "predictive"))
    cells = [re.findall(r"[\d.]+", f"{a} {b}".replace(",", "")) for a, b in zip(levels, predictive, strict=True)]
    return np.array(cells, float)


def design_at(study, place, periods, **options):
    table = study.design_values(*place, periods, durations=study.durations, **options)
    return table[["level", "lower", "upper", "predictive_level"]].to_numpy()


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    return download.value.path().read_text()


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
    periods = [2, 5, 10, 25, 50, 100]
    with opened(browser, folder) as page:
        assert f"{np.expm1(study.regions['change']['all']):+.0%}" in page.inner_text("#finding")
        page.uncheck("#show-stations")
        page.click("#map", position={"x": 420, "y": 250})
        lon, lat = named_place(page)
        exact = design_at(study, (lon, lat), periods)
        np.testing.assert_allclose(shown_table(page), exact, rtol=0.01)
        np.testing.assert_allclose(numbers(page, "point", "25-year level"), exact[3, :3], rtol=0.01)
        page.check("input[value=sliding]")
        np.testing.assert_allclose(
            shown_table(page), design_at(study, (lon, lat), periods, window="sliding"), rtol=0.01
        )
        assert "fixed days times 1.130" in page.inner_text("#design") and "times 1.130" in downloaded(page)
        assert numbers(page, "point", "25-year level") == shown_table(page)[3, :3].tolist()
        page.check("input[value=fixed]")
        cell = study.maps.sel(lon=lon, lat=lat, method="nearest")
        ends = np.array([0, -1.96, 1.96])
        change = 100 * (float(cell["ratio"]) * np.exp(ends * float(cell["log_ratio_rmspe"])) - 1)
        np.testing.assert_allclose(numbers(page, "point", "Change"), change, atol=0.51)

        page.check("#show-stations")
        page.click("#zoom-in")
        search(page, "G020")
        search(page, "nowhere")
        assert page.is_hidden("#design")
        page.click("#map")
        row = study.stations.loc["G020"]
        assert page.inner_text("#details h3").startswith("G020") and row["status"] in page.inner_text("#station")
        own = numbers(page, "station", "Own 25-year level")
        np.testing.assert_allclose(own, row["level"] + ends * row["level_se"], rtol=0.005)
        assert shown_table(page)[3, 0] == pytest.approx(row["pooled_level"], rel=0.01)
        curves = page.locator("#charts polyline").all()[::2]
        levels = [shown_table(page)[:, 0], shown_table(page)[:, 3], study.fits.return_level(periods)["value"]["G020"]]
        heights = [[float(point.split(",")[1]) for point in each.get_attribute("points").split()] for each in curves]
        assert np.corrcoef(np.ravel(heights), np.ravel(levels))[0, 1] < -0.9999


@pytest.fixture(scope="module")
def by_durations(tmp_path_factory):
    """On the edge of the Rockies, where a table changes quickly from place to place."""
    home = tmp_path_factory.mktemp("durations")
    by_duration.maxima(12).to_csv(home / "maxima.csv", index=False)
    ((by_duration.places(12) - [-97, 38.5]) / 4 + [-105.2, 39.8]).to_csv(home / "places.csv")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("spatialev.jobs.write_maps", lambda *_: None)
        sev.run(home / "maxima.csv", home / "study", stations=home / "places.csv", resolution=4, min_stations=5)
    return home / "study"


@pytest.mark.parametrize("settings", [{}, PHONE], ids=["desk", "phone"])
def test_the_table_of_any_point_is_that_of_design(browser, by_durations, settings):
    study = sev.open_study(by_durations)
    periods = [2, 5, 10, 25, 50, 100, 200, 500, 1000]
    with opened(browser, by_durations, **settings) as page:
        box = page.locator("#map").bounding_box()
        places, tables, is_moved = [], [], []
        for x, y in np.random.default_rng(0).uniform(0.25, 0.75, (12, 2)) * [box["width"], box["height"]]:
            (page.tap if settings else page.click)("#map", position={"x": x, "y": y})
            places.append(named_place(page, "#design-title"))
            tables.append(shown_table(page))
            is_moved.append("nearest point" in page.inner_text("#design"))
        np.testing.assert_allclose(np.vstack(tables), design_at(study, np.transpose(places), periods), rtol=0.01)
        assert not all(is_moved)

        page.check("input[value=in]")
        np.testing.assert_allclose(shown_table(page), design_at(study, places[-1], periods, units="in"), rtol=0.01)
        assert "inches" in page.inner_text("#layer-remark")
        page.check("input[value=intensity]")
        saved = pd.read_csv(io.StringIO(downloaded(page)), index_col=["duration_hours", "period"])
        exact = study.design_values(*places[-1], periods, durations=study.durations, units="in/h").droplevel("site")
        assert not saved.pop("approximate").any()
        pd.testing.assert_frame_equal(
            saved.drop(columns="site"), exact[saved.columns[1:]], rtol=0.01, check_index_type=False
        )
        assert page.locator("#charts svg").count() == 2
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_typed_degrees_get_their_own_table_which_is_right_or_says_how_rough_it_is(browser, by_durations):
    study = sev.open_study(by_durations)
    periods = [2, 5, 10, 25, 50, 100, 200, 500, 1000]
    gauge_places = study.stations[["lon", "lat"]].to_numpy()
    # Most are within 25 km of a gauge, where interpolation is hardest. The last twelve are out on the plains.
    random = np.random.default_rng(1)
    offsets = random.uniform(0.02, 0.2, (36, 2)) * random.choice([-1, 1], (36, 2))
    offsets[-12:, 0] += -104.4 - gauge_places[:, 0]
    places = (np.tile(gauge_places, (3, 1)) + offsets).round(4)
    tables, is_approximate = [], []
    with opened(browser, by_durations) as page:
        for lon, lat in places:
            search(page, f"{lat}, {lon}")
            assert named_place(page, "#design-title") == (lon, lat)
            tables.append(shown_table(page))
            is_approximate.append(page.inner_text("#design-title").startswith("Approximate"))

        search(page, "{1}, {0}".format(*places[is_approximate][0]))
        usual, worst = (int(each) / 100 for each in re.findall(r"(\d+)%", page.inner_text("#design .remark")))
        assert "approximate" in page.inner_text("#point")
        assert pd.read_csv(io.StringIO(downloaded(page)))["approximate"].all()
        search(page, "{1}, {0}".format(*gauge_places[0] + 0.001))
        assert named_place(page, "#design-title") == pytest.approx(gauge_places[0], abs=1e-4)

    errors = np.abs(np.vstack(tables) / design_at(study, places.T, periods) - 1).reshape(len(places), -1).max(axis=1)
    assert errors[~np.array(is_approximate)].max() < 0.01
    assert np.quantile(errors[is_approximate], 0.8) < usual <= worst < 0.1
    assert errors.max() < worst


def test_the_search_takes_either_order_and_a_click_says_how_far_its_table_is(browser, folder):
    with opened(browser, folder) as page:
        found = set()
        for text in ("38.1, -99.2", "-99.2 38.1", "38.1°N 99.2°W", "99.2 w; 38.1 n", "38.1, 260.8"):
            search(page, text)
            found.add(named_place(page))
        assert found == {(-99.2, 38.1)}
        page.check("input[value=in]")
        page.check("input[value=sliding]")
        assert page.inner_text("#design .remark").endswith("--lon -99.2000 --lat 38.1000 --window sliding --units in")

        page.uncheck("#show-stations")
        x, y = page.evaluate("projection()(-99.2, 38.1)")
        page.click("#map", position={"x": x, "y": y})
        remark = page.inner_text("#design .remark")
        clicked = np.array(re.search(r"--lon (\S+) --lat (\S+)", remark).groups(), float)
        np.testing.assert_allclose(clicked, [-99.2, 38.1], atol=0.03)
        east, north = named_place(page) - clicked
        km = 111.2 * np.hypot(east * np.cos(np.radians(38.1)), north)
        assert 1 < km < 30
        assert float(re.search(r"([\d.]+) km", remark)[1]) == pytest.approx(km, abs=0.51)
        search(page, "g01")
        assert "Also found: G0" in page.inner_text("#details")
        search(page, "10, 10")
        assert "Nothing is mapped" in page.inner_text("#details") and page.is_hidden("#design")


def test_layers_pan_zoom_and_sorting(browser, folder):
    with opened(browser, folder) as page:
        pictures = set()
        for button in page.locator("#layers button").all():
            button.click()
            pictures.add(page.evaluate("document.getElementById('map').toDataURL()"))
        assert len(pictures) == 6

        def lon_at(x):
            return page.evaluate(f"placeAt({x}, 200)[0]")

        page.hover("#map", position={"x": 400, "y": 200})
        left, right = lon_at(300), lon_at(400)
        page.keyboard.down("Control")
        page.mouse.wheel(0, -500 * np.log(2))
        page.keyboard.up("Control")
        page.wait_for_function("() => view.zoom > 1.5")
        assert lon_at(300) == pytest.approx((left + right) / 2, abs=0.03)
        box = page.locator("#map").bounding_box()
        page.mouse.down()
        page.mouse.move(box["x"] + 600, box["y"] + 200, steps=4)
        page.mouse.up()
        assert lon_at(400) == pytest.approx(left, abs=0.03)

        # The wheel alone scrolls the page past the map.
        zoom, top = page.evaluate("[view.zoom, scrollY]")
        page.mouse.wheel(0, 200)
        page.wait_for_function(f"() => scrollY > {top + 100}")
        assert page.evaluate("view.zoom") == zoom

        changes = sev.open_study(folder).regions["change"].drop("all").dropna()
        for rising in (True, False):
            page.click("#regions th:has-text('Change')")
            order = page.locator("#regions tbody td:first-child").all_inner_texts()
            assert order == list(changes.sort_values(ascending=rising).index)


def test_hostile_names_stay_text_on_a_phone(browser, folder):
    with opened(browser, folder, **PHONE) as page:
        assert page.evaluate("getComputedStyle(canvas).touchAction") == "pan-y"
        for name in HOSTILE:
            search(page, name)
            assert page.inner_text("#details h3").startswith(name)
        assert "too short" in page.inner_text("#station")
        page.tap("#left-out summary")
        assert HOSTILE[3] in page.inner_text("#left-out table")
        page.tap("#map")
        assert HOSTILE[3] not in page.inner_text("#details")
        search(page, "=1+1")
        assert downloaded(page).splitlines()[1].startswith("'=1+1,24,2,")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_validation_joins_the_report_and_a_comparison_has_one(browser, folder, study_folder, tmp_path, no_figures):
    tables = sev.validate(shutil.copytree(folder, tmp_path / "copy"), shuffles=0, folds=2)
    saved = saved_checks(tmp_path / "copy")
    assert set(saved) == set(tables)
    for name, table in tables.items():
        assert (saved[name].index.names, list(saved[name])) == (table.index.names, list(table))
    summary = tables["cross_validation"]
    rmse = f"{summary['rmse']['spatialev']:.3g}"
    with opened(browser, tmp_path / "copy", viewport={"width": 680, "height": 900}) as page:
        assert f"{summary['coverage']['spatialev']:.0%} of 59 such gauges" in page.inner_text("#checks")
        assert rmse not in page.inner_text("#checks")

        # On paper, which is about as wide as this window, the tables are unfolded and nothing is cut off.
        search(page, "G020")
        page.emulate_media(media="print")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert rmse in page.inner_text("#checks")
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth && image.width).length") == 3
        assert page.is_hidden("#search") and page.is_visible("#levels")
        assert page.evaluate("document.documentElement.scrollWidth") <= 680
    sev.compare(study_folder, folder, tmp_path / "ratio")
    with opened(browser, tmp_path / "ratio") as page:
        assert page.locator("#layers button").all_inner_texts() == ["Change", "Error of the change"]
        search(page, "-99, 38")
        assert len(numbers(page, "point", "Change")) == 3


def test_a_direct_map_gives_its_own_cell_and_a_stations_curve(browser, network, tmp_path, no_figures):
    options = {"stations": network / "stations.csv", "mapping": "direct"}
    study = sev.run(network / "daily.parquet", tmp_path, **options, **SMALL)
    with opened(browser, tmp_path) as page:
        search(page, "G020")
        lon, lat = named_place(page)
        level = float(study.maps["level"].sel(lon=lon, lat=lat, method="nearest"))
        assert numbers(page, "point", "25-year level")[0] == pytest.approx(level, rel=0.005)
        assert page.locator("#details svg").count() == 1 and page.locator("#design").count() == 0
