"""Tables on disk: whole or not at all, and with text that stays text."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr

from spatialev.errors import InputError

# How a spreadsheet's formulas start. An apostrophe is escaped too, so that reading can always strip one.
_FORMULA = re.compile(r"\s*[=+\-@]|['\t\r\n]")
# Twelve digits are more than any measurement has, and hide the binary noise of the last few.
_FLOAT_FORMAT = "%.12g"
# Stations at a time. Over 30 years they make a million rows, which bounds the memory of a long table.
_CHUNK = 96
# A chunk of up to 119 years is then one row group, so no station is split between two.
_ROW_GROUP_SIZE = 2**22


def as_text(cell: object) -> object:
    """A cell with an apostrophe before whatever a spreadsheet would run as a formula, and before an apostrophe.

    >>> as_text("=1+1"), as_text("Boulder")
    ("'=1+1", 'Boulder')
    """
    if isinstance(cell, str) and _FORMULA.match(cell):
        return f"'{cell}"
    return cell


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name beside ``path``, which takes its place only if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield temporary
        try:
            temporary.replace(path)
        except PermissionError:
            raise in_use(path) from None
    finally:
        temporary.unlink(missing_ok=True)


def in_use(path: Path, outcome: str = "it is as it was") -> InputError:
    """The error for a file that the system will not let go, as Windows does while a program has it open."""
    return InputError(
        f"{path} cannot be replaced: it is open in another program, such as Excel, or is protected. "
        f"Close it and try again; {outcome}"
    )


def first_in_use(paths: Iterable[Path]) -> Path | None:
    """The first of these files that exists and cannot be replaced now, if there is one."""
    for path in filter(Path.is_file, paths):
        try:
            # A move onto itself changes nothing, but needs the same access as any other.
            path.replace(path)
        except PermissionError:
            return path
    return None


def table_text(table: pd.DataFrame) -> str:
    """A table as CSV, with a named index as its first columns."""
    has_named_index = table.index.names != [None]
    flat = table.reset_index(drop=not has_named_index)
    text_columns = [name for name in flat if not pd.api.types.is_numeric_dtype(flat[name])]
    escaped = {name: flat[name].map(as_text) for name in text_columns}
    flat = flat.assign(**escaped).rename(columns=as_text)
    return str(flat.to_csv(index=False, lineterminator="\n", float_format=_FLOAT_FORMAT))


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Save a table as CSV in UTF-8, with the same line ends on every system."""
    with replacing(path) as temporary:
        temporary.write_text(table_text(table), encoding="utf-8", newline="")


def print_csv(table: pd.DataFrame) -> None:
    """Write to standard output the bytes that :func:`write_table` saves. Its own code page may lack some letters."""
    sys.stdout.flush()
    sys.stdout.buffer.write(table_text(table).encode())


def read_table(path: Path, text: Iterable[str]) -> pd.DataFrame:
    """The inverse of :func:`write_table`, given the names of the columns of text. The first column is the index."""
    text_columns = list(text)
    # Only an empty cell is missing, for a station may be named NA.
    table = pd.read_csv(path, dtype=dict.fromkeys(text_columns, str), keep_default_na=False, na_values=[""])
    present = [name for name in text_columns if name in table]
    unescaped = {name: table[name].fillna("").str.removeprefix("'") for name in present}
    table = table.assign(**unescaped)
    return table.set_index(table.columns[0])


def in_chunks(rain: xr.DataArray) -> Iterator[xr.DataArray]:
    """A network ``(station, time)``, a few stations at a time."""
    for first in range(0, rain.sizes["station"], _CHUNK):
        yield rain.isel(station=slice(first, first + _CHUNK))


def write_daily(chunks: Iterable[xr.DataArray], out: str | Path, column: str = "value") -> int:
    """Write ``station,date,value`` without the missing days, as Parquet or CSV; ``-`` is standard output.

    Returns:
        The number of rows.
    """
    name = str(out).lower()
    if name != "-" and not name.endswith((".csv", ".csv.gz", ".parquet")):
        raise InputError(f"out must end in .csv, .csv.gz or .parquet, or be - for standard output, not {out}")
    is_parquet = name.endswith(".parquet")
    parts = (part for chunk in chunks for part in in_chunks(chunk))
    tables = (_long_table(part, column, is_typed=is_parquet) for part in parts)
    if name == "-":
        return _write_csv(tables, sys.stdout.buffer)
    with replacing(Path(out)) as temporary:
        if is_parquet:
            return _write_parquet(tables, temporary)
        compression = "gzip" if name.endswith(".gz") else None
        with pa.output_stream(temporary, compression=compression) as stream:
            return _write_csv(tables, stream)


def _long_table(rain: xr.DataArray, column: str, *, is_typed: bool) -> pa.Table:
    """A row for each observed day. A typed format keeps ids and dates as such, and needs no escaping."""
    values = rain.values
    time = rain.indexes["time"]
    station, day = np.nonzero(~np.isnan(values))
    names = [str(name) for name in rain["station"].values]
    ids = pa.array(names if is_typed else [as_text(name) for name in names])
    if is_typed and isinstance(time, pd.DatetimeIndex):
        dates = pa.array(time.to_numpy().astype("datetime64[D]"))
    else:
        # Text also holds the dates of a model's calendar, such as 30 February.
        calendar = zip(time.year, time.month, time.day, strict=True)
        dates = pa.array([f"{y:04d}-{m:02d}-{d:02d}" for y, m, d in calendar])
    return pa.table({"station": ids.take(station), "date": dates.take(day), column: values[station, day]})


def _write_csv(tables: Iterable[pa.Table], stream: IO[bytes]) -> int:
    """Write the tables under one header, and return the number of rows."""
    n_rows = 0
    for number, table in enumerate(tables):
        is_first = number == 0
        text = table.to_pandas().to_csv(index=False, header=is_first, lineterminator="\n", float_format=_FLOAT_FORMAT)
        stream.write(text.encode())
        n_rows += len(table)
    return n_rows


def _write_parquet(tables: Iterator[pa.Table], path: Path) -> int:
    """Write the tables with the schema of the first, and return the number of rows."""
    first = next(tables)
    n_rows = len(first)
    with pq.ParquetWriter(path, first.schema, compression="zstd") as writer:
        writer.write_table(first, row_group_size=_ROW_GROUP_SIZE)
        for table in tables:
            writer.write_table(table, row_group_size=_ROW_GROUP_SIZE)
            n_rows += len(table)
    return n_rows
