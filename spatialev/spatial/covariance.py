"""Distances, and correlation as a function of distance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.spatial.distance import cdist

from spatialev.checks import check_choice, number_or_nan
from spatialev.errors import InputError

# The WGS 84 ellipsoid.
_EQUATORIAL_RADIUS_KM = 6378.137
_ECCENTRICITY_SQUARED = 0.00669437999014

# The Bessel function is infinite at 0. Here it is still finite, about 1e208, at the greatest smoothness allowed.
_LEAST_BESSEL_ARGUMENT = 1e-20
# The default of the Matern covariance: the field has a slope everywhere, but no curvature.
USUAL_SMOOTHNESS = 1.5


def earth_centred(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Points ``(n, 3)`` in km on the WGS 84 ellipsoid.

    Straight lines between them are chords. These keep every covariance valid on the globe, and are 0.1% shorter
    than the way over the surface at 1,000 km.

    >>> ends = earth_centred(np.array([0.0, 1.0]), np.zeros(2))
    >>> round(float(np.linalg.norm(ends[0] - ends[1])), 1)
    111.3
    """
    lon, lat = np.radians(lon), np.radians(lat)
    sin_lat = np.sin(lat)
    normal_radius = _EQUATORIAL_RADIUS_KM / np.sqrt(1 - _ECCENTRICITY_SQUARED * sin_lat**2)
    from_axis = normal_radius * np.cos(lat)
    x = from_axis * np.cos(lon)
    y = from_axis * np.sin(lon)
    z = normal_radius * (1 - _ECCENTRICITY_SQUARED) * sin_lat
    return np.stack([x, y, z], axis=-1)


def distances(points: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
    """The Euclidean distances ``(points, others)``; without ``others``, those among the points."""
    if others is None:
        others = points
    return np.asarray(cdist(points, others))


def nearest_of(among: np.ndarray, points: np.ndarray, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The distances and indices ``(points, count)`` of the nearest of ``among`` to each point.

    Cells of a grid are often equally near, and the values of saved studies rest on how this tree chooses among them.
    Where that does not matter, SciPy's tree spares the second that scikit-learn takes to import.
    """
    from sklearn.neighbors import KDTree

    distance, index = KDTree(among).query(points, k=count)
    return distance, index


def check_smoothness_applies(covariance: str, smoothness: float) -> None:
    """Refuse a smoothness that would have no effect."""
    if covariance == "exponential" and smoothness not in (USUAL_SMOOTHNESS, 0.5):
        raise InputError(f"smoothness {smoothness:g} has no effect unless the covariance is 'matern'")


@dataclass(frozen=True)
class Matern:
    """The correlation ``2^(1-v) / Gamma(v) x^v K_v(x)`` at ``x = distance / range``, for smoothness ``v``.

    A smoothness of 1/2 is the exponential, ``exp(-x)``.

    >>> Matern(0.5)(np.array([0.0, 1.0])).round(4).tolist()
    [1.0, 0.3679]
    """

    smoothness: float

    @classmethod
    def named(cls, covariance: str, smoothness: float) -> Matern:
        """The correlation that a user's options ask for, once they are checked."""
        check_choice(covariance, ("exponential", "matern"), "covariance")
        # A rougher field is nearly white noise, and a smoother one has a nearly singular covariance matrix.
        if not 0.1 <= number_or_nan(smoothness) <= 10:
            raise InputError(f"smoothness must lie between 0.1 and 10, not {smoothness!r}")
        return cls(0.5 if covariance == "exponential" else smoothness)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The correlation at these distances over the range. Closed forms spare the slow Bessel function."""
        if self.smoothness == 0.5:
            # One buffer serves both steps, because this is the inner loop of a map.
            buffer = np.empty(np.shape(x), np.result_type(x, np.float32))
            np.negative(x, out=buffer)
            return np.exp(buffer, out=buffer)
        if self.smoothness == 1.5:
            return (1 + x) * np.exp(-x)
        if self.smoothness == 2.5:
            return (1 + x + x * x / 3) * np.exp(-x)
        return np.where(x > 0, self._bessel(x, step=0), 1.0)

    def by_log_range(self, x: np.ndarray, correlation: np.ndarray) -> np.ndarray:
        """The derivative with respect to the log of the range, given the correlation itself."""
        if self.smoothness == 0.5:
            return x * correlation
        if self.smoothness == 1.5:
            return x * x / (1 + x) * correlation
        return np.where(x > 0, self._bessel(x, step=1), 0.0)

    def _bessel(self, x: np.ndarray, step: int) -> np.ndarray:
        """``2^(1-v) / Gamma(v) x^(v+step) K_(v-step)(x)``: the correlation for step 0, its derivative for step 1."""
        v = self.smoothness
        x = np.maximum(x, _LEAST_BESSEL_ARGUMENT)
        constant = 2 ** (1 - v) / scipy.special.gamma(v)
        return constant * x ** (v + step) * scipy.special.kv(v - step, x)
