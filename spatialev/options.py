"""The options of reading, fitting, screening and mapping, each declared once.

The flags of the commands, the keys of an options file and the checks of their types are made from these fields. The
public functions spell the same options out for ``help()`` and for editors, and a test holds them to this file. Nothing
heavy is imported here, so that ``--help`` stays quick.
"""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import wraps
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec, TypeVar

from spatialev.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from spatialev.models.calendars import Season, YearRange
    from spatialev.models.seasonal import SeasonalModel
    from spatialev.models.thresholds import Percentile

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Flag(NamedTuple):
    """How an option is given on the command line or in an options file.

    Attributes:
        kind: The type of its value there.
        metavar: What stands for the value in ``--help``; None for a switch.
        help: Its line in ``--help``.
    """

    kind: type
    metavar: str | None
    help: str


def option(default: object, kind: type, metavar: str | None, help: str) -> Any:
    """A field with a :class:`Flag`."""
    return field(default=default, metadata={"flag": Flag(kind, metavar, help)})


def switch(default: bool, help: str) -> Any:
    """A field that is on or off."""
    return option(default, bool, None, help)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How files are read. See :func:`spatialev.read`."""

    units: str | None = option(
        None, str, "U", "Of rain whose file does not say: mm, tenths, cm, m, in or 'kg m-2 s-1'."
    )
    years: tuple[int, int] | None = option(
        None, str, "FIRST:LAST", "The period. Default: all of the data; for run, what the network supports."
    )
    variable: str | None = option(None, str, "NAME", "The column, element or NetCDF variable with the values.")
    date_column: str | None = option(None, str, "NAME", "The column of dates, if its name is unusual.")
    station_column: str | None = option(None, str, "NAME", "The column of station ids, if its name is unusual.")
    date_format: str | None = option(None, str, "F", "dmy, mdy, ymd, excel, or a pattern such as %d/%m/%y.")
    decimal: str | None = option(None, str, "MARK", "The decimal mark, where the numbers do not show it.")
    encoding: str | None = option(None, str, "NAME", "The code page, if neither Unicode nor Windows-1252.")
    sheet: str | None = option(None, str, "NAME", "The sheet of a workbook.")
    wide: bool = switch(False, "Every column but the date is a station.")
    missing: Sequence[str | float] = option((), list[str], "CODE", "A further code for a missing value. Repeatable.")
    duplicates: str = option("error", str, "RULE", "Of two values for a day keep the first, last, max or mean.")
    presumed_zero: bool = switch(True, "Count GHCN's 'missing, presumed zero' as 0. Default: yes.")
    trace: Sequence[str | float] = option((), list[str], "CODE", "A code for a trace, which counts as 0. Repeatable.")
    drop_flag: Sequence[str | float] = option(
        (), list[str], "CODE", "A flag whose values are dropped; none keeps them all. Repeatable."
    )
    stamps: str | None = option(None, str, "SIDE", "Whether a sub-daily time is the start or the end of its step.")
    day_ends: int = option(24, int, "HOUR", "Sum sub-daily values to days that end at this hour. Default: 24.")


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """How the seasonal model is fitted. See :func:`spatialev.fit_network`."""

    model: str | SeasonalModel | None = option(
        None, str, "M", "The seasonal model. Default: (4,2,1)x(1,1,0)x(2,2,0), or less if data are few."
    )
    threshold: str | float | Percentile | pd.Series = option(
        "auto", str, "T", "auto (default), a number, 95%, '95% wet' or '95% seasonal'."
    )
    decluster: int = option(1, int, "DAYS", "Days without an exceedance that end a cluster; 0 for none. Default: 1.")
    # Its flag is that of the reading options.
    years: YearRange = None
    season: Season = option(None, str, "MONTHS", "Analyse only these months, such as Apr-Oct or JJA.")
    duration: int = option(1, int, "DAYS", "Analyse totals over this many days. Default: 1.")
    trend: str | pd.Series | Mapping[int, float] | None = option(
        None, str, "FILE", "A table of year and a covariate that replaces time."
    )
    min_coverage: float | None = option(
        None, float, "FRACTION", "Of the days that must be observed. Default: any; of a block, 0.9."
    )
    min_years: float = option(5, float, "N", "The shortest record that is fitted. Default: 5.")
    calendar_years: bool = switch(False, "Cut seasons at New Year; take a covariate's own ends.")
    min_span: float = option(
        2 / 3, float, "FRACTION", "Of the period that a gauge must span to enter the trend. Default: 2/3."
    )


@dataclass(frozen=True, kw_only=True)
class DurationOptions:
    """What makes a run one of annual maxima by duration. See :func:`spatialev.run`."""

    # In hours, once they are checked.
    durations: Sequence[float] = option((), str, "LIST", "Such as 1h,6h,24h,3d, for depth-duration-frequency tables.")
    map_duration: float | None = option(None, str, "D", "The one that is mapped. Default: that with the most gauges.")
    window: str | None = option(
        None, str, "KIND", "Whether a table's maxima of whole days are fixed (default) or sliding."
    )


@dataclass(frozen=True, kw_only=True)
class ScreenOptions:
    """How a network is checked against itself before it is fitted. See :func:`spatialev.run`."""

    screen: bool = switch(True, "Check the data against neighbours, and leave out gross errors. Default: yes.")
    keep: Sequence[str] = option(
        (), list[str], "ID", "A station from which the screening leaves nothing out. Repeatable."
    )


@dataclass(frozen=True, kw_only=True)
class MapOptions:
    """How the stations' fits become maps and regional averages. See :func:`spatialev.run`."""

    period: float = option(25, float, "YEARS", "The return period. Default: 25.")
    # On the command line each is one --covariate NAME=RASTER.
    covariates: Mapping[str, str] = field(default_factory=dict)
    mapping: str = option(
        "pooled", str, "KIND", "An index times a pooled growth curve (pooled, default), or each level itself (direct)."
    )
    terrain: bool = switch(True, "Map the level with the terrain: the world's, or a covariate elevation. Default: yes.")
    slopes: bool = switch(True, "Use the slopes of the terrain too. Default: yes.")
    regions: str | None = option(None, str, "FILE", "Polygons in any CRS. Default: 19 US regions, or boxes elsewhere.")
    resolution: float | None = option(None, float, "KM", "Of the maps. Default: 10 for the whole US.")
    covariance: str = option("exponential", str, "NAME", "exponential (default) or matern.")
    smoothness: float = option(1.5, float, "NU", "Of the Matern covariance. Default: 1.5.")
    nugget: bool = switch(False, "Fit a nugget.")
    errors: str = option(
        "shared", str, "KIND", "Maps with shared storms (shared, default), or as published (independent)."
    )
    min_stations: int = option(10, int, "N", "A region with fewer gets no average change. Default: 10.")
    borrow: bool = switch(True, "Map such regions with their neighbours' help. Default: yes.")
    cells: bool = switch(False, "Map a grid cell by cell, without kriging.")
    label: str = option("", str, "TEXT", "A few words on the data, for the figures and the report.")


def names_of(group: type) -> list[str]:
    """The names of a group's options."""
    return [each.name for each in fields(group)]


def flags_of(group: type) -> dict[str, Flag]:
    """The flags of a group, by the names of their options."""
    return {each.name: each.metadata["flag"] for each in fields(group) if "flag" in each.metadata}


def options_among(group: type[Result], arguments: Mapping[str, object]) -> Result:
    """A group's options, picked from a function's arguments. Those that it lacks keep their defaults."""
    given = {name: arguments[name] for name in names_of(group) if name in arguments}
    return group(**given)


def check_known(names: Iterable[str], known: Sequence[str]) -> None:
    """Refuse a misspelt option, and name the nearest real one."""
    for name in names:
        if name in known:
            continue
        close = difflib.get_close_matches(name, known, 1)
        hint = f"; is {close[0]!r} meant?" if close else ""
        raise InputError(f"there is no option {name!r}{hint}")


def naming_unknown_options(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a keyword that the function lacks an :class:`InputError`, as it is in an options file."""
    known = list(inspect.signature(function).parameters)

    @wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        check_known(keywords, known)
        return function(*arguments, **keywords)

    return checked
