"""Figures of one record. Each draws on ``ax`` or on new axes and returns them; a ``sheet`` is a whole figure."""

from spatialev.report.plot.design import idf
from spatialev.report.plot.fits import (
    gumbel,
    levels_over_time,
    mean_excess,
    probability,
    profile,
    qq,
    return_levels,
    seasonal_cycle,
    sheet,
    stability,
    zw,
)
from spatialev.report.plot.memory import ensemble, memory_sheet, spectrum
from spatialev.report.plot.posteriors import (
    chains_sheet,
    density,
    design_levels,
    effective_levels,
    effects,
    losses,
    neva_sheet,
    trace,
    waiting_times,
)

__all__ = [
    "chains_sheet", "density", "design_levels", "effective_levels", "effects", "ensemble", "gumbel", "idf",
    "levels_over_time", "losses", "mean_excess", "memory_sheet", "neva_sheet", "probability", "profile", "qq",
    "return_levels", "seasonal_cycle", "sheet", "spectrum", "stability", "trace", "waiting_times", "zw",
]  # fmt: skip
