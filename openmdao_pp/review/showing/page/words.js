// The method's terms and the front's gaps in plain words, with numbers that stay whole.

// The method's own words for a subproblem and its end, where they mean nothing to a reader.
const JARGON = new Map([["scout", "exploring"], ["choice", "trying another choice"], ["anchor", "end of the front"], ["probe", "looking into a gap"],
  ["audit", "checking"], ["repair", "replacing a beaten point"], ["off target", "solved away from the planned place"],
  ["misled", "wrong derivatives"]]);
// On a merged front, the source's label comes first.
const plainly = (words) => words.replace(/[^:]+$/, (last) => last.replace(last.trim(), JARGON.get(last.trim()) ?? "$&"));
const listOf = (words) => new Intl.ListFormat("en-GB").format(words);

function groupsOf(items, keyOf) {
  const groups = new Map();
  for (const item of items) groups.get(keyOf(item))?.push(item) ?? groups.set(keyOf(item), [item]);
  return groups;
}

// A long name may break anywhere to fit, but a number must not.
function keepNumbersWhole(element) {
  const walker = document.createTreeWalker(element, NodeFilter.SHOW_TEXT);
  const texts = [];
  while (walker.nextNode()) texts.push(walker.currentNode);
  for (const node of texts) {
    const parts = node.data.split(/((?<![\w.])-?\d+(?:[,.]\d+)*(?:e[-+]?\d+)?)/);
    if (parts.length > 1) node.replaceWith(...parts.map((part, k) => k % 2 ? html("data", {}, part) : part));
  }
}

function gaps() {
  const pieces = new Set(data.pieces).size;
  if (merged && data.sourceWord === "source") return ["Only points are compared, so the lead changes somewhere between two neighbours from different fronts."];
  if (data.sampled) return ["These points are samples, so gaps in the true front cannot be told from holes."];
  if (!data.finished) return ["The run is unfinished, so its gaps are not known yet."];
  if (pieces < 2) return pieces ? ["No gap was found: the front is in one piece."] : [];
  const sizes = new Map();
  for (const piece of data.pieces) sizes.set(piece, (sizes.get(piece) ?? 0) + 1);
  const counts = listOf([...sizes.values()].map(String));
  const summary = `The front is in ${pieces} pieces, of ${counts} points.`;
  if (!data.joined) return [summary];
  const jump = (row) => objectives.map((objective) =>
    `${objective.name} from ${valueOf(objective, row - 1)} to ` +
    quantity(objective.values[row], objective.units, digitsOf(objective))).join("; ");
  return [summary, ...rows.filter((row) => row && data.pieces[row] !== data.pieces[row - 1])
    .map((row) => `Gap between points ${row - 1} and ${row}: ${jump(row)}.`)];
}
