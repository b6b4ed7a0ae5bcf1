"""Where the stations are, from station tables."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.data.parsing import columns
from spatialev.data.parsing.degrees import degrees_of, is_plain, sign_in
from spatialev.data.parsing.numbers import decimal_mark, parse_numbers
from spatialev.data.parsing.text import Table, distinct
from spatialev.errors import InputError, some
from spatialev.options import ReadOptions

# A column that names the service whose list a table is.
LISTED_BY = "listed by"
_DEGREES = ["lon", "lat"]
_MOST_LATITUDE = 90
# Longitudes may run from -180 to 180, or from 0 to 360.
_MOST_LONGITUDE = 360
_IN_FEET = re.compile(r"(ft|feet)\W*$", re.IGNORECASE)
# Spaces without width, and the soft hyphen.
_INVISIBLE = re.compile("[\u200b-\u200d\u2060\ufeff\xad]")
_METRES_A_FOOT = 0.3048
_PLAIN_HEIGHT = r"\s*\d{1,5}(\.\d{1,2})?\s*"


def is_places_header(header: Sequence[str], rows: object = ()) -> bool:
    """Whether a line names a longitude and a latitude. ``rows`` is unused, and makes this an ``IsHeader``."""
    has_lon = any(columns.is_kind(cell, "lon") for cell in header)
    has_lat = any(columns.is_kind(cell, "lat") for cell in header)
    return has_lon and has_lat


def places_of(table: Table, options: ReadOptions, station: pd.Series | None = None) -> pd.DataFrame:
    """The position, elevation and name of each station in a table.

    Args:
        table: A station table, or a table of values that also says where its stations are.
        options: Its ``station_column`` and ``decimal`` are used.
        station: For a table of values, the station of each row. A station may then move, and its last place counts.

    Returns:
        ``lon``, ``lat`` and ``name`` by station; NaN and empty where the table does not give them. If it has
        elevations, also ``elevation`` in metres and whether that ``is_unread``.

    Raises:
        InputError: If there are no ids, if coordinates are not degrees, or if a station table has one in two places.
    """
    cells = table.cells
    lon_column = columns.find(cells, "lon", where=table.name)
    lat_column = columns.find(cells, "lat", where=table.name)
    name_column = columns.find(cells, "name", where=table.name)
    is_station_table = station is None
    if station is None:
        station = cells[_id_column(table, options, name_column)]
    codes, spellings = distinct(station)

    places = pd.DataFrame({"lon": np.nan, "lat": np.nan, "name": ""}, index=cells.index)
    if lon_column and lat_column:
        lon, lat = _in_decimal_degrees(cells[lon_column]), _in_decimal_degrees(cells[lat_column])
        mark = decimal_mark(table, [lon, lat], options.decimal)
        # The user's codes for missing rain might be real coordinates.
        own_options = ReadOptions(missing=["unknown"])
        places["lon"] = parse_numbers(table, lon, own_options, Counter(), mark=mark)
        places["lat"] = parse_numbers(table, lat, own_options, Counter(), mark=mark)
        for kind, column in (("lon", lon_column), ("lat", lat_column)):
            if sign_in(column) < 0 and places[kind].min() >= 0:
                places[kind] *= -1
        _check_degrees(table, places)
    if name_column:
        places["name"] = cells[name_column]
    if lon_column and lat_column:
        places = places.assign(**_elevations(table, options))

    by_station = places.groupby(codes)
    ids = station_ids(spellings)
    if is_station_table:
        has_moved = (by_station[_DEGREES].nunique() > 1).any(axis=1)
        moved = [ids[code] for code in has_moved.index[has_moved]]
        if moved:
            raise InputError(f"{table.name} gives more than one position for {some(moved)}")
    latest = by_station.last().astype({"name": object})
    if LISTED_BY in cells:
        latest["service"] = cells[LISTED_BY].iloc[0]
    return latest.set_axis(pd.Index(ids, dtype=object, name="station"))


def _in_decimal_degrees(column: pd.Series) -> pd.Series:
    """A column of angles as numbers, if any has minutes or a hemisphere. What cannot be read leaves it as it is."""
    if pd.api.types.is_numeric_dtype(column):
        return column
    codes, spellings = distinct(column)
    texts = ["" if pd.isna(each) else str(each).strip() for each in spellings]
    angles = [degrees_of(text) if text else np.nan for text in texts]
    if all(map(is_plain, texts)) or None in angles:
        return column
    return pd.Series(np.array(angles, float)[codes], column.index, name=column.name)


def _elevations(table: Table, options: ReadOptions) -> dict[str, np.ndarray | float]:
    """The columns ``elevation`` and ``is_unread``, if the table has elevations.

    A study can do without them, so what cannot be read is no error.
    """
    try:
        column = columns.find(table.cells, "elevation")
    except InputError:
        return {"elevation": np.nan, "is_unread": True}
    if column is None:
        return {}
    cells = table.cells[column]
    is_unread = np.zeros(len(cells), bool)
    try:
        heights = parse_numbers(table, cells, ReadOptions(missing=["unknown"], decimal=options.decimal), Counter())
    except InputError:
        # Only what can be read in one way is kept: 1.234 might have a thousands mark.
        is_plain = cells.astype(str).str.fullmatch(_PLAIN_HEIGHT).to_numpy(bool)
        heights = pd.to_numeric(cells.astype(object).where(is_plain)).to_numpy(float)
        is_unread = ~is_plain
    to_metres = _METRES_A_FOOT if _IN_FEET.search(column) else 1
    return {"elevation": heights * to_metres, "is_unread": is_unread}


def _id_column(table: Table, options: ReadOptions, name_column: str | None) -> str:
    """The column of a station table that holds the ids; failing that, the one with the names."""
    # The user's name for it may be meant for the files of values alone.
    given = options.station_column if options.station_column in table.cells else None
    column = columns.find(table.cells, "station", given, table.name) or name_column
    if not column:
        raise InputError(f"{table.name} has no column of station ids; name it 'station'")
    return column


def station_ids(spellings: pd.Index) -> list[str]:
    """Station ids as text, without the prefix that Climate Data Online puts on GHCN's. A missing one is empty."""
    # A column of integers that has a gap is stored as floats.
    are_whole_floats = False
    if pd.api.types.is_float_dtype(spellings):
        are_whole_floats = bool((spellings.dropna() % 1 == 0).all())
    ids = []
    for spelling in spellings:
        if pd.isna(spelling):
            ids.append("")
            continue
        text = str(int(spelling) if are_whole_floats else spelling)
        ids.append(_INVISIBLE.sub("", " ".join(text.split())).removeprefix("GHCND:"))
    return ids


def _check_degrees(table: Table, places: pd.DataFrame) -> None:
    """Refuse coordinates that cannot be degrees, with the likely cause."""
    lon, lat = places["lon"], places["lat"]
    is_wrong = (lat.abs() > _MOST_LATITUDE) | (lon.abs() > _MOST_LONGITUDE)
    if not is_wrong.any():
        return
    if lon.abs().max() <= _MOST_LATITUDE and lat.abs().max() <= _MOST_LONGITUDE:
        cause = "longitude and latitude look swapped; exchange the two column names"
    else:
        cause = "they must be degrees, not projected coordinates"
    row = int(is_wrong.argmax())
    position = f"lon {lon.iloc[row]:g}, lat {lat.iloc[row]:g}"
    raise InputError(f"{table.where(row)}: {position}: {cause}")


def attach_places(
    rain: xr.DataArray, tables: list[pd.DataFrame], notes: Counter[str], services: Mapping[str, str] | None = None
) -> xr.DataArray:
    """The values with the coordinates ``lon``, ``lat``, ``elevation`` and ``name``, as far as some tables give them.

    Args:
        rain: Values with a dimension ``station``. Coordinates that it has are kept where the tables have none.
        tables: From :func:`places_of`. Later ones overrule earlier ones, except with a gap.
        notes: Counts the stations that are matched loosely, and those that are left without coordinates.
        services: The weather service of each station that has one.
    """
    tables = [table for table in tables if len(table)]
    if not tables:
        return rain
    ids = pd.Index(rain["station"].values, dtype=object)
    listed = pd.concat(tables).replace({"name": {"": None}})
    of_rows = listed.get("service", pd.Series("", listed.index)).fillna("").to_numpy()
    of_ids = np.array([(services or {}).get(name, "") for name in ids])
    # Services number their stations alike, so each one's list is only for its own stations, and for those of none.
    # The user's own tables come last.
    matched = []
    for service in sorted(set(of_rows), reverse=True):
        own = listed[of_rows == service].groupby(level=0).last()
        eligible = ids[(of_ids == service) | (of_ids == "") | (service == "")]
        matched.append(own.reindex(_match_ids(eligible, own.index, notes)).set_axis(eligible))
    places = pd.concat(matched).groupby(level=0).last().reindex(ids)

    lon = _filled_from(rain, places, "lon")
    lat = _filled_from(rain, places, "lat")
    if places["name"].notna().any():
        names = places["name"].fillna("").to_numpy(object)
        rain = rain.assign_coords(name=("station", names))
    if "elevation" in places:
        is_unread = places["is_unread"].eq(True) & places["elevation"].isna()
        notes["stations whose elevation is not used, as it is not one plain number"] += int(is_unread.sum())
        if places["elevation"].notna().any():
            rain = rain.assign_coords(elevation=("station", places["elevation"].to_numpy(float)))
    if np.isnan(lon).all():
        return rain
    notes["stations without coordinates"] += int(np.isnan(lon + lat).sum())
    lon = np.where(lon > 180, lon - 360, lon)
    return rain.assign_coords(lon=("station", lon), lat=("station", lat))


def _match_ids(ids: pd.Index, listed: pd.Index, notes: Counter[str]) -> pd.Series:
    """For each id of the data, the one under which it is listed, or NaN. A loose match counts only if it is unique."""
    matched = pd.Series(ids, index=ids).where(ids.isin(listed))
    is_unmatched = matched.isna()
    if not is_unmatched.any():
        return matched

    spare = listed.difference(ids)
    spare_keys = _loose_keys(spare)
    spare_by_key = pd.Series(spare, index=spare_keys)[~spare_keys.duplicated(keep=False)]
    keys = _loose_keys(ids)
    candidates = spare_by_key.reindex(keys).set_axis(ids)
    found = candidates.where(is_unmatched & ~keys.duplicated(keep=False))
    notes["stations matched to the station table apart from case, leading zeros or USC00"] += int(found.count())
    return matched.fillna(found)


def _loose_keys(ids: pd.Index) -> pd.Index:
    # Spreadsheets strip leading zeros, and USHCN lists GHCN's cooperative stations without their prefix.
    return ids.astype(str).str.upper().str.replace(r"^(USC00|USGS-)?0*", "", regex=True)


def _filled_from(rain: xr.DataArray, places: pd.DataFrame, coordinate: str) -> np.ndarray:
    """A coordinate ``(stations,)`` from the tables, or from the data themselves where the tables lack it."""
    own = rain[coordinate].values if coordinate in rain.coords else np.nan
    return np.where(places[coordinate].isna(), own, places[coordinate])
