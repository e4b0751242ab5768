// The leading systems with their intervals.

import { estimate } from "../format.js";
import { stripChart } from "./strips.js";

export function leadersChart() {
  const chart = stripChart("Sample means of the leaders");
  let drawn = {};

  function show(view, best) {
    if (view === drawn.view && best === drawn.best) return;
    drawn = { view, best };
    const kind = (row) => (row.index === best ? "leader" : row.survivor ? "main" : "faded");
    chart.show({ rows: view.leaders.map((row) => ({ ...row, label: row.brief, kind: kind(row), text: estimate(row.mean, row.std_error) })), note: view.intervals });
  }
  return { element: chart.element, show };
}
