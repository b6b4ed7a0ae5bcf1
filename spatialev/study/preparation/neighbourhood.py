"""What the checks of the screening share: each gauge's neighbours, and the rain that is usual for it.

A year's *heavy rain* is its third largest day. A gauge's is the median of that over its years.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from spatialev.data.parsing.units import MILLIMETRES
from spatialev.inference.seasonal.exceedances import SeasonalFitSpec
from spatialev.spatial.covariance import earth_centred, nearest_of
from spatialev.study.preparation.survey import Survey

# Enough that their median survives a few faulty ones, and few enough to lie close by.
_NEIGHBOURS = 8
# Beyond this many km, neighbours neither share a gauge's climate closely nor see its storms.
NEAR_KM = 200
# With more wet days a year than this a gauge is rainy: its heavy rain is steady from year to year, unlike a desert's.
_RAINY_DAYS = 30
# Heavy rain in mm is within a factor of three of this almost wherever it is rainy.
_USUAL_MM = 30

# A gauge whose heavy rain is off its neighbours' by this factor may be grossly wrong.
GAUGE_GROSS = 2.5
# Where it is rainy, heavy rain that is off by this factor for so many years in a row is not weather.
RUN_GROSS = 2.8
RUN_GROSS_YEARS = 3


class NearestGauges(NamedTuple):
    """Each gauge itself and then its neighbours, ``(stations, 9)``, or fewer columns in a smaller network."""

    km: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The gauges of a survey that have a position and some heavy rain, each among its neighbours."""

    rain: xr.DataArray
    spec: SeasonalFitSpec
    survey: Survey

    @classmethod
    def of(cls, rain: xr.DataArray, spec: SeasonalFitSpec, survey: Survey) -> Neighbourhood:
        """Pick the gauges that can be compared."""
        is_located = np.isfinite(rain["lon"].values + rain["lat"].values)
        has_rain = _typical(survey, _yearly_heavy(survey)) > 0
        rows = np.flatnonzero(is_located & has_rain)
        # A selection copies all the values, and is seldom needed.
        compared = rain if len(rows) == len(is_located) else rain.isel(station=rows)
        return cls(compared, spec, survey.take(rows))

    @property
    def n_gauges(self) -> int:
        """The number of gauges that are compared."""
        return self.rain.sizes["station"]

    @cached_property
    def names(self) -> list[str]:
        """The id of each gauge."""
        return [str(name) for name in self.rain["station"].values]

    @property
    def is_in_mm(self) -> bool:
        """Whether the amounts themselves have a meaning, and not only their ratios."""
        return self.rain.attrs.get("units") == MILLIMETRES

    @cached_property
    def nearest(self) -> NearestGauges:
        """The km to each gauge and its neighbours, and their rows."""
        points = earth_centred(self.rain["lon"].values, self.rain["lat"].values)
        n_nearest = min(_NEIGHBOURS + 1, len(points))
        km, rows = nearest_of(points, points, n_nearest)
        # Of gauges at one point, the tree may give another first. The two then change places.
        own = np.arange(len(points))
        is_itself = rows == own[:, None]
        rows = np.where(is_itself, rows[:, :1], rows)
        rows[:, 0] = own
        return NearestGauges(km, rows)

    @property
    def others(self) -> np.ndarray:
        """The rows ``(stations, neighbours)`` of each gauge's neighbours, without its own."""
        return self.nearest.rows[:, 1:]

    @cached_property
    def wet_days(self) -> np.ndarray:
        """Each gauge's usual number of wet days a year, of the years that have heavy rain."""
        yearly = np.where(self.survey.heavy > 0, self.survey.wet_days, np.nan)
        return _typical(self.survey, yearly)

    @property
    def is_rainy(self) -> np.ndarray:
        """Whether each gauge has enough wet days for its heavy rain to be steady."""
        return self.wet_days > _RAINY_DAYS

    @cached_property
    def has_wet_days(self) -> np.ndarray:
        """Whether each of ``(stations, years)`` has half the usual wet days: enough to have had heavy rain."""
        return self.survey.wet_days >= self.wet_days[:, None] / 2

    @cached_property
    def heavy(self) -> np.ndarray:
        """Each gauge's heavy rain. Of a record in two units, that of the part which fits in, even if it is shorter."""
        yearly = _yearly_heavy(self.survey)
        median = _typical(self.survey, yearly)
        # It takes two neighbours to outvote a gauge.
        if self.others.shape[1] >= 2:
            expected = np.median(median[self.nearest.rows], axis=1)
        elif self.is_in_mm:
            expected = np.full(self.n_gauges, _USUAL_MM)
        else:
            return median

        from_expected = _log_distance(yearly, expected[:, None])
        from_median = _log_distance(yearly, median[:, None])
        is_apart = from_median > np.log(RUN_GROSS)
        is_other_part = is_apart & (from_expected < from_median) & self.has_wet_days
        has_other_part = in_runs(is_other_part, RUN_GROSS_YEARS).any(axis=1) & self.is_rainy
        is_off = _log_distance(median, expected) > np.log(GAUGE_GROSS)
        of_other_part = upper_median(np.where(is_other_part, yearly, np.nan))
        return np.where(has_other_part & is_off, of_other_part, median)

    @cached_property
    def year_of_dates(self) -> np.ndarray:
        """The survey's column of each date of the data."""
        days = self.spec.timeline.days
        return days.year_of(self.rain.indexes["time"]) - days.first

    def date(self, position: int) -> str:
        """The date at this position of the data, as in 1990-06-15."""
        timestamp = self.rain.indexes["time"][position]
        return str(timestamp)[:10]


def upper_median(values: np.ndarray) -> np.ndarray:
    """The median along the second axis, of what is not NaN; NaN for none.

    Of two middle values it is the upper, so that two kinds of data are not averaged.
    """
    n_known = (~np.isnan(values)).sum(axis=1, keepdims=True)
    # NaN sorts last.
    rising = np.sort(values, axis=1)
    return np.take_along_axis(rising, n_known // 2, axis=1).squeeze(1)


def in_runs(is_marked: np.ndarray, length: int) -> np.ndarray:
    """Whether each of ``(stations, years)`` is among at least ``length`` marked years in a row."""
    return ndimage.binary_opening(is_marked, np.ones((1, length), bool))


def _log_distance(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The log of the factor by which values lie above or below a reference."""
    return np.abs(np.log(values / reference))


def _typical(survey: Survey, yearly: np.ndarray) -> np.ndarray:
    """Each gauge's median of ``(stations, years)``, over the years with at least half the days of its fullest."""
    fullest = survey.days.max(axis=1, keepdims=True)
    is_full = survey.days >= fullest / 2
    return upper_median(np.where(is_full, yearly, np.nan))


def _yearly_heavy(survey: Survey) -> np.ndarray:
    """Each year's heavy rain, or NaN if it had none, so that a gauge with mostly false zeros is seen too."""
    return np.where(survey.heavy > 0, survey.heavy, np.nan)
