// A control for each input, the predictions there, and slices through that design.
"use strict";

const freeInputs = data.inputs.flatMap((input, j) =>
  input.width ? [{ ...input, j, labels: input.choices?.map(String) }] : [],
);
const featuredDesign = data.inputs.map((input) => input.code);

/** The nearest value that an input can take. */
function allowed(input, value) {
  const within = Math.min(Math.max(value, input.low), input.high);
  if (!input.step) return within;
  const steps = Math.min(
    Math.round((within - input.low) / input.step),
    Math.floor((input.high - input.low) / input.step + 1e-9),
  );
  return Number((input.low + steps * input.step).toPrecision(14));
}

/** An input's value at a share of its range, and the way back. */
const valueAtShare = (input, share) =>
  allowed(
    input,
    input.log ? input.low * (input.high / input.low) ** share : input.low + share * (input.high - input.low),
  );
const shareOf = (input, value) =>
  input.log
    ? Math.log(value / input.low) / Math.log(input.high / input.low)
    : (value - input.low) / (input.high - input.low);

/** An input's choices, or `count` even values of it and those at some more `shares` of its range. */
function sweep(input, count, shares = []) {
  if (input.choices) return input.choices.map((_, i) => i);
  const even = Array.from({ length: count }, (_, i) => i / (count - 1));
  return [...new Set([...even, ...shares].map((share) => valueAtShare(input, share)))].sort((a, b) => a - b);
}

/** The free inputs, beginning with the one that changes the first predicted number most. */
function freeInputsByEffect() {
  const first = quantities.find((quantity) => quantity.role !== "curve");
  if (!first) return freeInputs;
  const effects = new Map();
  for (const input of freeInputs) {
    const [low, high] = extent(sweep(input, 7).map((x) => first.quick(featuredDesign.with(input.j, x))));
    effects.set(input, high - low);
  }
  return freeInputs.toSorted((a, b) => effects.get(b) - effects.get(a));
}

/** The columns of the inputs in that order, and then those of inputs that are now fixed. */
function inputsByEffect() {
  const names = freeInputsByEffect().map((input) => input.name);
  const rank = (column) => (names.includes(column.name) ? names.indexOf(column.name) : names.length);
  return varied.toSorted((a, b) => rank(a) - rank(b));
}

{
  const TICKS = 1000; // of a slider
  const SLICE_POINTS = 61;
  const MAP_POINTS = 31;
  // The plots have more points at these shares of a range from the design, since a feasible region often ends there in a tip.
  const NEAR_STEPS = [-0.016, -0.008, -0.003, 0, 0.003, 0.008, 0.016];
  // Shading begins at this share of a limit's typical excess. On an active limit, the model's rounding would else be shaded.
  const SHADING_TOLERANCE = 2e-3;
  // A design is far from the results if it differs from each by this share of some input's range,
  const FAR_SHARE = 0.25;
  // or if they leave this share of a model's prior variance.
  const FAR_VARIANCE_SHARE = 0.5;
  const FAILING_COLOUR = "#8a8f98";

  const numbers = quantities.filter((quantity) => quantity.role !== "curve");
  const limits = numbers.filter((q) => q.role === "limit");
  const curves = quantities
    .filter((q) => q.role === "curve")
    .map((quantity) => [quantity, add(byId("predicted-curves"), "div")]);
  if (pageState.design?.length !== featuredDesign.length) pageState.design = [...featuredDesign];
  const { design } = pageState;

  const room = (codes) => Math.min(...limits.map((limit) => limit.quick(codes) / limit.size), 1e9) + SHADING_TOLERANCE;
  for (const limit of limits) limit.size ||= Math.abs(limit.quick(featuredDesign)) + 1;

  const controls = freeInputs.map((input) => {
    const id = `input-${input.j}`;
    const set = (code) => {
      design[input.j] = code;
      update();
    };
    const first = byId("sliders").children.length;
    add(byId("sliders"), "label", input.name, { htmlFor: id });
    let show;
    if (input.choices) {
      const select = add(byId("sliders"), "select", null, { id, onchange: () => set(select.selectedIndex) });
      for (const label of input.labels) add(select, "option", label);
      show = () => (select.selectedIndex = design[input.j]);
    } else {
      const slider = add(byId("sliders"), "input", null, { id, type: "range", min: 0, max: TICKS });
      const box = add(byId("sliders"), "input", null, { type: "number", step: "any", ariaLabel: input.name });
      slider.oninput = () => set(allowed(input, Number(valueAtShare(input, slider.value / TICKS).toPrecision(6))));
      box.onchange = () => set(box.value === "" ? design[input.j] : allowed(input, box.valueAsNumber));
      show = () => {
        slider.value = TICKS * shareOf(input, design[input.j]);
        box.value = brief(design[input.j], 6);
      };
    }
    add(byId("sliders"), "span", input.unit ?? "", { className: "faint" });
    const parts = [...byId("sliders").children].slice(first);
    return (idle) => {
      show();
      for (const part of parts) part.style.display = idle.has(input.j) ? "none" : "";
    };
  });

  /** Its ends keep two digits of their difference. */
  function interval(mean, sd) {
    const digits = Math.min(Math.max(Math.ceil(Math.log10(Math.abs(mean) / sd)) + 1 || 0, 2), 7);
    return `${brief(mean - SDS_95 * sd, digits)} to ${brief(mean + SDS_95 * sd, digits)}`;
  }

  const isComplete = (row) => STANDINGS.includes(data.standings[row]);

  /** The selected trial, if the controls stand at its very design. */
  function rowAtDesign() {
    const row = chosenRow();
    const hasMoved = designOf(row).some((code, j) => code !== design[j]);
    return hasMoved || data.elsewhere.includes(data.ids[row]) ? null : row;
  }

  /** What a trial measured of a quantity. Where results are noisy, the model knows better. */
  function measured(quantity, row) {
    if (row == null || data.noisy || !isComplete(row)) return null;
    return quantity.role === "limit"
      ? marginOf(quantity.limit, row)
      : (resultNamed(quantity.name)?.values[row] ?? null);
  }

  function showFailure(row) {
    let warning = "";
    if (data.standings[row] === "failed") {
      warning = `Trial ${data.ids[row]} failed at this design: ${data.reasons[data.ids[row]] ?? "no reason was given"}`;
    } else if (data.failingRegion && !isComplete(row) && failureScore(design) > 0) {
      warning = "Runs like this one have failed, so this design would probably fail too.";
    }
    Object.assign(byId("failing"), { textContent: warning, hidden: !warning });
  }

  function limitTag(mean, sd, limit) {
    const rounding = 1e-9 * limit.size;
    if (mean + SDS_95 * sd < -rounding) return "broken";
    return mean - SDS_95 * sd < -rounding ? "in doubt" : null;
  }

  function showPredictions() {
    const table = byId("predictions");
    table.replaceChildren();
    const head = add(add(table, "thead"), "tr");
    const body = add(table, "tbody");
    for (const title of ["", "Value", "95 % interval"]) add(head, "th", title);
    const row = rowAtDesign();
    const listed = new Set();
    let varianceShare = 0;
    for (const quantity of numbers) {
      const known = measured(quantity, row);
      if (known != null && listed.has(quantity.name)) continue; // A limit with two sides has one measured margin.
      listed.add(quantity.name);
      const found = known == null ? quantity.predict(design) : { means: [known], sds: [0], varianceShare: 0 };
      const [mean, sd] = [found.means[0], found.sds[0]];
      const line = add(body, "tr");
      Object.assign(line.dataset, { mean, sd });
      add(line, "th", quantity.name);
      const value = add(line, "td", withUnit(brief(mean), quantity.unit));
      if (quantity.role === "limit") addTag(value, limitTag(mean, sd, known == null ? quantity : { size: 0 }));
      if (quantity.steps) add(line, "td", "exact");
      else add(line, "td", known == null ? interval(mean, sd) : `measured in trial ${data.ids[row]}`);
      if (quantity.role !== "output") varianceShare = Math.max(varianceShare, found.varianceShare);
    }
    const sites = data.sites[0] ?? [];
    const u = encode(design, sites[0]?.length ?? 0);
    const isNear = !sites.length || sites.some((x) => x.every((value, j) => Math.abs(value - u[j]) < FAR_SHARE));
    const hasResult = row != null && numbers.some((quantity) => measured(quantity, row) != null);
    byId("far").hidden = hasResult || (isNear && varianceShare < FAR_VARIANCE_SHARE);
    showFailure(row);
    for (const [quantity, element] of curves) {
      const { means, sds } = quantity.predict(design);
      draw(element, band(quantity.points, means, sds), {
        xaxis: axis(quantity.along),
        yaxis: axis(quantity),
        showlegend: false,
        height: 190,
      });
    }
  }

  function band(x, means, sds, apart = false) {
    const line = {
      x,
      y: means,
      mode: apart ? "markers" : "lines",
      line: { color: COLOURS.feasible },
      marker: { color: COLOURS.feasible },
      hoverinfo: "x+y",
    };
    if (apart) return [{ ...line, error_y: { array: sds.map((sd) => SDS_95 * sd) } }];
    const edge = (side) => ({
      x,
      y: means.map((mean, i) => mean + side * SDS_95 * sds[i]),
      mode: "lines",
      line: { width: 0 },
      hoverinfo: "skip",
    });
    return [edge(-1), { ...edge(1), fill: "tonexty", fillcolor: "#2166ac26" }, line];
  }

  const sweepNear = (input, count) =>
    sweep(input, count, input.choices ? [] : NEAR_STEPS.map((step) => shareOf(input, design[input.j]) + step));
  const marker = (x, y) => ({
    x: [x],
    y: [y],
    mode: "markers",
    hoverinfo: "skip",
    cliponaxis: false,
    marker: { color: COLOURS.best, size: 11, line: { color: "#fff", width: 1 } },
  });

  /** One rectangle for each run of the values `xs` that is shaded. It reaches halfway to the neighbours. */
  function shading(input, xs, isShaded, fillcolor) {
    const shaded = xs.map((x) => isShaded(design.with(input.j, x)));
    function borderAfter(i) {
      if (input.choices) return i + 0.5;
      if (i < 0) return xs[0];
      return i === xs.length - 1 ? xs[i] : (xs[i] + xs[i + 1]) / 2;
    }
    const shapes = [];
    xs.forEach((_, i) => {
      if (!shaded[i]) return;
      if (!shaded[i - 1])
        shapes.push({
          type: "rect",
          yref: "paper",
          y0: 0,
          y1: 1,
          x0: borderAfter(i - 1),
          fillcolor,
          line: { width: 0 },
          layer: "below",
        });
      shapes.at(-1).x1 = borderAfter(i);
    });
    return shapes;
  }

  function showSlice(quantity, across) {
    const xs = sweepNear(across, SLICE_POINTS);
    const found = xs.map((x) => quantity.predict(design.with(across.j, x)));
    const shapes = shading(across, xs, (codes) => room(codes) < 0, "#c62f2722");
    if (data.failingRegion)
      shapes.push(...shading(across, xs, (codes) => failureScore(codes) > 0, `${FAILING_COLOUR}66`));
    const traces = band(
      xs,
      found.map((each) => each.means[0]),
      found.map((each) => each.sds[0]),
      Boolean(across.choices),
    );
    traces.push(marker(design[across.j], quantity.predict(design).means[0]));
    draw(byId("slice"), traces, { xaxis: axis(across), yaxis: axis(quantity), shapes, showlegend: false });
  }

  function showMap(quantity, across, up) {
    const [x, y] = [sweepNear(across, MAP_POINTS), sweepNear(up, MAP_POINTS)];
    const grid = (f) => y.map((b) => x.map((a) => f(design.with(across.j, a).with(up.j, b))));
    const values = grid(quantity.quick);
    const isLog = wantsLog({ values: values.flat() });
    const z = isLog ? values.map((line) => line.map(Math.log10)) : values;
    const title = { text: `${isLog ? "log10 of " : ""}${inert(clipped(titled(quantity), 30))}`, side: "right" };
    const colorbar = { thickness: 12, exponentformat: "e", minexponent: 5, title };
    const type = across.choices || up.choices ? "heatmap" : "contour";
    const traces = [{ type, x, y, z, colorscale: "Viridis", colorbar, line: { width: 0 }, hoverinfo: "x+y+z" }];
    function coverWhereNegative(f, fillcolor, color) {
      const contours = { type: "constraint", operation: ">=", value: 0 };
      traces.push({
        type: "contour",
        x,
        y,
        z: grid(f),
        contours,
        fillcolor,
        line: { color, width: 2, smoothing: 0 },
        hoverinfo: "skip",
      });
    }
    if (limits.length) coverWhereNegative(room, "#ffffff99", COLOURS.failed);
    if (data.failingRegion) coverWhereNegative((codes) => -failureScore(codes), `${FAILING_COLOUR}f0`, "#222");
    traces.push(marker(design[across.j], design[up.j]));
    draw(byId("map"), traces, { xaxis: axis(across), yaxis: axis(up), showlegend: false });
  }

  function showSlices() {
    const quantity = numbers[pageState["slice-of"]];
    const [across, up] = ["slice-x", "slice-y"].map((id) => freeInputs[pageState[id]]);
    byId("map").hidden = across === up;
    showSlice(quantity, across);
    if (across !== up) showMap(quantity, across, up);
  }

  let timer;
  function update() {
    const idle = idleIn(design);
    for (const show of controls) show(idle);
    showPredictions();
    clearTimeout(timer);
    if (numbers.length) timer = setTimeout(showSlices, 60);
  }

  /** The design of a trial, brought within today's space. */
  function designOf(row) {
    const codes = [...featuredDesign];
    if (data.ids[row] === data.featured) return codes;
    for (const input of freeInputs) {
      const value = varied.find((column) => column.name === input.name)?.values[row];
      if (value == null) continue;
      if (!input.choices) codes[input.j] = allowed(input, value);
      else if (value < input.choices.length) codes[input.j] = value;
    }
    return codes;
  }

  function moveTo(row) {
    Object.assign(design, designOf(row));
    byId("reset").textContent = `Back to trial ${data.ids[row]}`;
    update();
  }

  byId("slices").hidden = !numbers.length;
  if (numbers.length) {
    // The slices begin along the inputs that matter most.
    const [first, second = first] = freeInputsByEffect();
    const names = freeInputs.map((input) => input.name);
    menu(
      "slice-of",
      numbers.map((quantity) => quantity.name),
      0,
      showSlices,
    );
    menu("slice-x", names, freeInputs.indexOf(first), showSlices);
    menu("slice-y", names, freeInputs.indexOf(second), showSlices);
  }
  byId("reset").textContent = `Back to trial ${data.ids[chosenRow()]}`;
  byId("reset").onclick = () => moveTo(chosenRow());
  followers.push(moveTo);
  update();
}
