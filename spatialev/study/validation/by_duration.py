"""The checks of a study by duration. They need only its saved maxima, and its covariates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spatialev.errors import InputError
from spatialev.models.durations import positions_among
from spatialev.spatial.regional_kriging import Prediction
from spatialev.study.analysis_by_duration import SitedMaxima
from spatialev.study.idf.curves import LogDepths
from spatialev.study.idf.gauge_curves import gauge_curves
from spatialev.study.idf.gauge_trends import log_anomalies
from spatialev.study.idf.regional_trends import ChangePeriod, RegionalTrends
from spatialev.study.mapping.growth_curve import GrowthCurves
from spatialev.study.mapping.station_selection import open_rasters
from spatialev.study.progress import Progress
from spatialev.study.saved_curves import screened_maxima, trend_axis
from spatialev.study.validation.baselines import RegionalLMoments
from spatialev.study.validation.cross_validation import (
    L_MOMENTS,
    OURS,
    PERIODS,
    PREDICTIVE,
    HeldOut,
    block_folds,
    score_on_fits,
    score_on_maxima,
    suspects,
)
from spatialev.study.validation.permutation import SHUFFLE_COLUMNS, permutation_test, summarise_shuffles
from spatialev.study.with_input import StudyWithInput


def tables_by_duration(
    source: StudyWithInput, shuffles: int, folds: int, block_km: float, seed: int, progress: Progress
) -> dict[str, pd.DataFrame]:
    """Those of :func:`spatialev.validate`. The ones that any study has are of the mapped duration."""
    study = source.study
    options = source.unchanged("covariates")
    covariate = trend_axis(study).covariate
    sited = SitedMaxima.of(
        screened_maxima(study), options, open_rasters(options), covariate, source.parallel_map, study.layout
    )
    (column,) = positions_among([study.record["map_duration"]], sited.hours, "the study")
    mapped = sited.hours[column]

    tables = {}
    try:
        fold = block_folds(sited.smoother.domain.stations, block_km, folds, seed)
        scores, left_out = _cross_validate(sited, fold, column, options.period, progress)
        tables["cross_validation"] = scores.loc[mapped].loc[options.period]
        tables["cross_validation_by_period"] = scores.loc[mapped]
        tables["cross_validation_by_duration"] = scores.xs(options.period, level="period")
        tables |= {"left_out": left_out, "suspects": suspects(left_out)}
    except InputError as error:
        progress.note(f"no cross-validation: {error}")

    if study.regions["change"].isna().all():
        progress.note("no shuffles: the study has no regional change to test")
    elif shuffles:
        assert study.regions_by_duration is not None
        shuffled = _shuffle(sited, shuffles, seed, progress)
        tests = {
            hours: permutation_test(shuffled.xs(hours, level="duration_hours"), study.regions_by_duration.loc[hours])
            for hours in shuffled.index.unique("duration_hours")
        }
        tables["shuffles"] = shuffled.xs(mapped, level="duration_hours")
        tables["shuffle_summary"] = summarise_shuffles(shuffled)
        tables["permutation_test"] = tests[mapped]
        tables["permutation_test_by_duration"] = pd.concat(tests, names=["duration_hours"])
    return tables


def _cross_validate(
    sited: SitedMaxima, fold: np.ndarray, mapped: int, own_period: float, progress: Progress
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scores by duration, period and method; and our prediction at each station, of what is mapped."""
    periods = sorted({*PERIODS, own_period})
    stations = sited.smoother.domain.stations
    held_out = {period: LogDepths(*np.full((3, *sited.depth.shape[:2]), np.nan)) for period in periods}
    by_l_moments = np.full((len(periods), *sited.depth.shape[:2]), np.nan)
    baselines = [RegionalLMoments(sited.smoother, maxima) for maxima in sited.depth.swapaxes(0, 1)]
    progress.stage("Cross-validating", int(fold.max()) + 1)
    for number in range(fold.max() + 1):
        is_held = fold == number
        if np.isnan(sited.depth[~is_held]).all(axis=(0, 2)).any():
            raise InputError("one fold holds all the gauges of a duration; lower --block-km, or raise --folds")
        network, _ = sited.without(is_held).fit()
        curves = network.at(stations.take(np.flatnonzero(is_held)), slice(None))
        for period in periods:
            for whole, part in zip(held_out[period], curves.log_depths(period, sited.axis.climate()), strict=True):
                whole[is_held] = part
        for column, baseline in enumerate(baselines):
            by_l_moments[:, is_held, column] = _baseline(baseline, is_held, periods)
        progress.advance()

    own = gauge_curves(sited.hours, stations.points, sited.depth)
    rows: dict[tuple[float, float, str], dict[str, float]] = {}
    for column, hours in enumerate(sited.hours):
        own_curves = GrowthCurves(own.value[:, column], own.within_durations()[:, column], np.empty(0))
        for position, period in enumerate(periods):
            mean, rmspe, predictive = (part[:, column] for part in held_out[period])
            methods = {OURS: mean, PREDICTIVE: predictive, L_MOMENTS: by_l_moments[position, :, column]}
            own_level = own_curves.log_level(period)
            scores = _scores(methods, rmspe, own_level, sited.depth[:, column], period)
            rows |= {(hours, period, method): score for method, score in scores.items()}
            if (column, period) == (mapped, own_period):
                left_out = _left_out(sited, fold, HeldOut(mean, rmspe), own_level, sited.depth[:, column])
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["duration_hours", "period", "method"]), left_out


def _baseline(baseline: RegionalLMoments, is_held: np.ndarray, periods: list[float]) -> np.ndarray:
    try:
        return baseline.log_levels(is_held, periods)
    except InputError:
        # It needs more gauges than a duration that leans on another may have.
        return np.full((len(periods), is_held.sum()), np.nan)


def _scores(
    methods: dict[str, np.ndarray], rmspe: np.ndarray, own: Prediction, maxima: np.ndarray, period: float
) -> dict[str, dict[str, float]]:
    methods = {name: mean for name, mean in methods.items() if np.isfinite(mean).any()}
    is_scored = np.isfinite(own.mean + sum(methods.values()))
    if not is_scored.any():
        raise InputError("no gauge can be predicted once it is left out")
    scores = {}
    for name, mean in methods.items():
        held_out = HeldOut(mean, rmspe)
        against_fits = score_on_fits(held_out, own.mean, own.mspe if name == OURS else None, is_scored)
        scores[name] = against_fits | score_on_maxima(held_out, maxima, period, is_scored)
    return scores


def _left_out(sited: SitedMaxima, fold: np.ndarray, ours: HeldOut, own: Prediction, maxima: np.ndarray) -> pd.DataFrame:
    predicted = np.exp(ours.mean)
    return sited.stations.loc[sited.stations["mapped"], ["lon", "lat"]].assign(
        level=np.exp(own.mean),
        fold=fold,
        predicted=predicted,
        log_rmspe=ours.rmspe,
        z=(own.mean - ours.mean) / ours.spread(own.mspe),
        years=(~np.isnan(maxima)).sum(axis=1),
        exceedances=(maxima > predicted[:, None]).sum(axis=1),
    )


def _shuffle(sited: SitedMaxima, n_shuffles: int, seed: int, progress: Progress) -> pd.DataFrame:
    """The regional tables of a wild cluster bootstrap: some years' anomalies change their sign at all gauges at once.

    Records cover different years, so a new order of years would move either their gaps or their storms.
    """
    regional = RegionalTrends.fit(sited.smoother, sited.trends(), ChangePeriod.of(sited.axis))
    anomalies = np.where(np.isnan(sited.depth), np.nan, log_anomalies(sited.depth))
    random = np.random.default_rng(seed)
    progress.stage("Shuffling years", n_shuffles)
    tables = {}
    for number in range(1, n_shuffles + 1):
        signs = random.choice([-1, 1], anomalies.shape[2])
        tables[number] = regional.tables(sited.trends(np.exp(signs * anomalies)))
        progress.advance()
    return pd.concat(tables, names=["shuffle"])[SHUFFLE_COLUMNS].dropna(subset="change")
