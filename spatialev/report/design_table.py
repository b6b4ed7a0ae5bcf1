"""A design table as text: a row for each duration and a column for each return period."""

from __future__ import annotations

import textwrap

import numpy as np
import pandas as pd

from spatialev.models.durations import duration_name

_WIDTH = 100


def is_intensity(table: pd.DataFrame) -> bool:
    """Whether a design table holds intensities, and not depths."""
    return str(table["units"].iloc[0]).endswith("/h")


def quantity(table: pd.DataFrame) -> str:
    """What a design table holds, with its units."""
    units = table["units"].iloc[0]
    if units not in ("mm", "in", "mm/h", "in/h"):
        return f"Level in {units or 'the units of the data'}"
    spelt = {"in": "inches", "in/h": "inches an hour"}.get(units, units)
    return f"{'Intensity' if is_intensity(table) else 'Depth'} in {spelt}"


def conditions(table: pd.DataFrame) -> list[str]:
    """What its rows hold for, in a few short lines."""
    row = table.iloc[0]
    return [f"Records of {row['years']}, {row['season']}; {row['climate']}", f"Windows: {row['window']}"]


def as_text(table: pd.DataFrame, confidence: float) -> str:
    """One site's table, indexed by duration and period or by duration alone, under what it says of itself."""
    convention = table["convention"].iloc[0]
    is_life = "period" in table
    meaning = f"that is passed with {convention}" if is_life else f"by return period in years ({convention})"
    title = f"{quantity(table)} {meaning}, with {100 * confidence:g}% intervals"
    lines = [textwrap.fill(line, _WIDTH) for line in (title, *conditions(table))]

    rows, names = [], []
    for hours, own in table.groupby("duration_hours"):
        rows.append([_rounded(level, level) for level in own["level"]])
        rows.append([f"{_rounded(row.lower, row.level)}-{_rounded(row.upper, row.level)}" for row in own.itertuples()])
        names += [duration_name(float(str(hours))), ""]
    periods = ["level"] if is_life else [f"{period:g}" for period in table.index.unique("period")]
    return "\n".join([*lines, "", pd.DataFrame(rows, names, periods).to_string()])


def _rounded(value: float, like: float) -> str:
    """A value with the decimals that give another three digits."""
    if not np.isfinite(value) or not like > 0:
        return "-"
    decimals = max(2 - int(np.floor(np.log10(like))), 0)
    return f"{value:.{decimals}f}"
