"""A study in memory, and as files."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rasterio
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from spatialev._version import __version__
from spatialev.data.formats.cf_files import load_dataset, save_dataset
from spatialev.data.own_files import RECORD, read_record
from spatialev.data.write import read_table, write_table
from spatialev.display import html_folded, html_lines, html_result, html_table, text_table
from spatialev.errors import InputError
from spatialev.inference.results.estimate import PERIODS
from spatialev.inference.seasonal.network_fit import NetworkFit
from spatialev.models.durations import Durations
from spatialev.signatures import typed
from spatialev.spatial.regions import Layout
from spatialev.study import words
from spatialev.study.contents import StudyContents
from spatialev.study.design_values import design_life_levels, design_values
from spatialev.study.idf.tables import TableOptions
from spatialev.study.mapping.table_formats import typeset
from spatialev.study.preparation import findings

FORMAT = 4
# The columns that are read back as text, even if they look like numbers or are empty.
_STATION_TEXT = ("station", "status", "reason", "name", "model", "note")
_REGION_TEXT = ("region", "stars", "stars_independent", "gwa_stars", "place", "status")
# What a study of format 1 did, in options that came later.
_FORMAT_1_OPTIONS = {"min_span": 0, "calendar_years": True, "screen": False, "borrow": False}
# And one of format 1 or 2.
_FORMAT_2_OPTIONS = {"mapping": "direct"}
# The fastest level is enough: what packs well in a map is the NaN around the land.
_PACKED = {"zlib": True, "complevel": 1}
# Of a study as text, in characters.
_WIDTH = 100


@dataclass(frozen=True, eq=False, repr=False)
class Study(StudyContents):
    """The result of :func:`spatialev.run` or :func:`spatialev.compare`, which :func:`spatialev.open_study` reopens.

    Attributes:
        stations: ``stations.csv``, indexed by station: its position, its ``status``, whether it is ``mapped``, its own
            ``level`` and ``log_ratio``, and the ``pooled_level`` of the map there, each with its standard error.
        regions: ``regions.csv``, indexed by region, with their union last as ``"all"``: the mean ``change`` in the log
            level, its ``se``, interval and ``p_value``, and the figures of the published method.
        maps: ``maps.nc``: the :attr:`layers` on ``lat`` and ``lon``, with NaN outside the mapped land.
        layout: The regions' polygons and the mapped land.
        record: ``run.json``: the options, the ``notes``, the checksums of the input and the fitted spatial parameters.
        fits: Every station's coefficients and their covariance; None for a comparison.
        covariates: Their values at the mapped stations and on the map; None if there are none.
        screening: ``screening.csv``, indexed by station: the data that were doubted or left out.
        fields: ``fields.nc``: the fitted index, growth and shape of a pooled map, with the grids of their covariates.
            None for any other study.
        maxima: For a study by duration, ``maxima.nc``: the annual maxima that passed the screening, as ``depth`` in mm
            by ``station``, ``duration`` in hours and ``year``. Such a study has no ``fits``, and any other no maxima.
        regions_by_duration: For such a study, ``regions_by_duration.csv``: the regional table of each duration, indexed
            by ``duration_hours`` and region. Its ``regions``, ``maps`` and ``stations`` are of one duration.
    """

    def design_values(
        self,
        lon: ArrayLike | pd.DataFrame,
        lat: ArrayLike | None = None,
        periods: Sequence[float] = PERIODS,
        *,
        confidence: float = 0.95,
        durations: Durations | None = None,
        year: int | None = None,
        trend: float | None = None,
        units: str | None = None,
        window: str | None = None,
        convention: str = "aep",
    ) -> pd.DataFrame:
        """Return levels at any sites, from the fields that the map was made of: a depth-duration-frequency table.

        None of the input files is needed. At a gauge, the levels follow what it measured, and are its ``pooled_level``.
        A study with direct mapping kriges each return period anew, with the covariates of a site's map cell. In one
        that is mapped by cells, a site takes the fit of the nearest cell.

        Args:
            lon: Degrees east, of one site or many. Or a table with the columns ``lon`` and ``lat``, whose index names
                the sites.
            lat: Degrees north, as many as ``lon``. Leave it out if ``lon`` is a table.
            periods: The return periods in years, each above 1; or by average recurrence, above 1/2.
            confidence: The coverage of the interval from ``lower`` to ``upper``, which is normal in the log level.
            durations: In hours, or such as ``"15min,1h,3d"``: any from the shortest of :attr:`durations` to the
                longest. The default is the one that was mapped.
            year: Give the levels of this year's climate, by the pooled trend and with its error. The default is the
                mean climate of the records.
            trend: Give the levels at this value of the study's covariate, such as 2 degrees of warming.
            units: ``"mm"`` or ``"in"`` for depths of rain, and ``"mm/h"`` or ``"in/h"`` for its intensities.
            window: ``"sliding"`` for any 24 hours, or ``"fixed"`` for observing days. The default is the study's own:
                fixed if all its values are daily.
            convention: ``"aep"`` (annual exceedance probability) counts years with an event, and ``"ari"`` (average
                recurrence interval) every event.

        Returns:
            A table indexed by ``site``, by ``duration_hours`` if ``durations`` are given, and by rising ``period``,
            with ``lon``, ``lat``, ``level``, ``lower``, ``upper``, ``predictive_level``, ``log_rmspe`` and ``status``.
            Depths rise with the period and the duration, and intensities fall with the duration. ``log_rmspe`` is the
            root mean square prediction error of the log level. ``predictive_level`` allows for that error, and is the
            one to design for at an ungauged site. ``status`` is ``"mapped"``, or ``"outside"`` with NaN for a site off
            the mapped land. ``extrapolated`` says whether the climate, or in a pooled map the site's terrain or
            covariates, lie beyond those of the gauges. With any option from ``durations`` on, or in a study by
            duration, further columns give the ``units``, ``season``, ``window``, ``years``, ``climate`` and
            ``convention`` in words.

        Raises:
            InputError: If the study is a comparison; if there are no sites, two have one name, or their coordinates
                are not degrees; if the periods, the durations or the confidence are out of range; or if a year or a
                value of the covariate is asked of a study without such a trend.

        Warns:
            SpatialevWarning: If a site is off the mapped land. It says how far the nearest gauge is. Also if the
                climate is an extrapolation.

        References:
            Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part V, "Spatial smoothing".

        Example:
            >>> import spatialev as sev
            >>> study = sev.open_study("study")  # A saved study of 60 simulated gauges.
            >>> values = study.design_values(-99, 38, periods=[10, 100])
            >>> values[["lower", "level", "upper"]].round().to_numpy()  # In mm, with a row for each period.
            array([[ 49.,  58.,  68.],
                   [ 70.,  85., 102.]])
        """
        options = TableOptions(durations, units, window, confidence)
        return design_values(self, lon, lat, periods, options, year=year, trend=trend, convention=convention)

    def design_life_level(
        self,
        lon: ArrayLike | pd.DataFrame,
        lat: ArrayLike | None = None,
        *,
        years: str | tuple[int, int],
        risk: float = 0.1,
        durations: Durations | None = None,
        trend: ArrayLike | None = None,
        units: str | None = None,
        window: str | None = None,
        confidence: float = 0.95,
    ) -> pd.DataFrame:
        """The design life level at any sites: the one that is passed at all in some years with a given probability.

        Args:
            lon: Degrees east, of one site or many; or a table with the columns ``lon`` and ``lat``.
            lat: Degrees north, as many as ``lon``. Leave it out if ``lon`` is a table.
            years: The first and last year of the life, such as ``(2030, 2079)``.
            risk: The probability of at least one exceedance in those years.
            durations: As for :meth:`design_values`. The default is all of :attr:`durations`.
            trend: For a study with a covariate, its value in each of those years, or one for all. The default is what
                the study's table of the covariate has for them.
            units: As for :meth:`design_values`.
            window: ``"sliding"`` or ``"fixed"``, as for :meth:`design_values`.
            confidence: The coverage of the interval, which takes in the error of the trend.

        Returns:
            The table of :meth:`design_values`, indexed by ``site`` and ``duration_hours``. Its column ``period`` is the
            return period that has this risk in a steady climate.

        Raises:
            InputError: As :meth:`design_values` does, or if the covariate has no value for some of the years.

        Warns:
            SpatialevWarning: If a site is off the mapped land, or the climate is an extrapolation.

        References:
            Rootzén and Katz (2013), Design life level: quantifying risk in a changing climate, Water Resources
            Research.

        Example:
            >>> import spatialev as sev
            >>> study = sev.open_study("study")  # A saved study of 60 simulated gauges.
            >>> life = study.design_life_level(-99, 38, years=(1990, 1999), risk=0.1)
            >>> life[["period", "level"]].round().to_numpy()
            array([[95., 86.]])
        """
        options = TableOptions(self.durations if durations is None else durations, units, window, confidence)
        return design_life_levels(self, lon, lat, options, years=years, risk=risk, trend=trend)

    @typed
    def regional_table(self, kind: str = "markdown") -> str:
        """The regional changes in percent, ours and the published method's, typeset for a paper or a page.

        Args:
            kind: ``"markdown"``, or ``"latex"`` for a ``tabular`` that needs no package.

        Returns:
            The source text, with a row for each of :attr:`own_regions`. The columns are the region, its
            place, its number of stations, the change with its 95% interval, p-value and false discovery rate q, the
            published method's change and interval, and the geometrically weighted average (GWA). Stars mark
            significance at 5%, 1% and 0.1%. If the trend has a covariate, its effect for each unit precedes the change.

        Raises:
            InputError: If ``kind`` is neither of the two.

        References:
            Benjamini and Hochberg (1995), Controlling the false discovery rate: a practical and powerful approach to
            multiple testing, Journal of the Royal Statistical Society B 57, 289-300.

        Example:
            >>> import spatialev as sev
            >>> table = sev.open_study("study").regional_table()  # A saved study of 60 simulated gauges.
            >>> table.splitlines()[-1].split(" | ")[4]  # The 95% interval of the change over all regions.
            '+6% to +24%'
        """
        return typeset(self.own_regions, kind)

    def write(self, folder: Path) -> None:
        """Write every file but the record, which lists the others and so comes last."""
        write_table(self.stations, folder / "stations.csv")
        write_table(self.regions, folder / "regions.csv")
        self._write_maps(folder)
        _write_layout(self.layout, folder / "regions.geojson")
        if self.fits is not None:
            save_dataset(self.fits.to_dataset(), folder / "fits.nc")
        if self.maxima is not None and self.regions_by_duration is not None:
            save_dataset(self.maxima, folder / "maxima.nc", encoding={name: dict(_PACKED) for name in self.maxima})
            write_table(maxima_table(self.maxima), folder / "maxima.csv")
            write_table(self.regions_by_duration, folder / "regions_by_duration.csv")
        if self.record["kind"] == "run":
            write_table(self.screening, folder / "screening.csv")
        if self.covariates is not None:
            save_dataset(self.covariates, folder / "covariates.nc", encoding={"on_map": dict(_PACKED)})
        if self.fields is not None:
            packed = {name: dict(_PACKED) for name in self.fields.data_vars}
            save_dataset(self.fields, folder / "fields.nc", encoding=packed)

    def _write_maps(self, folder: Path) -> None:
        """Write all layers as one NetCDF file, and each as a GeoTIFF."""
        packed = {name: dict(_PACKED) for name in self.layers}
        # CF allows no missing values in a coordinate, and xarray would declare some.
        unfilled = {name: {"_FillValue": None} for name in ("lon", "lat")}
        source = f"spatialev {__version__}"
        # CF asks for the time and the program. The paths of the input stay in run.json, since maps are passed on.
        history = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} {source} {self.record['kind']}; run.json has the options"
        title = ". ".join(filter(None, [words.title(self), self.options.label.rstrip(".")]))
        maps = self.maps.assign_attrs(title=title, source=source, history=history)
        save_dataset(maps, folder / "maps.nc", encoding=packed | unfilled)
        for name in self.layers:
            _write_geotiff(self.maps[name], folder / f"{name}.tif")

    def __repr__(self) -> str:
        lines = [self._heading(), *(textwrap.fill(line, _WIDTH) for line in words.answer(self))]
        if self.has_change:
            lines += [text_table(words.short_table(self)), textwrap.fill(words.sparse_remark(self), _WIDTH)]
        return "\n".join(filter(None, lines))

    def _repr_html_(self) -> str:
        parts = [html_lines(line) for line in words.answer(self)]
        if self.has_change:
            parts += [html_table(words.short_table(self)), html_lines(words.sparse_remark(self))]
        if self.record["notes"]:
            parts.append(html_folded("Notes", pd.DataFrame({"What was chosen or left out": self.record["notes"]})))
        return html_result(self._heading(), *parts)

    def _heading(self) -> str:
        label = f" ({self.options.label.rstrip('.')})" if self.options.label else ""
        return f"Study of {len(self.stations):,} stations{label}, with maps of {', '.join(self.layers)}"


def checked_record(path: str | Path) -> dict[str, Any]:
    """The content of a study's ``run.json``, once it is sure that this release can read the study."""
    record = read_record(Path(path))
    if record is None:
        raise InputError(f"{path} is not a saved study: it has no {RECORD} of spatialev's")
    if record["format_version"] > FORMAT:
        raise InputError(f"{path} was saved by spatialev {record['spatialev_version']}, in a later format; upgrade")
    return record


@typed
def open_study(path: str | Path) -> Study:
    """A study or comparison that was saved in a folder, by this release or any earlier one.

    Args:
        path: The folder that :func:`spatialev.run` or :func:`spatialev.compare` wrote. It may have been moved, and the
            input files are not needed.

    Returns:
        The :class:`Study`, with its tables, maps and fits in memory.

    Raises:
        InputError: If the folder holds no study, one in a later release's format, or one that is incomplete or damaged.

    Example:
        >>> import spatialev as sev
        >>> study = sev.open_study("study")  # A saved study of 60 simulated gauges.
        >>> len(study.stations), study.options.period, study.layers[:3]
        (60, 25, ['level', 'log_level_rmspe', 'ratio'])
    """
    folder = Path(path)
    record = checked_record(path)
    try:
        study = _read_study(folder, record)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"the study in {path} is incomplete or damaged: {error}") from None
    if record["format_version"] <= 2:
        study = _from_format_2(study)
    if record["format_version"] == 1:
        study = _from_format_1(study)
    return study


def _read_study(folder: Path, record: dict[str, Any]) -> Study:
    stations = read_table(folder / "stations.csv", _STATION_TEXT)
    study = Study(
        # Whole numbers with gaps, which CSV cannot tell from floats.
        stations=stations.astype(dict.fromkeys(stations.filter(["n_exceedances"]), "Int64")),
        regions=read_table(folder / "regions.csv", _REGION_TEXT),
        maps=load_dataset(folder / "maps.nc"),
        layout=_read_layout(folder / "regions.geojson"),
        record=record,
    )
    if "durations" in record:
        by_duration = read_table(folder / "regions_by_duration.csv", _REGION_TEXT).set_index("region", append=True)
        # Text does not keep every digit of a twelfth of an hour.
        by_duration.index = by_duration.index.set_levels(record["durations"], level=0)
        study = replace(study, maxima=read_maxima(folder), regions_by_duration=by_duration)
    elif record["kind"] == "run":
        study = replace(study, fits=NetworkFit.from_dataset(load_dataset(folder / "fits.nc")))
    if "covariates.nc" in record["files"]:
        study = replace(study, covariates=load_dataset(folder / "covariates.nc"))
    if "fields.nc" in record["files"]:
        study = replace(study, fields=load_dataset(folder / "fields.nc"))
    if "screening.csv" in record["files"]:
        study = replace(study, screening=read_screening(folder))
    return study


def read_maxima(folder: Path) -> xr.Dataset:
    """The annual maxima of the study by duration in this folder."""
    maxima = load_dataset(folder / "maxima.nc")
    return maxima.assign_coords({name: maxima[name].astype(object) for name in ("station", "name")})


def maxima_table(maxima: xr.Dataset) -> pd.DataFrame:
    """Annual maxima in the form that a run reads."""
    depth = maxima["depth"].transpose("station", "year", "duration").to_series().dropna()
    return depth.rename_axis(["station", "year", "duration_hours"]).to_frame("depth_mm")


def read_screening(folder: Path) -> pd.DataFrame:
    """The findings of the screening of the study in this folder."""
    return read_table(folder / "screening.csv", findings.COLUMNS)


def _from_format_2(study: Study) -> Study:
    """A study whose levels were all kriged directly, with the option that now says so."""
    options = _FORMAT_2_OPTIONS | study.record["options"]
    return replace(study, record=study.record | {"options": options})


def _from_format_1(study: Study) -> Study:
    """A study of format 1, with the options and the columns that came later."""
    options = _FORMAT_1_OPTIONS | study.record["options"]
    record = study.record | {"options": options}
    if study.fits is None:
        return replace(study, record=record)
    record["plan"] = {"years": None, "notes": []}
    in_trend = study.stations["mapped"] & study.fits.in_trend
    stations = study.stations.assign(years_observed=np.nan, in_trend=in_trend)
    return replace(study, stations=stations, record=record)


def _write_geotiff(layer: xr.DataArray, path: Path) -> None:
    lon, lat = layer["lon"].values, layer["lat"].values
    cell_width = lon[1] - lon[0]
    cell_height = lat[1] - lat[0]
    # A GeoTIFF runs south from the outer corner of its first cell, and the layer runs north by cell centres.
    west = lon[0] - cell_width / 2
    north = lat[-1] + cell_height / 2
    profile = {
        "driver": "GTiff",
        "width": len(lon),
        "height": len(lat),
        "count": 1,
        "crs": "EPSG:4326",
        "transform": rasterio.Affine(cell_width, 0, west, 0, -cell_height, north),
        "dtype": "float32",
        "nodata": np.nan,
        "compress": "deflate",
    }
    with rasterio.open(path, "w", **profile) as raster:
        raster.write(layer.values[::-1], 1)
        raster.set_band_description(1, layer.attrs["long_name"])
        raster.set_band_unit(1, layer.attrs.get("units", ""))


def _write_layout(layout: Layout, path: Path) -> None:
    """Write the regions as GeoJSON, and last the mapped land."""
    features = []
    for name, shape in layout.regions.items():
        features.append(_feature(name, layout.places.get(name, ""), shape))
    features.append(_feature("all", "the mapped land", layout.land))
    content = {"type": "FeatureCollection", "central_longitude": layout.centre, "features": features}
    path.write_text(json.dumps(content))


def _feature(region: str, place: str, shape: shapely.Geometry) -> dict[str, Any]:
    properties = {"region": region, "place": place}
    return {"type": "Feature", "properties": properties, "geometry": shapely.geometry.mapping(shape)}


def _read_layout(path: Path) -> Layout:
    content = json.loads(path.read_text())
    *region_features, land_feature = content["features"]
    regions = {}
    places = {}
    for feature in region_features:
        properties = feature["properties"]
        name = properties["region"]
        regions[name] = shapely.geometry.shape(feature["geometry"])
        if properties["place"]:
            places[name] = properties["place"]
    land = shapely.geometry.shape(land_feature["geometry"])
    return Layout(regions, places, land, content["central_longitude"])
