// The load cases of the selected trial.
"use strict";

{
  const [decisions, results] = [byId("case-decisions"), byId("case-results")];
  const title = byId("case-results-head").querySelector("th");
  const asWritten = { decisions: [...decisions.children], results: [...results.children] };

  function showCases(row) {
    const id = data.ids[row];
    title.textContent = `Trial ${id}`;
    if (id === data.featured) {
      decisions.replaceChildren(...asWritten.decisions);
      results.replaceChildren(...asWritten.results);
      return;
    }
    decisions.replaceChildren();
    results.replaceChildren();
    const table = data.caseTables[id];
    if (!table) {
      add(decisions, "p", `This page holds no results by load case for trial ${id}.`, { className: "lead" });
      return;
    }
    for (const [names, words] of table.decisions) {
      const line = add(decisions, "p", null, { className: "lead" });
      add(line, "b", names);
      line.append(` ${words}`);
    }
    for (const [label, cells] of table.rows) {
      const line = add(results, "tr");
      add(line, "th", label);
      for (const [text, word] of cells) addTag(add(line, "td", text), word);
    }
  }

  followers.push(showCases);
  showCases(chosenRow());
}
