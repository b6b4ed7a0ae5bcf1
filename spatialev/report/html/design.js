// The design table of a place: finding it among those that the page holds, showing it, and saving it as CSV.

const COLUMNS = ["level", "lower", "upper", "predictive_level"];
// The bits of a site's flags, as in table_lattice.py.
const [EXTRAPOLATED, BELOW_THRESHOLD] = [1, 2];

// The four nodes around a place, each with its site (or none), its position, and its weight in bilinear interpolation.
function nodesAround(lon, lat) {
  const [x, y] = [along(tables.grid.lon, lon), along(tables.grid.lat, lat)];
  const centre = (axis, index) => axis.first + index * axis.step;
  return [0, 1, 2, 3].map((corner) => {
    const [column, row] = [Math.floor(x) + (corner & 1), Math.floor(y) + (corner >> 1)];
    return {
      site: tables.ofCells[cellOf(tables.grid, column, row)] ?? -1,
      at: [centre(tables.grid.lon, column), centre(tables.grid.lat, row)],
      weight: (1 - Math.abs(x - column)) * (1 - Math.abs(y - row)),
    };
  });
}

const gaugeNode = (k) => ({ site: tables.ofStations[k], at: [stations.lon[k], stations.lat[k]] });
const tableOf = ({ site, at }) => (site < 0 ? null : { at, logs: logsOf(site), flags: tables.flags[site] });

// The table between four nodes, with the most that any of its logs differs among them.
function interpolated(at, around, nearest) {
  const corners = around.map(({ site }) => logsOf(site));
  const byEntry = tables.mean.map((_, entry) => corners.map((logs) => logs[entry]));
  return {
    at,
    logs: byEntry.map((four) => four.reduce((sum, log, k) => sum + around[k].weight * log, 0)),
    flags: tables.flags[nearest.site],
    spread: Math.max(...byEntry.map((four) => Math.max(...four) - Math.min(...four))),
  };
}

// The table at a place, where interpolation is trusted. Elsewhere a click, which points only roughly, gets that of the
// nearest node or gauge. Typed degrees mean one site, so they get its own table all the same, marked as approximate.
function tableNear(at, isTyped) {
  const stepsTo = (node) => kmBetween(at, node.at) / (tables.grid.lat.step * KM_PER_DEGREE);
  const hasTable = ({ site }) => site >= 0;
  const around = nodesAround(...at).filter(hasTable);
  const gauges = stations.id.map((_, k) => gaugeNode(k)).filter((gauge) => hasTable(gauge) && stepsTo(gauge) < tables.peakSteps);
  const [nearest] = [...around, ...gauges].sort((a, b) => stepsTo(a) - stepsTo(b));
  if (!nearest) return null;
  const isAtGauge = gauges.includes(nearest) && stepsTo(nearest) < tables.gaugeSteps;
  if (around.length < 4 || isAtGauge) return tableOf(nearest);

  const table = interpolated(at, around, nearest);
  if (!gauges.length && table.spread < tables.mostSpread) return table;
  return isTyped && tables.misses ? { ...table, isApproximate: true } : tableOf(nearest);
}

const isIntensity = () => choice("quantity") === "intensity";
// The tables of rain on fixed days are followed by those of sliding windows.
const windowNumber = () => Number(choice("window") === "sliding");
const tableUnits = () => (isIntensity() ? `${unitsName()}/h` : unitsName());

function quantityName() {
  if (!isRain) return study.units ? `Level in ${study.units}` : "Level";
  const units = isInInches() ? "inches" : "mm";
  return isIntensity() ? `Intensity in ${units} an hour` : `Depth in ${units}`;
}

// For each duration, the columns by name, each with a value for each period, in the units that are chosen.
function rowsOf({ logs }) {
  const { hours, periods } = tables;
  return hours.map((length, duration) => {
    const factor = inUnits(1) / (isIntensity() ? length : 1);
    const valuesOf = (column) => {
      const first = ((windowNumber() * COLUMNS.length + column) * hours.length + duration) * periods.length;
      return logs.slice(first, first + periods.length).map((log) => factor * Math.exp(log));
    };
    return Object.fromEntries(COLUMNS.map((name, column) => [name, valuesOf(column)]));
  });
}

function tableElement(id, rows, cellOf) {
  const heading = (text, scope) => Object.assign(element("th", text), { scope });
  const periods = tables.periods.map((period) => heading(`${period.toLocaleString("en")} years`, "col"));
  const body = rows.map((row, duration) =>
    element("tr", "", heading(tables.durations[duration], "row"), ...tables.periods.map((_, k) => cellOf(row, k))),
  );
  const head = element("thead", "", element("tr", "", heading("Duration", "col"), ...periods));
  const table = Object.assign(element("table", "", head, element("tbody", "", ...body)), { id, className: "design" });
  return Object.assign(element("div", "", table), { className: "scroll", tabIndex: 0 });
}

// The command that gives the exact table at a place, as the reader has chosen to see it.
function commandFor([lon, lat]) {
  const flags = [windowNumber() && " --window sliding", isInInches() && " --units in", isIntensity() && " --intensity"];
  return `spatialev design STUDY --lon ${wrapped(lon, 0).toFixed(4)} --lat ${lat.toFixed(4)}${flags.filter(Boolean).join("")}`;
}

function remarksOn(table, asked) {
  const remarks = [];
  const km = kmBetween(asked, table.at);
  if (table.isApproximate) {
    const percent = (share) => `${Math.ceil(100 * share)}%`;
    remarks.push(
      `Approximate: this table is interpolated between points ${(tables.grid.lat.step * KM_PER_DEGREE).toFixed(0)} km apart. ` +
        `In trials, 19 in 20 such tables were right to ${percent(tables.misses.usual)}, and the worst to ` +
        `${percent(tables.misses.worst)}. They are least sure among mountains and beside gauges. For the exact one: ${commandFor(asked)}`,
    );
  } else if (km > 0.02) {
    remarks.push(
      `This is the nearest point for which the report holds a table, ${km.toFixed(km < 10 ? 1 : 0)} km from the one ` +
        `you chose. Among mountains that can matter. For exactly yours: ${commandFor(asked)}`,
    );
  }
  if (table.flags & EXTRAPOLATED) {
    remarks.push("Extrapolated: the terrain or a covariate here is beyond those of the gauges around.");
  }
  if (table.flags & BELOW_THRESHOLD) {
    remarks.push(`The ${tables.periods[0]}-year level lies below the nearest gauge's threshold, and is an extrapolation.`);
  }
  return remarks.map((text) => Object.assign(element("p", text), { className: "remark" }));
}

// The station's own curve, if it has one at the periods of the table.
function ownCurve(station) {
  const curve = stations.curves?.[station];
  if (!curve || curve.includes(null) || windowNumber()) return [];
  const factor = inUnits(1) / (isIntensity() ? tables.hours[0] : 1);
  const values = tables.periods.map((_, k) => factor * curve[2 * k]);
  return [{ name: "this gauge's record alone", colour: "#555555", values }];
}

function chartsOf(rows, station) {
  const duration = byId("duration")?.selectedIndex ?? 0;
  const row = rows[duration];
  const others = [{ name: "predictive level", colour: "#d55e00", values: row.predictive_level }, ...ownCurve(station)];
  const byPeriod = frequencyChart(tables.periods, row, others, `${quantityName()}, ${tables.durations[duration]}`);
  if (rows.length === 1) return [byPeriod];
  return [durationChart(tables, rows.map(({ level }) => level), quantityName()), byPeriod];
}

// Show a table, which is for the place that was asked for or one near it, and for the station of this index if any.
function showDesign(table, asked, station) {
  byId("design").hidden = !table;
  if (!table) return;
  const rows = rowsOf(table);
  const { season, window: windows, years, climate, convention } = tables.descriptions[windowNumber()];
  const withInterval = (row, k) =>
    element("td", "", element("b", number(row.level[k])), element("small", `${number(row.lower[k])}–${number(row.upper[k])}`));
  byId("design-title").textContent = `${table.isApproximate ? "Approximate design" : "Design"} table at ${positionName(...table.at)}`;
  byId("design-tables").replaceChildren(
    ...remarksOn(table, asked),
    element("h3", `${quantityName()} by return period, with 95% intervals`),
    tableElement("levels", rows, withInterval),
    note(`Records of ${years}, ${season}; ${climate}. Windows: ${windows}. Return periods by ${convention}.`),
    element("h3", "Predictive level, the one to design for"),
    tableElement("predictive", rows, (row, k) => element("td", number(row.predictive_level[k]))),
  );
  byId("charts").replaceChildren(...chartsOf(rows, station));
  byId("download").onclick = () => download(table, station);
}

// As in data/write.py, an apostrophe keeps a spreadsheet from running a text as a formula.
function csvCell(value) {
  if (typeof value !== "string") return value;
  const text = /^(\s*[=+\-@]|['\t\r\n])/.test(value) ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// But for the last, its columns are among those of spatialev design --out.
function download(table, station) {
  const [lon, lat] = [wrapped(table.at[0], 0), table.at[1]].map((degrees) => Number(degrees.toFixed(5)));
  const description = { ...tables.descriptions[windowNumber()], units: tableUnits() };
  const lines = [["site", "duration_hours", "period", "lon", "lat", ...COLUMNS, "extrapolated", ...Object.keys(description), "approximate"]];
  const truth = (value) => (value ? "True" : "False");
  rowsOf(table).forEach((row, duration) => {
    tables.periods.forEach((period, k) => {
      const where = [stations.id[station] ?? 0, Number(tables.hours[duration].toPrecision(12)), period, lon, lat];
      const values = COLUMNS.map((name) => Number(row[name][k].toPrecision(4)));
      lines.push([...where, ...values, truth(table.flags & EXTRAPOLATED), ...Object.values(description), truth(table.isApproximate)]);
    });
  });
  const text = lines.map((line) => `${line.map(csvCell).join(",")}\n`).join("");
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  Object.assign(element("a", ""), { href, download: `design_lat${lat}_lon${lon}.csv` }).click();
}
