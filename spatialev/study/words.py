"""A study's subject and its finding, in plain words."""

from __future__ import annotations

from collections.abc import Sized

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialev.digits import with_error
from spatialev.models.durations import duration_name
from spatialev.spatial.covariance import earth_centred
from spatialev.spatial.regions import WHOLE
from spatialev.study.contents import StudyContents
from spatialev.study.mapping.table_formats import interval, percent, probability, readable

# The customary level of a test, which the sentences also name.
SIGNIFICANCE = 0.05
# The range of a map is that of its cells without the few most extreme.
_RANGE = [0.01, 0.99]
# Of the regions that changed. The table has them all.
_MOST_NAMED = 5


def subject(study: StudyContents) -> str:
    """What a study analysed, such as "2-day rainfall in Jun-Aug"."""
    return study.options.subject(study.record["units"])


def level_name(study: StudyContents) -> str:
    """What it mapped, such as "25-year level of 1-day rainfall"."""
    return f"{study.options.period:g}-year level of {subject(study)}"


def title(study: StudyContents) -> str:
    """That of a study as a whole."""
    if study.record["kind"] == "compare":
        return f"The change in the {level_name(study)} from {span(study)}"
    first, last = study.record["years"]
    return f"The {level_name(study)}, {first}-{last}"


def region_name(study: StudyContents, region: str, longest: int = 100) -> str:
    """A region by its place, cut to so many characters, and by its own name, which the tables go by."""
    if region == WHOLE:
        return "Whole area"
    place = study.layout.places.get(region)
    name = place or region
    if len(name) > longest:
        name = f"{name[:longest]}..."
    return f"{name} [{region}]" if place else name


def without_trend(study: StudyContents) -> str:
    """How a validation takes the trend out of a study's data."""
    return "the years shuffled" if study.maxima is None else "the years' anomalies given random signs"


def answer(study: StudyContents) -> list[str]:
    """How large the level is, how it changed, and how sure both are."""
    if "level" not in study.layers:
        return finding(study)
    level = study.maps["level"].values
    error = float(np.nanmedian(study.maps["log_level_rmspe"].values))
    low, high = (with_error(value, value * error) for value in np.nanquantile(level, _RANGE).tolist())
    amount = f"{low if low == high else f'{low} to {high}'} {study.record['units']}".strip()
    how_large = f"The {level_name(study)} is {amount} over nearly all of the mapped land"
    how_sure = f"Its standard error is typically {_in_percent(error)}"
    if "pooled_level" in study.stations:
        at_gauges = (study.stations["pooled_level_se"] / study.stations["pooled_level"]).median()
        how_large += f", which reaches {_reach_km(study):,.0f} km from the nearest station"
        how_sure += f" over that land, and {_in_percent(at_gauges)} at a station"
    return [f"{how_large}. {how_sure}.", *finding(study)]


def _in_percent(error: float) -> str:
    return f"{100 * error:.{0 if error >= 0.01 else 1}f}%"


def _reach_km(study: StudyContents) -> float:
    """How far the remotest cell of the map lies from any mapped station, to two digits."""
    rows, columns = np.nonzero(np.isfinite(study.maps["level"].values))
    cells = earth_centred(study.maps["lon"].values[columns], study.maps["lat"].values[rows])
    stations = study.stations[study.stations["mapped"]]
    km, _ = KDTree(earth_centred(stations["lon"].to_numpy(), stations["lat"].to_numpy())).query(cells)
    return float(f"{km.max():.2g}")


def finding(study: StudyContents) -> list[str]:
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
        alone = _significant_regions(study, regions["p_value"])
        together = _significant_regions(study, regions["q_value"])
        lines.append(
            f"Of the {len(regions)} regions, {alone} changed significantly if each is tested alone, "
            f"and {together} once the number of tests is allowed for."
        )
    return lines


def short_table(study: StudyContents) -> pd.DataFrame:
    """The main columns of the study's own regions, as text."""
    table = readable(study.own_regions).loc[:, :"q"]
    return table if table["Place"].any() else table.drop(columns="Place")


def sparse_remark(study: StudyContents) -> str:
    """Which regions a table leaves out although they have stations; nothing if there are none."""
    names = [region_name(study, name) for name in study.sparse_regions]
    if not names or len(study.own_regions) == 1:
        return ""
    return f"Too few stations for a change of their own: {'; '.join(names[:_MOST_NAMED])}{_more(names)}."


def _more(names: Sized) -> str:
    return f"; and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""


def overall_by_duration(study: StudyContents) -> pd.DataFrame:
    """For a study by duration, the change over the whole area at each, as text."""
    assert study.regions_by_duration is not None
    whole = study.regions_by_duration.xs(WHOLE, level="region")
    table = readable(pd.DataFrame(whole).rename(index=duration_name)).rename(columns={"Region": "Duration"})
    return table.loc[:, :"p"].drop(columns="Place")


def _overall_change(study: StudyContents, whole: pd.Series, land: str) -> list[str]:
    """The sentences on the row of the whole area. With a covariate, its effect for each unit comes first."""
    level = f"the {level_name(study)}"
    when = f"From {span(study)}"
    change = percent(whole["change"], whole["se"])
    reach = f"(95% interval {interval(whole['lower'], whole['upper'], whole['se'])})"
    significance = _significance(whole["p_value"])
    covariate = study.record.get("trend")
    if not covariate:
        return [f"{when}, {level} changed by {change} on average over {land} {reach}. {significance}"]

    name = covariate["name"]
    start, end = covariate["ends"]
    effect = percent(whole["per_unit"], whole["per_unit_se"])
    limits = f"(95% interval {interval(whole['per_unit_lower'], whole['per_unit_upper'], whole['per_unit_se'])})"
    along = "" if study.options.calendar_years else " along its trend line"
    return [
        f"On average over {land}, {level} changes by {effect} for each unit of {name} {limits}. {significance}",
        f"{when}, {name} changed by {end - start:+.3g}{along}, which makes a change of {change} {reach}.",
    ]


def span(study: StudyContents) -> str:
    """Between which two years, or which two studies, the change is taken."""
    if study.record["kind"] == "compare":
        first, second = study.record["studies"]
        return f"{first['name']} to {second['name']}"
    first_year, last_year = study.record.get("change_years", study.record["years"])
    return f"{first_year} to {last_year}"


def _land_averaged(study: StudyContents, regions: pd.DataFrame) -> str:
    """What the overall change is an average over, given the regions that have a change of their own."""
    kriged = study.record.get("spatial", {}).get("level", {})
    has_sparse_regions = any(name not in regions.index for name in kriged)
    if len(regions) and has_sparse_regions:
        return "the regions with enough stations"
    return "the mapped land"


def _significance(p_value: float) -> str:
    verdict = "significant" if p_value < SIGNIFICANCE else "not significant"
    chance = "p < 0.001" if p_value < 0.001 else f"p = {probability(p_value)}"
    return f"That is {verdict} at the {SIGNIFICANCE:.0%} level ({chance})."


def _significant_regions(study: StudyContents, p_values: pd.Series) -> str:
    """How many regions are significant by these p-values or q-values, and the first few of their names."""
    names = p_values.index[p_values < SIGNIFICANCE]
    if names.empty:
        return "none"
    named = [region_name(study, name) for name in names[:_MOST_NAMED]]
    return f"{len(names)} ({'; '.join(named)}{_more(names)})"
