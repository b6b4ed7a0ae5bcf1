"""The fixed-width lists that NOAA publishes: GHCN-Daily's stations and inventory, and USHCN's stations.

They run to hundreds of thousands of lines that the user did not write and cannot mend. So a line that cannot be read
is counted and passed over.
"""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import pandas as pd

from spatialev.data.formats.ghcn import ID
from spatialev.data.parsing.text import Table

_POSITION = r" +-?\d+\.\d{4} +-?\d+\.\d{4}"
_ELEVATION = r" +-?\d+\.\d"
_INVENTORY_LINE = re.compile(rf"(?P<id>{ID}) +\S+ +\S+ (?P<element>\S{{4}}) (?P<first>\d{{4}}) (?P<last>\d{{4}})\s*$")
# A list is recognised by this many bytes, so that a damaged first line does not hide it.
_OPENING_BYTES = 8192


class _Layout(NamedTuple):
    """A kind of station list: how its lines begin, and the characters that each column takes up."""

    line: re.Pattern[str]
    columns: dict[str, slice]


_GHCN = _Layout(
    line=re.compile(ID + _POSITION + _ELEVATION),
    columns={
        "station": slice(0, 11),
        "lat": slice(12, 20),
        "lon": slice(21, 30),
        "elevation": slice(31, 37),
        "state": slice(38, 40),
        "name": slice(41, 71),
        "gsn": slice(72, 75),
        "network": slice(76, 79),
    },
)
_USHCN = _Layout(
    line=re.compile(r"\d{6}" + _POSITION + _ELEVATION),
    columns={
        "station": slice(0, 6),
        "lat": slice(7, 15),
        "lon": slice(16, 25),
        "elevation": slice(26, 32),
        "state": slice(33, 35),
        "name": slice(36, 66),
    },
)


def _lines(text: bytes) -> dict[int, str]:
    """The lines that are not blank, by their numbers."""
    lines = text.decode(errors="replace").split("\n")
    return {number: line for number, line in enumerate(lines, start=1) if line.strip()}


def _opens_with(pattern: re.Pattern[str], text: bytes) -> bool:
    """Whether the first line of a text matches, or else at least half of its opening lines."""
    lines = list(_lines(text[:_OPENING_BYTES]).values())
    if not lines:
        return False
    first_line = lines[0]
    if pattern.match(first_line):
        return True
    # Under a header, such lines are the user's own table, whose columns may come in any order.
    if re.search(r"(?i)\blat(itude)?\b", first_line):
        return False
    n_matching = sum(bool(pattern.match(line)) for line in lines)
    return 2 * n_matching >= len(lines)


def _layout_of(text: bytes) -> _Layout | None:
    for layout in (_GHCN, _USHCN):
        if _opens_with(layout.line, text):
            return layout
    return None


def is_station_list(text: bytes) -> bool:
    """Whether a text begins like ``ghcnd-stations.txt`` or ``ushcn-stations.txt``."""
    return _layout_of(text) is not None


def is_inventory(text: bytes) -> bool:
    """Whether a text begins like ``ghcnd-inventory.txt``."""
    return _opens_with(_INVENTORY_LINE, text)


def _count_unread(notes: Counter[str], name: str, numbers: set[int]) -> None:
    if numbers:
        notes[f"lines of {name} that cannot be read, passed over (the first is line {min(numbers)})"] += len(numbers)


def read_station_list(text: bytes, name: str, notes: Counter[str]) -> Table:
    """``ghcnd-stations.txt`` or ``ushcn-stations.txt`` as a table of text, with one row for each station."""
    layout = _layout_of(text)
    assert layout is not None
    lines = _lines(text)
    cells = _readable_cells(lines, layout)
    _count_unread(notes, name, set(lines) - set(cells.index))

    cells = cells.drop_duplicates(["station", "lon", "lat"])
    is_contradicted = cells["station"].duplicated(keep=False)
    if is_contradicted.any():
        notes[f"lines of {name} that put one station in two places, passed over"] += int(is_contradicted.sum())
    return Table(name, cells[~is_contradicted], delimiter=" ")


def _readable_cells(lines: dict[int, str], layout: _Layout) -> pd.DataFrame:
    """The columns of the lines that keep to the layout and give a place on Earth, indexed by line number."""
    matching = {number: line for number, line in lines.items() if layout.line.match(line)}
    columns = {}
    for column, characters in layout.columns.items():
        columns[column] = [line[characters].strip() for line in matching.values()]
    cells = pd.DataFrame(columns, index=list(matching))

    # A line that has slipped sideways matches the pattern, but its columns would cut digits off.
    position_as_words = [line.split()[1:3] for line in matching.values()]
    position_as_columns = cells[["lat", "lon"]].to_numpy(object)
    is_aligned = (position_as_words == position_as_columns).all(axis=1)
    degrees = cells[["lon", "lat"]].apply(pd.to_numeric, errors="coerce").abs()
    is_on_earth = (degrees["lon"] <= 180) & (degrees["lat"] <= 90)
    return cells[is_aligned & is_on_earth]


def rain_years(inventory: bytes, name: str, notes: Counter[str]) -> dict[str, tuple[int, int]]:
    """The first and last year of each station's precipitation, from ``ghcnd-inventory.txt``."""
    years = {}
    unread = set()
    for number, line in _lines(inventory).items():
        match = _INVENTORY_LINE.match(line)
        if match is None:
            unread.add(number)
        elif match["element"] == "PRCP":
            years[match["id"]] = int(match["first"]), int(match["last"])
    _count_unread(notes, name, unread)
    return years
