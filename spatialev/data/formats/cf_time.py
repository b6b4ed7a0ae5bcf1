"""The time axis of NetCDF files: its calendar, its step, and the span of time that each value stands for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import cftime
import numpy as np
import xarray as xr

from spatialev.data.formats.cf_conventions import counts_time, units_of
from spatialev.data.formats.cf_values import unpacked
from spatialev.data.parsing.steps import MINUTES_A_DAY
from spatialev.errors import InputError
from spatialev.options import ReadOptions

DAY = MINUTES_A_DAY
_EPOCH = "minutes since 1970-01-01"
# A stamp that rounding has left just short of midnight must not fall on the day before.
_MINUTE_DECIMALS = 3
# The bounds on the steps of a time axis leave room for stamps that wander within their day, month or year.
# Yearly: half a year, which is far from both a season and a year.
_YEARLY_STEP_ABOVE = 180 * DAY
# Monthly: just under February's length.
_MONTHLY_STEP_ABOVE = 27 * DAY
# Days apart: midway between one day and two.
_SPARSE_STEP_ABOVE = 1.5 * DAY
# Sub-daily, of the median step: under the 23 hours of a day on which clocks are put forward.
_SUBDAILY_STEP_BELOW = 0.9 * DAY
# Two stamps for one step: nearer to no step than to a whole one.
_REPEATED_SHARE = 0.5
# Stamps and bounds may be off by this share of a step: bounds often end at 23:59, and stamps may have only 32 bits.
_SLACK = 0.1


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The times of one file.

    Attributes:
        name: The file, as messages name it.
        minutes: ``(steps,)`` since 1970-01-01: the middle of each step's bounds, or else its stamp.
        spans: ``(steps,)`` the minutes between each step's bounds; None if there are none.
        calendar: The name of a CF calendar.
    """

    name: str
    minutes: np.ndarray
    spans: np.ndarray | None
    calendar: str

    def dates(self, minutes: np.ndarray) -> xr.CFTimeIndex:
        """Minutes since 1970-01-01 as dates of this calendar."""
        return xr.CFTimeIndex(cftime.num2date(minutes, _EPOCH, self.calendar))

    def label(self, minute: float, step: int = DAY) -> str:
        """A time for a message: its date, with the time of day if steps are shorter than a day."""
        pattern = "YYYY-MM-DD" if step == DAY else "YYYY-MM-DD hh:mm"
        return str(cftime.num2date(minute, _EPOCH, self.calendar))[: len(pattern)]

    @property
    def gaps(self) -> np.ndarray:
        """The minutes from each time to the next."""
        return np.diff(np.sort(self.minutes))

    @property
    def is_yearly(self) -> bool:
        return bool(self.gaps.size and self.gaps.min() > _YEARLY_STEP_ABOVE)


def read_axis(dataset: xr.Dataset, time: str, name: str, *, allow_yearly: bool) -> TimeAxis:
    """The times of the dimension ``time``.

    Raises:
        InputError: If the axis cannot be read, or if it is yearly and that is not allowed.
    """
    if counts_time(dataset[time]):
        axis = _decode(dataset, dataset[time], name)
        is_yearly = axis.is_yearly
    else:
        # Only the year is used, so its middle will do for a date.
        midyears = [cftime.DatetimeGregorian(year, 7, 1) for year in dataset[time].values.astype(int)]
        axis = TimeAxis(name, cftime.date2num(midyears, _EPOCH), None, "standard")
        is_yearly = True
    if is_yearly and not allow_yearly:
        raise InputError(f"{name} holds yearly values, and daily ones are needed; see the command neva")
    return axis


def _decode(dataset: xr.Dataset, axis: xr.DataArray, name: str) -> TimeAxis:
    """An axis that counts time since some date."""
    time_units = units_of(axis)
    if time_units.startswith("month"):
        raise InputError(f"{name} holds monthly values, and daily ones are needed")
    bounds = _bounds(dataset, axis, name)
    # A total may be stamped at either end of its step; the middle of its bounds is never in doubt.
    stamps = unpacked(axis) if bounds is None else bounds.mean(axis=1)
    if not stamps.size or not np.isfinite(stamps).all():
        raise InputError(f"{name}: its time axis is empty or has gaps in its stamps")

    # Dates are slow to make and hours are many, so only the ends are decoded. The rest lie in proportion.
    calendar = str(axis.attrs.get("calendar", "standard")).lower()
    origin = np.floor(stamps.min())
    try:
        first, second, _ = cftime.num2date([origin, origin + 1, stamps.max()], time_units, calendar)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{name}: its time axis cannot be read ({error})") from None
    unit = (second - first).total_seconds() / 60
    minutes = cftime.date2num(first, _EPOCH, calendar) + (stamps - origin) * unit
    spans = None if bounds is None else np.ptp(bounds, axis=1) * unit
    return TimeAxis(name, minutes.round(_MINUTE_DECIMALS), spans, calendar)


def _bounds(dataset: xr.Dataset, axis: xr.DataArray, name: str) -> np.ndarray | None:
    """The ends ``(steps, 2)`` of each step; None if the file has none, or they only repeat one moment."""
    key = axis.attrs.get("bounds")
    if key not in dataset.variables:
        return None
    variable = dataset[key]
    if not set(axis.dims) <= set(variable.dims) or variable.size != 2 * axis.size:
        raise InputError(f"{name}: its time bounds {key} must have two values for each step")
    bounds = unpacked(variable.transpose(*axis.dims, ...)).reshape(-1, 2)
    return None if (bounds[:, 0] == bounds[:, 1]).all() else bounds


def step_of(axes: Sequence[TimeAxis]) -> int:
    """The minutes in a step of the files of one series: a day, or a whole part of one.

    Raises:
        InputError: If the steps are longer or uneven, if the files differ in them, or if a file has one twice.
    """
    steps = {_usual_step(axis.gaps, axis.name): axis.name for axis in axes if axis.gaps.size}
    if len(steps) > 1:
        (step, name), (other_step, other_name), *_ = steps.items()
        raise InputError(
            f"{name} has steps of {duration(step)} and {other_name} of {duration(other_step)}; read them apart"
        )
    step = next(iter(steps)) if steps else _step_between(axes)
    for axis in axes:
        is_repeat = axis.gaps < _REPEATED_SHARE * step
        if is_repeat.any():
            repeated = np.sort(axis.minutes)[is_repeat.argmax()]
            raise InputError(f"{axis.name} has two values for {axis.label(repeated, step)}")
    return step


def _step_between(axes: Sequence[TimeAxis]) -> int:
    """The step of files that have one time each."""
    gaps = np.diff(np.unique([axis.minutes[0] for axis in axes]))
    # Single days may lie any distance apart.
    return _usual_step(np.minimum(gaps, DAY), axes[0].name)


def _usual_step(gaps: np.ndarray, name: str) -> int:
    """The step of times that lie so many minutes apart."""
    gaps = gaps[gaps > 0]
    if not gaps.size:
        return DAY
    shortest = gaps.min()
    if shortest > _SPARSE_STEP_ABOVE:
        held = "monthly values" if shortest > _MONTHLY_STEP_ABOVE else "values days apart"
        raise InputError(f"{name} holds {held}, and daily ones are needed")
    if np.median(gaps) >= _SUBDAILY_STEP_BELOW:
        return DAY
    lengths, counts = np.unique(gaps.round(), return_counts=True)
    step = int(lengths[counts.argmax()])
    if not step or DAY % step:
        raise InputError(f"{name} has sub-daily steps of {duration(step)}, which do not divide a day")
    return step


def check_spans(axis: TimeAxis, step: int) -> None:
    """Refuse rain whose time bounds leave gaps between its steps, or overlap."""
    if axis.spans is None:
        return
    is_wrong = np.abs(axis.spans - step) > _SLACK * step
    if not is_wrong.any():
        return
    index = is_wrong.argmax()
    span = axis.spans[index]
    if span < step:
        meaning = "the rain between them is not in the file. If the bounds are wrong, remove them"
    else:
        meaning = "the totals overlap or accumulate. Give the rain of each step alone"
    raise InputError(
        f"{axis.name}: the time bounds of {axis.label(axis.minutes[index], step)} span {duration(span)} "
        f"and a step is {duration(step)}, so {meaning}"
    )


def step_ends(axis: TimeAxis, step: int, options: ReadOptions, *, is_rate: bool) -> tuple[np.ndarray, str]:
    """The minute ``(steps,)`` at which each sub-daily step ends, and in words how that is known."""
    # Climate models stamp a mean at the middle of its step, as 01:30 for the first three hours of a day.
    is_midway = _are_on_steps(axis.minutes + step / 2, step)
    # But totals at 3, 9, 15 and 21 o'clock end there, for a user whose day ends at one of these hours.
    ends_a_day = not is_rate and _are_on_steps(axis.minutes - 60 * options.day_ends, step)
    if axis.spans is not None:
        ends, how = axis.minutes + step / 2, "by their time bounds"
    elif options.stamps == "start":
        ends, how = axis.minutes + step, "with each time taken for the start of its step (--stamps)"
    elif options.stamps is None and is_midway and not ends_a_day:
        ends, how = axis.minutes + step / 2, "with each time taken for the middle of its step (--stamps)"
    else:
        ends, how = axis.minutes, "with each time taken for the end of its step (--stamps)"

    first = 0 if _are_on_steps(ends, step) else round(ends[0])
    if not _are_on_steps(ends - first, step):
        raise InputError(f"{axis.name}: its sub-daily times are not whole steps of {duration(step)} apart")
    return first + step * np.round((ends - first) / step).astype(np.int64), how


def _are_on_steps(minutes: np.ndarray, step: int) -> bool:
    """Whether all these times are a whole number of steps from midnight."""
    in_steps = minutes / step
    return bool((np.abs(in_steps - in_steps.round()) <= _SLACK).all())


def duration(minutes: float) -> str:
    """A length of time, for a message.

    >>> duration(30), duration(180)
    ('30 min', '3 h')
    """
    return f"{minutes:.3g} min" if minutes < 60 else f"{minutes / 60:.4g} h"
