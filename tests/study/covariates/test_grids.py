"""The terrain and the user's grids, against shapes whose means and slopes are known."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from spatialev.data.rasters import LON_LAT, Raster
from spatialev.errors import InputError
from spatialev.study.covariates import terrain
from spatialev.study.covariates.elevation import heights_above_grid, world_elevation
from spatialev.study.covariates.given import GivenRasters, is_log_precipitation
from spatialev.study.covariates.grids import covariate_grids
from spatialev.study.mapping.fields import sampler

ALPS = shapely.box(7, 45.5, 11, 47.5)
LON, LAT = np.random.default_rng(0).uniform((7, 45.5), (11, 47.5), (200, 2)).T


def raster_of(function, name="elevation", box=(0, 41, 18, 52), step=0.04):
    lon, lat = np.arange(box[0], box[2], step), np.arange(box[1], box[3], step)
    mesh = np.meshgrid(lon, lat)
    return Raster(name, function(*(each.ravel() for each in mesh)).reshape(mesh[0].shape), lon, lat, LON_LAT)


def sampled(rasters, area=ALPS, lon=LON, lat=LAT, with_terrain=True):
    grids = covariate_grids(
        GivenRasters.of(rasters, with_terrain=with_terrain), area, with_terrain=with_terrain, with_slopes=True
    )
    return sampler(grids.rasters)(np.asarray(lon, float), np.asarray(lat, float)), grids.notes


def test_the_worlds_elevations_are_where_they_belong():
    """Lakes and plains are flat across a cell, and their heights are well known."""
    known = {
        (-69.4, -15.8): 3812, (-104.7, 39.85): 1640, (35.5, 31.5): -400, (90.6, 30.7): 4718, (-30, 30): 0,
        (175.9, -38.8): 356, (33, -1): 1134,
    }  # fmt: skip
    found = world_elevation().sample(*np.array(list(known), float).T)
    np.testing.assert_allclose(found, list(known.values()), atol=160)


def test_the_worlds_elevations_fit_real_gauges_best_where_they_lie(data):
    stations = pd.read_csv(data / "canada/stations.csv").query("elevation_m > 0")
    lon, lat, listed = stations[["lon", "lat", "elevation_m"]].to_numpy().T
    scatter = [np.std(world_elevation().sample(lon + shift, lat) - listed) for shift in (-0.05, 0, 0.05)]
    assert np.argmin(scatter) == 1


@pytest.mark.parametrize("lat", [5, 65])
def test_a_ridge_has_its_gaussian_means_and_slopes_at_any_latitude(lat):
    """The ground is a sine of the longitude, so every mean only scales it."""
    km_a_degree = 111.195 * np.cos(np.radians(lat))
    wavenumber = 2 * np.pi / 300
    ridge = raster_of(lambda x, _: 900 + 500 * np.sin(wavenumber * km_a_degree * x), box=(-20, lat - 8, 20, lat + 8))
    rasters = terrain.terrain_of(ridge, np.zeros(ridge.values.shape, bool), with_slopes=True)
    lon = np.linspace(-2, 2, 30)
    found = sampler(rasters)(lon, np.full(30, float(lat)))
    phase = wavenumber * km_a_degree * lon
    kept = {km: np.exp(-((wavenumber * km) ** 2) / 2) for km in (15, 50, 100)}
    np.testing.assert_allclose(found[terrain.NEAR_RELIEF], 500 * (1 - kept[15]) * np.sin(phase), atol=0.5)
    np.testing.assert_allclose(found[terrain.FAR_RELIEF], 500 * (kept[15] - kept[100]) * np.sin(phase), atol=3)
    for km, (east, north) in {15: terrain.NEAR_SLOPES, 50: terrain.FAR_SLOPES}.items():
        np.testing.assert_allclose(found[east], 500 * kept[km] * wavenumber * np.cos(phase), atol=0.1)
        # The ridges converge toward the pole, where the means then flatten them a little more.
        assert found[north].abs().max() < 0.02 * found[east].abs().max()


def test_ruggedness_the_sea_and_a_slope_to_the_north():
    rough = raster_of(lambda _, y: 1112 * (y - 40) + 300 * np.sin(2 * np.pi * y / 0.16))
    is_sea = np.broadcast_to(rough.x < 9, rough.values.shape)
    lon = 8.98 + np.array([0, 100 / 111.195 / np.cos(np.radians(46.5))])
    found = sampler(terrain.terrain_of(rough, is_sea, with_slopes=True))(lon, np.full(2, 46.5))
    np.testing.assert_allclose(found[terrain.RUGGEDNESS], (300**2 / 2 + 20**2) ** 0.25 - 20**0.5, rtol=0.01)
    np.testing.assert_allclose(found[terrain.SEA], [50, 15.9], atol=0.5)
    np.testing.assert_allclose(found[terrain.NEAR_SLOPES[1]], 10, rtol=0.01)


@pytest.mark.parametrize(
    ("unit", "factor"), [("metres", 1), ("feet", 1 / 0.3048), ("km", 1e-3), ("geopotential", 9.81)]
)
def test_a_grid_in_any_unit_that_ends_at_the_land_gives_the_same_terrain(unit, factor):
    own = raster_of(lambda x, y: factor * world_elevation().sample(x, y), "dem", box=(6.9, 45.4, 11.1, 47.6))
    (found, notes), (expected, _) = sampled([own]), sampled([])
    assert ((found - expected).std() < 0.2 * expected.std()).all()
    assert notes == [f"the covariate dem is taken as {unit}, by the world's terrain"][unit == "metres" :]


def test_a_fine_projected_grid_is_averaged_and_the_sea_floor_is_ignored():
    crs = pyproj.CRS("EPSG:32632")
    x, y = np.arange(300e3, 700e3, 400), np.arange(4750e3, 5100e3, 400)
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    height = world_elevation().sample(lon.ravel(), lat.ravel()).reshape(lon.shape)
    bumps = np.random.default_rng(0).normal(0, 200, height.shape)
    own = Raster("elevation", np.where(height == 0, -2000, height + bumps), x, y, crs)
    liguria, places = shapely.box(8, 44.45, 9.5, 45), (np.linspace(8.1, 9.4, 40), np.full(40, 44.6))
    (found, _), (expected, _) = sampled([own], liguria, *places), sampled([], liguria, *places)
    assert (found["elevation"] - expected["elevation"]).std() < 60
    np.testing.assert_allclose(found[terrain.FAR_RELIEF], expected[terrain.FAR_RELIEF], atol=30)


def test_the_terrain_runs_on_across_the_date_line():
    found, _ = sampled([], shapely.box(178, 66, 182, 68), [179.999, 180.001, -179.999], [67.3] * 3)
    assert found["elevation"].min() > 100
    assert (np.ptp(found, axis=0) < 5).all()


def test_a_precipitation_is_logged_once_and_an_anomaly_is_not():
    amounts = raster_of(lambda x, _: np.maximum(400 * (x - 7.5), 0), "Precipitation")
    logged = raster_of(lambda x, _: x, "log(rain)")
    found, notes = sampled([amounts, logged, raster_of(lambda x, _: x - 9, "rain anomaly")], with_terrain=False)
    assert list(found) == ["log(Precipitation)", "log(rain)", "rain anomaly"]
    assert len(notes) == 1
    is_wet = LON > 8
    np.testing.assert_allclose(found["log(Precipitation)"][is_wet], np.log(400 * (LON[is_wet] - 7.5)), atol=1e-3)
    assert found["log(Precipitation)"][LON < 7.25].isna().all()
    np.testing.assert_allclose(found["log(rain)"], LON, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("MAP", True), ("ppt_normal", True), ("bio12", True), ("annual rain", True), ("heatmap", False),
     ("terrain", False), ("drainage", False), ("pressure", False), ("soil_map", False), ("rain days", False)],
)  # fmt: skip
def test_names_of_precipitation(name, expected):
    assert is_log_precipitation(f"log({name})") is expected


@pytest.mark.parametrize("factor", [1, 1 / 0.3048])
def test_heights_above_the_grid_in_a_table_with_faults(factor):
    grid = np.linspace(200, 3000, 45)
    above = np.linspace(-200, 100, 41)
    listed = np.r_[np.nan, 9999, 0, -999, factor * (grid[4:] + above)]
    heights, notes = heights_above_grid(listed, grid, np.arange(45))
    # The 9999 still counts for the median, by half a place.
    np.testing.assert_allclose(heights, np.r_[0, 0, 0, 0, above + 50 - 3.75], atol=1e-9)
    assert notes[-1].endswith("check their coordinates: 1, 2, 3")
    assert ("taken as feet" in notes[0]) is (factor != 1)


def test_an_error_that_all_elevations_share_changes_nothing():
    grid = np.linspace(400, 500, 6)
    assert not heights_above_grid(grid - 300, grid, np.arange(6))[0].any()
    heights, (note,) = heights_above_grid(np.full(6, 100.0), grid, np.arange(6))
    assert not heights.any() and "not used" in note


def test_the_world_stands_in_beyond_a_grid_of_the_same_ground_only():
    part = raster_of(lambda x, y: world_elevation().sample(x, y) + 10, box=(9, 45, 12, 48))
    found, (note,) = sampled([part])
    assert note.startswith("the covariate elevation has no value on 4")
    above = found["elevation"] - world_elevation().sample(LON, LAT)
    assert (above[LON < 8.8].median(), above[LON > 9.2].median()) == pytest.approx((0, 10), abs=8)
    found, (note,) = sampled([raster_of(lambda x, _: 900 + 500 * np.sin(9 * x), box=(9, 45, 12, 48))])
    assert "does not resemble the world's" in note
    assert found["elevation"].isna()[np.abs(LON - 9) > 0.2].tolist() == (LON[np.abs(LON - 9) > 0.2] < 9).tolist()


def test_a_grid_of_another_place_is_refused():
    with pytest.raises(InputError, match="anywhere on the mapped land"):
        sampled([raster_of(world_elevation().sample, box=(-108, 37, -104, 41))])


def test_a_covariate_with_the_name_of_a_part_of_the_terrain_is_kept():
    found, _ = sampled([raster_of(lambda x, _: x, terrain.RUGGEDNESS)])
    np.testing.assert_allclose(found[f"{terrain.RUGGEDNESS} (given)"], LON, rtol=1e-6)


def test_the_heights_of_rims_are_no_elevations():
    heights, (note,) = heights_above_grid(np.tile([1, 1.5, 2], 4), np.linspace(400, 2500, 12), np.arange(12))
    assert not heights.any() and "not used" in note


def test_the_sea_reaches_the_coast():
    world = world_elevation()
    lon, lat = np.meshgrid(world.x[(world.x > -12) & (world.x < 6)], world.y[(world.y > 48) & (world.y < 60)])
    km = pyproj.Geod(ellps="WGS84").inv(lon, lat, np.full(lon.shape, -3.0), np.full(lon.shape, 54.0))[2] / 1000
    is_sea = np.abs(world.sample(lon.ravel(), lat.ravel())) < 1
    expected = 100 * np.average(is_sea, weights=(np.exp(-((km / 100) ** 2) / 2) * np.cos(np.radians(lat))).ravel())
    found, _ = sampled([], shapely.box(-4, 53, -2, 55), [-3], [54])
    assert found[terrain.SEA].item() == pytest.approx(expected, abs=0.5)


def test_a_grid_in_the_far_north_keeps_its_own_cells():
    noise = raster_of(lambda x, _: np.random.default_rng(0).normal(size=x.shape), "z", box=(10, 66, 14, 69))
    lon, lat = noise.x[30:60], noise.y[20:50]
    found, _ = sampled([noise], shapely.box(11, 66.5, 13, 68.5), lon, lat, with_terrain=False)
    np.testing.assert_allclose(found["z"], noise.sample(lon, lat), atol=1e-5)
