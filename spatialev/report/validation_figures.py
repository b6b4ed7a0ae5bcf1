"""Figures of a validation and of a sensitivity study."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from spatialev.display import in_units
from spatialev.report.style import BLUE, GREY, ORANGE, RED, Panel, diagonal, labelled, page, percent_tick, plain
from spatialev.study.contents import StudyContents
from spatialev.study.words import level_name, region_name, without_trend

# In inches, which makes a panel about square.
_PANEL_WIDTH = 4
_PANEL_HEIGHT = 3.7
# Standardised changes beyond this go into the outer bars, so that one outlier does not squeeze the histogram.
_LARGEST_Z = 8
# Smith's residuals: their column, their label and their colour.
_RESIDUALS = (("w", "W (sizes)", BLUE), ("z", "Z (times)", ORANGE))
_MARKERS = "osD^v<>Ph"
# Levels that span more than this factor get ticks at 1, 2 and 5 times each power of ten.
_WIDE_FACTOR = 5
# In characters.
_LONGEST_LABEL = 30


def check_figures(tables: Mapping[str, pd.DataFrame], study: StudyContents) -> dict[str, Figure]:
    """The figures that these tables call for, by the names of their files."""
    figures = {}
    if "cross_validation" in tables:
        figures["cross_validation"] = _cross_validation(tables["cross_validation"], tables["left_out"], study)
    if "shuffles" in tables:
        figures["shuffles"] = _shuffles(tables["shuffles"], study)
    if "goodness_of_fit" in tables:
        figures["goodness_of_fit"] = _goodness_of_fit(tables["goodness_of_fit"], tables["residual_quantiles"])
    if "model_regions" in tables:
        figures["models"] = _trends(tables["model_regions"], study)
    if "threshold_regions" in tables:
        figures["thresholds"] = _trends(tables["threshold_regions"], study)
    return figures


def _row(panels: Sequence[Panel], title: str) -> Figure:
    """A page with all its panels side by side."""
    return page(panels, title, columns=len(panels), height=_PANEL_HEIGHT, width=_PANEL_WIDTH * len(panels))


def _cross_validation(summary: pd.DataFrame, stations: pd.DataFrame, study: StudyContents) -> Figure:
    """How well the map predicts the gauges that it was made without."""
    stations = stations.dropna(subset="z")
    panels = [
        partial(_predicted_levels, stations, study.record["units"]),
        partial(_error_quantiles, stations),
        partial(_exceedance_rates, summary, study.options.period),
    ]
    return _row(panels, f"Cross-validation of the {level_name(study)}, at gauges left out of the map")


def _predicted_levels(stations: pd.DataFrame, units: str, ax: Axes) -> None:
    ax.loglog(stations["predicted"], stations["level"], ".", color=BLUE, markersize=3)
    labelled(ax, "", in_units("Level predicted from the others", units), in_units("The gauge's own level", units))
    is_wide = stations["level"].max() > _WIDE_FACTOR * stations["level"].min()
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if is_wide else ticker.MaxNLocator(5))
        axis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    diagonal(ax, stations["level"].median())


def _error_quantiles(stations: pd.DataFrame, ax: Axes) -> None:
    normal, observed = stats.probplot(stations["z"], fit=False)
    ax.plot(normal, observed, ".", color=BLUE, markersize=3)
    ax.set(xlabel="Normal quantile", ylabel="Error of prediction, in standard errors")
    diagonal(ax)


def _exceedance_rates(summary: pd.DataFrame, period: float, ax: Axes) -> None:
    labels = [name.replace(", ", ",\n") for name in summary.index]
    nominal = 100 / period
    ax.barh(labels, 100 * summary["exceedance_rate"], color=BLUE)
    ax.axvline(nominal, color=RED)
    top_down = (len(summary) - 0.5, -0.5)
    ax.set(xlabel=f"Annual maxima above the level, %\n(the line is the nominal {nominal:.3g}%)", ylim=top_down)


def _shuffles(shuffles: pd.DataFrame, study: StudyContents) -> Figure:
    """The standardised changes of the shuffles beside the standard normal, by both methods."""
    regions = shuffles.drop("all", level="region")
    if regions.empty:
        # A small network has only its pooled change.
        regions = shuffles
    panels = [
        partial(_standardised_changes, regions, method="spatialev", suffix="", colour=BLUE),
        partial(_standardised_changes, regions, method="published method", suffix="_independent", colour=ORANGE),
    ]
    return _row(panels, f"Regional changes with {without_trend(study)}, so that no trend exists")


def _standardised_changes(regions: pd.DataFrame, ax: Axes, *, method: str, suffix: str, colour: str) -> None:
    z = regions[f"change{suffix}"] / regions[f"se{suffix}"]
    edges = np.linspace(-_LARGEST_Z, _LARGEST_Z, 41)
    ax.hist(z.clip(-_LARGEST_Z, _LARGEST_Z), edges.tolist(), density=True, color=colour)
    x = np.linspace(-_LARGEST_Z, _LARGEST_Z, 200)
    ax.plot(x, stats.norm.pdf(x), color="black", linewidth=1, label="if the errors\nare right")
    ax.legend(fontsize=8, frameon=False)
    is_significant = regions[f"stars{suffix}"] != ""
    title = f"{method}:\n{is_significant.mean():.1%} significant at 5%"
    ax.set(title=title, xlabel="Change, in standard errors", ylabel="Probability density")


def _goodness_of_fit(gauges: pd.DataFrame, quantiles: pd.DataFrame) -> Figure:
    """Smith's W and Z over the network: their pooled quantiles, and each gauge's test of them."""
    panels = [partial(_residual_quantiles, quantiles), partial(_residual_tests, gauges)]
    return _row(panels, "Goodness of fit over the network")


def _residual_quantiles(quantiles: pd.DataFrame, ax: Axes) -> None:
    for name, label, colour in _RESIDUALS:
        ax.plot(quantiles["exponential"], quantiles[name], ".", color=colour, label=label)
    ax.set(xlabel="Exponential quantile", ylabel="Quantile of all gauges' residuals")
    ax.legend()
    diagonal(ax)


def _residual_tests(gauges: pd.DataFrame, ax: Axes) -> None:
    for name, _, colour in _RESIDUALS:
        ax.ecdf(gauges[f"{name}_p_value"], color=colour)
    ax.set(xlabel="Kolmogorov-Smirnov p-value", ylabel="Share of gauges below it", xlim=(0, 1))
    diagonal(ax)


def _trends(table: pd.DataFrame, study: StudyContents) -> Figure:
    """The table's change in each region, with its standard error, side by side for the models or thresholds."""
    kind = table.index.names[0]
    known = table.dropna(subset="change")
    regions = known.index.unique("region")
    figure = Figure((float(np.clip(5 + 0.5 * len(regions), 8, 14)), 5.5), layout="constrained")
    ax = figure.add_subplot()
    variants = list(known.groupby(level=0, sort=False))
    last = max(len(variants) - 1, 1)
    for number, (name, rows) in enumerate(variants):
        # The last tenth of viridis is too pale on white.
        colour = colormaps["viridis"](0.9 * number / last)
        marker = _MARKERS[number % len(_MARKERS)]
        # A region's marks take at most 0.7 of the way to the next region.
        offset = min(0.7 / last, 0.15) * (number - (len(variants) - 1) / 2)
        x = regions.get_indexer(rows.index.get_level_values("region")) + offset
        lower, change, upper = (100 * np.expm1(rows["change"] + side * rows["se"]) for side in (-1, 0, 1))
        ax.errorbar(x, change, [change - lower, upper - change], fmt=marker, ms=3, lw=0.6, c=colour, label=plain(name))
    labels = [plain(region_name(study, region, _LONGEST_LABEL)) for region in regions]
    ax.set_xticks(range(len(regions)), labels, rotation=35, rotation_mode="anchor", ha="right", fontsize=8)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.yaxis.set_major_formatter(lambda value, _: percent_tick(value))
    labelled(ax, "", "", "Change, with one standard error either way")
    figure.suptitle(f"Regional changes in the {level_name(study)}, under each {kind}", wrap=True)
    figure.legend(loc="outside right center", fontsize=8, title=str(kind).capitalize())
    return figure
