"""Zeros among block extremes: whether they are dry blocks, and how they enter a fit."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy

from spatialev.errors import FitError, some, warn
from spatialev.inference.families.solver import solve
from spatialev.models.design_matrix import Design
from spatialev.models.sample import Sample

# A GEV has three parameters, and the share of dry blocks is a fourth.
_LEAST_WET = 4
# The p-value below which the share of dry blocks is not constant.
_UNLIKELY = 0.02


def dry_blocks(extremes: np.ndarray) -> np.ndarray:
    """Which extremes are the zeros of a quantity that cannot be negative.

    A single 0 counts only if it stands apart, since otherwise it may be an ordinary value on a scale such as Celsius.
    """
    is_zero = extremes == 0
    others = extremes[~is_zero]
    none = np.zeros(len(extremes), bool)
    if not is_zero.any() or not others.size or others.min() < 0:
        return none
    lower_quartile, upper_quartile = np.quantile(others, [0.25, 0.75])
    if is_zero.sum() == 1 and others.min() <= upper_quartile - lower_quartile:
        return none
    if others.size < _LEAST_WET:
        reason = f"{is_zero.sum()} of the {len(extremes)} blocks are dry, and a fit needs {_LEAST_WET} that are not"
        raise FitError(reason, "too_short")
    return is_zero


def are_censored(maxima: np.ndarray) -> bool:
    """Whether the zeros are the lower end of the same GEV as the other maxima, rather than years of another kind.

    Where storms are few, small maxima shade into none at all, and a GEV that had to end above 0 would pay for it with
    far too heavy a tail. AIC chooses. The models have no covariates, so that all fits to a record choose alike.
    """
    wet = maxima[maxima > 0]
    counts = np.array([len(maxima) - len(wet), len(wet)])
    nllh_of_share = -scipy.special.xlogy(counts, counts / len(maxima)).sum()
    # The share is one more parameter.
    return _stationary_nllh(maxima, censored_at=0) < _stationary_nllh(wet, -np.inf) + nllh_of_share + 1


def last_event_level(extremes: np.ndarray) -> float:
    """For the largest values ``(blocks, r)``, padded with zeros: the level above which a block's events are all listed.

    It is just below the smallest event. Without such padding it is minus infinity.
    """
    values = extremes[~np.isnan(extremes)]
    is_padded = (extremes[:, 1:] == 0) & (extremes[:, :1] > 0)
    if is_padded.sum() < 2 or values.min() < 0:
        return -np.inf
    return float(np.nextafter(values[values > 0].min(), 0))


def check_dry_share(is_dry: np.ndarray, covariates: pd.DataFrame) -> None:
    """Warn if dry blocks go with the covariates, by the score test of a logistic regression."""
    terms = pd.get_dummies(covariates).to_numpy(float) if covariates.shape[1] else np.empty((len(is_dry), 0))
    is_known = np.isfinite(terms).all(axis=1)
    terms, dry = terms[is_known], is_dry[is_known].astype(float)
    if not terms.size or not dry.var():
        return
    centred = terms - terms.mean(axis=0)
    coefficients, _, rank, _ = np.linalg.lstsq(centred, dry - dry.mean())
    statistic = len(dry) * (centred @ coefficients).var() / dry.var()
    if rank and scipy.special.chdtrc(rank, statistic) < _UNLIKELY:
        warn(
            f"dry blocks go with [{some(covariates)}], but their probability is taken as constant, so levels at given "
            "covariates are wrong; fit the periods or classes apart"
        )


def _stationary_nllh(maxima: np.ndarray, censored_at: float) -> float:
    """That of a GEV at its maximum; infinite if there is none."""
    rows = np.arange(len(maxima))
    ones = np.ones((len(maxima), 1))
    design = Design((ones, ones, ones), np.zeros((len(maxima), 3)))
    sample = Sample("blocks", design, rows, maxima, time=rows, censored_at=censored_at)
    try:
        _, optimum = solve(sample, ["location", "log_scale", "shape"])
    except FitError:
        return np.inf
    return optimum.nllh
