// Means with their intervals, one to a row, as a table that a screen reader can read too.

import { fill, h, numericHeader, svg, table } from "../dom.js";
import { count, precise } from "../format.js";
import { legend } from "./frame.js";
import { extent, linear } from "./scales.js";

export const SYSTEM_KEYS = [["leader", "leader"], ["main", "survivor"], ["faded", "set aside"]];
const STANDING = Object.fromEntries(SYSTEM_KEYS);
const LETTER = 7.6;
const NAME_SHARE = 0.32; // of the width, as in the style sheet

const widthOf = (texts) => 16 + LETTER * Math.max(4, ...texts.map((text) => text.length));
const upright = (kind, x, y1, y2) => svg("line", { class: kind, x1: x, x2: x, y1, y2 });

/** The least value, the 10th, 25th, 50th, 75th and 90th percentiles, and the greatest. */
function box([least, low, first, median, third, high, most], at, across) {
  const whisker = (from, to) => svg("line", { class: "thin", x1: at(from), x2: at(to), y1: 9, y2: 9 });
  return [
    whisker(low, first),
    whisker(third, high),
    svg("rect", { class: "box", x: at(first), width: across(first, third), y: 3, height: 12 }),
    upright("line", at(median), 3, 15),
    [least, most].map((value) => upright("thin", at(value), 6, 12)),
  ];
}

function drawn({ rows, mark = null, band = null, columns: [heading, figure] = ["System", "Mean"] }, width) {
  const [figures, counts] = [numericHeader(figure), "n" in rows[0] && h("th.number.roomy", { scope: "col" }, "Runs")];
  const figureWidth = Math.min(widthOf([figure, ...rows.map((row) => row.text)]), width / 3);
  figures.style.width = `${figureWidth}px`;
  if (counts) counts.style.width = `${widthOf(rows.map((row) => count(row.n)))}px`;
  const scale = linear(extent([mark, band ?? [], rows.map((row) => [row.mean, row.low, row.high, row.box ?? []])].flat(3)), { pad: 0.05 });
  const at = (value) => `${(100 * scale.share(value)).toFixed(2)}%`;
  const across = (from, to) => `${(100 * (scale.share(to) - scale.share(from))).toFixed(2)}%`;
  const tickWidth = widthOf(scale.ticks(5).map(([, text]) => text));
  const fit = Math.max(Math.floor(((0.92 - NAME_SHARE) * width - figureWidth) / tickWidth), tickWidth < 75 ? 2 : 1);
  const ticks = scale.ticks(Math.max(Math.min(fit, 8), 5)).filter((_, j, all) => j % Math.ceil(all.length / fit) === 0);

  function line(row) {
    const end = (value) => precise(value, (row.high - row.low) / 20);
    const range = row.low === null || row.high === null ? null : `${end(row.low)} to ${end(row.high)}`;
    const [y, height] = row.box ? [23, 30] : [10, 20];
    const picture = svg(
      "svg",
      { class: row.kind, height, role: "img", "aria-label": [("index" in row) && STANDING[row.kind], range ?? "no interval"].filter(Boolean).join(", ") },
      svg("title", {}, range ?? "no interval"),
      band && svg("rect", { class: "band", x: at(band[0]), width: across(...band), y: -height, height: 3 * height }),
      ticks.map(([value]) => upright("rule", at(value), -height, 2 * height)),
      mark !== null && upright("mark", at(mark), -height, 2 * height),
      row.box && box(row.box, at, across),
      range && svg("line", { class: "line", x1: at(row.low), x2: at(row.high), y1: y, y2: y }),
      row.mean !== null && svg("circle", { class: "solid", cx: at(row.mean), cy: y, r: 3.8 }),
    );
    return h(
      "tr",
      { class: { leader: "chosen", faded: "dropped" }[row.kind] },
      h("td", { title: row.label }, h("span.clamped", row.label)),
      h("td.picture", picture),
      h("td.number", row.text),
      counts && h("td.number.roomy", count(row.n)),
    );
  }

  const axis = svg("svg", { height: 20, "aria-hidden": "true" }, ticks.map(([value, text]) => svg("text", { x: at(value), y: 14, "text-anchor": "middle" }, text)));
  const element = table([heading, h("th", { scope: "col", "aria-label": "Interval" }, axis), figures, counts].filter(Boolean), rows.map(line));
  element.classList.add("intervals");
  return element;
}

/** `show(strip)` draws {rows, note, axis, mark, band}, as the service's pictures give them. */
export function stripChart(title, keys = SYSTEM_KEYS) {
  const [body, note] = [h("div", h("p.empty", "Waiting for the first replications.")), h("p.hint")];
  const element = h("section.card.stack.chart", { "aria-label": title }, h("div.row.apart", h("h2", title), legend(keys)), body, note);
  let [strip, width] = [null, 0];

  function show(next) {
    [strip, width] = [next, body.clientWidth];
    if (!strip?.rows.length || !width) return;
    fill(body, drawn(strip, width));
    note.textContent = [strip.axis && `${strip.axis}.`, strip.note].filter(Boolean).join(" ");
  }

  new ResizeObserver(() => requestAnimationFrame(() => width === body.clientWidth || show(strip))).observe(body);
  return { element, show };
}
