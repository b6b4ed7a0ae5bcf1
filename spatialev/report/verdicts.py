"""What each check of a study found, in plain words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.errors import some
from spatialev.models.durations import duration_name
from spatialev.spatial.regions import WHOLE
from spatialev.study.contents import StudyContents
from spatialev.study.mapping.table_formats import percent, probability
from spatialev.study.validation.cross_validation import L_MOMENTS, OURS, PREDICTIVE
from spatialev.study.words import SIGNIFICANCE, without_trend

TABLE_TITLES = {
    "cross_validation": "Scores of each method at the gauges that were left out",
    "cross_validation_by_period": "The same for each return period",
    "cross_validation_by_duration": "The same for each duration",
    "suspects": "Gauges that disagree with their neighbours",
    "shuffle_summary": "How often each method finds a change where none exists, counting all durations",
    "permutation_test": "The regional changes beside those of data without a trend",
    "models": "The overall change under other station models",
    "thresholds": "The overall change under other thresholds",
}
# A check is passed unless it misses by enough to matter: by this much in a share that should be 5% or 95%, or by this
# part of the expected number of exceedances. A larger miss is unclear while it is within two of its standard errors.
_MATERIAL_SHARE = 0.03
_MATERIAL_PART = 0.25
PASSED, UNCLEAR, FAILED = "Yes.", "Unclear.", "Take care."
# Quantile scores that differ by less than this part are called alike.
_ALIKE = 0.005


class Verdict(NamedTuple):
    """The outcome of one check.

    Attributes:
        question: What the check asks, so that "yes" is the good answer.
        outcome: ``PASSED``, ``UNCLEAR`` or ``FAILED``.
        reasons: The figures behind the answer, in sentences.
    """

    question: str
    outcome: str
    reasons: str


def verdicts(study: StudyContents, tables: Mapping[str, pd.DataFrame]) -> list[Verdict]:
    """One for each check among the tables of a validation and of a sensitivity analysis."""
    found = []
    if "cross_validation" in tables:
        scores, left_out = tables["cross_validation"], tables["left_out"]
        found += [_levels(scores, left_out, study.options.period), _intervals(scores), _suspects(tables["suspects"])]
    if "shuffles" in tables:
        found.append(_false_trends(study, tables["shuffles"], tables["permutation_test"]))
    if "goodness_of_fit" in tables:
        found.append(_goodness_of_fit(tables["goodness_of_fit"]))
    for name, choice in {"models": "station model", "thresholds": "threshold"}.items():
        if name in tables:
            found.append(_sensitivity(study, tables[name], choice))
    return found


def _outcome(miss: float, material: float, se: float) -> str:
    """That of a figure which lies so far on the wrong side of its aim."""
    if miss <= material:
        return PASSED
    return UNCLEAR if miss <= 2 * se else FAILED


def _se_of_share(n_trials: int) -> float:
    """The standard error of a share that should be 5% or 95%."""
    return float(np.sqrt(SIGNIFICANCE * (1 - SIGNIFICANCE) / n_trials))


def _levels(scores: pd.DataFrame, left_out: pd.DataFrame, period: float) -> Verdict:
    """It is the predictive level that should be passed at the nominal rate where there is no gauge."""
    rates = scores["exceedance_rate"]
    excess = rates[PREDICTIVE] * period - 1
    n_expected = left_out["years"].sum() / period
    outcome = _outcome(abs(excess), _MATERIAL_PART, 1 / np.sqrt(n_expected))
    reasons = (
        f"At gauges that the map was made without, {rates[PREDICTIVE]:.1%} of the annual maxima pass its predictive "
        f"{period:g}-year level, where {1 / period:.1%} should; {rates[OURS]:.1%} pass the level itself."
    )
    reasons += {
        UNCLEAR: " With so few years, that may be chance.",
        FAILED: f" So the levels are probably too {'low' if excess > 0 else 'high'}.",
    }.get(outcome, "")
    if outcome == PASSED and rates[OURS] * period - 1 > _MATERIAL_PART:
        reasons += " So away from the gauges the level itself is too low to design for."
    if L_MOMENTS in scores.index:
        gain = 1 - scores["quantile_score"][OURS] / scores["quantile_score"][L_MOMENTS]
        beside = f"{abs(gain):.0%} {'better' if gain > 0 else 'worse'} than" if abs(gain) >= _ALIKE else "as good as"
        reasons += f" By the quantile score, the map is {beside} one by regional L-moments."
    return Verdict("Are the predictive levels right where there is no gauge?", outcome, reasons)


def _intervals(scores: pd.DataFrame) -> Verdict:
    coverage, n_gauges = scores["coverage"][OURS], int(scores["stations"][OURS])
    outcome = _outcome(1 - SIGNIFICANCE - coverage, _MATERIAL_SHARE, _se_of_share(n_gauges))
    reasons = f"The 95% intervals hold the gauge's own estimate at {coverage:.0%} of {n_gauges:,} such gauges."
    reasons += {UNCLEAR: " With so few, that may be chance.", FAILED: " So they are too narrow."}.get(outcome, "")
    return Verdict("Are the intervals wide enough?", outcome, reasons)


def _suspects(suspects: pd.DataFrame) -> Verdict:
    question = "Do the gauges agree with their neighbours?"
    if suspects.empty:
        return Verdict(question, PASSED, "No gauge's level is far from what the others predict.")
    reasons = f"Check these records, whose levels are far from what the others predict: {some(suspects.index)}."
    return Verdict(question, FAILED, reasons)


def _false_trends(study: StudyContents, shuffles: pd.DataFrame, test: pd.DataFrame) -> Verdict:
    regions = shuffles.drop(WHOLE, level="region", errors="ignore")
    # A small network has only its pooled change.
    tests = shuffles if regions.empty else regions
    by_shuffle = (tests["stars"] != "").groupby("shuffle").mean()
    share = by_shuffle.mean()
    # The regions of one shuffle share its storms, so the shuffles are the independent trials.
    outcome = _outcome(share - SIGNIFICANCE, _MATERIAL_SHARE, np.fmax(_se_of_share(len(tests)), by_shuffle.sem()))
    at_duration = f" at {duration_name(study.record['map_duration'])}" if len(study.durations) > 1 else ""
    published = (tests["stars_independent"] != "").mean()
    reasons = (
        f"In {len(by_shuffle):,} trials with {without_trend(study)}, so that no trend exists, {share:.0%} of the "
        f"changes{at_duration} come out significant, where 5% should. By the published method {published:.0%} do."
    )
    reasons += {UNCLEAR: " More --shuffles would tell.", FAILED: " So the p-values are too small."}.get(outcome, "")
    if WHOLE in test.index:
        p_value, least = test["permutation_p_value"][WHOLE], 1 / (len(by_shuffle) + 1)
        reasons += f" Against those trials, the overall change has p = {probability(p_value)}"
        reasons += ", the least that so many can give." if np.isclose(p_value, least) else "."
        own = test["p_value"][WHOLE]
        can_be_significant = least < SIGNIFICANCE
        if can_be_significant and (p_value < SIGNIFICANCE) != (own < SIGNIFICANCE):
            reasons += f" The study's own test has p = {probability(own)}, so take the change as not established."
    return Verdict("Does the test of the trend keep false alarms rare?", outcome, reasons)


def _goodness_of_fit(gauges: pd.DataFrame) -> Verdict:
    # Smith's W statistics test the sizes of the exceedances, and his Z statistics their times.
    sizes, times = ((gauges[name] < SIGNIFICANCE).mean() for name in ("w_p_value", "z_p_value"))
    se = _se_of_share(len(gauges))
    of_sizes = _outcome(sizes - SIGNIFICANCE, _MATERIAL_SHARE, se)
    outcome = _outcome(max(sizes, times) - SIGNIFICANCE, _MATERIAL_SHARE, se)
    reasons = (
        f"A test at 5% rejects the model for the sizes of storms at {sizes:.0%} of the gauges, and for their timing at "
        f"{times:.0%}."
    )
    if of_sizes == FAILED:
        reasons += " The sizes decide the levels, so try a higher threshold."
    elif outcome == FAILED:
        reasons += " Storms may come in spells, which bears mostly on short return periods."
    elif outcome == UNCLEAR:
        reasons += " With so few gauges, that may be chance."
    return Verdict("Does the model fit the gauges?", outcome, reasons)


def _sensitivity(study: StudyContents, variants: pd.DataFrame, choice: str) -> Verdict:
    own = study.regions.loc[WHOLE]
    changes = variants["change"].dropna()
    question = f"Does the finding hold under another {choice}?"
    if changes.empty or not study.has_change:
        return Verdict(question, UNCLEAR, "There is no overall change to compare.")
    is_significant = variants["p_value"] < SIGNIFICANCE
    agree = (is_significant == (own["p_value"] < SIGNIFICANCE)).all()
    is_within = changes.between(own["lower"], own["upper"]).all()
    low, high = (percent(change, own["se"]) for change in (changes.min(), changes.max()))
    reasons = (
        f"The overall change is {low if low == high else f'{low} to {high}'} in the {len(changes)} that were tried, "
        f"beside the study's {percent(own['change'], own['se'])}. It is significant in {is_significant.sum()} of them."
    )
    return Verdict(question, PASSED if agree and is_within else FAILED, reasons)
