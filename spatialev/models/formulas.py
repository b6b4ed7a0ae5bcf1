"""Design matrices from formulas such as ``"t + harmonics(day, 2) + C(phase)"``."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, model_matrix
from formulaic.errors import DataMismatchWarning, FormulaicError

from spatialev.errors import InputError, some


def harmonics(x: Any, order: int = 1, period: float = 365.25) -> dict[str, np.ndarray]:
    """For formulas: ``order`` pairs of cosine and sine of ``x``, which counts days unless ``period`` says otherwise."""
    angle = 2 * np.pi * np.asarray(x, dtype=float) / period
    return {f"{wave.__name__}{k}": wave(k * angle) for k in range(1, order + 1) for wave in (np.cos, np.sin)}


_CONTEXT = {"harmonics": harmonics}


@dataclass(frozen=True, eq=False)
class Predictor:
    """One parameter's terms. It remembers the knots, centres and categories of the data that it was built on.

    Attributes:
        columns: The names of the terms; empty for the intercept.
        variables: The covariates that they use.
        spec: formulaic's; None if each term is a covariate as it stands.
    """

    parameter: str
    columns: list[str]
    variables: list[str]
    spec: Any = None

    @classmethod
    def build(cls, parameter: str, formula: str, data: pd.DataFrame) -> tuple[Predictor, np.ndarray]:
        if not isinstance(formula, str):
            raise InputError(f"{parameter} must be a formula such as '1' or 't', not {formula!r}; see also fixed=")
        text = formula.strip().removeprefix("~").strip()
        if text == "1":
            return cls(parameter, [""], []), np.ones((len(data), 1))
        try:
            named = {str(name) for name in Formula(text).required_variables}
            # formulaic does not see the variables inside its own stateful transforms before it has run them.
            named |= {str(name) for name in data if str(name) in _identifiers(text)}
            _check_covariates(parameter, sorted(named & set(data.columns)), data)
            matrix = model_matrix(text, data, context=_CONTEXT, na_action="ignore")
        except (FormulaicError, SyntaxError) as error:
            raise InputError(
                f"{parameter} = {formula!r}: {str(error).splitlines()[0]} The data have [{some(data, 12)}]"
            ) from None
        if not isinstance(matrix, pd.DataFrame):
            raise InputError(f"{parameter} = {formula!r}: write only the right-hand side of the formula")
        columns = ["" if name == "Intercept" else name for name in matrix.columns]
        predictor = cls(parameter, columns, sorted(named & set(data.columns)), matrix.model_spec)
        return predictor, predictor._finite(matrix.to_numpy(float), data)

    def matrix(self, data: pd.DataFrame) -> np.ndarray:
        """The same terms for other rows."""
        _check_covariates(self.parameter, self.variables, data)
        if self.spec is None:
            terms = [data[name].to_numpy(float) if name else np.ones(len(data)) for name in self.columns]
            return np.reshape(terms, (len(terms), len(data))).T
        try:
            with warnings.catch_warnings(action="error", category=DataMismatchWarning):
                return self._finite(self.spec.get_model_matrix(data, context=_CONTEXT).to_numpy(float), data)
        except (FormulaicError, DataMismatchWarning) as error:
            raise InputError(f"{self.parameter} cannot be found for these covariates: {error}") from None

    def _finite(self, matrix: np.ndarray, data: pd.DataFrame) -> np.ndarray:
        for name, column in zip(self.columns, matrix.T, strict=True):
            if not np.isfinite(column).all():
                raise InputError(
                    f"{self.parameter}: the term {name} is not finite in rows {some(data.index[~np.isfinite(column)])}"
                )
        return matrix


def _identifiers(text: str) -> set[str]:
    return set(re.findall(r"(?<![\w.'\"])[^\W\d]\w*(?![\w(=])", text))


def _check_covariates(parameter: str, variables: list[str], data: pd.DataFrame) -> None:
    if absent := [name for name in variables if name not in data]:
        raise InputError(f"{parameter} needs the covariate {some(absent)}; give a value, or many to average over")
    for name in variables:
        if (missing := data[name].isna()).any():
            raise InputError(f"the covariate {name} is missing in rows {some(data.index[missing])}; fill or drop them")


def orthonormaliser(matrix: np.ndarray, names: list[str]) -> np.ndarray:
    """``M`` such that the columns of ``matrix @ M`` are orthogonal with a root mean square of 1.

    Raises:
        InputError: Naming a term that the earlier ones already span.
    """
    if len(matrix) < len(names):
        raise InputError(f"{len(names)} terms ({some(names)}) cannot be fitted to {len(matrix)} values")
    size = np.sqrt((matrix**2).mean(axis=0))
    triangle = np.asarray(np.linalg.qr(matrix / np.where(size > 0, size, 1) / len(matrix) ** 0.5, mode="r"))
    for k in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-10)[:1]:
        share = np.linalg.solve(triangle[:k, :k], triangle[:k, k])
        others = [name for name, each in zip(names, share, strict=False) if abs(each) > 1e-6]
        cause = f"is collinear with {some(others)}" if others else "is 0 for every value that is fitted"
        raise InputError(f"the term {names[k]} {cause}; leave it out")
    return np.linalg.inv(triangle) / size[:, None]
