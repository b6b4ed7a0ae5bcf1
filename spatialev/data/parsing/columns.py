"""The usual names of columns."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache

from spatialev.data.parsing.words import folded
from spatialev.errors import InputError, some

# Within each kind, the earlier name wins.
_NAMES = {
    "station": "station stationid stationcode stationno stationnumber stn stnid sta siteno "
    "siteid site sitenumber gauge gaugeid gage gageid ghcnid coopid stationsid staid climateid "
    "climateidentifier monitoringlocationid locationid sitecode stationsnummer stationsnr "
    "stationskennung estacion estacao estacaocodigo codigoestacao codigodaestacao codigoestacion "
    "codestacion idestacion indicativo stazione codicestazione poste numposte codeposte "
    "observationstation weatherstation stationidentifier klimatnummer idstation codestation "
    "stacja stasiun istasyon станция 站号 站点 测站 観測所 地点 지점 id location",
    "date": "date datetime obsdate observationdate localdate datum messdatum fecha fechahora "
    "dateheure tanggal tarih dato paivamaara дата 日期 日付 年月日 날짜 일시 timestamp zeitstempel yyyymmdd "
    "aaaammjj jjjjmmtt datamedicao dateofobservation readingdate measurementdate "
    "representativtdygn validtime datetimeutc time day data dia jour giorno",
    "clock": "time timeutc localtime heure hora ora uhrzeit zeit tijd 时间 時刻",
    "year": "year yr yyyy wateryear jahr annee an aaaa ano anio anno jaar ar rok tahun yil год 年 년",
    "month": "month mon mo mnth monat mois mes mese maand manad maned miesiac bulan ay месяц 月 월",
    "day": "day dy dd dayofmonth tag jour dia giorno dag dzien tgl hari gun день 日 일",
    "doy": "doy dayofyear yday julianday jday",
    "hour": "hour hr hh hourending hhmm stunde uur jam час hourutc horautc horamedicao",
    "minute": "minute minutes mi",
    "lon": "lon longitude long lng decimallongitude declongva longitud longitudine lange laenge "
    "geolaenge lengtegraad bujur долгота 经度 経度 x",
    "lat": "lat latitude decimallatitude declatva latitud latitudine breite geobreite "
    "breedtegraad lintang широта 纬度 緯度 y",
    "name": "name stationname sitename stationnm gaugename stationsname stationsnamn nom "
    "nomusuel nomstation nombre nome naam nazwa nama название 站名",
    "elevation": "elevation elev elevationm elevm altitude altitudem altm alt elevationft elevft "
    "altitudeft altft altitud altitudine alti quota hohe hoehe stationshoehe hoogte height",
    "value": "value values val datavalue amount observation wert valeur valor valore waarde",
    "units": "units unit einheit unite unidad unidade",
    "element": "element variable parameter datatype",
    "level": "nivelconsistencia",
    "remark": "code flag flags quality qflag mflag sflag qc note notes comment comments remark "
    "remarks source state index unnamed0",
}
_KINDS = {kind: folded(names).split() for kind, names in _NAMES.items()}
_FINAL_REMARK = re.compile(r"(?<=\S)\s*[(\[].*[)\]]\s*$")
# With its number, the name of a column that has none.
UNNAMED = "column"


def first_spelling(column: str) -> str:
    """A column's name without the number that tells it from an earlier one of that name."""
    return re.sub(r" #\d+$", "", column)


def key(column: object) -> str:
    """A column's name without case, accents, punctuation, or a remark in brackets.

    >>> key(" Station_ID "), key("Date (YYYY-MM-DD)")
    ('stationid', 'date')
    """
    return _key(str(column))


@lru_cache(maxsize=4096)
def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", folded(_FINAL_REMARK.sub("", name)))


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
