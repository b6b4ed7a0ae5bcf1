"""The page of diagnostics of one fit."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatialev.inference.results.fit import Fit
from spatialev.report.plot.levels import gumbel_paper, levels_over_time, profile, return_levels, seasonal_cycle
from spatialev.report.plot.residuals import ZW_KINDS, probability, qq, zw
from spatialev.report.style import Panel, page
from spatialev.signatures import typed

if TYPE_CHECKING:
    from spatialev.aliases import Future

# Each takes an interval of its own.
_YEARS_IN_CURVE = 12


@typed
def sheet(fit: Fit, period: float = 25, maxima: pd.Series | None = None, title: str = "") -> Figure:
    """Draw one page of the diagnostics that suit a fit.

    Every fit gets :func:`qq`, :func:`probability` and :func:`return_levels`. A seasonal station model also gets
    :func:`seasonal_cycle` and :func:`levels_over_time`, and block extremes with covariates get the second of these.
    Any other model without covariates gets the :func:`profile` of its return level. Threshold models get :func:`zw`.

    Args:
        fit: A maximum-likelihood fit of any family.
        period: The return period in years, for the panels that show only one.
        maxima: The observed annual extremes by year. They are added to the levels, and get a :func:`gumbel` plot.
        title: Of the page. The default is the first line of the fit's description.

    Returns:
        The figure. It does not belong to pyplot: save it with ``savefig``, or let a notebook show it.

    Raises:
        InputError: If the period is not above 1, or a level that is to be drawn lies below the threshold of the fit.

    Example:
        >>> import spatialev as sev
        >>> figure = sev.plot.sheet(sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]))
        >>> [ax.get_title() for ax in figure.axes]
        ['Quantile plot', 'Probability plot', 'Return levels', 'Profile likelihood, with the 95% cut']
    """
    model = fit.model
    is_station = model.family == "station"
    is_of_blocks = fit.sample.kind == "blocks"
    panels: list[Panel] = [
        partial(qq, fit),
        partial(probability, fit),
        partial(return_levels, fit, maxima=maxima),
    ]
    if is_station:
        panels.append(partial(seasonal_cycle, fit, period, None))
    if is_station or (is_of_blocks and model.variables and not model.has_rows_within_years):
        panels.append(partial(levels_over_time, fit, period, _years_to_draw(fit), maxima=maxima))
    elif not model.variables:
        panels.append(partial(profile, fit, None, period=period))
    if maxima is not None:
        panels.append(partial(gumbel_paper, maxima, model.sign, fit.units))
    if not is_of_blocks:
        # Z and W each get a row of their own.
        panels += [Axes.remove] * (-len(panels) % len(ZW_KINDS))
        statistics = ("z", "w") if fit.sample.timed else ("w",)
        for statistic in statistics:
            panels += [partial(zw, fit, statistic, kind) for kind in ZW_KINDS]
    heading, _, _ = fit.description.partition("\n")
    # Four panels in rows of three would leave most of a row empty.
    if len(panels) == 4:
        return page(panels, title or heading, columns=2, width=9)
    return page(panels, title or heading)


def _years_to_draw(fit: Fit) -> Future:
    """Enough years to draw a station's level as a smooth curve; all, if it follows a covariate."""
    if fit.model.family != "station" or fit.model.timeline.covariate is not None:
        return None
    years = fit.model.past()
    return np.unique(np.linspace(years[0], years[-1], _YEARS_IN_CURVE).round().astype(int))
