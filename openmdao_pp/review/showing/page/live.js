// The page of a run that is still going reloads itself, and keeps what the reader has chosen.

const LEAST_WAIT = 3000;  // ms
const LONGEST_WAIT = 30000;
const IDLE = 2000;  // since the reader last did something

const controls = () => [...document.querySelectorAll("#charts select, #limits input")];
const folds = () => [...document.querySelectorAll("#run details")].reverse();  // the last is there from the start

// Rows are numbered anew as the front grows, so a point is known by its objectives.
function keepView() {
  history.replaceState({
    point: state.chosen && state.selected !== null ? objectives.map(({values}) => values[state.selected]) : null,
    controls: controls().map((control) => control.value),
    open: [...state.open],
    folds: folds().map((fold) => fold.open),
    views: views.map((view) => view.save?.()),
    scroll: [scrollY, byId("points").parentElement.scrollTop],
  }, "");
}

function restoreView({point, controls: values, open, folds: unfolded, views: saved, scroll}) {
  state.open = new Set(open);
  folds().forEach((fold, position) => fold.open = Boolean(unfolded[position]));
  if (point?.length === objectives.length && data.count) {
    const distance = (row) => Math.hypot(...objectives.map((objective, i) =>
      (objective.values[row] - point[i]) / (spanOf(objective) || 1)));
    [state.selected, state.chosen] = [rows.reduce((a, b) => distance(b) < distance(a) ? b : a), true];
  }
  if (saved.length === views.length) views.forEach((view, position) => view.restore?.(saved[position]));
  if (values.length === controls().length) controls().forEach((control, position) => {
    if (control.options && ![...control.options].some(({value}) => value === values[position])) return;
    control.value = values[position];
    control.dispatchEvent(new Event(control.options ? "change" : "input", {bubbles: true}));
  });
  highlight();
  scrollTo(0, scroll[0]);
  byId("points").parentElement.scrollTop = scroll[1];
}

function keepFresh() {
  const written = new Date(1000 * data.written);
  byId("message").append(html("p", {id: "written", class: "note"},
    `As of ${written.toLocaleString("en-GB")}. This page refreshes itself until the run ends.`));
  let busy = -Infinity;
  for (const kind of ["pointermove", "pointerdown", "keydown", "wheel"]) {
    addEventListener(kind, () => busy = performance.now(), {passive: true});
  }
  const reload = () => {
    const isChoosing = CSS.supports("selector(:open)") && document.querySelector("select:open");
    if (document.hidden || isChoosing || performance.now() - busy < IDLE) return setTimeout(reload, IDLE / 4);
    keepView();
    location.reload();
  };
  // Less often where the page is slow to draw, or seldom changes.
  setTimeout(reload, Math.max(LEAST_WAIT, Math.min(LONGEST_WAIT, Math.max(4 * performance.now(), (Date.now() - written) / 10))));
}

if (history.state) {
  restoreView(history.state);
  history.replaceState(null, "");
}
if (data.written !== null) keepFresh();
