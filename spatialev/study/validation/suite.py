"""All the checks of one study."""

from __future__ import annotations

import pandas as pd

from spatialev.errors import InputError
from spatialev.study.progress import Progress
from spatialev.study.validation.by_duration import tables_by_duration
from spatialev.study.validation.cross_validation import block_folds, cross_validate, screened_out, suspects
from spatialev.study.validation.goodness_of_fit import check_gauges
from spatialev.study.validation.permutation import permutation_test, shuffle_years, summarise_shuffles
from spatialev.study.with_input import StudyWithInput

VALIDATION_TABLES = (
    "goodness_of_fit", "residual_quantiles", "cross_validation", "cross_validation_by_period", "left_out", "suspects",
    "shuffles", "shuffle_summary", "permutation_test", "cross_validation_by_duration", "permutation_test_by_duration",
)  # fmt: skip


def validation_tables(
    source: StudyWithInput, shuffles: int, keep_gaps: bool, folds: int, block_km: float, seed: int, progress: Progress
) -> dict[str, pd.DataFrame]:
    """The tables of :func:`spatialev.validate`, by the names of their files.

    A check that the study is too small for is left out, with a note.
    """
    if shuffles < 0 or folds < 2 or not block_km > 0:
        raise InputError("shuffles must be 0 or more, folds 2 or more, and block_km positive")
    if keep_gaps and not shuffles:
        raise InputError("keep_gaps has no effect without shuffles")
    if source.study.maxima is not None:
        if keep_gaps:
            raise InputError("keep_gaps has no effect on a study by duration, whose shuffles always keep the gaps")
        return tables_by_duration(source, shuffles, folds, block_km, seed, progress)
    progress.stage("Checking each gauge's fit")
    gauges = check_gauges(source)
    tables = {"goodness_of_fit": gauges.table, "residual_quantiles": gauges.quantiles}

    # Outside the try, because covariates that have changed are an error and not a matter for a note.
    sites = source.smoother.domain.stations
    try:
        fold = block_folds(sites, block_km, folds, seed)
        by_period, left_out = cross_validate(source, gauges.maxima, fold, progress)
        predicted = pd.concat([left_out, screened_out(source)])
        tables["cross_validation"] = by_period.loc[source.study.options.period]
        tables |= {"cross_validation_by_period": by_period, "left_out": left_out, "suspects": suspects(predicted)}
    except InputError as error:
        progress.note(f"no cross-validation: {error}")

    regions = source.study.regions
    if regions["change"].isna().all():
        progress.note("no shuffles: the study has no regional change to test")
    elif shuffles:
        shuffled = shuffle_years(source, shuffles, keep_gaps, seed, progress)
        tables["shuffles"] = shuffled
        tables["shuffle_summary"] = summarise_shuffles(shuffled)
        tables["permutation_test"] = permutation_test(shuffled, regions)
    return tables
