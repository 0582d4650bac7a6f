// The first screen: is a limit broken, why did VaR move, and did the forecasts hold?
const LIMITS_SHOWN = 6;
const measureOf = (limit) => (limit.measure === "var" ? "VaR" : "AVaR");

function headline() {
  const { method, level, var: loss, avar, var_percent: share, var_before: before } = data.headline, days = data.horizon_days;
  const unit = data.currency ? ` ${data.currency}` : "", span = days === 1 ? "day" : `${days}-day period`;
  const odds = 1 / (1 - level), often = Math.abs(odds - Math.round(odds)) < 1e-6 ? `1 ${span} in ${fixed(0)(odds)}` : `${percent(1 - level)} of ${span}s`;
  const tile = (title, figure, words, colour = "") => tag("div", { class: "tile" }, tag("div", {}, title), tag("strong", { class: colour }, figure), tag("p", {}, words));
  const counts = data.limit_counts, open = data.doubts.filter((doubt) => !doubt.accepted).length, known = loss !== null && before !== null;
  const stressed = data.window?.stressed ? ` On the moves of ${data.window.from} to ${data.window.to}.` : "";
  const items = [...data.limits.filter((limit) => limit.status === "breach").map((limit) => tag("li", { class: "doubt" }, tag("b", {}, "Breach: "), limit.text)), ...doubtItems()];
  return [null, tag("div", { class: "tiles" },
    tile(`${stressed ? "Stressed " : ""}Value-at-Risk, ${percent(level)}`, money(loss) + unit,
      `${share === null ? "" : `${fixed(2)(share)}% of NAV. `}A larger loss is due on ${often}, by ${method}.${stressed}`),
    tile("Average VaR", money(avar) + unit, "The average loss when it is that bad."),
    tile("Change in VaR", known ? signed(loss - before) : "n/a",
      known ? `${before ? `${loss > before ? "+" : ""}${fixed(1)((100 * (loss - before)) / Math.abs(before))}% ` : ""}since ${data.headline.previous_as_of ?? "the previous run"}.` : "No earlier run to compare with."),
    tile("Limits", counts.breach ? `${fixed(0)(counts.breach)} breached` : data.limits.length ? "All hold" : "None set",
      data.limits.length ? `${fixed(0)(counts.near ?? 0)} near, ${fixed(0)(counts.ok ?? 0)} well within.` : "The run file has no [[limit]].",
      counts.breach ? "red" : counts.near ? "yellow" : data.limits.length ? "green" : ""),
    tile("Doubts", open ? `${fixed(0)(open)} open` : data.checked ? "None" : "n/a", open ? "A figure may be materially wrong." : noDoubt, open ? "red" : data.checked ? "green" : "")),
  items.length > 0 && tag("ul", { class: "scroll", id: "doubts" }, items)];
}

function limits() {
  if (!data.limits.length) return ["Is a limit broken?", tag("p", {}, "No limits are set.")];
  const colours = { breach: "red", near: "yellow", ok: "green" }, shownCount = state.allLimits ? data.limits.length : LIMITS_SHOWN;
  const rows = data.limits.slice(0, shownCount).map((limit) => tag("div", { class: "limit", title: limit.text },
    tag("div", {}, tag("span", {}, data.nodes[limit.node]), tag("b", { class: colours[limit.status] },
      `${limit.status === "ok" ? "" : `${limit.status} `}${limit.use === null ? "" : `${fixed(0)(100 * limit.use)}%`}`)),
    tag("div", { class: "track" }, tag("div", { class: `use ${colours[limit.status]}`, style: `width:${Math.max(Math.min(80 * (limit.use ?? 2), 100), 0)}%` })),
    tag("p", {}, `${percent(limit.level)} ${measureOf(limit)} ${money(limit.value)} of ${money(limit.limit)}${limit.basis === "money" ? "" : ` (${limit.basis})`}`,
      limit.method !== data.headline.method && `, ${limit.method}`)));
  const more = data.limits.length > shownCount && tag("button", { onclick: () => { state.allLimits = true; draw("limits"); } }, `Show ${data.limits.length - shownCount} more`);
  return ["Is a limit broken?", tag("div", { class: "scroll" }, rows), more];
}

function waterfall() {
  const title = "Why did VaR move?", [before, now, ...parts] = ["var_before", "var", "prices", "volatility", "trades"].map((name) => value(name, state.node));
  if ([before, now, ...parts].includes(null)) return [title, tag("p", {}, data.why.change ?? "The previous run has no such figure.")];
  const ends = parts.reduce((found, part) => [...found, found.at(-1) + part], [before]), names = ["before", "prices", "volatility", "trades", "now"];
  const plot = chart(380, 230, [-0.5, 4.5], [0, now, ...ends], { title: "", xLabel: (at) => names[at], xTicks: [0, 1, 2, 3, 4], margin: 4 });
  plot.column(0, 0, before, BLUE, compact(before));
  parts.forEach((part, at) => plot.column(at + 1, ends[at], ends[at + 1], part > 0 ? RED : GREEN, (part > 0 ? "+" : "") + compact(part)));
  plot.column(4, 0, now, BLUE, compact(now));
  const largest = parts.map(Math.abs).indexOf(Math.max(...parts.map(Math.abs)));
  const cause = ["the same holdings at new prices", parts[1] > 0 ? "a wilder market" : "a calmer market", "trades"][largest];
  return [title, tag("p", {}, `${data.nodes[state.node]}, ${titled()}. `, parts.some(Boolean) ? `Most came from ${cause}: ${signed(parts[largest])}.` : "It has not moved."), plot.svg];
}

function forecasts() {
  const title = "Did the forecasts hold?", series = data.series[state.node];
  if (!series) return [title, tag("p", {}, data.why.history ?? data.drawn)];
  const [days, exceptions, expected, zone] = series.verdicts[state.method][state.level], last = series.loss.findLastIndex((loss) => loss !== null);
  if (!days) return [title, tag("p", {}, "No earlier forecast of this series has its loss yet.")];
  const held = !series.exceptions[state.method][state.level].includes(last), loss = series.loss[last];
  return [title, tag("p", {}, `${data.nodes[state.node]}: the VaR of ${data.dates[last]} `, tag("b", { class: held ? "green" : "red" }, held ? "held" : "did not hold"),
    `, with a ${loss < 0 ? "gain" : "loss"} of ${compact(Math.abs(loss))}. Exceeded: ${fixed(0)(exceptions)} of ${fixed(0)(days)}, with ${fixed(1)(expected)} due.`,
    tag("span", { class: `pill ${zone}` }, `${zone} light`)), lossesAgainstVar(series, 380, 230)];
}
