"""Whether a fit can be believed: its shape against what nature shows, and its levels against the record's maxima."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from spatialev.errors import warn
from spatialev.inference.results.estimate import annual_rate
from spatialev.inference.results.fit import Fit
from spatialev.inference.results.functionals import Scenario
from spatialev.models.gev import reduced

# Below the first, the usual asymptotics fail (Smith 1985). Above the second the variance is infinite. Martins and
# Stedinger (2000) give the same range for floods and rain.
_LEAST_SHAPE = -0.5
_MOST_SHAPE = 0.5
# The return periods at which the maxima are counted.
_PERIODS = (2, 5, 10, 25)
# A count or a record contradicts a fit if it is less likely than this. Ten such tests are made of every fit, but each
# is lenient, since the fit has seen the same maxima.
_UNLIKELY = 0.001
# Rows of a threshold model whose rates are summed. Beyond so many, evenly spaced ones stand for all.
_MOST_ROWS = 4000


def checked(fit: Fit, year_length: float = 1.0) -> Fit:
    """The fit, with a warning and a note for whatever speaks against it.

    Args:
        year_length: The exposure of one whole year of the record, which is less than 1 for a season's.
    """
    doubts = [doubt for doubt in (_of_shapes(fit), _of_maxima(fit, year_length)) if doubt]
    if not doubts:
        return fit
    warn("; ".join(doubts))
    return replace(fit, notes=(*fit.notes, *doubts))


def shape_doubt(least: float, typical: float) -> str:
    """What is wrong with a fit whose shape has this least and this typical value; nothing if it is plausible."""
    if least < _LEAST_SHAPE:
        return f"the shape falls to {least:.2f}; below -1/2, standard errors and intervals cannot be trusted"
    if typical > _MOST_SHAPE:
        return (
            f"the shape is {typical:.2f}, and long records of weather and floods stay below 1/2, so high levels may be "
            "far too high; check the largest values, or take the shape from the region"
        )
    return ""


def _of_shapes(fit: Fit) -> str:
    design = fit.sample.design
    _, _, shape = design.predictors(fit.optimum.params)
    at_values = shape[fit.sample.rows]
    is_estimated = design.matrices[2].size > 0
    # A heavy tail that the user has fixed is no news.
    return shape_doubt(at_values.min(), at_values.mean() if is_estimated else 0)


def _of_maxima(fit: Fit, year_length: float) -> str:
    sample = fit.sample
    if sample.kind == "blocks":
        maxima = sample.values[sample.rank == 0]
        on_gumbel_scale = reduced(maxima, *sample.design.parameters(fit.optimum.params))
        # All that is known of a censored value is that it is low.
        rates = np.where(maxima > sample.censored_at, np.exp(-on_gumbel_scale), np.inf)
        unit = "year" if fit.model.rate == 1 else "block"
        return contradiction(rates, most_rate=-np.log(max(np.isinf(rates).mean(), 1e-300)), unit=unit)
    if not sample.timed:
        return ""

    # Years of observed time, so that a gap makes no year look calm.
    year = (sample.exposure.cumsum() / year_length - 1e-9).astype(int)
    n_whole = int(sample.exposure.sum() / year_length + 0.01)
    maxima = np.full(year[-1] + 1, -np.inf)
    np.maximum.at(maxima, year[sample.rows], sample.values)
    highest_threshold = sample.threshold[sample.exposure > 0].max()
    levels = np.r_[np.maximum(maxima[:n_whole], highest_threshold), highest_threshold]
    scenario = fit.model.scenario(None, None, None)
    (rates,) = rates_of_average_year(scenario, fit.optimum.params[None], levels[None])
    return contradiction(rates[:-1], most_rate=rates[-1])


def rates_of_average_year(scenario: Scenario, params: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Roughly how often a year passes the levels ``(fits, levels)``, under each fit's ``(fits, size)``."""
    scenario = scenario.rough or scenario
    stride = -(-scenario.weight.size // _MOST_ROWS)
    design = scenario.design.map_rows(lambda array: array[:, ::stride])
    weight = scenario.weight[:, ::stride]
    thinned = Scenario(design, weight * scenario.weight.sum() / weight.sum())
    # The scenario's one year leaves its axis to the levels.
    return thinned.years(params).rates(levels[..., None])


def contradiction(rates: np.ndarray, most_rate: float = np.inf, unit: str = "year") -> str:
    """How a record's maxima contradict a fit, in words; nothing if they do not.

    Args:
        rates: For each maximum, the fitted rate at which it is passed in one ``unit`` of time.
        most_rate: That of the threshold, below which the model says nothing.
    """
    n_maxima = len(rates)
    if not n_maxima:
        return ""
    opening = "the fit contradicts its own maxima"
    periods = np.array([period for period in _PERIODS if annual_rate(period) < most_rate])
    counts = (rates[:, None] < -np.log1p(-1 / periods)).sum(axis=0)
    so_few = scipy.special.bdtr(counts, n_maxima, 1 / periods)
    so_many = scipy.special.bdtr(n_maxima - counts, n_maxima, 1 - 1 / periods)
    chances = np.minimum(so_few, so_many)
    if chances.min(initial=1) < _UNLIKELY:
        period, count = periods[chances.argmin()], counts[chances.argmin()]
        return (
            f"{opening}: {count} of {n_maxima} pass its {period}-{unit} level, where {n_maxima / period:.0f} are "
            "expected; try another family or threshold"
        )

    expected_above_record = n_maxima * rates.min()
    if expected_above_record < _UNLIKELY:
        return f"{opening}: it makes the most extreme of the {n_maxima} all but impossible; check that value"
    if rates.min() < most_rate and np.exp(-expected_above_record) < _UNLIKELY:
        return (
            f"{opening}: it expects {expected_above_record:.0f} values beyond the most extreme of the {n_maxima}; try "
            "another family or threshold"
        )
    return ""
