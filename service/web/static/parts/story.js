// A result, in the words, tables and pictures that the service tells it in.

import { frontChart } from "../charts/front.js";
import { periodsChart } from "../charts/periods.js";
import { futuresChart } from "../charts/futures.js";
import { stripChart } from "../charts/strips.js";
import { h, table } from "../dom.js";
import { settingsNamed } from "../forms/words.js";

const EXACT = "Guarantee"; // the summary says it plainly

export function decision({ summary, condition, heading, decision: words, facts, notes, caveats }) {
  const details = [facts.find(([name]) => name === EXACT)[1], ...caveats];
  return [
    h("div.stack.tight", h("h2", heading), h("p.choice", words)),
    h("div.stack.tight", summary.split("\n").map((line) => h("p.statement", line)), h("p.hint", condition)),
    notes.length > 0 && h("div.stack.tight.across", { role: "note" }, notes.map((text) => h("p.notice.plain", settingsNamed(text)))),
    h("dl.facts", facts.filter(([name]) => name !== EXACT).map(([name, text]) => [h("dt", name), h("dd", text)])),
    h("details.across", h("summary", "Details: the exact guarantee, and its limits"), h("ul.stack.tight", details.map((text) => h("li", text)))),
  ];
}

/** On a narrow screen a status stands under its system, which leaves room for the figures. */
function tableCard({ title, header, rows, caption, numeric, spare }) {
  const status = header.at(-1) === "Status" ? header.length - 1 : null;
  const kind = (j) => (numeric.includes(j) ? ".number" : "") + (j === status || spare.includes(j) ? ".roomy" : "");
  const cell = (text, j) => h(`td${kind(j) || ".text"}`, text);
  const line = (row) => [h("tr", row.map(cell)), status && h("tr.cramped", h("td.hint", { colspan: status }, row[status]))];
  const heading = (name, j) => h(`th${kind(j)}`, { scope: "col" }, name);
  const body = table(header.map(heading), rows.map(line));
  return h("section.card.stack.told", { "aria-label": title }, h("h2", title), h("div.scroll", { tabindex: 0 }, body), h("p.hint", caption));
}

function strip(found) {
  const { element, show } = stripChart(found.title, found.columns && []);
  show(found);
  return element;
}

const side = (...charts) => charts.flat().some(Boolean) && h("div.charts.large", charts);

/** All that follows the decision. A region opens with its `map`, if it has one. */
export function evidence({ tables, pictures: { futures, region = [], differences = [], gain = [], limits = [], doubt = [], trade_off: front, decisions = [], periods = [], spread = [] } = {} }, map = null) {
  return [
    futures && futuresChart(futures),
    region.length > 0 && side(map, region.map(strip)),
    side(gain.map(strip), limits.map(strip), doubt.map(strip), front && frontChart(front)),
    tables.map(tableCard),
    side(differences.map(strip)),
    side(periods.map(periodsChart)),
    side(decisions.map(strip)),
    side(spread.map(strip)),
  ];
}
