"""Design tables: what is asked for, and the rows that answer it, each of which says what it is."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.checks import as_floats, check_choice
from spatialev.errors import InputError, warn
from spatialev.inference.results.estimate import check_period, check_probability, normal_quantile
from spatialev.models.calendars import ALL_YEAR, season_name
from spatialev.models.durations import HOURS_A_DAY, Durations, minutes_of, parse_durations
from spatialev.study.idf.climate import Climate
from spatialev.study.idf.curves import LogDepths, consistent, interpolated, period_of
from spatialev.study.maxima.windows import KINDS, Windows

# Those of NOAA Atlas 14, in years.
DESIGN_PERIODS = (2, 5, 10, 25, 50, 100, 200, 500, 1000)
CONVENTIONS = {"aep": "annual exceedance probability", "ari": "average recurrence interval"}
COLUMNS = ("level", "lower", "upper", "predictive_level", "log_rmspe")
# The columns that say what a table is. Each has one value.
DESCRIPTION = ("units", "season", "window", "years", "climate", "convention")
_MM_IN = {"mm": 1.0, "in": 25.4, "mm/h": 1.0, "in/h": 25.4}
# In years. Annual maxima say little of what is passed more often.
_LEAST_RECURRENCE = 0.5


class Basis(NamedTuple):
    """What the depths of a study or of a gauge rest on.

    Attributes:
        months: The season.
        years: The first and the last of the records.
        units: Of the depths: mm, or whatever a study of something else than rain has.
    """

    windows: Windows
    months: tuple[int, ...]
    years: tuple[int, int]
    units: str = "mm"


class Source(NamedTuple):
    """Where a table's depths come from.

    Attributes:
        log_depths: For a return period, by annual exceedance probability, and a climate.
        hours: The durations of those.
        anchor: The position among them of the one that is known best; None to take each as it comes.
    """

    log_depths: Callable[[float, Climate], LogDepths]
    hours: np.ndarray
    anchor: int | None


def annual_periods(periods: Sequence[float] | float, convention: str) -> dict[float, float]:
    """The rising periods, each with the one by annual exceedance probability that has the same level."""
    is_annual = check_choice(convention, CONVENTIONS, "convention") == "aep"
    least = 1 if is_annual else _LEAST_RECURRENCE
    rising = sorted({check_period(period, least) for period in as_floats(periods, "periods").ravel()})
    if not rising:
        raise InputError("periods is empty")
    return {period: period if is_annual else period_of(1 / period) for period in rising}


class TableOptions(NamedTuple):
    """What a user asks of any table, unchecked. None stands for what the source has."""

    durations: Durations | None
    units: str | None
    window: str | None
    confidence: float


@dataclass(frozen=True)
class Request:
    """The options of a table, with its rows.

    Attributes:
        hours: Its durations, rising.
        periods: From :func:`annual_periods`.
        convention: In words.
    """

    hours: list[float]
    periods: dict[float, float]
    climate: Climate
    convention: str
    options: TableOptions

    @classmethod
    def of(
        cls, options: TableOptions, own: Sequence[float], periods: Sequence[float], climate: Climate, convention: str
    ) -> Request:
        """That of some return periods, for the durations that were asked for or else for the source's ``own``."""
        hours = parse_durations(own if options.durations is None else options.durations)
        annual = annual_periods(periods, convention)
        return cls(hours, annual, climate.of_durations(hours), CONVENTIONS[convention], options)

    @classmethod
    def of_life(cls, options: TableOptions, own: Sequence[float], life: Climate, risk: float) -> Request:
        """That of the one level which a life passes with this probability."""
        expected_events = -np.log1p(-check_probability(risk, "risk"))
        request = cls.of(options, own, [period_of(expected_events / len(life.values))], life, "aep")
        return replace(request, convention=f"a risk of {100 * risk:g}% in {len(life.values)} years")

    def table(self, source: Source, basis: Basis, sites: pd.Index) -> pd.DataFrame:
        """By site, duration and period: the depth or intensity with its interval, and the ``DESCRIPTION``."""
        index = pd.MultiIndex.from_product(
            [sites, self.hours, list(self.periods)], names=["site", "duration_hours", "period"]
        )
        table = pd.DataFrame(self.values(source, basis).reshape(len(COLUMNS), -1).T, index, list(COLUMNS))
        if self.climate.is_extrapolated:
            warn(f"these depths are for the {self.climate.words}; a trend is no forecast")
        return table.assign(**self.description(basis))

    def values(self, source: Source, basis: Basis) -> np.ndarray:
        """The ``COLUMNS`` of that table, as ``(columns, sites, durations, periods)``."""
        z = normal_quantile(self.options.confidence)
        to_units = self._to_units(basis)
        own_kind = basis.windows.kind
        kind = check_choice(self.options.window or own_kind, KINDS, "window")
        if kind == "fixed" and (minutes_of(self.hours) % (60 * HOURS_A_DAY)).any():
            raise InputError("fixed windows are of whole days; choose such durations, or the window sliding")
        _, factor_errors = basis.windows.log_factors(source.hours)

        by_period = []
        for period in self.periods.values():
            mean, rmspe, predictive = source.log_depths(period, self.climate)
            if kind != own_kind:
                rmspe = np.hypot(rmspe, factor_errors)
            logs = mean, mean - z * rmspe, mean + z * rmspe, predictive
            depths = [np.exp(self._in_windows(each, source, basis.windows, kind)) for each in logs]
            by_period.append([*(depth * to_units for depth in depths), interpolated(rmspe, source.hours, self.hours)])
        return np.moveaxis(np.array(by_period), 0, -1)

    def _in_windows(self, log_depth: np.ndarray, source: Source, windows: Windows, kind: str) -> np.ndarray:
        """The consistent log depths of the table's durations, from those of the source's in its own windows."""
        _, hours, anchor = source
        to_sliding = windows.log_factors(hours)[0] * (windows.kind == "fixed")
        if kind == "sliding":
            return consistent(log_depth + to_sliding, hours, anchor, self.hours)
        # Only sliding depths are smooth in the duration, so they are what is interpolated.
        days = HOURS_A_DAY * np.arange(np.ceil(hours[0] / HOURS_A_DAY), hours[-1] // HOURS_A_DAY + 1)
        sliding = interpolated(consistent(log_depth, hours, anchor, hours.tolist()) + to_sliding, hours, days.tolist())
        nearest = None if anchor is None else int(np.abs(days - hours[anchor]).argmin())
        return consistent(sliding - windows.log_factors(days)[0], days, nearest, self.hours)

    def description(self, basis: Basis) -> dict[str, str]:
        """The values of the columns of ``DESCRIPTION``."""
        season = "all year" if basis.months == ALL_YEAR else season_name(basis.months)
        if basis.months != ALL_YEAR and not basis.windows.step:
            season += ", as the published maxima were said to be"
        words = (
            self.options.units or basis.units,
            season,
            basis.windows.words(self.options.window, self.hours),
            "{}-{}".format(*basis.years),
            self.climate.words,
            self.convention,
        )
        return dict(zip(DESCRIPTION, words, strict=True))

    def _to_units(self, basis: Basis) -> np.ndarray:
        """The factor on each duration's depth."""
        factors = np.ones(len(self.hours))
        if self.options.units is None or self.options.units == basis.units:
            return factors
        units = check_choice(self.options.units, _MM_IN, "units")
        if basis.units != "mm":
            raise InputError(f"these values are in {basis.units or 'unknown units'}, and only rain is given in {units}")
        return factors / _MM_IN[units] / (minutes_of(self.hours) / 60 if units.endswith("/h") else 1)
