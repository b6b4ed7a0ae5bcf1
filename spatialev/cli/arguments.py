"""Options that several commands share. A command lists the groups it takes, and receives those that were given."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from spatialev.errors import InputError

Group = dict[str, Any]
Data = Annotated[
    list[str], typer.Argument(metavar="DATA...", help="Files, folders or patterns; plain, gzipped or zipped.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
Saved = Annotated[Path, typer.Argument(metavar="STUDY", help="The folder of a saved study.")]
Seed = Annotated[int, typer.Option(min=0, metavar="S", help="The seed of the random numbers.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on Dask: 'local' starts a cluster, an address joins one.")
]
Periods = Annotated[list[float] | None, typer.Option(metavar="YEARS", help="Repeatable. Default: 2 to 100.")]


def _option(kind: Any, metavar: str | None, text: str, *names: str) -> Any:
    return Annotated[kind | None, typer.Option(*names, metavar=metavar, help=text, show_default=False)]


READING: Group = {
    "stations": _option(str, "FILE", "A table of station, lon and lat, or a GHCN station list."),
    "units": _option(str, "U", "Of rain whose file does not say: mm, tenths, cm, m, in or 'kg m-2 s-1'."),
    "years": _option(str, "FIRST:LAST", "The period. Default: all of the data; for run, what the network supports."),
    "variable": _option(str, "NAME", "The column, element or NetCDF variable with the values."),
    "date_column": _option(str, "NAME", "The column of dates, if its name is unusual."),
    "station_column": _option(str, "NAME", "The column of station ids, if its name is unusual."),
    "date_format": _option(str, "F", "dmy, mdy, ymd, excel, or a pattern such as %d/%m/%y."),
    "decimal": _option(str, "MARK", "The decimal mark, where the numbers do not show it."),
    "encoding": _option(str, "NAME", "The code page, if neither Unicode nor Windows-1252."),
    "sheet": _option(str, "NAME", "The sheet of a workbook."),
    "wide": _option(bool, None, "Every column but the date is a station.", "--wide"),
    "missing": _option(list[str], "CODE", "A further code for a missing value. Repeatable."),
    "duplicates": _option(str, "RULE", "Of two values for a day keep the first, last, max or mean."),
    "presumed_zero": _option(bool, None, "Count GHCN's 'missing, presumed zero' as 0. Default: yes."),
}
FITTING: Group = {
    "model": _option(str, "M", "The seasonal model. Default: (4,2,1)x(1,1,0)x(2,2,0), or less if data are few."),
    "threshold": _option(str, "T", "auto (default), a number, 95%, '95% wet' or '95% seasonal'."),
    "decluster": _option(int, "DAYS", "Days without an exceedance that end a cluster; 0 for none. Default: 1."),
    "season": _option(str, "MONTHS", "Analyse only these months, such as Apr-Oct or JJA."),
    "duration": _option(int, "DAYS", "Analyse totals over this many days. Default: 1."),
    "trend": _option(str, "FILE", "A table of year and a covariate that replaces time."),
    "min_coverage": _option(float, "FRACTION", "Of the days that must be observed. Default: any; of a block, 0.9."),
    "min_years": _option(float, "N", "The shortest record that is fitted. Default: 5."),
    "calendar_years": _option(bool, None, "Cut seasons at New Year; take a covariate's own ends.", "--calendar-years"),
}
NETWORK: Group = {
    "min_span": _option(float, "FRACTION", "Of the period that a gauge must span to enter the trend. Default: 2/3."),
    "screen": _option(bool, None, "Check the data against neighbours, and leave out gross errors. Default: yes."),
    "keep": _option(list[str], "ID", "A station from which the screening leaves nothing out. Repeatable."),
}
MAPPING: Group = {
    "period": _option(float, "YEARS", "The return period. Default: 25."),
    "covariate": _option(list[str], "NAME=RASTER", "A covariate of the maps; log(NAME) takes its log. Repeatable."),
    "slopes": _option(bool, None, "Add the slopes of a covariate named elevation to the level map. Default: yes."),
    "regions": _option(str, "FILE", "Polygons in any CRS. Default: 19 US regions, or boxes elsewhere."),
    "resolution": _option(float, "KM", "Of the maps. Default: 10 for the whole US."),
    "covariance": _option(str, "NAME", "exponential (default) or matern."),
    "smoothness": _option(float, "NU", "Of the Matern covariance. Default: 1.5."),
    "nugget": _option(bool, None, "Fit a nugget.", "--nugget"),
    "errors": _option(str, "KIND", "Maps with shared storms (shared, default), or as published (independent)."),
    "min_stations": _option(int, "N", "A region with fewer gets no average change. Default: 10."),
    "borrow": _option(bool, None, "Map such regions with their neighbours' help. Default: yes."),
    "cells": _option(bool, None, "Map a grid cell by cell, without kriging.", "--cells"),
    "label": _option(str, "TEXT", "A few words on the data, for the figures and the report."),
}
BLOCKS: Group = {
    "block": _option(str, "BLOCK", "Of annual extremes: year (default), water_year or a season."),
    "minima": _option(bool, None, "Analyse the lowest values.", "--minima"),
    "min_coverage": _option(float, "FRACTION", "Of a block's days that must be observed. Default: 0.9."),
}
FORMULAS: Group = {
    "location": _option(str, "FORMULA", "For gev and gumbel, in t (years since the first), such as t."),
    "scale": _option(str, "FORMULA", "Likewise for the log scale."),
}
NEVA: Group = {
    "alpha": _option(float, "LEVEL", "Of NEVA's Mann-Kendall test. Default: 0.05."),
    "trend_in": _option(str, "PARAMETERS", "NEVA's trends: location (default), or such as location,scale."),
    "draws": _option(int, "N", "From each of NEVA's posteriors. Default: 8000 for one record, else 2000."),
}
BOOTSTRAP: Group = {
    "size": _option(int, "N", "Members of the --bootstrap. Default: 9999."),
    "limits": _option(str, "KIND", "Of the --bootstrap: percentile (default) or basic."),
    "extra_maxima": _option(str, "FILE", "For the --bootstrap: year and maximum, for years without daily values."),
}


def takes(*groups: Group) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Mark a function whose ``**options`` are these groups."""

    def mark(function: Callable[..., None]) -> Callable[..., None]:
        vars(function)["groups"] = {name: kind for group in groups for name, kind in group.items()}
        return function

    return mark


def command(function: Callable[..., None]) -> Callable[..., None]:
    """The function as Typer must see it: with every option in its signature."""
    shared: Group = getattr(function, "groups", {})

    @wraps(function)
    def call(**given: Any) -> None:
        given = {name: value for name, value in given.items() if name not in shared or value not in (None, [])}
        if "covariate" in given:
            given["covariates"] = _pairs(given.pop("covariate"))
        function(**given)

    own = [
        each for each in inspect.signature(function, eval_str=True).parameters.values() if each.kind != each.VAR_KEYWORD
    ]
    more = [inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=k) for n, k in shared.items()]
    vars(call)["__signature__"] = inspect.Signature(own + more)
    call.__annotations__ = {each.name: each.annotation for each in own + more}
    return call


def _pairs(texts: list[str]) -> dict[str, str]:
    pairs = {}
    for text in texts:
        name, _, path = text.partition("=")
        if not name or not path or name in pairs:
            raise InputError(
                f"--covariate takes NAME=RASTER with each name once, such as elevation=dem.tif, not {text}"
            )
        pairs[name] = path
    return pairs
