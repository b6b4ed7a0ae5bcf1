import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import spatialev as sev

DAILY = pd.Series(stats.genpareto.rvs(0.1, size=7305, random_state=1), pd.date_range("1980", "1999-12-31"))


@pytest.mark.filterwarnings("ignore:incomplete blocks hold")
def test_block_maxima():
    water = sev.block_maxima(DAILY, "water_year", incomplete="drop")
    assert water[1981] == DAILY["1980-10":"1981-09"].max() and water[[1980, 2000]].isna().all()
    assert sev.block_maxima(DAILY, "DJF", minima=True)[1990] == DAILY["1989-12":"1990-02"].min()
    assert sev.block_maxima(DAILY, "water_year", incomplete="keep")[2000] == DAILY["1999-10":].max()
    with pytest.raises(sev.InputError, match="1980, 2000"):
        sev.block_maxima(DAILY, "water_year", incomplete="error")


def test_the_extremal_index_of_moving_maxima_is_one_half():
    values = pd.Series(np.random.default_rng(0).exponential(size=40000)).rolling(2).max()
    assert sev.extremal_index(values, "98%") == pytest.approx(0.5, abs=0.06)
    assert sev.extremal_index(values, "98%", 1) == pytest.approx(0.5, abs=0.03)
    assert len(sev.decluster(values, "98%", "intervals")) == pytest.approx(400, rel=0.12)


def test_an_incomplete_year_with_the_record_is_named_and_used():
    daily = DAILY.copy()
    daily["1990-01":"1990-04"] = daily["1995-01":"1995-04"] = np.nan
    daily["1990-07-01"] = 88
    with pytest.warns(sev.SpatialevWarning, match=r"are kept: 1990 \(88\)$"):
        maxima = sev.block_maxima(daily)
    assert maxima[1990] == 88 and np.isnan(maxima[1995])
    with pytest.warns(sev.SpatialevWarning, match=r"are kept: 1990 \(-88\)$"):
        pd.testing.assert_series_equal(sev.block_maxima(-daily, minima=True), -maxima)
    with pytest.warns(sev.SpatialevWarning, match="are dropped.*1990"):
        assert np.isnan(sev.block_maxima(daily, incomplete="drop")[1990])


def test_a_high_value_in_a_year_that_is_mostly_missing_is_only_named():
    daily = DAILY.copy()
    daily["1990-02":"1990-12"] = np.nan
    daily["1990-01-05"] = sev.block_maxima(daily).max() - 0.001
    with pytest.warns(sev.SpatialevWarning, match="are dropped.*1990"):
        assert np.isnan(sev.block_maxima(daily)[1990])


def test_a_list_of_the_high_days_has_the_same_clusters_as_all_days():
    pd.testing.assert_series_equal(sev.decluster(DAILY[DAILY > 4], 4), sev.decluster(DAILY, 4))


def test_the_record_of_a_few_years_is_kept_too():
    daily = DAILY[:"1985"].copy()
    daily["1985-01":"1985-02"], daily["1985-07-01"] = np.nan, 88
    with pytest.warns(sev.SpatialevWarning, match="are kept: 1985"):
        assert sev.block_maxima(daily)[1985] == 88


@pytest.mark.parametrize(
    "days",
    [
        pd.period_range("2000", periods=400, freq="D"),
        xr.date_range("2000", periods=400, calendar="noleap", use_cftime=True),
        pd.Index(np.arange(400)),
    ],
)
def test_absent_rows_end_a_cluster_under_any_labels(days):
    series = pd.Series([0, 5, 6, 0, 0, 7, 8], days[[0, 1, 100, 101, 102, 103, 300]])
    assert sev.decluster(series, 1).tolist() == [5, 6, 7, 8]
