// The best design's curves beside the starting design's, and the selected trial beside the best.
"use strict";

for (const curve of data.curves) {
  const lines = ["start", "best"]
    .filter((name) => curve[name])
    .map((name) => ({
      ...curve[name],
      name: name === "best" && !frontIds.size ? "nearest" : name,
      mode: curve[name].x.length > 30 ? "lines" : "lines+markers",
      line: { color: name === "best" ? COLOURS.feasible : COLOURS.infeasible },
    }));
  const xaxis = axis({ ...curve.along, values: curve.best.x });
  draw(add(byId("curves"), "div"), lines, {
    xaxis,
    yaxis: axis(curve),
    shapes: curve.bounds.map(level),
    height: 260,
    showlegend: true,
  });
}

if (byId("exact"))
  byId("exact").onchange = (event) => document.body.classList.toggle("all-digits", event.target.checked);

{
  const tables = [...document.querySelectorAll("#best table[data-kind]")];
  const inputNamed = (name) => varied.find((column) => column.name === name);

  /** Fills in a trial's value of what a line of the table is about. The page holds no curves but the best trial's. */
  function fill(element, kind, line, row) {
    const { name, unit } = line.dataset;
    if (kind === "limit") {
      const margin = marginOf(name, row);
      element.textContent = margin == null ? "–" : withUnit(brief(margin), unit);
      if (margin < 0) addTag(element, "broken");
      return;
    }
    const column = kind === "input" ? inputNamed(name) : resultNamed(name);
    if (column?.values[row] != null) element.textContent = withUnit(cell(column, row), column.unit);
    else if (kind === "input" && !column)
      element.textContent = line.cells[1].innerText; // It is the same in all trials.
    else element.textContent = "–";
  }

  /** Adds a line for each input that is idle in the best design, but not in a trial. */
  function addInputsOf(row) {
    const inputTables = tables.filter((table) => table.dataset.kind === "input");
    const listed = new Set(inputTables.flatMap((table) => [...table.tBodies[0].rows].map((line) => line.dataset.name)));
    const table = inputTables.at(-1);
    for (const column of varied.filter((each) => table && !listed.has(each.name) && each.values[row] != null)) {
      const line = add(table.tBodies[0], "tr", null, { className: "selected" });
      line.dataset.name = add(line, "th", column.name).textContent;
      while (line.cells.length < table.tHead.rows[0].cells.length) add(line, "td", "–");
    }
  }

  function showBeside(row) {
    for (const element of document.querySelectorAll("#best .selected")) element.remove();
    if (data.ids[row] === data.featured) return;
    addInputsOf(row);
    for (const table of tables) {
      add(table.tHead.rows[0], "th", `Selected: trial ${data.ids[row]}`, { className: "selected" });
      for (const line of table.tBodies[0].rows)
        fill(add(line, "td", null, { className: "selected" }), table.dataset.kind, line, row);
    }
  }

  followers.push(showBeside);
  if (tables.length) showBeside(chosenRow());
}
