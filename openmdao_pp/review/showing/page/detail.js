// The panel that tells of one point.

const PRICES_AT_ONCE = 4;
const ELEMENTS_AT_ONCE = 6;
const NAME_IN_LINE = 14;

// A fold stays as it was left while the pointer moves from point to point.
function folded(key, summary, ...content) {
  const fold = html("details", state.open.has(key) ? {open: ""} : {}, html("summary", {}, summary), ...content);
  fold.addEventListener("toggle", () => fold.open ? state.open.add(key) : state.open.delete(key));
  return fold;
}

// Each value beside its bounds, with the active one marked.
function listing(heading, variables, row) {
  const sides = new Map(data.held[row].map(([role, name, index, side]) => [[role, name, index].join(), side]));
  const parts = variables.flatMap(({role, name, units, columns}) => {
    const sideOf = (index) => sides.get([role, name, index].join());
    const bounds = (column) => ["lower", "upper"].map((side) => boundOf(column, side, row));
    const present = [...columns.keys()].filter((index) => !merged || columns[index].values[row] !== null);
    if (!present.length) return [];
    if (columns.every((column) => bounds(column).every((bound) => bound === null))) {
      const values = present.map((index) => valueOf(columns[index], row)).join("; ");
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
  });
  return parts.length ? [html("h3", {}, heading), ...parts] : [];
}

function showDetail(row) {
  const panel = byId("detail");
  panel.replaceChildren();
  if (row === null) return panel.append(html("p", {class: "note"}, "No point is within the limits."));
  const notes = [row === data.preferred && "preferred", row === data.knee && "knee",
                 merged ? sourceName(row) : data.pieces.some(Boolean) && `piece ${data.pieces[row]}`].filter(Boolean);
  const prices = shadowPrices(row).map((sentence) => html("p", {class: "price"}, sentence));
  fill(panel, {}, [
    html("h2", {}, `Point ${row} `, html("span", {}, notes.join(", "))),
    html("table", {}, objectives.map((objective, i) => tableRow([titleOf(objective),
      [valueOf(objective, row), ...(data.ranges[row][i] ? [" ", chip(data.ranges[row][i])] : [])]]))),
    html("h3", {}, "Trade-off"), tradeoffs(row).map((sentence) => html("p", {class: "tradeoff"}, sentence)),
    html("h3", {}, "Active constraints and bounds"), html("p", {id: "active"}, data.active[row].join(", ") || "None."),
    prices.slice(0, PRICES_AT_ONCE),
    prices.length > PRICES_AT_ONCE ? folded("prices", `${prices.length - PRICES_AT_ONCE} more`, prices.slice(PRICES_AT_ONCE)) : [],
    listing("Other values", data.extras, row),
    listing("Design", data.design, row), listing("Constraints", data.constraints, row),
    data.accuracy[row] === null ? [] : html("p", {class: "note"},
      `Estimated distance from the true front: ${
        data.accuracy[row] < 1e-4 ? "under 0.01" : number(100 * data.accuracy[row], 2)}% of its range.`),
  ]);
}
