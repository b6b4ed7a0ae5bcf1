"""A fitted cokriging as a dataset that NetCDF holds. It has its own terms, so later priors cannot change it."""

from __future__ import annotations

import json
from dataclasses import replace

import pandas as pd
import xarray as xr

from spatialev.spatial.cokriging.joint_estimates import JointEstimates
from spatialev.spatial.cokriging.regional_cokriging import RegionalCokriging
from spatialev.spatial.cokriging.terms import FieldModel, Term
from spatialev.spatial.cokriging.variance_components import VarianceSurfaces
from spatialev.spatial.domain import Domain
from spatialev.spatial.error_covariance import ErrorCorrelation


def to_dataset(cokriging: RegionalCokriging) -> xr.Dataset:
    """All but the domain, of which it has only the stations' covariates."""
    estimates = cokriging.estimates
    shares = [correlation.shares for correlation in estimates.correlations]
    covariates = cokriging.domain.stations.covariates
    variables = {
        "value": (("station", "field"), estimates.value),
        "at_stations": (("station", "covariate"), covariates.to_numpy(float)),
        "error_root": (("station", "field", "part"), estimates.root),
        "loadings": (("station", "block"), estimates.loadings),
        "error_shares": (("part", "error_range"), shares),
        "centres": (("region", "axis"), cokriging.surfaces.centres),
        "log_factors": (("region", "component"), cokriging.surfaces.log_factors),
    }
    attributes = {
        "terms": json.dumps([term._asdict() for term in cokriging.model.terms]),
        "covariates": json.dumps(list(covariates)),
        "smoothness": cokriging.model.smoothness,
        "limited": json.dumps(cokriging.limited),
    }
    return xr.Dataset(variables, attrs=attributes)


def from_dataset(dataset: xr.Dataset, domain: Domain) -> RegionalCokriging:
    """The cokriging that :func:`to_dataset` saved, on the domain that it was fitted in."""
    covariates = pd.DataFrame(dataset["at_stations"].values, columns=json.loads(dataset.attrs["covariates"]))
    domain = replace(domain, stations=domain.stations._replace(covariates=covariates))
    correlations = [ErrorCorrelation(shares) for shares in dataset["error_shares"].values]
    estimates = JointEstimates(
        value=dataset["value"].values,
        root=dataset["error_root"].values,
        loadings=dataset["loadings"].values,
        correlations=correlations,
    )
    terms = [Term(**term) for term in json.loads(dataset.attrs["terms"])]
    model = FieldModel(terms, float(dataset.attrs["smoothness"]))
    surfaces = VarianceSurfaces(dataset["centres"].values, dataset["log_factors"].values)
    return RegionalCokriging(domain, estimates, model, surfaces, json.loads(dataset.attrs["limited"]))
