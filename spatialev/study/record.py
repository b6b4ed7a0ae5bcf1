"""One record, from its files to a fit and a table of return levels."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialev.data import columns, limits
from spatialev.data.cells import parse_numbers
from spatialev.data.observations import Options
from spatialev.data.read import read
from spatialev.data.sources import Paths
from spatialev.data.yearly import read_covariate, read_yearly
from spatialev.errors import InputError, some
from spatialev.inference.extraction import block_maxima
from spatialev.inference.families import fit_gev, fit_gpd, fit_gumbel, fit_pp
from spatialev.inference.fit import Fit
from spatialev.inference.station import fit_station
from spatialev.models.days import Days, parse_years
from spatialev.study.options import READ

_USES = {
    "seasonal": {"model", "threshold", "decluster", "season", "duration", "trend", "min_coverage", "min_years"},
    "gev": {"block", "min_coverage", "minima", "location", "scale"},
    "gumbel": {"block", "min_coverage", "minima", "location", "scale"},
    "gpd": {"threshold", "decluster", "minima"},
    "pp": {"threshold", "decluster", "minima"},
}


@dataclass(frozen=True, eq=False)
class Series:
    """One station's values: by date, or by year if they are ``yearly`` extremes already."""

    name: str
    values: pd.Series
    units: str
    notes: list[str]
    yearly: bool

    @classmethod
    def load(cls, data: Paths, station: str | None = None, **options: Any) -> Series:
        """With the options of :func:`spatialev.read`. A table with a row for each year is taken too."""
        try:
            rain = read(data, **options)
        except InputError as error:
            if "yearly values" not in str(error):
                raise
            return cls._of_years(data, station, options)
        names = [str(name) for name in rain["station"].values]
        values = rain.isel(station=_position(names, station)).to_series()
        if not values.count():
            raise InputError(f"the record of {station or names[0]} is empty: it has no values")
        if options.get("years") is None:
            values = values.loc[values.first_valid_index() : values.last_valid_index()]
        if rain.attrs.get("annual"):
            values = block_maxima(values, "water_year", incomplete="keep")
        return cls(
            station or names[0], values, rain.attrs["units"], rain.attrs["notes"], bool(rain.attrs.get("annual"))
        )

    @classmethod
    def _of_years(cls, data: Paths, station: str | None, given: dict[str, Any]) -> Series:
        table, name, notes = yearly_extremes(data, Options(**{key: given[key] for key in READ if key in given}))
        names = list(table.columns)
        values = table[names[_position(names, station)]]
        return cls(
            station or names[0],
            values.loc[values.first_valid_index() : values.last_valid_index()].rename(name),
            "",
            notes,
            True,
        )

    def extremes(self, block: str = "year", min_coverage: float = 0.9, minima: bool = False) -> pd.Series:
        return (
            self.values if self.yearly else block_maxima(self.values, block, min_coverage=min_coverage, minima=minima)
        )


def yearly_extremes(data: Paths, options: Options) -> tuple[pd.DataFrame, str, list[str]]:
    """Years by stations from a table with a row for each year, the name of its column of values, and notes."""
    table, year = read_yearly(data, options)
    cells, notes = table.cells, Counter[str]()
    station = columns.find(cells, "station", options.station_column, table.name)
    rest = [
        name
        for name in cells
        if name not in (year, station) and not columns.is_kind(name, "remark", "lon", "lat", "name")
    ]
    if options.variable is None and len(rest) != 1:
        raise InputError(f"{table.name}: the values may be under any of [{some(rest, 12)}]; choose with --variable")
    name = rest[0] if options.variable is None else str(columns.find(cells, "value", options.variable, table.name))
    long = pd.DataFrame({
        "station": cells[station].astype(str).to_numpy() if station else name,
        "year": parse_numbers(table, cells[year], Options(), Counter()),
        "value": parse_numbers(table, cells[name], options, notes),
    })  # fmt: skip
    if (wrong := (long.duplicated(["station", "year"]) | (long["year"] % 1 != 0)).to_numpy()).any():
        raise InputError(f"{table.where(int(wrong.argmax()))}: each station must have one row for each whole year")
    wide = long.astype({"year": int}).pivot(index="year", columns="station", values="value")
    first, last = (wide.index[0], wide.index[-1]) if options.years is None else parse_years(options.years)
    limits.check("years", last - first, table.name, "look for a mistyped year")
    return (
        wide.reindex(pd.RangeIndex(first, last + 1, name="year")),
        name,
        [f"{why}: {n:,}" for why, n in notes.items() if n],
    )


def _position(names: list[str], station: str | None) -> int:
    if station in names or (station is None and len(names) == 1):
        return names.index(station) if station else 0
    problem = f"has {len(names):,} stations" if station is None else f"has no station {station!r}"
    raise InputError(f"the input {problem}; choose with --id among {some(names)}")


def fit_record(series: Series, family: str | None, options: dict[str, Any]) -> tuple[Fit, pd.Series]:
    """The fit, and the block extremes to draw beside it. Formulas may use ``year``, and ``t`` from the first year."""
    family = family or ("gev" if series.yearly else "seasonal")
    if family not in _USES or (series.yearly and family not in ("gev", "gumbel")):
        raise InputError(f"family must be gev or gumbel, or for daily values also seasonal, gpd or pp; not {family!r}")
    if unused := sorted(set(options) - _USES[family]):
        raise InputError(f"--{unused[0].replace('_', '-')} does not apply to the family {family}; see --family")
    given, minima = dict(options), options.get("minima", False)
    block = given.pop("block", given.get("season", "year"))
    extremes = series.extremes(block, given.get("min_coverage", 0.9), minima)
    if family == "seasonal":
        if duration := given.get("duration"):
            extremes = block_maxima(series.values.rolling(duration).sum(), block)
        return fit_station(
            series.values, **given | {"trend": given.get("trend") and read_covariate(given["trend"])}
        ), extremes
    if family in ("gpd", "pp"):
        defaults = {"threshold": "5%" if minima else "95%", "decluster": 1}
        per_year = Days.spanning(series.values.index).year_length
        return (fit_gpd if family == "gpd" else fit_pp)(series.values, per_year=per_year, **defaults | given), extremes
    given.pop("min_coverage", None)
    years = np.asarray(extremes.index)
    covariates = pd.DataFrame({"year": years, "t": years - years[0]}, extremes.index)
    return (fit_gev if family == "gev" else fit_gumbel)(extremes, covariates, **given), extremes
