"""USGS daily values (RDB or WaterML JSON) and annual peaks (RDB)."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialev.data.parsing import units
from spatialev.data.parsing.dates import NO_DAY, parse_dates
from spatialev.data.parsing.numbers import parse_numbers
from spatialev.data.parsing.observations import NotData, Observations, days_of
from spatialev.data.parsing.text import Table, distinct, read_cells
from spatialev.errors import InputError, some
from spatialev.options import ReadOptions

_HEADER = re.compile(rb"^agency_cd\tsite_no\t.*$", re.MULTILINE)
_FIELD_WIDTHS = re.compile(rb"(\d*[sdn]\t?)+\s*")
_SITE_COMMENT = re.compile(r"^#\s+USGS (\d+) (.+?)\s*$", re.MULTILINE)
_SITE_NUMBER = r"\d{7,15}"
_PEAK_DATE = r"^([0-9]{4})(?:-([0-9]{2}))?(?:-([0-9]{2}))?$"
# A column of daily values is named [id_]parameter_statistic.
_SERIES = re.compile(r"(?:\d+_)?(\d{5})_(\d{5})")

# Only the start of a file is searched, so that large files of other formats are told quickly. An RDB header comes after
# comments that list every site, and so may lie far in; WaterML names its type within the first lines.
_RDB_HEADER_BYTES = 200_000
_JSON_BRACE_BYTES = 100
_WATERML_TYPE_BYTES = 2000
# Rows may leave off empty fields at their end. One with this many tabs has got to the sixth, a peak's codes.
_ENOUGH_TABS = 5

# The codes of parameters, and then of statistics.
_DISCHARGE = "00060"
RAIN = "00045"
_STAGE = "00065"
_MEAN = "00003"
_SUM = "00006"
_UNITS = {_DISCHARGE: "ft3/s", _STAGE: "ft"}
# Words that stand in for a value, such as those for ice or a failure of the equipment.
_CONDITIONS = ("ice", "eqp", "ssn", "dis", "bkw", "rat", "mnt", "fld", "dry", "zfl", "pr", "***", "tst", "pmp")
# Peaks that were not part of a systematic record: historic and opportunistic ones.
_UNSYSTEMATIC = {"7": "historic", "O": "opportunistic"}
_PEAK_CODES = {
    "1": "peaks that are the mean of a day, kept",
    "A": "peaks whose year is unknown or inexact, kept",
    "C": "peaks affected by towns, mines, farming or channels, kept",
    "3": "peaks raised by a dam failure, kept",
    "4": "peaks that were below the value given, kept at that value",
    "5": "peaks affected by regulation or diversion, kept",
    "6": "peaks affected by regulation or diversion, kept",
    "8": "peaks that were above the value given, kept at that value",
}

# The rows of each of a site's series, by the name that its column would have in an RDB file.
_SiteSeries = dict[str, list[dict[str, str]]]


def is_rdb(text: bytes) -> bool:
    """Whether a text has the header of the USGS's tab-delimited files."""
    return bool(_HEADER.search(text[:_RDB_HEADER_BYTES]))


def is_waterml(text: bytes) -> bool:
    """Whether a text begins like the JSON of the daily values service."""
    is_json = text[:_JSON_BRACE_BYTES].lstrip().startswith(b"{")
    return is_json and b"timeSeries" in text[:_WATERML_TYPE_BYTES]


def choose_series(series: list[str], options: ReadOptions, where: str) -> str:
    """The series to read: the user's, else mean discharge, else daily rain, else the only one."""
    if options.variable:
        matches = _with_codes(series, options.variable)
    else:
        discharge = _with_codes(series, f"{_DISCHARGE}_{_MEAN}")
        rain = _with_codes(series, f"{RAIN}_{_SUM}")
        matches = discharge or rain or series
    if len(matches) != 1:
        raise InputError(f"{where} has the series [{some(series, 12)}]; choose one with --variable")
    return matches[0]


def _with_codes(series: list[str], codes: str) -> list[str]:
    """The series whose names hold these codes whole."""
    return [name for name in series if f"_{codes}_" in f"_{name}_"]


def _daily(table: Table, column: str, options: ReadOptions, places: pd.DataFrame | None) -> Observations:
    """The daily values of one series. Rain is converted to mm, and all else keeps its units."""
    notes: Counter[str] = Counter()
    text = table.cells[column].astype(str)
    is_condition = text.str.lower().str.lstrip("_").isin(_CONDITIONS)
    notes["days with a word such as Ice for a value"] += int(is_condition.sum())
    measured = replace(table, cells=table.cells[~is_condition])
    value = np.full(len(text), np.nan)
    value[~is_condition] = parse_numbers(measured, measured.cells[column], options, notes, mark=".")

    day = parse_dates(table, table.cells["datetime"], "ymd", notes)
    station, ids = _sites(table, day)
    *_, parameter, _statistic = column.split("_")
    if parameter == RAIN:
        value = units.to_millimetres(value, "in")
        unit = units.MILLIMETRES
    else:
        unit = _UNITS.get(parameter, units.UNKNOWN)
    return Observations(
        table.name, ids=ids, station=station, day=day, value=value, units=unit, notes=notes, places=places
    )


def _sites(table: Table, day: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each row's position among the site numbers, and those numbers. A row without a site or a day is refused."""
    station, ids = distinct(table.cells["site_no"])
    is_site_number = np.asarray(ids.astype(str).str.fullmatch(_SITE_NUMBER), bool)
    is_damaged = (day == NO_DAY) | ~is_site_number[station]
    if is_damaged.any():
        row = int(is_damaged.argmax())
        raise InputError(f"{table.where(row)} is damaged: it has no site number or no date")
    return station, list(ids)


def read_rdb(text: bytes, name: str, options: ReadOptions) -> Iterator[Observations]:
    """The daily values or annual peaks under each header. Each site of a file may have a header of its own."""
    headers = list(_HEADER.finditer(text))
    starts = [header.start() for header in headers]
    comments = text[: starts[0]].decode()
    site_names = dict(_SITE_COMMENT.findall(comments))
    name_by_site = pd.Series(site_names, dtype=object)
    places = pd.DataFrame({"lon": np.nan, "lat": np.nan, "name": name_by_site})

    ends = [*starts[1:], len(text)]
    for header, end in zip(headers, ends, strict=True):
        table = _rdb_table(text, header, end, name)
        names = list(table.cells)
        if {"peak_dt", "peak_va", "peak_cd"} <= set(names):
            yield _peaks(table, options, places)
        elif "tz_cd" in names or "datetime" not in names:
            # A time zone comes only with instantaneous values.
            raise NotData(f"{name} is a USGS file of neither daily values nor annual peaks")
        else:
            series = [column for column in names if _SERIES.fullmatch(column)]
            yield _daily(table, choose_series(series, options, name), options, places)


def _rdb_table(text: bytes, header: re.Match[bytes], end: int, name: str) -> Table:
    """The table from a header up to the byte ``end``. Between the header and the rows is a line of field widths."""
    header_line = text.count(b"\n", 0, header.start()) + 1
    start = header.end() + 1
    widths, _, body = text[start:end].partition(b"\n")
    if not _FIELD_WIDTHS.fullmatch(widths):
        raise InputError(f"{name}, line {header_line + 1}: the row of field widths is missing under the header")
    names = header.group().decode().rstrip().split("\t")
    if len(set(names)) < len(names):
        raise InputError(f"{name}, line {header_line}: the header repeats a column")
    if body and not body.endswith(b"\n"):
        _, _, last_line = body.rpartition(b"\n")
        if last_line.count(b"\t") < min(len(names) - 1, _ENOUGH_TABS):
            raise InputError(f"{name} ends in the middle of a line; it may be cut short")
    cells = read_cells(body, name, names, "\t", first_line=header_line + 2)
    return Table(name, cells, delimiter="\t")


def _peaks(table: Table, options: ReadOptions, places: pd.DataFrame) -> Observations:
    """Annual peaks of discharge, with NaN for those outside the systematic record."""
    notes: Counter[str] = Counter()
    date_parts = table.cells["peak_dt"].astype(str).str.extract(_PEAK_DATE)
    year, month, day = date_parts.fillna("0").astype(int).to_numpy().T
    # A peak of unknown month is listed under its water year, and 1 January lies in that.
    days, exists = days_of(year, np.maximum(month, 1), np.maximum(day, 1))
    is_vague = (month == 0) | (day == 0)
    notes["peaks of unknown day or month, dated on the first"] += int(is_vague.sum())
    value = parse_numbers(table, table.cells["peak_va"], options, notes, mark=".")

    peak_codes = [set(str(cell).split(",")) for cell in table.cells["peak_cd"]]
    for codes in peak_codes:
        # A set, so that a peak with two codes of one meaning counts once.
        notes.update({_PEAK_CODES[code] for code in codes if code in _PEAK_CODES})
    for code, kind in _UNSYSTEMATIC.items():
        is_of_kind = np.array([code in codes for codes in peak_codes], dtype=bool) & ~np.isnan(value)
        notes[f"{kind} peaks, dropped: they were recorded only because they were large"] += int(is_of_kind.sum())
        value[is_of_kind] = np.nan

    station, ids = _sites(table, np.where(exists, days, NO_DAY))
    return Observations(
        table.name,
        ids=ids,
        station=station,
        day=days,
        value=value,
        units=_UNITS[_DISCHARGE],
        notes=notes,
        places=places,
        annual=True,
    )


def read_waterml(text: bytes, name: str, options: ReadOptions) -> list[Observations]:
    """The daily values of each site in the JSON of the daily values service."""
    try:
        sites, positions = _parse_waterml(text)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{name} is not complete WaterML JSON; it may be damaged ({error!r})") from None
    if not sites:
        raise NotData(f"{name} holds no values")
    places = pd.DataFrame.from_dict(positions, orient="index", columns=["lon", "lat", "name"])
    pieces = []
    for site, series in sites.items():
        column = choose_series(list(series), options, f"{name}, site {site},")
        cells = pd.DataFrame(series[column]).rename(columns={"value": column})
        pieces.append(_daily(Table(name, cells), column, options, places))
    return pieces


def _parse_waterml(text: bytes) -> tuple[dict[str, _SiteSeries], dict[str, tuple[float, float, str]]]:
    """The series of each site that has values, and the longitude, latitude and name of every site."""
    sites: dict[str, _SiteSeries] = {}
    positions = {}
    for series in json.loads(text)["value"]["timeSeries"]:
        _agency, site, parameter, statistic = series["name"].split(":")
        about = series["sourceInfo"]
        location = about["geoLocation"]["geogLocation"]
        lon, lat = float(location["longitude"]), float(location["latitude"])
        positions[site] = (lon, lat, about["siteName"])
        for block in series["values"]:
            rows = [
                {"site_no": site, "datetime": str(entry["dateTime"]), "value": str(entry["value"])}
                for entry in block["value"]
            ]
            if not rows:
                continue
            method = block["method"][0]["methodID"]
            site_series = sites.setdefault(site, {})
            site_series[f"{method}_{parameter}_{statistic}"] = rows
    return sites, positions
