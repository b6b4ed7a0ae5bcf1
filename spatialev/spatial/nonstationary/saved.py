"""A fitted kriging as a dataset that NetCDF holds. It has its own terms, so later priors cannot change it."""

from __future__ import annotations

import dataclasses
import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.spatial.domain import Domain
from spatialev.spatial.error_covariance import ErrorCorrelation
from spatialev.spatial.nonstationary.joint_estimates import JointEstimates
from spatialev.spatial.nonstationary.joint_kriging import Field, JointKriging
from spatialev.spatial.nonstationary.terms import FieldModel, Term
from spatialev.spatial.nonstationary.variance_components import VarianceSurfaces


def to_dataset(kriging: JointKriging) -> xr.Dataset:
    """All but the domain, of which it has only the stations' covariates."""
    estimates = kriging.estimates
    covariates = kriging.domain.stations.covariates
    variables = {
        "value": (("station", "field"), estimates.value),
        "error_root": (("station", "field", "part"), estimates.root),
        "loadings": (("station", "block"), estimates.loadings),
        "error_shares": (("part", "error_range"), [correlation.shares for correlation in estimates.correlations]),
        "at_stations": (("station", "covariate"), covariates.to_numpy(float)),
    }
    description = {
        "covariates": list(covariates),
        "smoothness": kriging.smoothness,
        "limited": kriging.limited,
        "fields": {name: _described(field) for name, field in kriging.fields.items()},
    }
    return xr.Dataset(variables, {"field": list(kriging.fields)}, {"kriging": json.dumps(description)})


def _described(field: Field) -> dict[str, Any]:
    model = {each.name: getattr(field.model, each.name) for each in dataclasses.fields(FieldModel)}
    return {
        "model": model | {"terms": [term._asdict() for term in field.model.terms]},
        "centres": field.surfaces.centres.tolist(),
        "log_factors": field.surfaces.log_factors.tolist(),
    }


def from_dataset(dataset: xr.Dataset, domain: Domain) -> JointKriging:
    """The kriging that :func:`to_dataset` saved, on the domain that it was fitted in."""
    description = json.loads(dataset.attrs["kriging"])
    covariates = pd.DataFrame(dataset["at_stations"].values, columns=description["covariates"])
    domain = dataclasses.replace(domain, stations=domain.stations._replace(covariates=covariates))
    estimates = JointEstimates(
        value=dataset["value"].values,
        root=dataset["error_root"].values,
        loadings=dataset["loadings"].values,
        correlations=[ErrorCorrelation(shares) for shares in dataset["error_shares"].values],
    )
    fields = {}
    for name, field in description["fields"].items():
        terms = [Term(**term) for term in field["model"]["terms"]]
        model = FieldModel(**field["model"] | {"terms": terms})
        fields[name] = Field(model, VarianceSurfaces(np.array(field["centres"]), np.array(field["log_factors"])))
    return JointKriging(domain, estimates, fields, description["smoothness"], description["limited"])
