"""Figures of records with long memory."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from spatialev.inference.long_memory.bootstrap import BootstrapLevel
from spatialev.inference.results.estimate import Estimate
from spatialev.report.plot.labels import legend, legend_above, with_units
from spatialev.report.plot.levels import level_curve
from spatialev.report.plot.residuals import qq
from spatialev.report.style import BLUE, GREY, RED, Panel, axes, labelled, page
from spatialev.signatures import typed
from spatialev.timeseries.whittle import FarimaFit

if TYPE_CHECKING:
    from spatialev.timeseries.preparation import Preparation

# Of frequencies, at even steps of their log. Fewer would give steadier averages, and hide more of the spectrum's shape.
_MOST_BINS = 40
# Of a histogram: 60 bars, which a few thousand values fill without much noise.
_N_EDGES = 61


@typed
def spectrum(fit: FarimaFit, ax: Axes | None = None) -> Axes:
    """Draw the spectrum of a fitted FARIMA model over the periodogram and its averages, on log axes.

    Long memory shows as a straight rise toward low frequencies, with the slope ``-2 d``.

    Args:
        fit: Of :func:`spatialev.fit_farima`, or ``memory.daily`` or ``memory.maxima`` of a bootstrap.
        ax: The axes to draw on. The default is new ones, which pyplot shows.

    Returns:
        The axes. The title gives the model as FARIMA(p, d, q).

    References:
        Rust, Kallache, Schellnhuber and Kropp (2011), Confidence intervals for flood return level estimates assuming
        long-range dependence, in In Extremis, Springer, figure 11.10.

    Example:
        >>> import spatialev as sev
        >>> series = sev.Farima(d=0.3).simulate(5000)  # simulated
        >>> sev.plot.spectrum(sev.fit_farima(series, order=(0, 0))).get_title()
        'FARIMA(0, 0.29, 0)'
    """
    frequencies = fit.periodogram.index
    cycles = frequencies.to_numpy() / (2 * np.pi)
    power = fit.periodogram.to_numpy()
    first_ranks = np.geomspace(1, len(power), _MOST_BINS, endpoint=False).astype(int)
    bin_starts = np.unique(first_ranks) - 1
    bin_sizes = np.diff(bin_starts, append=len(power))
    mean_cycles = np.add.reduceat(cycles, bin_starts) / bin_sizes
    mean_power = np.add.reduceat(power, bin_starts) / bin_sizes

    ax = axes(ax)
    ax.loglog(cycles, power, color="#cccccc", linewidth=0.5, label="periodogram")
    ax.loglog(mean_cycles, mean_power, ".", color="black", markersize=4, label="its averages")
    ax.loglog(cycles, fit.spectrum(frequencies), color=BLUE, label="model")
    legend(ax, "lower left")
    p, q = fit.order
    title = f"FARIMA({p}, {fit.d:.2f}, {q})"
    return labelled(ax, title, "frequency in cycles a time step", "spectral density")


@typed
def ensemble(level: BootstrapLevel, ax: Axes | None = None) -> Axes:
    """Draw the histogram of a bootstrap's return levels beside their asymptotic normal distribution.

    Vertical lines mark the estimate and the one-sided upper 95% limit of each. The asymptotic distribution takes the
    years as independent.

    Args:
        level: Of :func:`spatialev.dependent_bootstrap`.
        ax: The axes to draw on. The default is new ones, which pyplot shows.

    Returns:
        The axes.

    References:
        Rust, Kallache, Schellnhuber and Kropp (2011), Confidence intervals for flood return level estimates assuming
        long-range dependence, in In Extremis, Springer, figure 11.11.

    Example:
        >>> import spatialev as sev
        >>> rain, truth = sev.simulate(size=1, years=(1980, 1999))  # a simulated gauge
        >>> ax = sev.plot.ensemble(sev.dependent_bootstrap(rain, method="classical", size=20))
        >>> ax.get_xlabel(), ax.get_legend_handles_labels()[1]
        ('100-year level in mm', ['classical bootstrap', 'asymptotic, without memory', 'estimate'])
    """
    samples = level.samples
    assert samples is not None
    asymptotic = stats.norm(level.value, level.asymptotic.se)
    upper_limit = level.limit(0.95)
    # The view holds the bulk of both. The ensemble is skewed to the right, so more of that tail is cut off.
    ensemble_range = np.quantile(samples, [0.001, 0.99])
    asymptotic_range = asymptotic.ppf([0.005, 0.995])
    in_view = np.r_[ensemble_range, asymptotic_range, upper_limit]
    edges = np.linspace(in_view.min(), in_view.max(), _N_EDGES)
    counts, _ = np.histogram(samples, edges)
    # Over all members, also those out of view, so that the two densities compare.
    density = counts / len(samples) / np.diff(edges)

    ax = axes(ax)
    ax.stairs(density, edges, fill=True, color=BLUE, alpha=0.35, label=level.method)
    ax.plot(edges, asymptotic.pdf(edges), "--", color=RED, label="asymptotic, without memory")
    # The lines end below the legend.
    top = ax.dataLim.y1
    ax.vlines(level.value, 0, top, color=GREY, linestyle=":", label="estimate")
    ax.vlines(upper_limit, 0, top, color=BLUE)
    ax.vlines(asymptotic.ppf(0.95), 0, top, color=RED, linestyle="--")
    # The height of a density tells a reader nothing that its width does not.
    ax.set_yticks([])
    ax.locator_params("x", nbins=4)
    legend_above(ax, columns=1)
    quantity = with_units(f"{level.period:g}-year level", level.fit.units)
    return labelled(ax, "Ensemble, with upper 95% limits", quantity, "density")


@typed
def memory_sheet(level: BootstrapLevel, title: str = "") -> Figure:
    """Draw one page on a bootstrap: its :func:`ensemble`, its return levels, and the :func:`qq` plot of its fit.

    The methods that model the memory get three more panels: the daily values after the Box-Cox transform beside the
    normal density, and the :func:`spectrum` of the days and of the simulated maxima.

    Args:
        level: Of :func:`spatialev.dependent_bootstrap`.
        title: Of the page. The default is the description of the fit.

    Returns:
        The figure. It does not belong to pyplot: save it with ``savefig``, or let a notebook show it.

    Warns:
        SpatialevWarning: If over 5% of the ensemble's members gave no level.

    References:
        Rust, Kallache, Schellnhuber and Kropp (2011), Confidence intervals for flood return level estimates assuming
        long-range dependence, in In Extremis, Springer, section 11.6.

    Example:
        >>> import spatialev as sev
        >>> rain, truth = sev.simulate(size=1, years=(1980, 1999))  # a simulated gauge
        >>> figure = sev.plot.memory_sheet(sev.dependent_bootstrap(rain, method="classical", size=20))
        >>> [ax.get_title() for ax in figure.axes]
        ['Ensemble, with upper 95% limits', 'Return levels', 'Quantile plot']
    """
    # Evenly on the log axis, and far enough to hold the period that was asked for.
    periods = np.geomspace(1.5, max(200, level.period), 15)
    levels = [level.at(period) for period in periods]
    table = Estimate.table(levels, periods)
    panels: list[Panel] = [
        partial(ensemble, level),
        partial(level_curve, table, maxima=level.maxima.dropna(), units=level.fit.units, confidence=level.confidence),
        partial(qq, level.fit),
    ]
    memory = level.memory
    if memory is not None:
        panels += [
            partial(_normality, memory.preparation),
            partial(_named_spectrum, memory.daily, "Days", "day"),
            partial(_named_spectrum, memory.maxima, "Simulated maxima", "year"),
        ]
    return page(panels, title or level.fit.description)


def _normality(preparation: Preparation, ax: Axes) -> None:
    """Draw the prepared daily values beside the standard normal density, out to 4 standard deviations."""
    edges = np.linspace(-4, 4, _N_EDGES)
    ax.hist(preparation.unbroken, edges.tolist(), density=True, color=BLUE, alpha=0.35, label="observed")
    ax.plot(edges, stats.norm.pdf(edges), "--", color=RED, label="normal")
    legend(ax)
    title = f"Days after Box-Cox (power {preparation.box_cox.power:.2f})"
    labelled(ax, title, "standardised value, without its cycles", "density")


def _named_spectrum(fit: FarimaFit, name: str, step: str, ax: Axes) -> None:
    spectrum(fit, ax)
    ax.set_title(f"{name}: {ax.get_title()}", fontsize=11)
    ax.set_xlabel(f"frequency in cycles a {step}")
