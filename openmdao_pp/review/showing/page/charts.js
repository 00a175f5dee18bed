// The linked charts: a scatter of any two variables, a view in space, and parallel coordinates.

const RADIUS = Math.max(1.6, Math.min(4.5, 45 / Math.sqrt(data.count)));
const SOURCE_COLOURS = ["#1f6fb2", "#e08a00", "#00916e", "#a6499c", "#56b4e9", "#7a5230", "#777777", "#b8b000"];
const STAR = "M0,-10L2.6,-3.4L9.5,-3.1L4.1,1.3L5.9,8.1L0,4.3L-5.9,8.1L-4.1,1.3L-9.5,-3.1L-2.6,-3.4Z";

// The scale of an objective leaves room for the points that lost in a merger.
function beatenValues(column) {
  const i = objectives.indexOf(column);
  return i < 0 ? [] : data.sources.flatMap(({values, beaten}) => beaten.map((row) => values[row][i]));
}

function scaleOf(column, from, to, margin = 0.05) {
  let [low, high] = extent(column);
  for (const value of beatenValues(column)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  const size = Math.max(Math.abs(low), Math.abs(high));
  const pad = high - low > 1e-10 * size ? margin * (high - low) : 0.05 * size || 1;
  [low, high] = [low - pad, high + pad];
  const scale = (value) => from + (to - from) * (value - low) / (high - low);
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= 6.5);
  const ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) ticks.push(k * step);
  return Object.assign(scale, {low, high, ticks, text: (tick) => number(tick, digitsOf(column))});
}

const line = (kind, [x1, y1], [x2, y2]) => svg("line", {class: kind, x1, y1, x2, y2});
const text = (words, [x, y], anchor, attributes = {}) =>
  svg("text", {x, y, "text-anchor": anchor, "dominant-baseline": "middle", ...attributes}, words);
const shortened = (words, most) => words.length > most ? `…${words.slice(1 - most)}` : words;

// Colour means one thing in every view: a merged point's source, or else the third of three or more objectives.
const coloured = merged ? null : objectives[2] ?? null;
const rampColour = (share) => `hsl(${265 - 185 * share} 62% ${32 + 14 * share}%)`;
const sourceColour = (position) => SOURCE_COLOURS[position % SOURCE_COLOURS.length];
const tint = (row) => merged ? `--tint: ${sourceColour(data.sourceOf[row])}`
  : coloured ? `--tint: ${rampColour((coloured.values[row] - extent(coloured)[0]) / (spanOf(coloured) || 1))}` : "";

// A path through the places in turn, with the pen lifted between pieces and where a place is missing.
const through = (places, pieces) => places.map((place, row) => !place ? ""
  : (row && places[row - 1] && pieces[row] === pieces[row - 1] ? "L" : "M") + place).join("");

// Each merged front whole, with its beaten points hollow. `place` takes the values of all the objectives.
const rivals = (place) => data.sources.flatMap(({values, pieces, beaten, joined}, position) => {
  const [style, places] = [`--tint: ${sourceColour(position)}`, values.map(place)];
  return [...(joined ? [svg("path", {class: "curve lost", style, d: through(places, pieces)})] : []),
          ...beaten.map((row) => svg("circle", {class: "beaten", style, cx: places[row][0], cy: places[row][1], r: 0.7 * RADIUS}))];
});

// The stretch of a scale that is in the range `level` or a better one, in rising screen coordinates.
function rangeOn(column, scale, level) {
  const {below = [], above = []} = column.preference ?? {};
  const inside = (value) => scale(Math.min(scale.high, Math.max(scale.low, value)));
  return [inside(below[level] ?? -Infinity), inside(above[level] ?? Infinity)].sort((a, b) => a - b);
}

// Nested rectangles, the best on top, colour each place by the worse of its ranges.
function shading(across, upward) {
  return [5, 4, 3, 2, 1, 0].map((level) => {
    const [[left, right], [top, bottom]] = [across(level), upward(level)];
    return svg("rect", {class: `range${level}`, x: left, y: top, width: right - left, height: bottom - top});
  });
}

// `draw` gives the chart's parts, with `shape(row, kind)` to outline one point.
function addChart(caption, width, height, draw, wide = false) {
  const canvas = svg("svg", {viewBox: `0 0 ${width} ${height}`, role: "img", tabindex: 0, "aria-describedby": "keys"});
  const ring = svg("g");
  let parts;
  const chart = {
    canvas,
    redraw() {
      parts = draw();
      canvas.setAttribute("aria-label", parts.name);
      canvas.replaceChildren(svg("g", {}, parts.under), svg("g", {}, parts.marks), svg("g", {}, parts.over), ring);
      chart.filter();
      chart.highlight(currentRow());
    },
    filter: () => parts.marks.forEach((mark) => mark.classList.toggle("out", !state.within[mark.dataset.row])),
    highlight(row) {
      ring.replaceChildren(...(row === null ? [] : [parts.ring(row)]));
      ring.classList.toggle("outside", !state.within[row]);
    },
  };
  byId("charts").append(html("figure", {class: wide ? "wide" : ""}, html("figcaption", {}, caption), canvas));
  linkRows(canvas);
  canvas.addEventListener("keydown", (event) => {
    const fromLeft = [...parts.marks].sort((a, b) => a.getAttribute("cx") - b.getAttribute("cx"));
    stepThrough(event, [...new Set(fromLeft.map((mark) => Number(mark.dataset.row)))], state.selected,
                {ArrowLeft: -1, ArrowRight: 1});
  });
  views.push(chart);
  chart.redraw();
  return chart;
}

function dots(name, place, under, order = rows) {
  const circle = (row, attributes) => svg("circle", {cx: places[row][0], cy: places[row][1], ...attributes});
  const places = rows.map(place);  // null where a merged front's model lacks the variable
  const curve = !data.joined ? [] : !merged ? [svg("path", {class: "curve", d: through(places, data.pieces)})]
    : data.sources.map((_, position) => svg("path", {class: "curve", style: `--tint: ${sourceColour(position)}`,
      d: through(places.map((at, row) => data.sourceOf[row] === position && at), data.pieces)}));
  return {
    name,
    under: [...under, ...curve],
    marks: order.filter((row) => places[row]).map((row) => circle(row, {class: "mark", r: RADIUS, "data-row": row, style: tint(row)})),
    over: !places[data.preferred] ? []
      : [svg("path", {class: "star", d: STAR, transform: `translate(${place(data.preferred)})`})],
    ring: (row) => places[row] ? circle(row, {class: "ring", r: 10}) : svg("g"),
  };
}

function addScatter(columns, first, second) {
  const [left, right, top, bottom] = [84, 468, 8, 322];
  const menus = [[first, "Horizontal axis", "x"], [second, "Vertical axis", "y"]].map(([start, label, letter]) => {
    const menu = html("select", {"aria-label": label}, columns.map((column) => html("option", {}, column.name)));
    const title = recall(`${letter}${byId("charts").children.length + 1}`,
                         () => menu.selectedIndex === start ? null : titleOf(columns[menu.selectedIndex]));
    const recalled = columns.findIndex((column) => titleOf(column) === title);
    menu.selectedIndex = recalled < 0 ? start : recalled;
    menu.addEventListener("change", () => chart.redraw());
    return menu;
  });
  const chart = addChart([menus[1], " against ", menus[0]], 480, 370, () => {
    const [across, upward] = menus.map((menu) => columns[menu.selectedIndex]);
    const [x, y] = [scaleOf(across, left, right), scaleOf(upward, bottom, top)];
    const shaded = across.preference || upward.preference;
    const [i, j] = [across, upward].map((column) => objectives.indexOf(column));
    const place = (row) => across.values[row] === null || upward.values[row] === null ? null
      : [x(across.values[row]), y(upward.values[row])];
    return dots(`${upward.name} against ${across.name}`, place, [
      ...(shaded ? shading((level) => rangeOn(across, x, level), (level) => rangeOn(upward, y, level)) : []),
      ...x.ticks.flatMap((tick) => [line("grid", [x(tick), top], [x(tick), bottom]),
                                    text(x.text(tick), [x(tick), bottom + 13], "middle")]),
      ...y.ticks.flatMap((tick) => [line("grid", [left, y(tick)], [right, y(tick)]),
                                    text(y.text(tick), [left - 6, y(tick)], "end")]),
      line("axis", [left, top], [left, bottom]), line("axis", [left, bottom], [right, bottom]),
      text(shortened(titleOf(across), 56), [(left + right) / 2, bottom + 36], "middle", {class: "name"}),
      text(shortened(titleOf(upward), 46), [0, 0], "middle",
           {class: "name", transform: `translate(10 ${(top + bottom) / 2}) rotate(-90)`}),
      ...(i < 0 || j < 0 ? [] : rivals((values) => [x(values[i]), y(values[j])])),
    ]);
  });
}

function addSpace() {
  const scales = objectives.map((objective) => scaleOf(objective, -1, 1, 0.02));
  const positions = rows.map((row) => objectives.map((objective, i) => scales[i](objective.values[row])));
  // It starts from the side where everything is worst, which shows a front face on.
  const [sx, sy, sz] = objectives.map((objective) => objective.sense === "max" ? -1 : 1);
  const start = [Math.atan2(sy * sz, sx * sz) - 0.14, 0.42];
  const recalled = numbersIn(recall("turn", () => turn === start[0] && tilt === start[1] ? null : `${turn}_${tilt}`));
  let [turn, tilt] = recalled.length === 2 ? recalled : start;

  const chart = addChart("Drag to turn, or use Shift and the arrow keys", 480, 370, () => {
    const eye = [Math.cos(turn) * Math.cos(tilt), Math.sin(turn) * Math.cos(tilt), Math.sin(tilt)];
    const depth = (point) => point.reduce((sum, value, i) => sum + value * eye[i], 0);
    const project = ([x, y, z]) => [
      250 + 104 * (y * Math.cos(turn) - x * Math.sin(turn)),
      172 - 104 * (z * Math.cos(tilt) - (x * Math.cos(turn) + y * Math.sin(turn)) * Math.sin(tilt))];
    const near = eye.map((entry) => entry < 0 ? -1 : 1);
    const far = near.map((side) => -side);
    const moved = (point, i, value) => point.map((entry, k) => k === i ? value : entry);
    const uprights = [[near[0], far[1], 0], [far[0], near[1], 0]].sort((a, b) => project(a)[0] - project(b)[0]);
    const edges = [[0, near[1], far[2]], [near[0], 0, far[2]], uprights[0]];

    const frame = scales.flatMap((scale, i) => {
      const at = (value) => project(moved(edges[i], i, value));
      const side = i === 2 || at(0)[0] < 250 ? -1 : 1;
      const beside = ([x, y], gap) => i === 2 ? [x - gap, y] : [x + side * gap, y + gap];
      const walls = [0, 1, 2].filter((k) => k !== i).flatMap((k) => [-1, ...scale.ticks.map(scale), 1].map((value) => {
        const start = moved(far, i, value);
        return line("grid", project(start), project(moved(start, k, near[k])));
      }));
      const [[x1, y1], [x2, y2]] = [at(-1), at(1)];
      const slope = i === 2 ? -90 : Math.atan((y2 - y1) / (x2 - x1 || 1e-9)) * 180 / Math.PI;
      return [...walls, line("axis", at(-1), at(1)),
        ...scale.ticks.filter((tick) => Math.abs(scale(tick)) < 0.93).map((tick) =>
          text(scale.text(tick), beside(at(scale(tick)), 7), side < 0 ? "end" : "start")),
        text(shortened(titleOf(objectives[i]), 30), [0, 0], "middle",
             {class: "name", transform: `translate(${beside(at(0), i === 2 ? 66 : 36)}) rotate(${slope})`})];
    });
    return dots("The front in three dimensions", (row) => project(positions[row]),
                [...frame, ...rivals((values) => project(values.map((value, i) => scales[i](value))))],
                [...rows].sort((a, b) => depth(positions[a]) - depth(positions[b])));
  });
  const turnBy = (right, down) => {
    // Rounded, so that the address is short and still exact.
    [turn, tilt] = [turn - right / 120, Math.max(-1.5, Math.min(1.5, tilt + down / 120))]
      .map((angle) => Number(angle.toFixed(3)));
    chart.redraw();
  };
  chart.canvas.classList.add("turnable");
  chart.canvas.addEventListener("pointermove", (event) => {
    if (event.buttons === 1 && (event.movementX || event.movementY)) turnBy(event.movementX, event.movementY);
  });
  chart.canvas.addEventListener("keydown", (event) => {
    const move = {ArrowLeft: [-15, 0], ArrowRight: [15, 0], ArrowUp: [0, -15], ArrowDown: [0, 15]}[event.key];
    if (!move || !event.shiftKey) return;
    event.preventDefault();
    turnBy(...move);
  });
}

function addParallel() {
  // A narrow window brings the axes closer, and then scrolls, as shrinking would leave the text unreadable.
  const width = Math.min(960, Math.max(byId("charts").clientWidth, 400, 80 * objectives.length));
  const [top, bottom, side] = [10, 250, width < 600 ? 60 : 85];
  const pitch = (width - 2 * side) / (objectives.length - 1);
  const x = (i) => side + i * pitch;
  const scales = objectives.map((objective) => scaleOf(objective, bottom, top, 0.02));
  const path = (row, attributes) => svg("path", {
    d: "M" + objectives.map((objective, i) => [x(i), scales[i](objective.values[row])]).join("L"), ...attributes});
  const axes = () => objectives.flatMap((objective, i) => [
    ...(objective.preference ? shading(() => [x(i), x(i) + 10], (level) => rangeOn(objective, scales[i], level)) : []),
    line("axis", [x(i), top], [x(i), bottom]),
    ...scales[i].ticks.map((tick) => text(scales[i].text(tick), [x(i) - 5, scales[i](tick)], "end", {class: "over"})),
    text(shortened(objective.name, Math.min(24, Math.floor(pitch / 7))), [x(i), bottom + 16], "middle", {class: "name"}),
    text(objective.units ? `(${objective.units})` : "", [x(i), bottom + 32], "middle")]);
  const chart = addChart("A line for each point", width, 292, () => ({
    name: "Parallel coordinates",
    under: [],
    marks: rows.map((row) => path(row, {class: "mark", "data-row": row, style: tint(row)})),
    over: [...(data.preferred === null ? [] : [path(data.preferred, {class: "gold"})]), ...axes()],
    ring: (row) => path(row, {class: "ring"}),
  }), true);
  chart.canvas.style.minWidth = `${0.75 * width}px`;
}
