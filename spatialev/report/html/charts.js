// Charts of design values, as SVG.

const CHART = { width: 460, height: 300, left: 52, right: 400, top: 12, bottom: 256 };
// Along viridis, without its palest end.
const CURVE_COLOURS = ["#b5de2b", "#6ece58", "#35b779", "#1f9e89", "#26828e", "#31688e", "#3e4989", "#482878", "#440154"];

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return Object.assign(made, { textContent: text });
}

// The largest of 1, 2 and 5 times a power of ten that is no more than a value.
function roundBelow(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [5, 2, 1].find((step) => step * power <= value * (1 + 1e-9));
}

function ticksBetween(low, high, isLog) {
  const ticks = [];
  if (isLog && high > 8 * low) {
    for (let tick = roundBelow(high); tick >= low; tick = roundBelow(0.99 * tick)) ticks.push(tick);
    return ticks;
  }
  const step = roundBelow((high - low) / 4);
  for (let k = Math.ceil(low / step); k * step <= high; k++) ticks.push(k * step);
  return ticks;
}

// An empty chart, with a log axis across that has these ticks, and an axis upward that holds these values.
// Returns it, and a function from values at those ticks to the points of a line.
function chart({ across, acrossLabels, acrossTitle, values, title, isLog }) {
  const { width, height, left, right, top, bottom } = CHART;
  const figure = shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${title} by ${acrossTitle}` });
  const [low, high] = [isLog ? 0.95 * Math.min(...values) : Math.min(0, ...values), 1.05 * Math.max(...values)];
  const stretch = isLog ? Math.log : Number;
  const y = (value) => bottom - ((bottom - top) * (stretch(value) - stretch(low))) / (stretch(high) - stretch(low));
  const xs = across.map((each) => left + ((right - left) * Math.log(each / across[0])) / Math.log(across.at(-1) / across[0]));
  for (const tick of ticksBetween(low, high, isLog)) {
    figure.append(
      shape("line", { x1: left, x2: right, y1: y(tick), y2: y(tick), stroke: "#d9dee4" }),
      shape("text", { x: left - 5, y: y(tick) + 4, "text-anchor": "end" }, Number(tick.toPrecision(6)).toLocaleString("en")),
    );
  }
  let lastLabelled = -Infinity;
  xs.forEach((x, k) => {
    figure.append(shape("line", { x1: x, x2: x, y1: top, y2: bottom, stroke: "#d9dee4" }));
    if (x - lastLabelled < 6.5 * acrossLabels[k].length) return;
    figure.append(shape("text", { x, y: bottom + 16, "text-anchor": "middle" }, acrossLabels[k]));
    lastLabelled = x;
  });
  figure.append(
    shape("text", { x: (left + right) / 2, y: height - 6, "text-anchor": "middle" }, acrossTitle),
    shape("text", { transform: `translate(12 ${(top + bottom) / 2}) rotate(-90)`, "text-anchor": "middle" }, title),
  );
  return [figure, (line) => line.map((value, k) => [xs[k], y(value)])];
}

const polyline = (points, stroke, more = {}) =>
  shape("polyline", { points: points.join(" "), fill: "none", stroke, "stroke-width": 2, ...more });

// One duration's level against the return period, with its 95% band, and any other curves by name and colour.
function frequencyChart(periods, { level, lower, upper }, others, title) {
  const values = [...lower, ...upper, ...others.flatMap((other) => other.values)];
  const acrossLabels = periods.map(String);
  const [figure, pointsOf] = chart({ across: periods, acrossLabels, acrossTitle: "Return period in years", values, title });
  figure.append(shape("polygon", { points: [...pointsOf(lower), ...pointsOf(upper).reverse()].join(" "), fill: "#0072b228" }));
  const curves = [{ name: "level, with its 95% interval", colour: "#0072b2", values: level }, ...others];
  curves.forEach(({ name, colour, values }, k) => {
    const dashes = { "stroke-dasharray": ["none", "6 4", "2 3"][k] };
    const [x, y] = [CHART.left + 10, CHART.top + 12 + 15 * k];
    figure.append(
      polyline(pointsOf(values), colour, dashes),
      polyline([[x, y], [x + 22, y]], colour, dashes),
      shape("text", { x: x + 28, y: y + 4 }, name),
    );
  });
  return figure;
}

// The level against the duration, with a curve for each return period. levels is by duration, then by period.
function durationChart({ hours, durations, periods }, levels, title) {
  const axes = { across: hours, acrossLabels: durations, acrossTitle: "Duration", values: levels.flat(), title, isLog: true };
  const [figure, pointsOf] = chart(axes);
  periods.forEach((period, k) => {
    const colour = CURVE_COLOURS[Math.round((k * (CURVE_COLOURS.length - 1)) / (periods.length - 1))];
    const [x, y] = [CHART.right + 8, CHART.top + 24 + 15 * (periods.length - 1 - k)];
    figure.append(
      polyline(pointsOf(levels.map((row) => row[k])), colour),
      polyline([[x, y], [x + 12, y]], colour),
      shape("text", { x: x + 16, y: y + 4 }, period),
    );
  });
  figure.append(shape("text", { x: CHART.right + 8, y: CHART.top + 10 }, "years"));
  return figure;
}
