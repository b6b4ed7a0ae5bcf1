"""How the regional trends depend on the station model and on the threshold."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from spatialev.errors import InputError
from spatialev.inference.seasonal.network_fit import NetworkFit
from spatialev.models.seasonal import SeasonalModel
from spatialev.spatial.regions import WHOLE
from spatialev.study.options import check_threshold
from spatialev.study.progress import Progress
from spatialev.study.with_input import StudyWithInput

# The paper does not list its nine. Each of ours contains the one before, so that each step can be tested.
MODELS = (
    "(0,0,0)x(1,1,0)", "(1,1,0)x(1,1,0)", "(2,1,0)x(1,1,0)", "(2,2,0)x(1,1,0)", "(2,2,1)x(1,1,0)", "(4,2,1)x(1,1,0)",
    "(4,2,1)x(1,1,0)x(1,1,0)", "(4,2,1)x(1,1,0)x(2,2,0)", "(4,2,1)x(1,1,1)x(2,2,0)",
)  # fmt: skip
# From twice as many days above the threshold as the usual 95% gives, to under half as many.
THRESHOLDS = ("90%", "93%", "95%", "97%", "98%")
SENSITIVITY_TABLES = ("models", "model_regions", "thresholds", "threshold_regions")
_REGIONAL = ["change", "se", "p_value", "gwa", "gwa_se"]


def sensitivity_tables(
    source: StudyWithInput, models: Sequence[str], thresholds: Sequence[str], progress: Progress
) -> dict[str, pd.DataFrame]:
    """The tables of :func:`spatialev.sensitivity`, by the names of their files."""
    parsed = [SeasonalModel.parse(model) for model in models]
    distinct = list(dict.fromkeys(parsed))
    own_model = source.fits.timeline.model
    for threshold in thresholds:
        check_threshold(threshold)
    for model in [*distinct, own_model]:
        if not model.has_trend:
            raise InputError(f"the model {model} has no trend, so it has no regional change to compare")

    if distinct and own_model not in distinct:
        # Before the first larger one, so that it is tested against what it contains.
        n_before = next((number for number, model in enumerate(distinct) if model.size > own_model.size), len(distinct))
        distinct.insert(n_before, own_model)

    progress.stage("Fitting other models and thresholds", len(distinct) + len(thresholds))
    tables = {}
    if distinct:
        tables["models"], tables["model_regions"] = _over_models(source, distinct, progress)
    if thresholds:
        tables["thresholds"], tables["threshold_regions"] = _over_thresholds(source, thresholds, progress)
    return tables


def _plain_nllh(fits: NetworkFit) -> np.ndarray:
    """The negative log-likelihoods that can be compared, ``(stations,)``.

    They are NaN at penalised fits, whose likelihoods are not at their maximum, and where the model is a smaller one.
    """
    has_model = fits.table["station_model"].values == str(fits.timeline.model)
    is_comparable = (fits.status == "converged") & has_model
    return np.where(is_comparable, fits.table["nllh"], np.nan)


def _has_model(fits: NetworkFit, model: SeasonalModel) -> bool:
    """Whether these are fits of this model, and no station of the trend was given a smaller one."""
    station_models = fits.table["station_model"].values[fits.in_trend]
    is_everywhere = bool((station_models == str(model)).all())
    return model == fits.timeline.model and is_everywhere


def _overview(fits: NetworkFit, regions: pd.DataFrame) -> dict[str, float]:
    """How many fits succeeded, and the change over all regions."""
    counts = {
        "converged": int((fits.status == "converged").sum()),
        "penalized": int((fits.status == "penalized").sum()),
        "failed": int((~fits.fitted).sum()),
    }
    overall = regions.loc[WHOLE, ["change", "se", "p_value"]]
    return counts | overall.to_dict()


def _rejections(smaller_nllh: np.ndarray, larger_nllh: np.ndarray, n_extra_terms: int) -> float:
    """The share of stations at which the likelihood-ratio test prefers the larger model, at 5%."""
    statistic = pd.Series(2 * (smaller_nllh - larger_nllh)).dropna()
    critical_value = stats.chi2.ppf(0.95, n_extra_terms)
    return float((statistic > critical_value).mean())


def _nested_test(
    model: SeasonalModel, earlier: list[SeasonalModel], nllh: dict[str, np.ndarray]
) -> dict[str, str | float]:
    """The likelihood-ratio test of a model against the last of the earlier ones that it contains, if there is one."""
    for inner in reversed(earlier):
        if set(inner.names) < set(model.names):
            n_extra_terms = len(model.names) - len(inner.names)
            share = _rejections(nllh[str(inner)], nllh[str(model)], n_extra_terms)
            return {"lr_against": str(inner), "lr_rejects": share}
    return {"lr_against": "", "lr_rejects": np.nan}


def _over_models(
    source: StudyWithInput, models: list[SeasonalModel], progress: Progress
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A summary by model, and the regional changes by model and region."""
    rows = {}
    regions = {}
    nllh = {}
    for number, model in enumerate(models):
        is_fitted_already = _has_model(source.fits, model)
        fits = source.fits if is_fitted_already else source.refit(source.spec(model=model))
        name = str(model)
        regions[name] = source.regional_change(fits)[_REGIONAL]
        nllh[name] = _plain_nllh(fits)
        overview = _overview(fits, regions[name])
        test = _nested_test(model, models[:number], nllh)
        rows[name] = {"parameters": len(model.names), **overview, **test}
        progress.advance()

    summary = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    # Stations by models, at the stations where every model has a likelihood to compare.
    aic = (2 * pd.DataFrame(nllh) + 2 * summary["parameters"]).dropna()
    mean_aic = aic.mean()
    is_best = aic.eq(aic.min(axis=1), axis=0)
    summary["mean_delta_aic"] = mean_aic - mean_aic.min()
    summary["best_by_aic"] = is_best.mean()
    return summary, pd.concat(regions, names=["model"])


def _over_thresholds(
    source: StudyWithInput, thresholds: Sequence[str], progress: Progress
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A summary by threshold, and the regional changes by threshold and region.

    Likelihoods at two thresholds are of different data, so AIC and the test compare trend with none at each.
    """
    options = source.study.options
    model = source.fits.timeline.model
    stationary = model.without_trend()
    n_trend_terms = len(model.names) - len(stationary.names)
    own_level = source.stations["level"].to_numpy()
    rows = {}
    regions = {}
    for threshold in thresholds:
        is_fitted_already = threshold == options.threshold and _has_model(source.fits, model)
        fits = source.fits if is_fitted_already else source.refit(source.spec(threshold=threshold, model=model))
        doubts = fits.doubts()
        if doubts:
            progress.note(f"with {threshold}, {doubts}")
        stationary_spec = source.spec(threshold=threshold, model=stationary)
        stationary_nllh = _plain_nllh(source.refit(stationary_spec))
        nllh = _plain_nllh(fits)
        regions[threshold] = source.regional_change(fits)[_REGIONAL]

        # As series, whose medians and means pass over the stations that failed.
        level_ratio = pd.Series(fits.levels(options.period).value / own_level)
        delta_aic = pd.Series(2 * (nllh - stationary_nllh + n_trend_terms))
        rows[threshold] = _overview(fits, regions[threshold]) | {
            "median_exceedances": fits.table["n_exceedances"].to_series().median(),
            "median_shape": fits.params["shape"].median(),
            "median_level_ratio": level_ratio.median(),
            "trend_mean_delta_aic": delta_aic.mean(),
            "trend_lr_rejects": _rejections(stationary_nllh, nllh, n_trend_terms),
        }
        progress.advance()
    summary = pd.DataFrame.from_dict(rows, orient="index").rename_axis("threshold")
    return summary, pd.concat(regions, names=["threshold"])
