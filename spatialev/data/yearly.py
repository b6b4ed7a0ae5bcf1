"""Tables with a row for each year."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from spatialev.data import columns
from spatialev.data.cells import parse_numbers
from spatialev.data.observations import Options
from spatialev.data.recognise import read_tables
from spatialev.data.sources import Paths, find_sources
from spatialev.data.text import Table
from spatialev.errors import InputError, some


def read_yearly(path: Paths, options: Options | None = None) -> tuple[Table, str]:
    """A table with a column of years, and that column's name."""
    options, sources = options or Options(), find_sources(path)

    def is_header(header: Sequence[str], row: Sequence[str]) -> bool:
        return any(columns.is_kind(cell, "year") for cell in header)

    tables = [table for source in sources for table in read_tables(source, options, Counter(), is_header)]
    if len(tables) != 1 or not (year := columns.find(tables[0].cells, "year", where=tables[0].name)):
        raise InputError(f"{some(source.name for source in sources)} must be one table with a column named year")
    return tables[0], year


def read_covariate(path: Paths) -> pd.Series:
    """One number for each year, from a table of two columns."""
    table, year = read_yearly(path)
    if len(others := [name for name in table.cells if name != year]) != 1:
        raise InputError(f"{table.name} must have the column {year} and one other, not [{some(others)}]")
    years, values = (parse_numbers(table, table.cells[name], Options(), Counter()) for name in (year, others[0]))
    return pd.Series(values, years, name=others[0])
