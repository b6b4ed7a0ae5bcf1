"""How each layer of a study is shown, on paper and in the report: its words, its units and its colours."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spatialev.checks import check_choice
from spatialev.errors import InputError
from spatialev.inference.results.estimate import normal_quantile
from spatialev.report.colour_scales import Scale, change_scale, error_scale, flag_scale, level_scale
from spatialev.study.contents import StudyContents
from spatialev.study.mapping.table_formats import interval
from spatialev.study.words import level_name, span

MM_IN_INCH = 25.4
# The layer of the errors of each layer of changes.
ERRORS_OF = {"ratio": "log_ratio_rmspe", "ratio_per_unit": "log_ratio_per_unit_rmspe"}
_LEVELS = ("level", "predictive_level")


class ShownLayer(NamedTuple):
    """A layer as a reader sees it.

    Attributes:
        values: ``(lat, lon)``, in the units of the scale.
        label: Of the scale.
        remark: What a reader needs to know of it, if anything.
        is_faint: For a change, where it is not significant.
    """

    title: str
    values: np.ndarray
    scale: Scale
    label: str
    remark: str = ""
    is_faint: np.ndarray | None = None


def shown_layer(study: StudyContents, name: str, units: str | None = None) -> ShownLayer:
    """One of the study's layers. Levels of rain are in mm, unless the ``units`` are ``"in"``."""
    if name not in study.layers:
        raise InputError(f"the study has no layer {name!r}; it has {', '.join(study.layers)}")
    is_in_inches = units is not None and check_choice(units, ("mm", "in"), "units") == "in"
    if units is not None and study.record["units"] != "mm":
        raise InputError(f"these values are not known to be rain, so they cannot be given in {units}")
    if name in _LEVELS:
        return _level(study, name, is_in_inches=is_in_inches)
    if name in ERRORS_OF:
        return _change(study, name)
    values = study.maps[name].values
    if name == "extrapolated":
        scale = flag_scale("like those of the gauges around", "beyond them: extrapolated")
        return ShownLayer("Where the level is extrapolated", values, scale, "Terrain and covariates")

    is_of_level = name == "log_level_rmspe"
    of_what = level_name(study) if is_of_level else _change_name(study, is_per_unit="per_unit" in name)
    percent = 100 * values
    remark = "The error of kriging, on the log scale. A 95% interval reaches about twice as far either way."
    return ShownLayer(f"Standard error of the {of_what}", percent, error_scale(percent), "Standard error", remark)


def _level(study: StudyContents, name: str, *, is_in_inches: bool) -> ShownLayer:
    """The level or the predictive level, on the scale that they share."""
    levels = {each: study.maps[each].values / (MM_IN_INCH if is_in_inches else 1) for each in _LEVELS}
    units = "inches" if is_in_inches else study.record["units"] or "the units of the data"
    first, last = study.record["years"]
    title = f"{level_name(study)}, {first}-{last}"
    remark = ""
    if name == "predictive_level":
        title = f"Predictive {title}"
        remark = f"Passed once in {study.options.period:g} years when the map's own uncertainty is allowed for."
    quantity = "Depth" if study.record["units"] == "mm" else "Level"
    return ShownLayer(title, levels[name], level_scale(*levels.values()), f"{quantity} in {units}", remark)


def _change(study: StudyContents, name: str) -> ShownLayer:
    ratio = study.maps[name].values
    error = study.maps[ERRORS_OF[name]].values
    percent = 100 * (ratio - 1)
    is_significant = np.abs(np.log(ratio)) > normal_quantile(0.95) * error
    remark = "Each point is tested by itself, so some may be significant by chance."
    if np.isfinite(ratio).any() and not is_significant.any():
        estimates = interval(np.log(np.nanmin(ratio)), np.log(np.nanmax(ratio)), float(np.nanmedian(error)))
        remark = f"The change is nowhere significant; its estimates run from {estimates}."
    if study.fields is not None:
        remark += " It is pooled over the network, unlike the regional table."
    title = _change_name(study, is_per_unit="per_unit" in name)
    scale = change_scale(percent, 100 * error)
    return ShownLayer(title[0].upper() + title[1:], percent, scale, "Change", remark, is_faint=~is_significant)


def _change_name(study: StudyContents, *, is_per_unit: bool) -> str:
    covariate = study.record.get("trend", {}).get("name")
    if is_per_unit:
        return f"change in the {level_name(study)} for each unit of {covariate}"
    cause = f", from the trend of {covariate}" if covariate else ""
    return f"change in the {level_name(study)} from {span(study)}{cause}"
