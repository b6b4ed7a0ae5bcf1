"""Spatially blocked cross-validation of the level map, and the gauges that disagree with their neighbours."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold

from spatialev.errors import InputError
from spatialev.inference.mle.batch_gev import fit_maxima
from spatialev.inference.results.estimate import annual_rate, normal_quantile
from spatialev.spatial.domain import Sites
from spatialev.spatial.error_covariance import StationEstimates
from spatialev.spatial.regional_kriging import Prediction, RegionalKriging
from spatialev.spatial.regions import KM_PER_DEGREE
from spatialev.study.mapping.fields import Smoother
from spatialev.study.mapping.pooled_level import PooledLevel
from spatialev.study.mapping.station_estimates import tail_slope_of
from spatialev.study.preparation.findings import slip_of
from spatialev.study.progress import Progress
from spatialev.study.saved_levels import log_levels_at
from spatialev.study.validation.baselines import RegionalLMoments, plainly_kriged
from spatialev.study.with_input import StudyWithInput

OURS = "spatialev"
PREDICTIVE = "spatialev, predictive"
PUBLISHED = "published method"
AT_SITE = "at-site GEV, ordinary kriging"
DIRECT = "spatialev, direct mapping"
L_MOMENTS = "regional L-moments"
# The methods are compared for these return periods, and for the study's own.
PERIODS = (2, 25, 100)
# A normal error passes this many standard errors at about one sound gauge in 2,000, so false alarms stay few.
_SUSPECT_Z = 3.5


class HeldOut(NamedTuple):
    """One method's log level at each station, from the stations of the other folds. Both arrays are ``(stations,)``.

    Attributes:
        rmspe: NaN for a method that states no error.
    """

    mean: np.ndarray
    rmspe: np.ndarray

    @classmethod
    def blank(cls, n_stations: int) -> HeldOut:
        return cls(mean=np.full(n_stations, np.nan), rmspe=np.full(n_stations, np.nan))

    def fill(self, is_held: np.ndarray, prediction: Prediction | np.ndarray) -> None:
        """Set the held stations to a prediction, or to log levels without errors."""
        if isinstance(prediction, Prediction):
            self.mean[is_held] = prediction.mean
            self.rmspe[is_held] = prediction.rmspe
        else:
            self.mean[is_held] = prediction

    def spread(self, own_variance: np.ndarray) -> np.ndarray:
        """The standard deviation of a station's own estimate less this prediction of it."""
        return np.sqrt(self.rmspe**2 + own_variance)


class _Predictors:
    """Every method, ready to predict any of a study's stations from the others, for some return periods."""

    def __init__(self, source: StudyWithInput, maxima: np.ndarray, periods: list[float]) -> None:
        self.periods = periods
        self.fits = source.fits
        self.smoother = _kriging(source.smoother)
        self.direct = _kriging(source.direct_smoother)
        self.log_levels = {period: source.log_level(period) for period in periods}
        self._at_site = fit_maxima(maxima)
        self._l_moments = RegionalLMoments(self.smoother, maxima)

    @cached_property
    def _tail_slopes(self) -> dict[float, np.ndarray]:
        return {period: tail_slope_of(self.fits, period) for period in self.periods}

    def predict(self, is_held: np.ndarray) -> Iterator[tuple[str, float, Prediction | np.ndarray]]:
        """A method, a period and the log levels at the held stations, for each pair in turn."""
        held = np.flatnonzero(is_held)
        is_pooled = self.smoother.grids is not None
        if is_pooled:
            pooled = PooledLevel.fit(self.smoother.without(is_held), self.fits.only(~is_held))
            curves = pooled.curves(self.smoother.domain.stations.take(held))
        by_l_moments = self._l_moments.log_levels(is_held, self.periods)
        rest = self.direct.without(is_held)
        sites = self.direct.domain.stations.take(held)

        for number, period in enumerate(self.periods):
            known = self.log_levels[period].take(~is_held)
            direct = _predicted(rest.level(known, "shared"), sites)
            if is_pooled:
                yield OURS, period, curves.log_level(period)
                yield PREDICTIVE, period, curves.log_predictive(period)
                yield DIRECT, period, direct
            else:
                yield OURS, period, direct
                yield PREDICTIVE, period, rest.predictive(direct, self._tail_slopes[period][~is_held], sites)
            yield PUBLISHED, period, _predicted(rest.level(known, "independent"), sites)
            at_site_level = self._at_site.level(annual_rate(period))
            yield AT_SITE, period, plainly_kriged(self.direct, at_site_level, is_held, covariates=[])
            yield L_MOMENTS, period, by_l_moments[number]


def _kriging(smoother: Smoother) -> Smoother:
    """The smoother, kriging even if it is one by cells: a cell that is left out has no value of its own to show."""
    domain = replace(smoother.domain, least=smoother.options.min_stations)
    return replace(smoother, domain=domain, cell=None)


def _predicted(kriged: RegionalKriging | None, sites: Sites) -> Prediction:
    assert kriged is not None
    return kriged.predict(sites)


def block_folds(sites: Sites, block_km: float, folds: int, seed: int) -> np.ndarray:
    """A fold for each site. Sites in one square of ``block_km`` leave together, so that none has a twin to lean on."""
    # An equirectangular projection about the mean latitude: the blocks need only be roughly square.
    east = sites.lon * np.cos(np.radians(sites.lat.mean()))
    degrees = np.column_stack([east, sites.lat])
    squares = np.floor(degrees * KM_PER_DEGREE / block_km)
    occupied, block = np.unique(squares, axis=0, return_inverse=True)
    block = block.ravel()
    n_blocks = len(occupied)
    if n_blocks < folds:
        raise InputError(f"the stations lie in only {n_blocks} blocks of {block_km:g} km; lower --block-km or --folds")

    fold = np.empty(len(block), int)
    splitter = GroupKFold(folds, shuffle=True, random_state=seed)
    for number, (_, held) in enumerate(splitter.split(block, groups=block)):
        fold[held] = number
    return fold


def cross_validate(
    source: StudyWithInput, maxima: np.ndarray, fold: np.ndarray, progress: Progress
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A summary by period and method, and our prediction at each station for the study's own period.

    Every spatial parameter is fitted again in each fold.

    Args:
        maxima: ``(stations, years)``, the annual maxima; NaN where a year has none.
        fold: ``(stations,)``, numbered from 0.
    """
    own_period = source.study.options.period
    # A dry season can leave a gauge without a positive 2-year level, which no method could then krige.
    periods = [period for period in PERIODS if (source.fits.quick_levels([period])[0].value > 0).all()]
    predictors = _Predictors(source, maxima, sorted({own_period, *periods}))
    by_period = _predict_folds(predictors, fold, progress)

    summaries = {}
    for period, by_method in by_period.items():
        summaries[period] = _summary(by_method, predictors.smoother, predictors.log_levels[period], maxima, period)

    ours = by_period[own_period][OURS]
    log_level = predictors.log_levels[own_period]
    predicted = np.exp(ours.mean)
    stations = source.stations[["lon", "lat", "level"]].assign(
        fold=fold,
        predicted=predicted,
        log_rmspe=ours.rmspe,
        z=(log_level.value - ours.mean) / ours.spread(predictors.smoother.pooled(log_level).variance),
        years=(~np.isnan(maxima)).sum(axis=1),
        exceedances=(maxima > predicted[:, None]).sum(axis=1),
    )
    return pd.concat(summaries, names=["period"]), stations


def _predict_folds(predictors: _Predictors, fold: np.ndarray, progress: Progress) -> dict[float, dict[str, HeldOut]]:
    """For each period, each method's predictions of every fold from the others."""
    by_period: dict[float, dict[str, HeldOut]] = {period: {} for period in predictors.periods}
    n_folds = int(fold.max()) + 1
    progress.stage("Cross-validating", n_folds)
    for number in range(n_folds):
        is_held = fold == number
        for method, period, prediction in predictors.predict(is_held):
            held_out = by_period[period].setdefault(method, HeldOut.blank(len(fold)))
            held_out.fill(is_held, prediction)
        progress.advance()
    return by_period


def _summary(
    by_method: dict[str, HeldOut], smoother: Smoother, log_level: StationEstimates, maxima: np.ndarray, period: float
) -> pd.DataFrame:
    """The scores of each method for one return period."""
    # The methods are scored at the same stations, or one could gain by skipping the hard ones.
    means = np.array([held_out.mean for held_out in by_method.values()])
    is_scored = np.logical_and.reduce(np.isfinite(means))
    if not is_scored.any():
        raise InputError("no region keeps enough stations once some are left out, so nothing can be cross-validated")
    pooled_variance = smoother.pooled(log_level).variance
    own_variances = {OURS: pooled_variance, DIRECT: pooled_variance, PUBLISHED: log_level.variance}
    rows = {}
    for method, held_out in by_method.items():
        against_fits = score_on_fits(held_out, log_level.value, own_variances.get(method), is_scored)
        against_maxima = score_on_maxima(held_out, maxima, period, is_scored)
        rows[method] = against_fits | against_maxima
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")


def score_on_fits(
    held_out: HeldOut, log_level: np.ndarray, own_variance: np.ndarray | None, is_scored: np.ndarray
) -> dict[str, float]:
    """How well a method predicts the stations' own log levels. Without ``own_variance`` it has no coverage."""
    error = (log_level - held_out.mean)[is_scored]
    coverage = np.nan
    if own_variance is not None:
        half_width = normal_quantile(0.95) * held_out.spread(own_variance)[is_scored]
        coverage = np.mean(np.abs(error) < half_width)
    return {
        "stations": int(is_scored.sum()),
        "bias": -error.mean(),
        "rmse": np.sqrt(np.mean(error**2)),
        "coverage": coverage,
    }


def score_on_maxima(held_out: HeldOut, maxima: np.ndarray, period: float, is_scored: np.ndarray) -> dict[str, float]:
    """How often the annual maxima pass a method's levels, and its quantile score (the pinball loss)."""
    level = np.exp(held_out.mean)
    excess = (maxima - level[:, None])[is_scored]
    excess = excess[~np.isnan(excess)]
    probability = 1 - 1 / period
    loss = excess * (probability - (excess < 0))
    return {"exceedance_rate": np.mean(excess > 0), "quantile_score": np.mean(loss)}


def screened_out(source: StudyWithInput) -> pd.DataFrame:
    """The gauges that the screening left out, each beside what the map predicts for it."""
    study = source.study
    is_out = (study.stations["status"] == "screened_out").to_numpy()
    stations = study.stations.loc[is_out, ["lon", "lat", "level"]]
    if not is_out.any() or not source.smoother.is_kriged:
        return stations

    on_map = log_levels_at(study, stations["lon"].to_numpy(), stations["lat"].to_numpy(), [study.options.period])
    log_level = on_map.mean[:, 0]
    # By the delta method, the error of a log is the relative error.
    own_error = study.stations["level_se"][is_out] / stations["level"]
    difference = np.log(stations["level"]) - log_level
    z = difference / np.hypot(on_map.rmspe[:, 0], own_error)
    return stations.assign(predicted=np.exp(log_level), z=z)


def suspects(stations: pd.DataFrame) -> pd.DataFrame:
    """The stations whose own level is far from what the others predict, the worst first."""
    is_suspect = stations["z"].abs() > _SUSPECT_Z
    table = stations.loc[is_suspect, ["lon", "lat", "level", "predicted", "z"]]
    ratios = table["level"] / table["predicted"]
    hints = [slip_of(ratio) for ratio in ratios]
    table = table.assign(ratio=ratios, hint=hints)
    return table.sort_values("z", key=abs, ascending=False)
