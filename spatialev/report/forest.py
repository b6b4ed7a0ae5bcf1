"""The forest plot of a study's regional changes."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatialev.checks import check_kind
from spatialev.errors import InputError
from spatialev.models.durations import duration_name
from spatialev.report.style import BLUE, GREY, new_figure, percent_tick, plain
from spatialev.signatures import typed
from spatialev.spatial.regions import WHOLE
from spatialev.study.storage.study import Study
from spatialev.study.words import SIGNIFICANCE, level_name, region_name, span

# More rows do not fit on a page.
_MOST_REGIONS = 45
# In characters.
_LONGEST_LABEL = 50
# In inches: of a row, and of the title, the axis and the caption together.
_ROW_HEIGHT = 0.22
_TEXT_HEIGHT = 1.6


@typed
def forest(study: Study) -> Figure:
    """A forest plot: each region's change in percent with its 95% interval, and last that of the whole area.

    If the trend follows a covariate, the changes are for each unit of it. A study by duration also gets the whole
    area's change at each duration.

    Args:
        study: From :func:`spatialev.run`, :func:`spatialev.compare` or :func:`spatialev.open_study`.

    Returns:
        The whole figure, which a notebook shows and whose ``savefig`` writes PNG, PDF or SVG.

    Raises:
        InputError: If the study has estimated no change.

    Example:
        >>> import spatialev as sev
        >>> figure = sev.plot.forest(sev.open_study("study"))  # Of 60 simulated gauges.
        >>> figure.axes[0].get_yticklabels()[-1].get_text()
        'Whole area (60)'
    """
    if not check_kind(study, Study, "study").has_change:
        raise InputError("the study has estimated no change, so it has no forest plot")
    own = study.own_regions
    regions = own.drop(WHOLE)
    is_kept = regions["n_stations"].rank(method="first", ascending=False) <= _MOST_REGIONS
    rows = pd.concat([regions[is_kept], own.loc[[WHOLE]]])
    panels = {"": rows.rename(index=lambda name: region_name(study, name, _LONGEST_LABEL))}
    if study.regions_by_duration is not None and len(study.durations) > 1:
        whole = pd.DataFrame(study.regions_by_duration.xs(WHOLE, level="region")).dropna(subset="change")
        panels["The whole area at each duration"] = whole.rename(index=duration_name)

    n_rows = [len(table) + 1 for table in panels.values()]
    figure = new_figure((8, _ROW_HEIGHT * sum(n_rows) + _TEXT_HEIGHT + 0.3 * len(panels)))
    column = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=n_rows)[:, 0]
    for ax, (title, table) in zip(column, panels.items(), strict=True):
        _draw_rows(ax, table)
        ax.set_title(title, fontsize=9)
    column[0].get_yticklabels()[-1].set_weight("bold")

    covariate = study.record.get("trend", {}).get("name")
    column[-1].set_xlabel(plain(f"Change for each unit of {covariate}" if covariate else f"Change from {span(study)}"))
    figure.suptitle(plain(f"Regional changes in the {level_name(study)}"), wrap=True)
    caption = "Bars are 95% intervals that allow for shared storms, and filled marks are significant at 5%. "
    caption += "The number of stations is in brackets."
    if not is_kept.all():
        caption += f" Of {len(regions):,} regions, these {_MOST_REGIONS} have the most stations."
    label = study.options.label
    figure.supxlabel(plain(f"{label.rstrip('.')}. {caption}" if label else caption), size=7.5, color=GREY, wrap=True)
    return figure


def _draw_rows(ax: Axes, table: pd.DataFrame) -> None:
    """One row for each of a regional table's, from the top down."""
    columns = ["per_unit", "per_unit_lower", "per_unit_upper"] if "per_unit" in table else ["change", "lower", "upper"]
    change, lower, upper = 100 * np.expm1(table[columns].to_numpy(float).T)
    y = np.arange(len(table))
    ax.axvline(0, color="black", linewidth=0.7)
    ax.hlines(y, lower, upper, color=BLUE, linewidth=1.3)
    faces = np.where(table["p_value"] < SIGNIFICANCE, BLUE, "white")
    ax.scatter(change, y, s=28, c=faces, edgecolors=BLUE, zorder=3)

    labels = [f"{name} ({count:,})" for name, count in table["n_stations"].items()]
    ax.set_yticks(y, [plain(label) for label in labels], fontsize=8.5)
    ax.set_ylim(len(table) - 0.3, -0.7)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(lambda value, _: percent_tick(value))
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x", color=GREY, linewidth=0.2)
    ax.spines[["left", "right", "top"]].set_visible(False)
