"""CF NetCDF, in one file or many, with each cell as a station. Values are read a slab at a time."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sized

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from spatialev.aliases import Dates
from spatialev.data import limits
from spatialev.data.formats import cf_time
from spatialev.data.formats.cf_cells import Cells
from spatialev.data.formats.cf_parts import Part, describe
from spatialev.data.formats.cf_time import DAY, duration
from spatialev.data.lazy import SLAB_VALUES, Slabs, lazy_network
from spatialev.data.parsing import units
from spatialev.data.parsing.steps import SUMMED
from spatialev.data.sources import Source
from spatialev.errors import InputError, SpatialevWarning
from spatialev.models.calendars import DailyCalendar
from spatialev.options import ReadOptions

MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")

# About 11 m. It is more than 32-bit floats round a coordinate by (1.5e-5 near 360), and much less than a cell.
_SAME_GRID_DEGREES = 1e-4
# The year in which the standard calendar turns from Julian to Gregorian. pandas is Gregorian throughout.
_GREGORIAN_REFORM = 1582


def read_grids(sources: list[Source], options: ReadOptions, notes: Counter[str]) -> xr.DataArray:
    """Daily values ``(station, time)`` from files that follow one another in time, on one grid.

    Sub-daily rain is summed to days that end at ``options.day_ends``. The values stay in the files, so those that
    cannot be rain, or that accumulate, are refused only when they are used.

    Raises:
        InputError: If a file is unreadable or its steps are longer than a day; if the files differ in grid, units,
            step or calendar; if they overlap and ``options.duplicates`` does not settle it; or if they have no whole
            day in ``options.years``.
    """
    parts, step = _series(sources, options, notes)
    if step == DAY:
        if options.day_ends != 24 or options.stamps:
            idle = "stamps" if options.stamps else "day_ends"
            raise InputError(f"{idle} has no effect, since {parts[0].name} holds daily values")
        numbers = [(part.axis.minutes // DAY).astype(np.int64) for part in parts]
    else:
        what = f"{SUMMED} that end at {options.day_ends}:00 (--day-ends), from steps of {duration(step)}"
        ends = _step_ends(parts, step, options, what, notes)
        _check_day_ends(parts[0], int(ends[0][0]), step, options.day_ends)
        # A day has the date on which it ends, so it begins on the date before, unless it ends at 24 o'clock.
        day_begins = 60 * options.day_ends - DAY
        numbers = [(each - day_begins) // step - 1 for each in ends]
    calendar, slots = _placed(parts, numbers, step, options, notes)

    steps_a_day = DAY // step
    used = np.concatenate([each[each >= 0] for each in slots])
    n_steps = np.bincount(used // steps_a_day, minlength=len(calendar))
    is_whole = n_steps == steps_a_day
    if not is_whole.any():
        raise InputError(f"{parts[0].name}: no day has all of its {steps_a_day} sub-daily steps")
    start, stop = _extent(np.flatnonzero(is_whole), len(calendar), options)
    notes["days with a step absent from the files, dropped"] += int(((n_steps > 0) & ~is_whole).sum())
    notes["days absent from the files"] += int((n_steps[start:stop] == 0).sum())

    from_start = []
    for each in slots:
        is_used = (each >= 0) & is_whole[each // steps_a_day]
        from_start.append(np.where(is_used, each - start * steps_a_day, -1))
    cells = Cells(parts, from_start, step, steps_a_day, stop - start, SLAB_VALUES)
    return _network(cells, _time_axis(calendar, start * DAY, DAY, cells.length))


def read_native_steps(sources: list[Source], options: ReadOptions, notes: Counter[str]) -> xr.DataArray:
    """Sub-daily rain ``(station, time)`` in mm per step, on a regular axis that is stamped at the end of each step.

    The attributes are those of :func:`read_grids`, and ``step_minutes``.

    Raises:
        InputError: If the files are daily, and for the reasons of :func:`read_grids`.
    """
    parts, step = _series(sources, options, notes)
    if step == DAY:
        raise InputError(f"{parts[0].name} holds daily values, and has no shorter steps")
    ends = _step_ends(parts, step, options, f"steps of {duration(step)} read", notes)
    # Steps need not begin at midnight. Each belongs to the day, and so to the year, in which it begins.
    past_midnight = int(ends[0][0] % step)
    numbers = [each // step - 1 for each in ends]
    calendar, slots = _placed(parts, numbers, step, options, notes)

    used = np.concatenate([each[each >= 0] for each in slots])
    start, stop = _extent(used, len(calendar) * DAY // step, options)
    notes["steps absent from the files"] += stop - start - len(used)
    from_start = [np.where(each >= 0, each - start, -1) for each in slots]
    cells = Cells(parts, from_start, step, 1, stop - start, SLAB_VALUES)
    time = _time_axis(calendar, (start + 1) * step + past_midnight, step, cells.length)
    return _network(cells, time).assign_attrs(step_minutes=step)


def read_yearly_grid(source: Source, options: ReadOptions) -> xr.DataArray:
    """``(station, year)`` from a file with one step a year."""
    notes: Counter[str] = Counter()
    part = describe(source, options, notes, allow_yearly=True)
    years = pd.Index(part.axis.dates(part.axis.minutes).year)
    if years.has_duplicates:
        repeated = years[years.duplicated()]
        raise InputError(f"{source.name} has two values for the year {repeated[0]}")
    for reason, count in notes.items():
        warnings.warn(f"{reason}: {count}", SpatialevWarning, stacklevel=2)
    values = part.read(rows=slice(None), steps=slice(0, len(years)))
    if part.rain_units is not None:
        values = units.to_millimetres(values, part.rain_units)
    coordinates = _places(part) | {"year": years}
    return xr.DataArray(values, coordinates, dims=("station", "year"), name=part.variable, attrs=part.attributes)


def _series(sources: list[Source], options: ReadOptions, notes: Counter[str]) -> tuple[list[Part], int]:
    """The files, once it is sure that they make one series, and the minutes in its step."""
    parts = [describe(source, options, notes) for source in sources]
    for part in parts[1:]:
        _check_alike(part, parts[0])
    step = cf_time.step_of([part.axis for part in parts])
    for part in parts:
        if part.rain_units is not None:
            cf_time.check_spans(part.axis, step)
        if step < DAY:
            _check_summable(part, options.units)
    return parts, step


def _calendar_of(part: Part) -> str:
    """The name of a file's calendar, the same for all its aliases."""
    return DailyCalendar(1970, 1970, part.axis.calendar).calendar


def _check_alike(part: Part, first: Part) -> None:
    is_same_grid = part.lon.shape == first.lon.shape and np.allclose(
        [part.lon, part.lat], [first.lon, first.lat], rtol=0, atol=_SAME_GRID_DEGREES
    )
    has_same_units = part.attributes["units"] == first.attributes["units"]
    if not is_same_grid or not has_same_units or _calendar_of(part) != _calendar_of(first):
        raise InputError(f"{part.name} and {first.name} differ in grid, units or calendar; read them apart")
    if part.names and first.names and part.names != first.names:
        raise InputError(f"{part.name} and {first.name} differ in the ids of their stations; read them apart")


def _check_summable(part: Part, given_units: str | None) -> None:
    """Refuse sub-daily values unless they are rain, and it is clear whether they are totals or rates."""
    if part.rain_units is None:
        raise InputError(
            f"{part.name} holds sub-daily values of {part.variable}, and only rain is summed to days. "
            "If it is rain, give its --units; otherwise make daily means or extremes first"
        )
    # Over a day, mm and mm/day are the same. Over an hour they are not.
    if given_units is not None and units.is_rate(given_units) != part.is_rate:
        raise InputError(
            f"{part.name}: {part.variable} is in {part.rain_units}, but units says {given_units}, which differs for "
            "sub-daily values; leave out --units, or correct the file"
        )


def _step_ends(parts: list[Part], step: int, options: ReadOptions, what: str, notes: Counter[str]) -> list[np.ndarray]:
    """For each file, the minutes ``(steps,)`` at which its steps end. ``what`` begins the note on them."""
    if options.stamps and all(part.axis.spans is not None for part in parts):
        raise InputError(f"stamps has no effect, since {parts[0].name} has time bounds")
    ends = []
    for part in parts:
        own_ends, how = cf_time.step_ends(part.axis, step, options, is_rate=part.is_rate)
        ends.append(own_ends)
        if (own_ends[0] - ends[0][0]) % step:
            raise InputError(f"the steps of {part.name} and {parts[0].name} end at different times; read them apart")
        notes[f"{what}, {how}"] += len(own_ends)
    return ends


def _check_day_ends(part: Part, end: int, step: int, day_ends: int) -> None:
    """Refuse a day that would end within a step, given the minute at which one of the steps ends."""
    hours = [hour for hour in range(1, 25) if (end - 60 * hour) % step == 0]
    if day_ends in hours:
        return
    choices = ", ".join(map(str, hours))
    remedy = f"--day-ends may be {choices}" if hours else "no step ends on the hour, so sum them to days first"
    raise InputError(f"{part.name}: a day that ends at {day_ends}:00 would split a step of {duration(step)}; {remedy}")


def _placed(
    parts: list[Part], numbers: list[np.ndarray], step: int, options: ReadOptions, notes: Counter[str]
) -> tuple[DailyCalendar, list[np.ndarray]]:
    """The years of a series, and for each file the slots ``(steps,)`` of its steps in them, or -1 for those not used.

    ``numbers`` count each file's steps from the first of 1970-01-01, and slots count from the first of those years.
    """
    first = parts[0]
    steps_a_day = DAY // step
    spans = [part.axis.dates(np.array([own.min(), own.max()]) * step) for part, own in zip(parts, numbers, strict=True)]
    years_present = np.concatenate([span.year for span in spans])
    first_year, last_year = options.years or (int(years_present.min()), int(years_present.max()))
    limits.check("years", last_year - first_year, first.name)
    calendar = DailyCalendar(first_year, last_year, first.axis.calendar)

    slots = []
    for part, own in zip(parts, numbers, strict=True):
        days, day_of_step = np.unique(own // steps_a_day, return_inverse=True)
        position = calendar.locate(part.axis.dates(days * DAY))[day_of_step]
        slots.append(np.where(position >= 0, position * steps_a_day + own % steps_a_day, -1))
        _refuse_repeats(part, own, step)
    if all(each.max() < 0 for each in slots):
        raise InputError(f"{first.name}: no daily values in {first_year}:{last_year}")
    _settle_overlaps(parts, slots, step, options.duplicates, notes)
    return calendar, slots


def _refuse_repeats(part: Part, numbers: np.ndarray, step: int) -> None:
    """Refuse two stamps that fall on one day or step, though they are some hours apart."""
    is_repeat = pd.Index(numbers).duplicated()
    if is_repeat.any():
        when = part.axis.label(part.axis.minutes[is_repeat.argmax()], step)
        raise InputError(f"{part.name} has two values for {when}")


def _settle_overlaps(parts: list[Part], slots: list[np.ndarray], step: int, rule: str, notes: Counter[str]) -> None:
    """Leave each slot to one file, by setting it to -1 in the others."""
    owner = np.full(max(each.max() for each in slots) + 1, -1)
    noun = "days" if step == DAY else "steps"
    # The file that comes to a slot first keeps it.
    order = list(range(len(parts)))
    if rule == "last":
        order.reverse()
    for index in order:
        part, own = parts[index], slots[index]
        is_taken = (own >= 0) & (owner[own] >= 0)
        if is_taken.any():
            if rule not in ("first", "last"):
                clash = int(is_taken.argmax())
                other = parts[owner[own[clash]]]
                when = part.axis.label(part.axis.minutes[clash], step)
                raise InputError(
                    f"{part.name} and {other.name} both have {when}. "
                    "Give one run of one model, or --duplicates first or last"
                )
            notes[f"{noun} in more than one file, of which the {rule} was kept"] += int(is_taken.sum())
            own[is_taken] = -1
        owner[own[own >= 0]] = index


def _extent(present: np.ndarray, length: int, options: ReadOptions) -> tuple[int, int]:
    """Where a series starts and stops: with the user's years, or else with the first and last position present."""
    if options.years:
        return 0, length
    return int(present.min()), int(present.max()) + 1


def _time_axis(calendar: DailyCalendar, first_minute: int, step: int, length: int) -> Dates:
    """Regular times from so many minutes into a calendar: as pandas' dates where those will do, else as cftime's."""
    frequency = "D" if step == DAY else f"{step}min"
    new_year = f"{calendar.first:04d}-01-01"
    is_standard = calendar.calendar == "standard"
    if is_standard and calendar.first > _GREGORIAN_REFORM:
        # Nanoseconds would end in the year 2262, before some climate projections do.
        start = np.datetime64(new_year, "s") + np.timedelta64(first_minute, "m")
        return pd.date_range(start, periods=length, freq=frequency, unit="s")
    name = "proleptic_gregorian" if is_standard else calendar.calendar
    first = cftime.num2date(first_minute, f"minutes since {new_year}", name)
    return xr.date_range(first, periods=length, freq=frequency, calendar=name, use_cftime=True)


def _network(cells: Cells, time: Dates) -> xr.DataArray:
    """The array ``(station, time)`` that reads its cells when they are used."""
    first = cells.parts[0]
    # Files are often chunked by day, and then every read unpacks all of them: so few, large reads are best.
    rows_in_slab = max(1, SLAB_VALUES // (cells.width * cells.length))
    loader = Slabs(cells, first.lon.size, cells.width * rows_in_slab)
    return lazy_network(loader, _places(first) | {"time": time}, first.attributes)


def _places(part: Part) -> dict[str, Sized]:
    """The coordinates along the dimension ``station``."""
    return {"station": np.array(part.ids, object), "lon": ("station", part.signed_lon), "lat": ("station", part.lat)}
