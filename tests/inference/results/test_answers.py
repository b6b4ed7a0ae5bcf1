"""Tables of return levels, units, and what a notebook shows of each result."""

import re
from html import escape, unescape

import numpy as np
import pandas as pd
import pytest

import spatialev as sev
from spatialev.inference.results.answers import percent_change
from tests.helpers import MODEL, gev_sample, showers

UNITS = "<b>m</b>"
MAXIMA = pd.Series(gev_sample(50), pd.RangeIndex(1950, 2000, name="year"))
MAXIMA.attrs["units"] = UNITS
RAIN = showers(2, seed=2).assign_attrs(units=UNITS)
RESULTS = {
    "fit": lambda: sev.fit_gev(MAXIMA),
    "peaks": lambda: sev.fit_gpd(RAIN[0], "98%"),
    "seasonal": lambda: sev.fit_station(RAIN[0], MODEL),
    "posterior": lambda: sev.fit_gev(MAXIMA).posterior(draws=2400),
    "lmoments": lambda: sev.fit_lmoments(MAXIMA),
}


@pytest.fixture(scope="module", params=RESULTS)
def result(request):
    return RESULTS[request.param]()


@pytest.fixture(scope="module")
def network_fit():
    return sev.fit_network(RAIN.assign_coords(station=["<i>a</i>", "b"]), MODEL)


def rows_of(display):
    """The cells of the first table of a display, by the first of each row."""
    table = display._repr_html_().partition("</table>")[0]
    rows = [re.findall("<td>(.*?)</td>", row) for row in re.findall("<tr>(.*?)</tr>", table)]
    return {unescape(first): rest for first, *rest in filter(None, rows)}


def assert_shows(cells, estimate):
    value, interval, *_ = cells
    shown = [float(value), *map(float, interval.split(" to "))]
    assert shown == pytest.approx([estimate.value, estimate.lower, estimate.upper], abs=estimate.se / 4)
    assert 10.0 ** -len(value.partition(".")[2]) > estimate.se / 30


def assert_units_stay_text(display):
    html = display._repr_html_()
    assert f"in {escape(UNITS)}" in html and UNITS not in html


def test_a_list_of_periods_gives_a_row_for_each(result):
    table = result.return_level(np.array([100, 10]), confidence=0.8)
    assert table.index.name == "period" and table.index.tolist() == [100, 10]
    for period, row in table.iterrows():
        single = result.return_level(period, confidence=0.8)
        assert row.to_dict() == {name: getattr(single, name) for name in ("value", "se", "lower", "upper")}


def test_the_kind_of_answer_follows_the_kind_of_period():
    model = sev.from_parameters({"location": 50, "location_t": 1, "scale": 10})
    assert isinstance(model.return_level(np.array(10), at={"t": 0}), sev.Estimate)
    table = model.return_level([10], at={"t": 5})
    assert table["value"].to_dict() == pytest.approx({10: 55 - 10 * np.log(-np.log(0.9))})
    for periods in ([], [10, 1], [10, "long"], [[2, 5]], {"a": 2}):
        with pytest.raises(sev.InputError, match="period"):
            model.return_level(periods, at={"t": 0})


def test_a_network_gives_a_row_for_each_station_and_period(network_fit):
    table = network_fit.return_level([100, 10], 1990)
    assert table.index.names == ["station", "period"]
    for period in (100, 10):
        pd.testing.assert_frame_equal(table.xs(period, level="period"), network_fit.return_level(period, 1990))


def test_a_result_displays_its_levels_first(result):
    assert_shows(rows_of(result)["100 years"], result.return_level(100))
    assert_units_stay_text(result)
    html = result._repr_html_()
    assert "L-moments" in html if result.status == "lmoments" else f"status {result.status}" in html


def test_a_display_says_why_a_level_is_missing():
    rare = sev.from_parameters({"scale": 10, "shape": 0.1}, threshold=50, rate=0.15)
    assert list(rows_of(rare)) == ["10 years", "25 years", "50 years", "100 years"]
    assert "does not pass the threshold" in rare._repr_html_()


def test_a_display_gives_a_warning_as_a_note():
    undated = sev.fit_gpd(RAIN[0].to_numpy()[:300], "80%")
    with pytest.warns(sev.SpatialevWarning) as caught:
        undated.return_level(10)
    assert escape(f"note: {caught[0].message}") in undated._repr_html_()


def test_a_covariate_s_name_stays_text():
    warming = pd.Series(np.linspace(0, 1, 20), range(1980, 2000), name="<script>")
    html = sev.fit_station(RAIN[0], MODEL, trend=warming)._repr_html_()
    assert "as &lt;script&gt; changes by" in html and "<script>" not in html


def test_a_network_displays_its_stations(network_fit):
    level, change, status = rows_of(network_fit)["<i>a</i>"]
    expected = network_fit.to_frame(25).iloc[0]
    assert float(level.split()[0]) == pytest.approx(expected["level"], abs=expected["level_se"] / 6)
    assert float(change.split()[0]) == pytest.approx(100 * np.expm1(expected["log_ratio"]), abs=0.5)
    assert status == "converged" and "<i>" not in network_fit._repr_html_()
    assert_units_stay_text(network_fit)


def test_neva_and_a_bootstrap_display_their_levels():
    found = sev.neva(MAXIMA, draws=2400)
    assert_shows(rows_of(found)["25 years"], found.design_level(25))
    level = sev.dependent_bootstrap(RAIN[0], method="classical", size=199)
    assert_shows(rows_of(level)["classical bootstrap, percentile limits"], level)
    for display in (found, level):
        assert_units_stay_text(display)
        assert "status converged" in display._repr_html_()


def test_a_gauge_s_curves_display_their_depths():
    fit = sev.fit_idf(RAIN[0].assign_attrs(units="mm"), "1d,3d")
    expected = fit.table([100]).loc[72, 100]
    shown = list(map(float, re.findall(r"[\d.]+", rows_of(fit)["3 d"][-1])))
    assert shown == pytest.approx(expected[["level", "lower", "upper"]].tolist(), abs=0.5)


def test_an_estimate_without_an_error_is_rounded_by_its_nearer_limit():
    assert rows_of(sev.Estimate(97.32, np.inf, 30.46, np.inf)) == {"97": ["30 to infinity", "inf"]}


def test_a_limit_near_0_keeps_its_sign():
    assert percent_change(sev.Estimate(0.08, 0.04, -0.001, 0.161)) == "+8% (95% delta interval -0% to +17%)"


def test_maxima_keep_their_units_until_they_are_converted():
    maxima = sev.block_maxima(RAIN[0])
    assert sev.fit_gumbel(maxima.loc[1985:]).units == UNITS
    inches = maxima / 25.4
    assert sev.fit_gumbel(inches).units == ""
    inches.attrs["units"] = "in"
    assert sev.fit_gumbel(inches).units == "in"
