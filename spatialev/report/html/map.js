// The map: longitude and latitude, with degrees of longitude as long as they are in the middle of the land.

const canvas = byId("map");
const [west, south, east, north] = study.frame;
const squeeze = Math.cos(((south + north) / 2) * RADIANS);
const firstView = { lon: (west + east) / 2, lat: (south + north) / 2, zoom: 1 };
const view = { ...firstView };
// The frame has the shape of the first view, unless that is a thin strip.
byId("frame").style.setProperty("--aspect", Math.min(2, Math.max(0.7, ((east - west) * squeeze) / (north - south))));
// In pixels, of a label, with some room to spare.
const LETTER_WIDTH = 8;
let shownLayer = null;
let marked = null;

// Layers

const legendOf = (layer) => (isInInches() && layer.legends.in) || layer.legends.own;

// From what is stored to what a legend shows, for each kind of layer.
const asShown = { level: inUnits, change: (ratio) => 100 * (ratio - 1), error: (log) => 100 * log, flag: (code) => code - 1 };

function picture(layer) {
  const { limits, colours, faint } = legendOf(layer);
  const rgba = (hex) => [...[1, 3, 5].map((k) => parseInt(hex.slice(k, k + 2), 16)), 255];
  const [strong, pale] = [colours, faint ?? colours].map((palette) => palette.map(rgba));
  const errors = layers[layer.errors]?.values;
  const factor = layer.kind === "level" ? inUnits(1) : null;
  const [width, height] = [grid.lon.size, grid.lat.size];
  const pixels = new ImageData(width, height);
  layer.values.forEach((value, k) => {
    if (Number.isNaN(value)) return;
    const shown = factor ? factor * value : asShown[layer.kind](value);
    let rank = 0;
    while (shown >= limits[rank]) rank++;
    const isFaint = errors && Math.abs(Math.log(value)) <= Z95 * errors[k];
    const rowFromTop = height - 1 - Math.floor(k / width);
    pixels.data.set((isFaint ? pale : strong)[rank], 4 * (rowFromTop * width + (k % width)));
  });
  const image = Object.assign(document.createElement("canvas"), { width, height });
  image.getContext("2d").putImageData(pixels, 0, 0);
  return image;
}

function legendRow(name, colours, labels = []) {
  const keys = colours.map((colour, k) => {
    const key = element("div", "", element("span", labels[k] ?? ""));
    key.style.color = colour;
    return key;
  });
  const row = element("div", "", ...(name ? [element("p", name)] : []), ...keys);
  return Object.assign(row, { className: labels.length < colours.length ? "limits" : "" });
}

function showLayer(name) {
  const layer = layers[name];
  const { colours, faint, labels, label } = legendOf(layer);
  shownLayer = { name, picture: picture(layer) };
  for (const button of byId("layers").children) button.setAttribute("aria-pressed", button.value === name);
  byId("layer-title").textContent = layer.title;
  byId("layer-remark").textContent = `${label}. ${layer.remark}`;
  const rows = faint
    ? [legendRow("significant", colours), legendRow("not significant", faint, labels)]
    : [legendRow("", colours, labels)];
  byId("legend").replaceChildren(...rows);
  draw();
}

// Drawing

const perDegree = () =>
  view.zoom * Math.min(canvas.clientWidth / ((east - west) * squeeze), canvas.clientHeight / (north - south));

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
  Math.min(4, Math.max(0.6, (0.05 * view.zoom * canvas.clientWidth) / Math.sqrt(stations.id.length)));

function pathOf(lines, project) {
  const path = new Path2D();
  for (const line of lines) {
    for (let k = 0; k < line.length; k += 2) path[k ? "lineTo" : "moveTo"](...project(line[k], line[k + 1]));
  }
  return path;
}

const stroke = (pen, path, strokeStyle, lineWidth) => Object.assign(pen, { strokeStyle, lineWidth }).stroke(path);
const fill = (pen, path, fillStyle) => Object.assign(pen, { fillStyle }).fill(path, "evenodd");

function write(pen, text, x, y, colour) {
  Object.assign(pen, { font: "600 12px system-ui", textAlign: "center", lineJoin: "round" });
  Object.assign(pen, { strokeStyle: "white", lineWidth: 3 }).strokeText(text, x, y);
  Object.assign(pen, { fillStyle: colour }).fillText(text, x, y);
}

function drawLayer(pen, project) {
  const edge = (axis, cells) => axis.first + (cells - 0.5) * axis.step;
  const [left, top] = project(edge(grid.lon, 0), edge(grid.lat, grid.lat.size));
  const [right, bottom] = project(edge(grid.lon, grid.lon.size), edge(grid.lat, 0));
  pen.imageSmoothingEnabled = false;
  pen.drawImage(shownLayer.picture, left, top, right - left, bottom - top);
}

function drawRegions(pen, project) {
  for (const region of study.regions) stroke(pen, pathOf(region.lines, project), "#d55e00", 1.2);
  for (const region of study.regions) {
    const [x, y] = project(...region.at);
    // A place goes on several lines, and gives way to the region's short name until the view has room for it.
    const ofPlace = region.place.split(/(?<=,) | (?=and |\()/);
    const room = region.width * squeeze * perDegree();
    const lines = region.place && ofPlace.every((line) => LETTER_WIDTH * line.length < room) ? ofPlace : [region.name];
    lines.forEach((line, k) => write(pen, line, x, y + 13 * (k - (lines.length - 1) / 2), "#8a2d00"));
  }
}

function drawStations(pen, project) {
  const radius = dotRadius();
  const [dots, crosses] = [new Path2D(), new Path2D()];
  stations.mapped.forEach((isMapped, k) => {
    const [x, y] = project(stations.lon[k], stations.lat[k]);
    if (isMapped) {
      dots.moveTo(x + radius, y);
      dots.arc(x, y, radius, 0, 2 * Math.PI);
      return;
    }
    for (const rise of [radius, -radius]) {
      crosses.moveTo(x - radius, y - rise);
      crosses.lineTo(x + radius, y + rise);
    }
  });
  stroke(pen, dots, "white", radius / 2);
  Object.assign(pen, { fillStyle: "#222" }).fill(dots);
  stroke(pen, crosses, "#b03a00", Math.max(0.8, radius / 2));
}

// It holds from west to east in the middle of the view.
function drawScaleBar(pen) {
  const perKm = (perDegree() * squeeze) / (KM_PER_DEGREE * Math.cos(view.lat * RADIANS));
  const km = roundBelow(canvas.clientWidth / 5 / perKm);
  const [right, y] = [canvas.clientWidth - 14, canvas.clientHeight - 12];
  const bar = pathOf([[right - km * perKm, y, right, y]], (x, y) => [x, y]);
  stroke(pen, bar, "white", 6);
  stroke(pen, bar, "#222", 3);
  write(pen, `${km.toLocaleString("en")} km`, right - (km * perKm) / 2, y - 7, "#222");
}

function draw() {
  if (!shownLayer) return;
  const pen = canvas.getContext("2d");
  const project = projection();
  // Twice the dots of a plain screen, so that the map is sharp on paper too.
  const sharpness = Math.max(2, devicePixelRatio);
  [canvas.width, canvas.height] = [canvas.clientWidth * sharpness, canvas.clientHeight * sharpness];
  pen.scale(sharpness, sharpness);
  fill(pen, pathOf(study.land, project), "#d9d9d9");
  drawLayer(pen, project);
  stroke(pen, pathOf(study.innerLines, project), "#444", 0.5);
  stroke(pen, pathOf(study.mainLines, project), "#222", 0.7);
  if (byId("show-stations").checked) drawStations(pen, project);
  if (byId("show-regions")?.checked) drawRegions(pen, project);
  drawScaleBar(pen);
  if (marked) {
    const ring = new Path2D();
    ring.arc(...project(...marked), 8, 0, 2 * Math.PI);
    stroke(pen, ring, "white", 5);
    stroke(pen, ring, "#d55e00", 2.5);
  }
}

// Moving

function pan(dx, dy) {
  const [lon, lat] = placeAt(canvas.clientWidth / 2 - dx, canvas.clientHeight / 2 - dy);
  const [leastLon, leastLat, mostLon, mostLat] = study.bounds;
  view.lon = Math.min(mostLon, Math.max(leastLon, lon));
  view.lat = Math.min(mostLat, Math.max(leastLat, lat));
  // Until the map is enlarged, a finger scrolls the page past it.
  canvas.style.touchAction = view.zoom > 1 ? "none" : "pan-y";
  draw();
}

function zoom(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
  const held = placeAt(x, y);
  view.zoom = Math.min(200, Math.max(0.5, view.zoom * factor));
  const [movedX, movedY] = projection()(...held);
  pan(x - movedX, y - movedY);
}

function showAll() {
  Object.assign(view, firstView);
  pan(0, 0);
}

// Follow the mouse, fingers and keys. A click or a tap calls pick with its x and y.
function listenToMap(pick) {
  const pointers = new Map();
  const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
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
    pointers.set(event.pointerId, now);
    travelled += apart(now, before);
    if (other) zoom(apart(now, other) / (apart(before, other) || 1), ...other);
    else if (event.pointerType === "mouse" || view.zoom > 1) pan(now[0] - before[0], now[1] - before[1]);
  };
  canvas.onpointerup = (event) => {
    if (pointers.delete(event.pointerId) && travelled < 6) pick(event.offsetX, event.offsetY);
  };
  canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.onwheel = (event) => {
    // The wheel alone scrolls the page. A pinch on a touchpad comes as the wheel with Ctrl.
    if (!event.ctrlKey && !event.metaKey) return;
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
}
