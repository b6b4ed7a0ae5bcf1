import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize

import spatialev as sev
from tests.by_duration import HOURS, YEARS, assert_consistent, hourly, maxima, true_depth, write_series

LONG = maxima(1, change=0.3)
WIDE = LONG.pivot(index="year", columns="duration_hours", values="depth_mm")
RAIN = hourly()


def test_intervals_hold_the_truth_in_the_mean_climate_and_in_the_last_year():
    held = []
    for _, own in maxima(80, seed=1, change=0.2).groupby("station"):
        fit = sev.fit_idf(own)
        for year in (1990, 2010):
            table = fit.table([25], year=year)
            held += list(
                pd.Series(true_depth(HOURS, 25, year, 0.2), table.index).between(table["lower"], table["upper"])
            )
    assert 0.92 <= np.mean(held) <= 0.98


@pytest.mark.parametrize("column", ["level", "predictive_level", "upper"])
def test_the_table_is_consistent_even_where_the_maxima_are_not(column):
    crossing = WIDE.assign(**{"2h": WIDE[1] * 2.6, "12h": WIDE[6].mean() + 0.1 * WIDE[24]})
    assert_consistent(sev.fit_idf(crossing, screen=False).table(durations="1h,90min,2h,6h,12h,24h", year=2010), column)


def test_every_container_gives_the_same_table(tmp_path):
    expected = sev.fit_idf(LONG).table()["level"]
    forms = [WIDE, WIDE.rename(columns="{}h".format)[::-1], LONG.set_index(["station", "year"]), LONG.to_dict("list")]
    for form in forms:
        np.testing.assert_allclose(sev.fit_idf(form).table()["level"], expected)
    assert sev.fit_idf(WIDE[6], "6h").maxima[6].equals(WIDE[6].rename(6.0))

    of_series = sev.fit_idf(RAIN, HOURS).maxima
    native = sev.read(write_series(tmp_path / "rain.parquet", {"a": RAIN}), step="native")
    for form in (native, RAIN.sample(frac=1, random_state=0), RAIN.tz_localize("Etc/GMT+5"), RAIN.to_frame()):
        assert sev.fit_idf(form, HOURS).maxima.equals(of_series)
    daily = RAIN.resample("D").sum()
    no_leap = xr.DataArray(daily).convert_calendar("noleap", use_cftime=True)
    np.testing.assert_allclose(sev.fit_idf(no_leap, "1d").maxima, sev.fit_idf(daily, "1d").maxima)


def test_units_conventions_and_windows():
    fit = sev.fit_idf(RAIN, "2h,24h")
    depth = fit.table([10])["level"].to_numpy()
    np.testing.assert_allclose(fit.table([10], units="in/h")["level"], depth / 25.4 / [2, 24])
    np.testing.assert_allclose(fit.table([-1 / np.log(0.9)], convention="ari")["level"], depth)
    fixed = fit.table([10], durations=24, window="fixed")
    measured = fit.maxima[24].sum() / RAIN.resample("D").sum().resample("YS").max().sum()
    assert fixed["level"].item() == pytest.approx(depth[1] / 1.13) and "(stated)" in fixed["window"].item()
    longer = hourly(years=(1971, 2001))
    fit = sev.fit_idf(longer, 24)
    measured = fit.maxima[24].sum() / longer.resample("D").sum().resample("YS").max().sum()
    assert (fit.table([10])["level"] / fit.table([10], window="fixed")["level"]).item() == pytest.approx(measured)


def test_a_day_that_is_chosen_from_a_sliding_table_still_slides():
    fit = sev.fit_idf(LONG, "24h")
    assert fit.table(window="sliding").equals(fit.table())


def test_a_season_only_describes_published_maxima():
    with pytest.warns(sev.SpatialevWarning, match="no months can be chosen"):
        assert "said to be" in sev.fit_idf(LONG, season="DJF").table()["season"].iloc[0]


def test_an_interpolated_day_has_its_own_window_factor_and_that_factors_error():
    for fitted, hours, factor in (((12, 48), 24, 1.13), ((24, 168), 48, 1.047)):
        fit = sev.fit_idf(maxima(1, hours=fitted))
        sliding, fixed = (fit.table([10], durations=hours, window=kind) for kind in ("sliding", "fixed"))
        assert sliding["level"].item() == pytest.approx(factor * fixed["level"].item())
    assert "1.047 for 2 d" in sliding["window"].item()
    assert sliding["log_rmspe"].item() > fixed["log_rmspe"].item()


@pytest.mark.parametrize("n_years", [8, 12])
def test_a_few_years_of_hours_follow_the_trend_of_the_days(n_years):
    errors = []
    for _, own in maxima(30, change=0.4, hours=(1, 24)).groupby("station"):
        fit = sev.fit_idf(own[(own["duration_hours"] == 24) | (own["year"] > 2010 - n_years)])
        with pytest.warns(sev.SpatialevWarning, match="1975, an extrapolation beyond the records of 1 h"):
            row = fit.table([2], year=1975).loc[1, 2]
        errors.append((np.log(row["level"] / true_depth(1, 2, 1975, 0.4)), row["log_rmspe"]))
    error, stated = np.array(errors).T
    # On its own slope the error would be near 1, and without any slope its mean would be 0.3.
    assert abs(error.mean()) < 0.1 and error.std() < 0.3 and (abs(error) < 2 * stated).mean() > 0.85
    assert "extrapolation" not in fit.table(durations=24, year=1975)["climate"].iloc[0]


def test_a_covariate_may_lack_the_years_that_the_gauge_lacks():
    years = YEARS[(YEARS < 1980) | (YEARS > 1984)]
    by_covariate = sev.fit_idf(WIDE.loc[years], trend=pd.Series(years / 100, years)).table(year=2000)
    np.testing.assert_allclose(by_covariate["level"], sev.fit_idf(WIDE.loc[years]).table(year=2000)["level"], rtol=1e-6)
    with pytest.raises(sev.InputError, match="no value for 1980"):
        sev.fit_idf(WIDE, trend=pd.Series(years / 100, years))


def test_a_covariate_that_is_time_gives_the_same_climates():
    warming = pd.Series((np.arange(1971, 2101) - 1971) / 50, range(1971, 2101), name="warming")
    in_time, by_warming = sev.fit_idf(LONG), sev.fit_idf(LONG, trend=warming)
    expected = in_time.table(year=2001)[["level", "upper"]]
    np.testing.assert_allclose(by_warming.table(trend=0.6)[["level", "upper"]], expected, rtol=1e-6)
    with pytest.warns(sev.SpatialevWarning, match="extrapolation beyond the observed 0 to 0.78"):
        assert "extrapolation" in by_warming.table(trend=2)["climate"].iloc[0]
    with pytest.raises(sev.InputError, match="too far"):
        by_warming.table(trend=288)


def test_a_design_life_level_is_passed_with_its_risk():
    fit = sev.fit_idf(WIDE[[24]])
    level = fit.design_life_level((1971, 2010), 0.2)["level"].item()

    def risk_in(year):
        def miss(log_period):
            return fit.table([np.exp(log_period)], year=year)["level"].item() - level

        return np.exp(-optimize.brentq(miss, 2, 9, xtol=1e-3))

    # Each of these years stands for the five around it.
    assert 1 - np.prod([(1 - risk_in(year)) ** 5 for year in YEARS[2::5]]) == pytest.approx(0.2, rel=0.02)


def test_gumbel_by_moments():
    table = sev.fit_idf(LONG, method="gumbel_moments").table([100])
    np.testing.assert_allclose(table["level"], WIDE.mean() + 3.1367 * WIDE.std(), rtol=1e-5)
    samples = np.random.default_rng(0).gumbel(50, 15, (4000, 40))
    fit = sev.fit_idf(pd.Series(samples[0], YEARS), 1, method="gumbel_moments")
    stated = fit.table([100]).eval("level * log_rmspe").item() / samples[0].std(ddof=1) * samples.std()
    assert stated == pytest.approx((samples.mean(axis=1) + 3.1367 * samples.std(axis=1, ddof=1)).std(), rel=0.05)


def test_canadas_official_tables(data):
    table = pd.read_csv(data / "canada/annual_maxima.csv.gz", dtype={"station": str})
    for station, official in pd.read_csv(data / "canada/official_gumbel_tables.csv", dtype={"station": str}).groupby(
        "station"
    ):
        found = sev.fit_idf(table[table["station"] == station], method="gumbel_moments").table(
            official["period_years"].unique()
        )
        expected = official.set_index(["duration_hours", "period_years"])["depth_mm"]
        np.testing.assert_allclose(found["level"][expected.index], expected, atol=0.2)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: sev.fit_idf(maxima(2)), "the stations G000, G001"),
        (lambda: sev.fit_idf(LONG, "2h"), "no duration of 2 h"),
        (lambda: sev.fit_idf(WIDE[6]), "does not say the duration"),
        (lambda: sev.fit_idf(WIDE[:4]), "fewer than 5"),
        (lambda: sev.fit_idf(WIDE.where(WIDE.median() < WIDE, 0)), "are 0"),
        (lambda: sev.fit_idf(RAIN.resample("D").sum(), "1h"), "step='native'"),
        (lambda: sev.fit_idf(RAIN[RAIN > 1], "1h"), "no regular step"),
        (lambda: sev.fit_idf(RAIN.cumsum(), "1h"), "running totals"),
        (lambda: sev.fit_idf(RAIN.where(RAIN > 0), "1h", min_coverage=0), "if blanks mean no rain"),
        (lambda: sev.fit_idf(pd.concat([RAIN["1990":"1991":2], RAIN["1992":]]), "2h"), "for a time 120"),
        (lambda: sev.fit_idf(RAIN.rename("prcp_in"), "1h"), "named 'prcp_in'"),
        (lambda: sev.fit_idf(WIDE[6].rename("depth_in"), "6h"), "named 'depth_in'"),
        (lambda: sev.fit_idf("rain.csv"), "no file"),
        (lambda: sev.fit_idf(RAIN - 1, "1h"), "negative"),
        (lambda: sev.fit_idf(RAIN.to_numpy(), "1h"), "indexed by time"),
        (lambda: sev.fit_idf(LONG, min_coverage=0.5), "no effect"),
        (lambda: sev.fit_idf(LONG).table(durations="2d"), "outside the durations"),
        (lambda: sev.fit_idf(LONG).table(window="fixed"), "whole days"),
        (lambda: sev.fit_idf(maxima(1, hours=(24, 48))).table(durations="36h"), "whole days"),
        (lambda: sev.fit_idf(LONG).table(trend=1), "no covariate"),
        (lambda: sev.fit_idf(WIDE[:8]).table(year=1975), "a trend needs 10 years"),
        (lambda: sev.fit_idf(LONG, method="gumbel_moments").table(year=2000), "no trend"),
    ],
)
def test_messages_name_the_cause(ask, words):
    with pytest.raises(sev.InputError, match=words):
        ask()
