"""Many gauge files as one network: in memory if it is small, otherwise as an index of where each station lies."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.data import limits
from spatialev.data.formats import parquet
from spatialev.data.formats.detect import contents
from spatialev.data.lazy import SLAB_VALUES, Loader, Slabs, lazy_network
from spatialev.data.native import native_network
from spatialev.data.parsing.observations import NotData, Observations, day_range, place
from spatialev.data.parsing.steps import SHORT_DAYS, SUMMED, Steps
from spatialev.data.sources import Source
from spatialev.errors import InputError, some
from spatialev.options import ReadOptions
from spatialev.parallel import in_threads

# With more rows, the values stay in their files. A row takes about 14 bytes, so these are under 1 GB.
_ROWS_IN_MEMORY = 60_000_000
# Stations are fitted 256 at a time. A file with more than that would be read again for each of several batches.
_NARROW = 256


@dataclass(frozen=True, eq=False)
class Entry:
    """What one file, or one part of it, holds.

    Attributes:
        source: The file, from which the values can be read again.
        ids: Its stations.
        span: Its first and last day, counted from 1970-01-01; None if it has no rows in the years asked for.
        pieces: Its values; None once they have been let go.
    """

    source: Source
    ids: frozenset[str]
    span: tuple[int, int] | None
    pieces: list[Observations] | None


@dataclass(eq=False)
class Gauges:
    """The daily values that have been read so far.

    Attributes:
        options: How the files are read.
        entries: One for each file, or part of one, that has observations.
        places: The station tables that were found among the files.
        passed: Why other files were passed over.
        kinds: The first file of each kind, by its units and whether it holds annual peaks. A network has one kind.
        services: The weather service of each station that has one.
        loose_ends: Sub-daily values of days that another file may complete.
        labels: Those of the files' values.
    """

    options: ReadOptions
    entries: list[Entry] = field(default_factory=list)
    places: list[pd.DataFrame] = field(default_factory=list)
    passed: list[str] = field(default_factory=list)
    kinds: dict[tuple[str, bool], str] = field(default_factory=dict)
    services: dict[str, str] = field(default_factory=dict)
    loose_ends: list[Steps] = field(default_factory=list)
    labels: set[str] = field(default_factory=set)
    _are_ends: dict[str, bool] = field(default_factory=dict)

    @classmethod
    def scan(cls, sources: list[Source], options: ReadOptions, notes: Counter[str], lazy: bool) -> Gauges:
        """Read and check every file once. Values are kept until they are too many, or not at all if ``lazy``."""
        gauges = cls(options)
        parts = [part for source in sources for part in parquet.split(source)]
        read_part = partial(_read_file, options)
        n_rows = 0
        # The generator has no name, so that an error closes it at once and stops its threads.
        for source, found in zip(parts, in_threads(read_part, parts), strict=True):
            notes.update(found.notes)
            gauges.passed += found.passed
            gauges.places += found.places
            if not found.pieces:
                continue
            n_rows += sum(piece.day.size for piece in found.pieces)
            limits.check("rows", n_rows, "the input")
            if n_rows > _ROWS_IN_MEMORY and not lazy:
                gauges.entries = [replace(entry, pieces=None) for entry in gauges.entries]
                lazy = True
            gauges._add(source, found.pieces, notes, keep=not lazy)
        if len(gauges.loose_ends) > 1:
            gauges._join_loose_ends(notes)
        return gauges

    def at_native_step(self, sources: list[Source], notes: Counter[str]) -> xr.DataArray | None:
        """The sub-daily values of these files, as they are; None if none of them has any."""
        pieces = []
        for found in in_threads(partial(_read_file, self.options, by_day=False), sources):
            notes.update(found.notes)
            self.passed += found.passed
            self.places += found.places
            pieces += found.pieces
        if not any(piece.steps for piece in pieces):
            return None
        for piece in pieces:
            self.add_stations(piece)
            # No days are made.
            notes.update({words: n for words, n in piece.notes.items() if words != SHORT_DAYS and SUMMED not in words})
        return native_network(pieces, self.options, notes)

    def _join_loose_ends(self, notes: Counter[str]) -> None:
        """Add the days whose steps lie in two files."""
        units, _ = self._only_kind()
        joined = Observations.of_steps(Steps.joined(self.loose_ends), units, Counter())
        # Each was counted as short in both its files.
        notes[SHORT_DAYS] -= sum(len(part.sums()) for part in self.loose_ends) - int(np.isnan(joined.value).sum())
        piece = replace(joined.within(self.options.years), notes=Counter(), steps=None)
        self._add(self.entries[-1].source, [piece], notes, keep=True)

    def _add(self, source: Source, pieces: list[Observations], notes: Counter[str], *, keep: bool) -> None:
        """Enter a file's observations in the index, with their values if ``keep``."""
        ids: set[str] = set()
        ends = []
        for piece in pieces:
            notes.update(piece.notes)
            self.kinds.setdefault((piece.units, piece.annual), piece.source)
            self.labels.add(piece.label)
            self.add_stations(piece)
            if piece.steps is not None and len(piece.steps.rows):
                self.loose_ends.append(piece.steps)
            ids.update(piece.ids)
            if piece.day.size:
                ends += [int(piece.day.min()), int(piece.day.max())]
        span = (min(ends), max(ends)) if ends else None
        entry = Entry(source=source, ids=frozenset(ids), span=span, pieces=pieces if keep else None)
        self.entries.append(entry)

    def add_stations(self, piece: Observations) -> None:
        """Keep what a piece says of its stations. Refuse an id of two services, or times of two kinds."""
        if piece.places is not None:
            self.places.append(piece.places.assign(service=piece.service) if piece.service else piece.places)
        for name in piece.ids:
            if piece.steps and self._are_ends.setdefault(name, piece.steps.are_ends) != piece.steps.are_ends:
                raise InputError(
                    f"{piece.source}: the times of {name} seem to start their steps in one file and to end them in "
                    "another; give --stamps start or end"
                )
            if piece.service and self.services.setdefault(name, piece.service) != piece.service:
                raise InputError(
                    f"{piece.source}: {piece.service} and {self.services[name]} each have a station {name}. Convert "
                    "one of them to a table and give it another id"
                )

    def network(self, notes: Counter[str]) -> xr.DataArray:
        """The values as ``(station, time)``, with the stations in order of their ids."""
        units, is_annual = self._only_kind()
        first_day, last_day = self._day_range()
        n_years = (last_day - first_day) / 365.25
        limits.check("years", n_years, "the input", "look for a mistyped year, or give --years")
        names = set().union(*(entry.ids for entry in self.entries))
        ids = pd.Index(sorted(names), dtype=object)
        n_stations = len(ids)
        limits.check("stations", n_stations, "the input")

        dates = np.arange(first_day, last_day + 1).astype("datetime64[D]")
        n_days = len(dates)
        # pandas has no unit of days, and its nanoseconds reach only from 1677 to 2262.
        coordinates = {"station": ids.to_numpy(), "time": dates.astype("datetime64[s]")}
        attributes = {"units": units, "annual": int(is_annual)}
        if len(self.labels) == 1 and any(self.labels):
            (attributes["label"],) = self.labels
        reader = _Reader(entries=self.entries, options=self.options, ids=ids, first_day=first_day, n_days=n_days)

        has_values = self.entries[0].pieces is not None
        # A cell of the array takes 8 bytes, so twice as many cells as rows take about the same memory.
        if has_values and n_stations * n_days <= 2 * _ROWS_IN_MEMORY:
            values = reader(np.arange(n_stations), notes)
            return xr.DataArray(values, coordinates, dims=("station", "time"), name="rain", attrs=attributes)

        load: Loader = reader
        most_in_a_file = max(len(entry.ids) for entry in self.entries)
        if most_in_a_file > _NARROW:
            # Files that hold all stations for a few days each must be read again for every slab, so slabs are large.
            slab_size = max(SLAB_VALUES // n_days, 1)
            load = Slabs(reader, count=n_stations, size=slab_size)
        return lazy_network(load, coordinates, attributes)

    def _only_kind(self) -> tuple[str, bool]:
        """The units, and whether the values are annual peaks. The files must agree in both."""
        if len(self.kinds) > 1:
            differences = []
            for (units, is_annual), name in self.kinds.items():
                what = "annual peaks" if is_annual else "daily values"
                differences.append(f"{name} has {what} in {units or 'unknown units'}")
            raise InputError(f"the files differ: {some(differences)}. Give --units, or read them apart")
        return next(iter(self.kinds))

    def _day_range(self) -> tuple[int, int]:
        """The first and last day of the years asked for, or else of the data, counted from 1970-01-01."""
        years = self.options.years
        spans = [entry.span for entry in self.entries if entry.span]
        if not spans:
            names = dict.fromkeys(entry.source.name for entry in self.entries)
            message = f"{some(names)}: no daily values"
            if years:
                first, last = years
                message += f" in {first}:{last}"
            raise InputError(message)
        if years:
            return day_range(years)
        return int(np.min(spans)), int(np.max(spans))


@dataclass(frozen=True, eq=False)
class _Reader:
    """A ``Loader`` of gauges. It reads again the files whose values were let go."""

    entries: list[Entry]
    options: ReadOptions
    ids: pd.Index
    first_day: int
    n_days: int

    def only(self, stations: np.ndarray) -> _Reader:
        """The reader with just the files of the stations at these positions."""
        wanted = frozenset(self.ids[stations])
        return replace(self, entries=[entry for entry in self.entries if not entry.ids.isdisjoint(wanted)])

    def __call__(self, stations: np.ndarray, notes: Counter[str] | None = None) -> np.ndarray:
        """The values ``(stations, days)`` at these positions in ``ids``. Days given twice are counted in ``notes``."""
        if notes is None:
            notes = Counter()
        ids = self.ids[stations]
        wanted = frozenset(ids)
        values = _all_missing(len(stations), self.n_days)
        for entry in self.entries:
            if entry.ids.isdisjoint(wanted):
                continue
            for piece in entry.pieces or _read_file(self.options, entry.source).pieces:
                place(values, ids, self.first_day, piece, self.options.duplicates, notes)
        return values


def _all_missing(n_stations: int, n_days: int) -> np.ndarray:
    """An array of NaN. Fresh memory is slow to come by, so every core fills a part."""
    values = np.empty((n_stations, n_days))
    parts = np.array_split(values, 1 + n_stations // _NARROW)
    list(in_threads(lambda part: part.fill(np.nan), parts))
    return values


class _FileContents(NamedTuple):
    """A file's observations and station tables, or the reason that it was passed over; and the notes on reading it."""

    pieces: list[Observations]
    places: list[pd.DataFrame]
    passed: list[str]
    notes: Counter[str]


def _read_file(options: ReadOptions, source: Source, *, by_day: bool = True) -> _FileContents:
    """What a file holds in the years asked for. One without data is an error only if the user named it."""
    found = _FileContents(pieces=[], places=[], passed=[], notes=Counter())
    try:
        for each in contents(source, options, found.notes):
            if isinstance(each, Observations):
                steps = each.steps and each.steps.loose_ends()
                found.pieces.append(replace(each, steps=steps).within(options.years) if by_day else each)
            else:
                found.places.append(each)
    except NotData as error:
        if source.named:
            raise InputError(str(error)) from None
        return _FileContents(pieces=[], places=[], passed=[str(error)], notes=Counter())
    return found
