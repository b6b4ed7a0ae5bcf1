"""Figures of a record's levels. Each draws the table of the same name in :mod:`spatialev.diagnostics`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spatialev.inference import diagnostics
from spatialev.inference.records import as_series, units_of
from spatialev.inference.results.estimands import convention_of
from spatialev.inference.results.fit import Fit
from spatialev.inference.results.risk_measures import RiskMeasures
from spatialev.models.lmoments import match_lmoments
from spatialev.report.plot.labels import (
    coefficient_label,
    extremes_name,
    full_numbers,
    legend,
    legend_above,
    named_band,
    named_dots,
    period_axis,
    whole_ticks,
    with_units,
)
from spatialev.report.style import BLUE, GREY, RED, axes, labelled

if TYPE_CHECKING:
    from spatialev.aliases import Future, SeriesLike

# The 95% point of chi-squared with one degree of freedom.
_DEVIANCE_CUT = 3.841
# Matplotlib's own, as a share of an axis.
_MARGIN = 0.05
# The sample L-moments are found together, and the last of them needs this many values.
_LEAST_FOR_LINE = 4
_MONTH_INITIALS = "JFMAMJJASOND"


def gumbel(maxima: SeriesLike, ax: Axes | None = None) -> Axes:
    """Draw a Gumbel plot: the ordered block maxima against the reduced variate.

    The reduced variate of the i-th of n values is ``-log(-log((i - 1/2) / n))``. A Gumbel sample lies on a straight
    line, and the one that is drawn is of the Gumbel distribution fitted by L-moments, which needs four values. A heavy
    tail bends upward from it, and a bounded one downward.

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
    return gumbel_paper(maxima, 1, units_of(maxima), ax)


def gumbel_paper(extremes: SeriesLike, sign: int, units: str, ax: Axes | None = None) -> Axes:
    """Draw a Gumbel plot of maxima, or with a ``sign`` of -1 of minima, which keep their own sign."""
    table = diagnostics.gumbel(sign * as_series(extremes, "maxima"))
    reduced = table["reduced"].to_numpy()
    values = table["value"].to_numpy()
    ax = axes(ax)
    named_dots(ax, reduced, sign * values, extremes_name(sign))
    if len(values) >= _LEAST_FOR_LINE and np.ptp(values) > 0:
        location, scale, _ = match_lmoments(values, "gumbel")
        ends = reduced[[0, -1]]
        ax.plot(ends, sign * (location + scale * ends), color=BLUE, zorder=1, label="Gumbel, by L-moments")
    legend(ax, "best")
    extreme = "block maximum" if sign > 0 else "block minimum"
    return labelled(ax, "Gumbel plot", "reduced variate", with_units(extreme, units))


def _units(fit: RiskMeasures) -> str:
    return str(getattr(fit, "units", ""))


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
    per_year = getattr(fit.model, "rate", 1) if is_of_blocks else 1
    confidence = options.get("confidence", 0.95)
    convention = convention_of(fit.model, options.get("convention"))
    return level_curve(
        table, ax, maxima, fit.model.sign, per_year, units=_units(fit), confidence=confidence, convention=convention
    )


def level_curve(
    table: pd.DataFrame,
    ax: Axes | None = None,
    maxima: SeriesLike | None = None,
    sign: int = 1,
    per_year: float = 1,
    *,
    units: str,
    confidence: float = 0.95,
    convention: str = "aep",
) -> Axes:
    """Draw any table of ``value``, ``lower`` and ``upper`` by period, with maxima of which a year has ``per_year``.

    ``sign`` is -1 if they are minima. They are placed by the same ``convention`` as the table's periods.
    """
    ax = axes(ax)
    if table["lower"].notna().any():
        named_band(ax, table.index, table, "interval", confidence)
    ax.semilogx(table["value"], color=BLUE, label="estimate")
    if maxima is not None:
        observed = diagnostics.gumbel(sign * as_series(maxima, "maxima"))
        rate = per_year * np.exp(-observed["reduced"])
        exceedance_probability = -np.expm1(-rate)
        periods = 1 / (exceedance_probability if convention == "aep" else rate)
        levels = sign * observed["value"]
        is_shown = periods >= table.index[0]
        named_dots(ax, periods[is_shown], levels[is_shown], extremes_name(sign))
    period_axis(ax)
    full_numbers(ax)
    _crop_band(ax)
    legend(ax, "best")
    period = "return period" if convention == "aep" else "average recurrence interval"
    return labelled(ax, "Return levels", f"{period} in years", with_units("return level", units))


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
    if table["lower"].notna().any():
        named_band(ax, table.index, table, "interval", how.get("confidence", 0.95))
    ax.plot(table["value"], color=BLUE, label="estimate")
    if maxima is not None:
        named_dots(ax, maxima.index, maxima, extremes_name(fit.model.sign))
    whole_ticks(ax, table.index)
    legend_above(ax)
    time = str(table.index.name or "row")
    return labelled(ax, f"Effective {period:g}-year level", time, with_units("level", _units(fit)))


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
    year_length = fit.model.timeline.days.year_length
    day_of_year = time_of_year * year_length + 1
    ax = axes(ax)
    # Thousands of black dots would hide the location's line.
    ax.plot(day_of_year, sample.values, ".", color=GREY, markersize=2.5, alpha=0.6, label="exceedances")
    # Days outside the season become NaN, which breaks the lines there.
    table = table.reindex(range(1, 367))
    ax.plot(table["level"], color=RED, label=f"{period:g}-year level, were all days alike")
    ax.plot(table["location"], color=BLUE, label="location parameter")
    month_edges = np.linspace(0, year_length, len(_MONTH_INITIALS) + 1)
    ax.set_xticks(month_edges, [])
    ax.set_xticks((month_edges[:-1] + month_edges[1:]) / 2, list(_MONTH_INITIALS), minor=True)
    ax.tick_params("x", which="minor", length=0)
    legend_above(ax, columns=1)
    return labelled(ax, "Seasonal cycle", "month", with_units("level", fit.units))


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
    ax.axhline(_DEVIANCE_CUT, color=GREY, linewidth=0.8, label="the 95% interval lies below")
    ax.locator_params("x", nbins=6)
    legend_above(ax)
    if parameter is None:
        quantity = with_units(f"{options['period']:g}-year level", fit.units)
    elif parameter == "end_point":
        quantity = with_units("end point", fit.units)
    else:
        quantity = coefficient_label(parameter, fit.units)
    return labelled(ax, "Profile likelihood, with the 95% cut", quantity, "deviance")
