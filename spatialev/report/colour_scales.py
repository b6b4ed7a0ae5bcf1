"""The colour scales of maps: classes with round limits, in colours that are safe for the colour-blind."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgba_array

from spatialev.report.style import RED, percent_tick, plain

# The classes cover these quantiles, so that a few extreme cells do not squeeze the rest into one colour.
_COVERED = [0.005, 0.995]
# Classes on either side of no change.
_N_CHANGE_CLASSES = 5
# In percent. Beyond this, even steps would pass -100%, so the limits are those of the ladder.
_MOST_EVEN_CHANGE = 50
_LADDER = np.array([-80, -65, -50, -30, -15, 0, 20, 50, 100, 200, 400])
# Along BrBG, from its middle: the weakest significant change, and the weakest and strongest of the others.
_WEAKEST_SIGNIFICANT = 0.23
_FAINT = (0.02, 0.11)
# Levels that differ by more than this factor get classes that widen as they rise.
_WIDE_FACTOR = 3
# A scale of levels spans at least this factor, so that a nearly flat map looks flat.
_LEAST_FACTOR = 1.2
# Ten in each decade, at nearly even steps of the log, over enough decades for data in any usual units.
_DECADES = 10.0 ** np.arange(-6, 9)
_WITHIN_A_DECADE = [1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8]
_ROUND_NUMBERS = np.outer(_DECADES, _WITHIN_A_DECADE).ravel()
# Bounds on the classes of a level. More would show finer detail, in colours and labels that are hard to tell apart.
_MOST_WIDENING_LIMITS = 14
_MOST_EVEN_CLASSES = 12
# In inches: all that a legend takes under a map and its degrees.
LEGEND_HEIGHT = 0.72


class Scale(NamedTuple):
    """The classes of a map and their colours.

    Attributes:
        limits: Between the classes, rising. The first and the last class are open.
        labels: Of the limits; or of the classes themselves, if there is one more.
        colours: Of the classes, such as ``#0072b2``.
        faint: For a change, the colours where it is not significant.
    """

    limits: np.ndarray
    labels: list[str]
    colours: list[str]
    faint: list[str] | None = None

    def colours_of(self, values: np.ndarray, is_faint: np.ndarray | None = None) -> np.ndarray:
        """``(values, 4)`` from 0 to 255. NaN is transparent."""
        palette = np.round(255 * to_rgba_array([*self.colours, *(self.faint or []), "none"])).astype(np.uint8)
        classes = np.digitize(values, self.limits)
        if is_faint is not None:
            classes += len(self.colours) * is_faint
        return palette[np.where(np.isnan(values), -1, classes)]


def level_scale(*maps: np.ndarray) -> Scale:
    """One for all these maps of levels: at even steps, or over a wide range at steps that widen as they rise."""
    low, high = _covered(np.concatenate([values.ravel() for values in maps]))
    if high > _WIDE_FACTOR * low > 0:
        limits = _ROUND_NUMBERS[(low <= _ROUND_NUMBERS) & (high >= _ROUND_NUMBERS)]
        limits = limits[:: 1 + len(limits) // _MOST_WIDENING_LIMITS]
    else:
        middle = (low + high) / 2
        reach = max(high - middle, abs(middle) * (_LEAST_FACTOR - 1) / 2) or 1.0
        limits = _even_limits(middle - reach, middle + reach, _MOST_EVEN_CLASSES)[1:-1]
    return Scale(limits, _labels(limits), _along("YlGnBu", np.linspace(0.03, 0.97, len(limits) + 1)))


def error_scale(percent: np.ndarray) -> Scale:
    """One of standard errors in percent. It starts from 0, so that errors which are nearly alike look alike."""
    _, high = _covered(percent)
    limits = _even_limits(0, high or 1.0, _MOST_EVEN_CLASSES)[1:]
    labels = [f"{label}%" for label in _labels(limits)]
    return Scale(limits, labels, _along("magma_r", np.linspace(0.01, 0.62, len(limits) + 1)))


def change_scale(percent: np.ndarray, error: np.ndarray) -> Scale:
    """One of changes in percent. It reaches two standard errors at least, so that noise does not look large."""
    _, reach = _covered(np.abs(percent))
    if np.isfinite(error).any():
        reach = max(reach, 2 * float(np.nanmedian(error)))
    if reach > _MOST_EVEN_CHANGE:
        limits = _LADDER
    else:
        rises = _even_limits(0, reach or 1.0, _N_CHANGE_CLASSES, steps=(1, 2, 5, 10))[1:-1]
        limits = np.r_[-rises[::-1], 0, rises]
    labels = [percent_tick(limit) for limit in limits]

    def both_ways(weakest: float, strongest: float) -> list[str]:
        strength = np.linspace(weakest, strongest, (len(limits) + 1) // 2)
        return _along("BrBG", 0.5 + np.r_[-strength[::-1], strength])

    return Scale(limits, labels, both_ways(_WEAKEST_SIGNIFICANT, 0.5), both_ways(*_FAINT))


def flag_scale(without: str, with_flag: str) -> Scale:
    """One for a map of 0 and 1, with a name for each."""
    return Scale(np.array([0.5]), [without, with_flag], ["#f4f1e8", RED])


def _covered(values: np.ndarray) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = np.quantile(known, _COVERED) if known.size else (1.0, 1.0)
    return float(low), float(high)


def _even_limits(
    low: float, high: float, most_classes: int, steps: tuple[float, ...] = (1, 2, 2.5, 5, 10)
) -> np.ndarray:
    """Round numbers at even steps that enclose a range."""
    return np.asarray(ticker.MaxNLocator(most_classes, steps=steps).tick_values(low, high))


def _labels(limits: np.ndarray) -> list[str]:
    # Ten digits hide the noise of a multiple such as 3 * 0.1, and 1250 does not read 1.25e+03.
    return [f"{limit:.10g}" for limit in limits]


def _along(name: str, positions: np.ndarray) -> list[str]:
    return [to_hex(colour) for colour in colormaps[name](positions)]


def add_legend(ax: Axes, scale: Scale, label: str) -> None:
    """Draw a scale under a map. That of a change has a row for significant changes, and one for the others."""
    rows = [scale.colours] if scale.faint is None else [scale.faint, scale.colours]
    # In inches, so that it is the same under a map of any shape.
    width, height, gap = 5.4, 0.13 * len(rows), 0.48 - 0.08 * len(rows)
    map_width, map_height = np.divide(ax.bbox.size, ax.figure.dpi)
    share = width / map_width
    bar = ax.inset_axes(((1 - share) / 2, -(gap + height) / map_height, share, height / map_height))
    bar.pcolormesh(np.array([to_rgba_array(colours) for colours in rows]))
    are_classes_named = len(scale.labels) == len(scale.colours)
    ticks = np.arange(len(scale.labels)) + (0.5 if are_classes_named else 1)
    bar.set_xticks(ticks, scale.labels)
    bar.set_yticks([])
    if scale.faint is not None:
        bar.set_yticks([0.5, 1.5], ["not significant", "significant at 5%"])
    bar.tick_params(labelsize=8)
    bar.tick_params(axis="y", length=0)
    bar.spines[:].set_linewidth(0.5)
    bar.set_xlabel(plain(label), fontsize=9)
