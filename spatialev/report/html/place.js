// The place that the reader chooses, by a click or a search, and what is said of it beside the map.

let chosen = null;

const amount = (value) => `${number(inUnits(value))} ${unitsName()}`.trim();
const within = (value, lower, upper) => `${amount(value)} (${number(inUnits(lower))} to ${number(inUnits(upper))})`;
const withinLog = (value, error) => within(value, value * Math.exp(-Z95 * error), value * Math.exp(Z95 * error));
const levelName = `${study.period}-year level`;

function change(log, se) {
  // As in the regional table, a tenth of a percent is shown only where the error supports it.
  const digits = { style: "percent", signDisplay: "exceptZero", maximumFractionDigits: se < 0.03 ? 1 : 0 };
  const [value, lower, upper] = [0, -Z95, Z95].map((z) => Math.expm1(log + z * se).toLocaleString("en", digits));
  return `${value} (${lower} to ${upper})${Math.abs(log) > Z95 * se ? "" : ", not significant"}`;
}

function positionName(lon, lat) {
  const degrees = (value, negative, positive) => `${Math.abs(value).toFixed(4)}°${value < 0 ? negative : positive}`;
  return `${degrees(lat, "S", "N")}, ${degrees(wrapped(lon, 0), "W", "E")}`;
}

function facts(id, pairs) {
  const items = pairs.filter(([, text]) => text).flatMap(([name, text]) => [element("dt", name), element("dd", text)]);
  return Object.assign(element("dl", "", ...items), { id });
}

// The mapped level and its limits and predictive level, from the place's table if it has one, or else from its cell.
function levelsAt(valueOf, table) {
  if (table) {
    const entry = (byId("duration")?.dataset.mapped ?? 0) * tables.periods.length + tables.periods.indexOf(study.period);
    const perColumn = tables.hours.length * tables.periods.length;
    const [level, lower, upper, predictive] = COLUMNS.map((_, column) =>
      Math.exp(table.logs[(windowNumber() * COLUMNS.length + column) * perColumn + entry]),
    );
    const windows = choice("window") && (windowNumber() ? "sliding, unlike the map's" : "fixed days");
    return [
      [levelName, within(level, lower, upper)],
      ["Predictive level", amount(predictive)],
      ["Windows", windows],
      ["Accuracy", table.isApproximate && "approximate, as the design table explains"],
    ];
  }
  if (!valueOf("level")) return [];
  return [
    [levelName, withinLog(valueOf("level"), valueOf("log_level_rmspe"))],
    ["Predictive level", amount(valueOf("predictive_level"))],
  ];
}

function atPoint([lon, lat], table) {
  const valueOf = (name) => layers[name]?.values[cellAt(grid, lon, lat)];
  const changeOf = (name) => valueOf(name) && change(Math.log(valueOf(name)), valueOf(layers[name].errors));
  const list = facts("point", [
    ...levelsAt(valueOf, table),
    ["Change", changeOf("ratio")],
    ["For each unit", changeOf("ratio_per_unit")],
  ]);
  const title = element("h3", `Map at ${positionName(lon, lat)}`);
  if (!list.children.length) return [title, element("p", "Nothing is mapped here.")];
  const link = Object.assign(element("a", "The whole design table"), { href: "#design" });
  return [title, list, ...(table ? [element("p", "", link)] : [])];
}

function atStation(k) {
  const own = (name) => stations[name]?.[k] ?? null;
  const [level, se, log] = ["level", "level_se", "log_ratio"].map(own);
  return [element("h3", `${own("id")} ${own("name")}`.trim()), facts("station", [
    ["Study", own("study")],
    ["Status", own("status").replaceAll("_", " ")],
    ["Reason", own("reason")],
    ["Years observed", own("years_observed")?.toFixed(1)],
    ["Note", own("note")],
    [`Own ${levelName}${windowNumber() ? ", fixed days" : ""}`, level !== null && (se === null ? amount(level) : within(level, level - Z95 * se, level + Z95 * se))],
    ["Own change", log !== null && own("log_ratio_se") && change(log, own("log_ratio_se"))],
    ["Exceedances", own("threshold") !== null && `${own("n_exceedances")} above ${amount(own("threshold"))}`],
  ])];
}

// For a study without design tables, the station's own return levels with their band.
function stationChart(k) {
  const curve = stations.curves?.[k];
  if (tables || !curve || curve.includes(null)) return [];
  const side = (z) => stations.periods.map((_, n) => inUnits(curve[2 * n] + z * curve[2 * n + 1]));
  return [frequencyChart(stations.periods, { level: side(0), lower: side(-Z95), upper: side(Z95) }, [], quantityName())];
}

function showChosen() {
  if (!chosen) return;
  const { at, station, isTyped } = chosen;
  const table = tables && (station >= 0 ? tableOf(gaugeNode(station)) : tableNear(at, isTyped));
  marked = table?.at ?? at;
  const ofStation = station >= 0 ? [...atStation(station), ...stationChart(station)] : [];
  byId("details").replaceChildren(...ofStation, ...atPoint(marked, table));
  if (tables) showDesign(table, at, station);
  draw();
}

function choose(at, { station = -1, isTyped = false } = {}) {
  chosen = { at, station, isTyped };
  showChosen();
}

const chooseStation = (k) => choose([stations.lon[k], stations.lat[k]], { station: k });

function pick(x, y) {
  const project = projection();
  let [nearest, least] = [-1, byId("show-stations").checked ? 2.5 * dotRadius() + 1 : -1];
  stations.id.forEach((_, k) => {
    const [ownX, ownY] = project(stations.lon[k], stations.lat[k]);
    const distance = Math.hypot(ownX - x, ownY - y);
    if (distance < least) [nearest, least] = [k, distance];
  });
  if (nearest < 0) choose(placeAt(x, y));
  else chooseStation(nearest);
  // On a phone, the values lie under the map.
  if (byId("details").offsetTop > canvas.offsetParent.offsetTop + canvas.offsetHeight) {
    byId("point")?.scrollIntoView({ block: "nearest" });
  }
}

// The places that a text may mean, the likelier first: "40.01, -105.27" in either order, or "40.01°N 105.27°W".
function placesIn(text) {
  const degrees = String.raw`([-+]?\d+(?:\.\d*)?)\s*°?\s*([nsew]?)`;
  const parts = text.replaceAll("−", "-").match(new RegExp(String.raw`^\(?${degrees}(?:\s*[,;]\s*|\s+)${degrees}\)?$`));
  if (!parts) return null;
  const [first, second] = [1, 3].map((k) => ({ size: Number(parts[k]), side: parts[k + 1] }));
  const signed = ({ size, side }) => (side === "s" || side === "w" ? -Math.abs(size) : size);
  const mayBe = (lat, lon) => !/[ew]/.test(lat.side) && !/[ns]/.test(lon.side) && Math.abs(lat.size) <= 90 && Math.abs(lon.size) <= 360;
  const orders = [[first, second], [second, first]].filter(([lat, lon]) => mayBe(lat, lon));
  return orders.map(([lat, lon]) => [wrapped(signed(lon), study.centre), signed(lat)]);
}

// In lower case and without accents, which a keyboard may lack.
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

// A line on the other stations that a search has found.
function otherMatches(matches) {
  const names = matches.slice(0, 8).map((k) => `${stations.id[k]} ${stations.name[k]}`.trim());
  return note(`Also found: ${names.join("; ")}${matches.length > names.length ? "; and more" : ""}`);
}

function find(query) {
  const text = folded(query.trim());
  if (!text) return;
  const places = placesIn(text);
  const isMapped = ([lon, lat]) => Object.values(layers).some(({ values }) => values[cellAt(grid, lon, lat)]);
  const where = (isMatch) => [...stations.id.keys()].filter(isMatch);
  let matches = where((k) => folded(stations.id[k]) === text);
  if (!matches.length && !places) matches = where((k) => folded(`${stations.id[k]} ${stations.name[k]}`).includes(text));
  if (matches.length) {
    chooseStation(matches[0]);
    if (matches.length > 1) byId("details").append(otherMatches(matches.slice(1)));
  } else if (places?.length) {
    choose(places.find(isMapped) ?? places[0], { isTyped: true });
  } else {
    [chosen, marked] = [null, null];
    byId("details").replaceChildren(element("p", `No station matches ${query}. For any other place, give its degrees, as in 40.01, -105.27.`));
    if (tables) showDesign(null);
    return draw();
  }
  const [x, y] = projection()(...marked);
  const isInView = x > 0 && x < canvas.clientWidth && y > 0 && y < canvas.clientHeight;
  if (view.zoom > 1 || !isInView) [view.lon, view.lat] = marked;
  pan(0, 0);
}
