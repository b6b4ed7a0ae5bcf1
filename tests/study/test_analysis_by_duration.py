import shutil

import numpy as np
import pandas as pd
import pytest

import spatialev as sev
from spatialev import jobs
from tests.by_duration import (
    HOURS,
    QUICK,
    YEARS,
    assert_consistent,
    hourly,
    maxima,
    places,
    run_maxima,
    true_depth,
    write_series,
)

pytestmark = pytest.mark.usefixtures("tables_only")
CHANGE = 0.3
SITE = -97, 38.5


@pytest.fixture(scope="module")
def folder(tmp_path_factory, tables_only):
    folder = tmp_path_factory.mktemp("by_duration")
    run_maxima(maxima(change=CHANGE), folder)
    return folder


@pytest.fixture(scope="module")
def study(folder):
    return sev.open_study(folder / "out")


@pytest.mark.parametrize("year", [1971, 1990, 2010])
def test_the_table_of_a_year_is_near_the_truth(study, year):
    table = study.design_values(places(24), periods=[100, 2, 25], durations=[24, 1, 3, 6], year=year)
    assert table.index.names == ["site", "duration_hours", "period"] and table.index.is_monotonic_increasing
    hours, period = (table.index.get_level_values(level) for level in (1, 2))
    truth = pd.Series(true_depth(hours, period, year, CHANGE), table.index)
    assert truth.between(table["lower"], table["upper"]).mean() > 0.92
    assert np.log(table["level"] / truth).abs().mean() < 0.04
    assert_consistent(table)
    assert not table["extrapolated"].any()


def test_the_error_of_the_trend_counts_and_an_extrapolation_is_said(study):
    with pytest.warns(sev.SpatialevWarning, match="2060, an extrapolation beyond the observed 1971-2010"):
        later = study.design_values(*SITE, year=2060)
    middle, last = (study.design_values(*SITE, year=year)["log_rmspe"] for year in (1990, 2010))
    assert (middle < last).all() and (last < later["log_rmspe"]).all() and later["extrapolated"].all()
    assert later.index.names == ["site", "period"]


def test_the_maps_the_stations_and_the_regional_tables_agree(study):
    cells = study.maps[study.layers].to_dataframe().dropna().reset_index()[::9]
    found = study.design_values(cells, periods=[25])
    np.testing.assert_allclose(found[["level", "predictive_level"]], cells[["level", "predictive_level"]], rtol=1e-4)
    at_gauges = study.design_values(study.stations, periods=[25], durations="24h")
    np.testing.assert_allclose(at_gauges["level"], study.stations["pooled_level"])
    whole = study.regions_by_duration.xs("all", level="region")
    assert whole.index.tolist() == list(HOURS) and ((whole["lower"] < CHANGE) & (whole["upper"] > CHANGE)).all()
    assert (whole["p_value"] < 0.001).all() and study.regions.equals(study.regions_by_duration.loc[24])


def test_a_durations_table_does_not_depend_on_the_others_that_are_asked_for(study):
    alone, among = (study.design_values(*SITE, durations=hours)["level"] for hours in (1, HOURS))
    np.testing.assert_allclose(alone, among[alone.index])
    with pytest.warns(sev.SpatialevWarning, match="off the mapped land"):
        assert study.design_values([0, -97], [0, 38.5], [10], durations=1)["status"].tolist() == ["outside", "mapped"]


def test_a_design_life_level_lies_between_those_of_its_first_and_last_year(study):
    life = study.design_life_level(*SITE, years=(1971, 2010), risk=0.1)
    (period,) = life["period"].unique()
    assert period == pytest.approx(1 / (1 - 0.9 ** (1 / 40)))
    np.testing.assert_allclose(life["level"], study.design_values(*SITE, [period], durations=HOURS)["level"])
    assert (life["level"].to_numpy() > study.design_values(*SITE, [period], durations=HOURS, year=1991)["level"]).all()


def test_another_duration_is_mapped_without_reading_again(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "collect", None)
    options = {"stations": folder / "places.csv", "reuse": folder / "out", "map_duration": "1h", **QUICK}
    study = sev.run(folder / "maxima.csv", tmp_path, **options)
    assert study.maps["level"].mean() == pytest.approx(true_depth(1, 25), rel=0.06)
    assert "1 h rainfall" in study.maps["level"].attrs["long_name"]


def test_each_duration_keeps_its_own_trend_against_a_covariate(tmp_path):
    table = maxima()
    warming = pd.Series(np.linspace(0, 1, 40) ** 2, pd.Index(YEARS, name="year"), name="warming")
    warming.to_csv(tmp_path / "warming.csv")
    per_unit = {1: 0.3, 6: 0.13, 24: 0.0}
    table["depth_mm"] *= np.exp(table["duration_hours"].map(per_unit) * table["year"].map(warming))
    run_maxima(table, tmp_path, trend=tmp_path / "warming.csv", screen=False)
    study = sev.open_study(tmp_path / "out")
    whole = study.regions_by_duration.xs("all", level="region")
    assert ((whole["per_unit"] - list(per_unit.values())).abs() < 2 * whole["per_unit_se"]).all()
    cold, warm = (study.design_values(*SITE, [25], durations=HOURS, trend=value)["level"] for value in (0, 1))
    np.testing.assert_allclose(np.log(warm / cold), list(per_unit.values()), atol=0.06)
    np.testing.assert_allclose(study.design_values(*SITE, [25], durations=HOURS, year=2010)["level"], warm)


def test_daily_gauges_inform_the_short_durations(tmp_path):
    table, sites = maxima(40), places(40)
    is_wet = sites["lon"] > -96
    table["depth_mm"] *= table["station"].map(np.where(is_wet, 1.5, 1) * pd.Series(1, sites.index))
    recording = sites.index[~is_wet][:8]
    study = run_maxima(table[table["station"].isin(recording) | (table["duration_hours"] == 24)], tmp_path)
    found = study.design_values(sites, periods=[2], durations=1).droplevel([1, 2])
    assert 1.2 < found["level"][is_wet].mean() / found["level"][recording].mean() < 1.5
    assert found["log_rmspe"][is_wet].min() > found["log_rmspe"][recording].max()
    assert any(
        "1 h, 6 h, from 8 stations at most, lean on those of 24 h from 40" in each for each in study.record["notes"]
    )


def test_durations_with_short_records_are_brought_to_the_same_climate(tmp_path):
    table = maxima(change=0.5)
    study = run_maxima(table[table["year"] >= table["duration_hours"].map({1: 2003, 6: 1998, 24: 1971})], tmp_path)
    with pytest.warns(sev.SpatialevWarning, match="beyond the records of 1 h, 6 h"):
        found = study.design_values(places(24), periods=[2], durations=HOURS, year=1980)
    mean = found["level"].groupby("duration_hours").mean()
    np.testing.assert_allclose(mean, true_depth(HOURS, 2, 1980, 0.5), rtol=0.08)


def test_a_day_from_a_sliding_table_still_slides_when_its_maxima_are_used_again(tmp_path):
    for period in (25, 50):
        study = run_maxima(maxima(2), tmp_path, durations="24h", period=period)
        assert study.design_values(places(1), window="sliding")["window"].iloc[0] == "sliding, as published"


@pytest.mark.parametrize(("size", "n_years"), [(1, 40), (3, 7)])
def test_one_duration_at_a_few_gauges(tmp_path, size, n_years):
    study = run_maxima(maxima(size, hours=(24,)).query(f"year < {1971 + n_years}"), tmp_path)
    site = places(1)
    fixed, sliding = (study.design_values(site, periods=[25], window=kind) for kind in (None, "sliding"))
    assert fixed["lower"].item() < true_depth(24, 25) < fixed["upper"].item() and fixed["window"].item() == "fixed days"
    assert sliding["level"].item() == pytest.approx(1.13 * fixed["level"].item())
    assert study.regions["change"].notna().any() == (n_years >= 10)
    if n_years < 10:
        with pytest.raises(sev.InputError, match="no trend"):
            study.design_values(site, year=1975)


def test_hourly_and_daily_gauges_make_one_study_in_threads_and_on_dask(tmp_path):
    rain = {name: hourly(seed) for seed, name in enumerate(places(2).index)}
    daily = {"G002": rain["G000"].resample("D").sum().rename_axis("date")}
    files = [write_series(tmp_path / "hourly.parquet", rain), write_series(tmp_path / "daily.parquet", daily)]
    places(3).to_csv(tmp_path / "places.csv")
    options = {"stations": tmp_path / "places.csv", "durations": "1h,24h", **QUICK}
    study, on_dask = (sev.run(files, tmp_path / str(each), scheduler=each, **options) for each in (None, "local"))
    pd.testing.assert_frame_equal(on_dask.stations, study.stations, rtol=1e-6)
    fixed = sum(each.resample("D").sum().resample("YS").max().sum() for each in rain.values())
    factor = study.maxima["depth"][:2, 1].sum().item() / fixed
    table = study.design_values(places(1), periods=[2], durations=24, window="fixed")
    assert f"{factor:.3f} for 24 h (measured in 24 years" in table["window"].item()
    assert study.stations["level"]["G002"] == pytest.approx(study.stations["level"]["G000"], rel=0.08)


def test_validation_needs_no_input(folder, tmp_path):
    shutil.copytree(folder / "out", tmp_path / "out")
    tables = sev.validate(tmp_path / "out", shuffles=30, folds=2)
    ours = tables["cross_validation_by_duration"].xs("spatialev", level="method")
    assert ours["exceedance_rate"].between(0.025, 0.06).all() and (ours["coverage"] > 0.85).all()
    permuted = tables["permutation_test_by_duration"].xs("all", level="region")
    assert (permuted["permutation_p_value"] == 1 / 31).all()
    # Once it is shuffled, the trend itself is noise that all gauges share.
    np.testing.assert_allclose(permuted["permutation_se"], np.hypot(permuted["se"], CHANGE / 40**0.5), rtol=0.25)
    with pytest.raises(sev.InputError, match="study by duration"):
        sev.sensitivity(tmp_path / "out")


def test_shuffles_keep_the_storms_and_the_gaps_of_staggered_records(tmp_path):
    table = maxima(hours=(24,))
    wetness = pd.Series(np.random.default_rng(0).lognormal(0, 0.3, len(YEARS)), YEARS)
    table["depth_mm"] *= table["year"].map(wetness)
    first = 1971 + table["station"].str[1:].astype(int)
    run_maxima(table[table["year"].between(first, first + 16)], tmp_path)
    whole = sev.validate(tmp_path / "out", shuffles=80, folds=2)["shuffle_summary"].xs("all", level="scope")
    # Without the shared wet years the spread would be near 0.1.
    assert whole.loc["GWA", "true_spread"] > 0.15
    np.testing.assert_allclose(whole["true_spread"], whole["rms_se"], rtol=0.2)


@pytest.mark.parametrize(
    "option", [{"threshold": "95%"}, {"duration": 2}, {"mapping": "direct"}, {"min_coverage": 0.5}]
)
def test_an_option_without_effect_is_refused(tmp_path, option):
    with pytest.raises(sev.InputError, match="no effect"):
        run_maxima(maxima(2), tmp_path, **option)


def test_the_real_hourly_archive(data, tmp_path):
    folder = data / "recording"
    published = pd.read_csv(folder / "annual_maxima.csv.gz").set_index(["station", "year", "duration_hours"])[
        "depth_mm"
    ]
    durations = published.index.unique("duration_hours")
    study = sev.run(folder / "hourly.parquet", tmp_path, stations=folder / "stations.csv", durations=durations, **QUICK)
    assert "268.5 mm at USC00113262 on 1948-08-17 16:00" in study.record["notes"][0]
    expected = published[study.stations.index]
    found = pd.read_csv(tmp_path / "maxima.csv").set_index(expected.index.names)["depth_mm"]
    difference = (found.reindex(expected.index) - expected).abs()
    assert difference.max() < 0.011
    # The table also has a few years with just under 90% of their hours.
    hours = pd.read_parquet(folder / "hourly.parquet")
    n_hours = hours.groupby(["station", hours["time"].dt.year]).size()
    assert (n_hours[difference.index[difference.isna()].droplevel(2)] < 0.9 * 366 * 24).all()
    assert difference.count() > 0.99 * len(expected)
    assert_consistent(study.design_values(study.stations, durations=durations))
