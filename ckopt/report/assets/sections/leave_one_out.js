// Each model's predictions of results that it has not seen, and the clusters.
"use strict";

document.querySelectorAll(".check").forEach((element, index) => {
  const check = data.checks[index];
  const ends = extent(check.observed);
  const points = {
    x: check.observed,
    y: check.mean,
    text: check.id.map((id) => `trial ${id}`),
    mode: "markers",
    marker: { size: 5, color: COLOURS.feasible },
    error_y: { array: check.sd.map((sd) => SDS_95 * sd), width: 0, thickness: 1, color: "#2166ac44" },
    hoverinfo: "x+y+text",
  };
  const diagonal = { x: ends, y: ends, mode: "lines", line: { color: "#222", width: 1 }, hoverinfo: "skip" };
  const [xaxis, yaxis] = ["observed", "predicted without it"].map((name) => axis({ name, unit: check.unit }));
  draw(element, [diagonal, points], { xaxis, yaxis, showlegend: false, height: 240 });
});

if (byId("clusters")) {
  // The plot is of the two inputs that best tell the clusters apart.
  const members = Map.groupBy(
    rows.filter((row) => data.clusters[row] != null),
    (row) => data.clusters[row],
  );
  const squares = (values) => total(values.map((v) => v * v)) - total(values) ** 2 / values.length;
  const within = (column) =>
    total([...members.values()].map((some) => squares(some.map((row) => column.values[row])))) /
    (squares(column.values) || 1);
  const ranked = varied
    .map((column) => [within(column), column])
    .sort((a, b) => a[0] - b[0])
    .map(([, column]) => column);
  const [x, y] = [...ranked, objectives[0]];
  const traces = [...members].map(([label, some]) =>
    dots(
      some,
      (row) => x.values[row],
      (row) => y.values[row],
      {},
      `cluster ${label}`,
    ),
  );
  draw(byId("clusters"), traces, { xaxis: axis(x), yaxis: axis(y), showlegend: members.size <= 8 });
}
