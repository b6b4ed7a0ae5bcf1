"""Covariates meet the right observations. The data are simulated, with a slope of 10."""

import numpy as np
import pandas as pd
import pytest

import spatialev as sev

RANDOM = np.random.default_rng(5)
YEARS = np.arange(1961, 2021)
X = pd.Series(RANDOM.normal(size=70), pd.RangeIndex(1956, 2026), name="x")
Y = pd.Series(RANDOM.gumbel(50, 8, 60) + 10 * X[YEARS].to_numpy(), YEARS)
# The day of each water year's maximum, some of them before New Year.
DATES = pd.to_datetime(YEARS.astype(str)) + pd.to_timedelta(RANDOM.integers(-90, 270, 60), "D")


def dated(series, day):
    return series.set_axis(pd.to_datetime([f"{year}-{day}" for year in series.index]))


def slope(y, data):
    return sev.fit_gev(y, data, location="x").params["location_x"]


PAIRED = {
    "a longer table": (Y, X.to_frame()),
    "newest first": (Y, X[YEARS[::-1]]),
    "y shuffled": (Y.sample(frac=1, random_state=0), X[YEARS].to_frame()),
    "a mapping": (Y, {"x": X[YEARS[::-1]], "t": np.arange(60), "other": X}),
    "xarray": (Y.rename_axis("year").to_xarray(), X[::-1].rename_axis("year").to_frame().to_xarray()),
    "years as text": (Y, X[::-1].rename(index=str)),
    "a column of years": (Y, X[::-1].rename_axis("year").reset_index()),
    "dates against years": (dated(Y, "06-15"), X),
    "years against dates": (Y, dated(X, "12-31")),
    "other days of the year": (dated(Y, "06-15"), dated(X, "12-31")),
    "periods": (Y, dated(X, "01-01").to_period("Y")),
    "water years": (Y.set_axis(DATES), X[YEARS]),
    "no row for a missing value": (pd.concat([pd.Series({1900: np.nan}), Y]), X),
    "row numbers left by a selection": (Y, X[YEARS].set_axis(range(5, 65))),
    "only y has labels": (Y, {"x": X[YEARS].to_numpy()}),
    "only data has labels": (Y.to_numpy(), X[YEARS]),
}


@pytest.mark.parametrize("case", PAIRED)
def test_rows_are_paired_by_their_labels(case):
    right = slope(Y.to_numpy(), {"x": X[YEARS].to_numpy()})
    assert right == pytest.approx(10, abs=2) and slope(*PAIRED[case]) == pytest.approx(right, rel=1e-5)


@pytest.mark.parametrize(
    ("y", "data", "words"),
    [
        (Y, X[YEARS - 1].to_frame(), "no row for 2020"),
        (Y, X[YEARS - 1].rename_axis("year").reset_index(), "no row for 2020"),
        (dated(Y, "11-15"), X[YEARS + 1], "no row for 1961-11-15"),
        (Y, X[YEARS].rename(index=lambda year: f"y{year}"), "no row for 1961"),
        (Y, pd.concat([X, X[:1]]), "several rows for 1956"),
        (Y, {"x": np.ones(59)}, "59 rows"),
        (Y, {"x": np.ones(60), "t": np.ones(59)}, "one length"),
        (Y, {"x": np.ma.masked_greater(X[YEARS].to_numpy(), 1)}, "x is missing"),
        (Y, {"x": DATES}, "number of years or days"),
    ],
)
def test_a_mismatch_is_refused(y, data, words):
    with pytest.raises(sev.InputError, match=words):
        slope(y, data)


def test_row_numbers_in_another_order_are_ambiguous():
    table = pd.DataFrame({"y": Y.to_numpy(), "x": X[YEARS].to_numpy()})
    with pytest.warns(sev.SpatialevWarning, match="paired by position") as caught:
        slope(table["y"].sort_values(), table)
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("ignore:the fit contradicts")  # A GPD leaves out that wet years have more exceedances.
def test_each_day_takes_its_years_covariate():
    days = pd.date_range("1961", "1990-12-31")
    daily = pd.Series(np.random.default_rng(0).exponential(np.exp(0.3 * X[days.year].to_numpy())), days)
    by_label, by_position = (sev.fit_gpd(daily, 3, data=x, scale="x") for x in (X, {"x": X[days.year].to_numpy()}))
    assert by_label.nllh == by_position.nllh and by_label.params["log_scale_x"] == pytest.approx(0.3, abs=0.1)


def test_a_threshold_is_paired_by_its_dates_too():
    days = pd.date_range("1961", "1970-12-31")
    daily = pd.Series(np.random.default_rng(0).exponential(size=len(days)), days)
    threshold = pd.Series(np.linspace(2, 4, len(days)), days)
    assert sev.fit_gpd(daily, threshold[::-1]).n == (daily > threshold).sum()
    np.testing.assert_array_equal(sev.fit_gpd(daily.mask(days.year == 1965), threshold).threshold, threshold)
    with pytest.raises(sev.InputError, match="threshold has no row for 1961-01-01"):
        sev.fit_gpd(daily, threshold.shift(1, freq="D"))


def test_years_of_32_bits_do_not_overflow():
    formula = "year + I(year**2) + I(year**3)"
    narrow, wide = (sev.fit_gev(Y, {"year": YEARS.astype(kind)}, formula).nllh for kind in (np.int32, np.int64))
    assert narrow == wide


def test_text_that_spells_numbers_is_a_number_and_not_a_category():
    y, t = np.random.default_rng(0).gumbel(size=40), np.arange(40) // 10
    as_text = sev.fit_gev(y, {"t": pd.array(t.astype(str), "string")}, location="t")
    assert as_text.params.equals(sev.fit_gev(y, {"t": t}, location="t").params)


@pytest.mark.parametrize("name", ["Year", "water_year", "date"])
@pytest.mark.parametrize("kind", [int, float, str])
def test_a_column_of_years_or_dates_pairs_the_rows_under_any_usual_name(name, kind):
    years = np.arange(1961, 2001)
    y = pd.Series(np.arange(40) + np.random.default_rng(0).gumbel(size=40), years)
    labels = pd.to_datetime(years.astype(str)) if name == "date" else years.astype(kind)
    newest_first = pd.DataFrame({name: labels[::-1], "t": np.arange(40)[::-1]})
    assert sev.fit_gumbel(y, newest_first, location="t").params["location_t"] == pytest.approx(1, abs=0.05)
    with pytest.raises(sev.InputError, match="no row for"):
        sev.fit_gumbel(y.set_axis(years + 30), newest_first, location="t")


def test_a_code_in_a_covariate_is_missing():
    years = np.arange(1960, 2000)
    index = pd.Series(np.random.default_rng(0).normal(size=40), years).mask(years == 1970, -99.99)
    maxima = pd.Series(np.random.default_rng(1).gumbel(50, 10, 40), years)
    with pytest.raises(sev.InputError, match="nao is missing in rows 1970"):
        sev.fit_gumbel(maxima, {"nao": index}, location="nao")
    rain, _ = sev.simulate(size=1, years=(1960, 1999))
    with pytest.warns(sev.SpatialevWarning, match=r"-99\.99"), pytest.raises(sev.InputError, match="no value for 1970"):
        sev.fit_station(rain, trend=index)


@pytest.mark.parametrize("future", [[2020, 2069], {"year": range(2020, 2070, 10)}, {"year": [2020, 2020, 2021]}])
def test_a_life_whose_years_have_gaps_or_repeats_is_named(future):
    model = sev.from_parameters({"location": 50, "scale": 10})
    with pytest.warns(sev.SpatialevWarning, match="future counts as"):
        model.design_life_level(0.1, future)
    assert model.design_life_level(0.1, (2020, 2069)).value == model.design_life_level(0.1, 50).value


def test_a_confidence_in_the_place_of_the_year_is_refused():
    with pytest.raises(sev.InputError, match=r"confidence=0\.9"):
        sev.from_parameters({"location": 50, "scale": 10}).return_level(100, 0.9)


def test_parameters_of_several_gauges_are_paired_by_label():
    threshold, scale = pd.Series({"a": 10, "b": 20}), pd.Series({"b": 8, "a": 4})
    location, _, _ = sev.gpd_to_gev(threshold, scale, 0, np.e)
    assert list(location) == pytest.approx([14, 28])
    with pytest.raises(sev.InputError, match="scale must have the labels"):
        sev.gpd_to_gev(threshold, scale.rename({"a": "c"}), 0, 3)


def test_dated_peaks_meet_the_row_of_their_water_year():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"water_year": np.arange(1900, 2020), "x": random.normal(size=120)})
    own = table[20:110]
    peaks = 100 + 20 * own["x"].to_numpy() + random.gumbel(0, 10, 90)
    dates = pd.to_datetime([f"{year - 1}-10-01" for year in own["water_year"]])
    dates += pd.to_timedelta(random.integers(0, 180, 90), "D")
    by_date = sev.fit_gumbel(pd.Series(peaks, dates), table, location="x")
    assert by_date.params.to_dict() == pytest.approx(sev.fit_gumbel(peaks, own, location="x").params.to_dict())


def test_the_dated_days_of_a_future_make_up_its_years():
    days = pd.DataFrame(index=pd.date_range("1980", "1999-12-31"))
    days["day"] = days.index.day_of_year
    rain = pd.Series(np.random.default_rng(0).exponential(size=len(days)), days.index)
    fit = sev.fit_pp(rain, 4, data=days, location="harmonics(day)")
    by_date, by_column = (
        fit.design_life_level(0.1, table, interval="delta") for table in (days, days.assign(year=days.index.year))
    )
    assert by_date.value == by_column.value == pytest.approx(fit.return_level(190, interval="delta").value, rel=0.01)


@pytest.mark.parametrize("options", [{"fixed": {"shape": 0.2}}, {"minima": True}])
def test_a_fits_coefficients_give_its_levels_again(options):
    fit = sev.fit_gev(np.random.default_rng(0).gumbel(50, 10, 60) * (-1 if "minima" in options else 1), **options)
    found, expected = sev.from_parameters(fit.params, fit.cov).return_level(50), fit.return_level(50)
    assert (found.value, found.se) == pytest.approx((expected.value, expected.se))


def test_a_trend_test_orders_years_that_are_text():
    rising = pd.Series(np.arange(20.0), np.arange(1950, 1970).astype(str))
    assert sev.mann_kendall(rising[::-1]).s == sev.mann_kendall(rising.rename("{}-06-01".format)[::-1]).s == 190
