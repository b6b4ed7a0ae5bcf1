// Joins the parts of the page to its controls, once the numbers are unpacked.

const LAYER_NAMES = {
  level: "Return level",
  log_level_rmspe: "Error of the level",
  predictive_level: "Predictive level",
  extrapolated: "Extrapolated",
  ratio: "Change",
  log_ratio_rmspe: "Error of the change",
  ratio_per_unit: "Change per unit",
  log_ratio_per_unit_rmspe: "Error per unit",
};

function start() {
  const offered = Object.keys(LAYER_NAMES).filter((name) => name in layers);
  for (const name of offered) {
    byId("layers").append(Object.assign(element("button", LAYER_NAMES[name]), { value: name, onclick: () => showLayer(name) }));
  }
  listenToMap(pick);
  byId("zoom-in").onclick = () => zoom(2);
  byId("zoom-out").onclick = () => zoom(0.5);
  byId("zoom-all").onclick = showAll;
  byId("search").onsubmit = (event) => {
    event.preventDefault();
    find(byId("query").value);
  };
  document.body.onchange = (event) => {
    if (event.target.id === "query") return;
    showLayer(shownLayer.name);
    showChosen();
  };
  new ResizeObserver(draw).observe(canvas);
  showLayer(offered[0]);
}

for (const header of document.querySelectorAll(".sortable th")) header.onclick = () => sortBy(header);

// Paper cannot be clicked, so the figures and short tables are unfolded for it.
let unfolded = [];
window.onbeforeprint = () => {
  unfolded = [...document.querySelectorAll("details.printed:not([open])")];
  for (const details of unfolded) details.open = true;
};
window.onafterprint = () => {
  for (const details of unfolded) details.open = false;
};

Promise.all([...Object.values(layers).map(unpackLayer), tables && unpackTables()]).then(start);
