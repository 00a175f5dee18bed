// A point's trade-offs, and the front's gaps, in plain words.

const NEGLIGIBLE = 1e-6;  // of the normal's largest entry, with each objective's range as 1

// A round step that is small beside the front: one unit where that will do.
function stepOf(objective) {
  const span = spanOf(objective) || Math.abs(objective.values[0]) || 10;
  const step = 10 ** Math.floor(Math.log10(span / 5));
  return span > 1e6 ? step : Math.min(1, step);
}

function tradeoffs(row) {
  const normal = data.normals[row];
  if (!normal?.some(Boolean)) return ["No trade-off rates are known for this point."];
  const weights = normal.map((entry, i) => Math.abs(entry) * (spanOf(objectives[i]) || 1));
  const counts = weights.map((weight) => weight > NEGLIGIBLE * Math.max(...weights));
  const change = (i, amount) =>
    `${quantity(Math.abs(amount), objectives[i].units, 3)} ${amount < 0 ? "less" : "more"} ${objectives[i].name}`;

  const sentences = objectives.map((objective, j) => {
    if (!counts[j]) return `A small gain in ${objective.name} costs next to nothing here.`;
    const gain = -data.worse[row][j] * stepOf(objective);
    const costs = objectives.flatMap((_, i) => i !== j && counts[i] ? [change(i, -gain * normal[j] / normal[i])] : []);
    if (!costs.length) return `No small sacrifice improves ${objective.name} here.`;
    return `${change(j, gain)} costs ${costs.join(", or ")} here.`;
  });
  if (data.dimension !== null && data.dimension < objectives.length - 1 && data.count > 1) {
    sentences.push("On this front some objectives move together, so not every exchange can be made on its own.");
  }
  return sentences;
}

function gaps() {
  const pieces = new Set(data.pieces).size;
  if (data.sampled) return ["These points are samples, so gaps in the true front cannot be told from holes."];
  if (pieces < 2) return pieces ? ["No gap was found: the front is in one piece."] : [];
  const sizes = new Map();
  for (const piece of data.pieces) sizes.set(piece, (sizes.get(piece) ?? 0) + 1);
  const counts = new Intl.ListFormat("en-GB").format([...sizes.values()].map(String));
  const summary = `The front is in ${pieces} pieces, of ${counts} points.`;
  if (!data.joined) return [summary];
  const jump = (row) => objectives.map((objective) =>
    `${objective.name} from ${valueOf(objective, row - 1)} to ` +
    quantity(objective.values[row], objective.units, digitsOf(objective))).join("; ");
  return [summary, ...rows.filter((row) => row && data.pieces[row] !== data.pieces[row - 1])
    .map((row) => `Gap between points ${row - 1} and ${row}: ${jump(row)}.`)];
}
