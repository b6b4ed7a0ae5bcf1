"""From annual maxima by duration to a study: its curves, its tables and the maps of one duration."""

from __future__ import annotations

from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialev.data.rasters import Raster
from spatialev.errors import InputError
from spatialev.models.durations import duration_name, duration_names, positions_among
from spatialev.parallel import ParallelMap, in_threads, meanwhile
from spatialev.spatial.blending import Shares
from spatialev.spatial.domain import Sites
from spatialev.spatial.regional_kriging import Prediction
from spatialev.spatial.regions import Layout
from spatialev.study.analysis import MapLayer, covariates_of, layers_per_unit, maps_of
from spatialev.study.idf.climate import TrendAxis
from spatialev.study.idf.curves import consistent
from spatialev.study.idf.duration_fields import anchor_of
from spatialev.study.idf.gauge_estimates import GaugeEstimates
from spatialev.study.idf.gauge_trends import LEAST_YEARS, GaugeTrends
from spatialev.study.idf.network_curves import NetworkCurves
from spatialev.study.idf.regional_trends import ChangePeriod, RegionalTrends
from spatialev.study.idf.screened import ScreenedMaxima
from spatialev.study.mapping.fields import RegionalChange, Smoother
from spatialev.study.mapping.growth_curve import GrowthCurves
from spatialev.study.mapping.notes import covariate_notes, raster_notes, shortfalls
from spatialev.study.mapping.station_selection import LEAST_CELLS, check_mapped, check_positions, site_stations
from spatialev.study.options import RunOptions
from spatialev.study.preparation.findings import gauges_left_out
from spatialev.study.progress import SILENT, Progress
from spatialev.study.storage.study import Study


class SitedMaxima(NamedTuple):
    """A network that is ready to be fitted.

    Attributes:
        stations: Of all stations, the start of ``stations.csv``.
        depth: ``(mapped stations, durations, years)``.
    """

    stations: pd.DataFrame
    smoother: Smoother
    depth: np.ndarray
    hours: np.ndarray
    axis: TrendAxis
    index_errors: list[float]

    @classmethod
    def of(
        cls,
        screened: ScreenedMaxima,
        options: RunOptions,
        rasters: list[Raster],
        covariate: pd.Series | None,
        parallel_map: ParallelMap = in_threads,
        layout: Layout | None = None,
    ) -> SitedMaxima:
        """Choose the stations that can be mapped, and set them among the regions."""
        stations = _station_table(screened)
        check_positions(stations["lon"].to_numpy(), stations["lat"].to_numpy())
        gridded = (
            bool(screened.maxima.attrs.get("gridded")) and (stations["status"] == "converged").sum() >= LEAST_CELLS
        )
        # No station has a level or a change yet, and none is to be left out for that.
        unfitted = {"level": 1.0, "level_start": 1.0, "level_end": 1.0, "in_trend": False, "n_exceedances": 1}
        sited, smoother = site_stations(
            stations.assign(**unfitted), rasters, options, gridded=gridded, parallel_map=parallel_map, layout=layout
        )
        stations = stations.assign(**{name: sited[name] for name in ("mapped", "status", "reason")})
        is_mapped = stations["mapped"].to_numpy()
        depth = screened.depth[is_mapped]
        lacking = screened.hours[np.isnan(depth).all(axis=(0, 2))]
        if lacking.size:
            raise InputError(
                f"no station that can be mapped has {screened.min_years:g} maxima of {duration_names(lacking)}"
            )
        # A factor's error counts as far as the maxima were raised by it.
        _, factor_errors = screened.windows.to_finest(screened.maxima["step"].values[is_mapped])
        index_errors = np.mean(factor_errors, axis=(0, 2), where=~np.isnan(depth)).tolist()
        return cls(stations, smoother, depth, screened.hours, screened.axis(covariate, is_mapped), index_errors)

    def fit(self, trends: GaugeTrends | None = None) -> tuple[NetworkCurves, GaugeEstimates]:
        """The curves of the network and of each gauge. Their :meth:`trends` may be given, if they are known."""
        return NetworkCurves.fit(self.smoother, self.depth, trends or self.trends(), self.axis, self.index_errors)

    def without(self, is_left_out: np.ndarray) -> SitedMaxima:
        """The same with some of the mapped stations left out."""
        mapped = self.stations.index[self.stations["mapped"]]
        return self._replace(
            stations=self.stations.drop(mapped[is_left_out]),
            smoother=self.smoother.without(is_left_out),
            depth=self.depth[~is_left_out],
        )

    def trends(self, depth: np.ndarray | None = None) -> GaugeTrends:
        """The gauges' own, of their maxima or of others."""
        points = self.smoother.domain.stations.points
        return GaugeTrends.of(
            self.hours, points, self.depth if depth is None else depth, self.axis.values / self.axis.span
        )


def _station_table(screened: ScreenedMaxima) -> pd.DataFrame:
    maxima = screened.maxima
    table = pd.DataFrame({name: maxima[name].values for name in ("lon", "lat", "name")}, maxima.indexes["station"])
    causes = screened.causes()
    table = table.assign(mapped=False, status=causes["status"].replace("", "converged"), reason=causes["reason"])
    for name, reason in gauges_left_out(screened.screening).items():
        table.loc[name, ["status", "reason"]] = "screened_out", f"{reason}; --keep {name} keeps it"
    years = maxima["year"].where(maxima["depth"].notnull().any("duration"))
    return table.assign(
        years_observed=years.count("year").values,
        first_year=years.min("year").values,
        last_year=years.max("year").values,
        step_minutes=maxima["step"].min(["duration", "year"]).values,
        n_durations=(screened.n_years > 0).sum(axis=1),
        elevation=maxima["elevation"].values,
    )


def analyse_by_duration(
    screened: ScreenedMaxima,
    options: RunOptions,
    rasters: list[Raster],
    parallel_map: ParallelMap = in_threads,
    progress: Progress = SILENT,
) -> Study:
    """The study of these maxima, in memory."""
    covariate = options.for_fit().trend
    assert covariate is None or isinstance(covariate, pd.Series)
    sited = SitedMaxima.of(screened, options, rasters, covariate, parallel_map)
    smoother, hours = sited.smoother, sited.hours
    assert smoother.grids is not None
    column = anchor_of(~np.isnan(sited.depth).all(axis=2), hours)
    if options.map_duration is not None:
        (column,) = positions_among([options.map_duration], hours, "the study")
    period = ChangePeriod.of(sited.axis)

    progress.stage("Kriging durations")
    trends = sited.trends()
    # Each has steps for one core, which the other fills.
    with meanwhile(partial(RegionalTrends.fit, smoother, trends, period)) as tabulating:
        network, curves = sited.fit(trends)
        progress.stage("Mapping")
        mapped = _Mapped(network, column, options.period, period)
        on_map = mapped.at(smoother.sites, smoother.shares)
        check_mapped(smoother, on_map.log_level.mean)
        stations = _with_estimates(sited, curves, trends, mapped)
    by_duration = tabulating.result().tables(trends)
    regions = by_duration.loc[hours[column]]

    record = _record(screened, sited, mapped)
    record["notes"] = [
        *screened.notes(),
        *_notes(sited, network, period),
        *shortfalls(stations, regions, smoother),
        *covariate_notes(smoother, on_map.is_extrapolated, RegionalChange(regions, {})),
        *raster_notes(rasters),
    ]
    maxima = (
        screened.maxima if covariate is None else screened.maxima.assign(trend=("trend_year", covariate.to_numpy()))
    )
    return Study(
        stations=stations,
        regions=regions,
        maps=maps_of(smoother.grid, _layers(on_map, record, options, period)),
        layout=smoother.domain.layout,
        record=record,
        covariates=covariates_of(smoother),
        screening=screened.screening,
        fields=network.to_dataset(smoother.grids),
        maxima=maxima if covariate is None else maxima.assign_coords(trend_year=covariate.index.to_numpy()),
        regions_by_duration=by_duration,
    )


class _AtSites(NamedTuple):
    log_level: Prediction
    log_predictive: np.ndarray
    log_ratio: Prediction
    is_extrapolated: np.ndarray


class _Mapped(NamedTuple):
    """The depth that is mapped: of the duration at this position, and of this return period."""

    network: NetworkCurves
    column: int
    period: float
    change_period: ChangePeriod

    def at(self, sites: Sites, shares: Shares | None = None) -> _AtSites:
        wanted = [self.network.hours[self.column]]
        source, curves = self.network.source(sites, wanted, shares)
        own = int(np.flatnonzero(source.hours == wanted[0])[0])
        mean, rmspe, predictive = source.log_depths(self.period, self.network.axis.climate())
        mean, predictive = (consistent(each, source.hours, source.anchor, wanted)[:, 0] for each in (mean, predictive))
        rise = self.change_period.rise if self.network.has_trend else np.nan
        zeros = np.zeros(len(mean))
        log_ratio = Prediction(rise * curves.trend.slope[:, own], rise**2 * curves.trend.variance[:, own], zeros)
        return _AtSites(Prediction(mean, rmspe[:, own] ** 2, zeros), predictive, log_ratio, curves.is_extrapolated)


def _with_estimates(sited: SitedMaxima, curves: GaugeEstimates, trends: GaugeTrends, mapped: _Mapped) -> pd.DataFrame:
    """The station table with each gauge's own level and change at the mapped duration, and the map's level there."""
    own = GrowthCurves(curves.value[:, mapped.column], curves.within_durations()[:, mapped.column], np.empty(0))
    own_level = own.log_level(mapped.period)
    change = trends.changes(mapped.column, mapped.change_period.rise / sited.axis.span)
    has_trend = np.isfinite(change.value)
    pooled = mapped.at(sited.smoother.domain.stations).log_level
    columns = {
        "level": np.exp(own_level.mean),
        "level_se": np.exp(own_level.mean) * own_level.rmspe,
        "log_ratio": change.value,
        "log_ratio_se": np.where(has_trend, change.variance**0.5, np.nan),
        "pooled_level": np.exp(pooled.mean),
        "pooled_level_se": np.exp(pooled.mean) * pooled.rmspe,
    }
    stations = sited.stations.copy()
    names = stations.index[stations["mapped"]]
    stations.loc[names[~curves.has.any(axis=1)], ["status", "reason"]] = "not_converged", "no GEV fits its maxima"
    return stations.join(pd.DataFrame(columns, names)).assign(in_trend=stations.index.isin(names[has_trend]))


def _notes(sited: SitedMaxima, network: NetworkCurves, period: ChangePeriod) -> list[str]:
    years = sited.axis.weights.index
    notes = [f"the depths are of the {sited.axis.climate().words}, {years[0]}-{years[-1]}; design --year gives another"]
    if period.years != (years[0], years[-1]):
        first, last = period.years
        notes.append(
            f"trends rest on all years, and are given as the change over {first}-{last}, when most gauges report"
        )
    if not network.has_trend:
        notes.append(f"no station has {LEAST_YEARS} years, so there is no trend to design with")
    n_used = np.array([0 if layer is None else len(layer.rows) for layer in network.levels.layers])
    leaning = np.array([layer is not None and layer.multiples.any() for layer in network.levels.layers])
    if leaning.any():
        anchor = network.levels.anchor
        notes.append(
            f"the depths of {duration_names(sited.hours[leaning])}, from {n_used[leaning].max():,} stations at most, "
            f"lean on those of {duration_name(sited.hours[anchor])} from {n_used[anchor]:,}"
        )
    n_unused = int((~np.isnan(sited.depth).all(axis=2)).sum() - n_used.sum())
    if n_unused:
        notes.append(
            f"durations of single stations that no GEV fits, or that lack the one leant on, not used: {n_unused:,}"
        )
    return notes


def _record(screened: ScreenedMaxima, sited: SitedMaxima, mapped: _Mapped) -> dict[str, Any]:
    """The content of ``run.json``, as far as it concerns neither files nor notes."""
    years = sited.axis.weights.index
    layer = mapped.network.levels.layers[mapped.column]
    assert layer is not None
    record: dict[str, Any] = {
        "kind": "run",
        "options": sited.smoother.options.as_dict(),
        "model": "GEV",
        "years": [int(years[0]), int(years[-1])],
        "change_years": list(mapped.change_period.years),
        "units": "mm",
        "mapping": "kriging",
        "durations": sited.hours.tolist(),
        "map_duration": float(sited.hours[mapped.column]),
        "windows": asdict(screened.windows),
        "spatial": {"level": layer.kriging.describe()},
    }
    if sited.axis.covariate is not None:
        record["trend"] = {"name": sited.axis.name, "ends": list(mapped.change_period.ends)}
    return record


def _layers(on_map: _AtSites, record: dict[str, Any], options: RunOptions, period: ChangePeriod) -> dict[str, MapLayer]:
    """The maps, by their names in ``maps.nc``."""
    subject = replace(options, map_duration=record["map_duration"]).subject("mm")
    window = "sliding windows" if record["windows"]["kind"] == "sliding" else "fixed days"
    name = f"{options.period:g}-year level of {subject} ({window})"
    first, last = period.years
    log_level, log_predictive, log_ratio, is_extrapolated = on_map
    cause = f", from the trend of {record['trend']['name']}" if "trend" in record else ""
    layers = {
        "level": MapLayer(np.exp(log_level.mean), "{}, {}-{}".format(name, *record["years"]), "mm"),
        "log_level_rmspe": MapLayer(log_level.rmspe, f"root mean square prediction error of the log {name}"),
        "ratio": MapLayer(np.exp(log_ratio.mean), f"{name} in {last} over that in {first}{cause}"),
        "log_ratio_rmspe": MapLayer(log_ratio.rmspe, "root mean square prediction error of the log ratio"),
        "predictive_level": MapLayer(np.exp(log_predictive), f"{name} allowing for the error of prediction", "mm"),
    }
    if "trend" in record:
        layers |= layers_per_unit(
            log_ratio, period.rise, f"factor on the {name} for each unit of {record['trend']['name']}"
        )
    flags = np.where(np.isnan(log_level.mean), np.nan, is_extrapolated)
    return layers | {"extrapolated": MapLayer(flags, "terrain or covariates beyond those of the gauges around")}
