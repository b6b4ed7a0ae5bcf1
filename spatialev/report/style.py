"""What all figures share: colours, marks, labels, pages of panels, and the way to a file."""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeAlias

import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from spatialev.data.write import replacing
from spatialev.errors import InputError

# Okabe and Ito's colours, which stay apart for every common kind of colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
GREY = "#666666"
# Pale enough for dots and lines to show through.
BAND_ALPHA = 0.18
# In inches.
_TITLE_HEIGHT = 0.5
# Jupyter's own.
_NOTEBOOK_DPI = 100
FORMATS = ("png", "pdf", "svg")
# Journals refuse the Type 3 fonts that matplotlib puts in a PDF by default.
_EMBEDDED_FONTS: dict[Any, int] = {"pdf.fonttype": 42}

# A function that draws one panel of a page.
Panel: TypeAlias = Callable[[Axes], object]


def plain(text: object) -> str:
    """Users' text as matplotlib must be given it, lest two dollar signs be typeset as mathematics."""
    return str(text).replace("$", r"\$")


def percent_tick(percent: float) -> str:
    """The label of a change on an axis, with its sign."""
    return f"{percent:+g}%".replace("-", "\N{MINUS SIGN}") if round(percent, 9) else "0"


def format_of(path: Path) -> str:
    """Which of the ``FORMATS`` a figure's file is to have, by the end of its name."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"{path}: the name of a figure must end in .png, .pdf or .svg")
    return kind


def save(figure: Figure, path: Path, dpi: int = 200) -> None:
    """Write a figure in the format that its name ends in, so that the file is either whole or as it was."""
    kind = format_of(path)
    if kind != "png":
        with replacing(path) as temporary, rc_context(_EMBEDDED_FONTS):
            figure.savefig(temporary, format=kind, dpi=dpi)
        return
    layout = figure.get_layout_engine()
    if layout is not None:
        # To lay a figure out, savefig would first paint all its images once for nothing.
        figure.set_dpi(dpi)
        layout.execute(figure)
        figure.set_layout_engine(None)
    with replacing(path) as temporary:
        # Lighter compression than the usual 6 is quicker, for somewhat larger files.
        figure.savefig(temporary, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})


def _as_png(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=_NOTEBOOK_DPI)
    return content.getvalue()


def new_figure(size: tuple[float, float], layout: Literal["constrained"] | None = "constrained") -> Figure:
    """An empty one of so many inches, which a notebook shows. Jupyter does that unaided only once pyplot is in use."""
    figure = Figure(size, layout=layout)
    vars(figure)["_repr_png_"] = partial(_as_png, figure)
    return figure


def axes(ax: Axes | None) -> Axes:
    """The axes that were given, or new ones that pyplot shows."""
    if ax is not None:
        return ax
    # Only here, since figures that go straight to a file need neither pyplot nor a screen.
    import matplotlib.pyplot as plt

    _, new_axes = plt.subplots(layout="constrained")
    return new_axes


def diagonal(ax: Axes, through: float = 0) -> None:
    """Draw the line of equality. On log axes ``through`` must be positive, and is best among the data."""
    ax.axline((through, through), (through + 1, through + 1), color=GREY, linewidth=0.8)


def band(ax: Axes, x: ArrayLike, table: pd.DataFrame, prefix: str = "", colour: str = BLUE) -> None:
    """Shade between a table's columns ``lower`` and ``upper``, whose names may have a prefix."""
    lower = table[f"{prefix}lower"]
    upper = table[f"{prefix}upper"]
    ax.fill_between(x, lower, upper, color=colour, alpha=BAND_ALPHA, linewidth=0)


def dots(ax: Axes, x: ArrayLike, y: ArrayLike) -> None:
    """Draw observations as black dots."""
    ax.plot(x, y, ".", color="black", markersize=3.5)


def labelled(ax: Axes, title: str, x: str, y: str) -> Axes:
    """The axes, with a title and the labels of both."""
    ax.set(title=plain(title), xlabel=plain(x), ylabel=plain(y))
    return ax


def page(panels: Sequence[Panel], title: str, columns: int = 3, height: float = 3.3, width: float = 12) -> Figure:
    """A figure on which each function has drawn one panel.

    Args:
        panels: In reading order.
        title: Of the whole figure.
        columns: The number of panels in a row.
        height: Of each row, in inches.
        width: Of the whole figure, in inches.
    """
    n_rows = math.ceil(len(panels) / columns)
    figure = new_figure((width, height * n_rows + _TITLE_HEIGHT))
    figure.suptitle(plain(title))
    for number, draw in enumerate(panels, start=1):
        draw(figure.add_subplot(n_rows, columns, number))
    return figure
