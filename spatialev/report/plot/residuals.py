"""Figures of a fit's residuals. Each draws the table of the same name in :mod:`spatialev.diagnostics`."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spatialev.errors import InputError
from spatialev.inference import diagnostics
from spatialev.inference.results.fit import Fit
from spatialev.report.plot.labels import legend, legend_above, named_band, named_dots, whole_ticks
from spatialev.report.style import BAND_ALPHA, BLUE, GREY, RED, axes, diagonal, dots, labelled
from spatialev.signatures import typed

ZW_KINDS = ("time", "qq", "acf")
_MEANINGS = {"Z": "Z (scaled time between exceedances)", "W": "W (scaled size of the excess)"}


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
    _against_diagonal(ax, table["expected"], table["observed"], table)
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
    _against_diagonal(ax, table["empirical"], table["model"], table)
    return labelled(ax, "Probability plot", "empirical probability", "fitted probability")


def _against_diagonal(ax: Axes, x: pd.Series, y: pd.Series, limits: pd.DataFrame) -> None:
    named_band(ax, x, limits, "band, if the model holds")
    named_dots(ax, x, y, "observed")
    diagonal(ax)
    legend(ax)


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
    if statistic not in ("z", "w") or kind not in ZW_KINDS:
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
    # Thousands of black dots would hide both lines.
    ax.plot(residuals.index, residuals, ".", color=GREY, markersize=2.5, alpha=0.6)
    ax.plot(residuals.index, running_mean.to_numpy(), color=RED, label="running mean")
    ax.axhline(1, color="black", linewidth=0.8, label="expected mean")
    whole_ticks(ax, residuals.index)
    legend_above(ax)
    time = str(residuals.index.name or "time")
    return labelled(ax, f"{name} over time", time, _MEANINGS[name])


def _residual_quantiles(residuals: pd.Series, name: str, ax: Axes) -> Axes:
    n_values = len(residuals)
    plotting_positions = (np.arange(n_values) + 0.5) / n_values
    expected = -np.log1p(-plotting_positions)
    dots(ax, expected, np.sort(residuals))
    diagonal(ax)
    return labelled(ax, f"Quantiles of {name}", "standard exponential quantile", _MEANINGS[name])


def _residual_autocorrelation(residuals: pd.Series, name: str, ax: Axes) -> Axes:
    correlation = diagnostics.autocorrelation(residuals)
    # The sample autocorrelations of independent values are about normal with variance 1/n, and 95% lie within this.
    limit = 1.96 / len(residuals) ** 0.5
    ax.axhspan(-limit, limit, color=BLUE, alpha=BAND_ALPHA, linewidth=0, label="95% band, if independent")
    ax.vlines(correlation.index, 0, correlation, color="black")
    ax.axhline(0, color=GREY, linewidth=0.8)
    # A band that filled the panel would make chance look like dependence.
    reach = max(2 * limit, 1.4 * correlation.abs().max())
    ax.set_ylim(-reach, reach)
    whole_ticks(ax, correlation.index)
    legend(ax)
    return labelled(ax, f"Autocorrelation of {name}", "lag in exceedances", "correlation")
