"""Simulated hourly rain and annual maxima, whose true depths are known."""

import numpy as np
import pandas as pd
from scipy import stats

import spatialev as sev

HOURS = (1, 6, 24)
YEARS = np.arange(1971, 2011)
QUICK = {"resolution": 60, "terrain": False}
SHAPE = 0.1


def places(size, seed=0):
    lon, lat = np.random.default_rng(seed).uniform((-99, 37), (-95, 40), (size, 2)).round(3).T
    return pd.DataFrame({"lon": lon, "lat": lat}, pd.Index([f"G{k:03d}" for k in range(size)], name="station"))


def true_depth(hours, period, year=1990.5, change=0.0):
    """The same at every gauge. ``change`` is that of its log from the first year to the last."""
    growth = stats.genextreme.isf(1 / np.asarray(period), -SHAPE, 1, 0.3)
    return 50 * (np.asarray(hours) / 24) ** 0.3 * growth * np.exp(change * (year - YEARS.mean()) / np.ptp(YEARS))


def maxima(size=24, seed=0, change=0.0, hours=HOURS):
    """A long table. Gauges are independent, and a gauge's durations are not."""
    scores = np.random.default_rng(seed).normal(size=(size, len(YEARS), len(hours) + 1))
    periods = 1 / stats.norm.sf(0.95 * scores[..., :1] + (1 - 0.95**2) ** 0.5 * scores[..., 1:])
    depth = np.maximum.accumulate(true_depth(hours, periods, YEARS[:, None], change), axis=2)
    index = pd.MultiIndex.from_product([places(size).index, YEARS, hours], names=["station", "year", "duration_hours"])
    return pd.DataFrame({"depth_mm": depth.ravel()}, index).reset_index()


def hourly(seed=0, years=(1990, 2001)):
    """Storms of a few hours, stamped at the start of each hour."""
    random = np.random.default_rng(seed)
    times = pd.date_range(str(years[0]), f"{years[1]}-12-31 23:00", freq="h", name="time")
    storms = (random.random(len(times)) < 0.01) * random.gamma(1, 2, len(times))
    wetness = np.convolve(storms, [0.5, 1, 1, 0.7, 0.5, 0.3])[: len(times)]
    return pd.Series((wetness * random.gamma(4, 0.25, len(times))).round(2), times, name="prcp_mm")


def write_series(path, by_station, **options):
    table = pd.concat(by_station, names=["station"]).dropna().reset_index()
    table.to_parquet(path, **options)
    return path


def run_maxima(table, folder, size=None, **options):
    folder.mkdir(exist_ok=True)
    table.to_csv(folder / "maxima.csv", index=False)
    places(size or table["station"].nunique()).to_csv(folder / "places.csv")
    return sev.run(folder / "maxima.csv", folder / "out", stations=folder / "places.csv", **QUICK | options)


def assert_consistent(table, column="level"):
    """Depth rises with the duration and the period, and intensity falls with the duration."""
    depth = table[column].unstack("period")
    by_duration = depth.unstack("duration_hours").stack("period") if depth.index.nlevels > 1 else depth.T
    assert (np.diff(depth, axis=1) > 0).all()
    assert (np.diff(by_duration, axis=1) > 0).all()
    assert (np.diff(by_duration / by_duration.columns, axis=1) < 0).all()
