"""A saved study of either kind as the source of a design table, in any climate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spatialev.errors import InputError
from spatialev.inference.results.estimate import annual_rate
from spatialev.models.calendars import season_months
from spatialev.models.durations import HOURS_A_DAY, positions_among
from spatialev.spatial.covariance import earth_centred, nearest_of
from spatialev.study.contents import StudyContents
from spatialev.study.idf.climate import Climate, Trend, TrendAxis
from spatialev.study.idf.curves import RATE_STEP, LogDepths, needed_for, period_of
from spatialev.study.idf.network_curves import NetworkCurves
from spatialev.study.idf.screened import ScreenedMaxima
from spatialev.study.idf.tables import Basis, Request, Source
from spatialev.study.maxima.windows import Windows
from spatialev.study.saved_levels import cells_of, log_levels_at, saved_smoother, sites_on

_NO_TREND = "the study has no trend, so it gives only the mean climate of its records"


def screened_maxima(study: StudyContents) -> ScreenedMaxima:
    """Those of a study by duration."""
    assert study.maxima is not None
    maxima = study.maxima.drop_dims("trend_year", errors="ignore")
    return ScreenedMaxima(maxima, study.screening, Windows(**study.record["windows"]), study.options.min_years)


def trend_axis(study: StudyContents) -> TrendAxis:
    """The trend variable of a study that has levels."""
    name = study.record.get("trend", {}).get("name")
    if study.maxima is not None:
        covariate = study.maxima["trend"].to_series().rename(name) if name else None
        return screened_maxima(study).axis(covariate, study.stations["mapped"].to_numpy())
    if study.fits is None:
        raise InputError("a comparison has no return levels; open one of the two studies")
    timeline = study.fits.timeline
    covariate = None if timeline.covariate is None else pd.Series(timeline.covariate, name=timeline.covariate_name)
    return TrendAxis(pd.Series(1.0, timeline.days.years), covariate)


def basis_of(study: StudyContents) -> Basis:
    """What its levels rest on."""
    if "windows" in study.record:
        windows = Windows(**study.record["windows"])
    else:
        windows = Windows.stated("fixed", study.durations, 60 * HOURS_A_DAY)
    first, last = study.record["years"]
    return Basis(windows, season_months(study.options.season), (first, last), study.record["units"])


def source_at(
    study: StudyContents, lon: np.ndarray, lat: np.ndarray, request: Request, *, has_climate: bool
) -> tuple[Source, np.ndarray | None]:
    """The source at these places, and for a pooled map whether each one's covariates are extrapolated.

    Args:
        has_climate: Whether the request is for another climate than that of the records.
    """
    if study.maxima is not None:
        return _by_duration(study, lon, lat, request.hours, has_climate=has_climate)
    positions_among(request.hours, study.durations, "the study")
    if request.options.window == "sliding" and study.record["units"] != "mm":
        raise InputError("the factors for sliding windows are those of rain, and these values are not known to be rain")
    return _of_one_duration(study, lon, lat, request, has_climate=has_climate)


def _by_duration(
    study: StudyContents, lon: np.ndarray, lat: np.ndarray, hours: Sequence[float], *, has_climate: bool
) -> tuple[Source, np.ndarray]:
    assert study.fields is not None
    smoother = saved_smoother(study)
    network = NetworkCurves.from_dataset(study.fields, smoother.domain, trend_axis(study))
    if has_climate and not network.has_trend:
        raise InputError(_NO_TREND)
    lon = study.layout.wrap(lon)
    cell = cells_of(smoother.grid, lon, lat, may_be_near=True)
    sites, inside = sites_on(network.domain, smoother.grid, lon, lat, cell)
    columns = needed_for(hours, network.hours, network.levels.anchor)
    curves = network.at(sites.take(inside), columns) if inside.size else None

    def log_depths(period: float, climate: Climate) -> LogDepths:
        found = np.full((3, len(lon), columns.stop - columns.start), np.nan)
        if curves is not None:
            found[:, inside] = curves.log_depths(period, climate)
        return LogDepths(*found)

    is_extrapolated = np.isin(np.arange(len(lon)), [] if curves is None else inside[curves.is_extrapolated])
    return Source(log_depths, network.hours[columns], network.levels.anchor - columns.start), is_extrapolated


def _of_one_duration(
    study: StudyContents, lon: np.ndarray, lat: np.ndarray, request: Request, *, has_climate: bool
) -> tuple[Source, np.ndarray | None]:
    """The levels of the seasonal model. All periods follow the mapped change, which is that of the study's own."""
    periods = list(request.periods.values())
    rarer = {period: period_of(annual_rate(period) / RATE_STEP) for period in periods if has_climate}
    known = sorted({*periods, *rarer.values()})
    trend = _mapped_trend(study, lon, lat) if has_climate else None
    added_variance = 0.0 if trend is None else trend.added_variance(request.climate)[:, 0]
    levels = log_levels_at(study, lon, lat, known, added_variance)
    of_records = trend_axis(study).climate()

    def log_depths(period: float, climate: Climate) -> LogDepths:
        mean, rmspe, predictive = (part[:, [known.index(period)]] for part in levels[:3])
        if trend is None:
            return LogDepths(mean, rmspe, predictive)
        tail_slope = np.log(RATE_STEP) / (levels.mean[:, [known.index(rarer[period])]] - mean)
        shift = trend.shift(climate, 0, tail_slope) - trend.shift(of_records, 0, tail_slope)
        return LogDepths(mean + shift, rmspe, predictive + shift)

    return Source(log_depths, np.array(study.durations), anchor=0), levels.is_extrapolated


def _mapped_trend(study: StudyContents, lon: np.ndarray, lat: np.ndarray) -> Trend:
    """That of the nearest cell of the map of the ratio."""
    cells = study.maps[["ratio", "log_ratio_rmspe"]].to_dataframe().dropna().reset_index()
    if cells.empty:
        raise InputError(_NO_TREND)
    _, nearest = nearest_of(earth_centred(cells["lon"].to_numpy(), cells["lat"].to_numpy()), earth_centred(lon, lat))
    ratio, rmspe = (cells[name].to_numpy(float)[nearest] for name in ("ratio", "log_ratio_rmspe"))
    start, end = study.record["trend"]["ends"] if "trend" in study.record else study.record["years"]
    centre = np.full(ratio.shape, trend_axis(study).climate().mean)
    return Trend(np.log(ratio) / (end - start), (rmspe / (end - start)) ** 2, centre)
