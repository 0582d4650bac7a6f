"use strict";
// Elements and charts. Children that are strings become text nodes, so no name can become markup.

const BLUE = "#1f66b3", RED = "#c23b22", GREY = "#8b98a8", GREEN = "#1d7a46";
const COLOURS = [GREY, BLUE, "#d9822b", GREEN, "#7a4fb3"];

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node[name] = value; else node.setAttribute(name, value);
  }
  for (const child of children.flat(3)) if (child !== null && child !== false) node.append(child);
  return node;
}
const tag = (name, attributes = {}, ...children) => filled(document.createElement(name), attributes, children);
const shape = (name, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }).format;

function extent(values) {
  let low = Infinity, high = -Infinity;
  for (const value of values) if (value !== null) { low = Math.min(low, value); high = Math.max(high, value); }
  return low < high ? [low, high] : low === high ? [low - 1, high + 1] : [0, 1];
}

function ticks([low, high]) {
  const rough = (high - low) / 6, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough), found = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) found.push(k * step + 0);
  return found;
}

// A chart with axes, and the means to draw on it in the data's own units.
function chart(width, height, xs, ys, { title, xLabel = compact, yLabel = compact, xTicks, margin = 20 } = {}) {
  const across = extent(xs), up = extent(ys), left = yLabel ? 48 : 20;
  const x = (value) => left + ((value - across[0]) / (across[1] - across[0])) * (width - left - margin);
  const y = (value) => height - 36 - ((value - up[0]) / (up[1] - up[0])) * (height - 56);
  const svg = shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  const text = (px, py, words, anchor, style = "") => svg.append(shape("text", { x: px, y: py, "text-anchor": anchor, style }, words));
  for (const value of yLabel ? ticks(up) : [0]) {
    svg.append(shape("line", { x1: left, x2: width - margin, y1: y(value), y2: y(value), stroke: "#e6eaef" }));
    if (yLabel) text(left - 6, y(value) + 4, yLabel(value), "end");
  }
  for (const value of xTicks || ticks(across)) text(x(value), height - 20, xLabel(value), "middle");
  text(width / 2, height - 4, title, "middle");
  const path = (points) => points.map(([a, b], k) =>
    b === null ? "" : `${k && points[k - 1][1] !== null ? "L" : "M"}${x(a).toFixed(1)} ${y(b).toFixed(1)}`).join("");
  let legends = 0;
  return {
    svg,
    line: (points, stroke) => svg.append(shape("path", { d: path(points), stroke, fill: "none", "stroke-width": 1.4 })),
    area: (points, fill) => points.length && svg.append(shape("path", {
      d: path([[points[0][0], 0], ...points, [points.at(-1)[0], 0]]), fill, opacity: 0.3 })),
    dot: (a, b, fill, r, hint) => svg.append(shape("circle", { cx: x(a), cy: y(b), r, fill }, hint ? shape("title", {}, hint) : null)),
    marker: (a, words, row) => {
      svg.append(shape("line", { x1: x(a), x2: x(a), y1: 22 + 16 * row, y2: y(up[0]), stroke: RED, "stroke-dasharray": "3 3" }));
      text(x(a), 16 + 16 * row, words, "middle", `fill:${RED}`);
    },
    column: (a, from, to, fill, words) => {
      const top = y(Math.max(from, to));
      svg.append(shape("rect", { x: x(a - 0.35), width: x(0.7) - x(0), y: top, height: Math.max(Math.abs(y(from) - y(to)), 1), fill }));
      text(x(a), top - 4, words, "middle", "fill:var(--ink)");
    },
    keys: (named) => svg.append(shape("text", { x: left, y: 10 }, named.map(([words, colour], at) => shape("tspan", { dx: at && 14, style: `fill:${colour}` }, words)))),
    legend: (words, colour) => text(left + 8, 14 + 14 * legends++, words, "start", `fill:${colour}`),
  };
}
