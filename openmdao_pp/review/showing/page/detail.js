// The panel that tells of one point.

const PRICES_AT_ONCE = 4;
const ELEMENTS_AT_ONCE = 6;
const VARIABLES_AT_ONCE = 6;
const NAME_IN_LINE = 14;

// A fold stays as it was left while the pointer moves from point to point.
function folded(key, summary, ...content) {
  const fold = html("details", state.open.has(key) ? {open: ""} : {}, html("summary", {}, summary),
    html("div", {class: "scroll"}, ...content));
  fold.addEventListener("toggle", () => fold.open ? state.open.add(key) : state.open.delete(key));
  return fold;
}

// The first few of a long list, and the rest folded away.
function capped(key, items, most) {
  if (items.length <= most + 1) return items.flat();
  return [...items.slice(0, most).flat(), folded(key, `${items.length - most} more`, items.slice(most).flat())];
}

// What is active, by variable. The listings below mark each element.
function activeNames(row) {
  const groups = groupsOf(data.active[row], (label) => label.replace(/\[\d+\]$/, ""));
  const names = [...groups].map(([name, labels]) => labels.length === 1 ? labels[0]
    : labels.length > ELEMENTS_AT_ONCE ? `${name} (${labels.length} elements)`
    : `${name}[${labels.map((label) => label.slice(name.length + 1, -1)).join(", ")}]`);
  const rest = names.splice(VARIABLES_AT_ONCE);
  return [html("p", {id: "active"}, names.join(", ") || "None."),
    ...(rest.length ? [folded("active", `${rest.length} more`, rest.map((name) => html("p", {}, name)))] : [])];
}

function priceList(row) {
  const line = (sentence) => html("p", {class: "price"}, sentence);
  return capped("prices", shadowPrices(row).map(({key, sentence, elements}) =>
    [line(sentence), ...(elements ? [folded(`prices ${key}`, "Each element alone", elements.map(line))] : [])]), PRICES_AT_ONCE);
}

// Each value beside its bounds, with the active one marked.
function listing(heading, variables, row) {
  const sides = new Map(data.held[row].map(([role, name, index, side]) => [[role, name, index].join(), side]));
  const parts = variables.map(({role, name, units, columns}) => {
    const sideOf = (index) => sides.get([role, name, index].join());
    const bounds = (column) => ["lower", "upper"].map((side) => boundOf(column, side, row));
    const present = [...columns.keys()].filter((index) => !merged || columns[index].values[row] !== null);
    if (!present.length) return [];
    if (columns.every((column) => bounds(column).every((bound) => bound === null))) {
      const values = present.map((index) => valueOf(columns[index], row)).join("; ");
      if (present.length > ELEMENTS_AT_ONCE) {
        return [folded(`${role} ${name}`, `${titleOf({name, units})}: ${present.length} values`, values)];
      }
      return [html("table", {}, tableRow([titleOf({name, units}), values]))];
    }
    // A vector's name, or a long one, gets a line of its own.
    const title = titleOf({name, units});
    const headed = columns.length > 1 || title.length > NAME_IN_LINE;
    const table = html("table", {class: "bounded"}, present.map((index) => {
      const [column, side] = [columns[index], sideOf(index)];
      const [lower, upper] = bounds(column);
      const bound = (sign, value, ...own) => value === null ? ""
        : html("span", own.includes(side) ? {class: "held", title: "active"} : {}, `${sign} ${number(value)}`);
      return tableRow([columns.length > 1 ? `[${index}]` : headed ? "" : title, valueOf(column, row), lower !== null && lower === upper ? bound("=", lower, "equals")
        : [bound("≥", lower, "lower"), " ", bound("≤", upper, "upper")]]);
    }));
    const summary = `${title}: ${present.length} values, ${present.filter(sideOf).length} on a bound`;
    if (present.length > ELEMENTS_AT_ONCE) return [folded(`${role} ${name}`, summary, table)];
    return headed ? [html("p", {}, title), table] : [table];
  }).filter((part) => part.length);
  return parts.length ? [html("h3", {}, heading), ...capped(heading, parts, VARIABLES_AT_ONCE)] : [];
}

function showDetail(row) {
  const panel = byId("detail");
  panel.replaceChildren();
  if (row === null) return panel.append(html("p", {class: "note"}, "No point is within the limits."));
  const notes = [row === data.preferred && "preferred", row === data.knee && "knee",
                 ...data.best.map((best) => best.row === row && best.words),
                 merged ? sourceName(row) : data.pieces.some(Boolean) && `piece ${data.pieces[row]}`].filter(Boolean);
  fill(panel, {}, [
    html("h2", {}, `Point ${row} `, html("span", {}, notes.join(", "))),
    html("table", {}, objectives.map((objective, i) => tableRow([titleOf(objective),
      [valueOf(objective, row), ...(data.ranges[row][i] ? [" ", chip(data.ranges[row][i]),
        html("div", {class: "note"}, rangeWords(objective, data.ranges[row][i], objective.values[row]))] : [])]]))),
    html("h3", {}, "Trade-off"), endWords(row).map((sentence) => html("p", {class: "end"}, sentence)),
    tradeoffs(row).map((sentence) => html("p", {class: "tradeoff"}, sentence)),
    html("h3", {}, "Active constraints and bounds"), activeNames(row), priceList(row),
    listing("Other values", data.extras, row),
    listing("Design", data.design, row), listing("Constraints", data.constraints, row),
    data.accuracy[row] === null ? [] : html("p", {class: "note"},
      `Estimated distance from the true front: ${
        data.accuracy[row] < 1e-4 ? "under 0.01" : number(100 * data.accuracy[row], 2)}% of its range.`),
  ]);
  keepNumbersWhole(panel);
}
