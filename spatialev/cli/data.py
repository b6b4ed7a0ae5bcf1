"""The commands that make, fetch and convert data."""

import sys
from typing import Annotated, Any

import typer

from spatialev.cli.arguments import READING, Data, Out, Seed, takes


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
    from spatialev.errors import InputError

    if any(path.resolve() == Path(out).resolve() for path, _ in find_files(data)):
        raise InputError(f"{out} is one of the input files; choose another --out")
    rain = read(data, **options)
    rows = write_daily([rain], out)
    for note in rain.attrs["notes"]:
        print(f"note: {printable(note)}", file=sys.stderr)
    units = rain.attrs["units"] or "the units of the input"
    print(f"{rows:,} values at {rain.sizes['station']:,} stations, in {units}", file=sys.stderr)
