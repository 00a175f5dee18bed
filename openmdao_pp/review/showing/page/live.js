// The page of a run that is still going takes in new data as it is written, with no reload to drop a key.

const LEAST_WAIT = 3000;  // ms
const LONGEST_WAIT = 30000;
const IDLE = 2000;  // since the reader last did something
const began = performance.now();

// A server dates a file to the second, so it may call a copy current that was replaced within that second.
function pastAnyCache() {
  const url = new URL(location.href);
  if (url.protocol.startsWith("http")) url.searchParams.set("at", Date.now());
  return url;
}

function reload() {
  try {
    history.replaceState(history.state, "", pastAnyCache());
  } finally {
    location.reload();
  }
}

// A page may not read a local file, but it may frame its own. In a frame of this name it only posts its data.
function probe(answer) {
  const frame = html("iframe", {name: "pareto-probe", src: pastAnyCache().href.split("#")[0], hidden: ""});
  let silence;
  const hear = (event) => event.source === frame.contentWindow && end(event.data);
  const end = (fresh) => {
    clearTimeout(silence);
    removeEventListener("message", hear);
    frame.onload = null;
    frame.remove();
    answer(fresh);
  };
  addEventListener("message", hear);
  frame.onload = () => silence = setTimeout(end, IDLE, null);
  document.body.append(frame);
}

function keepFresh() {
  const written = new Date(1000 * data.written);
  const note = html("p", {id: "written", class: "note"});
  const say = (words) => note.textContent = `As of ${written.toLocaleString("en-GB")}. ${words}`;
  say("This page refreshes itself until the run ends.");
  byId("message").append(note);

  let [busy, canFrame] = [-Infinity, before.canFrame];
  for (const kind of ["pointermove", "pointerdown", "keydown", "wheel", "scroll"]) listen(kind, () => busy = performance.now());
  const isBusy = () => document.hidden || performance.now() - busy < IDLE || document.querySelector(":active")
    || (CSS.supports("selector(:open)") && document.querySelector("select:open"));
  const when = (isReady, act) => {
    if (lifetime.signal.aborted) return;
    if (isReady()) act();
    else setTimeout(when, IDLE / 4, isReady, act);
  };
  const take = (fresh) => {
    if (!fresh && !canFrame) {
      // Some servers forbid frames. A reload might drop a key, so it waits until no box has the focus.
      say("This page refreshes itself until the run ends, but not while the cursor is in a limit.");
      return when(() => !isBusy() && !document.activeElement.matches("input"), reload);
    }
    canFrame = true;
    if (fresh && fresh.written !== data.written) return when(() => !isBusy(), () => showAgain(fresh, {...currentView(), canFrame}));
    say(fresh ? "This page refreshes itself until the run ends." : "Its file cannot be read now; the page keeps trying.");
    wait();
  };
  // Less often where the page is slow to draw, or seldom changes.
  const drawing = performance.now() - began;
  const wait = () => setTimeout(when, Math.max(LEAST_WAIT, Math.min(LONGEST_WAIT, Math.max(4 * drawing, (Date.now() - written) / 10))),
                                () => !document.hidden, () => probe(take));
  wait();
}
