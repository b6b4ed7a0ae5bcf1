"""Which station each row of a table belongs to, and where the table itself says that its stations are."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialev.data.formats.station_lists import is_places_header, places_of, station_ids
from spatialev.data.formats.tables.service import Service, found_above
from spatialev.data.parsing import columns
from spatialev.data.parsing.degrees import degrees_of
from spatialev.data.parsing.preamble import facts_of
from spatialev.data.parsing.text import Table, distinct, split_line
from spatialev.options import ReadOptions

# With three digits after it, a mark may be one of thousands, and the height is not used.
_HEIGHT = re.compile(r"(-?\d+(?:[.,]\d\d?)?)(?![.,]?\d)\s*(ft|feet)?", re.IGNORECASE)


def with_station_column(table: Table, options: ReadOptions) -> tuple[Table, str | None]:
    """The table, and its column of ids; failing that of names, or one made of positions that vary."""
    cells = table.cells
    column = columns.find(cells, "station", options.station_column, table.name)
    if column is not None:
        return table, column
    column = columns.find(cells, "name", where=table.name)
    if column is not None or not is_places_header(list(cells)):
        return table, column
    lon, lat = (cells[columns.find(cells, kind, where=table.name)].astype(str) for kind in ("lon", "lat"))
    positions = (lat + " " + lon).astype("category")
    if len(positions.cat.categories) == 1:
        return table, None
    return replace(table, cells=cells.assign(station=positions.cat.rename_categories(_position_id))), "station"


def _position_id(position: str) -> str:
    """A name such as ``12.5N_34.25E``."""
    lat, _, lon = position.partition(" ")
    return "_".join(text.lstrip("-") + sides[text.startswith("-")] for text, sides in ((lat, "NS"), (lon, "EW")))


def lone_station(table: Table, service: Service, stem: str) -> str:
    """The id of a table's only station: from the lines above it, or else the file's name."""
    found = found_above(service.station_in, table)
    facts = facts_of(table.above)
    name = found[0]["station"] if found else facts.get("station") or facts.get("name") or stem
    return station_ids(pd.Index([name]))[0]


def stations_of(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's position among the ids, and those. Spellings that differ only in their spaces are one id."""
    codes, spellings = distinct(column)
    merged, ids = pd.factorize(pd.Index(station_ids(spellings), dtype=object))
    return codes if len(ids) == len(spellings) else merged[codes], list(ids)


def own_places(
    table: Table, station_column: str | None, ids: list[str], service: Service, options: ReadOptions
) -> pd.DataFrame | None:
    """The coordinates and names of a long table's stations, from its columns or from the lines above it."""
    cells = table.cells
    station = pd.Series(ids[0], index=cells.index) if station_column is None else cells[station_column]
    if columns.find(cells, "lon", where=table.name):
        return places_of(table, options, station)
    listed = _listed_above(table, service, ids, has_station_column=station_column is not None)
    if listed is not None:
        return places_of(Table(table.name, listed), ReadOptions(), listed["station"])
    return places_of(table, options, station) if columns.find(cells, "name", where=table.name) else None


def _listed_above(table: Table, service: Service, ids: list[str], *, has_station_column: bool) -> pd.DataFrame | None:
    """The ``station``, ``lon`` and ``lat`` that the lines above a table give, as text; None if they give none."""
    found = found_above(service.places, table)
    if found:
        return pd.DataFrame(found if "station" in found[0] else [{"station": name} | found[0] for name in ids])
    small_table = _station_table_above(table) if has_station_column else None
    if small_table is not None:
        return small_table

    facts = facts_of(table.above)
    if len(ids) > 1 or not {"lon", "lat"} <= set(facts):
        return None
    row = {"station": ids[0], "name": facts.get("name", "")} | {
        kind: degrees_of(facts[kind]) for kind in ("lon", "lat")
    }
    height = _HEIGHT.match(facts.get("elevation", ""))
    if height:
        row[f"elevation ({height[2] or 'm'})"] = float(height[1].replace(",", "."))
    return pd.DataFrame([row])


def _station_table_above(table: Table) -> pd.DataFrame | None:
    """A table of several stations that stands above their values."""
    rows = [split_line(line, table.delimiter or "\t") for line in table.above]
    for index, header in enumerate(rows):
        id_column = columns.find(header, "station") if is_places_header(header) else None
        if id_column:
            below = [row for row in rows[index + 1 :] if len(row) == len(header)]
            listed = pd.DataFrame(below, columns=header).rename(columns={id_column: "station"})
            return listed if len(listed) else None
    return None
