"""Fields that are kriged at each duration, where the many gauges of one duration inform the few of another.

A duration that most gauges have is kriged by itself. One that few have is a multiple of the best known duration, the
anchor, plus a remainder that only those few see: the linear model of coregionalisation, with the anchor as its first
factor.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from spatialev.spatial.blending import Shares
from spatialev.spatial.covariance import nearest_of
from spatialev.spatial.domain import Domain, Sites
from spatialev.spatial.nonstationary import saved
from spatialev.spatial.nonstationary.joint_kriging import JointKriging, JointPrediction
from spatialev.study.idf.gauge_estimates import GaugeEstimates

# A duration leans on the anchor if it has under this share of the anchor's gauges, and that share of its own have both.
_FEW = 0.8
_WITH_BOTH = 0.9
# Between neighbours, a short duration's index differs by about this share of a day's. So many pairs weigh as much.
_USUAL_MULTIPLE = 0.7
_PRIOR_PAIRS = 30
# The standard deviation by which the true indices of neighbours then differ.
_USUAL_DIFFERENCE = 0.08
_NEIGHBOURS = 4

# Variance components change slowly with the duration, so those of one serve any that is up to this many times longer
# or shorter.
_REML_REACH = 4.5


class Job(NamedTuple):
    """The fields of one duration, to be fitted on the domain of its gauges.

    Attributes:
        column: The position of that duration among those of the estimates.
        is_remainder: Whether a multiple of the anchor has been taken off.
        like: The kriging whose variance components it is to take, if it needs none of its own.
    """

    domain: Domain
    estimates: GaugeEstimates
    column: int
    is_remainder: bool
    like: JointKriging | None


class _Layer(NamedTuple):
    """One duration's fields: the kriging, at the gauges with these rows, plus these multiples of the anchor's."""

    kriging: JointKriging
    rows: np.ndarray
    multiples: np.ndarray


@dataclass(frozen=True, eq=False)
class DurationFields:
    """The kriging of some fields at each duration.

    Attributes:
        layers: None for a duration at which no gauge has an estimate.
        anchor: The position of the duration with the most gauges.
    """

    layers: list[_Layer | None]
    anchor: int

    @classmethod
    def fit(
        cls, domain: Domain, estimates: GaugeEstimates, fitter: Callable[[Job], JointKriging], *, has_index: bool
    ) -> DurationFields:
        """Fit each duration's fields to the estimates at the domain's stations.

        Args:
            has_index: Whether the first field is the index. The others vary slowly, and their multiple is 1.
        """
        has = estimates.has
        anchor = anchor_of(has, estimates.hours)
        n_gauges, n_durations, n_fields = estimates.value.shape
        with_anchor = has & has[:, [anchor]]
        leans = (has.sum(axis=0) < _FEW * has[:, anchor].sum()) & (
            with_anchor.sum(axis=0) >= _WITH_BOTH * has.sum(axis=0)
        )
        multiples = np.outer(leans, np.ones(n_fields))
        if has_index:
            for column in np.flatnonzero(leans).tolist():
                rows = with_anchor[:, column]
                multiples[column, 0] = _multiple(domain.stations.points[rows], estimates.take(rows), column, anchor)
        weights = np.tile(np.eye(n_durations), (n_fields, 1, 1))
        weights[:, :, anchor] -= multiples.T
        remainders = estimates.mixed(np.broadcast_to(weights, (n_gauges, *weights.shape)))

        domains = Subdomains(domain)
        layers: list[_Layer | None] = [None] * n_durations
        is_used = np.where(leans, with_anchor, has)
        log_hours = np.log(estimates.hours)
        by_reml: dict[int, JointKriging] = {}
        for column in np.argsort(np.abs(log_hours - log_hours[anchor])).tolist():
            rows = np.flatnonzero(is_used[:, column])
            if not rows.size:
                continue
            gaps = {
                other: abs(log_hours[other] - log_hours[column]) for other in by_reml if leans[other] == leans[column]
            }
            near = [
                by_reml[other] for other in sorted(gaps, key=gaps.__getitem__) if gaps[other] <= np.log(_REML_REACH)
            ]
            job = Job(domains.of(rows), remainders.take(rows), column, bool(leans[column]), near[0] if near else None)
            kriging = fitter(job)
            if not near:
                by_reml[column] = kriging
            layers[column] = _Layer(kriging, rows, multiples[column])
        return cls(layers, anchor)

    def predict(
        self, sites: Sites, columns: slice | list[int], shares: Shares | None = None
    ) -> list[JointPrediction | None]:
        """The fields of some durations. With the blend's weights, the sites are taken for the cells of a map."""
        known: dict[int, JointPrediction] = {}

        def own(column: int) -> JointPrediction:
            layer = self.layers[column]
            assert layer is not None
            if column not in known:
                known[column] = layer.kriging.predict(sites, shares, is_map=shares is not None)
            return known[column]

        predictions: list[JointPrediction | None] = []
        for column in np.arange(len(self.layers))[columns].tolist():
            layer = self.layers[column]
            if layer is None or not layer.multiples.any():
                predictions.append(layer and own(column))
                continue
            factors = layer.multiples, np.outer(layer.multiples, layer.multiples), layer.multiples**2
            parts = zip(own(column), factors, own(self.anchor), strict=True)
            predictions.append(
                JointPrediction(*(remainder + factor * of_anchor for remainder, factor, of_anchor in parts))
            )
        return predictions

    def to_dataset(self, prefix: str) -> xr.Dataset:
        """All layers, each under names of its own."""
        variables = {}
        descriptions: list[dict[str, object]] = []
        for column, layer in enumerate(self.layers):
            if layer is None:
                descriptions.append({})
                continue
            dataset = saved.to_dataset(layer.kriging).assign(rows=("station", layer.rows))
            descriptions.append({"attributes": dataset.attrs, "multiples": layer.multiples.tolist()})
            for name, array in dataset.data_vars.items():
                dims = [f"{prefix}{column}_{dim}" for dim in array.dims]
                variables[f"{prefix}{column}_{name}"] = (dims, array.values)
        return xr.Dataset(variables, attrs={prefix: json.dumps({"anchor": self.anchor, "layers": descriptions})})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, prefix: str, domain: Domain) -> DurationFields:
        """The fields that :meth:`to_dataset` saved, on the domain of all the stations."""
        description = json.loads(dataset.attrs[prefix])
        domains = Subdomains(domain)
        layers: list[_Layer | None] = []
        for column, described in enumerate(description["layers"]):
            if not described:
                layers.append(None)
                continue
            start = f"{prefix}{column}_"
            names = {name: str(name).removeprefix(start) for name in dataset.data_vars if str(name).startswith(start)}
            own = dataset[list(names)].rename(names).assign_attrs(described["attributes"])
            rows = own["rows"].values
            layers.append(_Layer(saved.from_dataset(own, domains.of(rows)), rows, np.array(described["multiples"])))
        return cls(layers, description["anchor"])


class Subdomains:
    """The domains of some of a domain's stations. Each is made once, since it takes time to find its land."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._known = {np.arange(len(domain.stations.lon)).tobytes(): domain}

    def of(self, rows: np.ndarray) -> Domain:
        """That of the stations with these rising rows."""
        key = rows.astype(int).tobytes()
        if key not in self._known:
            self._known[key] = self._domain.without(~np.isin(np.arange(len(self._domain.stations.lon)), rows))
        return self._known[key]


def anchor_of(has: np.ndarray, hours: np.ndarray) -> int:
    """The position of the duration that most gauges ``have``; among equals, that nearest to a day."""
    return int(np.lexsort([np.abs(np.log(hours / 24)), -has.sum(axis=0)])[0])


def _multiple(points: np.ndarray, estimates: GaugeEstimates, column: int, anchor: int) -> float:
    """The regression of one duration's index on the anchor's, in differences of neighbours, without their errors."""
    prior = _PRIOR_PAIRS * _USUAL_DIFFERENCE**2
    if len(points) <= _NEIGHBOURS:
        return _USUAL_MULTIPLE
    _, nearest = nearest_of(points, points, _NEIGHBOURS + 1)
    index = estimates.value[:, [column, anchor], 0]
    differences = index[nearest[:, 1:]] - index[:, None]
    # Each gauge counts as half a pair, and a pair has the errors of two.
    products = (differences * differences[..., 1:]).mean(axis=1).sum(axis=0) / 2
    errors = estimates.covariance[:, [column, anchor], 0, anchor, 0].sum(axis=0)
    with_anchor, of_anchor = products - errors
    if of_anchor <= 0:
        return _USUAL_MULTIPLE
    return float(np.clip((with_anchor + prior * _USUAL_MULTIPLE) / (of_anchor + prior), 0, 1))
