"""What a study leaves out or makes do with, in words."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spatialev.data.rasters import Raster
from spatialev.errors import some
from spatialev.inference.seasonal.network_fit import NetworkFit
from spatialev.inference.seasonal.remarks import count_kinds
from spatialev.study.mapping.fields import RegionalChange, Smoother

# A raster's coast seldom quite matches that of the land, so a share too small for the note to print goes unsaid.
_NEGLIGIBLE_LAND = 0.001
# Enough to name all 19 US regions.
_MOST_NAMED = 20


def record_notes(stations: pd.DataFrame, fits: NetworkFit) -> list[str]:
    """Notes on the records behind the mapped stations' fits."""
    is_mapped = stations["mapped"].to_numpy()
    is_short = ~stations["in_trend"][is_mapped]
    n_short = int(is_short.sum()) if fits.timeline.model.has_trend else 0
    notes = []
    if n_short == is_mapped.sum():
        notes.append(
            "no station spans enough of the period for a trend, so each has the level of its own years; "
            "choose shorter --years or lower --min-span"
        )
    elif n_short:
        notes.append(
            f"stations that span too little of the period for a trend: {n_short:,}. They count toward the level, "
            "and their neighbours' trend brings them to the period"
        )

    counts = count_kinds(fits.table["remarks"].values[is_mapped])
    if counts:
        remarks = ", ".join(f"{kind} at {count:,}" for kind, count in counts.items())
        notes.append(f"stations.csv has a note on these stations: {remarks}")
    return notes


def shortfalls(stations: pd.DataFrame, regions: pd.DataFrame, smoother: Smoother) -> list[str]:
    """Notes on what the maps and the table leave out."""
    notes = []
    unmapped_statuses = stations["status"][~stations["mapped"]]
    for status, count in unmapped_statuses.value_counts().items():
        notes.append(f"stations left out as {status}: {count:,} (stations.csv gives each reason)")
    notes += _sparse_regions(regions, smoother)

    domain = smoother.domain
    used = [domain.sources(name) for name in domain.regions]
    n_in_regions = len(set().union(*used))
    n_outside = len(smoother.sizes) - n_in_regions
    if smoother.is_kriged and n_outside:
        notes.append(f"stations with an estimate that lie in no mapped region: {n_outside:,}")

    uncovered = 1 - np.mean(smoother.sites.complete)
    if uncovered > _NEGLIGIBLE_LAND:
        notes.append(f"{uncovered:.1%} of the land has no value of a covariate, and is neither mapped nor averaged")
    if not smoother.is_kriged:
        notes.append("the grid is mapped cell by cell, without kriging or covariates; changes are means by area")
    return notes


def raster_notes(rasters: list[Raster]) -> list[str]:
    """Notes on the reading of the user's rasters."""
    return [
        f"cells of the covariate {raster.name} with a code such as -9999, taken as having no value: {raster.n_codes:,}"
        for raster in rasters
        if raster.n_codes
    ]


def covariate_notes(smoother: Smoother, is_extrapolated: np.ndarray | None, change: RegionalChange) -> list[str]:
    """Notes on the covariates of a pooled map."""
    if smoother.grids is None or is_extrapolated is None:
        return []
    notes = list(smoother.grids.notes)
    share = np.average(is_extrapolated, weights=smoother.grid.areas)
    if share > _NEGLIGIBLE_LAND:
        notes.append(
            f"{share:.1%} of the land has terrain or covariates beyond those of the gauges around it, so its levels "
            "are extrapolated; see the layer extrapolated"
        )
    if change.pooled is not None and change.pooled.covariates:
        notes.append(f"the change clearly depends on {some(change.pooled.covariates)}, which its map and table use")
    return notes


def _sparse_regions(regions: pd.DataFrame, smoother: Smoother) -> list[str]:
    """Notes on the regions with too few stations."""
    domain = smoother.domain
    least = domain.least
    if domain.borrow and len(smoother.sizes) < least:
        return [_few_stations(smoother)]
    is_region = regions.index.isin(list(domain.layout.regions))
    is_sparse = is_region & (regions["status"] == "too_few_stations")
    sparse = list(regions.index[is_sparse])
    borrowing = [name for name in sparse if name in domain.regions]
    blank = [name for name in sparse if name not in domain.regions]

    notes = []
    has_change = regions["change"].notna().any()
    if borrowing and has_change:
        if len(borrowing) == len(domain.regions):
            notes.append(f"no region has {least} stations in the trend, so only the pooled change is given")
        else:
            how = "mapped with their neighbours' help but not averaged"
            # A standard region without any station is not one of this network's.
            own = [name for name in borrowing if smoother.options.regions or regions["n_stations"][name]]
            if own:
                notes.append(f"regions with fewer than {least} stations in the trend, {how}: {some(own, _MOST_NAMED)}")
    # The standard regions that lie far from a regional network are no loss to it.
    if blank and (smoother.options.regions or not domain.borrow):
        names = some(blank, _MOST_NAMED)
        notes.append(f"regions with fewer than {least} stations, neither mapped nor averaged: {names}")
    return notes


def _few_stations(smoother: Smoother) -> str:
    """The note on a network that has fewer stations than one region needs."""
    note = (
        f"with fewer than {smoother.domain.least} stations, only the land near them is mapped and their trend is "
        "pooled. How fast rain varies from place to place is taken mostly from US experience"
    )
    if smoother.options.covariates and smoother.grids is None:
        note += ", and covariates are not used"
    return note
