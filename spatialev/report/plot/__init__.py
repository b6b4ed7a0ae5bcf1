"""Figures. Each draws on ``ax`` or on new axes and returns them; a ``sheet`` and those of a study are whole figures."""

from spatialev.report.forest import forest
from spatialev.report.maps import study_map
from spatialev.report.plot.design import idf
from spatialev.report.plot.fits import sheet
from spatialev.report.plot.levels import gumbel, levels_over_time, profile, return_levels, seasonal_cycle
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
from spatialev.report.plot.residuals import probability, qq, zw
from spatialev.report.plot.thresholds import mean_excess, stability

__all__ = [
    "chains_sheet", "density", "design_levels", "effective_levels", "effects", "ensemble", "forest", "gumbel", "idf",
    "levels_over_time", "losses", "mean_excess", "memory_sheet", "neva_sheet", "probability", "profile", "qq",
    "return_levels", "seasonal_cycle", "sheet", "spectrum", "stability", "study_map", "trace", "waiting_times", "zw",
]  # fmt: skip
