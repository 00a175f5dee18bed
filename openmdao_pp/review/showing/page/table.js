// The table of points. It draws a stretch of rows, which follows the selection and grows as the reader scrolls.

const ROWS_AT_ONCE = 300;
const DESIGN_IN_TABLE = 12;

function tableColumns() {
  const design = elementsOf(data.design).filter((column) => !repeatsAnObjective(column));
  return [{name: "point", values: rows}, ...objectives,
    ...elementsOf(data.extras.filter(({columns}) => columns.length === 1)),
    ...(merged ? [{name: data.sourceWord, values: rows.map(sourceName), words: true}]
      : data.pieces.some(Boolean) ? [{name: "piece", values: data.pieces}] : []),
    ...(data.alsoActive.some(Boolean)
      ? [{name: data.activeEverywhere ? "also active" : "active", values: data.alsoActive, words: true}] : []),
    ...design.slice(0, DESIGN_IN_TABLE)];
}

function addTable() {
  const [columns, box, body] = [tableColumns(), byId("points").parentElement, html("tbody")];
  if (data.activeEverywhere) byId("everywhere").append(`Active at every point: ${data.activeEverywhere}.`);
  const title = recall("sort", () => sorted ? titleOf(columns[sorted]) : null);
  let sorted = Math.max(0, columns.findIndex((column) => titleOf(column) === title));
  let direction = recall("order", () => direction < 0 ? "down" : null) === "down" ? -1 : 1;
  let showsAll = recall("rows", () => showsAll ? "all" : null) === "all";
  let [listed, first, last] = [[], 0, 0];  // the rows within the limits, in order, and the stretch that is drawn
  let followed;  // the selection when it was last brought into sight
  let place = recallPlace("table", () => ({
    left: box.scrollLeft,
    rows: body.firstChild ? first + box.scrollTop / rowHeight() : 0,
    selectedAt: isInSight(lineOf(state.selected)) ? listed.indexOf(state.selected) : null,
  }));

  const heads = columns.map((column, position) => {
    const head = html("th", {scope: "col", class: column.words ? "words" : ""}, html("button", {type: "button"}, titleOf(column)));
    head.addEventListener("click", () => {
      [sorted, direction] = [position, position === sorted ? -direction : 1];
      list();
      mark(currentRow());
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
  const lines = (from, to) => fill(new DocumentFragment(), {}, listed.slice(from, to).map((row) =>
    html("tr", {"data-row": row, tabindex: -1}, columns.map((_, position) => cell(row, position)))));
  const lineOf = (row) => body.querySelector(`[data-row="${row}"]`);
  const rowHeight = () => body.getBoundingClientRect().height / (last - first);
  const isInSight = (line) => Boolean(line) && line.offsetTop - body.firstChild.offsetTop >= box.scrollTop
    && line.offsetTop + line.offsetHeight <= box.scrollTop + box.clientHeight;

  // Rows that are drawn stay as they are, with their focus and their place on the screen.
  function grow(from, to) {
    [from, to] = [Math.max(0, from), Math.min(listed.length, to)];
    body.append(lines(last, to));
    if (from < first) {
      const height = box.scrollHeight;
      body.prepend(lines(from, first));
      box.scrollTop += box.scrollHeight - height;
    }
    [first, last] = [from, to];
    byId("more").hidden = last - first === listed.length;
    byId("more").textContent = `Show all ${number(listed.length)} rows at once`;
  }
  function drawAround(position) {
    first = last = showsAll ? 0 : Math.max(0, Math.min(position - ROWS_AT_ONCE / 2, listed.length - ROWS_AT_ONCE));
    body.replaceChildren();
    grow(first, showsAll ? Infinity : first + ROWS_AT_ONCE);
  }
  function drawn(row) {
    if (!lineOf(row) && state.within[row]) drawAround(listed.indexOf(row));
    return lineOf(row);
  }
  function list() {
    const values = columns[sorted].values;
    listed = rows.filter((row) => state.within[row])
      .sort((a, b) => direction * ((values[a] > values[b]) - (values[a] < values[b])));
    heads.forEach((head, position) => head.setAttribute(
      "aria-sort", position !== sorted ? "none" : direction > 0 ? "ascending" : "descending"));
    drawAround(0);
    box.scrollTop = 0;
  }
  // The body is one stop for Tab, and the arrow keys move within it.
  function mark(row) {
    body.querySelector(".current")?.classList.remove("current");
    lineOf(row)?.classList.add("current");
    const stop = body.querySelector("[tabindex='0']");
    stop?.setAttribute("tabindex", -1);
    stop?.removeAttribute("aria-current");
    lineOf(state.selected)?.setAttribute("aria-current", true);
    (lineOf(state.selected) ?? body.firstChild)?.setAttribute("tabindex", 0);
  }
  // Only a row that is out of sight is scrolled to, and by whole rows, so that the header cuts none.
  function reveal(row) {
    const line = drawn(row);
    if (!line || isInSight(line)) return;
    const top = [...body.children].find((other) => other.offsetTop >= line.offsetTop - box.clientHeight / 2);
    box.scrollTop = top.offsetTop - body.firstChild.offsetTop;
  }
  // New points renumber the rows, so a selection that was in sight keeps its place on the screen.
  function returnTo({left, rows: above, selectedAt}) {
    if (selectedAt !== null && state.within[state.selected]) above += listed.indexOf(state.selected) - selectedAt;
    drawAround(Math.round(above));
    if (listed.length) box.scrollTo(left, (above - first) * rowHeight());
  }

  box.addEventListener("scroll", () => {
    const [nearTop, nearEnd] = [box.scrollTop < box.clientHeight, box.scrollHeight - box.scrollTop < 2 * box.clientHeight];
    if (!(nearTop && first > 0) && !(nearEnd && last < listed.length)) return;
    grow(first - nearTop * ROWS_AT_ONCE, last + nearEnd * ROWS_AT_ONCE);
    mark(currentRow());
  });
  body.addEventListener("keydown", (event) => {
    if (!stepThrough(event, listed, Number(event.target.dataset.row))) return;
    lineOf(state.selected).focus({preventScroll: true});
    const left = box.scrollLeft;
    lineOf(state.selected).scrollIntoView({block: "nearest"});
    box.scrollLeft = left;
  });
  byId("more").addEventListener("click", () => {
    showsAll = true;
    grow(0, Infinity);
    mark(currentRow());
    body.querySelector("[tabindex='0']").focus({preventScroll: true});  // the button is gone
  });
  byId("points").append(html("thead", {}, html("tr", {}, heads)), body);
  linkRows(body);
  views.push({
    filter() {
      list();
      followed = undefined;
    },
    highlight(row) {
      if (place) returnTo(place);
      else if (followed !== state.selected) (body.matches(":focus-within") ? drawn : reveal)(state.selected);
      [place, followed] = [null, state.selected];
      mark(row);
    },
  });
}
