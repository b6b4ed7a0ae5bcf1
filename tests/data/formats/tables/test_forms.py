"""One simulated record in random combinations of forms: it is read rightly or refused, and never misread."""

import numpy as np
import pandas as pd
import pytest

import spatialev as sev

DAYS = pd.date_range("1967-01-01", "1968-12-31")
# Station, date, rain, year, month and day.
LANGUAGES = [
    ("station", "date", "rain", "year", "month", "day"),
    ("Station", "Datum", "Niederschlag", "Jahr", "Monat", "Tag"),
    ("Poste", "Date", "Précipitations", "Année", "Mois", "Jour"),
    ("Estación", "Fecha", "Lluvia", "Año", "Mes", "Día"),
    ("Estação", "Data", "Chuva", "Ano", "Mês", "Dia"),
    ("Станция", "Дата", "Осадки", "Год", "Месяц", "День"),
    ("站号", "日期", "降水量", "年", "月", "日"),
]
MONTHS = [
    "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
    "janv. févr. mars avril mai juin juil. août sept. oct. nov. déc.",
]
DATE_FORMATS = ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%y", "%d/%m/%y"]
SHAPES = ["long", "parts", "month rows", "day rows", "hourly", "bare"]


class Form:
    """A random way to write the record."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.shape = SHAPES[seed % len(SHAPES)]
        self.words = self.pick(LANGUAGES)
        self.delimiter = self.pick([",", ";", "\t", "|", " "])
        self.mark = self.pick([".", "," if self.delimiter != "," else "."])
        self.missing = self.pick(["NA", "-999", "-99.9"] + [""] * (self.delimiter != " "))
        self.units_at = self.pick(["header", "row", "title", "option"])
        if self.shape not in ("long", "parts", "hourly") or self.delimiter == " ":
            self.units_at = self.pick(["title", "option"])
        self.record = pd.Series((random.random(len(DAYS)) < 0.4) * random.exponential(8, len(DAYS)), DAYS).round(1)
        self.record.iloc[random.integers(1, len(DAYS) - 1, 5)] = np.nan

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def number(self, value):
        return self.missing if np.isnan(value) else f"{value:.1f}".replace(".", self.mark)

    def by_time(self, values):
        """The header and the rows of a table with a row for each time."""
        station, date, rain, *parts = self.words
        if self.shape == "parts" or (self.shape == "bare" and self.pick([True, False])):
            columns = dict(zip(parts, (values.index.year, values.index.month, values.index.day), strict=True))
        else:
            columns = {date: values.index.strftime(self.pick(DATE_FORMATS))}
        if self.shape == "hourly":
            columns["hour"] = values.index.hour + self.pick([0, 6])
        if self.pick([True, False]):
            columns = {station: self.pick(["G1", "G1\N{NO-BREAK SPACE}"])} | columns
        rain += " (mm)" * (self.units_at == "header")
        if self.pick([True, False]):
            columns["tmax"] = [self.number(each) for each in self.random.normal(10, 8, len(values))]
        table = pd.DataFrame(columns | {rain: [self.number(each) for each in values]})
        if self.shape in ("long", "parts"):
            self.qualify(table, rain)
        units_row = [[{rain: "mm"}.get(name, "-") for name in table]] * (self.units_at == "row")
        return [list(table)] * (self.shape != "bare") + units_row + table.astype(str).to_numpy().tolist()

    def qualify(self, table, rain):
        """Perhaps put a wrong value on some days, and a column that says so."""
        name, good, bad = self.pick(
            [
                (None, "", ""),
                ("quality", "good", "suspect"),
                ("Flag", "0", "X7"),
                ("QC", "1", "0"),
                ("period", "1", "2"),
            ]
        )
        if name is None:
            return
        rows = self.random.integers(2, len(table) - 1, 4)
        table[name] = good
        table.loc[rows, [rain, name]] = [self.number(177.0), bad]
        self.record.iloc[np.r_[rows, rows - (name == "period")]] = np.nan

    def rows(self):
        _, _, _, year, month, day = self.words
        cells = self.record.map(self.number)
        filler = self.pick([self.missing, "0"])
        if self.shape == "month rows":
            grid = cells.groupby([DAYS.year, DAYS.month, DAYS.day]).first().unstack(fill_value=filler)
            header = [year, month, *map(str, range(1, 32))]
            return [header] * self.pick([0, 1]) + grid.reset_index().astype(str).to_numpy().tolist()
        if self.shape == "day rows":
            grid = cells.groupby([DAYS.year, DAYS.day, DAYS.month]).first().unstack(fill_value=filler)
            header = [year, day, *self.pick(MONTHS).split()]
            return [header, *grid.reset_index().astype(str).to_numpy().tolist()]
        if self.shape != "hourly":
            return self.by_time(self.record.copy())
        quarters = self.record.reindex(pd.date_range(DAYS[0], periods=4 * len(DAYS), freq="6h"), fill_value=0)
        return self.by_time(quarters)

    def text(self):
        rows = self.rows()
        titles = [
            each
            for each in ("Issued on a date, at some time", "Latitude: 12 30 S", "Longitude: 3.5")
            if self.pick([0, 1])
        ]
        titles += ["Daily rainfall (mm)"] * (self.units_at == "title")
        total = ["Total", *["12"] * (len(rows[-1]) - 1)]
        below = [
            each
            for each in (self.delimiter.join(total), "M = missing, T = trace, E = estimated; see the notes, page two")
            if self.pick([0, 1])
        ]
        return self.pick(["\n", "\r\n"]).join([*titles, *map(self.delimiter.join, rows), *below, ""])


def outcome(seed, path):
    """Whether the form is read; it fails if it is misread."""
    form = Form(seed)
    path.write_bytes(form.text().encode(form.pick(["utf-8", "utf-8-sig", "utf-16"])))
    try:
        rain = sev.read(path, units="mm" if form.units_at == "option" else None)
    except sev.InputError as error:
        return str(error)
    assert (rain.units, rain["station"].values.tolist()) in (("mm", ["G1"]), ("mm", [path.stem])), seed
    pd.testing.assert_series_equal(
        rain[0].to_series().dropna(),
        form.record.dropna(),
        check_names=False,
        check_freq=False,
        check_index_type=False,
        obj=f"form {seed}",
    )
    return ""


@pytest.mark.parametrize("shape", SHAPES)
def test_any_form_gives_the_record_or_is_refused(tmp_path, shape):
    refusals = [outcome(seed, tmp_path / "gauge.txt") for seed in range(SHAPES.index(shape), 300, len(SHAPES))]
    # Only flags that could mean anything are a reason.
    assert [each for each in refusals if each and "not understood" not in each] == []
    assert refusals.count("") > len(refusals) / 3
