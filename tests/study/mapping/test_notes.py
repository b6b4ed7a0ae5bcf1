"""What a study says that it left out, and the statuses that go with it."""

import numpy as np
import pytest
import shapely
import xarray as xr

import spatialev as sev
from tests.helpers import SMALL, between, grid_dataset, regions_file, run_on, showers

pytestmark = pytest.mark.usefixtures("tables_only")


@pytest.fixture(scope="module")
def rain():
    """Simulated gauges along a line from the west, a tenth of a degree apart."""
    lon, lat = -98.95 + np.arange(24) / 10, 38 + np.arange(24) % 3 / 10
    return showers(24).assign_coords(lon=("station", lon), lat=("station", lat))


def strip(west, east):
    return shapely.box(west, 37.5, east, 38.5)


@pytest.mark.parametrize(
    ("borrow", "n_outside", "fate"),
    [
        (True, 0, " in the trend, mapped with their neighbours' help but not averaged"),
        (False, 12, ", neither mapped nor averaged"),
    ],
)
def test_sparse_regions_and_stations_outside(rain, tmp_path, borrow, n_outside, fate):
    regions = {"twelve": strip(-99, -97.8), "two": strip(-97.3, -97.1)}
    study = run_on(rain, tmp_path, regions=regions_file(tmp_path, regions), borrow=borrow, resolution=10)
    expected = [f"regions with fewer than 10 stations{fate}: two"]
    if n_outside:
        expected.append(f"stations with an estimate that lie in no mapped region: {n_outside}")
    assert study.record["notes"][1:] == expected
    assert study.regions["status"].tolist() == ["estimated", "too_few_stations", "estimated"]


def test_regions_that_are_all_sparse_are_pooled(rain, tmp_path):
    regions = {"west": strip(-99, -98.2), "east": strip(-98.2, -97.4)}
    study = run_on(rain[:16], tmp_path, regions=regions_file(tmp_path, regions))
    assert study.record["notes"][1:] == ["no region has 10 stations in the trend, so only the pooled change is given"]
    assert study.regions["n_stations"].tolist() == [8, 8, 16]


def test_land_and_stations_without_a_covariate(rain, tmp_path):
    lon, lat = np.arange(-98.79, -96, 0.02), np.arange(37.01, 39, 0.02)
    xr.DataArray(np.sin(5 * lon) + lat[:, None], {"lat": lat, "lon": lon}, name="z").to_netcdf(tmp_path / "z.nc")
    regions = regions_file(tmp_path, {"strip": strip(-99, -96.5)})
    study = run_on(rain, tmp_path, regions=regions, covariates={"z": tmp_path / "z.nc"}, resolution=2)
    left_out, land = study.record["notes"][1:3]
    assert study.stations["status"][:3].tolist() == ["no_covariate", "no_covariate", "converged"]
    assert left_out == "stations left out as no_covariate: 2 (stations.csv gives each reason)"
    # The raster lacks 0.2 of 2.5 degrees, to within a cell of the map.
    assert float(land.partition("% of the land has no value")[0]) == pytest.approx(8, abs=0.8)


def test_short_records_and_remarks_are_counted(rain, tmp_path):
    ragged = rain[:12].copy()
    ragged[:2] = ragged[:2].where(between(rain, 1980, 1987))
    ragged[2] = ragged[2].where(between(rain, 1980, 1981))
    ragged[3] = (ragged[3] / 5).round() * 5 * between(rain, 1980, 1989) + ragged[3] * between(rain, 1990, 1999)
    short, remarks, left_out = run_on(ragged, tmp_path).record["notes"][1:4]
    assert short.startswith("stations that span too little of the period for a trend: 2. ")
    assert remarks == "stations.csv has a note on these stations: gaps at 2, a change of recording step at 1"
    assert left_out.startswith("stations left out as too_short: 1 ")


def test_a_level_below_zero_has_no_log(rain, tmp_path):
    """Values that are not rain. One gauge's are all negative, and another's at first far below its threshold."""
    values = rain[:4].copy()
    values[0] -= 500
    values[1] += np.linspace(-90, 0, rain.sizes["time"])
    table = values.to_dataframe("height").reset_index().rename(columns={"time": "date"})
    table.to_csv(tmp_path / "heights.csv", index=False)
    study = sev.run(tmp_path / "heights.csv", tmp_path / "out", variable="height", **SMALL)
    assert study.stations["level"].iloc[1] > 0
    assert study.stations["status"].tolist() == ["no_log_level", "below_threshold", "converged", "converged"]


def test_swapped_coordinates_are_noticed(rain, tmp_path):
    places = {"lon": ("station", rain["lat"].values), "lat": ("station", -85.0 - rain["lat"].values % 1)}
    with pytest.raises(sev.InputError, match="were swapped"):
        run_on(rain.assign_coords(places), tmp_path)


def test_cells_without_a_fit_or_a_trend_stay_empty(tmp_path):
    grid = grid_dataset()
    grid["pr"][0, 0] = 0
    grid["pr"][1, 0, 3000:] = np.nan
    grid.to_netcdf(tmp_path / "pr.nc")
    study = sev.run(tmp_path / "pr.nc", tmp_path / "out", **SMALL)
    np.testing.assert_allclose(study.maps["level"].values.ravel(), study.stations["level"], rtol=1e-6)
    np.testing.assert_allclose(np.log(study.maps["ratio"].values.ravel()), study.stations["log_ratio"], atol=1e-6)
    assert study.maps["ratio"].isnull().values.tolist() == [[True, False], [True, False]]
    assert study.record["notes"][0] == "the period is 1980-1999: all of the grid's data"
    assert "mapped cell by cell" in study.record["notes"][-1]
