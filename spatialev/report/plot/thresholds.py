"""Figures that help to choose a threshold. Each draws the table of the same name in :mod:`spatialev.diagnostics`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes

from spatialev.errors import InputError
from spatialev.inference import diagnostics
from spatialev.inference.records import units_of
from spatialev.report.plot.labels import legend_above, named_band, with_units
from spatialev.report.style import BLUE, axes, labelled
from spatialev.signatures import typed

if TYPE_CHECKING:
    from spatialev.aliases import SeriesLike


def mean_excess(y: SeriesLike, threshold: float | str, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw a mean excess (mean residual life) plot, with the line of the fitted GPD and a Monte Carlo band.

    Where a GPD holds, the mean excess is linear in the level. A curve that leaves the band speaks against the
    threshold.

    Args:
        y: The values, with NaN where missing. They are not declustered.
        threshold: The lowest level: a number, or a percentile such as ``"95%"``. The GPD is fitted above it.
        ax: The axes to draw on. The default is new ones, which pyplot shows.
        **options: Of the band: ``size`` (200), the number of simulated samples; ``confidence`` (0.95), its pointwise
            coverage; and ``seed`` (0).

    Returns:
        The axes.

    Raises:
        InputError: If the threshold is a series, an option is invalid, or the fitted shape is 1 or more, so that the
            excesses have no mean.
        FitError: If the GPD cannot be fitted, as when too few values pass the threshold.

    Warns:
        SpatialevWarning: If the fitted shape is below -1/2.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part II.

    Example:
        >>> import numpy as np
        >>> import spatialev as sev
        >>> y = np.random.default_rng(0).exponential(10, 200)  # simulated, with a mean excess of 10 at every level
        >>> ax = sev.plot.mean_excess(y, 5, size=20)
        >>> ax.get_ylabel(), ax.lines[1].get_xydata()[0].round().tolist()
        ('mean excess', [5.0, 10.0])
    """
    table = diagnostics.mean_excess(y, threshold, **options)
    ax = axes(ax)
    named_band(ax, table.index, table, "Monte Carlo band", options.get("confidence", 0.95))
    ax.plot(table["fitted"], color=BLUE, label="fitted GPD")
    ax.plot(table["mean_excess"], color="black", linewidth=1, label="observed")
    legend_above(ax)
    units = units_of(y)
    return labelled(ax, "Mean excess plot", with_units("threshold", units), with_units("mean excess", units))


@typed
def stability(
    y: SeriesLike,
    thresholds: Iterable[float | str] | None = None,
    ax: Axes | None = None,
    *,
    parameter: str = "shape",
    **options: Any,
) -> Axes:
    """Draw a parameter stability plot: a parameter of the GPD against the threshold, with a 95% band.

    Above a threshold from which the GPD holds, both its shape and its modified scale, ``scale - shape * threshold``,
    are constant. Thresholds that cannot be fitted leave a gap.

    Args:
        y: Values at regular times, with NaN where missing.
        thresholds: Numbers, or percentiles such as ``"95%"``. The default is up to twelve quantiles of ``y``.
        ax: The axes to draw on. The default is new ones, which pyplot shows.
        parameter: ``"shape"`` or ``"modified_scale"``.
        **options: ``run_length`` (0): a cluster ends after this many rows without an exceedance, and only its peak is
            fitted. With 0 every exceedance is.

    Returns:
        The axes.

    Raises:
        InputError: If the parameter is unknown, no threshold can be fitted, or ``y`` has under 60 values and no
            thresholds are named.

    References:
        Coles (2001), An Introduction to Statistical Modeling of Extreme Values, Springer.

    Example:
        >>> import numpy as np
        >>> import spatialev as sev
        >>> y = np.random.default_rng(0).exponential(10, 200)  # simulated, with a shape of 0
        >>> ax = sev.plot.stability(y, [5, 10])
        >>> ax.get_ylabel(), ax.lines[0].get_xydata()[-1].round(1).tolist()
        ('shape', [10.0, -0.1])
    """
    table = diagnostics.stability(y, thresholds, **options)
    if parameter not in table:
        raise InputError(
            f"parameter must be 'shape' or 'modified_scale', with a threshold that can be fitted, not {parameter!r}"
        )
    ax = axes(ax)
    named_band(ax, table.index, table, "interval", prefix=f"{parameter}_")
    ax.plot(table[parameter], "o-", color=BLUE, markersize=3, label="GPD estimate")
    legend_above(ax)
    units = units_of(y)
    estimated = with_units(parameter.replace("_", " "), units if parameter == "modified_scale" else "")
    return labelled(ax, "Stability over thresholds", with_units("threshold", units), estimated)
