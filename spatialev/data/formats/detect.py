"""The format of a file, from its content."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePath

import pandas as pd

from spatialev.data.formats import ghcn, ghcn_lists, parquet, station_lists, usgs, usgs_api, workbooks
from spatialev.data.formats.tables.daily import observations_of
from spatialev.data.formats.tables.header import is_daily_header, names_by_shape
from spatialev.data.formats.tables.service import GENERAL, narrowed
from spatialev.data.formats.tables.services import LISTS, service_of
from spatialev.data.parsing import columns
from spatialev.data.parsing.head import ByShape, Rule, read_delimited
from spatialev.data.parsing.observations import NotData, Observations
from spatialev.data.parsing.preamble import year_in
from spatialev.data.parsing.text import Row, Table, to_utf8
from spatialev.data.sources import Source
from spatialev.errors import InputError, some
from spatialev.options import ReadOptions

# Enough of a file's start to get past blank lines to its first character.
_OPENING_BYTES = 200
# A list of stations shows what it is within so many.
_LIST_BYTES = 3000


def read_tables(
    source: Source, options: ReadOptions, notes: Counter[str], rules: Sequence[Rule], text: bytes | None = None
) -> Iterator[Table]:
    """The tables of a Parquet file, a workbook, a station list or delimited text.

    Args:
        source: The file.
        options: Its ``sheet`` and ``encoding`` are used.
        notes: Counts a guessed encoding, and the lines of a station list that are passed over.
        rules: Tell the table from the titles above it. The first that finds one counts.
        text: The content as UTF-8, if it has been read already.
    """
    magic = source.read(4)
    if magic == parquet.MAGIC:
        yield from parquet.read_tables(source)
        return
    if magic in workbooks.MAGIC:
        yield from workbooks.read_sheets(source.read(), source.name, options.sheet, rules)
        return

    if text is None:
        text = _text_of(source, options, notes)
    if ghcn_lists.is_station_list(text):
        yield ghcn_lists.read_station_list(text, PurePath(source.name).name, notes)
        return
    if usgs_api.is_geojson(text):
        yield usgs_api.table_of_geojson(text, source.name)
        return
    table = _listed(text, source.name) or read_delimited(text, source.name, rules)
    if table is not None:
        yield table


def contents(source: Source, options: ReadOptions, notes: Counter[str]) -> Iterator[Observations | pd.DataFrame]:
    """The observations and the station tables in a file.

    Raises:
        NotData: If it holds neither.
        InputError: If it is damaged, or can be read in more than one way.
    """
    magic = source.read(4)
    is_workbook = magic in workbooks.MAGIC
    text = None
    if magic != parquet.MAGIC and not is_workbook:
        text = _text_of(source, options, notes)
        _refuse_other_text(text, source.name)
        archive = _read_archive(text, source.name, options)
        if archive is not None:
            yield from archive
            return

    # A position may stand above daily values, so those are sought first.
    rules: list[Rule] = [partial(is_daily_header, options=options), is_list_header, ByShape(names_by_shape)]
    tables = read_tables(source, options, notes, [*rules, station_lists.is_places_header], text)
    sheets: dict[str, Observations] = {}
    has_tables = False
    for table in tables:
        has_tables = True
        if usgs_api.is_header(list(table.cells)):
            yield from usgs_api.contents(table, options)
        elif _is_station_table(table, options):
            yield places_in(table, options)
        elif is_workbook:
            sheets[workbooks.title_of(table)] = observations_of(table, source.stem, options)
        else:
            yield observations_of(replace(table, is_among_others=not source.named), source.stem, options)
    if not has_tables:
        raise NotData(
            f"{source.name} is in no format that spatialev knows: no line of it is a header with a date column, and no "
            "rows begin with dates. Add a header such as station,date,prcp_mm, or name the column with --date-column"
        )
    _check_sheets(sheets, source.name)
    yield from sheets.values()


def _check_sheets(sheets: dict[str, Observations], name: str) -> None:
    """Refuse several sheets of values, unless each is named for its year."""
    if len(sheets) > 1 and not all(map(year_in, sheets)):
        raise InputError(f"{name} has daily values on more than one sheet ({some(sheets)}); choose with --sheet")


def is_list_header(header: Row, rows: Sequence[Row] = ()) -> bool:
    """Whether a line is the header of a service's list or metadata, or names stations and their positions."""
    if service_of(header) is not GENERAL or usgs_api.is_header(header):
        return True
    return station_lists.is_places_header(header) and any(columns.is_kind(cell, "station", "name") for cell in header)


def places_in(table: Table, options: ReadOptions) -> pd.DataFrame:
    """The places of a station table, under its service's name if it has one.

    Raises:
        NotData: If it is other metadata of a service.
    """
    if usgs_api.is_header(list(table.cells)) and "time" not in table.cells:
        return pd.concat(each for each in usgs_api.contents(table, options) if isinstance(each, pd.DataFrame))
    service = service_of(table.cells)
    if service is GENERAL:
        return station_lists.places_of(table, options)
    if not service.roles:
        raise NotData(f"{table.name} is metadata of {service.name}, with neither values nor positions to use")
    table, _, options = narrowed(table, replace(service, rain=""), replace(options, station_column=None))
    station = table.cells["station"] if service.may_move else None
    return station_lists.places_of(table, options, station).assign(service=service.name)


def _listed(text: bytes, name: str) -> Table | None:
    """A service's list of stations that is no table, as one; None if the text is no such list."""
    opening = text[:_LIST_BYTES].decode(errors="ignore")
    for service, sign, line in LISTS:
        if sign.search(opening):
            rows = [match.groupdict() for match in re.finditer(line, text.decode(), re.MULTILINE)]
            if rows:
                return Table(
                    name, pd.DataFrame(rows, range(1, len(rows) + 1)).assign(**{station_lists.LISTED_BY: service})
                )
    return None


def _text_of(source: Source, options: ReadOptions, notes: Counter[str]) -> bytes:
    content = source.read()
    try:
        return to_utf8(content, source.name, options.encoding, notes)
    except NotData:
        # A stray byte spoils one line of a provider's list, and not all of it.
        if ghcn_lists.is_station_list(content):
            return content
        raise


def _refuse_other_text(text: bytes, name: str) -> None:
    """Refuse, with the cause, the kinds of text that often lie among data and hold none."""
    if not text or text.isspace():
        raise NotData(f"{name} is empty")
    if text[:_OPENING_BYTES].lstrip().startswith(b"<"):
        raise NotData(f"{name} is a web page or XML, not data; a download may have failed")
    if ghcn_lists.is_inventory(text):
        raise NotData(f"{name} is GHCN's inventory, which holds no daily values")


def _read_archive(text: bytes, name: str, options: ReadOptions) -> list[Observations] | None:
    """The observations in a format of GHCN or the USGS; None if the text is in none of those."""
    if ghcn.is_dly(text):
        return [ghcn.read_dly(text, name, options)]
    if ghcn.is_ushcn(text):
        return [ghcn.read_ushcn(text, name, options)]
    if ghcn.is_csv(text):
        return [ghcn.read_csv(text, name, options)]
    if usgs.is_rdb(text):
        return list(usgs.read_rdb(text, name, options))
    if usgs.is_waterml(text):
        return usgs.read_waterml(text, name, options)
    return None


def _is_station_table(table: Table, options: ReadOptions) -> bool:
    """Whether a table has coordinates and no dates. A first column without a name may be one of dates."""
    header = list(table.cells)
    service = service_of(header)
    if service is not GENERAL:
        return not service.rain
    if not station_lists.is_places_header(header):
        return False
    return bool(header[0]) and not is_daily_header(header, [], options)
