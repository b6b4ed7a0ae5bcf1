"""Each service's layout, with made-up values. Those in ``tests/data/layouts`` come with the right values."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spatialev as sev
from tests.helpers import SMALL, showers

LAYOUTS = Path(__file__).parents[2] / "layouts"
SPECS = LAYOUTS.with_name("specs")
WITHOUT_UNITS = {"climdex", "month_rows", "two_digit_years", "value_zip"}
NAN = np.nan


def expected_of(name):
    table = pd.read_csv(LAYOUTS / name / "expected.csv.gz", dtype={"station": str}, parse_dates=["date"])
    return table.set_index(["station", "date"])["value"].sort_index()


def assert_holds(rain, name):
    expected = expected_of(name)
    found = rain.sel(station=expected.index.unique("station").tolist()).to_series().dropna().sort_index()
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(found, expected, atol=1e-9)
    listed = LAYOUTS / name / "expected_stations.csv"
    if listed.exists():
        places = pd.read_csv(listed, dtype={"station": str}, index_col="station")
        at_stations = rain.sel(station=places.index.tolist())
        np.testing.assert_allclose(np.transpose([at_stations["lon"], at_stations["lat"]]), places, atol=1e-6)


def lists_of(name):
    return [path for path in (LAYOUTS / name).iterdir() if path.is_file() and "expected" not in path.name]


@pytest.mark.parametrize("name", sorted(path.name for path in LAYOUTS.iterdir()))
@pytest.mark.parametrize("lazy", [False, True])
def test_a_layout_gives_its_values_and_places(name, lazy):
    units = "mm" if name in WITHOUT_UNITS else None
    rain = sev.read(LAYOUTS / name / "input", lists_of(name) or None, units, lazy=lazy)
    assert rain.units == "mm" and set(rain["station"].values) == set(expected_of(name).index.unique("station"))
    assert_holds(rain, name)


def test_a_folder_of_many_services_is_one_network(tmp_path):
    names = ["ecad", "dwd_kl", "bom", "eccc_bulk", "knmi_hourly", "meteofrance", "midas", "ana", "nasa_power", "lcd_v2"]
    for name in names:
        shutil.copytree(LAYOUTS / name, tmp_path / name, ignore=shutil.ignore_patterns("expected*"))
    # One service's list has a station with the number of another's.
    with (tmp_path / "ecad/stations.txt").open("a") as listed:
        listed.write(" 9871,ELSEWHERE,XX,+10:00:00,+010:00:00,1\n")
    rain = sev.read(tmp_path, units="mm")
    for name in names:
        assert_holds(rain, name)


def write_as_services(rain, folder):
    """Simulated gauges in turn as ECA&D, Météo-France and Environment Canada write them."""
    folder.mkdir()
    listed = ["STAID,STANAME,CN,LAT,LON,HGHT"]
    for number, gauge in enumerate(rain):
        name, lon, lat, values = gauge.station.item(), gauge.lon.item(), gauge.lat.item(), gauge.values
        dates = gauge.indexes["time"]
        compact = dates.strftime("%Y%m%d")
        if number % 3 == 0:
            columns = {"STAID": name, "SOUID": 1, "DATE": compact, "RR": (10 * values).round().astype(int), "Q_RR": 0}
            listed.append(f"{name},PLACE,XX,+{lat:.0f}:00:00,{lon:.0f}:00:00,400")
        elif number % 3 == 1:
            columns = {"NUM_POSTE": name, "NOM_USUEL": "PLACE", "LAT": lat, "LON": lon}
            columns |= {"AAAAMMJJ": compact, "RR": values, "QRR": 1}
        else:
            columns = {"x": lon, "y": lat, "CLIMATE_IDENTIFIER": name, "LOCAL_DATE": dates}
            columns |= {"TOTAL_PRECIPITATION": values, "TOTAL_PRECIPITATION_FLAG": ""}
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", sep=";" if "QRR" in columns else ",", index=False)
    (folder / "stations.txt").write_text("\n".join(listed))


def test_a_folder_of_several_services_gives_the_study_of_the_tidy_record(tmp_path, no_figures):
    number = np.arange(12)
    places = {"lon": ("station", -99.0 + number % 4), "lat": ("station", 37.0 + number // 4)}
    rain = showers(12).round(1).assign_coords(**places, station=(90001 + number).astype(str).astype(object))
    write_as_services(rain, tmp_path / "files")
    mixed = sev.run(tmp_path / "files", tmp_path / "mixed", **SMALL)
    rain.rename("pr").to_netcdf(tmp_path / "tidy.nc")
    tidy = sev.run(tmp_path / "tidy.nc", tmp_path / "tidy", **SMALL)
    assert mixed.stations["level"].count() == 12
    np.testing.assert_allclose(mixed.stations["level"], tidy.stations["level"], rtol=1e-5)


def test_an_id_that_two_services_use_is_refused(tmp_path):
    (tmp_path / "a.txt").write_text("STN,YYYYMMDD,RD\n7,20010101,1\n")
    (tmp_path / "b.txt").write_text("STAID,SOUID,DATE,RR,Q_RR\n7,1,20020101,1,0\n")
    with pytest.raises(sev.InputError, match="each have a station 7"):
        sev.read(tmp_path)


def test_the_options_that_a_service_once_needed_still_work():
    folder = LAYOUTS / "ecad"
    rain = sev.read(folder / "input", folder / "stations.txt", "tenths", variable="RR", station_column="STAID")
    assert_holds(rain, "ecad")
    temperature = sev.read(LAYOUTS / "knmi_etmgeg/input", variable="TX")
    assert (temperature.units, float(temperature.max())) == ("", 98)


TWO_DAYS = pd.date_range("2001-01-01 01:00", periods=48, freq="h")
HPCP = "STATION,DATE,HPCP,Measurement Flag,Quality Flag\n"
# As real files differ from the layouts: the text, and the id and the first values that it gives.
VARIANTS = {
    "ECA&D without ids": (
        "The blended series of SOMEWHERE (STAID: 11014).\n\n SOUID, DATE, RR, Q_RR\n1,20010101,12,0\n1,20010102,99,1\n",
        ("11014", [1.2, NAN]),
    ),
    "DWD by the hour": (
        "STATIONS_ID;MESS_DATUM;QN_8; R1;RS_IND;WRTR;eor\n"
        + "".join(f"3;{stamp:%Y%m%d%H};3;0.5;1;6;eor\n" for stamp in TWO_DAYS),
        ("3", [12, 12]),
    ),
    "BoM's orders": (
        "dc,Station Number,Year,Month,Day,Precipitation in the 24 hours before 9am (local time) in mm,Quality of "
        "precipitation value,Number of days of rain within the days of accumulation,Accumulated number of days over "
        "which the precipitation was measured,#\n"
        "dc,009999,2001,01,01, 1.0,Y, , 1,#\ndc,009999,2001,01,02, 0.0,Y, , ,#\n"
        "dc,009999,2001,01,03,90.0,Y,2, 2,#\ndc,009999,2001,01,04,80.0,W, , 1,#\n",
        ("009999", [1, NAN, NAN, NAN]),
    ),
    "Canada in French": (
        '"Longitude (x)","Latitude (y)","Nom de la Station","ID climatologique","Date/Heure","Année","Mois","Jour",'
        '"Pluie tot. (mm)","Précip. tot. (mm)","Précip. tot. Indicateur"\n'
        '"-71,90","45,40","X","70F0","1930-01-03","1930","01","03","1,0","1,8",""\n'
        '"-71,90","45,40","X","70F0","1930-01-04","1930","01","04","1,0","9,8","A"\n',
        ("70F0", [1.8, NAN]),
    ),
    "Météo-France's API": ("POSTE;DATE;RR;QRR;DRR\n7;20010101;1,5;1;60\n7;20010102;9,5;2;60\n", ("7", [1.5, NAN])),
    "MIDAS with versions": (
        "data\nob_date,id,version_num,ob_day_cnt,prcp_amt,prcp_amt_q\n2001-01-01 00:00:00,5,0,1,70,9\n"
        "2001-01-01 00:00:00,5,1,1,7,2576\n2001-01-02 00:00:00,5,1,1,8,176\nend data\n",
        ("5", [7, NAN]),
    ),
    "POWER by the hour, as a rate": (
        "PRECTOTCORR  Precipitation Corrected (mm/day)\nYEAR,MO,DY,HR,PRECTOTCORR\n"
        + "".join(f"2001,1,1,{hour},{hour % 2 * 6}\n" for hour in range(24)),
        ("in", [3]),
    ),
    "POWER for a region": (
        "PRECTOTCORR  Precipitation (mm/day)\nLAT,LON,YEAR,DOY,PRECTOTCORR\n31.5,-14.5,2001,1,2\n31.5,-14,2001,1,3\n",
        ("31.5N_14.5W", [2]),
    ),
    "Open-Meteo for two places": (
        "location_id,latitude,longitude,elevation\n0,43.8,11.1,59\n1,45.4,9.1,138\n\n"
        "location_id,time,rain_sum (mm),precipitation_sum (mm),precipitation_hours (h)\n"
        "0,2001-01-01,1.0,3.5,4\n1,2001-01-01,0.0,0.0,0\n",
        ("0", [3.5]),
    ),
    "LCD with a suspect value": (
        "STATION,DATE,REPORT_TYPE,DailyPrecipitation\n72327013897,2020-01-01T23:59:00,SOD  ,1.00\n"
        "72327013897,2020-01-02T23:59:00,SOD  ,3.00s\n72327013897,2020-01-31T23:59:00,SOM  ,\n",
        ("72327013897", [25.4, NAN]),
    ),
    "hourly inches with gaps": (
        HPCP + "A,20010101 01:00,0.00,g,\nA,20010102 00:00,1.00,,\nA,20010103 05:00,999.99,a,\n"
        "A,20010105 05:00,3.00,A,\nA,20010107 05:00,0.50,,Q\n",
        ("A", [25.4, 0, NAN, NAN, NAN, 0, NAN, 0]),
    ),
    "hourly mm": (HPCP + "A,20010101 03:00,2.54,,\nA,20010102 03:00,25399.75,[,\n", ("A", [2.54, NAN, NAN])),
}  # fmt: skip


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_of_the_layouts(tmp_path, name):
    text, (station, values) = VARIANTS[name]
    (tmp_path / "in.csv").write_text(text, encoding="utf-8")
    rain = sev.read(tmp_path / "in.csv")
    assert rain.units == "mm"
    np.testing.assert_allclose(rain.sel(station=station)[: len(values)], values)


@pytest.mark.parametrize("text", [HPCP + "A,20010101 03:00,0.25,,\n", "STAID,SOUID,DATE,RR,Q_RR\n7,1,20010101,1.5,0\n"])
def test_decimals_where_a_service_has_whole_numbers_need_units(tmp_path, text):
    (tmp_path / "in.csv").write_text(text)
    with pytest.raises(sev.InputError, match="does not say its units"):
        sev.read(tmp_path / "in.csv")


LISTS = {
    "DWD": "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname Bundesland Abgabe\n--- ---\n"
    "00023034 19370101 19860630  478  -34.9500  138.5000 Zell, Bad/ Nagold     Hessen    Frei\n",
    "BoM": "Produced: 2019\n Site  Dist  Site name   Start  End  Lat  Lon Source\n---\n"
    " 023034 01  AN AIRPORT 2    1940  .. -34.9500  138.5000 .....  SA\n\n1 stations\n",
    "BoM by element": "Site  Name  Lat  Lon  Start  End\n--\n23034 AN AIRPORT  -34.95  138.50 Mar 1955 Jun 2025\n",
    "BoM's note": "Bureau of Meteorology station number: 23034\nStation name: AN AIRPORT\nYear site opened: 1955\n"
    "Latitude (decimal degrees, south negative): -34.95\nLongitude (decimal degrees, east positive): 138.50\n",
    "CAMELS": "gauge_id;gauge_lat;gauge_lon;elev_mean\n00023034;-34.95;138.5;250\n",
    "CAMELS by name": "HUC_02  GAGE_ID\tGAGE_NAME\t\tLAT\tLONG\tAREA\n"
    "01\t00023034\tA River, near B\t-34.95\t138.50\t2.5\n",
    "ECA&D's sources": "STAID,SOUID,SOUNAME,CN,LAT,LON,HGHT\n23034,1,A,X,+1:00:00,+1:00:00,1\n"
    "23034,2,A,X,-34:57:00,+138:30:00,1\n",
    "USGS": "x,y,id,monitoring_location_name,altitude\n138.5,-34.95,USGS-23034,A RIVER,100\n",
}  # fmt: skip


@pytest.mark.parametrize("name", LISTS)
def test_station_lists(tmp_path, name):
    (tmp_path / "in.csv").write_text("station,date,prcp_mm\n023034,2001-01-01,1\n")
    (tmp_path / "list.txt").write_text(LISTS[name])
    for rain in (sev.read(tmp_path), sev.read(tmp_path / "in.csv", tmp_path / "list.txt")):
        assert (rain["lon"].item(), rain["lat"].item()) == (138.5, -34.95)


def test_knmis_positions_above_the_table(tmp_path):
    text = "# STN LON LAT ALT NAME\n# 249  4.979  52.644  -2.40  Berk hout\n# STN,YYYYMMDD,RH\n249,20200102,-1\n"
    (tmp_path / "in.txt").write_text(text)
    rain = sev.read(tmp_path / "in.txt")
    assert [each.item() for each in (rain, rain["lon"], rain["lat"], rain["name"])] == [0, 4.979, 52.644, "Berk hout"]


@pytest.mark.parametrize(
    ("file", "units", "values", "words"),
    [
        ("usgs_ogc_daily.csv", None, {"USGS-09999001": [100, 250, 180]}, ""),
        ("usgs_ogc_daily.json", None, {"USGS-09999001": [100, 250, 180]}, ""),
        ("usgs_ogc_two_sites.csv", None,
         {"USGS-09999001": [100, 250, NAN, NAN], "USGS-09999002": [NAN, NAN, 9000, 9500]}, ""),
        ("gsod_flags.csv", None, {"99999099999": [25.4, 0, 0, NAN, 12.7, 12.7, NAN, 50.8]}, "their day, kept: 2"),
        ("ghcn_qflag.parquet", None, {"USC00999001": [0, 12.5, NAN, 3]}, "quality flag"),
        ("ghcn_iso_dates_qflag.csv", "tenths", {"USC00999001": [0, 12.5, NAN, 3]}, "quality flag"),
        ("cdo_api_attributes.csv", "tenths", {"USC00999001": [0, 12.5, NAN, 3]}, "quality flag"),
        ("ghcn_multiday.dly", None, {"USC00999001": [5, NAN, NAN, NAN, 1]}, "days within them, dropped: 3"),
        ("acis_stndata.csv", "in", {"acis_stndata": [2.54, 0, NAN, NAN, NAN]}, "days within them"),
    ],
)  # fmt: skip
def test_formats_are_read_as_their_specifications_say(file, units, values, words):
    rain = sev.read(SPECS / file, units=units)
    assert rain["station"].values.tolist() == list(values)
    np.testing.assert_allclose(rain, list(values.values()))
    assert rain.units == ("ft3/s" if "usgs" in file else "mm") and words in " ".join(rain.notes)


def test_a_peak_outside_the_systematic_record_is_dropped_and_doubtful_ones_are_noted():
    peaks = sev.read(SPECS / "usgs_peak_codes.txt")
    assert peaks[0].dropna("time").values.tolist() == [1000, 700, 1200, 1500]
    for words in ("opportunistic", "historic", "mean of a day", "year is unknown", "towns"):
        assert words in " ".join(peaks.notes)
