// The table of all systems, sorted and paged by whoever holds it.

import { whenItAnswers } from "../api.js";
import { fill, h, table } from "../dom.js";
import { count, NONE, parameter, precise, withError } from "../format.js";
import { pager } from "./pager.js";

const LIMIT = 15;

function gap({ gap_low: low, gap_high: high }) {
  if (low === null || high === null) return low === null ? NONE : `${precise(low, Math.abs(low) / 100)} or more`;
  const end = (value) => precise(value, Math.min((high - low) / 20, Math.abs(value)));
  return low === high ? end(low) : `${end(low)} to ${end(high)}`;
}

function columnsOf(rows) {
  const [row] = rows;
  const parameters = Object.assign({}, ...rows.map((row) => row.system)); // systems may have different keys
  const number = (key, title, text) => ({ key, title, text, numeric: true });
  return [
    number("index", "No.", (row) => String(row.index)),
    ...Object.entries(parameters).map(([name, value]) => ({
      key: name !== "system" && Object.hasOwn(row, name) ? `system.${name}` : name,
      title: name,
      text: (row) => parameter(row.system[name]) ?? "",
      numeric: typeof value === "number",
    })),
    "estimate_error" in row
      ? { ...number("estimate", "Estimate", (row) => withError(row.estimate, row.estimate_error)), pinned: true }
      : { ...number("mean", "Mean", (row) => withError(row.mean, row.std_error)), pinned: true },
    number("n", "Runs", (row) => count(row.n)),
    ...(rows.some((row) => row.gap_low > 0 || Number.isFinite(row.gap_high)) ? [number("gap_low", "Gap", gap)] : []),
    { key: "survivor", title: "Status", text: (row) => h(row.survivor ? "span.badge.running" : "span.badge", row.survivor ? "survivor" : row.finalist === false ? "not a finalist" : "set aside") },
    ...Object.keys(row).filter((key) => key.startsWith("output:")).map((key) => number(key, key.slice(7), (row) => withError(row[key], row[`std_error:${key.slice(7)}`]))),
    ...("more_replications" in row ? [number("more_replications", "More needed", (row) => count(row.more_replications))] : []),
  ];
}

/** `load({sort, survivors, limit, offset})` gives a page, as GET /v1/jobs/{id}/systems does. */
export function systemsTable(load, goal, survivorsFirst, figure = "mean") {
  const query = { sort: goal === "min" ? figure : `-${figure}`, survivors: survivorsFirst, limit: LIMIT, offset: 0 };
  const body = h("div.scroll", { tabindex: 0, role: "region", "aria-label": "Table of systems" });
  const pages = pager((offset) => show({ offset }));
  const filter = h(
    "select",
    { "aria-label": "Which systems", onchange: () => show({ survivors: filter.value === "survivors", offset: 0 }) },
    h("option", { value: "all" }, "All systems"),
    h("option", { value: "survivors", selected: survivorsFirst }, "Survivors only"),
  );
  const hint = h("p.hint");
  let latest = 0;

  function heading({ key, title, numeric, pinned }) {
    const sorted = query.sort === key ? "ascending" : query.sort === `-${key}` ? "descending" : null;
    const sort = async () => {
      await show({ sort: sorted === "ascending" ? `-${key}` : key, offset: 0 });
      body.querySelector("[aria-sort] button")?.focus();
    };
    return h(`th${numeric ? ".number" : ""}${pinned ? ".pinned" : ""}`, { scope: "col", "aria-sort": sorted }, h("button", { onclick: sort }, title));
  }

  async function show(change) {
    const turn = ++latest;
    try {
      const page = await load(Object.assign(query, change));
      if (turn !== latest) return;
      const columns = page.systems.length ? columnsOf(page.systems) : null;
      const line = (row) => h("tr", columns.map(({ text, numeric, pinned }) => h(`td.${numeric ? "number" : "text"}${pinned ? ".pinned" : ""}`, text(row))));
      fill(body, columns ? table(columns.map(heading), page.systems.map(line)) : h("p.empty", "There are none."));
      const lucky = page.systems.some((row) => row.finalist === false) ? " A design that was not a finalist has few runs, so a good mean may be luck." : "";
      fill(hint, `± is one standard error.${lucky}`);
      pages.show(page);
    } catch (problem) {
      fill(body, h("p.error", problem.message));
      whenItAnswers(problem, () => show({}));
    }
  }

  show({});
  return h("section.card.stack", h("div.row.apart", h("h2", "All the systems"), filter), body, hint, pages.element);
}
