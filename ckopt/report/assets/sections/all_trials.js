// Parallel coordinates, a scatter plot and a table over one selection of the trials.
"use strict";

{
  const ROWS_AT_FIRST = 100;
  const MAX_LINES = 1500;
  const SHADES = ["#fde725", "#90d743", "#35b779", "#21918c", "#31688e", "#443983"].reverse();
  const results = data.columns.filter((column) => column.role !== "input");
  const inputs = varied.length > 10 && data.quantities.length ? inputsByEffect() : varied;
  // With over ten inputs, results come first so that they stay visible.
  const axes = (inputs.length > 10 ? [...results, ...inputs] : data.columns)
    .filter((column) => column.values.some((value) => value != null))
    .map(parallelAxis);
  const columns = [{ name: "trial", values: data.ids, log: false }, ...data.columns];
  const goal = objectives[0];
  const merit = (row) => goal.sign * goal.values[row];
  const ranking = having(GOOD).sort((a, b) => merit(a) - merit(b));
  const leading = new Set(ranking.slice(0, Math.ceil(ranking.length / 4)));
  const FILTERS = {
    "all trials": () => true,
    [`${GOOD} ones`]: (row) => data.standings[row] === GOOD,
    ...(!data.learning && {
      [objectives.length > 1 ? "the Pareto front" : "the best quarter"]: (row) =>
        objectives.length > 1 ? frontIds.has(data.ids[row]) : leading.has(row),
    }),
    ...(having("failed").length && { "failed ones": (row) => data.standings[row] === "failed" }),
  };
  pageState.brushes ??= {};
  const clearlyDifferent = new Set([...frontIds, ...data.distinct.clearly_different]);
  const notCopies = new Set(data.distinct.not_copies);
  let selection = rows;
  let listed = ROWS_AT_FIRST;

  /** A copy of a column as an axis that runs from 0 to 1. */
  function parallelAxis(column) {
    const [scale, unscale] = wantsLog(column) ? [Math.log, Math.exp] : [Number, Number];
    const [low, high] = column.labels ? [0, column.labels.length - 1] : extent(column.values).map(scale);
    const heightOf = (value) => (high > low ? (scale(value) - low) / (high - low) : 0.5 + scale(value) - low);
    const valueAt = (height) => unscale(high > low ? low + height * (high - low) : low + height - 0.5);
    const heights = column.values.map((value) => (value == null ? null : heightOf(value)));
    let marks = (high > low ? [0, 1] : [0.5]).map((height) => [height, brief(valueAt(height), 3)]);
    if (column.labels) marks = column.labels.map((label, i) => [i / high, label]).slice(0, 12);
    return { ...column, heights, heightOf, valueAt, marks };
  }

  function lines(some, colour, width = 1) {
    const shown = some.filter((_, i) => i % Math.ceil(rows.length / MAX_LINES) === 0 || some.length < 200);
    const few = rows.length * axes.length < 6000;
    const isDrawn = (row, column) => column.role !== "input" || column.values[row] != null; // A line passes over an idle input.
    const each = (f) =>
      shown.flatMap((row) => [...axes.flatMap((column, j) => (isDrawn(row, column) ? [f(row, column, j)] : [])), null]);
    return {
      x: each((row, column, j) => j),
      y: each((row, column) => column.heights[row]),
      customdata: each((row) => row),
      mode: few ? "lines+markers" : "lines",
      marker: { size: 2 },
      line: { color: colour, width },
      hoverinfo: "none",
      selected: { marker: { opacity: 1 } },
      unselected: { marker: { opacity: 1 } },
    };
  }

  function drawParallel() {
    const chosen = new Set(selection);
    const good = ranking.filter((row) => chosen.has(row));
    const traces = [
      lines(
        rows.filter((row) => !chosen.has(row)),
        "#00000010",
      ),
      lines(
        selection.filter((row) => data.standings[row] !== GOOD),
        "#8d97a366",
      ),
    ];
    for (let k = SHADES.length - 1; k >= 0; k--) {
      traces.push(
        lines(good.slice((k * good.length) / SHADES.length, ((k + 1) * good.length) / SHADES.length), `${SHADES[k]}aa`),
      );
    }
    traces.push(
      lines(
        good.filter((row) => frontIds.has(data.ids[row])),
        COLOURS.best,
        frontIds.size > 1 ? 1 : 3,
      ),
    );
    if (chosenRow() != null && !(frontIds.size === 1 && frontIds.has(data.ids[chosenRow()])))
      traces.push(lines([chosenRow()], "#000", 2.5));
    const shapes = axes.map((_, j) => ({
      type: "line",
      x0: j,
      x1: j,
      y0: 0,
      y1: 1,
      line: { color: "#444", width: 1 },
    }));
    axes.forEach((column, j) => {
      for (const y of (column.bounds ?? [])
        .map((bound) => column.heightOf(bound.number))
        .filter((height) => height >= 0 && height <= 1)) {
        shapes.push({
          type: "line",
          x0: j - 0.07,
          x1: j + 0.07,
          y0: y,
          y1: y,
          line: { color: COLOURS.failed, width: 3 },
        });
      }
      if (!Object.hasOwn(pageState.brushes, column.name)) return;
      const [y0, y1] = pageState.brushes[column.name].map(column.heightOf);
      shapes.push({
        type: "rect",
        x0: j - 0.06,
        x1: j + 0.06,
        y0,
        y1,
        fillcolor: "#e8710a55",
        line: { color: COLOURS.best, width: 1 },
      });
    });
    // The labels of an axis's ends stand above and below the lines. Those of choices between them need a white background.
    function placed(y) {
      if (y === 0) return { yanchor: "top", yshift: -3 };
      if (y === 1) return { yanchor: "bottom", yshift: 3 };
      return { bgcolor: "#fff", bordercolor: "#ccd3dc" };
    }
    const annotations = axes.flatMap((column, x) =>
      column.marks.map(([y, text]) => ({
        x,
        y,
        text: inert(clipped(text, 12)),
        showarrow: false,
        font: { size: 11 },
        ...placed(y),
      })),
    );
    const letters = Math.max(Math.floor(byId("parallel").clientWidth / axes.length / 7.5), 7);
    const ticktext = axes.map((column) =>
      clipped(titled(column), 3 * letters)
        .match(new RegExp(`.{1,${letters}}(?= |$)|.{1,${letters}}`, "gsu"))
        .map(inert)
        .join("<br>"),
    );
    const xaxis = {
      tickvals: axes.map((_, j) => j),
      ticktext,
      tickangle: 0,
      range: [-0.4, axes.length - 0.6],
      showgrid: false,
      zeroline: false,
      automargin: true,
      fixedrange: true,
    };
    const layout = {
      xaxis,
      yaxis: { visible: false, range: [-0.08, 1.08], fixedrange: true },
      shapes,
      annotations,
      showlegend: false,
      height: 380,
    };
    return draw(byId("parallel"), traces, {
      ...layout,
      dragmode: "select",
      selectdirection: "v",
      selections: [],
      margin: { l: 10, r: 10, t: 10, b: 40 },
    });
  }

  function drawScatter() {
    const [x, y] = ["scatter-x", "scatter-y"].map((id) => columns[pageState[id]]);
    const chosen = new Set(selection);
    const at = [(row) => x.values[row], (row) => y.values[row]];
    const rest = {
      ...dots(
        rows.filter((row) => !chosen.has(row)),
        ...at,
        { color: "#00000014" },
      ),
      showlegend: false,
    };
    const failed = dots(having("failed", selection), ...at, { color: COLOURS.failed, symbol: "x" }, "failed");
    const showsFailures = [x, y].every((column) => !column.role || column.role === "input");
    const traces = [rest, ...byStanding(selection, ...at), ...(showsFailures ? [failed] : []), ring(...at)];
    return draw(byId("scatter"), traces, { xaxis: axis(x), yaxis: axis(y), height: 340, showlegend: true });
  }

  function showTrial(row) {
    const panel = byId("trial");
    const id = data.ids[row];
    panel.replaceChildren();
    add(add(panel, "div"), "b", `Trial ${id}, ${data.standings[row]}`);
    if (data.reasons[id]) add(panel, "div", data.reasons[id]);
    for (const column of data.columns.filter((each) => each.values[row] != null))
      add(panel, "div", `${column.name}: ${cell(column, row)} ${column.unit ?? ""}`);
  }

  /** Until the reader sorts it, the table begins with the best designs that differ, and ends with those that don't count. */
  function tier(row) {
    if (clearlyDifferent.has(data.ids[row])) return 0;
    if (notCopies.has(data.ids[row])) return 1;
    return data.standings[row] === GOOD ? 2 : 3;
  }

  function classOf(row) {
    if (data.standings[row] === GOOD) return "";
    return data.standings[row] === "failed" ? "failed" : "ineligible";
  }

  function showTable() {
    const order = [
      columns[0],
      { name: "state", values: data.standings },
      ...objectives,
      ...data.columns.filter((c) => c.role !== "objective"),
    ];
    const [key, direction] = pageState.sort ?? [order.indexOf(goal), goal.sign];
    const { values } = order[key] ?? goal;
    const sorted = selection.toSorted((a, b) => {
      if ((values[a] == null) !== (values[b] == null)) return values[a] == null ? 1 : -1;
      if (!pageState.sort && tier(a) !== tier(b)) return tier(a) - tier(b);
      if (values[a] === values[b]) return 0;
      return values[a] > values[b] ? direction : -direction;
    });
    const table = byId("trials");
    table.replaceChildren();
    const head = add(add(table, "thead"), "tr");
    const body = add(table, "tbody");
    order.forEach((column, index) => {
      const sort = () => {
        pageState.sort = [index, pageState.sort?.[0] === index ? -direction : 1];
        showTable();
      };
      const title = add(head, "th", titled(column), {
        tabIndex: 0,
        onclick: sort,
        onkeydown: (event) => event.key === "Enter" && sort(),
      });
      if (pageState.sort && index === key) title.ariaSort = direction > 0 ? "ascending" : "descending";
    });
    for (const row of sorted.slice(0, listed)) {
      const line = add(body, "tr", null, {
        className: classOf(row),
        onmouseenter: () => showTrial(row),
        onclick: () => choose(row),
      });
      line.classList.toggle("chosen", row === chosenRow());
      for (const column of order)
        add(line, "td", cell(column, row), { title: column.labels ? "" : (column.values[row] ?? "") });
    }
    byId("more").hidden = sorted.length <= listed;
  }

  function select() {
    const brushed = axes
      .filter((column) => Object.hasOwn(pageState.brushes, column.name))
      .map((column) => [column.values, ...pageState.brushes[column.name]]);
    const passes = Object.values(FILTERS)[pageState.show];
    selection = rows.filter(
      (row) =>
        passes(row) &&
        brushed.every(([values, low, high]) => values[row] != null && values[row] >= low && values[row] <= high),
    );
    byId("selected").textContent = `${selection.length} of ${rows.length} trials`;
    showTable();
    return Promise.all([drawParallel(), drawScatter()]);
  }

  const names = columns.map(titled);
  const place = (column) => columns.indexOf(column);
  menu("show", Object.keys(FILTERS), 0, select);
  menu("scatter-x", names, place(objectives.length > 1 ? goal : (inputs[0] ?? columns[0])), drawScatter);
  menu("scatter-y", names, place(objectives[1] ?? goal), drawScatter);
  byId("clear").onclick = () => {
    pageState.brushes = {};
    byId("show").value = pageState.show = 0;
    select();
  };
  byId("more").onclick = () => {
    listed *= 4;
    showTable();
  };

  const parallel = byId("parallel");
  parallel.style.minWidth = parallel.dataset.width = `${60 * axes.length}px`;
  let pressed = 0; // the axis at which a drag began
  parallel.addEventListener(
    "pointerdown",
    (event) => {
      const area = parallel.querySelector(".nsewdrag").getBoundingClientRect();
      const [left, right] = parallel.layout.xaxis.range;
      pressed = Math.min(
        Math.max(Math.round(left + ((event.clientX - area.left) / area.width) * (right - left)), 0),
        axes.length - 1,
      );
    },
    true,
  );
  followers.push(select, showTrial);
  if (chosenRow() != null) showTrial(chosenRow());
  select().then(() => {
    clickable(byId("scatter"));
    parallel.on("plotly_selected", (event) => {
      if (!event?.range) return;
      pageState.brushes[axes[pressed].name] = event.range.y.toSorted((a, b) => a - b).map(axes[pressed].valueAt);
      setTimeout(select);
    });
    for (const plot of [parallel, byId("scatter")])
      plot.on("plotly_hover", ({ points }) => points[0].customdata != null && showTrial(points[0].customdata));
  });
}
