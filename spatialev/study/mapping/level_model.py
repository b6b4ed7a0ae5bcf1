"""The terms of the index, the growth and the shape, with the priors of their coefficients.

The standard deviations are about those that REML finds over the contiguous US. Those of a named component are only
where it starts.
"""

from __future__ import annotations

import numpy as np

from spatialev.data.rasters import Raster
from spatialev.spatial.cokriging.terms import Term
from spatialev.study.covariates import terrain
from spatialev.study.covariates.elevation import ELEVATION
from spatialev.study.covariates.grids import CovariateGrids, is_precipitation
from spatialev.study.mapping.growth_curve import GROWTH, INDEX, SHAPE

# How far a gauge stands above the elevation grid, in metres.
GAUGE_HEIGHT = "height above the grid"
# In km: a gauge's own site, its district, and the climate of a part of a continent.
SITE_KM = 5.0
DISTRICT_KM = 60.0
CLIMATE_KM = 1000.0

# For each of the terrain's covariates, the standard deviations of its coefficient: in the index everywhere, in the
# index from place to place, in the log growth, and in the shape.
_OF_TERRAIN = {
    ELEVATION: (4e-4, 0, 6e-5, 2e-5),
    terrain.NEAR_RELIEF: (7e-4, 3.5e-4, 1.5e-4, 3e-5),
    terrain.FAR_RELIEF: (7e-4, 2.5e-4, 1.5e-4, 5e-5),
    terrain.RUGGEDNESS: (0.02, 0.007, 0.006, 0.001),
    **dict.fromkeys(terrain.NEAR_SLOPES, (0.005, 0.013, 0.003, 0.001)),
    **dict.fromkeys(terrain.FAR_SLOPES, (0.02, 0.025, 0.018, 0.006)),
}
# Likewise for the log of a mean precipitation, of which the 2-year rain is about this power.
_OF_PRECIPITATION = (0.2, 0.07, 0.2, 0.07)
_POWER_OF_PRECIPITATION = 0.6
# Likewise for one standard deviation of any other covariate over the land.
_OF_OTHERS = (0.3, 0.04, 0.07, 0.02)


def level_terms(grids: CovariateGrids, *, is_rain: bool, has_heights: bool) -> list[Term]:
    """The terms of the three fields.

    Args:
        is_rain: Whether the values are, so that a mean precipitation is known to raise them.
        has_heights: Whether the stations have the covariate ``GAUGE_HEIGHT``.
    """
    # Without the terrain, what it does to a district is left to chance.
    district_sd = 0.025 if grids.terrain else 0.06
    terms = [
        Term(INDEX, 0.02, SITE_KM, component="index, site"),
        Term(INDEX, district_sd, DISTRICT_KM, component="index, district"),
        Term(INDEX, 0.25, CLIMATE_KM, component="index, climate"),
        Term(GROWTH, 0.02, SITE_KM, component="growth, site and district"),
        Term(GROWTH, 0.02, DISTRICT_KM, component="growth, site and district"),
        Term(GROWTH, 0.09, CLIMATE_KM, component="growth, climate"),
        Term(SHAPE, 0.025, CLIMATE_KM, component="shape"),
    ]
    for raster in grids.terrain:
        terms += _terms_of(raster.name, _OF_TERRAIN[raster.name], "index, terrain")
    if grids.terrain:
        # In rugged ground, sites differ more than any covariate can tell.
        for range_km in (SITE_KM, DISTRICT_KM):
            terms.append(Term(INDEX, 0.007, range_km, terrain.RUGGEDNESS, "index, rugged ground"))
    if has_heights:
        terms.append(Term(INDEX, 4e-4, covariate=GAUGE_HEIGHT))
    for raster in grids.given:
        terms += _terms_of_given(raster, is_rain)
    return terms


def _terms_of_given(raster: Raster, is_rain: bool) -> list[Term]:
    """The terms of one of the user's covariates. One that does not vary has none."""
    values = raster.values[np.isfinite(raster.values)].astype(float)
    if not values.size or not np.ptp(values):
        return []
    component = f"index, covariate {raster.name}"
    if is_rain and is_precipitation(raster.name) and np.abs(values).max() < 20:
        return _terms_of(raster.name, _OF_PRECIPITATION, component, values.mean(), _POWER_OF_PRECIPITATION)
    sds = tuple(np.divide(_OF_OTHERS, values.std()).tolist())
    return _terms_of(raster.name, sds, component, values.mean())


def _terms_of(name: str, sds: tuple[float, ...], component: str, centre: float = 0, mean: float = 0) -> list[Term]:
    everywhere, varying, of_growth, of_shape = sds
    terms = [
        Term(INDEX, everywhere, covariate=name, centre=centre, mean=mean),
        Term(INDEX, varying, CLIMATE_KM, name, component, centre),
        Term(GROWTH, of_growth, covariate=name, centre=centre),
        Term(SHAPE, of_shape, covariate=name, centre=centre),
    ]
    return [term for term in terms if term.sd]
