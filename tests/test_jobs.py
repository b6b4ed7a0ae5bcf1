"""Each option of ``run`` moves the result as it should."""

import contextlib
import inspect

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import spatialev as sev
from spatialev.options import ReadOptions, names_of
from spatialev.report.html.page import write_report
from spatialev.study.progress import Progress
from tests import by_duration, obvious, spellings
from tests.helpers import (
    MODEL,
    SMALL,
    between,
    covariate_file,
    elevation_file,
    grid_dataset,
    growing,
    regions_file,
    run_on,
    shower_level,
    showers,
)

pytestmark = pytest.mark.usefixtures("tables_only")
BOX = shapely.box(-98.5, 37.5, -96, 39.5)
# The scheduler needs a cluster, and is in tests/study/test_executors.py.
CHECKED = {"data", "out", "stations", "scheduler"}


def checks(*options):
    CHECKED.update(options)
    return lambda test: test


def test_no_option_goes_unchecked():
    assert set(inspect.signature(sev.run).parameters) == CHECKED


@pytest.fixture(scope="module")
def rain():
    """Simulated: 24 independent gauges, whose rain rises by 0.4 in the log."""
    return growing(showers(24), 0.4).assign_attrs(units="mm")


@pytest.fixture(scope="module")
def plain(rain, tmp_path_factory):
    return run_on(rain, tmp_path_factory.mktemp("plain"))


def count_peaks(rain, thresholds, run_length=1):
    return [len(obvious.peak_days(*each, run_length)) for each in zip(rain.values, thresholds, strict=True)]


def mean_log_level(study):
    return np.log(study.stations["level"]).mean()


@checks(*names_of(ReadOptions))
@pytest.mark.parametrize("option", names_of(ReadOptions))
def test_reading_options(tmp_path, option):
    path, value, record = spellings.write(option, tmp_path)
    (tmp_path / "stations.csv").write_text(f"station,lon,lat\n{spellings.NAME},-97,38\n", encoding="utf-8")
    options = {"stations": tmp_path / "stations.csv", **SMALL}
    expected = pytest.approx(sev.fit_station(record, MODEL).nllh, abs=1e-4)
    assert sev.run(path, tmp_path / "with", **options, **{option: value}).stations["nllh"][spellings.NAME] == expected
    with contextlib.suppress(sev.InputError):
        assert sev.run(path, tmp_path / "without", **options).stations["nllh"].get(spellings.NAME) != expected


@checks("threshold")
@pytest.mark.parametrize("threshold", ["90%", 21.5])
def test_threshold(rain, tmp_path, threshold):
    stations = run_on(rain[:3], tmp_path, threshold=threshold).stations
    expected = np.percentile(rain[:3], 90, axis=1) if threshold == "90%" else [21.5] * 3
    np.testing.assert_allclose(stations["threshold"], expected)
    assert stations["n_exceedances"].tolist() == count_peaks(rain[:3], expected)


@checks("decluster")
@pytest.mark.parametrize("run_length", [0, 1, 5])
def test_decluster(rain, tmp_path, run_length):
    stations = run_on(rain[:3], tmp_path, decluster=run_length).stations
    assert stations["n_exceedances"].tolist() == count_peaks(rain[:3], stations["threshold"], run_length)


@checks("duration")
def test_duration(rain, plain, tmp_path):
    study = run_on(rain, tmp_path, duration=3, threshold="95%")
    totals = rain.rolling(time=3).sum()
    np.testing.assert_allclose(study.stations["threshold"], np.nanpercentile(totals, 95, axis=1))
    assert study.stations["n_exceedances"].tolist() == count_peaks(totals, study.stations["threshold"], 2)
    assert mean_log_level(study) > mean_log_level(plain) + 0.1


@checks("season")
def test_season(tmp_path):
    """Rain is three times as heavy outside the season, and must not count."""
    rain = showers(24)
    is_inside = rain["time.month"].isin(range(3, 12))
    study = run_on(rain.where(is_inside, 3 * rain), tmp_path, season="Mar-Nov")
    assert study.stations["n_exceedances"].tolist() == count_peaks(rain.where(is_inside), study.stations["threshold"])
    # A gauge's log level has an error of about 0.1, and the mean of 24 one of 0.02.
    assert mean_log_level(study) == pytest.approx(np.log(shower_level(25, 0.3 * 275 / 365.25)), abs=0.07)


@checks("calendar_years")
@pytest.mark.parametrize(("calendar_years", "n_days"), [(True, 0), (False, 122)])
def test_calendar_years(rain, tmp_path, calendar_years, n_days):
    """Only a season that is not cut at New Year loses the autumn of 1999, which begins one that is not finished."""
    stations = run_on(rain[:3], tmp_path, season="Sep-May", calendar_years=calendar_years).stations
    in_season = int((~rain["time.month"].isin([6, 7, 8])).sum())
    np.testing.assert_allclose(stations["years_observed"], 20 * (1 - n_days / in_season))


@checks("trend")
def test_trend(tmp_path):
    """Rain follows a covariate that has nothing to do with time."""
    covariate = np.tile([0.0, 1, 1, 0], 5)
    rain = showers(24)
    rain = (rain * np.exp(0.3 * covariate[rain["time.year"] - 1980])).assign_attrs(units="mm")
    whole = run_on(rain, tmp_path, trend=covariate_file(tmp_path, covariate)).regions.loc["all"]
    assert whole["per_unit"] == pytest.approx(0.3, abs=3.3 * whole["per_unit_se"])
    assert whole["per_unit_se"] < 0.03


@checks("model")
def test_model(rain, plain, tmp_path):
    study = run_on(rain, tmp_path, model="(2,1,0)")
    assert not any("_t" in name for name in study.fits.params)
    assert study.regions["status"]["all"] == "no_trend"
    assert (study.stations["nllh"] > plain.stations["nllh"]).all()


@checks("min_coverage", "min_years", "min_span")
@pytest.mark.parametrize(
    ("options", "status", "in_trend"),
    [
        ({}, "converged", False),
        ({"min_span": 0.55}, "converged", True),
        ({"min_coverage": 0.59}, "converged", False),
        ({"min_coverage": 0.61}, "low_coverage", False),
        ({"min_years": 12}, "converged", False),
        ({"min_years": 12.1}, "too_short", False),
    ],
)
def test_the_least_data_of_a_gauge(rain, tmp_path, options, status, in_trend):
    """The first has 12 of the 20 years."""
    short = rain[:3].where(between(rain, 1980, 1991) | (rain["station"] != "G000"))
    stations = run_on(short, tmp_path, **options).stations
    assert stations["status"].tolist() == [status, "converged", "converged"]
    assert stations["in_trend"].tolist() == [in_trend, True, True]


@checks("screen", "keep")
@pytest.mark.parametrize(
    ("options", "actions"),
    [({}, ["left_out"]), ({"keep": "G001"}, ["left_out"]), ({"keep": "G000"}, ["kept"]), ({"screen": False}, [])],
)
def test_screen_and_keep(rain, tmp_path, options, actions):
    run_on(rain.where(rain["station"] != "G000", rain / 25.4)[:8], tmp_path, **options)
    study = sev.open_study(tmp_path / "out")
    assert study.screening["action"].tolist() == actions
    assert study.stations["mapped"]["G000"] == (actions != ["left_out"])
    if actions:
        finding = study.screening.loc["G000"]
        assert finding[["kind", "first", "last"]].tolist() == ["gauge", "", ""]
        assert "inches taken as mm" in finding["reason"]


@checks("period")
def test_period(tmp_path):
    study = run_on(showers(24), tmp_path, period=3)
    assert mean_log_level(study) == pytest.approx(np.log(shower_level(3)), abs=0.04)
    assert float(study.maps["level"].mean()) == pytest.approx(shower_level(3), rel=0.04)


@checks("covariates", "mapping", "terrain", "slopes")
@pytest.mark.parametrize(
    ("chosen", "n_coefficients"),
    [
        ({}, 10),
        ({"slopes": False}, 6),
        ({"terrain": False}, 2),
        ({"mapping": "direct"}, 4),
        ({"mapping": "direct", "slopes": False}, 2),
    ],
    ids=str,
)
def test_covariates_and_slopes(rain, tmp_path, chosen, n_coefficients):
    """Rain rises by 1 in the log for each 500 m."""
    path = elevation_file(tmp_path)
    elevation = xr.load_dataarray(path)
    hilly = rain * np.exp((elevation.interp(lon=rain["lon"], lat=rain["lat"]).values[:, None] - 2000) / 500)
    options = {"covariates": {"elevation": path}, "regions": regions_file(tmp_path, {"box": BOX}), "screen": False}
    study = run_on(hilly, tmp_path, **chosen, **options)
    coefficients = study.record["spatial"]["level"]["box"]["coefficients"]
    assert len(coefficients) == n_coefficients
    if n_coefficients == 2:
        assert coefficients["elevation"] == pytest.approx(1 / 500, rel=0.2)
    mapped = np.log(study.maps["level"])
    assert xr.corr(mapped, elevation.interp(lon=mapped["lon"], lat=mapped["lat"])) > 0.95


@checks("regions", "min_stations", "borrow")
@pytest.mark.parametrize(
    ("options", "is_averaged", "is_mapped"),
    [({}, False, True), ({"borrow": False}, False, False), ({"min_stations": 7, "borrow": False}, True, True)],
)
def test_a_region_of_seven_gauges(rain, tmp_path, options, is_averaged, is_mapped):
    edge = np.sort(rain["lon"])[6:8].mean()
    regions = {"few": shapely.box(-98.5, 37.5, edge, 39.5), "many": shapely.box(edge, 37.5, -96, 39.5)}
    study = run_on(rain, tmp_path, regions=regions_file(tmp_path, regions), resolution=10, **options)
    assert study.regions["n_stations"][["few", "many"]].tolist() == [7, 17]
    assert study.regions["change"].notna().tolist() == [is_averaged, True, True]
    assert bool(study.maps["level"].sel(lon=-98.45, lat=38.5, method="nearest").notnull()) == is_mapped


@checks("resolution")
def test_resolution(rain, plain, tmp_path):
    for km, study in ((40, plain), (15, run_on(rain, tmp_path, resolution=15))):
        np.testing.assert_allclose(study.maps["lat"].diff("lat"), km / 111.2, rtol=1e-3)


@checks("covariance", "smoothness", "nugget", "errors")
@pytest.mark.parametrize(
    "options", [{}, {"covariance": "matern"}, {"covariance": "matern", "smoothness": 2.5}, {"nugget": True}], ids=str
)
def test_the_published_maps_are_plain_kriging_with_these_options(rain, tmp_path, options):
    scatter = np.random.default_rng(0).normal(0, 0.3, 24)
    uneven = rain * np.exp(np.sin(2 * rain["lon"].values) + scatter)[:, None]
    given = {"regions": regions_file(tmp_path, {"box": BOX}), "errors": "independent", "screen": False}
    study = run_on(uneven, tmp_path, **given, **options)
    stations = study.stations
    cells = study.maps[study.layers].to_dataframe().dropna().reset_index()

    def kriged(values, errors, **chosen):
        model = sev.Kriging(distance="geodesic", **chosen).fit(stations[["lon", "lat"]], values, errors**2)
        return np.exp(model.predict(cells[["lon", "lat"]]))

    level = np.log(stations["level"]), stations["level_se"] / stations["level"]
    np.testing.assert_allclose(cells["level"], kriged(*level, **options), rtol=1e-4)
    np.testing.assert_allclose(
        cells["ratio"], kriged(stations["log_ratio"], stations["log_ratio_se"], **options), rtol=1e-4
    )
    assert np.allclose(cells["level"], kriged(*level), rtol=1e-3) == (not options)


@checks("cells")
@pytest.mark.parametrize("cells", [True, False])
def test_cells(tmp_path, cells):
    """30 cells are the fewest that are kriged."""
    grid_dataset(shape=(5, 6)).to_netcdf(tmp_path / "pr.nc")
    study = sev.run(tmp_path / "pr.nc", tmp_path / "out", cells=cells, **SMALL)
    at = {name: xr.DataArray(study.stations[name].to_numpy()) for name in ("lon", "lat")}
    mapped = study.maps["level"].sel(at, method="nearest")
    assert np.allclose(mapped, study.stations["level"], rtol=1e-5) == cells


class Listener(Progress):
    def __init__(self):
        self.stages, self.notes, self.steps = {}, [], 0

    def stage(self, name, total=None):
        self.stages[name] = total

    def advance(self, steps=1):
        self.steps += steps

    def note(self, text):
        self.notes.append(text)


@checks("reuse", "progress")
def test_reuse_and_progress(rain, tmp_path):
    first, second = Listener(), Listener()
    short = rain[:3].where(between(rain, 1980, 1991) | (rain["station"] != "G000"))
    study = run_on(short, tmp_path / "first", progress=first)
    again = run_on(short, tmp_path / "second", progress=second, reuse=tmp_path / "first/out")
    assert first.stages["Fitting stations"] == first.steps == 3
    assert "Fitting stations" not in second.stages
    pd.testing.assert_frame_equal(again.stations, study.stations)
    assert "stations.csv has a note on these stations: gaps at 1" in study.record["notes"]
    assert first.notes == study.record["reading"] + study.record["notes"]
    assert second.notes[1:] == study.record["notes"]


@checks("durations", "map_duration")
def test_durations(rain, tmp_path):
    rain[:3].to_series().rename("prcp_mm").reset_index().to_parquet(tmp_path / "daily.parquet")
    rain[:3].to_dataset(name="rain")[["lon", "lat"]].to_dataframe().to_csv(tmp_path / "stations.csv")
    options = {"stations": tmp_path / "stations.csv", "durations": "1d,5d", "map_duration": "5d", **by_duration.QUICK}
    study = sev.run(tmp_path / "daily.parquet", tmp_path / "out", **options)
    maxima = rain[:3].rolling(time=5, min_periods=1).sum().groupby("time.year").max()
    np.testing.assert_allclose(study.maxima["depth"].sel(duration=120), maxima, rtol=1e-5)
    assert (maxima > study.maps["level"].mean()).mean() == pytest.approx(0.04, abs=0.03)


@checks("window")
def test_window(tmp_path):
    study = by_duration.run_maxima(by_duration.maxima(2, hours=(24,)), tmp_path, window="sliding")
    own, sliding, fixed = (study.design_values(study.stations, window=kind) for kind in (None, "sliding", "fixed"))
    np.testing.assert_allclose(own["level"], sliding["level"])
    np.testing.assert_allclose(own["level"], 1.13 * fixed["level"])


@checks("label")
def test_label(rain, tmp_path):
    write_report(run_on(rain[:3], tmp_path, label="Simulated showers"), tmp_path)
    assert "Simulated showers" in (tmp_path / "report.html").read_text()
