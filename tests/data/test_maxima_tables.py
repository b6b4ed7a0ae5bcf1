from collections import Counter

import numpy as np
import pandas as pd
import pytest

from spatialev.data.maxima_tables import holds_maxima, read_maxima
from spatialev.data.sources import find_sources
from spatialev.errors import InputError
from spatialev.options import ReadOptions
from tests.by_duration import maxima

LONG = maxima(2, hours=(0.25, 6, 48)).round(2)
WIDE = LONG.pivot(index=["station", "year"], columns="duration_hours", values="depth_mm")
HOURS, DEPTH = LONG["duration_hours"], LONG["depth_mm"]
KEYS = LONG[["station", "year"]]
FORMS = {
    "tidy": LONG,
    "minutes": KEYS.assign(**{"Duration (min)": 60 * HOURS, "Rainfall (mm)": DEPTH}),
    "words": KEYS.assign(duration=HOURS.map({0.25: "15 min", 6: "6h", 48: "2 days"}), depth_mm=DEPTH),
    "inches": KEYS.assign(duration_days=HOURS / 24, depth_in=DEPTH / 25.4),
    "intensities": KEYS.assign(duration_h=HOURS, intensity_mm_h=DEPTH / HOURS),
    "inches an hour": KEYS.assign(duration_h=HOURS, **{"rain (in/hr)": DEPTH / HOURS / 25.4}),
    "fractions": WIDE.set_axis(["1/4 h (mm)", "5h60min (mm)", "2,0 d (mm)"], axis=1).reset_index(),
    "with dates": LONG.assign(date="1980-07-01", flag="ok"),
    "wide": WIDE.set_axis(["15min_mm", "max 6 h (mm)", "2d_mm"], axis=1).reset_index(),
    "shuffled and doubled": pd.concat([LONG, LONG]).sample(frac=1, random_state=0),
}
WRITERS = {
    "m.csv": lambda table, path: table.to_csv(path, index=False),
    "m.csv.gz": lambda table, path: table.to_csv(path, index=False, sep=";", decimal=","),
    "m.txt": lambda table, path: table.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "m.parquet": lambda table, path: table.to_parquet(path, index=False),
    "m.xlsx": lambda table, path: table.to_excel(path, index=False),
}


def read(table, folder, name="m.csv", only=None, **options):
    WRITERS[name](table, folder / name)
    sources = find_sources(folder / name)
    assert holds_maxima(sources, ReadOptions(**options), has_one_duration=only is not None)
    return read_maxima(sources, ReadOptions(**options), Counter(), only)[0]


@pytest.mark.parametrize(
    ("form", "name"), [*((form, "m.csv") for form in FORMS), *(("tidy", name) for name in WRITERS)]
)
def test_every_form_gives_the_same_depths(tmp_path, form, name):
    depth = read(FORMS[form], tmp_path, name)
    np.testing.assert_allclose(depth["duration"], [0.25, 6, 48])
    np.testing.assert_allclose(depth.transpose("station", "year", "duration").values.ravel(), DEPTH)


def test_a_table_without_durations_takes_the_one_that_is_given(tmp_path):
    depth = read(LONG[HOURS == 6].drop(columns="duration_hours"), tmp_path, only=6.0)
    np.testing.assert_allclose(depth.sel(duration=6).values.ravel(), DEPTH[HOURS == 6])


@pytest.mark.parametrize("ending", ["\r", "\r\n"])
def test_a_long_file_is_known_by_its_opening_with_any_line_ending(tmp_path, ending):
    maxima().to_csv(tmp_path / "m.csv", index=False, lineterminator=ending)
    assert holds_maxima(find_sources(tmp_path / "m.csv"), ReadOptions(), has_one_duration=False)


def test_a_rate_is_not_taken_for_a_depth_by_the_option(tmp_path):
    with pytest.raises(InputError, match="holds intensities"):
        read(LONG.rename(columns={"depth_mm": "rain (points/hr)"}), tmp_path, units="in")


def test_what_is_not_read_is_counted(tmp_path):
    table = WIDE.set_axis(["15min_mm", "1h30 (mm)", "daily (mm)"], axis=1).assign(flag=["?", *[""] * 79])
    table.to_csv(tmp_path / "m.csv")
    depth, _ = read_maxima(find_sources(tmp_path / "m.csv"), ReadOptions(), notes := Counter(), None)
    assert depth["duration"].values.tolist() == [0.25]
    assert {note.split("'")[1]: count for note, count in (+notes).items()} == {
        "1h30 (mm)": 80,
        "daily (mm)": 80,
        "flag": 1,
    }


def test_sheets_without_stations_are_not_merged(tmp_path):
    with pd.ExcelWriter(tmp_path / "m.xlsx") as book:
        for name, own in LONG.groupby("station"):
            own.drop(columns="station").to_excel(book, sheet_name=name, index=False)
    with pytest.raises(InputError, match="choose one with --sheet"):
        read_maxima(find_sources(tmp_path / "m.xlsx"), ReadOptions(duplicates="max"), Counter(), None)
    depth, _ = read_maxima(find_sources(tmp_path / "m.xlsx"), ReadOptions(sheet="G001"), Counter(), None)
    np.testing.assert_allclose(depth.values[0].T, WIDE.loc["G001"])


def test_codes_are_missing(tmp_path):
    assert read(LONG.assign(depth_mm=np.r_[-99, -10, -9999, DEPTH[3:]]), tmp_path).isnull().sum() == 3


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (LONG.rename(columns={"duration_hours": "duration"}), "does not say its units; name it duration_hours"),
        (LONG.rename(columns={"depth_mm": "depth"}), "give --units"),
        (LONG.rename(columns={"depth_mm": "intensity_mm"}), "holds intensities"),
        (pd.concat([LONG, LONG[:1].assign(depth_mm=1)]), "G000 has two maxima of 15 min in 1971"),
        (LONG.assign(year=LONG["year"].mask(LONG.index == 4)), "lacks its station, its duration or a whole year"),
        (LONG.assign(depth_mm=DEPTH / HOURS), "depths of G000, G001 fall with the duration, as intensities do"),
        (LONG.rename(columns={"depth_mm": "rain_mm_h"}), "grow faster than the duration"),
        (LONG.assign(max_mm=DEPTH), "choose with --variable"),
        (LONG.drop(columns="depth_mm"), "has no column of maxima"),
    ],
)
def test_what_is_open_is_refused(tmp_path, table, words):
    with pytest.raises(InputError, match=words):
        read(table, tmp_path)


@pytest.mark.parametrize(
    "header", ["station,date,prcp_mm", "year,month,day,rain_24h_mm", "date,year,prcp_mm,sunshine_duration"]
)
def test_daily_tables_are_not_taken_for_maxima(tmp_path, header):
    (tmp_path / "daily.csv").write_text(f"{header}\n{','.join(['1990', '1', '1', '1'][: header.count(',') + 1])}\n")
    assert not holds_maxima(find_sources(tmp_path / "daily.csv"), ReadOptions(), has_one_duration=True)
