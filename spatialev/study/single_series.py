"""Records by themselves, from their files to what the commands ``station`` and ``neva`` ask of them."""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.checks import check_whole
from spatialev.data.sources import Paths
from spatialev.data.write import in_chunks
from spatialev.data.yearly import read_covariate, read_daily_or_yearly
from spatialev.errors import InputError, SpatialevWarning, some, warn
from spatialev.inference.extraction import block_maxima
from spatialev.inference.families.fitting import fit_gev, fit_gpd, fit_gumbel, fit_pp
from spatialev.inference.long_memory.bootstrap import BootstrapLevel, dependent_bootstrap
from spatialev.inference.results.fit import Fit
from spatialev.inference.seasonal.station import fit_station
from spatialev.models.calendars import parse_years
from spatialev.options import FitOptions, names_of
from spatialev.parallel import in_threads
from spatialev.study.idf.climate import TrendAxis
from spatialev.study.idf.single_gauge import IdfFit, fit_maxima_of
from spatialev.study.maxima.collection import collect
from spatialev.study.options import RunOptions
from spatialev.study.progress import SILENT

BLOCKS = {"block", "min_coverage", "minima"}
# The options that apply to each family.
_USES = {
    "seasonal": set(names_of(FitOptions)) - {"min_span"},
    "gev": BLOCKS | {"location", "scale"},
    "gumbel": BLOCKS | {"location", "scale"},
    "gpd": {"threshold", "decluster", "minima"},
    "pp": {"threshold", "decluster", "minima"},
}
_BLOCK_FAMILIES = ("gev", "gumbel")
# The default of block_maxima: a year with less of it observed may well have missed its largest day.
_BLOCK_COVERAGE = 0.9
# From one day to the next. A flashy river passes only the second bound, which rain nears only with a long dry season.
_MOST_CORRELATION_OF_RAIN = 0.7
_MOST_RANK_CORRELATION_OF_RAIN = 0.85
_PERSISTENT = "the values persist from day to day, as flows and temperatures do and rain does not"
# In days: a year.
_LONGEST_DURATION = 365


def check_applies(options: Mapping[str, object], used: set[str], what: str) -> None:
    """Refuse an option that is not among those ``used``, since it would be ignored."""
    unused = sorted(set(options) - used)
    if unused:
        flag = unused[0].replace("_", "-")
        raise InputError(f"--{flag} does not apply to {what}")


def _is_yearly(values: xr.DataArray) -> bool:
    """Whether the input has one value a year, either by year or as annual peaks with their dates."""
    return "year" in values.dims or bool(values.attrs.get("annual"))


def annual_extremes(values: xr.DataArray, **how: Any) -> pd.DataFrame:
    """A table of years by stations, from daily values, annual peaks or yearly values.

    Args:
        **how: The keywords of :func:`spatialev.block_maxima`.
    """
    if _is_yearly(values):
        check_applies(how, {"minima"}, "values that are yearly already")
        if "year" in values.dims:
            return pd.DataFrame(values.transpose("year", "station").to_pandas())
        # Annual peaks are one day of each water year, so no year of them counts as complete.
        how |= {"block": "water_year", "incomplete": "keep"}
    by_station = {}
    doubts: dict[object, object] = {}
    for chunk in in_chunks(values):
        daily = chunk.transpose("time", "station").to_pandas()
        for name, series in daily.items():
            with warnings.catch_warnings(record=True, action="always", category=SpatialevWarning) as caught:
                by_station[name] = block_maxima(series, **how) if series.count() else pd.Series(dtype=float)
            if caught:
                doubts[name] = caught[0].message
    if doubts:
        first = next(iter(doubts))
        warn(f"at {len(doubts):,} stations ({some(doubts)}), blocks are in doubt. At {first}, {doubts[first]}")
    return pd.DataFrame(by_station).rename_axis(index="year", columns="station")


@dataclass(frozen=True, eq=False)
class SingleSeries:
    """One station's values.

    Attributes:
        values: By date, or by year if ``is_yearly``.
        notes: What the reader dropped or changed.
        is_yearly: Whether the values are annual extremes already.
    """

    name: str
    values: pd.Series
    units: str
    notes: list[str]
    is_yearly: bool

    @classmethod
    def load(cls, data: Paths, station: str | None = None, **options: Any) -> SingleSeries:
        """Read one station, with the options of :func:`spatialev.read`. Input with one value a year is taken too."""
        network = read_daily_or_yearly(data, **options)
        names = [str(name) for name in network["station"].values]
        name = _chosen_station(station, names)
        record = network.isel(station=[names.index(name)])
        if not record.count():
            raise InputError(f"the record of {name} is empty: it has no values")

        is_yearly = _is_yearly(record)
        values = annual_extremes(record).iloc[:, 0] if is_yearly else record[0].to_series()
        if options.get("years") is None:
            # One station of a network comes padded to the dates of all.
            values = values.loc[values.first_valid_index() : values.last_valid_index()]
        units = network.attrs["units"] or network.attrs.get("label", "")
        # The fits and their figures take the units from there.
        values.attrs["units"] = units
        return cls(name, values, units=units, notes=network.attrs["notes"], is_yearly=is_yearly)

    def extremes(self, options: dict[str, Any]) -> pd.Series:
        """The block extremes, by those among these options that concern blocks."""
        how = {name: value for name, value in options.items() if name in BLOCKS}
        if not self.is_yearly:
            return block_maxima(self.values, **how)
        check_applies(how, {"minima"}, "values that are yearly already")
        return self.values


def _chosen_station(station: str | None, names: list[str]) -> str:
    """The station that was asked for, or else the only one."""
    if station is None and len(names) > 1:
        problem = f"has {len(names):,} stations"
    elif station is not None and station not in names:
        problem = f"has no station {station!r}"
    else:
        return station or names[0]
    raise InputError(f"the input {problem}; choose with --id among {some(names)}")


def fit_record(series: SingleSeries, family: str | None, options: dict[str, Any]) -> tuple[Fit, pd.Series]:
    """The fit, and the block extremes to draw beside it. Formulas may use ``year``, and ``t`` from the first year."""
    if not family and not series.is_yearly and _is_persistent(series.values):
        for_rain = sorted(set(options) - _USES["gev"] - {"duration", "season", "years"})
        if not for_rain:
            return _fit_persistent(series, options)
        warn(f"{_PERSISTENT}, but --{for_rain[0].replace('_', '-')} chooses the seasonal model of rain; see --family")
    if not family:
        family = "gev" if series.is_yearly else "seasonal"
    allowed = _BLOCK_FAMILIES if series.is_yearly else tuple(_USES)
    if family not in allowed:
        raise InputError(f"family must be gev or gumbel, or for daily values also seasonal, gpd or pp; not {family!r}")
    check_applies(options, _USES[family], f"the family {family}; see --family")
    if family == "seasonal":
        return _fit_seasonal(series.values, options)
    extremes = series.extremes(options)
    if family in _BLOCK_FAMILIES:
        return _fit_blocks(extremes, family, options), extremes
    return _fit_peaks(series.values, family, options), extremes


def _fit_persistent(series: SingleSeries, options: dict[str, Any]) -> tuple[Fit, pd.Series]:
    """A GEV in place of the seasonal model, for the same duration, season and years."""
    options = dict(options)
    duration = check_whole(options.pop("duration", 1), "duration", 1, _LONGEST_DURATION)
    if "season" in options:
        check_applies(options, set(options) - {"block"}, "a fit with --season")
        options["block"] = options.pop("season")
    first, last = options.pop("years", (None, None))
    totals = series.values.rolling(duration).sum() if duration > 1 else series.values
    totals.attrs["units"] = series.units
    extremes = replace(series, values=totals).extremes(options).loc[first:last]
    fit = _fit_blocks(extremes, "gev", options)
    note = f"{_PERSISTENT}, so a GEV is fitted to each year's extreme {duration}-day total; see --family and --block"
    return replace(fit, notes=(note, *fit.notes)), extremes


def _is_persistent(daily: pd.Series) -> bool:
    """Whether each day is so like the one before that the values cannot be rain."""
    pairs = pd.concat([daily, daily.shift()], axis=1, ignore_index=True).dropna()
    if pairs.nunique().min() < 2:
        return False
    of_values = pairs.corr().to_numpy()[0, 1]
    of_ranks = pairs.rank().corr().to_numpy()[0, 1]
    return bool(of_values > _MOST_CORRELATION_OF_RAIN or of_ranks > _MOST_RANK_CORRELATION_OF_RAIN)


def _fit_seasonal(daily: pd.Series, options: dict[str, Any]) -> tuple[Fit, pd.Series]:
    """The seasonal model, and the maxima of the same season, duration and years."""
    if options.get("trend"):
        options = options | {"trend": read_covariate(options["trend"])}
    fit = fit_station(daily, **options)

    totals = daily.rolling(options.get("duration", 1)).sum()
    block = options.get("season", "year")
    min_coverage = options.get("min_coverage", _BLOCK_COVERAGE)
    # The fit has used every observed day, so it loses nothing by a block that is left out here.
    with warnings.catch_warnings(action="ignore", category=SpatialevWarning):
        maxima = block_maxima(totals, block, min_coverage=min_coverage)
    is_fitted_year = maxima.index.isin(fit.model.past())
    return fit, maxima[is_fitted_year]


def _fit_peaks(daily: pd.Series, family: str, options: dict[str, Any]) -> Fit:
    """Peaks over a threshold, as a GPD or as a point process."""
    # The most extreme 5% of the days, declustered as those of the seasonal model are.
    threshold = "5%" if options.get("minima") else "95%"
    keywords: dict[str, Any] = {"threshold": threshold, "decluster": 1, **options}
    fit_family = fit_gpd if family == "gpd" else fit_pp
    return fit_family(daily, **keywords)


def _fit_blocks(extremes: pd.Series, family: str, options: dict[str, Any]) -> Fit:
    """A GEV or Gumbel fit to block extremes."""
    years = np.asarray(extremes.index)
    covariates = pd.DataFrame({"year": years, "t": years - years[0]}, extremes.index)
    keywords = {name: value for name, value in options.items() if name not in ("block", "min_coverage")}
    fit_family = fit_gev if family == "gev" else fit_gumbel
    return fit_family(extremes, covariates, **keywords)


def conditions_of(fit: Fit, question: dict[str, Any]) -> tuple[Any, str]:
    """The ``at`` of a level in a ``year`` or at a ``trend``, or the ``future`` of some ``years``; and that in words."""
    if not {"year", "trend", "years"} & set(question):
        return None, "over the whole period"
    is_seasonal = fit.model.family == "station"
    has_trend = fit.model.timeline.model.has_trend if is_seasonal else bool(fit.model.variables)
    if not has_trend and set(question) & {"year", "trend"}:
        raise InputError("the model has no trend, so it has only one climate; see --model, or --location t")
    if not has_trend:
        first, last = parse_years(question["years"])
        return last + 1 - first, f"of {first}-{last}, in a steady climate"

    covariate = fit.model.timeline.covariate if is_seasonal else None
    years = fit.model.past() if is_seasonal else fit.model.data.index.to_numpy()
    named = None if covariate is None else pd.Series(covariate, name=fit.model.timeline.covariate_name)
    axis = TrendAxis(pd.Series(1.0, years), named)
    if "years" in question:
        climate = axis.life(question["years"], question.get("trend"))
        first, _ = parse_years(question["years"])
    else:
        climate = axis.climate(question.get("year"), question.get("trend"))
        first = question.get("year", years[-1])
    table = pd.DataFrame({"year": first + np.arange(len(climate.values))})
    if covariate is not None:
        table["trend"] = climate.values
    if "t" in getattr(fit.model, "variables", []):
        table["t"] = table["year"] - years[0] + fit.model.data["t"].iloc[0]
    return table if "years" in question else table.to_dict("records")[0], f"in the {climate.words}"


def fit_by_duration(given: dict[str, Any], station: str | None, method: str) -> tuple[SingleSeries, IdfFit]:
    """One station's maxima of its first duration, and its curves. The options are among those of a run."""
    options = RunOptions.of(given)
    with tempfile.TemporaryDirectory() as work:
        maxima, findings, notes = collect(
            options, Path(work), in_threads, SILENT, lambda names: _chosen_station(station, names)
        )
    (name,) = maxima["station"].values
    covariate = read_covariate(str(options.trend)) if options.trend else None
    fit = fit_maxima_of(
        maxima, findings, notes, method, covariate, season=options.season, window=None, screen=options.screen
    )
    return SingleSeries(name, fit.maxima.iloc[:, 0], "mm", notes, is_yearly=True), fit


def bootstrap_record(
    series: SingleSeries, method: str, family: str | None, seed: int, options: dict[str, Any]
) -> BootstrapLevel:
    """A return level with an interval that allows for long memory, by :func:`spatialev.dependent_bootstrap`."""
    check_applies(options, {"block", "min_coverage", "size", "limits", "extra_maxima"}, "--bootstrap")
    if series.is_yearly:
        raise InputError("--bootstrap needs daily values, whose memory it models; these are yearly")
    if "extra_maxima" in options:
        options = options | {"extra_maxima": read_covariate(options["extra_maxima"])}
    return dependent_bootstrap(series.values, method=method, family=family or "auto", seed=seed, **options)
