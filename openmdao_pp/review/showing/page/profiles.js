// Profiles: each array as a line for each point, against its index or another array of its size.

const PROFILES_AT_ONCE = 4;
const MOST_PROFILE_LINES = 150;  // more would only fill the band that these outline

// Python sends a design variable by name alone, as the page has its columns already.
function profileArray(array) {
  if (array.values) return {...array, size: array.values[0].length, at: (row) => array.values[row]};
  const {units, columns} = data.design.find(({name}) => name === array.name);
  return {...array, units, size: columns.length, at: (row) => columns.map(({values}) => values[row])};
}
const indexArray = (size) => ({name: "index", size, whole: true, at: () => Array.from({length: size}, (_, k) => k)});
const profileScale = (array, from, to, margin) =>
  scaleOf(array.all ??= {values: array.whole ? array.at() : rows.flatMap(array.at)}, from, to, margin);

// Where the other views have no colour, it is the first objective, which orders a curve.
const profileColour = () => merged || coloured ? null : objectives[0];
function profileTint(row) {
  const column = profileColour();
  return column ? `--tint: ${rampColour((column.values[row] - extent(column)[0]) / (spanOf(column) || 1))}` : tint(row);
}

function profileLegend() {
  const column = profileColour() ?? coloured;
  if (!column) return html("p", {class: "note"}, `Colour is the ${data.sourceWord}.`);
  const [low, high] = extent(column).map((value) => number(value, digitsOf(column)));
  const style = `background: linear-gradient(to right, ${[0, 0.2, 0.4, 0.6, 0.8, 1].map(rampColour)})`;
  return html("p", {class: "note key"},
    `Colour is ${titleOf(column)}: ${low}`, html("i", {class: "ramp", style}), high);
}

function profileRows() {
  const pool = data.count > MOST_PROFILE_LINES ? rows.filter((row) => state.within[row]) : rows;
  return pool.length <= MOST_PROFILE_LINES ? pool
    : Array.from({length: MOST_PROFILE_LINES}, (_, k) => pool[Math.round(k * (pool.length - 1) / (MOST_PROFILE_LINES - 1))]);
}

function profileChart(upward, arrays) {
  const [left, right, top, bottom] = [84, 468, 8, 252];
  const options = [indexArray(upward.size), ...arrays.filter((other) => other !== upward && other.size === upward.size)];
  const menu = html("select", {"aria-label": `Horizontal axis of ${upward.name}`}, options.map(({name}) => html("option", {}, name)));
  const positionOf = (wanted) => options.findIndex(({name, whole}) => (whole ? "" : name) === wanted);
  const start = Math.max(0, positionOf(data.profiles.against));
  const recalled = positionOf(recall(`against.${upward.name}`,
    () => menu.selectedIndex === start ? null : menu.selectedIndex ? menu.value : ""));
  menu.selectedIndex = recalled < 0 ? start : recalled;
  const canvas = svg("svg", {viewBox: "0 0 480 300", role: "img", tabindex: 0, "aria-describedby": "keys"});
  const [lines, picked] = [svg("g"), svg("g", {class: "picked"})];
  let path;
  const chart = {
    figure: html("figure", {}, html("figcaption", {},
      upward.name, " against ", options.length > 1 ? menu : "index"), canvas),
    redraw() {
      const across = options[menu.selectedIndex];
      const [x, y] = [profileScale(across, left, right, 0.02), profileScale(upward, bottom, top)];
      const onePiece = Array(upward.size).fill(0);
      path = (row, attributes) => {
        const along = across.at(row);
        const places = upward.at(row).map((value, k) =>
          value === null || along[k] === null ? null : [x(along[k]).toFixed(1), y(value).toFixed(1)]);
        return svg("path", {d: through(places, onePiece), ...attributes});
      };
      canvas.setAttribute("aria-label", `${upward.name} against ${across.name}, with a line for each point`);
      canvas.replaceChildren(
        ...x.ticks.filter((tick) => !across.whole || Number.isInteger(tick)).flatMap((tick) => [
          line("grid", [x(tick), top], [x(tick), bottom]), text(x.text(tick), [x(tick), bottom + 13], "middle")]),
        ...y.ticks.flatMap((tick) => [
          line("grid", [left, y(tick)], [right, y(tick)]), text(y.text(tick), [left - 6, y(tick)], "end")]),
        line("axis", [left, top], [left, bottom]), line("axis", [left, bottom], [right, bottom]),
        text(shortened(titleOf(across), 56), [(left + right) / 2, bottom + 36], "middle", {class: "name"}),
        text(shortened(titleOf(upward), 36), [0, 0], "middle",
             {class: "name", transform: `translate(10 ${(top + bottom) / 2}) rotate(-90)`}),
        lines, picked);
      chart.filter();
      chart.highlight(currentRow());
    },
    filter() {
      // A thin line is hard to hit, so each lies on a broader one that is not seen.
      lines.replaceChildren(...profileRows().map((row) => {
        const stroke = path(row, {});
        return svg("g", {class: state.within[row] ? "profile" : "profile faded", "data-row": row, style: profileTint(row)},
                   fill(stroke.cloneNode(), {class: "reach"}, []), stroke);
      }));
    },
    highlight: (row) => picked.replaceChildren(
      ...(data.preferred === null ? [] : [path(data.preferred, {class: "gold"})]),
      ...(row === null ? [] : [path(row, {class: "rim"}), path(row, {class: "ring", "stroke-dasharray": state.within[row] ? "none" : "4 4"})])),
  };
  menu.addEventListener("change", chart.redraw);
  linkRows(canvas);
  canvas.addEventListener("keydown", (event) => stepThrough(event, rows, state.selected, {ArrowLeft: -1, ArrowRight: 1}));
  chart.redraw();
  return chart;
}

function addProfiles() {
  const {drawn} = data.profiles;
  if (!drawn) return;
  const arrays = data.profiles.arrays.map(profileArray);
  const charts = [];
  const grid = html("div");
  const more = html("button", {type: "button"});
  const showUpTo = (count) => {
    for (const array of arrays.slice(charts.length, Math.min(count, drawn))) {
      charts.push(profileChart(array, arrays));
      grid.append(charts.at(-1).figure);
    }
    more.hidden = charts.length === drawn;
    more.textContent = `Show more profiles (${drawn - charts.length} left)`;
  };
  more.addEventListener("click", () => showUpTo(charts.length + 3 * PROFILES_AT_ONCE));
  const share = data.count > MOST_PROFILE_LINES ? `up to ${MOST_PROFILE_LINES} of the points` : "each point";
  byId("limits").closest("section").after(html("section", {id: "profiles"},
    html("h2", {}, "Profiles ", html("span", {}, `a line for ${share}, with the selected one in red`)), profileLegend(), grid, more));
  const [wanted = 0] = numbersIn(recall("profiles", () => charts.length > PROFILES_AT_ONCE ? String(charts.length) : null));
  showUpTo(Math.max(PROFILES_AT_ONCE, wanted));
  views.push({
    filter: () => charts.forEach((chart) => chart.filter()),
    highlight: (row) => charts.forEach((chart) => chart.highlight(row)),
  });
}
