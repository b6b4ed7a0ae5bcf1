"""The regional table: average changes, their errors and their significance."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from spatialev.spatial.domain import Domain
from spatialev.spatial.error_covariance import StationEstimates
from spatialev.spatial.regional_kriging import Average
from spatialev.spatial.regions import WHOLE

COLUMNS = [
    "n_stations", "change", "se", "p_value", "q_value", "stars", "change_independent", "se_independent", "gwa",
    "gwa_se", "lower", "upper", "dof", "stars_independent", "gwa_stars", "gwa_se_independent", "area_km2", "place",
    "status",
]  # fmt: skip
# As in the regional table of Smith (2007), part V.
_STAR_LEVELS = (0.05, 0.01, 0.001)


class MeasuredAverage(NamedTuple):
    """A regional average with its standard error, and the degrees of freedom of that."""

    value: float
    se: float
    dof: float


def stars(p_value: pd.Series) -> pd.Series:
    """The stars of significance: one for 5%, two for 1%, three for 0.1%."""

    def stars_of(p: float) -> str:
        return "".join("*" for level in _STAR_LEVELS if p < level)

    return p_value.map(stars_of)


def measure(average: Average, estimates: StationEstimates) -> MeasuredAverage:
    """An average of the estimates, with an error from both their sampling and the field between the stations."""
    sampling_variance = estimates.variance_of(average.weights)
    total_variance = sampling_variance + average.field_variance
    dof = np.nan
    if sampling_variance > 0:
        # Satterthwaite's approximation. The field's part is taken as known, so it steadies the total.
        dof = estimates.dof_of(average.weights) * (total_variance / sampling_variance) ** 2
    value = float(average.weights @ estimates.value)
    return MeasuredAverage(value, total_variance**0.5, dof)


def measures(averages: Mapping[str, Average], estimates: StationEstimates) -> pd.DataFrame:
    """The ``value``, ``se`` and ``dof`` of each average, indexed by its name."""
    rows = [measure(average, estimates) for average in averages.values()]
    return pd.DataFrame(rows, index=list(averages), columns=list(MeasuredAverage._fields), dtype=float)


def thiessen_averages(domain: Domain) -> dict[str, Average]:
    """Each region's average with Thiessen weights, by which a station counts as the land that is nearest to it."""
    averages = {}
    for name, area in domain.nearest_areas.items():
        averages[name] = Average(weights=area / area.sum(), field_variance=0.0)
    return averages


class RegionalWeights(NamedTuple):
    """The averages over a domain's regions, as weights on its stations.

    Attributes:
        shared: By block kriging, allowing for shared storms.
        published: By block kriging with independent errors.
        by_area: By Thiessen polygons.
    """

    domain: Domain
    shared: Mapping[str, Average]
    published: Mapping[str, Average]
    by_area: Mapping[str, Average]

    def table(self, estimates: StationEstimates) -> pd.DataFrame:
        """The regional table of any estimates at those stations."""
        independent = estimates.independent()
        kriged = measures(self.shared, estimates), measures(self.published, independent)
        return regional_table(
            self.domain, *kriged, measures(self.by_area, estimates), measures(self.by_area, independent)
        )


def regional_table(
    domain: Domain, shared: pd.DataFrame, published: pd.DataFrame, gwa: pd.DataFrame, gwa_published: pd.DataFrame
) -> pd.DataFrame:
    """``regions.csv``, from four tables of :func:`measures`. Regions that those lack are listed without figures.

    Args:
        shared: The kriged averages, allowing for shared storms.
        published: The kriged averages with independent errors.
        gwa: The paper's "geometrically weighted averages", here with Thiessen weights, allowing for shared storms.
        gwa_published: Those with independent errors.
    """
    index = pd.Index([*domain.layout.regions, WHOLE], name="region")
    # Sparse regions may have borrowed enough for their union to have an average, but they have none of their own.
    sparse = [name for name in domain.layout.regions if domain.is_sparse(name)]

    def on_all_rows(table: pd.DataFrame) -> pd.DataFrame:
        return table.drop(sparse, errors="ignore").reindex(index)

    shared = on_all_rows(shared)
    published = on_all_rows(published)
    gwa = on_all_rows(gwa)
    gwa_published = on_all_rows(gwa_published)

    p_value = _p_values(shared)
    # The two-sided 95% interval of Student's t.
    half_width = scipy.stats.t.ppf(0.975, shared["dof"]) * shared["se"]
    n_stations = _station_counts(domain)
    columns = {
        "n_stations": n_stations,
        "change": shared["value"],
        "se": shared["se"],
        "p_value": p_value,
        "q_value": _q_values(p_value),
        "stars": stars(p_value),
        "change_independent": published["value"],
        "se_independent": published["se"],
        "gwa": gwa["value"],
        "gwa_se": gwa["se"],
        "lower": shared["value"] - half_width,
        "upper": shared["value"] + half_width,
        "dof": shared["dof"],
        "stars_independent": stars(_p_values(published)),
        "gwa_stars": stars(_p_values(gwa)),
        "gwa_se_independent": gwa_published["se"],
        "area_km2": {name: round(area.sum()) for name, area in domain.nearest_areas.items()},
        "place": {name: domain.layout.places.get(name, "") for name in index},
        "status": _statuses(domain, sparse, n_stations, shared["value"], has_trend=not gwa.dropna().empty),
    }
    return pd.DataFrame(columns, index)[COLUMNS]


def _p_values(table: pd.DataFrame) -> pd.Series:
    """The two-sided t test of no change, for each row of :func:`measures`."""
    t = (table["value"] / table["se"]).abs()
    return pd.Series(2 * scipy.stats.t.sf(t, table["dof"]), table.index)


def _q_values(p_value: pd.Series) -> pd.Series:
    """Benjamini and Hochberg's false discovery rates over the regions. Their union is one test, and keeps its p."""
    q_value = p_value.copy()
    tested = p_value.drop(WHOLE).dropna()
    if tested.size:
        q_value[tested.index] = scipy.stats.false_discovery_control(tested.to_numpy())
    return q_value


def _station_counts(domain: Domain) -> dict[str, int]:
    """The number of stations in each region. Regions overlap, so their union counts each station once."""
    counts = {name: len(members) for name, members in domain.members.items()}
    averaged = [domain.averaged_from(name) for name in domain.regions]
    counts[WHOLE] = len(set().union(*averaged))
    return counts


def _statuses(
    domain: Domain, sparse: list[str], n_stations: dict[str, int], changes: pd.Series, *, has_trend: bool
) -> dict[str, str]:
    """For each region, ``"estimated"`` or the reason that it has no change."""
    statuses = {}
    for name, change in changes.items():
        if name not in domain.land or name in sparse:
            statuses[name] = "too_few_stations" if n_stations[name] < domain.least else "no_land"
        elif np.isfinite(change):
            statuses[name] = "estimated"
        else:
            statuses[name] = "no_covariate" if has_trend else "no_trend"
    return statuses


def with_effect_per_unit(regions: pd.DataFrame, rise: float) -> pd.DataFrame:
    """The regional table with the change for one unit of a covariate that rose by ``rise`` over the period."""
    # If the covariate fell, the two limits change places.
    limits = regions[["lower", "upper"]] / rise
    return regions.assign(
        per_unit=regions["change"] / rise,
        per_unit_se=regions["se"] / abs(rise),
        per_unit_lower=limits.min(axis=1),
        per_unit_upper=limits.max(axis=1),
    )
