"""The shuffled-years test: one new order of years at every gauge removes any trend and keeps the storms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.inference.seasonal.exceedances import SeasonalFitSpec
from spatialev.spatial.regions import WHOLE
from spatialev.study.progress import Progress
from spatialev.study.with_input import StudyWithInput


class _MethodColumns(NamedTuple):
    """The columns of the regional table that hold one method's results."""

    change: str
    se: str
    stars: str


_METHODS = {
    "spatialev": _MethodColumns("change", "se", "stars"),
    "published method": _MethodColumns("change_independent", "se_independent", "stars_independent"),
    "GWA": _MethodColumns("gwa", "gwa_se", "gwa_stars"),
}
SHUFFLE_COLUMNS = ["p_value", "q_value", *(name for columns in _METHODS.values() for name in columns)]


@dataclass(frozen=True, eq=False)
class _WithGapsInPlace(SeasonalFitSpec):
    """A shuffle in which a day is observed only if both it and the day that moves to its place were."""

    unshuffled: SeasonalFitSpec | None = None

    def daily(self, values: np.ndarray) -> np.ndarray:
        assert self.unshuffled is not None
        was_missing = np.isnan(self.unshuffled.daily(values))
        return np.where(was_missing, np.nan, super().daily(values))


def shuffled(spec: SeasonalFitSpec, order: np.ndarray, *, keep_gaps: bool = False) -> SeasonalFitSpec:
    """The same fit with year ``k`` moved to place ``order[k]``. A 366th day is lost if it moves to a shorter year.

    Args:
        keep_gaps: Also keep each gauge's gaps where they were, so that a record which starts late still does.
    """
    by_year = spec.timeline.days.by_year
    is_day = by_year >= 0
    # The extra last entry keeps the position -1, of dates outside the period, at -1.
    new_position = np.full(len(spec.timeline.days) + 1, -1)
    new_position[by_year[is_day]] = by_year[order][is_day]
    # The stations were chosen once, and a few lost days must not put them out.
    min_coverage = None if spec.min_coverage is None else 0
    moved = replace(spec, positions=new_position[spec.positions], min_coverage=min_coverage, min_years=0)
    if keep_gaps:
        return _WithGapsInPlace(**vars(moved), unshuffled=spec)
    return moved


def shuffle_years(
    source: StudyWithInput, n_shuffles: int, keep_gaps: bool, seed: int, progress: Progress
) -> pd.DataFrame:
    """The regional table of each shuffle, with every station and every region fitted again."""
    spec = source.spec()
    n_years = len(spec.timeline.days.years)
    random = np.random.default_rng(seed)
    progress.stage("Shuffling years", n_shuffles)
    tables = {}
    for number in range(1, n_shuffles + 1):
        order = random.permutation(n_years)
        shuffled_spec = shuffled(spec, order, keep_gaps=keep_gaps)
        tables[number] = source.regional_change(source.refit(shuffled_spec, is_shuffled=True))
        progress.advance()

    shuffles = pd.concat(tables, names=["shuffle"])
    return shuffles[SHUFFLE_COLUMNS].dropna(subset="change")


def summarise_shuffles(shuffles: pd.DataFrame) -> pd.DataFrame:
    """How often each method finds a change that cannot exist, and its errors beside the true spread."""
    is_whole = shuffles.index.get_level_values("region") == WHOLE
    scopes = {"regions": shuffles[~is_whole], WHOLE: shuffles[is_whole]}
    rows = {}
    for scope, tests in scopes.items():
        if tests.empty:
            continue
        for method, columns in _METHODS.items():
            rows[method, scope] = {
                "tests": len(tests),
                "significant": (tests[columns.stars] != "").mean(),
                "rms_se": _root_mean_square(tests[columns.se]),
                # The true change is 0 in a shuffle, so the spread is taken about 0.
                "true_spread": _root_mean_square(tests[columns.change]),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["method", "scope"])


def permutation_test(shuffles: pd.DataFrame, regions: pd.DataFrame) -> pd.DataFrame:
    """The study's own errors and p-values beside those of the permutations, which assume nothing of the model."""
    null_changes = shuffles["change"].unstack("region").reindex(columns=regions.index)
    n_as_large = (null_changes.abs() >= regions["change"].abs()).sum()
    # The true order counts as one more permutation, which makes the test valid for any number of shuffles.
    p_value = (1 + n_as_large) / (1 + null_changes.count())
    table = regions[["change", "se", "p_value"]]
    table = table.assign(permutation_se=_root_mean_square(null_changes), permutation_p_value=p_value)
    return table.dropna(subset="change")


def _root_mean_square(values: pd.Series | pd.DataFrame) -> float | pd.Series:
    """The root mean square of a series, or of each column of a table."""
    return np.sqrt((values**2).mean())
