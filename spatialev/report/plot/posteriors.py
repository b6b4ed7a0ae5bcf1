"""Figures of posteriors, of NEVA's procedure and of losses."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from spatialev.errors import InputError, some
from spatialev.report.plot.labels import (
    coefficient_label,
    extremes_name,
    legend,
    legend_above,
    named_band,
    named_dots,
    period_axis,
    whole_ticks,
    with_units,
)
from spatialev.report.plot.levels import level_curve
from spatialev.report.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Panel, axes, band, labelled, page, plain
from spatialev.risk.losses import Losses
from spatialev.signatures import typed

if TYPE_CHECKING:
    from spatialev.inference.families.hierarchy_result import Hierarchy
    from spatialev.inference.neva.neva_result import Neva
    from spatialev.inference.results.chains import Chains

# As in NEVA's paper: the years after the record for which levels are given, and the quantiles over them.
DESIGN_LIFE = 100
LOW_RISK = 0.95
_MEDIAN = 0.5
# Evenly on a log axis, and enough for a smooth curve.
_PERIODS = np.geomspace(1.5, 200, 12).tolist()
# With two panels each, they fill four rows of a page.
_USUAL_N_PARAMETERS = 8
# In characters. Labels that are longer than this in all would overlap side by side.
_ROOM_FOR_LABELS = 30
# A tail probability that rests on fewer simulations is off by over a fifth, by chance alone.
_LEAST_IN_TAIL = 20


def _chains_of(posterior: Chains, parameter: str) -> np.ndarray:
    """The draws of one parameter, ``(chains, draws)``."""
    if parameter not in posterior.names:
        raise InputError(f"there is no parameter {parameter!r}; there are {some(posterior.names, 30)}")
    position = posterior.names.index(parameter)
    return posterior.values[..., position]


def _label(posterior: Chains, parameter: str) -> str:
    return coefficient_label(parameter, getattr(posterior, "units", ""))


@typed
def trace(posterior: Chains, parameter: str, ax: Axes | None = None) -> Axes:
    """Draw a trace plot: the path of one parameter in every chain.

    Chains that have converged overlap, without drifts or long flat stretches.

    Args:
        posterior: Of :meth:`Fit.posterior` or :func:`spatialev.fit_hierarchy`, or one of NEVA's two.
        parameter: A name in ``posterior.names``.
        ax: The axes to draw on. The default is new ones, which pyplot shows.

    Returns:
        The axes, with a line for each chain and R-hat in the title.

    Raises:
        InputError: If the posterior has no such parameter.

    Example:
        >>> import spatialev as sev
        >>> posterior = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]).posterior(draws=800)
        >>> ax = sev.plot.trace(posterior, "shape")
        >>> ax.get_ylabel(), len(ax.lines), len(ax.lines[0].get_ydata())
        ('shape', 8, 100)
    """
    ax = axes(ax)
    chains = _chains_of(posterior, parameter)
    ax.plot(chains.T, linewidth=0.3, alpha=0.6)
    return labelled(ax, f"R-hat {posterior.rhat[parameter]:.3f}", "draw of each chain", _label(posterior, parameter))


@typed
def density(posterior: Chains, parameter: str, ax: Axes | None = None) -> Axes:
    """Draw the posterior density of one parameter, as a Gaussian kernel estimate from each chain.

    The curves lie together if the chains have converged.

    Args:
        posterior: Of :meth:`Fit.posterior` or :func:`spatialev.fit_hierarchy`, or one of NEVA's two.
        parameter: A name in ``posterior.names``.
        ax: The axes to draw on. The default is new ones, which pyplot shows.

    Returns:
        The axes, with a line for each chain that moved, and the effective sample size in the title.

    Raises:
        InputError: If the posterior has no such parameter.

    Example:
        >>> import spatialev as sev
        >>> posterior = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]).posterior(draws=800)
        >>> ax = sev.plot.density(posterior, "location")
        >>> ax.get_xlabel(), ax.get_ylabel(), len(ax.lines)
        ('location', 'density', 8)
    """
    chains = _chains_of(posterior, parameter)
    ax = axes(ax)
    # A few far draws must not set the view.
    low = np.quantile(chains, 0.001)
    high = np.quantile(chains, 0.999)
    x = np.linspace(low, high, 100)
    # A chain that never moved has no spread from which to choose a bandwidth.
    has_moved = np.ptp(chains, axis=1) > 0
    for chain in chains[has_moved]:
        kernel_estimate = stats.gaussian_kde(chain)
        ax.plot(x, kernel_estimate(x), linewidth=0.8)
    # The height of a density tells a reader nothing that its width does not.
    ax.set_yticks([])
    ax.locator_params("x", nbins=4)
    title = f"{round(posterior.ess[parameter], -1):,.0f} effective draws"
    return labelled(ax, title, _label(posterior, parameter), "density")


@typed
def chains_sheet(posterior: Chains, parameters: Sequence[str] | None = None, title: str = "") -> Figure:
    """Draw one page with the :func:`trace` and the :func:`density` of some parameters.

    Args:
        posterior: Of :meth:`Fit.posterior` or :func:`spatialev.fit_hierarchy`, or one of NEVA's two.
        parameters: Names in ``posterior.names``. The default is the first eight.
        title: Of the page. The default is the first line of the posterior's description.

    Returns:
        The figure. It does not belong to pyplot: save it with ``savefig``, or let a notebook show it.

    Raises:
        InputError: If the posterior lacks one of the parameters.

    Example:
        >>> import spatialev as sev
        >>> posterior = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]).posterior(draws=800)
        >>> [ax.get_ylabel() for ax in sev.plot.chains_sheet(posterior, ["location", "shape"]).axes]
        ['location', 'density', 'shape', 'density']
    """
    names = parameters or posterior.names[:_USUAL_N_PARAMETERS]
    panels: list[Panel] = []
    for name in names:
        panels += [partial(trace, posterior, name), partial(density, posterior, name)]
    heading, _, _ = posterior.description.partition("\n")
    return page(panels, f"{title or heading} (one colour for each chain)", columns=4, height=2.6)


@typed
def design_levels(
    found: Neva, years: Sequence[int] | None = None, quantile: float = 0.5, ax: Axes | None = None, **options: Any
) -> Axes:
    """Draw NEVA's levels of constant design exceedance probability against the return period, with a credible band.

    Each is a quantile of the effective levels over some years. With the default years and quantile, the observed
    extremes are added as dots.

    Args:
        found: Of :func:`spatialev.neva`.
        years: The design period, such as ``range(2000, 2100)``. The default is that of the record.
        quantile: Of the effective levels over those years: 0.5, or 0.95 for low risk. For minima it counts downward.
        ax: The axes to draw on. The default is new ones, which pyplot shows.
        **options: ``model``, ``"stationary"`` or ``"trend"`` instead of the selected one; and ``confidence`` (0.95).

    Returns:
        The axes.

    Raises:
        InputError: If the years are none or lie far from the record's, or the quantile or an option is invalid.

    References:
        Cheng, AghaKouchak, Gilleland and Katz (2014), Non-stationary extreme value analysis in a changing climate,
        Climatic Change 127, equations 11 and 12.

    Example:
        >>> import spatialev as sev
        >>> found = sev.neva([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3], draws=800)
        >>> curve, observed = sev.plot.design_levels(found).lines
        >>> curve.get_xdata()[[0, -1]].round(1).tolist(), observed.get_ydata()[-3:].tolist()
        ([1.5, 200.0], [4.4, 5.2, 6.1])
    """
    is_of_record = years is None and quantile == _MEDIAN
    observed = found.extremes if is_of_record else None
    table = found.design_levels(_PERIODS, years, quantile, **options)
    posterior = found.posterior
    confidence = options.get("confidence", 0.95)
    return level_curve(table, ax, observed, posterior.model.sign, units=posterior.units, confidence=confidence)


@typed
def effective_levels(
    found: Neva,
    periods: Sequence[float] = (2, 100),
    years: Sequence[int] | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw NEVA's effective return levels by year, with credible bands, over the observed extremes.

    A year's effective level is passed in that year with probability ``1 / period``.

    Args:
        found: Of :func:`spatialev.neva`.
        periods: The return periods in years, each of which gets a line.
        years: Those to draw the lines for. The default is the years of the record.
        ax: The axes to draw on. The default is new ones, which pyplot shows.
        **options: ``model``, ``"stationary"`` or ``"trend"`` instead of the selected one; and ``confidence`` (0.95).

    Returns:
        The axes.

    Raises:
        InputError: If a period is not above 1, the years are none or lie far from the record's, or an option is
            invalid.

    References:
        Cheng, AghaKouchak, Gilleland and Katz (2014), Non-stationary extreme value analysis in a changing climate,
        Climatic Change 127, figure 8.

    Example:
        >>> import spatialev as sev
        >>> found = sev.neva([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3], draws=800)
        >>> observed, level = sev.plot.effective_levels(found, [2], model="stationary").lines
        >>> level.get_label(), round(level.get_ydata()[0])
        ('2-year', 4)
    """
    ax = axes(ax)
    named_dots(ax, found.extremes.index, found.extremes, extremes_name(found.posterior.model.sign))
    for period, colour in zip(periods, cycle((BLUE, RED, GREEN, PURPLE, ORANGE))):
        table = found.effective_levels(period, years, **options)
        ax.plot(table["value"], color=colour, label=f"{period:g}-year")
        band(ax, table.index, table, colour=colour)
    whole_ticks(ax, found.extremes.index)
    legend_above(ax)
    title = f"Effective levels, with {100 * float(options.get('confidence', 0.95)):g}% intervals"
    return labelled(ax, title, "year", with_units("level", found.posterior.units))


@typed
def waiting_times(found: Neva, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw the expected wait for each stationary return level if the trend goes on, against its return period.

    Below the diagonal, the trend makes a level more frequent than its return period says. Where the risk falls, the
    wait can be infinite, and the curve or its credible band leaves the panel.

    Args:
        found: Of :func:`spatialev.neva`. Its model with the trend is used, whether or not it was selected.
        ax: The axes to draw on. The default is new ones, which pyplot shows.
        **options: ``start``, the first year of the wait (by default the one after the record); and ``confidence``
            (0.95).

    Returns:
        The axes.

    Raises:
        InputError: If ``start`` lies far from the record's years, or ``confidence`` is not between 0 and 1.

    References:
        Cheng, AghaKouchak, Gilleland and Katz (2014), Non-stationary extreme value analysis in a changing climate,
        Climatic Change 127, figure 7.

    Example:
        >>> import spatialev as sev
        >>> found = sev.neva([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3], draws=800)
        >>> ax = sev.plot.waiting_times(found)
        >>> ax.get_title(), len(ax.lines[1].get_xdata())
        ('Expected wait if the trend goes on', 12)
    """
    table = found.waiting_times(_PERIODS, **options)
    # There is room above the diagonal for waits that a falling risk makes longer.
    top = 5 * max(_PERIODS)
    # An infinite wait would not be drawn at all, and this one is seen to leave the panel.
    drawn = table.clip(upper=10 * top)
    ax = axes(ax)
    named_band(ax, table.index, drawn, "interval", options.get("confidence", 0.95))
    ax.plot(table.index, table.index, color=GREY, linewidth=0.8, label="without a trend")
    ax.loglog(drawn["value"], color=BLUE, label="with the trend")
    ax.set_ylim(1, top)
    if np.isinf(table["value"]).any():
        ax.text(0.97, 0.04, "the risk falls:\nthe wait can be infinite", transform=ax.transAxes, ha="right", size=8)
    period_axis(ax)
    ax.yaxis.set_major_formatter("{x:g}")
    legend(ax)
    return labelled(
        ax, "Expected wait if the trend goes on", "stationary return period in years", "expected wait in years"
    )


@typed
def neva_sheet(found: Neva, title: str = "") -> Figure:
    """Draw one page with NEVA's three kinds of return level, with 95% credible bands.

    Four panels show :func:`design_levels`: of the stationary model, and with the trend at the median of the record,
    at the median of the next 100 years, and at their low-risk quantile. The other two show :func:`effective_levels`
    and :func:`waiting_times` with the trend.

    Args:
        found: Of :func:`spatialev.neva`.
        title: Words to put before the page's heading, which says what the Mann-Kendall test selects.

    Returns:
        The figure. It does not belong to pyplot: save it with ``savefig``, or let a notebook show it.

    References:
        Cheng, AghaKouchak, Gilleland and Katz (2014), Non-stationary extreme value analysis in a changing climate,
        Climatic Change 127, figures 5 to 8.

    Example:
        >>> import spatialev as sev
        >>> found = sev.neva([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3], draws=800)
        >>> figure = sev.plot.neva_sheet(found, "Ten years")
        >>> figure.get_suptitle(), len(figure.axes)
        ('Ten years: Mann-Kendall (p 0.72) selects the stationary model', 6)
    """
    first = int(found.extremes.index[-1]) + 1
    future = range(first, first + DESIGN_LIFE)
    coming = f"{first}-{future[-1]}"
    panels: list[Panel] = [
        _design_panel(found, "Stationary", model="stationary"),
        _design_panel(found, "Trend: median of the record"),
        partial(effective_levels, found, (2, 100), None, model="trend"),
        _design_panel(found, f"Trend: median of {coming}", future),
        _design_panel(found, f"Trend: low risk, {coming}", future, LOW_RISK),
        partial(waiting_times, found),
    ]
    choice = f"Mann-Kendall (p {found.mann_kendall.p_value:.2g}) selects the {found.selected} model"
    figure = page(panels, f"{title}: {choice}" if title else choice)
    # These four are there to be compared, so they share a scale.
    of_design = [figure.axes[position] for position in (0, 1, 3, 4)]
    limits = np.array([ax.get_ylim() for ax in of_design])
    for ax in of_design:
        ax.set_ylim(limits.min(), limits.max())
    return figure


def _design_panel(
    found: Neva, title: str, years: range | None = None, quantile: float = _MEDIAN, model: str = "trend"
) -> Panel:
    """A panel of :func:`design_levels` with a title of its own."""

    def draw(ax: Axes) -> None:
        design_levels(found, years, quantile, ax, model=model)
        ax.set_title(title)

    return draw


@typed
def effects(posterior: Hierarchy, parameter: str = "location", ax: Axes | None = None) -> Axes:
    """Draw box plots of a hierarchical model's posterior: of a parameter by type of claim, or of the year effects.

    Each shows the mean, the median and the quartiles. Its whiskers span the 95% credible interval.

    Args:
        posterior: Of :func:`spatialev.fit_hierarchy`.
        parameter: ``"location"``, ``"log_scale"`` or ``"shape"``; or ``"year"`` for the effects on the location, from
            the second year on.
        ax: The axes to draw on. The default is new ones, which pyplot shows.

    Returns:
        The axes.

    Raises:
        InputError: If the parameter is none of those, or is ``"year"`` and the model has no year effects.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part III.

    Example:
        >>> import numpy as np
        >>> import spatialev as sev
        >>> sizes = np.random.default_rng(0).exponential([10, 30] * 50)  # simulated claims
        >>> posterior = sev.fit_hierarchy(sizes, ["fire", "storm"] * 50, np.arange(100) // 10, 0, draws=800)
        >>> [label.get_text() for label in sev.plot.effects(posterior).get_xticklabels()]
        ['fire', 'storm']
    """
    draws = posterior.effects(parameter)
    ax = axes(ax)
    labels = [plain(name) for name in draws]
    ax.boxplot(
        draws, whis=(2.5, 97.5), showfliers=False, showmeans=True, tick_labels=labels, medianprops={"color": BLUE}
    )
    is_crowded = len("".join(labels)) > _ROOM_FOR_LABELS
    ax.tick_params("x", rotation=90 if is_crowded else 0)
    title = "Posterior median, mean (triangle), quartiles and 95% interval"
    if parameter == "year":
        labelled(ax, "", "year", "effect on the location")
    else:
        labelled(ax, "", "type", coefficient_label(parameter, ""))
    ax.set_title(title, fontsize="medium")
    return ax


@typed
def losses(found: Losses, ax: Axes | None = None) -> Axes:
    """Draw the probability that the total of future losses passes each amount, on log axes.

    The predictive curve allows for the uncertainty of the parameters, and the plug-in curve holds them at their
    estimate. Both go as far out as 20 of the simulations reach.

    Args:
        found: Of :meth:`Posterior.losses`, or of ``losses`` of a hierarchical model.
        ax: The axes to draw on. The default is new ones, which pyplot shows.

    Returns:
        The axes.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part III.

    Example:
        >>> import numpy as np
        >>> import spatialev as sev
        >>> claims = np.random.default_rng(0).exponential(10, 100)  # simulated
        >>> found = sev.fit_gpd(claims, 0, years=10).posterior(draws=800).losses(size=1000)
        >>> [(line.get_label(), float(line.get_ydata()[-1])) for line in sev.plot.losses(found).lines]
        [('predictive', 0.02), ('plug-in', 0.02)]
    """
    least_probability = _LEAST_IN_TAIL / len(found.predictive)
    probabilities = np.geomspace(0.9, least_probability, 80)
    ax = axes(ax)
    totals = found.quantiles(1 - probabilities)
    # A future without any claim has no place on a log axis.
    totals = totals.where(totals > 0)
    ax.loglog(totals["predictive"], probabilities, color=BLUE, label="predictive")
    ax.loglog(totals["plug_in"], probabilities, "--", color=RED, label="plug-in")
    ax.yaxis.set_major_formatter("{x:g}")
    legend(ax, "lower left")
    return labelled(ax, "Future losses", with_units("total loss", found.units), "probability of a larger total")
