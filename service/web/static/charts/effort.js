// Replications per system.

import { svg } from "../dom.js";
import { count, plural } from "../format.js";
import { chart } from "./frame.js";
import { extent, linear, logarithmic } from "./scales.js";

export function effortChart() {
  const { element, update } = chart("Replications per system", { keys: [["main", "survivor"], ["faded", "set aside"]] });
  function show({ k, width, most, survivors, names, busiest }) {
    const top = extent(most)[1];
    if (!top) return;
    const last = (j) => Math.min((j + 1) * width, k) - 1;
    const bars = (X, Y, kept) =>
      most.map((n, j) => {
        if (survivors[j] > 0 !== kept) return "";
        const [left, right] = [X(j * width - 0.5), X(last(j) + 0.5)];
        const gap = (right - left) * 0.1;
        return `M${left + gap} ${Y(0)}V${Y(n)}H${right - gap}V${Y(0)}Z`;
      });
    const numbers = linear([-0.5, k - 0.5], { whole: true });
    const plot = {
      x: names ? { ...numbers, ticks: (room) => names.map((name, j) => [j, name.length > 24 ? `${name.slice(0, 23)}…` : name]).filter((_, j) => j % Math.ceil(k / room) === 0) } : numbers,
      y: logarithmic(top, 0.7),
      xLabel: names ? "System" : "System number",
      yLabel: "Replications (log scale)",
      summary: `At most ${count(top)}.`,
      marks: (X, Y) => [false, true].map((kept) => svg("path", { class: `solid ${kept ? "main" : "faded"}`, d: bars(X, Y, kept).join("") })),
      readout(x) {
        const j = Math.floor((x * k) / width);
        if (width === 1) return `${names?.[j] ?? `System ${j}`}: ${plural(most[j], "replication")}`;
        return `Systems ${count(j * width)} to ${count(last(j))}: up to ${plural(most[j], "replication")}, ${plural(survivors[j], "survivor")}`;
      },
    };
    update(plot, `The most went to ${busiest}.${width > 1 ? ` Each bar is the most among ${count(width)} neighbouring systems, blue if any of them survives.` : ""}`);
  }
  return { element, show };
}
