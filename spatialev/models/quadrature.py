"""A few hundred nodes that stand in for the ten thousand days of a period.

The intensity is a smooth function of the time of year and the trend variable. Interpolating it on a grid
(trigonometric in the first, polynomial in the second) turns a sum over any set of days into a sum over the grid,
with weights that know which days were observed.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy
from numpy.polynomial import legendre

from spatialev.models.design_matrix import Design
from spatialev.models.seasonal import Timeline

# These trade the cost of a step on the nodes against the steps on all days that must then mend its error. The first
# resolves five times the model's highest frequency, and is even so that the number of phases is odd.
_PHASES_PER_HARMONIC = 10
_TREND_NODES = 9
# One harmonic already gives a sharp peak once it is exponentiated, so the grid is never coarser than for this many.
_LEAST_HARMONICS = 4


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Nodes for one timeline.

    Attributes:
        design: The design of the nodes.
        interpolation: ``(days, nodes)``, each day's value as a combination of the values at the nodes.
        averaging: ``(days, phases)``, the mean over the days nearest to each of the grid's times of year.
    """

    design: Design
    interpolation: np.ndarray
    averaging: np.ndarray

    # The interpolation takes 30 MB for 30 years, so only the latest few are kept.
    @classmethod
    @lru_cache(maxsize=3)
    def of(cls, timeline: Timeline) -> Quadrature:
        """The grid of a timeline. Its nodes run through all times of year for each value of the trend variable."""
        model = timeline.model
        phase, t = timeline.coordinates

        n_harmonics = max(_LEAST_HARMONICS, *model.harmonics, *model.interactions)
        n_phases = 1 + _PHASES_PER_HARMONIC * n_harmonics
        phases = np.arange(n_phases) / n_phases
        # From each node to each day, in turns, the shorter way round the year.
        lag = (phase[:, None] - phases + 0.5) % 1 - 0.5
        # The Dirichlet kernel, which interpolates between an odd number of equally spaced points.
        over_phase = np.sinc(n_phases * lag) / np.sinc(lag)

        # Gauss-Legendre nodes keep a polynomial from swinging near the ends. They span -1 to 1, twice the range of t.
        n_trend_nodes = _TREND_NODES if model.has_trend else 1
        degree = n_trend_nodes - 1
        roots, _ = legendre.leggauss(n_trend_nodes)
        to_coefficients = np.linalg.inv(legendre.legvander(roots, degree))
        # Not by BLAS, whose last digits depend on its threads: later runs would inherit those of the first caller.
        over_trend = np.einsum("dk,kn->dn", legendre.legvander(2 * t, degree), to_coefficients)

        node_phase = np.tile(phases, n_trend_nodes)
        node_t = np.repeat(roots / 2, n_phases)
        over_both = over_trend[:, :, None] * over_phase[:, None, :]
        nearest_phase = np.abs(lag).argmin(axis=1)
        is_nearest = nearest_phase[:, None] == np.arange(n_phases)
        return cls(
            design=model.design(node_phase, node_t),
            interpolation=over_both.reshape(len(t), -1),
            averaging=is_nearest / is_nearest.sum(axis=0),
        )

    def weights(self, counted: np.ndarray) -> np.ndarray:
        """Weights ``(batch, nodes)`` that stand for a sum over the days that are marked in ``(batch, days)``.

        Long gaps can make a weight negative, which would reward an infinite intensity there. Such weights are
        dropped, and the steps on the exact sum that always follow make up the difference.
        """
        # Most stations lack only a few of the days that any of them has.
        is_counted_anywhere = counted.any(axis=0)
        weights = (is_counted_anywhere @ self.interpolation)[None]
        if len(counted) > 1:
            is_lacking = scipy.sparse.csr_array(is_counted_anywhere & ~counted)
            weights = weights - is_lacking @ self.interpolation
        return np.maximum(weights, 0.0)

    def thresholds(self, daily: np.ndarray) -> np.ndarray:
        """Thresholds at the nodes, from ``(batch, days)`` or from constants ``(batch, 1)``."""
        if daily.shape[1] == 1:
            return daily
        n_nodes = self.interpolation.shape[1]
        n_phases = self.averaging.shape[1]
        by_phase = daily @ self.averaging
        return np.tile(by_phase, n_nodes // n_phases)
