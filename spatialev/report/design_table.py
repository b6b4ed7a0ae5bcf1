"""A design table as text: a row for each duration and a column for each return period."""

from __future__ import annotations

import textwrap

import pandas as pd

from spatialev.digits import with_error
from spatialev.models.durations import duration_name

_WIDTH = 100
PREDICTIVE = "the level raised to allow for its own uncertainty, which is the one to design for"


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

    rows, predictive_rows, names = [], [], []
    for hours, own in table.groupby("duration_hours"):
        texts = rounded_levels(own)
        rows += [texts["level"].tolist(), (texts["lower"] + "-" + texts["upper"]).tolist()]
        predictive_rows.append(texts["predictive_level"].tolist())
        names.append(duration_name(float(str(hours))))
    periods = ["level"] if is_life else [f"{period:g}" for period in table.index.unique("period")]
    with_intervals = pd.DataFrame(rows, [label for name in names for label in (name, "")], periods).to_string()
    predictive = pd.DataFrame(predictive_rows, names, periods).to_string()
    return "\n".join([*lines, "", with_intervals, "", f"Predictive level: {PREDICTIVE}", "", predictive])


def rounded_levels(rows: pd.DataFrame) -> pd.DataFrame:
    """The levels of one site and duration as text.

    All have the digits that the best known of them supports, so that they line up and still rise with the period.
    """
    error = (rows["level"] * rows["log_rmspe"]).min()
    return rows[["level", "lower", "upper", "predictive_level"]].map(lambda value: with_error(value, error))
