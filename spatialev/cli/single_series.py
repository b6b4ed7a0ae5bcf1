"""The commands that take each record by itself."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spatialev.cli.arguments import (
    BLOCKS,
    BOOTSTRAP,
    CLIMATE,
    FITTING,
    FORMULAS,
    IDF,
    NEVA,
    READING,
    TABLE,
    Data,
    FigureFormat,
    Out,
    Periods,
    Seed,
    given_of,
    takes,
)
from spatialev.cli.questions import Question
from spatialev.errors import InputError
from spatialev.waiting import tell_stage, waiting

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from spatialev.report.station_report import RecordReport


@takes(IDF, CLIMATE, TABLE, BLOCKS, FORMULAS, NEVA, BOOTSTRAP, READING, FITTING)
def station(
    data: Data,
    station_id: Annotated[
        str | None, typer.Option("--id", metavar="ID", help="The station, if there are many.")
    ] = None,
    family: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="seasonal (default for daily rain), gev (for all else), gumbel, gpd or pp."),
    ] = None,
    period: Periods = None,
    interval: Annotated[
        str | None, typer.Option(metavar="KIND", help="calibrated (default), delta, profile or bootstrap.")
    ] = None,
    neva: Annotated[bool, typer.Option("--neva", help="NEVA's Bayesian procedure, on the annual extremes.")] = False,
    bootstrap: Annotated[
        str | None,
        typer.Option(metavar="METHOD", help="Allow for long memory: semiparametric, parametric, classical or iaaft."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the figures. Default: here, or none with --json.")
    ] = None,
    figure_format: FigureFormat = "png",
    coefficients: Annotated[
        bool, typer.Option("--coefficients", help="Also print the fitted coefficients, with AIC and BIC.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")] = False,
    seed: Seed = 0,
    **options: Any,
) -> None:
    """Fit one record: its return levels, their change, and a sheet of diagnostics.

    With --durations, or from a table of annual maxima by duration, it gives the gauge's design table and IDF curves.

    \b
    Example:
      spatialev station USC00050848.dly --years 1970:1999 --period 25 --period 100
      spatialev station flows.txt --bootstrap semiparametric --block water_year
      spatialev station hourly.csv --durations 1h,6h,24h --year 2025
    """
    n_methods = sum(map(bool, (neva, bootstrap, interval)))
    is_gev = family in (None, "gev")
    if n_methods > 1 or (neva and not is_gev):
        raise InputError("choose one of --interval, --bootstrap and --neva; the last is for the family gev")
    with waiting("Reading", in_log=True):
        from spatialev.study.maxima.collection import is_by_duration
        from spatialev.study.options import RunOptions

        _check_format(figure_format)
        # JSON comes without figures, unless a folder is given for them.
        has_figures = out is not None or not as_json
        if figure_format != "png" and not has_figures:
            raise InputError("--json comes without figures, so --figure-format needs --out")
        how: dict[str, Any] = {
            "family": family,
            "interval": interval,
            "neva": neva,
            "bootstrap": bootstrap,
            "seed": seed,
        }
        source = RunOptions.of(given_of(READING, options) | {"data": data, "durations": options.get("durations")})
        if is_by_duration(source):
            how["coefficients"] = coefficients
            report = _by_duration(data, station_id, period, options | {name: how[name] for name in how if how[name]})
        else:
            report = _of_one_duration(data, station_id, period, options, **how)

        tell_stage("Drawing")
        figures = report.save_figures(out or Path(), figure_format) if has_figures else []
    _print_report(report, list(map(str, figures)), as_json=as_json, coefficients=coefficients)


def _check_format(figure_format: str) -> None:
    """Refuse an unknown format before the work, and not after it."""
    from spatialev.checks import check_choice
    from spatialev.report.style import FORMATS

    check_choice(figure_format, FORMATS, "--figure-format")


def _by_duration(
    data: list[str], station_id: str | None, periods: list[float] | None, options: dict[str, Any]
) -> RecordReport:
    """The report of a gauge's design table."""
    from spatialev.report.station_report import RecordReport
    from spatialev.study.single_series import check_applies, fit_by_duration

    of_maxima = {*READING, "durations", "season", "trend", "min_coverage", "screen"}
    check_applies(options, {*of_maxima, *IDF, *CLIMATE, *TABLE}, "a fit by duration")
    question = Question.of(periods, options.get("table_units"), 0.95, given_of(CLIMATE | TABLE, options))
    given = {name: value for name, value in options.items() if name in of_maxima}
    series, fit = fit_by_duration(given | {"data": data}, station_id, options.get("method", "gev"))
    report = RecordReport(series, periods or [])
    report.add_design_table(fit, question.of_gauge(fit))
    return report


def _of_one_duration(
    data: list[str],
    station_id: str | None,
    periods: list[float] | None,
    options: dict[str, Any],
    *,
    family: str | None,
    interval: str | None,
    neva: bool,
    bootstrap: str | None,
    seed: int,
) -> RecordReport:
    """The report of any other fit."""
    from spatialev.cli.printing import printable
    from spatialev.inference.results.estimate import PERIODS
    from spatialev.report.station_report import RecordReport
    from spatialev.study.single_series import SingleSeries, bootstrap_record, check_applies, fit_record

    check_applies(options, set(options) - {*IDF, *TABLE}, "a fit without --durations")
    reading, options = _split_off_reading(options)
    series = SingleSeries.load(data, station_id, **reading)
    for note in series.notes:
        print(f"note: {printable(note)}", file=sys.stderr)

    tell_stage("Fitting")
    report = RecordReport(series, sorted(periods or PERIODS))
    if neva:
        from spatialev.inference.neva.procedure import neva as procedure

        check_applies(options, {*BLOCKS, *NEVA}, "--neva")
        extremes = series.extremes(options)
        report.add_neva(procedure(extremes, seed=seed, **_for_neva(options)))
    elif bootstrap:
        report.add_bootstrap(bootstrap_record(series, bootstrap, family, seed, options))
    else:
        question = Question.of(periods, None, 0.95, given_of(CLIMATE, options))
        fit, extremes = fit_record(series, family, {name: options[name] for name in options if name not in CLIMATE})
        report.add_fit(fit, extremes, question.keywords, interval=interval, seed=seed)
    return report


def _split_off_reading(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of reading, and those of the analysis."""
    from spatialev.models.calendars import parse_years
    from spatialev.study.options import years_to_read

    reading = given_of(READING, options)
    analysis = {name: value for name, value in options.items() if name not in reading}
    if "years" in reading and "season" in analysis and not analysis.get("calendar_years"):
        # A season that crosses New Year needs days from outside the period, so more may be read than is analysed.
        analysis["years"] = parse_years(reading["years"])
        reading["years"] = years_to_read(analysis["years"], analysis["season"])
    return reading, analysis


def _print_report(report: RecordReport, figures: list[str], *, as_json: bool, coefficients: bool) -> None:
    """Print the report as text or JSON, with the paths of its figures."""
    from spatialev.cli.printing import printable

    if as_json:
        facts = report.as_json() | {"figures": figures}
        print(json.dumps(facts, indent=1, allow_nan=False))
    else:
        paragraphs = [
            report.as_text(coefficients=coefficients),
            *(["Figures: " + ", ".join(figures)] if figures else []),
        ]
        print(printable("\n\n".join(paragraphs)))


def _for_neva(options: dict[str, Any]) -> dict[str, Any]:
    """The keywords of NEVA's procedure among the options. Its ``trend`` is ``--trend-in``, as ``--trend`` is taken."""
    return {name.removesuffix("_in"): value for name, value in options.items() if name in (*NEVA, "minima")}


@takes(BLOCKS, NEVA, READING)
def neva(
    data: Data,
    out: Out,
    period: Annotated[list[float] | None, typer.Option(metavar="YEARS", help="Repeatable. Default: 5 and 100.")] = None,
    quantile: Annotated[float, typer.Option(metavar="Q", help="Of the levels over the years; 0.95 is low risk.")] = 0.5,
    figure_format: FigureFormat = "png",
    seed: Seed = 0,
    **options: Any,
) -> None:
    """NEVA's Bayesian procedure at every station or cell: a table, and maps of trends and levels.

    DATA hold annual extremes, or daily values to take them from.

    \b
    Example:
      spatialev neva maxima.csv --stations stations.csv --out trends
    """
    from spatialev.cli.printing import printable, terminal
    from spatialev.data.write import write_table
    from spatialev.data.yearly import read_daily_or_yearly
    from spatialev.inference.neva.neva_network import neva_network
    from spatialev.report.neva_report import network_text
    from spatialev.study.single_series import annual_extremes

    _check_format(figure_format)
    with terminal() as progress:
        progress.stage("Reading")
        values = read_daily_or_yearly(data, **given_of(READING, options))
        for note in values.attrs["notes"]:
            progress.note(note)
        extremes = annual_extremes(values, **given_of(BLOCKS, options))
        out.mkdir(parents=True, exist_ok=True)

        progress.stage("Sampling", len(extremes.columns))
        periods = period or (5, 100)
        table = neva_network(
            extremes, periods=periods, quantile=quantile, seed=seed, progress=progress.advance, **_for_neva(options)
        )
        if "model" not in table:
            raise InputError(f"no series can be used. At {table.index[0]}, {table['reason'].iloc[0]}")
        position = {name: values[name].values for name in ("lon", "lat") if name in values.coords}
        table = table.assign(**position)
        write_table(table, out / "neva.csv")
        map_files = _save_neva_maps(table, extremes.index, values, out, figure_format)
        if not map_files:
            progress.note("no maps were drawn, because no station has coordinates; give --stations")
    print(printable(network_text(table, periods, quantile, values.attrs["units"])))
    files = ", ".join(["neva.csv", *map_files])
    print(f"\nSaved in {out}: {files}")


def _save_neva_maps(table: pd.DataFrame, years: pd.Index, values: xr.DataArray, out: Path, kind: str) -> list[str]:
    """Draw the maps if the stations have coordinates, and return the names of their files."""
    from spatialev.report.neva_maps import neva_figures
    from spatialev.report.style import save

    if "lon" not in table:
        return []
    files = []
    for name, figure in neva_figures(table, years, values.attrs).items():
        file = f"neva_{name}.{kind}"
        save(figure, out / file)
        files.append(file)
    return files
