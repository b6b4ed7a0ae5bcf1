"""Which columns of a table hold its values, and whether they are stations."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.data.formats.tables.flags import is_flag_column
from spatialev.data.parsing import columns, units
from spatialev.data.parsing.observations import NotData
from spatialev.data.parsing.text import Table
from spatialev.data.parsing.words import is_rain_word, words_of
from spatialev.errors import InputError, some
from spatialev.missing_codes import NEGATIVE_CODES
from spatialev.options import ReadOptions

_DESCRIPTIVE = (
    "station", "date", "year", "month", "day", "doy", "lon", "lat", "name", "elevation", "units", "remark", "element",
)  # fmt: skip
# A table with only these has no rain, even if it has just one.
_USUAL_WEATHER = {
    "tmax", "tmin", "tavg", "tobs", "tmean", "temp", "maxt", "mint", "avgt", "snow", "snwd", "snowdepth", "awnd",
}  # fmt: skip
_OTHER_WEATHER = re.compile(
    r"t(max|min|avg|obs|mean|med|emp|emperatur[ae]?|as|asmax|asmin|x|n|g|m|dew|d)|(max|min|avg|mean)t(p|emp)?|snwd|swe"
    r"|snow(fall|depth)?|awnd|wind(speed)?|wdsp|ws|wd|gust|humidity|rhum|rh|press?(ure)?|slp|msl|ps|sun(shine)?|srad"
    r"|radiation|evap(oration)?|pet|dew(point)?|clouds?"
)
_OVER_STATIONS = {"total", "sum", "mean", "average", "avg", "median", "max", "min"}
# Beside a word for rain, these make a column something else than its amount.
_NOT_AMOUNTS = re.compile(
    r"hours|prob\w*|type|form|kind|dur\w*|max\w*|intens\w*|rate|normal|anomaly|cum\w*|ytd|mtd|cover"
)
# And these leave it the same quantity.
_FILLERS = {"total", "tot", "sum", "amount", "daily", "depth", "liquid"}
_LIKE_STATION_ID = re.compile(r"[A-Z]{0,4}[\dA-Z]*\d{3,}")
_WITH_BRACKETS = re.compile(r"(?P<subject>.+?)\s*[(\[](?P<remark>.+)[)\]]")
# So many rows show what kind of values a column has, and fewer do not.
_SAMPLE_ROWS = 2000
_LEAST_ROWS = 20
# Rain is 0 on at least this share of days, even where it is wettest.
_DRY_SHARE = 0.1
# A column with more distinct numbers holds no codes.
_MOST_CODES = 10


class ValueColumns(NamedTuple):
    """The columns of a table that hold its values.

    Attributes:
        names: As the header spells them.
        is_wide: Whether each is a station. Otherwise there is only one.
    """

    names: list[str]
    is_wide: bool


def find_value_columns(
    table: Table, taken: set[str | None], options: ReadOptions, notes: Counter[str], *, stem: str, is_long: bool
) -> ValueColumns:
    """The columns of values: the user's, else the one named for rain, else all that are left if they are alike.

    Args:
        table: Daily data.
        taken: The columns that hold the dates and the stations.
        options: Its ``variable`` and ``wide`` are used.
        notes: Says so if the choice was not plain.
        stem: The file's name, which may be that of its variable.
        is_long: Whether a column names the stations, so that the others are not stations.

    Raises:
        NotData: If there is only other weather.
        InputError: If the choice is in doubt.
    """
    repeated = sorted(name for name in table.repeated if not is_descriptive(name))
    has_rain = any(map(units.is_rain_column, table.cells))
    in_doubt = [name for name in repeated if units.is_rain_column(name) or not has_rain]
    if in_doubt and not options.variable:
        name = in_doubt[0]
        raise InputError(f"{table.name} has more than one column named {name}; give --variable '{name}' or '{name} #2'")
    chosen = _chosen(table, taken, options, notes, is_long=is_long)
    if table.delimiter == " ":
        _refuse_shifted(table, chosen)
    is_unnamed = not options.variable and not any(map(units.is_rain_column, chosen.names))
    if is_unnamed and table.is_among_others and _is_other_weather(stem) and not units.is_rain_column(stem):
        raise NotData(f"{table.name} is named for other weather than rain")
    return chosen


def _chosen(
    table: Table, taken: set[str | None], options: ReadOptions, notes: Counter[str], *, is_long: bool
) -> ValueColumns:
    free = [name for name in table.cells if name not in taken]
    if options.wide:
        stations = [name for name in free if not columns.is_kind(name, "year", "month", "day")]
        return ValueColumns(stations, is_wide=True)
    if options.variable is not None:
        given = columns.find(table.cells, "value", options.variable, table.name)
        return ValueColumns([given or ""], is_wide=False)

    candidates = [name for name in free if name and not is_descriptive(name)]
    rain = _amounts_of_rain([name for name in candidates if units.is_rain_column(name)], notes)
    if len(rain) == 1:
        _refuse_rivals(table, rain[0], candidates, is_long=is_long)
        return ValueColumns(rain, is_wide=False)
    if not rain:
        generic = [name for name in candidates if columns.is_kind(name, "value")]
        if generic:
            return ValueColumns(generic[:1], is_wide=False)
        is_usual_weather = any(columns.key(name) in _USUAL_WEATHER for name in candidates)
        if is_usual_weather or (len(candidates) > 1 and any(map(_is_other_weather, candidates))):
            raise NotData(
                f"{table.name} has no precipitation column, only {some(candidates)}; --variable reads one of those"
            )
    if len(candidates) == 1:
        is_named_like_station = bool(_LIKE_STATION_ID.fullmatch(candidates[0]))
        return ValueColumns(candidates, is_wide=is_named_like_station and not is_long)
    if candidates and all(name.startswith(columns.UNNAMED) for name in candidates):
        return _only_like_rain(table, candidates, notes)

    is_partly_rain = 0 < len(rain) < len(candidates)
    if is_long or not candidates or is_partly_rain or not _are_stations(table, candidates):
        raise _in_doubt(table, candidates, is_long=is_long)
    return ValueColumns(_stations_among(table, candidates, free, notes), is_wide=True)


def _refuse_rivals(table: Table, rain: str, candidates: list[str], *, is_long: bool) -> None:
    """Refuse the one column that is named for rain, if others may be the rain that is wanted."""
    others = [name for name in candidates if not units.is_rain_column(name) and not _is_other_weather(name)]
    rivals = [name for name in others if _is_like_rain(table.cells[name])]
    words = words_of(rain)
    is_no_amount = any(map(_NOT_AMOUNTS.fullmatch, words))
    # A place may be called Regen, and a sum over the gauges "total rain".
    is_plainly_rain = units.units_of_column(rain) and not _own_words(rain) and not _OVER_STATIONS & set(words)
    may_be_among_stations = not is_long and len(rivals) > 1 and not is_plainly_rain
    if (rivals and is_no_amount) or (may_be_among_stations and len(rivals) == len(others)):
        raise _in_doubt(table, [rain, *rivals], is_long=is_long)


def _in_doubt(table: Table, names: list[str], *, is_long: bool) -> InputError:
    if_wide = "" if is_long else ", or give --wide if each is a station"
    return InputError(
        f"{table.name}: the values may be under any of [{some(names, 12)}]; choose with --variable{if_wide}"
    )


def _stations_among(table: Table, candidates: list[str], free: list[str], notes: Counter[str]) -> list[str]:
    """The columns of a wide table but those of sums. One that is like a station's and has another name is refused."""
    set_aside = [name for name in free if name and name not in candidates and not columns.is_kind(name, "doy")]
    doubtful = [
        name for name in set_aside if _is_like_rain(table.cells[name]) and table.cells[name].nunique() > _MOST_CODES
    ]
    if doubtful:
        raise _in_doubt(table, [*doubtful, *candidates], is_long=False)
    sums = [name for name in candidates if columns.key(name) in _OVER_STATIONS]
    notes["columns of totals or averages, passed over"] += len(sums)
    return [name for name in candidates if name not in sums] or sums


def is_descriptive(name: str) -> bool:
    """Whether a column says where, when or how good, and so holds no values."""
    return columns.is_kind(name, *_DESCRIPTIVE) or is_flag_column(name)


def _is_other_weather(name: str) -> bool:
    words = words_of(name)
    # Such as T2M and WS10M.
    is_at_a_height = len(words) > 2 and words[1] in ("2", "10", "50") and words[2] == "m"
    short_words = [word for word in words if word not in ("daily", "mean", "max", "min", "air", "c", "f")]
    return is_at_a_height or any(_OTHER_WEATHER.fullmatch(word) for word in (columns.key(name), *short_words[:1]))


def _amounts_of_rain(names: list[str], notes: Counter[str]) -> list[str]:
    """Of the columns that are named for rain, those that hold its amount; only the total, if rain is a part of it."""
    if len(names) < 2:
        return names
    amounts = [name for name in names if not any(map(_NOT_AMOUNTS.fullmatch, words_of(name)))]
    totals = [name for name in amounts if not any(word.startswith("rain") for word in words_of(name))]
    if len(amounts) > 1 and len(totals) == 1 and not any(map(_own_words, amounts)):
        notes[f"files whose column {totals[0]!r} is read, since rain alone leaves out snow"] += 1
        return totals
    return amounts


def _own_words(name: str) -> list[str]:
    """The words of a name that could tell one station from another."""
    words = words_of(without_units(name))
    return [word for word in words if not is_rain_word(word) and word not in _FILLERS and not units.is_rain_unit(word)]


def _is_like_rain(column: pd.Series) -> bool | None:
    """Whether a column is often 0 and never below; None if it has too few numbers to tell."""
    texts = column.iloc[:_SAMPLE_ROWS].astype(str).str.replace(",", ".")
    numbers = pd.to_numeric(texts, errors="coerce").dropna().to_numpy(float)
    numbers = numbers[~np.isin(numbers, [*NEGATIVE_CODES, -99])]
    if len(numbers) < _LEAST_ROWS:
        return None
    return bool(numbers.min() >= 0 and (numbers == 0).mean() >= _DRY_SHARE)


def _only_like_rain(table: Table, names: list[str], notes: Counter[str]) -> ValueColumns:
    """Among columns without names, the only one that can be rain."""
    like_rain = [name for name in names if _is_like_rain(table.cells[name])]
    if len(like_rain) != 1:
        raise InputError(
            f"{table.name} has no header, and its rain may be under any of [{some(like_rain or names, 12)}]; choose "
            "with --variable, or give --wide if each is a station"
        )
    notes[f"files without a header whose {like_rain[0]} is read, as the only one that is like rain"] += 1
    return ValueColumns(like_rain, is_wide=False)


def _are_stations(table: Table, names: list[str]) -> bool:
    """Whether columns are one quantity at several places, and not several quantities."""
    if all(re.search(r"\d\d", name) or name.isdigit() for name in names):
        return True
    remarks = {name.removeprefix(without_units(name)).strip() for name in names}
    has_other_units = any(re.search(r"[(\[].*([°%/]|pa\b|deg).*[)\]]", without_units(name), re.I) for name in names)
    is_one_quantity = not all(map(_own_words, names)) and any(map(units.is_rain_column, names))
    if is_one_quantity or (has_other_units and len({name[name.find("(") :] for name in names}) > 1):
        return False
    if remarks != {""} and "" not in remarks:
        return True
    kinds = {_is_like_rain(table.cells[name]) for name in names} - {None}
    # Abbreviations that are not like rain are those of variables.
    are_abbreviations = all(len(name) <= 4 for name in names) and any(len(name) > 1 for name in names)
    return len(kinds) < 2 and not (kinds == {False} and are_abbreviations)


def _refuse_shifted(table: Table, chosen: ValueColumns) -> None:
    """Refuse rows between spaces that lack a cell, since those after the gap have moved to the left."""
    cells = table.cells
    last = cells.columns[-1]
    is_short = (cells[last] == "").to_numpy()
    may_lack_last = table.has_false_days or is_flag_column(last) or chosen.names == [last]
    if is_short.any() and not may_lack_last:
        raise InputError(
            f"{table.where(int(is_short.argmax()))} has fewer cells than the header, and between spaces it is not "
            "known which is empty; fill it with a code such as NA"
        )


def without_units(name: str) -> str:
    """A column's name without the units of rain in brackets that may end it.

    >>> without_units("Boulder (mm)"), without_units("Boulder (airport)")
    ('Boulder', 'Boulder (airport)')
    """
    match = _WITH_BRACKETS.fullmatch(name)
    if match and units.is_rain_unit(match["remark"]):
        return match["subject"]
    return name
