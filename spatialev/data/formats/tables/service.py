"""How a weather service's file is described to the general reader, and a table cut down to what that names."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

from spatialev.data.parsing import columns, numbers
from spatialev.data.parsing.observations import NotData
from spatialev.data.parsing.text import Table
from spatialev.options import ReadOptions


class Meaning(StrEnum):
    """What a flag says of its value, in the words of the note that counts it."""

    GOOD = ""
    ESTIMATED = "estimated values, kept"
    PARTIAL = "values for only a part of their day, kept"
    UNREPORTED = "days without a report or any sign of rain, kept as 0"
    TRACE = numbers.TRACE
    SUSPECT = "values with a quality flag, dropped"
    MISSING = numbers.MISSING
    TOTAL = numbers.MULTI_DAY


# For each meaning, a pattern of the codes that have it. An empty cell is always good.
Codes = Mapping[Meaning, str]


@dataclass(frozen=True, kw_only=True)
class Service:
    """One layout of a service. Columns are named by their keys, and where several are listed the first present counts.

    Attributes:
        name: The service. Ids of different services are never taken for the same station.
        signs: The columns by which the layout is known, which must all be there.
        roles: The column for each kind, such as ``station``, ``date``, ``hour``, ``lon`` or ``period``.
        rain: The column of rain. A layout without one is a list of stations, or with no roles is of no use.
        units: Those of the rain. Without them, the header or the lines above it must say.
        units_by_code: Units that show only in the code for a missing value.
        units_by_id: Units that go with a pattern of the ids.
        date_format: As the option of that name.
        missing: Further codes for a missing value.
        trace: Codes for a trace.
        suspect_ending: A letter after a value that marks it as suspect.
        flags: The meanings of the codes in each column of flags.
        only: A column and the value that the daily rows have in it.
        best: A column whose highest value wins, where a day comes twice.
        stamps: Whether the time of a sub-daily value is the ``"end"`` or the ``"start"`` of its step.
        wet_hours: If only wet hours are listed: a column of flags, those that open a gap, and those that close one.
        station_in: A pattern for the station's id, in the lines above the table or in the file's name.
        places: A pattern with groups such as ``station``, ``lon`` and ``lat``, for positions above the table.
        may_move: Whether a list may give a station several positions, of which the last counts.
    """

    name: str
    signs: str
    roles: Mapping[str, str] = field(default_factory=dict)
    rain: str = ""
    units: str | None = None
    units_by_code: Mapping[str, str] = field(default_factory=dict)
    units_by_id: Mapping[str, str] = field(default_factory=dict)
    date_format: str | None = None
    missing: tuple[str, ...] = ()
    trace: tuple[str, ...] = ()
    suspect_ending: str = ""
    flags: Mapping[str, Codes] = field(default_factory=dict)
    only: tuple[str, str] | None = None
    best: str = ""
    stamps: str | None = None
    wet_hours: tuple[str, str, str] | None = None
    station_in: str = ""
    places: str = ""
    may_move: bool = False

    def is_in(self, keys: set[str]) -> bool:
        """Whether a header with these keys is this layout's."""
        return keys.issuperset(self.signs.split())


# What a table of no known service has.
GENERAL = Service(name="", signs="")


def first_of(names: Iterable[str], keys: str) -> str | None:
    """The column that has the earliest of these keys."""
    by_key: dict[str, str] = {}
    for name in names:
        by_key.setdefault(columns.key(name), name)
    return next((by_key[key] for key in keys.split() if key in by_key), None)


def narrowed(table: Table, service: Service, options: ReadOptions) -> tuple[Table, Service, ReadOptions]:
    """The table with only the columns that the service names, under their usual names, and the options to read it.

    If the user asks for another variable than the rain, what the service says of its rain is taken out of it.

    Raises:
        NotData: If this file of the service has no rain.
    """
    cells = table.cells
    chosen = {kind: first_of(cells, keys) for kind, keys in service.roles.items()}
    for kind, given in (("station", options.station_column), ("date", options.date_column)):
        if given in cells:
            chosen[kind] = given
    renames = {name: kind for kind, name in chosen.items() if name}
    options = replace(
        options, station_column=None, date_column=None, date_format=options.date_format or service.date_format
    )

    rain = first_of(cells, service.rain)
    kept = []
    if options.variable and service.rain and columns.key(options.variable) != columns.key(rain or ""):
        kept = [columns.find(cells, "value", options.variable, table.name)]
        service = Service(name=service.name, signs="", station_in=service.station_in, places=service.places)
    elif rain:
        others = [*service.flags, service.best, *(service.wet_hours or ())[:1]]
        kept = [rain, *(first_of(cells, keys) for keys in others)]
        missing, trace = [*options.missing, *service.missing], [*options.trace, *service.trace]
        options = replace(options, variable=rain, wide=False, missing=missing, trace=trace)
        if service.only:
            keys, wanted = service.only
            cells = cells[cells[first_of(cells, keys)] == wanted]
    elif service.rain:
        raise NotData(f"{table.name} is a file of {service.name} with no precipitation column; see --variable")
    names = [name for name in dict.fromkeys([*renames, *kept, first_of(cells, "dayofmonth")]) if name]
    return replace(table, cells=cells[names].rename(columns=renames)), service, options


def found_above(pattern: str, table: Table) -> list[dict[str, str]]:
    """The named groups of each match in the lines above a table, or else in its file's name."""
    if not pattern:
        return []
    text = "\n".join(table.above)
    matches = list(re.finditer(pattern, text, re.MULTILINE)) or list(re.finditer(pattern, table.name))[-1:]
    return [match.groupdict() for match in matches]
