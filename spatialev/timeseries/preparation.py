"""From daily flows to a stationary series that is nearly normal, and back."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from spatialev.aliases import SeriesLike
from spatialev.checks import check_number
from spatialev.errors import InputError
from spatialev.signatures import typed
from spatialev.timeseries.series_input import checked_series, varying

# In days. A line across a gap keeps the spacing of the record but smooths it, so only short gaps get one.
_LONGEST_BRIDGE = 7
# The usual Box-Cox powers, from the reciprocal to the square, lie well inside, and no value overflows in the search.
_MOST_POWER = 3
# With fewer years, the yearly cycle could not be told from the weather of single years.
_LEAST_YEARS = 3
# Each of these half months must be observed in some year, or the harmonics could swing freely there.
_N_PARTS_OF_YEAR = 24
# Near the answer each step about halves the error of the log variance, so these leave about 1e-12 of it.
_N_SCORING_STEPS = 40


@dataclass(frozen=True)
class BoxCox:
    """The Box-Cox transform ``(((y + shift) / unit) ** power - 1) / power``, which at power 0 is the log.

    Attributes:
        power: The exponent.
        shift: What is added to make all values positive.
        unit: The geometric mean of the shifted values. Dividing by it keeps all digits, whatever the power.
    """

    power: float
    shift: float
    unit: float

    @classmethod
    def fit(cls, values: np.ndarray, power: float | None = None) -> BoxCox:
        """The transform of these values with a given power, or else with that of maximum likelihood.

        If any value is 0 or less, all are raised until the lowest is half the step to the next.
        """
        lowest, second_lowest = np.unique(values)[:2]
        half_step = (second_lowest - lowest) / 2
        shift = 0.0 if lowest > 0 else float(half_step - lowest)
        unit = float(stats.gmean(values + shift))
        if power is None:
            power = _most_likely_power((values + shift) / unit)
        return cls(power=float(power), shift=shift, unit=unit)

    def forward(self, values: ArrayLike) -> np.ndarray:
        """The transform of values in the units of the data."""
        relative = (np.asarray(values) + self.shift) / self.unit
        return np.asarray(special.boxcox(relative, self.power))

    def inverse(self, values: ArrayLike) -> np.ndarray:
        """Transformed values in the units of the data again."""
        return np.asarray(self.unit * special.inv_boxcox(values, self.power) - self.shift)


def _most_likely_power(values: np.ndarray) -> float:
    """The Box-Cox power under which positive values have the highest normal likelihood."""
    best = optimize.minimize_scalar(
        lambda power: -stats.boxcox_llf(power, values),
        bounds=(-_MOST_POWER, _MOST_POWER),
        # About as closely as 64-bit values of a smooth function can place its minimum.
        options={"xatol": 1e-7},
    )
    return best.x


@dataclass(frozen=True, eq=False)
class Preparation:
    """A daily record made nearly normal and stationary, with the transform and the cycles that were taken out.

    It is what :func:`prepare_daily` returns.

    Attributes:
        box_cox: The Box-Cox transform, with its ``power``, ``shift`` and ``unit``, and ``forward`` and ``inverse``.
        standard: The transformed record without its cycles, ``(days,)``, with a mean near 0 and a variance near 1;
            NaN where it was missing.
        mean: The coefficients of the yearly cycle in the transformed values' mean, ``(1 + 2 harmonics,)``: a constant,
            the cosines, then the sines.
        log_variance: The coefficients of the yearly cycle in the log of their variance, in the same order.
        weekly: The mean that is left on each day of the week, ``(7,)``, in standard deviations. The week begins on the
            record's first day.
        per_year: The number of days in a year, which is the period of the harmonics.
    """

    box_cox: BoxCox
    standard: np.ndarray = field(repr=False)
    mean: np.ndarray = field(repr=False)
    log_variance: np.ndarray = field(repr=False)
    weekly: np.ndarray = field(repr=False)
    per_year: float

    def cycles(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of the transformed values on given days.

        Args:
            days: An array of whole numbers of days since the record's first. They may lie beyond its end.

        Returns:
            The mean, with its yearly and weekly cycles, and the standard deviation. Both are ``(days,)``, on the
            scale of the Box-Cox transform.

        Example:
            >>> import numpy as np
            >>> import spatialev as sev
            >>> season = np.cos(2 * np.pi * np.arange(7305) / 365.25)
            >>> flow = np.exp(3 + season + np.random.default_rng(0).normal(0, 0.2, 7305))  # 20 simulated years
            >>> np.round(sev.prepare_daily(flow, power=0).cycles(np.array([0, 183])), 1).tolist()  # winter, summer
            [[1.0, -1.0], [0.2, 0.2]]
        """
        n_harmonics = len(self.mean) // 2
        waves = _waves(days, self.per_year, n_harmonics)
        deviation = np.exp(waves @ self.log_variance / 2)
        mean = waves @ self.mean + deviation * self.weekly[days % 7]
        return mean, deviation

    def restore(self, standard: ArrayLike) -> np.ndarray:
        """Standardised values in the units of the data, with the cycles put back and the transform undone.

        Args:
            standard: Values like :attr:`standard`, ``(..., days)``, such as a simulation. They begin on the record's
                first day, and may run for any number of days.

        Returns:
            An array of the same shape. It is NaN where a value is missing, or lies outside the range of the transform.

        Example:
            >>> import numpy as np
            >>> import spatialev as sev
            >>> season = np.cos(2 * np.pi * np.arange(7305) / 365.25)
            >>> flow = np.exp(3 + season + np.random.default_rng(0).normal(0, 0.2, 7305))  # 20 simulated years
            >>> sev.prepare_daily(flow, power=0).restore(np.zeros(365))[[91, 183]].round().tolist()  # median flows
            [20.0, 7.0]
        """
        n_days = np.shape(standard)[-1]
        mean, deviation = self.cycles(np.arange(n_days))
        return self.box_cox.inverse(mean + deviation * standard)

    @property
    def gaps(self) -> tuple[int, int]:
        """How many missing days within the record :attr:`unbroken` bridges, and how many it cuts out."""
        gap_length = _gap_lengths(self.standard)
        is_cut = gap_length > _LONGEST_BRIDGE
        is_bridged = (gap_length > 0) & ~is_cut
        return int(is_bridged.sum()), int(is_cut.sum())

    @property
    def unbroken(self) -> np.ndarray:
        """:attr:`standard` without gaps, for spectral methods. Lines bridge up to a week; longer gaps are cut out."""
        return close_gaps(self.standard)


def close_gaps(values: np.ndarray) -> np.ndarray:
    """Daily values with short gaps interpolated, and with long gaps and missing ends cut out."""
    observed = np.flatnonzero(~np.isnan(values))
    kept = np.flatnonzero(_gap_lengths(values) <= _LONGEST_BRIDGE)
    is_within_record = (kept >= observed[0]) & (kept <= observed[-1])
    return np.asarray(np.interp(kept[is_within_record], observed, values[observed]))


def _gap_lengths(values: np.ndarray) -> np.ndarray:
    """For each missing day within the record, the length of its gap; otherwise 0."""
    is_missing = np.isnan(values)
    # The days of one gap all have the same number of observations before them, which labels the gap.
    n_observed = np.cumsum(~is_missing)
    is_within_record = (n_observed > 0) & (n_observed < n_observed[-1])
    lengths = np.bincount(n_observed, weights=is_missing)
    return np.where(is_missing & is_within_record, lengths[n_observed], 0)


def _waves(days: np.ndarray, per_year: float, harmonics: int) -> np.ndarray:
    """The design of a yearly cycle, ``(days, 1 + 2 harmonics)``: a constant, the cosines, then the sines."""
    orders = np.arange(1, harmonics + 1)
    angle = np.outer(2 * np.pi * days / per_year, orders)
    return np.column_stack([np.ones(len(days)), np.cos(angle), np.sin(angle)])


@typed
def prepare_daily(
    y: SeriesLike, *, power: float | None = None, harmonics: int = 6, per_year: float = 365.25
) -> Preparation:
    """A daily record, transformed toward a normal distribution and freed of its yearly and weekly cycles.

    A Box-Cox transform comes first. The yearly cycle in the mean is then fitted by least squares, and that in the
    variance by a gamma regression of the squared residuals. Both are sums of harmonics, so 29 February is a day like
    any other. Last, the mean of each day of the week is taken out.

    Args:
        y: Values on consecutive days, with NaN where missing; or a pandas Series with a ``DatetimeIndex``, in any
            order, whose absent days count as missing. Three years' worth must be observed.
        power: The power of the Box-Cox transform: 0 is the log, and 1 leaves the distribution's form as it is. The
            default is that of maximum likelihood between -3 and 3.
        harmonics: The number of harmonics in each yearly cycle; 0 for no yearly cycle.
        per_year: The number of days in a year.

    Returns:
        A ``Preparation``. Its ``standard`` is the prepared record, ``unbroken`` is that without gaps, and ``restore``
        goes back to the units of the data.

    Raises:
        InputError: If ``y`` is not one series of numbers, is too short or constant, or has infinite values or two
            for a day; if harmonics are asked for and some half month is never observed; or if ``harmonics`` is not a
            whole number from 0 to below half of ``per_year``.

    References:
        Box and Cox (1964), An analysis of transformations, Journal of the Royal Statistical Society B.

        Rust, Kallache, Schellnhuber and Kropp (2011), Confidence Intervals for Flood Return Level Estimates assuming
        Long-Range Dependence, sections 11.4.3 and 11.6. They average each calendar day instead of fitting harmonics.

    Example:
        >>> import numpy as np
        >>> import spatialev as sev
        >>> season = np.cos(2 * np.pi * np.arange(7305) / 365.25)
        >>> flow = np.exp(3 + season + np.random.default_rng(0).normal(0, 0.2, 7305))  # 20 simulated years
        >>> print(sev.prepare_daily(flow, power=0).standard.std().round(2))
        1.0
    """
    values = _daily_values(y, per_year)
    days = np.flatnonzero(~np.isnan(values))
    _check_harmonics(harmonics, days, per_year)

    box_cox = BoxCox.fit(values[days], power)
    transformed = box_cox.forward(values[days])

    waves = _waves(days, per_year, harmonics)
    least_squares = np.linalg.pinv(waves)
    mean = least_squares @ transformed
    residual = transformed - waves @ mean
    log_variance = _fit_log_variance(residual, waves, least_squares)
    residual *= np.exp(-waves @ log_variance / 2)

    weekday = days % 7
    totals = np.bincount(weekday, weights=residual, minlength=7)
    counts = np.bincount(weekday, minlength=7)
    # A day of the week that is never observed gets 0.
    weekly = totals / np.maximum(counts, 1)

    standard = np.full(len(values), np.nan)
    standard[days] = residual - weekly[weekday]
    return Preparation(
        box_cox=box_cox, standard=standard, mean=mean, log_variance=log_variance, weekly=weekly, per_year=per_year
    )


def _daily_values(y: SeriesLike, per_year: float) -> np.ndarray:
    """The checked values of consecutive days, with NaN where missing."""
    check_number(per_year, "per_year", above=0)
    if isinstance(y, xr.DataArray) and y.ndim == 1:
        y = y.to_series()
    if isinstance(y, pd.Series) and isinstance(y.index, pd.DatetimeIndex):
        dates = y.index.normalize()
        if dates.has_duplicates:
            first_repeated = dates[dates.duplicated()][0]
            raise InputError(f"y must have one value a day, but {first_repeated:%Y-%m-%d} has more")
        y = y.set_axis(dates).sort_index().asfreq("D")
    least_days = round(_LEAST_YEARS * per_year)
    return varying(checked_series(y, least_days, gaps=True))


def _check_harmonics(harmonics: int, days: np.ndarray, per_year: float) -> None:
    """Refuse a yearly cycle that the observed days cannot determine."""
    # A harmonic needs over two days to a cycle, or it is an alias of a slower one.
    if not isinstance(harmonics, int) or not 0 <= harmonics < per_year / 2:
        raise InputError(f"harmonics must be a whole number from 0 to {per_year // 2:g}, not {harmonics!r}")
    if not harmonics:
        return
    phase = days / per_year % 1
    observed_parts = np.unique((phase * _N_PARTS_OF_YEAR).astype(int))
    if len(observed_parts) < _N_PARTS_OF_YEAR:
        raise InputError("the record is never observed in some part of the year, so its yearly cycle cannot be found")


def _fit_log_variance(residual: np.ndarray, waves: np.ndarray, least_squares: np.ndarray) -> np.ndarray:
    """The coefficients of the log variance, by Fisher scoring in a gamma regression of the squares with a log link.

    Args:
        residual: ``(days,)``.
        waves: The design, ``(days, coefficients)``.
        least_squares: Its pseudo-inverse. The regression's weights are constant, so it serves every step.
    """
    # The floor keeps a season of constant flow from a variance of 0.
    squares = residual**2 + 1e-4 * residual.var()
    constant = np.full(len(residual), np.log(squares.mean()))
    log_variance = least_squares @ constant
    for _ in range(_N_SCORING_STEPS):
        working_residual = squares * np.exp(-waves @ log_variance) - 1
        # Where the variance is far too low a full step overshoots. Half steps prevent that, with a cap on the pull
        # of any day beyond ten standard deviations.
        log_variance += least_squares @ np.minimum(working_residual, 100) / 2
    return log_variance
