"""What all figures share."""

from __future__ import annotations

from pathlib import Path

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
