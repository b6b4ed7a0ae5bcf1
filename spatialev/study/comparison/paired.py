"""The comparison of two studies of the same stations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatialev.errors import InputError
from spatialev.spatial.error_covariance import StationEstimates
from spatialev.study.comparison.compared import SHOWN, ComparedStudy, Comparison, joint_dof
from spatialev.study.mapping.fields import Smoother

# Where both studies have the same record, the errors cancel wholly. A variance of 0 could make the kriging singular.
_LEAST_UNCANCELLED = 1e-6


def compare_paired(a: ComparedStudy, b: ComparedStudy) -> Comparison:
    """The comparison at the same stations. The ratio itself is kriged, and the terrain that both share drops out."""
    is_in_a = a.study.stations["mapped"]
    is_in_b = b.study.stations["mapped"]
    is_in_both = is_in_a & is_in_b
    if not is_in_both.any():
        raise InputError("no station has an estimate in both studies")
    # The same choice among each study's own mapped stations, which are all that its estimates cover.
    is_kept_of_a = is_in_both[is_in_a].to_numpy()
    is_kept_of_b = is_in_both[is_in_b].to_numpy()
    level_a = a.log_level.take(is_kept_of_a)
    level_b = b.log_level.take(is_kept_of_b)

    smoother = a.source.smoother.without(~is_kept_of_a)
    sizes_b = b.source.stations["n_exceedances"][is_kept_of_b].to_numpy(float)
    log_ratio = _paired_log_ratio(level_a, level_b, smoother, sizes_b)
    change = smoother.change(log_ratio)
    kriged = smoother.change_for_map(log_ratio, change)

    # A station that only the second study leaves out shows that study's reason.
    is_only_in_a = is_in_a & ~is_in_b
    stations = a.study.stations[SHOWN]
    stations = stations.mask(is_only_in_a, b.study.stations[SHOWN], axis=0)
    own_levels = np.exp([level_a.value, level_b.value]).T
    stations.loc[is_in_both, ["level_start", "level_end"]] = own_levels
    own_log_ratio = level_b.value - level_a.value
    own_se = np.sqrt(log_ratio.variance)
    stations.loc[is_in_both, ["log_ratio", "log_ratio_se"]] = np.column_stack([own_log_ratio, own_se])
    return Comparison(stations, change.table, smoother.map(log_ratio, kriged), smoother)


def _paired_log_ratio(
    a: StationEstimates, b: StationEstimates, smoother: Smoother, sizes_b: np.ndarray
) -> StationEstimates:
    """The log levels ``b`` less ``a`` at the same stations.

    Args:
        smoother: That of these stations in the first study, with the sizes of its samples.
        sizes_b: ``(stations,)``, the numbers of exceedances in the second study.
    """
    assert a.influence is not None and b.influence is not None
    influence = b.influence - a.influence
    # The influences say what share of the two variances is left once the storms that both saw have cancelled.
    if_independent = (a.influence**2 + b.influence**2).sum(axis=1)
    uncancelled = (influence**2).sum(axis=1) / if_independent
    variance = (a.variance + b.variance) * np.maximum(uncancelled, _LEAST_UNCANCELLED)

    if smoother.is_kriged:
        a, b = smoother.unbiased(a), smoother.unbiased(b)
    log_ratio = StationEstimates(b.value - a.value, variance, influence, joint_dof(a, b))
    if a.loadings is None and b.loadings is None:
        return log_ratio

    # Two stations' errors in the ratio overlap by the mean of their overlaps in the two studies.
    loadings = np.hstack([_loadings_of(a), _loadings_of(b)]) / np.sqrt(2)
    # The second study's samples may be far smaller or larger than the first's, which the smoother goes by. This makes
    # the effective size the harmonic mean of the two.
    efficiency = 2 / (1 / a.efficiency + smoother.sizes / (sizes_b * b.efficiency))
    return replace(log_ratio, loadings=loadings, efficiency=efficiency)


def _loadings_of(estimates: StationEstimates) -> np.ndarray:
    """``(stations, blocks)``. Complete records all overlap wholly, which one column of ones expresses."""
    if estimates.loadings is None:
        return np.ones((len(estimates.value), 1))
    return estimates.loadings
