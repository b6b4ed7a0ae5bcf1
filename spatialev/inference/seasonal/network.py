"""The seasonal point-process model at every station of a network."""

from __future__ import annotations

import threading
from collections.abc import Callable

import numpy as np
import xarray as xr

from spatialev.checks import check_callback
from spatialev.errors import FitError, InputError, some, warn
from spatialev.inference.results.plausibility import contradiction, rates_by_year, shape_doubt
from spatialev.inference.seasonal.cluster_robust import yearly_influence
from spatialev.inference.seasonal.exceedances import Exceedances, SeasonalFitSpec
from spatialev.inference.seasonal.fit_table import blank_fits
from spatialev.inference.seasonal.network_fit import NetworkFit
from spatialev.inference.seasonal.option_checks import Threshold, Trend
from spatialev.inference.seasonal.remarks import GRAVE, Remark, join_kinds
from spatialev.inference.seasonal.solver import NOT_CONVERGED, StationFits, solver_for
from spatialev.missing_codes import without_codes
from spatialev.models.calendars import Season, YearRange, as_dates
from spatialev.models.seasonal import SeasonalModel, Timeline
from spatialev.options import FitOptions, options_among
from spatialev.parallel import in_threads
from spatialev.waiting import tell_stage, tell_steps, waiting

# Memory is set by this many stations for each thread, however large the network.
CHUNK = 256
# A few fits in a thousand contradict their maxima by chance, and only get a note. This share is no chance.
_MOST_CONTRADICTED = 0.1
# Thresholds take many small steps of Python. Two threads at them are slower than one, so the other solves meanwhile.
_SMALL_STEPS = threading.Lock()


def fit_network(
    rain: xr.DataArray,
    model: str | SeasonalModel | None = None,
    threshold: Threshold = "auto",
    decluster: int = 1,
    *,
    progress: Callable[[int], None] | None = None,
    years: YearRange = None,
    season: Season = None,
    duration: int = 1,
    trend: Trend = None,
    min_coverage: float | None = None,
    min_years: float = 5,
    min_span: float = 2 / 3,
    calendar_years: bool = False,
) -> NetworkFit:
    """Fit the seasonal point-process model of :func:`spatialev.fit_station` at every station of a network.

    A station that cannot be fitted gets a status and a reason, not an exception. One whose record does not
    span the period gets the model without its trend: its level is that of its own years, and it has no change.

    Args:
        rain: Daily values with the dimensions ``station`` and ``time``, as :func:`spatialev.read` gives them.
        model: The paper's notation or a :class:`SeasonalModel`. The default is ``"(4,2,1)x(1,1,0)x(2,2,0)"``, with
            fewer harmonics for a season of under ten months, and a smaller model at a station with few exceedances.
        threshold: ``"auto"`` is each station's 95th percentile of all observed days, raised where it seldom rains,
            and put halfway between two recorded values. Or a number, or a series indexed by date, for all stations.
            Or a percentile of each: ``"95%"`` of all observed days, ``"95% wet"`` of those above 0,
            ``"95% seasonal"`` month by month.
        decluster: A cluster ends after this many days without an exceedance; 0 keeps every exceedance.
        progress: Called with the number of stations that have just been finished.
        years: The period, such as ``(1970, 1999)``. The default is all the years of ``rain``.
        season: Use only these months, such as ``"Apr-Oct"`` or ``"JJA"``. Levels are then those of the season.
            One that crosses New Year belongs to the year in which it ends.
        duration: Analyse totals over this many days, from 1 to 90. ``decluster`` is then raised to at least
            one day less, and 0 is refused.
        trend: A covariate indexed by year, such as global temperature, to take the place of time. One that is
            indexed by date is averaged over each year.
        min_coverage: The fraction of the period's days that a station must have observed. By default any gaps are
            allowed, with a note, so long as no month of the season is nearly always missing.
        min_years: The least number of years' worth of observed days at a station.
        min_span: A station is ``in_trend`` if its days are spread as widely as an unbroken stretch of this share of
            the period, and are at least half as many; a complete record always is. With 0 every station is.
        calendar_years: Cut a season at New Year, and take a covariate's change between its own first and last value.

    Returns:
        Every station's status, coefficients and covariance. The status is ``converged``, ``penalized``, or a cause:
        ``no_data``, ``low_coverage``, ``too_short``, ``constant``, ``invalid_values``, ``few_exceedances`` or
        ``not_converged``.

    Raises:
        InputError: If ``rain`` is empty, is not daily values by station and time, or repeats a station or a day; or
            if an option is invalid.

    Warns:
        SpatialevWarning: If a threshold other than ``"auto"`` may mislead at some stations, because it takes in
            ordinary rain or does not lie halfway between two recorded values.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part V.

    Example:
        >>> import spatialev as sev
        >>> rain, truth = sev.simulate(size=3, years=(1980, 1999))  # simulated gauges
        >>> rain[2, 1000:] = float("nan")
        >>> sev.fit_network(rain, "(2,1,0)x(1,1,0)")
        NetworkFit of (2,1,0)x(1,1,0)x(0,0,0), 1980-1999: 2 converged, 1 too_short
    """
    options = options_among(FitOptions, locals())
    spec = network_spec(rain, options)
    spec.check_trend_applies()

    def fit_stations(chunk: slice) -> xr.Dataset:
        return fit_chunk(spec, rain.isel(station=chunk))

    parts = []
    check_callback(progress, "progress")
    advance = progress or tell_steps
    with waiting("Fitting stations", is_shown=progress is None):
        tell_stage("Fitting stations", rain.sizes["station"])
        for part in in_threads(fit_stations, chunks(rain)):
            parts.append(part)
            advance(part.sizes["station"])
    fits = NetworkFit(spec.timeline, xr.concat(parts, "station"))
    doubts = fits.doubts()
    if doubts:
        warn(doubts)
    remarks = fits.table["remarks"].to_series()
    has_codes = remarks.str.contains(Remark.CODES)
    if has_codes.any():
        warn(f"at {some(remarks.index[has_codes])}, values such as -9999 are taken for a code, and count as missing")
    for kind in GRAVE:
        is_doubted = remarks.str.contains(kind)
        # Large networks have a few gauges with the other faults, and their notes say which.
        if is_doubted.mean() > (0 if kind is Remark.RUNNING_TOTALS else _MOST_CONTRADICTED):
            warn(f"{some(remarks.index[is_doubted])} have {kind}; the column note of to_frame() says more")
    is_contradicted = remarks.str.contains(Remark.CONTRADICTED)
    if is_contradicted.mean() > _MOST_CONTRADICTED:
        names = some(is_contradicted.index[is_contradicted])
        warn(f"the fits of {names} contradict their own maxima; the column note of to_frame() says how")
    return fits


def network_spec(rain: xr.DataArray, options: FitOptions) -> SeasonalFitSpec:
    """Check a network's layout and the options of its fit."""
    has_dimensions = isinstance(rain, xr.DataArray) and set(rain.dims) == {"station", "time"}
    if not has_dimensions or "time" not in rain.indexes:
        raise InputError("rain must be an xarray.DataArray with the dimensions station and time; see spatialev.read")
    if not rain.size:
        raise InputError("rain is empty: it has no stations or no days")
    if rain.dtype.kind not in "biuf":
        raise InputError(f"rain must hold numbers, and not values of the type {rain.dtype}")
    if rain.attrs.get("annual"):
        raise InputError("these are annual peaks, and the seasonal model needs daily values; see fit_gev")
    names = rain["station"].to_index()
    if names.has_duplicates:
        repeated = names[names.duplicated()].unique()
        raise InputError(f"rain has these stations more than once: {some(repeated)}")
    dates = as_dates(rain.indexes["time"], "rain")
    return SeasonalFitSpec.of(dates, options)


def chunks(rain: xr.DataArray) -> list[slice]:
    """The stations of a network, in the groups that are held in memory together."""
    firsts = range(0, rain.sizes["station"], CHUNK)
    return [slice(first, first + CHUNK) for first in firsts]


def fit_chunk(spec: SeasonalFitSpec, rain: xr.DataArray, guess: np.ndarray | None = None) -> xr.Dataset:
    """The rows of a :class:`NetworkFit` for a few stations, perhaps from a ``guess`` at their coefficients."""
    table = blank_fits(rain, spec.timeline)
    usable = {}
    records, repairs = _without_codes(spec.daily_of(rain))
    with _SMALL_STEPS:
        for row, daily in enumerate(records):
            try:
                usable[row] = spec.exceedances(daily)
                if repairs[row]:
                    usable[row].notes[Remark.CODES] = repairs[row]
            except FitError as error:
                table["status"].values[row] = error.status
                table["reason"].values[row] = str(error)
                table["years_observed"].values[row] = spec.coverage(daily).years
    if not usable:
        return table

    rows = np.array(list(usable))
    stations = list(usable.values())
    fits = solver_for(spec.timeline, batched=True).fit(stations, None if guess is None else guess[rows])
    maxima = spec.annual_maxima(records[rows])
    doubts = _doubts_of_fits(spec.timeline, stations, fits, maxima)
    descriptions = list(map(_describe, stations, doubts))
    for name in descriptions[0]:
        table[name].values[rows] = [description[name] for description in descriptions]
    table["maxima"].values[rows] = maxima
    _enter_fits(table, rows, fits)
    return table


def _without_codes(records: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """The values ``(stations, days)`` with NaN for codes such as -9999, and for each station what was done."""
    cleaned, repairs = zip(*map(without_codes, records), strict=True)
    return np.stack(cleaned) if any(repairs) else records, repairs


def _enter_fits(table: xr.Dataset, rows: np.ndarray, fits: StationFits) -> None:
    """Write the solver's results into these rows of a table that already describes their records."""
    is_fitted = fits.is_fitted
    failed_rows = rows[~is_fitted]
    table["status"].values[rows] = fits.status
    table["reason"].values[failed_rows] = NOT_CONVERGED
    table["in_trend"].values[failed_rows] = False

    influence = yearly_influence(fits, table["year_weights"].values[rows])
    estimates = {"nllh": fits.nllh, "params": fits.params, "cov": fits.cov, "influence": influence}
    fitted_rows = rows[is_fitted]
    for name, values in estimates.items():
        table[name].values[fitted_rows] = values[is_fitted]


def _doubts_of_fits(
    timeline: Timeline, stations: list[Exceedances], fits: StationFits, maxima: np.ndarray
) -> list[dict[Remark, str]]:
    """For each station, what speaks against its fit: its shape, or its annual maxima ``(stations, years)``."""
    highest_thresholds = np.array([[station.threshold.max()] for station in stations])
    levels = np.stack(np.broadcast_arrays(np.fmax(maxima, highest_thresholds), highest_thresholds))
    params = np.where(fits.is_fitted[:, None], fits.params, 0)
    days = timeline.days
    exposure = timeline.in_season / days.year_length
    of_maxima, of_threshold = rates_by_year(timeline.design, params, levels, exposure, days.year - days.first)
    shape_terms, shape_block = timeline.design.matrices[2], timeline.design.blocks[2]

    doubts: list[dict[Remark, str]] = [{} for _ in stations]
    for row in np.flatnonzero(fits.is_fitted):
        shape = float((shape_terms[stations[row].peaks] @ params[row, shape_block]).mean())
        is_complete = ~np.isnan(maxima[row])
        found = {
            Remark.ODD_SHAPE: shape_doubt(shape, shape),
            Remark.CONTRADICTED: contradiction(of_maxima[row, is_complete], of_threshold[row, is_complete]),
        }
        doubts[row] = {kind: words for kind, words in found.items() if words}
    return doubts


def _describe(exceedances: Exceedances, doubts_of_fit: dict[Remark, str]) -> dict[str, object]:
    """One station's entries in the columns that hold no estimate."""
    notes = exceedances.notes | doubts_of_fit
    coverage = exceedances.coverage
    # A complete record counts all its years alike, as the paper's do.
    year_weights = np.ones_like(coverage.by_year) if coverage.is_complete else coverage.by_year
    return {
        "threshold": exceedances.mean_threshold,
        "lowest_threshold": exceedances.lowest_threshold,
        "n_exceedances": len(exceedances.peaks),
        "years_observed": coverage.years,
        "year_weights": year_weights,
        "in_trend": exceedances.in_trend,
        "station_model": str(exceedances.model),
        "note": "; ".join(notes.values()),
        "remarks": join_kinds(notes),
        "doubt": "; ".join(exceedances.doubts),
    }
