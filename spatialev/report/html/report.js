"use strict";
// Names reach the page only through textContent, so they stay text.
const byId = (id) => document.getElementById(id);
const study = JSON.parse(byId("payload").textContent);
const { grid, layers, stations } = study;
const Z95 = 1.959964;

function element(tag, text, ...children) {
  const made = document.createElement(tag);
  made.textContent = text;
  made.append(...children);
  return made;
}

// Tables

function sortBy(header) {
  const rising = header.getAttribute("aria-sort") !== "ascending";
  for (const other of header.parentNode.children) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", rising ? "ascending" : "descending");
  const body = header.closest("table").tBodies[0];
  const cell = (row) => row.cells[header.cellIndex];
  const unkeyed = (row) => Number(cell(row).dataset.key === undefined);
  const compare = (a, b) =>
    unkeyed(a)
      ? cell(a).textContent.localeCompare(cell(b).textContent, "en", { numeric: true })
      : cell(a).dataset.key - cell(b).dataset.key;
  body.append(...[...body.rows].sort((a, b) => unkeyed(a) - unkeyed(b) || (rising ? 1 : -1) * compare(a, b)));
}

for (const header of document.querySelectorAll(".sortable th")) header.onclick = () => sortBy(header);

// Layers

async function unpack(layer) {
  const packed = Uint8Array.from(atob(layer.data), (character) => character.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 2;
  layer.values = new Float32Array(count);
  for (let k = 0, steps = 0; k < count; k++) {
    steps = (steps + bytes[k] + 256 * bytes[count + k]) & 0xffff;
    layer.values[k] = steps ? Math.exp(layer.low + (steps - 1) * layer.step) : NaN;
  }
}

function significance() {
  return {
    title: "whether the change at each point differs from none",
    units: "Two-sided tests, point by point. With so many, some land is marked by chance alone.",
    values: layers.ratio.values.map((ratio, k) => Math.log(ratio) / layers.log_ratio_rmspe.values[k]),
    limits: [-2.575829, -Z95, Z95, 2.575829],
    names: ["lower, 1%", "lower, 5%", "not significant", "higher, 5%", "higher, 1%"],
    colours: ["#8c510a", "#dfc27d", "#e0e0e0", "#80cdc1", "#01665e"],
  };
}

function picture(layer) {
  const [width, height] = [grid.lon.size, grid.lat.size];
  const palette = layer.colours.map((hex) => [...[1, 3, 5].map((k) => parseInt(hex.slice(k, k + 2), 16)), 255]);
  const pixels = new ImageData(width, height);
  layer.values.forEach((value, k) => {
    if (Number.isNaN(value)) return;
    let rank = 0;
    while (value >= layer.limits[rank]) rank++;
    pixels.data.set(palette[rank], 4 * ((height - 1 - Math.floor(k / width)) * width + (k % width)));
  });
  const image = Object.assign(document.createElement("canvas"), { width, height });
  image.getContext("2d").putImageData(pixels, 0, 0);
  return image;
}

let shown;

function showLayer(name) {
  shown = layers[name];
  shown.picture ??= picture(shown);
  for (const button of byId("layers").children) button.setAttribute("aria-pressed", button.value === name);
  byId("layer-title").textContent = shown.title;
  byId("units").textContent = shown.units;
  byId("legend").className = shown.names ? "" : "limits";
  const keys = shown.colours.map((colour, k) => {
    const key = element("div", "", element("span", (shown.names ?? shown.labels)[k] ?? ""));
    key.style.color = colour;
    return key;
  });
  byId("legend").replaceChildren(...keys);
  draw();
}

// The map: longitude and latitude, with degrees of longitude as long as they are in the middle of the land.

const canvas = byId("map");
const [west, south, east, north] = study.bounds;
const squeeze = Math.cos(((south + north) / 2) * (Math.PI / 180));
const view = { lon: (west + east) / 2, lat: (south + north) / 2, zoom: 1 };
let chosen = null;

const perDegree = () =>
  0.94 * view.zoom * Math.min(canvas.clientWidth / ((east - west) * squeeze), canvas.clientHeight / (north - south));

function projection() {
  const [scale, x, y] = [perDegree(), canvas.clientWidth / 2, canvas.clientHeight / 2];
  return (lon, lat) => [x + (lon - view.lon) * squeeze * scale, y - (lat - view.lat) * scale];
}

const placeAt = (x, y) => [
  view.lon + (x - canvas.clientWidth / 2) / (squeeze * perDegree()),
  view.lat - (y - canvas.clientHeight / 2) / perDegree(),
];

// Dots grow with the room that each station has, and a click beside one reads the map instead.
const dotRadius = () =>
  Math.min(4, Math.max(0.6, (0.07 * view.zoom * canvas.clientWidth) / Math.sqrt(stations.id.length)));

function draw() {
  if (!shown) return;
  const pen = canvas.getContext("2d");
  const project = projection();
  [canvas.width, canvas.height] = [canvas.clientWidth * devicePixelRatio, canvas.clientHeight * devicePixelRatio];
  pen.scale(devicePixelRatio, devicePixelRatio);
  const edge = (axis, cells) => axis.first + (cells - 0.5) * axis.step;
  const [left, top] = project(edge(grid.lon, 0), edge(grid.lat, grid.lat.size));
  const [right, bottom] = project(edge(grid.lon, grid.lon.size), edge(grid.lat, 0));
  pen.imageSmoothingEnabled = false;
  pen.drawImage(shown.picture, left, top, right - left, bottom - top);

  function stroke(colour, width, trace) {
    pen.beginPath();
    trace();
    Object.assign(pen, { strokeStyle: colour, lineWidth: width }).stroke();
  }
  const along = (lines) => () => {
    for (const line of lines) {
      for (let k = 0; k < line.length; k += 2) pen[k ? "lineTo" : "moveTo"](...project(line[k], line[k + 1]));
    }
  };
  const circle = (x, y, radius) => (pen.moveTo(x + radius, y), pen.arc(x, y, radius, 0, 2 * Math.PI));
  stroke("#333", 0.5, along(study.borders));
  if (byId("show-regions").checked) {
    Object.assign(pen, { font: "bold 14px system-ui", textAlign: "center", fillStyle: "#b03a00" });
    for (const region of study.regions) {
      stroke("#d55e00", 1.2, along(region.lines));
      Object.assign(pen, { strokeStyle: "white", lineWidth: 3 }).strokeText(region.name, ...project(...region.at));
      pen.fillText(region.name, ...project(...region.at));
    }
  }
  if (byId("show-stations").checked) {
    const r = dotRadius();
    const each = (mapped, mark) => () =>
      stations.id.forEach((_, k) => stations.mapped[k] === mapped && mark(...project(stations.lon[k], stations.lat[k])));
    stroke("white", r / 2, each(true, (x, y) => circle(x, y, r)));
    Object.assign(pen, { fillStyle: "#222" }).fill();
    const cross = (x, y) => [r, -r].forEach((d) => (pen.moveTo(x - r, y - d), pen.lineTo(x + r, y + d)));
    stroke("#b03a00", Math.max(0.8, r / 2), each(false, cross));
  }
  if (chosen) for (const [colour, width] of [["white", 5], ["#d55e00", 2.5]]) stroke(colour, width, () => circle(...project(...chosen), 8));
}

function pan(dx, dy) {
  const [lon, lat] = placeAt(canvas.clientWidth / 2 - dx, canvas.clientHeight / 2 - dy);
  view.lon = Math.min(east, Math.max(west, lon));
  view.lat = Math.min(north, Math.max(south, lat));
  draw();
}

function zoom(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
  const held = placeAt(x, y);
  view.zoom = Math.min(200, Math.max(1, view.zoom * factor));
  const [movedX, movedY] = projection()(...held);
  pan(x - movedX, y - movedY);
}

// Values at a place

const number = (value) => Number(value.toPrecision(4)).toLocaleString("en", { maximumSignificantDigits: 4 });
const amount = (value) => `${number(value)} ${study.units}`.trim();
const percent = (log) => `${log < 0 ? "" : "+"}${(100 * Math.expm1(log)).toFixed(1)}%`;
const change = (log, se) => `${percent(log)} (${percent(log - Z95 * se)} to ${percent(log + Z95 * se)})`;
const within = (value, lower, upper) => `${amount(value)} (${number(lower)} to ${number(upper)})`;
const levelName = `${study.period}-year level`;

function facts(id, pairs) {
  const items = pairs.filter(([, text]) => text).flatMap(([name, text]) => [element("dt", name), element("dd", text)]);
  return Object.assign(element("dl", "", ...items), { id });
}

function atPoint(lon, lat) {
  const [column, row] = [[lon, grid.lon], [lat, grid.lat]].map(([value, axis]) => {
    const index = Math.round((value - axis.first) / axis.step);
    return index >= 0 && index < axis.size ? index : NaN;
  });
  const value = (name) => layers[name]?.values[row * grid.lon.size + column];
  const [level, error, ratio] = ["level", "log_level_rmspe", "ratio"].map(value);
  const title = element("h3", `Map at ${(((lon + 540) % 360) - 180).toFixed(3)}, ${lat.toFixed(3)}`);
  if (!level && !ratio) return [title, element("p", "Nothing is mapped here.")];
  return [title, facts("point", [
    [levelName, level && within(level, level * Math.exp(-Z95 * error), level * Math.exp(Z95 * error))],
    ["Predictive level", level && amount(value("predictive_level"))],
    ["Extrapolated", value("extrapolated") > 1.5 && "the terrain or a covariate is beyond those of the gauges around"],
    ["Change", ratio && change(Math.log(ratio), value("log_ratio_rmspe"))],
    ["For each unit", value("ratio_per_unit") && change(Math.log(value("ratio_per_unit")), value("log_ratio_per_unit_rmspe"))],
  ])];
}

function curve(numbers) {
  function shape(tag, attributes, text = "") {
    const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    return Object.assign(made, { textContent: text });
  }
  const { periods } = stations;
  const side = (z) => periods.map((_, k) => numbers[2 * k] + z * numbers[2 * k + 1]);
  const [low, high] = [Math.min(...side(-Z95)), Math.max(...side(Z95))];
  const x = (period) => 42 + (265 * Math.log(period / periods[0])) / Math.log(periods.at(-1) / periods[0]);
  const y = (level) => 150 - (140 * (level - low)) / (high - low);
  const points = (levels) => levels.map((level, k) => `${x(periods[k])},${y(level)}`);
  const rough = (high - low) / 5;
  const tick = [1, 2, 5, 10].map((step) => step * 10 ** Math.floor(Math.log10(rough))).find((step) => step >= rough);
  const figure = shape("svg", { viewBox: "0 0 320 185", role: "img", "aria-label": "Return levels with their 95% band" });
  for (let level = Math.ceil(low / tick) * tick; level <= high; level += tick) {
    figure.append(
      shape("line", { x1: 42, x2: 307, y1: y(level), y2: y(level), stroke: "#d9dee4" }),
      shape("text", { x: 38, y: y(level) + 4, "text-anchor": "end" }, number(level)),
    );
  }
  figure.append(
    shape("polygon", { points: [...points(side(-Z95)), ...points(side(Z95)).reverse()].join(" "), fill: "#0072b230" }),
    shape("polyline", { points: points(side(0)).join(" "), fill: "none", stroke: "#0072b2", "stroke-width": 2 }),
    ...periods.map((period) => shape("text", { x: x(period), y: 165, "text-anchor": "middle" }, period)),
    shape("text", { x: 175, y: 181, "text-anchor": "middle" }, "return period in years"),
  );
  return figure;
}

function atStation(k) {
  const own = (name) => stations[name]?.[k] ?? null;
  const [level, se, log, pooled] = ["level", "level_se", "log_ratio", "pooled_level"].map(own);
  const pooledReach = (Z95 * own("pooled_level_se")) / pooled;
  const parts = [element("h3", `${own("id")} ${own("name")}`.trim()), facts("station", [
    ["Study", own("study")],
    ["Status", own("status").replaceAll("_", " ")],
    ["Reason", own("reason")],
    ["Years observed", own("years_observed")?.toFixed(1)],
    ["Note", own("note")],
    [levelName, level !== null && (se === null ? amount(level) : within(level, level - Z95 * se, level + Z95 * se))],
    ["Pooled level", pooled !== null && within(pooled, pooled * Math.exp(-pooledReach), pooled * Math.exp(pooledReach))],
    ["Change", log !== null && own("log_ratio_se") && change(log, own("log_ratio_se"))],
    ["Exceedances", own("threshold") !== null && `${own("n_exceedances")} above ${amount(own("threshold"))}`],
  ])];
  return own("curves") && !own("curves").includes(null) ? [...parts, curve(own("curves"))] : parts;
}

function choose(lon, lat, station = -1) {
  chosen = [lon, lat];
  byId("details").replaceChildren(...(station < 0 ? [] : atStation(station)), ...atPoint(lon, lat));
  draw();
}

const chooseStation = (k) => choose(stations.lon[k], stations.lat[k], k);

function pick(x, y) {
  const project = projection();
  let [nearest, least] = [-1, byId("show-stations").checked ? 2.5 * dotRadius() + 1 : -1];
  stations.id.forEach((_, k) => {
    const [ownX, ownY] = project(stations.lon[k], stations.lat[k]);
    const distance = Math.hypot(ownX - x, ownY - y);
    if (distance < least) [nearest, least] = [k, distance];
  });
  if (nearest < 0) choose(...placeAt(x, y));
  else chooseStation(nearest);
}

function find(query) {
  const text = query.trim().toLowerCase();
  const degrees = text.match(/^(-?\d+(?:\.\d*)?)\s*[,;\s]\s*(-?\d+(?:\.\d*)?)$/);
  let k = stations.id.findIndex((id) => id.toLowerCase() === text);
  if (k < 0 && !degrees) k = stations.id.findIndex((id, n) => `${id} ${stations.name[n]}`.toLowerCase().includes(text));
  if (k >= 0) chooseStation(k);
  else if (degrees) choose(((Number(degrees[1]) - study.centre + 540) % 360) + study.centre - 180, Number(degrees[2]));
  else return byId("details").replaceChildren(element("p", `No station matches ${query}.`));
  if (view.zoom > 1) [view.lon, view.lat] = chosen;
  pan(0, 0);
}

// Mouse, touch and keys

const pointers = new Map();
let travelled = 0;

canvas.onpointerdown = (event) => {
  canvas.setPointerCapture(event.pointerId);
  travelled = pointers.size ? Infinity : 0;
  pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
};
canvas.onpointermove = (event) => {
  const [before, now] = [pointers.get(event.pointerId), [event.offsetX, event.offsetY]];
  if (!before) return;
  const other = [...pointers.values()].find((each) => each !== before);
  const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
  pointers.set(event.pointerId, now);
  travelled += apart(now, before);
  if (other) zoom(apart(now, other) / (apart(before, other) || 1), ...other);
  else pan(now[0] - before[0], now[1] - before[1]);
};
canvas.onpointerup = (event) => pointers.delete(event.pointerId) && travelled < 6 && pick(event.offsetX, event.offsetY);
canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
canvas.onwheel = (event) => {
  event.preventDefault();
  zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
};
canvas.onkeydown = (event) => {
  const action = {
    ArrowLeft: () => pan(40, 0),
    ArrowRight: () => pan(-40, 0),
    ArrowUp: () => pan(0, 40),
    ArrowDown: () => pan(0, -40),
    "+": () => zoom(1.5),
    "-": () => zoom(1 / 1.5),
    Enter: () => pick(canvas.clientWidth / 2, canvas.clientHeight / 2),
  }[event.key];
  if (action) event.preventDefault();
  action?.();
};
byId("zoom-in").onclick = () => zoom(2);
byId("zoom-out").onclick = () => zoom(0.5);
byId("zoom-all").onclick = () => (Object.assign(view, { lon: (west + east) / 2, lat: (south + north) / 2, zoom: 1 }), draw());
byId("show-stations").onchange = byId("show-regions").onchange = draw;
byId("show-stations").checked = true;
byId("search").onsubmit = (event) => (event.preventDefault(), find(byId("query").value));
new ResizeObserver(draw).observe(canvas);

Promise.all(Object.values(layers).map(unpack)).then(() => {
  layers.significance = significance();
  const names = {
    level: "Return level",
    log_level_rmspe: "Its error",
    predictive_level: "Predictive level",
    extrapolated: "Extrapolated",
    ratio: "Ratio",
    log_ratio_rmspe: "Error of the ratio",
    ratio_per_unit: "Ratio per unit",
    log_ratio_per_unit_rmspe: "Error per unit",
    significance: "Significance",
  };
  const offered = Object.keys(names).filter((name) => name in layers);
  for (const name of offered) {
    byId("layers").append(Object.assign(element("button", names[name]), { value: name, onclick: () => showLayer(name) }));
  }
  showLayer(offered[0]);
});
