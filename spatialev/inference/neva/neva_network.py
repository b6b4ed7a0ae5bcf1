"""NEVA's procedure over a network or a grid."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import partial

import pandas as pd
import xarray as xr

from spatialev.checks import as_list, check_callback
from spatialev.errors import InputError, SpatialevWarning, some
from spatialev.inference.bayes.priors import Priors
from spatialev.inference.neva.neva_result import Neva
from spatialev.inference.neva.procedure import Settings, by_year
from spatialev.inference.results.estimate import Estimate, annual_rate, check_probability
from spatialev.parallel import in_threads
from spatialev.waiting import tell_stage, tell_steps, waiting

# One thread's task: two of the sampler's batches of eight. Larger ones hold more draws, and report progress less often.
_SERIES_AT_ONCE = 16

# The results of one series, by column.
_Row = dict[str, str | float]


def neva_network(
    extremes: pd.DataFrame | xr.DataArray,
    alpha: float = 0.05,
    *,
    periods: Sequence[float] = (5, 100),
    quantile: float = 0.5,
    trend: str | Sequence[str] = "location",
    minima: bool = False,
    priors: Priors = None,
    draws: int = 2000,
    seed: int = 0,
    progress: Callable[[int], None] | None = None,
) -> pd.DataFrame:
    """Run :func:`neva` at every station or cell, and tabulate the tests, trends and design levels.

    Series are tested one by one, so a share ``alpha`` of those without a trend show one by chance. A series that
    cannot be fitted stops nothing, and gets a ``status`` and a ``reason``.

    Args:
        extremes: A table of years by stations, or an array with a dimension ``year`` (or ``time``) and any others;
            NaN where missing.
        alpha: The significance level of the Mann-Kendall test, which selects each series' model.
        periods: The return periods of the design levels, in years.
        quantile: The quantile of the effective levels, over all the years of ``extremes``, that is the design level:
            0.5, or 0.95 for low risk.
        trend: The parameters with a linear trend, as a list or with commas between: ``"location"``, ``"scale"``
            (on its log) and ``"shape"``.
        minima: Whether the extremes are minima. Slopes and levels keep the data's own sign.
        priors: For every series, by the name of a coefficient such as ``shape`` or ``location_t``: a normal's
            ``(mean, sd)`` or a frozen SciPy distribution.
        draws: The number of draws to keep of each posterior, over all eight chains.
        seed: The seed of the sampler, which is the same for every series.
        progress: Called with the number of series that have just been finished.

    Returns:
        A row for each series, with the entries of :meth:`Neva.tests`; each trend's slope a year, such as
        ``location_slope``; the selected model's ``level_N`` for each period ``N``; and the ``reason`` for a ``status``
        other than ``"converged"``. Slopes and levels are posterior medians, with 95% credible limits in columns that
        end in ``_lower`` and ``_upper``.

    Raises:
        InputError: If ``extremes`` is empty or has not one row a year, or an option or a prior is invalid.

    References:
        Cheng, AghaKouchak, Gilleland and Katz (2014), Non-stationary extreme value analysis in a changing climate,
        Climatic Change, sections 2 and 3.

    Example:
        >>> import numpy as np, pandas as pd, spatialev as sev
        >>> noise = np.random.default_rng(1).gumbel(size=50)  # simulated
        >>> hottest = pd.DataFrame({"steady": 30 + noise, "warming": 30 + 0.1 * np.arange(50) + noise})
        >>> sev.neva_network(hottest, draws=800)["model"].to_dict()
        {'steady': 'stationary', 'warming': 'trend'}
    """
    settings = Settings.of(alpha, trend, minima, priors, draws, seed)
    table = _as_table(extremes)
    years = by_year(pd.Series(0, table.index)).index
    design_years = range(years[0], years[-1] + 1)
    # Bad periods and quantiles are refused before any sampling.
    periods = as_list(periods, "periods")
    check_callback(progress, "progress")
    for period in periods:
        annual_rate(period)
    quantile = check_probability(quantile, "quantile")

    describe = partial(_describe, periods, design_years, quantile)
    rows_of_batch = partial(_rows, settings, describe)
    firsts = range(0, table.shape[1], _SERIES_AT_ONCE)
    batches = (table.iloc[:, first : first + _SERIES_AT_ONCE] for first in firsts)
    rows = []
    advance = progress or tell_steps
    # Each series has its status in the table, in place of warnings.
    quietly = warnings.catch_warnings(action="ignore", category=SpatialevWarning)
    with quietly, waiting("Sampling", is_shown=progress is None):
        tell_stage("Sampling", table.shape[1])
        for finished in in_threads(rows_of_batch, batches):
            rows += finished
            advance(len(finished))
    results = pd.DataFrame(rows, table.columns)
    reason_last = [*results.columns.drop("reason"), "reason"]
    return results[reason_last]


def _as_table(extremes: pd.DataFrame | xr.DataArray) -> pd.DataFrame:
    """The extremes with a row for each year and a column for each series."""
    if isinstance(extremes, xr.DataArray):
        extremes = _flattened(extremes)
    if not isinstance(extremes, pd.DataFrame) or extremes.empty:
        raise InputError("extremes must be a table with a row for each year and a column for each station")
    return extremes


def _flattened(extremes: xr.DataArray) -> pd.DataFrame:
    """An array as a table, whose columns run over all its dimensions but time."""
    time_dims = {"year", "time"} & set(extremes.dims)
    if len(time_dims) != 1 or extremes.ndim < 2:
        raise InputError(f"extremes needs a dimension year or time, and others; it has {some(extremes.dims)}")
    time_first = extremes.transpose(*time_dims, ...)
    time_dim, *other_dims = time_first.dims
    labels = [time_first.get_index(dim) for dim in other_dims]
    columns = pd.MultiIndex.from_product(labels, names=other_dims)
    if len(other_dims) == 1:
        columns = columns.get_level_values(0)
    values = time_first.values.reshape(len(time_first), -1)
    return pd.DataFrame(values, time_first.get_index(time_dim), columns)


def _rows(settings: Settings, describe: Callable[[Neva], _Row], table: pd.DataFrame) -> list[_Row]:
    """A row of results for each column of the table. Those that can be fitted are sampled together."""
    columns = range(table.shape[1])
    rows: dict[int, _Row] = {}
    series = {}
    fits = {}
    for column in columns:
        try:
            extremes = by_year(table.iloc[:, column])
            fits[column] = settings.fits(extremes)
            series[column] = extremes
        except InputError as error:
            # A FitError names its own cause.
            status = getattr(error, "status", "invalid_values")
            rows[column] = {"status": status, "reason": str(error)}

    results = settings.analyse(list(series.values()), list(fits.values()))
    for column, found in zip(fits, results, strict=True):
        rows[column] = describe(found)
    return [rows[column] for column in columns]


def _describe(periods: Sequence[float], years: range, quantile: float, found: Neva) -> _Row:
    """The tests, slopes and design levels of one series."""
    estimates = {}
    for name in found.trend.names:
        if name.endswith("_t"):
            parameter = name.removesuffix("_t")
            slopes = found.trend.draws[name].to_numpy()
            estimates[f"{parameter}_slope"] = Estimate.from_draws(slopes, confidence=0.95)
    for period in periods:
        estimates[f"level_{period:g}"] = found.design_level(period, years, quantile)

    row = found.tests()
    row["reason"] = "" if found.status == "converged" else "the chains disagree; take more draws"
    for name, estimate in estimates.items():
        row[name] = estimate.value
        row[f"{name}_lower"] = estimate.lower
        row[f"{name}_upper"] = estimate.upper
    return row
