"""All the figures of a study, as files."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from spatialev.checks import check_choice
from spatialev.report.forest import forest
from spatialev.report.maps import REGIONS, canvas_of, layer_figure, region_figure
from spatialev.report.style import FORMATS, save
from spatialev.report.validation_figures import check_figures
from spatialev.signatures import typed
from spatialev.study.storage.check_folder import CheckFolder, saved_checks
from spatialev.study.storage.output_folder import locked
from spatialev.study.storage.study import Study, open_study


def write_maps(study: Study, folder: Path) -> None:
    """Save each layer as ``NAME.png``, and the regions as ``regions.png``."""
    for name, figure in _maps_of(study):
        save(figure, folder / f"{name}.png")


def write_forest(study: Study, folder: Path) -> None:
    """Save ``forest.png``, if the study has a change."""
    if study.has_change:
        save(forest(study), folder / "forest.png")


@typed
def figures(study: str | Path, out: str | Path, *, format: str = "pdf", units: str | None = None) -> list[Path]:
    """Draw the figures of a saved study again, for a journal or a client: as PDF or SVG, or in inches.

    They are the map of each layer, the regions, the forest plot, and those of any validation or sensitivity analysis
    in the study's folder. Nothing is fitted again. In PDF and SVG, lines and letters are vectors, and a map's colours
    are an image.

    Args:
        study: The folder of a study or comparison.
        out: The folder for the figures. It is made if need be.
        format: ``"pdf"``, ``"svg"`` or ``"png"``.
        units: ``"in"`` gives the maps of rain in inches. The default is mm.

    Returns:
        The paths of the files.

    Raises:
        InputError: If the folder holds no study; if the format or the units are unknown; or if ``out`` has a file
            that would be replaced, and that an earlier call did not write.

    Example:
        >>> import spatialev as sev
        >>> [path.name for path in sev.figures("study", "for_print")][:3]  # Of 60 simulated gauges.
        ['level.pdf', 'log_level_rmspe.pdf', 'ratio.pdf']
    """
    ending = check_choice(format, FORMATS, "format")
    saved = open_study(study)
    drawn = dict(_maps_of(saved, units))
    if saved.has_change:
        drawn["forest"] = forest(saved)
    drawn |= check_figures(saved_checks(Path(study)), saved)
    paths = [Path(out) / f"{name}.{ending}" for name in drawn]
    with locked(out):
        CheckFolder(Path(out), is_usual=False, writer="earlier drawing").claim([path.name for path in paths])
        for path, figure in zip(paths, drawn.values(), strict=True):
            save(figure, path)
    return paths


def _maps_of(study: Study, units: str | None = None) -> Iterator[tuple[str, Figure]]:
    # One canvas for all, so that its pixels are located only once.
    canvas = canvas_of(study)
    for name in study.layers:
        yield name, layer_figure(study, name, canvas, units)
    yield REGIONS, region_figure(study, canvas)
