"""The regional table of each duration, from that duration's own maxima."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.study.idf.climate import TrendAxis
from spatialev.study.idf.duration_fields import Subdomains
from spatialev.study.idf.gauge_trends import GaugeTrends
from spatialev.study.mapping.fields import Smoother
from spatialev.study.mapping.regional_table import with_effect_per_unit
from spatialev.study.mapping.station_estimates import CHANGE_PRIOR

# A year at either end counts if it has this share of the maxima of the best year.
_SUPPORT = 1 / 3
# A covariate's rise is kept this far from 0, as a share of its range, since the effect of one unit is divided by it.
_LEAST_RISE = 1e-4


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
        values = axis.values_in(np.arange(first, last + 1))
        rise = np.polyfit(np.linspace(0, 1, len(values)), values, 1)[0] if last > first else 0.0
        rise = np.copysign(max(abs(rise), _LEAST_RISE * axis.span), rise)
        ends = float(values.mean() - rise / 2), float(values.mean() + rise / 2)
        return cls((first, last), ends, axis.span, axis.covariate is not None)

    @property
    def rise(self) -> float:
        """That of the trend variable."""
        return self.ends[1] - self.ends[0]


def regional_trends(
    smoother: Smoother, trends: GaugeTrends, period: ChangePeriod, columns: Iterable[int]
) -> pd.DataFrame:
    """The regional tables of the durations at these positions, indexed by ``duration_hours`` and ``region``."""
    share = period.rise / period.span
    prior = replace(CHANGE_PRIOR, median=CHANGE_PRIOR.median * abs(share))
    plain = replace(smoother, grids=None, options=replace(smoother.options, covariates={}))
    domains = Subdomains(smoother.domain)
    tables = {}
    for column in columns:
        changes = trends.changes(column, share)
        has_trend = np.isfinite(changes.value)
        rows = np.flatnonzero(has_trend if has_trend.any() else ~has_trend)
        # The variances are pooled already, and keep their proportions with these sizes.
        sizes = 1 / changes.variance[rows] if has_trend.any() else np.ones(len(rows))
        table = replace(plain, domain=domains.of(rows), sizes=sizes).change(changes.take(rows), prior).table
        tables[trends.own.hours[column]] = with_effect_per_unit(table, period.rise) if period.has_covariate else table
    return pd.concat(tables, names=["duration_hours"])
