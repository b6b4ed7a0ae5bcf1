"""Depth-duration-frequency curves of one gauge."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from spatialev.aliases import SeriesLike, TableLike
from spatialev.checks import check_choice, check_number
from spatialev.digits import with_error
from spatialev.display import html_lines, html_result, html_table, interval_text
from spatialev.errors import FitError, InputError, warn
from spatialev.inference.mle.batch_gev import gumbel_moments
from spatialev.inference.results.estimate import annual_rate
from spatialev.models.calendars import Season, YearRange, parse_years, season_months
from spatialev.models.durations import Durations, duration_name, duration_names, parse_durations
from spatialev.signatures import typed
from spatialev.study.idf.climate import Climate, Trend, TrendAxis
from spatialev.study.idf.curves import DurationCurves, LogDepths, needed_for
from spatialev.study.idf.duration_fields import anchor_of
from spatialev.study.idf.gauge_curves import gauge_curves
from spatialev.study.idf.gauge_trends import LEAST_YEARS, GaugeTrends, with_anchor
from spatialev.study.idf.screened import ScreenedMaxima
from spatialev.study.idf.tables import DESIGN_PERIODS, Basis, Request, Source, TableOptions
from spatialev.study.maxima.in_memory import covariate_by_year, maxima_of_gauge
from spatialev.study.preparation.findings import LEFT_OUT, Finding

_METHODS = ("gev", "gumbel_moments")
# The variance of a Gumbel quantile by moments is s^2 / n times this polynomial in its frequency factor (Kite 1977).
_KITE = (1.1, 1.1396, 1)
# The position of a gauge that has no neighbours.
_ALONE = np.zeros((1, 3))
# With their intervals, more columns would not fit across a notebook.
_DISPLAYED_PERIODS = (2, 10, 25, 100)


@dataclass(frozen=True, eq=False, repr=False)
class IdfFit:
    """The intensity-duration-frequency (IDF) curves of one gauge, which :func:`spatialev.fit_idf` gives.

    Attributes:
        method: ``"gev"`` or ``"gumbel_moments"``.
        status: ``"converged"``, or ``"moments"`` for the second method.
        maxima: The annual maxima in mm that passed the screening, with a row for each year and a column for each
            duration in hours.
        screening: What was doubted or left out, with its time and the reason.
        notes: The same in words, and what else was passed over.
    """

    method: str
    status: str
    maxima: pd.DataFrame
    screening: pd.DataFrame
    notes: tuple[str, ...]
    _depth: np.ndarray
    _basis: Basis
    _axis: TrendAxis
    _curves: DurationCurves | None

    @property
    def durations(self) -> list[float]:
        """Those that were fitted, in hours."""
        return self.maxima.columns.tolist()

    def table(
        self,
        periods: Sequence[float] = DESIGN_PERIODS,
        *,
        durations: Durations | None = None,
        year: int | None = None,
        trend: float | None = None,
        units: str = "mm",
        window: str | None = None,
        convention: str = "aep",
        confidence: float = 0.95,
    ) -> pd.DataFrame:
        """The design table: the depth or intensity of each duration and return period, with an interval.

        Args:
            periods: The return periods in years.
            durations: In hours, or such as ``"15min,1h,3d"``: any from the shortest that was fitted to the longest.
                The default is all that were.
            year: Give this year's climate, by the gauge's own trend and with its error. The default is the mean
                climate of the record.
            trend: Give the depths at this value of the fit's covariate.
            units: ``"mm"`` or ``"in"`` for depths, and ``"mm/h"`` or ``"in/h"`` for intensities.
            window: ``"sliding"`` for any 24 hours, or ``"fixed"`` for observing days. The default is the record's own.
            convention: ``"aep"`` (annual exceedance probability) or ``"ari"`` (average recurrence interval).
            confidence: The coverage of the interval, which is normal in the log depth.

        Returns:
            A table indexed by rising ``duration_hours`` and ``period``, with ``level``, ``lower``, ``upper``, the
            ``predictive_level`` that allows for the error, and that error as ``log_rmspe``. Further columns give the
            ``units``, ``season``, ``window``, ``years``, ``climate`` and ``convention`` in words.

        Raises:
            InputError: If an option is out of range, or a climate is asked of a fit without a trend.

        Warns:
            SpatialevWarning: If the climate is an extrapolation.

        Example:
            >>> import spatialev as sev
            >>> rain, truth = sev.simulate(size=1, years=(1960, 1999))  # a simulated daily gauge
            >>> table = sev.fit_idf(rain, "1d,3d").table([10, 100], units="in", window="sliding")
            >>> table["level"].unstack().round(1).to_numpy()
            array([[ 6.4,  9.4],
                   [ 7. , 10.5]])
        """
        has_climate = year is not None or trend is not None
        options = TableOptions(durations, units, window, confidence)
        request = Request.of(options, self.durations, periods, self._axis.climate(year, trend), convention)
        return self._table(request, has_climate=has_climate)

    def design_life_level(
        self,
        years: str | tuple[int, int],
        risk: float = 0.1,
        *,
        durations: Durations | None = None,
        trend: ArrayLike | None = None,
        units: str = "mm",
        window: str | None = None,
        confidence: float = 0.95,
    ) -> pd.DataFrame:
        """The design life level of each duration: the one that is passed at all in some years with a given probability.

        Args:
            years: The first and last year of the life, such as ``(2030, 2079)``.
            risk: The probability of at least one exceedance in those years.
            durations: As for :meth:`table`.
            trend: For a fit with a covariate, its value in each of those years, or one for all. The default is what
                the fit's own covariate has for them.
            units: As for :meth:`table`.
            window: ``"sliding"`` or ``"fixed"``, as for :meth:`table`.
            confidence: The coverage of the interval, which takes in the error of the trend.

        Returns:
            The columns of :meth:`table`, indexed by ``duration_hours``. The column ``period`` is the return period
            that has this risk in a steady climate.

        Raises:
            InputError: As :meth:`table` does, or if the covariate has no value for some of the years.

        Warns:
            SpatialevWarning: If the climate is an extrapolation.

        References:
            Rootzén and Katz (2013), Design life level: quantifying risk in a changing climate, Water Resources
            Research.

        Example:
            >>> import spatialev as sev
            >>> rain, truth = sev.simulate(size=1, years=(1960, 1999))  # a simulated daily gauge
            >>> sev.fit_idf(rain, "1d").design_life_level((1980, 1999))[["period", "level"]].round().to_numpy()
            array([[190., 223.]])
        """
        options = TableOptions(durations, units, window, confidence)
        request = Request.of_life(options, self.durations, self._axis.life(years, trend), risk)
        return self._table(request, has_climate=True).reset_index("period")

    def _table(self, request: Request, *, has_climate: bool) -> pd.DataFrame:
        hours = np.array(self.durations)
        if has_climate and self._curves is None:
            raise InputError("Gumbel by moments has no trend; fit the method gev")
        if has_climate and self._curves is not None and not self._curves.trend.variance.all():
            raise InputError(f"a trend needs {LEAST_YEARS} years, so the fit gives only the mean climate of its record")
        needed_for(request.hours, hours, 0)
        if self._curves is None:
            source = Source(self._by_moments, hours, anchor=None)
        else:
            source = Source(self._curves.log_depths, hours, anchor_of(self.maxima.notna().to_numpy(), hours))
        return request.table(source, self._basis, pd.RangeIndex(1)).droplevel("site")

    def _by_moments(self, period: float, _: Climate) -> LogDepths:
        location, scale = gumbel_moments(self._depth, ddof=1)
        variate = -np.log(annual_rate(period))
        depth = location + scale * variate
        if (depth <= 0).any():
            raise InputError(f"Gumbel by moments gives no positive depth for {period:.3g} years")
        sd_over_scale = np.pi / 6**0.5
        frequency_factor = (variate - np.euler_gamma) / sd_over_scale
        se = scale * sd_over_scale * np.sqrt(np.polyval(_KITE, frequency_factor) / (~np.isnan(self._depth)).sum(axis=2))
        return LogDepths(np.log(depth), se / depth, predictive=depth * np.nan)

    @property
    def description(self) -> list[str]:
        """What was fitted to how many years, and the notes, as lines of text."""
        family = "GEV" if self.method == "gev" else "Gumbel by moments"
        counts = self.maxima.count()
        n_years = f"{counts.max()}" if counts.min() == counts.max() else f"{counts.min()} to {counts.max()}"
        heading = f"{family} for {duration_names(self.durations)}, from {n_years} annual maxima; status {self.status}"
        return [heading, *(f"note: {note}" for note in self.notes)]

    def __repr__(self) -> str:
        table = self.table()
        depths = table["level"].unstack().rename(index=duration_name, columns="{:g}".format).rename_axis(index=None)
        title = "Depths in {units}, {years}, {season}, {window}".format(**table.iloc[0].to_dict())
        return "\n".join([*self.description, "", title, depths.round(1).to_string()])

    def _repr_html_(self) -> str:
        table = self.table(_DISPLAYED_PERIODS)
        errors = table["level"] * table["log_rmspe"]
        levels = map(with_error, table["level"], errors)
        intervals = map(interval_text, table["lower"], table["upper"], errors)
        cells = pd.Series(list(map("{} ({})".format, levels, intervals)), table.index).unstack()
        cells = cells.rename(index=duration_name, columns="{:g} years".format).rename_axis("duration")
        basis = "Records of {years}, {season}; windows {window}".format(**table.iloc[0].to_dict())
        title = "Depths in mm by return period, with 95% intervals"
        return html_result(title, html_table(cells), html_lines(basis, *self.description))


@typed
def fit_idf(
    series_or_maxima: SeriesLike | TableLike,
    durations: Durations | None = None,
    *,
    method: str = "gev",
    trend: SeriesLike | None = None,
    season: Season = None,
    years: YearRange = None,
    min_coverage: float | None = None,
    window: str | None = None,
    screen: bool = True,
) -> IdfFit:
    """Fit the intensity-duration-frequency (IDF) curves of one gauge to its annual maxima.

    Each duration has a GEV, fitted by maximum likelihood. Its growth curve and its trend are smoothed over the
    durations by generalised least squares, which allows for one storm setting several maxima. Its shape has a normal
    prior of mean 0.1 and standard deviation 0.1. Depth rises with the duration, and intensity falls with it.

    Args:
        series_or_maxima: Rain in mm. Either daily or sub-daily totals indexed by time, or one station of
            :func:`spatialev.read`, with ``step="native"`` to keep its hours. Or annual maxima: a table with the columns
            ``year``, ``duration_hours`` and ``depth_mm``, or with a row for each year and a column for each duration.
        durations: Such as ``"1h,6h,24h,3d"``, or a list of hours. The default is those of a table, or the usual ones
            from a series' own step up to 10 days.
        method: ``"gev"``, or ``"gumbel_moments"`` for the official method of Environment and Climate Change Canada.
            That takes each duration by itself, so its curves may cross, and has no trend.
        trend: A covariate indexed by year, such as global temperature, to take the place of time.
        season: Take the maxima of only these months, such as ``"Apr-Oct"``. For a table, say which they are of.
        years: The period, such as ``(1970, 1999)``. The default is the whole record.
        min_coverage: The fraction of a year's steps that a series must have, by default 0.9.
        window: Whether a table's maxima, if all are of whole days, are of ``"fixed"`` days (the default) or
            ``"sliding"``.
        screen: Leave out totals of many hours that were entered as one, stretches in which the gauge was stuck, and
            years that cannot be right.

    Returns:
        The fit, whose ``table(periods)`` gives depths or intensities with intervals.

    Raises:
        InputError: If the input is neither of those, has several stations or a negative value; if a duration is no
            multiple of its step, or not in its table; or if an option is invalid or would have no effect.
        FitError: If a duration has fewer than 5 maxima, they are all the same, or over a quarter of them are 0.

    Warns:
        SpatialevWarning: If the screening leaves something out.

    References:
        Koutsoyiannis, Kozonis and Manetas (1998), A mathematical framework for studying rainfall
        intensity-duration-frequency relationships, Journal of Hydrology 206.

    Example:
        >>> import spatialev as sev
        >>> rain, truth = sev.simulate(size=1, years=(1960, 1999))  # a simulated daily gauge
        >>> fit = sev.fit_idf(rain, durations="1d,3d")
        >>> fit.table([25])[["lower", "level", "upper"]].round().to_numpy()
        array([[138., 170., 209.],
               [167., 206., 255.]])
    """
    hours = None if durations is None else parse_durations(durations)
    if min_coverage is not None and not 0 <= check_number(min_coverage, "min_coverage") <= 1:
        raise InputError("min_coverage must be a fraction from 0 to 1")
    notes: Counter[str] = Counter()
    maxima, findings = maxima_of_gauge(series_or_maxima, hours, season_months(season), min_coverage, screen, notes)
    if years is not None:
        maxima = maxima.sel(year=slice(*parse_years(years)))
    lines = [f"{why}: {count:,}" for why, count in notes.items() if count]
    covariate = None if trend is None else covariate_by_year(trend)
    return fit_maxima_of(maxima, findings, lines, method, covariate, season=season, window=window, screen=screen)


def fit_maxima_of(
    maxima: xr.Dataset,
    findings: list[Finding],
    notes: list[str],
    method: str,
    covariate: pd.Series | None,
    *,
    season: Season,
    window: str | None,
    screen: bool,
) -> IdfFit:
    """The fit of one station's maxima, given the findings on its steps and the notes on reading them."""
    is_gev = check_choice(method.replace("-", "_"), _METHODS, "method") == "gev"
    if covariate is not None and not is_gev:
        raise InputError("trend has no effect on Gumbel by moments")
    observed = maxima["year"].values[maxima["depth"].notnull().any(["station", "duration"])]
    if not observed.size:
        raise FitError("the record has no year with enough values; lower min_coverage, or choose a season", "no_data")
    maxima = maxima.reindex(year=range(observed[0], observed[-1] + 1))
    screened = ScreenedMaxima.of(maxima, findings, screen=screen, window=window)
    depth, hours = screened.depth, screened.hours
    status, reason = screened.causes().iloc[0]
    if status:
        raise FitError(f"the gauge cannot be fitted: {reason}", status)
    is_short = np.isnan(depth[0]).all(axis=1)
    if is_short.any():
        raise FitError(
            f"the maxima of {duration_names(hours[is_short])} are too few; choose other durations", "too_short"
        )

    axis = screened.axis(covariate, np.ones(1, bool))
    # One gauge has no stations to choose among, and no files.
    of_screening = [note.replace("--keep ID or ", "") for note in screened.notes() if "screening.csv" not in note]
    if (screened.screening["action"] == LEFT_OUT).any():
        warn(of_screening[0])
    table = screened.maxima["depth"][0].to_pandas().T.rename_axis(columns="duration_hours")
    return IdfFit(
        method="gev" if is_gev else "gumbel_moments",
        status="converged" if is_gev else "moments",
        maxima=pd.DataFrame(table),
        screening=screened.screening,
        notes=(*notes, *of_screening),
        _depth=depth,
        _basis=Basis(screened.windows, season_months(season), (int(observed[0]), int(observed[-1]))),
        _axis=axis,
        _curves=_own_curves(depth, hours, axis) if is_gev else None,
    )


def _own_curves(depth: np.ndarray, hours: np.ndarray, axis: TrendAxis) -> DurationCurves:
    """The curves of maxima ``(1, durations, years)``."""
    reference = axis.climate().mean
    t = (axis.values - reference) / axis.span
    is_observed = ~np.isnan(depth)
    # One gauge's variances are estimates too. This is the variance of Student's t with their degrees of freedom.
    dof = is_observed.sum(axis=2) - 2
    inflation = dof / (dof - 2)

    trends = GaugeTrends.of(hours, _ALONE, depth, t).smoothed()
    slope, slope_variance = np.zeros((2, *dof.shape))
    if trends.has.any():
        variance = trends.within_durations()[..., 0, 0] * inflation
        anchor = anchor_of((is_observed[0] & trends.has.T).T, hours)
        slope, slope_variance = with_anchor(trends.value[..., 0], variance, hours, anchor)

    curves = gauge_curves(hours, _ALONE, depth * np.exp(-slope[..., None] * t))
    if not curves.has.all():
        raise FitError(f"no GEV fits the maxima of {duration_names(hours[~curves.has[0]])}; try gumbel_moments")
    centre = is_observed @ axis.values / is_observed.sum(axis=2)
    covariance = curves.within_durations() * inflation[..., None, None]
    trend = Trend(slope / axis.span, slope_variance / axis.span**2, centre)
    return DurationCurves(curves.value, covariance, trend, reference, np.zeros(1, bool))
