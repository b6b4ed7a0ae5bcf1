"""What the lines above a table say of its station, position, units and year."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from spatialev.data.parsing import columns, units
from spatialev.data.parsing.degrees import ANGLE, degrees_of, in_symbols, sign_in
from spatialev.data.parsing.text import split_line
from spatialev.data.parsing.words import folded, is_rain_word, words_of

_KINDS = ("station", "name", "lon", "lat", "elevation", "units")
_LABELLED = re.compile(r"\s*([^:=,;|\t]{2,60}?)\s*(?::[,;\t]?|[=,;|\t])\s*(.*)")
_IN_A_SENTENCE = {
    "lat": re.compile(rf"(?i:\blat(?:itude?)?\b)\.?\s*[:=]?\s*({ANGLE})"),
    "lon": re.compile(rf"(?i:\blon(?:g|gitude?)?\b)\.?\s*[:=]?\s*({ANGLE})"),
}
# A longer text after "Station:" describes, and does not name.
_LONGEST_NAME = 60
# Units in brackets, or after "in". A bound such as "less than 0.1 mm" is in neither place.
_UNITS_IN_PROSE = re.compile(
    r"[(\[]\s*(?:in |en )?([^()\[\]]+?)\s*[)\]]|\b(?:in|en|em|dalam) ((?:\S+ ){0,3}?\S+?)(?=[,;.]?(?:\s|$))"
)
_SCALED = re.compile(r"[x*\xd7/]\s*10|10\s*[x*\xd7]|tenth|zehntel|dixieme|decim|hundredth")
# Words by which a sentence speaks of the values, whatever they are.
_ALL_VALUES = {"readings", "amounts", "totals"}
_YEAR = re.compile(r"(?<![\d.])(?:1[7-9]|2[01])\d\d(?![\d]|\.\d)")


def facts_of(lines: Sequence[str]) -> dict[str, str]:
    """The text that is given for the ``station``, ``name``, ``lon``, ``lat``, ``elevation`` and ``units``.

    >>> facts_of(["# Station ID: 007", "Location: latitude 12.5  longitude 3 W"])
    {'station': '007', 'lat': '12.5', 'lon': '3 W'}
    """
    facts: dict[str, str] = {}
    for label, value in _labelled_values(lines):
        for kind in _KINDS:
            if columns.is_kind(label, kind) and _is_possible(kind, label, value):
                in_feet = kind == "elevation" and re.search(r"\b(ft|feet)\b", label, re.IGNORECASE)
                is_reversed = kind in _IN_A_SENTENCE and sign_in(label) < 0 and (degrees_of(value) or 0) > 0
                facts.setdefault(kind, f"{value} ft" if in_feet else "-" * is_reversed + value.lstrip("+"))
    for kind, pattern in _IN_A_SENTENCE.items():
        for line in lines:
            match = pattern.search(in_symbols(line))
            if match and degrees_of(match[1]) is not None:
                facts.setdefault(kind, match[1].strip())
    return facts


def _is_possible(kind: str, label: str, value: str) -> bool:
    if kind in ("lon", "lat"):
        # "x" and "y" are too short to mean that outside a header.
        return len(label) > 1 and degrees_of(value) is not None
    is_position = any(pattern.search(value) for pattern in _IN_A_SENTENCE.values())
    is_legend = columns.is_kind(value, "station", "name") or columns.key(label) == "location"
    has_cells = bool(re.search(r"[,;]\S", value)) and kind in ("station", "name")
    return 0 < len(value) <= _LONGEST_NAME and not (is_position or is_legend or has_cells)


def _labelled_values(lines: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each label with its value: beside it, or under it in a table of one row."""
    bare = [line.lstrip("#/ ") for line in lines]
    for index, line in enumerate(bare):
        under = _small_table(line, bare[index + 1]) if index + 1 < len(bare) else []
        yield from under
        match = None if under else _LABELLED.match(line.replace('"', ""))
        if match and re.fullmatch(r"[^\W\d]+,[^,]+", match[2]):
            # Such as "station,id,7" and "rain,units,mm".
            second, _, value = match[2].partition(",")
            yield from ((f"{match[1]} {second}", value), (second, value))
        if match:
            yield match[1], re.split(r"\t|[;,|]\s*$|[;,|]{2}", match[2])[0].strip()


def _small_table(line: str, next_line: str) -> list[tuple[str, str]]:
    for delimiter in ("\t", ";", ","):
        header, row = split_line(line, delimiter), split_line(next_line, delimiter)
        has_position = all(any(columns.is_kind(cell, kind) for cell in header) for kind in ("lon", "lat"))
        if has_position and len(row) == len(header):
            return list(zip(header, row, strict=True))
    return []


def units_in(lines: Sequence[str], column: str, *, is_rain: bool = True) -> str | None:
    """The units of rain that the lines give: for this column, or for the file, or in a sentence on rain.

    A column that is not known to be rain gets units only from a sentence on rain.

    >>> units_in(["RH = daily amount (in 0.1 mm) (-1 for <0.05 mm)", "EV = evaporation in mm"], "RH")
    '0.1 mm'
    """
    own_name = re.compile(rf"\W*(\d+-\d+\s+)?{re.escape(folded(column))}\b")
    of_column = [line for line in lines if column and own_name.match(folded(line))]
    of_file = [f"({facts_of(lines).get('units', '')})"]
    of_rain = [line for line in lines if any(is_rain_word(word) or word in _ALL_VALUES for word in words_of(line))]
    for group in (of_column, of_file, of_rain) if is_rain else (of_rain,):
        found = {unit for line in group for unit in _units_of_line(line)}
        if len({units.factor_of(unit) for unit in found}) == 1:
            return min(found)
        if found:
            return None
    return None


def _units_of_line(line: str) -> list[str]:
    text = folded(line)
    found = []
    for match in _UNITS_IN_PROSE.finditer(text):
        phrase = match[1] or text[match.start(2) :]
        pieces = phrase.split()[:4]
        starts = [" ".join(pieces[:length]).strip(".,;)") for length in range(len(pieces), 0, -1)]
        # A metre is the unit of the height, and never that of a gauge's rain.
        known = [start for start in starts if units.is_rain_unit(start) and units.factor_of(start) != 1000]
        found += known[:1]
    # "Rain (mm) x 10" is not in mm.
    is_scaled_otherwise = _SCALED.search(text) and not any(_SCALED.search(unit) or "0" in unit for unit in found)
    return [] if is_scaled_otherwise else found


def mentions_position(lines: Sequence[str]) -> bool:
    """Whether the lines seem to give a latitude, be it readable or not."""
    return any(re.search(r"(?i)\blat(itude?)?\b\W{0,6}\d", line) for line in lines)


def years_in_titles(lines: Sequence[str]) -> set[int]:
    """The years that the lines may give a table: those that are labelled so, or else those that have no label."""
    labelled = [(match[1], match[2]) if match else ("", line) for line in lines for match in [_LABELLED.match(line)]]
    says_year = [
        f"{label} {text}"
        for label, text in labelled
        if any(columns.is_kind(word, "year") for word in words_of(f"{label} {text}"))
    ]
    titles = [
        f"{label} {text}"
        for label, text in labelled
        if not any(columns.is_kind(word, *_KINDS) for word in words_of(label))
    ]
    of_year = {int(year) for line in says_year for year in _YEAR.findall(line)}
    return of_year or {int(year) for line in titles for year in _YEAR.findall(line)}


def year_in(text: str) -> int | None:
    """The year in a title, if it has exactly one."""
    years = set(_YEAR.findall(text))
    return int(years.pop()) if len(years) == 1 else None
