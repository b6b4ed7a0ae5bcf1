"""From the stations' fits to a study: its tables and maps."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from spatialev.data.rasters import Raster
from spatialev.inference.seasonal.network_fit import FITTED, NetworkFit, level_columns
from spatialev.parallel import ParallelMap, in_threads, meanwhile
from spatialev.spatial.error_covariance import StationEstimates
from spatialev.spatial.grid import Grid
from spatialev.spatial.regional_kriging import Prediction, RegionalKriging
from spatialev.study.mapping.fields import RegionalChange, Smoother
from spatialev.study.mapping.growth_curve import has_growth_curve
from spatialev.study.mapping.level_map import LevelMap, level_map
from spatialev.study.mapping.notes import covariate_notes, raster_notes, record_notes, shortfalls
from spatialev.study.mapping.pooled_change import PooledChange
from spatialev.study.mapping.regional_table import with_effect_per_unit
from spatialev.study.mapping.station_estimates import brought_to_period, change_prior, estimates_of
from spatialev.study.mapping.station_selection import site_stations
from spatialev.study.options import RunOptions
from spatialev.study.preparation.findings import gauges_left_out, screening_notes
from spatialev.study.preparation.plan import Plan
from spatialev.study.progress import SILENT, Progress
from spatialev.study.storage.study import Study


class MapLayer(NamedTuple):
    """One variable of ``maps.nc``.

    Attributes:
        values: ``(land cells,)``.
        units: ``"1"`` is CF's way of saying that a number has none. Empty if they are unknown.
    """

    values: np.ndarray
    title: str
    units: str = "1"


class _AtStations(NamedTuple):
    """What is known before anything is kriged.

    Attributes:
        fits: Those of every station, with short records brought to the period.
        table: ``stations.csv``.
        log_level: At the mapped stations.
        log_ratio: At the mapped stations; NaN at those without a trend.
    """

    fits: NetworkFit
    table: pd.DataFrame
    smoother: Smoother
    log_level: StationEstimates
    log_ratio: StationEstimates


def analyse(
    fits: NetworkFit,
    options: RunOptions,
    rasters: list[Raster],
    parallel_map: ParallelMap = in_threads,
    progress: Progress = SILENT,
    plan: Plan | None = None,
) -> Study:
    """The study of these fits, in memory: return levels and changes at the stations, by region and as maps."""
    plan = plan or Plan()
    progress.stage("Finding return levels")
    at_stations = _at_stations(fits, options, rasters, parallel_map, plan)
    smoother = at_stations.smoother
    timeline = fits.timeline

    progress.stage("Kriging regions")
    mapped_fits = at_stations.fits.only(at_stations.table["mapped"].to_numpy())
    # Each has steps for one core, which the other fills.
    with meanwhile(partial(_change_of, at_stations)) as changing:
        level = level_map(smoother, mapped_fits, at_stations.log_level)
        progress.stage("Mapping")
        level_record = None if level.model is None else level.model.describe()
    change, ratio_map, ratio_records = changing.result()

    layers = _layers(at_stations, level, ratio_map)
    record = _record(at_stations, plan, level, change, spatial={"level": level_record} | ratio_records)
    record["notes"] += raster_notes(rasters)
    regions = change.table
    if timeline.covariate_rise:
        regions = with_effect_per_unit(regions, timeline.covariate_rise)
    return Study(
        stations=_with_pooled_levels(at_stations.table, level.at_stations),
        regions=regions,
        maps=maps_of(smoother.grid, layers),
        layout=smoother.domain.layout,
        record=record,
        fits=at_stations.fits,
        covariates=covariates_of(smoother),
        screening=plan.screening,
        fields=level.saved,
    )


def _at_stations(
    fits: NetworkFit, options: RunOptions, rasters: list[Raster], parallel_map: ParallelMap, plan: Plan
) -> _AtStations:
    """Each station's level and change, and the choice of the stations that are mapped."""
    # Fits that are used again carry the adjustments of their earlier study.
    fits = fits.unadjusted()
    level, start, end, trend = fits.level_and_trend(options.period)
    table = fits.frame_of(level, start, end, trend)
    _mark_screened_out(table, plan)
    gridded = bool(fits.table.attrs.get("gridded"))
    has_curve = has_growth_curve(fits) if options.is_pooled else None
    table, smoother = site_stations(
        table, rasters, options, gridded=gridded, parallel_map=parallel_map, has_curve=has_curve
    )
    is_mapped = table["mapped"].to_numpy()
    # Programs may count the columns of stations.csv, so the later additions stay behind this one.
    after_name = table.columns.get_loc("name") + 1
    table.insert(after_name, "mapped", table.pop("mapped"))

    log_ratio = estimates_of(fits, trend, trend=True).take(is_mapped)
    if not fits.timeline.model.has_trend:
        log_ratio = replace(log_ratio, value=np.full(is_mapped.sum(), np.nan))

    fits = brought_to_period(fits, is_mapped, smoother.domain.stations.points, log_ratio)
    level = level.times(fits.period_factor)
    table.update(pd.DataFrame(level_columns(fits, level), table.index))
    log_level = estimates_of(fits, level.log(), trend=False).take(is_mapped)
    return _AtStations(fits=fits, table=table, smoother=smoother, log_level=log_level, log_ratio=log_ratio)


def _change_of(at_stations: _AtStations) -> tuple[RegionalChange, Prediction, dict[str, Any]]:
    """The regional table of the log ratio, its map, and the descriptions of their krigings for ``run.json``."""
    smoother, log_ratio = at_stations.smoother, at_stations.log_ratio
    prior = change_prior(at_stations.fits.timeline)
    change = smoother.change(log_ratio, prior)
    kriged = smoother.change_for_map(log_ratio, change, prior)

    by_errors: dict[str, RegionalKriging | PooledChange | None] = dict(change.kriged_by_errors)
    if change.pooled is None:
        # For the kind of errors that is mapped, the record describes the map's kriging and not the table's.
        by_errors[smoother.options.errors] = kriged
    krigings = {
        "ratio": by_errors.get("shared"),
        "ratio_independent": by_errors.get("independent"),
        "ratio_map": change.pooled,
    }
    records = {name: None if kriging is None else kriging.describe() for name, kriging in krigings.items()}
    return change, smoother.map(log_ratio, kriged), records


def _mark_screened_out(stations: pd.DataFrame, plan: Plan) -> None:
    """Give the gauges that the screening left out their status, in place. Their levels stay, for the user to see."""
    reasons = gauges_left_out(plan.screening)
    reasons = reasons.reindex(stations.index.map(str)).set_axis(stations.index)
    is_out = reasons.notna() & stations["status"].isin(FITTED)
    with_remedies = [f"{reason}; --keep {name} keeps it" for name, reason in reasons[is_out].items()]
    stations.loc[is_out, "status"] = "screened_out"
    stations.loc[is_out, "reason"] = with_remedies


def _with_pooled_levels(stations: pd.DataFrame, log_level: Prediction | None) -> pd.DataFrame:
    """The station table with what a pooled map gives at each mapped station."""
    if log_level is None:
        return stations
    level = np.exp(log_level.mean)
    columns = {"pooled_level": level, "pooled_level_se": level * log_level.rmspe}
    return stations.join(pd.DataFrame(columns, stations.index[stations["mapped"]]))


def _layers(at_stations: _AtStations, level: LevelMap, log_ratio: Prediction) -> dict[str, MapLayer]:
    """The maps of the level and of its change, by their names in ``maps.nc``."""
    fits = at_stations.fits
    period = at_stations.smoother.options.period
    log_level = level.log_level
    log_predictive = level.log_predictive
    timeline = fits.timeline
    first, last = timeline.days.first, timeline.days.last
    rise = timeline.covariate_rise
    units = fits.table.attrs["units"]
    of_subject = at_stations.smoother.options.of_subject(units)
    name = f"{period:g}-year level{of_subject}"
    of = "in" if of_subject else "of"
    cause = f", from the trend of {timeline.covariate_name}" if rise else ""
    layers = {
        "level": MapLayer(np.exp(log_level.mean), f"{name}, {first}-{last}", units),
        "log_level_rmspe": MapLayer(log_level.rmspe, f"root mean square prediction error of the log {name}"),
        "ratio": MapLayer(np.exp(log_ratio.mean), f"{name} {of} {last} over that {of} {first}{cause}"),
        "log_ratio_rmspe": MapLayer(log_ratio.rmspe, "root mean square prediction error of the log ratio"),
        "predictive_level": MapLayer(np.exp(log_predictive), f"{name} allowing for the error of prediction", units),
    }
    if rise:
        layers |= layers_per_unit(log_ratio, rise, f"factor on the {name} for each unit of {timeline.covariate_name}")
    if level.is_extrapolated is not None:
        flags = np.where(np.isnan(log_level.mean), np.nan, level.is_extrapolated)
        layers["extrapolated"] = MapLayer(flags, "terrain or covariates beyond those of the gauges around")
    return layers


def layers_per_unit(log_ratio: Prediction, rise: float, title: str) -> dict[str, MapLayer]:
    """The change for one unit of a covariate that rose by ``rise`` over the period, and its error."""
    error_title = "root mean square prediction error of the log ratio per unit"
    return {
        "ratio_per_unit": MapLayer(np.exp(log_ratio.mean / rise), title),
        "log_ratio_per_unit_rmspe": MapLayer(log_ratio.rmspe / abs(rise), error_title),
    }


def _record(
    at_stations: _AtStations,
    plan: Plan,
    level: LevelMap,
    change: RegionalChange,
    spatial: dict[str, Any],
) -> dict[str, Any]:
    """The content of ``run.json``, as far as it does not concern files."""
    fits = at_stations.fits
    smoother = at_stations.smoother
    timeline = fits.timeline
    notes = [
        *plan.notes,
        *screening_notes(plan.screening),
        *record_notes(at_stations.table, fits),
        *shortfalls(at_stations.table, change.table, smoother),
        *covariate_notes(smoother, level.is_extrapolated, change),
    ]
    record: dict[str, Any] = {
        "kind": "run",
        "options": smoother.options.as_dict(),
        "plan": plan.as_record(),
        "model": str(timeline.model),
        "years": [timeline.days.first, timeline.days.last],
        "units": fits.table.attrs["units"],
        "mapping": smoother.mapping,
        "spatial": {name: described for name, described in spatial.items() if described is not None},
        "notes": notes,
    }
    if timeline.covariate_rise:
        record["trend"] = {"name": timeline.covariate_name, "ends": list(timeline.covariate_ends)}
    return record


def covariates_of(smoother: Smoother) -> xr.Dataset | None:
    """The covariates at the mapped stations and on the map, so that design values need none of the input files."""
    on_land = smoother.sites.covariates
    if on_land.columns.empty:
        return None
    at_stations = smoother.domain.stations.covariates[on_land.columns]
    grid = smoother.grid
    on_map = np.stack([grid.fill(column.to_numpy()) for _, column in on_land.items()])
    variables = {
        "at_stations": (("station", "covariate"), at_stations.to_numpy()),
        "on_map": (("covariate", "lat", "lon"), on_map),
    }
    coordinates = {"covariate": list(at_stations), "lat": grid.lat, "lon": grid.lon}
    return xr.Dataset(variables, coordinates)


def maps_of(grid: Grid, layers: dict[str, MapLayer]) -> xr.Dataset:
    """The layers on the whole grid, as a dataset that follows the CF conventions."""
    variables = {}
    for name, layer in layers.items():
        attributes = {"long_name": layer.title, "grid_mapping": "crs"}
        if layer.units:
            attributes["units"] = layer.units
        variables[name] = (("lat", "lon"), grid.fill(layer.values), attributes)
    coordinates = {
        "lon": ("lon", grid.lon, {"standard_name": "longitude", "units": "degrees_east", "axis": "X"}),
        "lat": ("lat", grid.lat, {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"}),
    }
    maps = xr.Dataset(variables, coordinates, attrs={"Conventions": "CF-1.10"})

    # CF keeps the coordinate system in the attributes of a dummy scalar. GDAL looks for spatial_ref there.
    crs = pyproj.CRS("EPSG:4326")
    crs_attributes = crs.to_cf() | {"spatial_ref": crs.to_wkt()}
    return maps.assign(crs=((), np.int32(0), crs_attributes))
