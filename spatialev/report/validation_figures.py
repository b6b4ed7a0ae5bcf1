"""Figures of a validation and of a sensitivity study."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from spatialev.report.style import BLUE, GREY, ORANGE, RED, Panel, diagonal, page, plain

# In inches, which makes a panel about square.
_PANEL_WIDTH = 4
_PANEL_HEIGHT = 3.7
# Standardised changes beyond this go into the outer bars, so that one outlier does not squeeze the histogram.
_LARGEST_Z = 8
# Smith's residuals: their column, their label and their colour.
_RESIDUALS = (("w", "W (sizes)", BLUE), ("z", "Z (times)", ORANGE))
_MARKERS = "osD^v<>Ph"


def check_figures(tables: Mapping[str, pd.DataFrame], period: float) -> dict[str, Figure]:
    """The figures that these tables call for, by the names of their files."""
    figures = {}
    if "cross_validation" in tables:
        figures["cross_validation"] = _cross_validation(tables["cross_validation"], tables["left_out"], period)
    if "shuffles" in tables:
        figures["shuffles"] = _shuffles(tables["shuffles"])
    if "goodness_of_fit" in tables:
        figures["goodness_of_fit"] = _goodness_of_fit(tables["goodness_of_fit"], tables["residual_quantiles"])
    if "model_regions" in tables:
        figures["models"] = _trends(tables["model_regions"])
    if "threshold_regions" in tables:
        figures["thresholds"] = _trends(tables["threshold_regions"])
    return figures


def _row(panels: Sequence[Panel], title: str) -> Figure:
    """A page with all its panels side by side."""
    return page(panels, title, columns=len(panels), height=_PANEL_HEIGHT, width=_PANEL_WIDTH * len(panels))


def _cross_validation(summary: pd.DataFrame, stations: pd.DataFrame, period: float) -> Figure:
    """How well the map predicts the gauges that it was made without."""
    stations = stations.dropna(subset="z")
    panels = [
        partial(_predicted_levels, stations),
        partial(_error_quantiles, stations),
        partial(_exceedance_rates, summary, period),
    ]
    return _row(panels, "Gauges left out of the map")


def _predicted_levels(stations: pd.DataFrame, ax: Axes) -> None:
    ax.loglog(stations["predicted"], stations["level"], ".", color=BLUE, markersize=3)
    ax.set(xlabel="level predicted from the others", ylabel="the gauge's own level")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(_minor_label)
    diagonal(ax, stations["level"].median())


def _minor_label(value: float, _position: float) -> str:
    """The label of a minor tick on a log axis. Only 2, 3 and 5 times a power of ten have room for one."""
    first_digit = f"{value:e}"[0]
    return f"{value:g}" if first_digit in "235" else ""


def _error_quantiles(stations: pd.DataFrame, ax: Axes) -> None:
    normal, observed = stats.probplot(stations["z"], fit=False)
    ax.plot(normal, observed, ".", color=BLUE, markersize=3)
    ax.set(xlabel="normal quantile", ylabel="standardised error")
    diagonal(ax)


def _exceedance_rates(summary: pd.DataFrame, period: float, ax: Axes) -> None:
    labels = [name.replace(", ", ",\n") for name in summary.index]
    nominal = 100 / period
    ax.barh(labels, 100 * summary["exceedance_rate"], color=BLUE)
    ax.axvline(nominal, color=RED)
    top_down = (len(summary) - 0.5, -0.5)
    ax.set(xlabel=f"annual maxima above the level, %\n(nominal {nominal:.3g})", ylim=top_down)


def _shuffles(shuffles: pd.DataFrame) -> Figure:
    """The standardised changes of the shuffles beside the standard normal, by both methods."""
    regions = shuffles.drop("all", level="region")
    if regions.empty:
        # A small network has only its pooled change.
        regions = shuffles
    panels = [
        partial(_standardised_changes, regions, method="spatialev", suffix="", colour=BLUE),
        partial(_standardised_changes, regions, method="published method", suffix="_independent", colour=ORANGE),
    ]
    return _row(panels, "Regional changes with the years shuffled, where no trend can exist")


def _standardised_changes(regions: pd.DataFrame, ax: Axes, *, method: str, suffix: str, colour: str) -> None:
    z = regions[f"change{suffix}"] / regions[f"se{suffix}"]
    edges = np.linspace(-_LARGEST_Z, _LARGEST_Z, 41)
    ax.hist(z.clip(-_LARGEST_Z, _LARGEST_Z), edges.tolist(), density=True, color=colour)
    x = np.linspace(-_LARGEST_Z, _LARGEST_Z, 200)
    ax.plot(x, stats.norm.pdf(x), color="black", linewidth=1)
    is_significant = regions[f"stars{suffix}"] != ""
    title = f"{method}: {is_significant.mean():.1%} significant at 5%"
    ax.set(title=title, xlabel="change over its standard error", yticks=[])


def _goodness_of_fit(gauges: pd.DataFrame, quantiles: pd.DataFrame) -> Figure:
    """Smith's W and Z over the network: their pooled quantiles, and each gauge's test of them."""
    panels = [partial(_residual_quantiles, quantiles), partial(_residual_tests, gauges)]
    return _row(panels, "Goodness of fit over the network")


def _residual_quantiles(quantiles: pd.DataFrame, ax: Axes) -> None:
    for name, label, colour in _RESIDUALS:
        ax.plot(quantiles["exponential"], quantiles[name], ".", color=colour, label=label)
    ax.set(xlabel="exponential quantile", ylabel="quantile of all gauges' residuals")
    ax.legend()
    diagonal(ax)


def _residual_tests(gauges: pd.DataFrame, ax: Axes) -> None:
    for name, _, colour in _RESIDUALS:
        ax.ecdf(gauges[f"{name}_p_value"], color=colour)
    ax.set(xlabel="Kolmogorov-Smirnov p-value", ylabel="share of gauges below it", xlim=(0, 1))
    diagonal(ax)


def _trends(table: pd.DataFrame) -> Figure:
    """The table's change in each region, with its standard error, side by side for the models or thresholds."""
    figure = Figure((12, 5), layout="constrained")
    ax = figure.add_subplot()
    kind = table.index.names[0]
    known = table.dropna(subset="change")
    regions = known.index.unique("region")
    variants = list(known.groupby(level=0, sort=False))
    last = max(len(variants) - 1, 1)
    for number, (name, rows) in enumerate(variants):
        # The last tenth of viridis is too pale on white.
        colour = colormaps["viridis"](0.9 * number / last)
        marker = _MARKERS[number % len(_MARKERS)]
        # A region's marks take 0.7 of the way to the next region.
        x = regions.get_indexer(rows.index.get_level_values("region")) + 0.7 * (number - (len(variants) - 1) / 2) / last
        ax.errorbar(x, rows["change"], rows["se"], fmt=marker, ms=3, lw=0.6, color=colour, label=plain(name))
    ax.set_xticks(range(len(regions)), [plain(region) for region in regions])
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set(
        title=f"Regional trends under each {kind}",
        xlabel="region",
        ylabel="change in log level, with one standard error",
    )
    figure.legend(loc="outside right center", fontsize=8)
    return figure
