"""The length of a record comes from its dates. The values are simulated."""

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
