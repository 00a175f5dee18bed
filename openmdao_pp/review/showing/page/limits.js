// The limits on the objectives, which filter every view.

// Reads a number as the page writes it, with or without its units. "1,5" is NaN: it might mean 1.5 or 15.
function readNumber(words, units) {
  let bare = words.trim().replaceAll("−", "-");
  if (units && bare.endsWith(units)) bare = bare.slice(0, -units.length).trim();
  const isNumber = /^[-+]?(([1-9]\d{0,2}(,\d{3})+|\d+)\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(bare) && !/,\d{4}/.test(bare);
  return isNumber ? Number(bare.replaceAll(",", "")) : NaN;
}

function clearLimits() {
  for (const box of byId("limits").querySelectorAll("input")) box.value = "";
  byId("limits").dispatchEvent(new Event("input"));
}

function addLimits() {
  const boxes = objectives.map((objective) => [["at least", "min"], ["at most", "max"]].map(([words, key], side) => {
    // Text, as a number box refuses the page's own commas, and hides its caret and half-typed value from scripts.
    const box = html("input", {type: "text", spellcheck: "false", "aria-label": `${objective.name} ${words}`,
                               placeholder: number(extent(objective)[side], digitsOf(objective))});
    box.value = recall(`${key}.${objective.name}`, () => box.value || null) ?? "";
    return box;
  }));
  fill(byId("limits"), {}, objectives.map((objective, i) =>
    html("div", {}, html("span", {}, titleOf(objective)), boxes[i][0], " to ", boxes[i][1])));

  // A point meets a limit if its value does, or the rounded one that the page shows.
  const shown = [];
  const meets = (i, row, holds) =>
    holds(objectives[i].values[row]) || holds((shown[i] ??= [])[row] ??= readNumber(valueOf(objectives[i], row)));
  const apply = () => {
    const limits = boxes.map((pair, i) => pair.map((box) => readNumber(box.value, objectives[i].units)));
    const unread = boxes.flatMap((pair, i) => pair.filter((box, side) => box.value.trim() && Number.isNaN(limits[i][side])));
    for (const box of boxes.flat()) box.setAttribute("aria-invalid", unread.includes(box));
    byId("unread").textContent = unread.map((box) =>
      `“${box.value}” is not applied to ${box.getAttribute("aria-label").replace(/ at \w+$/, "")}: write a number such as 1,250.5 or 2e-3.`).join(" ");
    // No comparison with NaN excludes a point.
    state.within = rows.map((row) => limits.every(([lower, upper], i) =>
      meets(i, row, (value) => !(value < lower)) && meets(i, row, (value) => !(value > upper))));
    state.hovered = null;
    byId("shown").textContent = `${state.within.filter(Boolean).length} of ${plural(data.count, "point")}`;
    for (const view of views) view.filter?.();
    highlight();
  };
  byId("limits").addEventListener("input", apply);
  byId("reset").addEventListener("click", clearLimits);
  apply();
}
