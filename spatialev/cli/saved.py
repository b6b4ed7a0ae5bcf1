"""The commands that read from a saved study."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spatialev.cli.arguments import Periods, Saved
from spatialev.errors import InputError
from spatialev.waiting import waiting

if TYPE_CHECKING:
    import pandas as pd

    from spatialev.study.storage.study import Study


def design(
    study: Saved,
    lon: Annotated[float | None, typer.Option(metavar="DEGREES", help="East is positive.")] = None,
    lat: Annotated[float | None, typer.Option(metavar="DEGREES", help="North is positive.")] = None,
    sites: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of name, lon and lat.")] = None,
    period: Periods = None,
    confidence: Annotated[float, typer.Option(metavar="P", help="Of the intervals.")] = 0.95,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Write CSV; - for standard output.")] = None,
) -> None:
    """Design values with intervals, at a point or at a table of sites.

    \b
    Example:
      spatialev design study --lon -105.27 --lat 40.01
    """
    from spatialev.data.read import read_sites
    from spatialev.data.write import print_csv, write_table
    from spatialev.inference.results.estimate import PERIODS
    from spatialev.study.storage.study import open_study

    n_coordinates = sum(each is not None for each in (lon, lat))
    n_needed = 0 if sites else 2
    if n_coordinates != n_needed:
        raise InputError("design needs either --lon and --lat, or --sites")
    if sites and out and Path(out).resolve() == sites.resolve():
        raise InputError(f"{out} is the table of sites; choose another --out")

    with waiting("Finding design values", in_log=True):
        saved = open_study(study)
        # Warnings are held back, because an error says it better if every site is outside.
        with warnings.catch_warnings(record=True, action="always") as caught:
            sites_or_lon = read_sites(sites) if sites else lon
            values = saved.design_values(sites_or_lon, lat, period or PERIODS, confidence=confidence)
    _check_some_site_is_mapped(saved, values, has_sites=sites is not None)
    for each in caught:
        warnings.warn(each.message, stacklevel=1)

    if out == "-":
        print_csv(values)
    elif out:
        write_table(values, Path(out))
    else:
        _print_design_values(saved, values, confidence, has_sites=sites is not None)


def _check_some_site_is_mapped(study: Study, values: pd.DataFrame, *, has_sites: bool) -> None:
    """Refuse design values that are all empty, and say where the study's land and gauges are."""
    from spatialev.study.design_values import nearest_gauges

    is_outside = values["status"] == "outside"
    if not is_outside.all():
        return
    west, south, east, north = study.layout.land.bounds
    bounds = f"longitudes {west:.1f} to {east:.1f} and latitudes {south:.1f} to {north:.1f}"
    place = "From the first, " if has_sites else "From this site, "
    how_far = nearest_gauges(study, values.head(1)).item()
    raise InputError(f"no site lies on the mapped land, which is within {bounds}. {place}{how_far}")


def _print_design_values(study: Study, values: pd.DataFrame, confidence: float, *, has_sites: bool) -> None:
    """Print design values under a title. Those of a single point need no columns that say where it is."""
    from spatialev.cli.printing import print_table

    units = study.record["units"] or "the units of the data"
    first, last = study.record["years"]
    of_subject = study.options.of_subject(study.record["units"])
    when = f"{of_subject}, {first}-{last}," if of_subject else f" of {first}-{last}"
    print(f"Return levels{when} in {units}, with {100 * confidence:g}% intervals\n")
    shown = values.rename(index="{:g}".format, level="period")
    if not has_sites:
        shown = shown.droplevel("site").drop(columns=["lon", "lat", "status", "extrapolated"], errors="ignore")
    print_table(shown)
    if "extrapolated" in values and values["extrapolated"].any():
        which = "Some sites are" if has_sites else "This site is"
        print(f"\n{which} extrapolated: the terrain or a covariate is beyond those of the gauges around.")


def table(
    study: Saved,
    kind: Annotated[str, typer.Option("--format", metavar="KIND", help="markdown or latex.")] = "markdown",
) -> None:
    """Print the regional table for a page or a paper.

    \b
    Example:
      spatialev table study --format latex
    """
    from spatialev.cli.printing import printable
    from spatialev.study.storage.study import open_study

    text = open_study(study).regional_table(kind)
    print(printable(text))
