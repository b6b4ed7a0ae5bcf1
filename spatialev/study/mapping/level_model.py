"""The terms of the index, the growth and the shape, with the priors of their coefficients.

The standard deviations are about those that REML finds over the contiguous US. Those of a named component are only
where it starts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spatialev.data.rasters import Raster
from spatialev.spatial.nonstationary.terms import FieldModel, Term
from spatialev.study.covariates import terrain
from spatialev.study.covariates.given import is_log_precipitation
from spatialev.study.covariates.grids import CovariateGrids
from spatialev.study.mapping.growth_curve import PARAMETERS

# How far a gauge stands above the elevation grid, in metres.
GAUGE_HEIGHT = "height above the grid"
# In km: a gauge's own site, its district, and the climate of a part of a continent.
SITE_KM = 5.0
DISTRICT_KM = 60.0
CLIMATE_KM = 1000.0
# One great storm gives a gauge a growth and a shape that are further off than their errors say.
_EXCESS_ERROR = 0.1
# About what is left of the bias of the log growth and of the shape, in simulations of several models and climates.
_COMMON_ERROR = 0.02


class _CoefficientSds(NamedTuple):
    """The prior standard deviations of a covariate's coefficients. The first two are those in the index."""

    everywhere: float
    varying: float
    log_growth: float
    shape: float


class _Effect(NamedTuple):
    """What a covariate may do. ``component``, ``centre`` and ``mean`` are as in a term of the index."""

    covariate: str
    sds: _CoefficientSds
    component: str
    centre: float = 0.0
    mean: float = 0.0


_OF_TERRAIN = {
    terrain.BASE: _CoefficientSds(3e-4, 0, 6e-5, 2e-5),
    terrain.NEAR_RELIEF: _CoefficientSds(4e-4, 3e-4, 1.5e-4, 3e-5),
    terrain.FAR_RELIEF: _CoefficientSds(4e-4, 2e-4, 1.5e-4, 5e-5),
    terrain.RUGGEDNESS: _CoefficientSds(0.02, 0.007, 0.006, 0.001),
    terrain.SEA: _CoefficientSds(0.003, 0.004, 0.002, 0.001),
    **dict.fromkeys(terrain.NEAR_SLOPES, _CoefficientSds(0.005, 0.013, 0.003, 0.001)),
    **dict.fromkeys(terrain.FAR_SLOPES, _CoefficientSds(0.02, 0.025, 0.018, 0.006)),
}
# Of the log of a mean precipitation. The 2-year rain goes as about this power of it.
_OF_PRECIPITATION = _CoefficientSds(0.2, 0.07, 0.2, 0.07)
_POWER_OF_PRECIPITATION = 0.6
# Of any other covariate, for one standard deviation of it over the land.
_OF_OTHERS = _CoefficientSds(0.3, 0.04, 0.07, 0.02)


def level_models(grids: CovariateGrids, *, is_rain: bool, has_heights: bool) -> dict[str, FieldModel]:
    """The models of the three fields.

    Args:
        is_rain: Whether the values are, so that a mean precipitation is known to raise them.
        has_heights: Whether the stations have the covariate ``GAUGE_HEIGHT``.
    """
    # Without the terrain, what it does to a district is left to chance.
    district_sd = 0.025 if grids.terrain else 0.06
    index = [
        Term(0.02, SITE_KM, component="site"),
        Term(district_sd, DISTRICT_KM, component="district"),
        Term(0.25, CLIMATE_KM, component="climate"),
    ]
    if grids.terrain:
        # In rugged ground, sites differ more than any covariate can tell.
        index += [Term(0.007, km, terrain.RUGGEDNESS, "rugged ground") for km in (SITE_KM, DISTRICT_KM)]
    if has_heights:
        index.append(Term(4e-4, covariate=GAUGE_HEIGHT))
    growth = [Term(0.02, DISTRICT_KM), Term(0.1, CLIMATE_KM, component="climate")]
    shape = [Term(0.025, CLIMATE_KM, component="climate")]
    if grids.terrain:
        # A coast with tropical storms has heavier tails than the land behind it, and one with steady rain lighter.
        growth.append(Term(0.003, CLIMATE_KM, terrain.SEA, "sea"))
        shape.append(Term(0.001, CLIMATE_KM, terrain.SEA, "sea"))

    parts = [raster for raster in grids.terrain if raster.name in _OF_TERRAIN]
    effects = [_Effect(raster.name, _OF_TERRAIN[raster.name], "terrain") for raster in parts]
    effects += [_effect_of(raster, is_rain) for raster in grids.given if _varies(raster)]
    for name, sds, component, centre, mean in effects:
        index.append(Term(sds.everywhere, covariate=name, centre=centre, mean=mean))
        if sds.varying:
            index.append(Term(sds.varying, CLIMATE_KM, name, component, centre))
        growth.append(Term(sds.log_growth, covariate=name, centre=centre))
        shape.append(Term(sds.shape, covariate=name, centre=centre))
    # The limits are about the standard deviations of the true fields over the whole western US.
    models = [
        FieldModel(index, extrapolation_limit=0.35),
        FieldModel(growth, _EXCESS_ERROR, _COMMON_ERROR, extrapolation_limit=0.15),
        FieldModel(shape, _EXCESS_ERROR, _COMMON_ERROR, extrapolation_limit=0.04),
    ]
    return dict(zip(PARAMETERS, models, strict=True))


def _varies(raster: Raster) -> bool:
    """Whether a covariate has more than one value, beyond the rounding of single precision."""
    low, high = np.nanmin(raster.values), np.nanmax(raster.values)
    return not np.isclose(low, high, rtol=1e-6, atol=0)


def _effect_of(raster: Raster, is_rain: bool) -> _Effect:
    """The prior of what one of the user's covariates does."""
    values = raster.values[np.isfinite(raster.values)].astype(float)
    component = f"covariate {raster.name}"
    centre = float(values.mean())
    if is_rain and is_log_precipitation(raster.name):
        return _Effect(raster.name, _OF_PRECIPITATION, component, centre, _POWER_OF_PRECIPITATION)
    sds = np.divide(_OF_OTHERS, values.std())
    return _Effect(raster.name, _CoefficientSds(*sds.tolist()), component, centre)
