"""Risk from parameters that no likelihood gave, such as printed ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialev.checks import as_floats, check_flag, check_mapping, check_number, number_or_nan
from spatialev.digits import with_error
from spatialev.display import html_lines, html_result, html_table
from spatialev.errors import InputError, some, warn
from spatialev.inference.families.formula_model import Regression
from spatialev.inference.records import as_series
from spatialev.inference.results.answers import levels_html
from spatialev.inference.results.estimands import Estimand, IntervalOptions
from spatialev.inference.results.estimate import Estimate
from spatialev.inference.results.risk_measures import RiskMeasures
from spatialev.models.formulas import Predictor

# Rounding can leave an eigenvalue of a singular covariance below 0, by a tiny share of the trace.
_EIGENVALUE_SLACK = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class FixedModel(RiskMeasures):
    """A model with given coefficients, which offers the same :class:`RiskMeasures` as a fit.

    Its intervals are by the bootstrap if it has resamples, and by the delta method if it has a covariance. With
    neither, the errors and limits are NaN. Those of a level that was fitted by L-moments are calibrated.

    Attributes:
        values: The coefficients ``(size,)``, in the order of the model's names.
        cov: Their covariance ``(size, size)``.
        resamples: Their bootstrap values ``(resamples, size)``.
        status: ``"given"``, or ``"lmoments"`` if they match a sample's L-moments.
        fiducial: ``(draws, size)``, coefficients that could have given those L-moments, for calibrated intervals.
        units: Those of the data; empty if unknown.
    """

    model: Regression
    values: np.ndarray
    cov: np.ndarray | None = None
    resamples: np.ndarray | None = None
    status: str = "given"
    fiducial: np.ndarray | None = None
    units: str = ""

    @property
    def params(self) -> pd.Series:
        """The coefficients, by name."""
        params = pd.Series(self.values, self.model.names, name="estimate")
        params.attrs = self.model.beyond_params
        return params

    def answer(self, estimand: Estimand, options: IntervalOptions) -> Estimate:
        """The estimand at the coefficients, with an interval of a kind that this model has."""
        method = "delta" if self.resamples is None else "bootstrap"
        is_default_of_level = options.interval is None and estimand.is_level
        if self.fiducial is not None and (is_default_of_level or options.interval == "calibrated"):
            method = "calibrated"
        options.check_only(method, "a model of given parameters")
        (value,), (gradient,) = estimand.quantity(self.values[None])
        if self.fiducial is not None and method == "calibrated":
            draws, _ = estimand.quantity(self.fiducial)
            found = Estimate.from_samples(value, draws, options.confidence, method)
            widened = estimand.finished(found, is_widened=True)
            # A few of the draws have so heavy a tail that their standard deviation means nothing.
            bootstrap = self.answer(estimand, options._replace(interval="bootstrap"))
            return replace(widened, se=bootstrap.se, samples=draws if estimand.back is None else estimand.back(draws))
        if self.resamples is not None:
            samples, _ = estimand.quantity(self.resamples)
            summary = partial(Estimate.from_samples, value, samples, options.confidence, method)
            return estimand.from_samples(summary, self.model.dry)
        variance = np.nan if self.cov is None else float(gradient @ self.cov @ gradient)
        estimate = Estimate.normal(value, variance**0.5, options.confidence)
        return estimate.through(estimand.back)

    def __repr__(self) -> str:
        return f"{self.model.family} parameters ({self.status})\n{self.params.to_string()}"

    def _repr_html_(self) -> str:
        estimates = [self.parameter(name) for name in self.model.names]
        values = [with_error(each.value, each.se) for each in estimates]
        table = html_table(pd.DataFrame([values], columns=self.model.names))
        source = "fitted by L-moments" if self.status == "lmoments" else "as given"
        title = f"{self.model.family.upper()} coefficients, {source}"
        # Without data, there are no covariates to give the levels at.
        if self.model.variables:
            return html_result(title, table)
        return levels_html(self, self.units, html_lines(title), table)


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
            and positive for a heavy tail. A name such as ``location_t`` is the slope on the covariate ``t``. A fit's
            own ``params`` bring their fixed coefficients, and whether they are of minima.
        cov: Their covariance matrix, by name or in the order in which they are given, for delta intervals.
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
    given = as_series(pd.Series(check_mapping(params, "params")), "params")
    is_gpd = threshold is not None
    if is_gpd != (rate is not None) or (is_gpd and not 0 < number_or_nan(rate) < np.inf):
        raise InputError("threshold and rate go together, and the rate must be positive")

    of_fit = params.attrs if isinstance(params, pd.Series) else {}
    if of_fit.get("has_odd_blocks"):
        warn("these are the coefficients of a fit with dry blocks or several blocks a year, which they do not hold")
    fixed = {name: value for name, value in of_fit.get("fixed", {}).items() if name not in given}
    names = pd.Index([*given.index, *fixed])
    has_log_scale = any(str(name).startswith("log_scale") for name in names)
    location = _named_terms("location", names)
    scale = _named_terms("log_scale" if has_log_scale else "scale", names)
    shape = _named_terms("shape", names)
    sign = -1 if check_flag(minima, "minima") or of_fit.get("minima") else 1
    model = Regression(
        family="gpd" if is_gpd else "gev",
        predictors=[location, scale, shape],
        log_scale=has_log_scale,
        sign=sign,
        data=pd.DataFrame(index=[0]),
        fixed=fixed,
        threshold=None if threshold is None else np.array([sign * check_number(threshold, "threshold")]),
        rate=1.0 if rate is None else float(rate),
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
    has_labels = isinstance(cov, pd.DataFrame) and set(cov.index) == set(cov.columns) == set(given_names)
    matrix = as_floats(pd.DataFrame(cov).loc[given_names, given_names] if has_labels else cov, "cov")
    if matrix.shape != (size, size) or not np.isfinite(matrix).all() or _has_negative_variance(matrix):
        raise InputError(f"cov must be a {size} x {size} covariance matrix")
    table = pd.DataFrame(matrix, given_names, given_names)
    return table.loc[names, names].to_numpy()


def _has_negative_variance(cov: np.ndarray) -> bool:
    lowest_eigenvalue = np.linalg.eigvalsh(cov)[0]
    return bool(lowest_eigenvalue < -_EIGENVALUE_SLACK * np.trace(cov))
