// How a file of replications is read: a preview as soon as it is chosen, and the means to correct it.

import { Problem, upload, whenItAnswers } from "../api.js";
import { fill, h, numericHeader, table } from "../dom.js";
import { apart, count, plural } from "../format.js";
import { warnings } from "../parts/answer.js";
import { disclosure, queryFields } from "./fields.js";
import { sheetPicker } from "./files.js";
import { settingsNamed, wordsFor } from "./words.js";

const LISTS = ["system", "ignore"]; // chosen above the columns, since a column's name may hold a comma
const TABLE_FIELDS = ["layout", "where", "value", "run", "level", "allow_empty", "replace", "new"]; // a route has some of these
const FILE_FIELDS = ["sheet", "header_row", "delimiter", "decimal", "encoding"];
export const READING_OPTIONS = [...LISTS, ...TABLE_FIELDS, ...FILE_FIELDS];
const CHOICES = {
  "replace true": "Replace the earlier values",
  "replace false": "Keep the earlier values",
  "new true": "Take them as further runs",
  "new false": "Count them once",
  "allow_empty true": "Leave those runs out",
};
const ROLES = { system: "system", value: "output", run: "run", ignore: "ignore" };

const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}${text.endsWith(".") ? "" : "."}`;

/** The part that the service gave a column. */
function roleFound(reading, name) {
  if (!reading) return "not set";
  if (reading.system.includes(name)) return ROLES.system;
  if (reading.run === name) return ROLES.run;
  if (reading.columns_left_out.includes(name)) return "left out";
  return { wide: "a system", summary: "statistic" }[reading.layout] ?? ROLES.value;
}

function firstSystems({ systems, reading }) {
  const mean = apart(systems.map((system) => system.mean));
  const line = ({ name, n }, j) => h("tr", h("td.text", name), h("td.number", count(n)), h("td.number", mean[j]));
  return [
    h("div.scroll", { role: "region", "aria-label": "Systems found" }, table(["System", numericHeader("Replications"), numericHeader("Mean")], systems.map(line))),
    reading.systems > systems.length && h("p.muted", `These are the first of ${plural(reading.systems, "system")}.`),
  ];
}

/**
 * `path` is the route of the preview. `others()` gives the form's other options that bear on the reading, and `onChange` hears of every change to it.
 * `check()` rejects if the file is not readable.
 */
export function readingPanel(operation, path, { input: chooser, file }, others, onChange) {
  const [fields, fileFields] = [TABLE_FIELDS, FILE_FIELDS].map((names) => queryFields(operation, "", (name) => names.includes(name)));
  const [verdict, rows, systems] = [h("div.stack.tight", { role: "status", tabindex: -1 }), h("div.stack.tight"), h("div.stack.tight")];
  const startAgain = h("button.link", { type: "button", hidden: true, onclick: () => (forget(), refresh(), verdict.focus()) }, "Undo my corrections");
  const more = disclosure("More ways to correct it", fields.element, fileFields.element);
  const input = (name) => more.querySelector(`[name=${name}]`) ?? { value: "" };
  const sheets = sheetPicker(input("sheet"));
  const element = h("section.reading.stack", { "aria-label": "Preview", hidden: true }, h("div.row.apart", h("h2", "Preview"), startAgain), sheets.element, verdict, rows, systems, more);
  let [lists, latest] = [{ system: [], ignore: [] }, null];

  const query = () => [...LISTS.flatMap((name) => lists[name].map((column) => [name, column])), ...fields.query(), ...fileFields.query()];

  function forget(kept = []) {
    lists = { system: [], ignore: [] };
    for (const name of [...TABLE_FIELDS, ...FILE_FIELDS]) if (!kept.includes(name)) input(name).value = "";
  }

  function apply(options) {
    for (const [name, value] of Object.entries(options)) LISTS.includes(name) ? (lists[name] = value) : (input(name).value = value);
    return refresh();
  }

  const roleGiven = (name) => Object.keys(ROLES).find((role) => (LISTS.includes(role) ? lists[role].includes(name) : name && input(role).value === name)) ?? "";

  /** A column that joins the system does so beside those that were found. */
  function giveRole(name, role, reading) {
    const options = { system: role === "system" && !lists.system.length ? (reading?.system ?? []) : lists.system, ignore: lists.ignore };
    for (const each of LISTS) options[each] = [...options[each].filter((other) => other !== name), ...(each === role ? [name] : [])];
    for (const each of ["value", "run"]) if (each === role || input(each).value === name) options[each] = each === role ? name : "";
    return apply(options);
  }

  function heading(name, j, reading) {
    const [given, shown] = [roleGiven(name), name || "(unnamed)"];
    const onchange = async ({ target }) => {
      await giveRole(name, target.value, reading);
      rows.querySelectorAll("select")[j]?.focus();
    };
    const roles = Object.entries(ROLES).map(([role, word]) => h("option", { value: role, selected: role === given }, word));
    const choice = h("select", { "aria-label": `Use of ${shown}`, onchange }, h("option", { value: "" }, given ? "detect" : `(${roleFound(reading, name)})`), roles);
    return h("th", { scope: "col" }, h("div", { title: shown }, shown), choice);
  }

  function firstRows({ columns, rows: cells, row_count, column_count, reading }) {
    const unused = columns.map((name) => reading?.columns_left_out.includes(name));
    const line = (row) => h("tr", row.map((cell, j) => h(unused[j] ? "td.muted" : "td", cell)));
    const narrowed = column_count > columns.length ? `, and the first ${columns.length} of ${count(column_count)} columns` : "";
    return [
      h("div.scroll", { role: "region", "aria-label": "First rows" }, table(columns.map((name, j) => heading(name, j, reading)), cells.map(line))),
      h("p.hint", `The first ${cells.length} of ${plural(row_count, "row")}${narrowed}. Change a column's use above it.`),
    ];
  }

  function candidate({ options, condition, gives }) {
    const settings = Object.entries(options).map(([name, value]) => CHOICES[`${name} ${value}`] ?? `${wordsFor(name)}: ${[value].flat().join(", ")}`);
    const onclick = () => (apply(options), verdict.focus());
    return h("button.candidate", { type: "button", onclick }, h("strong", settings.join("; ")), h("span.hint", sentence(condition ? `if ${condition}. Gives ${gives}` : `gives ${gives}`)));
  }

  function show(found) {
    const { reading, problem, candidates = [] } = found;
    fill(verdict, reading ? h("p.account", reading.statement) : h("p.notice", settingsNamed(sentence(found.sheets?.length ? "choose the sheet to read" : problem.detail))), found.upload && h("p", h("strong", `Sending it gives ${found.upload.statement}`)), candidates.map(candidate), warnings(found));
    if (found.sheets?.length) sheets.offer(found.sheets);
    fill(rows, found.columns?.length > 0 && firstRows(found));
    fill(systems, reading && firstSystems(found));
    if ([...TABLE_FIELDS, ...FILE_FIELDS].includes(problem?.field) && !candidates.length && !found.sheets?.length) more.open = true;
  }

  async function read(chosen) {
    try {
      return await (await upload(path, await chosen, [...query(), ...others()], "data")).json();
    } catch (problem) {
      whenItAnswers(problem, refresh);
      return { problem: { detail: problem.message.replace(`${problem.field}: `, ""), field: problem.field } };
    }
  }

  function refresh() {
    onChange();
    element.hidden = !file();
    startAgain.hidden = !Object.values(lists).flat().length && [...TABLE_FIELDS, ...FILE_FIELDS].every((name) => !input(name).value);
    if (!file()) return (latest = null);
    fill(verdict, h("p.muted", "Reading…"));
    const mine = read(file()).then((found) => (latest === mine && show(found), found));
    return (latest = mine);
  }

  async function check() {
    if ((await (latest ?? refresh())).reading || (await refresh()).reading) return;
    throw new Problem("settle how it is read, in the preview below", chooser.name);
  }

  chooser.addEventListener("change", () => (forget(), sheets.offer([]), refresh()));
  sheets.element.addEventListener("change", () => (forget(FILE_FIELDS), refresh()));
  more.addEventListener("change", refresh);
  return { element, query, refresh, check };
}
