"""The regional table of each duration, from that duration's own maxima."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.models.durations import HOURS_A_DAY
from spatialev.spatial.error_covariance import StationEstimates
from spatialev.spatial.regional_kriging import Average
from spatialev.spatial.regions import WHOLE
from spatialev.study.idf.climate import TrendAxis
from spatialev.study.idf.gauge_trends import GaugeTrends
from spatialev.study.mapping.fields import Smoother
from spatialev.study.mapping.regional_table import RegionalWeights, with_effect_per_unit
from spatialev.study.mapping.station_estimates import CHANGE_PRIOR

# A year at either end counts if it has this share of the maxima of the best year.
_SUPPORT = 1 / 3
# A covariate's rise is kept this far from 0, as a share of its range, since the effect of one unit is divided by it.
_LEAST_RISE = 1e-4
# A duration takes the weights of another if the two have this share of their gauges in common. A region has no
# average unless those hold that share of its weight.
_NEARLY_ALL = 0.8
_LEAST_WEIGHT = 0.5
_ALMOST_AS_MANY = 0.95


class ChangePeriod(NamedTuple):
    """The years over which a trend is told as a change: those in which a good part of the network reports.

    Attributes:
        ends: The trend variable in them; for a covariate, along its least-squares line.
        span: That of the trend variable, by which the gauges' slopes are counted.
    """

    years: tuple[int, int]
    ends: tuple[float, float]
    span: float
    has_covariate: bool

    @classmethod
    def of(cls, axis: TrendAxis) -> ChangePeriod:
        """That of a network."""
        supported = axis.weights.index[axis.weights >= _SUPPORT * axis.weights.max()]
        first, last = int(supported[0]), int(supported[-1])
        values = axis.values[axis.weights.index.slice_indexer(first, last)]
        rise = np.polyfit(np.linspace(0, 1, len(values)), values, 1)[0] if last > first else 0.0
        rise = np.copysign(max(abs(rise), _LEAST_RISE * axis.span), rise)
        ends = float(values.mean() - rise / 2), float(values.mean() + rise / 2)
        return cls((first, last), ends, axis.span, axis.covariate is not None)

    @property
    def rise(self) -> float:
        """That of the trend variable."""
        return self.ends[1] - self.ends[0]


@dataclass(frozen=True, eq=False)
class RegionalTrends:
    """The weights of each duration's regional averages.

    Durations that have nearly the same gauges share those of the best observed among them. Their errors are their own.

    Attributes:
        weights: For each duration, on the gauges with these ``rows``.
    """

    period: ChangePeriod
    weights: list[RegionalWeights]
    rows: list[np.ndarray]

    @classmethod
    def fit(cls, smoother: Smoother, trends: GaugeTrends, period: ChangePeriod) -> RegionalTrends:
        """Krige the changes at the smoother's stations."""
        share = period.rise / period.span
        prior = replace(CHANGE_PRIOR, median=CHANGE_PRIOR.median * abs(share))
        plain = replace(smoother, grids=None, options=replace(smoother.options, covariates={}))
        has = trends.own.has
        kriged: dict[int, tuple[RegionalWeights, np.ndarray]] = {}
        # Of the well observed durations, that nearest to a day comes first.
        is_well_observed = has.sum(axis=0) >= _ALMOST_AS_MANY * has.sum(axis=0).max()
        for column in np.lexsort([np.abs(np.log(trends.own.hours / HOURS_A_DAY)), ~is_well_observed]).tolist():
            n_own = has[:, column].sum()
            alike = [
                each for each in kriged.values() if has[each[1], column].sum() >= _NEARLY_ALL * max(len(each[1]), n_own)
            ]
            if alike:
                kriged[column] = alike[0]
                continue
            changes = trends.changes(column, share)
            # The variances are pooled already, and keep their proportions with these sizes.
            sizes = 1 / np.where(has[:, column], changes.variance, 1)
            weights = replace(plain, sizes=sizes).change(changes, prior).weights
            assert weights is not None
            kriged[column] = weights, np.flatnonzero(has[:, column] | ~has[:, column].any())
        by_duration = [kriged[column] for column in sorted(kriged)]
        return cls(period, [weights for weights, _ in by_duration], [rows for _, rows in by_duration])

    def tables(self, trends: GaugeTrends) -> pd.DataFrame:
        """The regional tables of these trends, indexed by ``duration_hours`` and ``region``."""
        period = self.period
        tables = {}
        for column, (weights, rows) in enumerate(zip(self.weights, self.rows, strict=True)):
            table = _table(weights, trends.changes(column, period.rise / period.span).take(rows))
            tables[trends.own.hours[column]] = (
                with_effect_per_unit(table, period.rise) if period.has_covariate else table
            )
        return pd.concat(tables, names=["duration_hours"])


def _table(weights: RegionalWeights, changes: StationEstimates) -> pd.DataFrame:
    """The table, in which the gauges with a change share the weight of those without."""
    has = np.isfinite(changes.value)
    if has.all() or not has.any():
        return weights.table(changes)

    def among_those(averages: Mapping[str, Average]) -> dict[str, Average]:
        kept = {name: average for name, average in averages.items() if average.weights @ has >= _LEAST_WEIGHT}
        return {name: Average(own * has / (own @ has), variance) for name, (own, variance) in kept.items()}

    domain, *averages = weights
    table = RegionalWeights(domain, *map(among_those, averages)).table(
        replace(changes, value=np.nan_to_num(changes.value))
    )
    for name, members in domain.members.items():
        table.loc[name, "n_stations"] = has[members].sum()
    table.loc[WHOLE, "n_stations"] = has[list(set().union(*map(domain.averaged_from, domain.regions)))].sum()
    return table.replace({"status": {"no_covariate": "too_few_stations"}})
