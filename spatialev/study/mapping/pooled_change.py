"""The map of a log ratio, as one field over the whole network.

A gauge's trend is mostly noise, so a region's own gauges cannot tell how much trends vary. The contrasts between
regions can.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialev.spatial.blending import Shares
from spatialev.spatial.domain import Domain, Sites
from spatialev.spatial.error_covariance import StationEstimates
from spatialev.spatial.nonstationary.joint_estimates import JointEstimates, sample_with_neighbours
from spatialev.spatial.nonstationary.joint_kriging import Field, JointKriging, likelihoods_of
from spatialev.spatial.nonstationary.terms import FieldModel, Term
from spatialev.spatial.nonstationary.variance_components import RegionLikelihood, VarianceSurfaces
from spatialev.spatial.regional_kriging import MOST_EXACT, Prediction
from spatialev.study.mapping.level_model import CLIMATE_KM, DISTRICT_KM

# The prior standard deviations of the field, as multiples of the root semivariance at 50 km that sparse regions take.
# That one is from the REML fits of single regions, which take some noise for signal, so these give three quarters.
_CLIMATE_SD = 3.0
_DISTRICT_SD = 0.5
# A covariate earns its place with this many standard errors, which one without an effect does in 3 of 1,000 studies.
_EARNING_Z = 3.0
# The prior of its effect over one standard deviation, in logs, is so wide that it leaves the estimate to the data.
_EFFECT_SD = 0.3


@dataclass(frozen=True, eq=False)
class PooledChange:
    """The field of a log ratio."""

    kriging: JointKriging

    @classmethod
    def fit(
        cls, domain: Domain, estimates: StationEstimates, candidates: Sequence[str], scale: float, smoothness: float
    ) -> PooledChange:
        """The field, with those of the covariates that earn their place.

        Args:
            estimates: With the variances that are to weight them.
            scale: The prior median of the root semivariance at 50 km.
        """
        stations = domain.stations
        joint = JointEstimates.of(stations.points, [estimates], estimates.variance[:, None, None])
        sample = sample_with_neighbours(stations.points, MOST_EXACT)
        sampled = stations.take(sample)
        centre = stations.points.mean(axis=0, keepdims=True)

        def fitted(model: FieldModel) -> tuple[RegionLikelihood, VarianceSurfaces]:
            likelihood = likelihoods_of([model], smoothness, sampled, joint.take(sample))[0]
            return likelihood, VarianceSurfaces.fit([likelihood], np.ones(1), centre)

        terms = [
            Term(_CLIMATE_SD * scale, CLIMATE_KM, component="climate"),
            Term(_DISTRICT_SD * scale, DISTRICT_KM, component="district"),
        ]
        model = FieldModel(terms)
        likelihood, surfaces = fitted(model)
        earned = []
        if len(sample) >= domain.least:
            earned = _earned(likelihood, surfaces, sampled, candidates)
        if earned:
            for name in earned:
                values = stations.covariates[name]
                terms.append(Term(_EFFECT_SD / values.std(), covariate=name, centre=values.mean()))
            model = FieldModel(terms)
            _, surfaces = fitted(model)
        return cls(JointKriging(domain, joint, {"log_ratio": Field(model, surfaces)}, smoothness, limited=earned))

    @property
    def domain(self) -> Domain:
        """That of the stations with an estimate."""
        return self.kriging.domain

    @property
    def covariates(self) -> list[str]:
        """The names of those that earned their place."""
        return self.kriging.limited

    def predict(self, sites: Sites, shares: Shares | None = None) -> Prediction:
        """The field in the cells of a map, with the blend's weights there if they are known."""
        mean, covariance, _ = self.kriging.predict(sites, shares, is_map=True)
        mspe = covariance[:, 0, 0]
        return Prediction(mean[:, 0], mspe, nugget=0 * mspe)

    def describe(self) -> dict[str, Any]:
        """The fitted parameters, for ``run.json``."""
        return self.kriging.describe()


def _earned(
    likelihood: RegionLikelihood, surfaces: VarianceSurfaces, stations: Sites, candidates: Sequence[str]
) -> list[str]:
    """The covariates whose GLS coefficient is clearly not 0, by a score test under the field without them."""
    gls = likelihood.gls(surfaces.log_factors[0])
    projection = gls.projection()
    earned = []
    for name in candidates:
        values = stations.covariates[name].to_numpy(float)
        if not np.ptp(values):
            continue
        centred = values - values.mean()
        z = centred @ gls.dual / np.sqrt(centred @ projection @ centred)
        if abs(z) > _EARNING_Z:
            earned.append(name)
    return earned
