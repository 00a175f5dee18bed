// The message, the figures, the legend, the checks and the run's story.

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
