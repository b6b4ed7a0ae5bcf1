"""The automatic threshold of one gauge, and the doubts about one that the user chose."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spatialev.inference.seasonal.coverage import year_ranges
from spatialev.inference.seasonal.remarks import Remark
from spatialev.models.rounding import between_steps, rounding_doubt, unrounded
from spatialev.models.thresholds import Percentile, exceeds, tail_floor

# Of all days, dry ones too. It leaves some 18 days a year, a usual balance between the bias and the variance of a tail.
_USUAL_PERCENTILE = Percentile(95)
# The threshold is not raised so far that fewer days lie above it. After declustering they still carry the small model.
_LEAST_ABOVE = 60
# A change of the recording step gets a note if it is by more than this factor, and the coarser step is more than this
# share of the threshold. Smaller ones are allowed for too, but are hard to tell from a liking for round numbers.
_NOTED_STEP_FACTOR = 3
_NOTED_STEP_SHARE = 0.05
# A threshold misleads if its exceedances bring more than this share of the rain. Levels are then about 10% too high.
_MISLEADING_SHARE = 0.85


class Choice(NamedTuple):
    """An automatic threshold, with the record as it is to be held against it.

    Attributes:
        threshold: One number for all days.
        values: ``(days,)``. If the recording step changes, the high ones are spread over their rounding intervals.
        steps: ``(days,)``, the recording step that is left in them.
        notes: What was unusual in the choice.
    """

    threshold: float
    values: np.ndarray
    steps: np.ndarray
    notes: dict[Remark, str]


def automatic_threshold(values: np.ndarray, steps: np.ndarray, year: np.ndarray) -> Choice:
    """The 95th percentile, raised where it seldom rains, and put halfway between two recorded values.

    Args:
        values: ``(days,)``, with NaN where missing.
        steps: The recording step of each day.
        year: The year of each day.
    """
    percentile = _USUAL_PERCENTILE.of(values)
    floor = tail_floor(values, _LEAST_ABOVE)
    threshold = between_steps(max(percentile, floor), values, steps)
    observed = ~np.isnan(values)
    notes = {}
    if floor > percentile:
        percent = 100 * np.mean(values[observed] < threshold)
        notes[Remark.RAISED_THRESHOLD] = (
            f"it seldom rains, so the threshold is raised to the {percent:.1f}% point of all days"
        )

    coarsest = steps[observed].max()
    finest = steps[observed].min()
    if coarsest == finest:
        return Choice(threshold, values, steps, notes)
    if coarsest > _NOTED_STEP_FACTOR * finest and coarsest > _NOTED_STEP_SHARE * abs(threshold):
        is_coarse = observed & (steps == coarsest)
        years = year_ranges(np.unique(year[is_coarse]))
        notes[Remark.CHANGE_OF_STEP] = (
            f"the recording step is {coarsest:.2g} in {years} and finer in other years, which is allowed for"
        )
    spread_values = unrounded(threshold, values, steps)
    return Choice(threshold, spread_values, np.zeros_like(steps), notes)


def threshold_doubts(values: np.ndarray, threshold: np.ndarray, peaks: np.ndarray, steps: np.ndarray) -> list[str]:
    """Why a threshold that was asked for may mislead.

    Args:
        values: ``(days,)``, with NaN where missing.
        threshold: ``(1,)`` or ``(days,)``.
        peaks: The days of the declustered exceedances.
        steps: The recording step of each day.
    """
    doubts = []
    # A share of the total means nothing for values that can be negative.
    if not (values < 0).any():
        total_above = values[exceeds(values, threshold)].sum()
        share = total_above / np.nansum(values)
        if share > _MISLEADING_SHARE:
            doubts.append(
                f"the days above the threshold bring {share:.0%} of the total, so they are no tail, "
                "and levels may be far too high"
            )

    of_rounding = rounding_doubt(np.broadcast_to(threshold, values.shape)[peaks], values[peaks], steps[peaks])
    return [*doubts, of_rounding] if of_rounding else doubts
