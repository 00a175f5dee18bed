// A point's trade-offs and shadow prices, and the front's gaps, in plain words.

const NEGLIGIBLE = 1e-6;  // of the normal's largest entry, with each objective's range as 1

// The method's own words for a subproblem and its end, where they mean nothing to a reader.
const JARGON = new Map([["scout", "exploring"], ["choice", "trying another choice"], ["anchor", "end of the front"], ["probe", "looking into a gap"],
  ["audit", "checking"], ["repair", "replacing a beaten point"], ["off target", "solved away from the planned place"],
  ["misled", "wrong derivatives"]]);
const plainly = (word) => JARGON.get(word) ?? word;

// A round step that is small beside the front: one unit where that will do.
function stepOf(objective) {
  const span = spanOf(objective) || Math.abs(objective.values[0]) || 10;
  const step = 10 ** Math.floor(Math.log10(span / 5));
  return span > 1e6 ? step : Math.min(1, step);
}

// The normal's largest entry, with each objective's range as 1, and which entries count beside it.
function weigh(normal) {
  const weights = normal.map((entry, i) => Math.abs(entry) * (spanOf(objectives[i]) || 1));
  const most = Math.max(...weights);
  return {most, counts: weights.map((weight) => weight > NEGLIGIBLE * most)};
}

function tradeoffs(row) {
  const normal = data.normals[row];
  if (!normal?.some(Boolean)) return ["No trade-off rates are known for this point."];
  const {counts} = weigh(normal);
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

// What easing each active bound gives in one objective, with the others held.
function shadowPrices(row) {
  const normal = data.normals[row];
  if (!data.priced[row] || !normal?.some(Boolean)) {
    return data.active[row].length ? ["No shadow prices are recorded for this point."] : [];
  }
  const {most, counts} = weigh(normal);
  const facing = Math.sign(normal.reduce((sum, entry, i) => sum + entry * data.worse[row][i], 0));
  const roundDown = (size) => 10 ** Math.floor(Math.log10(size));
  return data.held[row].flatMap(([role, name, index, side, rate]) => {
    const variable = [...data.design, ...data.constraints].find((item) => item.role === role && item.name === name);
    if (!variable || rate === null) return [];
    const column = variable.columns[index];
    const subject = `${side === "upper" ? "allowable" : "required"} ${column.name}`;
    if (!rate) return [`A small change in the ${subject} is worth nothing here.`];
    // One unit, unless that is large beside the bound or the front, or lost in a bound of millions.
    const size = Math.abs(boundOf(column, side === "upper" ? "upper" : "lower", row));
    const step = Math.min(size > 1e6 ? roundDown(size / 100) : 1, roundDown(size / 10) || Infinity,
                          roundDown(most / 5 / Math.abs(rate)));
    const shift = -facing * Math.sign(rate) * step;
    const gains = objectives.flatMap((objective, i) => {
      const change = rate * shift / normal[i];
      return counts[i] ? [`${change < 0 ? "saves" : "gains"} ${quantity(Math.abs(change), objective.units, 3)} ${
        objective.units ? "of" : "in"} ${objective.name}`] : [];
    });
    return [`${quantity(step, column.units, 3)} ${shift < 0 ? "less" : "more"} ${subject} ${gains.join(", or ")} here.`];
  });
}

function gaps() {
  const pieces = new Set(data.pieces).size;
  if (merged && data.sourceWord === "source") return ["Only points are compared, so the lead changes somewhere between two neighbours from different fronts."];
  if (data.sampled) return ["These points are samples, so gaps in the true front cannot be told from holes."];
  if (!data.finished) return ["The run is unfinished, so its gaps are not known yet."];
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
