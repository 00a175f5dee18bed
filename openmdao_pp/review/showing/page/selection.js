// The selection is the reader's: only a click or a key moves it, and the page says when it is hidden or gone.

const PAGE_OF_ROWS = 10;

function select(row) {
  Object.assign(state, {selected: row, chosen: true, hovered: null});
  highlight();
}

// Hovering over anything that has a data-row previews that point, and a click keeps it.
function linkRows(container) {
  const rowAt = (event) => {
    const marked = event.target.closest("[data-row]");
    return marked ? Number(marked.dataset.row) : null;
  };
  const hover = (row) => {
    if (row === state.hovered) return;
    state.hovered = row;
    highlight();
  };
  // Not pointerover, which also fires when keys scroll a row under a resting pointer.
  container.addEventListener("pointermove", (event) => hover(rowAt(event)));
  container.addEventListener("pointerleave", () => hover(null));
  container.addEventListener("click", (event) => rowAt(event) === null || select(rowAt(event)));
  container.addEventListener("keydown", (event) => {
    if (rowAt(event) === null || !["Enter", " "].includes(event.key)) return;
    event.preventDefault();
    select(rowAt(event));
  });
}

// Selects the row of `order` that a key leads to, among those within the limits, and says whether it did.
function stepThrough(event, order, from, moreKeys = {}) {
  const step = {ArrowUp: -1, ArrowDown: 1, PageUp: -PAGE_OF_ROWS, PageDown: PAGE_OF_ROWS,
                Home: -Infinity, End: Infinity, ...moreKeys}[event.key];
  if (!step || event.shiftKey || event.altKey || event.ctrlKey || event.metaKey) return false;
  event.preventDefault();
  const onward = step > 0 ? order : [...order].reverse();
  const ahead = onward.slice(onward.indexOf(from) + 1).filter((row) => state.within[row]);
  const row = ahead[Math.min(Math.abs(step), ahead.length) - 1] ?? onward.findLast((row) => state.within[row]);
  if (row !== undefined) select(row);
  return row !== undefined;
}

// Rows are numbered anew as a front grows, so a point is known by its objectives and a digest of its design.
// Ten digits allow for the round-off between a checkpoint and a case file.
const rounded = (value) => typeof value === "number" ? Number(value.toPrecision(10)) : value;
const objectivesKey = (row) => objectives.map(({values}) => rounded(values[row])).join("_");

function keyOf(row) {
  const design = JSON.stringify([merged && sourceName(row), elementsOf(data.design).map(({values}) => rounded(values[row]))]);
  const digest = [...design].reduce((sum, letter) => (31 * sum + letter.codePointAt(0)) >>> 0, 0);
  return `${objectivesKey(row)}*${digest.toString(36)}`;
}

const rowOf = (key) => rows.find((row) => key.startsWith(`${objectivesKey(row)}*`) && key === keyOf(row)) ?? null;
const valuesIn = (key) => numbersIn(key.split("*")[0]);
const inWords = (values) => objectives.map((objective, i) =>
  `${objective.name} ${quantity(values[i], objective.units, digitsOf(objective))}`).join(", ");

function nearestTo(values) {
  const distance = (row) => Math.hypot(...objectives.map((objective, i) =>
    (objective.values[row] - values[i]) / (spanOf(objective) || 1)));
  return rows.reduce((a, b) => distance(b) < distance(a) ? b : a);
}

function addSelection() {
  const isKey = (key) => Boolean(key) && valuesIn(key).length === objectives.length;
  // A design that is gone stays in the address until another is selected, and so comes back if the front regains it.
  const wanted = recall("point", () => !state.chosen ? null : state.selected === null ? wanted : keyOf(state.selected));
  if (isKey(wanted)) Object.assign(state, {selected: rowOf(wanted), chosen: true});
  // Until the reader selects one, the page's own pick follows the front, and says so.
  const earlier = recallPlace("pick", () => state.chosen ? null : keyOf(state.selected));
  const hasMoved = !state.chosen && isKey(earlier) && rowOf(earlier) !== state.selected;

  const button = (words, act) => {
    const made = html("button", {type: "button"}, words);
    made.addEventListener("click", () => {
      act();
      if (!made.isConnected) byId("detail").focus({preventScroll: true});
    });
    return made;
  };
  const notice = () => {
    const row = state.selected;
    if (row === null) {
      const nearest = nearestTo(valuesIn(wanted));
      return [html("p", {}, `The selected design (${inWords(valuesIn(wanted))}) is gone: it is not on the front as it now stands.`),
              button(`Select the nearest, point ${nearest}`, () => select(nearest))];
    }
    if (!state.within[row]) {
      return [html("p", {}, `Point ${row} is still selected, but the limits hide it.`), button("Show all points", clearLimits)];
    }
    if (state.chosen || !hasMoved) return [];
    return [html("p", {}, `You have selected no point, so the page has moved to the ${
      row === data.preferred ? "preferred design" : "new knee"}. The design shown before (${inWords(valuesIn(earlier))}) is ${
      rowOf(earlier) === null ? "gone from the front" : `now point ${rowOf(earlier)}`}.`)];
  };
  const brief = (row) => html("p", {class: "brief"},
    html("span", {}, html("b", {}, `Point ${row}`), `: ${inWords(objectives.map(({values}) => values[row]))}`),
    button("Details", () => {
      byId("detail").scrollIntoView();
      byId("detail").focus({preventScroll: true});
    }));

  let told;
  views.push({highlight(row) {
    if (row !== null) showDetail(state.within.includes(true) ? row : null);
    else byId("detail").replaceChildren(html("p", {class: "note"}, "No point is selected."));
    // Only on a change, or a screen reader would repeat it at every hover.
    const news = [state.selected, state.chosen, state.within[state.selected]].join();
    if (news === told) return;
    told = news;
    const parts = notice();
    byId("selection").className = parts.length ? "" : "plain";
    byId("selection").replaceChildren(...(parts.length ? parts : [brief(state.selected)]));
  }});
}
