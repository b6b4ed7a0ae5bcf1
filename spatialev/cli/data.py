"""The commands that make, fetch and convert data."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from spatialev.cli.arguments import READING, Data, Out, Seed, takes
from spatialev.errors import InputError, some
from spatialev.waiting import tell_stage, waiting


def simulate(
    out: Out,
    size: Annotated[int, typer.Option(min=1, metavar="N", help="Gauges.")] = 1000,
    seed: Seed = 0,
    years: Annotated[str, typer.Option(metavar="FIRST:LAST", help="The period.")] = "1970:1999",
    trend: Annotated[float, typer.Option(min=-2, max=2, metavar="X", help="The mean change in log rainfall.")] = 0.08,
) -> None:
    """Write a simulated national network and its true levels.

    \b
    Example:
      spatialev simulate --size 4939 --seed 1 --out network
    """
    from spatialev.study.simulation import FILES, write_simulation

    with waiting("Simulating gauges", in_log=True):
        write_simulation(out, size, seed, years, trend)
    print(f"Saved {size:,} simulated gauges in {out}: {', '.join(FILES)}")


@takes(READING)
def convert(
    data: Data,
    out: Annotated[str, typer.Option(metavar="FILE", help="A .csv, .csv.gz or .parquet file; - for standard output.")],
    **options: Any,
) -> None:
    """Write any supported input as station,date,value, with rain in mm.

    \b
    Example:
      spatialev convert 'ghcn/*.dly' --years 1970:1999 --out daily.parquet
    """
    from spatialev.cli.printing import printable
    from spatialev.data.read import read
    from spatialev.data.sources import find_files
    from spatialev.data.write import write_daily

    inputs = find_files(data)
    target = Path(out).resolve()
    if any(file.path.resolve() == target for file in inputs):
        raise InputError(f"{out} is one of the input files; choose another --out")
    with waiting("Reading", in_log=True):
        rain = read(data, **options)
        tell_stage("Writing")
        n_rows = write_daily([rain], out)
    for note in rain.attrs["notes"]:
        print(f"note: {printable(note)}", file=sys.stderr)
    units = rain.attrs["units"] or "the units of the input"
    print(f"{n_rows:,} values at {rain.sizes['station']:,} stations, in {units}", file=sys.stderr)


def fetch(
    out: Out,
    network: Annotated[str | None, typer.Option(metavar="NAME", help="hcn, crn or gsn.")] = None,
    box: Annotated[str | None, typer.Option(metavar="W,S,E,N", help="In degrees, such as -109,37,-102,41.")] = None,
    state: Annotated[list[str] | None, typer.Option(metavar="XX", help="A postal code. Repeatable.")] = None,
    ids: Annotated[list[str] | None, typer.Option("--id", "--ids", metavar="ID", help="A GHCN id. Repeatable.")] = None,
    years: Annotated[str | None, typer.Option(metavar="FIRST:LAST", help="Only stations that span these.")] = None,
    max_age: Annotated[float, typer.Option(min=0, metavar="DAYS", help="Older files are fetched again.")] = 30,
    url: Annotated[list[str] | None, typer.Option(metavar="ADDRESS", help="A mirror to use. Repeatable.")] = None,
) -> None:
    """Download GHCN-Daily stations into a folder that run can read.

    Stations must meet every criterion given. Run it again to resume.

    \b
    Example:
      spatialev fetch --network hcn --years 1970:1999 --out ghcn
    """
    from spatialev.cli.printing import terminal
    from spatialev.data.fetch import fetch as download

    edges = None if box is None else _parse_box(box)
    with terminal() as progress:

        def advance(n_done: int, n_stations: int) -> None:
            # The number of stations is not known before the first is done.
            if n_done == 1:
                progress.stage("Fetching stations", n_stations)
            progress.advance()

        progress.stage("Fetching the station lists")
        result = download(
            out,
            network=network,
            box=edges,
            states=_split_at_commas(state),
            ids=_split_at_commas(ids),
            years=years,
            max_age=max_age,
            urls=url or [],
            progress=advance,
        )
        for note in result.notes:
            progress.note(note)
    print(f"{len(result.downloaded):,} stations downloaded and {len(result.cached):,} already present, in {out}")
    if result.failed:
        first_reason = next(iter(result.failed.values()))
        raise InputError(
            f"{len(result.failed):,} stations failed ({some(result.failed)}); run the command again to retry them. "
            f"The first: {first_reason}"
        )


def _split_at_commas(values: list[str] | None) -> list[str]:
    """The items of a repeatable flag, each use of which may list several."""
    items = []
    for value in values or []:
        items += [item.strip() for item in value.split(",")]
    return items


def _parse_box(box: str) -> list[float]:
    try:
        return [float(edge) for edge in _split_at_commas([box])]
    except ValueError:
        raise InputError(f"--box takes four numbers, such as -109,37,-102,41, not {box}") from None
