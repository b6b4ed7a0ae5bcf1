"""A saved study together with its input, for the jobs that go back to the daily values."""

from __future__ import annotations

import operator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.data.rasters import Raster
from spatialev.data.read import read
from spatialev.errors import InputError
from spatialev.inference.seasonal.exceedances import SeasonalFitSpec
from spatialev.inference.seasonal.network import chunks, fit_chunk
from spatialev.inference.seasonal.network_fit import NetworkFit
from spatialev.parallel import ParallelMap, in_threads
from spatialev.spatial.error_covariance import StationEstimates
from spatialev.spatial.regions import Layout
from spatialev.study.mapping.fields import Smoother
from spatialev.study.mapping.station_estimates import change_prior, estimates_of
from spatialev.study.mapping.station_selection import open_rasters, site_stations
from spatialev.study.options import RunOptions
from spatialev.study.preparation.plan import Plan
from spatialev.study.storage.checkpoints import checksums
from spatialev.study.storage.study import Study


@dataclass(frozen=True, eq=False)
class StudyWithInput:
    """A study that can read its daily values again. Everything here is for its mapped stations only."""

    study: Study
    parallel_map: ParallelMap = in_threads

    @cached_property
    def fits(self) -> NetworkFit:
        """The saved fits."""
        if self.study.maxima is not None:
            raise InputError("this is a study by duration, and one of the seasonal point process is needed")
        if self.study.fits is None:
            raise InputError("this is a comparison, and a study made by run is needed")
        is_mapped = self.study.stations["mapped"].to_numpy()
        return self.study.fits.only(is_mapped)

    @property
    def stations(self) -> pd.DataFrame:
        """The rows of the station table."""
        return self.study.stations[self.study.stations["mapped"]]

    def unchanged(self, *names: str) -> RunOptions:
        """The options, once it is sure that the files which these of them name are still those of the run."""
        options = self.study.options
        try:
            sums = checksums(options, names)
        except InputError as error:
            raise InputError(f"the study's input is needed, and {error}; its paths are in run.json") from None
        for name, now in sums.items():
            recorded = self.study.record["inputs"][name]
            # Only the contents count, and not the paths.
            if sorted(now.values()) != sorted(recorded.values()):
                raise InputError(
                    f"the files of the study's option {name!r} have changed since it was made; run it again"
                )
        return options

    @cached_property
    def rain(self) -> xr.DataArray:
        """The daily values, read as the run read them."""
        options = self.unchanged("data", "stations", "trend")
        # The workers of a cluster read their own stations.
        is_on_cluster = self.parallel_map is not in_threads
        rain = read(options.data, **options.for_read(), lazy=is_on_cluster)
        return rain.sel(station=self.stations.index.to_numpy(object))

    def spec(self, **changes: object) -> SeasonalFitSpec:
        """The specification of the run's fits, with any ``changes`` to their options."""
        plan = Plan.from_record(self.study.record["plan"], self.study.screening)
        return plan.spec(self.rain, self.study.options, **changes)

    @cached_property
    def smoother(self) -> Smoother:
        """The run's smoother."""
        options = self.unchanged("covariates")
        return self._smoother(self.study.layout, options, open_rasters(options))

    @cached_property
    def direct_smoother(self) -> Smoother:
        """The smoother that the run would have had with direct mapping, on the same land."""
        if self.smoother.grids is None:
            return self.smoother
        return self.direct_smoother_on(self.study.layout)

    def direct_smoother_on(self, layout: Layout) -> Smoother:
        """A smoother for direct mapping on other regions or other land."""
        options = self.unchanged("covariates")
        rasters = open_rasters(options)
        if self.study.fields is not None:
            # The world's terrain may have stood in for a part of the user's, which a direct map then does without.
            lon, lat = self.stations["lon"].to_numpy(), self.stations["lat"].to_numpy()
            rasters = [raster for raster in rasters if np.isfinite(raster.sample(lon, lat)).all()]
        covariates = {raster.name: options.covariates[raster.name] for raster in rasters}
        return self._smoother(layout, replace(options, mapping="direct", covariates=covariates), rasters)

    def _smoother(self, layout: Layout, options: RunOptions, rasters: list[Raster]) -> Smoother:
        gridded = bool(self.fits.table.attrs.get("gridded"))
        sited = site_stations(
            self.study.stations, rasters, options, gridded=gridded, parallel_map=self.parallel_map, layout=layout
        )
        return sited.smoother

    def log_level(self, period: float) -> StationEstimates:
        """The log return levels of the whole period, with their errors."""
        return estimates_of(self.fits, self.fits.levels(period).log(), trend=False)

    def refit(self, spec: SeasonalFitSpec, *, is_shuffled: bool = False) -> NetworkFit:
        """New fits of the same daily values. Each starts from the saved one, which another threshold hardly changes."""
        saved = self.fits.params
        if is_shuffled:
            saved = saved[self.fits.timeline.model.without_trend().names]
        guess = saved.reindex(columns=spec.timeline.model.names, fill_value=0.0).to_numpy()
        jobs = (partial(fit_chunk, spec, self.rain.isel(station=chunk), guess[chunk]) for chunk in chunks(self.rain))
        parts = list(self.parallel_map(operator.call, jobs))
        return NetworkFit(spec.timeline, xr.concat(parts, "station"))

    def regional_change(self, fits: NetworkFit) -> pd.DataFrame:
        """The regional table of other fits at these stations, without any station that they failed at."""
        start, end = fits.ends(self.study.options.period)
        log_ratio = estimates_of(fits, end.log_over(start), trend=True)
        if np.isnan(log_ratio.value).all():
            reason = fits.table["reason"].values[0] or "none spans enough of the period"
            raise InputError(f"no station could be fitted with a trend: {reason}")
        return self.smoother.change(log_ratio, change_prior(fits.timeline)).table
