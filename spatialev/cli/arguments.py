"""Options that several commands share. A command lists the groups it takes, and receives those that were given."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from spatialev.errors import InputError
from spatialev.options import DurationOptions, FitOptions, MapOptions, ReadOptions, ScreenOptions, flags_of

# The annotations from which Typer makes flags, by the names of their options.
Group = dict[str, object]
Data = Annotated[
    list[str], typer.Argument(metavar="DATA...", help="Files, folders or patterns; plain, gzipped or zipped.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
Saved = Annotated[Path, typer.Argument(metavar="STUDY", help="The folder of a saved study.")]
Seed = Annotated[int, typer.Option(min=0, metavar="S", help="The seed of the random numbers.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on Dask: 'local' starts a cluster, an address joins one.")
]
FigureFormat = Annotated[str, typer.Option(metavar="KIND", help="Of the figures: png, pdf or svg.")]
Periods = Annotated[list[float] | None, typer.Option(metavar="YEARS", help="Repeatable. Default: 2 to 100.")]


def _option(kind: type, metavar: str | None, text: str, *names: str) -> object:
    """The annotation of a flag that is None unless it is given, so that the library's own default holds."""
    return Annotated[kind | None, typer.Option(*names, metavar=metavar, help=text, show_default=False)]


def _flags(group: type) -> Group:
    """The flags of a group of options. A switch that is on by default gets a --no- form too."""
    found = {}
    for name, flag in flags_of(group).items():
        is_off_by_default = flag.kind is bool and not getattr(group, name)
        # Typer adds the --no- form unless it is given a spelling.
        spellings = [f"--{name.replace('_', '-')}"] if is_off_by_default else []
        found[name] = _option(flag.kind, flag.metavar, flag.help, *spellings)
    return found


READING: Group = {
    "stations": _option(str, "FILE", "A table of station, lon and lat, or a GHCN station list."),
    **_flags(ReadOptions),
}
FITTING: Group = _flags(FitOptions)
# A single gauge keeps its trend whatever it spans.
NETWORK: Group = {"min_span": FITTING.pop("min_span"), **_flags(DurationOptions), **_flags(ScreenOptions)}
MAPPING: Group = {
    "covariate": _option(list[str], "NAME=RASTER", "A covariate of the maps; log(NAME) takes its log. Repeatable."),
    **_flags(MapOptions),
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

CLIMATE: Group = {
    "year": _option(int, "YEAR", "Give this year's climate, by the trend. Default: the mean of the records."),
    "trend_value": _option(float, "X", "Give the climate of this value of the covariate of --trend."),
    "life": _option(str, "FIRST:LAST", "Give the level that these years pass at all with the --risk."),
    "risk": _option(float, "P", "For --life. Default: 0.1."),
    "convention": _option(str, "KIND", "Of periods: annual exceedance probability (aep) or average recurrence (ari)."),
}
TABLE: Group = {
    "intensity": _option(bool, None, "Give intensities for each hour, not depths.", "--intensity"),
    "window": _option(str, "KIND", "sliding for any 24 hours, or fixed for observing days. Default: the data's own."),
}
IDF: Group = {
    "durations": _flags(DurationOptions)["durations"],
    "method": _option(str, "NAME", "For --durations: gev (default), or gumbel-moments, Canada's official one."),
    "screen": _flags(ScreenOptions)["screen"],
    "table_units": _option(str, "U", "For --durations: mm (default) or in."),
}


def given_of(group: Group, options: dict[str, Any]) -> dict[str, Any]:
    """The options of one group, among those that a command received."""
    return {name: options[name] for name in group if name in options}


def takes(*groups: Group) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Mark a function whose ``**options`` are these groups."""

    def mark(function: Callable[..., None]) -> Callable[..., None]:
        shared: Group = {}
        for group in groups:
            shared |= group
        vars(function)["groups"] = shared
        return function

    return mark


def command(function: Callable[..., None]) -> Callable[..., None]:
    """The function as Typer must see it: with every option in its signature."""
    shared: Group = getattr(function, "groups", {})

    @wraps(function)
    def call(**given: Any) -> None:
        for name in shared:
            if given.get(name) in (None, []):
                given.pop(name, None)
        if "covariate" in given:
            given["covariates"] = _rasters_by_name(given.pop("covariate"))
        function(**given)

    parameters = _own_parameters(function)
    for name, annotation in shared.items():
        keyword = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        parameters.append(keyword)
    vars(call)["__signature__"] = inspect.Signature(parameters)
    call.__annotations__ = {each.name: each.annotation for each in parameters}
    return call


def _own_parameters(function: Callable[..., None]) -> list[inspect.Parameter]:
    """A function's parameters, without its ``**options``."""
    signature = inspect.signature(function, eval_str=True)
    return [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]


def _rasters_by_name(texts: list[str]) -> dict[str, str]:
    """The paths of the covariates, from the ``NAME=RASTER`` of each ``--covariate``."""
    rasters = {}
    for text in texts:
        name, _, path = text.partition("=")
        if not name or not path or name in rasters:
            raise InputError(
                f"--covariate takes NAME=RASTER with each name once, such as elevation=dem.tif, not {text}"
            )
        rasters[name] = path
    return rasters
