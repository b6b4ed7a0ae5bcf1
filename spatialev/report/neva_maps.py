"""Maps of NEVA's procedure. Each station or cell shows its own result, without smoothing."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spatialev.report.canvas import Canvas
from spatialev.report.colour_scales import LEGEND_HEIGHT, Scale, add_legend, level_scale
from spatialev.report.style import BLUE, RED
from spatialev.spatial.grid import Grid
from spatialev.spatial.regions import choose_layout

# The name and the colour of each sign of a trend.
_TRENDS = {-1: ("falling", BLUE), 0: ("no significant trend", "#ffffff"), 1: ("rising", RED)}
# Such as level_100, but not the columns of its interval.
_LEVEL_COLUMN = re.compile(r"level_[\d.e+]+")


class _SeriesMap:
    """Draws one value for each series of a table: as a dot for a station, or as a cell of a grid.

    Attributes:
        is_shown: For each series, whether its chains converged.
    """

    def __init__(self, table: pd.DataFrame, years: pd.Index, *, is_gridded: bool) -> None:
        self.is_shown = (table["status"] == "converged").to_numpy()
        lon = table["lon"].to_numpy()
        lat = table["lat"].to_numpy()
        layout = choose_layout(lon, lat, None)
        lon = layout.wrap(lon)
        self._points = np.column_stack([lon, lat])
        self._grid: Grid | None = None
        land = layout.land
        if is_gridded:
            self._grid, self._series_of_cell = Grid.of_cells(lon, lat)
            land = self._grid.outline
        self._canvas = Canvas(land, None if is_gridded else self._points)
        kind = "grid cells" if is_gridded else "stations"
        n_shown = self.is_shown.sum()
        period = f"{years.min()}-{years.max()}"
        self._caption = f"{n_shown:,} {kind}, {period}."

    def draw(self, title: str, values: np.ndarray, scale: Scale, label: str) -> Figure:
        """The map of values ``(series,)``, with its scale."""
        figure, ax = self._canvas.figure(title, self._caption, LEGEND_HEIGHT)
        add_legend(ax, scale, label)
        colours = scale.colours_of(np.where(self.is_shown, values, np.nan))
        if self._grid is not None:
            self._canvas.paint(ax, self._grid, colours[self._series_of_cell])
            return figure
        x, y = self._canvas.project(self._points[self.is_shown]).T
        # In square points. Dots shrink as they crowd, but stay large enough to show a colour.
        area = float(np.clip(15000 / len(self._points), 3, 60))
        ax.scatter(x, y, s=area, c=colours[self.is_shown] / 255, edgecolors="#333333", linewidths=0.3, zorder=3)
        return figure


def neva_figures(table: pd.DataFrame, years: pd.Index, attributes: Mapping[str, Any]) -> dict[str, Figure]:
    """The maps of the significant trends and of each return level. Only series whose chains converged are shown.

    Args:
        table: That of :func:`spatialev.neva_network`, with ``lon`` and ``lat``.
        years: Of the annual extremes.
        attributes: Those of the data, for their ``units`` and whether they are ``gridded``.

    Returns:
        The figures by name: ``trend``, then ``level_100`` and the like.
    """
    table = table.dropna(subset=["lon", "lat"])
    series_map = _SeriesMap(table, years, is_gridded=bool(attributes.get("gridded")))
    units = attributes.get("units") or "the units of the data"
    figures = {"trend": _trend_figure(series_map, table)}
    for name in table.columns:
        if _LEVEL_COLUMN.fullmatch(name):
            period = name.removeprefix("level_")
            figures[name] = _level_figure(series_map, table[name].to_numpy(), period, units)
    return figures


def _trend_figure(series_map: _SeriesMap, table: pd.DataFrame) -> Figure:
    """The sign of each significant trend, with the counts in the legend."""
    is_significant = table["model"] == "trend"
    direction = np.where(is_significant, np.sign(table["tau"]), 0)
    shown = direction[series_map.is_shown]
    names = [f"{name} ({(shown == sign).sum():,})" for sign, (name, _) in _TRENDS.items()]
    scale = Scale(np.array([-0.5, 0.5]), names, [colour for _, colour in _TRENDS.values()])
    return series_map.draw("Mann-Kendall test of the annual extremes", direction, scale, "")


def _level_figure(series_map: _SeriesMap, levels: np.ndarray, period: str, units: str) -> Figure:
    scale = level_scale(levels[series_map.is_shown])
    return series_map.draw(f"{period}-year level: posterior median", levels, scale, f"Level in {units}")
