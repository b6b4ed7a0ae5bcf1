"""Design matrices from formulas such as ``"t + harmonics(day, 2) + C(phase)"``."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialev.errors import InputError, some, warn
from spatialev.models.calendars import YEAR_LABELS
from spatialev.models.formula_text import parsed

if TYPE_CHECKING:
    from formulaic import ModelSpec

# A column of length 1 that lies nearer than this to the span of the earlier ones differs from it by rounding alone.
_COLLINEAR = 1e-10
# An earlier term with a smaller share in such a column is taken for rounding too, and is not named in the error.
_LEAST_SHARE = 1e-6
# A name that is no attribute, no quoted text, no function that is called and no keyword argument.
_IDENTIFIER = re.compile(r"(?<![\w.'\"])[^\W\d]\w*(?![\w(=])")

_DAYS_A_YEAR = 365.25
# Days that span less than the shortest month are months, or parts of a year.
_LEAST_SPAN_OF_DAYS = 27


def harmonics(x: ArrayLike, order: int = 1, period: float = _DAYS_A_YEAR) -> dict[str, np.ndarray]:
    """For formulas: ``order`` pairs of cosine and sine of ``x``, which counts days unless ``period`` says otherwise."""
    angle = 2 * np.pi * np.asarray(x, dtype=float) / period
    columns = {}
    for k in range(1, order + 1):
        columns[f"cos{k}"] = np.cos(k * angle)
        columns[f"sin{k}"] = np.sin(k * angle)
    return columns


def _checked_harmonics(x: ArrayLike, order: int = 1, period: float | None = None) -> dict[str, np.ndarray]:
    """Those of the rows that are fitted, with a warning if they are taken for days and hardly can be."""
    values = np.asarray(x, dtype=float)
    if period is None and (np.ptp(values) < _LEAST_SPAN_OF_DAYS or np.isin(values // 1, YEAR_LABELS).all()):
        warn(f"harmonics takes {values.min():g} to {values.max():g} for days; give its period, such as 12 for months")
    return harmonics(values, order, _DAYS_A_YEAR if period is None else period)


_CONTEXT = {"harmonics": harmonics}


@dataclass(frozen=True, eq=False)
class Predictor:
    """One parameter's terms. It remembers the knots, centres and categories of the data that it was built on.

    Attributes:
        parameter: The name of the parameter, for messages.
        columns: The names of the terms; empty for the intercept.
        variables: The covariates that they use.
        spec: formulaic's recipe for the terms; None if each term is a covariate as it stands.
        classes: Those of each covariate that is no number.
        only_rows: The fitted covariates, if a term such as a rank has a value only among them.
    """

    parameter: str
    columns: list[str]
    variables: list[str]
    spec: ModelSpec | None = None
    classes: dict[str, pd.Index] = field(default_factory=dict)
    only_rows: pd.DataFrame | None = None

    @classmethod
    def build(cls, parameter: str, formula: str, data: pd.DataFrame) -> tuple[Predictor, np.ndarray]:
        """The predictor of a formula, and its matrix ``(rows, terms)`` for these data."""
        if not isinstance(formula, str):
            raise InputError(f"{parameter} must be a formula such as '1' or 't', not {formula!r}; see also fixed=")
        text = formula.strip().removeprefix("~").strip()
        names = [] if text == "1" else [term.strip() for term in text.split("+")]
        if _are_plain_covariates(names, data):
            plain = cls(parameter, columns=["", *names], variables=sorted(names))
            return plain, plain.matrix(data)

        # Only now, since it takes longer to import than most fits take.
        from formulaic import model_matrix
        from formulaic.errors import FormulaicError

        try:
            variables = _covariates_in(text, data)
            _check_covariates(parameter, variables, data)
            terms, as_given = parsed(text, data)
            # What is not finite is named below.
            with np.errstate(all="ignore"):
                table = model_matrix(terms, data, context={"harmonics": _checked_harmonics}, na_action="ignore")
        except (FormulaicError, SyntaxError, TypeError) as error:
            dated = [name for name in _IDENTIFIER.findall(text) if name in data and data[name].dtype.kind in "mM"]
            if dated:
                raise InputError(f"{parameter}: give the dates in {some(dated)} as a number of years or days") from None
            cause = str(error).splitlines()[0]
            raise InputError(f"{parameter} = {formula!r}: {cause} The data have [{some(data, 12)}]") from None
        if not isinstance(table, pd.DataFrame):
            raise InputError(f"{parameter} = {formula!r}: write only the right-hand side of the formula")

        columns = ["" if name == "Intercept" else name for name in table.columns]
        for rewritten, given in as_given.items():
            columns = [name.replace(rewritten, given) for name in columns]
        is_class = {name: data[name].dtype.kind == "O" for name in variables}
        classes = {name: pd.Categorical(data[name]).categories for name in variables if is_class[name]}
        predictor = cls(parameter, columns, variables, table.model_spec, classes)
        matrix = table.to_numpy(float)
        predictor._check_finite(matrix, data)
        if not predictor._goes_row_by_row(data, matrix):
            predictor = replace(predictor, only_rows=data[variables])
        return predictor, matrix

    def _goes_row_by_row(self, data: pd.DataFrame, matrix: np.ndarray) -> bool:
        """Whether some of the fitted rows have the same terms by themselves as among all."""
        rows = [len(data) - 1, len(data) // 2, len(data) // 3]
        try:
            apart = self.matrix(data.iloc[rows].reset_index(drop=True))
        except InputError:
            return False
        return np.allclose(apart, matrix[rows], rtol=0, atol=_LEAST_SHARE * np.abs(matrix).max(axis=0, initial=0))

    def _as_fitted(self, data: pd.DataFrame) -> pd.DataFrame:
        """The covariates as numbers or classes, whichever each was in the fit. formulaic would take either for both."""
        columns = {}
        for name in self.variables:
            given = data[name]
            if name in self.classes:
                classes = self.classes[name]
                codes = classes.get_indexer(pd.Index(given, dtype=object))
                codes = np.where(codes < 0, classes.astype(str).get_indexer(given.astype(str)), codes)
                if (codes < 0).any():
                    unknown = some(given[codes < 0].unique())
                    raise InputError(f"{self.parameter}: the categories of {name} in the fit lack {unknown}")
                columns[name] = pd.Categorical.from_codes(codes, classes)
            elif isinstance(given.dtype, pd.CategoricalDtype):
                columns[name] = np.asarray(given)
        return data.assign(**columns)

    def matrix(self, data: pd.DataFrame) -> np.ndarray:
        """The same terms for other rows, ``(rows, terms)``."""
        _check_covariates(self.parameter, self.variables, data)
        if self.spec is None:
            for name in self.variables:
                if data[name].infer_objects().dtype.kind not in "iufb":
                    raise InputError(f"{self.parameter} needs numbers for {name}, not {data[name].dtype}")
            terms = [data[name].to_numpy(float) if name else np.ones(len(data)) for name in self.columns]
            matrix = np.reshape(terms, (len(terms), len(data))).T
            self._check_finite(matrix, data)
            return matrix

        from formulaic.errors import DataMismatchWarning, FormulaicError

        if self.only_rows is not None and not data[self.variables].equals(self.only_rows):
            raise InputError(
                f"a term of the {self.parameter} depends on other rows, as a rank or a running sum does, and has no "
                "value at new covariates; make it a column of data"
            )
        try:
            # formulaic only warns of a category that it has not seen.
            with warnings.catch_warnings(action="error", category=DataMismatchWarning), np.errstate(all="ignore"):
                matrix = self.spec.get_model_matrix(self._as_fitted(data), context=_CONTEXT).to_numpy(float)
        except (FormulaicError, DataMismatchWarning) as error:
            raise InputError(f"{self.parameter} cannot be found for these covariates: {error}") from None
        self._check_finite(matrix, data)
        return matrix

    def _check_finite(self, matrix: np.ndarray, data: pd.DataFrame) -> None:
        for name, column in zip(self.columns, matrix.T, strict=True):
            is_finite = np.isfinite(column)
            if not is_finite.all():
                rows = some(data.index[~is_finite])
                raise InputError(f"{self.parameter}: the term {name} is not finite in rows {rows}")


def _are_plain_covariates(names: list[str], data: pd.DataFrame) -> bool:
    """Whether each of these terms is a column of numbers, and comes once."""
    numeric = [name for name, dtype in data.dtypes.items() if dtype.kind in "iuf"]
    return all(name.isidentifier() and numeric.count(name) == names.count(name) == 1 for name in names)


def _covariates_in(formula: str, data: pd.DataFrame) -> list[str]:
    """The columns of the data that a formula uses, sorted."""
    from formulaic import Formula

    named = {str(name) for name in Formula(formula).required_variables}
    # formulaic does not see the variables inside its own stateful transforms before it has run them.
    named.update(_IDENTIFIER.findall(formula))
    return sorted(named & set(data.columns))


def _check_covariates(parameter: str, variables: list[str], data: pd.DataFrame) -> None:
    absent = [name for name in variables if name not in data]
    if absent:
        raise InputError(f"{parameter} needs the covariate {some(absent)}; give a value, or many to average over")
    for name in variables:
        is_missing = data[name].isna()
        if is_missing.any():
            rows = some(data.index[is_missing])
            raise InputError(f"the covariate {name} is missing in rows {rows}; fill or drop them")


def orthonormaliser(matrix: np.ndarray, names: list[str]) -> np.ndarray:
    """``M`` such that the columns of ``matrix @ M`` are orthogonal with a root mean square of 1.

    Raises:
        InputError: Naming a term that the earlier ones already span.
    """
    n_rows = len(matrix)
    if n_rows < len(names):
        raise InputError(f"{len(names)} terms ({some(names)}) cannot be fitted to {n_rows} values")

    # At length 1, one tolerance serves covariates in any units. A column of zeros is left as it is.
    root_mean_square = np.sqrt((matrix**2).mean(axis=0))
    divisor = np.where(root_mean_square > 0, root_mean_square, 1)
    unit_columns = matrix / divisor / n_rows**0.5
    triangle = np.asarray(np.linalg.qr(unit_columns, mode="r"))
    _check_full_rank(triangle, names)
    return np.linalg.inv(triangle) / root_mean_square[:, None]


def _check_full_rank(triangle: np.ndarray, names: list[str]) -> None:
    """Refuse the first term that the earlier ones span, given R of the QR decomposition of columns of length 1."""
    is_spanned = np.abs(np.diag(triangle)) < _COLLINEAR
    if not is_spanned.any():
        return
    first = is_spanned.argmax()
    earlier = slice(first)
    shares = np.linalg.solve(triangle[earlier, earlier], triangle[earlier, first])
    has_share = np.abs(shares) > _LEAST_SHARE
    others = [names[k] for k in np.flatnonzero(has_share)]
    cause = f"is collinear with {some(others)}" if others else "is 0 for every value that is fitted"
    raise InputError(f"the term {names[first]} {cause}; leave it out")
