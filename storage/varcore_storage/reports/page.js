// The order of the panels, and their drawing. A panel spans so many sixths of the width.
const when = (wanted, panels) => (wanted ? panels : {});
const PANELS = backtest ? { doubts: [doubts], tree: [tree], history: [history], methods: [methods], warnings: [warnings], record: [facts("Record", data.record)] } : {
  headline: [headline], limits: [limits, 2], change: [waterfall, 2], history: [forecasts, 2], tree: [tree],
  position: [contributors("position"), 3], factor: [contributors("factor"), 3],
  ...when(data.movers.positions?.some((row) => row.change), { "moved-positions": [movers("position"), 3], "moved-factors": [movers("factor"), 3] }),
  exposures: [exposures], ...when(Object.keys(data.key_rates.tenors).length, { ladder: [ladder] }), ...when(data.scenarios.length, { stress: [stress] }),
  warnings: [warnings], methods: [methods], density: [density, 3], parameters: [facts("Parameters, given and fitted", data.parameters), 3],
  quantiles: [quantiles], record: [facts("Record", data.record)],
};
const CHOSEN = ["change", "history", "tree", "exposures", "ladder", "stress", "methods", "density"].filter((name) => name in PANELS);

function draw(...names) {
  for (const name of names.length ? names : CHOSEN) {
    const section = document.getElementById(name), scrolled = section.querySelector(".scroll")?.scrollTop;
    const [title, ...body] = PANELS[name][0]();
    section.replaceChildren();
    filled(section, {}, [title && tag("h2", {}, title), body]);
    if (scrolled) section.querySelector(".scroll").scrollTop = scrolled;
  }
}

const picker = (name, options) => tag("label", {}, name, tag("select", { id: `pick-${name}`, onchange: (event) => { state[name] = event.target.selectedIndex; draw(); } },
  options.map((option, at) => tag("option", at === state[name] ? { selected: "" } : {}, option))));
const controls = tag("nav", {}, picker("method", data.methods), picker("level", data.levels.map(percent)),
  tag("label", {}, "find a book", tag("input", { type: "search", oninput: (event) => { state.search = event.target.value.toLowerCase(); draw("tree"); } })),
  tag("span", {}, "Click a book for its own figures and charts."));
filled(document.querySelector("main"), {}, [tag("header", {}, tag("h1", {}, document.title), tag("p", {}, data.subtitle)),
  Object.entries(PANELS).map(([id, [, span = 6]]) => [id === "tree" && controls, tag("section", { id, class: `span-${span}` })])]);
draw(...Object.keys(PANELS));
