// What the page's parts share: the data, the reader's choices, text that stays text, and one look for all plots.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const SDS_95 = 1.96; // A 95 % interval reaches this many standard deviations to either side.
const COLOURS = {
  unreliable: "#e0b34c",
  scattered: "#8e44ad",
  "partly measured": "#5d6875",
  complete: "#2166ac",
  feasible: "#2166ac",
  infeasible: "#b4bcc6",
  coarse: "#8fc7a0",
  outside: "#c9a7d8",
  failed: "#c62f27",
  pending: "#e8a33d",
  abandoned: "#777",
  retracted: "#777",
  best: "#e8710a",
};
const SYMBOLS = { scattered: "diamond-open", "partly measured": "circle-open" };
const rows = data.ids.map((_, row) => row);
const frontIds = new Set(data.front);
const objectives = data.columns.filter((column) => column.role === "objective");
const varied = data.columns.filter((column) => column.role === "input");
const resultNamed = (name) => data.columns.find((column) => column.role !== "input" && column.name === name);

/** A limit's margin in a trial, or null if the page has none. */
function marginOf(limit, row) {
  const margins = [];
  for (const { values, bounds } of data.columns) {
    for (const bound of (bounds ?? []).filter((each) => each.limit === limit)) {
      if (values[row] == null) return null;
      margins.push(bound.sign * (bound.number - values[row]) + 0);
    }
  }
  return margins.length ? Math.min(...margins) : null;
}

// A live page reloads itself when the reader pauses, and keeps their choices.
const pageState = (data.live && history.state) || {};
if (data.live) {
  let touched = 0;
  for (const kind of ["pointermove", "keydown", "wheel"]) addEventListener(kind, () => (touched = Date.now()));
  setInterval(() => {
    if (Date.now() - touched < 10000 || document.hidden) return;
    history.replaceState(pageState, "");
    location.reload();
  }, 10000);
}

// One trial is selected for the whole page. Sections follow it, and any plot, row or button of a trial can change it.
const rowOf = new Map(data.ids.map((id, row) => [id, row]));
const followers = [];
const chosenRow = () => rowOf.get(pageState.trial) ?? rowOf.get(data.featured);

function choose(row) {
  if (row == null) return;
  pageState.trial = data.ids[row];
  for (const follow of followers) follow(row);
}

addEventListener("click", ({ target }) => target.dataset?.trial && choose(rowOf.get(Number(target.dataset.trial))));

/** Lets a click on a plot's dots select their trial. The page is redrawn once Plotly is done with the click. */
function clickable(plot) {
  plot.on("plotly_click", ({ points }) => setTimeout(choose, 0, points[0].customdata));
}

function add(parent, tag, text, properties = {}) {
  const element = Object.assign(document.createElement(tag), properties);
  if (text != null) element.textContent = text;
  return parent.appendChild(element);
}

function addTag(parent, word) {
  if (word) parent.append(" ", add(parent, "span", word, { className: word === "broken" ? "tag bad" : "tag" }));
}

/** A menu whose choice is kept under its id. */
function menu(id, labels, first, changed) {
  const select = byId(id);
  labels.forEach((label, index) => add(select, "option", label, { value: index }));
  select.value = pageState[id] = pageState[id] < labels.length ? pageState[id] : first;
  select.onchange = () => {
    pageState[id] = Number(select.value);
    changed();
  };
}

function brief(value, digits = 5) {
  if (value == null || Number.isNaN(value)) return "";
  if (typeof value !== "number") return String(value);
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  if (Number.isInteger(value) && size < 1e9) return String(value);
  return size && (size < 1e-4 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}

/** Plotly reads a few HTML tags in every text. */
const inert = (text) => String(text).replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const clipped = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
const total = (values) => values.reduce((a, b) => a + b, 0);
const withUnit = (text, unit) => (unit ? `${text} ${unit}` : text);
const titled = ({ name, unit }) => (unit ? `${name} [${unit}]` : name);
const cell = (column, row) => (column.labels ? (column.labels[column.values[row]] ?? "") : brief(column.values[row]));

function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value != null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return [low, high];
}

/** Where positive values span orders of magnitude; but not for the sake of a zero that was rounded to 1e-17. */
function wantsLog(column) {
  const sorted = column.values.filter((value) => value != null).sort((a, b) => a - b);
  const gapless = sorted.every((value, i) => !i || value < 1e8 * sorted[i - 1] || value > 1e6);
  return column.log ?? (!column.labels && sorted[0] > 0 && sorted.at(-1) > 300 * sorted[0] && gapless);
}

/** Round numbers from low to high, at the widest even step that gives at least `fewest`. */
function evenTicks(low, high, fewest) {
  for (let power = Math.ceil(Math.log10(high - low)); ; power--) {
    for (const step of [5, 2, 1].map((digit) => digit * 10 ** power)) {
      const first = Math.ceil(low / step);
      const count = Math.floor(high / step) - first + 1;
      if (count >= fewest) return Array.from({ length: count }, (_, i) => Number(((first + i) * step).toPrecision(14)));
    }
  }
}

/** Plotly's own labels between the powers of ten print over each other. */
function logTicks(low, high) {
  const decades = Math.log10(high / low);
  if (decades < 0.8) return evenTicks(low, high, 3);
  const digits = decades < 2 ? [1, 2, 5] : [1];
  const ticks = [];
  for (let power = Math.floor(Math.log10(low)); 10 ** power <= 2 * high; power += Math.ceil(decades / 6)) {
    ticks.push(...digits.map((digit) => Number(`${digit}e${power}`)));
  }
  return ticks;
}

/** Ticks at some values. If one of them needs an exponent, all get one. */
function ticksAt(values) {
  const plain = values.map((value) => brief(value, 14));
  const needsExponent = plain.some((text) => text.includes("e"));
  return { tickvals: values, ticktext: needsExponent ? values.map((value) => value.toExponential()) : plain };
}

/** The axis of a column, of an input of the models, or of anything with a name. */
function axis(column) {
  const isLog = wantsLog({ values: [], ...column });
  const [low, high] = column.values ? extent(column.values) : [column.low, column.high];
  const title = { text: inert(clipped(titled(column), 44)), standoff: 8 };
  const look = {
    title,
    type: isLog ? "log" : "linear",
    automargin: true,
    exponentformat: "e",
    minexponent: 5,
    zeroline: false,
  };
  if (column.labels) {
    const ticktext = column.labels.map((label) => inert(clipped(label, 16)));
    return { ...look, tickvals: column.labels.map((_, i) => i), ticktext };
  }
  if (isLog && high > low) return { ...look, ...ticksAt(logTicks(low, high)) };
  const isFewIntegers =
    !isLog && high - low < 8 && column.values?.every((value) => value == null || Number.isInteger(value));
  return isFewIntegers && column.role !== "objective" ? { ...look, dtick: 1 } : look;
}

function hoverText(row) {
  const shown = [...objectives, ...varied.filter((column) => column.values[row] != null).slice(0, 8)].map(
    (column) => `${clipped(column.name, 30)} ${cell(column, row)} ${column.unit ?? ""}`,
  );
  const reason = data.reasons[data.ids[row]];
  return [`trial ${data.ids[row]}, ${data.standings[row]}`, ...(reason ? [clipped(reason, 70)] : []), ...shown]
    .map(inert)
    .join("<br>");
}

/** Markers for some trials. */
function dots(some, x, y, marker, name) {
  const size = rows.length > 1500 ? 4 : 7;
  return {
    type: "scatter",
    mode: "markers",
    name,
    x: some.map(x),
    y: some.map(y),
    customdata: some,
    text: some.map(hoverText),
    hoverinfo: "text",
    marker: { size, ...marker },
  };
}

const GOOD = data.limited ? "feasible" : "complete"; // This is the standing of a trial that can be the best.
const STANDINGS = ["infeasible", "partly measured", "outside", "scattered", "coarse", "unreliable", GOOD];
const having = (standing, some = rows) => some.filter((row) => data.standings[row] === standing);
const RING = { color: "#000", size: 18, symbol: "circle-open", line: { width: 2 } };

function byStanding(some, x, y) {
  const traces = STANDINGS.map((standing) =>
    dots(having(standing, some), x, y, { color: COLOURS[standing], symbol: SYMBOLS[standing] ?? "circle" }, standing),
  );
  const leaders = some.filter((row) => frontIds.has(data.ids[row]));
  const marker = { color: COLOURS.best, ...(leaders.length === 1 && { size: 13, symbol: "star" }) };
  traces.push(dots(leaders, x, y, marker, objectives.length > 1 ? "Pareto front" : "best"));
  traces.push(
    dots(
      some.filter((row) => data.ids[row] === data.start),
      x,
      y,
      { color: "#000", size: 12, symbol: "square-open" },
      "start",
    ),
  );
  return traces.filter((trace) => trace.x.length);
}

/** A ring around the selected trial. */
const ring = (x, y) => ({
  ...dots(
    [chosenRow()].filter((row) => row != null),
    x,
    y,
    RING,
    "selected",
  ),
  hoverinfo: "skip",
});

function draw(element, traces, layout) {
  const look = {
    height: 300,
    margin: { l: 55, r: 12, t: 28, b: 40 },
    font: { family: "system-ui, sans-serif", size: 12 },
    hovermode: "closest",
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hoverlabel: { align: "left" },
  };
  return Plotly.react(
    element,
    traces,
    { ...look, ...layout },
    { responsive: true, displayModeBar: false, showTips: false },
  );
}

const level = (y) => ({
  type: "line",
  xref: "paper",
  x0: 0,
  x1: 1,
  y0: y,
  y1: y,
  line: { color: COLOURS.failed, dash: "dash", width: 1 },
});

// Plots have a width in pixels, which paper does not share with the window.
for (const [kind, width] of [
  ["beforeprint", "680px"],
  ["afterprint", ""],
]) {
  addEventListener(kind, () => {
    document.body.style.width = width;
    for (const plot of document.querySelectorAll(".js-plotly-plot")) {
      plot.style.minWidth = width ? "0" : (plot.dataset.width ?? "");
      Plotly.relayout(plot, { width: width ? plot.clientWidth : null, autosize: !width });
    }
  });
}
