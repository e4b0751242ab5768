// A forecast's time and CPU time against the number of workers.

import { svg } from "../dom.js";
import { durationRange, plural, roughly } from "../format.js";
import { chart } from "./frame.js";
import { logarithmic } from "./scales.js";

const TICKS = [0.001, 0.01, 0.1, 1, 10, 60, 600, 3600, 36000, 259200, 2592000, 25920000];

function secondsScale(low, high) {
  const [from, span] = [Math.log(low / 1.3), Math.log((high / low) * 1.7)];
  const share = (value) => (Math.log(value) - from) / span;
  const inside = TICKS.filter((value) => share(value) >= 0 && share(value) <= 1);
  const ticks = (most) => (inside.length > 1 ? inside : [low, high]).filter((_, j, all) => j % Math.ceil(all.length / (most + 2)) === 0);
  return { share, ticks: (most) => ticks(most).map((value) => [value, roughly(value)]) };
}

/** `rows` are an estimate's `by_workers`. */
export function poolsChart(rows) {
  const { element, update } = chart("Time and cost by workers", { keys: [["main", "wait"], ["leader", "CPU time"]] });
  const ends = rows.flatMap((row) => [...row.seconds, ...row.cpu_seconds]);
  const x = logarithmic(rows.at(-1).workers);
  const words = (row) => `${plural(row.workers, "worker")}: ${durationRange(row.seconds)}, for ${durationRange(row.cpu_seconds)} of CPU time`;

  function band(kind, name, X, Y) {
    const along = (value) => rows.map((row) => `${X(row.workers)} ${Y(value(row[name]))}`);
    const outline = [...along(([low]) => low), ...along(([, high]) => high).reverse()];
    const middle = along(([low, high]) => Math.sqrt(low * high));
    return svg("g", { class: kind }, svg("path", { class: "area", d: `M${outline.join("L")}Z` }), svg("path", { class: "line", d: `M${middle.join("L")}` }));
  }

  const plot = {
    x,
    y: secondsScale(Math.min(...ends), Math.max(...ends)),
    xLabel: "Workers (log scale)",
    yLabel: "Time (log scale)",
    summary: `${rows.map(words).join(". ")}.`,
    marks: (X, Y) => [band("leader", "cpu_seconds", X, Y), band("main", "seconds", X, Y)],
    readout: (at) => words(rows.reduce((a, b) => (Math.abs(x.share(a.workers) - at) <= Math.abs(x.share(b.workers) - at) ? a : b))),
  };
  update(plot, "To trade time against cost, set a deadline or the most workers, under Options.");
  return element;
}
