"""Fits by the method of L-moments, with intervals from simulated samples."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from spatialev.aliases import SeriesLike
from spatialev.checks import MOST_SIMULATED, check_choice, check_flag, check_number, check_whole
from spatialev.errors import FitError, InputError, warn
from spatialev.inference.families.from_parameters import FixedModel, from_parameters
from spatialev.inference.families.record_length import (
    DAYS_A_YEAR,
    blocks_per_year,
    doubt_of_undated,
    given_per_year,
    rows_per_year,
)
from spatialev.inference.families.zeros import dry_blocks
from spatialev.inference.record_doubts import check_not_years, doubt_of_blocks, doubt_of_wet_rows, doubts_of_series
from spatialev.inference.records import as_series, units_of
from spatialev.inference.results.estimate import check_seed
from spatialev.inference.results.plausibility import contradiction, shape_doubt
from spatialev.models.calendars import time_order
from spatialev.models.gev import from_reduced, reduced
from spatialev.models.lmoments import fiducial_parameters, match_lmoments, sample_lmoments
from spatialev.models.thresholds import exceeds
from spatialev.risk.dry_blocks import DryBlocks

# The fourth L-moment is defined by samples of four.
_LEAST_VALUES = 4
_LACKING_PARAMETERS = {"gev": [], "gumbel": ["shape"], "gpd": ["location"]}
# All values but one are equal if the L-skewness is this near to 1 or -1, which no distribution of ours has.
_MOST_SKEWNESS = 1 - 1e-9


def lmoments(y: SeriesLike) -> pd.Series:
    """The first two unbiased sample L-moments, and the L-skewness and L-kurtosis.

    L-moments are linear in the ordered values, so one huge value sways them less than it does ordinary moments.

    Args:
        y: The sample; NaN is left out.

    Returns:
        ``l1`` (the mean) and ``l2`` (the L-scale) in the units of ``y``, and the ratios ``t3 = l3 / l2`` and
        ``t4 = l4 / l2``.

    Raises:
        InputError: If ``y`` is not one series of numbers, or has an infinite value.
        FitError: If there are fewer than 4 values, or all are equal.

    References:
        Hosking (1990), L-moments: analysis and estimation of distributions using linear combinations of order
        statistics, Journal of the Royal Statistical Society B 52.

    Example:
        >>> import spatialev as sev
        >>> sev.lmoments([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]).round(2).to_dict()
        {'l1': 3.98, 'l2': 0.57, 't3': 0.33, 't4': 0.19}
    """
    values = as_series(y).dropna().to_numpy()
    n_values = len(values)
    if n_values < _LEAST_VALUES or np.ptp(values) == 0:
        reason = f"L-moments need at least {_LEAST_VALUES} values that are not constant, and there are {n_values}"
        raise FitError(reason, "too_short")
    return pd.Series(sample_lmoments(values), ["l1", "l2", "t3", "t4"])


def fit_lmoments(
    y: SeriesLike,
    family: str = "gev",
    *,
    threshold: float | None = None,
    per_year: float | None = None,
    minima: bool = False,
    size: int = 1000,
    seed: int = 0,
    dry_years: bool = True,
) -> FixedModel:
    """Fit a stationary GEV, Gumbel or GPD by the method of L-moments.

    The distribution is the one whose first L-moments equal the sample's. It needs no maximum of the likelihood,
    which a short record may lack. A level's interval is ``"calibrated"`` by default: each simulated sample gives the
    parameters under which it would have had the observed L-moments. Other intervals are by the parametric bootstrap.

    Args:
        y: Block extremes, or for the GPD all values at regular times; NaN is left out.
        family: ``"gev"``, ``"gumbel"`` or ``"gpd"``.
        threshold: For the GPD only, in the units of ``y``. Its exceedances are not declustered.
        per_year: The number of rows of ``y`` in a year. By default it follows from the dates. Without any it is 365.25
            for the GPD, and 1 for block extremes.
        minima: Whether to fit the lower tail. The location and all levels keep the data's own sign.
        size: The number of simulated samples, which may hold 100 million values in all.
        seed: The seed of those samples.
        dry_years: Where no extreme is negative, take zeros for dry blocks, which have a probability of their own.

    Returns:
        A model with a fit's measures of risk, such as ``return_level``. Its ``params`` are ``location`` (but not for
        the GPD), ``scale``, and ``shape`` (but not for the Gumbel distribution), which is positive for a heavy tail.

    Raises:
        InputError: If ``y`` is not one series of numbers, ``family`` or ``seed`` is invalid, or ``threshold`` is
            missing for the GPD or given for another family.
        FitError: If there are fewer than 4 values, all are equal, or no distribution of the family matches them.

    Warns:
        SpatialevWarning: If the shape lies beyond -1/2 or 1/2, or the values themselves contradict the fit.

    References:
        Hosking (1990), L-moments: analysis and estimation of distributions using linear combinations of order
        statistics, Journal of the Royal Statistical Society B 52.

    Example:
        >>> import spatialev as sev
        >>> model = sev.fit_lmoments([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3])
        >>> model.params.round(2).to_dict()
        {'location': 3.43, 'scale': 0.63, 'shape': 0.23}
    """
    is_gpd = check_choice(family, _LACKING_PARAMETERS, "family") == "gpd"
    if is_gpd != (threshold is not None):
        raise InputError("threshold belongs to the family 'gpd', which needs it")
    sign = -1 if check_flag(minima, "minima") else 1
    series = as_series(y)
    values = sign * series.dropna().to_numpy()
    dry, doubt = None, ""
    if is_gpd:
        threshold = check_number(threshold, "threshold")
        known = rows_per_year(series) if per_year is None else given_per_year(per_year, series)
        values, rate = _excesses_and_rate(values, sign * threshold, known or DAYS_A_YEAR)
        doubt = "" if known else doubt_of_undated(series.count(), len(values))
        in_order = series.iloc[time_order(series.index)]
        of_record = [*doubts_of_series(in_order), doubt_of_wet_rows(in_order.to_numpy())] if len(values) else []
    else:
        check_not_years(sign * values)
        of_record = [doubt_of_blocks(series)]
        rate = blocks_per_year(series, per_year)
        is_dry = dry_blocks(sign * values) if check_flag(dry_years, "dry_years") else np.zeros(len(values), bool)
        dry = DryBlocks(is_dry.mean(), len(values), rate, minima=sign < 0) if is_dry.any() else None
        values = values[~is_dry]
    if any(of_record):
        warn("; ".join(filter(None, of_record)))
    parameters = _matched(values, family)

    random = np.random.default_rng(check_seed(seed))
    size = check_whole(size, "size", 2, MOST_SIMULATED // len(values))
    exponential = random.exponential(size=(size, len(values)))
    # Reduced values are standard exponential for excesses, and standard Gumbel for maxima.
    noise = exponential if is_gpd else -np.log(exponential)
    refits = match_lmoments(from_reduced(noise, *parameters), family)

    def as_table(location_scale_shape: tuple[np.ndarray, ...]) -> pd.DataFrame:
        # The location gets the data's sign back.
        rows = np.column_stack(location_scale_shape) * [sign, 1, 1]
        return pd.DataFrame(rows, columns=["location", "scale", "shape"]).drop(columns=_LACKING_PARAMETERS[family])

    estimate = as_table(parameters).iloc[0]
    model = from_parameters(estimate, threshold=threshold, rate=rate if is_gpd else None, minima=minima).model
    rate_error = len(values) ** -0.5 if is_gpd else 0.0
    return FixedModel(
        replace(
            model, rate=rate, rate_error=rate_error, dry=dry, doubt_of_time=doubt, is_nonnegative=series.min() >= 0
        ),
        estimate.to_numpy(),
        resamples=as_table(refits).to_numpy(),
        status="lmoments",
        fiducial=as_table(fiducial_parameters(values, noise, family)).to_numpy(),
        units=units_of(y),
    )


def _matched(values: np.ndarray, family: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The location, scale and shape that have the values' L-moments, with a warning if they are implausible."""
    skewness = lmoments(values)["t3"]
    location, scale, shape = match_lmoments(values, family)
    if abs(skewness) > _MOST_SKEWNESS or not scale > 0:
        raise FitError("no distribution of this family has the sample's L-moments; nearly all its values are equal")

    # For excesses these are the chances of a higher one, and for maxima the rates.
    passing = np.exp(-reduced(values, location, scale, shape))
    with np.errstate(divide="ignore"):
        rates = -np.log1p(-passing) if family == "gpd" else passing
    doubts = shape_doubt(float(shape), float(shape)), contradiction(rates, unit="value")
    if any(doubts):
        warn("; ".join(filter(None, doubts)))
    return location, scale, shape


def _excesses_and_rate(values: np.ndarray, threshold: float, per_year: float) -> tuple[np.ndarray, float]:
    """The excesses over the threshold, and their number in a year."""
    excesses = values[exceeds(values, threshold)] - threshold
    # An empty record must not divide by 0 before it is refused.
    n_rows = max(len(values), 1)
    return excesses, len(excesses) * per_year / n_rows
