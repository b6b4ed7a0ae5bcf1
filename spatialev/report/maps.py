"""A study's maps, fit to print: each layer, and the regions with the stations."""

from __future__ import annotations

from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatialev.report.canvas import Canvas
from spatialev.report.colour_scales import add_scale, scale_of, units_of
from spatialev.report.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, plain, save
from spatialev.report.words import subject
from spatialev.spatial.grid import Grid
from spatialev.spatial.regions import WHOLE
from spatialev.study.maxima.windows import Windows
from spatialev.study.storage.study import Study

_REGION_COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE)
# In characters. A longer label would cover its neighbours.
_LONGEST_LABEL = 24


def write_maps(study: Study, folder: Path) -> None:
    """Save each layer as ``NAME.png``, and the regions as ``regions.png``."""
    # One canvas for all, so that its pixels are located only once.
    canvas = Canvas(study.layout.land)
    for name in study.layers:
        save(layer_figure(study, name, canvas), folder / f"{name}.png")
    save(region_figure(study, canvas), folder / "regions.png")


def layer_figure(study: Study, name: str, canvas: Canvas | None = None) -> Figure:
    """The map of one layer of ``maps.nc``."""
    canvas = canvas or Canvas(study.layout.land)
    layer = study.maps[name]
    long_name = layer.attrs["long_name"]
    title = long_name[0].upper() + long_name[1:]
    window = f", {Windows(**study.record['windows']).words()}" if "windows" in study.record else ""
    caption = f"{subject(study)}{window}. {_caption(study, name)}"
    figure, ax = canvas.figure(title, caption)

    if np.isfinite(layer.values).any():
        every_cell = np.ones(layer.shape, bool)
        grid = Grid(layer["lon"].values, layer["lat"].values, every_cell)
        scale = scale_of(name, layer.values)
        image = canvas.paint(ax, grid, layer.values, scale.colours, scale.norm)
        add_scale(image, scale, units_of(layer))
    else:
        ax.text(0.5, 0.5, "No change was estimated: see the notes of the report", transform=ax.transAxes, ha="center")

    gauges = study.stations.loc[study.stations["mapped"], ["lon", "lat"]]
    if study.record["mapping"] == "kriging" and len(gauges) < study.options.min_stations:
        # So few gauges are all that such a map has to say.
        x, y = canvas.project(gauges.to_numpy()).T
        ax.scatter(x, y, s=24, color="white", edgecolors="black", zorder=3)
    return figure


def region_figure(study: Study, canvas: Canvas | None = None) -> Figure:
    """The map of the regions and the stations."""
    canvas = canvas or Canvas(study.layout.land)
    regions = regions_on_land(study)
    caption = f"{_caption(study)} Crosses are stations left out; dashed regions have too few."
    figure, ax = canvas.figure("Regions and stations", caption, regions.values())
    _draw_stations(ax, canvas, study.stations)

    status = study.regions["status"].drop(WHOLE)
    for (name, shape), colour in zip(regions.items(), cycle(_REGION_COLOURS)):
        linestyle = "--" if status[name] == "too_few_stations" else "-"
        canvas.outline(ax, [shape], color=colour, linewidth=1.1, linestyle=linestyle)
        _label_region(ax, canvas, name, shape, colour)
    return figure


def regions_on_land(study: Study) -> dict[str, shapely.Geometry]:
    """The regions that touch the mapped land, by name."""
    layout = study.layout
    return {name: shape for name, shape in layout.regions.items() if shape.intersects(layout.land)}


def _draw_stations(ax: Axes, canvas: Canvas, stations: pd.DataFrame) -> None:
    """Draw the mapped stations as dots, and those that were left out as crosses."""
    located = stations.dropna(subset=["lon", "lat"])
    x, y = canvas.project(located[["lon", "lat"]].to_numpy()).T
    is_mapped = located["mapped"].to_numpy()
    # In square points. All dots together take about the same ink, so that a dense network does not hide the regions.
    area = float(np.clip(3000 / len(located), 0.3, 12))
    ax.scatter(x[is_mapped], y[is_mapped], s=area, color="#555555", linewidths=0)
    ax.scatter(x[~is_mapped], y[~is_mapped], s=9, color=GREY, marker="x", linewidths=0.5)


def _label_region(ax: Axes, canvas: Canvas, name: str, shape: shapely.Geometry, colour: str) -> None:
    """Write a region's name inside it: large if it is a short code, and small otherwise."""
    inside = shapely.get_coordinates(shape.representative_point())
    x, y = canvas.project(inside)[0]
    label = plain(name[:_LONGEST_LABEL])
    size = 12 if len(name) < 4 else 7
    box = {"facecolor": "white", "edgecolor": colour, "boxstyle": "round,pad=0.2", "alpha": 0.9}
    ax.text(x, y, label, ha="center", va="center", weight="bold", size=size, bbox=box)


def _caption(study: Study, layer: str = "") -> str:
    """The study's label, and the number of stations or cells behind a layer."""
    is_change = "ratio" in layer and study.record["kind"] == "run"
    column = "in_trend" if is_change else "mapped"
    n_used = int(study.stations[column].sum())
    kind = "grid cell" if study.record["mapping"] == "cells" else "station"
    plural = "" if n_used == 1 else "s"
    count = f"{n_used:,} {kind}{plural}."
    if is_change and study.fields is not None:
        count += " Pooled over the network, unlike the regional table."
    label = study.options.label
    if not label:
        return count
    return f"{label.rstrip('.')}. {count}"
