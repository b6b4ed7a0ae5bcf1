"""Maps of NEVA's procedure. Each station or cell shows its own result, without smoothing."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from spatialev.report.maps import Canvas, add_scale, scale_of
from spatialev.report.style import BLUE, RED
from spatialev.spatial.grid import Grid
from spatialev.spatial.regions import choose_layout

_TRENDS = {"falling": BLUE, "no significant trend": "#dddddd", "rising": RED}


def neva_figures(table: pd.DataFrame, years: pd.Index, attributes: Mapping[str, Any]) -> dict[str, Figure]:
    """The significant trends, and each return level. Only series whose chains converged are shown."""
    table = table.dropna(subset=["lon", "lat"])
    lon, lat = table["lon"].to_numpy(), table["lat"].to_numpy()
    good, layout = (table["status"] == "converged").to_numpy(), choose_layout(lon, lat, None)
    grid, shown = Grid.of_cells(layout.wrap(lon), lat) if attributes.get("gridded") else (None, None)
    canvas = Canvas(layout.land if grid is None else grid.outline)
    caption = f"{good.sum():,} {'stations' if grid is None else 'grid cells'}, {years.min()}-{years.max()}."

    def draw(title: str, values: np.ndarray, colours: Any, norm: BoundaryNorm) -> tuple[Figure, Any]:
        figure, ax = canvas.figure(title, caption)
        if grid is not None:
            return figure, canvas.paint(ax, grid, np.where(good, values, np.nan)[shown], colours, norm)
        x, y = canvas.project(np.column_stack([layout.wrap(lon), lat])[good]).T
        size = float(np.clip(15000 / len(table), 3, 60))
        return figure, ax.scatter(
            x, y, size, values[good], cmap=colours, norm=norm, edgecolors="#333333", linewidths=0.3, zorder=3
        )

    direction = np.where(table["model"] == "trend", np.sign(table["tau"]), 0)
    classes = ListedColormap(list(_TRENDS.values())), BoundaryNorm([-1.5, -0.5, 0.5, 1.5], 3)
    figures = {"trend": draw("Mann-Kendall test of the annual extremes", direction, *classes)[0]}
    counts = [(direction[good] == each).sum() for each in (-1, 0, 1)]
    keys = [
        Patch(color=colour, label=f"{name} ({n:,})") for (name, colour), n in zip(_TRENDS.items(), counts, strict=True)
    ]
    figures["trend"].axes[0].legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
    for name in table.columns[[bool(re.fullmatch(r"level_[\d.e+]+", name)) for name in table]]:
        scale = scale_of("level", table[name].to_numpy()[good])
        title = f"{name.removeprefix('level_')}-year level: posterior median"
        figures[name], image = draw(title, table[name].to_numpy(), scale.colours, scale.norm)
        add_scale(image, scale, attributes.get("units") or "units of the data")
    return figures
