"""For each reading option, a file of one simulated record that is read rightly only with that option."""

import numpy as np
import pandas as pd

from tests.helpers import showers

RECORD = showers(1, seed=4)[0].to_series().round(1).rename_axis("date")
NAME = "USC00000001"
TABLE = RECORD.rename("prcp_mm").reset_index().assign(station=NAME)


def _csv(table=TABLE, **how):
    return lambda path: table.to_csv(path, index=False, **how)


def _workbook(path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        TABLE[:400].to_excel(book, sheet_name="draft", index=False)
        TABLE.to_excel(book, sheet_name="final", index=False)


def _presumed_zeros(path):
    """GHCN's CSV, with 100 more days after the record that are 'missing, presumed zero'."""
    rows = [f"{NAME},{date:%Y%m%d},PRCP,{10 * value:.0f},,,6," for date, value in RECORD[:-100].items()]
    rows += [f"{NAME},{date:%Y%m%d},PRCP,0,P,,6," for date in RECORD.index[-100:]]
    path.write_text("\n".join(rows) + "\n")


def _half_days(hours):
    """Two rows for each day, of which the first has a time so many hours from midnight."""
    times = [TABLE["date"] + pd.Timedelta(hours=hours + later) for later in (0, 12)]
    halves = [TABLE.assign(date=time, prcp_mm=TABLE["prcp_mm"] / 2) for time in times]
    return pd.concat(halves).sort_values("date")


_LAST_DAYS = np.arange(len(RECORD)) >= len(RECORD) - 100
_SOME_DAYS = np.arange(len(RECORD)) % 200 == 100
_LATE = TABLE.assign(date=TABLE["date"] + pd.Timedelta(days=len(TABLE)))[:730]

# The option's value, what writes the file, and the record that it then holds.
SPELLINGS = {
    "units": ("in", _csv(TABLE.assign(rain=TABLE["prcp_mm"] / 25.4).drop(columns="prcp_mm")), RECORD),
    "years": ("1980:1999", _csv(pd.concat([TABLE, _LATE])), RECORD),
    "variable": ("checked_mm", _csv(TABLE.assign(checked_mm=2 * TABLE["prcp_mm"])), 2 * RECORD),
    "date_column": ("wann", _csv(TABLE.rename(columns={"date": "wann"}).assign(date="1980-01-01")), RECORD),
    "station_column": ("wo", _csv(TABLE.assign(wo=NAME, station="agency")), RECORD),
    "date_format": ("%j/%Y", _csv(date_format="%j/%Y"), RECORD),
    "decimal": (",", _csv(TABLE.assign(prcp_mm=[f"{x + 1:.3f}".replace(".", ",") for x in RECORD])), RECORD + 1),
    "encoding": (
        "cp850",
        _csv(TABLE.assign(prcp_mm=[f"{x}\N{NO-BREAK SPACE}" for x in RECORD]), encoding="cp850"),
        RECORD,
    ),
    "sheet": ("final", _workbook, RECORD),
    "wide": (True, _csv(RECORD.rename(NAME).reset_index().assign(value=RECORD.to_numpy()[::-1])), RECORD),
    "missing": ("77.7", _csv(TABLE.assign(prcp_mm=np.where(_SOME_DAYS, 77.7, RECORD))), RECORD.mask(_SOME_DAYS)),
    "duplicates": ("max", _csv(pd.concat([TABLE.assign(prcp_mm=0), TABLE])), RECORD),
    "presumed_zero": (False, _presumed_zeros, RECORD.mask(_LAST_DAYS)),
    "trace": ("-1", _csv(TABLE.assign(prcp_mm=TABLE["prcp_mm"].replace(0, -1))), RECORD),
    "drop_flag": ("X", _csv(TABLE.assign(flag=np.where(_LAST_DAYS, "X", ""))), RECORD.mask(_LAST_DAYS)),
    "stamps": ("start", _csv(_half_days(0)[1:]), RECORD[1:]),
    "day_ends": (6, _csv(_half_days(-6)), RECORD),
}


def write(option, folder):
    """The file, the option's value, and the record."""
    value, writer, record = SPELLINGS[option]
    path = folder / ("rain.xlsx" if option == "sheet" else "rain.csv")
    writer(path)
    return path, value, record
