"""The values of some cells through all the files of a series: in mm, checked, and summed over steps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spatialev.data.formats.cf_accumulation import Changes
from spatialev.data.formats.cf_parts import Part
from spatialev.data.formats.cf_time import DAY
from spatialev.data.parsing import units
from spatialev.data.parsing.observations import MOST_RAIN_MM
from spatialev.errors import InputError

# Models and packing leave dry steps a little below 0. Down to half of what a gauge resolves, in mm, that is noise.
_NOISE_MM = 0.05
# Sub-daily values are copied about this often on their way to sums, so they are read in smaller pieces.
_SUB_DAILY_COPIES = 4


@dataclass(frozen=True, eq=False)
class Cells:
    """A loader of cells, which reads whole rows of the grid.

    Attributes:
        parts: The files.
        slots: For each file, ``(steps,)``: the number of each step in the series, or -1 if it is not used.
        step: The minutes in a step.
        n_summed: The number of steps that make one value of the result. Each value has all of them or none.
        length: The number of values of a cell.
        most_values: How many may be read from a file at once.
    """

    parts: list[Part]
    slots: list[np.ndarray]
    step: int
    n_summed: int
    length: int
    most_values: int

    @property
    def width(self) -> int:
        """The number of cells in a row of the grid; 1 for a list of places."""
        sizes = list(self.parts[0].space.values())
        return int(np.prod(sizes[1:]))

    def __call__(self, cells: np.ndarray) -> np.ndarray:
        """The values ``(cells, length)`` of cells that are given by their rising numbers."""
        values = np.zeros((len(cells), self.length))
        is_covered = np.zeros(self.length, bool)
        changes = Changes(DAY // self.step)
        for part, slots, block in self._blocks(cells):
            if self.step < DAY and not part.is_rate:
                changes.add(block, slots)
            columns, starts = np.unique(slots // self.n_summed, return_index=True)
            # NaN carries through a sum, so a day with a missing step is missing, whichever file has that step.
            values[:, columns] += block if self.n_summed == 1 else np.add.reduceat(block, starts, axis=1)
            is_covered[columns] = True
        values[:, ~is_covered] = np.nan
        if changes.accumulate():
            first = self.parts[0]
            raise InputError(
                f"{first.name}: {first.variable} rises from step to step and falls only at fixed hours, if at all. "
                "So it accumulates through the day or the forecast, as in ERA5-Land. Give the differences between steps"
            )
        if self.n_summed > 1:
            self._check_sums(values, cells)
        return values

    def _blocks(self, cells: np.ndarray) -> Iterator[tuple[Part, np.ndarray, np.ndarray]]:
        """Each file in pieces: the rising slots ``(steps,)`` of a piece, and its values ``(cells, steps)``."""
        first_row = cells[0] // self.width
        last_row = cells[-1] // self.width
        rows = slice(first_row, last_row + 1)
        cells_in_rows = cells - first_row * self.width
        n_read = (last_row + 1 - first_row) * self.width
        most_values = self.most_values if self.step == DAY else self.most_values // _SUB_DAILY_COPIES
        most_steps = max(1, most_values // n_read)
        in_order = sorted(zip(self.parts, self.slots, strict=True), key=lambda pair: pair[1].max())
        for part, slots in in_order:
            used = np.flatnonzero(slots >= 0)
            if not used.size:
                continue
            piece = (used - used[0]) // most_steps
            for steps in np.split(used, np.flatnonzero(np.diff(piece)) + 1):
                span = slice(steps[0], steps[-1] + 1)
                rising = steps[np.argsort(slots[steps])]
                block = part.read(rows, span)[np.ix_(cells_in_rows, rising - span.start)]
                yield part, slots[rising], self._converted(block, part, cells, rising)

    def _converted(self, block: np.ndarray, part: Part, cells: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Values ``(cells, steps)`` of a file; if they are rain, as mm in each step, which must be possible."""
        if part.rain_units is None:
            return block
        totals = units.to_millimetres(block, part.rain_units)
        if part.is_rate and self.step < DAY:
            totals = totals / (DAY // self.step)
        is_impossible = (totals < -_NOISE_MM) | (totals > MOST_RAIN_MM)
        if is_impossible.any():
            row, column = np.unravel_index(is_impossible.argmax(), totals.shape)
            when = part.axis.label(part.axis.minutes[steps[column]], self.step)
            whose = "a day's" if self.step == DAY else "a step's"
            raise InputError(
                f"{part.name}: {block[row, column]:.9g} {part.rain_units} at {self.parts[0].ids[cells[row]]} on {when} "
                f"cannot be {whose} rain. If it is a code for missing, name it with --missing; otherwise check --units"
            )
        totals[totals < 0] = 0
        return totals

    def _check_sums(self, sums: np.ndarray, cells: np.ndarray) -> None:
        """Refuse a day whose steps add up to more than is possible."""
        is_impossible = sums > MOST_RAIN_MM
        if not is_impossible.any():
            return
        row, day = np.unravel_index(is_impossible.argmax(), sums.shape)
        station = self.parts[0].ids[cells[row]]
        last_slot = (day + 1) * self.n_summed - 1
        for part, slots in zip(self.parts, self.slots, strict=True):
            for minute in part.axis.minutes[slots == last_slot]:
                # A minute earlier, since a stamp at midnight closes the day before.
                date = part.axis.label(minute - 1)
                raise InputError(
                    f"{part.name}: the steps at {station} on {date} add up to {sums[row, day]:g} mm, "
                    "which cannot be a day's rain. Name any code for missing with --missing; otherwise check --units"
                )
