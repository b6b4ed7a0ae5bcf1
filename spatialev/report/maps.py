"""A study's maps, fit to print: each layer, and the regions with the stations."""

from __future__ import annotations

from itertools import cycle

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from spatialev.checks import check_kind
from spatialev.report.canvas import Canvas
from spatialev.report.colour_scales import LEGEND_HEIGHT, add_legend
from spatialev.report.layers import shown_layer
from spatialev.report.style import BLUE, GREEN, ORANGE, PURPLE, RED, plain
from spatialev.signatures import typed
from spatialev.spatial.grid import Grid
from spatialev.spatial.regions import WHOLE
from spatialev.study.contents import StudyContents
from spatialev.study.maxima.windows import Windows
from spatialev.study.storage.study import Study

REGIONS = "regions"
_REGION_COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE)
# In characters. A longer label would cover its neighbours.
_LONGEST_LABEL = 24
# More gauges than this would hide a layer.
_MOST_GAUGES = 1000
# And more names than this would hide each other.
_MOST_NAMED = 9
# Up to so many regions have room for their places under their names.
_MOST_WITH_PLACES = 6


@typed
def study_map(study: Study, layer: str = "level", *, units: str | None = None) -> Figure:
    """The map of one of a study's layers, or of its regions and stations, as the study's folder has it.

    Args:
        study: From :func:`spatialev.run`, :func:`spatialev.compare` or :func:`spatialev.open_study`.
        layer: One of :attr:`Study.layers`, or ``"regions"``. A ratio is shown as a change in percent, and is pale where
            it is not significant.
        units: ``"in"`` gives levels of rain in inches. The default is mm.

    Returns:
        The whole figure, which a notebook shows and whose ``savefig`` writes PNG, PDF or SVG.

    Raises:
        InputError: If the study has no such layer, or if inches are asked of values that are not rain.

    Example:
        >>> import spatialev as sev
        >>> figure = sev.plot.study_map(sev.open_study("study"), units="in")  # Of 60 simulated gauges.
        >>> figure.get_suptitle()
        '25-year level of 1-day rainfall, 1980-1999'
    """
    canvas = canvas_of(check_kind(study, Study, "study"))
    return region_figure(study, canvas) if layer == REGIONS else layer_figure(study, layer, canvas, units)


def canvas_of(study: StudyContents) -> Canvas:
    """The view of all the user's regions or a grid's cells, or else of the land near the gauges."""
    is_bounded = study.options.regions or is_gridded(study)
    return Canvas(study.layout.land, None if is_bounded else _positions(study, is_mapped=True))


def is_gridded(study: StudyContents) -> bool:
    """Whether the stations are the cells of a grid."""
    values = study.maxima if study.fits is None else study.fits.table
    return study.record["mapping"] == "cells" or (values is not None and bool(values.attrs.get("gridded")))


def layer_figure(study: StudyContents, name: str, canvas: Canvas, units: str | None = None) -> Figure:
    """The map of one layer of ``maps.nc``."""
    shown = shown_layer(study, name, units)
    has_values = np.isfinite(shown.values).any()
    gauges = _positions(study, is_mapped=True, column=_column_behind(study, name))
    has_dots = not (canvas.is_whole_us or is_gridded(study)) and 0 < len(gauges) <= _MOST_GAUGES
    window = f"Windows: {Windows(**study.record['windows']).words()}." if "windows" in study.record else ""
    sentences = [_sources(study, name, " (dots)" if has_dots else ""), window, shown.remark if has_values else ""]
    if not canvas.is_whole_us:
        sentences.append("Any grey land is not mapped.")
    figure, ax = canvas.figure(shown.title, " ".join(filter(None, sentences)), LEGEND_HEIGHT)

    if not has_values:
        ax.text(0.5, 0.5, "No change was estimated: see the notes of the report", transform=ax.transAxes, ha="center")
        return figure
    every_cell = Grid(study.maps["lon"].values, study.maps["lat"].values, np.ones(shown.values.shape, bool))
    is_faint = None if shown.is_faint is None else shown.is_faint.ravel()
    canvas.paint(ax, every_cell, shown.scale.colours_of(shown.values.ravel(), is_faint))
    add_legend(ax, shown.scale, shown.label)
    if has_dots:
        # In square points. All dots together take about the same ink.
        area = float(np.clip(900 / len(gauges), 2, 24))
        x, y = canvas.project(gauges).T
        ax.scatter(x, y, s=area, color="white", edgecolors="black", linewidths=area**0.5 / 6, zorder=3)
        _name_gauges(ax, canvas, study)
    return figure


def region_figure(study: StudyContents, canvas: Canvas) -> Figure:
    """The map of the stations, and of the regions that have a change of their own."""
    left_out = _positions(study, is_mapped=False)
    regions = own_shapes(study)
    remarks = [" Crosses are stations that were left out."] * bool(len(left_out))
    if regions and study.sparse_regions:
        remarks.append(" Regions with too few stations for a change of their own are not drawn.")
    title = "Regions and stations" if regions else "Stations"
    figure, ax = canvas.figure(title, _sources(study) + "".join(remarks))
    ax.patches[0].set_facecolor("#f0f0f0")

    mapped = _positions(study, is_mapped=True)
    # In square points. All dots together take about the same ink, so that a dense network does not hide the regions.
    area = float(np.clip(3000 / len(mapped), 0.3, 12))
    x, y = canvas.project(mapped).T
    ax.scatter(x, y, s=area, color="#333333", linewidths=0)
    x, y = canvas.project(left_out).T
    ax.scatter(x, y, s=9, color=RED, marker="x", linewidths=0.5)
    _name_gauges(ax, canvas, study)

    for (name, shape), colour in zip(regions.items(), cycle(_REGION_COLOURS)):
        own_land = shape.intersection(study.layout.land)
        canvas.outline(ax, [shape.boundary.intersection(study.layout.land)], color=colour, linewidth=1.1)
        place = study.layout.places.get(name, "") if len(regions) <= _MOST_WITH_PLACES else ""
        _label_region(ax, canvas.in_view(own_land), name, place, colour)
    return figure


def own_shapes(study: StudyContents) -> dict[str, shapely.Geometry]:
    """The regions that have a change of their own, by name."""
    return {name: study.layout.regions[name] for name in study.own_regions.index.drop(WHOLE)}


def _positions(study: StudyContents, *, is_mapped: bool, column: str = "mapped") -> np.ndarray:
    """``(stations, 2)``: the longitudes and latitudes of those at which a column is true, or else false."""
    stations = study.stations[study.stations[column] == is_mapped].dropna(subset=["lon", "lat"])
    return np.column_stack([study.layout.wrap(stations["lon"].to_numpy(float)), stations["lat"].to_numpy(float)])


def _name_gauges(ax: Axes, canvas: Canvas, study: StudyContents) -> None:
    """Write the name or else the id of each mapped gauge beside it, if they are few."""
    gauges = study.stations[study.stations["mapped"]]
    if len(gauges) > _MOST_NAMED or is_gridded(study):
        return
    halo = [withStroke(linewidth=2, foreground="white")]
    points = canvas.project(_positions(study, is_mapped=True))
    for (station, name), point in zip(gauges["name"].fillna("").items(), points, strict=True):
        label = plain(str(name or station)[:_LONGEST_LABEL])
        ax.annotate(label, point, (0, 5), textcoords="offset points", ha="center", size=7.5, path_effects=halo)


def _label_region(ax: Axes, in_view: shapely.Geometry, name: str, place: str, colour: str) -> None:
    """Write a region's name amid what is seen of it: large if it is a short code, and small otherwise."""
    if in_view.is_empty:
        return
    middle = in_view.convex_hull.centroid
    label = "\n".join(filter(None, [name[:_LONGEST_LABEL], place]))
    size = 10 if len(label) < 4 else 7.5
    box = {"facecolor": "white", "edgecolor": colour, "boxstyle": "round,pad=0.2", "alpha": 0.9}
    ax.text(middle.x, middle.y, plain(label), ha="center", va="center", weight="bold", size=size, bbox=box)


def _column_behind(study: StudyContents, layer: str) -> str:
    """The column of ``stations`` that says which of them a layer rests on."""
    return "in_trend" if "ratio" in layer and study.record["kind"] == "run" else "mapped"


def _sources(study: StudyContents, layer: str = "", mark: str = "") -> str:
    """The study's label, and the number of stations or cells behind a layer."""
    n_used = int(study.stations[_column_behind(study, layer)].sum())
    kind = "grid cell" if is_gridded(study) else "station"
    count = f"{n_used:,} {kind}{'' if n_used == 1 else 's'}{mark}."
    label = study.options.label
    return f"{label.rstrip('.')}. {count}" if label else count
