"""Several estimates at each station, whose errors are correlated with each other and with the neighbours'."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spatialev.spatial.covariance import nearest_of
from spatialev.spatial.error_covariance import ErrorCorrelation, StationEstimates

# The correlation of errors is fitted to the pairs among this many stations, which fill every bin of distance.
_CORRELOGRAM_STATIONS = 1200


def sample_with_neighbours(points: np.ndarray, most: int) -> np.ndarray:
    """The rising indices of at most so many stations. Each comes with its nearest, so that short distances occur.

    The choice depends on the stations' places alone, and not on their order.
    """
    if len(points) <= most:
        return np.arange(len(points))
    by_place = np.lexsort(points.T)
    shuffled = np.random.default_rng(0).permutation(by_place)
    # Each station itself, then its nearest.
    _, pairs = nearest_of(points, points[shuffled], 2)
    in_turn = np.column_stack([shuffled, pairs]).ravel()
    _, first_turns = np.unique(in_turn, return_index=True)
    return np.sort(in_turn[np.sort(first_turns)[:most]])


@dataclass(frozen=True, eq=False)
class JointEstimates:
    """The estimates of some fields at every station, with a linear model of coregionalisation for their errors.

    A station's errors are ``root @ u``. The parts of ``u`` are independent of each other and have variance 1. Each is
    correlated with the same part at other stations, as far as they saw the same storms.

    Attributes:
        value: ``(stations, fields)``.
        root: ``(stations, fields, fields)``, the Cholesky factor of the covariance of each station's errors.
        loadings: ``(stations, blocks)``, as in :class:`StationEstimates`.
        correlations: One for each part of ``u``.
    """

    value: np.ndarray
    root: np.ndarray
    loadings: np.ndarray
    correlations: Sequence[ErrorCorrelation]

    @classmethod
    def of(cls, points: np.ndarray, estimates: Sequence[StationEstimates], covariance: np.ndarray) -> JointEstimates:
        """Join the estimates of each field, which rest on the same blocks of data.

        Args:
            points: ``(stations, 3)`` in km.
            covariance: ``(stations, fields, fields)``, of the errors at each station.
        """
        root = np.linalg.cholesky(covariance)
        loadings = estimates[0].loadings
        if loadings is None:
            loadings = np.ones((len(points), 1))
        sample = sample_with_neighbours(points, _CORRELOGRAM_STATIONS)
        influence = np.stack([np.asarray(each.influence)[sample] for each in estimates], axis=1)
        independent_parts = np.linalg.solve(root[sample], influence)
        correlations = [
            ErrorCorrelation.fit(points[sample], part, loadings[sample]) for part in independent_parts.swapaxes(0, 1)
        ]
        value = np.column_stack([each.value for each in estimates])
        return cls(value, root, loadings, correlations)

    def take(self, index: np.ndarray) -> JointEstimates:
        """The estimates of the stations with these indices."""
        return replace(self, value=self.value[index], root=self.root[index], loadings=self.loadings[index])

    @property
    def variance(self) -> np.ndarray:
        """``(stations, fields)``, of the errors."""
        return (self.root**2).sum(axis=2)

    def error_covariances(
        self, distance: np.ndarray, own_share: np.ndarray | float = 1.0
    ) -> dict[tuple[int, int], np.ndarray]:
        """``W``, ``(stations, stations)``, between each field and itself, and between each and every earlier one.

        Args:
            distance: ``(stations, stations)`` in km.
            own_share: For a mean of several stations, the share of their unshared errors that is left in it.
        """
        overlap = self.loadings @ self.loadings.T
        by_part = [with_own_share(at(distance) * overlap, own_share) for at in self.correlations]
        covariances = {}
        for field, other in zip(*np.tril_indices(len(by_part)), strict=True):
            total = np.zeros(distance.shape)
            # The root is lower triangular, so later parts do not enter the earlier field.
            for part in range(other + 1):
                total += np.outer(self.root[:, field, part], self.root[:, other, part]) * by_part[part]
            covariances[int(field), int(other)] = total
        return covariances


def with_own_share(correlation: np.ndarray, own_share: np.ndarray | float) -> np.ndarray:
    """The correlation of different stations, with this share of the way to 1 added to its diagonal, in place."""
    diagonal = np.einsum("ii->i", correlation)
    diagonal += own_share * (1 - diagonal)
    return correlation
