// A point's trade-offs and shadow prices in words: each with its direction and what is held.

const ELEMENTS_APART = 2;  // more active elements of one variable are priced together
const SMALL_SHARE = 0.1;  // of an objective's range: a rate says little about a larger change

const bounded = new Map([...data.design, ...data.constraints].map((variable) => [`${variable.role} ${variable.name}`, variable]));
const varying = [...objectives.keys()].filter((i) => !data.constant.includes(i));
const namesOf = (indices) => listOf(indices.map((i) => objectives[i].name));
const roundDown = (size) => 10 ** Math.floor(Math.log10(size) + 1e-9);
const rangeOf = (i) => spanOf(objectives[i]) || Math.abs(objectives[i].values[0]) || 10;
const toBest = (row, i) => data.toBest[row][i] ?? Infinity;
const toWorst = (row, i) => data.toWorst[row][i] ?? Infinity;
const weighed = (row) => varying.filter((i) => data.normals[row][i]);
// The normal's sign is arbitrary. Times this, it points to the worse side.
const facing = (row) => Math.sign(data.normals[row].reduce((sum, entry, i) => sum + entry * data.worse[row][i], 0));
const change = (i, amount) =>
  `${quantity(Math.abs(amount), objectives[i].units, 3)} ${amount < 0 ? "less" : "more"} ${objectives[i].name}`;

// A round step that is small beside the front: one unit where that will do.
const stepOf = (i) => Math.min(rangeOf(i) > 1e6 ? Infinity : 1, roundDown(rangeOf(i) / 5));

function endWords(row) {
  if (data.dimension === 0) return [];
  const ends = varying.filter((i) => !toBest(row, i));
  if (!ends.length) return [];
  if (data.count === 1) return [`On target: ${namesOf(ends)}.`];
  const isWhole = !merged && !data.pieces.some(Boolean);
  const place = !data.finished ? "the points so far" : data.sampled ? "the samples" : isWhole ? "the front" : "this piece of the front";
  return [`An end of ${place}: ${listOf(ends.map((i) => data.best[i].words))}.`];
}

function tradeoffs(row) {
  if (data.dimension === 0) return ["One design is best in every objective, so there is nothing to trade."];
  const [normal, counted] = [data.normals[row], weighed(row)];
  if (!counted.length) return ["No trade-off rates are known for this point."];
  if (data.tied[row]) return tiedTradeoffs(row);
  const sentences = varying.map((j) => {
    const payers = counted.filter((i) => i !== j && toWorst(row, i));
    if (!toBest(row, j) || (normal[j] && !payers.length)) return `No small sacrifice improves ${objectives[j].name} here.`;
    if (!normal[j]) return `A small gain in ${objectives[j].name} costs next to nothing here.`;
    // Neither the gain nor its cost may lead past an end.
    const room = Math.min(toBest(row, j), ...payers.map((i) => toWorst(row, i) * Math.abs(normal[i] / normal[j])));
    const gain = -data.worse[row][j] * Math.min(stepOf(j), roundDown(room));
    return `${change(j, gain)} costs ${payers.map((i) => change(i, -gain * normal[j] / normal[i])).join(", or ")} here.`;
  });
  if (varying.length > 2 && counted.length > 1) sentences.push("Each exchange is between two objectives, with the rest held.");
  return sentences;
}

// Where no two objectives can be traded alone, rates for each pair would contradict one another.
function tiedTradeoffs(row) {
  const sentences = ["The objectives move together here, so no two can be traded with the rest held."];
  const normal = data.normals[row];
  const open = weighed(row).filter((i) => toBest(row, i));
  if (row === data.preferred && open.length > 1) {
    const worth = roundDown(SMALL_SHARE * rangeOf(open[0])) * Math.abs(normal[open[0]]);
    sentences.push("Your preferences value each of these gains equally:",
      ...open.map((i) => change(i, -facing(row) * worth / normal[i])));
  }
  const neighbours = data.joined ? [row - 1, row + 1].filter((other) => data.pieces[other] === data.pieces[row]) : [];
  return [...sentences, ...neighbours.map((other) => `Point ${other} has ${
    listOf(varying.map((i) => change(i, objectives[i].values[other] - objectives[i].values[row])))}.`)];
}

// What easing the active bounds gives, by variable.
function shadowPrices(row) {
  if (!data.active[row].length && !data.held[row].length) return [];
  if (!data.priced[row] || data.normals[row].includes(null)) return [{sentence: "No shadow prices are recorded for this point."}];
  if (data.dimension === 0 || !weighed(row).length || (data.tied[row] && row !== data.preferred)) {
    return [{sentence: "No limit has a price here, as the other objectives cannot be held."}];
  }
  const groups = groupsOf(data.held[row], ([role, name, , side]) => `${side} ${role} ${name}`);
  return [...groups].flatMap(([key, held]) => {
    const [role, name, , side] = held[0];
    const variable = bounded.get(`${role} ${name}`);
    if (!variable) return [];
    const [columns, rates] = [held.map(([, , index]) => variable.columns[index]), held.map((item) => item[4])];
    const each = columns.map((column, k) => priceWords(row, column.name, [column], side, rates[k]));
    if (held.length <= ELEMENTS_APART) return each.map((sentence) => ({sentence}));
    const total = rates.includes(null) ? null : rates.reduce((sum, rate) => sum + rate);
    return [{key, elements: each, sentence: priceWords(row, `${name} (all ${held.length} active elements)`, columns, side, total)}];
  });
}

function priceWords(row, name, columns, side, rate) {
  const [normal, counted, cornered] = [data.normals[row], weighed(row), data.cornered[row]];
  const subject = `${side === "upper" ? "allowable" : "required"} ${name}`;
  if (rate === null || (cornered && side === "equals")) {
    return `The ${subject} has no single price here: raising and lowering it give different rates.`;
  }
  if (!rate) {
    const isEnd = varying.some((i) => !toBest(row, i));
    return `${side === "equals" ? "Changing" : "Easing"} the ${subject} improves no objective while the others are held${
      isEnd ? ", but may let the front go on past this end" : ""}.`;
  }
  // One unit, unless that is large beside the bound or the front, or lost in a bound of millions.
  const size = Math.min(...columns.map((column) => Math.abs(boundOf(column, side === "upper" ? "upper" : "lower", row))));
  const step = Math.min(size > 1e6 ? roundDown(size / 100) : 1, roundDown(size / 10) || Infinity, ...counted.map((i) =>
    roundDown(Math.min(SMALL_SHARE * rangeOf(i), toBest(row, i) || Infinity) * Math.abs(normal[i] / rate))));
  const shift = -facing(row) * Math.sign(rate) * step;
  const easing = `${quantity(step, columns[0].units, 3)} ${shift < 0 ? "less" : "more"} ${subject}`;
  if (data.tied[row]) {
    return `${easing} is worth as much to your preferences as ${change(counted[0], rate * shift / normal[counted[0]])}.`;
  }
  const gains = counted.map((i) => {
    const [{name, units}, gain, others] = [objectives[i], rate * shift / normal[i], counted.filter((k) => k !== i)];
    // At its own corner an objective gains this, or less if the corner then moves away from the others.
    return `${gain < 0 ? "saves" : "gains"} ${cornered && !toBest(row, i) ? "at most " : ""}${quantity(Math.abs(gain), units, 3)} ${
      units ? "of" : "in"} ${name}${others.length ? ` at the same ${namesOf(others)}` : ""}`;
  });
  const free = varying.filter((i) => !normal[i]);
  return `${easing} ${gains.join(", or ")}${free.length ? `, with ${namesOf(free)} free to change` : ""}.`;
}
