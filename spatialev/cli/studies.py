"""The commands that make and examine studies."""

from pathlib import Path
from typing import Annotated, Any

import typer

from spatialev.cli.arguments import FITTING, MAPPING, READING, Out, Scheduler, Seed, takes
from spatialev.errors import InputError


@takes(READING, FITTING, MAPPING)
def run(
    data: Annotated[list[str] | None, typer.Argument(metavar="DATA...", help="Files, folders or patterns.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder to write to.")] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Options in TOML. Flags overrule it.")] = None,
    reuse: Annotated[Path | None, typer.Option(metavar="STUDY", help="Take the station fits from this study.")] = None,
    scheduler: Scheduler = None,
    **options: Any,
) -> None:
    """Fit every station, then map levels and trends and tabulate the regions.

    \b
    Example:
      spatialev run daily.parquet --stations stations.csv --years 1970:1999 \\
          --covariate elevation=dem.tif --out study
    """
    from spatialev import jobs
    from spatialev.cli.printing import print_study, terminal
    from spatialev.study.options import read_toml

    flags = {"data": data, "out": out, "reuse": reuse, "scheduler": scheduler}
    settings = (read_toml(config) if config else {}) | options | {name: value for name, value in flags.items() if value}
    if not settings.get("data") or not settings.get("out"):
        raise InputError("run needs DATA and --out, as flags or in the --config file; see spatialev run --help")
    with terminal() as progress:
        study = jobs.run(**settings, progress=progress)
    print_study(study, settings["out"])


def demo(
    out: Out, size: Annotated[int, typer.Option(min=1, metavar="N", help="Gauges.")] = 800, seed: Seed = 0
) -> None:
    """The whole analysis on a simulated national network, offline.

    \b
    Example:
      spatialev demo --out results
    """
    from spatialev import jobs
    from spatialev.cli.printing import print_study, terminal
    from spatialev.study.simulation import write_simulation

    # Each size and seed has a folder of its own, so that the input of an earlier demonstration stays with it.
    folder = out / "simulated" / f"size{size}-seed{seed}"
    with terminal() as progress:
        progress.stage("Simulating gauges")
        write_simulation(folder, size, seed)
        study = jobs.run(
            folder / "daily.parquet", out, stations=folder / "stations.csv", label="Simulated data", progress=progress
        )
    print_study(study, out)
    print(f"\nThese data are simulated. They and their true levels are in {folder}.")
