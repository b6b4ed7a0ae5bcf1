"""Return levels of extreme rainfall, their trends and their uncertainty, from one gauge to a continent.

Names are imported on first use, so that the command line starts without JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spatialev._version import __version__ as __version__

if TYPE_CHECKING:
    pass

_EXPORTS = {
    "data.fetch": ["fetch"],
    "data.read": ["read"],
    "errors": ["FitError", "InputError", "SpatialevWarning"],
    "inference.estimate": ["Estimate"],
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
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spatialev' has no attribute {name!r}")
    return getattr(import_module(f"spatialev.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
