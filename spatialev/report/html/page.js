"use strict";
// What all parts of the page share, and its sortable tables. Names reach the page only through textContent, so they
// stay text.

const byId = (id) => document.getElementById(id);
const study = JSON.parse(byId("payload").textContent);
const { grid, layers, stations, tables } = study;
const Z95 = 1.959964;
const MM_IN_INCH = 25.4;
const KM_PER_DEGREE = 111.195;
const RADIANS = Math.PI / 180;
const isRain = study.units === "mm";

function element(tag, text, ...children) {
  const made = document.createElement(tag);
  made.textContent = text;
  made.append(...children);
  return made;
}

const note = (text) => Object.assign(element("p", text), { className: "small" });

// The value of the checked button of a group; undefined if the page has no such group.
const choice = (name) => document.querySelector(`input[name="${name}"]:checked`)?.value;
const isInInches = () => choice("units") === "in";
const unitsName = () => (isInInches() ? "in" : study.units);
const inUnits = (value) => (isInInches() ? value / MM_IN_INCH : value);

// Three digits, as design tables have them. Their intervals say how many of those are sure.
const number = (value) => value.toLocaleString("en", { minimumSignificantDigits: 3, maximumSignificantDigits: 3 });

// The longitude within 180 degrees of a meridian.
const wrapped = (lon, meridian) => ((((lon - meridian + 180) % 360) + 360) % 360) + meridian - 180;

// The position of a coordinate along an axis of a grid, in cells from the centre of the first.
const along = (axis, value) => (value - axis.first) / axis.step;

// The index of a grid's cell, row by row from the south-west; NaN outside the grid.
function cellOf({ lon, lat }, column, row) {
  const isInside = column >= 0 && column < lon.size && row >= 0 && row < lat.size;
  return isInside ? row * lon.size + column : NaN;
}

const cellAt = (cells, lon, lat) => cellOf(cells, Math.round(along(cells.lon, lon)), Math.round(along(cells.lat, lat)));

// Near enough over the few cells for which it is asked.
const kmBetween = ([lon, lat], [otherLon, otherLat]) =>
  KM_PER_DEGREE * Math.hypot((lon - otherLon) * Math.cos(lat * RADIANS), lat - otherLat);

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
