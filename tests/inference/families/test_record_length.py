"""The length of a record comes from its dates. The values are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spatialev as sev

DAYS = pd.date_range("1970", "1999-12-31")
HOURS = pd.date_range("1990", "1992-12-31 18:00", freq="6h")
MONTHS = pd.date_range("1950", "1999-12", freq="MS")
RECORDS = {
    "days": (DAYS, 30),
    "six hours": (HOURS, 3),
    "local hours": (pd.date_range("1990", "1991-12-31 23:00", freq="h", tz="Europe/Paris"), 2),
    "weeks": (DAYS[::7], 30),
    "months": (MONTHS, 50),
    "months as periods": (MONTHS.to_period(), 50),
    "summers": (DAYS[DAYS.month.isin([6, 7, 8])], 30),
    "winters": (DAYS[DAYS.month.isin([12, 1, 2])], 30),
    "summer months": (MONTHS[MONTHS.month.isin([6, 7, 8])], 50),
    "working days": (pd.bdate_range("1970", "1999-12-31"), 30),
    "ten years absent": (DAYS[(DAYS.year < 1980) | (DAYS.year >= 1990)], 20),
    "half a year": (DAYS[:183], 0.5),
    "360-day years": (xr.date_range("1970", periods=3600, calendar="360_day", use_cftime=True), 10),
}


def on(dates):
    return pd.Series(np.random.default_rng(0).exponential(size=len(dates)), dates)


@pytest.mark.parametrize("fit", [sev.fit_gpd, sev.fit_pp])
@pytest.mark.parametrize("record", RECORDS)
def test_the_rate_is_the_count_over_the_years_of_the_dates(fit, record):
    dates, years = RECORDS[record]
    y = on(dates)
    assert fit(y, 1).rate == pytest.approx((y > 1).sum() / years, rel=0.01)


def test_months_that_are_always_missing_are_outside_the_season():
    y = on(DAYS).where(DAYS.month.isin([6, 7, 8]))
    assert sev.fit_gpd(y, 1).rate == pytest.approx((y > 1).sum() / 30, rel=0.01)


def test_rows_without_dates_are_days_and_per_year_overrules():
    y = on(HOURS)
    assert sev.fit_gpd(y.to_numpy(), 1).rate == sev.fit_gpd(y, 1, per_year=365.25).rate == sev.fit_gpd(y, 1).rate / 4


def test_a_list_of_wet_days_is_doubted():
    y = on(DAYS)
    with pytest.warns(sev.SpatialevWarning, match="give years") as caught:
        sev.fit_gpd(y[y > 0.5], 3)
    assert caught[0].filename == __file__
    with pytest.raises(sev.InputError, match="years for a list of events"):
        sev.fit_gpd(y[y > 3], 3)


def test_l_moments_count_the_years_alike():
    y = on(HOURS)
    found = sev.fit_lmoments(y, "gpd", threshold=1, size=20).distribution()["rate"]
    assert found.item() == pytest.approx((y > 1).sum() / 3, rel=0.01)


DAILY = pd.Series(np.random.default_rng(1).exponential(size=14610), pd.date_range("1960", "1999-12-31"))


@pytest.mark.parametrize("fit", [sev.fit_gev, sev.fit_gumbel, sev.fit_lmoments])
@pytest.mark.parametrize(("rule", "per_year"), [("MS", 12), ("QS", 4), ("W", 365.25 / 7), ("YS", 1)])
def test_blocks_shorter_than_a_year_give_levels_in_years(fit, rule, per_year):
    maxima = DAILY.resample(rule).max()[1:-1]
    period_in_blocks = 1 / (1 - 0.9 ** (1 / per_year))
    expected = fit(maxima.to_numpy()).return_level(period_in_blocks).value
    assert fit(maxima).return_level(10).value == pytest.approx(expected)
    assert fit(maxima.to_numpy(), per_year=per_year).return_level(10).value == pytest.approx(expected)
    assert expected == pytest.approx(np.log(365.25 / -np.log(0.9)), rel=0.12)


@pytest.mark.parametrize(("rule", "per_year"), [("MS", 12), ("QS-DEC", 4), ("YS", 1), ("YS-OCT", 1)])
def test_maxima_on_the_dates_of_their_events(rule, per_year):
    assert sev.fit_gev(DAILY[DAILY.resample(rule).apply(pd.Series.idxmax)]).model.rate == per_year


def test_months_of_one_season_with_gaps_and_as_text():
    monthly = DAILY.resample("MS").max()
    assert sev.fit_gev(monthly[monthly.index.month.isin([6, 7, 8])]).model.rate == 3
    assert sev.fit_gev(monthly.drop(monthly.index[100:150])).model.rate == 12
    assert sev.fit_gev(monthly.set_axis(monthly.index.strftime("%Y-%m"))).model.rate == 12


def test_the_months_of_a_seasonal_gev_make_up_one_year():
    monthly = DAILY.resample("MS").max()
    is_wet = monthly.index.month <= 6
    fit = sev.fit_gumbel(monthly + 3 * is_wet, {"wet": is_wet * 1.0}, location="wet")
    location, scale, _ = fit.distribution({"wet": [0, 1]}).to_numpy().T
    level = fit.return_level(10).value
    assert np.exp(-6 * np.exp(-(level - location) / scale).sum()) == pytest.approx(0.9)


def test_years_and_months_serve_as_dates():
    monthly = DAILY.groupby([DAILY.index.year, DAILY.index.month]).max()
    assert sev.fit_gev(monthly).model.rate == 12
    assert sev.fit_gev(monthly.set_axis(1960 + np.arange(480) / 12)).model.rate == 12
    events = DAILY[DAILY > 5]
    for labelled in (events.set_axis(events.index.year), DAILY.set_axis(DAILY.index.year)):
        assert sev.fit_gpd(labelled, 5).rate == pytest.approx(len(events) / 40)
    annual = sev.block_maxima(DAILY)
    assert sev.fit_gpd(annual, 6).rate == pytest.approx((annual > 6).mean())


def test_daytime_hours_and_scattered_gaps_keep_the_length_of_the_record():
    hourly = pd.Series(np.resize(DAILY, 87_660), pd.date_range("1990", periods=87_660, freq="h"))
    daytime = hourly.between_time("08:00", "15:00")
    assert sev.fit_gpd(daytime, 5).rate == pytest.approx((daytime > 5).sum() / 10, rel=0.01)
    sparse = DAILY.where(DAILY > 0.5, 0).mask(np.random.default_rng(0).random(len(DAILY)) < 0.6)
    assert sev.fit_gpd(sparse, 4).rate == pytest.approx(365.25 * (sparse > 4).sum() / sparse.count())


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: sev.fit_gpd(DAILY[DAILY > 4].to_numpy(), 4).return_level(10), "taken for days"),
        (lambda: sev.fit_lmoments(DAILY[DAILY > 4].to_numpy(), "gpd", threshold=4).return_level(10), "taken for days"),
        (lambda: sev.fit_gumbel(DAILY.resample("3YS").max()), "3 years apart"),
        (lambda: sev.fit_gumbel(DAILY.groupby([DAILY.index.year, DAILY.index.month]).max().droplevel(1)), "several"),
        (lambda: sev.fit_gumbel(DAILY.resample("2D").max()), "hardly block maxima"),
    ],
)
def test_rows_whose_time_is_ambiguous_are_doubted(ask, words):
    with warnings.catch_warnings(record=True, action="always") as caught:
        ask()
    assert any(words in str(each.message) for each in caught)


def test_a_figure_puts_monthly_maxima_at_periods_in_years():
    monthly = DAILY.resample("MS").max()
    ax = sev.plot.return_levels(sev.fit_gumbel(monthly), maxima=monthly, interval="delta")
    # Hazen's position of the largest of 40 years.
    assert ax.lines[-1].get_xdata().max() == pytest.approx(80, rel=0.01)


def test_clocks_do_not_change_the_length_of_the_record():
    weekdays = DAILY[DAILY.index.day_of_week < 5]
    assert sev.fit_gpd(weekdays.tz_localize("America/Denver"), 5).rate == pytest.approx(sev.fit_gpd(weekdays, 5).rate)
    hourly = DAILY.set_axis(pd.date_range("1990", periods=len(DAILY), freq="h", tz="Europe/Zurich"))
    as_text = hourly.set_axis([each.isoformat() for each in hourly.index])
    assert sev.fit_gpd(as_text, 5).rate == pytest.approx(sev.fit_gpd(hourly, 5).rate)


def test_a_change_of_step_and_dates_that_cannot_be_read_are_named():
    hourly = DAILY.set_axis(pd.date_range("2000", periods=len(DAILY), freq="h"))
    with pytest.raises(sev.InputError, match="changes from 24 to 1 hours"):
        sev.fit_gpd(pd.concat([DAILY["1995":], hourly]), 5)
    with pytest.warns(sev.SpatialevWarning, match="not read as dates"):
        sev.fit_gpd(DAILY.set_axis(DAILY.index.strftime("%m/%d/%Y")), 5)


def test_other_spellings_of_time():
    july = DAILY[DAILY.index.month == 7]
    for index in (
        july.index.astype("timestamp[s][pyarrow]"),
        july.index.strftime("%Y%m%d").astype(int),
        july.index - july.index[0],
    ):
        assert sev.fit_gpd(july.set_axis(index), 3).rate == pytest.approx((july > 3).sum() / 40, rel=0.01)
    assert sev.fit_gev(DAILY.groupby(100 * DAILY.index.year + DAILY.index.month).max()).model.rate == 12
    rows = DAILY.reset_index(drop=True)[1700:2250]
    assert sev.fit_gpd(rows, 2).rate == pytest.approx(365.25 * (rows > 2).mean())
