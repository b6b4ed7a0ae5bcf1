"""The ratio of the return levels of two studies: the second over the first."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialev.errors import InputError
from spatialev.spatial.error_covariance import StationEstimates
from spatialev.spatial.regional_kriging import Average, Prediction, RegionalKriging
from spatialev.spatial.regions import WHOLE, Layout, polygons_of
from spatialev.study.analysis import MapLayer, maps_of
from spatialev.study.mapping.fields import ERROR_KINDS, Smoother, take_or_nan
from spatialev.study.mapping.notes import shortfalls
from spatialev.study.mapping.regional_table import measures, regional_table, thiessen_averages
from spatialev.study.mapping.station_selection import check_mapped
from spatialev.study.saved_levels import log_levels_at
from spatialev.study.storage.study import Study
from spatialev.study.with_input import StudyWithInput

_SHOWN = ["lon", "lat", "status", "n_exceedances", "reason", "name", "mapped"]
# Coordinates that were rounded to four decimals, about 10 m, are still those of the same station.
_SAME_PLACE_DEGREES = 1e-4
# Where both studies have the same record, the errors cancel wholly. A variance of 0 could make the kriging singular.
_LEAST_UNCANCELLED = 1e-6


class _ComparedStudy(NamedTuple):
    """One of the two studies.

    Attributes:
        log_level: At its mapped stations, with influences over the years of both studies.
    """

    name: str
    source: StudyWithInput
    log_level: StationEstimates

    @property
    def study(self) -> Study:
        return self.source.study


class _Comparison(NamedTuple):
    """The tables and the map of a comparison.

    Attributes:
        log_ratio: On the land cells of the smoother's grid.
    """

    stations: pd.DataFrame
    regions: pd.DataFrame
    log_ratio: Prediction
    smoother: Smoother


def compare_studies(first: Study, second: Study, names: tuple[str, str], period: float | None = None) -> Study:
    """The comparison that :func:`spatialev.compare` saves. ``names`` stand for the studies in titles and messages."""
    period = period or first.options.period
    a, b = _on_common_years(first, second, names, period)
    _check_comparable(a, b)
    is_paired = _have_same_stations(first, second)
    comparison = _paired(a, b) if is_paired else _apart(a, b, period)
    smoother = comparison.smoother
    log_ratio = comparison.log_ratio
    check_mapped(smoother, log_ratio.mean)

    layers = {
        "ratio": MapLayer(np.exp(log_ratio.mean), f"{period:g}-year level of {b.name} over that of {a.name}"),
        "log_ratio_rmspe": MapLayer(log_ratio.rmspe, "root mean square prediction error of the log ratio"),
    }
    record = _record(a, b, comparison, period, is_paired=is_paired)
    return Study(
        stations=comparison.stations,
        regions=comparison.regions,
        maps=maps_of(smoother.grid, layers),
        layout=smoother.domain.layout,
        record=record,
    )


def _on_common_years(
    first: Study, second: Study, names: tuple[str, str], period: float
) -> tuple[_ComparedStudy, _ComparedStudy]:
    """Both studies with influences over the years of either, so that storms which both saw cancel."""
    first_source, second_source = StudyWithInput(first), StudyWithInput(second)
    years = np.union1d(first_source.fits.timeline.days.years, second_source.fits.timeline.days.years)

    def on_years(name: str, source: StudyWithInput) -> _ComparedStudy:
        log_level = source.log_level(period)
        own_columns = np.searchsorted(years, source.fits.timeline.days.years)
        influence = np.zeros((len(log_level.value), len(years)))
        influence[:, own_columns] = log_level.influence
        return _ComparedStudy(name, source, replace(log_level, influence=influence))

    first_name, second_name = names
    return on_years(first_name, first_source), on_years(second_name, second_source)


def _check_comparable(a: _ComparedStudy, b: _ComparedStudy) -> None:
    first, second = a.study.record, b.study.record
    if first["fingerprint"] == second["fingerprint"]:
        raise InputError(f"{a.name} and {b.name} hold the same station fits, so there is nothing to compare")
    if first["units"] != second["units"]:
        units = " and ".join(record["units"] or "unknown units" for record in (first, second))
        raise InputError(f"the studies are in {units}; run both with --units")


def _have_same_stations(first: Study, second: Study) -> bool:
    """Whether both list the same stations, in the same order and at the same places."""
    if not first.stations.index.equals(second.stations.index):
        return False
    places = first.stations[["lon", "lat"]]
    other_places = second.stations[["lon", "lat"]]
    return bool(np.allclose(places, other_places, atol=_SAME_PLACE_DEGREES, equal_nan=True))


def _record(
    a: _ComparedStudy, b: _ComparedStudy, comparison: _Comparison, period: float, *, is_paired: bool
) -> dict[str, Any]:
    """The content of the comparison's ``run.json``."""
    first, second = a.study.options, b.study.options
    labels = [options.label for options in (first, second) if options.label]
    label = "; ".join(dict.fromkeys(labels))

    notes = shortfalls(comparison.stations, comparison.regions, comparison.smoother)
    for name in ("season", "duration"):
        if getattr(first, name) != getattr(second, name):
            notes.append(f"the studies differ in their {name}")
    if not is_paired:
        notes.append("the studies have different stations, so the ratio also holds the errors of both maps")
    return {
        "kind": "compare",
        "options": replace(first, period=period, label=label).as_dict(),
        "studies": [_description(a), _description(b)],
        "paired": is_paired,
        "units": a.study.record["units"],
        "mapping": comparison.smoother.mapping,
        "notes": notes,
    }


def _description(compared: _ComparedStudy) -> dict[str, Any]:
    facts = {key: compared.study.record[key] for key in ("years", "model", "fingerprint")}
    return {"name": compared.name} | facts


def _joint_dof(a: StationEstimates, b: StationEstimates) -> float:
    """The Welch-Satterthwaite degrees of freedom of a difference, for a typical station of each study."""
    variance_a, variance_b = np.median(a.variance), np.median(b.variance)
    dof_a, dof_b = np.mean(a.dof), np.mean(b.dof)
    unsteadiness = variance_a**2 / dof_a + variance_b**2 / dof_b
    return float((variance_a + variance_b) ** 2 / unsteadiness)


def _paired(a: _ComparedStudy, b: _ComparedStudy) -> _Comparison:
    """The comparison at the same stations. The ratio itself is kriged, and the terrain that both share drops out."""
    is_in_a = a.study.stations["mapped"]
    is_in_b = b.study.stations["mapped"]
    is_in_both = is_in_a & is_in_b
    if not is_in_both.any():
        raise InputError("no station has an estimate in both studies")
    # The same choice among each study's own mapped stations, which are all that its estimates cover.
    is_kept_of_a = is_in_both[is_in_a].to_numpy()
    is_kept_of_b = is_in_both[is_in_b].to_numpy()
    level_a = a.log_level.take(is_kept_of_a)
    level_b = b.log_level.take(is_kept_of_b)

    smoother = a.source.smoother.without(~is_kept_of_a)
    sizes_b = b.source.stations["n_exceedances"][is_kept_of_b].to_numpy(float)
    log_ratio = _paired_log_ratio(level_a, level_b, smoother, sizes_b)
    change = smoother.change(log_ratio)
    kriged = smoother.change_for_map(log_ratio, change)

    # A station that only the second study leaves out shows that study's reason.
    is_only_in_a = is_in_a & ~is_in_b
    stations = a.study.stations[_SHOWN]
    stations = stations.mask(is_only_in_a, b.study.stations[_SHOWN], axis=0)
    own_levels = np.exp([level_a.value, level_b.value]).T
    stations.loc[is_in_both, ["level_start", "level_end"]] = own_levels
    own_log_ratio = level_b.value - level_a.value
    own_se = np.sqrt(log_ratio.variance)
    stations.loc[is_in_both, ["log_ratio", "log_ratio_se"]] = np.column_stack([own_log_ratio, own_se])
    return _Comparison(stations, change.table, smoother.map(log_ratio, kriged), smoother)


def _paired_log_ratio(
    a: StationEstimates, b: StationEstimates, smoother: Smoother, sizes_b: np.ndarray
) -> StationEstimates:
    """The log levels ``b`` less ``a`` at the same stations.

    Args:
        smoother: That of these stations in the first study, with the sizes of its samples.
        sizes_b: ``(stations,)``, the numbers of exceedances in the second study.
    """
    assert a.influence is not None and b.influence is not None
    influence = b.influence - a.influence
    # The influences say what share of the two variances is left once the storms that both saw have cancelled.
    if_independent = (a.influence**2 + b.influence**2).sum(axis=1)
    uncancelled = (influence**2).sum(axis=1) / if_independent
    variance = (a.variance + b.variance) * np.maximum(uncancelled, _LEAST_UNCANCELLED)

    if smoother.is_kriged:
        a, b = smoother.unbiased(a), smoother.unbiased(b)
    log_ratio = StationEstimates(b.value - a.value, variance, influence, _joint_dof(a, b))
    if a.loadings is None and b.loadings is None:
        return log_ratio

    # Two stations' errors in the ratio overlap by the mean of their overlaps in the two studies.
    loadings = np.hstack([_loadings_of(a), _loadings_of(b)]) / np.sqrt(2)
    # The second study's samples may be far smaller or larger than the first's, which the smoother goes by. This makes
    # the effective size the harmonic mean of the two.
    efficiency = 2 / (1 / a.efficiency + smoother.sizes / (sizes_b * b.efficiency))
    return replace(log_ratio, loadings=loadings, efficiency=efficiency)


def _loadings_of(estimates: StationEstimates) -> np.ndarray:
    """``(stations, blocks)``. Complete records all overlap wholly, which one column of ones expresses."""
    if estimates.loadings is None:
        return np.ones((len(estimates.value), 1))
    return estimates.loadings


class _AveragedLevel(NamedTuple):
    """One study's regional averages, and the log levels at its stations that they weight."""

    averages: dict[str, Average]
    estimates: StationEstimates


@dataclass(frozen=True, eq=False)
class _LevelField:
    """One study's log level on the land that both cover, under one kind of errors.

    Attributes:
        kriged: None if the study is mapped by cells.
        pooled: The study's own map, if that is pooled. It then gives the values, and ``kriged`` only the errors of
            their averages.
    """

    smoother: Smoother
    log_level: StationEstimates
    errors: str
    kriged: RegionalKriging | None
    pooled: Callable[[np.ndarray, np.ndarray], Prediction] | None

    @classmethod
    def fit(cls, compared: _ComparedStudy, smoother: Smoother, errors: str, period: float) -> _LevelField:
        def pooled(lon: np.ndarray, lat: np.ndarray) -> Prediction:
            levels = log_levels_at(compared.study, lon, lat, [period])
            mspe = levels.rmspe[:, 0] ** 2
            return Prediction(levels.mean[:, 0], mspe, nugget=0 * mspe)

        is_pooled = compared.study.fields is not None and errors == "shared"
        kriged = smoother.level(compared.log_level, errors)
        return cls(smoother, compared.log_level, errors, kriged, pooled if is_pooled else None)

    def by_area(self) -> _AveragedLevel:
        """The averages with Thiessen weights."""
        estimates = self.log_level if self.errors == "shared" else self.log_level.independent()
        return _AveragedLevel(thiessen_averages(self.smoother.domain), estimates)

    def by_kriging(self) -> _AveragedLevel:
        """The block-kriging averages; for a map by cells, those by area."""
        if self.kriged is None:
            return self.by_area()
        return _AveragedLevel(self.kriged.averages(), self.kriged.estimates)

    def pooled_less_kriged(self) -> pd.Series | float:
        """By region, how far the average of the study's own map lies above that of ``kriged``."""
        if self.pooled is None or self.kriged is None:
            return 0.0
        areas = self.smoother.domain.areas
        parts = []
        for name, area in areas.items():
            columns = {"lon": area.sites.lon, "lat": area.sites.lat, "size": area.size, "share": area.share}
            parts.append(pd.DataFrame(columns).assign(region=name))
        points = pd.concat(parts, ignore_index=True)
        lon, lat = points["lon"].to_numpy(), points["lat"].to_numpy()
        points["level"] = self.pooled(lon, lat).mean
        # Land on a coast may lie off the cells of the study's own map.
        points = points.dropna()
        of_whole = points.assign(region=WHOLE, size=points["size"] * points["share"])
        points = pd.concat([points, of_whole])
        totals = (points["level"] * points["size"]).groupby(points["region"]).sum()
        means = totals / points.groupby("region")["size"].sum()
        return means - measures(*self.by_kriging())["value"]

    def at(self, lon: np.ndarray, lat: np.ndarray) -> Prediction:
        """The field at the points of either study's grid."""
        if self.pooled is not None:
            return self.pooled(lon, lat)
        if self.kriged is not None:
            return self.kriged.predict(self.smoother.domain.sites(lon, lat))
        cell = self.smoother.grid.locate(lon, lat)
        own_map = self.smoother.map(self.log_level, None)
        return Prediction(
            mean=take_or_nan(own_map.mean, cell),
            mspe=take_or_nan(own_map.mspe, cell),
            nugget=take_or_nan(own_map.nugget, cell),
        )


class _FieldPair(NamedTuple):
    """The log levels of both studies, under the same kind of errors."""

    a: _LevelField
    b: _LevelField

    def change_by_kriging(self) -> pd.DataFrame:
        change = _difference(self.a.by_kriging(), self.b.by_kriging())
        change["value"] += self.b.pooled_less_kriged() - self.a.pooled_less_kriged()
        return change

    def change_by_area(self) -> pd.DataFrame:
        return _difference(self.a.by_area(), self.b.by_area())

    def log_ratio_at(self, lon: np.ndarray, lat: np.ndarray) -> Prediction:
        """The difference of the two maps, whose errors are added as if they were independent."""
        a = self.a.at(lon, lat)
        b = self.b.at(lon, lat)
        return Prediction(mean=b.mean - a.mean, mspe=a.mspe + b.mspe, nugget=a.nugget + b.nugget)


def _apart(a: _ComparedStudy, b: _ComparedStudy, period: float) -> _Comparison:
    """The comparison at different stations. Each study is mapped and averaged over the land that both cover."""
    layout = _common_layout(a, b)
    smoother_a = a.source.direct_smoother_on(layout).for_averages()
    smoother_b = b.source.direct_smoother_on(layout).for_averages()
    # Only regions that both can estimate, so that their two unions are the same land.
    common = [name for name in smoother_a.domain.regions if name in smoother_b.domain.regions]
    if not common:
        raise InputError(f"no region has enough stations in both {a.name} and {b.name}; lower --min-stations")
    # The table still lists every region, with the station counts of the study that can estimate fewer.
    table_domain = min(smoother_a.domain, smoother_b.domain, key=lambda domain: len(domain.regions))
    smoother_a = _within(smoother_a, layout, common)
    smoother_b = _within(smoother_b, layout, common)

    fields = {}
    for errors in ERROR_KINDS:
        field_a = _LevelField.fit(a, smoother_a, errors, period)
        field_b = _LevelField.fit(b, smoother_b, errors, period)
        fields[errors] = _FieldPair(field_a, field_b)
    regions = regional_table(
        table_domain,
        shared=fields["shared"].change_by_kriging(),
        published=fields["independent"].change_by_kriging(),
        gwa=fields["shared"].change_by_area(),
        gwa_published=fields["independent"].change_by_area(),
    )

    finer = min(smoother_a, smoother_b, key=_cell_height)
    log_ratio = fields[finer.options.errors].log_ratio_at(*finer.grid.points)
    stations = pd.concat([_own_stations(a), _own_stations(b)])
    return _Comparison(stations, regions, log_ratio, finer)


def _common_layout(a: _ComparedStudy, b: _ComparedStudy) -> Layout:
    """The land that both studies cover, with the regions of the first that is kriged."""
    leading, other = a.study, b.study
    if leading.record["mapping"] == "cells" and other.record["mapping"] != "cells":
        leading, other = other, leading
    land = polygons_of(leading.layout.land.intersection(other.layout.land))
    if not land.area:
        raise InputError(f"the maps of {a.name} and {b.name} do not overlap")
    return replace(leading.layout, land=land)


def _within(smoother: Smoother, layout: Layout, names: list[str]) -> Smoother:
    """The smoother on the land of this layout, and in these of its regions only."""
    regions = {name: layout.regions[name] for name in names}
    domain = replace(smoother.domain, layout=replace(layout, regions=regions))
    return replace(smoother, domain=domain)


def _cell_height(smoother: Smoother) -> float:
    lat = smoother.grid.lat
    return lat[1] - lat[0]


def _difference(a: _AveragedLevel, b: _AveragedLevel) -> pd.DataFrame:
    """The measures of each region's average in ``b`` less that in ``a``.

    That is one weighted sum over the stations of both, so the years that they share cancel in its error.
    """
    averages = {}
    for name, average_a in a.averages.items():
        average_b = b.averages.get(name)
        if average_b is None:
            continue
        weights = np.r_[-average_a.weights, average_b.weights]
        averages[name] = Average(weights, average_a.field_variance + average_b.field_variance)
    return measures(averages, _joined(a.estimates, b.estimates))


def _joined(a: StationEstimates, b: StationEstimates) -> StationEstimates:
    """The stations of ``a`` and then those of ``b``, as one network."""
    value = np.r_[a.value, b.value]
    variance = np.r_[a.variance, b.variance]
    if a.influence is None or b.influence is None:
        return StationEstimates(value, variance)
    influence = np.vstack([a.influence, b.influence])
    return StationEstimates(value, variance, influence, _joint_dof(a, b))


def _own_stations(compared: _ComparedStudy) -> pd.DataFrame:
    """One study's rows of the station table, with the columns ``study`` and ``level``."""
    level = pd.Series(np.exp(compared.log_level.value), compared.source.stations.index, name="level")
    stations = compared.study.stations[_SHOWN].assign(study=compared.name)
    return stations.join(level)
