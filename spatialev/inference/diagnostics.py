"""Diagnostics as tables. :mod:`spatialev.plot` draws each under the same name, but for the autocorrelation."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spatialev.aliases import Covariates, Future, SeriesLike
from spatialev.checks import MOST_SIMULATED, as_list, check_whole, is_single
from spatialev.errors import FitError, InputError, SpatialevWarning
from spatialev.inference.extraction import decluster, threshold_of
from spatialev.inference.families.fitting import fit_gpd
from spatialev.inference.records import as_series
from spatialev.inference.results.estimands import IntervalOptions
from spatialev.inference.results.estimate import Estimate, annual_rate, check_probability, check_seed, normal_quantile
from spatialev.inference.results.fit import Fit
from spatialev.inference.results.profile_likelihood import Profile
from spatialev.inference.results.residuals import threshold_residuals
from spatialev.inference.results.risk_measures import RiskMeasures
from spatialev.models.gev import from_reduced, reduced
from spatialev.signatures import typed

__all__ = [
    "autocorrelation", "gumbel", "levels_over_time", "mean_excess", "probability", "profile", "qq", "return_levels",
    "seasonal_cycle", "stability", "zw",
]  # fmt: skip

# The return periods of a curve, in years: about evenly spaced on its logarithmic axis.
_PERIODS = (1.5, 2, 3, 5, 10, 20, 50, 100, 200, 500)
# The mean excess is found at enough levels for a smooth curve. The last is the fourth highest value, so that every
# mean is of three excesses or more, but for ties.
_N_LEVELS = 80
_LAST_LEVEL_RANK = 4
# The default thresholds of the stability plot. The highest leaves enough exceedances for a usable shape, and at least
# a share of a long record. Twice that number of values is needed to give the thresholds any range.
_N_THRESHOLDS = 12
_LEAST_EXCEEDANCES = 30
_LEAST_SHARE = 0.002
_LEAST_VALUES = 2 * _LEAST_EXCEEDANCES
# A longer record is taken to hold ordinary values too, of which only the top tenth is tail. A shorter one may be a
# list of events, which are all extreme.
_LONG_RECORD = 1000
# Signed roots of the profile deviance, in steps of 0.15 to just beyond the 99% limit of 2.58.
_PROFILE_ROOTS = np.linspace(0.15, 2.7, 18)


def _plotting_positions(n_values: int) -> np.ndarray:
    """Hazen's plotting positions, ``(i - 1/2) / n``."""
    return (np.arange(n_values) + 0.5) / n_values


@typed
def gumbel(maxima: SeriesLike) -> pd.DataFrame:
    """The points of a Gumbel plot: ordered maxima against their reduced variates.

    The ``i``-th of ``n`` has the reduced variate ``-log(-log((i - 1/2) / n))``. A Gumbel sample lies on a line, and a
    heavier tail bends upward.

    Args:
        maxima: Block maxima. Missing values are dropped.

    Returns:
        The columns ``reduced`` and ``value``, both rising.

    Raises:
        InputError: If ``maxima`` is not one series of numbers.

    References:
        Smith (2007), Risk analysis and extremes, talk at the SAMSI opening workshop, part II.

    Example:
        >>> import spatialev as sev
        >>> sev.diagnostics.gumbel([4.0, 3.1, 5.2]).round(2)
           reduced  value
        0    -0.58    3.1
        1     0.37    4.0
        2     1.70    5.2
    """
    values = np.sort(as_series(maxima, "maxima").dropna())
    positions = _plotting_positions(len(values))
    return pd.DataFrame({"reduced": -np.log(-np.log(positions)), "value": values})


@typed
def zw(fit: Fit) -> pd.DataFrame:
    """Smith's Z and W statistics, the residuals of a threshold model.

    Z is the expected number of exceedances since the one before, and checks their times. W is the excess, transformed
    by its own distribution, and checks their sizes. If the model holds, both are independent standard exponentials.

    Args:
        fit: A fit by ``fit_gpd``, ``fit_pp`` or ``fit_station``.

    Returns:
        The columns ``z`` and ``w``, with a row for each exceedance, indexed by its time. ``z`` is NaN for a list of
        events whose dates are absent or out of order, or that was fitted with a ``grid``.

    Raises:
        InputError: If the fit is of block extremes.

    References:
        Smith (2007), Risk analysis and extremes, talk at the SAMSI opening workshop, part II.

    Example:
        >>> import spatialev as sev
        >>> rain, truth = sev.simulate(size=1, years=(1980, 1999))  # a simulated gauge
        >>> sev.diagnostics.zw(sev.fit_gpd(rain, "99%")).mean().round(1).to_dict()
        {'z': 1.0, 'w': 1.0}
    """
    sample = fit.sample
    if sample.kind == "blocks":
        raise InputError("Z and W statistics belong to threshold models; use qq for block extremes")
    z, w = threshold_residuals(
        parameters=sample.design.parameters(fit.optimum.params),
        threshold=sample.threshold,
        exposure=sample.exposure,
        peaks=sample.rows,
        heights=sample.values,
        run_length=sample.run_length,
        steps=sample.steps,
    )
    if sample.kind == "excesses":
        # A generalised Pareto model counts one exceedance a year at its threshold, and keeps its rate apart.
        assert fit.rate is not None
        z = z * fit.rate
    if not sample.timed:
        z = np.full_like(z, np.nan)
    return pd.DataFrame({"z": z, "w": w}, index=sample.time[sample.rows])


@typed
def autocorrelation(values: SeriesLike, lags: int = 20) -> pd.Series:
    """The sample autocorrelation function of a series, such as a column of :func:`zw`.

    Args:
        values: The series, in order. Missing values are dropped, and their neighbours then count as adjacent.
        lags: The greatest lag. It is cut to one less than the number of values.

    Returns:
        The correlations, indexed by ``lag`` from 1.

    Raises:
        InputError: If ``values`` is not one series of numbers.

    Example:
        >>> import spatialev as sev
        >>> sev.diagnostics.autocorrelation([1, -1, 1, -1, 1, -1, 1, -1], lags=2).to_dict()
        {1: -0.875, 2: 0.75}
    """
    observed = as_series(values, "values").dropna().to_numpy()
    if len(np.unique(observed)) < 2:
        raise InputError("an autocorrelation needs at least two values that differ")
    centred = observed - observed.mean()
    sum_of_squares = centred @ centred
    last_lag = min(lags, len(centred) - 1)
    index = pd.RangeIndex(1, last_lag + 1, name="lag")
    correlations = [centred[lag:] @ centred[:-lag] / sum_of_squares for lag in index]
    return pd.Series(correlations, index=index)


@typed
def probability(fit: Fit) -> pd.DataFrame:
    """The points of a probability (PP) plot, with a pointwise 95% band.

    Each block's extreme, or each exceedance, is transformed by its own fitted distribution, so the plot serves
    nonstationary models too. The band is that of ordered uniform values, and does not allow for the fitting.

    Args:
        fit: A fit of any family. Of the r largest values, only the first of each block is used.

    Returns:
        A row for each value in rising order: its plotting position ``empirical``, its probability under the ``model``,
        and the band's ``lower`` and ``upper``.

    References:
        Coles (2001), An Introduction to Statistical Modeling of Extreme Values, Springer.

    Example:
        >>> import spatialev as sev
        >>> fit = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3])
        >>> sev.diagnostics.probability(fit).iloc[-1].round(2).to_dict()
        {'empirical': 0.95, 'model': 0.95, 'lower': 0.69, 'upper': 1.0}
    """
    probabilities = _fitted_probabilities(fit)
    n_values = len(probabilities)
    # The k-th of n ordered uniform values has the distribution Beta(k, n + 1 - k).
    rank = np.arange(1, n_values + 1)
    rank_from_top = rank[::-1]
    columns = {
        "empirical": _plotting_positions(n_values),
        "model": np.sort(probabilities),
        "lower": special.betaincinv(rank, rank_from_top, 0.025),
        "upper": special.betaincinv(rank, rank_from_top, 0.975),
    }
    return pd.DataFrame(columns)


def _fitted_probabilities(fit: Fit) -> np.ndarray:
    """The probability integral transform of each block's extreme, or of each excess."""
    sample = fit.sample
    if sample.kind != "blocks":
        exponential = zw(fit)["w"].to_numpy()
        return -np.expm1(-exponential)
    maxima = sample.values[sample.rank == 0]
    parameters = sample.design.parameters(fit.optimum.params)
    standard_gumbel = reduced(maxima, *parameters)
    probabilities = np.exp(-np.exp(-standard_gumbel))
    # A censored value lies anywhere below its limit.
    is_censored = maxima <= sample.censored_at
    probabilities[is_censored] *= _plotting_positions(is_censored.sum())
    return probabilities


@typed
def qq(fit: Fit) -> pd.DataFrame:
    """The points of a quantile (QQ) plot of the residuals, with a pointwise 95% band.

    It is :func:`probability` on a scale that spreads out the tail: the standard Gumbel for block extremes, and the
    standard exponential for exceedances. A good fit lies near the diagonal.

    Args:
        fit: A fit of any family. Of the r largest values, only the first of each block is used.

    Returns:
        A row for each value in rising order: its ``expected`` and ``observed`` quantile, and the band's ``lower`` and
        ``upper``.

    References:
        Smith (2007), Risk analysis and extremes, talk at the SAMSI opening workshop, part II.

    Example:
        >>> import spatialev as sev
        >>> fit = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3])
        >>> sev.diagnostics.qq(fit).iloc[-1].round(1).to_dict()
        {'expected': 3.0, 'observed': 2.9, 'lower': 1.0, 'upper': 6.0}
    """
    table = probability(fit).rename(columns={"empirical": "expected", "model": "observed"})
    # A probability that has rounded to 0 or 1 would have an infinite quantile.
    table = table.clip(1e-300, 1 - 1e-16)
    if fit.sample.kind == "blocks":
        return -np.log(-np.log(table))
    return -np.log1p(-table)


@typed
def mean_excess(
    y: SeriesLike, threshold: float | str, *, size: int = 200, confidence: float = 0.95, seed: int = 0
) -> pd.DataFrame:
    """The points of a mean excess (mean residual life) plot, with the GPD's line and a Monte Carlo band.

    If the GPD holds above the threshold ``u``, the mean excess over a higher level ``v`` is the straight line
    ``(scale + shape * (v - u)) / (1 - shape)``. The band holds the departures of simulated samples from their own
    refitted lines.

    Args:
        y: The values. Missing ones are dropped, and the exceedances are not declustered.
        threshold: A number, or a percentile such as ``"95%"``.
        size: The number of simulated samples.
        confidence: The pointwise coverage of the band, strictly between 0 and 1.
        seed: The seed of the simulation, a whole number from 0.

    Returns:
        The observed ``mean_excess``, the ``fitted`` line, and the band's ``lower`` and ``upper``. The index holds 80
        values of ``level``, from the threshold to the fourth highest value.

    Raises:
        InputError: If the threshold is a series, the fitted shape is 1 or more so that there is no mean, or
            ``confidence`` or ``seed`` is out of range.
        FitError: If the GPD cannot be fitted, as when exceedances are too few.

    Warns:
        SpatialevWarning: If the fit needed a penalty, or its shape is below -1/2.

    References:
        Davison and Smith (1990), Models for exceedances over high thresholds, Journal of the Royal Statistical
        Society B. Smith (2007), Risk analysis and extremes, talk at the SAMSI opening workshop, part II.

    Example:
        >>> import spatialev as sev
        >>> rain, truth = sev.simulate(size=1, years=(1980, 1999))  # a simulated gauge
        >>> sev.diagnostics.mean_excess(rain, "99%", size=20).iloc[0, :2].round(1).to_dict()
        {'mean_excess': 22.0, 'fitted': 22.0}
    """
    values = as_series(y).dropna().reset_index(drop=True)
    if not is_single(threshold):
        raise InputError("the mean excess plot takes one threshold, not a series")
    fit = fit_gpd(values, threshold)
    tail = (1 - check_probability(confidence, "confidence")) / 2
    floor = fit.sample.threshold[0]
    heights = np.sort(fit.sample.values)
    levels = np.linspace(floor, heights[-_LAST_LEVEL_RANK], _N_LEVELS)
    _, scale, shape, _ = fit.distribution().iloc[0]
    if shape >= 1:
        raise InputError(f"the fitted shape is {shape:.2f}; from 1 on, excesses have no mean to plot")

    random = np.random.default_rng(check_seed(seed))
    simulated = from_reduced(
        random.exponential(size=(check_whole(size, "size", 2, MOST_SIMULATED // fit.n), fit.n)), floor, scale, shape
    )
    departures = _departures_from_refits(fit, simulated, levels)
    below, above = departures.quantile([tail, 1 - tail]).to_numpy()
    fitted = _gpd_mean_excess(scale, shape, levels - floor)
    columns = {
        "mean_excess": _sample_mean_excess(heights, levels),
        "fitted": fitted,
        "lower": fitted + below,
        "upper": fitted + above,
    }
    return pd.DataFrame(columns, index=pd.Index(levels, name="level"))


def _sample_mean_excess(heights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The mean excess of the heights over each level; NaN where none lies above it."""
    excess = heights[:, None] - levels
    n_above = (excess > 0).sum(axis=0)
    total = np.maximum(excess, 0).sum(axis=0)
    return np.where(n_above > 0, total / np.maximum(n_above, 1), np.nan)


def _gpd_mean_excess(scale: float | np.ndarray, shape: float | np.ndarray, rise: np.ndarray) -> np.ndarray:
    """A GPD's mean excess over levels that lie ``rise`` above its threshold; NaN from a shape of 1 on."""
    divisor = np.where(shape < 1, 1 - shape, np.nan)
    return (scale + shape * rise) / divisor


def _departures_from_refits(fit: Fit, simulated: np.ndarray, levels: np.ndarray) -> pd.DataFrame:
    """The mean excesses ``(samples, levels)`` of simulated ``(samples, exceedances)``, less their refitted lines."""
    rows = np.arange(fit.n)[None]
    weights = np.ones((1, fit.n))
    refits = fit.refit((rows, simulated, weights))
    log_scale, shape = refits[:, :1], refits[:, 1:]
    observed = pd.DataFrame([_sample_mean_excess(heights, levels) for heights in simulated])
    rise = levels - fit.sample.threshold[0]
    return observed - _gpd_mean_excess(np.exp(log_scale), shape, rise)


@typed
def stability(y: SeriesLike, thresholds: Iterable[float | str] | None = None, *, run_length: int = 0) -> pd.DataFrame:
    """The points of a threshold stability plot: GPD fits over a range of thresholds.

    The shape and the modified scale, ``scale - shape * threshold``, stay level from the threshold on at which the GPD
    holds.

    Args:
        y: Values at regular times, with NaN where missing.
        thresholds: Numbers, or percentiles such as ``"95%"``; not seasonal ones. The default is up to 12 quantiles:
            from the 90th percentile (the 10th, of 1,000 values or fewer) to where 30 values or 0.2% are left,
            whichever is more.
        run_length: So many rows without an exceedance end a cluster, of which only the peak is fitted. 0 keeps all.

    Returns:
        A row for each ``threshold``, with the fit's ``status``, its ``n`` exceedances, ``shape`` and
        ``modified_scale``. Columns such as ``shape_lower`` and ``shape_upper`` hold 95% delta intervals. Where a fit
        fails, only the status is given.

    Raises:
        InputError: If ``y`` has under 60 values and no thresholds are named, or a threshold or the run length is none
            of the above.

    References:
        Coles (2001), An Introduction to Statistical Modeling of Extreme Values, Springer.

    Example:
        >>> import spatialev as sev
        >>> rain, truth = sev.simulate(size=1, years=(1980, 1999))  # a simulated gauge
        >>> table = sev.diagnostics.stability(rain, ["98.5%", "99%"])
        >>> table["n"].tolist(), table["shape"].round(2).tolist()
        ([109, 73], [0.02, 0.06])
    """
    series = as_series(y)
    if thresholds is None:
        thresholds = _default_thresholds(series)
    rows = {}
    for threshold in as_list(thresholds, "thresholds"):
        levels = np.unique(threshold_of(series, threshold))
        if len(levels) != 1:
            raise InputError("a stability plot needs a record with values, and thresholds that do not vary in time")
        level = float(levels[0])
        peaks = decluster(series, level, run_length)
        rows[level] = _stability_row(peaks, level)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("threshold")


def _default_thresholds(series: pd.Series) -> np.ndarray:
    """Thresholds whose numbers of exceedances fall by equal factors."""
    n_values = series.count()
    if n_values < _LEAST_VALUES:
        raise InputError(f"y has only {n_values} values; name the thresholds")
    first_share = 0.1 if n_values > _LONG_RECORD else 0.9
    last_share = max(_LEAST_EXCEEDANCES / n_values, _LEAST_SHARE)
    shares_above = np.geomspace(first_share, last_share, _N_THRESHOLDS)
    return np.unique(series.quantile(1 - shares_above))


def _stability_row(peaks: pd.Series, threshold: float) -> dict[str, object]:
    """The status of the GPD fit over one threshold, and its estimates if it has any."""
    if peaks.empty:
        return {"status": "few_exceedances"}
    try:
        # The table shows the status and the shape, of which a fit would warn.
        with warnings.catch_warnings(action="ignore", category=SpatialevWarning):
            # Without the log link, the modified scale is linear in the coefficients.
            fit = fit_gpd(peaks.to_numpy(), threshold, scale_link="identity")
    except FitError as error:
        return {"status": error.status}

    row: dict[str, object] = {"status": fit.status, "n": fit.n}
    weights_on_scale_and_shape = {"shape": np.array([0, 1]), "modified_scale": np.array([1, -threshold])}
    for name, weights in weights_on_scale_and_shape.items():
        value = weights @ fit.params
        se = np.linalg.norm(weights @ fit.optimum.root)
        half_width = normal_quantile(0.95) * se
        row[name] = value
        row[f"{name}_lower"] = value - half_width
        row[f"{name}_upper"] = value + half_width
    return row


@typed
def return_levels(fit: RiskMeasures, periods: Sequence[float] = _PERIODS, **options: Any) -> pd.DataFrame:
    """The points of a return level plot: the level of each period, with its interval.

    Args:
        fit: A fit, a posterior or a model of given parameters.
        periods: The return periods in years, each above 1.
        **options: The keywords of :meth:`Fit.return_level`: ``year``, ``at``, ``season``, ``convention``,
            ``interval``, ``confidence``, ``size`` and ``seed``.

    Returns:
        The columns ``value``, ``se``, ``lower`` and ``upper``, indexed by ``period``.

    Raises:
        InputError: If a period is not above 1, its level does not pass the threshold, or an option does not suit the
            model.

    Warns:
        SpatialevWarning: If a profile limit is not reached, or over 5% of the samples give no value.

    Example:
        >>> import spatialev as sev
        >>> fit = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3])
        >>> sev.diagnostics.return_levels(fit, [2, 10], interval="delta").round(1)  # doctest: +NORMALIZE_WHITESPACE
                value   se  lower  upper
        period
        2         3.7  0.3    3.2    4.2
        10        5.3  1.0    3.4    7.2
    """
    periods = as_list(periods, "periods")
    levels = [fit.return_level(period, **options) for period in periods]
    return Estimate.table(levels, pd.Index(periods, name="period"))


@typed
def levels_over_time(fit: RiskMeasures, period: float, future: Future = None, **how: Any) -> pd.DataFrame:
    """The effective return level of each year, with its interval.

    Args:
        fit: A fit, a posterior or a model of given parameters.
        period: The return period in years, above 1, by the family's default convention.
        future: A row of covariates for each year, or for a seasonal station model a list of years. By default, the
            years or rows that were fitted.
        **how: How the intervals are found: ``interval``, ``confidence``, ``size`` and ``seed``, as
            :meth:`Fit.return_level` takes them.

    Returns:
        A row for each year, with the level's ``value``, ``se``, ``lower`` and ``upper``.

    Raises:
        InputError: If the period is not above 1, a level does not pass the threshold, an argument does not suit the
            model, or ``future`` is left out for ``fit_gpd`` or ``fit_pp`` of over 2,000 rows.

    Warns:
        SpatialevWarning: If a profile limit is not reached, or over 5% of the samples give no value.

    References:
        Cooley (2011), Return periods and return levels under climate change, section 2.1.

    Example:
        >>> import spatialev as sev
        >>> model = sev.from_parameters({"location": 50, "location_t": 0.2, "scale": 10, "shape": 0.1})
        >>> sev.diagnostics.levels_over_time(model, 25, {"t": [0, 25, 50]})["value"].round(1).tolist()
        [87.7, 92.7, 97.7]
    """
    if future is None:
        future = fit.model.past()
    scenario, years = fit.model.future(future)
    estimands = (fit.level_estimand(period, year) for year in scenario.single_years())
    levels = [fit.answer(estimand, IntervalOptions(**how)) for estimand in estimands]
    return Estimate.table(levels, years)


@typed
def seasonal_cycle(fit: RiskMeasures, period: float = 25, year: int | None = None) -> pd.DataFrame:
    """The seasonal cycle of a station's model: each day's parameters, and the return level if all days were like it.

    Args:
        fit: A fit by ``fit_station``, or its posterior.
        period: The return period in years, above 1.
        year: The year to show. By default, the middle one of those that were fitted.

    Returns:
        The columns ``location``, ``scale``, ``shape`` and ``level``, indexed by the ``day`` of the year from 1. Days
        outside the fitted season are left out.

    Raises:
        InputError: If the model is not a seasonal station model, the period is not above 1, or the year is not whole.

    Example:
        >>> import spatialev as sev
        >>> rain, truth = sev.simulate(size=1, years=(1980, 1999))  # a simulated gauge
        >>> cycle = sev.diagnostics.seasonal_cycle(sev.fit_station(rain, model="(2,1,0)x(1,1,0)"))
        >>> cycle.loc[[15, 196], "level"].round().tolist()  # mid-January and mid-July
        [140.0, 178.0]
    """
    if fit.model.family != "station":
        raise InputError("the seasonal cycle belongs to fit_station; for formulas, see fit.distribution")
    if year is None:
        year = int(np.median(fit.model.past()))
    table = fit.distribution([year]).droplevel("year").sort_index()
    location, scale, shape = table.to_numpy().T
    reduced_level = -np.log(annual_rate(period))
    levels = from_reduced(reduced_level, location, scale, shape)
    return table.assign(level=np.asarray(levels))


@typed
def profile(
    fit: Fit,
    parameter: str | None = None,
    *,
    period: float | None = None,
    at: Covariates = None,
    year: int | None = None,
) -> pd.DataFrame:
    """The profile likelihood of a coefficient, of the end point or of a return level.

    The deviance is twice the fall of the log-likelihood from its maximum, with all else refitted. The values with a
    deviance below 3.84 make up the 95% profile interval.

    Args:
        fit: A maximum-likelihood fit.
        parameter: One of the names of ``fit.params``, or ``"end_point"``.
        period: Instead of a parameter, the return period of a level, in years.
        at: For a level or the end point, the values of the covariates.
        year: For a level, one year of a seasonal station model, or of a model whose only covariate is ``year``.

    Returns:
        Up to 37 rows of ``value``, rising, and ``deviance``, which reaches 7.29 on each side. A side ends early where
        the curve cannot be followed or the value is infinite.

    Raises:
        InputError: Unless just one of ``parameter`` and ``period`` is given, or if an argument does not suit the model.

    References:
        Smith (2007), Risk analysis and extremes, talk at the SAMSI opening workshop, part II.

    Example:
        >>> import spatialev as sev
        >>> fit = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3])
        >>> curve = sev.diagnostics.profile(fit, "location")
        >>> curve.query("deviance < 3.84")["value"].agg(["min", "max"]).round(1).tolist()
        [3.1, 4.0]
    """
    if (parameter is None) == (period is None):
        raise InputError("give either a parameter's name or a period")
    if period is not None:
        scenario = fit.model.scenario(year, at, None)
        estimand = fit.level_estimand(period, scenario)
    elif parameter == "end_point":
        estimand = fit.end_point_estimand(at)
    else:
        estimand = fit.parameter_estimand(str(parameter))

    curve = Profile(fit.likelihood, fit.optimum, estimand.quantity)
    below = curve.along(-_PROFILE_ROOTS)
    at_optimum, _ = estimand.quantity(fit.optimum.params[None])
    above = curve.along(_PROFILE_ROOTS)
    values = np.r_[below[::-1], at_optimum, above]
    roots = np.r_[_PROFILE_ROOTS[::-1], 0, _PROFILE_ROOTS]
    table = pd.DataFrame({"value": values, "deviance": roots**2}).dropna()
    if estimand.back is not None:
        table["value"] = estimand.back(table["value"].to_numpy())
    is_finite = np.isfinite(table["value"])
    return table[is_finite].sort_values("value", ignore_index=True)
