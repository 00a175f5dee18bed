// The boundaries of the preferences' ranges, as values with units.

// A range of a two-sided preference has a part on each side. Given a value, only its own part is told.
function rangeWords(objective, name, value = null) {
  const {below, above} = objective.preference;
  const rank = data.rangeNames.indexOf(name);
  const amount = (knot) => quantity(knot, objective.units, 9);
  const from = (low, high) => low === high ? `exactly ${amount(low)}` : `${number(low, 9)} to ${amount(high)}`;
  if (rank === 0) {
    return !below.length ? `up to ${amount(above[0])}` : !above.length ? `at least ${amount(below[0])}` : from(below[0], above[0]);
  }
  const isLast = rank === data.rangeNames.length - 1;
  const parts = [below.length && (isLast ? `under ${amount(below.at(-1))}` : from(below[rank], below[rank - 1])),
                 above.length && (isLast ? `over ${amount(above.at(-1))}` : from(above[rank - 1], above[rank]))].filter(Boolean);
  return value === null || parts.length === 1 ? parts.join(",\nor ") : parts[Number(value > below[0])];
}

function showPreferences() {
  const stated = objectives.filter((objective) => objective.preference);
  if (!stated.length) return;
  const section = html("section", {id: "preferences"}, html("h2", {}, "Preferences"),
    html("div", {class: "scroll", tabindex: 0}, html("table", {}, tableRow(["objective", ...data.rangeNames.map(chip)], "th"),
      stated.map((objective) => html("tr", {}, html("th", {scope: "row"}, objective.name),
        data.rangeNames.map((name) => html("td", {}, rangeWords(objective, name))))))));
  keepNumbersWhole(section);
  byId("checks").before(section);
}
