"""Annual maxima made ready for the curves: screened, of one kind of window, and with their trend variable."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.errors import InputError, some
from spatialev.study.idf.climate import TrendAxis
from spatialev.study.maxima.maxima_check import check_maxima, without_bad_years
from spatialev.study.maxima.windows import Windows
from spatialev.study.preparation.findings import LEFT_OUT, Finding, screening_notes, table_of

# The bias of the estimates is known from so many years on.
LEAST_YEARS = 5
# Where more of the maxima are 0, the 2-year depth is near 0 too, and curves that are made of logs do not hold.
_MOST_DRY = 0.25
_MOST_NAMED = 5


@dataclass(frozen=True, eq=False)
class ScreenedMaxima:
    """The maxima that are left, and what was found.

    Attributes:
        maxima: ``depth``, ``step`` and ``fixed`` by station, duration and year.
        screening: The table of ``screening.csv``.
    """

    maxima: xr.Dataset
    screening: pd.DataFrame
    windows: Windows
    min_years: float

    @classmethod
    def of(
        cls,
        maxima: xr.Dataset,
        findings: list[Finding],
        *,
        screen: bool,
        keep: Sequence[str] = (),
        window: str | None = None,
        min_years: float = LEAST_YEARS,
    ) -> ScreenedMaxima:
        """Check the maxima, beside the ``findings`` on the steps that they were taken from."""
        if min_years < LEAST_YEARS:
            raise InputError(f"min_years must be at least {LEAST_YEARS} for annual maxima")
        unknown = sorted(set(keep) - set(map(str, maxima["station"].values)))
        if unknown:
            raise InputError(f"keep names {some(unknown)}, and the data have no such station")
        screening = table_of([*findings, *(check_maxima(maxima) if screen else [])], keep)
        maxima = without_bad_years(maxima, screening)
        return cls(maxima, screening, Windows.of(maxima, window), min_years)

    @property
    def hours(self) -> np.ndarray:
        """The durations."""
        return self.maxima["duration"].values

    @cached_property
    def n_years(self) -> np.ndarray:
        """``(stations, durations)``."""
        return self.maxima["depth"].count("year").values

    @cached_property
    def is_too_dry(self) -> np.ndarray:
        """``(stations,)``."""
        return ((self.maxima["depth"] == 0).sum("year").values > _MOST_DRY * self.n_years).any(axis=1)

    @cached_property
    def depth(self) -> np.ndarray:
        """``(stations, durations, years)`` in one kind of window, without the series that cannot be fitted."""
        factor, _ = self.windows.to_finest(self.maxima["step"].values)
        depth = factor * self.maxima["depth"].values
        varies = np.fmax.reduce(depth, axis=2) > np.fmin.reduce(depth, axis=2)
        is_usable = (self.n_years >= self.min_years) & varies & ~self.is_too_dry[:, None]
        return np.where(is_usable[..., None], depth, np.nan)

    def causes(self) -> pd.DataFrame:
        """The ``status`` and the ``reason`` of each station; both empty if some duration can be fitted."""
        most_years = self.n_years.max(axis=1)
        causes = {
            "no_data": (most_years == 0, "it has no year with enough values for a maximum"),
            "too_short": (most_years < self.min_years, f"it has fewer than {self.min_years:g} annual maxima"),
            "too_dry": (self.is_too_dry, f"over {_MOST_DRY:.0%} of its annual maxima are 0"),
            "constant": (np.isnan(self.depth).all(axis=(1, 2)), "its annual maxima are all the same"),
        }
        conditions, reasons = zip(*causes.values(), strict=True)
        columns = {"status": np.select(conditions, list(causes), ""), "reason": np.select(conditions, reasons, "")}
        return pd.DataFrame(columns, self.maxima.indexes["station"], dtype=object)

    def axis(self, covariate: pd.Series | None, is_used: np.ndarray) -> TrendAxis:
        """The trend variable over the years of some stations."""
        counts = pd.DataFrame((~np.isnan(self.depth[is_used])).sum(axis=0).T, self.maxima.indexes["year"], self.hours)
        axis = TrendAxis(counts.sum(axis=1), covariate, counts)
        if covariate is not None and not np.ptp(axis.values):
            raise InputError(f"trend: {axis.name} is the same in every year, so no trend can be fitted to it")
        return axis

    def notes(self) -> list[str]:
        """On the screening, and on gauges whose maxima were converted."""
        notes = screening_notes(self.screening)
        values = self.screening[(self.screening["kind"] == "value") & (self.screening["action"] == LEFT_OUT)]
        if len(values) > 1:
            sizes = values["reason"].str.partition(" ")[0].astype(float).to_numpy()
            largest = values.iloc[np.argsort(-sizes, kind="stable")[:_MOST_NAMED]]
            named = [f"{row.reason.split(' in ')[0]} at {row.Index} on {row.first}" for row in largest.itertuples()]
            notes.insert(0, f"the largest values that the screening left out: {', '.join(named)}")
        step = self.maxima["step"]
        n_coarser = int((step > self.windows.step).any(["duration", "year"]).sum())
        if n_coarser:
            notes.append(
                f"gauges with longer steps than the finest, whose maxima are raised to match: {n_coarser:,}. The "
                f"factors on fixed days are {self.windows.listed()}"
            )
        n_short = int(
            ((self.n_years > 0) & (self.n_years < self.min_years))[self.n_years.max(axis=1) >= self.min_years].sum()
        )
        if n_short:
            notes.append(
                f"durations of single stations with fewer than {self.min_years:g} maxima, not used: {n_short:,}"
            )
        return notes
