import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spatialev as sev
from spatialev.data.formats import parquet
from spatialev.parallel import in_threads
from spatialev.study.maxima import collection
from spatialev.study.options import RunOptions
from spatialev.study.progress import SILENT
from tests.by_duration import hourly, write_series

RAIN = {name: hourly(seed, (1990, 1993)) for seed, name in enumerate(["a", "b"])}
DURATIONS = (1, 5, 24, 72)


def collect(data, work, **options):
    return collection.collect(RunOptions.of({"data": data, "durations": DURATIONS} | options), work, in_threads, SILENT)


def rolling_maxima(series, n_steps, months=range(1, 13), first_month=1):
    totals = series.fillna(0).rolling(n_steps, min_periods=1).sum()
    totals = totals[totals.index.month.isin(months)]
    return totals.groupby(totals.index.year + ((first_month > 1) & (totals.index.month >= first_month))).max()


@pytest.mark.parametrize("by", ["station", "time"])
def test_a_file_in_many_parts_gives_the_rolling_maxima(tmp_path, monkeypatch, by):
    monkeypatch.setattr(parquet, "_RUN_ROWS", 1)
    table = pd.concat(RAIN, names=["station"]).reset_index().sort_values(by, kind="stable")
    # The second part then begins at one o'clock, as a record of hours that are stamped at their ends would.
    table.to_parquet(tmp_path / "rain.parquet", row_group_size=24 * 700 + (1 if by == "station" else 2), index=False)
    depth = collect(tmp_path / "rain.parquet", tmp_path).maxima["depth"]
    for name, series in RAIN.items():
        for hours in DURATIONS:
            np.testing.assert_allclose(depth.sel(station=name, duration=hours), rolling_maxima(series, hours))


def test_seasons_gaps_and_fixed_days(tmp_path):
    rain = RAIN["a"].mask((RAIN["a"].index >= "1992-01-10") & (RAIN["a"].index < "1992-01-25"))
    found = collect(
        write_series(tmp_path / "rain.parquet", {"a": rain}), tmp_path, season="DJF", day_ends=7, screen=False
    )
    maxima = found.maxima.sel(station="a", duration=24).dropna("year")
    assert maxima["year"].values.tolist() == [1991, 1993] and "(--min-coverage): 3" in " ".join(found.notes)
    np.testing.assert_allclose(maxima["depth"], rolling_maxima(rain, 24, (12, 1, 2), 12)[[1991, 1993]])
    days = rain.rolling(24).sum()[rain.index.hour == 6]
    np.testing.assert_allclose(maxima["fixed"], rolling_maxima(days, 1, (12, 1, 2), 12)[[1991, 1993]])


def test_daily_gauges_give_whole_days_and_bring_a_day_with_them(tmp_path):
    daily = RAIN["b"].resample("D").sum().rename_axis("date")
    files = [write_series(tmp_path / "a.parquet", {"a": RAIN["a"]}), write_series(tmp_path / "b.parquet", {"b": daily})]
    maxima = collect(files, tmp_path / "both", durations="1h").maxima
    assert maxima["step"].min("year").fillna(0).values.tolist() == [[60, 60], [0, 1440]]
    np.testing.assert_allclose(maxima["depth"].sel(station="b", duration=24), rolling_maxima(daily, 1))
    assert collect(files[:1], tmp_path / "one", durations="1h").maxima.sizes["duration"] == 1
    with pytest.raises(sev.InputError, match="no gauge has a step that 1 h is a multiple of; the finest is 24 h"):
        collect(files[1:], tmp_path / "daily", durations="1h")


def test_files_that_overlap_must_agree(tmp_path):
    files = [write_series(tmp_path / f"{k}.parquet", {"a": RAIN["a"] * k}) for k in (1, 2)]
    with pytest.raises(sev.InputError, match=r"a has two values for 1990-01-\d\d \d\d:00; see --duplicates"):
        collect(files, tmp_path / "refused")
    depth = collect(files, tmp_path / "mean", duplicates="mean").maxima["depth"]
    np.testing.assert_allclose(depth[0, 0], 1.5 * rolling_maxima(RAIN["a"], 1))


def test_a_killed_run_reads_and_extracts_nothing_twice(tmp_path, monkeypatch):
    path = write_series(tmp_path / "rain.parquet", RAIN)
    whole = collect(path, tmp_path / "work")
    shutil.copytree(tmp_path / "work", tmp_path / "half", ignore=shutil.ignore_patterns("maxima-*"))
    monkeypatch.setattr(collection, "read_part", lambda *_: pytest.fail("read again"))
    xr.testing.assert_identical(collect(path, tmp_path / "half").maxima, whole.maxima)
    monkeypatch.setattr(collection, "_of_gauges", lambda *_: pytest.fail("extracted again"))
    assert collect(path, tmp_path / "work").notes == whole.notes


@pytest.mark.parametrize("step", ["h", "D"])
def test_the_cells_of_a_grid_are_stations(tmp_path, step):
    series = RAIN["a"].resample(step).sum()
    seconds = pd.Timedelta(1, step).total_seconds()
    rate = (("time", "lat", "lon"), series.to_numpy()[:, None, None] / seconds * [[1, 2]], {"units": "kg m-2 s-1"})
    middles = series.index + pd.Timedelta(0.5, step)
    xr.Dataset({"pr": rate}, {"time": middles, "lat": [50.0], "lon": [10.0, 11.0]}).to_netcdf(tmp_path / "pr.nc")
    maxima = collect(tmp_path / "pr.nc", tmp_path, durations="2d").maxima
    assert maxima["lon"].values.tolist() == [10, 11]
    np.testing.assert_allclose(maxima["depth"][1, 0], 2 * rolling_maxima(series, round(172_800 / seconds)))
