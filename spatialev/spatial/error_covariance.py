"""Estimates at stations, and the covariance of their errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from spatialev.spatial.covariance import distances, nearest_of

# Enough for a station's own luck to count for little in their mean, and few enough to share its climate.
_NEIGHBOURS = 30
# A few nearly singular fits would otherwise set the variance of all around them.
_MOST_OVER_MEDIAN = 10
# The correlation of errors is a mixture of exponentials with these ranges in km, and of white noise. They run from
# the size of a thunderstorm to that of a weather system, in steps wide enough for the fit to tell them apart.
_RANGES = np.array([10.0, 30.0, 90.0, 270.0, 810.0])
# The edges in km of the bins of distance. They widen as the ranges do, with about three bins to each range.
_BINS = np.r_[0, np.geomspace(5, 2000, 18)]
# This share of white noise keeps the matrix well conditioned, even for stations at one point.
_LEAST_WHITE = 0.05
# Pairs share their blocks, so beyond a few dozen of them a bin gains little in precision.
_ENOUGH_PAIRS = 50
# A divisor's floor, which turns 0 / 0 into 0 and changes nothing else.
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class StationEstimates:
    """One estimate at each station, and what is known of its error.

    Attributes:
        value: ``(stations,)``.
        variance: ``(stations,)``, of each error.
        influence: ``(stations, blocks)``, what each independent block of the data, such as a year, adds to each
            error. None if the stations' errors are taken as independent.
        dof: The degrees of freedom of a variance that is summed over the blocks; one number, or one for each station.
        loadings: ``(stations, blocks)`` with rows of length 1: how much each block's noise counts in each error. Two
            stations share errors only as far as these overlap. None if all stations have the same.
        efficiency: What a station knows, as a share of what it would know if its sample were spread over all blocks.
    """

    value: np.ndarray
    variance: np.ndarray
    influence: np.ndarray | None = None
    dof: float | np.ndarray = np.inf
    loadings: np.ndarray | None = None
    efficiency: float | np.ndarray = 1.0

    def take(self, index: np.ndarray) -> StationEstimates:
        """The estimates of the stations with these indices."""
        parts = {}
        for name, part in vars(self).items():
            is_by_station = np.ndim(part) > 0
            parts[name] = part[index] if is_by_station else part
        return StationEstimates(**parts)

    def independent(self) -> StationEstimates:
        """The same estimates, with their errors taken as independent."""
        return StationEstimates(self.value, self.variance)

    def variance_of(self, weights: np.ndarray) -> float:
        """The variance of the error in ``weights @ value``.

        With influences it is cluster-robust, with the blocks as clusters. So it needs no model of the correlation,
        and holds at any distance.
        """
        if self.influence is None:
            return float(weights**2 @ self.variance)
        by_block = weights @ self.influence
        return float((by_block**2).sum())

    def dof_of(self, weights: np.ndarray) -> float:
        """The degrees of freedom of :meth:`variance_of`.

        Stations with different years have more together, so their mean is cautious.
        """
        if np.ndim(self.dof) == 0:
            return float(self.dof)
        return float(np.average(self.dof, weights=np.abs(weights)))


def neighbours(points: np.ndarray, count: int = _NEIGHBOURS) -> np.ndarray:
    """The indices ``(stations, count)`` of the nearest stations to each, itself among them."""
    n_nearest = min(count, len(points))
    _, nearest = nearest_of(points, points, n_nearest)
    return nearest


def pooled_covariance(points: np.ndarray, covariance: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Each station's covariance ``(stations, fields, fields)``, as its neighbours predict it for a sample of its size.

    A station's own variances rise and fall with its errors, so weights taken from them would favour low estimates.
    """
    unit_covariance = covariance * size[:, None, None]
    around = unit_covariance[neighbours(points)]
    variances = np.diagonal(around, axis1=2, axis2=3)
    cap = _MOST_OVER_MEDIAN * np.median(variances, axis=1, keepdims=True)
    # Rows and columns are scaled alike, which keeps each matrix positive definite.
    shrink = np.sqrt(np.minimum(cap / np.maximum(variances, _TINY), 1))
    capped = around * shrink[..., :, None] * shrink[..., None, :]
    return capped.mean(axis=1) / size[:, None, None]


def pooled_variance(points: np.ndarray, variance: np.ndarray, size: np.ndarray) -> np.ndarray:
    """:func:`pooled_covariance` for the variances ``(stations,)`` of one field."""
    return pooled_covariance(points, variance[:, None, None], size)[:, 0, 0]


@dataclass(frozen=True, eq=False)
class ErrorCorrelation:
    """The correlation of two stations' errors, as a function of their distance.

    A few dozen blocks give a covariance matrix of that rank, which kriging cannot use. This function is fitted to
    the pairwise correlations of the influences, and gives a positive definite matrix for any stations. It is
    that of two stations with the same years. For others it is multiplied by the overlap of their loadings.

    Attributes:
        shares: Of the exponential with each of the ranges. What they leave of 1 is white noise.
    """

    shares: np.ndarray

    @classmethod
    def fit(cls, points: np.ndarray, influence: np.ndarray, loadings: np.ndarray | None = None) -> ErrorCorrelation:
        """The mixture that fits the binned correlogram best, by weighted non-negative least squares.

        Args:
            points: ``(stations, 3)`` in km.
            influence: ``(stations, blocks)``, what each block adds to each error.
            loadings: ``(stations, blocks)``, or None if all stations have the same blocks.
        """
        lengths = np.linalg.norm(influence, axis=1, keepdims=True)
        directions = influence / np.maximum(lengths, _TINY)
        pairs = np.triu_indices(len(points), 1)
        distance = distances(points)[pairs]
        correlation = (directions @ directions.T)[pairs]
        overlap = np.ones(len(distance))
        if loadings is not None:
            overlap = (loadings @ loadings.T)[pairs]

        # In each bin of distance, the least-squares slope of the correlations on the overlaps.
        bin_of_pair = np.digitize(distance, _BINS)
        n_pairs = np.bincount(bin_of_pair, overlap**2)
        # A bin whose pairs have next to no blocks in common tells nothing.
        is_used = n_pairs > 1e-6
        if not is_used.any():
            return cls(np.zeros(len(_RANGES)))
        n_pairs = n_pairs[is_used]
        mean_distance = np.bincount(bin_of_pair, overlap**2 * distance)[is_used] / n_pairs
        mean_correlation = np.bincount(bin_of_pair, overlap * correlation)[is_used] / n_pairs

        weight = (1 / n_pairs + 1 / _ENOUGH_PAIRS) ** -0.5
        exponentials = np.exp(-mean_distance[:, None] / _RANGES)
        weighted_design = exponentials * weight[:, None]
        # With no negative share, the mixture is itself a valid correlation.
        shares, _ = optimize.nnls(weighted_design, mean_correlation * weight)
        room = (1 - _LEAST_WHITE) / max(shares.sum(), _TINY)
        return cls(shares * min(1.0, room))

    def __call__(self, distance: np.ndarray) -> np.ndarray:
        """The correlation of two different stations at these distances in km."""
        total = np.zeros(np.shape(distance))
        for share, range_km in zip(self.shares, _RANGES, strict=True):
            if share > 0:
                total += share * np.exp(-distance / range_km)
        return total

    def matrix(self, points: np.ndarray, variance: np.ndarray, loadings: np.ndarray | None = None) -> np.ndarray:
        """The covariance ``W``, ``(stations, stations)``, of errors with these variances."""
        correlation = self(distances(points))
        if loadings is not None:
            correlation *= loadings @ loadings.T
        np.fill_diagonal(correlation, 1.0)
        return correlation * np.sqrt(np.outer(variance, variance))
