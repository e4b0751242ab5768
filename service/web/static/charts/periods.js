// The leaders' means by period, with the cut.

import { svg } from "../dom.js";
import { count, estimate } from "../format.js";
import { chart } from "./frame.js";
import { extent, linear } from "./scales.js";

const KINDS = ["leader", "main", "third", "fourth", "faded"];

export function periodsChart({ title, lines, note }) {
  const { element, update } = chart(title, { keys: lines.map(({ label }, j) => [KINDS[j], label]) });
  const [, end] = extent(lines.flatMap((line) => line.periods));
  const [low, high] = extent(lines.flatMap((line) => line.means));
  const [firstCut, lastCut] = extent(lines.map((line) => line.cut));

  const drawn = ({ periods, means, cut }, j, X, Y, box) =>
    svg(
      "g",
      { class: KINDS[j] },
      cut > 0 && firstCut < lastCut && svg("path", { class: "thin", "stroke-dasharray": "4 3", d: `M${X(cut)} ${box.top}v${box.height}` }),
      svg("path", { class: "line", d: periods.map((at, i) => `${i ? "L" : "M"}${X(at)} ${Y(means[i])}`).join("") }),
    );

  function readout(x) {
    const near = ({ periods, means }) => means[Math.max(periods.findLastIndex((at) => at <= x * end), 0)];
    const running = lines.filter(({ periods }) => x * end <= 1.05 * periods.at(-1));
    return [`About period ${count(Math.round(x * end))}`, ...running.map((line) => `${line.label}: ${estimate(near(line), (high - low) / 50)}`)].join("\n");
  }

  const plot = {
    x: linear([0, end], { whole: true }),
    y: linear([low, high], { pad: 0.08 }),
    xLabel: "Period",
    summary: note,
    marks: (X, Y, box) => [
      firstCut > 0 && svg("rect", { class: "band", x: X(0), y: box.top, width: X(firstCut) - X(0), height: box.height }),
      lines.map((line, j) => drawn(line, j, X, Y, box)).reverse(),
    ],
    readout,
  };
  update(plot, note);
  return element;
}
