import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize

import spatialev as sev
from tests.helpers import MODEL, YEARS, gauges, showers


@pytest.fixture(scope="module")
def simulated():
    return gauges()


@pytest.fixture(scope="module")
def series(simulated):
    return simulated[0][0].to_series()


@pytest.fixture(scope="module")
def fit(series):
    return sev.fit_station(series, MODEL)


def test_nllh_is_the_plain_sum_over_observed_days(series):
    fit = sev.fit_station(series, MODEL, "95%")
    location, scale, shape = fit.distribution().to_numpy().T
    values, threshold = series.to_numpy(), np.nanpercentile(series, 95)
    peaks = series.index.get_indexer(sev.decluster(series, threshold).index)
    rate = ((1 + shape * (threshold - location) / scale) ** (-1 / shape))[~np.isnan(values)].sum() / 365.25
    density = np.log(scale) + (1 + 1 / shape) * np.log1p(shape * (values - location) / scale)
    assert (fit.status, fit.threshold, fit.n_exceedances) == ("converged", pytest.approx(threshold), len(peaks))
    assert fit.nllh == pytest.approx(rate + density[peaks].sum(), abs=1e-8)


@pytest.mark.parametrize(("year", "season"), [(1990, None), (None, None), (2030, "JJA")])
def test_levels_and_errors_match_root_finding_and_differences(fit, year, season):
    def level(params):
        table = fit.model.distribution(params, None if year is None else [year])
        location, scale, shape = table.to_numpy().T
        used = 1 if season is None else np.isin(pd.date_range(f"{year}", periods=len(table)).month, [6, 7, 8])

        def miss(z):
            return np.mean(used * np.maximum(1 + shape * (z - location) / scale, 0) ** (-1 / shape)) + np.log(0.96)

        return optimize.brentq(miss, 30, 500, xtol=1e-12)

    params, found = fit.params.to_numpy(), fit.return_level(25, year, season=season)
    slope = np.array([level(params + step) - level(params - step) for step in 1e-5 * np.eye(len(params))]) / 2e-5
    assert found.value == pytest.approx(level(params), rel=1e-10)
    assert found.se == pytest.approx((slope @ fit.cov @ slope) ** 0.5, rel=1e-5)


@pytest.mark.parametrize("factor", [1 / 25.4, 1 / 86400])
def test_units_do_not_matter(series, fit, factor):
    other = sev.fit_station(series * factor, MODEL)
    assert other.n_exceedances == fit.n_exceedances
    assert other.return_level(25).value == pytest.approx(fit.return_level(25).value * factor, rel=1e-8)
    assert other.log_ratio(25, *YEARS).se == pytest.approx(fit.log_ratio(25, *YEARS).se, rel=1e-8)
    assert other.nllh == pytest.approx(fit.nllh + fit.n * np.log(factor), abs=1e-7)


def test_a_network_matches_single_fits_in_any_order_and_recovers_the_truth(simulated, fit):
    rain, stations, climate = simulated
    table = sev.fit_network(rain, MODEL).to_frame()
    pd.testing.assert_frame_equal(sev.fit_network(rain[::-1].T, MODEL).to_frame()[::-1], table, rtol=1e-8)
    alone = [fit.nllh, fit.return_level(25).value, fit.return_level(25).se, fit.log_ratio(25, *YEARS).value]
    np.testing.assert_allclose(
        table.iloc[0][["nllh", "level", "level_se", "log_ratio"]].astype(float), alone, rtol=1e-8
    )
    truth = climate.truth(stations["lon"].to_numpy(), stations["lat"].to_numpy()).set_axis(table.index)
    for name in ("level", "log_ratio"):
        z = ((table[name] - truth[name]) / table[f"{name}_se"]).dropna()
        assert abs(z.median()) < 0.8 and 0.6 < z.std() < 1.5


BAD = {
    "no_data": (lambda s: s * np.nan, "empty"),
    "constant": (lambda s: s * 0, "every value is 0"),
    "low_coverage": (lambda s: s.where(s.index.year > 1985), "coverage of 1980-1999 is 6"),
    "invalid_values": (lambda s: s.mask(s.index == "1990-05-05", np.inf), "infinite"),
    "few_exceedances": (lambda s: s.where(s > s.nlargest(9).min(), 0), "only 8 exceedances"),
}


def test_bad_stations_get_a_reason_and_never_stop_a_network(series):
    table = pd.DataFrame({"good": series} | {name: spoil(series) for name, (spoil, _) in BAD.items()})
    found = sev.fit_network(xr.DataArray(table, dims=("time", "station")), MODEL, min_coverage=0.9).to_frame()
    assert found["status"].tolist() == ["converged", *BAD]
    for name, (_, words) in BAD.items():
        assert words in found["reason"][name] and np.isnan(found["level"][name])
        with pytest.raises(ValueError, match=words):
            sev.fit_station(table[name], MODEL, min_coverage=0.9)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda s: s[:0], {}, "empty"),
        (lambda s: s[:"1982"], {}, "too short: .* years"),
        (lambda s: s * 0 + 7, {}, "constant"),
        (lambda s: s.reset_index(drop=True), {}, "indexed by date"),
        (lambda s: pd.concat([s, s[:1]]), {}, "1980-01-01 has more"),
        (lambda s: s.where(s.index.month > 3), {}, "only Apr-Dec, so give that as the season"),
        (lambda s: s, {"years": (1900, 1910)}, "outside the data"),
        (lambda s: s, {"decluster": -1}, "decluster"),
        (lambda s: s, {"duration": 3, "decluster": 0}, "overlap"),
        (lambda s: s, {"trend": {1980: 1.0}}, "no value for 1981"),
    ],
)
def test_messages_name_the_cause(series, change, options, words):
    with pytest.raises(sev.InputError, match=words):
        sev.fit_station(change(series), MODEL, **options)


def test_absent_days_and_order_are_the_same_as_missing_values(series, fit):
    assert sev.fit_station(series.dropna().sample(frac=1, random_state=0), MODEL).nllh == pytest.approx(fit.nllh)


@pytest.mark.filterwarnings("ignore:the shape falls")
def test_a_likelihood_without_a_regular_maximum_is_penalized():
    # Too few exceedances for so many terms.
    rain, options = gauges()[0], {"threshold": "99.3%", "model": MODEL}
    fits = sev.fit_network(rain, **options)
    fit = sev.fit_station(rain.sel(station=(name := (fits.status == "penalized").idxmax())), **options)
    assert fit.status == "penalized" and fit.distribution()["shape"].min() > -1
    assert fit.nllh == pytest.approx(fits.table["nllh"].sel(station=name))


def test_exceedances_that_pile_up_at_a_limit_are_refused():
    dates = pd.date_range("1980", "1999-12-31")
    with pytest.raises(sev.FitError, match="no regular maximum"):
        sev.fit_station(pd.Series(10 - np.random.default_rng(0).random(len(dates)) ** 3, dates), MODEL)


def test_thresholds_of_every_kind(series, fit):
    assert sev.fit_station(series, MODEL, fit.threshold).nllh == pytest.approx(fit.nllh)
    seasonal = sev.fit_station(series, MODEL, "95% seasonal")
    assert seasonal.threshold["1990-07-15"] > 1.5 * seasonal.threshold["1990-01-15"]
    assert sev.fit_station(series, MODEL, seasonal.threshold).nllh == pytest.approx(seasonal.nllh)


@pytest.mark.parametrize(
    ("options", "season"), [({"threshold": "95% seasonal"}, None), ({"season": "Apr-Oct"}, "Apr-Oct")]
)
def test_other_thresholds_and_seasons_estimate_the_same_levels(options, season):
    rain = gauges(100, box=(-110, 30, -80, 45))[0]
    usual = sev.fit_network(rain, MODEL).return_level(10, season=season)["value"]
    other = sev.fit_network(rain, MODEL, **options).return_level(10)["value"]
    assert other.count() > 80 and abs(np.log(other / usual).mean()) < 0.02


def test_a_covariate_can_replace_time(series, fit):
    falling = pd.Series(-0.02 * np.arange(20), range(1980, 2000))
    other = sev.fit_station(series, MODEL, trend=falling)
    assert other.log_ratio(25, *YEARS).value == pytest.approx(fit.log_ratio(25, *YEARS).value, abs=0.01)
    assert other.params["log_scale_t"] * fit.params["log_scale_t"] < 0
    assert other.return_level(25, at={"year": 1991, "trend": falling[1999]}).value == pytest.approx(
        other.return_level(25, 1999).value, rel=1e-9
    )


def test_totals_over_several_days_are_a_fit_to_running_sums(series, fit):
    totals = sev.fit_station(series, MODEL, duration=3)
    assert totals.nllh == pytest.approx(sev.fit_station(series.rolling(3).sum().round(6), MODEL, decluster=2).nllh)
    assert totals.return_level(2).value > fit.return_level(2).value


def test_a_season_alone_says_nothing_of_other_months(series):
    alone = sev.fit_station(series.where(series.index.month.isin(range(4, 11))), MODEL, season="Apr-Oct")
    with pytest.raises(sev.InputError, match="outside Apr-Oct"):
        alone.return_level(10, season="DJF")


def test_risk_over_future_years(fit):
    level = fit.design_life_level(0.3, range(2000, 2010))
    yearly = fit.yearly_risk(level.value, range(2000, 2010))["value"]
    assert 1 - np.prod(1 - yearly) == pytest.approx(0.3)
    assert fit.return_period(fit.return_level(40, 1995).value, 1995).value == pytest.approx(40)


def test_real_gauges_match_the_reference_fits(data):
    expected = pd.read_csv(data / "conus/reference_fits.csv", index_col="station")
    rain = sev.read(data / "conus/daily_1970_1999.parquet")
    hard = ["USC00041912", "USC00045385", "USC00049855", "USC00351946", "USC00040924", "USC00041048", "USC00042319"]
    two_peaks = "USC00355162"
    with pytest.warns(sev.SpatialevWarning, match="threshold may mislead"):
        table = sev.fit_network(rain.sel(station=list({*expected.index, *hard, two_peaks})), threshold="95%").to_frame()
    found = table.loc[expected.index]
    assert (found["status"] == "converged").all() and table.loc[hard, "level"].notna().all()
    np.testing.assert_array_equal(found["n_exceedances"], expected["n_exceedances"])
    np.testing.assert_allclose(found["nllh"], expected["nllh"], rtol=0, atol=1e-3)
    np.testing.assert_allclose(found[["level_start", "level_end"]], expected[["level_1970", "level_1999"]], rtol=1e-3)
    np.testing.assert_allclose(found["log_ratio_se"], expected["log_ratio_se"], rtol=1e-2)
    assert table["nllh"][two_peaks] < 331.5, "the lower of its two peaks is at 331.68"


def test_the_27_parameter_fit_matches_extremes(data, reference):
    case = reference["pp_fort_27par"]
    fit = sev.fit_station(sev.read(data / case["data"], units="none"), None, "95%", decluster=0, years=(1970, 1999))
    assert (fit.n_exceedances, fit.nllh) == (case["n_exceedances"], pytest.approx(case["nllh"], abs=1e-5))
    np.testing.assert_allclose(fit.params, list(case["estimates"].values()), atol=1e-5)
    np.testing.assert_allclose(fit.se, list(case["se"].values()), rtol=1e-4)


def test_a_covariate_without_a_trend_to_take_it_is_refused():
    rain, _ = sev.simulate(size=1, years=(1980, 1999))
    for fit in (sev.fit_station, sev.fit_network):
        with pytest.raises(sev.InputError, match="trend has no effect"):
            fit(rain, "(1,1,0)", trend=pd.Series(np.arange(20.0), range(1980, 2000)))


def test_without_a_trend_a_leap_year_is_no_change():
    rain = showers(1)
    assert sev.fit_station(rain[0], "(1,1,0)").log_ratio(25, 1980, 1999).value == 0
    assert sev.fit_network(rain, "(1,1,0)").to_frame()["log_ratio"].item() == 0
