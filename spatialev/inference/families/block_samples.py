"""Samples of block extremes, for the GEV, Gumbel and r-largest fits."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from spatialev.aliases import TableLike
from spatialev.checks import as_floats, check_flag
from spatialev.errors import InputError, some
from spatialev.inference.families.formula_fit import FormulaSpec, fit_sample, observed_rows
from spatialev.inference.families.formula_model import Regression
from spatialev.inference.families.record_length import blocks_per_year
from spatialev.inference.families.zeros import are_censored, check_dry_share, dry_blocks, last_event_level
from spatialev.inference.pairing import aligned_covariates
from spatialev.inference.record_doubts import check_not_years, doubt_of_blocks
from spatialev.inference.records import as_series
from spatialev.inference.results.fit import Fit
from spatialev.models.sample import Sample
from spatialev.risk.dry_blocks import DryBlocks

# A row for each block, with its most extreme value first.
BlockTable: TypeAlias = "TableLike | ArrayLike"


def most_extreme(table: BlockTable, r: int, sign: int) -> pd.DataFrame:
    """The first ``r`` columns as floats, checked to run from the most extreme value. ``sign`` is -1 for minima."""
    given = _as_table(table)
    n_columns = given.shape[1]
    if not isinstance(r, int | np.integer) or not 1 <= r <= n_columns:
        raise InputError(f"r must be a whole number from 1 to the table's {n_columns} columns, not {r!r}")
    columns = {}
    for rank in range(r):
        columns[rank] = as_series(given.iloc[:, rank], "table").to_numpy()
    extremes = pd.DataFrame(columns, given.index)

    is_more_extreme = np.diff(extremes.to_numpy() * sign, axis=1) > 0
    follows_gap = np.diff(extremes.isna().to_numpy(int), axis=1) < 0
    is_disordered = (is_more_extreme | follows_gap).any(axis=1)
    if is_disordered.any():
        labels = some(extremes.index[is_disordered])
        raise InputError(f"table rows {labels} must have the most extreme value first and NaN last")
    return extremes


def _as_table(table: BlockTable) -> pd.DataFrame:
    """The table with its labels, if it has any. Rows may differ in length."""
    if isinstance(table, xr.DataArray) and table.ndim <= 2:
        table = table.to_pandas()
    elif isinstance(table, np.ndarray):
        table = as_floats(table, "table")
    try:
        if isinstance(table, list | tuple):
            return pd.DataFrame([pd.Series(as_floats(row, "table")) for row in table])
        return pd.DataFrame(table)
    except (TypeError, ValueError) as error:
        raise InputError(f"table must have a row for each block and a column for each rank: {error}") from None


def fit_blocks(
    spec: FormulaSpec, extremes: pd.DataFrame, data: TableLike | None, per_year: float | None, dry_years: bool
) -> Fit:
    """Fit a model to the extremes ``(blocks, r)``, without the blocks that have none."""
    first = extremes.iloc[:, 0]
    is_observed = observed_rows(first)
    check_not_years(first.dropna().to_numpy())
    n_a_year = blocks_per_year(first, per_year)
    is_dry = np.zeros(len(first), bool)
    censored_at = -np.inf
    if check_flag(dry_years, "dry_years"):
        is_dry[is_observed], censored_at = _zeros_among(extremes.to_numpy()[is_observed], spec.sign)
    is_censored = censored_at > -np.inf
    is_fitted = is_observed if is_censored else is_observed & ~is_dry

    covariates = aligned_covariates(data, extremes.index, is_observed)
    model, matrices = spec.build(covariates[is_fitted[is_observed]])
    model = replace(model, rate=n_a_year)
    if is_censored:
        model = replace(model, dry=DryBlocks(0.0, is_observed.sum(), n_a_year))
    elif is_dry.any():
        check_dry_share(is_dry[is_observed], covariates[model.variables])
        dry = DryBlocks(is_dry[is_observed].mean(), is_observed.sum(), n_a_year, minima=spec.sign < 0)
        model = replace(model, dry=dry)

    values = model.sign * extremes.to_numpy()[is_fitted]
    has_value = ~np.isnan(values)
    if model.dry:
        # One 0 says that a block had no further event, and its other zeros say no more.
        has_value[:, 1:] &= values[:, :-1] != 0 if is_censored else values[:, 1:] != 0
    block_of_value, _ = np.nonzero(has_value)
    sample = Sample(
        kind="blocks",
        design=model.design(matrices, None),
        rows=block_of_value,
        values=values[has_value],
        time=extremes.index[is_fitted],
        censored_at=censored_at,
    )
    counted = _counted(model, sample, is_dry.sum(), (~is_observed).sum())
    # A covariate may well explain a step.
    doubt = "" if model.variables else doubt_of_blocks(first)
    return fit_sample(model, sample, counted, doubts=(doubt,) if doubt else ())


def _zeros_among(extremes: np.ndarray, sign: int) -> tuple[np.ndarray, float]:
    """Which of the blocks ``(blocks, r)`` are dry, and where their zeros are censored; minus infinity for nowhere."""
    first = extremes[:, 0]
    is_dry = dry_blocks(first)
    if sign < 0:
        return is_dry, -np.inf
    censored_at = last_event_level(extremes)
    if censored_at > -np.inf:
        return first == 0, censored_at
    return is_dry, 0.0 if is_dry.any() and are_censored(first) else -np.inf


def _counted(model: Regression, sample: Sample, n_dry: int, n_missing: int) -> str:
    """What the sample holds, in words."""
    counted = f"{len(sample.time)} blocks"
    if model.family == "rlargest":
        counted = f"{len(sample.values)} values in {counted}"
    if model.rate != 1:
        counted += f", {model.rate:.4g} a year"
    if sample.censored_at >= 0:
        counted += f", of which {n_dry} are dry and censored at {sample.censored_at:.4g}"
    elif n_dry:
        counted += f", and {n_dry} dry ones with a probability of their own"
    if n_missing:
        counted += f", without {n_missing} that are missing"
    return counted
