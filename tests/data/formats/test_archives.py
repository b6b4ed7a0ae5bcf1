import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spatialev as sev

# Value and flags: plain, trace, presumed zero, failed a check, missing.
DAYS = [(125, "  6"), (0, "T 6"), (0, "P 6"), (999, " G6"), (-9999, "   ")] + [(3, "  6")] * 23 + [(-9999, "   ")] * 3
FEBRUARY = list(enumerate(DAYS[:28], 1))
EXPECTED = [12.5, 0, 0, np.nan, np.nan] + [0.3] * 23
FIELDS = "".join(f"{value:5d}{flags}" for value, flags in DAYS)
FILES = {
    "dly": f"USC00000001200102TMAX{FIELDS}\nUSC00000001200102PRCP{FIELDS}\n",
    "csv": "USC00000001,20010205,MDPR,500,,,6,\n"
    + "".join(f"USC00000001,200102{d:02d},PRCP,{v},{f[0].strip()},{f[1].strip()},6,\n" for d, (v, f) in FEBRUARY),
    "access": "STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,PRCP,PRCP_ATTRIBUTES\n"
    + "".join(f'USC00000001,2001-02-{d:02d},40.1,-105.2,9,"A, B","{v:5d}","{",".join(f)}"\n' for d, (v, f) in FEBRUARY),
    "rdb": "# USGS\nagency_cd\tsite_no\tdatetime\t1_00060_00003\t1_00060_00003_cd\n5s\t15s\t20d\t14n\t10s\n"
    + "".join(f"USGS\t01234567\t2001-02-{d:02d}\t{'Ice' if v != v else v}\tA\n" for d, v in enumerate(EXPECTED, 1)),
    "json": json.dumps({"value": {"timeSeries": [{
        "name": "USGS:01234567:00060:00003",
        "sourceInfo": {"siteName": "A", "geoLocation": {"geogLocation": {"longitude": -77, "latitude": 39}}},
        "values": [{"method": [{"methodID": 1}], "value": [
            {"value": str(-999999 if v != v else v), "dateTime": f"2001-02-{d:02d}T00:00:00.000"}
            for d, v in enumerate(EXPECTED, 1)
        ]}],
    }]}}),
}  # fmt: skip


def read(folder, content, **options):
    (folder / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
    return sev.read(folder / "file", **options)


@pytest.mark.parametrize("kind", FILES)
def test_flags_are_honoured(tmp_path, kind):
    rain = read(tmp_path, FILES[kind])
    np.testing.assert_array_equal(rain[0], EXPECTED)
    if rain.attrs["units"] == "mm":
        assert {"values with a quality flag, dropped: 1", "traces, counted as 0: 1"} <= set(rain.attrs["notes"])
        assert np.isnan(read(tmp_path, FILES[kind], presumed_zero=False)[0, 2])


def test_acis_totals_over_several_days_are_dropped(tmp_path):
    text = "Date,MaxT,Precip\n" + "".join(
        f"2001-01-0{d},M,{v}\n" for d, v in enumerate(["1.00", "T", "S", "0.47A", "M", "0"], 1)
    )
    np.testing.assert_array_equal(read(tmp_path, text, units="in")[0], [25.4, 0, np.nan, np.nan, np.nan, 0])


def test_peaks_go_by_water_year(tmp_path):
    rows = [("1900-05-01", 90, "7"), ("2000-11-03", 10, ""), ("2002-00-00", 20, ""), ("2003-09-00", 30, "2,5")]
    text = "agency_cd\tsite_no\tpeak_dt\tpeak_va\tpeak_cd\n5s\t15s\t10d\t8s\t33s\n"
    rain = read(tmp_path, text + "".join(f"USGS\t01234567\t{d}\t{v}\t{c}\n" for d, v, c in rows))
    assert sev.block_maxima(rain, "water_year", incomplete="keep").to_dict() == {2001: 10, 2002: 20, 2003: 30}
    with pytest.raises(sev.InputError, match="annual peaks"):
        sev.fit_network(rain)


@pytest.mark.parametrize("kind", FILES)
@settings(derandomize=True, max_examples=80, deadline=None, database=None)
@given(
    where=st.floats(0, 1),
    cut=st.sampled_from([0, 1, 10**6]),
    junk=st.sampled_from([b"", b"\0", b"\xff", b"x", b'"', b"\n", b"\t"]),
)
def test_damage_is_refused_or_leaves_only_true_values(tmp_path_factory, kind, where, cut, junk):
    """Losing a digit makes another valid number, which no reader can detect; so digits are only ever cut off."""
    content = FILES[kind].encode()
    at = int(where * (len(content) - 1))
    cut = 0 if cut == 1 and content[at : at + 1] in b"0123456789.-G," else cut
    try:
        rain = read(tmp_path_factory.mktemp("damaged"), content[:at] + junk + content[at + cut :])
    except sev.InputError as error:
        assert "file" in str(error)
    else:
        for _, row in rain.to_pandas().iterrows():
            assert all(value == EXPECTED[date.day - 1] for date, value in row.dropna().items())


SAMPLES = {
    "acis/catskill_excerpt_inches.csv": ("in", 56, 44.958),
    "ghcn_csv/2003_piece.csv": (None, 3031, 100.1),
    "ghcn_csv/USC00470124.csv.gz": (None, 31939, 161.8),
    "ncei/access_newport_excerpt.csv": (None, 12, 5.1),
    "ncei/cdo_jfk_inches.csv": ("in", 19287, 198.12),
    "ncei/cdo_legacy_seattle_tenths_mm.csv": ("tenths", 365, 46.7),
    "usgs/tippecanoe_daily.txt": (None, 27926, 9410),
    "usgs/waterservices_dv.txt": (None, 4, 466),
    "usgs/waterservices_peaks.txt": (None, 20, 16800),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_real_samples(data, name):
    units, count, largest = SAMPLES[name]
    rain = sev.read(data / "formats" / name, units=units)
    assert (rain.count(), float(rain.max())) == (count, pytest.approx(largest))


@pytest.mark.parametrize(
    ("name", "words"), [("monthly_summary", "monthly"), ("no_precipitation_column", "no precipitation")]
)
def test_real_look_alikes_are_refused(data, name, words):
    with pytest.raises(sev.InputError, match=words):
        sev.read(data / f"formats/not_daily_rain/{name}.csv")


def test_a_dly_file_gives_exactly_the_rows_of_the_national_table(data):
    rain = sev.read(
        data / "formats/ghcn_dly/USC00050848.dly", data / "formats/ghcn_meta/ushcn-stations.txt", years=(1970, 1999)
    )
    rows = pd.read_parquet(data / "conus/daily_1970_1999.parquet", filters=[("station", "==", "USC00050848")])
    found = rain[0].to_series().dropna()
    assert found.tolist() == rows["prcp_mm"].tolist() and found.index.date.tolist() == rows["date"].tolist()
    assert float(rain["lon"][0]) == pytest.approx(-105.27, abs=0.01)
    listed = pd.read_csv(data / "conus/stations.csv", index_col="station")["elevation_m"]["USC00050848"]
    assert float(rain["elevation"][0]) == pytest.approx(listed, abs=1)
