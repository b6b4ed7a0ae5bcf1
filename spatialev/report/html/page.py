"""``report.html`` from a study. Jinja escapes every name, and the page's policy lets nothing else load or run."""

from __future__ import annotations

import base64
import hashlib
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from spatialev._version import __version__
from spatialev.data.own_files import DERIVED
from spatialev.data.write import replacing
from spatialev.models.durations import duration_name
from spatialev.report.html.payload import MOST_STATIONS, payload, stride_of
from spatialev.report.verdicts import TABLE_TITLES, verdicts
from spatialev.study import words
from spatialev.study.mapping.table_formats import readable, with_a_change
from spatialev.study.maxima.windows import Windows
from spatialev.study.options import RunOptions
from spatialev.study.storage.check_folder import saved_checks
from spatialev.study.storage.study import Study

# Of a table. More would make the page slow to open and to sort, and the CSV file has them all.
_MOST_ROWS = 2000
# Of an option that is a list, such as thousands of input files.
_MOST_ITEMS = 20
# The page's script, in the order in which its parts need each other.
_SCRIPTS = ("page.js", "unpack.js", "map.js", "charts.js", "design.js", "place.js", "start.js")
_FILE_OPTIONS = ("data", "stations", "regions", "trend")
# Other options are listed only if they differ from their defaults.
_ALWAYS_LISTED = ("threshold", "decluster", "min_coverage", "period", "covariance", "errors")


class _TableCell(NamedTuple):
    """The text of a cell, and the number that it sorts by if it has one."""

    text: str
    key: float | None


def write_report(study: Study, folder: Path) -> None:
    """Write ``report.html``, with the results of ``validate`` and ``sensitivity`` that the folder holds."""
    script = "\n".join(_resource(name) for name in _SCRIPTS)
    checks = saved_checks(folder)
    forest = folder / "forest.png"
    left_out = study.stations[~study.stations["mapped"]].reset_index()
    screening = study.screening.replace({"action": {"left_out": "left out"}}).reset_index()
    figures = [(path.stem, _base64(path.read_bytes())) for path in _derived(folder, "*.png")]
    is_sampled = len(study.stations) > MOST_STATIONS
    # The page's policy lets only a script with this hash run.
    digest = hashlib.sha256(script.encode()).digest()
    page = _template().render(
        study=study,
        title=words.title(study),
        answer=words.answer(study),
        regions=_regional_table(study.regions),
        sparse=words.sparse_remark(study),
        forest=_base64(forest.read_bytes()) if forest.exists() and len(study.own_regions) > 1 else "",
        regions_by_duration=_tables_by_duration(study),
        window=Windows(**study.record["windows"]).words() if "windows" in study.record else "",
        verdicts=verdicts(study, checks),
        checks=[(title, _table(checks[name].reset_index())) for name, title in TABLE_TITLES.items() if name in checks],
        figures=figures,
        causes=left_out["status"].value_counts().to_dict(),
        left_out=_table(left_out[["station", "name", "status", "reason"]]),
        screening=_table(screening),
        most_rows=_MOST_ROWS,
        stride=stride_of(study),
        sampled=MOST_STATIONS if is_sampled else 0,
        options=_options(study),
        payload=payload(study),
        script=script,
        style=_resource("report.css"),
        digest=_base64(digest),
        version=__version__,
    )
    with replacing(folder / "report.html") as temporary:
        temporary.write_text(page, encoding="utf-8", newline="\n")


def _resource(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    # A browser's JSON parser refuses NaN, so one must fail here and not there.
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string(_resource("report.jinja"))


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _derived(folder: Path, pattern: str) -> list[Path]:
    """The files of ``validate`` and ``sensitivity`` whose names match."""
    paths = []
    for name in DERIVED:
        paths += sorted((folder / name).glob(pattern))
    return paths


def _cell(value: str | float) -> _TableCell:
    if isinstance(value, str):
        return _TableCell(value, None)
    if pd.isna(value):
        return _TableCell("", None)
    # Three digits would give 1000 and more an exponent.
    text = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return _TableCell(text, float(value))


def _table(table: pd.DataFrame) -> dict[str, Any]:
    """A table as the template takes it: its ``head``, the ``body`` to sort, a ``foot``, and the ``count`` of rows."""
    head = [str(name).replace("_", " ") for name in table]
    body = []
    for row in table.head(_MOST_ROWS).itertuples(index=False):
        body.append([_cell(value) for value in row])
    return {"head": head, "body": body, "foot": [], "count": len(table)}


def _regional_table(regions: pd.DataFrame) -> dict[str, Any]:
    """The regional table in the form of :func:`_table`. The row of the whole area is its foot."""
    regions = with_a_change(regions)
    # For each column of the readable table, the column of ``regions`` that it sorts by. The first two are text.
    sort_columns: list[str | None] = [None, None, "n_stations"]
    if "per_unit" in regions:
        sort_columns += ["per_unit", "per_unit_lower"]
    sort_columns += ["change", "lower", "p_value", "q_value", "change_independent", "se_independent", "gwa"]

    texts = readable(regions)
    rows = []
    for line, (_, region) in zip(texts.to_numpy(), regions.iterrows(), strict=True):
        keys = [_sort_key(region, column) for column in sort_columns]
        rows.append([_TableCell(text, key) for text, key in zip(line, keys, strict=True)])
    *body, whole = rows
    return {"head": list(texts), "body": body, "foot": [whole], "count": len(body)}


def _tables_by_duration(study: Study) -> list[tuple[str, dict[str, Any]]]:
    """The name and the regional table of each duration, if the study is one by duration."""
    if study.regions_by_duration is None:
        return []
    return [(duration_name(hours), _regional_table(study.regions_by_duration.loc[hours])) for hours in study.durations]


def _sort_key(region: pd.Series, column: str | None) -> float | None:
    if column is None or not np.isfinite(region[column]):
        return None
    return float(region[column])


def _options(study: Study) -> list[tuple[str, str]]:
    """The names and values of the options that a reader needs, as text."""
    defaults = RunOptions().as_dict()
    listed = []
    for name, value in study.options.as_dict().items():
        if value in (None, [], {}, ()):
            continue
        if (name in _ALWAYS_LISTED and study.maxima is None) or value != defaults[name]:
            listed.append((name.replace("_", " "), _option_text(name, value)))
    return listed


def _option_text(name: str, value: object) -> str:
    """An option's value. Files go by their names alone, so that a report tells nothing of its maker's folders."""
    if isinstance(value, dict):
        files = [f"{key} = {Path(path).name}" for key, path in value.items()]
        return ", ".join(files)
    items = value if isinstance(value, list | tuple) else [value]
    is_file = name in _FILE_OPTIONS
    texts = [Path(str(item)).name if is_file else str(item) for item in items[:_MOST_ITEMS]]
    if len(items) > _MOST_ITEMS:
        texts.append("...")
    return ", ".join(texts)
