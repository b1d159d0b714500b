// The objective trial by trial, or the hypervolume of a front.
"use strict";

// A column is drawn in full unless its extent is this many times that of its middle four fifths, as with a penalty.
const MAX_EXTENT_RATIO = 30;

/** Failed trials have no value, so their marks get a strip of their own above the plot. */
function drawWithFailures(element, traces, x, layout) {
  if (!having("failed").length) return draw(element, traces, layout).then(clickable);
  const marks = {
    ...dots(having("failed"), x, () => 0, { color: COLOURS.failed, symbol: "x" }, "failed"),
    yaxis: "y2",
  };
  const yaxis = { ...layout.yaxis, domain: [0, 0.9] };
  const yaxis2 = { domain: [0.92, 1], range: [-1, 1], visible: false, anchor: "x" };
  return draw(element, [...traces, marks], { ...layout, yaxis, yaxis2 }).then(clickable);
}

/** The range that leaves out an objective's wildest bad values, or undefined if it has none. */
function rangeWithoutPenalties(objective) {
  const sorted = objective.values.filter((value) => value != null).sort((a, b) => a - b);
  const [low, high] = [0.1, 0.9].map((share) => sorted[Math.floor(share * sorted.length)]);
  const width = high - low;
  if (!(width > 0 && sorted.at(-1) - sorted[0] > MAX_EXTENT_RATIO * width)) return undefined;
  const [bottom, top] = objective.sign > 0 ? [sorted[0], high + width] : [low - width, sorted.at(-1)];
  return [bottom - width / 20, top + width / 20];
}

function bestSoFar(objective, x) {
  const y = (row) => objective.values[row];
  const records = [];
  for (const row of having(GOOD)) {
    if (!records.length || objective.sign * y(row) < objective.sign * y(records.at(-1))) records.push(row);
  }
  if (!records.length) return [];
  return [
    {
      x: [...records, rows.at(-1)].map(x),
      y: [...records, records.at(-1)].map(y),
      mode: "lines",
      hoverinfo: "skip",
      name: data.noisy ? "best single result" : "best so far",
      line: { shape: "hv", color: "#222", width: 1.5 },
    },
  ];
}

/** Draws an objective, or a column that a broken limit reads, against the trials or their cost. */
function drawProgress(element, column, along) {
  const x = (row) => along.values[row];
  const isObjective = column.role === "objective";
  const traces = [...(isObjective ? bestSoFar(column, x) : []), ...byStanding(rows, x, (row) => column.values[row])];
  const bounds = (column.bounds ?? [])
    .filter((bound) => data.brokenLimits.includes(bound.limit))
    .map((bound) => bound.number);
  const yaxis = axis({ ...column, values: [...column.values, ...bounds] });
  if (isObjective && yaxis.type === "linear") yaxis.range = rangeWithoutPenalties(column);
  const layout = { xaxis: axis({ ...along, log: false }), yaxis, shapes: bounds.map(level), showlegend: true };
  drawWithFailures(element, traces, x, layout);
}

if (data.hypervolume) {
  const { ids, values } = data.hypervolume;
  const line = {
    x: ids,
    y: values,
    mode: "lines",
    line: { shape: "hv", color: COLOURS.feasible },
    hoverinfo: "x+y",
    showlegend: false,
  };
  const layout = {
    xaxis: axis({ name: "trial", values: ids, log: false }),
    yaxis: axis({ name: "hypervolume" }),
    showlegend: true,
  };
  drawWithFailures(add(byId("history"), "div"), [line], (row) => data.ids[row], layout);
} else {
  // With no feasible trial, progress is that toward the limits.
  const broken = data.columns.filter((column) =>
    column.bounds?.some((bound) => data.brokenLimits.includes(bound.limit)),
  );
  const alongs = [{ name: "trial", values: data.ids }, data.spent].filter(Boolean);
  // Every element is there before the first is drawn, or that would take the whole width.
  const plots = (broken.length ? broken : objectives).flatMap((column) =>
    alongs.map((along) => [add(byId("history"), "div"), column, along]),
  );
  for (const parts of plots) drawProgress(...parts);
}
