"""The commands that read from a saved study."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spatialev.cli.arguments import CLIMATE, TABLE, Saved, takes
from spatialev.cli.questions import Question
from spatialev.errors import InputError
from spatialev.waiting import waiting

if TYPE_CHECKING:
    import pandas as pd

    from spatialev.study.storage.study import Study


@takes(CLIMATE, TABLE)
def design(
    study: Saved,
    lon: Annotated[float | None, typer.Option(metavar="DEGREES", help="East is positive.")] = None,
    lat: Annotated[float | None, typer.Option(metavar="DEGREES", help="North is positive.")] = None,
    sites: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of name, lon and lat.")] = None,
    period: Annotated[
        list[float] | None, typer.Option(metavar="YEARS", help="Repeatable. Default: 2 to 100; by duration, to 1,000.")
    ] = None,
    confidence: Annotated[float, typer.Option(metavar="P", help="Of the intervals.")] = 0.95,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Write CSV; - for standard output.")] = None,
    duration: Annotated[
        list[str] | None, typer.Option(metavar="D", help="Such as 15min, 6h or 3d. Repeatable. Default: the study's.")
    ] = None,
    units: Annotated[str | None, typer.Option(metavar="U", help="mm (default) or in.")] = None,
    figure: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="The curves as .png, .pdf or .svg, or none. Default: idf.png."),
    ] = None,
    **options: Any,
) -> None:
    """Design values with intervals, at a point or at a table of sites.

    A study by duration gives its whole depth-duration-frequency table, and draws the IDF curves.

    \b
    Example:
      spatialev design study --lon -105.27 --lat 40.01
      spatialev design study --lon -105.27 --lat 40.01 --year 2025 --units in --out site.csv
    """
    from spatialev.data.read import read_sites
    from spatialev.data.write import print_csv, write_table
    from spatialev.study.storage.study import open_study

    n_coordinates = sum(each is not None for each in (lon, lat))
    n_needed = 0 if sites else 2
    if n_coordinates != n_needed:
        raise InputError("design needs either --lon and --lat, or --sites")
    if sites and out and Path(out).resolve() == sites.resolve():
        raise InputError(f"{out} is the table of sites; choose another --out")

    with waiting("Finding design values", in_log=True):
        saved = open_study(study)
        question = Question.of(period, units, confidence, options)
        # Warnings are held back, because an error says it better if every site is outside.
        with warnings.catch_warnings(record=True, action="always") as caught:
            sites_or_lon = read_sites(sites) if sites else lon
            durations = duration or (saved.durations if saved.maxima else None)
            values = question.of_study(saved, sites_or_lon, lat, durations)
    _check_some_site_is_mapped(saved, values, has_sites=sites is not None)
    figure_path = _figure_path(values, figure, out)
    for each in caught:
        warnings.warn(each.message, stacklevel=1)

    if out == "-":
        print_csv(values)
    elif out:
        write_table(values, Path(out))
    elif "units" in values:
        _print_tables(saved, values, confidence, has_sites=sites is not None)
    else:
        _print_design_values(saved, values, confidence, has_sites=sites is not None)
    if figure_path:
        _draw(saved, values, figure_path)


def _figure_path(values: pd.DataFrame, figure: str | None, out: str | None) -> Path | None:
    """Where the curves go: as asked, or by default if there are several durations and a person reads the output."""
    has_curves = values.index.names[1:] == ["duration_hours", "period"]
    if figure == "none":
        return None
    if figure is not None:
        from spatialev.report.style import format_of

        if not has_curves:
            raise InputError("--figure needs a table by --duration and return period")
        format_of(Path(figure))
        return Path(figure)
    if not has_curves or out == "-" or len(values.index.unique("duration_hours")) == 1:
        return None
    return Path(out).with_name(f"{Path(out).stem}_idf.png") if out else Path("idf.png")


def _draw(study: Study, values: pd.DataFrame, path: Path) -> None:
    from spatialev.report.plot.design import MOST_SITES, idf_sheet
    from spatialev.report.style import save

    n_sites = len(values.index.unique("site"))
    place = _position(values) if n_sites == 1 else ""
    save(idf_sheet(values, ". ".join(filter(None, [study.options.label.rstrip("."), place]))), path, dpi=130)
    some_only = f", of the first {MOST_SITES} sites" if n_sites > MOST_SITES else ""
    print(f"IDF curves{some_only}: {path}", file=sys.stderr)


def _position(values: pd.DataFrame) -> str:
    return f"Longitude {values['lon'].iloc[0]:g}, latitude {values['lat'].iloc[0]:g}"


def _print_tables(study: Study, values: pd.DataFrame, confidence: float, *, has_sites: bool) -> None:
    """Print each site's table, with a row for each duration."""
    from spatialev.cli.printing import printable
    from spatialev.report.design_table import as_text

    if "duration_hours" not in values.index.names:
        values = values.assign(duration_hours=study.durations[0]).set_index("duration_hours", append=True)
    for site, own in values.groupby("site", sort=False):
        place = f"{site}: {_position(own)}" if has_sites else _position(own)
        is_outside = (own["status"] == "outside").all()
        print(printable(f"{place}\n{'This is off the mapped land.' if is_outside else as_text(own, confidence)}\n"))
        if "extrapolated" in own and own["extrapolated"].any() and "extrapolation" not in own["climate"].iloc[0]:
            print("This site is extrapolated: the terrain or a covariate is beyond those of the gauges around.\n")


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
    from spatialev.cli.printing import printable
    from spatialev.display import text_table
    from spatialev.report.design_table import PREDICTIVE, rounded_levels

    units = study.record["units"] or "the units of the data"
    first, last = study.record["years"]
    of_subject = study.options.of_subject(study.record["units"])
    when = f"{of_subject}, {first}-{last}," if of_subject else f" of {first}-{last}"
    print(f"Return levels{when} in {units}, with {100 * confidence:g}% intervals")
    days = "one fixed day" if study.options.duration == 1 else f"{study.options.duration} fixed days"
    print(f"For {days} (see --window), in the mean climate of those years, by annual exceedance probability\n")
    texts = values.groupby("site", sort=False, group_keys=False).apply(rounded_levels)
    shown = values.index.to_frame()
    shown["period"] = shown["period"].map("{:g} years".format)
    shown["level"] = texts["level"]
    shown["interval"] = (texts["lower"] + " to " + texts["upper"]).where(values["level"].notna(), "off the map")
    shown["predictive level"] = texts["predictive_level"]
    if has_sites and "extrapolated" in values:
        shown["extrapolated"] = values["extrapolated"].map({True: "yes", False: "no"})
    print(printable(text_table(shown if has_sites else shown.drop(columns="site"))))
    print(f"\nPredictive level: {PREDICTIVE}.")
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


def figures(
    study: Saved,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path("figures"),
    kind: Annotated[str, typer.Option("--format", metavar="KIND", help="pdf, svg or png.")] = "pdf",
    units: Annotated[str | None, typer.Option(metavar="U", help="Of the maps of rain: mm (default) or in.")] = None,
) -> None:
    """Draw a study's maps and plots again, as PDF or SVG, or in inches.

    \b
    Example:
      spatialev figures study --format pdf --units in --out figures
    """
    with waiting("Drawing", in_log=True):
        from spatialev.report import figure_files

        paths = figure_files.figures(study, out, format=kind, units=units)
    print(f"Saved in {out}: {', '.join(path.name for path in paths)}")
