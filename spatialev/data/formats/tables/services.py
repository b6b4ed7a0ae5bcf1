"""The layouts of the weather services. To add one, describe it here; ``docs/input.md`` has the sources of the facts."""

from __future__ import annotations

import re
from collections.abc import Iterable

from spatialev.data.formats.tables.service import GENERAL, Meaning, Service
from spatialev.data.parsing import columns

GOOD, ESTIMATED, SUSPECT, MISSING, TOTAL, TRACE = (
    Meaning[name] for name in ("GOOD", "ESTIMATED", "SUSPECT", "MISSING", "TOTAL", "TRACE")
)
_DATE_PARTS = {"year": "year", "month": "month mo mnth", "day": "day dy"}
_POSITION = {"lon": "longitude lon x", "lat": "latitude lat y", "elevation": "elevation alti hght"}
_CANADIAN_FLAGS = {GOOD: "S", ESTIMATED: "E", TOTAL: "A|F", MISSING: "C|L|M", SUSPECT: r"\^", TRACE: "T"}
_FRENCH_FLAGS = {GOOD: "0|1|9", SUSPECT: "2"}
_NUMBER = r"-?\d+\.\d+"
_ID, _LON, _LAT, _NAME = r"(?P<station>\d+)", rf"(?P<lon>{_NUMBER})", rf"(?P<lat>{_NUMBER})", "(?P<name>.*?)"

# The first that fits counts, so a service's lists and its special layouts come before its general one.
SERVICES = (
    Service(
        name="ECA&D",
        signs="staid lat lon hght",
        roles={"station": "staid", "name": "staname souname", **_POSITION},
        may_move=True,
    ),
    Service(
        name="ECA&D",
        signs="souid date",
        roles={"station": "staid", "date": "date"},
        rain="rr",
        units="tenths",
        flags={"qrr": {GOOD: "0", SUSPECT: "1", MISSING: "9"}},
        station_in=r"STAID:? *0*(?P<station>\d+)",
    ),
    Service(
        name="DWD",
        signs="stationsid geogrbreite geogrlaenge vondatum",
        roles={
            "station": "stationsid", "lon": "geogrlaenge", "lat": "geogrbreite", "elevation": "stationshoehe",
            "name": "stationsname",
        },
        may_move=True,
    ),
    # The other metadata in each archive.
    Service(name="DWD", signs="stationsid vondatum bisdatum"),
    Service(
        name="DWD",
        signs="stationsid messdatum",
        roles={"station": "stationsid", "date": "messdatum"},
        rain="rsk rs r1 rws10 niederschlagshoehe",
        units="mm",
        stamps="end",
    ),
    Service(
        name="BoM",
        signs="productcode bureauofmeteorologystationnumber year month day",
        roles={
            "station": "bureauofmeteorologystationnumber", "period": "periodoverwhichrainfallwasmeasured",
            **_DATE_PARTS,
        },
        rain="rainfallamount",
        units="mm",
        flags={"quality": {GOOD: "Y|N|X", SUSPECT: "W|S|I"}},
    ),
    Service(
        name="BoM",
        signs="dc stationnumber qualityofprecipitationvalue",
        roles={
            "station": "stationnumber", "date": "daymonthyearinddmmyyyyformat", **_DATE_PARTS,
            "period": "accumulatednumberofdaysoverwhichtheprecipitationwasmeasured",
        },
        rain="precipitationinthe24hoursbefore9amlocaltimeinmm",
        units="mm",
        date_format="dmy",
        flags={"qualityofprecipitationvalue": {GOOD: "Y|N|X", SUSPECT: "W|S|I"}},
    ),
    Service(
        name="Environment Canada",
        signs="name province climateid stationid latitude",
        roles={"station": "climateid", "name": "name", **_POSITION},
    ),
    Service(
        name="Environment Canada",
        signs="datetime year month totalprecip totalprecipflag",
        roles={"station": "climateid", "name": "stationname", "date": "datetime", **_POSITION},
        rain="totalprecip",
        flags={"totalprecipflag": _CANADIAN_FLAGS},
    ),
    Service(
        name="Environment Canada",
        signs="dateheure annee mois preciptot preciptotindicateur",
        roles={"station": "idclimatologique", "name": "nomdelastation", "date": "dateheure", **_POSITION},
        rain="preciptot",
        flags={"preciptotindicateur": _CANADIAN_FLAGS},
    ),
    Service(
        name="Environment Canada",
        signs="climateidentifier localdate",
        roles={"station": "climateidentifier", "name": "stationname", "date": "localdate", **_POSITION},
        rain="totalprecipitation precipamount",
        units="mm",
        flags={"totalprecipitationflag precipamountflag": _CANADIAN_FLAGS},
        stamps="end",
    ),
    Service(
        name="KNMI",
        signs="stn yyyymmdd",
        roles={"station": "stn", "date": "yyyymmdd", "hour": "hh h"},
        rain="rd rh",
        units="tenths",
        trace=("-1",),
        stamps="end",
        places=rf"^# *{_ID}:? +{_LON} +{_LAT} +(?P<elevation>{_NUMBER}) +(?P<name>.*\S)",
    ),
    Service(
        name="Météo-France",
        signs="numposte nomusuel lat lon",
        roles={
            "station": "numposte", "name": "nomusuel", "date": "aaaammjj aaaammjjhh aaaammjjhhmn aaaamm", **_POSITION,
        },
        rain="rr rr1",
        units="mm",
        flags={"qrr qrr1": _FRENCH_FLAGS},
        stamps="end",
    ),
    *(
        Service(
            name="Météo-France",
            signs=f"poste date {rain} q{rain}",
            roles={"station": "poste", "date": "date"},
            rain=rain,
            units="mm",
            flags={f"q{rain}": _FRENCH_FLAGS},
            stamps="end",
        )
        for rain in ("rr", "rr1")
    ),
    # Its list is by site, and its values are by gauge. Each file of values has its own position.
    Service(name="MIDAS", signs="srcid stationfilename stationlatitude"),
    Service(
        name="MIDAS",
        signs="obdate id versionnum obdaycnt prcpamt",
        roles={"station": "id", "date": "obdate", "period": "obdaycnt"},
        rain="prcpamt",
        units="mm",
        # Five digits without their leading zeros: the kind of value, of estimate, the status, the query and the level.
        flags={"prcpamtq": {SUSPECT: r"\d{0,2}1\d\d", TOTAL: r"[23]\d{4}", GOOD: r"\d+|NA"}},
        best="versionnum",
        places=rf"^location,G,{_LAT},{_LON}",
    ),
    Service(
        name="ANA",
        signs="estacaocodigo nivelconsistencia data chuva",
        roles={"station": "estacaocodigo", "date": "data"},
        rain="chuva",
        units="mm",
        date_format="dmy",
        flags={"chuvastatus": {GOOD: "1", ESTIMATED: "2", SUSPECT: "3", TOTAL: "4", MISSING: "0|6|7"}},
        best="nivelconsistencia",
    ),
    *(
        Service(
            name="NASA POWER",
            signs=f"year {rain}",
            roles={**_DATE_PARTS, "doy": "doy", "hour": "hr", "lon": "lon", "lat": "lat"},
            rain=rain,
            stamps="start",
        )
        for rain in ("prectotcorr", "prectot")
    ),
    Service(
        name="CAMELS",
        signs="year mnth day dayl",
        roles=_DATE_PARTS,
        rain="prcp",
        station_in=r"(?P<station>\d{8,})_lump_",
    ),
    Service(
        name="CAMELS",
        signs="gaugeid gaugelat gaugelon",
        roles={"station": "gaugeid", "lon": "gaugelon", "lat": "gaugelat", "elevation": "elevmean"},
    ),
    Service(
        name="NOAA",
        signs="station date reporttype dailyprecipitation",
        roles={"station": "station", "date": "date", "name": "name", **_POSITION},
        rain="dailyprecipitation",
        # Version 1 has the ids of the ISD, and version 2 those of GHCN.
        units_by_id={r"[\dA]\d{10}|WBAN:\d+": "in", r"[A-Z]{2}\w{9}": "mm"},
        suspect_ending="s",
        only=("reporttype", "SOD"),
    ),
    Service(
        name="NOAA",
        signs="station date hpcp",
        roles={"station": "station", "date": "date", "name": "stationname", **_POSITION},
        rain="hpcp",
        units="hundredths",
        units_by_code={"999.99": "in", "25399.75": "mm"},
        missing=("99999", "999.99", "25399.75"),
        flags={
            "measurementflag": {GOOD: "g|E", TRACE: "T", TOTAL: "a|A|,", MISSING: r"M|[\[\]{}]"},
            "qualityflag": {GOOD: "Z", SUSPECT: "Q|q|R"},
        },
        stamps="end",
        wet_hours=("measurementflag", "a,[{", "A]}"),
    ),
    Service(
        name="NOAA",
        signs="station date temp frshtt",
        roles={"station": "station", "date": "date", "name": "name", **_POSITION},
        rain="prcp",
        units="in",
        missing=("99.99",),
        flags={"prcpattributes": {GOOD: "D|F|G", Meaning.PARTIAL: "A|B|C|E", MISSING: "H", Meaning.UNREPORTED: "I"}},
    ),
)  # fmt: skip

# Lists of stations that are no tables, by service: the words that show one, and the pattern of a station's line.
LISTS = (
    (
        "DWD",
        re.compile(r"^Stations_id +von_datum +bis_datum +Stationshoehe +geoBreite", re.MULTILINE),
        rf"^ *{_ID} +\d{{8}} +\d{{8}} +(?P<elevation>-?\d+) +{_LAT} +{_LON} +{_NAME}(?:  |\s*$)",
    ),
    (
        "BoM",
        re.compile(r"^ *Site +Dist +Site name +Start +End +Lat +Lon", re.MULTILINE),
        rf"^ *{_ID} +\S+ +{_NAME} +\d{{4}} +[\d.]+ +{_LAT} +{_LON}",
    ),
    (
        "BoM",
        re.compile(r"^ *Site +Name +Lat +Lon +Start +End", re.MULTILINE),
        rf"^ *{_ID} +{_NAME} +{_LAT} +{_LON} ",
    ),
    (
        "BoM",
        re.compile(r"Bureau of Meteorology station number: *\d"),
        rf"station number: *{_ID}\s+Station name: *(?P<name>.*\S)[\s\S]*?Latitude.*: *{_LAT}\s+Longitude.*: *{_LON}",
    ),
    (
        "CAMELS",
        re.compile(r"^HUC_02\s+GAGE_ID\s+GAGE_NAME", re.MULTILINE),
        rf"^ *\d+\s+(?P<station>\d{{8,}})\s+{_NAME}\s+{_LAT}\s+{_LON}\s+{_NUMBER}\s*$",
    ),
)


def service_of(header: Iterable[str]) -> Service:
    """The layout that has this header, or else the general one."""
    keys = {columns.key(name) for name in header}
    return next((service for service in SERVICES if service.is_in(keys)), GENERAL)
