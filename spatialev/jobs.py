"""Whole jobs, from input files to a folder of results. The commands are thin layers over these."""

from __future__ import annotations

import importlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialev.data.own_files import read_record
from spatialev.data.read import read
from spatialev.data.sources import Paths
from spatialev.data.write import write_table
from spatialev.errors import InputError, warn
from spatialev.inference.seasonal.network_fit import NetworkFit
from spatialev.models.autodiff.basis_kernels import prepare_kernels
from spatialev.models.calendars import Season, YearRange
from spatialev.models.durations import Durations
from spatialev.models.seasonal import SeasonalModel
from spatialev.options import names_of, naming_unknown_options
from spatialev.parallel import ParallelMap, meanwhile
from spatialev.report.figure_files import write_forest, write_maps
from spatialev.report.html.page import write_report
from spatialev.report.style import save
from spatialev.report.validation_figures import check_figures
from spatialev.signatures import typed
from spatialev.spatial.covariance import check_smoothness_applies
from spatialev.spatial.regions import read_regions
from spatialev.study.analysis import analyse
from spatialev.study.analysis_by_duration import analyse_by_duration
from spatialev.study.comparison.compare import compare_studies
from spatialev.study.executors import parallel_map_for
from spatialev.study.idf.gauge_curves import prepare_fits
from spatialev.study.idf.screened import ScreenedMaxima
from spatialev.study.mapping.station_selection import check_positions, open_rasters
from spatialev.study.maxima.collection import collect, is_by_duration
from spatialev.study.maxima.windows import Windows
from spatialev.study.options import RunOptions
from spatialev.study.preparation.plan import Plan
from spatialev.study.progress import SILENT, Progress
from spatialev.study.storage.check_folder import CheckFolder, checking
from spatialev.study.storage.checkpoints import checksums, fingerprint, fit_in_batches, load_dataset
from spatialev.study.storage.output_folder import Folder, writing_to
from spatialev.study.storage.study import Study, checked_record, open_study, read_maxima, read_screening
from spatialev.study.validation.sensitivity import MODELS, SENSITIVITY_TABLES, THRESHOLDS, sensitivity_tables
from spatialev.study.validation.suite import VALIDATION_TABLES, validation_tables
from spatialev.study.with_input import StudyWithInput
from spatialev.waiting import waiting

# Sharp enough for a screen, and small enough for the report to embed.
_CHECK_DPI = 130


@naming_unknown_options
def run(
    data: Paths,
    out: str | Path,
    *,
    stations: str | Path | None = None,
    units: str | None = None,
    years: YearRange = None,
    variable: str | None = None,
    date_column: str | None = None,
    station_column: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    wide: bool = False,
    missing: Sequence[str | float] = (),
    duplicates: str = "error",
    presumed_zero: bool = True,
    model: str | SeasonalModel | None = None,
    threshold: str | float = "auto",
    decluster: int = 1,
    season: Season = None,
    duration: int = 1,
    trend: str | Path | None = None,
    min_coverage: float | None = None,
    min_years: float = 5,
    min_span: float = 2 / 3,
    calendar_years: bool = False,
    screen: bool = True,
    keep: Sequence[str] = (),
    period: float = 25,
    covariates: Mapping[str, str | Path] | None = None,
    mapping: str = "pooled",
    terrain: bool = True,
    slopes: bool = True,
    regions: str | Path | None = None,
    resolution: float | None = None,
    covariance: str = "exponential",
    smoothness: float = 1.5,
    nugget: bool = False,
    errors: str = "shared",
    min_stations: int = 10,
    borrow: bool = True,
    cells: bool = False,
    label: str = "",
    scheduler: str | None = None,
    reuse: str | Path | None = None,
    progress: Progress = SILENT,
    trace: Sequence[str | float] = (),
    drop_flag: Sequence[str | float] = (),
    stamps: str | None = None,
    day_ends: int = 24,
    durations: Durations = (),
    map_duration: str | float | None = None,
    window: str | None = None,
) -> Study:
    """The whole analysis of a network, from its daily values to maps and regional trends, saved in a folder.

    Each station gets a nonstationary, seasonal point-process model of its peaks over a threshold. Its 2-year level, its
    growth curve, and the last year's level over the first year's are kriged in overlapping regions with covariances
    from REML, and blended into maps. The errors of the regional changes are cluster-robust by year (CR2), and so allow
    for the storms that gauges share.

    With ``durations``, or from a table of annual maxima, it is a study by duration, which gives
    depth-duration-frequency tables. The GEV of each gauge's annual maxima then stands in for the point process.

    A killed run resumes from its finished batches. If a study in ``out`` has the same input and station model, its
    fits are used again. Either way that study ends up under ``out/earlier``.

    Args:
        data: The daily values: files, folders or patterns, of gauge archives, tables or NetCDF grids. Or a table
            of annual maxima, such as ``station,year,duration_hours,depth_mm``.
        out: The folder for the tables, maps, figures and ``report.html``. It is made if need be.
        stations: A table of ``station``, ``lon`` and ``lat``, or a GHCN station list, if the data have no coordinates.
            A column ``elevation``, in metres, or ``elevation_ft`` is used with the terrain.
        units: Those of rain whose file does not say: ``"mm"``, ``"tenths"``, ``"cm"``, ``"m"``, ``"in"`` or
            ``"kg m-2 s-1"``. Rain is converted to mm.
        years: The first and last year, such as ``(1970, 1999)``. By default the years at either end in which the
            network is thin are dropped; a grid keeps all of its own.
        variable: The column, element or NetCDF variable that holds the values.
        date_column: The name of the column of dates, if it is unusual.
        station_column: The name of the column of station ids, if it is unusual.
        date_format: ``"dmy"``, ``"mdy"``, ``"ymd"``, ``"excel"`` for day numbers, or a ``strptime`` pattern.
        decimal: The decimal mark, ``"."`` or ``","``, where the numbers do not show it.
        encoding: The code page of text that is neither Unicode nor Windows-1252.
        sheet: The sheet of a workbook that has several tables.
        wide: Take every column but the date as a station.
        missing: Further codes for a missing value.
        duplicates: What to keep of two values for one day: ``"first"``, ``"last"``, ``"max"`` or ``"mean"``. The
            default, ``"error"``, refuses them.
        presumed_zero: Count GHCN's "missing, presumed zero" as 0. Otherwise those days are missing.
        model: The station model, as a :class:`SeasonalModel` or in the paper's notation: for location, log scale and
            shape in turn, the number of harmonics, whether there is a trend, and how many harmonics have one. The
            default is ``"(4,2,1)x(1,1,0)x(2,2,0)"``, with fewer harmonics for a season of under ten months, and a
            smaller model at stations with few exceedances.
        threshold: ``"auto"`` is each station's 95th percentile of all observed days, raised where it seldom rains, and
            put halfway between two recorded values. Or a number (for rain, in mm), or a percentile: ``"95%"`` of all
            observed days, ``"95% wet"`` of those above 0, ``"95% seasonal"`` month by month.
        decluster: A cluster ends after this many days without an exceedance, and only its peak is kept. With 0 every
            exceedance is.
        season: Use only these months, such as ``"Apr-Oct"``, ``"JJA"`` or ``[6, 7, 8]``. Levels are then those of the
            season. One that crosses New Year belongs to the year in which it ends.
        duration: Analyse totals over this many days, from 1 to 90. ``decluster`` is then raised to at least
            one day less, and 0 is refused.
        trend: A file with a table of years and one covariate, such as global temperature, which takes the place of
            time. The tables and maps then also give the change for each unit of it.
        min_coverage: The fraction of the period's days that a station must have observed; the paper has 0.9. By
            default any gaps are allowed, so long as every month of the season is observed twice over.
        min_years: The least number of years' worth of observed days at a station that is fitted.
        min_span: A station enters the trend if its days are spread as widely as an unbroken stretch of this fraction
            of the period, and are at least half as many. The others count only toward the level.
        calendar_years: Cut a season at New Year, and take a covariate's change between its own first and last value,
            not between the ends of its least-squares line.
        screen: Check gauges, years and values against their neighbours, and leave out gross errors. Grids are not
            screened, nor are values that are not like rain.
        keep: The ids of stations from which the screening is to leave nothing out.
        period: The return period in years, above 1.
        covariates: Raster files by name, for the mean of the level; the change takes one only if it clearly matters. A
            name such as ``"log(distance)"`` takes the logarithm, as does one such as ``"precipitation"``. The first
            that is named ``dem``, or begins with ``elev``, ``alti`` or ``orog``, is the terrain.
        mapping: ``"pooled"`` maps an index that follows the gauges, times a growth curve that is pooled widely.
            ``"direct"`` kriges each return period's level by itself, with free coefficients of the named covariates in
            each region, and without the world's terrain and coasts.
        terrain: Map the level with the relief, slopes, ruggedness and nearness to the sea. Without a covariate of
            elevation they come from a world grid of 5 arc minutes, but not for data that are themselves a grid.
        slopes: Include the slopes of the terrain. ``errors="independent"`` does without them.
        regions: A file of polygons in any coordinate system. The default is the paper's 19 US regions, and overlapping
            boxes of about 10 degrees elsewhere.
        resolution: The size of the maps' cells from north to south, in km. The default gives about 600 along the longer
            side, which is 10 km for the whole US.
        covariance: That of the kriged fields: ``"exponential"`` or ``"matern"``. With direct mapping, a sparse
            region always has an exponential one without a nugget, whose sill comes from a prior.
        smoothness: That of the Matern covariance, from 0.1 to 10.
        nugget: Fit a nugget too, for variation between places that are very close. A pooled map always has such a
            term, so there this acts only on the regional table.
        errors: The maps allow for ``"shared"`` storms, or take the gauges' errors as ``"independent"``, as published,
            which implies direct mapping. The regional table always has both.
        min_stations: A region with fewer is sparse, and gets no average change. At least 5, and one more for each
            covariate.
        borrow: Map sparse regions with the help of the nearest stations, and pool a network that is sparse all over.
        cells: Map a grid cell by cell, without kriging. A grid of under 30 usable cells always is.
        label: A few words on the data, for the figures and the report.
        scheduler: ``"local"`` starts a Dask cluster, and an address joins one, whose workers must see the input at the
            same paths. By default the work is done in threads.
        reuse: Another study's folder to take the fits from. Its input, and its options of reading, fitting and
            screening, must be the same.
        progress: An object that is told how far the job is, through its methods ``stage(name, total=None)``,
            ``advance(steps=1)`` and ``note(text)``. By default a screen shows the stage after two seconds.
        trace: Codes for a trace, such as ``-1``, which then counts as 0.
        drop_flag: Codes in a column of flags whose values are dropped. Other codes that are not understood are then
            kept, so ``"none"`` keeps them all.
        stamps: Whether the time of a sub-daily value is the ``"start"`` or the ``"end"`` of its step. By default that
            is the service's custom, or the end if a day has a 24 o'clock or the record begins one step after midnight.
        day_ends: The hour, from 1 to 24, at which a day of sub-daily values ends.
        durations: Such as ``"1h,6h,24h,3d"``, or a list of hours. Maxima are taken in sliding windows, from sub-daily
            values, daily values or both, in the years that have ``min_coverage``, by default 0.9. A table of maxima
            brings its own durations. The options of the point process and of direct mapping are then refused.
        map_duration: The one of those that is mapped. The default is that with the most gauges, or nearest to a day.
        window: Whether a table's maxima, if all are of whole days, are of ``"fixed"`` days (the default) or
            ``"sliding"``.

    Returns:
        The :class:`Study` that was saved. A station that cannot be fitted or mapped has a ``status`` and a ``reason``
        in its ``stations``. ``record["notes"]`` says what was chosen or left out, and ``record["reading"]`` what the
        reader dropped or changed.

    Raises:
        InputError: If an option is unknown, out of range or does not suit the data; if a file cannot be read; if the
            coordinates are missing or seem swapped; if a covariate misses most stations; if no station can be used, or
            nothing can be mapped; if the fits in ``reuse`` do not match; or if ``out`` is in use by another run, or has
            a file that would be replaced and that no study wrote.

    Warns:
        SpatialevWarning: If a threshold other than ``"auto"`` may mislead at some stations.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part V.

        Bell and McCaffrey (2002), Bias reduction in standard errors for linear regression with multi-stage samples,
        Survey Methodology 28, 169-181.

    Example:
        >>> import spatialev as sev
        >>> quick = {"model": "(2,1,0)x(1,1,0)", "resolution": 40}  # For 60 simulated gauges with a strong trend.
        >>> study = sev.run("network/daily.parquet", "out", stations="network/stations.csv", **quick)
        >>> overall = study.regions.loc["all"]
        >>> print(f"the log 25-year level rose by {overall['change']:.2f} (se {overall['se']:.2f})")
        the log 25-year level rose by 0.14 (se 0.04)
    """
    arguments = locals()
    given = {name: arguments[name] for name in names_of(RunOptions)}
    options = RunOptions.of(given).absolute()
    # Not among the checks of the options themselves, which those of a saved study must pass.
    check_smoothness_applies(options.covariance, options.smoothness)
    if options.keep and not options.screen:
        raise InputError("keep has no effect without the screening, which alone leaves stations out")
    with _shown(progress), writing_to(out) as folder, parallel_map_for(scheduler) as parallel_map:
        progress.stage("Reading")
        rasters = open_rasters(options)
        if options.regions:
            read_regions(options.regions)  # Its faults are better found before the fits than after them.
        sums = checksums(options)
        key = fingerprint(options, sums)

        by_duration = is_by_duration(options)
        options.check_apply(by_duration=by_duration)
        source = Path(reuse or out)
        earlier = read_record(source) or {}
        is_reused = (
            earlier.get("fingerprint") == key and (source / ("maxima.nc" if by_duration else "fits.nc")).exists()
        )
        if reuse and not is_reused:
            raise InputError(f"the fits in {reuse} cannot be reused: they are not of this input and station model")
        if is_reused:
            progress.note(f"reusing the station fits in {source}: the input and the station model are the same")

        if by_duration:
            # SciPy looks into JAX if that is loaded, and fails if another thread has loaded only half of it.
            importlib.import_module("jax")
            with meanwhile(prepare_fits):
                work = folder.batches(key)
                screened, reading = _screened_maxima(
                    options, source if is_reused else None, work, parallel_map, progress
                )
                study = analyse_by_duration(screened, options, rasters, parallel_map, progress)
            _tell(study.record["notes"], progress)
            record = study.record | {"inputs": sums, "fingerprint": key, "reading": reading}
            return _publish(replace(study, record=record), folder, progress)
        if is_reused:
            stage = _saved_fits(source, earlier)
        else:
            stage = _new_fits(options, folder, key, parallel_map, progress, lazy=scheduler is not None)

        study = analyse(stage.fits, options, rasters, parallel_map, progress, stage.plan)
        _tell(study.record["notes"], progress)
        doubts = stage.fits.doubts()
        notes = [*study.record["notes"], doubts] if doubts else study.record["notes"]
        record = study.record | {"notes": notes, "inputs": sums, "fingerprint": key, "reading": stage.reading}
        study = _publish(replace(study, record=record), folder, progress)
    if doubts:
        warn(doubts)
    return study


class _StationStage(NamedTuple):
    """What a run has once its stations are fitted. ``reading`` holds the notes of the reader."""

    fits: NetworkFit
    plan: Plan
    reading: list[str]


def _saved_fits(source: Path, record: dict[str, Any]) -> _StationStage:
    """The fits of the study in ``source``, whose record this is."""
    fits = NetworkFit.from_dataset(load_dataset(source / "fits.nc"))
    plan = Plan.from_record(record["plan"], read_screening(source))
    return _StationStage(fits, plan, record["reading"])


def _screened_maxima(
    options: RunOptions, source: Path | None, work: Path, parallel_map: ParallelMap, progress: Progress
) -> tuple[ScreenedMaxima, list[str]]:
    """The maxima of the study in ``source``, or else those of the input; and the notes on reading them."""
    if source is not None:
        maxima = read_maxima(source).drop_dims("trend_year", errors="ignore")
        windows = Windows.of(maxima, options.window)
        reading = checked_record(source)["reading"]
        return ScreenedMaxima(maxima, read_screening(source), windows, options.min_years), reading
    maxima, findings, reading = collect(options, work, parallel_map, progress)
    _tell(reading, progress)
    screen = options.screen and not maxima.attrs.get("gridded")
    screened = ScreenedMaxima.of(
        maxima, findings, screen=screen, keep=options.keep, window=options.window, min_years=options.min_years
    )
    return screened, reading


def _new_fits(
    options: RunOptions, folder: Folder, key: str, parallel_map: ParallelMap, progress: Progress, *, lazy: bool
) -> _StationStage:
    """Read, screen and fit. The daily values are held only here, so that their memory is free again for the maps."""
    # On a cluster, the workers fit and compile.
    with nullcontext() if lazy else meanwhile(prepare_kernels):
        rain = read(options.data, **options.for_read(), lazy=lazy)
    _tell(rain.attrs["notes"], progress)
    unknown = np.full(1, np.nan)
    lon = rain["lon"].values if "lon" in rain.coords else unknown
    lat = rain["lat"].values if "lat" in rain.coords else unknown
    check_positions(lon, lat)

    progress.stage("Surveying the network")
    plan = Plan.of(rain, options, parallel_map)
    spec = plan.spec(rain, options)
    spec.check_trend_applies()
    fits = fit_in_batches(rain, spec, parallel_map, progress, folder.batches(key))
    return _StationStage(fits, plan, rain.attrs["notes"])


def _shown(progress: Progress) -> AbstractContextManager[None]:
    """The context of a job, which shows its stages unless the caller has a listener for them."""
    return waiting("Starting", is_shown=progress is SILENT)


def _tell(notes: Sequence[str], progress: Progress) -> None:
    for note in notes:
        progress.note(note)


@typed
def compare(
    first: str | Path, second: str | Path, out: str | Path, *, period: float | None = None, progress: Progress = SILENT
) -> Study:
    """The return level of one saved study over that of another, as a map and a regional table, saved in a folder.

    If both have the same stations, the log ratio at each is kriged like a trend. Otherwise each study is mapped over
    the land that both cover, on the finer grid, and the errors of the two maps are added as if independent. The
    regional errors always allow for the years that both studies share.

    Args:
        first: The folder of the baseline study, such as a climate model's present.
        second: The folder of the study whose levels are divided by the baseline's, such as that model's future.
        out: The folder for the comparison. An earlier study in it moves to ``out/earlier``.
        period: The return period in years. The default is that of the first study.
        progress: An object that is told how far the job is, through its methods ``stage(name, total=None)``,
            ``advance(steps=1)`` and ``note(text)``. By default a screen shows the stage after two seconds.

    Returns:
        A :class:`Study` without fits. Its maps are ``ratio`` and ``log_ratio_rmspe``, and the ``change`` of its
        ``regions`` is the mean log ratio. If the stations are the same, ``level_start`` and ``level_end`` in its
        ``stations`` are the first study's level and the second's; otherwise both sets are listed, with the columns
        ``study`` and ``level``.

    Raises:
        InputError: If either folder holds no study made by :func:`run`; if the two have the same fits, different units,
            or no land or usable region in common; if covariate files that are needed have changed or gone; or if
            ``out`` is one of the two, or cannot be written to.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part V.

    Example:
        Two-day totals over the one-day totals of a saved study, at the same 60 simulated gauges:

        >>> import spatialev as sev
        >>> quick = {"stations": "network/stations.csv", "model": "(2,1,0)x(1,1,0)", "resolution": 40}
        >>> two_days = sev.run("network/daily.parquet", "two_days", duration=2, **quick)
        >>> comparison = sev.compare("study", "two_days", "ratio")
        >>> round(float(comparison.maps["ratio"].mean()), 2)
        1.1
    """
    first_path, second_path = Path(first).resolve(), Path(second).resolve()
    if Path(out).resolve() in (first_path, second_path):
        raise InputError(f"{out} is one of the two studies; choose another --out")
    names = first_path.name, second_path.name
    if first_path.name == second_path.name:
        names = str(first), str(second)
    first_study, second_study = open_study(first), open_study(second)
    with _shown(progress), writing_to(out) as folder:
        progress.stage("Comparing")
        comparison = compare_studies(first_study, second_study, names, period)
        _tell(comparison.record["notes"], progress)
        return _publish(comparison, folder, progress)


@typed
def validate(
    study: str | Path,
    out: str | Path | None = None,
    *,
    shuffles: int = 40,
    keep_gaps: bool = False,
    folds: int = 5,
    block_km: float = 100,
    seed: int = 0,
    scheduler: str | None = None,
    progress: Progress = SILENT,
) -> dict[str, pd.DataFrame]:
    """Checks of a saved study against its own data, as tables that are also saved with their figures.

    There are three. Smith's Z and W statistics test each gauge's fit. Spatially blocked cross-validation predicts
    the level at gauges that are left out, by our method and by others, among them regional L-moments. A permutation
    test gives all gauges one new order of years, which removes any trend and keeps the storms, and fits all again.

    Args:
        study: The folder of a study made by :func:`run`. Its input files must be where they were, and unchanged.
        out: The folder for the tables and figures. The default is ``validation`` in the study's folder, and the report
            then shows the results.
        shuffles: The number of new orders of the years; 0 for no permutation test. Each costs as much as fitting the
            network, and the least possible p-value is ``1 / (shuffles + 1)``.
        keep_gaps: In a shuffle, also keep each gauge's gaps where they were, so that a record which starts late still
            does. By default they only move with their years.
        folds: The number of folds of the cross-validation, 2 or more.
        block_km: The side in km of the squares whose gauges are left out together.
        seed: Sets the folds and the orders of the years.
        scheduler: ``"local"`` starts a Dask cluster, and an address joins one. By default the work is done in threads.
        progress: An object that is told how far the job is, through its methods ``stage(name, total=None)``,
            ``advance(steps=1)`` and ``note(text)``. By default a screen shows the stage after two seconds.

    Returns:
        Tables by the names of their CSV files. A check that the study cannot support is left out, with a note to
        ``progress``.

        - ``goodness_of_fit``: by station, Kolmogorov-Smirnov tests of Z and W, and the lag-one correlation of W.
        - ``residual_quantiles``: those of Z and W over the network, beside those of the standard exponential.
        - ``cross_validation``: by method, the ``bias``, ``rmse`` and 95% ``coverage`` of the log level, and the
          ``exceedance_rate`` and ``quantile_score`` against the annual maxima.
        - ``cross_validation_by_period``: the same by period and method, for 2, 25 and 100 years and the study's own.
        - ``left_out``: by station, its own ``level``, the one ``predicted`` without it, and ``z``, their difference in
          standard errors.
        - ``suspects``: the stations with ``z`` beyond 3.5 either way, and a ``hint`` if the units may be wrong.
        - ``shuffles``: by shuffle and region, each method's change and its error.
        - ``shuffle_summary``: how often each method finds a change in the shuffles, and its errors beside their spread.
        - ``permutation_test``: by region, the study's own error and p-value beside those of the permutations.

        A study by duration needs no input files but its covariates, and has neither of the first two tables. The others
        are of its mapped duration, but for ``shuffle_summary``, which is over all. It adds
        ``cross_validation_by_duration`` and ``permutation_test_by_duration``. Its records cover different years, so
        each shuffle is a wild cluster bootstrap: it changes the sign of some years' anomalies at all gauges.

    Raises:
        InputError: If the folder holds no study made by :func:`run`; if its input has changed or gone; if ``shuffles``,
            ``folds`` or ``block_km`` is out of range; or if no station keeps a trend in a shuffle.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part II, for Z and W.

        Roberts et al. (2017), Cross-validation strategies for data with temporal, spatial, hierarchical, or
        phylogenetic structure, Ecography 40, 913-929.

    Example:
        In a saved study of 60 simulated gauges, the 25-year level should be passed in about 4% of the years:

        >>> import spatialev as sev
        >>> tables = sev.validate("study", "checks", shuffles=0, folds=2)
        >>> tables["cross_validation"].loc["spatialev", ["rmse", "exceedance_rate"]].round(2).to_dict()
        {'rmse': 0.14, 'exceedance_rate': 0.05}
    """
    with _shown(progress), checking(study, "validation", out) as folder, parallel_map_for(scheduler) as parallel_map:
        folder.check_free(_file_names(VALIDATION_TABLES, ".csv", ".png"))
        saved = open_study(study)
        tables = validation_tables(
            StudyWithInput(saved, parallel_map),
            shuffles=shuffles,
            keep_gaps=keep_gaps,
            folds=folds,
            block_km=block_km,
            seed=seed,
            progress=progress,
        )
        _save_checks(tables, saved, Path(study), folder)
    return tables


@typed
def sensitivity(
    study: str | Path,
    out: str | Path | None = None,
    *,
    models: Sequence[str] = MODELS,
    thresholds: Sequence[str] = THRESHOLDS,
    scheduler: str | None = None,
    progress: Progress = SILENT,
) -> dict[str, pd.DataFrame]:
    """A saved study's regional trends under other station models and thresholds, as tables that are also saved.

    Each model is fitted at the study's own threshold, and each threshold with the study's own model, at the stations
    that the study maps. Models are compared by AIC and by likelihood-ratio tests at each station. Likelihoods at two
    thresholds are of different data, so there those compare the trend with none.

    Args:
        study: The folder of a study made by :func:`run`. Its input files must be where they were, and unchanged.
        out: The folder for the tables and figures. The default is ``sensitivity`` in the study's folder, and the report
            then shows the results.
        models: Station models with a trend, in the paper's notation; may be empty. Each costs as much as fitting the
            network. The default is nine, each of which contains the one before. The study's own is added to any.
        thresholds: Thresholds as text, such as ``"97%"``, ``"95% wet"`` or ``"20"``; may be empty. Each costs two fits
            of the network. The default is five percentiles from 90 to 98.
        scheduler: ``"local"`` starts a Dask cluster, and an address joins one. By default the work is done in threads.
        progress: An object that is told how far the job is, through its methods ``stage(name, total=None)``,
            ``advance(steps=1)`` and ``note(text)``. By default a screen shows the stage after two seconds.

    Returns:
        Tables by the names of their CSV files: two for the models, if there are any, and two for the thresholds.

        - ``models``: by model, the counts of fits by status, and the ``change`` over all regions with its ``se`` and
          ``p_value``. ``lr_rejects`` is the share of stations at which it beats the model ``lr_against`` at 5%,
          ``mean_delta_aic`` its mean AIC above the best model's, and ``best_by_aic`` the share at which it is the best.
        - ``thresholds``: by threshold, the same counts and change, and the medians of the number of exceedances, of the
          shape and of the level over the study's own. ``trend_mean_delta_aic`` is negative if the trend helps, and
          ``trend_lr_rejects`` is the share of stations at which it is significant at 5%.
        - ``model_regions`` and ``threshold_regions``: by model or threshold and by region, ``change``, ``se``,
          ``p_value``, ``gwa`` and ``gwa_se``.

    Raises:
        InputError: If the folder holds no study made by :func:`run`; if its input has changed or gone; if a model or a
            threshold is not understood, or no station can be fitted with it; or if a model, or the study's own, has no
            trend.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part V, "Regional average trends for 9 EV
        models".

    Example:
        >>> import spatialev as sev
        >>> tables = sev.sensitivity("study", "checks", models=[], thresholds=["95%"])  # Of 60 simulated gauges.
        >>> tables["thresholds"].loc["95%", ["change", "se", "median_level_ratio"]].round(2).to_dict()
        {'change': 0.14, 'se': 0.04, 'median_level_ratio': 0.99}
    """
    with _shown(progress), checking(study, "sensitivity", out) as folder, parallel_map_for(scheduler) as parallel_map:
        folder.check_free(_file_names(SENSITIVITY_TABLES, ".csv", ".png"))
        saved = open_study(study)
        tables = sensitivity_tables(StudyWithInput(saved, parallel_map), models, thresholds, progress)
        _save_checks(tables, saved, Path(study), folder)
    return tables


def _file_names(stems: Iterable[str], *endings: str) -> list[str]:
    return [stem + ending for stem in stems for ending in endings]


def _save_checks(tables: dict[str, pd.DataFrame], study: Study, home: Path, folder: CheckFolder) -> None:
    """Write the tables and their figures. If they go to their usual place in the study's ``home``, renew its report."""
    figures = check_figures(tables, study)
    folder.claim(_file_names(tables, ".csv") + _file_names(figures, ".png"))
    for name, table in tables.items():
        write_table(table, folder.path / f"{name}.csv")
    for name, figure in figures.items():
        save(figure, folder.path / f"{name}.png", dpi=_CHECK_DPI)
    if folder.is_usual:
        write_report(study, home)


def _publish(study: Study, folder: Folder, progress: Progress) -> Study:
    """Write the study with its figures and report, and put it in place. Returns it with its whole record."""
    progress.stage("Writing")
    # First, since the report embeds it, and matplotlib must not draw in two threads at once.
    write_forest(study, folder.staging)

    def write_files() -> None:
        study.write(folder.staging)
        write_report(study, folder.staging)

    with meanwhile(write_files):
        write_maps(study, folder.staging)
    record, aside = folder.publish(study.record)
    if aside:
        progress.note(f"the earlier study is now in {aside}")
    return replace(study, record=record)
