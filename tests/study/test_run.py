import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import spatialev as sev
from spatialev import jobs
from spatialev.cli.saved import design
from spatialev.data.write import write_daily
from tests.helpers import SMALL, elevation_file, gauges, grid_dataset, run, small_network

pytestmark = pytest.mark.usefixtures("no_figures")


def test_the_saved_study_is_complete_and_near_the_truth(study_folder):
    study, climate = sev.open_study(study_folder), gauges()[2]
    assert {"level.png", "log_level_rmspe.png", "ratio.png", "regions.png", "ratio.tif"} <= set(study.record["files"])
    assert list(study.regions.index) == [*"ABCDEFGHIJKLMNOPQRS", "all"] and len(study.stations) == 60
    assert study.regions["status"]["A"] == "too_few_stations" and np.isnan(study.regions["change"]["A"])
    cells = study.maps[study.layers].to_dataframe().dropna().reset_index()
    truth = climate.truth(cells["lon"].to_numpy(), cells["lat"].to_numpy())
    assert (cells["predictive_level"] > cells["level"]).all()
    whole = study.regions.loc["all"]
    assert whole["lower"] < truth["log_ratio"].mean() < whole["upper"] and whole["stars"]
    assert whole["change"] == pytest.approx(np.log(cells["ratio"]).mean(), abs=0.02)
    assert whole["se"] > 1.3 * whole["se_independent"] and whole["gwa_se"] > 1.3 * whole["gwa_se_independent"]
    with rasterio.open(study_folder / "level.tif") as raster:
        assert next(raster.sample([cells.loc[9, ["lon", "lat"]]]))[0] == cells["level"][9]
    np.testing.assert_allclose(study.fits.to_frame()["level"], study.stations["level"], rtol=1e-10)


def test_copies_of_one_gauge_are_no_more_certain_than_that_gauge(tmp_path):
    study = run(small_network(tmp_path, lambda rain: rain.copy(data=np.tile(rain[0], (60, 1)))), tmp_path / "out")
    alone = study.stations["log_ratio_se"].iloc[0]
    assert (
        0.6 * alone < study.regions["se"]["all"] < 1.6 * alone and study.regions["se_independent"]["all"] < 0.25 * alone
    )


def test_another_period_reuses_the_fits_and_keeps_the_earlier_study(network, study_folder, tmp_path, monkeypatch):
    shutil.copytree(study_folder, out := tmp_path / "out")
    (out / "mine.txt").write_text("mine")
    monkeypatch.setattr(jobs, "read", None)
    study = run(network, out, period=100, errors="independent", covariance="matern", nugget=True)
    earlier = sev.open_study(out / "earlier/1")
    assert (study.stations["level"] > earlier.stations["level"])[study.stations["mapped"]].all()
    assert (out / "mine.txt").read_text() == "mine" and not (out / ".work").exists()
    with pytest.raises(sev.InputError, match="cannot be reused"):
        run(network, tmp_path / "other", reuse=out, threshold="90%")


def test_own_regions_covariates_and_hostile_names(tmp_path):
    rain, stations, _ = gauges()
    names = ["=1+1", "<script>alert(1)</script>", "../x", "007", *stations.index[4:]]
    write_daily([rain.assign_coords(station=names)], tmp_path / "daily.parquet", "prcp_mm")
    stations.set_axis(pd.Index(names, name="station"))[:-1].to_csv(tmp_path / "stations.csv")
    halves = [shapely.box(-104.5, 34.5, -99, 41.5), shapely.box(-99, 34.5, -93.5, 41.5)]
    gpd.GeoDataFrame({"name": ["@west", "east"]}, geometry=halves, crs=4326).to_crs(3857).to_file(tmp_path / "r.gpkg")
    run(
        tmp_path,
        out := tmp_path / "out",
        regions=tmp_path / "r.gpkg",
        covariates={"elevation": elevation_file(tmp_path)},
    )

    study = sev.open_study(out)
    assert set(study.stations.index) == set(names) and study.stations["status"][names[-1]] == "no_coordinates"
    assert list(study.regions.dropna(subset="change").index) == ["@west", "east", "all"]
    assert "\n'=1+1," in (out / "stations.csv").read_text() and "\n'@west," in (out / "regions.csv").read_text()
    assert "relief within 15 km" in study.record["spatial"]["level"]["east"]["coefficients"]
    assert list(study.record["spatial"]["ratio"]["east"]["coefficients"]) == ["intercept"]


def test_grids_are_mapped_by_cells_and_compared(tmp_path):
    grids = {
        "present": grid_dataset(),
        "future": grid_dataset(factor=1.2, first=2060),
        "fine": grid_dataset(2, 2, (6, 6)),
    }
    for name, grid in grids.items():
        grid.to_netcdf(tmp_path / f"{name}.nc")
        study = sev.run(tmp_path / f"{name}.nc", tmp_path / name, **SMALL)
        assert study.record["mapping"] == ("kriging" if name == "fine" else "cells")
    present = sev.open_study(tmp_path / "present")
    assert present.maps["level"].sel(lon=13.5, lat=52.5) == pytest.approx(present.stations["level"]["52.50N_13.50E"])

    sev.compare(tmp_path / "present", tmp_path / "future", tmp_path / "change")
    change = sev.open_study(tmp_path / "change")
    np.testing.assert_allclose(change.maps["ratio"], 1.2, rtol=1e-5)
    own = (present.stations["level_se"] / present.stations["level"]).to_numpy()
    np.testing.assert_allclose(change.maps["log_ratio_rmspe"].values.ravel(), 2**0.5 * own, rtol=1e-4)

    apart = sev.compare(tmp_path / "present", tmp_path / "fine", tmp_path / "apart")
    assert apart.regions["lower"]["all"] < np.log(2) < apart.regions["upper"]["all"]
    assert float(np.log(apart.maps["ratio"]).mean()) == pytest.approx(apart.regions["change"]["all"], abs=0.03)
    with pytest.raises(sev.InputError, match="same station fits"):
        sev.compare(tmp_path / "present", tmp_path / "present", tmp_path / "none")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"perod": 3}, "'period' meant"),
        ({"decluster": "two"}, "type int"),
        ({"covariates": {"z": "nothing.tif"}}, "no file"),
        ({"threshold": 900}, "no station can be used"),
    ],
)
def test_bad_options_leave_no_study(network, tmp_path, options, words):
    with pytest.raises(sev.InputError, match=words):
        run(network, tmp_path / "out", **options)
    assert not (tmp_path / "out/run.json").exists()


def test_titles_name_a_season_and_a_duration(network, tmp_path, tables_only, capsys):
    given = {"stations": network / "stations.csv", **SMALL}
    with pytest.raises(sev.InputError, match="no effect unless"):
        sev.run(network / "daily.parquet", tmp_path, **given, smoothness=2.5)
    study = sev.run(network / "daily.parquet", tmp_path, **given, season="Apr-Oct", duration=3)
    design(tmp_path, *study.stations[["lon", "lat"]].iloc[0])
    for title in (capsys.readouterr().out, study.maps["level"].long_name, study.maps["ratio"].long_name):
        assert "of 3-day rainfall in Apr-Oct" in title


@pytest.mark.parametrize(
    "options", [{"keep": ["G001"], "screen": False}, {"min_span": 0.9, "model": "(1,1,0)"}, {"sheet": "rain"}]
)
def test_an_option_without_effect_is_refused(network, tmp_path, options):
    with pytest.raises(sev.InputError, match=f"{next(iter(options))} has no effect"):
        sev.run(network / "daily.parquet", tmp_path, stations=network / "stations.csv", **SMALL | options)


def test_gaps_cannot_be_kept_in_no_shuffles(study_folder, tmp_path):
    with pytest.raises(sev.InputError, match="keep_gaps has no effect"):
        sev.validate(study_folder, tmp_path, shuffles=0, keep_gaps=True)


def test_a_design_value_below_the_threshold_is_doubted(network, tmp_path, tables_only):
    study = sev.run(network / "daily.parquet", tmp_path, stations=network / "stations.csv", **SMALL, threshold="99.5%")
    lon, lat = study.stations.loc["G000", ["lon", "lat"]]
    study.design_values(lon, lat, [2])
    with pytest.warns(sev.SpatialevWarning, match="1.01-year level lies below the nearest gauge's threshold"):
        study.design_values(lon, lat, [1.01, 2])
