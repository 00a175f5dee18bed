// The message, the figures, the limits, the table, the checks and the run's story.

const ROWS_AT_ONCE = 300;
const DESIGN_IN_TABLE = 12;

const rangeClass = (name) => `range${data.rangeNames.indexOf(name)}`;
const chip = (name) => html("span", {class: `range ${rangeClass(name)}`}, name);
const tableRow = (cells, tag = "td") => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));

function showMessage() {
  const [verdict, ...causes] = data.message.split("\n").map((words) => words.trim().replace(/^[-*] /, ""));
  byId("unfinished").hidden = data.finished;
  fill(byId("message"), {class: data.success && data.finished ? "" : "short"}, [html("p", {}, verdict),
    causes.length ? html("ul", {}, causes.filter(Boolean).map((cause) => html("li", {}, cause))) : []]);
}

function showChecks() {
  if (!data.checks.length) return byId("checks").append(html("p", {}, "No checks are recorded for this front."));
  const tally = ["failed", "not run"].map((word) => [data.checks.filter(({outcome}) => outcome === word).length, word])
    .filter(([count]) => count).map(([count, word]) => `${count} of ${data.checks.length} ${word}`);
  byId("checks").firstChild.append(" ", html("span", {}, tally.join(", ") || "all passed"));
  byId("checks").append(html("table", {}, tableRow(["check", "result", "value", "limit", "detail"], "th"),
    data.checks.map(({name, passed, outcome, value, limit, detail}) => fill(
      tableRow([name, outcome, ...[value, limit].map((figure) =>
        number(figure, Number.isInteger(figure) ? 9 : 3)), passed || data.finished ? detail : "The run is unfinished."]), {class: outcome === "failed" ? "failed" : ""}, []))));
}

function showFigures() {
  const time = data.seconds < 120 ? `${number(data.seconds, 2)} s` : `${number(data.seconds / 60, 3)} min`;
  const figures = [["points", data.count], ["pieces", data.sampled || (merged && data.sourceWord === "source") || !data.finished ? null : new Set(data.pieces).size],
    ["analyses", data.analyses], ["gradients", data.sampled ? null : data.gradients],
    ["failures", data.failureCount], ["time", data.seconds ? time : null],
    ["spacing (0 is even)", data.spacing, 2], ["largest gap (range is 1)", data.largestGap, 2]];
  fill(byId("figures"), {}, figures.filter(([, value]) => value !== null).map(([name, value, digits = 9]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, number(value, digits)))));
}

function showLegend() {
  const key = (kind, style, ...words) => html("span", {class: "key"}, words[0], html("i", {class: kind, style}), words.slice(1));
  fill(byId("legend"), {}, data.sources.map(({label}, position) => key("dot", `background: ${sourceColour(position)}`, "", label)));
  if (data.sources.some(({beaten}) => beaten.length)) byId("legend").append(key("dot hollow", "", "", "beaten"));
  if (coloured) {
    const [low, high] = extent(coloured).map((value) => number(value, digitsOf(coloured)));
    const ramp = `background: linear-gradient(to right, ${[0, 0.2, 0.4, 0.6, 0.8, 1].map(rampColour)})`;
    byId("legend").append(key("ramp", ramp, `Colour is ${titleOf(coloured)}: ${low}`, high));
  }
  if (objectives.some((objective) => objective.preference)) fill(byId("legend"), {}, data.rangeNames.map(chip));
  if (data.preferred !== null) byId("legend").append("★ preferred design");
}

function addLimits() {
  const boxes = objectives.map((objective) => ["at least", "at most"].map((words, side) => html("input", {
    type: "number", step: "any", "aria-label": `${objective.name} ${words}`,
    placeholder: Number(extent(objective)[side].toPrecision(digitsOf(objective)))})));
  fill(byId("limits"), {}, objectives.map((objective, i) =>
    html("div", {}, html("span", {}, titleOf(objective)), boxes[i][0], " to ", boxes[i][1])));
  const apply = () => {
    // An empty box is NaN, and no comparison with NaN excludes a point.
    const limits = boxes.map((pair) => pair.map((box) => box.valueAsNumber));
    state.within = rows.map((row) => objectives.every(({values}, i) =>
      !(values[row] < limits[i][0] || values[row] > limits[i][1])));
    byId("shown").textContent = `${state.within.filter(Boolean).length} of ${plural(data.count, "point")}`;
    if (!state.within[state.selected]) state.selected = rows.find((row) => state.within[row]) ?? null;
    for (const view of views) view.filter?.();
    highlight();
  };
  byId("limits").addEventListener("input", apply);
  byId("reset").addEventListener("click", () => {
    for (const box of boxes.flat()) box.value = "";
    apply();
  });
  apply();
}

function addTable() {
  const design = elementsOf(data.design).filter((column) => !repeatsAnObjective(column));
  const columns = [{name: "point", values: rows}, ...objectives,
    ...(merged ? [{name: data.sourceWord, values: rows.map(sourceName), words: true}]
      : data.pieces.some(Boolean) ? [{name: "piece", values: data.pieces}] : []),
    ...(data.alsoActive.some(Boolean)
      ? [{name: data.activeEverywhere ? "also active" : "active", values: data.alsoActive, words: true}] : []),
    ...design.slice(0, DESIGN_IN_TABLE)];
  if (data.activeEverywhere) byId("everywhere").append(`Active at every point: ${data.activeEverywhere}.`);
  let [sorted, direction, length] = [0, 1, ROWS_AT_ONCE];
  const body = html("tbody");
  const heads = columns.map((column, position) => {
    const head = html("th", {scope: "col", class: column.words ? "words" : ""}, html("button", {type: "button"}, titleOf(column)));
    head.addEventListener("click", () => {
      [sorted, direction] = [position, position === sorted ? -direction : 1];
      view.filter();
    });
    return head;
  });
  const cell = (row, position) => {
    if (position === 0) return html("td", {}, `${row === data.preferred ? "★ " : ""}${row}`);
    const {words, values} = columns[position];
    if (words) return html("td", {class: "words", title: values[row]}, values[row]);
    const range = data.ranges[row][position - 1];
    return html("td", range ? {class: rangeClass(range), title: range} : {}, valueOf(columns[position], row));
  };
  const view = {
    save: () => [columns[sorted].name, direction, length],
    restore(saved) {
      sorted = Math.max(0, columns.findIndex(({name}) => name === saved[0]));
      [direction, length] = saved.slice(1);
      view.filter();
    },
    filter() {
      const values = columns[sorted].values;
      const shown = rows.filter((row) => state.within[row])
        .sort((a, b) => direction * ((values[a] > values[b]) - (values[a] < values[b])));
      heads.forEach((head, position) => head.setAttribute(
        "aria-sort", position !== sorted ? "none" : direction > 0 ? "ascending" : "descending"));
      body.replaceChildren();
      fill(body, {}, shown.slice(0, length).map((row) =>
        html("tr", {"data-row": row, tabindex: 0}, columns.map((_, position) => cell(row, position)))));
      byId("more").hidden = shown.length <= length;
      view.highlight(currentRow());
    },
    highlight(row) {
      body.querySelector(".current")?.classList.remove("current");
      const current = body.querySelector(`[data-row="${row}"]`);
      current?.classList.add("current");
      const box = byId("points").parentElement;
      if (!current || state.hovered !== null || box.matches(":hover, :focus-within")) return;
      // Only a row that is out of sight is scrolled to, and by whole rows, so that the header cuts none.
      const [head, height] = [body.firstChild.offsetTop, current.offsetHeight];
      if (current.offsetTop - head >= box.scrollTop && current.offsetTop + height <= box.scrollTop + box.clientHeight) return;
      const top = [...body.children].find((line) => line.offsetTop >= current.offsetTop - box.clientHeight / 2);
      box.scrollTop = top.offsetTop - head;
    },
  };
  byId("more").addEventListener("click", () => {
    length += 3 * ROWS_AT_ONCE;
    view.filter();
  });
  byId("points").append(html("thead", {}, html("tr", {}, heads)), body);
  linkRows(body);
  views.push(view);
}

function showRun() {
  const listed = (summary, heads, lines) => !lines.length ? [] : html("details", {}, html("summary", {}, summary),
    html("div", {class: "scroll"}, html("table", {}, tableRow(heads, "th"), lines.map((cells) => tableRow(cells)))));
  const tally = new Map();
  for (const {status} of data.subproblems) tally.set(plainly(status), (tally.get(plainly(status)) ?? 0) + 1);
  const outcomes = [...tally].map(([status, count]) => `${count} ${status}`).join(", ");
  const kept = data.failures.length < data.failureCount ? ` (the first ${data.failures.length} are listed)` : "";
  fill(byId("run"), {}, [
    [...gaps(), ...(data.failureCount ? [] : ["No evaluation failed."])].map((sentence) => html("p", {}, sentence)),
    data.failureCount && !data.failures.length ? html("p", {}, `${plural(data.failureCount, "evaluation")} failed.`) : [],
    listed(plural(data.failureCount, "failed evaluation") + kept, ["reason", "design"],
      data.failures.map(({reason, design}) => [reason, Object.entries(design).map(([name, values]) =>
        `${name} = ${values.map((value) => number(value)).join("; ")}`).join(" · ")])),
    listed(`${plural(data.subproblems.length, "subproblem")}: ${outcomes}`,
      ["kind", "status", "analyses", "gradients", "point", "detail"],
      data.subproblems.map((entry) => [plainly(entry.kind), plainly(entry.status), number(entry.analyses), number(entry.gradients),
                                       String(entry.point ?? "–"), entry.detail])),
  ]);
}
