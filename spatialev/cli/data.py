"""The commands that make, fetch and convert data."""

import sys
from typing import Annotated, Any

import typer

from spatialev.cli.arguments import READING, Data, Out, Seed, takes
from spatialev.errors import InputError, some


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
    from pathlib import Path

    from spatialev.cli.printing import printable
    from spatialev.data.read import read
    from spatialev.data.sources import find_files
    from spatialev.data.write import write_daily

    if any(path.resolve() == Path(out).resolve() for path, _ in find_files(data)):
        raise InputError(f"{out} is one of the input files; choose another --out")
    rain = read(data, **options)
    rows = write_daily([rain], out)
    for note in rain.attrs["notes"]:
        print(f"note: {printable(note)}", file=sys.stderr)
    units = rain.attrs["units"] or "the units of the input"
    print(f"{rows:,} values at {rain.sizes['station']:,} stations, in {units}", file=sys.stderr)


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

    def listed(values: list[str] | None) -> list[str]:
        return [each.strip() for value in values or [] for each in value.split(",")]

    try:
        edges = None if box is None else [float(edge) for edge in listed([box])]
    except ValueError:
        raise InputError(f"--box takes four numbers, such as -109,37,-102,41, not {box}") from None
    with terminal() as progress:

        def advance(done: int, total: int) -> None:
            if done == 1:
                progress.stage("Fetching stations", total)
            progress.advance()

        progress.stage("Fetching the station lists")
        result = download(
            out, network=network, box=edges, states=listed(state), ids=listed(ids), years=years, max_age=max_age,
            urls=url or [], progress=advance,
        )  # fmt: skip
        for note in result.notes:
            progress.note(note)
    print(f"{len(result.downloaded):,} stations downloaded and {len(result.cached):,} already present, in {out}")
    if result.failed:
        raise InputError(
            f"{len(result.failed):,} stations failed ({some(result.failed)}); run the command again to retry them. "
            f"The first: {next(iter(result.failed.values()))}"
        )
