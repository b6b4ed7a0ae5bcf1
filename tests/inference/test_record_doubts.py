import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spatialev as sev
from tests.helpers import gev_sample

DATES = pd.date_range("1970", "1999-12-31")
RANDOM = np.random.default_rng(0)
RAIN = pd.Series(np.where(RANDOM.random(len(DATES)) < 0.3, RANDOM.exponential(8, len(DATES)), 0), DATES)
MODEL = "(0,0,0)x(0,0,0)"
FAULTS = {
    "running totals": RAIN.groupby([DATES.year, DATES.month]).cumsum(),
    "every value of 1980, 1981 is 0": RAIN.mask(DATES.year.isin([1980, 1981]), 0),
    "from 1995 on, the maxima are 0.0": RAIN.where(DATES.year < 1995, RAIN / 25.4),
    "as often on one day of the week": RAIN.mask(DATES.day_of_week == 0, RAIN + RAIN.shift()).mask(
        DATES.day_of_week == 6, 0
    ),
}
USES = {
    "station": lambda rain: sev.fit_station(rain, MODEL),
    "gpd": lambda rain: sev.fit_gpd(rain, "95%", decluster=1),
    "pp": lambda rain: sev.fit_pp(rain, "95%", decluster=1),
    "lmoments": lambda rain: sev.fit_lmoments(rain, "gpd", threshold=rain.quantile(0.95), size=20),
    "maxima": sev.block_maxima,
}


def warnings_of(job, *arguments):
    with pytest.warns(sev.SpatialevWarning) as caught:
        job(*arguments)
    return "; ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("use", USES)
def test_a_fault_of_the_whole_record_is_named_and_a_sound_record_passes(use):
    USES[use](RAIN)
    for words, rain in FAULTS.items():
        assert words in warnings_of(USES[use], rain[::-1])


def test_a_network_names_the_stations():
    records = np.stack([RAIN, *list(FAULTS.values())[:2]])
    rain = xr.DataArray(records, {"station": ["sound", "summed", "zeroed"], "time": DATES})
    said = warnings_of(sev.fit_network, rain, MODEL)
    assert "summed have what look like running totals" in said and "zeroed have years of nothing but zeros" in said
    assert "sound" not in said


def test_a_desert_may_have_a_year_without_rain():
    desert = RAIN.where((RANDOM.random(len(DATES)) < 0.03) & (DATES.year != 1980), 0)
    assert sev.block_maxima(desert)[1980] == 0


@pytest.mark.parametrize("fit", [sev.fit_gev, sev.fit_lmoments])
def test_maxima_that_change_their_units_are_named(fit):
    maxima = pd.Series(gev_sample(40), range(1960, 2000))
    in_two_units = maxima.where(maxima.index < 1990, 10 * maxima)
    assert "from 1990 on" in warnings_of(fit, in_two_units.sample(frac=1, random_state=0))


def test_dry_days_left_blank_are_named():
    assert "only wet days were entered" in warnings_of(sev.fit_gpd, RAIN.where(RAIN > 0), 20)


@pytest.mark.parametrize("fit", [sev.fit_gpd, sev.fit_pp])
def test_a_threshold_on_a_coarse_gauges_scale_is_named(fit):
    coarse = (RAIN / 2.5).round() * 2.5
    assert "steps of 2.5" in warnings_of(fit, coarse, 15)
    halfway, exact = (fit(rain, 16.25).return_level(25, interval="delta").value for rain in (coarse, RAIN))
    assert halfway == pytest.approx(exact, rel=0.02)


def test_monthly_values_do_not_give_blank_maxima_in_silence():
    assert "no block has 90%" in warnings_of(sev.block_maxima, RAIN.resample("MS").max())


def test_a_column_of_years_is_not_fitted():
    table = pd.DataFrame({"year": range(1960, 2000), "highest": gev_sample(40)})
    with pytest.raises(sev.InputError, match="are the years 1960 to 1999"):
        sev.fit_rlargest(table, 1)


def test_a_threshold_below_that_of_a_list_of_events_is_named():
    events = RAIN[RAIN > 30].to_numpy()
    assert "no value comes within 10" in warnings_of(lambda: sev.fit_gpd(events, 20, years=30))
    assert not sev.fit_gpd(events, 30, years=30).notes


def test_a_pair_of_months_is_named():
    assert "those two months alone" in warnings_of(sev.block_maxima, RAIN, (4, 9))


def test_events_that_were_listed_twice_are_named():
    events = RAIN[RAIN > 30]
    twice = pd.concat([events, events["1990":]])
    assert "date and the size of another" in warnings_of(lambda: sev.fit_gpd(twice, 30, years=30))


def test_a_per_year_that_the_dates_belie_is_named():
    summers = RAIN[DATES.month.isin([6, 7, 8])]
    assert "more than 92 rows" in warnings_of(sev.fit_gpd, summers, 20, 365.25)
    assert "more than 1 rows" in warnings_of(lambda: sev.fit_gumbel(sev.block_maxima(RAIN), per_year=12))


def test_a_station_names_a_year_or_a_covariate_in_other_units():
    warming = pd.Series(np.linspace(0, 1, 30), range(1970, 2000))
    in_time, with_warming = (sev.fit_station(RAIN, "(0,0,0)x(0,1,0)", trend=trend) for trend in (None, warming))
    assert "year 30 lies far" in warnings_of(lambda: in_time.return_level(25, at={"year": 30}, interval="delta"))
    assert "year 0 lies far" in warnings_of(in_time.distribution, range(3))
    assert "covariate 15 lies far" in warnings_of(lambda: with_warming.return_level(25, at={"trend": 15}))
