// The futures: values of the model's parameters that cannot be chosen, and how to choose among them.

import { Problem } from "../api.js";
import { h } from "../dom.js";
import { disclosure, field } from "./fields.js";
import { gridEditor } from "./grid.js";

const ACROSS = [["", "Least regret: never far behind a future's own best"], ["worst", "The best in its own worst future"], ["mean", "The best on average"]];

export function acrossField(given) {
  const input = h("select", { name: "across" }, ACROSS.map(([value, words]) => h("option", { value, selected: value === given }, words)));
  return { element: field("across", "Choose by", input, "A comparison shows every future, and does not choose.", true), read: () => (input.value ? { across: input.value } : {}) };
}

const columnsOf = (rows) => Object.fromEntries(Object.keys(rows[0] ?? {}).map((name) => [name, rows.map((row) => row[name])]));

function rowsOf(columns) {
  const [[first, { length }], ...others] = Object.entries(columns);
  for (const [name, values] of others) if (values.length !== length) throw new Problem(`needs as many values as ${first}, which has ${length}`, `futures.${name}`);
  return Array.from({ length }, (_, j) => Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[j]])));
}

/** Futures of an `earlier` job that cannot be typed are kept as they are, unless others are typed. */
export function futuresSection({ futures: earlier, across: earlierAcross }) {
  const [grid, across] = [gridEditor("futures", "futures"), acrossField(earlierAcross)];
  const together = h("input", { type: "checkbox", checked: Boolean(earlier?.rows) });
  const kept = earlier && !grid.set(earlier.grid ?? columnsOf(earlier.rows)) ? earlier : null;
  const note = kept && h("p.notice.plain", "The earlier job's futures are kept, unless you type others.");
  const element = disclosure("Futures", note, grid.element, h("label.row", together, "The lists go together: the first of each is one future, and so on"), across.element);
  element.open = Boolean(earlier);

  function read(compares) {
    const columns = grid.read();
    const futures = !Object.keys(columns).length ? kept : together.checked ? { rows: rowsOf(columns) } : { grid: columns };
    return futures ? { futures, ...(!compares && across.read()) } : {};
  }
  return { element, read };
}
