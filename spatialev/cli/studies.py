"""The commands that make and examine studies."""

from pathlib import Path
from typing import Annotated, Any

import typer

from spatialev.cli.arguments import FITTING, MAPPING, NETWORK, READING, Out, Saved, Scheduler, Seed, takes
from spatialev.errors import InputError
from spatialev.waiting import waiting

Elsewhere = Annotated[Path | None, typer.Option(metavar="DIR", help="Default: a folder within the study.")]


@takes(READING, FITTING, NETWORK, MAPPING)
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
      spatialev run daily.parquet --stations stations.csv \\
          --covariate precipitation=normals.tif --out study
    """
    with waiting("Starting", in_log=True):
        from spatialev import jobs
    from spatialev.cli.printing import print_study, terminal
    from spatialev.study.options import read_toml

    flags = {"data": data, "out": out, "reuse": reuse, "scheduler": scheduler}
    given_flags = {name: value for name, value in flags.items() if value}
    from_file = read_toml(config) if config else {}
    settings: dict[str, Any] = from_file | options | given_flags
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
    with waiting("Starting", in_log=True):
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


def compare(
    first: Annotated[Path, typer.Argument(metavar="A", help="The baseline study, such as the present.")],
    second: Annotated[Path, typer.Argument(metavar="B", help="The study whose levels are divided by A's.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path("comparison"),
    period: Annotated[float | None, typer.Option(metavar="YEARS", help="The return period. Default: A's.")] = None,
) -> None:
    """Map and tabulate the ratio of return levels, B over A.

    \b
    Example:
      spatialev compare present future --out change
    """
    with waiting("Starting", in_log=True):
        from spatialev import jobs
    from spatialev.cli.printing import print_study, terminal

    with terminal() as progress:
        study = jobs.compare(first, second, out, period=period, progress=progress)
    print_study(study, out)


def validate(
    study: Saved,
    out: Elsewhere = None,
    shuffles: Annotated[int, typer.Option(min=0, metavar="N", help="Of the years; each refits the network.")] = 40,
    keep_gaps: Annotated[bool, typer.Option("--keep-gaps", help="In a shuffle, gaps stay where they are.")] = False,
    folds: Annotated[int, typer.Option(min=2, metavar="N", help="Of the cross-validation.")] = 5,
    block_km: Annotated[float, typer.Option(metavar="KM", help="Gauges in such a square leave together.")] = 100,
    seed: Seed = 0,
    scheduler: Scheduler = None,
) -> None:
    """Check a study: left-out gauges, shuffled years, goodness of fit.

    \b
    Example:
      spatialev validate study --shuffles 40
    """
    with waiting("Starting", in_log=True):
        from spatialev import jobs
    from spatialev.cli.printing import print_checks, terminal
    from spatialev.study.storage.study import open_study

    with terminal() as progress:
        tables = jobs.validate(
            study,
            out,
            shuffles=shuffles,
            keep_gaps=keep_gaps,
            folds=folds,
            block_km=block_km,
            seed=seed,
            scheduler=scheduler,
            progress=progress,
        )
    print_checks(tables, open_study(study), out or study / "validation")


def sensitivity(
    study: Saved,
    out: Elsewhere = None,
    model: Annotated[list[str] | None, typer.Option(metavar="M", help="Repeatable. Default: nine models.")] = None,
    threshold: Annotated[list[str] | None, typer.Option(metavar="T", help="Repeatable. Default: 90% to 98%.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Repeat a study's regional trends under other models and thresholds.

    If any model or threshold is named, only those that are named are tried.

    \b
    Example:
      spatialev sensitivity study
    """
    with waiting("Starting", in_log=True):
        from spatialev import jobs
    from spatialev.cli.printing import print_checks, terminal
    from spatialev.study.storage.study import open_study

    variants = {}
    if model or threshold:
        variants = {"models": model or [], "thresholds": threshold or []}
    with terminal() as progress:
        tables = jobs.sensitivity(study, out, **variants, scheduler=scheduler, progress=progress)
    print_checks(tables, open_study(study), out or study / "sensitivity")
