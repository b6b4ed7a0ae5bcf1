"""What a study holds. :class:`spatialev.Study` adds what can be asked of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from spatialev.inference.seasonal.network_fit import NetworkFit
from spatialev.models.durations import HOURS_A_DAY
from spatialev.spatial.regions import Layout
from spatialev.study.options import RunOptions
from spatialev.study.preparation import findings


@dataclass(frozen=True, eq=False, repr=False)
class StudyContents:
    """The tables, maps and fits of a study, as :class:`spatialev.Study` describes them."""

    stations: pd.DataFrame
    regions: pd.DataFrame
    maps: xr.Dataset
    layout: Layout
    record: dict[str, Any]
    fits: NetworkFit | None = None
    covariates: xr.Dataset | None = None
    screening: pd.DataFrame = field(default_factory=lambda: findings.table_of([]))
    fields: xr.Dataset | None = None
    maxima: xr.Dataset | None = None
    regions_by_duration: pd.DataFrame | None = None

    @property
    def options(self) -> RunOptions:
        """The options of the run, as attributes with the names of the arguments of :func:`spatialev.run`."""
        return RunOptions.of(self.record["options"] | {"map_duration": self.record.get("map_duration")})

    @property
    def durations(self) -> list[float]:
        """Those that were fitted, in hours. A study of the seasonal model has one."""
        return list(self.record.get("durations", [float(HOURS_A_DAY * self.options.duration)]))

    @property
    def layers(self) -> Sequence[str]:
        """The names of the maps, such as ``level`` and ``ratio``: the variables of ``maps`` that lie on the grid."""
        return [str(name) for name, layer in self.maps.data_vars.items() if layer.ndim == 2]
