// The page's data, and what its reader has chosen. `values[name]` runs over nodes, then methods, then levels.

const data = JSON.parse(document.getElementById("data").textContent);
const backtest = data.kind === "backtest", ROWS = 300;
const state = { node: 0, method: data.first_method, level: data.first_level, open: new Set([0]), search: "", rows: ROWS };

const children = data.nodes.map(() => []), number = new Map(data.nodes.map((name, at) => [name, at]));
const depths = data.nodes.map((name, at) => (at ? name.split("/").length : 0));
data.nodes.forEach((name, at) => at && children[number.get(name.slice(0, Math.max(name.lastIndexOf("/"), 0))) ?? 0].push(at));
for (let depth = 1; depth < 33 && depths.filter((deep) => deep <= depth + 1).length <= 40; depth++) {
  depths.forEach((deep, at) => deep === depth && state.open.add(at));
}

const doubted = new Set(data.doubts.flatMap((doubt) => (doubt.accepted ? [] : doubt.nodes)));
const breached = new Set((data.limits ?? []).flatMap((limit) => (limit.status === "breach" ? [limit.node] : [])));
const value = (name, node, method = state.method, level = state.level) =>
  data.values[name]?.[(node * data.methods.length + method) * data.levels.length + level] ?? null;
const fixed = (digits) => new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits }).format;
const amount = fixed(data.decimals), three = fixed(3);
const or = (format) => (found) => (found === null ? "n/a" : format(found));
const money = or(amount), percent = (level) => `${+(100 * level).toPrecision(10)}%`;
const titled = () => `${data.methods[state.method]} at ${percent(data.levels[state.level])}`;

const signed = (found) => (found > 0 ? "+" : "") + amount(found + 0);
const counted = (count, word) => `${fixed(0)(count)} ${word}${count === 1 ? "" : "s"}`;
