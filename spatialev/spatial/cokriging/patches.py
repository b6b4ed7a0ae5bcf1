"""Cokriging within one box, from its own stations one by one and from all the others in groups.

Every box then sees the whole network, so neighbouring boxes agree even on a field that hardly varies. Groups grow with
their distance, as in the method of Barnes and Hut (1986), and so their number hardly grows with the network.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spatialev.spatial.cokriging.gls import JointGls
from spatialev.spatial.cokriging.joint_estimates import JointEstimates
from spatialev.spatial.cokriging.terms import FieldModel
from spatialev.spatial.covariance import distances

# A group's cell is between half this and this many times as wide as it is far from the box. Smaller cells are nearer
# to exact kriging, and slower.
_OPENING = 1.5
# Sites are predicted this many at a time, which keeps their covariances in the processor's cache.
_BLOCK = 512


class Network(NamedTuple):
    """All the stations, as a patch needs them.

    Attributes:
        coordinates: ``(stations, 2)`` in degrees.
        points: ``(stations, 3)`` in km.
        amplitudes: ``(stations, terms)``.
        estimates: Less their prior mean.
    """

    coordinates: np.ndarray
    points: np.ndarray
    amplitudes: np.ndarray
    estimates: JointEstimates


def groups_around(box: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """The number of each station's group. Those in the box ``[[west, south], [east, north]]`` have one each."""
    south_west, north_east = box
    outside = np.maximum(south_west - coordinates, coordinates - north_east)
    degrees_away = outside.max(axis=1)
    is_outside = degrees_away > 0
    level = np.floor(np.log2(_OPENING * np.where(is_outside, degrees_away, 1)))
    cell = np.floor(coordinates / 2 ** level[:, None])
    own_number = np.where(is_outside, -1, np.arange(len(coordinates)))
    _, group = np.unique(np.column_stack([own_number, level, cell]), axis=0, return_inverse=True)
    return group.ravel()


@dataclass(frozen=True, eq=False)
class Patch:
    """The cokriging of the fields from the means of groups.

    Two groups are as far apart as the root mean square distance between their members. A Matern correlation of that
    distance is positive definite, since it is a mixture of Gaussian ones.

    Attributes:
        points: ``(groups, 3)``, their centres in km.
        spread: ``(groups,)``, the mean square distance of their members from the centre.
        amplitudes: ``(groups, terms)``.
    """

    model: FieldModel
    points: np.ndarray
    spread: np.ndarray
    amplitudes: np.ndarray
    gls: JointGls

    @classmethod
    def fit(cls, model: FieldModel, network: Network, group: np.ndarray) -> Patch:
        """Solve for the stations in these groups, which are numbered from 0."""
        estimates = network.estimates
        # By the size of their samples, which is what the first field's variance mostly reflects.
        weight = estimates.root[:, 0, 0] ** -2.0
        weight /= np.bincount(group, weight)[group]
        mean_of = sparse.csr_array((weight, (group, np.arange(len(group)))))
        points = mean_of @ network.points
        spread = mean_of @ ((network.points - points[group]) ** 2).sum(axis=1)
        own_share = np.bincount(group, weight**2)
        amplitudes = mean_of @ network.amplitudes
        roots = mean_of @ estimates.root.reshape(len(group), -1)
        means = replace(
            estimates,
            value=mean_of @ estimates.value,
            root=roots.reshape(-1, model.n_fields, model.n_fields),
            loadings=mean_of @ estimates.loadings,
        )

        distance = np.sqrt(distances(points) ** 2 + spread[:, None] + spread)
        covariance = means.error_covariance(distance, own_share)
        correlations = model.correlations_among(distance, own_share)
        n_groups = len(points)
        for field, of_field in enumerate(model.covariances(amplitudes, amplitudes, correlations)):
            block = slice(field * n_groups, (field + 1) * n_groups)
            covariance[block, block] += of_field
        return cls(model, points, spread, amplitudes, JointGls.fit(covariance, means.value))

    def predict(self, points: np.ndarray, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fields ``(sites, fields)`` less their prior mean, and the covariance of their errors at each site."""
        blocks = [slice(first, first + _BLOCK) for first in range(0, len(points), _BLOCK)]
        means, covariances = zip(*(self._predict(points[block], amplitudes[block]) for block in blocks), strict=True)
        return np.concatenate(means), np.concatenate(covariances)

    def _predict(self, points: np.ndarray, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The equations of universal cokriging. A field's covariances with the other fields' data are 0."""
        gls = self.gls
        n_fields = self.model.n_fields
        n_groups = len(self.points)
        distance = np.sqrt(distances(points, self.points) ** 2 + self.spread)
        with_groups = self.model.covariances(amplitudes, self.amplitudes, self.model.correlations(distance))
        rows = [slice(field * n_groups, (field + 1) * n_groups) for field in range(n_fields)]

        mean = np.empty((len(points), n_fields))
        explained = np.empty((len(points), n_fields, n_fields))
        shortfall = np.empty((len(points), n_fields, n_fields))
        for field, own in enumerate(with_groups):
            mean[:, field] = gls.constants[field] + own @ gls.dual[rows[field]]
            shortfall[:, field] = np.eye(n_fields)[field] - own @ gls.weighted_design[rows[field]]
            for other in range(field + 1):
                weights = own @ gls.precision[rows[field], rows[other]]
                product = np.einsum("sg,sg->s", weights, with_groups[other])
                explained[:, field, other] = product
                explained[:, other, field] = product

        prior_variances = amplitudes**2 @ self.model.membership
        prior = prior_variances[:, :, None] * np.eye(n_fields)
        from_constants = shortfall @ gls.constants_covariance @ shortfall.swapaxes(1, 2)
        return mean, prior - explained + from_constants
