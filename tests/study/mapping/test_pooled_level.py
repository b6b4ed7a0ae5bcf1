"""Pooled maps of simulated gauges, as users make them."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import spatialev as sev
from spatialev.cli.saved import design
from spatialev.data.write import write_daily
from spatialev.spatial.outlines import world_land
from spatialev.study.analysis import analyse
from spatialev.study.covariates.elevation import world_elevation
from spatialev.study.options import RunOptions
from tests.helpers import MODEL, gauges, growing, regions_file, run, run_on, shower_level, showers

pytestmark = pytest.mark.usefixtures("tables_only")
ALPS = (7, 45.5, 12, 48)


def placed(count, box, seed=0):
    lon, lat = np.random.default_rng(seed).uniform(box[:2], box[2:], (count, 2)).round(3).T
    return showers(count, seed).assign_coords(lon=("station", lon), lat=("station", lat))


def scaled(rain, log_factor):
    return (rain * np.exp(np.asarray(log_factor))[:, None]).assign_attrs(units="mm")


def grid_file(folder, function, name="grid"):
    lon, lat = np.arange(-100, -94, 0.02), np.arange(36, 41, 0.02)
    values = function(*np.meshgrid(lon, lat))
    xr.DataArray(values, {"lat": lat, "lon": lon}, name=name).to_netcdf(folder / f"{name}.nc")
    return folder / f"{name}.nc"


def cells_of(study):
    return study.maps[study.layers].to_dataframe().dropna().reset_index()


@pytest.fixture(scope="module")
def log_factor():
    return np.random.default_rng(1).normal(0, 0.25, 60)


@pytest.fixture(scope="module")
def rough(log_factor, tmp_path_factory, tables_only):
    """Every gauge has a factor of its own, and all have the same growth curve."""
    folder = tmp_path_factory.mktemp("rough")
    run_on(scaled(showers(60), log_factor), folder, screen=False, period=100)
    return folder / "out"


def test_a_pooled_level_follows_its_gauge_and_beats_the_gauges_own(rough, log_factor):
    stations = sev.open_study(rough).stations
    errors = np.log(stations[["level", "pooled_level"]]).sub(log_factor + np.log(shower_level(100)), axis=0)
    assert errors["pooled_level"].std() < 0.5 * errors["level"].std() < 0.5 * log_factor.std()
    z = errors["pooled_level"] / (stations["pooled_level_se"] / stations["pooled_level"])
    assert 0.5 < np.sqrt(np.mean(z**2)) < 1.4


def test_design_values_at_gauges_are_their_pooled_levels_and_need_no_fit(rough, monkeypatch):
    study = sev.open_study(rough)
    monkeypatch.setattr("spatialev.spatial.nonstationary.variance_components.VarianceSurfaces.fit", None)
    monkeypatch.setattr("spatialev.spatial.reml.Reml.estimate", None)
    monkeypatch.setattr("spatialev.study.covariates.grids.world_elevation", None)
    found = study.design_values(study.stations, periods=[100])
    np.testing.assert_allclose(found["level"], study.stations["pooled_level"])
    np.testing.assert_allclose(found["level"] * found["log_rmspe"], study.stations["pooled_level_se"])
    assert not found["extrapolated"].any()
    between = study.design_values(study.stations["lon"] + 0.1, study.stations["lat"] + 0.07, [100])
    assert between["log_rmspe"].median() > 2 * found["log_rmspe"].median()


def test_the_worlds_terrain_is_the_default(tmp_path):
    """In the Alps, the rain doubles with 1,700 m of height."""
    rain = placed(70, ALPS)
    rain = scaled(rain, 4e-4 * world_elevation().sample(rain["lon"].values, rain["lat"].values))
    errors = []
    for options in ({}, {"terrain": False}):
        cells = cells_of(run_on(rain, tmp_path, screen=False, resolution=15, **options))
        cells = cells[shapely.contains_xy(shapely.box(*ALPS), cells["lon"], cells["lat"])]
        truth = np.log(shower_level(25)) + 4e-4 * world_elevation().sample(cells["lon"].values, cells["lat"].values)
        error = np.log(cells["level"]) - truth
        assert np.mean(error.abs() < 1.96 * cells["log_level_rmspe"]) > 0.88
        errors.append(error.std())
    assert errors[0] < 0.4 * errors[1]


def test_mapped_land_stops_at_the_coast_unless_the_mapping_is_direct(tmp_path):
    rain = placed(10, (4.6, 52.1, 5.6, 52.9))
    for mapping, has_sea in (("pooled", False), ("direct", True)):
        level = run_on(rain, tmp_path, mapping=mapping, resolution=3).maps["level"]
        cells = level.to_series().dropna().reset_index()
        coast = world_land((3, 51, 7, 54)).buffer(0.05)
        assert (not shapely.contains_xy(coast, cells["lon"], cells["lat"]).all()) is has_sea


@pytest.mark.parametrize(("column", "factor"), [("elevation_m", 1), ("Elevation (ft)", 1 / 0.3048)])
def test_the_station_tables_elevations_are_used(tmp_path, column, factor):
    rain, above = showers(40), np.random.default_rng(0).uniform(-200, 400, 40)
    table = rain["station"].to_dataframe()[["lon", "lat"]]
    listed = world_elevation().sample(table["lon"].values, table["lat"].values) + above
    write_daily([scaled(rain, 7e-4 * above)], tmp_path / "daily.parquet", "prcp_mm")
    table.assign(**{column: factor * listed}).to_csv(tmp_path / "stations.csv")
    study = run(tmp_path, tmp_path / "out", screen=False)
    np.testing.assert_allclose(study.stations["elevation"], listed, rtol=1e-6)
    described = study.record["spatial"]["level"]["K"]
    assert described["coefficients"]["height above the grid"] == pytest.approx(7e-4, rel=0.15)
    found = study.design_values(study.stations, periods=[25])
    np.testing.assert_allclose(found["level"], study.stations["pooled_level"])
    assert np.std(np.log(found["level"].to_numpy()) - 7e-4 * above) < 0.03


def test_a_summit_above_all_gauges_is_marked_and_does_not_run_away(tmp_path, capsys):
    def height(lon, lat):
        return 500 + 150 * np.sin(9 * lon) + 4000 * np.exp(-((lon + 95.8) ** 2 + (lat - 38.5) ** 2) / 0.005)

    rain = placed(50, (-98.5, 37.5, -96.2, 39.5))
    rain = scaled(rain, 1e-3 * (height(rain["lon"].values, rain["lat"].values) - 500))
    options = {"covariates": {"elevation": grid_file(tmp_path, height)}, "resolution": 5, "screen": False}
    direct = run_on(rain, tmp_path, mapping="direct", **options).design_values(-95.8, 38.5, [25])
    study = run_on(rain, tmp_path, **options)
    summit, plain = study.design_values([-95.8, -97.3], [38.5, 38.5], [25]).to_dict("records")
    assert summit["level"] < 2 * plain["level"] < 0.2 * direct["level"].item()
    assert 0.6 > summit["log_rmspe"] > 5 * plain["log_rmspe"]
    assert (summit["extrapolated"], plain["extrapolated"], summit["status"]) == (True, False, "mapped")
    flags = study.maps["extrapolated"]
    assert [flags.sel(lon=lon, lat=38.5, method="nearest") for lon in (-95.8, -97.3)] == [1, 0]
    assert flags.isnull().equals(study.maps["level"].isnull())
    assert any("are extrapolated" in note for note in study.record["notes"])
    design(tmp_path / "out", lon=-95.8, lat=38.5)
    assert "This site is extrapolated" in capsys.readouterr().out


@pytest.mark.parametrize(("count", "power"), [(40, 0.9), (2, 0.6)])
def test_a_mean_precipitation_carries_the_map_between_gauges(tmp_path, count, power):
    """Two gauges cannot tell its power, and get the usual one."""

    def normal(lon, lat):
        return 800 * np.exp(0.5 * np.sin(11 * lon) * np.cos(13 * lat))

    rain = showers(count)
    rain = scaled(rain, power * np.log(normal(rain["lon"].values, rain["lat"].values) / 800))
    options = {"covariates": {"precipitation": grid_file(tmp_path, normal)}, "screen": False, "resolution": 10}
    cells = cells_of(run_on(rain, tmp_path, **options))
    truth = power * np.log(normal(cells["lon"], cells["lat"]))
    assert np.std(np.log(cells["level"]) - truth) < 0.35 * truth.std()


@pytest.mark.parametrize("effect", [0, 0.3])
def test_the_change_takes_a_covariate_only_if_it_matters(tmp_path, effect):
    def wave(lon, lat):
        return np.sin(11 * lon + 7 * lat)

    rain = showers(50)
    rain = growing(rain, effect * wave(rain["lon"].values, rain["lat"].values)).assign_attrs(units="mm")
    study = run_on(rain, tmp_path, covariates={"wave": grid_file(tmp_path, wave)}, resolution=10)
    cells = cells_of(study)
    slope = np.polyfit(wave(cells["lon"], cells["lat"]), np.log(cells["ratio"]), 1)[0]
    assert slope == pytest.approx(effect, abs=0.07 if effect else 0.002)
    assert ("wave" in study.record["spatial"]["ratio"]["K"]["coefficients"]) is bool(effect)
    assert any("clearly depends on wave" in note for note in study.record["notes"]) is bool(effect)


def test_the_maps_do_not_show_where_regions_meet(tmp_path):
    """The same gauges in one region and in three narrow ones. The western ones are far rougher than the eastern."""
    box = (-102, 37, -93, 40)
    rain = placed(90, box)
    lon = rain["lon"].values
    rain = scaled(growing(rain, 0.02 * (lon + 97)), np.random.default_rng(3).normal(0, np.where(lon < -99, 0.3, 0.02)))
    thirds = {
        name: shapely.box(west, 37, west + 3.2, 40) for name, west in zip("abc", (-102, -99.1, -96.2), strict=True)
    }
    whole = {"one": shapely.box(*box)}
    options = {"screen": False, "terrain": False, "resolution": 10}
    one, three = (run_on(rain, tmp_path, regions=regions_file(tmp_path, each), **options) for each in (whole, thirds))
    xr.testing.assert_allclose(three.maps["ratio"], one.maps["ratio"], rtol=0.004)
    xr.testing.assert_allclose(three.maps["log_ratio_rmspe"], one.maps["log_ratio_rmspe"], rtol=0.02)

    profile = np.log(three.maps["log_level_rmspe"]).mean("lat").dropna("lon")
    assert profile[:10].mean() > profile[-10:].mean() + 0.5
    steps = abs(profile.diff("lon"))
    at_seams = (abs(steps["lon"] + 98.95) < 0.2) | (abs(steps["lon"] + 96.05) < 0.2)
    assert steps[at_seams].max() < steps[~at_seams].max()


def test_a_gauge_without_a_positive_two_year_level_is_named():
    rain = showers(12)
    rain[0] = rain[0] - 1.1 * shower_level(2)
    fits = sev.fit_network(rain, MODEL)
    pooled, direct = (
        analyse(fits, RunOptions(mapping=each, resolution=40), []).stations for each in ("pooled", "direct")
    )
    assert (pooled["status"].iloc[0], direct["status"].iloc[0]) == ("no_log_level", "converged")
    assert "--mapping direct" in pooled["reason"].iloc[0]
    assert pd.isna(pooled["pooled_level"]).tolist() == [True] + [False] * 11


def test_a_constant_covariate_changes_nothing(tmp_path):
    constant = {"flat": grid_file(tmp_path, lambda lon, _: np.full(lon.shape, 0.1))}
    plain, other = (run_on(showers(12), tmp_path, covariates=each) for each in ({}, constant))
    xr.testing.assert_allclose(other.maps, plain.maps)


def test_a_grid_of_a_part_of_the_land_with_a_void_loses_no_gauge(tmp_path):
    lon, lat = np.arange(9, 13, 0.05), np.arange(45, 48.5, 0.05)
    heights = world_elevation().sample(*(each.ravel() for each in np.meshgrid(lon, lat))).reshape(len(lat), -1)
    heights[30:40, 20:30] = -32768
    xr.DataArray(heights, {"lat": lat, "lon": lon}, name="z").to_netcdf(tmp_path / "z.nc")
    rain = placed(40, ALPS)
    plain = run_on(rain, tmp_path)
    study = run_on(rain, tmp_path, covariates={"elevation": tmp_path / "z.nc"})
    xr.testing.assert_allclose(study.maps["level"], plain.maps["level"], rtol=0.05)
    assert study.record["notes"][-1].endswith("taken as having no value: 100")
    assert sev.validate(tmp_path / "out", shuffles=0, folds=2)["cross_validation"]["stations"].min() == 40


def test_an_unknown_mapping_is_refused(tmp_path):
    with pytest.raises(sev.InputError, match="mapping must be 'pooled' or 'direct'"):
        run(tmp_path, tmp_path / "out", mapping="index")


def test_the_mapped_error_dips_at_close_gauges_as_that_of_design_values_does(tmp_path):
    """The 15 of a town take up so little of a fine map that a sample of its cells finds none of them."""
    rain, places, _ = gauges(box=(-106, 37.5, -104, 40.5))
    places.iloc[:15] = [-105.2, 39.8] + (places.iloc[:15] - places.mean()) / 8
    rain = rain.assign_coords({name: ("station", places[name].to_numpy()) for name in places})
    study = run_on(rain, tmp_path, resolution=2)
    cells = study.maps["log_level_rmspe"].sel(lon=rain["lon"], lat=rain["lat"], method="nearest")
    exact = study.design_values(cells["lon"].values, cells["lat"].values, [25])["log_rmspe"]
    np.testing.assert_allclose(cells, exact, rtol=0.01)
