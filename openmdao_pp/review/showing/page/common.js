// The state that all views share, and ways to make elements and numbers.

const objectives = data.objectives;
const rows = Array.from({length: data.count}, (_, row) => row);
const state = {
  selected: data.preferred ?? data.knee,
  chosen: false,  // by the reader
  hovered: null,
  within: rows.map(() => true),
  open: new Set(),
};
const views = [];  // each may have filter() and highlight(row)

const byId = (id) => document.getElementById(id);
const currentRow = () => state.hovered ?? state.selected;
const titleOf = (column) => column.units ? `${column.name} (${column.units})` : column.name;
const elementsOf = (variables) => variables.flatMap((variable) => variable.columns);
const repeatsAnObjective = (column) => objectives.some(({name, units}) => name === column.name && units === column.units);
const merged = data.sources.length > 0;  // from several fronts, or over several choices
const sourceName = (row) => data.sources[data.sourceOf[row]].label;
const boundOf = (column, side, row) => column[side][column[side].length > 1 ? row : 0];
const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

// Children that are strings become text nodes, so a name is never read as markup.
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children.flat()) element.append(child);
  return element;
}
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function number(value, digits = 5) {
  if (value === null) return "–";
  if (typeof value !== "number") return typeof value === "string" ? value : JSON.stringify(value);
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e9)) return Number(value.toPrecision(digits)).toExponential();
  const whole = digits >= 5 ? Math.floor(Math.log10(size || 1)) + 1 : 0;  // 100,079 must not read 100,080
  return (value + 0).toLocaleString("en-US", {maximumSignificantDigits: Math.max(digits, whole)});
}
const quantity = (value, units, digits) => number(value, digits) + (units ? ` ${units}` : "");

function extent(column) {
  if (!column.extent) {
    const finite = column.values.filter(Number.isFinite);
    column.extent = finite.length ? [finite.reduce((a, b) => Math.min(a, b)), finite.reduce((a, b) => Math.max(a, b))]
                                  : [0, 1];
  }
  return column.extent;
}
const spanOf = (column) => extent(column)[1] - extent(column)[0];

// Enough digits to tell neighbours apart, where the range is small beside the values.
function digitsOf(column) {
  const ratio = Math.max(...extent(column).map(Math.abs)) / spanOf(column);
  return ratio < 1e10 ? Math.max(5, Math.ceil(Math.log10(ratio)) + 3) : 6;
}
const valueOf = (column, row) => number(column.values[row], digitsOf(column));

function highlight() {
  for (const view of views) view.highlight?.(currentRow());
}
