// The charts of a job's course: survivors, the standard and the leader, and workers.

import { svg } from "../dom.js";
import { count, describe, duration, estimate, nameOf, plural } from "../format.js";
import { chart } from "./frame.js";
import { extent, linear, logarithmic } from "./scales.js";

const MOST_POINTS = 600;

function thinned(points) {
  const every = Math.ceil(points.length / MOST_POINTS);
  return points.filter((_, j) => j % every === 0 || j === points.length - 1);
}

function series(kind, all, X, Y, box, { steps = false } = {}) {
  const points = thinned(all).map(([x, y]) => [X(x), Y(y)]);
  if (!points.length) return null;
  const d = points.map(([x, y], j) => (j === 0 ? `M${x} ${y}` : steps ? `H${x}V${y}` : `L${x} ${y}`)).join("");
  const [cx, cy] = points.at(-1);
  return svg(
    "g",
    { class: kind },
    steps && svg("path", { class: "area", d: `${d}V${box.top + box.height}H${points[0][0]}Z` }),
    svg("path", { class: "line", d }),
    svg("circle", { class: "solid", cx, cy, r: 3.2 }),
  );
}

const upTo = (points, x) => points.findLast(([at]) => at <= x) ?? points[0];

/** `curve` is the view's exact count, which `reports` carry on to the present. */
export function survivorsChart() {
  const { element, update } = chart("Survivors");
  function show(k, reports, curve) {
    const exact = curve ? curve.replications.map((at, j) => [at, curve.survivors[j]]) : [[0, k]];
    const later = reports.filter((now) => now.replications > exact.at(-1)[0]);
    const points = [...exact, ...later.map((now) => [now.replications, now.survivor_count])];
    const [total, left] = points.at(-1);
    if (!total) return;
    update({
      x: linear([0, total], { whole: true }),
      y: logarithmic(k),
      xLabel: "Replications",
      yLabel: "Systems (log scale)",
      summary: `From ${count(k)} to ${count(left)} in ${plural(total, "replication")}.`,
      marks: (X, Y, box) => series("main", points, X, Y, box, { steps: true }),
      readout(x) {
        const [at, survivors] = upTo(points, x * total);
        return `${plural(survivors, "survivor")} after ${plural(at, "replication")}`;
      },
    });
  }
  return { element, show };
}

export function standardChart() {
  const { element, update } = chart("Leader's mean", { keys: [["leader", "leader"], ["main", "standard"]] });
  function show(reports) {
    // Before there is a standard, the leader is the best of a partial first stage, and would set the scale.
    const known = reports.slice(Math.max(reports.findIndex((now) => now.standard !== null), 0)).filter((now) => Number.isFinite(now.best?.mean));
    if (!known.length) return;
    const leader = known.map((now) => [now.replications, now.best.mean, now]);
    const standard = known.filter((now) => now.standard !== null).map((now) => [now.replications, now.standard]);
    const total = known.at(-1).replications;
    const words = ({ best, standard }) =>
      `leader ${estimate(best.mean, best.std_error)} (${nameOf(best.system) ?? describe(best.system)})` +
      (standard === null ? "" : `, standard ${estimate(standard, best.std_error)}`);
    const plot = {
      x: linear([0, total], { whole: true }),
      y: linear(extent([...leader, ...standard].map((point) => point[1])), { pad: 0.08 }),
      xLabel: "Replications",
      summary: `Now ${words(known.at(-1))}.`,
      marks: (X, Y, box) => [series("main", standard, X, Y, box), series("leader", leader, X, Y, box)],
      readout(x) {
        const [at, , now] = upTo(leader, x * total);
        return `${words(now)}\nafter ${plural(at, "replication")}`;
      },
    };
    update(plot, standard.length ? "" : "This procedure has reported no standard.");
  }
  return { element, show };
}

/** `search` is that of a result or of a progress report. */
export function searchChart() {
  const { element, update } = chart("Progress of the search");
  element.hidden = true;
  function show(search) {
    element.hidden = !search?.course;
    if (element.hidden) return;
    const { replications, means } = search.course;
    const points = replications.map((at, j) => [at, means[j]]).filter(([, mean]) => mean !== null);
    if (!points.length) return update(means.length ? "No design has looked within the limits so far." : "Trying designs from all over the space.");
    const [total, [low, high]] = [replications.at(-1), extent(points.map((point) => point[1]))];
    const words = ([at, mean]) => `${estimate(mean, (high - low) / 50)} after ${plural(at, "replication")}`;
    const plot = {
      x: linear([0, total], { whole: true }),
      y: linear([low, high], { pad: 0.08 }),
      xLabel: "Replications",
      summary: `About ${words(points.at(-1))}.`,
      marks: (X, Y, box) => series("leader", points, X, Y, box),
      readout: (x) => words(upTo(points, x * total)),
    };
    update(plot, "The mean of the design that led after each round, as the search now estimates it. It is no part of the guarantee.");
  }
  return { element, show };
}

export function workersChart() {
  const { element, update } = chart("Workers");
  function show(reports) {
    const points = reports.filter((now) => now.elapsed_s || now.workers).map((now) => [now.elapsed_s, now.workers, now.utilization]);
    if (!points.at(-1)?.[0]) return;
    points.unshift([0, ...points[0].slice(1)]); // the clock starts with the first worker
    const [total, most] = [points.at(-1)[0], extent(points.map((point) => point[1]))[1]];
    update({
      x: linear([0, total]),
      y: linear([0, most], { whole: true, pad: 0.1 }),
      xLabel: "Seconds",
      summary: `At most ${count(most)} in ${duration(total)}.`,
      marks: (X, Y, box) => series("main", points, X, Y, box, { steps: true }),
      readout(x) {
        const [at, workers, busy] = upTo(points, x * total);
        return `${plural(workers, "worker")} at ${duration(at)}, ${Math.round(100 * busy)}% busy until then`;
      },
    });
  }
  return { element, show };
}
