"""The regional table for papers and pages. Names stay text in every form."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from spatialev.digits import with_error
from spatialev.errors import InputError
from spatialev.spatial.regions import WHOLE

_LATEX_ESCAPES = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}",
} | {sign: f"\\{sign}" for sign in "&%$#_{}"}  # fmt: skip
_MARKDOWN_SIGNS = re.compile(r"([\\`*_\[\]<>|&~$!#@])")
# The region and its place are set to the left, and the figures after them to the right.
_N_TEXT_COLUMNS = 2
# The published method takes its variances as known, so its 95% interval is the normal one.
_NORMAL_95 = 1.96
# An error in percent by which a change is rounded to whole percents.
_WHOLE_PERCENTS = 5


def percent(log_ratio: float, se: float) -> str:
    """A log ratio as a change in percent, with its sign and the digits that its standard error supports.

    >>> percent(0.0953, 0.02), percent(0.0953, 0.05), percent(-0.001, 0.05)
    ('+10.0%', '+10%', '0%')
    """
    # Whole percents are the coarsest, since tens would hide on which side of 0 a limit lies.
    digits = with_error(100 * np.expm1(log_ratio), min(100 * se, _WHOLE_PERCENTS))
    return f"+{digits}%" if float(digits) > 0 else f"{digits}%"


def _change(log_ratio: float, se: float, stars: str) -> str:
    if np.isnan(log_ratio):
        return ""
    return f"{percent(log_ratio, se)} {stars}".strip()


def interval(lower: float, upper: float, se: float) -> str:
    """Two limits of a log ratio in percent."""
    if np.isnan(lower):
        return ""
    return f"{percent(lower, se)} to {percent(upper, se)}"


def probability(p: float) -> str:
    """A p-value, with a third decimal where that may decide."""
    if np.isnan(p):
        return ""
    return "<0.001" if p < 0.001 else f"{p:.{3 if p < 0.1 else 2}f}"


def _readable_row(name: str, row: pd.Series) -> dict[str, str]:
    """One region's cells, by their headings. A region without a change shows its status there."""
    published = row["change_independent"]
    half_width = _NORMAL_95 * row["se_independent"]
    status = row["status"].replace("_", " ")
    return {
        "Region": name,
        "Place": row["place"],
        "Stations": f"{row['n_stations']:,}",
        "Change": _change(row["change"], row["se"], row["stars"]) or status,
        "95% interval": interval(row["lower"], row["upper"], row["se"]),
        "p": probability(row["p_value"]),
        "q": probability(row["q_value"]),
        "Published method": _change(published, row["se"], row["stars_independent"]),
        "Its interval": interval(published - half_width, published + half_width, row["se"]),
        "GWA": _change(row["gwa"], row["se"], row["gwa_stars"]),
    }


def with_a_change(regions: pd.DataFrame) -> pd.DataFrame:
    """A regional table without its empty rows. That of the whole area stays, for its status."""
    return regions[regions["change"].notna() | (regions.index == WHOLE)]


def readable(regions: pd.DataFrame) -> pd.DataFrame:
    """The regional table with every cell as text, and with changes in percent and 95% intervals."""
    rows = [_readable_row(str(name), row) for name, row in regions.iterrows()]
    table = pd.DataFrame(rows)
    if "per_unit" in regions:
        # With a covariate, its effect per unit is the finding, so it comes before the change.
        position = table.columns.get_loc("Change")
        effects = [_change(row.per_unit, row.per_unit_se, row.stars) for row in regions.itertuples()]
        intervals = [interval(row.per_unit_lower, row.per_unit_upper, row.per_unit_se) for row in regions.itertuples()]
        table.insert(position, "For each unit", effects)
        table.insert(position + 1, "Its 95% interval", intervals)
    return table


def typeset(regions: pd.DataFrame, kind: str) -> str:
    """The regional table as the source text of ``"markdown"`` or ``"latex"``."""
    table = readable(regions)
    headings = [_on_one_line(heading) for heading in table.columns]
    rows = table.map(_on_one_line).to_numpy().tolist()
    if kind == "markdown":
        return _markdown(headings, rows)
    if kind == "latex":
        return _latex(headings, rows)
    raise InputError(f"the format must be markdown or latex, not {kind!r}")


def _on_one_line(cell: str) -> str:
    return " ".join(cell.split())


def _markdown(headings: list[str], rows: list[list[str]]) -> str:
    n_figures = len(headings) - _N_TEXT_COLUMNS
    alignments = ["---"] * _N_TEXT_COLUMNS + ["---:"] * n_figures
    return "\n".join(_markdown_line(cells) for cells in [headings, alignments, *rows])


def _markdown_line(cells: list[str]) -> str:
    escaped = [_MARKDOWN_SIGNS.sub(r"\\\1", cell) for cell in cells]
    return f"| {' | '.join(escaped)} |"


def _latex(headings: list[str], rows: list[list[str]]) -> str:
    n_figures = len(headings) - _N_TEXT_COLUMNS
    alignments = "l" * _N_TEXT_COLUMNS + "r" * n_figures
    *regions, union = [_latex_line(cells) for cells in rows]
    rule = r"\hline"
    opening = rf"\begin{{tabular}}{{{alignments}}}"
    lines = [opening, rule, _latex_line(headings), rule, *regions, rule, union, rule, r"\end{tabular}"]
    return "\n".join(lines)


def _latex_line(cells: list[str]) -> str:
    escapes = str.maketrans(_LATEX_ESCAPES)
    escaped = [cell.translate(escapes) for cell in cells]
    return " & ".join(escaped) + r" \\"
