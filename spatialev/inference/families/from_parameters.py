"""Risk from parameters that no likelihood gave: printed ones, and those that match L-moments."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialev.aliases import SeriesLike
from spatialev.errors import FitError, InputError, some
from spatialev.inference.extraction import as_series
from spatialev.inference.families.formula_model import Regression
from spatialev.inference.families.record_length import rows_per_year
from spatialev.inference.results.estimands import Estimand, IntervalOptions
from spatialev.inference.results.estimate import Estimate, check_seed
from spatialev.inference.results.risk_measures import RiskMeasures
from spatialev.models.formulas import Predictor
from spatialev.models.gev import from_reduced
from spatialev.models.lmoments import match_lmoments, sample_lmoments
from spatialev.models.thresholds import exceeds

# Rounding can leave an eigenvalue of a singular covariance below 0, by a tiny share of the trace.
_EIGENVALUE_SLACK = 1e-9
# The fourth L-moment is defined by samples of four.
_LEAST_VALUES = 4
_LACKING_PARAMETERS = {"gev": [], "gumbel": ["shape"], "gpd": ["location"]}


@dataclass(frozen=True, eq=False, repr=False)
class FixedModel(RiskMeasures):
    """A model with given coefficients, which offers the same :class:`RiskMeasures` as a fit.

    Its intervals are by the bootstrap if it has resamples, and by the delta method if it has a covariance. With
    neither, the errors and limits are NaN.

    Attributes:
        values: The coefficients ``(size,)``, in the order of the model's names.
        cov: Their covariance ``(size, size)``.
        resamples: Their bootstrap values ``(resamples, size)``.
        status: ``"given"``, or ``"lmoments"`` if they match a sample's L-moments.
    """

    model: Regression
    values: np.ndarray
    cov: np.ndarray | None = None
    resamples: np.ndarray | None = None
    status: str = "given"

    @property
    def params(self) -> pd.Series:
        """The coefficients, by name."""
        return pd.Series(self.values, self.model.names, name="estimate")

    def answer(self, estimand: Estimand, options: IntervalOptions) -> Estimate:
        """The estimand at the coefficients, with the one kind of interval that this model has."""
        method = "delta" if self.resamples is None else "bootstrap"
        options.check_only(method, "a model of given parameters")
        (value,), (gradient,) = estimand.quantity(self.values[None])
        if self.resamples is not None:
            samples, _ = estimand.quantity(self.resamples)
            return Estimate.from_samples(value, samples, options.confidence, method, estimand.back)
        variance = np.nan if self.cov is None else float(gradient @ self.cov @ gradient)
        estimate = Estimate.normal(value, variance**0.5, options.confidence)
        return estimate.through(estimand.back)

    def __repr__(self) -> str:
        return f"{self.model.family} parameters ({self.status})\n{self.params.to_string()}"


def from_parameters(
    params: Mapping[str, float] | pd.Series,
    cov: ArrayLike | None = None,
    *,
    threshold: float | None = None,
    rate: float | None = None,
    minima: bool = False,
) -> FixedModel:
    """Make a GEV model, or with ``threshold`` and ``rate`` a GPD one, from its coefficients and without data.

    Args:
        params: ``location`` (but not for the GPD), ``scale`` or ``log_scale``, and ``shape``, which is 0 if absent
            and positive for a heavy tail. A name such as ``location_t`` is the slope on the covariate ``t``.
        cov: Their covariance matrix, in the order in which they are given, for intervals by the delta method.
        threshold: The GPD's threshold, in the units of the data.
        rate: The number of exceedances of that threshold in a year.
        minima: Whether the model is of minima. The location and the threshold keep the data's own sign.

    Returns:
        A model with a fit's measures of risk, such as ``return_level`` and ``design_life_level``. Without ``cov``
        their errors and limits are NaN.

    Raises:
        InputError: If a coefficient is absent, unknown or not a finite number, only one of ``threshold`` and ``rate``
            is given, the rate is not positive, or ``cov`` has the wrong shape or a negative eigenvalue.

    Example:
        >>> import spatialev as sev
        >>> halstad = sev.from_parameters({"location": 7976, "location_t": 106, "scale": 8630, "shape": 0.216})
        >>> round(halstad.return_level(50, at={"t": 0}).value)
        60831
    """
    given = as_series(pd.Series(params), "params")
    is_gpd = threshold is not None
    has_rate = rate is not None
    if is_gpd != has_rate or (rate is not None and not rate > 0):
        raise InputError("threshold and rate go together, and the rate must be positive")

    has_log_scale = any(str(name).startswith("log_scale") for name in given.index)
    location = _named_terms("location", given.index)
    scale = _named_terms("log_scale" if has_log_scale else "scale", given.index)
    shape = _named_terms("shape", given.index)
    sign = -1 if minima else 1
    model = Regression(
        family="gpd" if is_gpd else "gev",
        predictors=[location, scale, shape],
        log_scale=has_log_scale,
        sign=sign,
        data=pd.DataFrame(index=[0]),
        threshold=None if threshold is None else np.array([sign * threshold]),
        rate=1.0 if rate is None else rate,
    )
    _check_coefficients(given, model)
    ordered_cov = None if cov is None else _ordered_covariance(cov, given.index, model.names)
    return FixedModel(model, given[model.names].to_numpy(), ordered_cov)


def _named_terms(parameter: str, names: pd.Index) -> Predictor:
    """One parameter's terms among the names: ``location`` is its intercept, and ``location_t`` the covariate ``t``."""
    prefix = f"{parameter}_"
    own = [name for name in names if name == parameter or str(name).startswith(prefix)]
    terms = [name[len(prefix) :] for name in own]
    covariates = [term for term in terms if term]
    return Predictor(parameter, terms, covariates)


def _check_coefficients(given: pd.Series, model: Regression) -> None:
    location, scale, _ = model.predictors
    needs_location = model.family != "gpd"
    is_complete = bool(scale.columns) and bool(location.columns) == needs_location
    has_unknown = set(model.names) != set(given.index)
    if has_unknown or given.hasnans or not is_complete:
        article = "a" if needs_location else "no"
        raise InputError(
            f"params needs {article} location, a scale or log_scale, and may have a shape, "
            f"not [{some(given.index, 12)}]"
        )


def _ordered_covariance(cov: ArrayLike, given_names: pd.Index, names: list[str]) -> np.ndarray:
    """The checked covariance, taken from the order of ``given_names`` to that of ``names``."""
    size = len(given_names)
    matrix = np.asarray(cov)
    if matrix.shape != (size, size) or _has_negative_variance(matrix):
        raise InputError(f"cov must be a {size} x {size} covariance matrix")
    table = pd.DataFrame(matrix, given_names, given_names)
    return table.loc[names, names].to_numpy()


def _has_negative_variance(cov: np.ndarray) -> bool:
    lowest_eigenvalue = np.linalg.eigvalsh(cov)[0]
    return bool(lowest_eigenvalue < -_EIGENVALUE_SLACK * np.trace(cov))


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
) -> FixedModel:
    """Fit a stationary GEV, Gumbel or GPD by the method of L-moments, with parametric bootstrap intervals.

    The distribution is the one whose first L-moments equal the sample's. It needs no maximum of the likelihood,
    which a short record may lack.

    Args:
        y: Block extremes, or for the GPD all values at regular times; NaN is left out.
        family: ``"gev"``, ``"gumbel"`` or ``"gpd"``.
        threshold: For the GPD only, in the units of ``y``. Its exceedances are not declustered.
        per_year: For the GPD, the number of rows of ``y`` in a year. By default it follows from the dates, and is
            365.25 without any. The rate is found from the observed rows, and is held fixed in the intervals.
        minima: Whether to fit the lower tail. The location and all levels keep the data's own sign.
        size: The number of bootstrap samples.
        seed: The seed of those samples.

    Returns:
        A model with a fit's measures of risk, such as ``return_level``. Its ``params`` are ``location`` (but not for
        the GPD), ``scale``, and ``shape`` (but not for the Gumbel distribution), which is positive for a heavy tail.

    Raises:
        InputError: If ``y`` is not one series of numbers, ``family`` or ``seed`` is invalid, or ``threshold`` is
            missing for the GPD or given for another family.
        FitError: If there are fewer than 4 values, all are equal, or no distribution of the family matches them.

    References:
        Hosking (1990), L-moments: analysis and estimation of distributions using linear combinations of order
        statistics, Journal of the Royal Statistical Society B 52.

    Example:
        >>> import spatialev as sev
        >>> model = sev.fit_lmoments([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3])
        >>> model.params.round(2).to_dict()
        {'location': 3.43, 'scale': 0.63, 'shape': 0.23}
    """
    has_threshold = threshold is not None
    if family not in ("gev", "gumbel", "gpd") or has_threshold != (family == "gpd"):
        raise InputError("family must be 'gev', 'gumbel' or 'gpd', and threshold belongs to the last")
    sign = -1 if minima else 1
    series = as_series(y)
    values = sign * series.dropna().to_numpy()
    rate = None
    if threshold is not None:
        per_year = rows_per_year(series, stacklevel=3) if per_year is None else per_year
        values, rate = _excesses_and_rate(values, sign * threshold, per_year)
    # For its refusal of values that are too few, or constant.
    lmoments(values)
    location, scale, shape = match_lmoments(values, family)
    if not scale > 0:
        raise FitError("no distribution of this family has the sample's L-moments")

    random = np.random.default_rng(check_seed(seed))
    exponential = random.exponential(size=(size, len(values)))
    # Reduced values are standard exponential for excesses, and standard Gumbel for maxima.
    reduced = exponential if family == "gpd" else -np.log(exponential)
    simulated = from_reduced(reduced, location, scale, shape)
    refits = np.column_stack(match_lmoments(simulated, family))

    # The estimate is the first row, and its resamples follow. The location gets the data's sign back.
    rows = np.vstack([(location, scale, shape), refits]) * [sign, 1, 1]
    table = pd.DataFrame(rows, columns=["location", "scale", "shape"])
    table = table.drop(columns=_LACKING_PARAMETERS[family])
    estimate = table.iloc[0]
    resamples = table.iloc[1:]
    model = from_parameters(estimate, threshold=threshold, rate=rate, minima=minima).model
    return FixedModel(model, estimate.to_numpy(), resamples=resamples.to_numpy(), status="lmoments")


def _excesses_and_rate(values: np.ndarray, threshold: float, per_year: float) -> tuple[np.ndarray, float]:
    """The excesses over the threshold, and their number in a year."""
    excesses = values[exceeds(values, threshold)] - threshold
    # An empty record must not divide by 0 before it is refused.
    n_rows = max(len(values), 1)
    return excesses, len(excesses) * per_year / n_rows
