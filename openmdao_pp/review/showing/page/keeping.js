// Keeps the view through a reload, a step back and new data. What the reader chose is in the address, so that it
// can be shared. Where they were, in scrolling and focus, is in the history's entry.

const address = new URLSearchParams(before.address);
const readers = {address: new Map(), place: new Map()};
const lifetime = new AbortController();  // of this drawing of the page

const listen = (kind, listener) =>
  addEventListener(kind, listener, {capture: true, passive: true, signal: lifetime.signal});

// The text that the address has under `name`, or null. It may be another front's, or mistyped, so the caller must
// check it. From now on the address has what `read` gives, which is null for the default.
function recall(name, read) {
  readers.address.set(name, read);
  return address.get(name);
}

function recallPlace(name, read) {
  readers.place.set(name, read);
  return before.place[name];
}

function numbersIn(words) {
  const numbers = words ? words.split("_").map(Number) : [];
  return numbers.every(Number.isFinite) ? numbers : [];
}

state.open = new Set(recall("open", () => [...state.open].join("\n") || null)?.split("\n"));

function currentView() {
  for (const [name, read] of readers.address) {
    const value = read();
    if (value === null) address.delete(name);
    else address.set(name, value);
  }
  return {address: address.toString(), place: Object.fromEntries([...readers.place].map(([name, read]) => [name, read()]))};
}

// All in one task, so that no key can fall between the old page and the new.
function showAgain(fresh, view) {
  lifetime.abort();
  document.body.replaceWith(blank.cloneNode(true));
  showPage(fresh, blank, view);
}

function keepFolds() {
  const folds = [...document.querySelectorAll("#run details")].reverse();  // the last is there from the start
  const open = numbersIn(recall("run", () => folds.flatMap((fold, i) => fold.open ? [i] : []).join("_") || null));
  folds.forEach((fold, i) => fold.open ||= open.includes(i));
}

function keepFocus() {
  // Counts in a label change as the run goes on.
  const nameOf = (control) => control.matches("tr") ? "row"
    : control.id || control.getAttribute("aria-label") || control.textContent.replace(/:.*|\d/g, "");
  const named = (name) => [...document.querySelectorAll("button, input, select, summary, [tabindex='0']")]
    .filter((control) => nameOf(control) === name);
  const focus = recallPlace("focus", () => {
    const control = document.activeElement;
    return !control || control === document.body ? null : {
      name: nameOf(control),
      position: Math.max(0, named(nameOf(control)).indexOf(control)),
      caret: [control.selectionStart, control.selectionEnd, control.selectionDirection],
    };
  });
  const control = focus && named(focus.name)[focus.position];
  control?.focus({preventScroll: true});
  if (Number.isInteger(focus?.caret[0])) control?.setSelectionRange?.(...focus.caret);
}

function keepScrolling() {
  const boxes = [...document.querySelectorAll("#detail, #charts figure, #run .scroll")];
  recallPlace("boxes", () => boxes.map((box) => [box.scrollLeft, box.scrollTop]))
    ?.forEach((offsets, i) => boxes[i]?.scrollTo(...offsets));
  // Measured from the charts, as the message above them grows and shrinks.
  const top = () => byId("explorer").getBoundingClientRect().top;
  const was = recallPlace("top", () => scrollY && data.count ? top() : null);
  if (Number.isFinite(was)) scrollBy(0, top() - was);
}

function keepView() {
  // A browser would otherwise put old values back in the controls, without applying them.
  for (const control of document.querySelectorAll("input, select")) control.autocomplete = "off";
  keepFolds();
  keepScrolling();
  keepFocus();

  let [pause, hash] = [null, location.hash];
  const write = () => {
    if (lifetime.signal.aborted || location.hash !== hash) return;  // another address is about to be shown
    const view = currentView();
    if (view.address === hash.slice(1) && JSON.stringify(view.place) === JSON.stringify(history.state)) return;
    try {
      history.replaceState(view.place, "", location.href.split("#")[0] + (view.address && `#${view.address}`));
    } catch {
      // A sandboxed preview has no address of its own, and the page works without one.
    }
    hash = location.hash;
  };
  // Browsers ration these writes, so what comes in streams, as from a held key, waits for its end.
  const soon = () => {
    clearTimeout(pause);
    pause = setTimeout(write, 200);
  };
  for (const kind of ["click", "input", "change", "keyup", "pointerup"]) {
    addEventListener(kind, write, {signal: lifetime.signal});
  }
  for (const kind of ["scroll", "keydown"]) listen(kind, soon);
  listen("toggle", () => setTimeout(write));  // once the fold's own listener has noted it
  listen("beforeunload", write);
  listen("hashchange", () => showAgain(data, {address: location.hash.slice(1), place: history.state ?? {}}));
}
