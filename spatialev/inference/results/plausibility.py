"""Whether a fit can be believed: its shape against what nature shows, and its levels against the record's maxima."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from spatialev.errors import warn
from spatialev.inference.results.fit import Fit
from spatialev.models.design_matrix import Design
from spatialev.models.gev import reduced

# Below the first, the usual asymptotics fail (Smith 1985). Above the second the variance is infinite. Martins and
# Stedinger (2000) give the same range for floods and rain.
_LEAST_SHAPE = -0.5
_MOST_SHAPE = 0.5
# The return periods at which the maxima are counted.
_PERIODS = (2, 5, 10, 25)
# The chances below which a fit is contradicted: by a count, by a record that is too high, and by one that is too low.
# The tests are lenient, since the fit has seen the same maxima, and the last most of all, since a fit bends to its
# largest value. Together they doubt under 1% of fits to real rain gauges.
_UNLIKELY_COUNT = 0.005
_UNLIKELY_HIGH_RECORD = 0.002
_UNLIKELY_LOW_RECORD = 0.02
# A record of more years has too many to compare one by one.
_MOST_YEARS = 2000
# A year's rate is summed over about so many evenly spaced rows, which resolve any season.
_ROWS_A_YEAR = 50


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
    if not sample.timed or fit.model.doubt_of_time or sample.exposure.sum() > _MOST_YEARS:
        return ""

    # Years of observed time, so that a gap makes no year look calm.
    year = (sample.exposure.cumsum() / year_length - 1e-9).astype(int)
    n_whole = int(sample.exposure.sum() / year_length + 0.01)
    maxima = np.full(year[-1] + 1, -np.inf)
    np.maximum.at(maxima, year[sample.rows], sample.values)
    highest_threshold = sample.threshold[sample.exposure > 0].max()
    levels = np.stack([np.maximum(maxima, highest_threshold), np.full(len(maxima), highest_threshold)])
    if sample.kind == "process":
        rates = rates_by_year(sample.design, fit.optimum.params, levels, sample.exposure, year)
    else:
        # The GPD says nothing of when exceedances come, so all years are alike.
        average_year = fit.model.scenario(None, None, None).years(fit.optimum.params)
        rates = average_year.rates(levels[..., None])
    of_maxima, of_threshold = rates[:, :n_whole]
    return contradiction(of_maxima, of_threshold)


def rates_by_year(
    design: Design, params: np.ndarray, levels: np.ndarray, exposure: np.ndarray, year: np.ndarray
) -> np.ndarray:
    """How often a point process passes each year's own level in that year, ``(..., years)``.

    Args:
        params: ``(*fits, size)``.
        levels: ``(..., *fits, years)``.
        exposure: ``(rows,)``, in years.
        year: ``(rows,)``, the position of each row's year.
    """
    n_years = levels.shape[-1]
    stride = max(np.count_nonzero(exposure) // (_ROWS_A_YEAR * n_years), 1)
    rows = np.flatnonzero(exposure)[::stride]
    location, scale, shape = design.map_rows(lambda array: array[rows]).parameters(params)
    with np.errstate(over="ignore"):
        intensities = np.exp(-reduced(levels[..., year[rows]], location, scale, shape))
    # The rows that are left share their year's exposure. A huge rate stands for an infinite one, which 0 would spoil.
    weights = np.eye(n_years)[year[rows]] * exposure[rows, None]
    weights *= np.bincount(year, exposure, n_years) / np.maximum(weights.sum(axis=0), 1e-300)
    return np.asarray(np.minimum(intensities, 1e100) @ weights)


def contradiction(rates: np.ndarray, most_rate: np.ndarray | float = np.inf, unit: str = "year") -> str:
    """How a record's maxima contradict a fit, in words; nothing if they do not.

    Args:
        rates: For each maximum, the fitted rate at which it is passed in one ``unit`` of time.
        most_rate: That of the threshold, or of each year's, below which the model says nothing.
    """
    n_maxima = len(rates)
    if not n_maxima:
        return ""
    opening = "the fit contradicts its own maxima"
    periods = np.array(_PERIODS)
    rate_of_period = -np.log1p(-1 / periods)
    # A level below a year's threshold may have been passed unseen.
    is_known = np.broadcast_to(most_rate, n_maxima)[:, None] > rate_of_period
    n_known = is_known.sum(axis=0)
    counts = (is_known & (rates[:, None] < rate_of_period)).sum(axis=0)
    so_few = scipy.special.bdtr(counts, n_known, 1 / periods)
    so_many = scipy.special.bdtr(n_known - counts, n_known, 1 - 1 / periods)
    chances = np.minimum(so_few, so_many)
    worst = chances.argmin()
    if chances[worst] < _UNLIKELY_COUNT:
        return (
            f"{opening}: {counts[worst]} of {n_known[worst]} pass its {periods[worst]}-{unit} level, where "
            f"{n_known[worst] / periods[worst]:.0f} are expected; try another family or threshold"
        )

    expected_above_record = n_maxima * rates.min()
    if expected_above_record < _UNLIKELY_HIGH_RECORD:
        return f"{opening}: it makes the most extreme all but impossible; check that value, or try another family"
    if rates.min() < np.min(most_rate) and np.exp(-expected_above_record) < _UNLIKELY_LOW_RECORD:
        return (
            f"{opening}: it expects {expected_above_record:.0f} values beyond the most extreme of the {n_maxima}; try "
            "another family or threshold"
        )
    return ""
