"""The command for one record."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from spatialev.cli.arguments import FITTING, READING, RECORD, Data, Seed, takes


@takes(RECORD, READING, FITTING)
def station(
    data: Data,
    station_id: Annotated[
        str | None, typer.Option("--id", metavar="ID", help="The station, if there are many.")
    ] = None,
    family: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="seasonal (daily default), gev (yearly default), gumbel, gpd or pp."),
    ] = None,
    period: Annotated[list[float] | None, typer.Option(metavar="YEARS", help="Repeatable. Default: 2 to 100.")] = None,
    interval: Annotated[str, typer.Option(metavar="KIND", help="delta, profile or bootstrap.")] = "delta",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the figures. Default: here, or none with --json.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")] = False,
    seed: Seed = 0,
    **options: Any,
) -> None:
    """Fit one record: a summary, return levels and a sheet of diagnostics.

    \b
    Example:
      spatialev station USC00050848.dly --years 1970:1999 --period 25 --period 100
    """
    from spatialev.cli.printing import printable
    from spatialev.report.record import RecordReport
    from spatialev.study.record import Series, fit_record

    series = Series.load(data, station_id, **{name: options.pop(name) for name in READING if name in options})
    for note in series.notes:
        print(f"note: {printable(note)}", file=sys.stderr)
    report = RecordReport(series, period or [2, 5, 10, 25, 50, 100])
    report.add_fit(*fit_record(series, family, options), interval=interval, seed=seed)
    saved = report.save_figures(out or Path()) if out or not as_json else []
    if as_json:
        print(json.dumps(report.as_json() | {"figures": [str(path) for path in saved]}, indent=1, allow_nan=False))
    else:
        print(printable("\n\n".join([*report.paragraphs, "Figures: " + ", ".join(map(str, saved))])))
