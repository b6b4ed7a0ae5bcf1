import gzip
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest

import spatialev as sev
from spatialev.data import limits
from spatialev.data.write import write_daily

DATES = pd.date_range("2001-01-01", periods=40)
VALUES = np.random.default_rng(0).exponential(8, (2, 40)).round(1)
VALUES[0, 5] = np.nan
CLEAN = pd.DataFrame(
    {"station": np.repeat(["007", "Zürich"], 40), "date": np.tile(DATES, 2), "prcp_mm": VALUES.ravel()}
)
TEXT = CLEAN.to_csv(index=False)
WIDE = CLEAN.pivot(index="date", columns="station", values="prcp_mm")


def spelled(**options):
    return CLEAN.to_csv(index=False, **options)


def read(tmp_path, content, **options):
    (tmp_path / "in.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return sev.read(tmp_path / "in.txt", **options)


def assert_clean(rain):
    assert rain["station"].values.tolist() == ["007", "Zürich"] and rain.indexes["time"].equals(DATES)
    np.testing.assert_allclose(rain, VALUES, rtol=1e-12)


SPELLINGS = {
    "plain": (TEXT, {}),
    **{name: (TEXT.encode(name), {}) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "other code page": (TEXT.encode("cp850"), {"encoding": "cp850"}),
    "gzip": (gzip.compress(TEXT.encode()), {}),
    "line ends": (TEXT.replace("\n", "\r\n"), {}),
    "semicolons": (spelled(sep=";", decimal=","), {}),
    "quoted decimal commas": (spelled(decimal=","), {}),
    "tabs": (spelled(sep="\t"), {}),
    "spaces": (spelled(sep=" ", na_rep="NA"), {}),
    "padding and case": (TEXT.replace(",", " , ").replace("station", "STATION_ID").replace("prcp_mm", "Rain (mm)"), {}),
    "titles and empty rows": (
        "Daily rain, by date and station\nDate:,2020-01-01\n,,\n" + TEXT.replace("\n", "\n\n") + ",,\n",
        {},
    ),
    "unsorted and repeated": (pd.concat([CLEAN, CLEAN[:3]]).sample(frac=1, random_state=0).to_csv(), {}),
    **{f"missing {code}": (spelled(na_rep=code), {}) for code in ("-9999", "NA", "M", "-999.9")},
    "own missing code": (spelled(na_rep="-7"), {"missing": ["-7"]}),
    **{
        form: (spelled(date_format=form), {})
        for form in ("%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%Y", "%B %d, %Y", "%Y-%m-%dT07:00Z")
    },
    "short years": (spelled(date_format="%d/%m/%y"), {"date_format": "%d/%m/%y"}),
    "date in parts": (
        CLEAN.assign(year=2001, month=CLEAN.date.dt.month, day=CLEAN.date.dt.day).drop(columns="date").to_csv(),
        {},
    ),
    "unusual names": (
        TEXT.replace("station,date,prcp_mm", "wo,wann,wie"),
        {"station_column": "wo", "date_column": "wann", "units": "mm"},
    ),
    "inches": (CLEAN.assign(prcp_mm=CLEAN.prcp_mm / 25.4).to_csv(index=False).replace("_mm", "_in"), {}),
    "wide": (WIDE.to_csv(), {"units": "mm"}),
    "lazy": (TEXT, {"lazy": True}),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_clean_result(tmp_path, name):
    content, options = SPELLINGS[name]
    assert_clean(read(tmp_path, content, **options))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("station,date,prcp_mm\n", "no rows"),
        ("<html>Not found</html>", "web page"),
        (TEXT.replace("prcp_mm", "PRCP"), "--units"),
        ("date,rain_mm\n01/02/2001,1\n02/02/2001,2\n", "--date-format dmy or mdy"),
        ("date,rain_mm\n01/02/03,1\n02/02/03,2\n", "two-digit year"),
        (TEXT + "007,2001-01-01,99\n", "007 has two values for 2001-01-01.*--duplicates"),
        (TEXT + "007,2001-02-30,1\n", "line 82: '2001-02-30'"),
        (TEXT + "007,2001-03-01,wet\n", "line 82: 'wet'.*--missing"),
        (TEXT + "007,2001-03-01,-3\n", "cannot be a day's rain"),
        (TEXT + "007,2001-03-01,1,5\n", "line 82: 4 fields"),
        (TEXT + ",2001-03-01,1\n", "line 82: a value has no station"),
        (TEXT.replace("007,2001-01-09", '"007,2001-01-09'), "line 10: a quotation mark"),
        ("date;rain_mm\n2001-01-01;1.234\n", "--decimal"),
        (pd.Series(1, pd.date_range("2001", periods=30, freq="MS", name="date"), name="rain_mm").to_csv(), "monthly"),
        (pd.Series(1, pd.date_range("2001", periods=99, freq="h", name="date"), name="flow").to_csv(), "hourly"),
        ("station,date,a,b\nx,2001-01-01,1,2\n", "--variable"),
        (TEXT + "007,9001-01-01,1\n", "mistyped year"),
        (gzip.compress(TEXT.encode())[:-20], "cut short"),
    ],
)
def test_doubtful_files_are_refused_with_the_cause(tmp_path, content, words):
    with pytest.raises(sev.InputError, match=words):
        read(tmp_path, content)


def test_workbooks_parquet_folders_patterns_and_archives(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Read me": ["nothing"]}).to_excel(book, sheet_name="About")
        CLEAN.to_excel(book, sheet_name="Rain", startrow=2, index=False)
    CLEAN.astype({"prcp_mm": "float32"}).to_parquet(tmp_path / "long.parquet", row_group_size=7)
    (folder := tmp_path / "parts").mkdir()
    for name, part in CLEAN.groupby("station"):
        part.drop(columns="station").to_csv(folder / f"{name}.csv", index=False)
    (folder / "README").write_text("About these files")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as zipped, tarfile.open(tmp_path / "all.tgz", "w:gz") as tarred:
        for file in folder.iterdir():
            zipped.write(file, f"../{file.name}")
            tarred.add(file, file.name)
    for name in ("book.xlsx", "long.parquet", "parts", "parts/*.csv", "all.zip", "all.tgz"):
        assert_clean(sev.read(tmp_path / name))
    assert any("passed over" in note and "README" in note for note in sev.read(folder).attrs["notes"])


def test_station_tables(tmp_path):
    stations = tmp_path / "stations.csv"
    stations.write_text("ID;Latitude;Longitude\n7;40,5;254,5\nother;1;2\n")
    rain = read(tmp_path, TEXT, stations=stations)
    np.testing.assert_array_equal([rain["lon"], rain["lat"]], [[-105.5, np.nan], [40.5, np.nan]])
    assert "stations without coordinates: 1" in rain.attrs["notes"]
    for rows, words in (
        ("007,40,-105", "swapped"),
        ("x,1,2", "no station of the data"),
        ("007,1,2\n007,3,4", "more than one position"),
    ):
        stations.write_text(f"station,lon,lat\n{rows}\n")
        with pytest.raises(sev.InputError, match=words):
            read(tmp_path, TEXT, stations=stations)


def test_duplicates_can_be_settled(tmp_path):
    assert read(tmp_path, TEXT + "007,2001-01-01,99\n", duplicates="last")[0, 0] == 99


def test_written_tables_read_back_and_keep_text_as_text(tmp_path):
    rain = read(tmp_path, TEXT.replace("007", "=1+1"))
    for name in ("out.csv", "out.csv.gz", "out.parquet"):
        assert write_daily([rain], tmp_path / name) == 79
        assert sev.read(tmp_path / name).equals(rain)
    assert (tmp_path / "out.csv").read_text().startswith("station,date,value\n'=1+1,2001-01-01,")


@pytest.mark.parametrize("limit", ["stations", "rows", "unpacked bytes in a file"])
def test_limits_are_enforced(tmp_path, monkeypatch, limit):
    monkeypatch.setitem(limits.LIMITS, limit, 1)
    with pytest.raises(sev.InputError, match=f"{limit}, and the limit is 1"):
        read(tmp_path, gzip.compress(TEXT.encode()))


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("elevation_m", ["1650.5", "-999.9"], [1650.5, np.nan]),
        ("Elev (ft)", ["5000", ""], [1524, np.nan]),
        ("altitude", ["ca. 450", "12"], [np.nan, 12]),
    ],
)
def test_a_station_tables_elevations(tmp_path, header, cells, expected):
    days = pd.date_range("2000-01-01", periods=40)
    values = pd.DataFrame({"station": ["a"] * 40 + ["b"] * 40, "date": [*days, *days], "prcp_mm": 1.0})
    values.to_csv(tmp_path / "daily.csv", index=False)
    (tmp_path / "places.csv").write_text(f"station,lon,lat,{header}\na,-105,40,{cells[0]}\nb,-104,39,{cells[1]}\n")
    rain = sev.read(tmp_path / "daily.csv", tmp_path / "places.csv")
    np.testing.assert_allclose(rain["elevation"], expected)
    note = "stations whose elevation is not used, as it is not one plain number: 1"
    assert (note in rain.notes) is (header == "altitude")
