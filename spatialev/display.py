"""Estimates as a reader sees them: rounded tables for a terminal, and HTML for a notebook.

Every function takes plain text, and escapes what it puts into HTML.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from html import escape

import pandas as pd

from spatialev.digits import with_error

# A 95% limit lies about this many standard errors from its estimate.
_ERRORS_TO_LIMIT = 2
# Jupyter would otherwise typeset what stands between two dollar signs in a user's text.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def in_units(quantity: str, units: str) -> str:
    """The name of a quantity, with its units if they are known."""
    return f"{quantity} in {units}" if units else quantity


def error_of(value: float, se: float, lower: float, upper: float) -> float:
    """The error to round by: the standard error, or what the nearer limit implies if that is larger or alone known."""
    # Python's own floats subtract infinities without a warning.
    centre, low, high = float(value), float(lower), float(upper)
    implied = min(centre - low, high - centre) / _ERRORS_TO_LIMIT
    return max(filter(math.isfinite, (se, implied)), default=math.nan)


def interval_text(lower: float, upper: float, error: float) -> str:
    """Two limits, rounded by the error of their estimate; a dash if there are none."""
    if math.isnan(lower) and math.isnan(upper):
        return "-"
    texts = [with_error(limit, error).replace("inf", "infinity") for limit in (lower, upper)]
    return " to ".join(texts)


def rounded(table: pd.DataFrame, name: str, confidence: float = 0.95) -> pd.DataFrame:
    """A table of ``value``, ``lower``, ``upper`` and perhaps ``se`` as text, with the value under this ``name``."""
    rows = []
    for value, se, lower, upper in table.reindex(columns=["value", "se", "lower", "upper"]).to_numpy(float):
        error = error_of(value, se, lower, upper)
        rows.append([with_error(value, error), interval_text(lower, upper, error), with_error(se, se)])
    columns = [name, f"{100 * confidence:g}% interval", "standard error"]
    texts = pd.DataFrame(rows, table.index, columns)
    return texts if "se" in table else texts[columns[:-1]]


def by_period(table: pd.DataFrame) -> pd.DataFrame:
    """A table that is indexed by return period, with labels for a reader."""
    labels = [f"{period:g} years" for period in table.index]
    return table.set_axis(pd.Index(labels, name="return period"))


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its index as the first column, if that has a name."""
    return table.reset_index(drop=table.index.name is None, allow_duplicates=True)


def text_table(table: pd.DataFrame) -> str:
    """A table of texts, with wide gaps between its columns since a cell may hold spaces."""
    flat = _flat(table)
    rows = [list(map(str, row)) for row in (flat.columns, *flat.to_numpy())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.rjust, row, widths)) for row in rows)


def html_table(table: pd.DataFrame) -> str:
    """A table of texts as HTML."""
    flat = _flat(table)
    head = _html_row(flat.columns, "th")
    body = "\n".join(_html_row(row, "td") for row in flat.to_numpy())
    return f"<table>\n<thead>{head}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def _html_row(cells: Iterable[object], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"


def html_lines(*lines: str) -> str:
    """A paragraph of these lines; nothing if there are none."""
    escaped = [escape(each) for line in lines for each in line.splitlines()]
    return "<p>" + "<br>\n".join(escaped) + "</p>" if escaped else ""


def html_folded(title: str, table: pd.DataFrame) -> str:
    """A table that opens at a click on its title."""
    return f"<details><summary>{escape(title)}</summary>\n{html_table(table)}\n</details>"


def html_result(title: str, *parts: str) -> str:
    """The whole display of a result, from a title and from parts that the functions above have made."""
    body = "\n".join(filter(None, parts))
    return f'<div class="{_NO_MATHEMATICS}">\n<p><strong>{escape(title)}</strong></p>\n{body}\n</div>'
