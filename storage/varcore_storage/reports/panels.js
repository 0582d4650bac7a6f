// The panels below the first screen. Each returns its title and its contents.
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
  ...(data.values.var_percent.some((share) => share !== null) && { "VaR, % of NAV": shown("var_percent", fixed(2)) }), ...(data.values.var_before && { "VaR change": change }),
  ...(data.values.active_var && { "benchmark's VaR": shown("benchmark_var", amount), "active VaR": shown("active_var", amount) }) };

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
        breached.has(node) && tag("span", { class: "pill red" }, "breach"),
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
  const formats = { positions: fixed(0), beta: fixed(2), tracking_error: (share) => `${fixed(2)(100 * share)}%` };
  const cell = (name, node) => or(formats[name] ?? amount)(held[name][node] ?? null);
  return [`Exposures: ${data.nodes[state.node]}`, names.length
    ? tag("div", { class: "scroll" }, table(["book", ...names.map((name) => (["nav", "dv01"].includes(name) ? name.toUpperCase() : name.replace("_", " ")))],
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

function stress() {
  const count = data.scenarios.length, nodes = [state.node, ...children[state.node].slice(0, 6)];
  const loss = (node, at) => data.stress[node * count + at], largest = Math.max(...data.scenarios.map((_, at) => Math.abs(loss(state.node, at))));
  const bar = (lost) => tag("div", { class: lost < 0 ? "bar minus" : "bar", style: `width:${(120 * Math.abs(lost)) / largest}px` });
  return [`Losses under stress: ${data.nodes[state.node]}`, tag("p", {}, "What today's positions would lose. A gain is negative."),
    table(["scenario", data.nodes[state.node], "", ...nodes.slice(1).map((node) => data.nodes[node])], data.scenarios.map((name, at) =>
      [name, money(loss(state.node, at)), bar(loss(state.node, at)), ...nodes.slice(1).map((node) => money(loss(node, at)))]))];
}

const movers = (way) => () => [`The ${way}s that changed VaR most: total, ${data.headline.method} at ${percent(data.headline.level)}`,
  table([way, "before", "change", "now"], data.movers[`${way}s`].map((row) => [row.label, money(row.var_before), signed(row.change), money(row.var)]))];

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

function lossesAgainstVar(series, width, height) {
  const limits = series.var[state.method][state.level], days = data.dates.map((_, day) => day), few = days.length < 60;
  const xTicks = days.filter((day) => day % Math.ceil(days.length / (width / 130)) === 0);
  const plot = chart(width, height, days, [0, ...series.loss, ...limits], { title: "date of the forecast", xLabel: (day) => data.dates[day], xTicks, margin: 34 });
  const exceptions = new Set(series.exceptions[state.method][state.level]);
  const hint = (day) => `${data.dates[day]}: loss ${money(series.loss[day])}, VaR ${money(limits[day])}`;
  series.loss.forEach((loss, day) => loss !== null && !exceptions.has(day) && plot.dot(day, loss, GREY, few ? 2.6 : 1.3));
  plot.line(limits.map((limit, day) => [day, limit]), BLUE);
  for (const day of exceptions) plot.dot(day, series.loss[day], RED, 3.5, hint(day));
  plot.keys([["VaR", BLUE], ["the loss that followed", GREY], [counted(exceptions.size, "exception"), RED]]);
  return plot.svg;
}

function history() {
  const series = data.series[state.node];
  return [`Losses against VaR: ${data.nodes[state.node]}, ${titled()}`, series ? lossesAgainstVar(series, 1180, 340) : tag("p", {}, data.drawn)];
}

const contributors = (way) => () => {
  const found = data.contributions;
  if (!found.rows) return [`Top contributors by ${way}`, tag("p", {}, data.why.contributions)];
  const rows = found.rows[way], largest = Math.max(...rows.map((row) => Math.abs(row.avar)));
  const bar = (row) => tag("div", { class: row.avar < 0 ? "bar minus" : "bar", style: `width:${(120 * Math.abs(row.avar)) / largest}px` });
  return [`Top contributors by ${way}: total, ${found.method} at ${percent(found.level)}`,
    table([way, "of AVaR", "", found.method.endsWith("historical") ? "on the day of VaR" : "of VaR"],
      rows.map((row) => [row.label, money(row.avar), bar(row), money(row.var)]))];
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

const doubtItems = () => data.doubts.map((doubt) => tag("li", { class: doubt.accepted ? "accepted" : "doubt" },
  tag("b", {}, `Doubt (${doubt.kind}${doubt.accepted ? ", accepted" : ""}): `), doubt.text));
const noDoubt = data.checked ? "No check found a figure that may be materially wrong." : "This run was made before varcore raised doubts. Resume it to have it checked.";
const doubts = () => [`Doubts (${data.doubt_count})`, data.doubts.length ? tag("ul", { class: "scroll" }, doubtItems()) : tag("p", {}, noDoubt)];
