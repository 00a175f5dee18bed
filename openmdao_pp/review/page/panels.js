// Everything but the charts: the figures, the limits, the table, one point's detail and the run's story.

const ROWS_AT_ONCE = 300;
const DESIGN_IN_TABLE = 12;
const PRICES_AT_ONCE = 4;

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
  const failed = data.checks.filter((check) => !check.passed).length;
  byId("checks").firstChild.append(" ", html("span", {}, failed ? `${failed} of ${data.checks.length} failed` : "all passed"));
  byId("checks").append(html("table", {}, tableRow(["check", "result", "value", "limit", "detail"], "th"),
    data.checks.map(({name, passed, value, limit, detail}) => fill(
      tableRow([name, passed ? "passed" : "failed", ...[value, limit].map((figure) =>
        number(figure, Number.isInteger(figure) ? 9 : 3)), detail]), {class: passed ? "" : "failed"}, []))));
}

function showFigures() {
  const time = data.seconds < 120 ? `${number(data.seconds, 2)} s` : `${number(data.seconds / 60, 3)} min`;
  const figures = [["points", data.count], ["pieces", data.sampled ? null : new Set(data.pieces).size],
    ["analyses", data.analyses], ["gradients", data.sampled ? null : data.gradients],
    ["failures", data.failureCount], ["time", data.seconds ? time : null],
    ["spacing (0 is even)", data.spacing, 2], ["largest gap (range is 1)", data.largestGap, 2]];
  fill(byId("figures"), {}, figures.filter(([, value]) => value !== null).map(([name, value, digits = 9]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, number(value, digits)))));
}

function showLegend() {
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
  const design = elementsOf(data.design).filter((column) => !objectives.some(({name}) => name === column.name));
  const columns = [{name: "point", values: rows}, ...objectives,
    ...(data.pieces.some(Boolean) ? [{name: "piece", values: data.pieces}] : []), ...design.slice(0, DESIGN_IN_TABLE)];
  let [sorted, direction, length] = [0, 1, ROWS_AT_ONCE];
  const body = html("tbody");
  const heads = columns.map((column, position) => {
    const head = html("th", {scope: "col"}, html("button", {type: "button"}, titleOf(column)));
    head.addEventListener("click", () => {
      [sorted, direction] = [position, position === sorted ? -direction : 1];
      view.filter();
    });
    return head;
  });
  const cell = (row, position) => {
    if (position === 0) return html("td", {}, `${row === data.preferred ? "★ " : ""}${row}`);
    const range = data.ranges[row][position - 1];
    return html("td", range ? {class: rangeClass(range), title: range} : {}, valueOf(columns[position], row));
  };
  const view = {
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
      if (current && state.hovered === null && !box.matches(":hover, :focus-within")) {
        box.scrollTop = current.offsetTop - box.clientHeight / 2;
      }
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

// A fold stays as it was left while the pointer moves from point to point.
function folded(key, summary, ...content) {
  const fold = html("details", state.open.has(key) ? {open: ""} : {}, html("summary", {}, summary), ...content);
  fold.addEventListener("toggle", () => fold.open ? state.open.add(key) : state.open.delete(key));
  return fold;
}

function showDetail(row) {
  const panel = byId("detail");
  panel.replaceChildren();
  if (row === null) return panel.append(html("p", {class: "note"}, "No point is within the limits."));
  const notes = [row === data.preferred && "preferred", row === data.knee && "knee",
                 data.pieces.some(Boolean) && `piece ${data.pieces[row]}`].filter(Boolean);
  const prices = shadowPrices(row).map((sentence) => html("p", {class: "price"}, sentence));
  const listing = (heading, variables) => !variables.length ? [] : [html("h3", {}, heading),
    html("table", {}, variables.map((variable) =>
      tableRow([titleOf(variable), variable.columns.map((column) => valueOf(column, row)).join("; ")])))];
  fill(panel, {}, [
    html("h2", {}, `Point ${row} `, html("span", {}, notes.join(", "))),
    html("table", {}, objectives.map((objective, i) => tableRow([titleOf(objective),
      [valueOf(objective, row), ...(data.ranges[row][i] ? [" ", chip(data.ranges[row][i])] : [])]]))),
    html("h3", {}, "Trade-off"), tradeoffs(row).map((sentence) => html("p", {class: "tradeoff"}, sentence)),
    html("h3", {}, "Active constraints and bounds"), html("p", {id: "active"}, data.active[row].join(", ") || "None."),
    prices.slice(0, PRICES_AT_ONCE),
    prices.length > PRICES_AT_ONCE ? folded("prices", `${prices.length - PRICES_AT_ONCE} more`, prices.slice(PRICES_AT_ONCE)) : [],
    listing("Design", data.design), listing("Constraints", data.constraints),
    data.accuracy[row] === null ? [] : html("p", {class: "note"},
      `Estimated distance from the true front: ${
        data.accuracy[row] < 1e-4 ? "under 0.01" : number(100 * data.accuracy[row], 2)}% of its range.`),
  ]);
}

function showRun() {
  const listed = (summary, heads, lines) => !lines.length ? [] : html("details", {}, html("summary", {}, summary),
    html("div", {class: "scroll"}, html("table", {}, tableRow(heads, "th"), lines.map((cells) => tableRow(cells)))));
  const tally = new Map();
  for (const {status} of data.subproblems) tally.set(status, (tally.get(status) ?? 0) + 1);
  const outcomes = [...tally].map(([status, count]) => `${count} ${status}`).join(", ");
  const kept = data.failures.length < data.failureCount ? ` (the first ${data.failures.length} are listed)` : "";
  fill(byId("run"), {}, [
    [...gaps(), ...(data.failureCount ? [] : ["No evaluation failed."])].map((sentence) => html("p", {}, sentence)),
    listed(plural(data.failureCount, "failed evaluation") + kept, ["reason", "design"],
      data.failures.map(({reason, design}) => [reason, Object.entries(design).map(([name, values]) =>
        `${name} = ${values.map((value) => number(value)).join("; ")}`).join(" · ")])),
    listed(`${plural(data.subproblems.length, "subproblem")}: ${outcomes}`,
      ["kind", "status", "analyses", "gradients", "point", "detail"],
      data.subproblems.map((entry) => [entry.kind, entry.status, number(entry.analyses), number(entry.gradients),
                                       String(entry.point ?? "–"), entry.detail])),
  ]);
}
