"""The steps that the fits of every family share: from formulas to a model, and from a sample to its fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.checks import check_choice, check_flag, check_kind, check_mapping, number_or_nan
from spatialev.errors import FitError, InputError, some, warn
from spatialev.inference.families.formula_model import Regression
from spatialev.inference.families.solver import solve
from spatialev.inference.results.fit import Fit
from spatialev.inference.results.plausibility import checked
from spatialev.models.formulas import Predictor
from spatialev.models.sample import Sample

Fixed = Mapping[str, float] | None

_TITLES = {
    "gev": "GEV",
    "gumbel": "Gumbel",
    "rlargest": "r-largest",
    "gpd": "Generalised Pareto",
    "pp": "Point process",
}
# One more than the GEV has parameters. Fewer values say nothing of a tail, however many coefficients are fixed.
_LEAST_VALUES = 4


class FormulaSpec(NamedTuple):
    """The model that the user asked for, before it meets the data.

    Attributes:
        location: A formula; None for the GPD, whose location is the threshold.
        shape: A formula; None for the Gumbel distribution.
    """

    family: str
    location: str | None
    scale: str
    shape: str | None
    scale_link: str
    minima: bool
    fixed: Fixed

    @property
    def sign(self) -> int:
        """-1 for minima, which are fitted negated, and otherwise 1."""
        return -1 if check_flag(self.minima, "minima") else 1

    def build(self, covariates: pd.DataFrame) -> tuple[Regression, list[np.ndarray]]:
        """The model on these rows, and the design matrices ``(rows, terms)`` of its location, scale and shape."""
        has_log_link = check_choice(self.scale_link, ("log", "identity"), "scale_link") == "log"
        # Without a formula the shape is 0, which makes sense. A location or a scale of 0 does not.
        for parameter in ("scale",) if self.family == "gpd" else ("location", "scale"):
            check_kind(getattr(self, parameter), str, parameter)
        location, location_matrix = _predictor("location", self.location, covariates)
        scale, scale_matrix = _predictor("scale", self.scale, covariates)
        shape, shape_matrix = _predictor("shape", self.shape, covariates)

        given = check_mapping(self.fixed, "fixed")
        fixed = {name: number_or_nan(value) for name, value in given.items()}
        is_scale_constant = scale.columns == [""]
        if has_log_link and is_scale_constant and fixed.get("scale", 0) > 0:
            # A constant scale may be fixed in the units of the data, whatever the link.
            fixed["log_scale"] = np.log(fixed.pop("scale"))

        model = Regression(
            family=self.family,
            predictors=[location, scale, shape],
            log_scale=has_log_link,
            sign=self.sign,
            data=covariates,
            fixed=fixed,
        )
        _check_fixed(model)
        model = replace(model, data=covariates[model.variables])
        return model, [location_matrix, scale_matrix, shape_matrix]


def _predictor(parameter: str, formula: str | None, covariates: pd.DataFrame) -> tuple[Predictor, np.ndarray]:
    """One parameter's terms and their matrix, which has no columns if there is no formula."""
    if formula is None:
        no_terms = np.empty((len(covariates), 0))
        return Predictor(parameter, [], []), no_terms
    return Predictor.build(parameter, formula, covariates)


def _check_fixed(model: Regression) -> None:
    names = model.all_names
    invalid = [name for name, value in model.fixed.items() if name not in names or not np.isfinite(value)]
    if invalid:
        raise InputError(f"fixed: {some(invalid)} must be a finite value of one of {some(names, 30)}")
    if not model.names:
        raise InputError("every coefficient is fixed; from_parameters answers questions without a fit")


def observed_rows(series: pd.Series) -> np.ndarray:
    """Whether each row has a value. A record without any is refused."""
    is_observed = series.notna().to_numpy()
    if not is_observed.any():
        raise FitError("the record is empty: it has no values", "no_data")
    return is_observed


def fit_sample(
    model: Regression,
    sample: Sample,
    counted: str,
    threshold: float | pd.Series | None = None,
    doubts: tuple[str, ...] = (),
) -> Fit:
    """Maximise the likelihood of a sample, if its values can be fitted.

    Args:
        counted: What the sample holds, in words, such as ``"40 blocks"``.
        threshold: As the fit reports it, with the data's own sign.
        doubts: What speaks against the record itself.
    """
    if doubts:
        warn("; ".join(doubts))
    values = sample.values
    n_coefficients = len(model.names)
    n_needed = max(n_coefficients + 1, _LEAST_VALUES)
    if len(values) < n_needed:
        cause = "too_short" if sample.kind == "blocks" else "few_exceedances"
        raise FitError(f"only {counted}, and {n_coefficients} parameters need at least {n_needed}", cause)
    if np.ptp(values) == 0:
        raise FitError(f"the values are constant: every one is {model.sign * values[0]:g}", "constant")

    model = replace(model, is_nonnegative=bool((model.sign * values >= 0).all()))
    status, optimum = solve(sample, model.names)
    if status == "penalized":
        warn("the likelihood has no regular maximum, so the fit has a weak penalty and the status 'penalized'")
    return checked(Fit(status, model, sample, optimum, _description(model, counted), threshold, doubts))


def _description(model: Regression, counted: str) -> str:
    title = f"{_TITLES[model.family]} fit"
    if model.sign < 0:
        title += " for minima"
    lines = [f"{title}: {counted}"]
    for name, value in model.fixed.items():
        lines.append(f"{name} fixed at {value:g}")
    return "\n".join(lines)
