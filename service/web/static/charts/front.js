// The trade-off between two objectives.

import { svg } from "../dom.js";
import { plural, precise } from "../format.js";
import { chart } from "./frame.js";
import { extent, linear } from "./scales.js";

const [LETTER, LINE, LONGEST] = [6, 13, 60];
const NEAR = 0.08; // the share of the plot within which the pointer finds a point

/** As many names as fit without one covering another or a point. */
function names(points, X, Y, box) {
  const taken = points.map(({ x, y }) => [X(x) - 4, Y(y) - 4, X(x) + 4, Y(y) + 4]);
  const free = ([left, top, right, bottom]) =>
    left >= box.left && right <= box.left + box.width && !taken.some((other) => left < other[2] && other[0] < right && top < other[3] && other[1] < bottom);
  return points.filter((point) => point.brief).map(({ brief: label, x, y }) => {
    const width = LETTER * label.length;
    const corners = [[5, -4 - LINE], [-5 - width, 4], [5, 4], [-5 - width, -4 - LINE]];
    const place = label.length <= LONGEST && corners.map(([dx, dy]) => [X(x) + dx, Y(y) + dy, X(x) + dx + width, Y(y) + dy + LINE]).find(free);
    if (place) taken.push(place);
    return place ? svg("text", { x: place[0], y: place[3] - 3 }, label) : null;
  });
}

export function frontChart({ axes, points, note }) {
  const { element, update } = chart("Trade-off", { keys: [["main", "survivor"], ["faded", "set aside"]], tall: true });
  const ranges = ["x", "y"].map((name) => extent(points.map((point) => point[name])));
  const [x, y] = ranges.map((range) => linear(range, { pad: 0.08 }));
  const kept = points.filter((point) => point.kind !== "faded");
  const marks = (X, Y, box) => [
    points.toReversed().map((point) => svg("circle", { class: `solid ${point.kind}`, cx: X(point.x), cy: Y(point.y), r: 4 })),
    names(points, X, Y, box),
  ];

  function readout(across, up) {
    const distance = (point) => Math.hypot(x.share(point.x) - across, y.share(point.y) - up);
    const nearest = points.reduce((a, b) => (distance(b) < distance(a) ? b : a));
    const figures = [nearest.x, nearest.y].map((value, j) => `${axes[j]}: ${precise(value, (ranges[j][1] - ranges[j][0]) / 500)}`);
    return distance(nearest) < NEAR && [nearest.label, ...figures].join("\n");
  }

  update({ x, y, xLabel: axes[0], yLabel: axes[1], summary: `${plural(kept.length, "survivor")}.`, marks, readout }, note);
  return element;
}
