// Screening of replications that were run elsewhere.

import { get, Problem, say, upload } from "../api.js";
import { leadersChart } from "../charts/leaders.js";
import { fill, h, saveAs, stats } from "../dom.js";
import { count } from "../format.js";
import { disclosure, field, goalChoice, queryFields } from "../forms/fields.js";
import { fileInput } from "../forms/files.js";
import { onSubmit } from "../forms/problems.js";
import { READING_OPTIONS, readingPanel } from "../forms/reading.js";
import { actionButton } from "../parts/actions.js";
import { outOf, warnings } from "../parts/answer.js";
import { decision, evidence } from "../parts/story.js";
import { systemsTable } from "../parts/systems-table.js";

const MOST_ROWS = 10_000;
const FIRST = ["delta", "alpha", "crn"];
const HINT = "CSV, Excel, JSON, Parquet or Feather: a row for each replication, a column for each system, summaries (n, mean, sd), or a simulator's own output. It is not stored.";

/** Sorts and pages rows that are all at hand. */
function pagesOf(rows) {
  return ({ sort, survivors, limit, offset }) => {
    const [key, sign] = sort.startsWith("-") ? [sort.slice(1), -1] : [sort, 1];
    const value = (row) => (key in row ? row[key] : row.system[key.replace(/^system\./, "")]);
    const kept = rows.filter((row) => row.survivor || !survivors).sort((a, b) => sign * ((value(a) > value(b)) - (value(a) < value(b))));
    return { systems: kept.slice(offset, offset + limit), total: kept.length, limit, offset };
  };
}

function resultView(result, name, save) {
  const { view, details, systems, story } = result;
  const leaders = view && !result.comparison && leadersChart() || null;
  const trouble = h("p.error", { role: "alert" });
  const complain = (problem) => say(trouble, problem);
  const facts = [result.comparison ? ["Systems", count(result.k)] : ["Survivors", outOf(result.survivor_count, result.k)], ["Replications", count(result.replications)], ["Read as", `${details.layout} form`], ["Procedure", result.procedure]];
  leaders?.show(view, result.best?.index);
  return [
    h("h2", { tabindex: -1 }, `Result for ${name}`),
    warnings(result),
    h("section.card.stack", { "aria-label": "Answer" }, h("div.answer", decision(story)), h("dl.stats", stats(facts))),
    leaders?.element,
    evidence(story),
    h("div.row", h("span.muted", "Download"), [["CSV", "csv"], ["Excel", "xlsx"]].map(([label, format]) => actionButton("button", label, () => save(format), complain))),
    trouble,
    result.k > systems.length && h("p.notice.plain", `The table has the ${count(systems.length)} best-looking systems. The downloads have all.`),
    !result.comparison && systemsTable(pagesOf(systems), result.goal, false),
  ];
}

let kept = null; // the page as it was left, with its file and its result

export const screenPage = async () => (kept ??= await build());

async function build() {
  const operation = (await get("/openapi.json")).paths["/v1/screen"].post;
  const first = queryFields(operation, "", (name) => FIRST.includes(name));
  const rest = queryFields(operation, "", (name) => ![...FIRST, ...READING_OPTIONS, "goal", "format", "limit"].includes(name));
  const [file, goal, output] = [fileInput("data"), goalChoice(), h("div.stack")];
  const [button, elsewhere] = [h("button.primary", "Screen"), h("p.error", { role: "alert" })];
  const crn = first.element.querySelector("[name=crn]");
  const reading = readingPanel(operation, "/v1/screen/preview", file, () => (crn.value ? [["crn", crn.value]] : []), outdate);
  crn.addEventListener("change", reading.refresh);
  let version = 0;

  /** A result is only ever shown beside the file and the settings that gave it. */
  function outdate() {
    version++;
    if (output.firstChild) fill(output, h("p.notice.plain", "The file or the settings have changed, so the result was cleared. Screen again."));
  }

  const form = h(
    "form.card.stack",
    { novalidate: true, oninput: outdate },
    field("data", "Data file", file.input, HINT),
    reading.element,
    goal.element,
    first.element,
    disclosure("The rule, or a comparison of every output", rest.element),
    elsewhere,
    h("div.row", button),
  );
  onSubmit(form, button, elsewhere, async () => {
    const data = await file.file();
    if (!data) throw new Problem("choose a file", "data");
    const compares = rest.query().some(([name, value]) => name === "procedure" && value === "compare");
    if (!compares && !goal.value()) throw new Problem("say which way is better", "goal");
    const own = () => [...(compares ? [] : [["goal", goal.value()]]), ...first.query(), ...rest.query()];
    own(); // a number that cannot be read is refused before the file is
    fill(output);
    await reading.check();
    const [asked, query] = [version, [...own(), ...reading.query()]];
    const send = (...more) => upload("/v1/screen", data, [...query, more], "data");
    const save = async (format) => saveAs(await (await send("format", format)).blob(), `shortlist-screen.${format}`);
    const result = await (await send("limit", MOST_ROWS)).json();
    if (asked !== version || data !== (await file.file())) throw new Problem("The file or the settings changed meanwhile. Screen again.");
    fill(output, resultView(result, data.name, save)).firstChild.focus();
    output.scrollIntoView();
  });
  return h("div.stack.narrow", h("h1", "Screen data"), h("p.muted", "From replications that you have already run, keep the systems that could be the best."), form, output);
}
