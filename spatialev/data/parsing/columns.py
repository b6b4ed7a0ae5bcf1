"""The usual names of columns."""

from __future__ import annotations

import re
from collections.abc import Iterable

from spatialev.errors import InputError, some

# Within each kind, the earlier name wins.
_NAMES = {
    "station": "station stationid stationcode stationno stationnumber stn stnid sta siteno siteid site sitenumber "
    "gauge gaugeid gage gageid id ghcnid coopid stationsid location",
    "date": "date datetime obsdate observationdate datum messdatum fecha timestamp time yyyymmdd day data",
    "year": "year yr yyyy wateryear jahr",
    "month": "month mon mo monat",
    "day": "day dy dd dayofmonth tag",
    "doy": "doy dayofyear yday julianday",
    "hour": "hour hr hh",
    "lon": "lon longitude long lng decimallongitude declongva x",
    "lat": "lat latitude decimallatitude declatva y",
    "name": "name stationname sitename stationnm gaugename",
    "elevation": "elevation elev elevationm elevm altitude altitudem altm alt elevationft elevft altitudeft altft "
    "height",
    "value": "value values val datavalue amount observation",
    "units": "units unit",
    "element": "element variable parameter datatype",
    "remark": "code flag flags quality qflag mflag sflag qc note notes comment comments remark remarks source state "
    "index unnamed0",
}
_KINDS = {kind: names.split() for kind, names in _NAMES.items()}
_FINAL_REMARK = re.compile(r"(?<=\S)\s*[(\[].*[)\]]\s*$")


def key(column: object) -> str:
    """A column's name without case, punctuation, or a remark in brackets.

    >>> key(" Station_ID "), key("Date (YYYY-MM-DD)")
    ('stationid', 'date')
    """
    name = _FINAL_REMARK.sub("", str(column))
    return re.sub(r"[\W_]", "", name.lower())


def find(columns: Iterable[object], kind: str, given: str | None = None, where: str = "") -> str | None:
    """The column that the user named, or else the one with a usual name for this kind.

    Args:
        columns: The names in the header.
        kind: What the column holds, such as ``"station"``, ``"date"`` or ``"lon"``.
        given: The user's name for it. An exact match wins over one that differs in case or punctuation.
        where: The table, as messages name it.

    Returns:
        The name as the header spells it, or None if none was given and no column has a usual one.

    Raises:
        InputError: If there is no column ``given``, or if two columns match equally well.
    """
    names = [str(column) for column in columns]
    if given is None:
        matches = _with_usual_name(names, kind)
    else:
        matches = _with_given_name(names, given)
        if not matches:
            raise InputError(f"{where} has no column {given!r}; it has {some(names, 12)}")
    if len(matches) > 1:
        raise InputError(f"{where} has more than one column for the {kind}: {some(matches)}; rename or remove one")
    return matches[0] if matches else None


def _with_given_name(names: list[str], given: str) -> list[str]:
    if given in names:
        return [name for name in names if name == given]
    wanted = key(given)
    return [name for name in names if key(name) == wanted]


def _with_usual_name(names: list[str], kind: str) -> list[str]:
    keys = {key(name) for name in names}
    for usual in _KINDS[kind]:
        if usual in keys:
            return [name for name in names if key(name) == usual]
    return []


def is_kind(column: object, *kinds: str) -> bool:
    """Whether a column has a usual name for one of these kinds."""
    name = key(column)
    return any(name in _KINDS[kind] for kind in kinds)
