// The page. `values[name]` runs over nodes, then methods, then levels.

const data = JSON.parse(document.getElementById("data").textContent);
const backtest = data.kind === "backtest", ROWS = 300;
const state = { node: 0, method: data.first_method, level: data.levels.length - 1, open: new Set([0]), search: "", rows: ROWS };

const children = data.nodes.map(() => []), number = new Map(data.nodes.map((name, at) => [name, at]));
const depths = data.nodes.map((name, at) => (at ? name.split("/").length : 0));
data.nodes.forEach((name, at) => at && children[number.get(name.slice(0, Math.max(name.lastIndexOf("/"), 0))) ?? 0].push(at));
for (let depth = 1; depth < 33 && depths.filter((deep) => deep <= depth + 1).length <= 40; depth++) {
  depths.forEach((deep, at) => deep === depth && state.open.add(at));
}

const doubted = new Set(data.doubts.flatMap((doubt) => (doubt.accepted ? [] : doubt.nodes)));
const value = (name, node, method = state.method, level = state.level) =>
  data.values[name]?.[(node * data.methods.length + method) * data.levels.length + level] ?? null;
const fixed = (digits) => new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits }).format;
const amount = fixed(data.decimals), three = fixed(3);
const or = (format) => (found) => (found === null ? "n/a" : format(found));
const money = or(amount), percent = (level) => `${+(100 * level).toPrecision(10)}%`;
const titled = () => `${data.methods[state.method]} at ${percent(data.levels[state.level])}`;

function table(titles, rows, attributes = {}) {
  return tag("table", attributes, tag("thead", {}, tag("tr", {}, titles.map((title) => tag("th", {}, title)))),
    tag("tbody", {}, rows.map((row) => (row.nodeType ? row : tag("tr", {}, row.map((cell) => tag("td", {}, cell)))))));
}

function change(node, method) {
  const now = value("var", node, method), before = value("var_before", node, method);
  if (now === null || before === null) return "n/a";
  const share = before ? ` (${(100 * (now - before) / Math.abs(before)).toFixed(1)}%)` : "";
  return tag("span", { class: now > before ? "up" : now < before ? "down" : "" }, `${now > before ? "+" : ""}${amount(now - before)}${share}`);
}

const tested = (name) => (node, method) => tag("span", { class: (value(name, node, method) ?? 1) < 0.05 ? "red" : "" }, or(three)(value(name, node, method)));
const shown = (name, format) => (node, method) => or(format)(value(name, node, method));
const COLUMNS = backtest ? {
  exceptions: shown("exceptions", String), due: shown("expected", fixed(1)), "Kupiec p": tested("kupiec_p"),
  "independence p": tested("independence_p"), "conditional p": tested("conditional_p"), "AVaR p": tested("avar_p"),
  zone: shown("zone", (zone) => tag("span", { class: zone }, zone)), rank: shown("rank", String),
} : { VaR: shown("var", amount), AVaR: shown("avar", amount), "error ±": shown("error", amount),
  ...(data.values.var_percent.some((share) => share !== null) && { "VaR, % of NAV": shown("var_percent", fixed(2)) }), ...(data.previous && { "VaR change": change }) };

function visibleNodes() {
  if (state.search) return data.nodes.flatMap((name, at) => (name.toLowerCase().includes(state.search) ? [at] : []));
  const under = (node) => [node, ...(state.open.has(node) ? children[node].flatMap(under) : [])];
  return under(0);
}

function tree() {
  const nodes = visibleNodes();
  const rows = nodes.slice(0, state.rows).map((node) => {
    const toggle = (event) => { event.stopPropagation(); state.open.delete(node) || state.open.add(node); draw("tree"); };
    const name = state.search ? data.nodes[node] : [
      tag("button", children[node].length ? { onclick: toggle, "aria-label": "open or close" } : { disabled: "" },
        children[node].length ? (state.open.has(node) ? "▾" : "▸") : ""), data.nodes[node].split("/").at(-1)];
    return tag("tr", { class: node === state.node ? "node chosen" : "node", onclick: () => { state.node = node; draw(); } },
      tag("td", { style: `padding-left:${state.search ? 8 : 16 * depths[node]}px` }, name,
        doubted.has(node) && tag("span", { class: "red", title: "This book has a doubt; see the top of the page." }, " ⚠")),
      Object.values(COLUMNS).map((cell) => tag("td", {}, cell(node, state.method))));
  });
  const more = nodes.length > state.rows &&
    tag("button", { onclick: () => { state.rows += 1000; draw("tree"); } }, `Show more of ${nodes.length} books`);
  return [`Books: ${titled()}`, tag("div", { class: "scroll" }, table(["book", ...Object.keys(COLUMNS)], rows), more)];
}

function methods() {
  const rows = data.methods.map((name, method) => [name, ...Object.values(COLUMNS).map((cell) => cell(state.node, method))]);
  return [`Methods side by side: ${data.nodes[state.node]} at ${percent(data.levels[state.level])}`, table(["method", ...Object.keys(COLUMNS)], rows)];
}

function exposures() {
  const nodes = [state.node, ...children[state.node].slice(0, ROWS)], held = data.exposures;
  const names = Object.keys(held).filter((name) => nodes.some((node) => held[name][node]));
  const cell = (name, node) => or(name === "positions" ? fixed(0) : amount)(held[name][node] ?? null);
  return [`Exposures: ${data.nodes[state.node]}`, names.length
    ? tag("div", { class: "scroll" }, table(["book", ...names.map((name) => (["nav", "dv01"].includes(name) ? name.toUpperCase() : name))],
      nodes.map((node) => [data.nodes[node], ...names.map((name) => cell(name, node))])))
    : tag("p", {}, "None.")];
}

function ladder() {
  const own = Object.entries(data.key_rates.amounts[state.node] ?? {}), largest = Math.max(...own.flatMap(([, amounts]) => amounts.map(Math.abs)));
  const bar = (gain) => tag("div", { class: gain < 0 ? "bar minus" : "bar", style: `width:${(80 * Math.abs(gain)) / largest}px` });
  return [`Key rates: ${data.nodes[state.node]}`, tag("p", {}, own.length ? "The gain if one tenor falls by a basis point." : "It has no risk on any curve."),
    tag("div", { class: "plots" }, own.map(([curve, amounts]) => table([curve, "DV01", ""],
      [...amounts.map((gain, at) => [data.key_rates.tenors[curve][at], money(gain), bar(gain)]), ["sum", money(amounts.reduce((a, b) => a + b)), ""]])))];
}

function density() {
  const curve = data.densities[state.node]?.[state.method], title = `Loss density: ${data.nodes[state.node]}, ${titled()}`;
  if (!curve) return [title, tag("p", {}, data.densities[state.node] ? "This method has no density here." : data.drawn)];
  const [limit, shortfall] = ["var", "avar"].map((name) => value(name, state.node));
  const plot = chart(580, 300, [...curve.map(([x]) => x), shortfall], [0, ...curve.map(([, y]) => y)], { title: "loss", yLabel: null });
  const after = curve.findIndex(([x]) => x >= limit);
  plot.area(curve, BLUE);
  if (after >= 0) for (let twice = 0; twice < 3; twice++) plot.area([[limit, curve[after][1]], ...curve.slice(after)], RED);
  plot.line(curve, BLUE);
  plot.marker(limit, `VaR ${money(limit)}`, 0);
  plot.marker(shortfall, `AVaR ${money(shortfall)}`, 2);
  return [title, plot.svg];
}

function history() {
  const series = data.series[state.node], title = `Losses against VaR: ${data.nodes[state.node]}, ${titled()}`;
  if (!series) return [title, tag("p", {}, data.drawn)];
  const limits = series.var[state.method][state.level], days = data.dates.map((_, day) => day);
  const xTicks = days.filter((day) => day % Math.ceil(days.length / 8) === 0);
  const plot = chart(1180, 340, days, [...series.loss, ...limits], { title: "date of the forecast", xLabel: (day) => data.dates[day], xTicks });
  const exceptions = new Set(series.exceptions[state.method][state.level]);
  series.loss.forEach((loss, day) => loss !== null && !exceptions.has(day) && plot.dot(day, loss, GREY, 1.3));
  plot.line(limits.map((limit, day) => [day, limit]), BLUE);
  for (const day of exceptions) plot.dot(day, series.loss[day], RED, 3.5, `${data.dates[day]}: loss ${money(series.loss[day])}, VaR ${money(limits[day])}`);
  plot.legend("VaR", BLUE);
  plot.legend(`${exceptions.size} exceptions`, RED);
  return [title, plot.svg];
}

const contributors = (way) => () => {
  const found = data.contributions;
  if (!found.rows) return [`Top contributors by ${way}`, tag("p", {}, found.why)];
  const rows = found.rows[way], largest = Math.max(...rows.map((row) => Math.abs(row.var)));
  const bar = (row) => tag("div", { class: row.var < 0 ? "bar minus" : "bar", style: `width:${(120 * Math.abs(row.var)) / largest}px` });
  return [`Top contributors by ${way}: total, ${found.method} at ${percent(found.level)}`,
    table([way, "VaR", "", "AVaR"], rows.map((row) => [row.label, money(row.var), bar(row), money(row.avar)]))];
};

function quantiles() {
  const plots = data.quantiles.map(({ title, sample, laws }) => {
    const everything = [...sample, ...Object.values(laws).flat()], [low, high] = extent(Object.values(laws).flat());
    const plot = chart(280, 250, [low, high], everything, { title });
    plot.line([[low, low], [high, high]], "#c5ced8");
    Object.entries(laws).forEach(([name, expected], k) => {
      expected.forEach((x, at) => plot.dot(x, sample[at], COLOURS[k % COLOURS.length], 2));
      plot.legend(name, COLOURS[k % COLOURS.length]);
    });
    return plot.svg;
  });
  return ["Q-Q plots", tag("p", {}, plots.length ? "Standardised daily moves (up) against each law's quantiles (across). A law that fits lies on the line."
    : "This run used no past moves."), tag("div", { class: "plots" }, plots)];
}

const facts = (title, rows) => () => [title, rows.length ? table([], rows, { class: "prose" }) : tag("p", {}, "None.")];
const warnings = () => [`Warnings (${data.warning_count})`,
  tag("ul", { class: "scroll" }, data.warnings.map((text) => tag("li", {}, text)))];

const doubts = () => [`Doubts (${data.doubt_count})`, data.doubts.length
  ? tag("ul", { class: "scroll" }, data.doubts.map((doubt) => tag("li", { class: doubt.accepted ? "accepted" : "doubt" },
    tag("b", {}, `${doubt.kind}${doubt.accepted ? ", accepted" : ""}: `), doubt.text)))
  : tag("p", {}, data.checked ? "None: no check found a figure that may be materially wrong." : "This run was made before varcore raised doubts. Resume it to have it checked.")];

// A table of many columns takes the whole width.
const crowded = Object.keys(COLUMNS).length > 4 || data.values.avar?.some((loss) => Math.abs(loss) >= 1e9);
const hasCurves = Object.keys(data.key_rates?.tenors ?? {}).length > 0;
const PANELS = backtest ? { doubts, tree, history, methods, warnings, record: facts("Record", data.record) } : {
  doubts, tree, ...(!crowded && { density }), exposures, ...(hasCurves && { ladder }), methods, density, parameters: facts("Parameters, given and fitted", data.parameters), factor: contributors("factor"),
  position: contributors("position"), quantiles, warnings, record: facts("Record", data.record),
};
const WIDE = backtest ? Object.keys(PANELS) : ["doubts", "exposures", "ladder", "quantiles", "warnings", "record", ...(crowded ? ["tree", "methods"] : [])];

function draw(...names) {
  for (const name of names.length ? names : ["tree", "methods", ...(backtest ? ["history"] : ["density", "exposures", ...(hasCurves ? ["ladder"] : [])])]) {
    const section = document.getElementById(name), scrolled = section.querySelector(".scroll")?.scrollTop;
    const [title, ...body] = PANELS[name]();
    section.replaceChildren(tag("h2", {}, title), ...body);
    if (scrolled) section.querySelector(".scroll").scrollTop = scrolled;
  }
}

const picker = (name, options) => tag("label", {}, name, tag("select", { id: `pick-${name}`, onchange: (event) => { state[name] = event.target.selectedIndex; draw(); } },
  options.map((option, at) => tag("option", at === state[name] ? { selected: "" } : {}, option))));
document.querySelector("main").append(
  tag("header", {}, tag("h1", {}, document.title), tag("p", {}, data.subtitle), picker("method", data.methods), picker("level", data.levels.map(percent)),
    tag("label", {}, "find a book", tag("input", { type: "search", oninput: (event) => { state.search = event.target.value.toLowerCase(); draw("tree"); } }))),
  ...Object.keys(PANELS).map((id) => tag("section", { id, class: WIDE.includes(id) ? "wide" : "" })));
draw(...Object.keys(PANELS));
