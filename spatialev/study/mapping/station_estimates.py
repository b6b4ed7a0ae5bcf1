"""From the stations' fits to the estimates that are kriged, with errors that know which years each gauge saw."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatialev.inference.results.estimate import annual_rate
from spatialev.inference.seasonal.cluster_robust import YearlyRegression
from spatialev.inference.seasonal.network_fit import NetworkFit, StationValues
from spatialev.models.seasonal import Timeline
from spatialev.spatial.covariance import nearest_of
from spatialev.spatial.error_covariance import StationEstimates
from spatialev.spatial.prior import VariogramPrior

# For regions too sparse for REML. The medians and spreads are those of the REML fits in the 19 US regions.
LEVEL_PRIOR = VariogramPrior(median=0.08, log_sd=0.6)
CHANGE_PRIOR = VariogramPrior(median=0.025, log_sd=0.8)
# One gauge's trend is mostly noise. That of this many neighbours adds little to the error of a short record.
_LENDERS = 30
# The tail slope is a finite difference, up to the level whose yearly odds are this many times longer. A wider step
# would describe the tail further from the return level.
_ODDS_STEP = 1.5


def change_prior(timeline: Timeline) -> VariogramPrior:
    """The prior of the log ratio's variogram, for this span of the trend variable.

    A covariate that hardly rose makes a small change, which differs little from place to place.
    """
    return replace(CHANGE_PRIOR, median=CHANGE_PRIOR.median * abs(timeline.trend_span))


def estimates_of(fits: NetworkFit, values: StationValues, *, trend: bool) -> StationEstimates:
    """A quantity at every station, with its delta-method variance and its yearly influences, corrected by CR2.

    Args:
        trend: Whether the quantity is a change over the period. If not, it is a level of the whole period.
    """
    timeline = fits.timeline
    year_weights = fits.table["year_weights"].values
    n_stations, n_years = year_weights.shape
    raw_influence = fits.influence(values)

    # All complete records share one correction.
    complete = YearlyRegression(timeline, np.ones(n_years), has_trend=timeline.model.has_trend, of_change=trend)
    correction, complete_dof = complete.cr2_correction()
    variance = fits.variance(values)
    influence = raw_influence @ correction
    has_gaps = (year_weights != 1).any(axis=1)
    ragged = np.flatnonzero(has_gaps & np.isfinite(values.value))
    if not ragged.size:
        return StationEstimates(values.value, variance, influence, complete_dof)

    dof = np.full(n_stations, complete_dof)
    efficiency = np.ones(n_stations)
    loadings = np.tile(complete.loadings, (n_stations, 1))
    complete_variance = (complete.loadings**2).sum()
    for row in ragged:
        own = YearlyRegression(timeline, year_weights[row], has_trend=fits.in_trend[row], of_change=trend)
        correction, dof[row] = own.cr2_correction()
        influence[row] = raw_influence[row] @ correction
        loadings[row] = own.loadings
        # The size of the sample is counted elsewhere, so it is divided out: this is the effect of its spread alone.
        own_variance = (own.loadings**2).sum()
        efficiency[row] = complete_variance / own_variance / year_weights[row].mean()
    if not trend:
        # About half of a level's error comes from the shape, which has no trend. So a record at one end of the period
        # loses less than a regression would, and shares errors with another much as two means do.
        efficiency = np.sqrt(efficiency)
        loadings = np.sqrt(year_weights)
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return StationEstimates(
        value=values.value, variance=variance, influence=influence, dof=dof, loadings=loadings, efficiency=efficiency
    )


def tail_slope_of(fits: NetworkFit, period: float) -> np.ndarray:
    """``(stations,)``: minus the slope of log rate on log level, just above the return level, in the middle year."""
    longer_period = 1 + _ODDS_STEP * (period - 1)
    log_level = fits.typical_levels(period).log().value
    higher_log_level = fits.typical_levels(longer_period).log().value
    fall_of_log_rate = np.log(annual_rate(period) / annual_rate(longer_period))
    return fall_of_log_rate / (higher_log_level - log_level)


def brought_to_period(
    fits: NetworkFit, is_mapped: np.ndarray, points: np.ndarray, change: StationEstimates
) -> NetworkFit:
    """The fits with the ``adjustment`` of each mapped station that has no trend of its own.

    Such a station's level is that of its own years. Its neighbours' mean trend carries it to the middle of the period.

    Args:
        is_mapped: ``(stations,)``.
        points: ``(mapped stations, 3)``, in km from the centre of the earth.
        change: The mapped stations' log ratios; NaN without a trend.
    """
    has_trend = np.isfinite(change.value)
    lenders = np.flatnonzero(has_trend)
    short = np.flatnonzero(~has_trend)
    if not lenders.size or not short.size or not fits.timeline.trend_span:
        return fits
    mapped_rows = np.flatnonzero(is_mapped)
    short_rows = mapped_rows[short]

    # The distances, the lenders and their shares are all (short records, lenders of each).
    n_lenders = min(_LENDERS, len(lenders))
    distance, among_lenders = nearest_of(points[lenders], points[short], n_lenders)
    nearest = lenders[among_lenders]
    # By the size of the samples, because a station's own variance rises and falls with its error.
    effective_sizes = fits.table["n_exceedances"].values[mapped_rows] * change.efficiency
    share = effective_sizes[nearest]
    share /= share.sum(axis=1, keepdims=True)

    shift = _shift_to_middle(fits, short_rows)
    part_of_change = shift / fits.timeline.trend_span
    borrowed_change = (share * change.value[nearest]).sum(axis=1)
    assert change.influence is not None
    borrowed_influence = np.einsum("sn,sny->sy", share, change.influence[nearest])
    influence = part_of_change[:, None] * borrowed_influence
    # The true trend here is not quite the neighbours' either.
    mean_distance = (share * distance).sum(axis=1)
    field_variance = shift**2 * CHANGE_PRIOR.semivariance(mean_distance)

    adjustments = {
        "adjustment": part_of_change * borrowed_change,
        "adjustment_variance": (influence**2).sum(axis=1) + field_variance,
        "adjustment_influence": influence,
    }
    return _with_rows(fits, short_rows, adjustments)


def _shift_to_middle(fits: NetworkFit, rows: np.ndarray) -> np.ndarray:
    """How far the trend variable moves from the middle of each of these records to the middle of the period."""
    yearly_trend = fits.timeline.yearly_trend
    year_weights = fits.table["year_weights"].values[rows]
    own_middle = year_weights @ yearly_trend / year_weights.sum(axis=1)
    return yearly_trend.mean() - own_middle


def _with_rows(fits: NetworkFit, rows: np.ndarray, new_values: dict[str, np.ndarray]) -> NetworkFit:
    """The fits with new values in some rows of some variables. Only those variables are copied."""
    copies = {name: fits.table[name].copy() for name in new_values}
    table = fits.table.assign(copies)
    for name, values in new_values.items():
        table[name].values[rows] = values
    return NetworkFit(fits.timeline, table)
