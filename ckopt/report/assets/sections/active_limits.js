// Which limits and bounds are active at the selected design of a front.
"use strict";

if (byId("active")) {
  const mark = (row) => {
    for (const line of byId("active").tBodies[0]?.rows ?? []) {
      const isActive = line.dataset.trials.split(" ").includes(String(data.ids[row]));
      line.lastElementChild.replaceChildren();
      if (isActive) add(line.lastElementChild, "span", "active", { className: "tag" });
      else if (frontIds.has(data.ids[row]) && Number(byId("active").dataset.count) === frontIds.size)
        line.lastElementChild.append("not active");
    }
  };
  followers.push(mark);
  mark(chosenRow());
}
