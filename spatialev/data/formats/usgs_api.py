"""Daily values and sites from the USGS's Water Data OGC API, as CSV or GeoJSON."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialev.data.formats import station_lists, usgs
from spatialev.data.parsing import units
from spatialev.data.parsing.clocks import minutes_of_stamps
from spatialev.data.parsing.dates import NO_DAY, parse_dates
from spatialev.data.parsing.numbers import parse_numbers
from spatialev.data.parsing.observations import NotData, Observations
from spatialev.data.parsing.text import Row, Table, tidy
from spatialev.errors import InputError, some
from spatialev.options import ReadOptions

_SITE = "monitoring_location_id"
_NAME = "monitoring_location_name"
# GeoJSON names its type and its first properties within so many bytes.
_OPENING_BYTES = 5000


def is_header(header: Row, rows: object = ()) -> bool:
    """Whether these are the columns of the API's daily values or of its sites."""
    return {_SITE, "time", "value"} <= set(header) or {"id", _NAME, "x", "y"} <= set(header)


def is_geojson(text: bytes) -> bool:
    """Whether a text begins like the API's GeoJSON."""
    opening = text[:_OPENING_BYTES].lstrip()
    return opening.startswith(b"{") and b'"Feature' in opening and b'"monitoring_location_' in opening


def table_of_geojson(text: bytes, name: str) -> Table:
    """The features as the rows that the CSV would have."""
    try:
        content = json.loads(text)
        rows = []
        for feature in content.get("features", [content]):
            x, y = (feature.get("geometry") or {}).get("coordinates", ("", ""))[:2]
            row = {"id": feature.get("id"), "x": x, "y": y} | feature["properties"]
            rows.append({key: "" if value is None else str(value) for key, value in row.items()})
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{name} is not complete GeoJSON; it may be damaged ({error!r})") from None
    cells = pd.DataFrame(rows, range(1, len(rows) + 1))
    if not is_header(list(cells)):
        raise NotData(f"{name} is GeoJSON of the USGS with neither daily values nor sites")
    return Table(name, tidy(cells, list(cells)))


def contents(table: Table, options: ReadOptions) -> Iterator[Observations | pd.DataFrame]:
    """The sites' places, or the values of one series at each site."""
    cells = table.cells
    if "time" not in cells:
        names = {"id": "station", _NAME: "name", "x": "lon", "y": "lat", "altitude": "elevation_ft"}
        listed = cells.filter(list(names)).rename(columns=names)
        yield station_lists.places_of(replace(table, cells=listed), ReadOptions())
        return
    if cells.empty:
        raise NotData(f"{table.name} has a header but no rows")
    if minutes_of_stamps(cells["time"]) is not None:
        raise NotData(f"{table.name} holds the USGS's continuous values; ask its collection 'daily' for daily ones")
    for site, rows in cells.groupby(_SITE, observed=True):
        yield _of_site(replace(table, cells=rows), str(site), options)


def _of_site(table: Table, site: str, options: ReadOptions) -> Observations:
    notes: Counter[str] = Counter()
    codes = table.cells.reindex(columns=["parameter_code", "statistic_id"], fill_value="").astype(str)
    # A spreadsheet strips the codes' zeros.
    series = codes["parameter_code"].str.zfill(5) + "_" + codes["statistic_id"].str.zfill(5)
    chosen = usgs.choose_series(list(series.unique()), options, f"{table.name}, site {site},")
    notes["rows of other variables, passed over"] += int((series != chosen).sum())
    table = replace(table, cells=table.cells[series == chosen])
    cells = table.cells

    day = parse_dates(table, cells["time"], options.date_format, notes)
    if not site or (day == NO_DAY).any():
        raise InputError(f"{table.where(int((day == NO_DAY).argmax()))} is damaged: it has no site or no date")
    value = parse_numbers(table, cells["value"], options, notes)
    if "qualifier" in cells:
        qualifiers = cells["qualifier"].astype(str)[~np.isnan(value)].str.findall(r"[A-Z]{2,}").explode().dropna()
        notes.update(
            {f"values with the qualifier {word}, kept": int(n) for word, n in qualifiers.value_counts().items()}
        )

    stated = list(cells["unit_of_measure"].unique()) if "unit_of_measure" in cells else [""]
    if len(stated) > 1:
        raise InputError(f"{table.name} mixes the units {some(stated)}; split it by units")
    unit = str(stated[0]).replace("^", "")
    if chosen.startswith(usgs.RAIN):
        value, unit = units.to_millimetres(value, unit if units.is_rain_unit(unit) else "in"), units.MILLIMETRES
    places = None
    if station_lists.is_places_header(list(cells)):
        places = station_lists.places_of(replace(table, cells=cells.filter(["x", "y"])), ReadOptions(), cells[_SITE])
    return Observations(table.name, [site], np.zeros(len(day), int), day, value, unit, notes, places)
