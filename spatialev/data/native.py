"""Gauges' sub-daily rain at its own step, without summing it to days."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.data import limits
from spatialev.data.parsing.observations import Observations, day_range
from spatialev.data.parsing.steps import MINUTES_A_DAY, Steps
from spatialev.errors import InputError, some
from spatialev.options import ReadOptions


def native_network(pieces: list[Observations], options: ReadOptions, notes: Counter[str]) -> xr.DataArray:
    """``(station, time)`` with the total over each step, at the time at which the step ends.

    Raises:
        InputError: If a file is daily, the stations differ in their steps, or a step has two values.
    """
    daily = [piece.source for piece in pieces if piece.steps is None]
    if daily:
        raise InputError(f"{some(daily)} has daily values, and other files have shorter steps; read them apart")
    if len({piece.units for piece in pieces}) > 1:
        raise InputError("only some of the files say their units; give --units, or read them apart")
    steps = Steps.joined([piece.steps for piece in pieces if piece.steps is not None])
    rows = steps.rows.dropna(subset="value")
    if options.years:
        first, last = day_range(options.years)
        rows = rows[rows["end"].between(first * MINUTES_A_DAY + 1, (last + 1) * MINUTES_A_DAY)]
    if rows.empty:
        raise InputError(f"{steps.source}: no values" + (" in those years" if options.years else ""))
    lengths = rows["length"].unique()
    if len(lengths) > 1 or (rows["end"] % lengths[0]).nunique() > 1:
        raise InputError(f"the steps differ in their times or lengths ({some(lengths)} minutes); read them apart")
    length = int(lengths[0])

    is_repeated = rows.duplicated(["station", "end"])
    if is_repeated.any() and options.duplicates == "error":
        station, end = rows.loc[is_repeated, ["station", "end"]].iloc[0]
        raise InputError(
            f"{steps.source}: {station} has two values for {np.datetime64(int(end), 'm')}; see --duplicates"
        )
    if is_repeated.any():
        notes[f"steps given with different values, of which the {options.duplicates} was kept"] += int(
            is_repeated.sum()
        )
        rows = rows.groupby(["station", "end"], observed=True, as_index=False).agg({"value": options.duplicates})

    ids = pd.Index(sorted(steps.rows["station"].unique()), dtype=object)
    ends = np.arange(rows["end"].min(), rows["end"].max() + 1, length)
    limits.check("station-days in memory", len(ids) * len(ends), "step='native', counting each step as a day")
    values = np.full((len(ids), len(ends)), np.nan)
    values[ids.get_indexer(rows["station"]), (rows["end"] - ends[0]) // length] = rows["value"]
    coordinates = {"station": ids.to_numpy(), "time": ends.astype("datetime64[m]").astype("datetime64[s]")}
    attributes = {"units": pieces[0].units, "annual": 0, "step_minutes": length}
    return xr.DataArray(values, coordinates, dims=("station", "time"), name="rain", attrs=attributes)
