"""The ratio of the return levels of two studies: the second over the first."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from spatialev.errors import InputError
from spatialev.study.analysis import MapLayer, maps_of
from spatialev.study.comparison.apart import compare_apart
from spatialev.study.comparison.compared import ComparedStudy, Comparison
from spatialev.study.comparison.paired import compare_paired
from spatialev.study.mapping.notes import shortfalls
from spatialev.study.mapping.station_selection import check_mapped
from spatialev.study.storage.study import Study
from spatialev.study.with_input import StudyWithInput

# Coordinates that were rounded to four decimals, about 10 m, are still those of the same station.
_SAME_PLACE_DEGREES = 1e-4


def compare_studies(first: Study, second: Study, names: tuple[str, str], period: float | None = None) -> Study:
    """The comparison that :func:`spatialev.compare` saves. ``names`` stand for the studies in titles and messages."""
    period = period or first.options.period
    a, b = _on_common_years(first, second, names, period)
    _check_comparable(a, b)
    is_paired = _have_same_stations(first, second)
    comparison = compare_paired(a, b) if is_paired else compare_apart(a, b, period)
    smoother = comparison.smoother
    log_ratio = comparison.log_ratio
    check_mapped(smoother, log_ratio.mean)

    layers = {
        "ratio": MapLayer(np.exp(log_ratio.mean), f"{period:g}-year level of {b.name} over that of {a.name}"),
        "log_ratio_rmspe": MapLayer(log_ratio.rmspe, "root mean square prediction error of the log ratio"),
    }
    record = _record(a, b, comparison, period, is_paired=is_paired)
    return Study(
        stations=comparison.stations,
        regions=comparison.regions,
        maps=maps_of(smoother.grid, layers),
        layout=smoother.domain.layout,
        record=record,
    )


def _on_common_years(
    first: Study, second: Study, names: tuple[str, str], period: float
) -> tuple[ComparedStudy, ComparedStudy]:
    """Both studies with influences over the years of either, so that storms which both saw cancel."""
    first_source, second_source = StudyWithInput(first), StudyWithInput(second)
    years = np.union1d(first_source.fits.timeline.days.years, second_source.fits.timeline.days.years)

    def on_years(name: str, source: StudyWithInput) -> ComparedStudy:
        log_level = source.log_level(period)
        own_columns = np.searchsorted(years, source.fits.timeline.days.years)
        influence = np.zeros((len(log_level.value), len(years)))
        influence[:, own_columns] = log_level.influence
        return ComparedStudy(name, source, replace(log_level, influence=influence))

    first_name, second_name = names
    return on_years(first_name, first_source), on_years(second_name, second_source)


def _check_comparable(a: ComparedStudy, b: ComparedStudy) -> None:
    first, second = a.study.record, b.study.record
    if first["fingerprint"] == second["fingerprint"]:
        raise InputError(f"{a.name} and {b.name} hold the same station fits, so there is nothing to compare")
    if first["units"] != second["units"]:
        units = " and ".join(record["units"] or "unknown units" for record in (first, second))
        raise InputError(f"the studies are in {units}; run both with --units")


def _have_same_stations(first: Study, second: Study) -> bool:
    """Whether both list the same stations, in the same order and at the same places."""
    if not first.stations.index.equals(second.stations.index):
        return False
    places = first.stations[["lon", "lat"]]
    other_places = second.stations[["lon", "lat"]]
    return bool(np.allclose(places, other_places, atol=_SAME_PLACE_DEGREES, equal_nan=True))


def _record(
    a: ComparedStudy, b: ComparedStudy, comparison: Comparison, period: float, *, is_paired: bool
) -> dict[str, Any]:
    """The content of the comparison's ``run.json``."""
    first, second = a.study.options, b.study.options
    labels = [options.label for options in (first, second) if options.label]
    label = "; ".join(dict.fromkeys(labels))

    notes = shortfalls(comparison.stations, comparison.regions, comparison.smoother)
    for name in ("season", "duration"):
        if getattr(first, name) != getattr(second, name):
            notes.append(f"the studies differ in their {name}")
    if not is_paired:
        notes.append("the studies have different stations, so the ratio also holds the errors of both maps")
    return {
        "kind": "compare",
        "options": replace(first, period=period, label=label).as_dict(),
        "studies": [_description(a), _description(b)],
        "paired": is_paired,
        "units": a.study.record["units"],
        "mapping": comparison.smoother.mapping,
        "notes": notes,
    }


def _description(compared: ComparedStudy) -> dict[str, Any]:
    facts = {key: compared.study.record[key] for key in ("years", "model", "fingerprint")}
    return {"name": compared.name} | facts
