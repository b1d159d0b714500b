// A Pareto front: the plots of its objectives, the selected design, the rates of exchange there, and its inputs.
"use strict";

{
  // A neighbour must gain this share of the front's extent, since the rate to a near copy is mostly chance.
  const MIN_STEP_SHARE = 0.01;
  const ROUNDING_SHARE = 1e-12; // A change below this share of the extent is none.
  const MAX_INPUTS = 12;
  const MAX_DOTS = 300;
  const leaders = rows
    .filter((row) => frontIds.has(data.ids[row]))
    .sort((a, b) => objectives[0].values[a] - objectives[0].values[b]);
  const spans = new Map(
    objectives.map((objective) => [objective, extent(leaders.map((row) => objective.values[row]))]),
  );
  const width = (objective) =>
    spans.get(objective)[1] - spans.get(objective)[0] || Math.abs(spans.get(objective)[0]) || 1;
  const at = (column) => (row) => column.values[row];

  /** It spans the front, and not the beaten designs, which may be far worse. */
  function frontAxis(objective) {
    const [low, high] = spans.get(objective);
    const pad = 0.1 * width(objective);
    return { ...axis({ ...objective, log: false }), range: [low - pad, high + pad] };
  }

  /** The label of an end or of the knee, which points inward from the edges of the plot. */
  function annotation({ label, id }, index, x, y) {
    const row = rowOf.get(id);
    const shareAlong = (objective) => (objective.values[row] - spans.get(objective)[0]) / width(objective);
    const side = shareAlong(x) > 0.6 ? { ax: -25, xanchor: "right" } : { ax: 25, xanchor: "left" };
    const staggered = index % 2 ? -52 : -30;
    return {
      x: x.values[row],
      y: y.values[row],
      text: inert(clipped(label, 30)),
      ...side,
      ay: shareAlong(y) > 0.9 ? -12 : staggered,
      arrowhead: 0,
      arrowwidth: 1,
      standoff: 6,
      bgcolor: "#ffffffdd",
      font: { size: 13 },
    };
  }

  function drawFront(element, x, y, isFirst) {
    const third = isFirst && objectives[2];
    const beaten = rows.filter((row) => !frontIds.has(data.ids[row]));
    const colorbar = third && {
      thickness: 12,
      exponentformat: "e",
      title: { text: `${inert(clipped(titled(third), 30))} on the front`, side: "right" },
    };
    const colour = third ? { color: leaders.map(at(third)), colorscale: "Viridis", colorbar } : { color: COLOURS.best };
    const onFront = dots(
      leaders,
      at(x),
      at(y),
      { size: leaders.length > MAX_DOTS ? 5 : isFirst ? 10 : 7, ...colour },
      "Pareto front",
    );
    if (third) onFront.showlegend = false; // The colour bar is its legend.
    if (objectives.length === 2)
      Object.assign(onFront, { mode: "lines+markers", line: { color: "#e8710a66", width: 1.5 } });
    const annotations = data.landmarks.map((landmark, index) => annotation(landmark, index, x, y));
    const layout = {
      xaxis: frontAxis(x),
      yaxis: frontAxis(y),
      annotations: isFirst ? annotations : [],
      height: isFirst ? 480 : 260,
      showlegend: isFirst,
    };
    const others = byStanding(beaten, at(x), at(y)).map((trace) => ({
      ...trace,
      opacity: 0.6,
      name: trace.name === GOOD ? "beaten" : trace.name,
    }));
    if (third) for (const trace of others.filter(({ name }) => name === "beaten")) trace.marker.symbol = "circle-open";
    return draw(element, [...others, onFront, ring(at(x), at(y))], layout);
  }

  function drawInput(element, input) {
    const x = objectives[pageState["along-of"]];
    const some = leaders.filter((_, i) => i % Math.ceil(leaders.length / MAX_DOTS) === 0);
    const span = input.labels ? [0, input.labels.length - 1] : (input.span ?? extent(input.values));
    const yaxis = axis({ ...input, values: [...input.values, ...span] });
    const [low, high] = yaxis.type === "log" ? span.map(Math.log10) : span;
    const range = [low - 0.1 * (high - low), high + 0.1 * (high - low)];
    const traces = [dots(some, at(x), at(input), { color: COLOURS.best }), ring(at(x), at(input))];
    return draw(element, traces, { xaxis: frontAxis(x), yaxis: { ...yaxis, range }, height: 220, showlegend: false });
  }

  function showDesign(row) {
    const label = data.landmarks.find(({ id }) => id === data.ids[row])?.label;
    byId("chosen-title").textContent = `Selected: trial ${data.ids[row]}${label ? `, ${label}` : ""}`;
    byId("chosen").replaceChildren();
    const body = add(byId("chosen"), "tbody");
    for (const column of data.columns.filter((each) => each.values[row] != null)) {
      const line = add(body, "tr");
      add(line, "th", column.name);
      add(line, "td", withUnit(cell(column, row), column.unit), { title: column.labels ? "" : column.values[row] });
    }
  }

  const gain = (objective, from, to) =>
    (objective.sign * (objective.values[from] - objective.values[to])) / width(objective);

  function nearest(row, candidates) {
    const distance = (other) => Math.hypot(...objectives.map((objective) => gain(objective, row, other)));
    return candidates.reduce((best, other) => (best == null || distance(other) < distance(best) ? other : best), null);
  }

  function pick(parent, row) {
    add(parent, "button", `Trial ${data.ids[row]}`, { type: "button", className: "pick" }).dataset.trial =
      data.ids[row];
  }

  /** Says why a trial is not on the front. */
  function showBeaten(panel, row) {
    const standing = data.standings[row];
    if (standing !== GOOD) {
      const what = standing === "failed" ? "failed" : `is marked as ${standing}`;
      add(panel, "p", `This trial ${what}, so it is not on the front.`);
      return;
    }
    const line = add(panel, "p", "This trial is not on the front. ");
    const better = nearest(
      row,
      leaders.filter((other) => objectives.every((objective) => gain(objective, row, other) >= 0)),
    );
    if (better == null) return;
    pick(line, better);
    line.append(" is at least as good in every objective.");
  }

  /** Says what the step to another design gains and loses. Only between two objectives is there one rate. */
  function showStep(line, from, to) {
    const change = (objective) => objective.values[to] - objective.values[from];
    const amount = (objective, size) => withUnit(brief(size, 3), objective.unit);
    const direction = (objective) => `${change(objective) > 0 ? "more" : "less"} ${objective.name}`;
    const inWords = (some) =>
      some.map((each) => `${amount(each, Math.abs(change(each)))} ${direction(each)}`).join(" and ");
    const gained = objectives.filter((objective) => gain(objective, from, to) > ROUNDING_SHARE);
    const lost = objectives.filter((objective) => gain(objective, from, to) < -ROUNDING_SHARE);
    pick(line, to);
    line.append(` has ${inWords(gained)}, ${lost.length ? `but ${inWords(lost)}` : "at no loss"}.`);
    if (objectives.length > 2 || !lost.length) return;
    line.append(` At that rate, 1 ${gained[0].unit ?? "unit"} ${direction(gained[0])} costs `);
    add(line, "b", amount(lost[0], Math.abs(change(lost[0]) / change(gained[0]))));
    line.append(` ${direction(lost[0])}.`);
  }

  /** For each objective, shows the nearest design of the front that is better in it. */
  function showExchange(row) {
    const panel = byId("exchange");
    panel.replaceChildren();
    if (!frontIds.has(data.ids[row])) return showBeaten(panel, row);
    const described = new Set();
    for (const objective of objectives) {
      const beyond = (step) =>
        nearest(
          row,
          leaders.filter((other) => gain(objective, row, other) > step),
        );
      const next = beyond(MIN_STEP_SHARE) ?? beyond(ROUNDING_SHARE);
      if (next == null)
        add(panel, "p", `No design on the front has a ${objective.sign > 0 ? "lower" : "higher"} ${objective.name}.`);
      else if (!described.has(next)) showStep(add(panel, "p"), row, next);
      described.add(next);
    }
  }

  const pairs = objectives.flatMap((x, i) => objectives.slice(i + 1).map((y) => [add(byId("fronts"), "div"), x, y]));
  const inputs = byId("along")
    ? varied.filter((input) => leaders.some((row) => input.values[row] != null)).slice(0, MAX_INPUTS)
    : [];
  const panels = inputs.map((input) => [add(byId("along"), "div"), input]);
  const drawInputs = () => panels.map((parts) => drawInput(...parts));
  if (byId("along")) menu("along-of", objectives.map(titled), 0, drawInputs);

  function show(row) {
    showDesign(row);
    showExchange(row);
    return [...pairs.map((parts, index) => drawFront(...parts, index === 0)), ...drawInputs()];
  }

  followers.push(show);
  for (const drawn of show(chosenRow())) drawn.then(clickable);
}
