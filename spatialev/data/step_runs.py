"""Gauges' rain at its own step, run-length encoded, so that a network passes through memory a file at a time.

Nineteen hours in twenty are dry, so the runs of equal values take a small part of the room that the hours do.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.data import limits
from spatialev.data.formats.detect import contents
from spatialev.data.parsing.observations import NotData, Observations
from spatialev.data.parsing.steps import MINUTES_A_DAY, SHORT_DAYS, SUMMED
from spatialev.data.parsing.units import MILLIMETRES
from spatialev.data.sources import Source
from spatialev.errors import InputError
from spatialev.options import ReadOptions


class Stretch(NamedTuple):
    """One station's values in one part of the input.

    Attributes:
        step: In minutes.
        are_ends: Whether that part's times were taken for the ends of their steps.
        runs: ``(runs, 3)``: when each begins, in minutes since 1970; its number of steps; and the value of each.
    """

    station: str
    step: int
    are_ends: bool
    runs: np.ndarray


class Part(NamedTuple):
    """What a file, or a run of its row groups, holds.

    Attributes:
        services: The weather service of each station that has one.
        passed: Why the file was passed over, if it was.
    """

    stretches: list[Stretch]
    places: list[pd.DataFrame]
    services: dict[str, str]
    notes: Counter[str]
    passed: list[str]


class StepRecord(NamedTuple):
    """One station's rain in mm at every step from its first to its last, with NaN where missing.

    Attributes:
        step: In minutes.
        start: When the first step begins, in minutes since 1970.
    """

    values: np.ndarray
    step: int
    start: int

    def time_of(self, position: int) -> str:
        """When a step begins."""
        return str(np.datetime64(self.start + int(position) * self.step, "m")).replace("T", " ")


def read_part(options: ReadOptions, source: Source) -> Part:
    """The stretches of daily or sub-daily rain in a file. One without data is an error only if the user named it."""
    part = Part([], [], {}, Counter(), [])
    try:
        for found in contents(source, options, part.notes):
            if not isinstance(found, Observations):
                part.places.append(found)
                continue
            part.stretches.extend(_stretches_of(found))
            # No days are made.
            part.notes.update({why: n for why, n in found.notes.items() if why != SHORT_DAYS and SUMMED not in why})
            if found.places is not None:
                part.places.append(found.places.assign(service=found.service) if found.service else found.places)
            part.services.update(dict.fromkeys(found.ids if found.service else [], found.service))
    except NotData as error:
        if source.named:
            raise InputError(str(error)) from None
        return Part([], [], {}, Counter(), [str(error)])
    return part


def _stretches_of(found: Observations) -> Iterator[Stretch]:
    if found.annual or found.units != MILLIMETRES:
        what = "annual peaks" if found.annual else f"values in {found.units or 'unknown units'}"
        raise InputError(f"{found.source} has {what}, and only rain is analysed by duration; see --units")
    if found.steps is None:
        station = pd.Categorical.from_codes(found.station, list(found.ids))
        end = (found.day.astype(np.int64) + 1) * MINUTES_A_DAY
        rows = pd.DataFrame({"station": station, "end": end, "length": MINUTES_A_DAY, "value": found.value})
    else:
        rows = found.steps.rows
    are_ends = found.steps is not None and found.steps.are_ends
    for name, own in rows.groupby("station", observed=True):
        step = int(own["length"].iloc[0])
        yield Stretch(str(name), step, are_ends, as_runs(own["end"].to_numpy() - step, own["value"].to_numpy(), step))


def as_runs(start: np.ndarray, value: np.ndarray, step: int) -> np.ndarray:
    """The runs of a :class:`Stretch`, from the start and the value of each step."""
    is_observed = ~np.isnan(value)
    order = np.argsort(start[is_observed], kind="stable")
    start, value = start[is_observed][order], value[is_observed][order]
    goes_on = (np.diff(start) == step) & (np.diff(value) == 0)
    firsts = np.flatnonzero(np.r_[True, ~goes_on][: len(start)])
    return np.column_stack([start[firsts], np.diff(firsts, append=len(start)), value[firsts]])


def records_of(stretches: Sequence[Stretch], options: ReadOptions, notes: Counter[str]) -> list[StepRecord]:
    """One station's stretches joined into a record for each of its steps, the finest first."""
    filled = [stretch for stretch in stretches if len(stretch.runs)]
    steps = sorted({stretch.step for stretch in filled})
    return [_joined([each for each in filled if each.step == step], options, notes) for step in steps]


def _joined(stretches: list[Stretch], options: ReadOptions, notes: Counter[str]) -> StepRecord:
    # A later part of a file may begin at any hour, so only the first shows what its times stand for.
    station, step, are_ends, _ = min(stretches, key=lambda stretch: stretch.runs[0, 0])
    is_sub_daily = step < MINUTES_A_DAY
    shifted = [each.runs + np.array([is_sub_daily * step * (each.are_ends - are_ends), 0, 0]) for each in stretches]
    begins, lengths, run_values = np.concatenate(shifted).T
    start = int(begins.min())
    firsts, offsets = np.divmod(begins.astype(np.int64) - start, step)
    if offsets.any() and is_sub_daily:
        time = np.datetime64(int(begins[offsets.argmax()]), "m")
        raise InputError(f"the steps of {station} do not keep to one clock: see {time}; round the times to the step")
    n_steps = lengths.astype(np.int64)
    length = int((firsts + n_steps).max())
    limits.check("years", length * step / MINUTES_A_DAY / 365.25, station, "look for a mistyped year")

    positions = np.repeat(firsts - (n_steps.cumsum() - n_steps), n_steps) + np.arange(n_steps.sum())
    given = np.repeat(run_values, n_steps)
    record = StepRecord(np.full(length, np.nan), step, start)
    record.values[positions] = given
    clashes = np.unique(positions[~np.isclose(record.values[positions], given, rtol=1e-9, atol=0)])
    if clashes.size:
        if options.duplicates == "error":
            raise InputError(f"{station} has two values for {record.time_of(clashes[0])}; see --duplicates")
        is_clash = np.isin(positions, clashes)
        record.values[clashes] = pd.Series(given[is_clash]).groupby(positions[is_clash]).agg(options.duplicates)
        notes[f"steps given with different values, of which the {options.duplicates} was kept"] += len(clashes)
    return record
