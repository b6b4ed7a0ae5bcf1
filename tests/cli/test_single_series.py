"""Each option of ``station`` moves the result as it should, and each flag of ``run`` reaches the job."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import typer
from scipy import stats

import spatialev as sev
from spatialev.cli.app import app
from spatialev.options import ReadOptions, names_of
from tests import obvious, spellings
from tests.by_duration import hourly
from tests.helpers import MODEL, covariate_file, gev_sample, shower_level, showers
from tests.spellings import RECORD

# Figures are in test_commands.py.
CHECKED = {"data", "as_json", "out"}
MAXIMA = pd.Series(gev_sample(50), pd.RangeIndex(1950, 2000, name="year"), name="flow")


def checks(*options):
    CHECKED.update(options)
    return lambda test: test


def test_no_option_goes_unchecked():
    assert {each.name for each in typer.main.get_command(app).commands["station"].params} == CHECKED


@pytest.fixture
def station(command):
    """The answer as JSON, for a record that is first written to a file."""

    def call(record, *arguments):
        record.rename(record.name or "prcp_mm").to_csv("record.csv")
        status, text, errors = command("station", "record.csv", "--json", *arguments)
        assert status == 0, errors
        return json.loads(text)

    return call


def levels(found):
    return pd.DataFrame(found["return_levels"]).set_index("period")


@checks(*names_of(ReadOptions))
@pytest.mark.parametrize("option", names_of(ReadOptions))
def test_reading_options(command, tmp_path, option):
    path, value, record = spellings.write(option, tmp_path)
    flag = option.replace("_", "-")
    flags = {True: [f"--{flag}"], False: [f"--no-{flag}"]}.get(value, [f"--{flag}", value])
    arguments = "station", path, "--id", spellings.NAME, "--model", MODEL, "--period", 25, "--json"
    expected = pytest.approx(sev.fit_station(record, MODEL).nllh, abs=1e-4)
    assert json.loads(command(*arguments, *flags)[1])["nllh"] == expected
    # What is misread may well make a fit that is in doubt.
    with warnings.catch_warnings(action="ignore", category=sev.SpatialevWarning):
        status, text, _ = command(*arguments)
    assert status == 2 or json.loads(text)["nllh"] != expected


@checks("station_id", "stations")
def test_id_and_stations(command, tmp_path):
    table = pd.concat([spellings.TABLE, spellings.TABLE.assign(station="wet", prcp_mm=2 * RECORD.to_numpy())])
    table.to_csv("two.csv", index=False)
    arguments = "station", "two.csv", "--model", MODEL, "--json", "--id"
    dry, wet = (json.loads(command(*arguments, name)[1]) for name in (spellings.NAME, "wet"))
    np.testing.assert_allclose(levels(wet), 2 * levels(dry), rtol=1e-6)
    (tmp_path / "others.csv").write_text("station,lon,lat\nother,0,0\n")
    assert "has coordinates in the station table" in command(*arguments, "wet", "--stations", "others.csv")[2]


@checks("model", "threshold", "decluster", "duration", "period")
@pytest.mark.parametrize(("threshold", "run_length", "duration"), [(15.05, 1, 1), (15.05, 4, 1), (25.05, 2, 3)])
def test_the_seasonal_model(station, threshold, run_length, duration):
    flags = "--threshold", threshold, "--decluster", run_length, "--duration", duration, "--period", 7, "--period", 3
    found = station(RECORD, "--model", MODEL, *flags)
    totals = sum(RECORD.shift(lag) for lag in reversed(range(duration))).to_numpy()
    peaks = obvious.peak_days(totals, threshold, run_length)
    law = obvious.SeasonalLaw(pd.Series(found["params"]), RECORD.index.year.to_numpy())
    assert (found["threshold"], found["n_exceedances"], len(law.params)) == (threshold, len(peaks), 11)
    assert found["nllh"] == pytest.approx(law.nllh(totals, threshold, peaks))
    assert levels(found)["value"].to_dict() == pytest.approx({3: law.level(3), 7: law.level(7)})
    assert found["log_ratio"]["value"] == pytest.approx(law.log_ratio(7))


@checks("season", "calendar_years")
@pytest.mark.parametrize("flags", [[], ["--calendar-years"]])
def test_season(station, flags):
    """Unless it is cut at New Year, the season that begins in 1999 is unfinished, and left out."""
    found = station(RECORD, "--model", MODEL, "--season", "Sep-May", "--threshold", 15.05, *flags)
    used = RECORD.mask(RECORD.index.month.isin([6, 7, 8]))[: None if flags else "1999-08"]
    assert found["n_exceedances"] == len(obvious.peak_days(used.to_numpy(), 15.05))


@checks("trend")
def test_trend(station, tmp_path):
    covariate = np.tile([0.0, 1, 1, 0], 5)
    record = RECORD * np.exp(0.5 * covariate[RECORD.index.year - 1980])
    effect = station(record, "--model", MODEL, "--trend", covariate_file(tmp_path, covariate))["per_unit"]
    assert effect["value"] == pytest.approx(0.5, abs=3.3 * effect["se"])
    assert effect["se"] < 0.15


@checks("min_coverage", "min_years")
@pytest.mark.parametrize(("flag", "enough", "too_much"), [("--min-coverage", 0.94, 0.96), ("--min-years", 19, 19.1)])
def test_the_least_data(station, command, flag, enough, too_much):
    assert station(RECORD.mask(RECORD.index.year == 1990), "--model", MODEL, flag, enough)["status"] == "converged"
    status, _, errors = command("station", "record.csv", "--model", MODEL, flag, too_much)
    assert status == 2
    assert flag[2:].replace("-", "_") in errors


@checks("family", "block", "minima")
@pytest.mark.parametrize(
    ("flags", "extremes"),
    [
        ([], RECORD.groupby(RECORD.index.year).max()),
        (["--block", "JJA"], RECORD[RECORD.index.month.isin([6, 7, 8])].groupby(lambda day: day.year).max()),
        (["--block", "water_year"], RECORD["1980-10":"1999-09"].resample("YE-SEP").max()),
        (["--block", "water_year", "--min-coverage", 0.7], RECORD[:"1999-09"].resample("YE-SEP").max()),
        (["--minima"], RECORD.groupby(RECORD.index.year).max()),
    ],
    ids=["year", "summer", "water year", "with an incomplete one", "minima"],
)
def test_blocks(station, flags, extremes):
    is_low = "--minima" in flags
    found = station((500 - RECORD) if is_low else RECORD, "--family", "gumbel", *flags)
    expected = stats.gumbel_r(*stats.gumbel_r.fit(extremes)).isf(1 / levels(found).index)
    np.testing.assert_allclose(levels(found)["value"], 500 - expected if is_low else expected, rtol=1e-5)
    assert found["n"] == len(extremes)


@pytest.mark.parametrize("family", ["gpd", "pp"])
def test_peaks_over_threshold(station, family):
    record = showers(1, seed=2)[0].to_series().rename_axis("date")
    found = station(record, "--family", family, "--threshold", 12, "--decluster", 0, "--period", 25)
    excesses = record[record > 12] - 12
    shape, _, scale = stats.genpareto.fit(excesses, floc=0)
    # The GPD's period is a mean recurrence interval, and the point process's an annual probability.
    rate = 1 / 25 if family == "gpd" else -np.log(1 - 1 / 25)
    level = levels(found).loc[25]
    assert level["value"] == pytest.approx(12 + stats.genpareto.isf(rate * 20 / len(excesses), shape, 0, scale), 2e-4)
    assert level["value"] == pytest.approx(shower_level(25), abs=3.3 * level["se"])


@checks("location", "scale")
def test_formulas(station):
    t = np.arange(50)
    record = 10 + 0.2 * t + (MAXIMA - 10) * np.exp(0.03 * t)
    found = station(record, "--location", "t", "--scale", "t")
    for name, slope in {"location_t": 0.2, "log_scale_t": 0.03}.items():
        assert found["params"][name] == pytest.approx(slope, abs=3.3 * found["se"][name])


@checks("interval", "seed")
def test_intervals(station):
    fit = sev.fit_gev(MAXIMA)
    found = {}
    for interval, seed in (("delta", 0), ("profile", 0), ("bootstrap", 0), ("bootstrap", 1)):
        row = levels(station(MAXIMA, "--interval", interval, "--seed", seed, "--period", 100)).loc[100]
        expected = fit.return_level(100, interval=interval, seed=seed)
        assert (row["lower"], row["upper"]) == pytest.approx((expected.lower, expected.upper))
        found[interval, seed] = row["upper"]
    assert len(set(found.values())) == 4
    assert found["profile", 0] > found["delta", 0]


@checks("neva", "alpha", "trend_in", "draws")
def test_neva(station):
    record = MAXIMA + 0.03 * np.arange(50)
    p_value = stats.kendalltau(record.index, record).pvalue
    flags = "--neva", "--period", 10, "--draws", 2400
    assert station(record, *flags, "--alpha", p_value / 2)["model"] == "stationary"
    found = station(record, *flags, "--alpha", min(2 * p_value, 0.99), "--trend-in", "location,scale")
    expected = sev.neva(record, 0.99, trend=["location", "scale"], draws=2400).posterior
    assert list(found["posterior"]) == ["location", "location_t", "log_scale", "log_scale_t", "shape"]
    assert {name: row["mean"] for name, row in found["posterior"].items()} == pytest.approx(expected.params.to_dict())


@checks("bootstrap", "size", "limits", "extra_maxima")
def test_the_bootstrap(station, tmp_path):
    flags = "--bootstrap", "classical", "--family", "gumbel", "--size", 199, "--period", 100
    percentile, basic = (station(RECORD, *flags, "--limits", limits) for limits in ("percentile", "basic"))
    assert (percentile["members"], percentile["n"]) == (199, 20)
    assert "classical" in percentile["interval"]
    first, second = levels(percentile).loc[100], levels(basic).loc[100]
    # The basic interval is the percentile one, mirrored in the estimate.
    assert second["upper"] == pytest.approx(2 * first["value"] - first["lower"])
    (tmp_path / "old.csv").write_text("year,flow\n1950,70\n")
    longer = station(RECORD, *flags, "--extra-maxima", "old.csv")
    maxima = [70, *RECORD.groupby(RECORD.index.year).max()]
    assert levels(longer)["value"][100] == pytest.approx(stats.gumbel_r(*stats.gumbel_r.fit(maxima)).isf(0.01), 1e-5)


def printed_rows(text):
    """The numbers in the rows of the first table, by return period."""
    rows = [line.replace(" to ", " ").split() for line in text.split("\n\n")[1].splitlines()[1:] if "*" not in line]
    return {float(row[0]): row[2:] for row in rows}


@pytest.mark.parametrize(
    "flags",
    [("--model", MODEL), ("--family", "gpd"), ("--bootstrap", "classical", "--size", 199), ("--neva", "--draws", 2400)],
    ids=lambda flags: flags[0],
)
def test_the_levels_come_first_and_are_rounded_by_their_errors(station, command, monkeypatch, flags):
    monkeypatch.setattr("spatialev.report.station_report.RecordReport.save_figures", lambda *_: [])
    flags = *flags, "--period", 5, "--period", 100
    exact = levels(station(RECORD, *flags))
    _, text, _ = command("station", "record.csv", *flags)
    assert text.splitlines()[1].startswith("Return levels in mm")
    assert "status converged" in text and "log_scale" not in text
    rows = printed_rows(text)
    assert list(rows) == [5, 100]
    for period, (value, lower, upper, *_) in rows.items():
        row = exact.loc[period]
        shown = [float(value), float(lower), float(upper)]
        assert shown == pytest.approx(row[["value", "lower", "upper"]].tolist(), abs=row["se"] / 4)
        last_place = 10.0 ** -len(value.partition(".")[2])
        assert last_place > row["se"] / 30


@checks("coefficients")
def test_the_change_follows_the_levels_and_the_coefficients_come_on_request(station, command, monkeypatch):
    monkeypatch.setattr("spatialev.report.station_report.RecordReport.save_figures", lambda *_: [])
    found = station(RECORD, "--model", MODEL)
    _, text, _ = command("station", "record.csv", "--model", MODEL, "--coefficients")
    change = re.match(r"Change in the 25-year level from 1980 to 1999: (\S+)%", text.split("\n\n")[2])
    assert float(change[1]) == pytest.approx(100 * np.expm1(found["log_ratio"]["value"]), abs=0.5)
    shown = {line.split()[0]: float(line.split()[1]) for line in text.split("\n\n")[-1].splitlines()[1:]}
    assert list(shown) == list(found["params"])
    assert all(abs(shown[name] - found["params"][name]) < found["se"][name] / 6 for name in shown)
    refusal = command("station", "record.csv", "--durations", "1d", "--coefficients")[2]
    assert "--coefficients does not apply" in refusal


def test_a_trend_in_the_location_changes_the_level_by_its_slope(station):
    found = station(MAXIMA + 0.2 * np.arange(50), "--location", "t")
    change = found["change"]
    assert (change["start"], change["end"]) == (1950, 1999)
    assert change["value"] == pytest.approx(49 * found["params"]["location_t"])
    assert change["se"] == pytest.approx(49 * found["se"]["location_t"])


@checks("figure_format")
@pytest.mark.parametrize(("kind", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_figure_format(station, command, tmp_path, kind, start):
    (name,) = station(MAXIMA, "--figure-format", kind, "--out", "figures")["figures"]
    assert name.endswith(f".{kind}") and (tmp_path / name).read_bytes().startswith(start)
    assert "needs --out" in command("station", "record.csv", "--json", "--figure-format", kind)[2]
    assert "--figure-format must be" in command("station", "record.csv", "--figure-format", "../jpg")[2]


def test_every_flag_of_run_reaches_the_job(command, monkeypatch):
    given = {}
    monkeypatch.setattr("spatialev.jobs.run", lambda progress, **options: given.update(options))
    monkeypatch.setattr("spatialev.cli.printing.print_study", lambda *_: None)
    flags, expected = ["rain.csv", "--covariate", "z=z.tif"], {"data": ["rain.csv"], "covariates": {"z": "z.tif"}}
    for number, each in enumerate(typer.main.get_command(app).commands["run"].params):
        if each.name in ("data", "config", "covariate"):
            continue
        if each.is_flag:
            flags.append((each.secondary_opts or each.opts)[0])
            expected[each.name] = not each.secondary_opts
        else:
            flags += [each.opts[0], number]
            expected[each.name] = [str(number)] if each.multiple else number
    assert command("run", *flags)[0] == 0
    assert {name: str(value).removesuffix(".0") for name, value in given.items()} == {
        name: str(value) for name, value in expected.items()
    }


@checks("durations", "method", "table_units", "intensity", "window")
def test_a_design_table(station):
    rain = hourly()
    found = pd.DataFrame(station(rain, "--durations", "2h,1d", "--table-units", "in", "--intensity")["table"])
    np.testing.assert_allclose(found["level"], sev.fit_idf(rain, [2, 24]).table(units="in/h")["level"], rtol=1e-6)
    daily = rain.resample("D").sum().rename_axis("date")
    flags = "--durations", "1d", "--method", "gumbel-moments", "--window", "sliding", "--period", 100
    maxima = daily.resample("YS").max()
    assert station(daily, *flags)["table"][0]["level"] == pytest.approx(
        1.13 * (maxima.mean() + 3.1367 * maxima.std()), 1e-4
    )


@checks("screen")
def test_a_design_table_without_the_screening(station):
    rain = hourly()
    rain["1995-06-01 05:00"] = 150
    flags = "--durations", "1h", "--method", "gumbel-moments", "--period", 100
    maxima = rain.resample("YS").max()
    expected = maxima.mean() + 3.1367 * maxima.std()
    assert station(rain, *flags, "--no-screen")["table"][0]["level"] == pytest.approx(expected, 1e-4)
    with pytest.warns(sev.SpatialevWarning, match="150.0 mm in 1 h"):
        assert station(rain, *flags)["table"][0]["level"] < expected / 2


@checks("year", "trend_value", "life", "risk", "convention")
def test_other_climates(station, command, tmp_path):
    warming = pd.Series(np.linspace(0, 1, 20), range(1980, 2000))
    fit = sev.fit_station(RECORD, MODEL, trend=warming)
    flags = "--model", MODEL, "--trend", covariate_file(tmp_path, warming.to_numpy()), "--interval", "delta"
    warmer = station(RECORD, *flags, "--trend-value", 2, "--convention", "ari")
    assert levels(warmer)["value"][25] == pytest.approx(
        fit.return_level(25, at={"year": 1999, "trend": 2}, convention="ari").value
    )
    assert "extrapolation" in warmer["climate"]
    (life,) = station(RECORD, *flags, "--life", "1990:1999", "--risk", 0.2)["design_life_level"]
    assert life["value"] == pytest.approx(fit.design_life_level(0.2, range(1990, 2000)).value)

    moving = sev.fit_gev(MAXIMA, {"t": range(50)}, location="t").return_level(25, at={"t": 40})
    assert levels(station(MAXIMA, "--location", "t", "--year", 1990))["value"][25] == pytest.approx(moving.value)
    assert "no trend" in command("station", "record.csv", "--year", 1990)[2]
