"""A network's annual maxima from its files, a few stations at a time, so that a killed run can resume."""

from __future__ import annotations

import json
import operator
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.data.formats import netcdf, parquet, station_lists
from spatialev.data.formats.cf_files import load_dataset, save_dataset
from spatialev.data.maxima_tables import holds_maxima, read_maxima
from spatialev.data.parsing.steps import MINUTES_A_DAY
from spatialev.data.parsing.units import MILLIMETRES, check_units
from spatialev.data.read import read, read_places
from spatialev.data.sources import Source, find_sources
from spatialev.data.step_runs import StepRecord, Stretch, read_part, records_of
from spatialev.data.write import replacing
from spatialev.errors import InputError, some
from spatialev.models.calendars import season_months
from spatialev.models.durations import HOURS_A_DAY, duration_names, minutes_of
from spatialev.options import ReadOptions, options_among
from spatialev.parallel import ParallelMap
from spatialev.study.maxima.extraction import MIN_COVERAGE, Extraction, Months
from spatialev.study.maxima.in_memory import from_depths, warn_of_season
from spatialev.study.options import RunOptions
from spatialev.study.preparation.findings import Finding
from spatialev.study.progress import Progress

# Stations in a batch, which a killed run does not do again.
_BATCH = 16
_PLACE = {"lon": np.nan, "lat": np.nan, "elevation": np.nan, "name": ""}


class Collected(NamedTuple):
    """The maxima of :meth:`Extraction.of_record` by station, the findings on their steps, and the notes on reading."""

    maxima: xr.Dataset
    findings: list[Finding]
    notes: list[str]


class _Located(NamedTuple):
    """Where a stretch's runs lie among those that were saved from one part of the input."""

    step: int
    are_ends: bool
    part: int
    first: int
    stop: int


def is_by_duration(options: RunOptions) -> bool:
    """Whether a run has durations, or a table of maxima that brings its own."""
    return bool(options.durations) or holds_maxima(
        find_sources(options.data), _reading(options), has_one_duration=False
    )


def _reading(options: RunOptions) -> ReadOptions:
    check_units(options.units)
    return options_among(ReadOptions, vars(options))


def collect(
    options: RunOptions,
    work: Path,
    parallel_map: ParallelMap,
    progress: Progress,
    choose: Callable[[list[str]], str] | None = None,
) -> Collected:
    """The maxima of the run's input. Work in progress is kept in the folder ``work``, and is taken up from there.

    Args:
        choose: Picks the one station that is wanted from the names of all.
    """
    sources = find_sources(options.data)
    reading = _reading(options)
    notes: Counter[str] = Counter()
    given_places = [] if options.stations is None else read_places(options.stations, reading, notes)
    findings: list[Finding] = []
    services: dict[str, str] = {}
    if holds_maxima(sources, reading, has_one_duration=len(options.durations) == 1):
        maxima, places = _published(sources, options, notes)
        if choose:
            maxima = maxima.sel(station=[choose(list(maxima["station"].values))])
            maxima = (
                maxima if options.durations else maxima.isel(duration=maxima["depth"].count(["station", "year"]) > 0)
            )
    else:
        # A day is always taken, since through it daily gauges inform the shorter durations.
        has_day = MINUTES_A_DAY in minutes_of(options.durations)
        extraction = Extraction(
            durations=sorted([*options.durations, *([] if has_day else [float(HOURS_A_DAY)])]),
            months=season_months(options.season),
            min_coverage=MIN_COVERAGE if options.min_coverage is None else options.min_coverage,
            day_ends=options.day_ends,
            screen=options.screen,
            keep=options.keep,
        )
        if any(source.read(4) in netcdf.MAGIC for source in sources):
            jobs, places = _grid_jobs(options, extraction, notes, choose)
        else:
            located, places, services = _encode(sources, reading, work, parallel_map, progress, notes)
            if choose:
                located = {name: located[name] for name in [choose(sorted(located))]}
            jobs = [partial(_of_gauges, extraction, reading, work, batch) for batch in _in_batches(located)]
        maxima, findings = _extract(jobs, work, parallel_map, progress, notes)
        maxima = _of_wanted(maxima, options)

    placed = station_lists.attach_places(maxima["depth"], places + given_places, notes, services)
    n_stations = maxima.sizes["station"]
    coordinates = {
        name: placed[name].values if name in placed.coords else [blank] * n_stations for name, blank in _PLACE.items()
    }
    maxima = maxima.assign_coords({name: ("station", values) for name, values in coordinates.items()})
    return Collected(maxima, findings, [f"{why}: {count:,}" for why, count in sorted(notes.items()) if count > 0])


def _published(
    sources: list[Source], options: RunOptions, notes: Counter[str]
) -> tuple[xr.Dataset, list[pd.DataFrame]]:
    if options.min_coverage is not None:
        raise InputError("min_coverage has no effect on a table of annual maxima")
    warn_of_season(season_months(options.season))
    only_duration = options.durations[0] if len(options.durations) == 1 else None
    depth, places = read_maxima(sources, _reading(options), notes, only_duration)
    return from_depths(depth, list(options.durations)), places


def _encode(
    sources: list[Source],
    options: ReadOptions,
    work: Path,
    parallel_map: ParallelMap,
    progress: Progress,
    notes: Counter[str],
) -> tuple[dict[str, list[_Located]], list[pd.DataFrame], dict[str, str]]:
    """Read each part of the input once, and save its runs. Gives where each station's lie, places and services."""
    parts = [part for source in sources for part in parquet.split(source)]
    progress.stage("Reading values", len(parts))
    waiting = [number for number in range(len(parts)) if not (work / f"part-{number}.json").exists()]
    if len(waiting) < len(parts):
        progress.note(f"resuming: {len(parts) - len(waiting)} of {len(parts)} parts were read by an earlier run")
        progress.advance(len(parts) - len(waiting))
    read_parts = parallel_map(partial(read_part, options), (parts[number] for number in waiting))
    for number, part in zip(waiting, read_parts, strict=True):
        with replacing(work / f"part-{number}.npy") as temporary, temporary.open("wb") as file:
            np.save(file, np.concatenate([np.empty((0, 3)), *(stretch.runs for stretch in part.stretches)]))
        index = part._asdict() | {
            "stretches": [(*stretch[:3], len(stretch.runs)) for stretch in part.stretches],
            "places": [table.to_dict("split") for table in part.places],
        }
        with replacing(work / f"part-{number}.json") as temporary:
            temporary.write_text(json.dumps(index))
        progress.advance()

    located: dict[str, list[_Located]] = defaultdict(list)
    places, passed = [], []
    services: dict[str, str] = {}
    for number in range(len(parts)):
        index = json.loads((work / f"part-{number}.json").read_text())
        first = 0
        for station, step, are_ends, n_runs in index["stretches"]:
            located[station].append(_Located(step, are_ends, number, first, first + n_runs))
            first += n_runs
        places += [pd.DataFrame(**table) for table in index["places"]]
        passed += index["passed"]
        notes.update(index["notes"])
        shared = [name for name, service in index["services"].items() if services.setdefault(name, service) != service]
        if shared:
            raise InputError(f"two weather services each have a station {some(shared)}; give one of them another id")
    if not located:
        raise InputError("; ".join(passed[:3]) or f"{some(source.name for source in sources)}: no values of rain")
    notes.update(f"passed over: {why}" for why in passed)
    return located, places, services


def _in_batches(located: dict[str, list[_Located]]) -> Iterator[dict[str, list[_Located]]]:
    stations = sorted(located)
    for first in range(0, len(stations), _BATCH):
        yield {station: located[station] for station in stations[first : first + _BATCH]}


def _of_gauges(
    extraction: Extraction, options: ReadOptions, work: Path, batch: dict[str, list[_Located]]
) -> xr.Dataset:
    """The maxima of some gauges, of which one at a time is in memory."""
    notes: Counter[str] = Counter()
    by_station, findings = {}, []
    for station, located in batch.items():
        stretches = []
        for step, are_ends, part, first, stop in located:
            runs = np.array(np.load(work / f"part-{part}.npy", mmap_mode="r")[first:stop])
            stretches.append(Stretch(station, step, are_ends, runs))
        by_station[station], found = extraction.of_station(station, records_of(stretches, options, notes), notes)
        findings += found
    return _as_batch(by_station, findings, notes)


def _as_batch(by_station: dict[str, xr.Dataset], findings: list[Finding], notes: Counter[str]) -> xr.Dataset:
    stations = pd.Index(list(by_station), dtype=object, name="station")
    batch = xr.concat(list(by_station.values()), stations, join="outer")
    return batch.assign_attrs(findings=json.dumps(findings), notes=json.dumps(notes))


def _grid_jobs(
    options: RunOptions, extraction: Extraction, notes: Counter[str], choose: Callable[[list[str]], str] | None
) -> tuple[list[partial[xr.Dataset]], list[pd.DataFrame]]:
    """The jobs that take the maxima of NetCDF files, whose values stay in them till then, and the cells' places."""
    keywords: dict[str, Any] = options.for_read() | {"stations": None, "day_ends": ReadOptions.day_ends}
    try:
        rain = read(options.data, **keywords, step="native")
    except InputError as error:
        if "holds daily values" not in str(error):
            raise
        rain = read(options.data, **keywords)
    if rain.attrs["units"] != MILLIMETRES:
        raise InputError("only rain is analysed by duration, and the units of these values are not those of rain")
    if choose:
        rain = rain.sel(station=[choose(list(rain["station"].values))])
    for note in rain.attrs["notes"]:
        why, _, count = note.rpartition(": ")
        notes[why] += int(count.replace(",", "")) if count[:1].isdigit() else 1
    known = [name for name in _PLACE if name in rain.coords]
    places = pd.DataFrame(_PLACE | {name: rain[name].values for name in known}, rain["station"].values.astype(object))
    batches = (rain.isel(station=slice(first, first + _BATCH)) for first in range(0, len(places), _BATCH))
    return [partial(_of_cells, extraction, batch) for batch in batches], [places.assign(is_unread=False)]


def _of_cells(extraction: Extraction, rain: xr.DataArray) -> xr.Dataset:
    step = int(rain.attrs.get("step_minutes", MINUTES_A_DAY))
    # A day has the date on which it begins, and a shorter step the time at which it ends.
    starts = rain.indexes["time"] - pd.Timedelta(minutes=step % MINUTES_A_DAY).to_pytimedelta()
    months = Months.of_dates(starts)
    notes: Counter[str] = Counter()
    by_station = {}
    for name, values in zip(rain["station"].values, rain.values, strict=True):
        record = StepRecord(values, step, start=60 * starts[0].hour + starts[0].minute)
        by_station[str(name)] = extraction.of_record(record, months, notes)
    return _as_batch(by_station, [], notes).assign_attrs(gridded=int(rain.attrs.get("gridded", 0)))


def _extract(
    jobs: Sequence[partial[xr.Dataset]], work: Path, parallel_map: ParallelMap, progress: Progress, notes: Counter[str]
) -> tuple[xr.Dataset, list[Finding]]:
    """The batches' maxima joined, and their findings. Those that are saved are not taken again."""
    progress.stage("Taking annual maxima", len(jobs))
    paths = [work / f"maxima-{number}.nc" for number in range(len(jobs))]
    waiting = [number for number, path in enumerate(paths) if not path.exists()]
    progress.advance(len(jobs) - len(waiting))
    for number, batch in zip(waiting, parallel_map(operator.call, (jobs[k] for k in waiting)), strict=True):
        save_dataset(batch, paths[number])
        progress.advance()

    batches = [load_dataset(path) for path in paths]
    findings = []
    for batch in batches:
        findings += [Finding(*each) for each in json.loads(batch.attrs.pop("findings"))]
        notes.update(json.loads(batch.attrs.pop("notes")))
    maxima = xr.concat(batches, "station", join="outer")
    return maxima.assign_coords(station=maxima["station"].values.astype(object)), findings


def _of_wanted(maxima: xr.Dataset, options: RunOptions) -> xr.Dataset:
    """The maxima of the run's years and durations, and of a day too if only that brings in the daily gauges."""
    if options.years:
        maxima = maxima.sel(year=slice(*options.years))
    has_value = maxima["depth"].notnull()
    years = maxima["year"].values[has_value.any(["station", "duration"])]
    if not years.size:
        raise InputError(
            "no station has a year with enough values; lower --min-coverage, or choose --season or --years"
        )
    is_wanted = np.isin(maxima["duration"].values, options.durations)
    is_lacking = is_wanted & ~has_value.any(["station", "year"]).values
    if is_lacking.any():
        lacking = duration_names(maxima["duration"].values[is_lacking])
        finest = duration_names([float(maxima["step"].min()) / 60])
        raise InputError(f"no gauge has a step that {lacking} is a multiple of; the finest is {finest}")
    brings_gauges = has_value.any(["duration", "year"]).sum() > has_value[:, is_wanted].any(["duration", "year"]).sum()
    maxima = maxima if brings_gauges else maxima.isel(duration=is_wanted)
    return maxima.reindex(year=range(years[0], years[-1] + 1))
