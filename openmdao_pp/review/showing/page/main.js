// Which views a front gets.

byId("title").textContent = data.title;
document.title = `${data.finished ? "" : "Unfinished "}Pareto front${data.title && ": "}${data.title}`;
showMessage();
showFigures();
showChecks();
showRun();
showPreferences();
for (const id of ["message", "checks", "run"]) keepNumbersWhole(byId(id));
byId("explorer").hidden = data.count === 0;

if (data.count > 0) {
  const others = elementsOf([...data.design, ...data.constraints, ...data.extras]).filter((column) =>
    column.values.some(Number.isFinite) && !repeatsAnObjective(column));
  const columns = [...objectives, ...others];
  const varies = (column) => spanOf(column) > 1e-2 * Math.max(...extent(column).map(Math.abs));
  addScatter(columns, 0, 1);
  if (objectives.length === 3) addSpace();
  else if (objectives.length > 3) addScatter(columns, 2, 3);
  else if (others.length) addScatter(columns, 0, 2 + Math.max(0, others.findIndex(varies)));
  if (objectives.length > 2) addParallel();
  showLegend();
  addProfiles();
  addTable();
  addSelection();
  addLimits();
}
if (data.written !== null) keepFresh();
keepView();
