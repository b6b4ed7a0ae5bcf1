"""Kriging within one box, from its own stations one by one and from all the others in groups.

Every box then sees the whole network, so neighbouring boxes agree even on a field that hardly varies. Groups grow with
their distance, as in the method of Barnes and Hut (1986), and so their number hardly grows with the network.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.spatial import KDTree

from spatialev.spatial.covariance import distances
from spatialev.spatial.nonstationary.joint_estimates import JointEstimates
from spatialev.spatial.nonstationary.terms import Correlations, FieldModel
from spatialev.spatial.nonstationary.whitened import Kriged, WhitenedField

# A group's cell is at most this many times as wide as it is far from the box. Smaller cells are nearer to exact
# kriging, so the last of these is taken that leaves few enough groups, and otherwise the first.
_OPENINGS = (1.5, 1, 0.5, 0.25, 0.125)
# Few enough, for one field. The work for each site grows with their square, and with the number of fields.
_MOST_GROUPS = 400
# Cells are at least about 10 m wide. Longitudes from this one on are free to number the stations in the box.
_LEAST_DEGREES = 1e-4
_BEYOND_ALL_CELLS = 10_000
# A map, its gauges and its record ask for the same patches. So many are kept, at about 3 MB each.
_MOST_KEPT = 128
# Sites are predicted this many at a time, which keeps their covariances in the processor's cache.
_BLOCK = 512
# A map's errors are first tried in the span of the kriging weights of this many of its cells, and checked at as many
# others. A field that is pooled widely needs no more.
_LANDMARKS = 48
# With fewer cells in a patch, the trials would cost more than they save.
_LEAST_FOR_SHORTCUTS = 1000
# What a shortcut may change at those cells: an error by this share of itself, and a mean by this share of its error.
_ERROR_TOLERANCE = 0.01
_MEAN_TOLERANCE = 0.001


@dataclass(frozen=True, eq=False)
class Network:
    """All the stations, as a patch needs them.

    Attributes:
        coordinates: ``(stations, 2)`` in degrees.
        points: ``(stations, 3)`` in km.
        amplitudes: For each field, ``(stations, terms)``.
        estimates: Less their prior mean.
        excess_variance: ``(stations, fields)``, of further errors that are independent.
    """

    models: Sequence[FieldModel]
    smoothness: float
    coordinates: np.ndarray
    points: np.ndarray
    amplitudes: list[np.ndarray]
    estimates: JointEstimates
    excess_variance: np.ndarray
    _solved: dict[bytes, Patch] = dataclasses.field(default_factory=dict, init=False)

    def patch(self, box: np.ndarray) -> Patch:
        """The kriging within a box ``[[west, south], [east, north]]``."""
        key = box.tobytes()
        if key in self._solved:
            return self._solved[key]
        patch = Patch.fit(self, groups_around(box, self))
        if len(self._solved) < _MOST_KEPT:
            self._solved[key] = patch
        return patch


def groups_around(box: np.ndarray, network: Network) -> np.ndarray:
    """The number of each station's group. Those in the box ``[[west, south], [east, north]]`` have one each."""
    most = _MOST_GROUPS / len(network.models) ** 0.5
    if len(network.points) <= most:
        return np.arange(len(network.points))
    group = _groups(box, network.coordinates, _OPENINGS[0])
    for opening in _OPENINGS[1:]:
        finer = _groups(box, network.coordinates, opening)
        if finer.max() >= most:
            break
        group = finer
    return group


def _groups(box: np.ndarray, coordinates: np.ndarray, opening: float) -> np.ndarray:
    """The stations' groups: the cells of a quadtree, at a level that follows their distance from the box."""
    south_west, north_east = box
    outside = np.maximum(south_west - coordinates, coordinates - north_east)
    degrees_away = outside.max(axis=1)
    is_outside = degrees_away > 0
    side = 2 ** np.floor(np.log2(opening * np.maximum(degrees_away, _LEAST_DEGREES)))
    # No two cells of a quadtree have the same centre. As complex numbers, those are quick to tell apart by hashing.
    centre = (np.floor(coordinates / side[:, None]) + 0.5) * side[:, None]
    key = np.where(is_outside, centre @ [1, 1j], _BEYOND_ALL_CELLS + np.arange(len(coordinates)))
    return pd.factorize(key)[0]


@dataclass(frozen=True, eq=False)
class Patch:
    """The kriging of each field from the means of groups, and the covariance of the fields' errors.

    Two groups are as far apart as the root mean square distance between their members. A Matern correlation of that
    distance is positive definite, since it is a mixture of Gaussian ones.

    Each field is kriged from its own estimates alone. Cokriging would need the correlations of the true fields too,
    which the stations hardly tell from those of their errors.

    Attributes:
        points: ``(groups, 3)``, their centres in km.
        spread: ``(groups,)``, the mean square distance of their members from the centre.
        between_fields: ``W`` between each field and every earlier one.
    """

    smoothness: float
    points: np.ndarray
    spread: np.ndarray
    fields: list[WhitenedField]
    between_fields: dict[tuple[int, int], np.ndarray]

    @classmethod
    def fit(cls, network: Network, group: np.ndarray) -> Patch:
        """Solve for the stations in these groups, which are numbered from 0."""
        estimates = network.estimates
        # By the size of their samples, which is what the first field's variance mostly reflects.
        weight = 1 / estimates.variance[:, 0]
        weight /= np.bincount(group, weight)[group]
        mean_of = sparse.csr_array((weight, (group, np.arange(len(group)))))
        points = mean_of @ network.points
        spread = mean_of @ ((network.points - points[group]) ** 2).sum(axis=1)
        own_share = np.bincount(group, weight**2)
        amplitudes = [mean_of @ of_field for of_field in network.amplitudes]
        excess_variance = mean_of.power(2) @ network.excess_variance
        roots = mean_of @ estimates.root.reshape(len(group), -1)
        means = replace(
            estimates,
            value=mean_of @ estimates.value,
            root=roots.reshape(len(points), *estimates.root.shape[1:]),
            loadings=mean_of @ estimates.loadings,
        )

        distance = np.sqrt(distances(points) ** 2 + spread[:, None] + spread)
        errors = means.error_covariances(distance, own_share)
        correlations = Correlations(distance, network.smoothness, own_share)
        fields = []
        for field, model in enumerate(network.models):
            covariance = model.covariance(amplitudes[field], amplitudes[field], correlations)
            covariance += errors.pop((field, field)) + np.diag(excess_variance[:, field])
            fields.append(WhitenedField.fit(model, amplitudes[field], covariance, means.value[:, field]))
        return cls(network.smoothness, points, spread, fields, between_fields=errors)

    def for_map(self, points: np.ndarray, amplitudes: list[np.ndarray]) -> Patch:
        """The patch with the quickest equations that are still near to the exact ones at a sample of these cells."""
        if len(points) < _LEAST_FOR_SHORTCUTS:
            return self
        # Steps of the golden ratio fall into no rhythm with the rows of a grid.
        sample = (np.arange(2 * _LANDMARKS) * (5**0.5 - 1) / 2 % 1 * len(points)).astype(int)
        # Errors dip at the stations, where a sample seldom falls, so the cells nearest to those are checked too.
        _, at_groups = KDTree(points, balanced_tree=False, compact_nodes=False).query(self.points)
        sample = np.r_[sample, np.unique(at_groups)]
        in_double = self._correlations(points[sample], np.float64)
        in_single = self._correlations(points[sample], np.float32)
        fields = []
        for field, of_field in zip(self.fields, amplitudes, strict=True):
            at_sample = of_field[sample]
            exact = field.predict(at_sample, in_double)
            shortcuts = field.within(exact.weights[:_LANDMARKS]).in_single_precision(), field.in_single_precision()
            near = [each for each in shortcuts if _is_near(each.predict(at_sample, in_single), exact)]
            if not near:
                return self
            fields.append(near[0])
        return replace(self, fields=fields)

    def predict(self, points: np.ndarray, amplitudes: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The fields ``(sites, fields)`` less their prior mean, and the covariance of their errors at each site."""
        n_fields = len(self.fields)
        mean = np.empty((len(points), n_fields))
        covariance = np.empty((len(points), n_fields, n_fields))
        precision = self.fields[0].whitener.dtype
        # The true fields are taken as independent, so two predictions share only the errors of the stations.
        shared_errors = {}
        for (field, other), error in self.between_fields.items():
            whitened = self.fields[field].whitener.T @ error @ self.fields[other].whitener
            shared_errors[field, other] = whitened.astype(precision)

        for first in range(0, len(points), _BLOCK):
            block = slice(first, first + _BLOCK)
            correlations = self._correlations(points[block], precision)
            weights = []
            for field, equations in enumerate(self.fields):
                kriged = equations.predict(amplitudes[field][block], correlations)
                mean[block, field] = kriged.mean
                covariance[block, field, field] = kriged.variance
                weights.append(kriged.weights)
            for (field, other), error in shared_errors.items():
                covariance[block, field, other] = np.vecdot(weights[field], weights[other] @ error.T)
                covariance[block, other, field] = covariance[block, field, other]
        return mean, covariance

    def _correlations(self, points: np.ndarray, precision: DTypeLike) -> Correlations:
        """Those between some sites and the groups."""
        if precision == np.float64:
            squares = distances(points, self.points) ** 2 + self.spread
        else:
            squares = _quick_squares(points, self.points, self.spread)
        return Correlations(np.sqrt(squares, out=squares), self.smoothness)


def _quick_squares(points: np.ndarray, centres: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The mean square distances in single precision, from one matrix product that is exact to a square metre."""
    of_points = np.column_stack([points, np.vecdot(points, points), np.ones(len(points))])
    # A tenth of one more keeps rounding from making a square negative.
    of_centres = np.vstack([-2 * centres.T, np.ones(len(centres)), np.vecdot(centres, centres) + spread + 1e-7])
    return (of_points @ of_centres).astype(np.float32)


def _is_near(found: Kriged, exact: Kriged) -> bool:
    is_mean_near = (found.mean - exact.mean) ** 2 <= _MEAN_TOLERANCE**2 * exact.variance
    is_error_near = np.abs(found.variance - exact.variance) <= 2 * _ERROR_TOLERANCE * exact.variance
    return bool((is_mean_near & is_error_near).all())
