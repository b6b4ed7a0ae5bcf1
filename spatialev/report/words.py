"""A study's subject and its finding, in plain words."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spatialev.errors import some
from spatialev.models.durations import duration_name
from spatialev.spatial.regions import WHOLE
from spatialev.study.mapping.table_formats import percent, readable
from spatialev.study.storage.study import Study

CHECK_TITLES = {
    "cross_validation": "Gauges left out of the map, in blocks",
    "cross_validation_by_period": "The same for each return period",
    "cross_validation_by_duration": "The same for each duration",
    "shuffle_summary": "Years shuffled, so that no trend can exist",
    "permutation_test": "The regional changes beside those of the shuffles",
    "suspects": "Gauges that disagree with their neighbours",
    "models": "Station models",
    "thresholds": "Thresholds",
}
# The customary level of a test, which the sentences also name.
_SIGNIFICANCE = 0.05


def subject(study: Study) -> str:
    """What a study analysed, such as "2-day rainfall in Jun-Aug"."""
    return study.options.subject(study.record["units"])


def finding(study: Study) -> list[str]:
    """The change over the whole area with its uncertainty, then what can be said of single regions."""
    whole = study.regions.loc[WHOLE]
    if whole["status"] == "no_trend":
        has_trend = study.fits.timeline.model.has_trend if study.fits else study.maxima is not None
        cause = "No station spans enough of the period" if has_trend else "The model has no trend"
        return [f"{cause}, so no change was estimated."]
    if np.isnan(whole["change"]):
        return ["No region has enough stations for an average, so no change was estimated."]

    regions = study.regions.drop(WHOLE).dropna(subset="change")
    lines = _overall_change(study, whole, _land_averaged(study, regions))
    if len(regions) > 1:
        alone = _significant_regions(regions["p_value"])
        together = _significant_regions(regions["q_value"])
        lines.append(
            f"Of the {len(regions)} regions, {alone} changed significantly if each is tested alone, "
            f"and {together} once the number of tests is allowed for."
        )
    return lines


def overall_by_duration(study: Study) -> pd.DataFrame:
    """For a study by duration, the change over the whole area at each, as text."""
    assert study.regions_by_duration is not None
    whole = study.regions_by_duration.xs(WHOLE, level="region")
    table = readable(pd.DataFrame(whole).rename(index=duration_name)).rename(columns={"Region": "Duration"})
    return table.loc[:, :"p"].drop(columns="Place")


def _overall_change(study: Study, whole: pd.Series, land: str) -> list[str]:
    """The sentences on the row of the whole area. With a covariate, its effect for each unit comes first."""
    level = f"the {study.options.period:g}-year level of {subject(study)}"
    span = _span(study)
    change = percent(whole["change"])
    interval = _interval(whole["lower"], whole["upper"])
    significance = _significance(whole["p_value"])
    covariate = study.record.get("trend")
    if not covariate:
        return [f"{span}, {level} changed by {change} on average over {land} {interval}. {significance}"]

    name = covariate["name"]
    start, end = covariate["ends"]
    effect = percent(whole["per_unit"])
    limits = _interval(whole["per_unit_lower"], whole["per_unit_upper"])
    along = "" if study.options.calendar_years else " along its trend line"
    return [
        f"On average over {land}, {level} changes by {effect} for each unit of {name} {limits}. {significance}",
        f"{span}, {name} changed by {end - start:+.3g}{along}, which makes a change of {change} {interval}.",
    ]


def _span(study: Study) -> str:
    """Between which two years, or which two studies, the change is taken."""
    if study.record["kind"] == "compare":
        first, second = study.record["studies"]
        return f"From {first['name']} to {second['name']}"
    first_year, last_year = study.record.get("change_years", study.record["years"])
    return f"From {first_year} to {last_year}"


def _land_averaged(study: Study, regions: pd.DataFrame) -> str:
    """What the overall change is an average over, given the regions that have a change of their own."""
    kriged = study.record.get("spatial", {}).get("level", {})
    has_sparse_regions = any(name not in regions.index for name in kriged)
    if len(regions) and has_sparse_regions:
        return "the regions with enough stations"
    return "the mapped land"


def _interval(lower: float, upper: float) -> str:
    return f"(95% interval {percent(lower)} to {percent(upper)})"


def _significance(p_value: float) -> str:
    verdict = "significant" if p_value < _SIGNIFICANCE else "not significant"
    chance = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
    return f"That is {verdict} at the {_SIGNIFICANCE:.0%} level ({chance})."


def _significant_regions(p_values: pd.Series) -> str:
    """How many regions are significant by these p-values or q-values, and the first few of their names."""
    names = p_values.index[p_values < _SIGNIFICANCE]
    if names.empty:
        return "none"
    return f"{len(names)} ({some(names, 8)})"
