"""Tables on disk: whole or not at all, and with text that stays text."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr

from spatialev.errors import InputError

_FORMULA = re.compile(r"\s*[=+\-@]|['\t\r\n]")
_CHUNK = 96


def as_text(cell: Any) -> Any:
    """An apostrophe before whatever a spreadsheet would run as a formula, and before an apostrophe.

    >>> as_text("=1+1"), as_text("Boulder")
    ("'=1+1", 'Boulder')
    """
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name beside ``path``, which takes its place only if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def table_text(table: pd.DataFrame) -> str:
    """CSV, with a named index as its first columns."""
    flat = table.reset_index(drop=table.index.names == [None])
    text = [name for name in flat if not pd.api.types.is_numeric_dtype(flat[name])]
    flat = flat.assign(**{name: flat[name].map(as_text) for name in text}).rename(columns=as_text)
    return str(flat.to_csv(index=False, lineterminator="\n", float_format="%.12g"))


def write_table(table: pd.DataFrame, path: Path) -> None:
    with replacing(path) as temporary:
        temporary.write_text(table_text(table), encoding="utf-8", newline="")


def read_table(path: Path, text: Iterable[str]) -> pd.DataFrame:
    """The inverse of :func:`write_table`, given the names of the columns of text. The first column is the index."""
    text = list(text)
    table = pd.read_csv(path, dtype=dict.fromkeys(text, str), keep_default_na=False, na_values=[""])
    table = table.assign(**{name: table[name].fillna("").str.removeprefix("'") for name in text if name in table})
    return table.set_index(table.columns[0])


def in_chunks(rain: xr.DataArray) -> Iterator[xr.DataArray]:
    for first in range(0, rain.sizes["station"], _CHUNK):
        yield rain.isel(station=slice(first, first + _CHUNK))


def write_daily(chunks: Iterable[xr.DataArray], out: str | Path, column: str = "value") -> int:
    """``station,date,value`` without the missing days, as Parquet or CSV; ``-`` is standard output.

    Returns:
        The number of rows.
    """
    name = str(out).lower()
    if name != "-" and not name.endswith((".csv", ".csv.gz", ".parquet")):
        raise InputError(f"out must end in .csv, .csv.gz or .parquet, or be - for standard output, not {out}")
    parquet = name.endswith(".parquet")
    tables = (_long(part, column, typed=parquet) for chunk in chunks for part in in_chunks(chunk))
    if name == "-":
        return _write_csv(tables, sys.stdout.buffer)
    with replacing(Path(out)) as temporary:
        if parquet:
            return _write_parquet(tables, temporary)
        with pa.output_stream(temporary, compression="gzip" if name.endswith(".gz") else None) as stream:
            return _write_csv(tables, stream)


def _long(rain: xr.DataArray, column: str, *, typed: bool) -> pa.Table:
    values, time = rain.values, rain.indexes["time"]
    station, day = np.nonzero(~np.isnan(values))
    ids = [str(name) if typed else as_text(str(name)) for name in rain["station"].values]
    if typed and isinstance(time, pd.DatetimeIndex):
        dates = pa.array(time.to_numpy().astype("datetime64[D]"))
    else:
        dates = pa.array([f"{y:04d}-{m:02d}-{d:02d}" for y, m, d in zip(time.year, time.month, time.day, strict=True)])
    return pa.table({"station": pa.array(ids).take(station), "date": dates.take(day), column: values[station, day]})


def _write_csv(tables: Iterable[pa.Table], stream: Any) -> int:
    rows = 0
    for number, table in enumerate(tables):
        text = table.to_pandas().to_csv(index=False, header=number == 0, lineterminator="\n", float_format="%.12g")
        stream.write(text.encode())
        rows += len(table)
    return rows


def _write_parquet(tables: Iterator[pa.Table], path: Path) -> int:
    first = next(tables)
    rows = len(first)
    with pq.ParquetWriter(path, first.schema, compression="zstd") as writer:
        writer.write_table(first, row_group_size=2**22)
        for table in tables:
            writer.write_table(table, row_group_size=2**22)
            rows += len(table)
    return rows
