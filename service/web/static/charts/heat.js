// Sample means over two parameters. Colour follows rank, so the region near the best keeps its detail.

import { svg } from "../dom.js";
import { plural, precise } from "../format.js";
import { chart } from "./frame.js";
import { cells } from "./scales.js";

const SHADES = 32;
const VIRIDIS = [[68, 1, 84], [65, 68, 135], [42, 120, 142], [34, 168, 132], [122, 209, 81], [253, 231, 37]];

function colour(shade) {
  const at = (shade / (SHADES - 1)) * (VIRIDIS.length - 1);
  const j = Math.min(Math.floor(at), VIRIDIS.length - 2);
  return `rgb(${VIRIDIS[j].map((low, c) => Math.round(low + (at - j) * (VIRIDIS[j + 1][c] - low))).join(" ")})`;
}

export function heatChart() {
  const { element, update } = chart("Sample means", { keys: [["kept", "survivor"]], tall: true });
  element.hidden = true;

  function show(map, goal) {
    const ranked = (map?.means ?? []).filter((mean) => mean !== null).sort((a, b) => (goal === "min" ? b - a : a - b));
    element.hidden = !ranked.length;
    if (element.hidden) return;
    const shades = new Map(ranked.map((mean, rank) => [mean, Math.round((rank / Math.max(ranked.length - 1, 1)) * (SHADES - 1))]));
    const rows = map.y.labels.length;
    const levels = [0, 0.25, 0.5, 0.75, 1].map((share) => [share, ranked[Math.round(share * (ranked.length - 1))]]);
    const resolution = Math.abs(levels[4][1] - levels[2][1] || levels[4][1] - levels[0][1]) / 50;
    const everywhere = map.survivors.every((count) => count > 0); // then dots would only hide the colours
    const kept = everywhere ? [] : map.cells.filter((_, j) => map.survivors[j] > 0);

    function marks(X, Y, box) {
      const paths = Array(SHADES + 1).fill("");
      map.cells.forEach((cell, j) => {
        const [x, y] = [Math.floor(cell / rows), cell % rows];
        paths[shades.get(map.means[j]) ?? SHADES] += `M${X(x)} ${Y(y)}H${X(x + 1)}V${Y(y + 1)}H${X(x)}Z`;
      });
      const r = Math.min(Math.max(0.3 * Math.min(X(1) - X(0), Y(0) - Y(1)), kept.length > 200 ? 0.9 : 2.2), 6);
      const dot = (cell) => `M${X(Math.floor(cell / rows) + 0.5) - r} ${Y((cell % rows) + 0.5)}a${r} ${r} 0 1 0 0-.01Z`;
      const [left, step] = [box.left + box.width + 12, box.height / SHADES];
      const swatch = (shade) => ({ x: left, y: box.top + box.height - (shade + 1) * step, width: 10, height: step + 0.5, fill: colour(shade) });
      return [
        svg("g", { class: "cells faded" }, paths.map((d, shade) => d && svg("path", { d, fill: shade < SHADES ? colour(shade) : "currentColor" })).filter(Boolean)),
        svg("path", { class: r < 2 ? "kept crowded" : "kept", d: kept.map(dot).join("") }),
        (map.names ?? []).map((name, j) => 6 * name.length < X(1) - X(0) && Y(0) - Y(1) > 34 && svg("text", { class: "on-cell", x: X(Math.floor(map.cells[j] / rows) + 0.5), y: Y((map.cells[j] % rows) + 0.5) - 9, "text-anchor": "middle" }, name)),
        svg("g", { class: "cells" }, Array.from({ length: SHADES }, (_, shade) => svg("rect", swatch(shade)))),
        levels.map(([share, mean]) => svg("text", { x: left + 15, y: box.top + (1 - share) * box.height + 4 }, precise(mean, resolution))),
      ];
    }

    function readout(x, y) {
      const [column, row] = [Math.floor(x * map.x.labels.length), Math.floor(y * rows)];
      const j = map.cells.indexOf(column * rows + row);
      const place = (axis, at) => `${axis.name}${axis.binned ? "≈" : "="}${axis.labels[at]}`;
      return j >= 0 && `${map.names ? `${map.names[j]}\n` : ""}${place(map.x, column)}, ${place(map.y, row)}\nmean ${precise(map.means[j], resolution / 10)}, ${plural(map.survivors[j], "survivor")}`;
    }

    const right = 30 + 7 * Math.max(...levels.map(([, mean]) => precise(mean, resolution).length));
    const summary = `Over ${map.x.name} and ${map.y.name}, from ${precise(ranked.at(-1), resolution)} at best to ${precise(ranked[0], resolution)}.`;
    update(
      { x: cells(map.x.labels), y: cells(map.y.labels), xLabel: map.x.name, yLabel: map.y.name, rules: false, right, summary, marks, readout },
      `Brighter is better; colour follows rank.${map.pooled ? " A cell averages the systems in it." : ""}${everywhere ? " Every cell has a survivor." : ""}`,
    );
  }
  return { element, show };
}
