"""What a study holds. :class:`spatialev.Study` adds what can be asked of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from spatialev.inference.seasonal.network_fit import NetworkFit
from spatialev.models.durations import HOURS_A_DAY
from spatialev.spatial.regions import WHOLE, Layout
from spatialev.study.mapping.table_formats import with_a_change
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
    def own_regions(self) -> pd.DataFrame:
        """The rows of ``regions`` that have a change of their own, and last that of the whole area."""
        return with_a_change(self.regions)

    @property
    def sparse_regions(self) -> list[str]:
        """The names of the regions that have some stations, but too few for a change of their own."""
        is_sparse = (self.regions["status"] == "too_few_stations") & (self.regions["n_stations"] > 0)
        return [str(name) for name in self.regions.index[is_sparse] if name != WHOLE]

    @property
    def has_change(self) -> bool:
        """Whether the change over the whole area was estimated."""
        return bool(pd.notna(self.regions.loc[WHOLE, "change"]))

    @property
    def layers(self) -> Sequence[str]:
        """The names of the maps, such as ``level`` and ``ratio``: the variables of ``maps`` that lie on the grid."""
        return [str(name) for name, layer in self.maps.data_vars.items() if layer.ndim == 2]
