"""Tables of no known service: their flags, their shapes and their times. The values are simulated."""

import datetime

import numpy as np
import pandas as pd
import pytest

import spatialev as sev

NAN = np.nan
DAYS = pd.date_range("2001-01-01", periods=60, name="date")
RANDOM = np.random.default_rng(0)
RAIN = (RANDOM.random(60) < 0.4) * RANDOM.exponential(8, 60).round(1)
WARMTH = RANDOM.normal(20, 3, (2, 60)).round(1)


@pytest.fixture
def read(tmp_path):
    def read_text(text, name="in.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return sev.read(tmp_path / name, **options)

    return read_text


def table(**columns):
    return pd.DataFrame(columns, DAYS[: len(next(iter(columns.values())))]).to_csv()


def test_a_flag_that_is_not_understood_is_refused_until_the_user_says_what_it_means(read):
    text = table(rain_mm=[1, 2, 90, 4], quality=[10, 10, 255, 10])
    with pytest.raises(sev.InputError, match=r"'quality' flags .* \('255' on 1, '10' on 3\)"):
        read(text)
    np.testing.assert_array_equal(read(text, drop_flag=255)[0], [1, 2, NAN, 4])
    kept = read(text, drop_flag="none")
    assert kept.max() == 90 and "not understood" in kept.notes[0]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"rain_mm": [1, 2, 3, 4], "flag": ["Z"] * 4}, "under 'flag' that is not understood"),
        ({"flow": [1, 2, 3, 4], "code": list("AAXA")}, "under 'code' that is not understood"),
        ({"rain_mm": [1, 2, 3, 4], "remarks": ["", "", "new observer", ""]}, "'new observer'"),
        ({"rain_mm": [1, 2, 3, 4], "xyz": list("aaab")}, "'xyz' is not used, though it may hold flags"),
    ],
)
def test_other_codes_are_noted(read, columns, words):
    rain = read(table(**columns))
    assert rain[0].values.tolist() == [1, 2, 3, 4] and words in " ".join(rain.notes)


def test_only_the_rains_own_flags_count(read):
    text = table(tmax=[1, 2, 3], tmax_flag=["bad", "", "?"], rain_mm=[1, 2, NAN], rain_flag=["", "suspect", "T"])
    np.testing.assert_array_equal(read(text)[0], [1, NAN, 0])
    beside = "date,tmax,flag,rain_mm,flag\n2001-01-01,1,bad,1,\n2001-01-02,1,,2,bad\n"
    np.testing.assert_array_equal(read(beside)[0], [1, NAN])


@pytest.mark.parametrize("period", [{"days": [1, 1, 1, 3, 1]}, {"Accumulation period (h)": [24, 24, 24, 72, 24]}])
def test_a_total_over_several_days_takes_those_days_with_it(read, period):
    np.testing.assert_array_equal(read(table(rain_mm=[1, 0, 0, 90, 2], **period))[0], [1, NAN, NAN, NAN, 2])


@pytest.mark.parametrize(
    "columns",
    [
        {"T2M": WARMTH[0], "QV2M": WARMTH[1]},
        {"Hauteur": RAIN, "Chaleur": WARMTH[0]},
        {"UG": WARMTH[0], "PG": WARMTH[1]},
        {"rain": RAIN, "rainfall": RAIN},
    ],
)
def test_variables_are_not_taken_for_stations(read, columns):
    with pytest.raises(sev.InputError, match="--variable"):
        read(table(**columns), units="mm")


@pytest.mark.parametrize("columns", [{"Boulder": RAIN, "Golden": RAIN}, {"Rhine": WARMTH[0], "Danube": WARMTH[1]}])
def test_columns_that_are_alike_are_stations(read, columns):
    assert read(table(**columns))["station"].values.tolist() == sorted(columns)


def test_the_lines_above_a_table_give_its_station_position_and_units(read):
    above = "Station ID: 0\N{NO-BREAK SPACE}7\nLatitude,12°30'00\"S\nLongitude,W 1 15\n"
    above += "Elevation (ft): 1000\nRR = rain in 0.1 mm\n"
    rain = read(above + "Time of reading, date, latitude and so on\n" + table(RR=[15, 0]))
    assert (rain["station"].item(), rain["lon"].item(), rain["lat"].item()) == ("0 7", -1.25, -12.5)
    assert rain[0].values.tolist() == [1.5, 0] and rain["elevation"].item() == pytest.approx(304.8)


@pytest.mark.parametrize("title", ["Rain (mm) x 10", "T is rain of less than 0.1 mm", "Snow in cm"])
def test_units_are_not_guessed_from_other_words(read, title):
    with pytest.raises(sev.InputError, match="does not say its units"):
        read(f"{title}\n" + table(rain=[15, 0]))


def test_a_damaged_first_row_is_not_taken_for_a_title(read):
    with pytest.raises(sev.InputError, match="no format"):
        read("2001-01-01,1,oops,\n2001-01-02,2\n2001-01-03,3\n")


def test_a_missing_cell_between_spaces_is_refused(read):
    with pytest.raises(sev.InputError, match="line 3 has fewer cells"):
        read("date rain_mm tmax\n2001-01-01 1 20\n2001-01-02   21\n")


def test_two_columns_of_one_name_are_told_apart(read):
    text = "date,rain_mm,rain_mm\n2001-01-01,1,2\n"
    with pytest.raises(sev.InputError, match="more than one column named rain_mm"):
        read(text)
    assert read(text, variable="rain_mm #2", units="mm").item() == 2


def test_a_running_total_is_refused(read):
    with pytest.raises(sev.InputError, match="running total"):
        read(table(rain_mm=RAIN.cumsum().round(1)))


def test_messages_suggest_nothing_that_would_damage_the_data(read):
    for text, harmful in (
        (table(rain_mm=[1, -1]), "--missing"),
        (table(rain_mm=RAIN) + table(rain_mm=RAIN[::-1]), "--duplicates"),
    ):
        with pytest.raises(sev.InputError) as caught:
            read(text)
        assert harmful not in str(caught.value)
    assert read(table(rain_mm=[1, -1, "<0.1", "xx"]), trace=[-1, "xx"])[0].values.tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("options", [{}, {"date_format": "%d-%b-%y"}])
@pytest.mark.parametrize("first", [1950, datetime.date.today().year - 102, datetime.date.today().year - 5])
def test_two_digit_years_never_lie_in_the_future(read, first, options):
    days = pd.date_range(str(first), periods=1800, name="date")
    rain = read(pd.Series(0.0, days, name="rain_mm").to_csv(date_format="%d-%b-%y"), **options)
    assert rain.indexes["time"].equals(days)


def test_blocks_of_days_take_their_years_from_their_titles(read):
    header = "Day," + ",".join(pd.date_range("2001", periods=12, freq="MS").strftime("%b"))
    block = "\n".join(
        [header, *(f"{day}" + f",{day % 2 * day / 10}" * 12 for day in range(1, 29)), "Sum" + ",2000" * 12]
    )
    rain = read(f"Rain (mm), 2001\n{block}\nYear 2003\n{block}\n")
    assert rain.sel(time="2003-03-07").item() == 0.7 and rain.count() == 2 * 28 * 12
    with pytest.raises(sev.InputError, match="no one year is given"):
        read(f"Rain (mm), 2001\n{block}\n{block}\n")


HOURS = pd.Series(
    np.arange(96) % 3 * 0.1, pd.date_range("2001-01-01 01:00", periods=96, freq="h", name="time"), name="rain_mm"
)
HOURS.iloc[[8, 9, 23]] = 5, 7, 11


def days_ending(hour, hours=HOURS):
    shifted = hours.shift(23 - hour, freq="h")
    return shifted.resample("D").sum(min_count=24).dropna()


@pytest.mark.parametrize("hour", [24, 9])
def test_hours_are_summed_to_the_days_that_end_at_an_hour(read, hour):
    rain = read(HOURS.to_csv(), day_ends=hour)
    np.testing.assert_allclose(rain[0].dropna("time"), days_ending(hour))
    assert rain[0].dropna("time").indexes["time"].equals(days_ending(hour).index)
    assert f"summed to days that end at {hour}:00" in " ".join(rain.notes)


def test_times_from_midnight_begin_their_steps_unless_the_user_says_otherwise(read):
    text = HOURS.shift(-1, freq="h").to_csv()
    np.testing.assert_allclose(read(text)[0], days_ending(24))
    np.testing.assert_allclose(read(text, stamps="end")[0].dropna("time"), days_ending(24, HOURS.shift(-1, freq="h")))


@pytest.mark.parametrize("damage", [lambda y: y.drop(y.index[30]), lambda y: y.mask(y.index == y.index[30])])
def test_a_day_with_a_missing_step_is_missing(read, damage):
    rain = read(damage(HOURS).to_csv())
    assert rain[0].isnull().values.tolist() == [False, True, False, False]
    assert "days with a missing step, dropped: 1" in rain.notes


@pytest.mark.parametrize("lazy", [False, True])
def test_a_day_may_lie_in_two_files(tmp_path, lazy):
    for part, hours in enumerate((HOURS[:40], HOURS[40:])):
        hours.to_frame().assign(station="a").to_csv(tmp_path / f"{part}.csv")
    rain = sev.read(tmp_path, stamps="end", lazy=lazy)
    np.testing.assert_allclose(rain[0], days_ending(24))
    assert not any("missing step" in note for note in rain.notes)
    with pytest.raises(sev.InputError, match="give --stamps"):
        sev.read(tmp_path)


def test_native_steps_are_kept_at_their_ends(read):
    rain = read(HOURS.shift(-1, freq="h").to_csv(), step="native")
    pd.testing.assert_series_equal(
        rain[0].to_series(), HOURS, check_names=False, check_freq=False, check_index_type=False
    )
    assert rain.step_minutes == 60
    assert read(table(rain_mm=RAIN), step="native").equals(read(table(rain_mm=RAIN)))


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (HOURS[RANDOM.random(96) < 0.3].to_csv(), {}, "no regular step"),
        (HOURS.mask(HOURS == 5, -1).to_csv(), {}, "code for a trace"),
        (table(rain_mm=RAIN), {"day_ends": 9}, "no effect"),
    ],
)
def test_what_cannot_be_summed_is_refused(read, text, options, words):
    with pytest.raises(sev.InputError, match=words):
        read(text, **options)


def test_gauges_that_are_read_at_their_own_hours_are_daily(read):
    text = "station,date,rain_mm\n" + "".join(
        f"{k},2001-01-0{day} 0{k}:00,{day}\n" for k in (6, 7, 8) for day in (1, 2)
    )
    assert read(text).values.tolist() == [[1, 2]] * 3


@pytest.mark.parametrize(
    "text",
    [
        "FECHA\t\tPRECIP\tEVAP\n\t(mm)\t(mm)\n2001-01-01\t1.5\t4\n2001-01-02\t0\t5\n",
        '"date" "rain_mm"\n"1" 2001-01-01 1.5\n"2" 2001-01-02 0\n',
        table(**{"rain (1/100 inch)": [150 / 25.4, 0]}),
        table(**{"rain (tenths of inches)": [15 / 25.4, 0]}),
        "station,id,in\nRain in mm\n2001-01-01,1.5\n2001-01-02,0\n",
    ],
)
def test_headers_that_are_out_of_step_with_their_rows_or_scale_their_units(read, text):
    rain = read(text)
    assert (rain["station"].item(), rain.units) == ("in", "mm")
    np.testing.assert_allclose(rain[0], [1.5, 0])


@pytest.mark.parametrize("name", ["Rainham", "Mt Rainier", "Windsor", "Total"])
def test_a_place_is_a_station_whatever_it_sounds_like_and_a_total_is_none(read, name):
    rain = read(table(Alton=RAIN, Bray=RAIN, **{name: RAIN}))
    assert set(rain["station"].values) == {"Alton", "Bray", name} - {"Total"}


@pytest.mark.parametrize(
    "name", ["Regen", "Rain Gauge 3", "Total rain (mm)", "Normal rainfall (mm)", "Code Creek", "Long"]
)
def test_a_name_that_may_or_may_not_be_a_stations_is_refused(read, name):
    text = table(Alton=RAIN, Bray=RAIN, **{name: RAIN})
    with pytest.raises(sev.InputError, match="--wide"):
        read(text, units="mm")
    assert read(text, units="mm", wide=True).sizes["station"] == 3


@pytest.mark.parametrize(
    "above",
    [
        "Latitude: 33.9 South\nLongitude: 70.6 West",
        "Latitud: 33.9 Sur, Longitud: 70.6 Oeste",
        "Lat 33 deg 54 min S Lon 70.6 degrees W",
        "Latitude (S): 33.9\nLongitude (W): 70.6",
    ],
)
def test_hemispheres_in_words(read, above):
    rain = read(f"{above}\nAltitud: 1,697 msnm\n" + table(rain_mm=[1, 2]))
    assert (rain["lon"].item(), rain["lat"].item()) == (-70.6, -33.9) and "elevation" not in rain.coords


def test_a_hemisphere_in_a_header_and_one_that_is_in_doubt(read):
    rain = read(table(rain_mm=[1], **{"Lat (S)": [33.9], "Lon (W)": [70.6]}))
    assert (rain["lon"].item(), rain["lat"].item()) == (-70.6, -33.9)
    assert "cannot be read" in read("Lat 19°20' N\nLon 99°11' O\n" + table(rain_mm=[1, 2])).notes[0]


def test_titles_that_disagree_give_no_units(read):
    with pytest.raises(sev.InputError, match="does not say its units"):
        read("Mean annual rainfall (mm): 812\nAll readings in inches\n" + table(rain=[1, 2]))


def test_rows_of_positions_do_not_name_the_stations(read):
    text = "Station,Alton,Bray\nLat,51,52\nElev,100,200\n2001-01-01,1,2\n2001-01-02,0,0\n"
    assert read(text)["station"].values.tolist() == ["Alton", "Bray"]


def test_other_numbers_above_a_calendar_are_not_its_year(read):
    months = list(pd.date_range("2001", periods=12, freq="MS").strftime("%b"))
    rows = "".join(f"{day}" + ",0" * 12 + "\n" for day in range(1, 29))
    text = ",".join(["Day", *months]) + "\n" + rows
    rain = read("Station: 1962\nAltitude: 1850 m\n" + text, "rain_2001.csv")
    assert (rain["station"].item(), rain["time.year"][0]) == ("1962", 2001)
    for doubtful in ("Opened 1950\n" + text, ",".join(["Day", *months[9:], *months[:9]]) + "\n" + rows):
        with pytest.raises(sev.InputError, match="year"):
            read(doubtful, "rain_2001.csv")


@pytest.mark.parametrize("error", ["#DIV/0!", "#WERT!", "########"])
def test_a_row_that_begins_with_a_spreadsheets_error_is_no_comment(read, error):
    text = "date,rain_mm\n2001-01-01,1.5\n{},80.5\n2001-01-03,0\n"
    with pytest.raises(sev.InputError, match="line 3"):
        read(text.format(error))
    assert read(text.format("# checked")).sum() == 1.5
