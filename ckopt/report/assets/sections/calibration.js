// A calibration: the measurements with the best curve and its band, the residuals, and the draws in pairs.
"use strict";

function drawMatched(curve, [above, below]) {
  const { x } = curve;
  const lone = x.length === 1;
  const xaxis = lone ? { visible: false } : axis({ ...curve.along, values: x });
  const edge = { x, mode: "lines", line: { width: lone ? 1 : 0 }, hoverinfo: "skip", ...(lone && { x: [-0.3, 0.3] }) };
  const [low, high] = curve.band.map((side) => (lone ? [side[0], side[0]] : side));
  const bars = x.length <= 100 && { error_y: { array: curve.sd, width: 0, thickness: 1, color: "#555" } };
  draw(
    above,
    [
      { ...edge, y: low, showlegend: false },
      { ...edge, y: high, fill: "tonexty", fillcolor: "#2166ac40", name: "95 % band" },
      {
        x,
        y: curve.best,
        ...curve.simulated,
        mode: lone ? "markers" : "lines",
        name: "best fit",
        line: { color: COLOURS.feasible, width: 1.5 },
      },
      { x, y: curve.measured, mode: "markers", name: "measured ± sd", marker: { color: "#222", size: 4 }, ...bars },
    ],
    { xaxis, yaxis: axis(curve), showlegend: true },
  );

  const residuals = curve.measured.map((value, i) => (value - curve.best[i]) / curve.sd[i]);
  const points = { x, y: residuals, mode: "markers", marker: { color: COLOURS.feasible, size: 5 }, hoverinfo: "x+y" };
  const yaxis = { ...axis({ name: "(measured − best fit) / sd" }), zeroline: true };
  draw(below, [points], { xaxis: { ...xaxis }, yaxis, shapes: [-2, 2].map(level), showlegend: false });
}

/** The middles of even bins, and the draws in each. Plotly's own histogram cannot stand on a logarithmic axis. */
function histogram({ values, log }, bins = 24) {
  const scaled = log ? values.map(Math.log) : values;
  const [low, high] = extent(scaled);
  const width = (high - low) / bins || 1;
  const y = new Array(bins).fill(0);
  const x = y.map((_, bin) => low + (bin + 0.5) * width);
  for (const value of scaled) y[Math.min(Math.floor((value - low) / width), bins - 1)]++;
  return { x: log ? x.map(Math.exp) : x, y };
}

/** An axis for a small plot, with few ticks but never a lone one. */
function narrowAxis(column) {
  const [low, high] = extent(column.values);
  if (column.labels || column.log || !(high > low)) return axis(column);
  const ticks = evenTicks(low, high, 2);
  const fewer = ticks.length > 3 ? ticks.filter((_, i) => i % 2 === 0) : ticks;
  return { ...axis(column), dtick: undefined, ...ticksAt(fewer) };
}

/** A histogram of each parameter on the diagonal, and each pair below it. */
function drawPairs(element, columns) {
  const count = columns.length;
  const traces = [];
  const layout = { showlegend: false };
  const span = (place) => [(place + 0.06) / count, (place + 0.94) / count];
  let cell = 0;
  for (const [row, y] of columns.entries()) {
    for (const [place, x] of columns.slice(0, row + 1).entries()) {
      const suffix = ++cell === 1 ? "" : cell;
      const on = { xaxis: `x${suffix}`, yaxis: `y${suffix}`, hoverinfo: "skip" };
      const hidden = { title: undefined, showticklabels: false };
      layout[`xaxis${suffix}`] = {
        ...narrowAxis(x),
        domain: span(place),
        anchor: on.yaxis,
        ...(row < count - 1 && hidden),
      };
      layout[`yaxis${suffix}`] = {
        ...(place === row ? axis({ name: "" }) : narrowAxis(y)),
        domain: span(count - 1 - row),
        anchor: on.xaxis,
        ...((place || !row) && hidden),
      };
      if (place === row) {
        traces.push({
          ...on,
          ...histogram(x),
          mode: "lines",
          line: { shape: "hvh", color: COLOURS.feasible },
          fill: "tozeroy",
        });
      } else {
        traces.push({ ...on, x: x.values, y: y.values, mode: "markers", marker: { size: 3, color: "#2166ac55" } });
        traces.push({
          ...on,
          x: [x.best],
          y: [y.best],
          mode: "markers",
          marker: { size: 10, symbol: "star", color: COLOURS.best },
        });
      }
    }
  }
  const side = Math.min(Math.max(200 * count, 320), 1100);
  element.style.maxWidth = `${side + 60}px`;
  draw(element, traces, { ...layout, height: side });
}

if (data.calibration) {
  for (const curve of data.calibration.curves) {
    const pair = add(byId("matched"), "div", null, { className: "split even" });
    drawMatched(curve, [add(pair, "div"), add(pair, "div")]);
  }
  drawPairs(byId("pairs"), data.calibration.draws);
}
