"""What every reader of gauge files gives, and how the pieces become one array."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from spatialev.data.parsing.steps import MINUTES_A_DAY, SHORT_DAYS, Steps
from spatialev.data.parsing.units import MILLIMETRES
from spatialev.errors import InputError

# The most rain measured in one day anywhere is 1,825 mm.
MOST_RAIN_MM = 2000
# NumPy counts its dates from the start of this year.
EPOCH_YEAR = 1970
# The last year with four digits.
LAST_YEAR = 9999
# One reading may differ in its last bits after conversion from other units. This is far above that rounding, and far
# below what a gauge resolves.
_SAME_VALUE_RTOL = 1e-9
# In mm. Codes for a trace are small, such as -1 and -0.1, and those for a missing value are not.
_LEAST_TRACE_CODE = -5


class NotData(InputError):
    """A file that holds no daily values. Found in a folder or archive it is passed over, with a note."""


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows of station, day and value from one file.

    Attributes:
        source: The file, as messages name it.
        ids: The stations' ids.
        station: ``(rows,)`` positions in ``ids``.
        day: ``(rows,)`` days since 1970-01-01.
        value: ``(rows,)``, NaN where a day is listed as missing.
        units: Those of the values; empty if unknown. Values in mm must be possible as a day's rain.
        notes: How many values were dropped or changed, by reason.
        places: ``lon``, ``lat`` and ``name`` by station, as far as the file gives them.
        annual: Whether these are annual peaks, and not daily values.
        service: The weather service whose ids these are; empty if that is not known.
        steps: The sub-daily values that were summed to these days, or those of them that are still needed.
        label: For values of unknown units, those that their column's name ends in, if any.
    """

    source: str
    ids: Sequence[str]
    station: np.ndarray
    day: np.ndarray
    value: np.ndarray
    units: str = MILLIMETRES
    notes: Counter[str] = field(default_factory=Counter)
    places: pd.DataFrame | None = None
    annual: bool = False
    service: str = ""
    steps: Steps | None = None
    label: str = ""

    @classmethod
    def of_steps(cls, steps: Steps, units: str, notes: Counter[str]) -> Observations:
        """The sums of sub-daily values over whole days."""
        rows = steps.rows
        if units == MILLIMETRES and (rows["value"] < 0).any():
            # A code would otherwise vanish in its day's sum.
            negative = rows[rows["value"] < 0]
            day = negative["end"].to_numpy() // MINUTES_A_DAY
            cls(steps.source, list(negative["station"]), np.arange(len(day)), day, negative["value"].to_numpy())
        sums = steps.sums()
        station, ids = pd.factorize(sums.index.get_level_values("station"))
        day = sums.index.get_level_values("day").to_numpy()
        notes[SHORT_DAYS] += int(sums.isna().sum())
        return cls(steps.source, list(ids), station, day, sums.to_numpy(), units, notes, steps=steps)

    def __post_init__(self) -> None:
        if self.units != MILLIMETRES:
            return
        impossible = np.flatnonzero((self.value < 0) | (self.value > MOST_RAIN_MM))
        if not impossible.size:
            return
        row = impossible[0]
        station = self.ids[self.station[row]]
        date = self.day[row].astype("datetime64[D]")
        if self.value[row] < _LEAST_TRACE_CODE or self.value[row] > 0:
            remedy = "If it is a code for missing, name it with --missing; otherwise check --units"
        else:
            remedy = "Such a number is often the code for a trace. Look it up in the file's legend, and see --trace"
        raise InputError(
            f"{self.source}: {self.value[row]:g} mm at {station} on "
            f"{date} cannot be a day's rain ({impossible.size} such values). {remedy}"
        )

    def within(self, years: tuple[int, int] | None) -> Observations:
        """The rows of some years, in as little memory as they can take."""
        keep: slice | np.ndarray = slice(None)
        if years is not None:
            first, last = day_range(years)
            keep = (self.day >= first) & (self.day <= last)
        smallest_type = np.min_scalar_type(len(self.ids))
        station = self.station[keep].astype(smallest_type)
        day = self.day[keep].astype(np.int32)
        return replace(self, station=station, day=day, value=self.value[keep])


def within_totals(
    station: np.ndarray, day: np.ndarray, of_station: np.ndarray, last_day: np.ndarray, n_days: np.ndarray
) -> np.ndarray:
    """Which rows fall on a day of a total over several days, given each total's station, last day and length."""
    if not n_days.size:
        return np.zeros(len(day), bool)
    back = np.arange(n_days.sum()) - np.repeat(n_days.cumsum() - n_days, n_days)
    # One whole number stands for a station and a day. A total's station is -1 if it has no rows.
    n_stations = int(max(station.max(initial=0), of_station.max())) + 2
    covered_days = np.repeat(last_day, n_days).astype(np.int64) - back
    covered = n_stations * covered_days + np.repeat(of_station, n_days)
    return np.isin(n_stations * day.astype(np.int64) + station, covered)


def day_range(years: tuple[int, int]) -> tuple[int, int]:
    """The first and last day of a period, counted from 1970-01-01."""
    first_year, last_year = years
    since_epoch = np.array([first_year, last_year + 1]) - EPOCH_YEAR
    first_day, day_after = _first_days(since_epoch.astype("datetime64[Y]"))
    return int(first_day), int(day_after) - 1


def days_of(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Days since 1970-01-01, and whether each date exists. The arguments broadcast against each other."""
    months = (year.astype(np.int64) - EPOCH_YEAR) * 12 + month - 1
    months = months.astype("datetime64[M]")
    month_start = _first_days(months)
    month_length = _first_days(months + np.timedelta64(1, "M")) - month_start
    is_year = (year >= 1) & (year <= LAST_YEAR)
    is_month = (month >= 1) & (month <= 12)
    is_day = (day >= 1) & (day <= month_length)
    return month_start + day - 1, is_year & is_month & is_day


def _first_days(periods: np.ndarray) -> np.ndarray:
    """The first day of each month or year, counted from 1970-01-01."""
    return periods.astype("datetime64[D]").astype(np.int64)


def place(values: np.ndarray, ids: pd.Index, first: int, piece: Observations, rule: str, notes: Counter[str]) -> None:
    """Write a piece into the array of a network, and settle days that come twice.

    Args:
        values: ``(stations, days)``, contiguous, and NaN where nothing has been written yet.
        ids: The stations of its rows. The piece's other stations are passed over.
        first: The day of its first column, counted from 1970-01-01.
        piece: What is to be written.
        rule: What to keep of different values for one day: "first", "last", "max" or "mean"; or "error".
        notes: Counts the days that came twice.

    Raises:
        InputError: If a day has two different values and the rule is "error".
    """
    n_days = values.shape[1]
    flat = values.reshape(-1)
    row = ids.get_indexer(piece.ids)[piece.station]
    is_wanted = ~np.isnan(piece.value) & (row >= 0)
    cell = (row * n_days + (piece.day - first))[is_wanted]
    value = piece.value[is_wanted]
    is_taken = ~np.isnan(flat[cell])
    if not is_taken.any() and _are_distinct(cell):
        flat[cell] = value
        return

    # What is there already goes in front, so that "first" and "last" follow the order of the files.
    earlier = np.unique(cell[is_taken])
    candidates = pd.Series(np.r_[flat[earlier], value])
    by_cell = candidates.groupby(np.r_[earlier, cell])
    low, high = by_cell.min(), by_cell.max()
    differs = ~np.isclose(low, high, rtol=_SAME_VALUE_RTOL, atol=0)
    n_different = int(differs.sum())
    if n_different and rule == "error":
        clash = int(low.index[differs][0])
        station, day = divmod(clash, n_days)
        date = np.datetime64(first + day, "D")
        remedy = "Correct the data, or choose with --duplicates first, last, max or mean"
        if by_cell.size().median() > 1 and not is_taken.any() and n_different > 1:
            remedy = (
                "Most days come several times, so the rows may be hours, gauges or variables. Give the column that "
                "tells them apart a usual name, such as hour, or name it with --station-column"
            )
        raise InputError(
            f"{piece.source}: {ids[station]} has two values for {date}, "
            f"{low.loc[clash]:g} and {high.loc[clash]:g} ({n_different} such days). {remedy}"
        )
    is_repeat = (by_cell.size() > 1) & ~differs
    notes["days given more than once with one value, kept once"] += int(is_repeat.sum())
    notes[f"days given with different values, of which the {rule} was kept"] += n_different
    flat[low.index] = low if rule == "error" else by_cell.agg(rule)


def _are_distinct(cell: np.ndarray) -> bool:
    # Most files are in order already, which spares the sort.
    if np.all(cell[1:] > cell[:-1]):
        return True
    gaps = np.diff(np.sort(cell))
    return bool(np.all(gaps > 0))
