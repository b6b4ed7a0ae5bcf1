"""The colour scales of maps: classes with round limits, in colours that are safe for the colour-blind."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps, ticker
from matplotlib.collections import PathCollection
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap

from spatialev.report.style import RED, plain

# The one layer that holds 0 or 1.
FLAGS = "extrapolated"
# The classes cover these quantiles, so that a few extreme cells do not squeeze the rest into one colour.
_COVERED = [0.005, 0.995]
# In logs. A ratio's scale reaches at least 4% either way, so that a negligible change does not look large.
_LEAST_REACH = 0.04
# From about a doubling on, even steps in the ratio are too uneven in its log.
_WIDE_REACH = 0.7
# Classes on either side of a ratio of 1.
_N_RATIO_CLASSES = 5
# Levels that differ by more than this factor get classes that widen as they rise.
_WIDE_FACTOR = 3
# Ten in each decade, at nearly even steps of the log, over enough decades for data in any usual units.
_DECADES = 10.0 ** np.arange(-6, 9)
_WITHIN_A_DECADE = [1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8]
_ROUND_NUMBERS = np.outer(_DECADES, _WITHIN_A_DECADE).ravel()
# Bounds on the classes of a level. More would show finer detail, in colours and labels that are hard to tell apart.
_MOST_WIDENING_LIMITS = 14
_MOST_EVEN_CLASSES = 9


class Scale(NamedTuple):
    """The classes of a map and their colours.

    Attributes:
        limits: Of the classes, rising.
        colours: From which each class takes one, as does what lies beyond either end.
        names: Of the classes, for a layer of flags; None for one of amounts.
    """

    limits: np.ndarray
    colours: Colormap
    names: tuple[str, ...] | None = None

    @property
    def labels(self) -> list[str]:
        """The limits as text, with the fewest digits that tell them apart, and at least three."""
        attempts = (self._labels_with(digits) for digits in range(3, 13))
        return next(labels for labels in attempts if len(set(labels)) == len(labels))

    def _labels_with(self, digits: int) -> list[str]:
        rounded = [float(f"{limit:.{digits}g}") for limit in self.limits]
        # Written out again, so that 1250 does not read 1.25e+03.
        return [f"{limit:.12g}" for limit in rounded]

    @property
    def norm(self) -> BoundaryNorm:
        """What takes a value to the colour of its class."""
        return BoundaryNorm(self.limits, self.colours.N, extend="neither" if self.names else "both")


def scale_of(name: str, values: np.ndarray) -> Scale:
    """The scale that suits a layer of this name: of ratios, of levels, of their errors, or of flags."""
    if name == FLAGS:
        return Scale(np.array([-0.5, 0.5, 1.5]), ListedColormap(["#e6e6e6", RED]), ("within", "beyond"))
    known = values[np.isfinite(values)]
    low, high = np.quantile(known, _COVERED) if known.size else (1.0, 1.0)
    if name.startswith("ratio"):
        return Scale(_ratio_limits(low, high), colormaps["BrBG"])
    colours = "magma_r" if name.endswith("rmspe") else "YlGnBu"
    return Scale(_level_limits(low, high), colormaps[colours])


def _ratio_limits(low: float, high: float) -> np.ndarray:
    """Limits that mirror each other around 1, so that a halving is as dark as a doubling."""
    reach_down = abs(np.log(low))
    reach_up = abs(np.log(high))
    reach = max(reach_down, reach_up, _LEAST_REACH)
    if reach < _WIDE_REACH:
        rises = _even_limits(0, np.expm1(reach), _N_RATIO_CLASSES)
        above_one = 1 + rises[1:]
    else:
        logs = np.linspace(0, reach, _N_RATIO_CLASSES + 1)
        above_one = np.exp(logs[1:]).round(1)
    below_one = 1 / above_one[::-1]
    return np.r_[below_one, 1, above_one]


def _level_limits(low: float, high: float) -> np.ndarray:
    """Limits at even steps, or over a wide range at steps that widen as they rise."""
    if high > _WIDE_FACTOR * low > 0:
        limits = _ROUND_NUMBERS[(low <= _ROUND_NUMBERS) & (high >= _ROUND_NUMBERS)]
        stride = 1 + len(limits) // _MOST_WIDENING_LIMITS
        return limits[::stride]
    # A constant map still needs a range to divide.
    high = max(high, low * 1.01)
    return _even_limits(low, high, _MOST_EVEN_CLASSES)


def _even_limits(low: float, high: float, most_classes: int) -> np.ndarray:
    """Round numbers at even steps that enclose a range."""
    locator = ticker.MaxNLocator(most_classes, steps=[1, 2, 2.5, 5, 10])
    return np.asarray(locator.tick_values(low, high))


def units_of(layer: xr.DataArray) -> str:
    """The label of a layer's scale."""
    name = str(layer.name)
    if name == FLAGS:
        return "where they are beyond, the level is extrapolated"
    if "rmspe" in name:
        return "log units (0.1 is about 10%)"
    if name.startswith("ratio"):
        return "ratio (1 is no change)"
    return str(layer.attrs.get("units", "units of the data"))


def add_scale(image: PathCollection, scale: Scale, label: str) -> None:
    """Draw the colour bar under the map that holds ``image``."""
    bar = image.figure.colorbar(image, location="bottom", shrink=0.75, aspect=35, pad=0.02)
    bar.set_label(plain(label))
    if scale.names:
        bar.set_ticks(list(range(len(scale.names))), labels=scale.names, size=8)
    else:
        bar.set_ticks(scale.limits.tolist(), labels=scale.labels, size=8)
