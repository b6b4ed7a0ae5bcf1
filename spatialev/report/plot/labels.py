"""What the figures of one record share: units, legends, ticks and the names of coefficients."""

from __future__ import annotations

import math
import re
from typing import Literal

import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from spatialev.display import in_units
from spatialev.report.style import BLUE, band, dots

# In points.
_LEGEND_SIZE = 8
# The share of the data's range that a row of a legend takes, in a panel of a sheet.
_ROW_HEIGHT = 0.1
_PARAMETERS = {"location": "location", "log_scale": "log scale", "scale": "scale", "shape": "shape"}


def with_units(quantity: str, units: str) -> str:
    """The label of an axis, with the units if they are known.

    >>> with_units("level", "ft3/s"), with_units("level", "")
    ('level in ft³/s', 'level')
    """
    return in_units(quantity, re.sub(r"\b(m|ft)3\b", r"\1³", units))


def coefficient_label(name: str, units: str) -> str:
    """A coefficient's name in words, with its units where the data's and the name say what they are.

    >>> coefficient_label("log_scale_cos1", "mm"), coefficient_label("location[fire]", "EUR")
    ('log scale: cos1', 'location of fire in EUR')
    """
    stem = next((each for each in _PARAMETERS if name.startswith(each)), None)
    if stem is None:
        return name.replace("_", " ")
    words = _PARAMETERS[stem]
    term = name.removeprefix(stem)
    own_units = units if stem in ("location", "scale") else ""
    if term == "_t":
        return f"trend of the {words}" + (with_units("", own_units) + "\nfor each unit of t" if own_units else "")
    if term.startswith("_"):
        return f"{words}: {term[1:].replace('_', ' ')}"
    return with_units(f"{words} of {term[1:-1]}" if term else words, own_units)


def extremes_name(sign: int) -> str:
    """What the dots of a record's block extremes are called."""
    return "observed maxima" if sign > 0 else "observed minima"


def named_band(
    ax: Axes, x: ArrayLike, table: pd.DataFrame, name: str, confidence: float = 0.95, prefix: str = ""
) -> None:
    """Draw a band, for the legend to call by its coverage and this name."""
    band(ax, x, table, prefix, BLUE)
    ax.collections[-1].set_label(f"{100 * float(confidence):g}% {name}")


def named_dots(ax: Axes, x: ArrayLike, y: ArrayLike, name: str) -> None:
    """Draw observations, for the legend to call by this name."""
    dots(ax, x, y)
    ax.lines[-1].set_label(name)


def legend(ax: Axes, corner: Literal["upper left", "lower left", "best"] = "upper left", columns: int = 1) -> None:
    """Put the legend in a corner that the figure's kind leaves free, or in the ``best`` if that depends on the data."""
    # Without a frame, the dot in the legend would pass for an observation.
    ax.legend(loc=corner, ncols=columns, fontsize=_LEGEND_SIZE, framealpha=0.7, columnspacing=1, handlelength=1.5)


def legend_above(ax: Axes, columns: int = 2) -> None:
    """Put the legend in room that is made for it above the data, where no corner is sure to be free."""
    entries, _ = ax.get_legend_handles_labels()
    n_rows = math.ceil(len(entries) / columns)
    drawn = ax.dataLim
    ax.update_datalim([(drawn.x0, drawn.y1 + n_rows * _ROW_HEIGHT * drawn.height)])
    ax.autoscale_view()
    legend(ax, columns=columns)


def period_axis(ax: Axes) -> None:
    """Mark the usual return periods on a logarithmic x axis, or over many powers of ten only those."""
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.grid(linewidth=0.3, alpha=0.6)


def full_numbers(ax: Axes) -> None:
    """Write out the numbers of the y axis up to a billion, since a factor in its corner is easily missed."""
    formatter = ticker.ScalarFormatter(useOffset=False)
    formatter.set_powerlimits((-5, 9))
    ax.yaxis.set_major_formatter(formatter)


def whole_ticks(ax: Axes, x: pd.Index) -> None:
    """Keep the ticks of an x axis of years or lags whole, and few enough to stay apart."""
    if pd.api.types.is_numeric_dtype(x):
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10], integer=True))
    elif isinstance(x, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
