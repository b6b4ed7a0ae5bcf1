"""Figures of design tables."""

from __future__ import annotations

import textwrap
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatialev.checks import check_kind
from spatialev.errors import InputError
from spatialev.models.durations import duration_name, minutes_of
from spatialev.report.design_table import conditions, is_intensity, quantity
from spatialev.report.plot.labels import legend
from spatialev.report.style import BAND_ALPHA, BLUE, GREY, axes, labelled, page, plain

# The interval is drawn around the curve of the period that is nearest to this, since all would hide each other.
_BANDED_PERIOD = 25
# A page has room for so many sites.
MOST_SITES = 12
# Of the whole axis. A duration that is nearer than this to the last one with a label gets none.
_LABEL_ROOM = 0.06
# Labels that are all this far apart fit on one line each.
_ONE_LINE_ROOM = 0.12
# In characters.
_CAPTION_WIDTH = 85


def idf(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Intensity-duration-frequency curves, or those of depth if the table holds depths.

    A table of one duration is drawn against the return period.

    Args:
        table: That of :meth:`IdfFit.table`, or of :meth:`Study.design_values` with ``durations`` at one site.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes, with a curve for each return period, the interval of one, and what the table says of itself.

    Raises:
        InputError: If the table is not such a one.

    Example:
        >>> import spatialev as sev
        >>> rain, truth = sev.simulate(size=1, years=(1960, 1999))  # a simulated daily gauge
        >>> ax = sev.plot.idf(sev.fit_idf(rain).table([2, 25, 100], units="mm/h"))
        >>> ax.get_ylabel(), len(ax.lines)
        ('Intensity in mm/h', 3)
    """
    names = check_kind(table, pd.DataFrame, "table").index.names
    if names[-2:] != ["duration_hours", "period"] or ("site" in names and len(table.index.unique("site")) > 1):
        raise InputError("table must be a design table of one site, by duration and period")
    ax = _curves(table, axes(ax))
    ax.set_title(plain("\n".join(textwrap.fill(line, _CAPTION_WIDTH) for line in conditions(table))), fontsize=8)
    return ax


def _curves(table: pd.DataFrame, ax: Axes, title: str = "", *, has_legend: bool = True) -> Axes:
    table = table.droplevel("site") if "site" in table.index.names else table
    level, lower, upper = (table[name].unstack("period") for name in ("level", "lower", "upper"))
    hours, periods = level.index.to_numpy(), level.columns.to_numpy()
    of_periods = f"Return period in years\n({table['convention'].iloc[0]})"
    ax.set(xscale="log", yscale="log")
    is_wide = upper.max(axis=None) > 15 * lower.min(axis=None)
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if is_wide else (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    ax.grid(color=GREY, linewidth=0.2)
    if len(hours) == 1:
        ax.plot(periods, level.iloc[0], marker=".", color=BLUE, label="estimate")
        limits = lower.iloc[0], upper.iloc[0]
        ax.fill_between(periods, *limits, color=BLUE, alpha=BAND_ALPHA, linewidth=0, label="its interval")
        legend(ax)
        ax.set_xticks(periods, [f"{period:g}" for period in periods])
        return labelled(ax, title, of_periods, f"{quantity(table)}, {duration_name(hours[0])}")

    # The last tenth of viridis is too pale on white.
    colours = colormaps["viridis"](np.linspace(0.9, 0, len(periods)))
    banded = int(np.abs(np.log(periods / _BANDED_PERIOD)).argmin())
    for number, period in reversed(list(enumerate(periods))):
        label = f"{period:g}, with its interval" if number == banded else f"{period:g}"
        ax.plot(hours, level[period], marker=".", color=colours[number], linewidth=1.2, label=label)
    ax.fill_between(hours, lower.iloc[:, banded], upper.iloc[:, banded], color=colours[banded], alpha=0.3, linewidth=0)
    ax.set_xticks(hours, _labels(hours), fontsize=8)
    if has_legend:
        # Depths rise toward the right, and leave only a low corner free.
        place: dict[str, Any] = {"loc": "upper right"} if is_intensity(table) else {"loc": "lower right", "ncols": 3}
        ax.legend(title=of_periods, fontsize=7, title_fontsize=7, alignment="left", columnspacing=1, **place)
    return labelled(ax, title, "Duration", quantity(table))


def _labels(hours: np.ndarray) -> list[str]:
    places = np.log(hours / hours[0]) / np.log(hours[-1] / hours[0])
    gap = " " if np.diff(places).min() >= _ONE_LINE_ROOM else "\n"
    labels, last = [], -np.inf
    for each, place in zip(hours, places, strict=True):
        has_room = place - last >= _LABEL_ROOM
        labels.append(duration_name(each).replace(" ", gap) if has_room else "")
        last = place if has_room else last
    return labels


def idf_sheet(table: pd.DataFrame, title: str) -> Figure:
    """A page with one site's curves of intensity and of depth, or with those of the first few sites."""
    known = table.dropna(subset="level")
    sites = known.index.unique("site")[:MOST_SITES] if "site" in known.index.names else []
    heading = "\n".join([title, *(textwrap.fill(line, 140) for line in conditions(table))])
    if len(sites) > 1:
        panels = [partial(_curves, _as_intensity(known.loc[[site]]), title=str(site)) for site in sites]
        return page(panels, heading, columns=min(len(sites), 3), height=4.5)
    # One legend serves both panels.
    panels = [partial(_curves, _as_intensity(known)), partial(_curves, _as_depth(known), has_legend=False)]
    return page(panels, heading, columns=2, height=5)


def _as_intensity(table: pd.DataFrame) -> pd.DataFrame:
    is_rain = table["units"].iloc[0] in ("mm", "in")
    return _times_hours(table, -1).assign(units=table["units"] + "/h") if is_rain else table


def _as_depth(table: pd.DataFrame) -> pd.DataFrame:
    return _times_hours(table, 1).assign(units=table["units"].str.removesuffix("/h")) if is_intensity(table) else table


def _times_hours(table: pd.DataFrame, power: int) -> pd.DataFrame:
    hours = minutes_of(table.index.get_level_values("duration_hours").to_numpy()) / 60
    return table.assign(**{name: table[name] * hours**power for name in ("level", "lower", "upper")})
