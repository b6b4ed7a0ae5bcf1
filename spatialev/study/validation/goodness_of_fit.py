"""Each gauge against its own fit: annual maxima, and goodness of fit by Smith's Z and W statistics."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from spatialev.inference.results.residuals import Residuals, threshold_residuals
from spatialev.inference.seasonal.exceedances import SeasonalFitSpec
from spatialev.inference.seasonal.network import chunks
from spatialev.study.with_input import StudyWithInput

# Residuals are pooled as counts in these bins, so that memory does not grow with the network. A standard exponential
# passes 30 once in 1e13, and the bins are finer than a figure can show.
_EDGES = np.arange(0, 30.01, 0.02)
# The quantile plot ends where this many residuals are expected beyond it; further out it would show mostly noise.
_LEAST_IN_TAIL = 10
# Enough points for a smooth curve.
_N_QUANTILES = 60
_TEST_COLUMNS = ["z_distance", "z_p_value", "w_distance", "w_p_value", "w_correlation"]


class GaugeChecks(NamedTuple):
    """What the daily values say of each gauge's fit.

    Attributes:
        maxima: ``(stations, years)``, the annual maxima; NaN where too little of a year is observed.
        table: By station, Kolmogorov-Smirnov tests of Z and W, and the lag-one correlation of W.
        quantiles: Those of Z and W over the whole network, beside those of the standard exponential.
    """

    maxima: np.ndarray
    table: pd.DataFrame
    quantiles: pd.DataFrame


class _FittedChunk(NamedTuple):
    """The daily values of a few stations, and their coefficients ``(stations, size)``."""

    rain: xr.DataArray
    params: np.ndarray


class _ChunkChecks(NamedTuple):
    """The checks of a few stations.

    Attributes:
        maxima: ``(stations, years)``.
        tests: ``(stations, 5)``, in the order of ``_TEST_COLUMNS``.
        counts: ``(2, bins)``, the histograms of Z and of W over these stations.
    """

    maxima: np.ndarray
    tests: np.ndarray
    counts: np.ndarray


def check_gauges(source: StudyWithInput) -> GaugeChecks:
    """Hold every mapped station's daily values against its fit, a chunk of stations at a time."""
    params = source.fits.table["params"].values
    rain = source.rain
    jobs = (_FittedChunk(rain.isel(station=chunk), params[chunk]) for chunk in chunks(rain))
    check = partial(_check_chunk, source.spec())
    parts = list(source.parallel_map(check, jobs))

    maxima = np.concatenate([part.maxima for part in parts])
    tests = np.concatenate([part.tests for part in parts])
    counts = np.sum([part.counts for part in parts], axis=0)
    table = pd.DataFrame(tests, index=source.stations.index, columns=_TEST_COLUMNS)
    return GaugeChecks(maxima, table, _pooled_quantiles(counts))


def _exponential_cdf(x: np.ndarray) -> np.ndarray:
    return -np.expm1(-x)


def _pooled_quantiles(counts: np.ndarray) -> pd.DataFrame:
    """The points of a quantile plot against the standard exponential, from the histograms of Z and W ``(2, bins)``."""
    cumulative_z, cumulative_w = np.cumsum(counts, axis=1)
    n_residuals = cumulative_z[-1]
    highest = np.log(n_residuals / _LEAST_IN_TAIL)
    # The first point is dropped because every curve starts at the origin.
    expected = np.linspace(0, highest, _N_QUANTILES)[1:]
    probability = _exponential_cdf(expected)

    def quantiles(cumulative: np.ndarray) -> np.ndarray:
        cdf_at_edges = np.r_[0, cumulative / cumulative[-1]]
        return np.interp(probability, cdf_at_edges, _EDGES)

    return pd.DataFrame({"exponential": expected, "z": quantiles(cumulative_z), "w": quantiles(cumulative_w)})


def _check_chunk(spec: SeasonalFitSpec, chunk: _FittedChunk) -> _ChunkChecks:
    daily = spec.daily_of(chunk.rain)
    maxima = spec.annual_maxima(daily)
    tests = []
    counts = np.zeros((2, len(_EDGES) - 1))
    for series, theta in zip(daily, chunk.params, strict=True):
        z, w = _residuals(spec, series, theta)
        lag_one_correlation = np.corrcoef(w[1:], w[:-1])[0, 1]
        tests.append([*_kolmogorov_smirnov(z), *_kolmogorov_smirnov(w), lag_one_correlation])
        counts += [_histogram(z), _histogram(w)]
    return _ChunkChecks(maxima, np.array(tests), counts)


def _residuals(spec: SeasonalFitSpec, series: np.ndarray, theta: np.ndarray) -> Residuals:
    """Z and W at one station, from its daily values and its coefficients."""
    timeline = spec.timeline
    exceedances = spec.exceedances(series)
    return threshold_residuals(
        parameters=timeline.design.parameters(theta),
        threshold=exceedances.threshold,
        exposure=exceedances.observed / timeline.days.year_length,
        peaks=exceedances.peaks,
        heights=exceedances.heights,
        run_length=spec.decluster,
        steps=exceedances.steps,
    )


def _kolmogorov_smirnov(residuals: np.ndarray) -> tuple[float, float]:
    """The distance from the standard exponential, and its p-value."""
    # A station has at least 20 residuals and mostly hundreds, for which the limiting distribution is near enough.
    test = stats.ks_1samp(residuals, _exponential_cdf, method="asymp")
    return test.statistic, test.pvalue


def _histogram(residuals: np.ndarray) -> np.ndarray:
    """The counts in the bins of ``_EDGES``. The last bin takes whatever lies beyond it."""
    counts, _ = np.histogram(np.minimum(residuals, _EDGES[-1]), _EDGES)
    return counts
