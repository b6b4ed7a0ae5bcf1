"""Samples of block extremes, for the GEV, Gumbel and r-largest fits."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialev.aliases import TableLike
from spatialev.errors import InputError, some
from spatialev.inference.extraction import as_series
from spatialev.inference.families.formula_fit import FormulaSpec, fit_sample, observed_rows
from spatialev.inference.pairing import aligned_covariates
from spatialev.inference.results.fit import Fit
from spatialev.models.sample import Sample

# A row for each block, with its most extreme value first.
BlockTable: TypeAlias = "TableLike | ArrayLike"


def most_extreme(table: BlockTable, r: int, sign: int) -> pd.DataFrame:
    """The first ``r`` columns as floats, checked to run from the most extreme value. ``sign`` is -1 for minima."""
    given = pd.DataFrame(table)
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


def fit_blocks(spec: FormulaSpec, extremes: pd.DataFrame, data: TableLike | None) -> Fit:
    """Fit a model to the extremes ``(blocks, r)``, without the blocks that have none."""
    is_observed = observed_rows(extremes.iloc[:, 0])
    covariates = aligned_covariates(data, extremes.index, is_observed)
    model, matrices = spec.build(covariates)

    values = model.sign * extremes.to_numpy()[is_observed]
    has_value = ~np.isnan(values)
    block_of_value, _ = np.nonzero(has_value)
    sample = Sample(
        kind="blocks",
        design=model.design(matrices, None),
        rows=block_of_value,
        values=values[has_value],
        time=extremes.index[is_observed],
    )

    counted = f"{is_observed.sum()} blocks"
    if spec.family == "rlargest":
        counted = f"{len(sample.values)} values in {counted}"
    n_missing = (~is_observed).sum()
    if n_missing:
        counted += f", without {n_missing} that are missing"
    return fit_sample(model, sample, counted)
