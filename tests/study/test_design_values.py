import shutil
import warnings

import numpy as np
import pandas as pd
import pyproj
import pytest

import spatialev as sev
from spatialev import jobs
from tests.helpers import SMALL, elevation_file, gauges, grid_dataset


def test_design_values_are_the_maps_and_need_no_input_file(network, study_folder, tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "write_maps", lambda *_: None)
    options = {"stations": network / "stations.csv", "covariates": {"elevation": elevation_file(tmp_path)}, **SMALL}
    studies = {
        period: sev.run(network / "daily.parquet", tmp_path / str(period), reuse=study_folder, period=period, **options)
        for period in (25, 100)
    }
    (tmp_path / "z.nc").unlink()
    moved = sev.open_study(shutil.move(tmp_path / "25", tmp_path / "moved"))
    for period, study in studies.items():
        cells = study.maps[study.layers].to_dataframe().dropna().reset_index()[[3, 200][period == 25] :: 400]
        found = moved.design_values(cells, periods=[period])
        np.testing.assert_allclose(
            found[["level", "log_rmspe", "predictive_level"]],
            cells[["level", "log_level_rmspe", "predictive_level"]],
            rtol=1e-4,
        )


def test_values_rise_with_the_period_and_sites_outside_are_marked(study_folder):
    study = sev.open_study(study_folder)
    sites = pd.DataFrame({"lon": [-99, 263, 10], "lat": [38, 38, 50]}, ["west", "east", "abroad"])
    with pytest.warns(sev.SpatialevWarning, match="no values: abroad"):
        found = study.design_values(sites)
    inside = found.drop("abroad", level="site")
    assert list(inside.loc["west"].index) == [2, 5, 10, 25, 50, 100] and set(found.loc["abroad", "status"]) == {
        "outside"
    }
    assert (inside[["lower", "level", "upper"]].groupby("site").diff().dropna() > 0).all(axis=None)
    truth = gauges()[2].truth(np.array([-99.0]), np.array([38.0]))["level"][0]
    assert inside.loc[("west", 25), "lower"] < truth < inside.loc[("west", 25), "upper"]
    assert study.design_values(-97, 38, [25])["level"].item() == pytest.approx(found.loc[("east", 25), "level"])
    with pytest.raises(sev.InputError, match="longitude, then of latitude"):
        study.design_values(38, -99)


def test_a_map_by_cells_gives_the_cells_own_levels(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "write_maps", lambda *_: None)
    grid_dataset().to_netcdf(tmp_path / "pr.nc")
    study = sev.run(tmp_path / "pr.nc", tmp_path / "out", **SMALL)
    assert study.design_values(13.7, 52.3, [50])["level"].item() == pytest.approx(
        study.fits.return_level(50)["value"]["52.50N_13.50E"]
    )


@pytest.mark.parametrize(("cells_off", "status"), [(1.4, "mapped"), (1.6, "outside")])
def test_a_site_just_off_the_land_takes_the_nearest_cell(study_folder, cells_off, status):
    study = sev.open_study(study_folder)
    column = study.maps["level"].sel(lon=-99, method="nearest").dropna("lat")
    site = pd.DataFrame({"lon": [column["lon"].item()], "lat": [column["lat"].values[-1] + cells_off * 40 / 111.195]})
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert study.design_values(site, periods=[25])["status"].item() == status
    ends = np.broadcast_arrays(*site.to_numpy().T, *study.stations[["lon", "lat"]].to_numpy().T)
    km = pd.Series(pyproj.Geod(ellps="WGS84").inv(*map(np.array, ends))[2] / 1000, study.stations.index)
    assert [str(each.message).partition(": ")[2] for each in caught] == (
        [f"0 (the nearest gauge, {km.idxmin()}, is {km.min():.0f} km away)"] if status == "outside" else []
    )


def test_longitudes_and_latitudes_are_paired_by_their_labels(study_folder):
    study = sev.open_study(study_folder)
    sites = study.stations[:3]
    found = study.design_values(sites["lon"], sites["lat"][::-1], [10])
    np.testing.assert_allclose(found["level"], study.design_values(sites, periods=[10])["level"])


def test_a_daily_study_gives_other_years_units_and_windows(study_folder):
    study = sev.open_study(study_folder)
    cell = study.maps[study.layers].to_dataframe().dropna().reset_index().iloc[[100]]
    plain, first, last = (study.design_values(cell, periods=[25], year=year) for year in (None, 1980, 1999))
    assert (last["level"] / first["level"]).item() == pytest.approx(cell["ratio"].item())
    assert first["level"].item() < plain["level"].item() < last["level"].item() and "units" not in plain
    added = last["log_rmspe"] ** 2 - plain["log_rmspe"] ** 2
    assert added.item() == pytest.approx(cell["log_ratio_rmspe"].item() ** 2 / 4)
    other = study.design_values(cell, periods=[25], durations=[24], units="in", window="sliding")
    assert other["level"].item() == pytest.approx(plain["level"].item() * 1.13 / 25.4) and other.index.nlevels == 3
    with pytest.raises(sev.InputError, match="no duration of 1 h; it has 24 h"):
        study.design_values(cell, durations=[1])


def test_the_predictive_level_of_a_far_climate_is_passed_at_its_nominal_rate(study_folder):
    """Its error is then mostly that of the trend, and large."""
    study = sev.open_study(study_folder)
    periods = np.geomspace(1.001, 1e5, 60)
    with pytest.warns(sev.SpatialevWarning):
        curve, table = (study.design_values(-99, 38, each, year=2100) for each in (periods, [2, 25]))
    scores = np.random.default_rng(0).normal(size=100_000)
    for (_, period), row in table.iterrows():
        assert row["log_rmspe"] > 0.2
        shifted = np.log(row["predictive_level"]) + row["log_rmspe"] * scores
        probability = np.exp(np.interp(shifted, np.log(curve["level"]), -np.log(periods))).mean()
        assert probability == pytest.approx(1 / period, rel=0.03)
