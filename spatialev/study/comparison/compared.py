"""What both kinds of comparison take and give."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.spatial.error_covariance import StationEstimates
from spatialev.spatial.regional_kriging import Prediction
from spatialev.study.mapping.fields import Smoother
from spatialev.study.storage.study import Study
from spatialev.study.with_input import StudyWithInput

SHOWN = ["lon", "lat", "status", "n_exceedances", "reason", "name", "mapped"]


class ComparedStudy(NamedTuple):
    """One of the two studies.

    Attributes:
        log_level: At its mapped stations, with influences over the years of both studies.
    """

    name: str
    source: StudyWithInput
    log_level: StationEstimates

    @property
    def study(self) -> Study:
        return self.source.study


class Comparison(NamedTuple):
    """The tables and the map of a comparison.

    Attributes:
        log_ratio: On the land cells of the smoother's grid.
    """

    stations: pd.DataFrame
    regions: pd.DataFrame
    log_ratio: Prediction
    smoother: Smoother


def joint_dof(a: StationEstimates, b: StationEstimates) -> float:
    """The Welch-Satterthwaite degrees of freedom of a difference, for a typical station of each study."""
    variance_a, variance_b = np.median(a.variance), np.median(b.variance)
    dof_a, dof_b = np.mean(a.dof), np.mean(b.dof)
    unsteadiness = variance_a**2 / dof_a + variance_b**2 / dof_b
    return float((variance_a + variance_b) ** 2 / unsteadiness)
