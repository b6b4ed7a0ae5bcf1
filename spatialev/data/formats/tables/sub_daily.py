"""The rows of a table of sub-daily rain as steps of known length."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pandas as pd

from spatialev.data.formats.tables.service import Service, first_of
from spatialev.data.parsing.steps import MINUTES_A_DAY, Steps, count_summed, ends_steps, step_lengths
from spatialev.data.parsing.text import Table
from spatialev.options import ReadOptions

_HOUR = 60
_NO_FLAGS = "not ordered"


def steps_of(
    table: Table, rows: pd.DataFrame, service: Service, options: ReadOptions, notes: Counter[str], *, is_rate: bool
) -> Steps:
    """The steps of ``rows``, which have a ``station``, ``day``, ``minute`` and ``value``, and a position in the table.

    Args:
        is_rate: Whether the values are in mm a day, and so are not yet totals over their steps.
    """
    stamp = rows["day"].astype(np.int64) * MINUTES_A_DAY + rows["minute"]
    if service.wet_hours:
        column, opening, closing = service.wet_hours
        name = first_of(table.cells, column)
        flags = table.cells[name].astype(str).to_numpy()[rows.index] if name else _NO_FLAGS
        listed = pd.DataFrame({"station": rows["station"], "end": stamp, "value": rows["value"], "flag": flags})
        by_station = [_with_dry_hours(part, opening, closing) for _, part in listed.groupby("station", observed=True)]
        steps = Steps(table.name, pd.concat(by_station, ignore_index=True), options.day_ends)
        count_summed(steps, notes)
        return steps

    length = step_lengths(rows["station"], stamp, table.name)
    side = options.stamps or service.stamps
    are_ends = side == "end" if side else ends_steps(stamp, rows["minute"].to_numpy(), length)
    value = rows["value"] * length / MINUTES_A_DAY if is_rate else rows["value"]
    columns = {
        "station": rows["station"],
        "end": stamp if are_ends else stamp + length,
        "length": length,
        "value": value,
    }
    steps = Steps(table.name, pd.DataFrame(columns).drop_duplicates(), options.day_ends, are_ends)
    count_summed(steps, notes)
    return steps


def _with_dry_hours(listed: pd.DataFrame, opening: str, closing: str) -> pd.DataFrame:
    """Every hour of the months in which a station lists any: dry unless it is listed, or lies in a flagged gap."""
    listed = listed.sort_values("end", kind="stable").drop_duplicates(["end", "value", "flag"])
    months = np.unique((listed["end"].to_numpy() - 1).astype("datetime64[m]").astype("datetime64[M]"))
    edges = np.stack([months, months + np.timedelta64(1, "M")], axis=1).astype("datetime64[m]").astype(np.int64)
    ends = np.concatenate([np.arange(start + _HOUR, stop + 1, _HOUR) for start, stop in edges])
    by_end = listed.groupby("end")["value"]
    # Two rows for one hour close one gap and open the next, or contradict each other.
    value = by_end.first().where(by_end.size() == 1).reindex(ends, fill_value=0.0)

    # In a file without flags, an hour without a value may open a gap, and the next value be that gap's total.
    is_bare = listed["value"].isna() & (listed["flag"] == _NO_FLAGS)
    value[listed["end"][is_bare.shift(fill_value=False)]] = np.nan
    opens = listed["flag"].isin(list(opening)) | is_bare
    closes = listed["flag"].isin(list(closing))
    in_gap_after = pd.Series(np.select([opens, closes | listed["value"].notna()], [1, 0], np.nan)).ffill().fillna(0)
    position = np.searchsorted(listed["end"], ends, side="left")
    # A gap may have opened before the first row, or the row that opened it may be lost.
    next_closes = np.r_[closes, False][position]
    in_gap = np.r_[0, in_gap_after][position].astype(bool) | next_closes
    is_listed = np.isin(ends, listed["end"])
    columns = {
        "station": listed["station"].iloc[0],
        "end": ends,
        "length": _HOUR,
        "value": value.mask(in_gap & ~is_listed).to_numpy(),
    }
    return pd.DataFrame(columns)
