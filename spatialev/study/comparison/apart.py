"""The comparison of two studies of different stations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.errors import InputError
from spatialev.spatial.error_covariance import StationEstimates
from spatialev.spatial.regional_kriging import Average, Prediction, RegionalKriging
from spatialev.spatial.regions import WHOLE, Layout, polygons_of
from spatialev.study.comparison.compared import SHOWN, ComparedStudy, Comparison, joint_dof
from spatialev.study.mapping.fields import ERROR_KINDS, Smoother, take_or_nan
from spatialev.study.mapping.regional_table import measures, regional_table, thiessen_averages
from spatialev.study.saved_levels import log_levels_at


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
    def fit(cls, compared: ComparedStudy, smoother: Smoother, errors: str, period: float) -> _LevelField:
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


def compare_apart(a: ComparedStudy, b: ComparedStudy, period: float) -> Comparison:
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
    return Comparison(stations, regions, log_ratio, finer)


def _common_layout(a: ComparedStudy, b: ComparedStudy) -> Layout:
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
    return StationEstimates(value, variance, influence, joint_dof(a, b))


def _own_stations(compared: ComparedStudy) -> pd.DataFrame:
    """One study's rows of the station table, with the columns ``study`` and ``level``."""
    level = pd.Series(np.exp(compared.log_level.value), compared.source.stations.index, name="level")
    stations = compared.study.stations[SHOWN].assign(study=compared.name)
    return stations.join(level)
