import pickle
from collections import Counter

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spatialev as sev
from spatialev.data.formats import cf_parts, netcdf
from spatialev.data.sources import find_sources
from spatialev.options import ReadOptions
from tests.helpers import LAMBERT

MM = np.random.default_rng(0).exponential(5, (400, 3, 2))


def dataset(calendar="standard", units="mm/day", factor=1.0, freq="D"):
    time = xr.date_range("2000-01-01T12", periods=400, freq=freq, calendar=calendar, use_cftime=True)
    return xr.Dataset(
        {"pr": (("time", "lat", "lon"), MM * factor, {"units": units})},
        {"time": time, "lat": [42.0, 41, 40], "lon": [260.0, 261]},
    )


def saved(folder, *datasets):
    for number, each in enumerate(datasets):
        each.to_netcdf(folder / f"{number}.nc")
    return folder


@pytest.mark.parametrize(
    ("calendar", "units", "factor"),
    [
        ("standard", "kg m-2 s-1", 1 / 86400),
        ("proleptic_gregorian", "mm s-1", 1 / 86400),
        ("noleap", "m", 1e-3),
        ("all_leap", "mm", 1),
        ("360_day", "mm/day", 1),
        ("julian", "mm d-1", 1),
    ],
)
def test_calendars_units_and_many_files(tmp_path, monkeypatch, calendar, units, factor):
    monkeypatch.setattr(netcdf, "SLAB_VALUES", 900)
    whole = dataset(calendar, units, factor).transpose("lon", "time", "lat")
    rain = sev.read(saved(tmp_path, whole.isel(time=slice(200, None)), whole.isel(time=slice(199))))
    expected = np.where(np.arange(400) == 199, np.nan, MM[:, 1, 1])
    np.testing.assert_allclose(pickle.loads(pickle.dumps(rain)).sel(station="41.00N_99.00W"), expected)
    assert rain.shape == (6, 400) and rain.indexes["time"].day.tolist() == whole.indexes["time"].day.tolist()
    assert rain.attrs["notes"] == ["days absent from the files: 1"]


def test_rotated_grids(tmp_path):
    turned = dataset().rename(lat="rlat", lon="rlon")
    turned = turned.assign_coords(lat=turned.rlat + 0.1 * turned.rlon - 26, lon=turned.rlon - 0.1 * turned.rlat)
    cell = sev.read(saved(tmp_path, turned))[3]
    np.testing.assert_allclose([cell["lon"], cell["lat"], cell[7]], [-103.1, 41.1, MM[7, 1, 1]])


@pytest.mark.parametrize(
    ("datasets", "words"),
    [
        ([dataset(freq="7h")], "do not divide a day"),
        ([dataset(freq="6h"), dataset()], "steps of 6 h and .* of 24 h"),
        ([dataset(freq="MS")], "monthly"),
        ([dataset(units="furlongs")], "--units"),
        ([dataset().rename(pr="tas")], "no precipitation variable"),
        ([dataset().expand_dims(member=2)], r"member \(2\)"),
        ([dataset(), dataset()], "both have 2000-01-01"),
        ([dataset(), dataset("noleap")], "differ in grid, units or calendar"),
    ],
)
def test_doubtful_grids_are_refused(tmp_path, datasets, words):
    with pytest.raises(sev.InputError, match=words):
        sev.read(saved(tmp_path, *datasets))


def test_a_classic_file_that_was_cut_short_is_refused(tmp_path):
    dataset().to_netcdf(path := tmp_path / "a.nc", format="NETCDF3_CLASSIC")
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(sev.InputError, match=r"a\.nc"):
        sev.read(path)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("CanESM2_1950-2100", (3, 55115)),
        ("hadgem2_360day_2095", (1296, 360)),
        ("pr_obs-hist_fine_1979-2014", (16, 13149)),
    ],
)
def test_real_grids(data, name, shape):
    rain = sev.read(data / f"formats/netcdf/{name}.nc")
    with xr.open_dataset(data / f"formats/netcdf/{name}.nc", decode_times=False) as raw:
        assert (rain.shape, float(rain.mean())) == (shape, pytest.approx(86400 * float(raw["pr"].mean()), rel=1e-4))


NAN = np.nan
# Ten days of hourly showers in two cells.
HOURLY = np.random.default_rng(1).exponential(2, (240, 2)) * (np.random.default_rng(2).random((240, 2)) < 0.4)


def stored(path, values, kind="f4", name="pr", **attributes):
    """A daily file of one cell that holds exactly these numbers and attributes."""
    with netCDF4.Dataset(path, "w") as file:
        for key, axis in {"time": np.arange(len(values)), "lat": [40], "lon": [260]}.items():
            file.createDimension(key, len(axis))
            file.createVariable(key, "f8", key)[:] = axis
        file["time"].units = "days since 2001-01-01"
        fill = attributes.pop("_FillValue", None)
        variable = file.createVariable(name, kind, ("time", "lat", "lon"), fill_value=fill)
        variable[:, 0, 0] = np.array(values, kind)
        variable.setncatts({"units": "mm"} | attributes)
    return path


@pytest.mark.parametrize(
    ("values", "kind", "attributes", "expected"),
    [
        ([1, -5, 1500, 1000], "f4", {"valid_range": np.float32([0, 1000])}, [1, NAN, NAN, 1000]),
        ([1, -5, 1500], "f4", {"valid_min": np.float32(0)}, [1, NAN, 1500]),
        ([1, 1500], "f4", {"valid_max": np.float32(1000)}, [1, NAN]),
        ([10, 500, 501], "i2", {"scale_factor": 0.1, "valid_range": np.int16([0, 500])}, [1, 50, NAN]),
        ([10, 5000, 5010], "i2", {"scale_factor": 0.1, "valid_range": np.float32([0, 500])}, [1, 500, NAN]),
        ([10, 65535, 30], "u2", {"scale_factor": np.float32(0.01)}, [0.1, NAN, 0.3]),
        ([-32767, -32766], "i2", {"scale_factor": 0.01, "add_offset": 327.67}, [NAN, 0.01]),
        ([65535, 7], "u2", {"scale_factor": 0.01, "_FillValue": 7}, [655.35, NAN]),
        ([255, 3], "u1", {}, [255, 3]),
        ([-56, -1], "i1", {"_Unsigned": "true", "_FillValue": -1}, [200, NAN]),
        ([1, 77, 88], "f4", {"missing_value": np.float32([77, 88])}, [1, NAN, NAN]),
        ([1, -999, -99.9, 9999, 999.9, 1e20, 9.96921e36], "f4", {}, [1, *[NAN] * 6]),
        ([-1e-6, 2000], "f4", {}, [0, 2000]),
        ([-9999, 1], "f4", {"units": "kg m-2 h-1"}, [NAN, 24]),
        ([1, 0, 2, 0.5], "f4", {"units": "mm/hr"}, [24, 0, 48, 12]),
    ],
)
def test_stored_numbers_become_rain(tmp_path, values, kind, attributes, expected):
    rain = sev.read(stored(tmp_path / "a.nc", values, kind, **attributes))
    np.testing.assert_allclose(rain[0], expected, rtol=1e-9)


@pytest.mark.parametrize("value", [86400, -1, -8888.8])
def test_impossible_rain_is_refused_unless_it_is_named_as_missing(tmp_path, value):
    path = stored(tmp_path / "a.nc", [1, 2, value])
    with pytest.raises(sev.InputError, match=r"mm at 40\.00N_100\.00W on 2001-01-03 cannot be a day's rain"):
        sev.read(path).load()
    np.testing.assert_array_equal(sev.read(path, missing=["none", str(value)])[0], [1, 2, NAN])


def test_other_variables_have_no_limits(tmp_path):
    path = stored(tmp_path / "a.nc", [-3, 9999, -9999], name="height", units="m")
    np.testing.assert_array_equal(sev.read(path, variable="height")[0], [-3, 9999, NAN])


def test_stated_units_are_never_overruled_in_silence(tmp_path):
    with pytest.raises(sev.InputError, match="is in mm/hr, but units says mm"):
        sev.read(stored(tmp_path / "a.nc", [1, 2], units="mm/hr"), units="mm")
    path = stored(tmp_path / "b.nc", [1, 2], units="Zoll")
    with pytest.raises(sev.InputError, match="'Zoll', which is no known unit"):
        sev.read(path)
    rain = sev.read(path, units="in")
    assert rain.values.tolist() == [[25.4, 50.8]]
    assert rain.attrs["notes"] == ["files whose units 'Zoll' are not understood, read as in (--units): 1"]


def places(values, hours, units="mm", bounds=None, calendar="standard"):
    """Values (time, station) at some hours of 2001. ``bounds`` are the hours from a stamp to its step's ends."""
    hours = np.asarray(hours, float)
    time = {"units": "hours since 2001-01-01", "calendar": calendar}
    variables = {"pr": (("time", "station"), values, {"units": units})}
    if bounds:
        time["bounds"] = "ends"
        variables["ends"] = (("time", "two"), hours[:, None] + bounds)
    position = {"lat": ("station", [40.0, 41]), "lon": ("station", [-100.0, -101])}
    return xr.Dataset(variables, {"time": ("time", hours, time)} | position)


@pytest.mark.parametrize(("bounds", "words"), [((-1, 0), "span 1 h and a step is 24 h"), ((-48, 0), "overlap")])
def test_bounds_must_span_the_step(tmp_path, bounds, words):
    with pytest.raises(sev.InputError, match=words):
        sev.read(saved(tmp_path, places(HOURLY[:4], [12, 36, 60, 84], bounds=bounds)))


def test_a_daily_total_belongs_to_the_day_of_its_bounds(tmp_path):
    rain = sev.read(saved(tmp_path, places([[1, 2], [3, 4]], [24, 48], bounds=(-24, -1 / 60))))
    assert rain[0].to_series().to_dict() == {pd.Timestamp("2001-01-01"): 1, pd.Timestamp("2001-01-02"): 3}


@pytest.mark.parametrize(
    ("labels", "ids"),
    [
        (["ALPHA", "Łąka"], ["ALPHA", "Łąka"]),
        (np.array([b"ALPHA  ", "Łąka".encode()]), ["ALPHA", "Łąka"]),
        ([7, 12], ["7", "12"]),
    ],
)
def test_the_ids_of_time_series(tmp_path, labels, ids):
    series = places([[1, 2], [3, 4]], [0, 24]).assign(code=("station", labels, {"cf_role": "timeseries_id"}))
    rain = sev.read(saved(tmp_path, series))
    assert rain["station"].values.tolist() == ids and rain.sel(station=ids[1]).values.tolist() == [2, 4]
    assert sev.read(saved(tmp_path, series.isel(station=1)))["station"].values.tolist() == ids[1:]
    with pytest.raises(sev.InputError, match="several places have the id"):
        sev.read(saved(tmp_path, series.isel(station=[0, 0])))


@pytest.mark.parametrize(
    "layout",
    [("station", [2, 1], {"sample_dimension": "time"}), ("time", [0, 0, 1], {"instance_dimension": "station"})],
)
def test_ragged_arrays_are_refused_by_name(tmp_path, layout):
    ragged = places(HOURLY[:3], [0, 24, 0]).assign(pr=("time", [1.0, 2, 3], {"units": "mm"}), layout=layout)
    with pytest.raises(sev.InputError, match="ragged arrays are not read"):
        sev.read(saved(tmp_path, ragged))


@pytest.mark.parametrize(("units", "cell", "false_origin"), [("m", 4000, 0), ("km", 4, 0), ("kilometers", 4, 400)])
def test_projected_grids(tmp_path, units, cell, false_origin):
    grid = dataset().rename(lat="y", lon="x").assign(crs=((), 0, LAMBERT | {"false_easting": false_origin}))
    grid["pr"].attrs["grid_mapping"] = "crs"
    x, y = false_origin + cell * np.arange(2), cell * np.arange(3)
    rain = sev.read(saved(tmp_path, grid.assign_coords(x=("x", x, {"units": units}), y=("y", y, {"units": units}))))
    # At 40N this projection shrinks lengths to 0.97, so 4 km on the map are 0.0371 degrees of a great circle.
    np.testing.assert_allclose(rain["lon"][:2], [-100, -100 + 0.0371 / np.cos(np.radians(40))], atol=1e-4)
    np.testing.assert_allclose(rain["lat"][[0, 2]], [40, 40.0371], atol=1e-4)
    np.testing.assert_allclose(rain[3], MM[:, 1, 1])


def in_steps(hours):
    return HOURLY.reshape(-1, hours, 2).sum(axis=1)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize(
    ("step", "first", "units", "factor", "bounds", "stamps", "words"),
    [
        (1, 1, "m", 1e-3, None, None, "the end of its step"),
        (1, 0, "mm", 1, None, "start", "the start of its step"),
        (1, 0, "mm/hr", 1, (0, 1), None, "time bounds"),
        (3, 1.5, "kg m-2 s-1", 1 / 10800, None, None, "the middle of its step"),
        (6, 6, "mm/day", 4, (-6, 0), None, "time bounds"),
    ],
)
def test_sub_daily_rain_is_summed(tmp_path, calendar, step, first, units, factor, bounds, stamps, words):
    series = places(in_steps(step) * factor, first + np.arange(0, 240, step), units, bounds, calendar)
    notes = Counter()
    rain = netcdf.read_grids(find_sources(saved(tmp_path, series)), ReadOptions(stamps=stamps), notes)
    np.testing.assert_allclose(rain.T, in_steps(24))
    assert rain.indexes["time"].day.tolist() == list(range(1, 11)) and rain.attrs["units"] == "mm"
    (note,) = +notes
    assert "summed to days that end at 24:00" in note and words in note


def test_a_day_has_the_date_on_which_it_ends(tmp_path):
    rain = sev.read(saved(tmp_path, places(HOURLY, np.arange(1, 241))), day_ends=9)
    np.testing.assert_allclose(rain.sel(time="2001-01-02"), HOURLY[9:33].sum(axis=0))
    assert rain.sizes["time"] == 9 and "days with a step absent from the files, dropped: 2" in rain.attrs["notes"]


def test_days_are_summed_across_files_in_bounded_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "SLAB_VALUES", 20)
    sizes = []
    read = cf_parts.Part.read

    def recorded(*arguments):
        block = read(*arguments)
        sizes.append(block.size)
        return block

    monkeypatch.setattr(cf_parts.Part, "read", recorded)
    values = HOURLY.copy()
    values[100, 0] = NAN
    series = places(values, np.arange(1, 241))
    pieces = [series.isel(time=steps) for steps in (slice(61, None), slice(29, None, -1), slice(30, 60))]
    expected = values.reshape(10, 24, 2).sum(axis=1)
    expected[2] = NAN
    np.testing.assert_allclose(sev.read(saved(tmp_path, *pieces)).T, expected)
    assert max(sizes) <= 20


def test_a_file_for_each_step(tmp_path):
    series = places(in_steps(6), np.arange(6, 241, 6))
    rain = sev.read(saved(tmp_path, *[series.isel(time=[step]) for step in range(8)]))
    np.testing.assert_allclose(rain.T, in_steps(24)[:2])


@pytest.mark.parametrize(("step", "restart"), [(1, 24), (3, 24), (1, 6), (3, 6), (1, 240)])
def test_accumulated_totals_are_refused(tmp_path, step, restart):
    totals = in_steps(step).reshape(-1, restart // step, 2).cumsum(axis=1).reshape(-1, 2)
    with pytest.raises(sev.InputError, match="accumulates"):
        sev.read(saved(tmp_path, places(totals / 1000, np.arange(step, 241, step), "m"))).load()


@pytest.mark.parametrize("day", [np.ones(24), np.eye(24)[15], np.r_[np.zeros(12), 1, 2, 4, 2, 1, np.zeros(7)]])
def test_steady_rain_and_daily_storms_do_not_accumulate(tmp_path, day):
    values = np.tile(day[:, None], (10, 2))
    assert (sev.read(saved(tmp_path, places(values, np.arange(1, 241)))) == day.sum()).all()


@pytest.mark.parametrize(
    ("series", "options", "words"),
    [
        (places(HOURLY, np.arange(240), "K").rename(pr="tas"), {"variable": "tas"}, "only rain is summed"),
        (places(HOURLY, np.arange(240) * 24), {"day_ends": 9}, "day_ends has no effect"),
        (places(HOURLY, np.arange(240) * 6), {"day_ends": 9}, "may be 6, 12, 18, 24"),
        (places(HOURLY, np.arange(240), "mm/day"), {"units": "mm"}, "differs for sub-daily"),
        (places(HOURLY, np.arange(240) * 3, bounds=(-1, 0)), {}, "span 1 h and a step is 3 h"),
        (places(HOURLY[:20], np.arange(20)), {}, "no day has all of its 24"),
        (places(HOURLY[:4], [1, 2, 2, 3]), {}, "two values for 2001-01-01 02:00"),
        (places(np.full((24, 2), 100), np.arange(1, 25)), {}, "100.00W on 2001-01-01 add up to 2400 mm"),
    ],
)
def test_doubtful_sub_daily_grids_are_refused(tmp_path, series, options, words):
    with pytest.raises(sev.InputError, match=words):
        sev.read(saved(tmp_path, series), **options).load()


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_native_steps_are_totals_stamped_at_their_ends(tmp_path, calendar):
    series = places(in_steps(3) / 3, np.arange(1.5, 240, 3), "mm/hr", calendar=calendar).drop_isel(time=5)
    sources = find_sources(saved(tmp_path, series))
    notes = Counter()
    rain = netcdf.read_native_steps(sources, ReadOptions(), notes)
    expected = in_steps(3)
    expected[5] = NAN
    np.testing.assert_allclose(rain.T, expected)
    assert [str(each) for each in rain.indexes["time"][[0, -1]]] == ["2001-01-01 03:00:00", "2001-01-11 00:00:00"]
    assert rain.attrs == {"units": "mm", "gridded": 0, "step_minutes": 180}
    assert notes["steps absent from the files"] == 1
    assert netcdf.read_native_steps(sources, ReadOptions(years=(2001, 2001)), notes).sizes["time"] == 365 * 8
