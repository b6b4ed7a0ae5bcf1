"""Return levels of extreme rainfall, their trends and their uncertainty, from one gauge to a continent.

Names are imported on first use, so that the command line starts without JAX.
"""

from importlib import import_module
from typing import Any

from spatialev._version import __version__ as __version__

_EXPORTS = {
    "data.fetch": ["fetch"],
    "data.read": ["read"],
    "errors": ["FitError", "InputError", "SpatialevWarning"],
    "inference.estimate": ["Estimate"],
    "inference.extraction": ["block_maxima", "decluster", "extremal_index"],
    "inference.families": ["fit_gev", "fit_gpd", "fit_gumbel", "fit_pp", "fit_rlargest"],
    "inference.given": ["fit_lmoments", "from_parameters", "lmoments"],
    "inference.selection": ["compare_fits", "likelihood_ratio"],
    "models.gev": ["gev_to_gpd", "gpd_to_gev"],
    "inference.dependent": ["dependent_bootstrap"],
    "timeseries.farima": ["Farima"],
    "timeseries.preparation": ["prepare_daily"],
    "timeseries.surrogates": ["iaaft"],
    "timeseries.whittle": ["fit_farima"],
    "inference.bayes.hierarchy": ["fit_hierarchy"],
    "inference.bayes.neva": ["neva", "neva_network"],
    "timeseries.trend": ["mann_kendall"],
    "inference.fit": ["Fit"],
    "inference.network": ["fit_network"],
    "inference.network_fit": ["NetworkFit"],
    "inference.station": ["fit_station"],
    "jobs": ["compare", "run", "sensitivity", "validate"],
    "study.results": ["Study", "open_study"],
    "study.simulation": ["simulate"],
    "models.seasonal": ["SeasonalModel"],
    "spatial.kriging": ["Kriging"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
_MODULES = {"diagnostics": "inference.diagnostics", "plot": "report.plot"}
__all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"spatialev.{_MODULES[name]}")
    if name not in _HOMES:
        raise AttributeError(f"module 'spatialev' has no attribute {name!r}")
    return getattr(import_module(f"spatialev.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
