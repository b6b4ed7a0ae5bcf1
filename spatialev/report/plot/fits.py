"""Figures of one record and its fit. Each draws the table of the same name in :mod:`spatialev.diagnostics`."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatialev.errors import InputError
from spatialev.inference import diagnostics
from spatialev.inference.records import as_series
from spatialev.inference.results.fit import Fit
from spatialev.inference.results.risk_measures import RiskMeasures
from spatialev.report.style import BAND_ALPHA, BLUE, GREY, RED, Panel, axes, band, diagonal, dots, labelled, page
from spatialev.signatures import typed

if TYPE_CHECKING:
    from spatialev.aliases import Future, SeriesLike

# The 95% point of chi-squared with one degree of freedom.
_DEVIANCE_CUT = 3.841
# Matplotlib's own, as a share of an axis.
_MARGIN = 0.05
# Each takes an interval of its own.
_YEARS_IN_CURVE = 12
_ZW_KINDS = ("time", "qq", "acf")


def gumbel(maxima: SeriesLike, ax: Axes | None = None) -> Axes:
    """Draw a Gumbel plot: the ordered block maxima against the reduced variate.

    The reduced variate of the i-th of n values is ``-log(-log((i - 1/2) / n))``. A Gumbel sample lies on a straight
    line. A heavy tail bends upward, and a bounded one downward.

    Args:
        maxima: Block maxima, such as one for each year. NaN is left out.
        ax: The axes to draw on. The default is new ones, which pyplot shows.

    Returns:
        The axes.

    Raises:
        InputError: If ``maxima`` is not one series of numbers, or holds an infinite one.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part II.

    Example:
        >>> import spatialev as sev
        >>> ax = sev.plot.gumbel([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3])
        >>> ax.get_xlabel(), ax.lines[0].get_xydata()[-1].round(2).tolist()
        ('reduced variate', [2.97, 6.1])
    """
    table = diagnostics.gumbel(maxima)
    ax = axes(ax)
    dots(ax, table["reduced"], table["value"])
    return labelled(ax, "Gumbel plot", "reduced variate", "block maximum")


def qq(fit: Fit, ax: Axes | None = None) -> Axes:
    """Draw a quantile plot of the residuals, with a pointwise 95% band.

    The fit takes block extremes to the standard Gumbel distribution, and exceedances to the standard exponential one.
    So the plot also serves a nonstationary model. If the model holds, the points follow the diagonal.

    Args:
        fit: A maximum-likelihood fit of any family.
        ax: The axes to draw on. The default is new ones, which pyplot shows.

    Returns:
        The axes.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part II.

    Example:
        >>> import spatialev as sev
        >>> ax = sev.plot.qq(sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]))
        >>> ax.get_xlabel(), ax.lines[0].get_xydata()[-1].round(1).tolist()
        ('standard Gumbel quantile', [3.0, 2.9])
    """
    table = diagnostics.qq(fit)
    distribution = "Gumbel" if fit.sample.kind == "blocks" else "exponential"
    ax = axes(ax)
    band(ax, table["expected"], table)
    dots(ax, table["expected"], table["observed"])
    diagonal(ax)
    return labelled(ax, "Quantile plot", f"standard {distribution} quantile", "standardised value")


def probability(fit: Fit, ax: Axes | None = None) -> Axes:
    """Draw a probability plot: each value's fitted probability against its empirical one, with a pointwise 95% band.

    If the model holds, the points follow the diagonal. This shows the middle of the distribution best, and
    :func:`qq` its tail.

    Args:
        fit: A maximum-likelihood fit of any family.
        ax: The axes to draw on. The default is new ones, which pyplot shows.

    Returns:
        The axes.

    References:
        Coles (2001), An Introduction to Statistical Modeling of Extreme Values, Springer.

    Example:
        >>> import spatialev as sev
        >>> ax = sev.plot.probability(sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]))
        >>> ax.get_title(), ax.lines[0].get_xydata()[-1].round(2).tolist()
        ('Probability plot', [0.95, 0.95])
    """
    table = diagnostics.probability(fit)
    ax = axes(ax)
    band(ax, table["empirical"], table)
    dots(ax, table["empirical"], table["model"])
    diagonal(ax)
    return labelled(ax, "Probability plot", "empirical", "model")


def mean_excess(y: SeriesLike, threshold: float | str, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw a mean excess (mean residual life) plot, with the line of the fitted GPD and a Monte Carlo band.

    Where a GPD holds, the mean excess is linear in the level. A curve that leaves the band speaks against the
    threshold.

    Args:
        y: The values, with NaN where missing. They are not declustered.
        threshold: The lowest level: a number, or a percentile such as ``"95%"``. The GPD is fitted above it.
        ax: The axes to draw on. The default is new ones, which pyplot shows.
        **options: Of the band: ``size`` (200), the number of simulated samples; ``confidence`` (0.95), its pointwise
            coverage; and ``seed`` (0).

    Returns:
        The axes.

    Raises:
        InputError: If the threshold is a series, an option is invalid, or the fitted shape is 1 or more, so that the
            excesses have no mean.
        FitError: If the GPD cannot be fitted, as when too few values pass the threshold.

    Warns:
        SpatialevWarning: If the fitted shape is below -1/2.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part II.

    Example:
        >>> import numpy as np
        >>> import spatialev as sev
        >>> y = np.random.default_rng(0).exponential(10, 200)  # simulated, with a mean excess of 10 at every level
        >>> ax = sev.plot.mean_excess(y, 5, size=20)
        >>> ax.get_ylabel(), ax.lines[1].get_xydata()[0].round().tolist()
        ('mean excess', [5.0, 10.0])
    """
    table = diagnostics.mean_excess(y, threshold, **options)
    ax = axes(ax)
    band(ax, table.index, table)
    ax.plot(table["fitted"], color=BLUE)
    ax.plot(table["mean_excess"], color="black", linewidth=1)
    return labelled(ax, "Mean excess, with a Monte Carlo band", "level", "mean excess")


@typed
def stability(
    y: SeriesLike,
    thresholds: Iterable[float | str] | None = None,
    ax: Axes | None = None,
    *,
    parameter: str = "shape",
    **options: Any,
) -> Axes:
    """Draw a parameter stability plot: a parameter of the GPD against the threshold, with a 95% band.

    Above a threshold from which the GPD holds, both its shape and its modified scale, ``scale - shape * threshold``,
    are constant. Thresholds that cannot be fitted leave a gap.

    Args:
        y: Values at regular times, with NaN where missing.
        thresholds: Numbers, or percentiles such as ``"95%"``. The default is up to twelve quantiles of ``y``.
        ax: The axes to draw on. The default is new ones, which pyplot shows.
        parameter: ``"shape"`` or ``"modified_scale"``.
        **options: ``run_length`` (0): a cluster ends after this many rows without an exceedance, and only its peak is
            fitted. With 0 every exceedance is.

    Returns:
        The axes.

    Raises:
        InputError: If the parameter is unknown, no threshold can be fitted, or ``y`` has under 60 values and no
            thresholds are named.

    References:
        Coles (2001), An Introduction to Statistical Modeling of Extreme Values, Springer.

    Example:
        >>> import numpy as np
        >>> import spatialev as sev
        >>> y = np.random.default_rng(0).exponential(10, 200)  # simulated, with a shape of 0
        >>> ax = sev.plot.stability(y, [5, 10])
        >>> ax.get_ylabel(), ax.lines[0].get_xydata()[-1].round(1).tolist()
        ('shape', [10.0, -0.1])
    """
    table = diagnostics.stability(y, thresholds, **options)
    if parameter not in table:
        raise InputError(
            f"parameter must be 'shape' or 'modified_scale', with a threshold that can be fitted, not {parameter!r}"
        )
    ax = axes(ax)
    band(ax, table.index, table, prefix=f"{parameter}_")
    ax.plot(table[parameter], "o-", color=BLUE, markersize=3)
    return labelled(ax, "Stability over thresholds", "threshold", parameter.replace("_", " "))


@typed
def zw(fit: Fit, statistic: str = "w", kind: str = "time", ax: Axes | None = None) -> Axes:
    """Draw Smith's Z or W statistics, the residuals of a threshold model.

    Z is the fitted rate of exceedances, integrated from one to the next, and tests their times. W is each excess,
    transformed by its own fitted distribution, and tests their sizes. If the model holds, each is a series of
    independent exponential variables with mean 1.

    Args:
        fit: Of :func:`spatialev.fit_station`, :func:`spatialev.fit_pp` or :func:`spatialev.fit_gpd`.
        statistic: ``"z"`` or ``"w"``.
        kind: ``"time"`` for the values over time with a running mean, ``"qq"`` for their quantiles against the
            exponential ones, or ``"acf"`` for their autocorrelation with the 95% band of independent values.
        ax: The axes to draw on. The default is new ones, which pyplot shows.

    Returns:
        The axes.

    Raises:
        InputError: If the statistic or the kind is unknown, the fit is of block extremes, or Z is asked of events
            without dates.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part II.

    Example:
        >>> import spatialev as sev
        >>> rain, truth = sev.simulate(size=1, years=(1980, 1999))  # a simulated gauge
        >>> ax = sev.plot.zw(sev.fit_station(rain, "(2,1,0)x(1,1,0)"), "w", "qq")
        >>> ax.get_title(), float(ax.lines[0].get_ydata().mean().round(1))
        ('Quantiles of W', 1.0)
    """
    if statistic not in ("z", "w") or kind not in _ZW_KINDS:
        raise InputError("statistic must be 'z' or 'w', and kind 'time', 'qq' or 'acf'")
    residuals = diagnostics.zw(fit)[statistic]
    if residuals.hasnans:
        raise InputError("Z needs the times of the events; index them by date")
    name = statistic.upper()
    ax = axes(ax)
    if kind == "time":
        return _residuals_over_time(residuals, name, ax)
    if kind == "qq":
        return _residual_quantiles(residuals, name, ax)
    return _residual_autocorrelation(residuals, name, ax)


def _residuals_over_time(residuals: pd.Series, name: str, ax: Axes) -> Axes:
    # An eighth of the record smooths out single events, and still shows a drift.
    window = max(len(residuals) // 8, 3)
    running_mean = residuals.rolling(window, center=True).mean()
    dots(ax, residuals.index, residuals)
    ax.plot(residuals.index, running_mean.to_numpy(), color=RED)
    ax.axhline(1, color=GREY, linewidth=0.8)
    time = str(residuals.index.name or "time")
    return labelled(ax, f"{name} over time, with a running mean", time, name)


def _residual_quantiles(residuals: pd.Series, name: str, ax: Axes) -> Axes:
    n_values = len(residuals)
    plotting_positions = (np.arange(n_values) + 0.5) / n_values
    expected = -np.log1p(-plotting_positions)
    dots(ax, expected, np.sort(residuals))
    diagonal(ax)
    return labelled(ax, f"Quantiles of {name}", "standard exponential quantile", name)


def _residual_autocorrelation(residuals: pd.Series, name: str, ax: Axes) -> Axes:
    correlation = diagnostics.autocorrelation(residuals)
    # The sample autocorrelations of independent values are about normal with variance 1/n, and 95% lie within this.
    limit = 1.96 / len(residuals) ** 0.5
    ax.axhspan(-limit, limit, color=BLUE, alpha=BAND_ALPHA, linewidth=0)
    ax.vlines(correlation.index, 0, correlation, color="black")
    return labelled(ax, f"Autocorrelation of {name}", "lag", "correlation")


def return_levels(
    fit: RiskMeasures, ax: Axes | None = None, *, maxima: SeriesLike | None = None, **options: Any
) -> Axes:
    """Draw a return level plot: the level against the return period on a log axis, with its interval.

    Args:
        fit: A fit, a posterior, or the model of :func:`spatialev.from_parameters`.
        ax: The axes to draw on. The default is new ones, which pyplot shows.
        maxima: The observed annual extremes, to add as dots at their plotting positions.
        **options: ``periods``, the return periods in years, rising (by default from 1.5 to 500). The others are those
            of :meth:`Fit.return_level`: ``year``, ``at``, ``season``, ``convention``, ``interval``, ``confidence``,
            ``size`` and ``seed``.

    Returns:
        The axes.

    Raises:
        InputError: If a period or an option is invalid, or a level lies below the threshold of the fit.

    Warns:
        SpatialevWarning: If a profile interval is open on one side, or over 5% of a bootstrap's refits fail.

    References:
        Coles (2001), An Introduction to Statistical Modeling of Extreme Values, Springer.

    Example:
        >>> import spatialev as sev
        >>> maxima = [3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]
        >>> ax = sev.plot.return_levels(sev.fit_gev(maxima), maxima=maxima, periods=[2, 10, 50])
        >>> ax.lines[0].get_xydata().round(1).tolist()
        [[2.0, 3.7], [10.0, 5.3], [50.0, 7.7]]
    """
    table = diagnostics.return_levels(fit, **options)
    is_of_blocks = fit.model.family in ("gev", "gumbel", "rlargest")
    return level_curve(table, ax, maxima, fit.model.sign, getattr(fit.model, "rate", 1) if is_of_blocks else 1)


def level_curve(
    table: pd.DataFrame, ax: Axes | None = None, maxima: SeriesLike | None = None, sign: int = 1, per_year: float = 1
) -> Axes:
    """Draw any table of ``value``, ``lower`` and ``upper`` by period, with maxima of which a year has ``per_year``.

    ``sign`` is -1 if they are minima.
    """
    ax = axes(ax)
    band(ax, table.index, table)
    ax.semilogx(table["value"], color=BLUE)
    if maxima is not None:
        observed = diagnostics.gumbel(sign * as_series(maxima, "maxima"))
        exceedance_probability = -np.expm1(-per_year * np.exp(-observed["reduced"]))
        periods = 1 / exceedance_probability
        levels = sign * observed["value"]
        is_shown = periods >= table.index[0]
        dots(ax, periods[is_shown], levels[is_shown])
    ax.xaxis.set_major_formatter("{x:g}")
    _crop_band(ax)
    return labelled(ax, "Return levels", "return period in years", "level")


def _crop_band(ax: Axes) -> None:
    """Cut off a band where it is so wide that it would flatten the curve and the points."""
    drawn = np.concatenate([line.get_ydata() for line in ax.lines])
    low, high = np.nanmin(drawn), np.nanmax(drawn)
    if high > low:
        span = high - low
        lowest = max(ax.dataLim.y0, low - span)
        highest = min(ax.dataLim.y1, high + span)
        margin = _MARGIN * (highest - lowest)
        ax.set_ylim(lowest - margin, highest + margin)


def levels_over_time(
    fit: RiskMeasures,
    period: float,
    future: Future = None,
    ax: Axes | None = None,
    *,
    maxima: pd.Series | None = None,
    **how: Any,
) -> Axes:
    """Draw the effective return level of each year, with its interval.

    A year's effective level is the return level that would hold if the climate stayed as it is in that year.

    Args:
        fit: A fit, a posterior, or the model of :func:`spatialev.from_parameters`.
        period: The return period in years, above 1.
        future: A table with a row of covariates for each year, whose index labels the x axis; for a seasonal station
            model, a list of years. The default is the years or rows that were fitted.
        ax: The axes to draw on. The default is new ones, which pyplot shows.
        maxima: Observed values to add as dots, indexed as the years are.
        **how: How the intervals are found: ``interval`` (for a fit, ``"delta"``, ``"profile"`` or ``"bootstrap"``),
            ``confidence`` (0.95), and the bootstrap's ``size`` (1000) and ``seed`` (0).

    Returns:
        The axes.

    Raises:
        InputError: If the period or an option is invalid, or ``future`` lacks a covariate of the model.

    Warns:
        SpatialevWarning: If a profile interval is open on one side, or over 5% of a bootstrap's refits fail.

    References:
        Cheng, AghaKouchak, Gilleland and Katz (2014), Non-stationary extreme value analysis in a changing climate,
        Climatic Change 127, figure 8.

    Example:
        >>> import spatialev as sev
        >>> rain, truth = sev.simulate(size=1, years=(1980, 1999))  # a simulated gauge
        >>> ax = sev.plot.levels_over_time(sev.fit_station(rain, "(2,1,0)x(1,1,0)"), 25, [1980, 1999])
        >>> ax.get_title(), ax.lines[0].get_xydata().round().tolist()
        ('Effective 25-year level', [[1980.0, 136.0], [1999.0, 191.0]])
    """
    table = diagnostics.levels_over_time(fit, period, future, **how)
    ax = axes(ax)
    band(ax, table.index, table)
    ax.plot(table["value"], color=BLUE)
    if maxima is not None:
        dots(ax, maxima.index, maxima)
    time = str(table.index.name or "row")
    return labelled(ax, f"Effective {period:g}-year level", time, "level")


def seasonal_cycle(fit: Fit, period: float = 25, year: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw a station's exceedances by day of the year, with the fitted location and a return level for each day.

    A day's level is the one that a whole year of such days would have.

    Args:
        fit: Of :func:`spatialev.fit_station`.
        period: The return period in years, above 1.
        year: The year whose curves are drawn. The default is the middle of the record. The dots are of all years.
        ax: The axes to draw on. The default is new ones, which pyplot shows.

    Returns:
        The axes.

    Raises:
        InputError: If the fit is not of the seasonal station model, the period is not above 1, or the year is not
            whole or has no value of the covariate.

    Example:
        >>> import spatialev as sev
        >>> rain, truth = sev.simulate(size=1, years=(1980, 1999))  # a simulated gauge
        >>> exceedances, level, location = sev.plot.seasonal_cycle(sev.fit_station(rain, "(2,1,0)x(1,1,0)")).lines
        >>> len(exceedances.get_xdata()), level.get_label(), level.get_ydata()[[0, 181]].round().tolist()
        (338, '25-year level, were all days alike', [143.0, 174.0])
    """
    table = diagnostics.seasonal_cycle(fit, period, year)
    sample = fit.sample
    time_of_year = sample.time[sample.rows] % 1
    day_of_year = time_of_year * fit.model.timeline.days.year_length + 1
    ax = axes(ax)
    dots(ax, day_of_year, sample.values)
    # Days outside the season become NaN, which breaks the lines there.
    table = table.reindex(range(1, 367))
    ax.plot(table["level"], color=RED, label=f"{period:g}-year level, were all days alike")
    ax.plot(table["location"], color=BLUE, label="location")
    ax.legend(fontsize=7)
    return labelled(ax, "Seasonal cycle", "day of the year", "level")


def profile(fit: Fit, parameter: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw the profile likelihood of a parameter or of a return level, as a deviance.

    The deviance is twice the fall of the log-likelihood from its maximum. The values at which it lies below the
    horizontal line, at 3.84, form the 95% profile interval.

    Args:
        fit: A maximum-likelihood fit of any family.
        parameter: A name in ``fit.params``, or ``"end_point"``. Leave it out to profile a return level.
        ax: The axes to draw on. The default is new ones, which pyplot shows.
        **options: ``period``, the return period in years of the level to profile; ``at``, the covariates of that level
            or of the end point; and ``year``, that of the level in a seasonal station model.

    Returns:
        The axes.

    Raises:
        InputError: Unless just one of ``parameter`` and ``period`` is given, or if the fit has no such parameter.

    References:
        Coles (2001), An Introduction to Statistical Modeling of Extreme Values, Springer, section 2.6.6.

    Example:
        >>> import spatialev as sev
        >>> ax = sev.plot.profile(sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]), "location")
        >>> value, deviance = ax.lines[0].get_data()
        >>> ax.get_xlabel(), value[deviance < 3.84][[0, -1]].round(1).tolist()
        ('location', [3.1, 4.0])
    """
    table = diagnostics.profile(fit, parameter, **options)
    ax = axes(ax)
    ax.plot(table["value"], table["deviance"], color=BLUE)
    ax.axhline(_DEVIANCE_CUT, color=GREY, linewidth=0.8)
    quantity = parameter or f"{options['period']:g}-year level"
    return labelled(ax, "Profile likelihood, with the 95% cut", quantity, "deviance")


@typed
def sheet(fit: Fit, period: float = 25, maxima: pd.Series | None = None, title: str = "") -> Figure:
    """Draw one page of the diagnostics that suit a fit.

    Every fit gets :func:`qq`, :func:`probability` and :func:`return_levels`. A seasonal station model also gets
    :func:`seasonal_cycle` and :func:`levels_over_time`, and block extremes with covariates get the second of these.
    Any other model without covariates gets the :func:`profile` of its return level. Threshold models get :func:`zw`.

    Args:
        fit: A maximum-likelihood fit of any family.
        period: The return period in years, for the panels that show only one.
        maxima: The observed annual extremes by year. They are added to the levels, and get a :func:`gumbel` plot.
        title: Of the page. The default is the first line of the fit's description.

    Returns:
        The figure. It does not belong to pyplot: save it with ``savefig``, or let a notebook show it.

    Raises:
        InputError: If the period is not above 1, or a level that is to be drawn lies below the threshold of the fit.

    Example:
        >>> import spatialev as sev
        >>> figure = sev.plot.sheet(sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]))
        >>> [ax.get_title() for ax in figure.axes]
        ['Quantile plot', 'Probability plot', 'Return levels', 'Profile likelihood, with the 95% cut']
    """
    model = fit.model
    is_station = model.family == "station"
    is_of_blocks = fit.sample.kind == "blocks"
    panels: list[Panel] = [
        partial(qq, fit),
        partial(probability, fit),
        partial(return_levels, fit, maxima=maxima),
    ]
    if is_station:
        panels.append(partial(seasonal_cycle, fit, period, None))
    if is_station or (is_of_blocks and model.variables and not model.has_rows_within_years):
        panels.append(partial(levels_over_time, fit, period, _years_to_draw(fit), maxima=maxima))
    elif not model.variables:
        panels.append(partial(profile, fit, None, period=period))
    if maxima is not None:
        panels.append(partial(gumbel, model.sign * maxima))
    if not is_of_blocks:
        statistics = ("z", "w") if fit.sample.timed else ("w",)
        for statistic in statistics:
            panels += [partial(zw, fit, statistic, kind) for kind in _ZW_KINDS]
    heading, _, _ = fit.description.partition("\n")
    return page(panels, title or heading)


def _years_to_draw(fit: Fit) -> Future:
    """Enough years to draw a station's level as a smooth curve; all, if it follows a covariate."""
    if fit.model.family != "station" or fit.model.timeline.covariate is not None:
        return None
    years = fit.model.past()
    return np.unique(np.linspace(years[0], years[-1], _YEARS_IN_CURVE).round().astype(int))
