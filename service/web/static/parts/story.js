// A result, in the words, tables and pictures that the service tells it in.

import { frontChart } from "../charts/front.js";
import { stripChart } from "../charts/strips.js";
import { h, numericHeader, table } from "../dom.js";

const BESIDE = ["Gain", "Guarantee"]; // the facts that stand beside the decision

export function decision({ heading, decision: words, facts }) {
  const beside = facts.filter(([name]) => BESIDE.includes(name));
  const rest = facts.filter(([name]) => !BESIDE.includes(name));
  return [
    h("div.stack.tight", h("h2", heading), h("p.choice", words)),
    h("div.stack.tight", beside.map(([name, text]) => [h("h2", name), h("p.statement", text)])),
    h("dl.facts", rest.map(([name, text]) => [h("dt", name), h("dd", text)])),
  ];
}

/** On a narrow screen a status stands under its system, which leaves room for the figures. */
function tableCard({ title, header, rows, caption, numeric }) {
  const status = header.at(-1) === "Status" ? header.length - 1 : null;
  const cell = (text, j) => h(numeric.includes(j) ? "td.number" : j === status ? "td.roomy" : "td.text", text);
  const line = (row) => [h("tr", row.map(cell)), status && h("tr.cramped", h("td.hint", { colspan: status }, row[status]))];
  const heading = (name, j) => (numeric.includes(j) ? numericHeader(name) : h(j === status ? "th.roomy" : "th", { scope: "col" }, name));
  const body = table(header.map(heading), rows.map(line));
  return h("section.card.stack.told", { "aria-label": title }, h("h2", title), h("div.scroll", { tabindex: 0 }, body), h("p.hint", caption));
}

function strip(found) {
  const { element, show } = stripChart(found.title, found.columns && []);
  show(found);
  return element;
}

const side = (...charts) => charts.flat().some(Boolean) && h("div.charts.large", charts);

/** All that follows the decision. */
export function evidence({ tables, notes, pictures: { gain = [], limits = [], trade_off: front, decisions = [], spread = [] } = {} }) {
  return [
    side(gain.map(strip), limits.map(strip), front && frontChart(front)),
    tables.map(tableCard),
    side(decisions.map(strip)),
    side(spread.map(strip)),
    notes.length > 0 && h("section.card.stack", { "aria-label": "Notes" }, h("h2", "How to read this"), h("ul.stack.tight", notes.map((text) => h("li", text)))),
  ];
}
