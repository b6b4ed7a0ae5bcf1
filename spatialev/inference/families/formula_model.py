"""A formula for each parameter: the model behind ``fit_gev`` and its relatives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spatialev.aliases import Covariates, Future
from spatialev.checks import as_floats, check_number
from spatialev.errors import InputError, some, warn
from spatialev.inference.pairing import covariate_table, in_order_of_years, years_of_rows
from spatialev.inference.results.functionals import Scenario
from spatialev.models.calendars import Season
from spatialev.models.design_matrix import Design, pad
from spatialev.models.formulas import Predictor
from spatialev.risk.dry_blocks import DryBlocks

# A threshold model with more rows than this was fitted to days or hours, which must not pass for years.
_MOST_ROWS_AS_YEARS = 2000
# No trend is meant to be followed for this many times the range of its covariate.
_FURTHEST_RANGES = 10


@dataclass(frozen=True, eq=False)
class Regression:
    """Formulas for location, scale and shape, bound to their data.

    Attributes:
        family: ``"gev"``, ``"gumbel"``, ``"rlargest"``, ``"gpd"`` or ``"pp"``.
        predictors: The terms of the location, the scale and the shape.
        log_scale: Whether the second of them gives the log of the scale.
        sign: -1 for minima, which are fitted negated, and otherwise 1.
        data: The covariates of the rows that were fitted.
        fixed: Coefficients that are held at a value, by name.
        threshold: One for each row of ``data``, negated for minima; None for block extremes.
        rate: The number of a GPD model's exceedances in a year, or that of the blocks.
        rate_error: The relative standard error of a GPD model's rate.
        log_rate_se: The same if delta intervals are to allow for it, and otherwise 0.
        peak_rows: The rows of ``data`` with an exceedance, for a GPD model.
        dry: The blocks whose extreme is 0, if there are any.
        doubt_of_time: Why the length of the record may be wrong. That leaves the coefficients of the sizes right, so it
            is said only when a risk is asked for.
        is_nonnegative: Whether no value of the record is below 0.
    """

    family: str
    predictors: list[Predictor]
    log_scale: bool
    sign: int
    data: pd.DataFrame
    fixed: Mapping[str, float] = field(default_factory=dict)
    threshold: np.ndarray | None = None
    rate: float = 1.0
    rate_error: float = 0.0
    log_rate_se: float = 0.0
    peak_rows: np.ndarray | None = None
    dry: DryBlocks | None = None
    doubt_of_time: str = ""
    is_nonnegative: bool = False

    @property
    def has_rows_within_years(self) -> bool:
        """Whether the rows are times within a year, as days and months are, rather than years."""
        return self.threshold is not None or self.rate > 1

    @property
    def beyond_params(self) -> dict[str, Any]:
        """What the estimates alone do not say of the distribution. Their series carries it to ``from_parameters``."""
        has_odd_blocks = self.dry is not None or (self.threshold is None and self.rate != 1)
        facts = {"fixed": dict(self.fixed), "minima": self.sign < 0, "has_odd_blocks": has_odd_blocks}
        return {name: fact for name, fact in facts.items() if fact}

    def _names(self, parameter: int) -> list[str]:
        """The names of the coefficients of the location (0), the scale (1) or the shape (2)."""
        stems = ("location", "log_scale" if self.log_scale else "scale", "shape")
        stem = stems[parameter]
        terms = self.predictors[parameter].columns
        return [f"{stem}_{term}" if term else stem for term in terms]

    @property
    def all_names(self) -> list[str]:
        """The names of all coefficients, the fixed ones too."""
        return [name for parameter in range(3) for name in self._names(parameter)]

    @property
    def names(self) -> list[str]:
        """The names of the coefficients that are estimated."""
        return [name for name in self.all_names if name not in self.fixed]

    @property
    def variables(self) -> list[str]:
        """The covariates that any formula uses."""
        return sorted({name for predictor in self.predictors for name in predictor.variables})

    def design(self, matrices: list[np.ndarray], threshold: np.ndarray | None) -> Design:
        """The design of the free coefficients, from the three matrices ``(rows, terms)`` of all terms."""
        location, scale, shape = matrices
        # Minima are fitted negated; negating the location's columns too keeps its coefficients as users know them.
        signed = [self.sign * location, scale, shape]
        free = []
        offset = np.zeros((len(location), 3))
        for parameter, matrix in enumerate(signed):
            names = self._names(parameter)
            is_free = [name not in self.fixed for name in names]
            fixed_values = np.array([self.fixed.get(name, 0.0) for name in names])
            free.append(matrix[:, is_free])
            offset[:, parameter] = matrix @ fixed_values
        if self.family == "gpd":
            # The GPD's location is the threshold.
            offset[:, 0] = threshold
        free_location, free_scale, free_shape = free
        return Design((free_location, free_scale, free_shape), offset, self.log_scale)

    def _design_at(self, table: pd.DataFrame, threshold: np.ndarray | None) -> Design:
        matrices = [predictor.matrix(table) for predictor in self.predictors]
        return self.design(matrices, threshold)

    def _rows(self, given: Covariates | Future, argument: str) -> tuple[pd.DataFrame, np.ndarray | None]:
        """Covariates as a table, and the threshold of each of its rows as far as it is known."""
        is_varying = self.threshold is not None and np.ptp(self.threshold) > 0
        # The point process's parameters do not depend on the threshold, but the GPD's levels are measured from it.
        needs_threshold = is_varying and self.family == "gpd"
        if given is None and (self.variables or needs_threshold):
            return self.data, self.threshold

        table = in_order_of_years(covariate_table(given, argument))
        if self.threshold is None:
            return table, None
        if not is_varying:
            return table, np.full(len(table), self.threshold[0])
        if "threshold" in table:
            return table, self.sign * as_floats(table["threshold"], "threshold")
        if needs_threshold:
            raise InputError(f"the threshold varies, so {argument} needs a column named threshold")
        return table, None

    def _warn_if_far(self, table: pd.DataFrame) -> None:
        """Warn of covariates that are all so far from the fitted ones that they are probably in other units."""
        for name in self.data.select_dtypes("number"):
            low, high = self.data[name].min(), self.data[name].max()
            reach = _FURTHEST_RANGES * (high - low)
            given = table[name]
            if reach and given.dtype.kind in "iuf" and not given.between(low - reach, high + reach).any():
                warn(f"{name} = {given.iloc[0]:g} lies far outside the {low:g} to {high:g} of the fit")

    def _floor(self, threshold: np.ndarray | None) -> float:
        """The lowest level of which the model can speak."""
        if threshold is None:
            return -np.inf
        return float(threshold.max() if self.family == "gpd" else threshold.min())

    def _scenario(self, table: pd.DataFrame, threshold: np.ndarray | None, year_of_row: np.ndarray) -> Scenario:
        """The rows laid out as ``(years, width)``. Those with the same ``year_of_row`` share that year equally."""
        if self.doubt_of_time:
            warn(self.doubt_of_time)
        design = self._design_at(table, threshold)
        self._warn_if_far(table)
        counts = np.bincount(year_of_row)
        width = counts.max()
        order = np.argsort(year_of_row, kind="stable")
        rows_by_year = np.split(order, counts.cumsum()[:-1])
        slots = np.stack([pad(rows, width, repeat=True) for rows in rows_by_year])
        is_filled = np.arange(width) < counts[:, None]
        return Scenario(
            design=design.map_rows(lambda array: array[slots]),
            weight=self.rate * is_filled / counts[:, None],
            floor=self._floor(threshold),
            steady=not self.variables,
        )

    def scenario(self, year: int | None, at: Covariates, season: Season) -> Scenario:
        """The conditions of one year: ``at`` given covariates, or in ``year`` if that is the only covariate."""
        if year is not None and not self.variables and 0 < check_number(year, "year") < 1:
            raise InputError(f"the second argument is a year, and {year:g} is none; name it, as in confidence={year:g}")
        is_year_ambiguous = False
        if year is not None and self.variables:
            is_year_ambiguous = at is not None or self.variables != ["year"]
        if season is not None or is_year_ambiguous:
            raise InputError(
                f"year and season belong to fit_station; give the covariates [{some(self.variables)}] with at="
            )
        given = at if year is None else {"year": check_number(year, "year")}
        table, threshold = self._rows(given, "at")
        if table is self.data and self.peak_rows is not None and threshold is not None:
            # The GPD says nothing of when exceedances come. They came in these rows, and not evenly over all.
            table, threshold = table.iloc[self.peak_rows], threshold[self.peak_rows]
        if not self.variables and self.family != "gpd":
            # All rows are alike, so one stands for them.
            table = table.iloc[:1]
            threshold = None if threshold is None else threshold[:1]

        n_rows = len(table)
        year_of_row = np.zeros(n_rows, int) if self.has_rows_within_years else np.arange(n_rows)
        return self._scenario(table, threshold, year_of_row)

    def future(self, future: Future) -> tuple[Scenario, pd.Index]:
        """The conditions of the coming years, and a label for each."""
        if future is None and self.variables:
            raise InputError(f"future is needed: a row for each coming year, with [{some(self.variables)}]")
        table, threshold = self._rows(future, "future")
        named = years_of_rows(table) if self.has_rows_within_years else None
        if named is not None and pd.Index(named).has_duplicates:
            year_of_row, years = pd.factorize(named)
            return self._scenario(table, threshold, year_of_row), pd.Index(years, name="year")
        year_of_row = np.arange(len(table))
        return self._scenario(table, threshold, year_of_row), table.index

    def past(self) -> pd.DataFrame:
        """The fitted rows, as a ``future``."""
        has_short_blocks = self.threshold is None and self.rate > 1
        has_many_times = self.threshold is not None and len(self.data) > _MOST_ROWS_AS_YEARS
        if has_many_times or (has_short_blocks and self.variables):
            raise InputError("the fitted rows are times within years; give future, with a row or a group for each year")
        if self.threshold is None:
            return self.data
        return self.data.assign(threshold=self.sign * self.threshold)

    def distribution(self, params: np.ndarray, future: Future) -> pd.DataFrame:
        """Location, scale and shape by row. For the GPD, the location is the threshold and a column gives the rate."""
        if future is None:
            table, threshold = self.data, self.threshold
        else:
            table, threshold = self._rows(future, "future")
        location, scale, shape = self._design_at(table, threshold).parameters(params)
        columns = {"location": self.sign * location, "scale": scale, "shape": shape}
        if self.family == "gpd":
            columns["rate"] = self.rate
        return pd.DataFrame(columns, table.index)
