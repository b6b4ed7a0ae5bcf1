"""What all figures share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatialev.data.write import replacing

# Okabe and Ito's colours, which stay apart for every common kind of colour blindness.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#666666"


def plain(text: object) -> str:
    """Users' text as matplotlib must be given it, lest two dollar signs be typeset as mathematics."""
    return str(text).replace("$", r"\$")


def save(figure: Figure, path: Path, dpi: int = 200) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})


def axes(ax: Axes | None) -> Axes:
    """Those given, or new ones that pyplot shows."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def diagonal(ax: Axes, through: float = 0) -> None:
    ax.axline((through, through), (through + 1, through + 1), color=GREY, linewidth=0.8)


def band(ax: Axes, x: Any, table: pd.DataFrame, prefix: str = "", colour: str = BLUE) -> None:
    ax.fill_between(x, table[f"{prefix}lower"], table[f"{prefix}upper"], color=colour, alpha=0.18, linewidth=0)


def dots(ax: Axes, x: Any, y: Any) -> None:
    ax.plot(x, y, ".", color="black", markersize=3.5)


def labelled(ax: Axes, title: str, x: str, y: str) -> Axes:
    ax.set(title=plain(title), xlabel=plain(x), ylabel=plain(y))
    return ax


def page(panels: Sequence[Callable[[Axes], Any]], title: str, columns: int = 3, height: float = 3.3) -> Figure:
    """A figure on which each function has drawn one panel."""
    rows = -(-len(panels) // columns)
    figure = Figure((12, height * rows + 0.5), layout="constrained")
    figure.suptitle(plain(title))
    for number, panel in enumerate(panels, start=1):
        panel(figure.add_subplot(rows, columns, number))
    return figure
